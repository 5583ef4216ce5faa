"""Petersen's and Schnabel's estimators, from the share of each sample that bears a mark."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaincinv, stdtrit

from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._catch_totals import marked_share_findings
from skcapture.checks._few_losses import losses_findings
from skcapture.checks._recaptures import few_recaptures_finding
from skcapture.checks._requirements import refuse_lists
from skcapture.checks._study_kind import several_studies_findings
from skcapture.core._intervals import normal_quantile
from skcapture.data._study import Study
from skcapture.data._totals import OccasionTotals
from skcapture.estimators.classical._totals_likelihood import TotalsLikelihood
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import UserData

# Seber's (1982) rule: the recaptures are taken as Poisson while there are fewer than this.
_POISSON_RECAPTURES_LIMIT = 50
# With two samples, they must also be at most this share of the second.
_MAX_POISSON_SHARE = 0.1


class _MarkingEstimator(CaptureEstimator):
    """The base of the estimators that need only the numbers caught and recaptured by occasion."""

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

    def _findings_before_fit(self, study: Study) -> list[Finding]:
        return several_studies_findings(study)

    def _check(self, totals: OccasionTotals) -> None:
        """Check the arguments, and that the method suits the number of occasions."""
        raise NotImplementedError

    def _size_and_variance(self, totals: OccasionTotals) -> tuple[float, float]:
        raise NotImplementedError

    def _default_interval_method(self, totals: OccasionTotals) -> str:
        raise NotImplementedError

    def _size_limits(self, max_recaptures: float, min_recaptures: float) -> tuple[float, float]:
        """The interval for the size that goes with limits for the expected recaptures."""
        raise NotImplementedError

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        method = type(self).__name__
        totals = OccasionTotals.of(study, method)
        self._check(totals)
        n_occasions = len(totals.caught)
        # Two samples give the same size in either order, so they may be lists.
        if n_occasions > 2:
            refuse_lists(study, method)

        # Model Mt, in which each occasion has its own capture probability.
        n_observed = study.n_observed
        likelihood = TotalsLikelihood(
            n_observed, totals.caught, np.ones(n_occasions), totals.lost_before
        )
        profile = likelihood.profile()
        n_recaptures = totals.recaptured.sum()
        if n_recaptures == 0:
            recapture_was_possible = totals.caught @ totals.at_large != 0
            raise UnsolvedError(
                f"There are no recaptures among the {counted(n_observed, study.member)}, so "
                "nothing shows how many were missed. More marks or a larger sample are needed.",
                bound=profile.lower_bound if recapture_was_possible else None,
            )

        size, variance = self._size_and_variance(totals)
        estimate = Estimate(
            size=float(size),
            variance=float(variance),
            n_observed=n_observed,
            interval=self._default_interval_method(totals),
            profile=profile,
        )
        finding = few_recaptures_finding(n_recaptures)
        return estimate.floored().adding(finding=finding, _totals=totals)

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method != "poisson":
            return super()._interval(level, method)
        # The exact limits of a Poisson mean are quantiles of gamma distributions.
        n_recaptures = self._totals.recaptured.sum()
        tail = (1 - level) / 2
        return self._size_limits(
            max_recaptures=gammaincinv(n_recaptures + 1, 1 - tail),
            min_recaptures=gammaincinv(n_recaptures, tail),
        )

    def _at_least_observed(self, lower: float, upper: float) -> tuple[float, float]:
        return max(lower, self.n_observed_), max(upper, self.n_observed_)


class Petersen(_MarkingEstimator):
    """Estimate the size from two samples: one to mark animals, and one to recapture them.

    This is the Lincoln-Petersen estimator, by default with Chapman's (1951) correction. It allows
    the capture probability to differ between the two samples, but takes all animals to be equally
    catchable in at least one of them. Two samples cannot test that. ``fit`` takes histories of two
    occasions, or a table of totals; see also :meth:`fit_totals`.

    ``confidence_interval`` also has ``"poisson"`` and ``"binomial"``, which come from exact Poisson
    limits and from Wilson's limits for the recaptures. The default is ``"poisson"`` where the
    recaptures are fewer than 50 and at most a tenth of the second sample, and otherwise
    ``"binomial"`` (Seber 1982). Both are conservative where most animals were caught;
    ``"profile"``, that of model Mt, is not.

    Parameters
    ----------
    method : {"chapman", "petersen"}, default="chapman"
        The formula: with Chapman's correction for bias in small samples, or without it.

    Attributes
    ----------
    population_size_, population_size_se_, n_observed_
        The estimated size, its standard error, and the number of animals caught. There are no
        coefficients.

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
                    f"Petersen takes two occasions, but these data have {len(totals.caught)}. Use ",
                    EstimatorName("Schnabel"),
                    ", or pool the occasions into two.",
                )
            )

    @property
    def _correction(self) -> float:
        """What Chapman's form adds to the numbers marked, caught and recaptured."""
        return 1.0 if self.method == "chapman" else 0.0

    def _size(self, totals: OccasionTotals, n_recaptured: float) -> float:
        """The size for so many recaptures, with the losses from the first sample added back."""
        correction = self._correction
        if n_recaptured + correction == 0:
            return math.inf
        product = (totals.released[0] + correction) * (totals.caught[1] + correction)
        return totals.lost_before[1] + (product / (n_recaptured + correction) - correction)

    def _size_and_variance(self, totals: OccasionTotals) -> tuple[float, float]:
        # In Seber's notation: n1 were marked, n2 were in the second sample, and m were in both.
        n1 = totals.released[0]
        n2 = totals.caught[1]
        m = totals.recaptured[1]
        if self.method == "chapman":
            variance = (n1 + 1) * (n2 + 1) * (n1 - m) * (n2 - m) / ((m + 1) ** 2 * (m + 2))
        else:
            variance = n1**2 * n2 * (n2 - m) / m**3
        return self._size(totals, m), variance

    def _default_interval_method(self, totals: OccasionTotals) -> str:
        n_recaptured = totals.recaptured[1]
        is_small_share = n_recaptured <= _MAX_POISSON_SHARE * totals.caught[1]
        if n_recaptured < _POISSON_RECAPTURES_LIMIT and is_small_share:
            return "poisson"
        return "binomial"

    def _size_limits(self, max_recaptures: float, min_recaptures: float) -> tuple[float, float]:
        lower = self._as_set._size(self._totals, max_recaptures)
        upper = self._as_set._size(self._totals, min_recaptures)
        return self._at_least_observed(lower, upper)

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method != "binomial":
            return super()._interval(level, method)
        # Wilson's limits for the marked share, m / n, turned back into numbers of recaptures.
        correction = self._as_set._correction
        n = self._totals.caught[1] + correction
        m = self._totals.recaptured[1] + correction
        z = normal_quantile(level)
        centre = m + z * z / 2
        margin = z * math.sqrt(m * (n - m) / n + z * z / 4)
        return self._size_limits(
            max_recaptures=n * (centre + margin) / (n + z * z) - correction,
            min_recaptures=n * (centre - margin) / (n + z * z) - correction,
        )


class _InverseSize(NamedTuple):
    """An estimate of one over the size, which is nearer to normal than the size itself."""

    value: float
    se: float
    df: int


class Schnabel(_MarkingEstimator):
    """Estimate the size from a series of samples in which new animals are marked and released.

    This is Schnabel's (1938) estimator, or Schumacher and Eschmeyer's (1943). The capture
    probability may differ between occasions, but all animals must be equally catchable, marked or
    not; if they are not, the size is too low. ``fit`` takes histories or a table of totals; see
    also :meth:`fit_totals`. Animals lost on capture should be few.

    ``confidence_interval`` also has ``"inverse"``, a t interval for one over the size, and
    ``"poisson"``, from exact limits for the recaptures. The default is ``"poisson"`` for Schnabel's
    estimator with fewer than 50 recaptures, and otherwise ``"inverse"``. ``"profile"`` is that of
    model Mt.

    Parameters
    ----------
    method : {"schnabel", "uncorrected", "schumacher"}, default="schnabel"
        The formula. ``"schnabel"`` has Chapman's correction, which adds one to the recaptures, and
        ``"uncorrected"`` does not. ``"schumacher"`` is the regression of Schumacher and Eschmeyer,
        which needs three occasions with captures.

    Attributes
    ----------
    population_size_, population_size_se_, n_observed_
        The estimated size, its standard error, and the number of animals caught. There are no
        coefficients.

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

    @property
    def _correction(self) -> float:
        """What Chapman's correction adds to the number of recaptures."""
        return 1.0 if self.method == "schnabel" else 0.0

    def _inverse_size(self, totals: OccasionTotals) -> _InverseSize:
        """Estimate 1 / N, given that an occasion expects caught * marked / N recaptures."""
        has_captures = totals.caught > 0
        caught = totals.caught[has_captures]
        recaptured = totals.recaptured[has_captures]
        marked = totals.at_large[has_captures]
        if self.method != "schumacher":
            # The total number of recaptures is taken as Poisson.
            n_recaptures = recaptured.sum() + self._correction
            exposure = caught @ marked
            se = math.sqrt(n_recaptures) / exposure
            return _InverseSize(n_recaptures / exposure, se, df=len(caught) - 1)

        # Regress the marked share on the number marked, through the origin, weighted by the catch.
        df = len(caught) - 2
        sum_of_squares = caught @ marked**2
        slope = recaptured @ marked / sum_of_squares
        residual_variance = (recaptured - slope * caught * marked) ** 2 @ (1 / caught) / df
        return _InverseSize(slope, math.sqrt(residual_variance / sum_of_squares), df)

    def _size_and_variance(self, totals: OccasionTotals) -> tuple[float, float]:
        inverse = self._inverse_size(totals)
        return 1 / inverse.value, inverse.se**2 / inverse.value**4

    def _default_interval_method(self, totals: OccasionTotals) -> str:
        if self.method != "schumacher" and totals.recaptured.sum() < _POISSON_RECAPTURES_LIMIT:
            return "poisson"
        return "inverse"

    def _review(self, estimate: Estimate) -> list[Finding]:
        totals = estimate.attributes["_totals"]
        # The method estimates the mean size over the occasions, each weighted by its exposure.
        mean_losses = np.average(totals.lost_before, weights=totals.caught * totals.at_large)
        initial_size = estimate.size + mean_losses
        return losses_findings(estimate, mean_losses) + marked_share_findings(totals, initial_size)

    def _size_limits(self, max_recaptures: float, min_recaptures: float) -> tuple[float, float]:
        exposure = self._totals.caught @ self._totals.at_large
        correction = self._as_set._correction
        lower = exposure / (max_recaptures + correction)
        upper = exposure / max(min_recaptures + correction, 1e-300)
        return self._at_least_observed(lower, upper)

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method != "inverse":
            return super()._interval(level, method)
        inverse = self._as_set._inverse_size(self._totals)
        margin = float(stdtrit(inverse.df, (1 + level) / 2)) * inverse.se
        lower = 1 / (inverse.value + margin)
        upper = 1 / (inverse.value - margin) if inverse.value > margin else math.inf
        return self._at_least_observed(lower, upper)
