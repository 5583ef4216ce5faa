"""Check the parametric EM's assumption that the true covariates are normal in the population.

The caught animals are not a normal sample even where the population is. So the estimator works out
how far each animal's mean reading departs from what the model expects, given its capture history,
and this module judges those residuals.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from skcapture.checks._confirmation import confirmed_findings
from skcapture.data._study import Study
from skcapture.preprocessing._replicates import replicate_share
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName
from skcapture.utils._typing import Array


class _Threshold(NamedTuple):
    """A departure counts only beyond so many standard errors, and beyond a size that matters."""

    min_z: float
    min_size: float

    def is_exceeded(self, departure: float, variance: float) -> bool:
        return bool(departure > max(self.min_z * np.sqrt(variance), self.min_size))


# For skewness, to either side.
_SKEWED = _Threshold(min_z=3.1, min_size=0.15)
# For kurtosis below the normal's.
_FLAT = _Threshold(min_z=3.0, min_size=0.25)
# For kurtosis above it. This is stricter, because a sample's kurtosis has a long right tail.
_HEAVY_TAILED = _Threshold(min_z=4.5, min_size=0.5)


class ShapeResiduals(NamedTuple):
    """Each animal's part in a covariate's skewness and kurtosis, less what the model expects."""

    skewness: Array  # (n,)
    kurtosis: Array  # (n,)


def normality_findings(
    study: Study, residuals: Mapping[str, ShapeResiduals], n_unseen: Array
) -> list[Finding]:
    """Return a finding for each noisy covariate whose residuals show that it is not normal.

    ``n_unseen``, of shape (n,), is the number of unseen animals that each animal stands for.
    """
    return confirmed_findings(partial(_shape_findings, residuals, n_unseen), study)


def _shape_findings(
    residuals: Mapping[str, ShapeResiduals], n_unseen: Array, study: Study
) -> list[Finding]:
    findings = []
    for name, shape_residuals in residuals.items():
        readings = study.readings[name]
        weights = study.weights * (readings.number > 0) * replicate_share(readings)
        n_measured = weights.sum()
        skewness, n_effective = _clearest_skewness(shape_residuals.skewness, weights, n_unseen)
        kurtosis = shape_residuals.kurtosis @ weights / n_measured

        # In a normal sample of n, the skewness has the variance 6 / n and the kurtosis 24 / n.
        if _SKEWED.is_exceeded(abs(skewness), 6 / n_effective):
            shape = "skewed to the right" if skewness > 0 else "skewed to the left"
        elif _FLAT.is_exceeded(-kurtosis, 24 / n_measured):
            shape = "too flat, or in two groups"
        elif _HEAVY_TAILED.is_exceeded(kurtosis, 24 / n_measured):
            shape = "too heavy in the tails"
        else:
            continue
        findings.append(
            Finding(
                EstimatorName("ParametricEM"),
                f" assumes the covariate {name!r} to be normal, but its readings are {shape} (the "
                f"skewness differs from what the model expects by {skewness:.2f}, and the "
                f"kurtosis by {kurtosis:.2f}). That biases the size, often downwards. Transform "
                "the covariate, add an exact covariate that explains its shape (such as age "
                "class or sex), or use ",
                EstimatorName("JointLikelihood"),
                " or ",
                EstimatorName("ConditionalScore"),
                ", which assume less.",
                code="non_normal_covariate",
                direction="either",
            )
        )
    return findings


def _clearest_skewness(residuals: Array, weights: Array, n_unseen: Array) -> tuple[float, float]:
    """Return the more significant of two measures of skewness, and its effective sample size.

    One weights all animals alike. The other weights each by the unseen animals that it stands for:
    the size rests on the rarely caught, whose skewness shows where the lower tail is cut or long.
    """
    n_measured = weights.sum()
    overall = residuals @ weights / n_measured

    tail_weights = weights * n_unseen
    in_tail = residuals @ tail_weights / tail_weights.sum()
    n_in_tail = tail_weights.sum() ** 2 / (tail_weights @ n_unseen)
    if in_tail**2 * n_in_tail > overall**2 * n_measured:
        return in_tail, n_in_tail
    return overall, n_measured
