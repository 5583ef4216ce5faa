"""Evaluate the joint likelihood, and the number of animals that each caught animal stands for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skcapture.core._conditioning import Log, given_capture, squares
from skcapture.core._system import Terms
from skcapture.estimators.common._latent import ShiftableCells, Summed
from skcapture.estimators.joint._density import Density
from skcapture.estimators.joint._joint_data import JointData
from skcapture.utils._typing import Array

# The capture model. From its own parameters and some rows' cells, it gives each row's probability
# of its history and of any capture, summed over the random effect or the classes if there are any.
CaptureProbabilities = Callable[[Array, ShiftableCells], Summed]


def joint_likelihood(
    theta: Array,
    data: JointData,
    weights: Array | None,
    *,
    capture_model: CaptureProbabilities,
    density_form: Density,
) -> Terms:
    """Return each animal's log-likelihood, score and contribution h to the size.

    There are three sums over the nodes x, of which the last two run over the whole grid:

        record = sum of weight(x) P(history | x, z) f(x | z)
        caught = sum of P(caught at all | x, z) f(x | z)
        total  = sum of f(x | z)

    An animal's likelihood is record / (caught * the volume of a grid cell), and h = total / caught.
    Dividing by ``total`` normalises f over the grid, so that no animals are counted beyond it. It
    cancels from the likelihood.

    Theta holds the capture model's parameters and then the density's. ``density_form`` only says
    how many components there are. With ``weights`` of None, the information is not computed.
    """
    n_capture_params = len(theta) - len(density_form.theta)
    capture_theta = theta[:n_capture_params]
    density = density_form.at(theta[n_capture_params:])
    population, stratum = data.population

    # The logs of the factors, for each row of the two tables.
    log_density = density.log(data.distinct_points.points)
    record_density = log_density.for_rows(data.distinct_points.of_records)
    population_density = log_density.for_rows(data.distinct_points.of_population)
    log_history = capture_model(capture_theta, data.record_cells).record()
    log_any_capture = capture_model(capture_theta, data.population_cells).caught()

    # The logs of the sums: the first for each animal, and the others for each stratum. `beside`
    # adds two logs that have separate parameters.
    log_record = data.records.log_weighted_sums(log_history.beside(record_density))
    log_caught = population.log_weighted_sums(log_any_capture.beside(population_density))
    log_total = population.log_weighted_sums(population_density)

    log_cell_volume = sum(np.log(axis.spacing) for axis in data.unknowns.axes)
    log_denominator = replace(log_caught, value=log_caught.value + log_cell_volume)
    terms = given_capture(log_record, log_denominator.for_rows(stratum), weights)
    return _with_normalized_h(terms, log_caught, log_total, stratum)


def _with_normalized_h(terms: Terms, log_caught: Log, log_total: Log, stratum: Array) -> Terms:
    """Replace h = 1 / denominator, and its derivatives, by h = total / caught."""
    # The total depends only on the density's parameters, which come last.
    density_params = slice(len(log_caught.slope) - len(log_total.slope), None)
    h = np.exp(log_total.value - log_caught.value)
    log_h_slope = -log_caught.slope
    log_h_slope[density_params] += log_total.slope

    def h_curvature(factors: Array) -> Array:
        # h'' = h ((log h)' (log h)'^T + (log h)''), summed over the strata.
        mass = np.bincount(stratum, factors, len(h)) * h
        hessian = squares(log_h_slope, mass) - log_caught.curvature(mass)
        hessian[density_params, density_params] += log_total.curvature(mass)
        return hessian

    return replace(
        terms,
        h=np.maximum(h, 1.0)[stratum],  # rounding can leave it just below 1
        dh=(h * log_h_slope)[:, stratum],
        bend=h_curvature,
    )
