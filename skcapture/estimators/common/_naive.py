"""Huggins's fit, which takes the covariates as exact. The corrected methods start from it too."""

from functools import partial
from typing import Any

import numpy as np

from skcapture.checks._requirements import require_recaptures
from skcapture.core._linearization import linearize
from skcapture.core._quadrature import normal_nodes
from skcapture.core._solver import Metric, Root, climb, maximize
from skcapture.core._system import System, if_many
from skcapture.data._coding import Coding
from skcapture.data._design import Cells
from skcapture.data._formula import TIME
from skcapture.data._study import Study
from skcapture.estimators.common._histories import conditional_likelihood
from skcapture.estimators.common._latent import Hidden, Shiftable, hidden_likelihood
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import starting_point
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array


def naive_start(study: Study, coding: Coding, start: Estimate | None = None) -> Array:
    return starting_point(coding, start, _homogeneous_logit(study))


def naive_root(
    study: Study, coding: Coding, cells: Cells, theta: Array, system: System | None = None
) -> Root:
    """Maximise the likelihood without a random effect."""
    # With behaviour, depletion alone can give a size, as in a removal study, unless free time
    # terms can mimic it.
    if not (coding.behavior or study.is_removal) or TIME in coding.formula.built_ins:
        require_recaptures(study)
    system = system or huggins_system(cells, study.weights, None)
    metric = Metric.of(cells.gram(study.weights))
    if (sample := system.thinned()) is not None:
        rough = climb(sample.totals, theta, metric, 1e-2, 8)
        theta = theta if rough.unsettled is not None or rough.root.flat.size else rough.root.theta
    return maximize(system.totals, theta, metric)


def bounded_naive_root(study: Study, coding: Coding, cells: Cells) -> Root:
    """The same as a start for another model, which it can be only if its own size is finite."""
    root = naive_root(study, coding, cells, naive_start(study, coding))
    if root.flat.size:
        terms = huggins_system(cells, study.weights, None).terms(root.theta)
        linearize(root, terms, study.weights, "model")
    return root


def huggins_system(cells: Cells, weights: Array, order: int | None) -> System:
    if order is None:
        keys = if_many(cells.keys(), len(weights))
        return System(
            conditional_likelihood, cells, weights, 4 * len(cells.caught), keys, by_row=True
        )
    width = len(cells.caught) * len(normal_nodes(order)[0])
    return System(
        partial(hidden_likelihood, hidden=Hidden(order)),
        Shiftable(cells),
        weights,
        width,
        cells.keys(),
    )


def _homogeneous_logit(study: Study) -> float:
    """Roughly the logit of a capture probability that all animals share."""
    assert study.n_occasions is not None
    total = study.n_observed
    count, t = study.weights @ study.counts / total, study.weights @ study.n_occasions / total
    p = min(float(count / t), 0.99)
    for _ in range(12):
        p = min(float(count * (1 - (1 - p) ** t) / t), 0.99)
    return float(np.log(p / (1 - p)))


def random_effect_attributes(model: CaptureModel, covariance: Array) -> dict[str, Any]:
    """The random effect's standard deviation, which follows the coefficients in theta."""
    k = model.coding.n_terms
    sd = abs(float(model.theta[k]))
    if sd < 1e-4:  # at the boundary, where a standard error has no meaning
        return {"random_effect_sd_": 0.0, "random_effect_sd_se_": np.nan}
    return {"random_effect_sd_": sd, "random_effect_sd_se_": float(np.sqrt(covariance[k, k]))}
