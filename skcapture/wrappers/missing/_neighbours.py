"""Which measured animals stand in for an unmeasured one: those of its cell, or those near it.

The propensities, their effect on the variance and the imputations all come from these shares, so
weighting and imputation agree as the number of imputations grows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skcapture.core._distinct import distinct, sums_by
from skcapture.core._special import safe_exp, softmax
from skcapture.utils._typing import Array

_MOST_DISCRETE_VALUES = 5
# Continuous values are rounded to a grid, which keeps the cost linear in the number of animals.
_GRID_STEP = 0.2  # in bandwidths
_MOST_POINTS = 1500  # in one cell


def looks_discrete(values: Array) -> bool:
    few = _MOST_DISCRETE_VALUES
    return len(np.unique(values[:100])) <= few and len(np.unique(values)) <= few


def _nearest(points: Array, candidates: Array) -> Array:
    """For each of (d, m) points, the nearest of (d, c) candidates; the first, in a tie."""
    found = [
        cdist(points[:, start : start + 1000].T, candidates.T).round(9).argmin(axis=1)
        for start in range(0, points.shape[1], 1000)
    ]
    return np.concatenate([np.zeros(0, dtype=np.intp), *found])


@dataclass(frozen=True)
class _Cell:
    """The grid points of one cell, and the measured animals' shares as seen from each."""

    points: slice
    shares: Array  # (from, to); a row sums to 1
    log_totals: Array  # of the kernel-weighted numbers of measured animals


class Neighbours:
    """Cells of the discrete features, with a Gaussian kernel over the others within each."""

    def __init__(
        self, X: Array, measured: Array, weights: Array, discrete: Array, bandwidth: float | None
    ) -> None:
        """``X`` has shape (d, n), and ``bandwidth`` is in standard deviations."""
        total, self._discrete = weights.sum(), discrete
        self._centre = (X @ weights / total)[:, None]
        spread = np.sqrt((X - self._centre) ** 2 @ weights / total)[:, None]
        self._spread = np.where(np.ptp(X, axis=1, keepdims=True) > 0, spread, 1.0)
        labels, position = self._split(X)

        first, kind = distinct(labels)
        has_measured = np.bincount(kind, weights * measured) > 0
        self._labels = labels[:, first[has_measured]]
        cell = np.cumsum(has_measured) - 1
        cell[~has_measured] = _nearest(labels[:, first[~has_measured]], self._labels)
        # The rows of cells with no measured animal, which were merged with their nearest.
        self.stranded = ~has_measured[kind]

        # Narrower than suits a density, since here bias matters more than variance.
        self.bandwidth = bandwidth or 1.5 * total ** (-1 / (len(position) + 2))
        self._step = _GRID_STEP * self.bandwidth
        cell, grid = cell[kind], position
        first, self.point = np.unique(cell, return_index=True)[1], cell
        while len(position):
            grid = np.round(position / self._step)
            first, self.point = distinct([cell, *grid])
            if np.bincount(cell[first]).max() <= _MOST_POINTS:
                break
            self._step *= 1.5
            self.bandwidth = max(self.bandwidth, self._step)
        self._grid = grid[:, first] * self._step / self.bandwidth
        self._bounds = np.searchsorted(cell[first], np.arange(self._labels.shape[1] + 1))
        self._measured_weights = weights * measured
        self._measured = np.bincount(self.point, self._measured_weights)
        self._unmeasured = np.bincount(self.point, weights * ~measured)

    def _split(self, X: Array) -> tuple[Array, Array]:
        standard = (X - self._centre) / self._spread
        labels = standard[self._discrete] if self._discrete.any() else np.zeros_like(X[:1])
        return labels, standard[~self._discrete]

    @property
    def _smooths(self) -> bool:
        return len(self._grid) > 0

    def _cells(self) -> Iterator[_Cell]:
        for start, stop in zip(self._bounds[:-1], self._bounds[1:], strict=True):
            points = slice(start, stop)
            grid, measured = self._grid[:, points].T, self._measured[points]
            with np.errstate(divide="ignore"):
                logs = np.log(measured)[:, None] - cdist(grid, grid, "sqeuclidean") / 2
            shares, log_totals = softmax(logs)
            yield _Cell(points, shares.T * (measured > 0), log_totals)

    def odds(self, X: Array | None = None) -> Array:
        """The unmeasured animals that one measured animal at X stands for; at the fitted rows.

        Each unmeasured animal is shared out among its measured neighbours, so none is lost.
        """
        if X is None:
            cell = np.repeat(np.arange(len(self._bounds) - 1), np.diff(self._bounds))
            grid, point = self._grid, self.point
        else:
            labels, position = self._split(X)
            grid = np.round(position / self._step)
            first, point = distinct([*labels, *grid])
            cell = _nearest(labels[:, first], self._labels)
            grid = grid[:, first] * self._step / self.bandwidth
        if not self._smooths:
            return (self._unmeasured / self._measured)[cell][point]
        odds = np.zeros(len(cell))
        for number, fitted in enumerate(self._cells()):
            distances = cdist(
                grid[:, cell == number].T, self._grid[:, fitted.points].T, "sqeuclidean"
            )
            kernel = safe_exp(-distances / 2 - fitted.log_totals)
            odds[cell == number] = kernel @ self._unmeasured[fitted.points]
        return odds[point]

    def local_means(self, values: Array) -> Array:
        """For each row, the mean of (c, n) values over the measured animals near it."""
        sums = sums_by(self.point, values * self._measured_weights, len(self._measured))
        means = sums / np.where(self._measured > 0, self._measured, 1.0)
        if self._smooths:
            for cell in self._cells():
                means[:, cell.points] = means[:, cell.points] @ cell.shares.T
        return means[:, self.point]

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        """A measured neighbour for each of the given rows."""
        target = self.point[rows]
        if self._smooths:
            source, uniform = target.copy(), rng.random(len(rows))
            for cell in self._cells():
                start, size = cell.points.start, len(cell.shares)
                inside = (source >= start) & (source < cell.points.stop)
                local = source[inside] - start
                found = _search(
                    cell.shares.ravel(), size * local, size * (local + 1), uniform[inside]
                )
                target[inside] = start + found - size * local
        order = np.argsort(self.point, kind="stable")
        bounds = np.searchsorted(self.point[order], np.arange(len(self._measured) + 1))
        weights = self._measured_weights[order]
        return order[_search(weights, bounds[target], bounds[target + 1], rng.random(len(rows)))]


def _search(weights: Array, starts: Array, stops: Array, uniform: Array) -> Array:
    """Draw a position in each range of the weights, in proportion to them."""
    cumulative = np.concatenate([[0.0], np.cumsum(weights)])
    low, high = cumulative[starts], cumulative[stops]
    targets = np.minimum(low + uniform * (high - low), np.nextafter(high, 0))
    return np.searchsorted(cumulative, targets, side="right") - 1
