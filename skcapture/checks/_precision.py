"""Check that the data say enough about the size for an estimate to mean something."""

import math

from skcapture.results._estimate import Estimate
from skcapture.results._profile import BOUND_LEVEL
from skcapture.results._summary import format_size, four_figures
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect, EstimatorName

# A fit is fragile where the standard error exceeds this share of the size.
_MAX_RELATIVE_SE = 0.5
# A number unseen and a variance below this amount to a claim that every animal was caught.
_NONE_MISSED = 1e-3
# That claim needs at least so many animals recaptured, or removed.
_MIN_EVIDENCE_OF_CERTAINTY = 10


def imprecision_findings(size: float, se: float) -> list[Finding]:
    """A finding if the standard error is large beside the size."""
    if not se > _MAX_RELATIVE_SE * size:
        return []
    return [
        Finding(
            f"The standard error, {four_figures(se)}, is more than half the size, "
            f"{four_figures(size)}, so the data say little about the size. More recaptures or a "
            "simpler model would help.",
            code="imprecise",
        )
    ]


def false_certainty_findings(estimate: Estimate) -> list[Finding]:
    """A finding if a fit claims that no animal was missed, on the evidence of a few recaptures.

    A capture probability that is estimated as 1 has no standard error, so the interval collapses.
    """
    study = estimate.given_study
    unseen = estimate.size - estimate.n_observed
    if unseen > _NONE_MISSED or not estimate.variance < _NONE_MISSED:
        return []
    evidence = study.n_observed if study.is_removal else study.weights @ (study.counts > 1)
    if evidence >= _MIN_EVIDENCE_OF_CERTAINTY:
        return []
    return [
        Finding(
            f"The fit implies, with no uncertainty, that no {study.member} was missed. Too few "
            f"{study.members} were caught to show that, so ",
            Effect("the size may be too low"),
            " and its interval is too narrow. Use ",
            EstimatorName("ModelAverage"),
            ", or sample more.",
            code="false_certainty",
            direction="low",
        )
    ]


def upper_limit_findings(estimate: Estimate) -> list[Finding]:
    """A finding if the default interval comes from the profile, and has no upper limit.

    Other fits are not checked, since that would make each of them pay for a profile.
    """
    if estimate.profile is None or estimate.interval not in ("profile", "inverted"):
        return []
    try:
        lower, upper = estimate.profile_interval(BOUND_LEVEL)
    except ValueError:
        return []
    if upper < math.inf:
        return []
    return [
        Finding(
            f"The data set no upper limit on the size: the {BOUND_LEVEL:.0%} interval runs from "
            f"{format_size(lower)} to infinity. Report the lower limit, and treat the estimate and "
            "its standard error as rough.",
            code="no_upper_limit",
        )
    ]


def lower_bound_sentence(bound: float) -> str:
    """What an error says where there is no estimate, but the data bound the size from below."""
    return f"A {BOUND_LEVEL:.0%} interval runs from {format_size(bound)} to infinity."
