"""The design matrix, kept in parts so that animals x occasions x terms is never formed.

A cell is one animal on one occasion. The linear predictor of animal i on occasion j is

    eta_ij = theta_a' animal_i + theta_v' varying_ij + theta_c' (u_i * w_j) + theta_o' occasion_j,

where u and w are the two factors of the crossed terms. A sum of the same form is added once the
animal is marked, and another on the occasion just after a capture.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from skcapture.data._covariate_types import take
from skcapture.data._study import Study
from skcapture.utils._typing import Array, Rows

# A cell's state is 0 until the animal is first caught. Each later state includes the one before.
MARKED = 1  # caught on some earlier occasion
JUST_CAUGHT = 2  # caught on the occasion before
# A design with no more entries than this is quicker to use in full than in parts.
_MAX_FULL_ENTRIES = 2**14


class CrossedTerms(NamedTuple):
    """Terms that are each an animal's value times an occasion's, kept as their two factors."""

    animal: Array  # (c, n)
    occasion: Array  # (c, t)


class _Spans(NamedTuple):
    """Where the coefficients of each part of a design lie in theta."""

    animal: slice
    varying: slice
    crossed: slice
    occasion: slice


class _StateTerms(NamedTuple):
    """Terms that count in the cells of at least some state, and their coefficients' place."""

    state: int
    design: "Design"
    span: slice


@dataclass(frozen=True)
class Design:
    """The k terms of a model. Their order is animal, varying, crossed, occasion, then by state.

    The cells' states are not stored. Methods take them as ``marked``, of shape (t, n), and treat
    None as zero: the animal has not been caught yet. In their arguments and results, t may be 1 if
    no term differs by occasion.
    """

    # (p, n): the terms of the animals. The first is the intercept.
    animal: Array
    # (v, t, n): the terms that differ freely by animal and occasion.
    varying: Array | None = None
    # (r, t): the terms of the occasions.
    occasion: Array | None = None
    crossed: CrossedTerms | None = None
    # The terms that count once an animal was caught, and on the occasion after a capture.
    marked: "Design | None" = None
    previous: "Design | None" = None
    # (s, n): what multiplies the covariate with error in each of the s columns that have one.
    modifiers: Array | None = None

    @property
    def behavior(self) -> bool:
        """Whether any term depends on the animal's earlier captures."""
        return self.marked is not None or self.previous is not None

    @property
    def by_occasion(self) -> bool:
        """Whether any term, in any state, differs by occasion."""
        if self.varying is not None or self.occasion is not None or self.crossed is not None:
            return True
        return any(terms.design.by_occasion for terms in self._state_terms)

    @property
    def n_terms(self) -> int:
        last = self._state_terms[-1].span if self._state_terms else self._spans.occasion
        return last.stop

    @cached_property
    def _spans(self) -> _Spans:
        n_varying = 0 if self.varying is None else len(self.varying)
        n_crossed = 0 if self.crossed is None else len(self.crossed.animal)
        n_occasion = 0 if self.occasion is None else len(self.occasion)
        animal = slice(0, len(self.animal))
        varying = slice(animal.stop, animal.stop + n_varying)
        crossed = slice(varying.stop, varying.stop + n_crossed)
        occasion = slice(crossed.stop, crossed.stop + n_occasion)
        return _Spans(animal, varying, crossed, occasion)

    @cached_property
    def _state_terms(self) -> list[_StateTerms]:
        state_terms = []
        start = self._spans.occasion.stop
        for state, design in ((MARKED, self.marked), (JUST_CAUGHT, self.previous)):
            if design is not None:
                stop = start + design.n_terms
                state_terms.append(_StateTerms(state, design, slice(start, stop)))
                start = stop
        return state_terms

    def take(self, rows: Rows) -> "Design":
        """The design of some of the animals."""
        crossed = self.crossed
        if crossed is not None:
            crossed = CrossedTerms(take(crossed.animal, rows), crossed.occasion)
        return Design(
            animal=take(self.animal, rows),
            varying=take(self.varying, rows),
            occasion=self.occasion,
            crossed=crossed,
            marked=None if self.marked is None else self.marked.take(rows),
            previous=None if self.previous is None else self.previous.take(rows),
            modifiers=take(self.modifiers, rows),
        )

    def exact(self, n_noisy: int) -> Array:
        """The animals' terms, less the ``n_noisy`` with error that follow the intercept."""
        return np.delete(self.animal, np.s_[1 : 1 + n_noisy], axis=0)

    def by_animal(self) -> list[Array]:
        """The (n,) arrays in which animals must agree to have the same terms by occasion."""
        arrays: list[Array] = []
        if self.varying is not None:
            arrays.extend(np.concatenate(self.varying))
        if self.crossed is not None:
            arrays.extend(self.crossed.animal)
        return arrays

    def by_cell(self) -> Array:
        """The terms that differ by occasion, in full: (terms, t, n). For a few animals only."""
        parts = []
        if self.varying is not None:
            parts.append(self.varying)
        if self.crossed is not None:
            parts.append(self.crossed.occasion[:, :, None] * self.crossed.animal[:, None])
        if self.occasion is not None:
            parts.append(np.repeat(self.occasion[:, :, None], self.animal.shape[1], axis=2))
        return np.concatenate(parts)

    def predict(self, theta: Array) -> Array:
        """The linear predictor of a first capture: (t, n), or (1, n) if occasions are alike.

        Theta has shape (k,), or (k, n) to give each animal its own.
        """
        if theta.ndim == 2:
            return self._predict_with_own_theta(theta)
        spans = self._spans
        eta = (theta[spans.animal] @ self.animal)[None]
        if self.varying is not None:
            eta = eta + np.tensordot(theta[spans.varying], self.varying, axes=1)
        if self.crossed is not None:
            eta = eta + (self.crossed.occasion.T * theta[spans.crossed]) @ self.crossed.animal
        if self.occasion is not None:
            eta = eta + (theta[spans.occasion] @ self.occasion)[:, None]
        return eta

    def _predict_with_own_theta(self, theta: Array) -> Array:
        spans = self._spans
        eta = np.einsum("pn,pn->n", theta[spans.animal], self.animal)[None]
        if self.varying is not None:
            eta = eta + np.einsum("vn,vtn->tn", theta[spans.varying], self.varying)
        if self.crossed is not None:
            eta = eta + self.crossed.occasion.T @ (theta[spans.crossed] * self.crossed.animal)
        if self.occasion is not None:
            eta = eta + self.occasion.T @ theta[spans.occasion]
        return eta

    def response(self, theta: Array, marked: Array | int | None = MARKED) -> Array | float:
        """The behavioural response: what the cells' states add to the linear predictor."""
        total: Array | float = 0.0
        if marked is None:
            return total
        for state, design, span in self._state_terms:
            in_state = np.asarray(marked) >= state
            total = total + design.predict(theta[span]) * in_state
        return total

    def scores(self, residual: Array, marked: Array | None = None) -> Array:
        """Each animal's sum_j residual_ij x_ij, as (k, n), from residuals of shape (t, n)."""
        spans = self._spans
        scores = np.empty((self.n_terms, residual.shape[1]))
        np.multiply(self.animal, over_occasions(residual), out=scores[spans.animal])
        if self.varying is not None:
            scores[spans.varying] = np.einsum("vtn,tn->vn", self.varying, residual)
        if self.crossed is not None:
            scores[spans.crossed] = self.crossed.animal * (self.crossed.occasion @ residual)
        if self.occasion is not None:
            scores[spans.occasion] = self.occasion @ residual
        for state, design, span in self._state_terms:
            if marked is None:
                scores[span] = 0.0
            else:
                scores[span] = design.scores(residual * (marked >= state))
        return scores

    def gram(self, weight: Array, marked: Array | None = None) -> Array:
        """The (k, k) matrix sum_ij weight_ij x_ij x_ij', from weights of shape (t, n)."""
        if self.n_terms == len(self.animal):
            return (self.animal * over_occasions(weight)) @ self.animal.T
        animal = self._spans.animal
        occasion = self._spans.occasion
        gram = np.zeros((self.n_terms, self.n_terms))
        # The occasions' terms with each other need only each occasion's total weight.
        if self.occasion is not None:
            gram[occasion, occasion] = (self.occasion * weight.sum(axis=1)) @ self.occasion.T
        # A term that differs by cell, with every term: its values weight the scores.
        for k, column in self._cell_columns(marked):
            gram[k] = gram[:, k] = self.scores(weight * column, marked).sum(axis=1)
        # Every term with the animals' terms, which can be taken out of the sum over occasions.
        gram[:, animal] = self.scores(weight, marked) @ self.animal.T
        gram[animal] = gram[:, animal].T
        return gram

    def _cell_columns(self, marked: Array | None) -> Iterator[tuple[int, Array]]:
        """Yield the position and the (t, n) values of each term that differs by cell."""
        if self.varying is not None:
            yield from enumerate(self.varying, self._spans.varying.start)
        if self.crossed is not None:
            factors = zip(self.crossed.animal, self.crossed.occasion, strict=True)
            for k, (of_animal, of_occasion) in enumerate(factors, self._spans.crossed.start):
                yield k, of_occasion[:, None] * of_animal
        if marked is None:
            return
        for state, design, span in self._state_terms:
            in_state = np.asarray(marked) >= state
            # The predictor at a unit vector is that term's column.
            for k, unit in enumerate(np.eye(design.n_terms), span.start):
                yield k, design.predict(unit) * in_state


def over_occasions(values: Array) -> Array:
    """Sum (..., t, n) values over the occasions, without a copy if t is 1."""
    return values[..., 0, :] if values.shape[-2] == 1 else values.sum(axis=-2)


def at_risk(study: Study) -> Array:
    """A (t, n) mask of the cells in which an animal was sampled, and had not been lost."""
    assert study.histories is not None
    sampled = _sampled_cells(study)
    if study.lost is None:
        return sampled
    up_to_last_capture = np.logical_or.accumulate(study.histories[::-1], axis=0)[::-1]
    return sampled & (up_to_last_capture | ~study.lost)


def _sampled_cells(study: Study) -> Array:
    return np.ones_like(study.histories) if study.sampled is None else study.sampled


class CellTerms:
    """A design whose cells' states are fixed, for a likelihood that sums over it many times.

    In a small study the time goes to calls and not to arithmetic. So there the design is written
    out in full, as (k, T, n), and each sum is a single product.
    """

    def __init__(self, design: Design, marked: Array | None, shape: tuple[int, ...]) -> None:
        self._design = design
        self._marked = marked
        self._full: Array | None = None
        has_only_animal_terms = design.n_terms == len(design.animal)
        if not has_only_animal_terms and design.n_terms * prod(shape) <= _MAX_FULL_ENTRIES:
            self._full = np.empty((design.n_terms, *shape))
            # The predictor at a unit vector is that term's column.
            for column, unit in zip(self._full, np.eye(design.n_terms), strict=True):
                column[:] = design.predict(unit) + design.response(unit, marked)

    def scores(self, residual: Array) -> Array:
        """As ``Design.scores``."""
        if self._full is None:
            return self._design.scores(residual, self._marked)
        return np.einsum("ktn,tn->kn", self._full, residual)

    def gram(self, weight: Array) -> Array:
        """As ``Design.gram``."""
        if self._full is None:
            return self._design.gram(weight, self._marked)
        columns = self._full.reshape(len(self._full), -1)
        return (columns * weight.ravel()) @ columns.T


@dataclass(frozen=True)
class Cells:
    """Captures as binomial cells of shape (T, n), beside their design.

    Occasions that the design cannot tell apart share a cell, so T is t with time terms, 2 with
    behaviour or losses alone (up to the first capture, and after it), and otherwise 1.
    """

    design: Design
    # The number of captures.
    caught: Array
    # The occasions that enter the history's probability: those sampled, and before any loss.
    trials: Array
    # The occasions that enter the probability of ever being caught: all those sampled.
    exposure: Array
    # The cells' states, if the design has terms for them.
    marked: Array | None

    @classmethod
    def of(cls, study: Study, design: Design, *, pool: bool = True) -> "Cells":
        """The cells of a study. With ``pool=False``, histories keep a cell for each occasion."""
        if study.histories is None:
            _check_counts_suffice(study, design)
            if not design.behavior:
                return cls._from_counts(study, design)
            study = study.with_stand_in_histories()

        occasions_are_alike = not design.by_occasion and design.previous is None
        if not (pool and occasions_are_alike):
            return cls._by_occasion(study, design)
        if design.behavior or study.has_losses:
            return cls._split_at_first_capture(study, design)
        return cls._from_counts(study, design)

    @classmethod
    def _from_counts(cls, study: Study, design: Design) -> "Cells":
        """One cell for each animal. In a register, it has an exposure of 1."""
        trials = np.ones_like(study.counts) if study.n_occasions is None else study.n_occasions
        return cls(design, study.counts[None], trials[None], trials[None], marked=None)

    @classmethod
    def _split_at_first_capture(cls, study: Study, design: Design) -> "Cells":
        """Two cells for each animal: up to and with its first capture, and after it."""
        trials = at_risk(study)
        is_marked = _after_first_capture(study)
        trials_unmarked = (trials & ~is_marked).sum(axis=0)
        trials_marked = (trials & is_marked).sum(axis=0)
        ones = np.ones_like(study.counts)
        zeros = np.zeros_like(study.counts)
        return cls(
            design,
            caught=np.array([ones, study.counts - 1]),
            trials=np.array([trials_unmarked, trials_marked], dtype=float),
            # An animal that is never caught stays unmarked on all its occasions.
            exposure=np.array([_sampled_cells(study).sum(axis=0), zeros]),
            marked=np.array([zeros, ones]) if design.behavior else None,
        )

    @classmethod
    def _by_occasion(cls, study: Study, design: Design) -> "Cells":
        """A cell for each animal on each occasion."""
        assert study.histories is not None
        states = _after_first_capture(study) if design.behavior else None
        if states is not None and design.previous is not None:
            # A capture raises the next occasion's state from MARKED to JUST_CAUGHT.
            states = states.astype(np.int8)
            states[1:] += study.histories[:-1]
        return cls(design, study.histories, at_risk(study), _sampled_cells(study), states)

    def take(self, rows: Rows) -> "Cells":
        """The cells of some of the animals."""
        return Cells(
            self.design.take(rows),
            take(self.caught, rows),
            take(self.trials, rows),
            take(self.exposure, rows),
            take(self.marked, rows),
        )

    def keys(self) -> Iterator[Array]:
        """Yield (n,) arrays such that rows equal in all of them have equal cells."""
        for values in (self.caught, self.trials, self.exposure, self.marked):
            if values is not None:
                yield from np.packbits(values, axis=0) if values.dtype == bool else values
        yield from self.design.animal[1:]  # the intercept is the same for all
        yield from self.design.by_animal()
        for design in (self.design.marked, self.design.previous):
            if design is not None:
                yield from design.animal
                yield from design.by_animal()

    @cached_property
    def first_terms(self) -> "CellTerms":
        """The terms that the cells would have for an animal that is never caught."""
        return CellTerms(self.design, None, self.caught.shape)

    @cached_property
    def actual_terms(self) -> "CellTerms":
        """The terms that the cells have, given each animal's past."""
        if self.marked is None:
            return self.first_terms
        return CellTerms(self.design, self.marked, self.caught.shape)

    def gram(self, weights: Array) -> Array:
        """The design's own cross-products, which measure steps on the linear predictor's scale."""
        if self.marked is None:
            return self.design.gram(self.exposure * weights)
        return self.design.gram(self.trials * weights, self.marked)


def _after_first_capture(study: Study) -> Array:
    """A (t, n) mask of the cells in which the animal is already marked."""
    assert study.histories is not None
    occasion = np.arange(len(study.histories))[:, None]
    return occasion > study.histories.argmax(axis=0)


def _check_counts_suffice(study: Study, design: Design) -> None:
    """Refuse a study without histories if its model needs to know when the captures were."""
    if study.has_losses:
        raise ValueError(
            "Some animals were lost on capture, but counts do not say when. Pass full capture "
            "histories."
        )
    if design.behavior and (study.first is None or design.previous is not None):
        raise ValueError(
            "The model has a behaviour term, so it needs full histories, which show when each "
            "animal was first caught. If behavior is the only term that varies by occasion, "
            "counts with a first_capture column are enough."
        )
