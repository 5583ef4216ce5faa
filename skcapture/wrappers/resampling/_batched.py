"""Refits that keep the first fit's coding, and are solved together for speed.

A "set" is one refit's data. Any set that the batched solver is unsure of gets NaN, and the caller
then refits it in the ordinary way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skcapture.base._compose import is_native
from skcapture.core._batch import Expansion, Separate, Sets, Stacked, slopes_of, solve_sets
from skcapture.core._solver import Root
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel, Reweighter, UnderWeights
from skcapture.utils._typing import Array

# Stacking sets pays only while their rows stay in the cache.
_MAX_STACKED_ROWS = 2**14
# SIMEX's refits are solved to this tolerance, since extrapolation magnifies their errors.
_SIMEX_TOLERANCE = 1e-8


class _BaseFit(NamedTuple):
    """The fit that every set starts from."""

    model: CaptureModel
    inverse_information: Array
    reweighter: Reweighter
    uses_rows_as_given: bool  # no wrapper selected, weighted or imputed them


class _Batch(NamedTuple):
    """Resamples that are ready for the solver."""

    sets: Sets
    resamples: Array  # (b,): their numbers
    solved_weights: Array  # (b, solved rows), which a wrapper may have changed


@dataclass(frozen=True)
class WeightBatch:
    """Refits to the same rows under other weights, for the bootstrap."""

    model: CaptureModel
    study: Study
    reweighter: Reweighter
    expansion: Expansion
    inverse_information: Array

    @classmethod
    def of(cls, estimator: Any, study: Study, original: Estimate) -> "WeightBatch | None":
        """Prepare the refits, or return None if they cannot be solved together."""
        base = _base_fit(estimator, study, original)
        if base is None:
            return None
        study = estimator._select(study)
        expansion = Expansion.of(base.reweighter(study), base.model.theta)
        if expansion is None:
            return None
        k = len(base.model.theta)
        return cls(base.model, study, base.reweighter, expansion, base.inverse_information[:k, :k])

    def __call__(self, weights: Array) -> Array:
        """For (b, n) weights, return the (b, 1 + k) sizes and coefficients."""
        values = np.full((len(weights), 1 + self.model.coding.n_terms), np.nan)
        batch_size = max(_MAX_STACKED_ROWS // weights.shape[1], 1)
        for first in range(0, len(weights), batch_size):
            has_animals = weights[first : first + batch_size].any(axis=1)
            batch = self._batch(weights, first + np.flatnonzero(has_animals))
            if batch is None:
                continue
            with np.errstate(all="ignore"):
                starts, slopes = self.expansion.starts(
                    batch.solved_weights, self.inverse_information
                )
                thetas, sizes = solve_sets(batch.sets, starts, slopes, self.inverse_information)
            n_observed = weights[batch.resamples].sum(axis=1)
            values[batch.resamples] = _sizes_and_coefficients(self.model, thetas, sizes, n_observed)
        return values

    def _batch(self, weights: Array, resamples: Array) -> _Batch | None:
        """Gather the equations of those resamples that have any."""
        if resamples.size == 0:
            return None
        if isinstance(self.reweighter, UnderWeights) and self.reweighter.system.by_row:
            # Nothing is estimated beforehand, so every resample has the same equations.
            sets: Sets = Stacked(self.reweighter.system.tiled(len(resamples)), weights[resamples])
            return _Batch(sets, resamples, weights[resamples])

        systems = []
        kept = []
        for resample in resamples:
            try:
                systems.append(self.reweighter(replace(self.study, weights=weights[resample])))
            except ValueError:  # an ordinary refit will say why
                continue
            kept.append(resample)
        if not systems:
            return None
        solved_weights = np.array([system.weights for system in systems])
        first = systems[0]
        if first.by_row and all(system.method is first.method for system in systems):
            sets = Stacked(first.tiled(len(systems)), solved_weights)
        else:
            sets = Separate(systems)
        return _Batch(sets, np.array(kept), solved_weights)


@dataclass(frozen=True)
class NoiseBatch:
    """Refits to the same animals with other readings, for SIMEX."""

    model: CaptureModel
    select: Callable[[Study], Study]  # keeps the part of a study that the estimator uses
    inverse_information: Array

    @classmethod
    def of(cls, estimator: Any, study: Study, original: Estimate) -> "NoiseBatch | None":
        """Prepare the refits, or return None if they cannot be solved together."""
        base = _base_fit(estimator, study, original)
        if base is None or not base.uses_rows_as_given:
            return None
        if not base.model.equations(base.model.study).by_row:
            return None
        return cls(base.model, estimator._select, base.inverse_information)

    def __call__(self, stacked: Study, n_sets: int) -> tuple[Array, Array]:
        """For b studies laid end to end, return (b, 1 + k) values and (b, 1 + k, n) influences.

        The influences are empty if any set is left unsolved.
        """
        model = self.model
        weights = stacked.weights.reshape(n_sets, -1)
        sets = Stacked(model.equations(self.select(stacked)), weights)
        starts = np.tile(model.theta, (n_sets, 1))
        with np.errstate(all="ignore"):
            thetas, sizes = solve_sets(
                sets, starts, None, self.inverse_information, _SIMEX_TOLERANCE
            )
        values = _sizes_and_coefficients(model, thetas, sizes, weights.sum(axis=1))
        if np.isnan(sizes).any():
            return values, np.zeros(0)

        # An animal's influence on theta is -(d sum psi / d theta)^-1 psi. On the size it is
        # h + (d sum h / d theta) times that. In these arrays, h follows psi along the second axis.
        psi_and_h = sets.rows(thetas)
        slopes = slopes_of(sets, thetas, (psi_and_h @ weights[..., None])[..., 0])
        on_theta = np.linalg.solve(-slopes[:, :-1], psi_and_h[:, :-1])
        on_size = psi_and_h[:, -1:] + slopes[:, -1:] @ on_theta
        on_coefficients = model.coding.to_user @ on_theta[:, : model.coding.n_terms]
        return values, np.concatenate([on_size, on_coefficients], axis=1)


def _base_fit(estimator: Any, study: Study, start: Estimate) -> _BaseFit | None:
    """Fit these very rows. Return None unless the size is a plain sum at a well-defined root."""
    if not is_native(estimator) or not estimator._refits_together:
        return None
    estimate = estimator._run(study, start)
    linear = estimate.linearization
    reweighter = estimator._reweighter(estimate)
    if linear is None or reweighter is None or estimate.names != start.names:
        return None
    has_no_flat_direction = linear.free.shape[1] == len(linear.free)
    if not (has_no_flat_direction and abs(estimate.size / linear.size - 1) < 1e-12):
        return None
    assert estimate.model is not None
    uses_rows_as_given = not estimate.row_maps and estimate.inner is None
    return _BaseFit(estimate.model, linear.inverse, reweighter, uses_rows_as_given)


def _sizes_and_coefficients(
    model: CaptureModel, thetas: Array, sizes: Array, n_observed: Array
) -> Array:
    """Convert the sets' roots to rows of ``Refits.values``, in the user's units.

    A size that does not exceed the number seen needs an ordinary refit, so its row is NaN.
    """
    has_equivalent_roots = type(model).tidied is not CaptureModel.tidied
    if has_equivalent_roots:
        no_directions = np.zeros((thetas.shape[1], 0))
        roots = [Root(theta, no_directions, no_directions) for theta in thetas]
        thetas = np.array([model.tidied(root).theta for root in roots])
    coefficients = thetas[:, : model.coding.n_terms] @ model.coding.to_user.T
    return np.where((sizes > n_observed)[:, None], np.column_stack([sizes, coefficients]), np.nan)
