"""Whether so few animals were lost on capture that Schnabel's estimator can ignore them."""

import math

from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect, EstimatorName

# The losses that are tolerated, in standard errors of the size.
_MAX_LOSSES_IN_SE = 0.5


def losses_findings(estimate: Estimate, n_uncounted: float) -> list[Finding]:
    """Report an estimate that leaves out ``n_uncounted`` animals which were lost on capture."""
    if not n_uncounted > _MAX_LOSSES_IN_SE * math.sqrt(estimate.variance):
        return []
    finding = Finding(
        "This method does not count animals once they are lost on capture, so ",
        Effect(f"the size at the start was about {n_uncounted:,.0f} higher"),
        ". ",
        EstimatorName("Huggins"),
        " with ",
        Argument("time", True),
        " allows for such losses.",
        code="losses_on_capture",
        direction="low",
    )
    return [finding]
