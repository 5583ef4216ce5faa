"""The size from the decline of catches, where each animal counts only when it is first caught."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._catch_totals import depletion_finding
from skcapture.checks._requirements import refuse_lists
from skcapture.checks._study_kind import several_studies_findings
from skcapture.data._study import Study
from skcapture.data._totals import OccasionTotals
from skcapture.estimators.classical._totals_likelihood import TotalsLikelihood, most_likely_size
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array, UserData

# A size beyond this multiple of the number caught counts as infinite.
_MAX_SIZE_MULTIPLE = 10**9
# So does one beyond this, where floating point can hardly tell one whole number from the next.
_MAX_SIZE = 1e15
# The log-likelihood has fallen only if it has by more than this rounding error.
_ROUNDING_ERROR = 1e-15


class Removal(CaptureEstimator):
    """Estimate the size from catches that fall from one pass to the next.

    Use it for depletion studies, such as electrofishing, in which the animals caught are removed,
    or marked and then ignored. Every pass must have the same effort, and every animal the same
    capture probability. If the animals that are easiest to catch are removed first, the size is too
    low. ``fit`` takes histories, of which it uses the first captures, or a table of totals; see
    also :meth:`fit_totals`. For unequal effort or covariates use :class:`Huggins`.

    The default interval is the profile, which has no upper end where the catches hardly fall.
    ``method="wald"`` gives the interval of the R package FSA for ``"carle_strub"`` and
    ``"zippin"``; its upper end is too low.

    Parameters
    ----------
    method : {"carle_strub", "zippin", "moran", "schnute"}, default="carle_strub"
        The form of the estimator. Carle and Strub's (1978) weights the likelihood, which steadies
        it in small studies. Zippin's (1956) and Moran's (1951) maximise it, over whole and over
        real sizes. Schnute's (1983) gives the first pass its own capture probability, as CAPTURE's
        model Mbh does, and needs three passes.

    Attributes
    ----------
    capture_probability_ : float
        The capture probability on one pass; for Schnute's method, on each after the first. There
        are no coefficients.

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

    def _findings_before_fit(self, study: Study) -> list[Finding]:
        return several_studies_findings(study)

    def _select(self, study: Study) -> Study:
        return study if study.from_totals else super()._select(study)

    def _catches(self, study: Study) -> Array:
        """The (passes,) numbers of first captures, once the study is found to suit the method."""
        check_choice("method", self.method, ("carle_strub", "zippin", "moran", "schnute"))
        refuse_lists(study, "Removal")
        totals = OccasionTotals.of(study, "Removal")
        if totals.effort is not None:
            raise ValueError(
                Message(
                    "Removal needs the same effort on every pass, but the effort differs between "
                    "these passes. Use ",
                    EstimatorName("Huggins"),
                    " with ",
                    Argument("formula", "log(effort)"),
                    ", which allows for effort and accepts the same totals.",
                )
            )
        min_passes = 3 if self.method == "schnute" else 2
        if len(totals.new) < min_passes:
            raise EstimationError(
                f"This removal method needs {min_passes} passes or more; got {len(totals.new)}."
            )
        return totals.new

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        catches = self._catches(study)
        n_observed = study.n_observed
        n_passes = len(catches)
        removed_before = np.append(0.0, np.cumsum(catches)[:-1])

        # The passes fall into sets that share a capture probability: two for Schnute's method.
        first_pass_differs = self.method == "schnute"
        set_of_pass = np.zeros(n_passes, dtype=np.intp)
        if first_pass_differs:
            set_of_pass[1:] = 1
        likelihood = TotalsLikelihood(
            n_observed,
            n_captures=np.bincount(set_of_pass, catches),
            n_occasions=np.bincount(set_of_pass, np.ones(n_passes)),
            n_trials_removed=np.bincount(set_of_pass, removed_before),
        )
        profile = likelihood.profile()

        if self.method in ("moran", "schnute"):
            size = most_likely_size(profile)
        else:
            log_ratio = _zippin_log_ratio if self.method == "zippin" else _carle_strub_log_ratio
            size = _whole_size_at_peak(
                partial(log_ratio, n=n_observed, t=n_passes, removed=removed_before.sum()),
                n_observed,
            )
        if math.isinf(size):
            raise UnsolvedError(
                "There is no finite estimate: the catches show no depletion (they do not fall "
                "enough from pass to pass), so the data cannot rule out any large population. More "
                "passes or more effort are needed.",
                bound=profile.lower_bound,
            )

        n_trials = np.maximum(likelihood.n_trials(size), 1e-300)
        probabilities = (likelihood.n_captures / n_trials)[set_of_pass]
        if first_pass_differs:
            # The later passes are a removal study of the animals that the first one left.
            variance = _zippin_variance(size - catches[0], probabilities[-1], n_passes - 1)
        else:
            variance = _zippin_variance(size, probabilities[-1], n_passes)
        estimate = Estimate(
            size=float(size),
            variance=variance,
            n_observed=n_observed,
            interval="profile",
            profile=profile,
        )
        finding = depletion_finding(
            catches, size, probabilities, first_pass_differs=first_pass_differs
        )
        return estimate.adding(finding=finding, capture_probability_=float(probabilities[-1]))


def _zippin_log_ratio(size: int, n: float, t: int, removed: float) -> float:
    """About the log of L(N + 1) / L(N), for n animals caught in t passes.

    ``removed`` is the sum over the passes of the numbers removed before each. The ratio is
    (N + 1/2) / (N - n + 1/2) times (1 - p)^t, with p = n / (t N - removed).
    """
    capture_probability = min(n / (t * size - removed), 1 - 1e-16)
    return math.log1p(n / (size - n + 0.5)) + t * math.log1p(-capture_probability)


def _carle_strub_log_ratio(size: int, n: float, t: int, removed: float) -> float:
    """The log of L(N + 1) / L(N), for the likelihood averaged over a uniform capture probability.

    The ratio is (N + 1) / (N - n + 1) times the product over the passes i = 1, ..., t of
    1 - (n + 1) / (t N - removed + 1 + i).
    """
    denominators = t * size - removed + 2 + np.arange(t)
    return math.log1p(n / (size - n + 1)) + np.log1p(-(n + 1) / denominators).sum()


def _whole_size_at_peak(log_ratio: Callable[[int], float], n_observed: float) -> float:
    """The least whole size from which the likelihood falls; infinite if it keeps on rising."""

    def is_falling(size: int) -> bool:
        return log_ratio(size) < -_ROUNDING_ERROR

    lower = math.ceil(n_observed - 1e-9)
    upper = lower
    while not is_falling(upper):
        upper *= 2
        if upper > _MAX_SIZE_MULTIPLE * n_observed or upper > _MAX_SIZE:
            return math.inf
    return float(lower + bisect_left(range(lower, upper), True, key=is_falling))


def _zippin_variance(size: float, p: float, t: int) -> float:
    """The large-sample variance of Zippin (1956), for t passes with the capture probability p."""
    q = 1 - p
    denominator = (1 - q**t) ** 2 - (t * p) ** 2 * q ** (t - 1)
    if denominator > 0:
        return float(size * q**t * (1 - q**t) / denominator)
    return 0.0
