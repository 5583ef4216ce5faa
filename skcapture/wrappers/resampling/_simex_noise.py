"""Add error to the readings, refit, and keep what SIMEX needs of the refits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skcapture.data._study import Study
from skcapture.estimators.measurement_error._error_model import ErrorModel, error_factor
from skcapture.preprocessing._instruments import sources_of
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array
from skcapture.wrappers.resampling._batched import ByNoise
from skcapture.wrappers.resampling._refit import Refits, refit_each

# Each estimated variance is moved by this share of itself, to see how the refits answer.
_NUDGE = 0.1
_MOST_STACKED_ROWS = 2**17


def nudges(error: ErrorModel) -> Array:
    """The step in each estimated entry of the covariance. A single one needs none."""
    if len(error.entries) < 2:
        return np.zeros(0)
    variances = error.covariance.diagonal()
    return _NUDGE * np.array([np.sqrt(variances[a] * variances[b]) for a, b in error.entries])


def first_on_diagonal(points: Array) -> int:
    """The first point after the origin at which all the lambdas are equal."""
    return int(np.flatnonzero(np.ptp(points, axis=1) == 0)[1])


def noise_factors(study: Study, error: ErrorModel, points: Array, axes: list[Any]) -> list[Array]:
    """A matrix that makes the added errors at each point but the origin, and for each nudge."""
    sources = sources_of(study.readings)
    own = [
        np.array([sources.index((name, instrument)) for instrument in readings.instruments])
        for name, readings in study.readings.items()
    ]
    axis = np.array([axes.index(used) if used in axes else 0 for _, used in sources])

    def factor(covariance: Array, point: Array) -> Array:
        scale = np.sqrt(point[axis])[np.concatenate(own), None]
        return scale * error_factor(list(study.readings.values()), own, covariance)

    near = points[first_on_diagonal(points)]
    return [factor(error.covariance, point) for point in points[1:]] + [
        factor(error.with_values(error.estimated + step), near) for step in np.diag(nudges(error))
    ]


@dataclass(frozen=True)
class Simulator:
    """Runs a pair of simulations with opposite noise, which every factor reuses."""

    estimator: Any
    study: Study
    naive: Estimate
    factors: list[Array]
    spreads: list[Array]  # for each covariate, what multiplies each animal's noise
    influences: bool
    batch: ByNoise | None

    def __call__(self, numbers: Sequence[int], rng: np.random.Generator) -> list[Refits]:
        blocks = [rng.standard_normal(r.values.shape) for r in self.study.readings.values()]
        blocks = [block * spread for block, spread in zip(blocks, self.spreads, strict=True)]
        noises = [sign * np.vstack(blocks) for sign in (1, -1)[: len(numbers)]]
        return [self._together(noises) or Refits.joined(map(self._one_by_one, noises))]

    def _one_by_one(self, noise: Array) -> Refits:
        studies = (_with_errors(self.study, factor @ noise) for factor in self.factors)
        return refit_each(
            self.estimator, studies, self.naive, path=True, influences=self.influences
        )

    @cached_property
    def _stacked(self) -> Study:
        return self.study.take(np.tile(np.arange(self.study.n_rows), 2 * len(self.factors)))

    def _together(self, noises: list[Array]) -> Refits | None:
        n_sets = 2 * len(self.factors)
        if self.batch is None or len(noises) < 2 or n_sets * self.study.n_rows > _MOST_STACKED_ROWS:
            return None
        errors = np.hstack([factor @ noise for noise in noises for factor in self.factors])
        try:
            values, pulls = self.batch(_with_errors(self._stacked, errors), n_sets)
        except ValueError:  # such as the log of a reading that the noise made negative
            return None
        if np.isnan(values).any():
            return None
        return Refits(values, (), None, pulls[: n_sets // 2] + pulls[n_sets // 2 :])


def _with_errors(study: Study, errors: Array) -> Study:
    blocks = np.split(errors, np.cumsum([len(old.labels) for old in study.readings.values()]))
    readings = {
        name: replace(old, values=old.values + block)
        for (name, old), block in zip(study.readings.items(), blocks, strict=False)
    }
    return replace(study, readings=readings)
