"""The size from the decline of catches, where each animal counts only when it is first caught."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._equal_catchability import depletion_finding
from skcapture.checks._requirements import refuse_lists
from skcapture.data._study import Study
from skcapture.data._totals import OccasionTotals
from skcapture.estimators.classical._binomials import Binomials
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array, UserData

_LARGEST_MULTIPLE = 10**9


class Removal(CaptureEstimator):
    """The size from catches that fall as the animals are removed, or marked and then ignored.

    Every pass must have the same effort, and every animal the same chance. Where the easy ones go
    first the size is too low. ``fit`` takes histories, of which it uses the first captures, or a
    table of totals; see also :meth:`fit_totals`. For unequal effort or covariates use
    :class:`Huggins`.

    The default interval is the profile, which has no upper end where the catches hardly fall.
    ``method="wald"`` gives FSA's for the first two methods, whose upper end is too low.

    Parameters
    ----------
    method : {"carle_strub", "zippin", "moran", "schnute"}, default="carle_strub"
        Carle and Strub's (1978) weights the likelihood, which steadies it in small studies.
        Zippin's (1956) and Moran's (1951) maximise it, over whole and over real sizes. Schnute's
        (1983) gives the first pass its own chance, as CAPTURE's model Mbh does, and needs three.

    Attributes
    ----------
    capture_probability_ : float
        On one pass; for Schnute's method, on each after the first. There are no coefficients.

    Examples
    --------
    >>> Removal().fit_totals([77, 50, 37]).population_size_
    233.0
    """

    _interval_methods = ("profile", "lognormal", "wald")
    _uses_covariates = False
    _takes_totals = True
    needs_recaptures = False

    def __init__(self, method: str = "carle_strub") -> None:
        self.method = method

    def fit_totals(self, caught: UserData) -> Self:
        """Fit the catches.

        Parameters
        ----------
        caught : array-like of shape (t,)
            The number removed on each pass.

        Returns
        -------
        self
        """
        return self.fit(OccasionTotals.checked(caught, None, None).to_frame())

    def _select(self, study: Study) -> Study:
        return study if study.from_totals else super()._select(study)

    def _catches(self, study: Study) -> Array:
        check_choice("method", self.method, ("carle_strub", "zippin", "moran", "schnute"))
        refuse_lists(study, "Removal")
        totals = OccasionTotals.of(study, "Removal")
        if totals.effort is not None:
            raise ValueError(
                Message(
                    "Removal needs the same effort on every pass, and these differ. Use ",
                    EstimatorName("Huggins"),
                    " with ",
                    Argument("formula", "log(effort)"),
                    ", which takes these totals.",
                )
            )
        if len(totals.new) < (needed := 3 if self.method == "schnute" else 2):
            raise EstimationError(f"This method needs {needed} passes; got {len(totals.new)}.")
        return totals.new

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        catches, n = self._catches(study), study.n_observed
        t, removed = len(catches), np.append(0.0, np.cumsum(catches)[:-1])
        sets = np.minimum(np.arange(t), int(self.method == "schnute"))
        likelihood = Binomials(n, *(np.bincount(sets, v) for v in (catches, np.ones(t), removed)))
        profile = likelihood.profile()
        if self.method in ("moran", "schnute"):
            size = profile().size_at(profile().peak)
        else:
            rule = _zippin if self.method == "zippin" else _carle_strub
            size = _least_whole(lambda at: rule(at, n, t, removed.sum()), n)
        if math.isinf(size):
            raise UnsolvedError(
                "There is no finite estimate: the catches show no depletion, so the likelihood "
                "does not fall as the size grows without end. More passes or more effort are "
                "needed.",
                bound=profile.lower_bound,
            )
        chances = (likelihood.caught / np.maximum(likelihood.trials(size), 1e-300))[sets]
        # After a first pass with a chance of its own, the rest is a removal study of those left.
        later = int(self.method == "schnute")
        variance = _variance(size - removed[later], chances[-1], t - later)
        estimate = Estimate(size=float(size), variance=variance, n_observed=n, profile=profile)
        return replace(estimate, interval="profile").adding(
            finding=depletion_finding(catches, size, chances, first_pass_differs=bool(later)),
            capture_probability_=float(chances[-1]),
        )


def _zippin(size: int, n: float, t: int, removed: float) -> bool:
    return (
        math.log1p(n / (size - n + 0.5)) + t * math.log1p(-min(n / (t * size - removed), 1 - 1e-16))
        < -1e-15
    )


def _carle_strub(size: int, n: float, t: int, removed: float) -> bool:
    """With a uniform weight on the chance of capture."""
    trials = t * size - removed + 2 + np.arange(t)
    return math.log1p(n / (size - n + 1)) + np.log1p(-(n + 1) / trials).sum() < -1e-15


def _least_whole(is_past_the_peak: Callable[[int], bool], n: float) -> float:
    low = high = math.ceil(n - 1e-9)
    while not is_past_the_peak(high):
        if (high := 2 * high) > _LARGEST_MULTIPLE * n or high > 1e15:
            return math.inf
    return float(low + bisect_left(range(low, high), True, key=is_past_the_peak))


def _variance(size: float, p: float, t: int) -> float:
    q = 1 - p
    spread = (1 - q**t) ** 2 - (t * p) ** 2 * q ** (t - 1)
    return float(size * q**t * (1 - q**t) / spread) if spread > 0 else 0.0
