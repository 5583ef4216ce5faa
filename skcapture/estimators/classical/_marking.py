"""Petersen's and Schnabel's estimators, from the share of each sample that bears a mark."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import gammaincinv, stdtrit

from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._enough_recaptures import few_recaptures_finding
from skcapture.checks._equal_catchability import marked_share_findings
from skcapture.checks._few_losses import losses_findings
from skcapture.checks._requirements import refuse_lists
from skcapture.core._intervals import normal_quantile
from skcapture.data._study import Study
from skcapture.data._totals import OccasionTotals
from skcapture.estimators.classical._binomials import Binomials
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import UserData

# Seber's (1982) rules: recaptures are Poisson while they are fewer than this, and a small share.
_FEW, _SMALL_SHARE = 50, 0.1


class _Marking(CaptureEstimator):
    _uses_covariates = False
    _takes_totals = True
    _totals: OccasionTotals

    def fit_totals(self, caught: UserData, recaptured: UserData, released: UserData = None) -> Self:
        """Fit totals by occasion.

        Parameters
        ----------
        caught : array-like of shape (t,)
            The number caught on each occasion, marked or not.
        recaptured : array-like of shape (t,)
            How many of them bore a mark; 0 on the first occasion.
        released : array-like of shape (t,), optional
            How many of them were returned with a mark. By default, all.

        Returns
        -------
        self
        """
        return self.fit(OccasionTotals.checked(caught, recaptured, released).to_frame())

    def _size_and_variance(self, totals: OccasionTotals) -> tuple[float, float]:
        raise NotImplementedError

    def _check(self, totals: OccasionTotals) -> None:
        raise NotImplementedError

    def _suitable_interval(self, totals: OccasionTotals) -> str:
        raise NotImplementedError

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        totals, n = OccasionTotals.of(study, type(self).__name__), study.n_observed
        self._check(totals)
        if len(totals.caught) > 2:
            refuse_lists(study, type(self).__name__)
        profile = Binomials(n, totals.caught, np.ones(len(totals.caught)), totals.lost_before)
        if not (again := totals.recaptured.sum()):
            raise UnsolvedError(
                f"There are no recaptures among the {n:g} {study.members}, so nothing shows how "
                "many were missed. More marks or a larger sample are needed.",
                bound=profile.profile().lower_bound if totals.caught @ totals.at_large else None,
            )
        size, variance = self._size_and_variance(totals)
        estimate = Estimate(size=float(size), variance=float(variance), n_observed=n).floored()
        estimate = replace(
            estimate, interval=self._suitable_interval(totals), profile=profile.profile()
        )
        return estimate.adding(finding=few_recaptures_finding(again), _totals=totals)

    def _sizes_for(self, most: float, fewest: float) -> tuple[float, float]:
        """The interval that goes with limits for the expected number of recaptures."""
        raise NotImplementedError

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method != "poisson":
            return super()._interval(level, method)
        again, tail = self._totals.recaptured.sum(), (1 - level) / 2
        return self._sizes_for(gammaincinv(again + 1, 1 - tail), gammaincinv(again, tail))

    def _floored(self, low: float, high: float) -> tuple[float, float]:
        return max(low, self.n_observed_), max(high, self.n_observed_)


class Petersen(_Marking):
    """The estimator for two samples, by default with Chapman's (1951) correction.

    It allows the two samples to differ, but takes all animals to be equally catchable in at least
    one of them. Two samples cannot test that. ``fit`` takes histories of two occasions, or a table
    of totals; see also :meth:`fit_totals`.

    ``confidence_interval`` also has ``"poisson"`` and ``"binomial"``, from the exact Poisson and
    Wilson's limits for the recaptures. The default is the first where the recaptures are fewer than
    50 and at most a tenth of the second sample, and otherwise the second (Seber 1982). Both are
    cautious where most animals were caught; ``"profile"``, that of model Mt, is not.

    Parameters
    ----------
    method : {"chapman", "petersen"}, default="chapman"

    Attributes
    ----------
    population_size_, population_size_se_, n_observed_
        There are no coefficients.

    Examples
    --------
    >>> fit = Petersen().fit_totals(caught=[196, 90], recaptured=[0, 9])
    >>> round(fit.population_size_, 1), [round(end) for end in fit.confidence_interval()]
    (1791.7, [990, 3504])
    """

    _interval_methods = ("poisson", "binomial", "profile", "lognormal", "wald")

    def __init__(self, method: str = "chapman") -> None:
        self.method = method

    def _check(self, totals: OccasionTotals) -> None:
        check_choice("method", self.method, ("chapman", "petersen"))
        if len(totals.caught) != 2:
            raise ValueError(
                Message(
                    f"Petersen takes two occasions, and these data have {len(totals.caught)}. Use ",
                    EstimatorName("Schnabel"),
                    ", or pool the occasions into two.",
                )
            )

    def _size(self, totals: OccasionTotals, again: float) -> float:
        """Animals lost from the first sample are added back."""
        one = float(self.method == "chapman")
        product = (totals.released[0] + one) * (totals.caught[1] + one)
        return totals.lost_before[1] + (product / (again + one) - one if again + one else math.inf)

    def _size_and_variance(self, totals: OccasionTotals) -> tuple[float, float]:
        marked, n, m = totals.released[0], totals.caught[1], totals.recaptured[1]
        variance = marked**2 * n * (n - m) / m**3
        if self.method == "chapman":
            variance = (marked + 1) * (n + 1) * (marked - m) * (n - m) / ((m + 1) ** 2 * (m + 2))
        return self._size(totals, m), variance

    def _suitable_interval(self, totals: OccasionTotals) -> str:
        m = totals.recaptured[1]
        return "poisson" if m < _FEW and m <= _SMALL_SHARE * totals.caught[1] else "binomial"

    def _sizes_for(self, most: float, fewest: float) -> tuple[float, float]:
        return self._floored(*(self._as_set._size(self._totals, m) for m in (most, fewest)))

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method != "binomial":
            return super()._interval(level, method)
        one, z = self._as_set.method == "chapman", normal_quantile(level)
        n, m = self._totals.caught[1] + one, self._totals.recaptured[1] + one
        margin = z * math.sqrt(m * (n - m) / n + z * z / 4)
        ends = (n * (m + z * z / 2 + side * margin) / (n + z * z) - one for side in (1, -1))
        return self._sizes_for(*ends)


class Schnabel(_Marking):
    """Schnabel's (1938) estimator for many samples, or Schumacher and Eschmeyer's (1943).

    The occasions may differ, but all animals must be equally catchable, marked or not; if they are
    not, the size is too low. ``fit`` takes histories or a table of totals; see also
    :meth:`fit_totals`. Animals lost on capture should be few.

    ``confidence_interval`` also has ``"inverse"``, a t interval for one over the size, and
    ``"poisson"``, from exact limits for the recaptures. The default is the second for Schnabel's
    with fewer than 50 recaptures, and otherwise the first. ``"profile"`` is that of model Mt.

    Parameters
    ----------
    method : {"schnabel", "uncorrected", "schumacher"}, default="schnabel"
        Schnabel's with Chapman's correction, which adds one to the recaptures; without it; or the
        regression of Schumacher and Eschmeyer, which needs three occasions with captures.

    Attributes
    ----------
    population_size_, population_size_se_, n_observed_
        There are no coefficients.

    Examples
    --------
    >>> fit = Schnabel().fit_totals(caught=[20, 25, 22, 30], recaptured=[0, 5, 8, 15])
    >>> round(fit.population_size_, 1)
    103.4
    """

    _interval_methods = ("inverse", "poisson", "profile", "lognormal", "wald")

    def __init__(self, method: str = "schnabel") -> None:
        self.method = method

    def _check(self, totals: OccasionTotals) -> None:
        check_choice("method", self.method, ("schnabel", "uncorrected", "schumacher"))
        if self.method == "schumacher" and np.count_nonzero(totals.caught) < 3:
            raise EstimationError(
                Message(
                    "Schumacher and Eschmeyer's regression needs three occasions with captures. "
                    "Use ",
                    Argument("method", "schnabel"),
                    ", or ",
                    EstimatorName("Petersen"),
                    ".",
                )
            )

    def _inverse(self, totals: OccasionTotals) -> tuple[float, float, int]:
        """One over the size, its standard error, and the degrees of freedom."""
        used = totals.caught > 0
        n, m, marked = totals.caught[used], totals.recaptured[used], totals.at_large[used]
        if self.method != "schumacher":
            again, exposure = m.sum() + (self.method == "schnabel"), n @ marked
            return again / exposure, math.sqrt(again) / exposure, len(n) - 1
        slope = m @ marked / (n @ marked**2)
        scatter = (m - slope * n * marked) ** 2 @ (1 / n) / (len(n) - 2)
        return slope, math.sqrt(scatter / (n @ marked**2)), len(n) - 2

    def _size_and_variance(self, totals: OccasionTotals) -> tuple[float, float]:
        inverse, se, _ = self._inverse(totals)
        return 1 / inverse, se**2 / inverse**4

    def _suitable_interval(self, totals: OccasionTotals) -> str:
        is_few = totals.recaptured.sum() < _FEW and self.method != "schumacher"
        return "poisson" if is_few else "inverse"

    def _review(self, estimate: Estimate) -> list[Finding]:
        totals = estimate.attributes["_totals"]
        lost = np.average(totals.lost_before, weights=totals.caught * totals.at_large)
        return losses_findings(estimate, lost) + marked_share_findings(totals, estimate.size + lost)

    def _sizes_for(self, most: float, fewest: float) -> tuple[float, float]:
        exposure, one = (
            self._totals.caught @ self._totals.at_large,
            self._as_set.method == "schnabel",
        )
        return self._floored(exposure / (most + one), exposure / max(fewest + one, 1e-300))

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method != "inverse":
            return super()._interval(level, method)
        inverse, se, df = self._as_set._inverse(self._totals)
        margin = float(stdtrit(df, (1 + level) / 2)) * se
        high = 1 / (inverse - margin) if inverse > margin else math.inf
        return self._floored(1 / (inverse + margin), high)
