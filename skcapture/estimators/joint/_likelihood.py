"""Evaluate the joint likelihood, and the number of animals that each caught animal stands for.

An animal has unknown covariates x, which are measured with error or missing, and known ones z. In
the population, x has the density f(x | z). Integrals over x are sums over *nodes*, which are
candidate values of x. A *stratum* is a set of animals that have the same z and occasions, and so
the same probability of being caught at all.

A ``Log`` holds m logs and their derivatives along k parameters: ``value`` is of shape (m,), and
``slope``, the first derivatives, of shape (k, m). ``curvature`` takes a factor for each log, and
returns the (k, k) sum of the factors times the second derivatives.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skcapture.core._conditioning import Log, given_capture, squares
from skcapture.core._system import Terms
from skcapture.estimators.common._latent import ShiftableCells, Summed
from skcapture.estimators.joint._density import Density
from skcapture.estimators.joint._joint_data import JointData
from skcapture.utils._typing import Array

# The capture model. It takes its own parameters, and the captures and design of each row of a table
# of nodes, as binomial cells. It gives each row's probability of its history and of any capture,
# summed over the random effect or the classes if there are any.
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

        record = sum of w(x) P(history | x, z) f(x | z)
        caught = sum of P(caught at all | x, z) f(x | z)
        total  = sum of f(x | z)

    The node's weight w(x) is the probability of the animal's readings given x, times the volume
    that the node stands for. The last two sums lack that volume, which is the same all over the
    grid. So an animal's likelihood is record / (caught * volume), and h = total / caught. Dividing
    by ``total`` normalises f over the grid, so that no animals are counted beyond it. It cancels
    from the likelihood.

    Theta holds the capture model's parameters and then the density's. ``density_form`` only says
    how many components there are. ``weights`` has nothing to do with w(x): it holds the (n,) sample
    weights of the animals, for summing the information. If it is None, that is not computed.
    """
    n_capture_params = len(theta) - len(density_form.theta)
    capture_theta = theta[:n_capture_params]
    density = density_form.at(theta[n_capture_params:])
    population = data.population.table  # the whole grid, once for each stratum
    stratum = data.population.stratum  # (n,): each animal's

    # The logs of f and of the two probabilities, for each row of the two tables of nodes.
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

    log_node_volume = sum(np.log(axis.spacing) for axis in data.unknowns.axes)
    log_denominator = replace(log_caught, value=log_caught.value + log_node_volume)
    terms = given_capture(log_record, log_denominator.for_rows(stratum), weights)
    return _with_normalized_h(terms, log_caught, log_total, stratum)


def _with_normalized_h(terms: Terms, log_caught: Log, log_total: Log, stratum: Array) -> Terms:
    """Replace h = 1 / denominator, and its derivatives, by h = total / caught.

    The two logs have an entry for each stratum, and the terms one for each of the n animals. With k
    parameters, ``dh`` is of shape (k, n), and ``bend`` is to h what ``curvature`` is to a log.
    """
    # The total depends only on the density's parameters, which come last.
    density_params = slice(len(log_caught.slope) - len(log_total.slope), None)
    h = np.exp(log_total.value - log_caught.value)
    log_h_slope = -log_caught.slope  # (k, n_strata)
    log_h_slope[density_params] += log_total.slope

    def h_curvature(factors: Array) -> Array:
        """Return the (k, k) sum over the animals of (n,) factors times h's second derivatives."""
        # h'' = h ((log h)' (log h)'^T + (log h)''). A stratum's animals share it, so their factors
        # are added first. `squares` is the sum of the outer products, with those multipliers.
        multipliers = np.bincount(stratum, factors, len(h)) * h  # (n_strata,)
        hessian = squares(log_h_slope, multipliers) - log_caught.curvature(multipliers)
        hessian[density_params, density_params] += log_total.curvature(multipliers)
        return hessian

    return replace(
        terms,
        h=np.maximum(h, 1.0)[stratum],  # rounding can leave it just below 1
        dh=(h * log_h_slope)[:, stratum],
        bend=h_curvature,
    )
