"""Burnham and Overton's jackknife."""

import math
from fractions import Fraction
from functools import lru_cache
from numbers import Integral

import numpy as np
import pandas as pd
from scipy.special import chndtr

from skcapture.base._closed_form import totals_of
from skcapture.checks._enough_recaptures import sparse_jackknife_finding
from skcapture.checks._heterogeneity_present import no_heterogeneity_findings
from skcapture.checks._requirements import refuse_losses, require_recaptures
from skcapture.data._study import Study
from skcapture.estimators.classical._binomials import homogeneous_size
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array

_HIGHEST_ORDER = 5
# The 5% point of chi-square, to the digits that the selection and its variance each take.
_CRITICAL, _CRITICAL_FOR_POWER = 3.84, 3.8415


class Jackknife(FrequencyInput):
    """The jackknife of Burnham and Overton (1978, 1979), CAPTURE's estimator for model Mh.

    It is a weighted sum of the numbers caught once, twice and so on, and assumes no shape for the
    heterogeneity. It is biased, though: too high where there is little heterogeneity, and too low
    where captures are few. Its interval does not allow for that. It uses no covariates.

    Parameters
    ----------
    order : "auto" or int, default="auto"
        From 1 to 5. ``"auto"`` tests each order against the next, interpolates between the two
        around the 5% level, and allows for the selection in the standard error, as secr does.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    order_ : int
    orders_ : pandas.DataFrame
        Each order's ``population_size`` and ``se``, and the chi-square ``statistic`` against the
        next. There are no coefficients.

    Examples
    --------
    >>> fit = Jackknife(n_occasions=18).fit(range(1, 8), sample_weight=[43, 16, 8, 6, 0, 2, 1])
    >>> round(fit.population_size_, 2), fit.order_
    (143.87, 3)
    """

    _uses_covariates = False

    def __init__(self, order: int | str = "auto", *, n_occasions: int | None = None) -> None:
        self.order = order
        self.n_occasions = n_occasions

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        refuse_losses(study, "Jackknife")
        totals = totals_of(study)
        t, f, n = totals.n_occasions, totals.frequencies, study.n_observed
        require_recaptures(study)
        highest, is_auto = (
            min(_HIGHEST_ORDER, t),
            isinstance(self.order, str) and self.order == "auto",
        )
        is_whole = isinstance(self.order, Integral) and not isinstance(self.order, bool)
        if not (is_auto or (is_whole and 1 <= int(self.order) <= highest)):
            raise ValueError(
                f'order must be "auto", or a whole number from 1 to {highest}; got {self.order!r}.'
            )
        a = _coefficients(t)
        sizes, b = a @ f, np.diff(a, axis=0)
        variances, gaps = np.maximum(a**2 @ f - sizes, 0.0), np.diff(sizes)
        spread = n * (b**2 @ f - gaps**2 / n) / max(n - 1, 1e-9)
        tests = np.append(np.divide(gaps**2, spread, out=0 * gaps, where=spread > 1e-9), 0.0)
        if is_auto:
            order, size = _selected(sizes, tests, n, f[0])
            variance = _selection_variance(sizes, variances, tests)
        else:
            order = int(self.order)
            size, variance = sizes[order - 1], variances[order - 1]
        columns = {"population_size": sizes, "se": np.sqrt(variances), "statistic": tests}
        table = pd.DataFrame(columns, pd.RangeIndex(1, highest + 1, name="order"))
        estimate = Estimate(size=float(size), variance=float(variance), n_observed=n).floored()
        return estimate.adding(
            order_=order, orders_=table, finding=sparse_jackknife_finding(study, f[0], a[-1, 0])
        )

    def _review(self, estimate: Estimate) -> list[Finding]:
        study = estimate.used_study
        n_occasions = totals_of(study).n_occasions
        return no_heterogeneity_findings(
            estimate, homogeneous_size(study, n_occasions), n_occasions
        )


@lru_cache(maxsize=64)
def _coefficients(t: int) -> Array:
    """What each order multiplies each frequency by. The sums alternate, so they are kept exact."""
    orders = range(1, min(_HIGHEST_ORDER, t) + 1)
    a = np.ones((len(orders), t))
    for r in orders:
        for k in range(1, r + 1):
            terms = (
                (-1) ** j
                * math.comb(r, j)
                * (t - j) ** r
                * Fraction(math.comb(j, k), math.comb(t, k))
                for j in range(r + 1)
            )
            a[r - 1, k - 1] -= sum(terms) / math.factorial(r)
    return a


def _selected(sizes: Array, tests: Array, n: float, once: float) -> tuple[int, float]:
    r = int(np.argmax(tests < _CRITICAL))
    first = sizes[0] * once / (sizes[0] - once) if sizes[0] > once else 0.0
    lower, before = (sizes[r - 1], tests[r - 1]) if r else (n, first)
    if before <= _CRITICAL and r == 0:
        return 1, sizes[0]
    share = (before - _CRITICAL) / (before - tests[r])
    size = share * sizes[r] + (1 - share) * lower
    return (r + 1, size) if size >= n else (1, sizes[0])


def _selection_variance(sizes: Array, variances: Array, tests: Array) -> float:
    """Over the orders, each weighted by its chance of being the one selected."""
    stops = np.append(chndtr(_CRITICAL_FOR_POWER, 1, np.maximum(tests[:-1] - 1, 0)), 1.0)
    chances = stops * np.append(1.0, np.cumprod(1 - stops)[:-1])
    return float(chances @ (variances + (sizes - chances @ sizes) ** 2))
