"""Which models a study can support. ``ModelAverage`` and ``compare`` both choose by these rules."""

from itertools import product
from typing import Any

from skcapture.data._study import Study

# With more occasions than this, a term for each is too slow and too noisy to try unasked.
MAX_TIME_TERMS = 30
# The same for log-linear models of more lists than this, whose table has a cell for each overlap.
MAX_LISTS = 12
# Up to this many lists, every model of their interactions can be fitted.
MAX_LISTS_SEARCHED = 5
# Fewer animals than this cannot show how their traits bear on capture. A slope that is fitted to
# them is mostly noise, and can make the size run off.
MIN_ANIMALS_FOR_COVARIATES = 30
# Only recaptured animals show how capture probability is spread. It takes so many to give that
# spread a width, and so many to give it a shape.
_MIN_RECAPTURED_FOR_SPREAD = 10
_MIN_RECAPTURED_FOR_SHAPE = 20


def supports_time_terms(study: Study) -> bool:
    """Whether each occasion can have a capture probability of its own."""
    return study.histories is not None and len(study.histories) <= MAX_TIME_TERMS


def supports_behavior(study: Study) -> bool:
    """Whether the occasions have an order, and it is known which was each animal's first."""
    if study.lists or study.seems_unordered:
        return False
    return study.histories is not None or study.first is not None


def supports_heterogeneity(study: Study) -> bool:
    """Whether the numbers of captures on a study's occasions can show that animals differ.

    Two occasions give one ratio of frequencies, which cannot tell a mean from a spread. Totals by
    occasion do not say how often each animal was caught.
    """
    assert study.n_occasions is not None
    return study.n_occasions.max() >= 3 and not study.from_totals


def supports_covariates(study: Study) -> bool:
    """Whether there are enough animals to estimate the effects of their own covariates."""
    return study.n_observed >= MIN_ANIMALS_FOR_COVARIATES


def supports_random_effect(study: Study) -> bool:
    """Whether the study can show how much the animals differ. A removal shows it by its catches."""
    n_informative = study.n_observed if study.is_removal else _n_recaptured(study)
    return supports_heterogeneity(study) and n_informative >= _MIN_RECAPTURED_FOR_SPREAD


def supports_mixtures(study: Study) -> bool:
    """Whether the study can tell one shape of heterogeneity from another."""
    return supports_heterogeneity(study) and _n_recaptured(study) >= _MIN_RECAPTURED_FOR_SHAPE


def _n_recaptured(study: Study) -> float:
    # Imputed rows have fractional weights, whose sum can fall just short of a whole number.
    return round(float(study.weights @ (study.counts > 1)), 6)


def supports_log_linear(study: Study) -> bool:
    """Whether it has enough lists to show dependence, and each covers everyone."""
    return 3 <= len(study.lists) <= MAX_LISTS and study.sampled is None


def model_name(*, time: bool, behavior: bool, covariates: bool) -> str:
    """A model's name in the notation of Otis and others (1978), from M0 to Mtbh."""
    sources = {"t": time, "b": behavior, "h": covariates}
    letters = "".join(letter for letter, is_present in sources.items() if is_present)
    return f"M{letters or 0}"


def count_models(study: Study) -> dict[str, dict[str, Any]]:
    """The models for a register: each one's name, and its arguments to ``TruncatedCount``."""
    models: dict[str, dict[str, Any]] = {
        "Truncated Poisson": {"family": "poisson"},
        "Truncated geometric": {"family": "geometric"},
        "Truncated negative binomial": {"family": "negative_binomial"},
        "Truncated Poisson-lognormal": {"family": "poisson_lognormal"},
    }
    # With extra ones, only the counts of two or more inform the rate, so those must vary.
    if study.counts.max() > 2 and study.capture_times is None:
        for family, kind in product(("Poisson", "geometric"), ("observed", "population")):
            models[f"One-inflated {family}, {kind}"] = {
                "family": family.lower(),
                "one_inflation": kind,
            }
    return models
