"""The likelihood of a Poisson process whose rate changes at the first capture, given a capture.

With the rate r before the first capture and r' after it, an animal's captures have the log density

    (the sum of the log rates at its captures) - r (time unmarked) - r' (time marked),

and it is never caught with the probability exp(-r (the whole time)). With a free baseline each
product is a sum over the periods. Theta has the coefficients, and then the periods' effects on the
log rate. Those sum to zero, so the last is left out.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import poisson

from skcapture.checks._requirements import require_complete
from skcapture.core._conditioning import Log, complement, given_capture
from skcapture.core._counts import draw_category
from skcapture.core._solver import Metric
from skcapture.core._special import at_least_once, safe_exp
from skcapture.core._system import System, Terms
from skcapture.data._design import Design
from skcapture.data._study import Study
from skcapture.estimators.continuous._exposure import Clock, Exposure
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array, Rows

# The state of every cell, for the parts of the likelihood in which the animal is marked.
_MARKED = np.ones((1, 1), dtype=int)


@dataclass(frozen=True)
class ProcessData:
    """The data of the likelihood: a design whose occasions are the periods, and the exposure."""

    design: Design
    exposure: Exposure
    # Each parameter's column of the design. The periods come last in theta, but in the design they
    # come between the animals' terms and the behavioural ones.
    columns: Array

    @classmethod
    def of(cls, design: Design, exposure: Exposure) -> Self:
        """Add the periods' effects to a design that has none."""
        n_periods = len(exposure.n_captures)
        n_effects = n_periods - 1
        period_columns = len(design.animal) + np.arange(n_effects)
        other_columns = np.delete(np.arange(design.n_terms + n_effects), period_columns)
        if n_effects:
            sum_to_zero = np.eye(n_effects, n_periods) - np.eye(n_periods)[-1]
            design = replace(design, occasion=sum_to_zero)
        return cls(design, exposure, np.concatenate([other_columns, period_columns]))

    def take(self, rows: Rows) -> Self:
        return replace(self, design=self.design.take(rows), exposure=self.exposure.take(rows))

    def predictors(self, theta: Array) -> tuple[Array, Array | float]:
        """The (periods, n) log rates of first capture, and what being marked adds to them."""
        coefficients = np.empty_like(theta)
        coefficients[self.columns] = theta
        return self.design.predict(coefficients), self.design.response(coefficients)

    def log_densities(self, theta: Array) -> tuple[Log, Log]:
        """The log density of each animal's captures, and its log probability of none."""
        design = self.design
        exposure = self.exposure
        eta, response = self.predictors(theta)
        rate = safe_exp(eta)
        n_recaptures = exposure.n_captures.sum(axis=0, keepdims=True) - 1

        # The cumulative hazards, each of shape (periods, n).
        unmarked = rate * exposure.time_unmarked
        marked = rate * safe_exp(np.asarray(response)) * exposure.time_marked
        never_caught = rate * exposure.time_if_never_caught

        log_density = (exposure.n_captures * eta - unmarked - marked).sum(axis=0)
        log_density = log_density + (n_recaptures * response)[0]
        score = design.scores(exposure.n_captures - unmarked - marked)
        if design.marked is not None:
            response_score = design.marked.scores(n_recaptures - marked.sum(axis=0))
            score[-design.marked.n_terms :] = response_score

        in_theta_order = np.ix_(self.columns, self.columns)

        def density_hessian(weights: Array) -> Array:
            gram = design.gram(unmarked * weights) + design.gram(marked * weights, _MARKED)
            return -gram[in_theta_order]

        def never_caught_hessian(weights: Array) -> Array:
            return -design.gram(never_caught * weights)[in_theta_order]

        never_caught_score = -design.scores(never_caught)[self.columns]
        return (
            Log(log_density, score[self.columns], density_hessian),
            Log(-never_caught.sum(axis=0), never_caught_score, never_caught_hessian),
        )


def process_likelihood(theta: Array, data: ProcessData, weights: Array | None) -> Terms:
    """Each animal's terms, given that it was caught."""
    captures, never_caught = data.log_densities(theta)
    return given_capture(captures, complement(never_caught), weights)


@dataclass(frozen=True, kw_only=True)
class ProcessModel(CaptureModel):
    """A fitted Poisson process."""

    clock: Clock

    def data(self, study: Study) -> ProcessData:
        """The likelihood's data for any study on this clock."""
        return ProcessData.of(self.coding.design(study), self.clock.exposure(study))

    def equations(self, study: Study) -> System:
        require_complete(study)
        return System(process_likelihood, self.data(study), study.weights, len(self.clock.edges))

    def metric(self) -> Metric:
        # Every animal counts as unmarked for half of the time. The periods' effects need no scale.
        design = self.coding.design(self.study)
        weights = self.study.weights[None]
        gram = design.gram(weights) + design.gram(weights, _MARKED)
        metric = Metric.of(gram / 2)
        n_period_effects = len(self.theta) - len(gram)
        return replace(metric, basis=block_diag(metric.basis, np.eye(n_period_effects)))

    def fingerprint(self) -> bytes:
        times = () if self.study.capture_times is None else self.study.capture_times
        return self.clock.edges.tobytes() + np.asarray(times).tobytes()

    def score_variance(self, theta: Array, terms: Terms, weights: Array) -> Array:
        """The expected information, as Liu and others (2018) have it.

        With several periods or with losses, the observed information takes its place.
        """
        if self.clock.n_periods > 1 or self.study.has_losses:
            return np.asarray(terms.information)
        # The information is linear in the time of first capture, so put in that time's mean. Given
        # a capture, it is the duration times 1 / L - 1 / (exp(L) - 1), for the mean count L.
        data = self.data(self.study)
        duration = data.exposure.time_if_never_caught
        _, never_caught = data.log_densities(theta)
        mean_count = -never_caught.value
        _, odds_unseen = at_least_once(mean_count)
        mean_wait = duration * (1 / mean_count - odds_unseen)
        exposure = replace(data.exposure, time_unmarked=mean_wait, time_marked=duration - mean_wait)
        expected_terms = process_likelihood(theta, replace(data, exposure=exposure), weights)
        return np.asarray(expected_terms.information)

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """The (1, n) probabilities of a capture over the whole study."""
        response = design.response(theta) if kind in ("recapture", "previous") else 0.0
        rate = safe_exp(design.predict(theta) + response)
        free_effects = self.theta[self.coding.n_terms :]
        period_effects = np.append(free_effects, -free_effects.sum())
        effective_duration = np.exp(period_effects) @ np.diff(self.clock.edges)
        return -np.expm1(-(rate * effective_duration))

    @property
    def predicts_counts(self) -> bool:
        return not self.coding.behavior

    def count_probabilities(self) -> Array:
        """The probabilities of 1, 2, ... captures; with behaviour or losses, given the first."""
        data = self.data(self.study)
        eta, response = data.predictors(self.theta)
        rate = safe_exp(eta)
        # The table runs so far beyond the largest count that the tail it leaves out is negligible.
        n_recaptures = np.arange(int(self.study.counts.max()) * 2 + 20)[:, None]
        if self.coding.behavior or self.study.has_losses:
            mean_recaptures = (rate * np.exp(response) * data.exposure.time_marked).sum(axis=0)
            probabilities = poisson.pmf(n_recaptures, mean_recaptures)
        else:
            mean_count = (rate * data.exposure.time_if_never_caught).sum(axis=0)
            probabilities = poisson.pmf(n_recaptures + 1, mean_count)
        return probabilities / probabilities.sum(axis=0)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        if self.coding.behavior or self.clock.is_free or self.study.has_losses:
            raise ValueError(
                "A Poisson process can be simulated only with a constant rate and no losses on "
                "capture."
            )
        study = self.study.take(rows)
        counts = 1 + draw_category(self.count_probabilities()[:, rows], rng)
        redrawn = replace(study.with_counts(counts), n_occasions=None)
        if not study.has_every_time:
            return redrawn
        # Given their number, the times are uniform over the study.
        start, end = self.clock.edges
        times = rng.uniform(start, end, (counts.max(), len(rows)))
        times[np.arange(len(times))[:, None] >= counts] = np.nan
        return replace(redrawn, capture_times=times)
