"""Check that an animal's number of readings does not depend on its number of captures.

The conditional score assumes so when it uses each animal's mean reading.
"""

import numpy as np

from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array

# The correlation r counts where n r^2, which is chi-square, exceeds this: three standard errors.
_MIN_CHI_SQUARE = 9


def number_of_readings_findings(study: Study) -> tuple[Finding, ...]:
    """Return a finding for the first covariate whose number of readings follows the captures."""
    for name, readings in study.readings.items():
        if _follows_captures(readings.number, study):
            finding = Finding(
                f"The number of readings of {name!r} depends on the number of captures, so "
                'averaging the readings (replicates="mean") biases the size. Use '
                'replicates="all".',
                code="readings_depend_on_captures",
                direction="either",
                remedy={"replicates": "all"},
            )
            return (finding,)
    return ()


def _follows_captures(n_readings: Array, study: Study) -> bool:
    if np.ptp(n_readings) == 0 or np.ptp(study.counts) == 0:
        return False
    cov = np.cov([n_readings, study.counts], aweights=study.weights, ddof=0)
    return bool(cov[0, 1] ** 2 * study.n_observed > _MIN_CHI_SQUARE * cov[0, 0] * cov[1, 1])
