"""Look for more animals caught once than the animals caught more often can explain.

A misread id makes a false animal that is caught once, and so does a transient that passes through.
Either looks like a hard-to-catch resident, and so raises the size. They can be told from ordinary
heterogeneity only where that would also spread out the higher counts, and has not.

The numbers f_k caught k times in t occasions are fitted by Poisson regressions, in which

    log E f_k = log choose(t, k) + a + b k

is equal catchability. One model adds a term for k = 1. Two others add a smooth, convex term in k,
which is how heterogeneity shows.
"""

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect
from skcapture.utils._typing import Array

# The counts above one must show both their level and their spread, which takes four frequencies.
_MIN_OCCASIONS = 5
_MIN_CAUGHT_THRICE = 10
# The excess must be significant at this level, and fit this much better than heterogeneity does.
_SIGNIFICANCE = 0.002
_MIN_DEVIANCE_GAIN = 2.0
# The higher counts look alike unless heterogeneity is significant among them at this level.
_ALIKE_SIGNIFICANCE = 0.1
_MAX_ITERATIONS = 50


def can_check_singletons(study: Study) -> bool:
    """Whether the study has whole counts on enough occasions, the same for every animal."""
    if study.n_occasions is None or study.lists or study.from_totals or study.is_removal:
        return False
    if study.n_occasions.min() < _MIN_OCCASIONS or np.ptp(study.n_occasions):
        return False
    return bool(study.weights @ (study.counts > 2) >= _MIN_CAUGHT_THRICE)


def singleton_findings(study: Study) -> list[Finding]:
    """A finding if the recaptured animals look alike, and yet too many were caught once."""
    if not can_check_singletons(study):
        return []
    assert study.n_occasions is not None
    n_occasions = int(study.n_occasions.max())
    frequencies = np.bincount(study.counts.astype(np.intp), study.weights, n_occasions + 1)[1:]
    k = np.arange(1.0, n_occasions + 1)
    is_one = (k == 1).astype(float)
    # The terms of a normal and of a gamma distribution of catchability.
    smooth_terms = [k**2 / n_occasions, gammaln(k + 1)]

    alike, _ = _fit(frequencies, [])
    with_excess, (*_, log_excess) = _fit(frequencies, [is_one])
    if log_excess <= 0 or chdtrc(1, alike - with_excess) > _SIGNIFICANCE:
        return []
    for term in smooth_terms:
        heterogeneous, _ = _fit(frequencies, [term])
        both, (*_, convexity) = _fit(frequencies, [is_one, term])
        others_differ = convexity > 0 and chdtrc(1, with_excess - both) < _ALIKE_SIGNIFICANCE
        if others_differ or heterogeneous < with_excess + _MIN_DEVIANCE_GAIN:
            return []
    expected = frequencies[0] / np.exp(log_excess)
    return [
        Finding(
            f"{frequencies[0]:,.0f} {study.members} were caught once, but the numbers caught more "
            f"often suggest only {expected:,.0f}. If the extra ones are misread ids or transients "
            "(just passing through), rather than a group that is hard to catch, ",
            Effect("the size is too high"),
            ". Check the ids of those caught once.",
            code="excess_singletons",
            direction="high",
            rows=study.row_labels(study.counts == 1),
        )
    ]


def _fit(frequencies: Array, terms: list[Array]) -> tuple[float, Array]:
    """The deviance and the coefficients of equal catchability with those further terms."""
    t = len(frequencies)
    k = np.arange(1.0, t + 1)
    offset = gammaln(t + 1) - gammaln(k + 1) - gammaln(t - k + 1)
    design = np.column_stack([np.ones(t), k, *terms])
    # Iteratively reweighted least squares. Empty cells start far below the others, since with many
    # occasions their offsets are huge.
    means = frequencies + 1e-3
    log_means = np.log(means)
    for _ in range(_MAX_ITERATIONS):
        working = log_means - offset + (frequencies - means) / means
        root_weights = np.sqrt(means)
        coefficients = np.linalg.lstsq(design * root_weights[:, None], working * root_weights)[0]
        previous = means
        log_means = np.clip(offset + design @ coefficients, -30.0, np.log(2 * frequencies.sum()))
        means = np.exp(log_means)
        if np.abs(means - previous).max() < 1e-6:
            break
    deviance = 2 * (xlogy(frequencies, frequencies / means) - frequencies + means).sum()
    return float(deviance), coefficients
