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
