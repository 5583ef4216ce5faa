"""The exact chance of one or two captures, where occasions differ or behaviour matters.

It is a sum over the occasion of the first capture, which running sums make linear in the number of
occasions.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcapture.core._counts import draw_category
from skcapture.core._distinct import distinct
from skcapture.core._links import LINKS
from skcapture.core._special import safe_exp, softmax
from skcapture.data._design import Cells, Design
from skcapture.data._study import take
from skcapture.estimators.common._laws import Slope
from skcapture.utils._typing import Array, Rows

_FEW_KINDS = 64


@dataclass(frozen=True)
class Sequences:
    """Histories whose design has a row for each kind of occasion, however many are of that kind."""

    design: Design
    kind: Array  # (t,)
    pooling: Array  # (kinds, t) zeros and ones
    unsampled: Array | None  # (t, n)
    # (3, kinds, n): first captures, recaptures, and occasions spent marked.
    counts: Array
    # (t, kinds): how many occasions of each kind follow, where that is quicker than running sums.
    later: Array | None

    @classmethod
    def of(cls, cells: Cells) -> "Sequences":
        design, t = cells.design, len(cells.caught)
        if design.by_animal() or (design.marked is not None and design.marked.by_occasion):
            kind = np.arange(t)
        elif design.occasion is None:
            kind = np.zeros(t, dtype=np.intp)
        else:
            examples, kind = distinct(design.occasion)
            design = replace(design, occasion=design.occasion[:, examples])
        pooling = (np.arange(kind.max() + 1)[:, None] == kind).astype(float)
        marked = np.zeros_like(cells.caught) if cells.marked is None else cells.marked
        events = np.array([cells.caught & ~marked, cells.caught & marked, cells.exposure & marked])
        unsampled = None if cells.exposure.all() else ~cells.exposure
        is_few = unsampled is None and len(pooling) <= _FEW_KINDS
        later = _before(pooling.T[::-1])[::-1].copy() if is_few else None
        return cls(design, kind, pooling, unsampled, pooling @ events, later)

    def take(self, rows: Rows) -> "Sequences":
        return replace(
            self,
            design=self.design.take(rows),
            unsampled=take(self.unsampled, rows),
            counts=take(self.counts, rows),
        )

    def sampled(self, values: Array, elsewhere: float = 0.0) -> Array:
        if self.unsampled is not None:
            values[self.unsampled] = elsewhere
        return values

    def after(self, values: Array) -> Array:
        """For (kinds, n) values, their (t, n) sums over the later occasions that were sampled."""
        if self.later is not None:
            return self.later @ values
        return _before(self.sampled(values[self.kind])[::-1])[::-1]

    def before(self, values: Array) -> Array:
        """Its transpose: over each kind's sampled occasions, the (t, n) values before them."""
        if self.later is not None:
            return self.later.T @ values
        return self.pooling @ self.sampled(_before(values))


def _before(values: Array) -> Array:
    """For each occasion, the sum over the earlier ones."""
    sums = np.empty_like(values)
    sums[0] = 0
    if len(values) < values.shape[1] / 8:  # cumsum is slow along a short first axis
        for j in range(1, len(values)):
            np.add(sums[j - 1], values[j - 1], out=sums[j])
    else:
        np.cumsum(values[:-1], axis=0, out=sums[1:])
    return sums


class RunningSums:
    def __init__(self, eta: Array, response: Array | float, data: Sequences, link: str) -> None:
        self.data, self.link = data, LINKS[link]
        self.eta = eta = np.broadcast_to(eta, data.counts.shape[1:])
        self.response, responds = response, np.any(response)
        self.first = first = self.link.chances(eta)
        self.again = again = self.link.chances(eta + response) if responds else first
        # How being marked changes the log chance of a miss.
        self.change = again.log_q - first.log_q
        self.recapture_odds = safe_exp(again.log_p - again.log_q)
        # The log odds, against no capture, of exactly one on each occasion.
        logs = data.sampled((first.log_p - first.log_q)[data.kind], -np.inf)
        if responds:
            logs += data.after(self.change)
        single, log_single = softmax(logs)
        start = single * (1 + data.after(self.recapture_odds))
        total = start.sum(axis=0)
        # Given one or two captures: the chances that the first fell on each occasion, and that it
        # fell there and was the only one.
        self.start, self.single = start / total, single / total
        self.twice, self.log_total = 1 - 1 / total, log_single + np.log(total)

    def _expected(self, start: Array, single: Array) -> list[Array]:
        """As ``Sequences.counts``."""
        data = self.data
        return [data.pooling @ start, self.recapture_odds * data.before(single), data.before(start)]

    @cached_property
    def _mean_counts(self) -> list[Array]:
        return self._expected(self.start, self.single)

    def _slope(self, counts: Iterable[Array]) -> Slope:
        return _by_cell(counts, self.first[2:], self.again[2:])

    def history(self) -> tuple[Array, Slope]:
        """The log odds of the observed history against no capture, and their slope."""
        (firsts, recaptures, marked), first, again = self.data.counts, self.first, self.again
        logs = firsts * (first.log_p - first.log_q) + recaptures * (again.log_p - again.log_q)
        return (logs + marked * self.change).sum(axis=0), self._slope(self.data.counts)

    def total(self) -> tuple[Array, Slope]:
        """The same for all histories of one or two captures together."""
        return self.log_total, self._slope(self._mean_counts)

    def turns(self, eta: Array, response: Array | float) -> tuple[Slope, Array, Slope]:
        """How the history's slope, the log total and its slope move with the predictors."""
        data, first, again, marked = self.data, self.first, self.again, eta + response
        recapture = (again.d_log_p - again.d_log_q) * marked
        logs = ((first.d_log_p - first.d_log_q) * eta)[data.kind]
        logs += data.after(again.d_log_q * marked - first.d_log_q * eta)
        start = self.start * logs + self.single * data.after(self.recapture_odds * recapture)
        rise, means = start.sum(axis=0), self._mean_counts
        moved = self._expected(start, self.single * logs)
        moved = [own - mean * rise for own, mean in zip(moved, means, strict=True)]
        moved[1] += means[1] * recapture
        bends = (
            [own * eta for own in self.link.bends(self.eta, *first[2:])],
            [own * marked for own in self.link.bends(self.eta + self.response, *again[2:])],
        )
        return _by_cell(data.counts, *bends), rise, _by_cell(means, *bends).plus(self._slope(moved))

    def draw(self, rng: np.random.Generator) -> Array:
        """Histories with one or two captures."""
        occasions, data = np.arange(len(self.start))[:, None], self.data
        start = draw_category(self.start, rng)
        # Choosing the first occasion again stands for no second capture.
        odds = (occasions > start) * data.sampled(self.recapture_odds[data.kind])
        return (occasions == start) | (occasions == draw_category(odds + (occasions == start), rng))


def _by_cell(counts: Iterable[Array], first: Sequence[Array], again: Sequence[Array]) -> Slope:
    """From the derivatives of log p and log(1 - p), before and after the first capture."""
    firsts, recaptures, marked = counts
    through_again = recaptures * (again[0] - again[1]) + marked * again[1]
    return Slope(firsts * (first[0] - first[1]) - marked * first[1] + through_again, through_again)
