"""Combine an animal's readings in the conditional score by the generalised method of moments.

The differences between the later readings' psi and the first's have mean zero whatever theta is. So
the efficient combination is the residual from regressing the first reading's psi on them.

Coefficients that have seen an animal are correlated with its differences, which biases the
equations. So by default each animal's coefficients come from the regression without it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from skcapture.core._solver import Objective, Root
from skcapture.core._system import Method, Terms
from skcapture.estimators.measurement_error._correction import corrected_root
from skcapture.estimators.measurement_error._score_data import ScoreData
from skcapture.estimators.measurement_error._score_distribution import CountDistribution
from skcapture.estimators.measurement_error._score_equations import moment_blocks
from skcapture.utils._typing import Array

# A later reading is used only where this many animals for each parameter have one.
_MIN_ANIMALS_PER_PARAMETER = 20
# The cap on an animal's leverage. One that alone spans a direction leaves no regression without it.
_MAX_LEVERAGE = 0.9
# Combinations of the differences with less than this share of the largest standard deviation are
# dropped, since they would get large, noisy coefficients.
_MIN_RELATIVE_SD = 0.03


def solve_by_gmm(
    method: partial[Terms], root: Root, data: ScoreData, *, in_sample: bool
) -> tuple[partial[Terms], Root, ScoreData]:
    """Return the two-step GMM's equations, their root, and the data that they are to be used on.

    ``method`` and ``root`` are those of the averaged conditional score, which is the first step.
    With ``in_sample``, all the animals share the coefficients of one regression.
    """
    weights = data.study.weights
    first, differences = _moments_at(root.theta, method, data)

    # Weighted least squares. An animal's leverage is its projection times its own differences.
    gram = (differences * weights) @ differences.T
    projections = np.linalg.pinv(gram, _MIN_RELATIVE_SD**2, hermitian=True) @ differences
    coefficients = (first * weights) @ projections.T
    if not in_sample:
        # Without an animal, the coefficients fall by its deleted residual times its projection.
        leverage = np.minimum((projections * differences).sum(axis=0), _MAX_LEVERAGE)
        deleted_residuals = (first - coefficients @ differences) / (1 - leverage)
        data = replace(data, leave_one_out=np.vstack([deleted_residuals, projections]))

    # Follow the first step's root while its equations turn into the GMM's.
    gmm = partial(method, gmm_coefficients=coefficients)
    system = data.system(method)

    def objective_at(share: float) -> Objective:
        return system.using(partial(_blend, method, gmm, share)).totals

    return gmm, corrected_root(objective_at, root, data.coding, data.errors), data


def _moments_at(theta: Array, method: partial[Terms], data: ScoreData) -> tuple[Array, Array]:
    """Return each animal's psi for its first reading, and its later readings' differences."""
    settings = method.keywords
    n_later = _n_later_readings(data, len(theta))

    def stacked_moments(theta: Array, block: ScoreData, _: Array | None) -> Terms:
        distribution = CountDistribution(theta, block, settings["error"], settings.get("order"))
        moments = moment_blocks(distribution.psi(settings["centered"]), block, n_later)
        return Terms(psi=moments, h=block.study.counts)  # h is not used

    moments = data.system(stacked_moments).terms(theta, derivatives=False).psi
    return moments[: len(theta)], moments[len(theta) :]


def _n_later_readings(data: ScoreData, n_params: int) -> int:
    """Return how many readings after the first were taken of enough animals to be used."""
    n_readings = np.max([readings.number for readings in data.study.readings.values()], axis=0)
    n_with_exactly = np.bincount(n_readings, data.study.weights)
    n_with_at_least = np.cumsum(n_with_exactly[::-1])[::-1]
    return int(np.count_nonzero(n_with_at_least[2:] >= _MIN_ANIMALS_PER_PARAMETER * n_params))


def _blend(
    start: Method, end: Method, share: float, theta: Array, data: ScoreData, weights: Array | None
) -> Terms:
    """Evaluate the equations that lie a share of the way from one method's to another's."""
    at_start = start(theta, data, weights)
    terms = end(theta, data, weights)
    terms.psi = at_start.psi + share * (terms.psi - at_start.psi)
    if terms.information is not None and at_start.information is not None:
        change = terms.information - at_start.information
        terms.information = at_start.information + share * change
    return terms
