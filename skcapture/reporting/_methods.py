"""A paragraph of methods for the models that were averaged, with its references."""

from collections.abc import Sequence

from skcapture.comparison._answer import Answer
from skcapture.utils._version import __version__

_AVERAGING = (
    "Fletcher, D. and Turek, D. (2012). Model-averaged profile likelihood intervals. "
    "Journal of Agricultural, Biological, and Environmental Statistics 17, 38-51."
)
# By a part of the models' names: how the paragraph calls them, and the source.
_MODELS = {
    "Huggins": (
        "logistic models of capture, conditional on being caught (Huggins 1989)",
        "Huggins, R. M. (1989). On the statistical analysis of capture experiments. Biometrika 76, "
        "133-140.",
    ),
    "Joint": (
        "joint likelihoods of the captures and of covariates that were noisy or missing, whose "
        "true values were taken to be a mixture of normals (after Xi and others 2009)",
        "Xi, L., Watson, R., Wang, J.-P. and Yip, P. S. F. (2009). Estimation in capture-recapture "
        "models when covariates are subject to measurement errors and missing data. Canadian "
        "Journal of Statistics 37, 645-658.",
    ),
    "random effect": (
        "logit-normal heterogeneity (Coull and Agresti 1999)",
        "Coull, B. A. and Agresti, A. (1999). The use of mixed logit models to reflect "
        "heterogeneity in capture-recapture studies. Biometrics 55, 294-301.",
    ),
    "two classes": (
        "mixtures of two classes (Pledger 2000)",
        "Pledger, S. (2000). Unified maximum likelihood estimates for closed capture-recapture "
        "models using mixtures. Biometrics 56, 434-442.",
    ),
    "Beta-binomial": (
        "the beta-binomial (Dorazio and Royle 2003)",
        "Dorazio, R. M. and Royle, J. A. (2003). Mixture models for estimating the size of a "
        "closed population when capture rates vary among individuals. Biometrics 59, 351-364.",
    ),
    "Log-linear": (
        "log-linear models of dependence between the lists (Fienberg 1972)",
        "Fienberg, S. E. (1972). The multiple recapture census for closed populations and "
        "incomplete 2^k contingency tables. Biometrika 59, 591-603.",
    ),
    "Truncated": (
        "zero-truncated count regressions (van der Heijden and others 2003)",
        "van der Heijden, P. G. M., Bustami, R., Cruyff, M. J., Engbersen, G. and van "
        "Houwelingen, H. C. (2003). Point and interval estimation of the population size using the "
        "truncated Poisson regression model. Statistical Modelling 3, 305-322.",
    ),
    "One-inflated": (
        "one-inflated counts (Godwin and Böhning 2017)",
        "Godwin, R. T. and Böhning, D. (2017). Estimation of the population size by using the "
        "one-inflated positive Poisson model. Applied Statistics 66, 425-448.",
    ),
}


def methods(answers: Sequence[Answer]) -> tuple[str, list[str]]:
    fits = [fit for answer in answers if (fit := answer.average.result) is not None]
    if not fits:
        return f"No model that skcapture {__version__} tried gave a finite size.", []
    models = [own for fit in fits for own in fit._parts.candidates if own.model is not None]
    used = [value for part, value in _MODELS.items() if any(part in own.name for own in models)]
    floors = sorted({100 * fit.min_chance_ for fit in fits})
    floor = (
        f"{floors[0]:g}%" if len(floors) == 1 else f"{floors[0]:g} to {floors[-1]:g}%, by study,"
    )
    text = (
        f"The population was taken to be closed, and its size estimated with skcapture "
        f"{__version__}. The candidates were {'; '.join(phrase for phrase, _ in used)}. "
        "Covariates and other terms were screened by AIC. The tail areas of the models' profile "
        "likelihoods were averaged with AIC weights (Fletcher and Turek 2012), and the estimate is "
        "the size with half the area on each side."
    )
    if any(own.has_behavior for own in models):
        text += " Models with behaviour had 1 added to their AIC, or 4 beside time terms."
    if floors[-1]:
        text += f" A chance of at least {floor} of being seen at all was assumed."
    return text, sorted([_AVERAGING, *(source for _, source in used)], key=str.casefold)
