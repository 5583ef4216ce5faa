"""The covariance of the readings' errors, and what follows from it for each animal."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from skcapture.core._linearization import Nuisance
from skcapture.core._normal_readings import matrix_root, shares_of_means
from skcapture.data import _names as names
from skcapture.data._paired_readings import count_pairs, shared_columns
from skcapture.data._study import Readings, Study
from skcapture.preprocessing._instruments import Source, source_name
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class ErrorModel:
    """The covariance of the errors of single readings, and how it was come by.

    The error is *even* if all the readings of a covariate have one variance. It is *uneven* if
    that differs by instrument, by group or by animal. A *source* is a covariate together with one
    of its instruments, and a group is labelled as an instrument.
    """

    # This has a row for each covariate where the error is even, and otherwise for each source.
    covariance: Array
    # The r entries of the covariance that were estimated from the study.
    entries: tuple[tuple[int, int], ...]
    # Each animal's influence on those entries, of shape (r, n).
    influence: Array
    notes: tuple[str, ...] = ()
    # The source of each row of the covariance. This is empty where the error is even.
    sources: tuple[Source, ...] = ()
    # For each covariate whose animals have their own error variances, the mean of those.
    mean_animal_variances: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def known(cls, covariance: Array, study: Study) -> "ErrorModel":
        """Return the model for a covariance that was given, so that no animal influences it."""
        return cls(covariance, entries=(), influence=np.empty((0, study.n_rows)))

    @classmethod
    def independent(cls, variances: Array, influence: Array) -> "ErrorModel":
        """Return the model for uncorrelated errors whose variances were all estimated."""
        diagonal = tuple((k, k) for k in range(len(variances)))
        return cls(np.diag(variances), diagonal, influence)

    @property
    def is_even(self) -> bool:
        """Whether all the readings of a covariate have the same error variance."""
        return not self.sources

    def source_rows(self, name: str, readings: Readings) -> Array:
        """Return the row of an uneven error's covariance for each of a covariate's m columns."""
        sources = [(name, instrument) for instrument in readings.instruments]
        had_animal_variances = name in self.mean_animal_variances
        has_animal_variances = readings.variance is not None
        has_new_source = any(source not in self.sources for source in sources)
        if has_animal_variances != had_animal_variances or has_new_source:
            raise ValueError(
                f"The readings of {name!r} must have the same sources of error (instruments, "
                "groups or variances) as in the fitted data, which were "
                f"{listing(map(source_name, self.sources), 10)}."
            )
        return np.array([self.sources.index(source) for source in sources])

    def relative_sd(self, name: str, readings: Readings) -> Array:
        """Return each animal's standard deviation of error, over that in the covariance."""
        if readings.variance is None or not self.mean_animal_variances.get(name):
            return np.ones(len(readings.number))
        return np.sqrt(np.nan_to_num(readings.variance) / self.mean_animal_variances[name])

    def average_covariance(self, study: Study) -> Array:
        """Return the covariates' (s, s) error covariance, averaged over the readings taken."""
        if self.is_even:
            return self.covariance
        # The share of each covariate's readings that came from each source.
        shares = np.zeros((len(study.readings), len(self.sources)))
        for k, (name, readings) in enumerate(study.readings.items()):
            np.add.at(shares[k], self.source_rows(name, readings), readings.taken @ study.weights)
        shares /= shares.sum(axis=1, keepdims=True)

        average = shares @ self.covariance @ shares.T
        np.fill_diagonal(average, shares @ self.covariance.diagonal())
        return average

    def mean_readings(self, study: Study, *, by_precision: bool = True) -> tuple[Array, Array]:
        """Return the animals' (s, n) mean readings, and the (s, s, n) covariances of their errors.

        A mean is NaN where the animal has no readings. With ``by_precision``, a reading is
        weighted by one over its instrument's error variance.
        """
        covariates = list(study.readings.values())
        if self.is_even:
            shares = shares_of_means(count_pairs(covariates))
            even_means = np.array([readings.mean for readings in covariates])
            return even_means, shares * self.covariance[..., None]

        source_rows = []
        means = []
        loadings = []  # for each covariate, (m, n): what multiplies each reading's error in a mean
        for name, readings in study.readings.items():
            rows = self.source_rows(name, readings)
            weights = self._reading_weights(readings, rows, by_precision)
            mean = np.nansum(weights * readings.values, axis=0)
            source_rows.append(rows)
            means.append(np.where(readings.number > 0, mean, np.nan))
            loadings.append(weights * self.relative_sd(name, readings))

        # Only the errors of readings that were taken together covary.
        covariance = np.zeros((len(covariates), len(covariates), study.n_rows))
        for a, b in combinations_with_replacement(range(len(covariates)), 2):
            left, right = shared_columns([covariates[a], covariates[b]])
            entries = self.covariance[source_rows[a][left], source_rows[b][right]]
            covariance[a, b] = covariance[b, a] = entries @ (loadings[a][left] * loadings[b][right])
        return np.array(means), covariance

    def _reading_weights(self, readings: Readings, source_rows: Array, by_precision: bool) -> Array:
        """Return each reading's weight in its animal's mean, of shape (m, n)."""
        if by_precision:
            variances = self.covariance.diagonal()[source_rows, None]
            # An exact instrument outweighs all the others, wherever it was used.
            min_variance = 1e-12 * variances.max()
            if min_variance == 0:
                min_variance = 1.0
            weights = readings.taken / np.maximum(variances, min_variance)
        else:
            weights = readings.taken.astype(float)
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        return weights

    def as_nuisance(self) -> tuple[Nuisance, Callable[[Array], "ErrorModel"]]:
        """Return the estimated entries as nuisance parameters, in units of order one.

        The function that comes with them gives the model at other values of those parameters.
        """
        variances = self.covariance.diagonal()
        # A variance of zero cannot be a unit, so it borrows the largest.
        largest = variances.max(initial=0.0)
        fallback = largest if largest != 0 else 1.0
        sd = np.sqrt(np.where(variances > 0, variances, fallback))
        units = np.outer(sd, sd)

        entry_units = np.array([units[entry] for entry in self.entries])
        standardized = replace(
            self,
            covariance=self.covariance / units,
            influence=self.influence / entry_units[:, None],
        )

        def model_at(values: Array) -> ErrorModel:
            return replace(self, covariance=standardized.with_values(values) * units)

        return Nuisance(standardized.estimated, standardized.influence), model_at

    @property
    def estimated(self) -> Array:
        """The values of the estimated entries, of shape (r,)."""
        return np.array([self.covariance[entry] for entry in self.entries])

    def with_values(self, values: Array) -> Array:
        """Return the covariance with other values in the estimated entries."""
        matrix = self.covariance.copy()
        for (a, b), value in zip(self.entries, values, strict=True):
            matrix[a, b] = matrix[b, a] = value
        return matrix

    def attributes(self) -> dict[str, Any]:
        """Return the fitted attributes that describe the error, by their public names."""
        variances = self.covariance.diagonal()
        covariates = {name for name, _ in self.sources}
        error_variance: Any
        if len(self.sources) > len(covariates):
            source_names = map(source_name, self.sources)
            error_variance = dict(zip(source_names, variances.tolist(), strict=True))
        else:
            error_variance = float_or_array(variances)
        return {"error_variance_": error_variance, "error_covariance_": self.covariance}


def error_factor(covariates: list[Readings], sources: list[Array], covariance: Array) -> Array:
    """Return the matrix that turns standard normals into errors for all the columns of readings.

    The columns are stacked, covariate after covariate. For each covariate, ``sources`` gives each
    column's row of ``covariance``.
    """
    source_rows = np.concatenate(sources)
    first_columns = np.cumsum([0, *map(len, sources)])

    # Only the errors of readings that were taken together covary.
    taken_together = np.eye(len(source_rows))
    for a, b in combinations(range(len(covariates)), 2):
        left, right = np.array(shared_columns([covariates[a], covariates[b]]), dtype=np.intp)
        taken_together[first_columns[a] + left, first_columns[b] + right] = 1
    upper = np.triu(taken_together * covariance[np.ix_(source_rows, source_rows)], 1)

    sd = np.sqrt(covariance.diagonal()[source_rows])
    if not upper.any():
        return np.diag(sd)
    correlation = (upper + upper.T) / np.maximum(np.outer(sd, sd), 1e-300) + np.eye(len(sd))
    return sd[:, None] * matrix_root(correlation)


def float_or_array(values: Array) -> float | Array:
    """Return a float for one covariate's value, and an array for several."""
    return float(values.item()) if values.size == 1 else values.copy()


def require_raw_readings(study: Study, method: str) -> None:
    """Refuse a study that has no noisy covariate, or whose readings were already averaged."""
    if not study.readings and study.ignored:
        raise ValueError(
            Message(
                f"{method} needs a covariate measured with error, but the formula has none. Add "
                "one to it; or for a model of the exact covariates alone, use ",
                EstimatorName("Huggins"),
                ".",
            )
        )
    if not study.readings:
        raise ValueError(
            Message(
                f"{method} needs a covariate measured with error, but all of these are taken "
                "as exact. When reading a file, name that covariate with ",
                Argument("with_error"),
                ". In Python you can also pass it as W, or name its column like 'mass[1]'. For "
                "exact covariates use ",
                EstimatorName("Huggins"),
                ".",
            )
        )
    for name, readings in study.readings.items():
        if names.MEAN in readings.labels:
            raise ValueError(
                f"{names.bracketed(name, names.MEAN)!r} is an average of readings, which does not "
                f"have the error variance of a single reading. Give {method} the readings "
                "themselves: remove the ReplicateAverager before it."
            )


def with_fitted_readings(study: Study, fitted_names: tuple[str, ...]) -> Study:
    """Return new data with just the noisy covariates that a model was fitted to, in its order."""
    for name in fitted_names:
        if name not in study.readings:
            raise ValueError(f"{name!r} was fitted as readings with error. Pass it as W.")
    return replace(study, readings={name: study.readings[name] for name in fitted_names})
