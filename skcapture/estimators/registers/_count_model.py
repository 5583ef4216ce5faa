"""What a fitted model of a register's counts says of any individuals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.checks._requirements import require_complete
from skcapture.core._counts import draw_category
from skcapture.core._linearization import Linearization
from skcapture.core._solver import Metric, Root
from skcapture.core._system import System, Terms
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._formula import Formula
from skcapture.data._study import Study
from skcapture.data._variables import Variable
from skcapture.estimators.registers._count_laws import Counted, CountLaw, count_likelihood
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array

# The table of probabilities ends where all but this much is in it, or so far past the most seen.
_TAIL, _FURTHEST = 1e-6, 200


@dataclass(frozen=True, kw_only=True)
class CountModel(CaptureModel):
    law: CountLaw
    inflation: Coding | None
    offset: Variable | None
    # Of all the predictors together.
    everything: Formula

    def select(self, study: Study) -> Study:
        return self.everything.select(study)

    def data(self, study: Study, design: Design | None = None) -> Counted:
        terms = [(design or self.coding.design(study)).animal]
        terms += [] if self.inflation is None else [self.inflation.design(study).animal]
        terms += [np.ones((1, study.n_rows))] * (self.law.family == "negative_binomial")
        offset = (
            np.zeros(study.n_rows) if self.offset is None else self.offset.columns(study, False)[0]
        )
        if study.n_occasions is not None and self.study.n_occasions is not None:
            offset = offset + np.log(study.n_occasions / self.study.n_occasions.max())
        return Counted(study.counts, offset, tuple(terms))

    def equations(self, study: Study) -> System:
        require_complete(study)
        data = self.data(study)
        return System(partial(count_likelihood, law=self.law), data, study.weights, 4, data.keys())

    def metric(self) -> Metric:
        design = self.coding.design(self.study)
        gram = design.gram(self.study.weights[None])
        return Metric.of(gram, len(self.theta) - len(gram))

    def loglik(self, study: Study) -> Array:
        is_left_out = (study.counts == 1) & (self.law.inflation == "truncate")
        return np.where(is_left_out, np.nan, super().loglik(study))

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """Under "truncate", the published variance leaves out that more ones mean fewer others."""
        linear = super().linearized(root, terms, system)
        if self.law.inflation != "truncate":
            return linear
        data, weights, h = self.data(self.study), system.weights, linear.h
        once = np.exp(self.law.base(data.predictors(root.theta), 0 * data.counts + 1).value)
        slope, sampling = linear.dh @ weights, weights @ (h * (h - 1))
        exact = sampling + slope @ linear.inverse @ slope
        return replace(
            linear,
            inflation=1 + weights @ (h * once * (data.counts > 1)) / exact if exact > 0 else 1.0,
        )

    def why_unbounded(self, direction: Array) -> str | None:
        if (
            self.law.family == "negative_binomial"
            and direction[-1] > 0.05 * np.abs(direction).max()
        ):
            return (
                "There is no finite estimate: the dispersion runs off, and the size with it. The "
                "counts are more uneven than any negative binomial's. Add covariates, or use "
                'family="geometric", one_inflation, or Chao\'s lower bound.'
            )
        if self.law.inflation == "truncate":
            return (
                "There is no finite estimate: with the ones left out the size rests on those seen "
                "three times or more, and some group or range of a covariate has none. Fit a "
                "simpler model."
            )
        return None

    def remarks(self) -> tuple[str, ...]:
        if not self.law.has_weight:
            return ()
        return (
            'The data cannot choose between one_inflation="observed" and "population": they fit '
            "alike, and the second gives a smaller size. Choose by how the extra ones arose.",
        )

    def published_attributes(self) -> dict[str, Any]:
        attributes = {}
        if self.law.family == "negative_binomial":
            attributes["dispersion_"] = float(np.exp(self.theta[-1]))
        if self.law.has_weight:
            logits = self.data(self.study).predictors(self.theta)[1].value
            attributes["inflation_"] = float(
                np.average(self.probability(logits), weights=self.study.weights)
            )
        return attributes

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """Of being in the register at all."""
        data = self.data(study, design)
        law = self.law if self.law.has_weight else replace(self.law, inflation=None)
        return np.exp(law.logs(data.predictors(theta), 0 * data.offset + 2)[1].value)[None]

    @property
    def predicts_counts(self) -> bool:
        return self.law.inflation != "truncate"

    def count_probabilities(self) -> Array:
        """Under "truncate", an individual seen once is taken to be so for certain."""
        data, rows, total = self.data(self.study), [], np.zeros(self.study.n_rows)
        predictors = [
            replace(p, slope=p.slope[:0], bend=p.bend[:0, :0]) for p in data.predictors(self.theta)
        ]
        is_fixed = (data.counts == 1) & (self.law.inflation == "truncate")
        for y in range(1, int(data.counts.max()) + _FURTHEST):
            record, caught = self.law.logs(predictors, 0 * data.counts + y)
            is_aside = y == 1 and self.law.inflation == "truncate"
            rows.append(
                np.where(is_fixed, y == 1, np.exp(record.value - caught.value) * (not is_aside))
            )
            total = total + rows[-1]
            if y >= data.counts.max() and np.min(total) > 1 - _TAIL:
                break
        rows[-1] = rows[-1] + np.maximum(1 - total, 0.0)
        return np.array(rows)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        counts = 1 + draw_category(self.count_probabilities()[:, rows], rng)
        return self.study.take(rows).with_counts(counts)
