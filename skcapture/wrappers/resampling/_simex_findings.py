"""What SIMEX tells the user about its error variances, its extrapolation and its variance."""

from dataclasses import replace

import numpy as np

from skcapture.checks._plausible_error import excess_error_finding
from skcapture.data._study import Study
from skcapture.preprocessing._instruments import Source
from skcapture.preprocessing._replicates import reading_variance
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName
from skcapture.wrappers.resampling._simex_curve import Curve


def first_excess_error(study: Study, error_variances: dict[Source, float]) -> Finding | None:
    """Report the first covariate whose mean error variance is as large as its whole variance."""
    for name, readings in study.readings.items():
        by_column = [error_variances[name, instrument] for instrument in readings.instruments]
        mean_error_variance = np.average(by_column, weights=readings.taken @ study.weights)
        total_variance = reading_variance(readings, study.weights)[0]
        finding = excess_error_finding(name, float(mean_error_variance), total_variance)
        if finding is not None:
            return finding
    return None


def with_extrapolation_remarks(
    estimate: Estimate, naive: Estimate, curve: Curve, form: str, *, has_influences: bool
) -> Estimate:
    """Add notes on the extrapolant named ``form``, and findings on the standard error."""
    labels = np.array(["population_size", "intercept", *naive.names])
    fell_back = curve.extrapolant.fell_back
    if fell_back.any():
        estimate = estimate.adding(
            note=f"The rational curve was unstable for {listing(labels[fell_back])} (its pole, "
            "where it becomes infinite, was too near), so a quadratic was used."
        )

    is_rational = form in ("auto", "rational")
    is_negative = np.append(estimate.variance, estimate.cov.diagonal()) < 0
    # Stefanski and Cook's variance is extrapolated by a polynomial, and so falls short of a
    # rational's. That matters once the correction exceeds half the naive standard error.
    is_large_correction = (estimate.size - naive.size) ** 2 > naive.variance / 4
    if is_negative.any():
        cov = estimate.cov.copy()
        cov[is_negative[1:]] = cov[:, is_negative[1:]] = np.nan
        variance = np.nan if is_negative[0] else estimate.variance
        finding = Finding(
            f"The extrapolated variance is negative for {listing(labels[is_negative])}, so there "
            "is no standard error. Combine SIMEX with ",
            EstimatorName("Bootstrap"),
            " to get one.",
            code="negative_variance",
        )
        estimate = replace(estimate, variance=variance, cov=cov).adding(finding=finding)
    elif is_rational and not has_influences and is_large_correction:
        finding = Finding(
            "The standard error, by Stefanski and Cook's method, is too small for this "
            "extrapolant, so the interval is too narrow. Combine SIMEX with ",
            EstimatorName("Bootstrap"),
            " for a standard error that allows for the whole correction.",
            code="understated_standard_error",
        )
        estimate = estimate.adding(finding=finding)

    name = "bounded rational" if form == "auto" else form
    bias = "may leave a few per cent of bias" if is_rational else "corrects only part of the bias"
    return estimate.adding(
        note=f"Before the correction for measurement error the size was {naive.size:.6g}. SIMEX "
        f"corrected it with a {name} extrapolant, which {bias}."
    )
