"""A paragraph of methods for the models that were averaged, with its references."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skcapture.averaging._average import percentage
from skcapture.comparison._answer import Answer
from skcapture.data._study import Study
from skcapture.reporting._assumptions import error_sentence
from skcapture.utils._plurals import counted
from skcapture.utils._version import __version__


class _Family(NamedTuple):
    """A family of models: what the paragraph calls it, and its entry in the references."""

    phrase: str
    reference: str


_AVERAGING_REFERENCES = (
    "Fletcher, D. and Turek, D. (2012). Model-averaged profile likelihood intervals. "
    "Journal of Agricultural, Biological, and Environmental Statistics 17, 38-51.",
    "Norris, J. L. and Pollock, K. H. (1996). Nonparametric MLE under two closed capture-recapture "
    "models with heterogeneity. Biometrics 52, 639-649.",
)
# Each family, under the words that are in the names of all its models.
_FAMILIES = {
    "Huggins": _Family(
        "logistic models of capture, conditional on being caught (Huggins 1989)",
        "Huggins, R. M. (1989). On the statistical analysis of capture experiments. Biometrika 76, "
        "133-140.",
    ),
    "Joint": _Family(
        "joint likelihoods of the captures and of covariates that were noisy or missing, whose "
        "true values were taken to be a mixture of normals (after Xi and others 2009)",
        "Xi, L., Watson, R., Wang, J.-P. and Yip, P. S. F. (2009). Estimation in capture-recapture "
        "models when covariates are subject to measurement errors and missing data. Canadian "
        "Journal of Statistics 37, 645-658.",
    ),
    "random effect": _Family(
        "logit-normal heterogeneity (Coull and Agresti 1999)",
        "Coull, B. A. and Agresti, A. (1999). The use of mixed logit models to reflect "
        "heterogeneity in capture-recapture studies. Biometrics 55, 294-301.",
    ),
    "two classes": _Family(
        "mixtures of two classes (Pledger 2000)",
        "Pledger, S. (2000). Unified maximum likelihood estimates for closed capture-recapture "
        "models using mixtures. Biometrics 56, 434-442.",
    ),
    "Beta-binomial": _Family(
        "the beta-binomial (Dorazio and Royle 2003)",
        "Dorazio, R. M. and Royle, J. A. (2003). Mixture models for estimating the size of a "
        "closed population when capture rates vary among individuals. Biometrics 59, 351-364.",
    ),
    "Log-linear": _Family(
        "log-linear models of dependence between the lists (Fienberg 1972)",
        "Fienberg, S. E. (1972). The multiple recapture census for closed populations and "
        "incomplete 2^k contingency tables. Biometrika 59, 591-603.",
    ),
    "Truncated": _Family(
        "zero-truncated count regressions (van der Heijden and others 2003)",
        "van der Heijden, P. G. M., Bustami, R., Cruyff, M. J., Engbersen, G. and van "
        "Houwelingen, H. C. (2003). Point and interval estimation of the population size using the "
        "truncated Poisson regression model. Statistical Modelling 3, 305-322.",
    ),
    "One-inflated": _Family(
        "one-inflated counts (Godwin and Böhning 2017)",
        "Godwin, R. T. and Böhning, D. (2017). Estimation of the population size by using the "
        "one-inflated positive Poisson model. Applied Statistics 66, 425-448.",
    ),
}


def methods_and_references(answers: Sequence[Answer]) -> tuple[str, list[str]]:
    """The paragraph that describes the averages of these studies, and the works that it cites."""
    averages = [answer.average.result for answer in answers if answer.average.result is not None]
    if not averages:
        return f"No model that skcapture {__version__} tried gave a finite size.", []
    candidates = []
    for average in averages:
        candidates += [
            candidate for candidate in average._average.candidates if candidate.model is not None
        ]
    families = [
        family
        for words, family in _FAMILIES.items()
        if any(words in candidate.name for candidate in candidates)
    ]
    text = (
        f"{_design_sentence([answer.study for answer in answers])} The population was taken to be "
        f"closed, and its size estimated with ModelAverage in skcapture {__version__}. The "
        f"candidates were {'; '.join(family.phrase for family in families)}. Covariates, time "
        "terms and interactions were chosen by forward selection on the AIC. The estimate is the "
        "AIC-weighted mean of the models' sizes, each shrunk towards Chao's lower bound as far as "
        "its likelihood allowed. The profile interval averages the tail areas of the models' "
        "profile likelihoods (Fletcher and Turek 2012). The robust interval extends it to the "
        "profile-likelihood limits of a nonparametric mixture of capture probabilities (Norris and "
        "Pollock 1996)"
    )
    min_chances = [average.min_chance_ for average in averages]
    if max(min_chances) > 0:
        text += f", assuming a chance of at least {percentages(min_chances)} of being seen at all"
    text += "."
    errors = {error_sentence(answer) for answer in answers} - {""}
    if len(errors) == 1:
        text += f" {errors.pop()}"
    elif errors:
        text += " The variance of the measurement error was found for each study separately."
    references = [*_AVERAGING_REFERENCES, *(family.reference for family in families)]
    return text, sorted(references, key=str.casefold)


def _design_sentence(studies: Sequence[Study]) -> str:
    """How many were seen, and on how many occasions or lists."""
    study = studies[0]
    seen = counted(sum(one.n_observed for one in studies), study.member)
    if len(studies) > 1:
        seen += f" in {len(studies)} studies, each analysed separately,"
    if study.lists:
        return f"The data are {seen} on {len(study.lists)} lists ({', '.join(study.lists)})."
    if study.capture_times is not None:
        return f"The data are {seen} with the times of their captures."
    if study.n_occasions is None:
        return f"The data are {seen} with the number of times that a register recorded each."
    each = np.concatenate([one.n_occasions for one in studies if one.n_occasions is not None])
    occasions = counted(each.max(), "removal occasion" if study.is_removal else "occasion")
    fewest = f"{each.min():g} to " if each.min() < each.max() else ""
    return f"The data are {seen} caught on {fewest}{occasions}."


def percentages(chances: Sequence[float]) -> str:
    """The one chance that all the studies assumed, or the range of them."""
    lowest = percentage(min(chances))
    highest = percentage(max(chances))
    return lowest if lowest == highest else f"{lowest} to {highest}, by study,"
