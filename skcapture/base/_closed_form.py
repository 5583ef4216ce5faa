"""The base of a method that is a formula in the study's totals."""

from collections.abc import Callable

import numpy as np

from skcapture.base._custom import CustomEstimator
from skcapture.base._custom_inputs import CaptureTotals
from skcapture.core._system import differences
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array

# The step of the numerical derivatives, in the logarithms of the totals.
_LOG_STEP = 1e-6
# The influences of a smooth formula add up to its size, to well within this factor.
_MAX_INFLUENCE_RATIO = 1e3

SizeFormula = Callable[[CaptureTotals], float]


class ClosedFormEstimator(CustomEstimator):
    """Base class for your own estimator, when the size is a formula in the capture totals.

    Subclass it, and define ``estimate_size``.

    The standard error is the delta method's, taking the histories to be multinomial. The subclass
    gets the intervals and ``summary``, and works in :class:`~skcapture.Bootstrap`,
    :func:`~skcapture.compare` and :func:`~skcapture.run_simulation`. It uses no covariates.

    Parameters
    ----------
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    allows_losses, needs_recaptures : bool
        Whether the method accepts losses on capture, and whether it refuses a study with no
        recaptures, as for :class:`EquationEstimator`.
    population_size_, population_size_se_, n_observed_
        The size, its standard error and the number seen, as for :class:`~skcapture.Huggins`.
        ``coef_`` is empty, and ``intercept_`` is NaN.

    Examples
    --------
    >>> class Petersen(ClosedFormEstimator):
    ...     def estimate_size(self, totals):
    ...         first, second = totals.caught
    ...         return first * second / (second - totals.new[1])
    >>> fit = Petersen().fit(["11", "10", "01"], sample_weight=[20, 80, 60])
    >>> round(fit.population_size_), round(fit.population_size_se_, 1)
    (400, 69.3)
    """

    _uses_covariates = False

    def estimate_size(self, totals: CaptureTotals) -> float:
        """The size of the population. If it is not finite, ``fit`` raises ``EstimationError``.

        Parameters
        ----------
        totals : CaptureTotals
            The study's capture totals.

        Returns
        -------
        float
        """
        raise self._undefined("estimate_size")

    def estimate_variance(self, totals: CaptureTotals) -> float | None:
        """Define this to give your own variance, in place of the delta method's.

        It is required if the formula is not smooth, as when it rounds or chooses between cases.

        Parameters
        ----------
        totals : CaptureTotals
            The study's capture totals.

        Returns
        -------
        float
            The variance of the size.
        """
        return None

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check_requirements(study)
        name = type(self).__name__
        tally = _Tally(study)
        with np.errstate(all="ignore"):
            size = float(self.estimate_size(tally.totals()))
            if not np.isfinite(size):
                raise EstimationError(
                    f"There is no finite estimate: the formula of {name} gives {size} for these "
                    "data. A total that it divides by is probably zero."
                )
            variance = self.estimate_variance(tally.totals())
            if variance is None:
                variance = _delta_variance(self.estimate_size, tally, size, name)
        if not 0 <= variance < np.inf:
            raise EstimationError(
                f"The variance of {name}'s size is {variance:.4g} for these data, so there is "
                "no standard error. Check the formula for the variance."
            )
        return Estimate(size=size, variance=float(variance), n_observed=study.n_observed).floored()


def totals_of(study: Study) -> CaptureTotals:
    """The study's capture frequencies, and its catches by occasion if it has histories."""
    return _Tally(study).totals()


def delta_variance(formula: SizeFormula, study: Study, name: str) -> float:
    """The delta method's variance of a formula for the size. Errors cite it by ``name``."""
    tally = _Tally(study)
    return _delta_variance(formula, tally, formula(tally.totals()), name)


class _Tally:
    """A study's totals as one vector, ``values``, so that a formula can be differentiated in them.

    It holds the capture frequencies. With histories, the numbers caught on each occasion follow,
    and then the numbers caught for the first time.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self._frequency_index = study.counts.astype(np.intp) - 1
        n_occasions = 0 if study.n_occasions is None else int(study.n_occasions.max())
        frequencies = np.bincount(self._frequency_index, study.weights, minlength=n_occasions)
        self._n_frequencies = len(frequencies)
        parts = [frequencies]
        if study.histories is not None:
            self._first_occasion = study.histories.argmax(axis=0)
            caught = study.histories @ study.weights
            new = np.bincount(self._first_occasion, study.weights, minlength=len(caught))
            parts += [caught, new]
        self.values = np.concatenate(parts)

    def totals(self, values: Array | None = None) -> CaptureTotals:
        """The study's totals, or others in their place, as a formula takes them."""
        if values is None:
            values = self.values
        frequencies, rest = np.split(values.copy(), [self._n_frequencies])
        by_occasion = rest.reshape(2, -1) if rest.size else None
        return CaptureTotals(frequencies, by_occasion, self.study)

    def by_animal(self, slopes: Array) -> Array:
        """For each animal, the sum of the slopes along the totals that it counts in."""
        summed = slopes[self._frequency_index]
        if self.study.histories is not None:
            caught, new = slopes[self._n_frequencies :].reshape(2, -1)
            summed = summed + caught @ self.study.histories + new[self._first_occasion]
        return summed


def _delta_variance(formula: SizeFormula, tally: _Tally, size: float, name: str) -> float:
    """The variance of the size, taking the histories to be a multinomial sample of that size."""
    study = tally.study
    # The totals are moved in proportion to themselves, so none goes negative and zeros stay zero.
    positive = tally.values > 0

    def size_at(log_factors: Array) -> Array:
        values = tally.values.copy()
        values[positive] *= np.exp(log_factors)
        return np.asarray(formula(tally.totals(values)), dtype=float)

    log_slopes = differences(size_at, np.zeros(positive.sum()), _LOG_STEP)
    slopes = np.zeros(len(positive))
    slopes[positive] = log_slopes / tally.values[positive]
    influence = tally.by_animal(slopes)

    # Scaling every total scales a smooth formula too, but for small corrections such as Chapman's.
    # So the influences add up to about the size, unless the formula rounds.
    total_influence = study.weights @ influence
    is_smooth = size / _MAX_INFLUENCE_RATIO < total_influence < _MAX_INFLUENCE_RATIO * size
    if size > study.n_observed and not is_smooth:
        raise ValueError(
            f"The size from {name} does not change smoothly with the totals, so the delta method "
            "gives no standard error. Do not round them, or define estimate_variance."
        )
    # Var = sum u_i^2 - (sum u_i)^2 / N, where u_i is the influence of animal i.
    variance = study.weights @ influence**2 - total_influence**2 / max(size, study.n_observed)
    return max(variance, 0.0)
