"""The beta-binomial, conditional on capture.

With the mean chance mu, and g = 1 / (a + b), a history of y captures in t has the probability

    prod_{j < y} (mu + j g) prod_{j < t - y} (1 - mu + j g) / prod_{j < t} (1 + j g).

Theta ends with the square root of g, so that no heterogeneity is an ordinary point.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import (
    refuse_losses,
    refuse_terms,
    require_complete,
    require_enough_occasions,
)
from skcapture.core._conditioning import Log, complement, given_capture, through_predictors
from skcapture.core._counts import draw_category, log_binomial
from skcapture.core._solver import Metric, Root, maximize
from skcapture.core._system import System, Terms
from skcapture.data._design import Cells, Design
from skcapture.data._study import Study
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.estimators.common._naive import bounded_naive_root, naive_start
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import likelihood_attributes
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array

_FIRST_SPREAD = 0.3


class BetaBinomial(FrequencyInput, RegressionEstimator):
    """Chances of capture that follow a beta distribution (Dorazio and Royle 2003).

    The logit of the mean chance is linear in the covariates, and the likelihood is conditional on
    capture. The beta allows many animals that are almost never caught, so its size is often the
    highest of the models of heterogeneity. The default interval is the profile, which may have no
    upper end. It needs three occasions.

    Parameters
    ----------
    formula : str, optional
        As for :class:`Huggins`, with no terms that differ by occasion.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    correlation_ : float
        Between one animal's captures on two occasions, ``1 / (a + b + 1)``; 0 is no heterogeneity.
    coef_, coef_names_
        The last is ``spread``, the square root of ``1 / (a + b)``. The other attributes are those
        of :class:`Huggins`, whose AIC is comparable.
    """

    _interval_methods = ("profile", "inverted", "lognormal", "wald")
    _refits_together = True

    def __init__(self, *, formula: str | None = None, n_occasions: int | None = None) -> None:
        self.formula = formula
        self.n_occasions = n_occasions

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        t = require_enough_occasions(study, 3, "BetaBinomial", "Use Huggins or Chao.")
        require_complete(study)
        coding, design = self._code(study)
        refuse_terms(
            coding,
            lambda column: column.part != "animal" or column.state is not None,
            "BetaBinomial",
            "an animal has one chance on all occasions. Use FiniteMixture, or Huggins with "
            "random_effect=True.",
        )
        cells = Cells.of(study, design)
        model = _BetaModel(
            study=study,
            coding=coding.with_parameters(["spread"]),
            theta=np.append(naive_start(study, coding), _FIRST_SPREAD),
            likelihood="Huggins",
        )
        with explained(study, coding, model):
            theta = np.append(bounded_naive_root(study, coding, cells).theta, _FIRST_SPREAD)
            system, metric = _system(cells, study.weights), Metric.of(cells.gram(study.weights), 1)
            root = model.tidied(maximize(system.totals, theta, metric))
            linear = model.linearized(root, system.terms(root.theta), system)
        attributes = likelihood_attributes(study, linear.loglik, len(theta), t * study.n_observed)
        model = replace(model, theta=root.theta)
        return Estimate.of(model, linear, attributes).with_profile_interval()


def _log_history(theta: Array, design: Design, y: Array, t: Array) -> Log:
    eta, spread = design.predict(theta)[0], theta[-1]
    mu, nu, j = expit(eta), expit(-eta), np.arange(t.max())[:, None]
    steps, rest = j * spread**2, 1 + j * spread**2
    hit, miss = (
        (j < y) / np.maximum(mu + steps, 1e-100),
        (j < t - y) / np.maximum(nu + steps, 1e-100),
    )
    # A miss and its denominator are taken together, which keeps a tiny chance of capture exact.
    small = np.minimum(mu / rest, 0.5)
    missed = np.where(small < 0.5, np.log1p(-small), np.log(np.maximum(nu + steps, 1e-100) / rest))
    later = ((j >= t - y) & (j < t)) / rest
    value = (j < y) * np.log(np.maximum(mu + steps, 1e-100)) + (j < t - y) * missed
    value -= later * rest * np.log(rest)
    extra = miss * mu / rest  # miss - 1 / rest
    by_mu, by_g = (hit - miss).sum(axis=0), (j * (hit + extra - later)).sum(axis=0)
    mu_mu, mu_g = -(hit**2 + miss**2).sum(axis=0), (j * (miss**2 - hit**2)).sum(axis=0)
    g_g = (j**2 * (later**2 - hit**2 - extra * (miss + 1 / rest))).sum(axis=0)
    v = mu * nu
    cross = 2 * spread * v * mu_g
    return through_predictors(
        value.sum(axis=0),
        [v * by_mu, 2 * spread * by_g],
        [[v**2 * mu_mu + v * (nu - mu) * by_mu, cross], [cross, 4 * spread**2 * g_g + 2 * by_g]],
        [design.animal, np.ones((1, len(eta)))],
    )


def _beta_likelihood(theta: Array, cells: Cells, weights: Array | None) -> Terms:
    y, trials, t = (part.sum(axis=0) for part in (cells.caught, cells.trials, cells.exposure))
    caught = complement(_log_history(theta, cells.design, 0 * y, t))
    return given_capture(_log_history(theta, cells.design, y, trials), caught, weights)


def _system(cells: Cells, weights: Array) -> System:
    width = int(cells.exposure.sum(axis=0).max())
    return System(_beta_likelihood, cells, weights, width, cells.keys())


@dataclass(frozen=True, kw_only=True)
class _BetaModel(CaptureModel):
    def equations(self, study: Study) -> System:
        require_complete(study)
        return _system(Cells.of(study, self.coding.design(study)), study.weights)

    def tidied(self, root: Root) -> Root:
        signs = np.append(np.ones(len(root.theta) - 1), np.sign(root.theta[-1]) or 1.0)
        return Root(signs * root.theta, signs[:, None] * root.free, signs[:, None] * root.flat)

    def why_unbounded(self, direction: Array) -> str | None:
        if len(direction) != len(self.theta):
            return None
        return (
            "There is no finite estimate: the data fit best with a beta distribution that is piled "
            "up at zero, and there can be any number of such animals. Wrap the estimator in "
            "Penalized, or compare with FiniteMixture and Huggins(random_effect=True)."
        )

    def remarks(self) -> tuple[str, ...]:
        note = "The data show no heterogeneity of this shape; the profile still allows for some."
        return (note,) if abs(self.theta[-1]) < 1e-4 else ()

    def published_attributes(self) -> dict[str, Any]:
        return {"correlation_": float(1 - 1 / (1 + self.theta[-1] ** 2))}

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        if kind != "ever" or (t := study.n_occasions) is None:
            return super().chances(design, study, theta, kind)
        return -np.expm1(_log_history(theta, design, 0 * t, t).value)[None]

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        refuse_losses(self.study, "Simulating or checking the fit")
        t, design = self.study.n_occasions, self.coding.design(self.study)
        assert t is not None
        logs = log_binomial(t, int(t.max()))[1:]
        for k, row in enumerate(logs, 1):
            row += _log_history(self.theta, design, np.minimum(k, t), t).value
        pmf = np.exp(logs)
        return pmf / pmf.sum(axis=0)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        counts = 1 + draw_category(self.count_probabilities()[:, rows], rng)
        return self.study.take(rows).with_counts(counts)
