"""Check that the measurement error is small enough for a correction to be stable."""

import numpy as np

from skcapture.data._study import Study
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName

# The most variance that error may add to a logit. The variance of an animal's contribution to the
# size grows as the exponential of this.
_MAX_LOGIT_ERROR_VARIANCE = 2.5


def large_error_findings(
    study: Study, covariates: tuple[str, ...], logit_error_variance: float
) -> tuple[Finding, ...]:
    """Return a finding if the error in those covariates adds too much variance to the logit."""
    if logit_error_variance <= _MAX_LOGIT_ERROR_VARIANCE:
        return ()
    finding = Finding(
        f"The measurement error in {listing(covariates)} is too large to correct reliably: it "
        f"alone moves an {study.member}'s logit (log-odds) of capture by a standard deviation of "
        f"{np.sqrt(logit_error_variance):.2g}. The corrected size is then unstable, and its "
        "standard error is too small. Check the error variance, and compare with ",
        EstimatorName("ParametricEM"),
        ".",
        code="large_measurement_error",
    )
    return (finding,)
