"""The base of a method that is a formula in the study's totals."""

from collections.abc import Callable

import numpy as np

from skcapture.base._custom import CustomEstimator
from skcapture.base._views import CaptureTotals
from skcapture.core._system import differences
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array


class ClosedFormEstimator(CustomEstimator):
    """Subclass this for a size that is a formula in the totals, and define ``estimate_size``.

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
        As for :class:`EquationEstimator`.
    population_size_, population_size_se_, n_observed_
        As for :class:`~skcapture.Huggins`. ``coef_`` is empty, and ``intercept_`` is NaN.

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

        Returns
        -------
        float
        """
        raise self._undefined("estimate_size")

    def estimate_variance(self, totals: CaptureTotals) -> float | None:
        """Define this to replace the delta method, as a formula that rounds or selects must.

        Parameters
        ----------
        totals : CaptureTotals

        Returns
        -------
        float
            The variance of the size.
        """
        return None

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._admit(study)
        name, tally = type(self).__name__, _Tally(study)
        with np.errstate(all="ignore"):
            size = float(self.estimate_size(tally.totals(tally.values)))
            if not np.isfinite(size):
                raise EstimationError(
                    f"There is no finite estimate: the formula of {name} gives {size} for these "
                    "data. A total that it divides by is probably zero."
                )
            variance = self.estimate_variance(tally.totals(tally.values))
            if variance is None:
                variance = _delta_variance(self.estimate_size, tally, size, name)
        if not 0 <= variance < np.inf:
            raise EstimationError(
                f"The variance of {name}'s size is {variance:.4g} for these data."
            )
        return Estimate(size=size, variance=float(variance), n_observed=study.n_observed).floored()


class _Tally:
    """The totals as one vector: the frequencies, the numbers caught, and the numbers new."""

    def __init__(self, study: Study) -> None:
        self.study, self._counts = study, study.counts.astype(np.intp) - 1
        occasions = 0 if study.n_occasions is None else int(study.n_occasions.max())
        parts = [np.bincount(self._counts, study.weights, occasions)]
        self._split = len(parts[0])
        if (histories := study.histories) is not None:
            self._firsts = histories.argmax(axis=0)
            new = np.bincount(self._firsts, study.weights, len(histories))
            parts += [histories @ study.weights, new]
        self.values = np.concatenate(parts)

    def totals(self, values: Array) -> CaptureTotals:
        frequencies, rest = np.split(values.copy(), [self._split])
        return CaptureTotals(frequencies, rest.reshape(2, -1) if rest.size else None, self.study)

    def by_animal(self, slopes: Array) -> Array:
        """Add up the slopes along the totals that each animal counts in."""
        summed = slopes[self._counts]
        if self.study.histories is not None:
            caught, new = slopes[self._split :].reshape(2, -1)
            summed = summed + caught @ self.study.histories + new[self._firsts]
        return summed


def _delta_variance(
    formula: Callable[[CaptureTotals], float], tally: _Tally, size: float, name: str
) -> float:
    present = tally.values > 0

    def at(logs: Array) -> Array:
        values = tally.values.copy()
        values[present] *= np.exp(logs)
        return np.asarray(formula(tally.totals(values)), dtype=float)

    slopes = np.zeros(len(present))
    slopes[present] = differences(at, np.zeros(present.sum()), 1e-6) / tally.values[present]
    influence, weights = tally.by_animal(slopes), tally.study.weights
    # Scaling every total scales a smooth formula too, but for small corrections such as Chapman's.
    total = weights @ influence
    if size > tally.study.n_observed and not 1e-3 * size < total < 1e3 * size:
        raise ValueError(
            f"The size from {name} does not change smoothly with the totals, so the delta method "
            "gives no standard error. Do not round them, or define estimate_variance."
        )
    return max(weights @ influence**2 - total**2 / max(size, tally.study.n_observed), 0.0)


def totals_of(study: Study) -> CaptureTotals:
    tally = _Tally(study)
    return tally.totals(tally.values)


def delta_variance(formula: Callable[[CaptureTotals], float], study: Study, name: str) -> float:
    tally = _Tally(study)
    return _delta_variance(formula, tally, formula(tally.totals(tally.values)), name)
