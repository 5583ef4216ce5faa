"""Prepare a block of animals for the conditional score: all that does not depend on theta.

The score is evaluated for each reading, and then averaged over an animal's readings. So most arrays
here have a last axis of R *reading rows*, in place of the n animals.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from skcapture.core._counts import log_binomial
from skcapture.core._distinct import distinct
from skcapture.core._normal_readings import shares_of_means
from skcapture.core._system import Method, System, keys_if_many_rows
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._paired_readings import count_pairs
from skcapture.data._study import Readings, Study, take
from skcapture.estimators.measurement_error._correction import noisy_terms
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._typing import Array, Rows


@dataclass(frozen=True)
class CountRange:
    """The numbers of captures, from 1 to ``largest``, that the count's distribution runs over."""

    largest: int
    is_poisson: bool = False
    # Whether animals that were caught more often are left out, and stand only for themselves.
    is_truncated: bool = False

    @classmethod
    def of(cls, study: Study) -> "CountRange":
        """Return the whole range: up to the number of occasions, or far into a Poisson's tail."""
        if study.n_occasions is not None:
            return cls(int(study.n_occasions.max()))
        max_count = study.counts.max()
        return cls(int(max_count + 8 * np.sqrt(max_count) + 12), is_poisson=True)


@dataclass(frozen=True)
class ReadingRows:
    """A row for each reading, with an animal's readings side by side."""

    animal: Array  # (R,): the animal that each row belongs to
    first_rows: Array  # (n,): each animal's first row
    n_readings: Array  # (n,): each animal's number of rows
    terms: Array  # (p, R): the design's terms for the animal, with this reading in the noisy ones
    counts: Array  # (R,): the animal's number of captures
    # (s, R): the column of its covariate that each noisy term was read from. This is None where
    # each animal has one row and the error is even.
    reading_columns: Array | None = None

    def average(self, values: Array) -> Array:
        """Average (..., R) values over each animal's rows, giving (..., n)."""
        if len(self.animal) == len(self.first_rows):
            return values
        return np.add.reduceat(values, self.first_rows, axis=-1) / self.n_readings


@dataclass(frozen=True)
class OccasionPatterns:
    """The G distinct patterns of the r terms that differ by occasion, and of occasions sampled."""

    terms: Array  # (r, t, G)
    sampled: Array  # (t, G) booleans
    pattern: Array  # (R,): which of the patterns each reading row has
    observed: Array  # (r, R): the terms summed over the occasions on which the animal was caught


@dataclass(frozen=True)
class ScoreData:
    """A block of animals. What it derives is computed when first used, and kept for the fit."""

    study: Study
    design: Design
    coding: Coding
    # Whether each animal has a single row: its mean reading, with a smaller error.
    uses_means: bool
    errors: ErrorModel
    count_range: CountRange
    # For the GMM: what takes each animal out of its own weights. See `_score_gmm.py`.
    leave_one_out: Array | None = None

    def take(self, rows: Rows) -> "ScoreData":
        return replace(
            self,
            study=self.study.take(rows),
            design=self.design.take(rows),
            leave_one_out=take(self.leave_one_out, rows),
        )

    def system(self, method: Method, n_nodes: int = 1) -> System:
        """Bind a method to these animals. ``n_nodes`` is that of a random effect's quadrature."""
        study = self.study
        readings_per_animal = max(readings.number.mean() for readings in study.readings.values())
        cells_per_animal = int(self.count_range.largest * readings_per_animal) * n_nodes
        # Where the occasions are alike, animals with the same count have the same equations.
        as_modelled = study if self.design.by_occasion else study.with_counts(study.counts)
        keys = keys_if_many_rows(as_modelled.keys(), study.n_rows)
        return System(method, self, study.weights, cells_per_animal, keys)

    @property
    def _noisy_readings(self) -> list[Readings]:
        """The readings behind each noisy term. In interactions, a covariate comes several times."""
        return [self.study.readings[name] for name in self.coding.noisy]

    @cached_property
    def rows(self) -> ReadingRows:
        """The reading rows. An animal has as many as its most measured covariate has readings."""
        study, coding = self.study, self.coding
        animals = np.arange(study.n_rows)
        n_readings = np.max([readings.number for readings in self._noisy_readings], axis=0)
        if self.errors.is_even and (self.uses_means or n_readings.max() == 1):
            # The design already has each animal's mean reading.
            one_each = np.ones_like(animals)
            return ReadingRows(animals, animals, one_each, self.design.animal, study.counts)

        animal = np.repeat(animals, n_readings)
        first_rows = np.cumsum(n_readings) - n_readings
        rank = np.arange(len(animal)) - first_rows[animal]
        terms = self.design.animal.take(animal, axis=1)
        reading_columns = []
        for k, readings in enumerate(self._noisy_readings):
            column = _column_of_reading(readings, animal, rank)
            values = readings.values[column, animal]
            if self.design.modifiers is not None:
                origin = coding.reading_origin(coding.columns[k])
                values = (values - origin) * self.design.modifiers[k, animal]
            term = 1 + k  # after the intercept
            terms[term] = (values - coding.centre[term]) / coding.scale[term]
            reading_columns.append(column)
        counts = study.counts[animal]
        return ReadingRows(animal, first_rows, n_readings, terms, counts, np.array(reading_columns))

    def row_error(self, covariance: Array) -> Array:
        """Turn the error model's covariance into that of each row's noisy terms, as coded.

        The result is of shape (s, s, R), or (s, s, 1) where it is the same for all rows.
        """
        return covariance[self._source_rows[:, None], self._source_rows] * self._error_multipliers

    @cached_property
    def _source_rows(self) -> Array:
        """Each noisy term's row of the error model's covariance, of shape (s, R) or (s, 1)."""
        if self.errors.is_even:
            return np.array([[self.coding.readings.index(name)] for name in self.coding.noisy])
        assert self.rows.reading_columns is not None
        source_rows = []
        for name, columns in zip(self.coding.noisy, self.rows.reading_columns, strict=True):
            source_rows.append(self.errors.source_rows(name, self.study.readings[name])[columns])
        return np.array(source_rows)

    @cached_property
    def _error_multipliers(self) -> Array:
        """What multiplies the entries of that covariance, of shape (s, s, R) or (s, s, 1)."""
        names, animal = self.coding.noisy, self.rows.animal
        # What multiplies a reading's error in its term: the coding's scale, any interaction, and
        # the animal's own standard deviation.
        loadings = 1 / self.coding.scale[noisy_terms(len(names)), None]
        if self.design.modifiers is not None:
            loadings = loadings * self.design.modifiers[:, animal]
        if self.errors.mean_animal_variances:
            relative_sd = [
                self.errors.relative_sd(name, self.study.readings[name]) for name in names
            ]
            loadings = loadings * np.array(relative_sd)[:, animal]
        return self._covariance_shares() * loadings[:, None] * loadings

    def _covariance_shares(self) -> Array:
        """Return the share of one reading's error covariance that each row has."""
        covariates = self._noisy_readings
        if self.uses_means:
            return shares_of_means(count_pairs(covariates))
        if len(self.coding.readings) > 1:
            # Covariates whose errors covary come in whole sets, or else as one reading of each.
            # In the second case they were not read together, and their errors are independent.
            were_read_together = count_pairs(covariates) > 0
            if not were_read_together.all():
                return were_read_together[..., self.rows.animal].astype(float)
        return np.ones((len(covariates), len(covariates), 1))

    @cached_property
    def log_base(self) -> Array:
        """log e_k for k = 1, 2, ..., where the occasions are alike: 1 / k!, or choose(t, k).

        It is of shape (largest count, R), or (largest count, 1) if the same for all rows.
        """
        n_occasions, largest = self.study.n_occasions, self.count_range.largest
        if self.count_range.is_poisson or n_occasions is None:
            return -gammaln(np.arange(2.0, largest + 2))[:, None]
        distinct_occasions, position = np.unique(n_occasions, return_inverse=True)
        table = log_binomial(distinct_occasions, largest)[1:]
        if len(distinct_occasions) == 1:
            return table
        return table[:, position[self.rows.animal]]

    @cached_property
    def occasions(self) -> OccasionPatterns:
        """The terms that differ by occasion, for a design that has some."""
        histories = self.study.histories
        assert histories is not None
        representatives, pattern = self._occasion_patterns()
        if self.study.sampled is None:
            sampled = np.ones_like(histories[:, representatives])
        else:
            sampled = self.study.sampled[:, representatives]
        observed = self.design.scores(histories.astype(float))[len(self.design.animal) :]
        return OccasionPatterns(
            terms=self.design.take(representatives).by_cell(),
            sampled=sampled,
            pattern=pattern[self.rows.animal],
            observed=observed[:, self.rows.animal],
        )

    def _occasion_patterns(self) -> tuple[Array, Array]:
        """Return an animal with each pattern of occasions, and each animal's pattern."""
        n_animals = self.study.n_rows
        if self.design.varying is not None:  # then hardly any two animals are alike
            return np.arange(n_animals), np.arange(n_animals)
        keys = list(self.design.by_animal())
        if self.study.sampled is not None:
            keys.extend(self.study.sampled)
        if not keys:
            return np.zeros(1, int), np.zeros(n_animals, int)
        return distinct(keys)


def _column_of_reading(readings: Readings, animal: Array, rank: Array) -> Array:
    """Return the column that holds each given animal's reading of that rank, counted from 0.

    An animal with too few readings of this covariate goes through them again.
    """
    # The columns of all the readings that were taken, listed animal by animal.
    taken_columns = np.nonzero(readings.taken.T)[1]
    first_of_animal = np.cumsum(readings.number) - readings.number
    return taken_columns[first_of_animal[animal] + rank % readings.number[animal]]
