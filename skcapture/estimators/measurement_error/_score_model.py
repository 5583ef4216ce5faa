"""What a fitted conditional score predicts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.core._counts import draw_category
from skcapture.core._linearization import Linearization, stack
from skcapture.core._normal import shares_of_means
from skcapture.core._solver import Root
from skcapture.core._special import safe_exp
from skcapture.core._system import Method, System, Terms
from skcapture.data import _names as names
from skcapture.data._pairs import in_whole_sets, numbers_together
from skcapture.data._study import Readings, Study
from skcapture.estimators.common._naive import random_effect_attributes
from skcapture.estimators.measurement_error._correction import (
    check_correctable,
)
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.estimators.measurement_error._score_equations import (
    CountLaw,
    Counts,
    ScoreData,
)
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array


def readings_used(study: Study, rule: str, errors: ErrorModel) -> Study:
    """Reduce the readings to the first where the rule says so, or to the mean if they are exact.

    Covariates whose errors covary keep the readings in which they were all taken together.
    """
    error = errors.average_covariance(study)
    if not errors.is_even and rule != "all":
        raise ValueError(
            'Where the error differs by instrument, group or animal, only replicates="all" is '
            "possible, and the fit cannot be simulated."
        )
    used = {}
    for (name, readings), variance in zip(study.readings.items(), error.diagonal(), strict=True):
        if rule == "first":
            readings = Readings(readings.first[None], (names.FIRST,))
        elif variance == 0 and errors.is_even:
            readings = Readings(readings.mean[None], ("1",))
        used[name] = readings
    linked = [name for name, row in zip(used, error, strict=True) if np.count_nonzero(row) > 1]
    if linked and rule != "mean":
        sets = in_whole_sets([study.readings[name] for name in linked], first_only=rule == "first")
        used |= zip(linked, sets, strict=True)
    return replace(study, readings=used)


@dataclass(frozen=True, kw_only=True)
class ScoreModel(CaptureModel):
    method: partial[Terms]  # `conditional_score`, with its settings
    errors: ErrorModel
    rule: str
    counts: Counts
    left_out: Array | None = None  # as in `ScoreData`, for the fitted study

    @property
    def order(self) -> int | None:
        """Of the random effect's quadrature."""
        return self.method.keywords.get("order")

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        effect = {} if self.order is None else random_effect_attributes(self, covariance)
        return self.errors.attributes() | effect

    def partly_corrected(self, share: float) -> Method | None:
        if self.order is not None or "controls" in self.method.keywords:
            return None
        return partial(self.method, error=share * self.errors.covariance)

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        nuisance, errors_at = self.errors.as_nuisance()

        def evaluate(value: Array) -> Array:
            moved = system.using(partial(self.method, error=errors_at(value).covariance))
            return moved.score_and_contributions(root.theta)

        return stack(super().linearized(root, terms, system), nuisance, evaluate)

    def probability(self, eta: Array) -> Array:
        """For Poisson counts, on one of the occasions; in a register, over the whole study."""
        if not self.counts.is_poisson:
            return super().probability(eta)
        t = self.study.n_occasions
        return -np.expm1(-safe_exp(eta) / (1 if t is None else t.max()))

    def _data(self, study: Study) -> ScoreData:
        self.coding.design(study)  # names any covariate that is absent altogether
        if absent := [name for name in self.coding.readings if name not in study.readings]:
            raise ValueError(f"{absent[0]!r} was fitted as readings with error. Pass it as W.")
        study = replace(
            study, readings={name: study.readings[name] for name in self.coding.readings}
        )
        study = readings_used(study, self.rule, self.errors)
        counts, design = self.counts, self.coding.design(study)
        if not counts.is_truncated:
            counts = replace(counts, largest=max(counts.largest, Counts.of(study).largest))
        return ScoreData(study, design, self.coding, self.rule == "mean", self.errors, counts)

    def _law(self, study: Study) -> CountLaw:
        return CountLaw(self.theta, self._data(study), self.errors.covariance, self.order)

    def equations(self, study: Study) -> System:
        check_correctable(study, "ConditionalScore")
        data = replace(self._data(study), left_out=self.left_out if study is self.study else None)
        return data.system(self.method)

    @property
    def predicts_counts(self) -> bool:
        return not self.counts.is_truncated and self.left_out is None

    def count_probabilities(self) -> Array:
        """Given the first reading's D. A mean over the readings is no count's distribution."""
        law = self._law(self.study)
        return law.pmf[:, law.data.rows.starts] * (self.study.counts <= self.counts.largest)

    def pearson(self) -> float:
        law = self._law(self.study)
        variance = ((law.k[:, None] - law.mean) ** 2 * law.pmf).sum(axis=0)
        squares = (self.study.counts - law.mean) ** 2 / np.maximum(variance, 1e-300)
        return float(self.study.weights @ squares)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        is_replicated = any(r.number.max() > 1 for r in self.study.readings.values())
        if is_replicated or not self.errors.is_even:
            raise ValueError(
                "The conditional score does not model how many readings an animal gets, so it "
                "can be simulated only with one reading an animal, and one error variance."
            )
        study = self.study.take(rows)
        law, is_drawn = self._law(study), study.counts <= self.counts.largest
        counts = np.where(is_drawn, 1 + draw_category(law.pmf, rng), study.counts).astype(int)
        # D stays as it is, so the readings move against the counts.
        design = law.data.design
        loads = np.ones((len(law.shift), 1)) if design.modifiers is None else design.modifiers
        which = np.array(
            [[own == name for own in self.coding.noisy] for name in self.coding.readings]
        )
        slopes = which @ (loads * (self.coefficients / self.coding.scale)[law.noisy, None])
        shares = shares_of_means(numbers_together(list(study.readings.values())))
        moves = np.einsum(
            "abn,bn->an", self.errors.covariance[..., None] * shares, slopes * np.ones(len(rows))
        )
        moves *= study.counts - counts
        readings = {
            name: replace(old, values=old.values + move)
            for (name, old), move in zip(study.readings.items(), moves, strict=True)
        }
        study = replace(study, readings=readings)
        if law.symmetric is not None:
            drawn = law.symmetric.draw(counts * is_drawn, law.data.occasions.column, rng)
            return study.with_histories(np.where(is_drawn, drawn, np.asarray(study.histories)))
        return study.with_counts(counts)
