"""The exact probability of one or two captures, where occasions differ or behaviour matters.

Let p_j = 1 - q_j be the probability of a first capture on occasion j, and p'_j = 1 - q'_j that of a
recapture. Against no capture at all, one or two captures have the odds

    E = sum_j s_j (1 + sum_{k > j} p'_k / q'_k),    s_j = (p_j / q_j) prod_{k > j} q'_k / q_k,

where s_j is the odds of a single capture, on occasion j. Running sums over the later occasions make
the cost linear in the number of occasions, t.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skcapture.core._counts import draw_category
from skcapture.core._distinct import distinct
from skcapture.core._links import LINKS
from skcapture.core._special import safe_exp, softmax
from skcapture.data._design import Cells, Design
from skcapture.data._study import take
from skcapture.estimators.common._laws import Slope
from skcapture.utils._typing import Array, Rows

# With up to this many kinds of occasion, a matrix product is quicker than running sums.
_MAX_KINDS_FOR_PRODUCT = 64
# With more animals than this for each occasion, a loop over the occasions is quicker than cumsum.
_MIN_ANIMALS_PER_OCCASION_FOR_LOOP = 8


class Changes(NamedTuple):
    """The first-order effects of a change in the predictors, which give second derivatives."""

    d_log_history: Slope  # the change in the slope of the observed history's log odds
    log_total: Array  # the change in log E
    d_log_total: Slope  # the change in the slope of log E


class _EventCounts(NamedTuple):
    """The sufficient statistics of histories, observed or expected, each of shape (kinds, n)."""

    first_captures: Array
    recaptures: Array
    occasions_marked: Array


@dataclass(frozen=True)
class Sequences:
    """Capture histories, with the occasions that share a row of the design pooled into kinds."""

    design: Design  # with a row for each kind of occasion
    kind: Array  # (t,): each occasion's kind
    pooling: Array  # (kinds, t): zeros and ones, which sum the occasions of each kind
    unsampled: Array | None  # (t, n), or None if every animal had every occasion
    counts: Array  # (3, kinds, n): the fields of _EventCounts
    # (t, kinds): how many occasions of each kind follow. None where running sums are used instead.
    n_later: Array | None

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """Pool cells that have a row for each occasion."""
        design, kind = _kinds_of_occasion(cells.design, n_occasions=len(cells.caught))
        pooling = (np.arange(kind.max() + 1)[:, None] == kind).astype(float)
        marked = np.zeros_like(cells.caught) if cells.marked is None else cells.marked
        events = np.array([cells.caught & ~marked, cells.caught & marked, cells.exposure & marked])
        unsampled = None if cells.exposure.all() else ~cells.exposure
        n_later = None
        if unsampled is None and len(pooling) <= _MAX_KINDS_FOR_PRODUCT:
            n_later = _sums_over_later(pooling.T).copy()
        return cls(design, kind, pooling, unsampled, pooling @ events, n_later)

    def take(self, rows: Rows) -> Self:
        return replace(
            self,
            design=self.design.take(rows),
            unsampled=take(self.unsampled, rows),
            counts=take(self.counts, rows),
        )

    def fill_unsampled(self, values: Array, fill: float = 0.0) -> Array:
        """Overwrite the (t, n) values on the occasions that were not sampled, and return them."""
        if self.unsampled is not None:
            values[self.unsampled] = fill
        return values

    def sum_after(self, values: Array) -> Array:
        """For (kinds, n) values, their (t, n) sums over the later occasions that were sampled."""
        if self.n_later is not None:
            return self.n_later @ values
        return _sums_over_later(self.fill_unsampled(values[self.kind]))

    def sum_before(self, values: Array) -> Array:
        """The transpose of ``sum_after``, from (t, n) to (kinds, n).

        For each sampled occasion it sums the values before it, and then pools those sums by kind.
        """
        if self.n_later is not None:
            return self.n_later.T @ values
        return self.pooling @ self.fill_unsampled(_sums_over_earlier(values))


def _kinds_of_occasion(design: Design, n_occasions: int) -> tuple[Design, Array]:
    """The design with a row for each distinct kind of occasion, and each occasion's kind."""
    response_varies = design.marked is not None and design.marked.by_occasion
    if design.by_animal() or response_varies:
        return design, np.arange(n_occasions)
    if design.occasion is None:
        return design, np.zeros(n_occasions, dtype=np.intp)
    representatives, kind = distinct(design.occasion)
    return replace(design, occasion=design.occasion[:, representatives]), kind


def _sums_over_earlier(values: Array) -> Array:
    """For each occasion, the sum of the (t, n) values over the earlier occasions."""
    n_occasions, n_animals = values.shape
    sums = np.empty_like(values)
    sums[0] = 0
    if n_animals > _MIN_ANIMALS_PER_OCCASION_FOR_LOOP * n_occasions:
        for j in range(1, n_occasions):
            np.add(sums[j - 1], values[j - 1], out=sums[j])
    else:
        np.cumsum(values[:-1], axis=0, out=sums[1:])
    return sums


def _sums_over_later(values: Array) -> Array:
    """For each occasion, the sum of the (t, n) values over the later occasions."""
    return _sums_over_earlier(values[::-1])[::-1]


class RunningSums:
    """The distribution of histories with one or two captures, at one value of the predictors.

    ``eta`` is the predictor of a first capture, and ``response`` is what being marked adds to it.
    Both broadcast to (kinds, n).
    """

    def __init__(self, eta: Array, response: Array | float, data: Sequences, link: str) -> None:
        self.data = data
        self.link = LINKS[link]
        self.eta = np.broadcast_to(eta, data.counts.shape[1:])
        self.response = response
        has_response = np.any(response)
        unmarked = self.link.chances(self.eta)
        marked = self.link.chances(self.eta + response) if has_response else unmarked
        self.unmarked = unmarked
        self.marked = marked
        self.log_miss_ratio = marked.log_q - unmarked.log_q  # log(q' / q)
        self.recapture_odds = safe_exp(marked.log_p - marked.log_q)

        # log s_j, and s_j scaled to sum to one, so that nothing overflows.
        log_single = data.fill_unsampled((unmarked.log_p - unmarked.log_q)[data.kind], -np.inf)
        if has_response:
            log_single += data.sum_after(self.log_miss_ratio)
        single, log_scale = softmax(log_single)
        once_or_twice = single * (1 + data.sum_after(self.recapture_odds))
        total = once_or_twice.sum(axis=0)

        # Given one or two captures: the (t, n) probabilities that the first fell on each occasion,
        # and that it fell there and was the only one.
        self.p_first = once_or_twice / total
        self.p_only = single / total
        self.p_twice = 1 - 1 / total
        self.log_total = log_scale + np.log(total)

    def _counts_under(self, p_first: Array, p_only: Array) -> _EventCounts:
        """The expected counts, which are linear in these (t, n) probabilities."""
        return _EventCounts(
            first_captures=self.data.pooling @ p_first,
            recaptures=self.recapture_odds * self.data.sum_before(p_only),
            occasions_marked=self.data.sum_before(p_first),
        )

    @cached_property
    def _observed_counts(self) -> _EventCounts:
        return _EventCounts(*self.data.counts)

    @cached_property
    def _expected_counts(self) -> _EventCounts:
        return self._counts_under(self.p_first, self.p_only)

    def _slope(self, counts: _EventCounts) -> Slope:
        return _log_odds_derivative(
            counts,
            unmarked=(self.unmarked.d_log_p, self.unmarked.d_log_q),
            marked=(self.marked.d_log_p, self.marked.d_log_q),
        )

    def observed_log_odds(self) -> tuple[Array, Slope]:
        """The log odds of the observed history against no capture, and their slope."""
        counts = self._observed_counts
        log_odds = (
            counts.first_captures * (self.unmarked.log_p - self.unmarked.log_q)
            + counts.recaptures * (self.marked.log_p - self.marked.log_q)
            + counts.occasions_marked * self.log_miss_ratio
        )
        return log_odds.sum(axis=0), self._slope(counts)

    def total_log_odds(self) -> tuple[Array, Slope]:
        """The log of E, and its slope, which is that of a history with the expected counts."""
        return self.log_total, self._slope(self._expected_counts)

    def changes_along(self, eta_step: Array, response_step: Array | float) -> Changes:
        """How log E and the two slopes move with a change in the predictor and in the response."""
        marked_step = eta_step + response_step
        log_total_change, counts_change = self._expected_counts_change(eta_step, marked_step)

        # The changes in the slopes of log p and log q, before and after the first capture.
        d2_log_p, d2_log_q = self.link.bends(self.eta, self.unmarked.d_log_p, self.unmarked.d_log_q)
        unmarked = (d2_log_p * eta_step, d2_log_q * eta_step)
        marked_eta = self.eta + self.response
        d2_log_p, d2_log_q = self.link.bends(marked_eta, self.marked.d_log_p, self.marked.d_log_q)
        marked = (d2_log_p * marked_step, d2_log_q * marked_step)

        at_fixed_counts = _log_odds_derivative(self._expected_counts, unmarked, marked)
        return Changes(
            d_log_history=_log_odds_derivative(self._observed_counts, unmarked, marked),
            log_total=log_total_change,
            d_log_total=at_fixed_counts.plus(self._slope(counts_change)),
        )

    def _expected_counts_change(
        self, unmarked_step: Array, marked_step: Array
    ) -> tuple[Array, _EventCounts]:
        """The changes in log E and in the expected counts, from changes in the two predictors."""
        data = self.data
        unmarked, marked = self.unmarked, self.marked
        # The changes in log(p' / q') and in log s_j.
        log_odds_change = (marked.d_log_p - marked.d_log_q) * marked_step
        log_single_change = ((unmarked.d_log_p - unmarked.d_log_q) * unmarked_step)[data.kind]
        log_single_change += data.sum_after(
            marked.d_log_q * marked_step - unmarked.d_log_q * unmarked_step
        )

        # The changes in p_first and in the counts, were E held fixed.
        later_odds_change = data.sum_after(self.recapture_odds * log_odds_change)
        first_change = self.p_first * log_single_change + self.p_only * later_odds_change
        raw = self._counts_under(first_change, self.p_only * log_single_change)

        # Every probability is divided by E, and the recaptures have their own odds as a factor.
        log_total_change = first_change.sum(axis=0)
        expected = self._expected_counts
        recaptures_change = raw.recaptures - expected.recaptures * log_total_change
        recaptures_change += expected.recaptures * log_odds_change
        return log_total_change, _EventCounts(
            first_captures=raw.first_captures - expected.first_captures * log_total_change,
            recaptures=recaptures_change,
            occasions_marked=raw.occasions_marked - expected.occasions_marked * log_total_change,
        )

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw (t, n) histories with one or two captures."""
        occasions = np.arange(len(self.p_first))[:, None]
        first = draw_category(self.p_first, rng)
        is_first = occasions == first
        recapture_odds = self.data.fill_unsampled(self.recapture_odds[self.data.kind])
        # Drawing the first occasion again, which has the odds 1, stands for no second capture.
        second = draw_category((occasions > first) * recapture_odds + is_first, rng)
        return is_first | (occasions == second)


def _log_odds_derivative(
    counts: _EventCounts, unmarked: tuple[Array, Array], marked: tuple[Array, Array]
) -> Slope:
    """A derivative of the log odds of a history with those counts, by the chain rule.

    The log odds are first_captures log(p/q) + recaptures log(p'/q') + occasions_marked log(q'/q).
    ``unmarked`` has the derivatives of log p and log q, and ``marked`` those of log p' and log q'.
    """
    d_log_p, d_log_q = marked
    via_marked = counts.recaptures * (d_log_p - d_log_q) + counts.occasions_marked * d_log_q
    d_log_p, d_log_q = unmarked
    via_unmarked = counts.first_captures * (d_log_p - d_log_q) - counts.occasions_marked * d_log_q
    return Slope(via_unmarked + via_marked, via_marked)
