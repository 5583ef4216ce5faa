"""Burnham and Overton's jackknife."""

import math
from fractions import Fraction
from functools import lru_cache
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chndtr

from skcapture.base._closed_form import totals_of
from skcapture.checks._heterogeneity_present import no_heterogeneity_findings
from skcapture.checks._recaptures import sparse_jackknife_finding
from skcapture.checks._requirements import refuse_losses, require_recaptures
from skcapture.data._study import Study
from skcapture.estimators.classical._totals_likelihood import homogeneous_size
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._typing import Array

# The highest order that Burnham and Overton consider.
_MAX_ORDER = 5
# The 5% point of chi-square on one degree of freedom, to the digits that the selection uses.
_CRITICAL_VALUE = 3.84
# The same point, to the digits that the variance of the selected size uses.
_CRITICAL_VALUE_FOR_POWER = 3.8415


class _Orders(NamedTuple):
    """The jackknife of each order from 1 up, as arrays of shape (orders,)."""

    sizes: Array
    variances: Array
    statistics: Array  # chi-square, against the next order; 0 for the last


class Jackknife(FrequencyInput):
    """Estimate the size from capture counts when animals differ in how easily they are caught.

    This is the jackknife of Burnham and Overton (1978, 1979), CAPTURE's estimator for model Mh. It
    is a weighted sum of the numbers caught once, twice and so on, and assumes no shape for the
    heterogeneity. It is biased, though: too high where there is little heterogeneity, and too low
    where captures are few. Its interval does not allow for that. It uses no covariates.

    Parameters
    ----------
    order : "auto" or int, default="auto"
        The order of the jackknife, from 1 to 5. ``"auto"`` tests each order against the next,
        interpolates between the two around the 5% level, and allows for the selection in the
        standard error, as secr does.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    order_ : int
        The order that was given or chosen.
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
        coefficients = _coefficients(totals.n_occasions)
        max_order = len(coefficients)
        require_recaptures(study)
        order = self._checked_order(max_order)

        n_observed = study.n_observed
        n_singletons = totals.frequencies[0]
        orders = _every_order(coefficients, totals.frequencies, n_observed)
        if order is None:
            order, size = _select_order(orders, n_observed, n_singletons)
            variance = _variance_after_selection(orders)
        else:
            size = orders.sizes[order - 1]
            variance = orders.variances[order - 1]

        table = pd.DataFrame(
            {
                "population_size": orders.sizes,
                "se": np.sqrt(orders.variances),
                "statistic": orders.statistics,
            },
            index=pd.RangeIndex(1, max_order + 1, name="order"),
        )
        estimate = Estimate(size=float(size), variance=float(variance), n_observed=n_observed)
        finding = sparse_jackknife_finding(study, n_singletons, max_multiple=coefficients[-1, 0])
        return estimate.floored().adding(order_=order, orders_=table, finding=finding)

    def _checked_order(self, max_order: int) -> int | None:
        """The order that the user chose, or None if it is to be selected."""
        if isinstance(self.order, str) and self.order == "auto":
            return None
        is_whole = isinstance(self.order, Integral) and not isinstance(self.order, bool)
        if not (is_whole and 1 <= int(self.order) <= max_order):
            raise ValueError(
                Message(
                    ArgumentName("order"),
                    f' must be "auto", or a whole number from 1 to {max_order}; got '
                    f"{self.order!r}.",
                )
            )
        return int(self.order)

    def _review(self, estimate: Estimate) -> list[Finding]:
        study = estimate.used_study
        n_occasions = totals_of(study).n_occasions
        return no_heterogeneity_findings(
            estimate, homogeneous_size(study, n_occasions), n_occasions
        )


@lru_cache(maxsize=64)
def _coefficients(t: int) -> Array:
    """The (orders, t) multipliers of the frequencies f_1, ..., f_t, for t occasions.

    The jackknife of order r is the sum over j of (-1)^j choose(r, j) (t - j)^r n_j / r!, where n_j
    is the mean number seen when j occasions are left out. An animal caught k times is then missed
    with the probability choose(j, k) / choose(t, k).
    """
    max_order = min(_MAX_ORDER, t)
    coefficients = np.ones((max_order, t))
    for r in range(1, max_order + 1):
        for k in range(1, r + 1):
            # The terms are large and alternate in sign, so they are summed as exact fractions.
            total = Fraction(0)
            for j in range(r + 1):
                p_missed = Fraction(math.comb(j, k), math.comb(t, k))
                total += (-1) ** j * math.comb(r, j) * (t - j) ** r * p_missed
            coefficients[r - 1, k - 1] -= total / math.factorial(r)
    return coefficients


def _every_order(coefficients: Array, frequencies: Array, n_observed: float) -> _Orders:
    """Each order's size and variance, and its test against the next."""
    sizes = coefficients @ frequencies
    variances = np.maximum(coefficients**2 @ frequencies - sizes, 0.0)

    # Given the number seen, a difference between two orders is a sum of n independent terms.
    differences = np.diff(sizes)
    sums_of_squares = np.diff(coefficients, axis=0) ** 2 @ frequencies - differences**2 / n_observed
    difference_variances = n_observed * sums_of_squares / max(n_observed - 1, 1e-9)
    statistics = np.divide(
        differences**2,
        difference_variances,
        out=np.zeros_like(differences),
        where=difference_variances > 1e-9,
    )
    return _Orders(sizes, variances, np.append(statistics, 0.0))


def _select_order(orders: _Orders, n_observed: float, n_singletons: float) -> tuple[int, float]:
    """The first order that is not rejected, and the size interpolated towards the order before."""
    sizes, _, statistics = orders
    index = int(np.argmax(statistics < _CRITICAL_VALUE))
    if index > 0:
        previous_size = sizes[index - 1]
        previous_statistic = statistics[index - 1]
    else:
        # Before the first order comes the number seen.
        previous_size = n_observed
        previous_statistic = 0.0
        if sizes[0] > n_singletons:
            previous_statistic = sizes[0] * n_singletons / (sizes[0] - n_singletons)
        if previous_statistic <= _CRITICAL_VALUE:
            return 1, sizes[0]

    # Interpolate to where the statistic crosses its critical value.
    share = (previous_statistic - _CRITICAL_VALUE) / (previous_statistic - statistics[index])
    size = share * sizes[index] + (1 - share) * previous_size
    if size >= n_observed:
        return index + 1, size
    return 1, sizes[0]


def _variance_after_selection(orders: _Orders) -> float:
    """The variance of a mixture of the orders, each weighted by its probability of selection."""
    # Each statistic is taken as noncentral chi-square, whose mean is its noncentrality plus one.
    noncentralities = np.maximum(orders.statistics[:-1] - 1, 0)
    p_accepted = np.append(chndtr(_CRITICAL_VALUE_FOR_POWER, 1, noncentralities), 1.0)
    p_reached = np.append(1.0, np.cumprod(1 - p_accepted)[:-1])
    p_selected = p_accepted * p_reached
    mean_size = p_selected @ orders.sizes
    return float(p_selected @ (orders.variances + (orders.sizes - mean_size) ** 2))
