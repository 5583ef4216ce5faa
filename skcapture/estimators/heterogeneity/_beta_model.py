"""The beta-binomial's likelihood, and what a fitted one says of any animals.

With the mean capture probability mu, and g = 1 / (a + b), a history of y captures in t occasions
has the probability

    prod_{j < y} (mu + j g) prod_{j < t - y} (1 - mu + j g) / prod_{j < t} (1 + j g).

Theta ends with the spread, which is the square root of g, so that no heterogeneity is an ordinary
point and not a boundary.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from skcapture.checks._requirements import refuse_losses, require_complete
from skcapture.core._conditioning import Log, complement, given_capture, through_predictors
from skcapture.core._counts import draw_category, log_binomial
from skcapture.core._solver import Root
from skcapture.core._system import System, Terms
from skcapture.data._design import Cells, Design
from skcapture.data._study import Study
from skcapture.results._model import CaptureModel
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array

# The factors of the probability are kept above this, so that their logs are finite.
_MIN_FACTOR = 1e-100
# A smaller spread is reported as no heterogeneity.
_MIN_SPREAD = 1e-4


def _log_history(theta: Array, design: Design, y: Array, t: Array) -> Log:
    """The log probability of one history of y captures in t occasions, with its derivatives.

    ``y`` and ``t`` have the shape (n,). The factors of the three products have a row for each j.
    """
    eta = design.predict(theta)[0]
    spread = theta[-1]
    mu = expit(eta)
    one_minus_mu = expit(-eta)
    j = np.arange(t.max())[:, None]
    jg = j * spread**2
    hit_factor = np.maximum(mu + jg, _MIN_FACTOR)
    miss_factor = np.maximum(one_minus_mu + jg, _MIN_FACTOR)
    denominator = 1 + jg

    # The first t - y denominators are paired with the misses, and the other y stand alone.
    is_hit = j < y
    is_miss = j < t - y
    is_unpaired = (j >= t - y) & (j < t)
    # The reciprocal of each factor that is in the product, and 0 for the others.
    hit = is_hit / hit_factor
    miss = is_miss / miss_factor
    unpaired = is_unpaired / denominator

    # A pair is 1 - mu / (1 + j g), and log1p of that keeps a tiny capture probability exact.
    shortfall = np.minimum(mu / denominator, 0.5)
    log_pair = np.where(shortfall < 0.5, np.log1p(-shortfall), np.log(miss_factor / denominator))
    log_factors = is_hit * np.log(hit_factor) + is_miss * log_pair
    log_factors -= unpaired * denominator * np.log(denominator)

    # The derivatives along mu and g. `pair` is miss - 1 / denominator, without the cancellation.
    pair = miss * mu / denominator
    d_mu = (hit - miss).sum(axis=0)
    d_g = (j * (hit + pair - unpaired)).sum(axis=0)
    d_mu_mu = -(hit**2 + miss**2).sum(axis=0)
    d_mu_g = (j * (miss**2 - hit**2)).sum(axis=0)
    d_g_g = (j**2 * (unpaired**2 - hit**2 - pair * (miss + 1 / denominator))).sum(axis=0)

    # The chain rule, with mu = expit(eta) and g = spread^2.
    mu_slope = mu * one_minus_mu
    d_eta = mu_slope * d_mu
    d_spread = 2 * spread * d_g
    d_eta_eta = mu_slope**2 * d_mu_mu + mu_slope * (one_minus_mu - mu) * d_mu
    d_eta_spread = 2 * spread * mu_slope * d_mu_g
    d_spread_spread = 4 * spread**2 * d_g_g + 2 * d_g
    return through_predictors(
        log_factors.sum(axis=0),
        [d_eta, d_spread],
        [[d_eta_eta, d_eta_spread], [d_eta_spread, d_spread_spread]],
        [design.animal, np.ones((1, len(eta)))],
    )


def _beta_likelihood(theta: Array, cells: Cells, weights: Array | None) -> Terms:
    """The likelihood of each animal's history, given that it was caught at all."""
    counts = cells.caught.sum(axis=0)
    # An animal that was lost on capture had fewer trials than the study had occasions.
    n_trials = cells.trials.sum(axis=0)
    n_occasions = cells.exposure.sum(axis=0)
    never_caught = _log_history(theta, cells.design, np.zeros_like(counts), n_occasions)
    history = _log_history(theta, cells.design, counts, n_trials)
    return given_capture(history, complement(never_caught), weights)


def beta_system(cells: Cells, weights: Array) -> System:
    """The beta-binomial's equations for these animals."""
    max_occasions = int(cells.exposure.sum(axis=0).max())
    return System(_beta_likelihood, cells, weights, max_occasions, cells.keys())


@dataclass(frozen=True, kw_only=True)
class BetaModel(CaptureModel):
    """Capture probabilities that follow a beta distribution, whose mean has a logistic model."""

    @property
    def spread(self) -> float:
        return self.theta[-1]

    def equations(self, study: Study) -> System:
        require_complete(study)
        return beta_system(Cells.of(study, self.coding.design(study)), study.weights)

    def tidied(self, root: Root) -> Root:
        """The root with a spread that is not negative. Only its square enters the model."""
        signs = np.ones(len(root.theta))
        if root.theta[-1] < 0:
            signs[-1] = -1.0
        return Root(signs * root.theta, signs[:, None] * root.free, signs[:, None] * root.flat)

    def why_unbounded(self, direction: Array) -> str | None:
        if len(direction) != len(self.theta):
            # It was the homogeneous model, which gives the start, that ran off.
            return None
        return Message(
            f"There is no finite estimate: the data fit best if many {self.study.members} have a "
            "capture probability near zero, and there could be any number of those. Use ",
            EstimatorName("Penalized"),
            ", or compare with ",
            EstimatorName("FiniteMixture"),
            " and ",
            EstimatorName("Huggins"),
            " with ",
            Argument("random_effect", True),
            ".",
        )

    def remarks(self) -> tuple[str, ...]:
        note = (
            "The data show no heterogeneity of the beta form. The profile interval still allows "
            "for some."
        )
        return (note,) if abs(self.spread) < _MIN_SPREAD else ()

    def published_attributes(self) -> dict[str, Any]:
        # 1 / (a + b + 1) = 1 - 1 / (1 + g)
        return {"correlation_": float(1 - 1 / (1 + self.spread**2))}

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        n_occasions = study.n_occasions
        if kind != "ever" or n_occasions is None:
            return super().chances(design, study, theta, kind)
        never_caught = _log_history(theta, design, np.zeros_like(n_occasions), n_occasions)
        return -np.expm1(never_caught.value)[None]

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        refuse_losses(self.study, "Simulating or checking the fit")
        design = self.coding.design(self.study)
        n_occasions = self.study.n_occasions
        assert n_occasions is not None
        # P(y) = choose(t, y) P(one history of y captures), with a row for each y from 1.
        log_pmf = log_binomial(n_occasions, int(n_occasions.max()))[1:]
        for count, row in enumerate(log_pmf, 1):
            counts = np.minimum(count, n_occasions)
            row += _log_history(self.theta, design, counts, n_occasions).value
        pmf = np.exp(log_pmf)
        return pmf / pmf.sum(axis=0)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        counts = 1 + draw_category(self.count_probabilities()[:, rows], rng)
        return self.study.take(rows).with_counts(counts)
