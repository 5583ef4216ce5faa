"""A paragraph of methods for the models that were averaged, with its references."""

from collections.abc import Sequence
from typing import NamedTuple

from skcapture.comparison._answer import Answer
from skcapture.utils._version import __version__


class _Family(NamedTuple):
    """A family of models: what the paragraph calls it, and its entry in the references."""

    phrase: str
    reference: str


_AVERAGING_REFERENCE = (
    "Fletcher, D. and Turek, D. (2012). Model-averaged profile likelihood intervals. "
    "Journal of Agricultural, Biological, and Environmental Statistics 17, 38-51."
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
            candidate for candidate in average._parts.candidates if candidate.model is not None
        ]
    families = [
        family
        for words, family in _FAMILIES.items()
        if any(words in candidate.name for candidate in candidates)
    ]
    text = (
        f"The population was taken to be closed, and its size estimated with skcapture "
        f"{__version__}. The candidates were {'; '.join(family.phrase for family in families)}. "
        "Covariates and other terms were screened by AIC. The tail areas of the models' profile "
        "likelihoods were averaged with AIC weights (Fletcher and Turek 2012), and the estimate is "
        "the size with half the area on each side."
    )
    if any(candidate.has_behavior for candidate in candidates):
        text += " Models with behaviour had 1 added to their AIC, or 4 beside time terms."
    min_chances = [average.min_chance_ for average in averages]
    if max(min_chances) > 0:
        assumed = _percentages(min_chances)
        text += f" A chance of at least {assumed} of being seen at all was assumed."
    references = [_AVERAGING_REFERENCE, *(family.reference for family in families)]
    return text, sorted(references, key=str.casefold)


def _percentages(chances: Sequence[float]) -> str:
    """The one chance that all the studies assumed, or the range of them."""
    lowest = 100 * min(chances)
    highest = 100 * max(chances)
    if lowest == highest:
        return f"{lowest:g}%"
    return f"{lowest:g} to {highest:g}%, by study,"
