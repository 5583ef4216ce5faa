"""Which measured animals stand in for an unmeasured one: those of its cell, or those near it.

An unmeasured animal i is shared out among the measured animals j of its cell, in the shares

    s_ij = K(x_i - x_j) / sum_l K(x_i - x_l),

where K is a Gaussian kernel over the continuous predictors, or 1 if there are none. The
propensities, their effect on the variance and the imputations all come from these shares, so
weighting and imputation agree as the number of imputations grows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skcapture.core._distinct import distinct, sums_by
from skcapture.core._special import safe_exp, softmax
from skcapture.utils._typing import Array

# A predictor with at most this many values is taken to be discrete.
_MAX_DISCRETE_VALUES = 5
# Continuous values are rounded to a grid with this step, in bandwidths. That keeps the cost linear
# in the number of animals.
_INITIAL_GRID_STEP = 0.2
# The grid is made coarser until no cell has more points than this.
_MAX_POINTS_PER_CELL = 1500
# Distances are computed for this many points at a time, to bound the memory.
_DISTANCE_BLOCK = 1000


def looks_discrete(values: Array) -> bool:
    """Whether a predictor has so few distinct values that each can have a cell of its own."""
    if len(np.unique(values[:100])) > _MAX_DISCRETE_VALUES:  # saves sorting them all
        return False
    return len(np.unique(values)) <= _MAX_DISCRETE_VALUES


@dataclass(frozen=True)
class _CellKernel:
    """The kernel over the p grid points of one cell."""

    points: slice  # their positions among all the grid points
    # (p, p): row i has the shares in which an animal at point i goes to those measured at each.
    shares: Array
    log_totals: Array  # (p,): the logs of the kernel-weighted numbers of measured animals


class Neighbours:
    """Cells of the discrete predictors, with a Gaussian kernel over the others within each.

    Rows are reduced to grid points, which are sorted by cell. With no continuous predictor, each
    cell is a single point.

    Parameters
    ----------
    X : ndarray of shape (d, n)
        The predictors.
    measured, weights : ndarray of shape (n,)
        Which rows were measured, and the rows' frequencies.
    discrete : ndarray of shape (d,)
        Which predictors are discrete.
    bandwidth : float or None
        In standard deviations. None chooses it from the number of animals.

    Attributes
    ----------
    merged : ndarray of shape (n,)
        Flags the rows whose cell had no measured animal, and was merged with the nearest that has.
    """

    def __init__(
        self, X: Array, measured: Array, weights: Array, discrete: Array, bandwidth: float | None
    ) -> None:
        n_animals = weights.sum()
        self._discrete = discrete
        self._mean = (X @ weights / n_animals)[:, None]
        sd = np.sqrt((X - self._mean) ** 2 @ weights / n_animals)[:, None]
        self._sd = np.where(np.ptp(X, axis=1, keepdims=True) > 0, sd, 1.0)
        labels, coordinates = self._standardized(X)

        if bandwidth is None:
            # Narrower than suits a density, since here bias matters more than variance.
            bandwidth = 1.5 * n_animals ** (-1 / (len(coordinates) + 2))
        self._bandwidth = bandwidth
        self._measured_weights = weights * measured
        cell = self._form_cells(labels)
        self._form_grid(cell, coordinates)
        self._n_measured = np.bincount(self._point_of_row, self._measured_weights)
        self._n_unmeasured = np.bincount(self._point_of_row, weights * ~measured)

    def _standardized(self, X: Array) -> tuple[Array, Array]:
        """Standardise the predictors, and return the discrete ones and the continuous ones."""
        standard = (X - self._mean) / self._sd
        labels = standard[self._discrete] if self._discrete.any() else np.zeros_like(X[:1])
        return labels, standard[~self._discrete]

    def _form_cells(self, labels: Array) -> Array:
        """Number the combinations of labels that have a measured animal; return each row's cell."""
        examples, combination = distinct(labels)
        has_measured = np.bincount(combination, self._measured_weights) > 0
        self._cell_labels = labels[:, examples[has_measured]]
        self.merged = ~has_measured[combination]
        cell = np.cumsum(has_measured) - 1
        cell[~has_measured] = _nearest(labels[:, examples[~has_measured]], self._cell_labels)
        return cell[combination]

    def _form_grid(self, cell: Array, coordinates: Array) -> None:
        """Round the continuous predictors to grid points, widening the kernel if there are many."""
        self._step = _INITIAL_GRID_STEP * self._bandwidth
        while True:
            rounded = np.round(coordinates / self._step)
            examples, self._point_of_row = distinct([cell, *rounded])
            if np.bincount(cell[examples]).max() <= _MAX_POINTS_PER_CELL:
                break
            self._step *= 1.5
            self._bandwidth = max(self._bandwidth, self._step)
        # (continuous predictors, points), in bandwidths.
        self._grid = rounded[:, examples] * self._step / self._bandwidth
        n_cells = self._cell_labels.shape[1]
        self._cell_bounds = np.searchsorted(cell[examples], np.arange(n_cells + 1))

    @property
    def _has_kernel(self) -> bool:
        return len(self._grid) > 0

    def _kernels(self) -> Iterator[_CellKernel]:
        """Yield each cell's kernel. They are not kept, since together they can be large."""
        for start, stop in zip(self._cell_bounds[:-1], self._cell_bounds[1:], strict=True):
            points = slice(start, stop)
            grid = self._grid[:, points].T
            n_measured = self._n_measured[points]
            with np.errstate(divide="ignore"):
                log_weights = np.log(n_measured)[:, None] - cdist(grid, grid, "sqeuclidean") / 2
            shares, log_totals = softmax(log_weights)
            # softmax never quite reaches zero, which a point with no measured animal must get.
            yield _CellKernel(points, shares.T * (n_measured > 0), log_totals)

    def odds(self, X: Array | None = None) -> Array:
        """Return the odds against being measured at (d, m) predictors; None is the fitted rows.

        The odds at j are the sum of s_ij over the unmeasured animals i: how many of them one
        measured animal there stands for. Each is shared out in full, so none is lost.
        """
        if X is None:
            points_per_cell = np.diff(self._cell_bounds)
            cell_of_point = np.repeat(np.arange(len(points_per_cell)), points_per_cell)
            grid = self._grid
            point_of_row = self._point_of_row
        else:
            labels, coordinates = self._standardized(X)
            rounded = np.round(coordinates / self._step)
            examples, point_of_row = distinct([*labels, *rounded])
            cell_of_point = _nearest(labels[:, examples], self._cell_labels)
            grid = rounded[:, examples] * self._step / self._bandwidth
        if not self._has_kernel:
            return (self._n_unmeasured / self._n_measured)[cell_of_point][point_of_row]

        odds = np.zeros(len(cell_of_point))
        for cell, kernel in enumerate(self._kernels()):
            in_cell = cell_of_point == cell
            distances = cdist(grid[:, in_cell].T, self._grid[:, kernel.points].T, "sqeuclidean")
            shares = safe_exp(-distances / 2 - kernel.log_totals)
            odds[in_cell] = shares @ self._n_unmeasured[kernel.points]
        return odds[point_of_row]

    def local_means(self, values: Array) -> Array:
        """Average (c, n) values over the measured animals near each row, giving (c, n)."""
        sums = sums_by(self._point_of_row, values * self._measured_weights, len(self._n_measured))
        means = sums / np.where(self._n_measured > 0, self._n_measured, 1.0)
        if self._has_kernel:
            for kernel in self._kernels():
                means[:, kernel.points] = means[:, kernel.points] @ kernel.shares.T
        return means[:, self._point_of_row]

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        """Draw a measured neighbour for each of ``rows``: a grid point, and then a row at it."""
        points = self._point_of_row[rows]
        if self._has_kernel:
            points = self._draw_points(points, rng)
        rows_by_point = np.argsort(self._point_of_row, kind="stable")
        n_points = len(self._n_measured)
        bounds = np.searchsorted(self._point_of_row[rows_by_point], np.arange(n_points + 1))
        weights = self._measured_weights[rows_by_point]
        drawn = _draw_in_ranges(weights, bounds[points], bounds[points + 1], rng.random(len(rows)))
        return rows_by_point[drawn]

    def _draw_points(self, origins: Array, rng: np.random.Generator) -> Array:
        """For each grid point in ``origins``, draw one of the same cell by the kernel's shares."""
        targets = origins.copy()
        uniform = rng.random(len(origins))
        for kernel in self._kernels():
            first_point = kernel.points.start
            n_points = len(kernel.shares)
            in_cell = (origins >= first_point) & (origins < kernel.points.stop)
            # Where each origin's row of shares begins, once the matrix is flattened.
            starts = n_points * (origins[in_cell] - first_point)
            drawn = _draw_in_ranges(
                kernel.shares.ravel(), starts, starts + n_points, uniform[in_cell]
            )
            targets[in_cell] = first_point + drawn - starts
        return targets


def _nearest(points: Array, candidates: Array) -> Array:
    """For each of (d, m) points, return the nearest of (d, c) candidates; the first, in a tie."""
    nearest = np.zeros(points.shape[1], dtype=np.intp)
    for start in range(0, len(nearest), _DISTANCE_BLOCK):
        block = slice(start, start + _DISTANCE_BLOCK)
        # Rounded, so that rounding errors do not break ties.
        nearest[block] = cdist(points[:, block].T, candidates.T).round(9).argmin(axis=1)
    return nearest


def _draw_in_ranges(weights: Array, starts: Array, stops: Array, uniform: Array) -> Array:
    """Draw a position in each range of the weights, in proportion to them, by inverting the CDF."""
    cumulative = np.concatenate([[0.0], np.cumsum(weights)])
    low, high = cumulative[starts], cumulative[stops]
    targets = np.minimum(low + uniform * (high - low), np.nextafter(high, 0))
    return np.searchsorted(cumulative, targets, side="right") - 1
