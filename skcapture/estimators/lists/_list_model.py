"""The log-linear model as a likelihood for each individual, given that it is on some list.

Against being on no list, a pattern y has the log odds sum_j y_j eta_j + lambda's(y), with eta_j the
predictor of list j and s the interactions. An individual stands for 1 + 1 / (the sum of the odds).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skcapture.checks._requirements import require_complete
from skcapture.core._conditioning import squares
from skcapture.core._counts import draw_category
from skcapture.core._distinct import distinct, sums_by
from skcapture.core._solver import Metric
from skcapture.core._special import safe_exp, softmax
from skcapture.core._system import System, Terms
from skcapture.data._design import Design
from skcapture.data._study import Study, take
from skcapture.estimators.lists._table import Structure
from skcapture.results._model import CaptureModel
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, Rows


@dataclass(frozen=True)
class Listed:
    design: Design
    histories: Array
    structure: Structure
    scale: Array  # of the structure's terms

    def take(self, rows: Rows) -> "Listed":
        return replace(self, design=self.design.take(rows), histories=take(self.histories, rows))

    @cached_property
    def observed(self) -> Array:
        own = self.histories.astype(float)
        return np.vstack(
            [self.design.scores(own), self.structure.columns(own) / self.scale[:, None]]
        )

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        return self.structure.cells(self.design.by_occasion)

    @cached_property
    def possible(self) -> tuple[Array, Array]:
        """Each cell's statistics by kind of individual, (k, cells, kinds); and the kinds."""
        cells, design = self.cells[0], self.design
        first, kind = distinct([*design.animal, *design.by_animal()])
        design = design.take(first)
        parts = [design.animal[:, None] * cells.sum(axis=0)[:, None]]
        if design.by_occasion:
            parts.append(np.einsum("ptg,tc->pcg", design.by_cell(), cells))
        joined = self.structure.columns(cells) / self.scale[:, None]
        return np.concatenate([*parts, np.repeat(joined[..., None], len(first), axis=2)]), kind

    def chances(self, theta: Array) -> tuple[Array, Array]:
        """For each kind: each cell's chance given some list, and the log odds of some list."""
        return softmax(np.tensordot(theta, self.possible[0], axes=1) + self.cells[1][:, None])


def list_likelihood(theta: Array, data: Listed, weights: Array | None) -> Terms:
    (statistics, kind), (chances, total) = data.possible, data.chances(theta)
    mean, unseen = np.einsum("kcg,cg->kg", statistics, chances), safe_exp(-total)
    terms = Terms(
        data.observed - mean[:, kind],
        1 + unseen[kind],
        theta @ data.observed - total[kind],
        (-unseen * mean)[:, kind],
    )

    def variance(mass: Array) -> Array:
        centred = (statistics - mean[:, None]).reshape(len(theta), -1)
        return squares(centred, (chances * mass).ravel())

    def bend(factors: Array) -> Array:
        mass = np.bincount(kind, factors, len(total)) * unseen
        return squares(mean, mass) - variance(mass)

    if weights is not None:
        terms.information, terms.bend = variance(np.bincount(kind, weights, len(total))), bend
    return terms


@dataclass(frozen=True, kw_only=True)
class ListModel(CaptureModel):
    structure: Structure
    scale: Array
    lists: tuple[str, ...]

    def data(self, study: Study, design: Design | None = None) -> Listed:
        if study.histories is None or list_names(study) != self.lists or study.sampled is not None:
            raise ValueError(
                f"The model needs 0 or 1 for each of the lists {', '.join(self.lists)}."
            )
        return Listed(
            design or self.coding.design(study), study.histories, self.structure, self.scale
        )

    def equations(self, study: Study) -> System:
        require_complete(study)
        data = self.data(study)
        keys = [
            *np.packbits(data.histories, axis=0),
            *data.design.animal[1:],
            *data.design.by_animal(),
        ]
        return System(list_likelihood, data, study.weights, len(data.cells[1]), keys)

    def metric(self) -> Metric:
        return Metric(np.eye(len(self.theta)), self.study.n_observed)

    @property
    def nonnegative(self) -> range:
        return range(len(self.theta) - len(self.structure.steps), len(self.theta))

    def why_unbounded(self, direction: Array) -> str | None:
        k = len(self.theta) - len(self.scale)
        if np.abs(direction[k:]).max(initial=0.0) < 0.05 * np.abs(direction).max():
            return None
        return Message(
            "There is no finite estimate with these terms: the table is too sparse for them, as "
            "when every overlap has a term of its own. Fit fewer interactions, or set ",
            Argument("interactions", "stepwise"),
            ", which adds only those that leave an estimate.",
        )

    def expected(self) -> tuple[Array, Array]:
        """The (lists, cells) cells, and how many of those seen the model expects in each."""
        data = self.data(self.study)
        return data.cells[0], data.chances(self.theta)[0] @ np.bincount(
            data.possible[1], self.study.weights
        )

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """Of being on each list, in the whole population."""
        data = self.data(study, replace(design, animal=np.nan_to_num(design.animal)))
        chances, total = data.chances(theta)
        seen = self.probability(total)
        each = seen[None] if kind == "ever" else (data.cells[0] @ chances * seen)
        each = each if design.by_occasion else each.mean(axis=0, keepdims=True)
        return np.where(np.isnan(design.animal).any(axis=0), np.nan, each[:, data.possible[1]])

    def count_probabilities(self) -> Array:
        data = self.data(self.study)
        counts = data.cells[0].sum(axis=0).round().astype(int) - 1
        return sums_by(counts, data.chances(self.theta)[0].T, len(self.lists)).T[
            :, data.possible[1]
        ]

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        data = self.data(self.study)
        drawn = data.cells[0][
            :, draw_category(data.chances(self.theta)[0][:, data.possible[1][rows]], rng)
        ]
        # A cell that is only a number of lists takes any of them.
        ranks = (rng.random(drawn.shape) - drawn.round(9) // 1).argsort(axis=0).argsort(axis=0)
        return self.study.take(rows).with_histories(ranks < drawn.sum(axis=0).round())

    def published_attributes(self) -> dict[str, Any]:
        joined = self.structure.interactions
        return {"interactions_": [tuple(self.lists[k] for k in own) for own in joined]}


def list_names(study: Study) -> tuple[str, ...]:
    return study.lists or tuple(map(str, study.occasion_labels))
