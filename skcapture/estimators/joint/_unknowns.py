"""The covariates whose true values are not known, and the grids that they are summed over."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from skcapture.data._study import Factor, Study
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array

_MOST_NUMBERS, _MOST_LEVELS = 2, 24
# By the number of covariates, in their standard deviations: the grid's spacing, how far it reaches
# beyond the readings, and the most points that it may have.
_SPACING, _MARGIN, _MOST_POINTS = (0.25, 0.45), (3.0, 2.0), (120, 40)
# A normal no narrower than this many spacings sums over the grid to its integral, within 1e-5.
_FLOOR = 0.8


@dataclass(frozen=True)
class Axis:
    """A number. Its values inside the model are measured from ``centre`` in units of ``scale``."""

    name: str
    centre: float
    scale: float
    grid: Array
    # The lowest and the highest that were read, in its own units.
    seen: tuple[float, float]

    @property
    def spacing(self) -> float:
        return float(self.grid[1] - self.grid[0])

    @property
    def floor(self) -> float:
        """The least standard deviation of a component."""
        return _FLOOR * self.spacing


@dataclass(frozen=True)
class Category:
    name: str
    levels: tuple[Any, ...]

    def tallies(self, study: Study) -> Array:
        """How often each animal was read as each level, as (levels, n)."""
        column = study.exact[self.name]
        if not isinstance(column, Factor):
            return (column == np.array(self.levels)[:, None]).astype(float)
        codes = column.codes[None] if column.repeats is None else column.repeats
        own = [column.levels.index(k) if k in column.levels else -2 for k in self.levels]
        return (codes == np.array(own)[:, None, None]).sum(axis=1, dtype=float)


@dataclass(frozen=True)
class Known:
    """The exact covariates that the unknown ones may depend on, standardised."""

    columns: tuple[tuple[str, Any, float, float], ...]  # a name, a level or None, a centre, a scale

    @classmethod
    def of(cls, study: Study, names: list[str]) -> "Known":
        columns: list[tuple[str, Any, float, float]] = []
        for name in names:
            if isinstance(column := study.exact[name], Factor):
                columns += [(name, column.levels[k], 0.0, 1.0) for k in np.unique(column.codes)[1:]]
            elif np.ptp(column):
                columns.append((name, None, *_moments(column, study.weights)))
        plain = cls(tuple(columns))
        means = np.average(plain.values(study), 1, study.weights) if columns else ()
        return cls(
            tuple((n, k, c + m * s, s) for (n, k, c, s), m in zip(columns, means, strict=True))
        )

    def values(self, study: Study) -> Array:
        rows = np.empty((len(self.columns), study.n_rows))
        for row, (name, level, centre, scale) in zip(rows, self.columns, strict=True):
            own = study.exact[name]
            if isinstance(own, Factor):
                own = own.codes == (own.levels.index(level) if level in own.levels else -2)
            row[:] = (own - centre) / scale
        return rows


@dataclass(frozen=True)
class Unknowns:
    axes: tuple[Axis, ...]
    categories: tuple[Category, ...]
    known: Known

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.axes] + [each.name for each in self.categories]

    @property
    def n_levels(self) -> int:
        """The categories are taken together, as one with every combination of their levels."""
        return prod(len(category.levels) for category in self.categories)

    def codes(self, level: Array) -> tuple[Array, ...]:
        """Each category's own level, from the combined one."""
        shape = [len(category.levels) for category in self.categories]
        return np.unravel_index(level, shape) if shape else ()

    @classmethod
    def of(cls, study: Study, errors: ErrorModel, misread: Mapping[str, float]) -> "Unknowns":
        gaps = study.missing()
        if varying := [name for name in gaps if name in study.varying]:
            raise ValueError(
                Message(
                    f"{varying[0]!r} differs by occasion and has gaps, which JointLikelihood does "
                    "not model. Wrap it in ",
                    EstimatorName("InverseProbabilityWeighting"),
                    ".",
                )
            )
        if absent := [name for name, rows in gaps.items() if rows.all()]:
            raise ValueError(f"No animal was measured for {listing(absent)}. Drop that covariate.")
        noisy = dict(
            zip(study.readings, errors.average_covariance(study).diagonal() > 0, strict=True)
        )
        numbers = [name for name in study.readings if noisy[name] or name in gaps]
        categories = []
        for name in (name for name in study.exact if name in gaps or misread.get(name)):
            if (levels := levels_of(study.exact[name])) is None:
                numbers.append(name)
            else:
                categories.append(Category(name, levels))
        unknowns = cls((), tuple(categories), Known(()))
        if len(numbers) > _MOST_NUMBERS or unknowns.n_levels > _MOST_LEVELS:
            raise ValueError(
                Message(
                    "JointLikelihood sums over the true values, so it takes at most "
                    f"{_MOST_NUMBERS} numeric covariates that are noisy or missing, and categories "
                    f"with at most {_MOST_LEVELS} combinations; got "
                    f"{listing([*numbers, *unknowns.names], 10)}. Pass the precise ones as exact, "
                    "or use ",
                    EstimatorName("ConditionalScore"),
                    " with weighting.",
                )
            )
        plain = with_exact_readings(study, numbers)
        known = Known.of(plain, [n for n in plain.exact if n not in (*numbers, *unknowns.names)])
        return cls(_axes(study, numbers, errors, known.values(plain)), tuple(categories), known)

    def measured(self, study: Study, errors: ErrorModel) -> tuple[Array, Array]:
        """Each animal's standardised means, NaN where it has none, and their error covariance."""
        means, covariance = _means(study, [axis.name for axis in self.axes], errors)
        centre, scale = np.array([(a.centre, a.scale) for a in self.axes]).reshape(-1, 2).T
        return (means - centre[:, None]) / scale[:, None], covariance / np.outer(scale, scale)[
            ..., None
        ]

    def known_values(self, study: Study) -> Array:
        return self.known.values(with_exact_readings(study, self.names))


def levels_of(column: Array | Factor) -> tuple[Any, ...] | None:
    """Those that were read, if it is a category. A number with two values is one."""
    if isinstance(column, Factor):
        codes = column.codes if column.repeats is None else column.repeats
        return tuple(column.levels[code] for code in np.unique(codes[codes >= 0]))
    values = np.unique(column[~np.isnan(column)])
    return tuple(values.tolist()) if len(values) <= 2 else None


def with_exact_readings(study: Study, unknown: list[str]) -> Study:
    """Readings with no error and no gaps are exact covariates."""
    means = {name: each.mean for name, each in study.readings.items() if name not in unknown}
    return replace(study, exact=means | study.exact)


def _means(study: Study, names: list[str], errors: ErrorModel) -> tuple[Array, Array]:
    means = np.empty((len(names), study.n_rows))
    covariance = np.zeros((len(names), len(names), study.n_rows))
    own = [k for k, name in enumerate(names) if name in study.readings]
    if own:
        rows = [list(study.readings).index(names[k]) for k in own]
        read, noise = errors.mean_readings(study)
        means[own], covariance[np.ix_(own, own)] = read[rows], noise[np.ix_(rows, rows)]
    for k in (k for k in range(len(names)) if k not in own):
        means[k] = np.asarray(study.exact[names[k]])
    return means, covariance


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def _axes(study: Study, names: list[str], errors: ErrorModel, known: Array) -> tuple[Axis, ...]:
    """Each is scaled by its true spread among animals that are alike in everything else."""
    (means, covariance), axes, s = _means(study, names, errors), [], len(names) - 1
    for k, name in enumerate(names):
        seen = ~np.isnan(means[k])
        values, weights = means[k, seen], study.weights[seen]
        centre, spread = _moments(values, weights)
        others = np.delete(means, k, axis=0)[:, seen]
        gaps = np.isnan(others)
        terms = np.vstack([np.ones(len(values)), known[:, seen], np.where(gaps, 0, others), gaps])
        root = np.sqrt(weights)
        fitted = np.linalg.lstsq((terms * root).T, (values - centre) * root)[0] @ terms
        left = _moments(values - fitted, weights)[1] ** 2
        true = max(left - np.average(covariance[k, k, seen], weights=weights), left / 5)
        if not true > 1e-12 * spread**2 > 0:
            raise EstimationError(
                f"{name!r} is constant, or follows from the other covariates, so its distribution "
                "cannot be fitted. Drop it."
            )
        scale = float(np.sqrt(true))
        low, high = (
            (values.min() - centre) / scale - _MARGIN[s],
            (values.max() - centre) / scale + _MARGIN[s],
        )
        points = min(int((high - low) / _SPACING[s]) + 2, _MOST_POINTS[s])
        axes.append(
            Axis(name, centre, scale, np.linspace(low, high, points), (values.min(), values.max()))
        )
    return tuple(axes)
