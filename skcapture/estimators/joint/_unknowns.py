"""Sort the covariates into known and unknown, and choose a grid for each unknown numeric one.

A covariate is unknown if it is measured with error, misclassified, or missing for some animals.

In shapes, n counts the animals, s the unknown numeric covariates, and q the columns that code the
known ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from skcapture.data._study import Factor, Study
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array


class _GridSettings(NamedTuple):
    """How fine and how wide a grid is. Lengths are in the covariate's standard deviations."""

    spacing: float
    margin: float  # how far it reaches beyond the lowest and the highest reading
    max_points: int


# The grid for one unknown numeric covariate, and the coarser one for each of two.
_GRID_SETTINGS = {
    1: _GridSettings(spacing=0.25, margin=3.0, max_points=120),
    2: _GridSettings(spacing=0.45, margin=2.0, max_points=40),
}
# From this many animals, the grid is made as fine as the readings are precise.
_MIN_ANIMALS_FOR_FINE_GRID = 5000
# The most unknown numeric covariates. Each multiplies the nodes by the size of its grid.
_MAX_NUMERIC = 2
# The most combinations of the unknown categorical covariates' levels, which multiply them too.
_MAX_LEVELS = 24
# A normal no narrower than this many spacings sums over the grid to its integral, within 1e-5.
_MIN_SD_IN_SPACINGS = 0.8
# A code that no value of a factor has; -1 is taken, for missing values.
_UNUSED_CODE = -2


@dataclass(frozen=True)
class Axis:
    """An unknown numeric covariate, and the grid of values that it is summed over.

    Inside the model its values are standardised, as (value - centre) / scale.
    """

    name: str
    centre: float
    scale: float
    grid: Array  # evenly spaced standardised values
    observed_range: tuple[float, float]  # of the mean readings, in the user's units

    @property
    def spacing(self) -> float:
        return float(self.grid[1] - self.grid[0])

    @property
    def min_sd(self) -> float:
        """The least standard deviation of a normal component that the grid can resolve."""
        return _MIN_SD_IN_SPACINGS * self.spacing

    def in_user_units(self, standardized: Array) -> Array:
        return self.centre + self.scale * standardized


@dataclass(frozen=True)
class Category:
    """An unknown categorical covariate, and the levels that it is summed over."""

    name: str
    levels: tuple[Any, ...]

    def tallies(self, study: Study) -> Array:
        """Return how often each animal was recorded as each level, of shape (levels, n)."""
        column = study.exact[self.name]
        if not isinstance(column, Factor):
            return (column == np.array(self.levels)[:, None]).astype(float)
        recorded = column.codes[None] if column.repeats is None else column.repeats
        level_codes = np.array([_code_of(level, column) for level in self.levels])
        return (recorded == level_codes[:, None, None]).sum(axis=1, dtype=float)


def _code_of(level: Any, factor: Factor) -> int:
    """Return a level's code in a factor. New data may lack a level that the fitted data had."""
    return factor.levels.index(level) if level in factor.levels else _UNUSED_CODE


@dataclass(frozen=True)
class KnownColumn:
    """A known covariate, or the indicator of one of its levels, as a predictor of the unknowns."""

    name: str
    level: Any  # None for a numeric covariate
    centre: float
    scale: float

    def values(self, study: Study) -> Array:
        """Return the standardised column, of shape (n,)."""
        column = study.exact[self.name]
        if isinstance(column, Factor):
            column = (column.codes == _code_of(self.level, column)).astype(float)
        return (column - self.centre) / self.scale


@dataclass(frozen=True)
class Unknowns:
    """The covariates that the likelihood sums over, and the known ones that they may depend on.

    The categorical covariates are treated as a single one, whose *combined levels* are all the
    combinations of their levels. With none, there is one combined level.
    """

    axes: tuple[Axis, ...]
    categories: tuple[Category, ...]
    known_columns: tuple[KnownColumn, ...]

    @classmethod
    def of(
        cls, study: Study, errors: ErrorModel, misclassification_rates: Mapping[str, float]
    ) -> "Unknowns":
        """Find a study's unknown covariates, and lay out their grids."""
        _refuse_unusable_missing_values(study)
        numeric_names, categories = _find_unknowns(study, errors, misclassification_rates)
        _refuse_too_many(numeric_names, categories)

        unknown_names = numeric_names + [category.name for category in categories]
        known_study = _with_known_readings_as_exact(study, unknown_names)
        known_names = [name for name in known_study.exact if name not in unknown_names]
        known_columns = _known_columns(known_study, known_names)
        known_values = _column_values(known_columns, known_study)
        axes = _axes(study, numeric_names, errors, known_values)
        return cls(axes, tuple(categories), known_columns)

    @property
    def names(self) -> list[str]:
        """The unknown covariates' names, the numeric ones first."""
        return [axis.name for axis in self.axes] + [category.name for category in self.categories]

    @property
    def n_levels(self) -> int:
        """The number of combined levels."""
        return prod(len(category.levels) for category in self.categories)

    def is_like(self, other: "Unknowns") -> bool:
        """Whether a density's parameters mean the same for both."""
        axes, other_axes = (
            [(axis.name, axis.centre, axis.scale) for axis in unknowns.axes]
            for unknowns in (self, other)
        )
        has_same_known = self.known_columns == other.known_columns
        return has_same_known and axes == other_axes and self.categories == other.categories

    def category_codes(self, combined_level: Array) -> tuple[Array, ...]:
        """Split combined levels into an array of codes for each categorical covariate."""
        if not self.categories:
            return ()
        shape = [len(category.levels) for category in self.categories]
        return np.unravel_index(combined_level, shape)

    def standardized_means(self, study: Study, errors: ErrorModel) -> tuple[Array, Array]:
        """Return the (s, n) mean readings, NaN where missing, and their (s, s, n) error covariance.

        Both are on the axes' standardised scale.
        """
        means, covariance = _mean_readings(study, [axis.name for axis in self.axes], errors)
        centre = np.array([axis.centre for axis in self.axes])
        scale = np.array([axis.scale for axis in self.axes])
        means = (means - centre[:, None]) / scale[:, None]
        return means, covariance / np.outer(scale, scale)[..., None]

    def known_values(self, study: Study) -> Array:
        """Return the standardised known covariates, of shape (q, n)."""
        return _column_values(self.known_columns, _with_known_readings_as_exact(study, self.names))


def levels_of(column: Array | Factor) -> tuple[Any, ...] | None:
    """Return the levels that occur in a categorical column, or None if the column is numeric.

    A column of numbers counts as categorical if it has at most two values.
    """
    if isinstance(column, Factor):
        codes = column.codes if column.repeats is None else column.repeats
        return tuple(column.levels[code] for code in np.unique(codes[codes >= 0]))
    values = np.unique(column[~np.isnan(column)])
    return tuple(values.tolist()) if len(values) <= 2 else None


def _refuse_unusable_missing_values(study: Study) -> None:
    missing = study.missing()
    varying = [name for name in missing if name in study.varying]
    if varying:
        raise ValueError(
            Message(
                f"{varying[0]!r} differs by occasion and has missing values, and JointLikelihood "
                "cannot model such a covariate. Combine the method with ",
                EstimatorName("InverseProbabilityWeighting"),
                ".",
            )
        )
    never_measured = [name for name, is_missing in missing.items() if is_missing.all()]
    if never_measured:
        raise ValueError(
            f"No {study.member} was measured for {listing(never_measured)}. Drop that covariate."
        )


def _find_unknowns(
    study: Study, errors: ErrorModel, misclassification_rates: Mapping[str, float]
) -> tuple[list[str], list[Category]]:
    """Return the names of the unknown numeric covariates, and the unknown categorical ones."""
    missing = study.missing()
    numeric_names = []
    categories = []

    error_variances = errors.average_covariance(study).diagonal()
    for name, error_variance in zip(study.readings, error_variances, strict=True):
        if error_variance > 0 or name in missing:
            numeric_names.append(name)

    for name, column in study.exact.items():
        if name in missing or misclassification_rates.get(name, 0.0) != 0:
            levels = levels_of(column)
            if levels is None:
                numeric_names.append(name)
            else:
                categories.append(Category(name, levels))
    return numeric_names, categories


def _refuse_too_many(numeric_names: list[str], categories: list[Category]) -> None:
    n_levels = prod(len(category.levels) for category in categories)
    if len(numeric_names) <= _MAX_NUMERIC and n_levels <= _MAX_LEVELS:
        return
    names = numeric_names + [category.name for category in categories]
    raise ValueError(
        Message(
            "JointLikelihood must sum over all possible true values, so it takes at most "
            f"{_MAX_NUMERIC} numeric covariates that are noisy or missing, and categories with at "
            f"most {_MAX_LEVELS} combinations; got {listing(names, 10)}. Treat the precisely "
            "measured ones as exact, or use ",
            EstimatorName("ConditionalScore"),
            " with weighting.",
        )
    )


def _with_known_readings_as_exact(study: Study, unknown_names: list[str]) -> Study:
    """Add the readings that have no error and no missing values to the exact covariates."""
    means = {
        name: readings.mean
        for name, readings in study.readings.items()
        if name not in unknown_names
    }
    return replace(study, exact=means | study.exact)


def _known_columns(study: Study, names: list[str]) -> tuple[KnownColumn, ...]:
    """Code the known covariates as centred columns. A constant covariate gets none."""
    columns = []
    for name in names:
        covariate = study.exact[name]
        if isinstance(covariate, Factor):
            # The first level is the reference, and has no indicator.
            for code in np.unique(covariate.codes)[1:]:
                columns.append(KnownColumn(name, covariate.levels[code], centre=0.0, scale=1.0))
        elif np.ptp(covariate) != 0:
            mean, sd = _mean_and_sd(covariate, study.weights)
            columns.append(KnownColumn(name, None, centre=mean, scale=sd))
    if not columns:
        return ()

    # Move each centre to the column's mean, which the indicators still need.
    means = np.average(_column_values(tuple(columns), study), axis=1, weights=study.weights)
    return tuple(
        replace(column, centre=column.centre + mean * column.scale)
        for column, mean in zip(columns, means, strict=True)
    )


def _column_values(columns: tuple[KnownColumn, ...], study: Study) -> Array:
    values = np.empty((len(columns), study.n_rows))
    for k, column in enumerate(columns):
        values[k] = column.values(study)
    return values


def _mean_readings(study: Study, names: list[str], errors: ErrorModel) -> tuple[Array, Array]:
    """Return those covariates' (s, n) means and (s, s, n) error covariance, in the user's units.

    An exact covariate with missing values counts as one reading with no error.
    """
    means = np.empty((len(names), study.n_rows))
    covariance = np.zeros((len(names), len(names), study.n_rows))
    noisy = []  # positions in `names`
    in_study = []  # the same covariates' positions among the study's readings
    for k, name in enumerate(names):
        if name in study.readings:
            noisy.append(k)
            in_study.append(list(study.readings).index(name))
        else:
            means[k] = np.asarray(study.exact[name])
    if noisy:
        all_means, all_covariance = errors.mean_readings(study)
        means[noisy] = all_means[in_study]
        covariance[np.ix_(noisy, noisy)] = all_covariance[np.ix_(in_study, in_study)]
    return means, covariance


def _mean_and_sd(values: Array, weights: Array) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def _axes(
    study: Study, names: list[str], errors: ErrorModel, known_values: Array
) -> tuple[Axis, ...]:
    """Return an axis for each unknown numeric covariate.

    Its scale is the covariate's true standard deviation among animals that are alike in everything
    else, since that is the narrowest feature that the grid has to resolve.
    """
    means, covariance = _mean_readings(study, names, errors)
    axes = []
    for k, name in enumerate(names):
        is_measured = ~np.isnan(means[k])
        values = means[k, is_measured]
        weights = study.weights[is_measured]
        centre, sd = _mean_and_sd(values, weights)

        other_unknowns = np.delete(means, k, axis=0)[:, is_measured]
        predictors = _predictors(known_values[:, is_measured], other_unknowns)
        residual_variance = _residual_variance(values, centre, predictors, weights)
        error_variance = np.average(covariance[k, k, is_measured], weights=weights)
        # However large the error seems, a fifth of the residual variance is taken to be true.
        true_variance = max(residual_variance - error_variance, residual_variance / 5)

        rounding = 1e-12 * sd**2
        if not (rounding > 0 and true_variance > rounding):
            raise EstimationError(
                f"{name!r} is constant, or is determined by the other covariates, so its "
                "distribution cannot be fitted. Drop it."
            )
        scale = float(np.sqrt(true_variance))
        settings = _GRID_SETTINGS[len(names)]
        if len(names) == 1 and study.n_observed >= _MIN_ANIMALS_FOR_FINE_GRID:
            settings = _fine_enough(settings, np.sqrt(covariance[k, k, is_measured]) / scale)
        grid = _grid((values - centre) / scale, settings)
        axes.append(Axis(name, centre, scale, grid, (values.min(), values.max())))
    return tuple(axes)


def _predictors(known_values: Array, other_unknowns: Array) -> Array:
    """Stack an intercept, the known covariates, the other unknowns and where those are missing."""
    is_missing = np.isnan(other_unknowns)
    intercept = np.ones(known_values.shape[1])
    return np.vstack([intercept, known_values, np.where(is_missing, 0, other_unknowns), is_missing])


def _residual_variance(values: Array, centre: float, predictors: Array, weights: Array) -> float:
    """Return the variance that a weighted least-squares fit leaves unexplained."""
    root_weights = np.sqrt(weights)
    slopes = np.linalg.lstsq((predictors * root_weights).T, (values - centre) * root_weights)[0]
    _, residual_sd = _mean_and_sd(values - slopes @ predictors, weights)
    return residual_sd**2


def _fine_enough(settings: _GridSettings, error_sds: Array) -> _GridSettings:
    """Return the settings with a spacing, down to half, that resolves the standardised errors.

    An animal whose error is smaller than the spacing needs nodes of its own. In a large study those
    would far outnumber the points of a finer grid, which all animals share.
    """
    within_reach = error_sds[error_sds >= settings.spacing / 2]
    return settings._replace(spacing=within_reach.min(initial=settings.spacing))


def _grid(standardized_readings: Array, settings: _GridSettings) -> Array:
    low = standardized_readings.min() - settings.margin
    high = standardized_readings.max() + settings.margin
    n_points = min(int((high - low) / settings.spacing) + 2, settings.max_points)
    return np.linspace(low, high, n_points)
