"""Refits that keep the first fit's coding, and are solved together. NaN marks any left unsolved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.base._compose import is_native
from skcapture.core._batch import Expansion, Separate, Sets, Stacked, slopes_of, solve_sets
from skcapture.core._solver import Root
from skcapture.core._system import System
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel, Reweighter, UnderWeights
from skcapture.utils._typing import Array

# Stacked sets pay while their rows stay in the cache.
_MOST_STACKED_ROWS = 2**14
# The tolerance for refits that are extrapolated, which magnifies their errors.
_EXTRAPOLATED = 1e-8


def _solved(estimator: Any, study: Study, start: Estimate) -> tuple[Estimate, Reweighter] | None:
    """The fit to these very rows, if its size is a plain sum at a root that the data determine."""
    if not is_native(estimator) or not estimator._refits_together:
        return None
    estimate = estimator._run(study, start)
    linear, reweighter = estimate.linearization, estimator._reweighter(estimate)
    if linear is None or reweighter is None or estimate.names != start.names:
        return None
    is_plain = (
        linear.free.shape[1] == len(linear.free) and abs(estimate.size / linear.size - 1) < 1e-12
    )
    return (estimate, reweighter) if is_plain else None


def _values(model: CaptureModel, thetas: Array, sizes: Array, seen: Array | float) -> Array:
    if type(model).tidied is not CaptureModel.tidied:
        none = np.zeros((thetas.shape[1], 0))
        thetas = np.array([model.tidied(Root(theta, none, none)).theta for theta in thetas])
    coefficients = thetas[:, : model.coding.n_terms] @ model.coding.to_user.T
    return np.where((sizes > seen)[:, None], np.column_stack([sizes, coefficients]), np.nan)


@dataclass(frozen=True)
class ByWeights:
    model: CaptureModel
    study: Study
    reweighter: Reweighter
    expansion: Expansion
    reference: Array

    @classmethod
    def of(cls, estimator: Any, study: Study, original: Estimate) -> "ByWeights | None":
        if (found := _solved(estimator, study, original)) is None:
            return None
        (model, linear), reweighter = (found[0].model, found[0].linearization), found[1]
        assert model is not None
        assert linear is not None
        k, study = len(model.theta), estimator._select(study)
        expansion = Expansion.of(reweighter(study), model.theta)
        if expansion is None:
            return None
        return cls(model, study, reweighter, expansion, linear.inverse[:k, :k])

    def __call__(self, weights: Array) -> Array:
        """For (b, n) weights, rows of the size and the coefficients."""
        values = np.full((len(weights), 1 + self.model.coding.n_terms), np.nan)
        size = max(_MOST_STACKED_ROWS // weights.shape[1], 1)
        for start in range(0, len(weights), size):
            which = start + np.flatnonzero(weights[start : start + size].any(axis=1))
            if (found := self._sets(weights, which)) is None:
                continue
            sets, which, solved = found
            with np.errstate(all="ignore"):
                starts, slopes = self.expansion.starts(solved, self.reference)
                roots = solve_sets(sets, starts, slopes, self.reference)
            values[which] = _values(self.model, *roots, weights[which].sum(axis=1))
        return values

    def _sets(self, weights: Array, which: Array) -> tuple[Sets, Array, Array] | None:
        """Those that have equations, which they are, and the weights of their solved rows."""
        own = self.reweighter
        if isinstance(own, UnderWeights) and own.system.by_row and which.size:
            return Stacked(own.system.tiled(len(which)), weights[which]), which, weights[which]
        if not (systems := {k: found for k in which if (found := self._system(weights[k]))}):
            return None
        solved = np.array([system.weights for system in systems.values()])
        return _together(list(systems.values()), solved), np.array(list(systems)), solved

    def _system(self, weights: Array) -> System | None:
        try:
            return self.reweighter(replace(self.study, weights=weights))
        except ValueError:
            return None


def _together(systems: Sequence[System], weights: Array) -> Sets:
    first = systems[0]
    if not first.by_row or any(own.method is not first.method for own in systems):
        return Separate(systems)
    return Stacked(first.tiled(len(systems)), weights)


@dataclass(frozen=True)
class ByNoise:
    """For the same animals with other readings."""

    model: CaptureModel
    select: Callable[[Study], Study]
    reference: Array

    @classmethod
    def of(cls, estimator: Any, study: Study, original: Estimate) -> "ByNoise | None":
        found = _solved(estimator, study, original)
        if found is None or found[0].row_maps or found[0].inner is not None:
            return None
        model, linear = found[0].model, found[0].linearization
        assert model is not None
        assert linear is not None
        system = model.equations(model.study)
        return cls(model, estimator._select, linear.inverse) if system.by_row else None

    def __call__(self, stacked: Study, n_sets: int) -> tuple[Array, Array]:
        """For studies laid end to end: their values, and their (b, 1 + k, n) influences."""
        model, weights = self.model, stacked.weights.reshape(n_sets, -1)
        sets = Stacked(model.equations(self.select(stacked)), weights)
        starts = np.tile(model.theta, (n_sets, 1))
        with np.errstate(all="ignore"):
            thetas, sizes = solve_sets(sets, starts, None, self.reference, _EXTRAPOLATED)
        values = _values(model, thetas, sizes, weights.sum(axis=1))
        if np.isnan(sizes).any():
            return values, np.zeros(0)
        rows = sets.rows(thetas)
        slopes = slopes_of(sets, thetas, (rows @ weights[..., None])[..., 0])
        pulls = np.linalg.solve(-slopes[:, :-1], rows[:, :-1])
        own = model.coding.to_user @ pulls[:, : model.coding.n_terms]
        return values, np.concatenate([rows[:, -1:] + slopes[:, -1:] @ pulls, own], axis=1)
