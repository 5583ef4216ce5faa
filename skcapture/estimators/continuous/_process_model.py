"""The likelihood of a Poisson process whose rate changes at the first capture, given a capture.

Theta has the coefficients, and then each period's log rate less their mean, but for the last's.
"""

from dataclasses import dataclass, replace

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

_MARKED = np.ones((1, 1), dtype=int)


@dataclass(frozen=True)
class Timed:
    design: Design  # with the periods as its occasions
    exposure: Exposure
    # Each parameter's column of the design.
    columns: Array

    @classmethod
    def of(cls, design: Design, exposure: Exposure) -> "Timed":
        p, k, further = len(design.animal), design.n_terms, len(exposure.caught) - 1
        if further:
            design = replace(
                design, occasion=np.eye(further, further + 1) - np.eye(further + 1)[-1]
            )
        return cls(design, exposure, np.r_[:p, p + further : k + further, p : p + further])

    def take(self, rows: Rows) -> "Timed":
        return Timed(self.design.take(rows), self.exposure.take(rows), self.columns)

    def logs(self, theta: Array) -> tuple[Log, Log]:
        """Of the captures' density, and of the chance of none."""
        design, cells, columns = self.design, self.exposure, self.columns
        own = np.empty_like(theta)
        own[columns] = theta
        eta, response = design.predict(own), design.response(own)
        rate, again = safe_exp(eta), cells.caught.sum(axis=0, keepdims=True) - 1
        before, after, never = (
            rate * cells.unmarked,
            rate * safe_exp(np.asarray(response)) * cells.marked,
            rate * cells.whole,
        )
        value = (cells.caught * eta - before - after).sum(axis=0) + (again * response)[0]
        slope = design.scores(cells.caught - before - after)
        if design.marked is not None:
            slope[-design.marked.n_terms :] = design.marked.scores(again - after.sum(axis=0))
        square = np.ix_(columns, columns)
        return (
            Log(
                value,
                slope[columns],
                lambda v: -(design.gram(before * v) + design.gram(after * v, _MARKED))[square],
            ),
            Log(
                -never.sum(axis=0),
                -design.scores(never)[columns],
                lambda v: -design.gram(never * v)[square],
            ),
        )


def process_likelihood(theta: Array, data: Timed, weights: Array | None) -> Terms:
    record, none = data.logs(theta)
    return given_capture(record, complement(none), weights)


@dataclass(frozen=True, kw_only=True)
class ProcessModel(CaptureModel):
    clock: Clock

    def data(self, study: Study) -> Timed:
        return Timed.of(self.coding.design(study), self.clock.exposure(study))

    def equations(self, study: Study) -> System:
        require_complete(study)
        return System(process_likelihood, self.data(study), study.weights, len(self.clock.edges))

    def metric(self) -> Metric:
        design, weights = self.coding.design(self.study), self.study.weights[None]
        gram = design.gram(weights) + design.gram(weights, _MARKED)
        metric = Metric.of(gram / 2)
        return replace(metric, basis=block_diag(metric.basis, np.eye(len(self.theta) - len(gram))))

    def fingerprint(self) -> bytes:
        times = () if self.study.capture_times is None else self.study.capture_times
        return self.clock.edges.tobytes() + np.asarray(times).tobytes()

    def score_variance(self, theta: Array, terms: Terms, weights: Array) -> Array:
        """The expected information, as Liu and others (2018) have it."""
        data = self.data(self.study)
        if len(data.exposure.whole) > 1 or self.study.has_losses:
            return np.asarray(terms.information)
        length, mean = data.exposure.whole, -data.logs(theta)[1].value
        first = length * (1 / mean - at_least_once(mean)[1])
        typical = replace(
            data, exposure=replace(data.exposure, unmarked=first, marked=length - first)
        )
        return np.asarray(process_likelihood(theta, typical, weights).information)

    def _mean(self, eta: Array) -> Array:
        """The number of captures that so high a rate gives over the whole study."""
        steps = self.theta[self.coding.n_terms :]
        return safe_exp(eta) * (np.exp(np.append(steps, -steps.sum())) @ np.diff(self.clock.edges))

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """Over the whole study."""
        response = design.response(theta) if kind in ("recapture", "previous") else 0.0
        return -np.expm1(-self._mean(design.predict(theta) + response))

    @property
    def predicts_counts(self) -> bool:
        return not self.coding.behavior

    def count_probabilities(self) -> Array:
        """With behaviour, given the time of the first capture."""
        data, theta = self.data(self.study), np.empty_like(self.theta)
        theta[data.columns] = self.theta
        rate, k = (
            safe_exp(data.design.predict(theta)),
            np.arange(int(self.study.counts.max()) * 2 + 20)[:, None],
        )
        if self.coding.behavior or self.study.has_losses:
            pmf = poisson.pmf(
                k, (rate * np.exp(data.design.response(theta)) * data.exposure.marked).sum(axis=0)
            )
        else:
            pmf = poisson.pmf(k + 1, (rate * data.exposure.whole).sum(axis=0))
        return pmf / pmf.sum(axis=0)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        if self.coding.behavior or self.clock.ranks is not None or self.study.has_losses:
            raise ValueError(
                "A Poisson process is simulated only with a constant rate and no losses."
            )
        study, (start, end) = self.study.take(rows), self.clock.edges
        counts = 1 + draw_category(self.count_probabilities()[:, rows], rng)
        if not study.has_every_time:
            return replace(study.with_counts(counts), n_occasions=None)
        times = rng.uniform(start, end, (counts.max(), len(rows)))
        times[np.arange(len(times))[:, None] >= counts] = np.nan
        return replace(study.with_counts(counts), capture_times=times, n_occasions=None)
