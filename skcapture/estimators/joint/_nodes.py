"""Choose the nodes at which an animal's integral is evaluated, and weight them by its readings.

A node is one candidate value of all the unknown covariates. For any function g,

    integral of g(x) f(readings | x) dx  =  sum over the nodes of weight * g(node).

A covariate is unknown if it has measurement error or missing values. A numeric one has an ``Axis``,
and is standardised as (value - axis.centre) / axis.scale. The categorical ones are treated as a
single covariate, whose *combined levels* number all the combinations of their levels: two sexes
and three ages make six. With no categorical covariate, there is one combined level.

An animal's nodes are every combination of some values for each numeric covariate and of the
combined levels. ``Rule`` lists the ways of choosing the values for a numeric covariate.

In shapes, n counts the animals, Q the nodes of each, and s the unknown numeric covariates. That is
0, 1 or 2, since ``Unknowns.of`` refuses more.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skcapture.core._quadrature import normal_nodes
from skcapture.estimators.joint._unknowns import Axis, Unknowns
from skcapture.utils._typing import Array

# The number of Gauss-Hermite nodes around a reading that is too precise for the grid.
_N_LOCAL_NODES = 9
# Errors that are more strongly correlated lie along a ridge too narrow for the nodes to resolve.
_MAX_CORRELATION = 0.95


class Rule(IntEnum):
    """How one numeric covariate of one animal is integrated over."""

    GRID = 0  # on the axis's grid, where the reading is missing or its error spans a spacing
    LOCAL = 1  # on nodes of the animal's own, where the error is smaller than that
    EXACT = 2  # at the reading alone, where it has no error


class Nodes(NamedTuple):
    """Q nodes for each of n animals, and their weights."""

    numeric: Array  # (s, Q, n): the numeric covariates, standardised
    level: Array  # (Q,): the combined level of the categorical ones
    log_weights: Array  # (Q, n)


class _AxisNodes(NamedTuple):
    """The values of one numeric covariate. Each array is of shape (values, n)."""

    values: Array
    z_scores: Array  # each value's distance from the mean reading, in standard deviations of error
    log_weights: Array


def choose_rules(axes: tuple[Axis, ...], means: Array, error_sd: Array) -> Array:
    """Return the ``Rule`` for each of the (s, n) mean readings, from the size of its error."""
    spacing = np.array([axis.spacing for axis in axes]).reshape(-1, 1)
    suits_grid = np.isnan(means) | (error_sd >= spacing)
    return np.select([suits_grid, error_sd == 0], [Rule.GRID, Rule.EXACT], default=Rule.LOCAL)


def grid_nodes(unknowns: Unknowns, n_animals: int) -> Nodes:
    """Return the whole grid for each animal, with weights of 1, for sums that use no readings."""
    grids = [_for_each_animal(axis.grid, n_animals) for axis in unknowns.axes]
    numeric, level = _all_combinations(grids, unknowns.n_levels, n_animals)
    return Nodes(numeric, level, np.zeros((len(level), n_animals)))


def weighted_nodes(
    unknowns: Unknowns,
    rules: Array,
    means: Array,
    covariance: Array,
    level_log_probabilities: list[Array],
) -> Nodes:
    """Return the nodes of n animals that share their rules, weighted by their readings.

    Parameters
    ----------
    unknowns : Unknowns
    rules : ndarray of shape (s,)
        The ``Rule`` for each numeric covariate.
    means : ndarray of shape (s, n)
        The standardised mean readings, NaN where there are none.
    covariance : ndarray of shape (s, s, n)
        The covariance of those means' errors.
    level_log_probabilities : list of ndarray of shape (levels, n)
        For each categorical covariate, log P(readings | true level).
    """
    n_animals = means.shape[1]
    by_axis = []
    for k, axis in enumerate(unknowns.axes):
        error_sd = np.sqrt(covariance[k, k])
        if rules[k] == Rule.GRID:
            by_axis.append(_on_grid(axis, means[k], error_sd))
        else:
            n_nodes = _N_LOCAL_NODES if rules[k] == Rule.LOCAL else 1
            by_axis.append(_around_reading(axis, means[k], error_sd, n_nodes))

    def combined(arrays: list[Array]) -> tuple[Array, Array]:
        return _all_combinations(arrays, unknowns.n_levels, n_animals)

    # With independent errors, a node's weight is the product of its covariates' weights.
    numeric, level = combined([nodes.values for nodes in by_axis])
    axis_log_weights, _ = combined([nodes.log_weights for nodes in by_axis])
    log_weights = axis_log_weights.sum(axis=0)

    # Only a pair of errors can be correlated, and there are never more than two axes.
    if len(by_axis) == 2 and covariance[0, 1].any():
        z_scores, _ = combined([nodes.z_scores for nodes in by_axis])
        log_weights += _log_correlation_factor(z_scores, _error_correlation(means, covariance))

    category_codes = unknowns.category_codes(level)
    for log_probabilities, codes in zip(level_log_probabilities, category_codes, strict=True):
        log_weights += log_probabilities[codes]
    return Nodes(numeric, level, log_weights)


def _on_grid(axis: Axis, mean: Array, error_sd: Array) -> _AxisNodes:
    """Weight each grid point by the spacing, times the normal density of the mean reading.

    The density is in the user's units. An animal with no reading gets the spacing alone.
    """
    is_measured = ~np.isnan(mean)
    values = _for_each_animal(axis.grid, len(mean))
    error_sd = np.where(is_measured, error_sd, 1.0)
    z_scores = np.where(is_measured, (values - mean) / error_sd, 0.0)
    log_density = -(z_scores**2 / 2 + np.log(error_sd * axis.scale * np.sqrt(2 * np.pi)))
    log_weights = np.log(axis.spacing) + np.where(is_measured, log_density, 0.0)
    return _AxisNodes(values, z_scores, log_weights)


def _around_reading(axis: Axis, mean: Array, error_sd: Array, n_nodes: int) -> _AxisNodes:
    """Place Gauss-Hermite nodes around the mean reading. Their weights include its density.

    ``Rule.EXACT`` is the case of a single node, which lies at the reading.

    The weights sum to 1 / axis.scale and not to 1. The integral is a density of the standardised
    reading, and dividing by the scale makes it one in the user's units, as ``_on_grid`` does. That
    holds for a reading with no error too. It moves no estimate, but keeps the log-likelihood
    independent of the scale that was chosen.
    """
    z_scores, log_weights = normal_nodes(n_nodes)
    return _AxisNodes(
        values=mean + error_sd * z_scores[:, None],
        z_scores=_for_each_animal(z_scores, len(mean)),
        log_weights=_for_each_animal(log_weights - np.log(axis.scale), len(mean)),
    )


def _error_correlation(means: Array, covariance: Array) -> Array:
    """Return the correlation of each animal's two errors; zero if it lacks either reading."""
    sd_product = np.maximum(np.sqrt(covariance[0, 0] * covariance[1, 1]), 1e-300)
    lacks_reading = np.isnan(means).any(axis=0)
    correlation = np.where(lacks_reading, 0.0, covariance[0, 1] / sd_product)
    return np.clip(correlation, -_MAX_CORRELATION, _MAX_CORRELATION)


def _log_correlation_factor(z_scores: Array, r: Array) -> Array:
    """Return the log of a bivariate normal density over the product of its two margins.

    ``z_scores`` is of shape (2, Q, n), and the correlation ``r`` of shape (n,). With the two
    z-scores a and b, it is -(log(1 - r^2) + (r^2 (a^2 + b^2) - 2 r a b) / (1 - r^2)) / 2.
    """
    a, b = z_scores
    return -(np.log1p(-(r**2)) + (r**2 * (a**2 + b**2) - 2 * r * a * b) / (1 - r**2)) / 2


def _for_each_animal(values: Array, n_animals: int) -> Array:
    """Repeat a vector as the columns of a read-only (values, n) array."""
    return np.broadcast_to(values[:, None], (len(values), n_animals))


def _all_combinations(by_axis: list[Array], n_levels: int, n_animals: int) -> tuple[Array, Array]:
    """Combine every value of each numeric covariate with every level, giving Q nodes.

    ``by_axis`` has an array of shape (values, n) for each numeric covariate. The results are those
    arrays' entries at each node, of shape (s, Q, n), and each node's level, of shape (Q,).
    """
    sizes = [len(values) for values in by_axis] + [n_levels]
    *axis_positions, level = np.indices(sizes).reshape(len(sizes), -1)
    at_nodes = [values[position] for values, position in zip(by_axis, axis_positions, strict=True)]
    return np.array(at_nodes).reshape(len(by_axis), len(level), n_animals), level
