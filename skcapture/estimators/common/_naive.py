"""Huggins's fit, which takes the covariates as exact. The corrected methods start from it too."""

from functools import partial
from typing import Any

import numpy as np

from skcapture.checks._requirements import require_recaptures
from skcapture.core._linearization import linearize
from skcapture.core._quadrature import normal_nodes
from skcapture.core._solver import Metric, Root, climb, maximize
from skcapture.core._system import System, keys_if_many_rows
from skcapture.data._coding import Coding
from skcapture.data._design import Cells
from skcapture.data._formula import TIME
from skcapture.data._study import Study
from skcapture.estimators.common._histories import conditional_likelihood
from skcapture.estimators.common._latent import Hidden, ShiftableCells, random_effect_likelihood
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.results._start import starting_point
from skcapture.utils._typing import Array

# A large study is first fitted roughly, on a sample of its rows, to this tolerance.
_ROUGH_TOLERANCE = 1e-2
# That rough fit is given up after this many steps.
_MAX_ROUGH_ITERATIONS = 8
# The starting capture probability is kept below 1, where its logit would be infinite.
_MAX_INITIAL_PROBABILITY = 0.99
# The number of fixed-point steps towards that starting value.
_N_INITIAL_STEPS = 12
# A random effect with a smaller SD is at its boundary, where a standard error has no meaning.
_MIN_SD = 1e-4


def naive_start(study: Study, coding: Coding, start: Estimate | None = None) -> Array:
    """Return starting coefficients: those of ``start`` if they suit, or else an intercept alone."""
    return starting_point(coding, start, _homogeneous_logit(study))


def naive_root(
    study: Study, coding: Coding, cells: Cells, theta: Array, system: System | None = None
) -> Root:
    """Maximise the likelihood without a random effect, starting from ``theta``."""
    # With behaviour, depletion alone can give a size, as in a removal study, unless free time
    # terms can mimic it.
    has_depletion = coding.behavior or study.is_removal
    if not has_depletion or TIME in coding.formula.built_ins:
        require_recaptures(study)
    if system is None:
        system = huggins_system(cells, study.weights, None)
    metric = Metric.of(cells.gram(study.weights))

    sample = system.thinned()
    if sample is not None:
        rough = climb(sample.totals, theta, metric, _ROUGH_TOLERANCE, _MAX_ROUGH_ITERATIONS)
        if rough.unsettled is None and rough.root.flat.size == 0:
            theta = rough.root.theta
    return maximize(system.totals, theta, metric)


def bounded_naive_root(study: Study, coding: Coding, cells: Cells) -> Root:
    """Return that maximum as a start for another model, and raise if its size is not finite."""
    root = naive_root(study, coding, cells, naive_start(study, coding))
    if root.flat.size > 0:
        terms = huggins_system(cells, study.weights, None).terms(root.theta)
        # This raises if the size grows along a flat direction.
        linearize(root, terms, study.weights, "model")
    return root


def huggins_system(cells: Cells, weights: Array, order: int | None) -> System:
    """Bind Huggins's likelihood to the data.

    ``order`` is that of the quadrature over a normal random effect, or None for no such effect.
    """
    n_cells = len(cells.caught)
    if order is None:
        keys = keys_if_many_rows(cells.keys(), len(weights))
        return System(conditional_likelihood, cells, weights, 4 * n_cells, keys, by_row=True)
    nodes, _ = normal_nodes(order)
    likelihood = partial(random_effect_likelihood, random_effect=Hidden(order))
    return System(likelihood, ShiftableCells(cells), weights, n_cells * len(nodes), cells.keys())


def _homogeneous_logit(study: Study) -> float:
    """Return, roughly, the logit of a capture probability p that all animals share.

    In t occasions, the mean count of those caught is t p / (1 - (1 - p)^t). That is solved for p
    by fixed-point iteration.
    """
    assert study.n_occasions is not None
    n_observed = study.n_observed
    mean_count = study.weights @ study.counts / n_observed
    t = study.weights @ study.n_occasions / n_observed
    p = min(float(mean_count / t), _MAX_INITIAL_PROBABILITY)
    for _ in range(_N_INITIAL_STEPS):
        p = min(float(mean_count * (1 - (1 - p) ** t) / t), _MAX_INITIAL_PROBABILITY)
    return float(np.log(p / (1 - p)))


def random_effect_attributes(model: CaptureModel, covariance: Array) -> dict[str, Any]:
    """Return the random effect's SD, which follows the coefficients in theta, and its error."""
    k = model.coding.n_terms
    sd = abs(float(model.theta[k]))
    if sd < _MIN_SD:
        return {"random_effect_sd_": 0.0, "random_effect_sd_se_": np.nan}
    return {"random_effect_sd_": sd, "random_effect_sd_se_": float(np.sqrt(covariance[k, k]))}
