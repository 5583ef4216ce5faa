"""SIMEX's simulation step: add error to the readings, and refit."""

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
from skcapture.wrappers.resampling._batched import NoiseBatch
from skcapture.wrappers.resampling._refit import Refits, refit_along_path
from skcapture.wrappers.resampling._simex_grid import LambdaGrid

# Each estimated error variance is perturbed by this share of itself, to see how the refits move.
_RELATIVE_PERTURBATION = 0.1
# A pair of simulations is solved in one batch only if that takes at most this many rows.
_MAX_STACKED_ROWS = 2**17


def perturbations(error: ErrorModel) -> Array:
    """Return the step by which each estimated entry of the errors' covariance is perturbed.

    A single entry needs none, since the curve itself shows how the results depend on it.
    """
    if len(error.entries) < 2:
        return np.zeros(0)
    variances = error.covariance.diagonal()
    scales = np.array([np.sqrt(variances[a] * variances[b]) for a, b in error.entries])
    return _RELATIVE_PERTURBATION * scales


def noise_factors(study: Study, error: ErrorModel, grid: LambdaGrid) -> list[Array]:
    """Return matrices that turn standard normals into the errors to add to the readings.

    Each has a row for every column of readings. There is one for each point but the origin, and
    then one for each perturbation of the covariance, at the first point on the diagonal.
    """
    sources = sources_of(study.readings)
    # For each covariate, which source each of its columns of readings comes from.
    column_sources = []
    for name, readings in study.readings.items():
        positions = [sources.index((name, instrument)) for instrument in readings.instruments]
        column_sources.append(np.array(positions))
    source_axes = np.array([grid.axis_of(instrument) for _, instrument in sources])
    column_axes = source_axes[np.concatenate(column_sources)]

    def factor(covariance: Array, lambdas: Array) -> Array:
        root = error_factor(list(study.readings.values()), column_sources, covariance)
        return np.sqrt(lambdas[column_axes])[:, None] * root

    factors = [factor(error.covariance, lambdas) for lambdas in grid.points[1:]]
    near_origin = grid.points[grid.first_on_diagonal]
    for step in np.diag(perturbations(error)):
        factors.append(factor(error.with_values(error.estimated + step), near_origin))
    return factors


def draw_noise(study: Study, relative_sds: list[Array], rng: np.random.Generator) -> Array:
    """Return standard normals, with a row for each column of readings, times the relative SDs."""
    by_covariate = zip(study.readings.values(), relative_sds, strict=True)
    return np.vstack([rng.standard_normal(r.values.shape) * sd for r, sd in by_covariate])


@dataclass(frozen=True)
class Simulator:
    """The task that a worker runs: a pair of simulations with opposite noise.

    A simulation reuses its noise with every factor, which makes its curve smooth.
    """

    estimator: Any
    study: Study
    naive: Estimate
    factors: list[Array]  # from noise_factors
    relative_sds: list[Array]  # for each covariate, what multiplies each animal's noise
    with_influences: bool
    batch: NoiseBatch | None

    def __call__(self, simulations: Sequence[int], rng: np.random.Generator) -> list[Refits]:
        noise = draw_noise(self.study, self.relative_sds, rng)
        if len(simulations) == 1:  # the last of an odd number
            return [self._refit_one_by_one(noise)]
        pair = [noise, -noise]
        refits = self._refit_together(pair)
        if refits is None:
            refits = Refits.joined(map(self._refit_one_by_one, pair))
        return [refits]

    def _refit_one_by_one(self, noise: Array) -> Refits:
        studies = (with_errors(self.study, factor @ noise) for factor in self.factors)
        return refit_along_path(
            self.estimator, studies, self.naive, with_influences=self.with_influences
        )

    @cached_property
    def _stacked_study(self) -> Study:
        """The study repeated end to end, once for each refit of a pair."""
        return self.study.take(np.tile(np.arange(self.study.n_rows), 2 * len(self.factors)))

    def _refit_together(self, pair: list[Array]) -> Refits | None:
        """Solve all of a pair's refits in one batch, or return None if any cannot be."""
        n_factors = len(self.factors)
        if self.batch is None or 2 * n_factors * self.study.n_rows > _MAX_STACKED_ROWS:
            return None
        errors = []
        for noise in pair:
            errors += [factor @ noise for factor in self.factors]
        try:
            noisy_study = with_errors(self._stacked_study, np.hstack(errors))
            values, influences = self.batch(noisy_study, 2 * n_factors)
        except ValueError:  # such as the log of a reading that the noise made negative
            return None
        if np.isnan(values).any():
            return None
        return Refits(values, (), influences=influences[:n_factors] + influences[n_factors:])


def with_errors(study: Study, errors: Array) -> Study:
    """Add errors to the readings. ``errors`` has a row for each column of every covariate."""
    noisy = {}
    start = 0
    for name, readings in study.readings.items():
        stop = start + len(readings.labels)
        noisy[name] = replace(readings, values=readings.values + errors[start:stop])
        start = stop
    return replace(study, readings=noisy)
