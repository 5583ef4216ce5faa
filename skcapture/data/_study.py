"""A checked capture-recapture study, as arrays with the animals on their last axis."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from skcapture.core._distinct import distinct
from skcapture.core._linearization import Sampling
from skcapture.data import _names as names
from skcapture.data._columns import name_rows
from skcapture.data._covariate_types import Factor, Readings, take
from skcapture.utils._typing import Array, Rows

# The most rows that frequency weights may be expanded into. It bounds the memory used.
_MAX_REPEATED_ROWS = 10_000_000

_Covariate = TypeVar("_Covariate")


@dataclass(frozen=True)
class Study:
    """The captures and covariates of the animals that were caught.

    Each of the n rows stands for ``weights`` animals that are alike. A method that selects or
    reorders rows goes through ``take``, which keeps ``index`` and ``file_rows`` in step with them.
    """

    # (n,): each animal's number of captures.
    counts: Array
    weights: Array
    # (t, n) booleans: whether the animal was caught. None if there are only counts or times.
    histories: Array | None = None
    # (t, n) booleans: whether it could have been. None if every animal always could.
    sampled: Array | None = None
    occasion_labels: tuple[int, ...] = ()
    # If the occasions are lists, which have no order: their names, sorted.
    lists: tuple[str, ...] = ()
    # Whether the names of a file's columns suggest that the occasions are really lists.
    seems_unordered: bool = False
    # (n,): the number of occasions on which each animal could be caught. None for a register.
    n_occasions: Array | None = None
    # (n,) booleans: whether the animal died or was removed at its last capture.
    lost: Array | None = None
    # (n,): the occasion of first capture, from 1. Only a study without histories has it.
    first: Array | None = None
    # (captures, n), padded with NaN. Dates become seconds from the earliest.
    capture_times: Array | None = None
    # The covariates by name: those measured with error, those known exactly, and the (t, n) values
    # of those that differ by occasion.
    readings: dict[str, Readings] = field(default_factory=dict)
    exact: dict[str, Array | Factor] = field(default_factory=dict)
    varying: dict[str, Array] = field(default_factory=dict)
    # The user's labels for the rows. None means their positions.
    index: pd.Index | None = None
    # For a frame that was read from a file with no ids: the file's number for each row.
    file_rows: Array | None = None
    # For a frame that was read as several studies: the columns that tell them apart.
    read_by: tuple[str, ...] = ()
    # The covariates that a formula left out.
    ignored: tuple[str, ...] = ()
    # Set where a wrapper made the rows, so that the weights are not frequencies of real animals.
    sampling: Sampling | None = None
    # Set where only the totals by occasion are real, and the histories stand in for them.
    from_totals: bool = False

    # What the study holds

    @property
    def n_rows(self) -> int:
        return len(self.counts)

    @property
    def n_observed(self) -> float:
        """The number of animals caught, which is the sum of the weights."""
        return float(self.weights.sum())

    @property
    def has_common_occasions(self) -> bool:
        """Whether all animals could be caught on the same occasions."""
        return self.sampled is None or bool((self.sampled == self.sampled[:, :1]).all())

    @property
    def has_losses(self) -> bool:
        return self.lost is not None and bool(self.lost.any())

    @property
    def is_removal(self) -> bool:
        """Whether every animal was lost at its first capture, or had no later occasion."""
        if not self.has_losses or self.histories is None or self.counts.max() > 1:
            return False
        return bool((self.lost | self.histories[-1]).all())

    @property
    def has_every_time(self) -> bool:
        """Whether the study has the time of every capture, and not of the first alone."""
        if self.capture_times is None:
            return False
        # Beside counts, a single column of times holds the first captures.
        has_first_times_only = len(self.capture_times) <= 1 and self.histories is None
        return not has_first_times_only or bool((self.counts == 1).all())

    @property
    def covariate_names(self) -> list[str]:
        return [*self.readings, *self.exact, *self.varying]

    def numbers(self, name: str | None) -> Array:
        """A numeric covariate's known values, with readings averaged. Empty for any other name."""
        values: Array | Factor | None = None
        if name in self.exact:
            values = self.exact[name]
        elif name in self.varying:
            values = self.varying[name]
        elif name in self.readings:
            values = self.readings[name].mean
        if not isinstance(values, np.ndarray):
            return np.zeros(0)
        return values[~np.isnan(values)]

    def missing(self) -> dict[str, Array]:
        """For each covariate that has missing values, a mask of the rows that lack it."""
        lacking = {name: readings.number == 0 for name, readings in self.readings.items()}
        for name, column in self.exact.items():
            lacking[name] = column.codes < 0 if isinstance(column, Factor) else np.isnan(column)
        for name, values in self.varying.items():
            missing_cells = np.isnan(values)
            if self.sampled is not None:  # an occasion that was not sampled needs no value
                missing_cells &= self.sampled
            lacking[name] = missing_cells.any(axis=0)
        return {name: rows for name, rows in lacking.items() if rows.any()}

    def complete(self) -> Array:
        """A mask of the rows that have every covariate."""
        is_complete = np.ones(self.n_rows, dtype=bool)
        for lacking in self.missing().values():
            is_complete &= ~lacking
        return is_complete

    # Words for messages

    @property
    def members(self) -> str:
        """The word for what is counted. Lists and registers are mostly of people."""
        is_register = self.n_occasions is None and self.capture_times is None and self.first is None
        return "individuals" if self.lists or is_register else "animals"

    @property
    def member(self) -> str:
        """The singular of ``members``."""
        return self.members.removesuffix("s")

    def name_rows(self, offending: Array) -> str:
        """Name the first few of the flagged rows in a message, as the user knows them."""
        if self.file_rows is None:
            return name_rows(self.index, offending)
        numbers = pd.Index(self.row_labels(offending))
        return f"{name_rows(numbers, np.ones(len(numbers), dtype=bool))} of the file"

    def row_labels(self, offending: Array) -> tuple[Any, ...]:
        """All the flagged rows, for ``Finding.rows``: ids, file row numbers or index labels."""
        positions = np.flatnonzero(offending)
        if self.file_rows is not None:
            labels = self.file_rows[positions].tolist()
        else:
            labels = self._index_of(positions).tolist()
        # A row of a file that stands for several animals is named once.
        return tuple(dict.fromkeys(labels))

    def _index_of(self, rows: Rows) -> pd.Index:
        """The labels of some rows. With no index, they are the positions that the rows have now."""
        index = pd.RangeIndex(self.n_rows) if self.index is None else self.index
        return index[rows]

    # The study with other rows

    def take(self, rows: Rows) -> Self:
        """Select rows by a slice, a mask or positions. They keep the labels that the user knows."""
        exact: dict[str, Array | Factor] = {
            name: column.take(rows) if isinstance(column, Factor) else take(column, rows)
            for name, column in self.exact.items()
        }
        return replace(
            self,
            counts=take(self.counts, rows),
            weights=take(self.weights, rows),
            histories=take(self.histories, rows),
            sampled=take(self.sampled, rows),
            n_occasions=take(self.n_occasions, rows),
            lost=take(self.lost, rows),
            first=take(self.first, rows),
            capture_times=take(self.capture_times, rows),
            readings={name: readings.take(rows) for name, readings in self.readings.items()},
            exact=exact,
            varying={name: take(values, rows) for name, values in self.varying.items()},
            index=self._index_of(rows),
            file_rows=take(self.file_rows, rows),
            sampling=None,
        )

    def reweighted(self, weights: Array) -> Self:
        """The study with other weights, less the rows whose weight is zero."""
        study = replace(self, weights=weights, sampling=None)
        return study if weights.all() else study.take(weights > 0)

    def whole_weights(self, purpose: str) -> Array:
        """The weights as integers. If one is fractional, the error names what needed them."""
        fractional = self.weights != np.round(self.weights)
        if fractional.any():
            raise ValueError(
                f"{purpose} needs whole animals, but sample_weight is fractional in "
                f"{self.name_rows(fractional)}. Give whole numbers of animals."
            )
        return self.weights.astype(np.int64)

    @property
    def can_be_repeated(self) -> bool:
        """Whether the weights are whole, and small enough to give each animal its own row."""
        return self.n_observed <= _MAX_REPEATED_ROWS and not (self.weights % 1).any()

    def repeated(self, purpose: str) -> Self:
        """The study with a row for each animal, in place of weights."""
        rows = self.repeated_rows(purpose)
        return replace(self.take(rows), weights=np.ones(len(rows)))

    def repeated_rows(self, purpose: str) -> Array:
        """The position of each row, repeated once for each animal that it stands for."""
        weights = self.whole_weights(purpose)
        if self.n_observed > max(_MAX_REPEATED_ROWS, self.n_rows):
            raise ValueError(
                f"{purpose} needs a row for each animal, and sample_weight adds up to "
                f"{self.n_observed:.3g}, beyond the limit of {_MAX_REPEATED_ROWS:,}."
            )
        return np.repeat(np.arange(self.n_rows), weights)

    def collapsed(self) -> tuple[Self, Array]:
        """Merge equal rows and sort them; also return each original row's new position.

        Random methods start from this form, so that their results depend neither on the order
        of the rows nor on whether equal animals came as weights or as repeated rows. A merged row
        has the label of just one of its originals.
        """
        representatives, position = distinct(self.keys())
        weights = np.bincount(position, self.weights)
        return replace(self.take(representatives), weights=weights), position

    def keys(self) -> Iterator[Array]:
        """Yield (n,) arrays such that rows equal in all of them differ only in their weights."""
        yield self.counts
        for flags in (self.histories, self.sampled):
            if flags is not None:
                yield from np.packbits(flags, axis=0)
        for column in (self.n_occasions, self.lost, self.first):
            if column is not None:
                yield column
        for readings in self.readings.values():
            yield from readings.values
            if readings.variance is not None:
                yield readings.variance
        for covariate in self.exact.values():
            if not isinstance(covariate, Factor):
                yield covariate
                continue
            yield covariate.codes
            if covariate.repeats is not None:
                yield from covariate.repeats
        for values in self.varying.values():
            yield from values
        if self.capture_times is not None:
            yield from self.capture_times

    def blank(self, n_rows: int) -> Self:
        """Rows with this study's occasions, all sampled, to carry covariates without captures."""
        study = self.without_covariates().take(np.zeros(n_rows, dtype=np.intp))
        n_occasions = None
        if self.n_occasions is not None:
            n_occasions = np.full(n_rows, self.n_occasions.max())
        return replace(
            study,
            weights=np.ones(n_rows),
            sampled=None,
            n_occasions=n_occasions,
            index=None,
            file_rows=None,
        )

    # The same rows, with other captures or fewer covariates

    def with_histories(self, histories: Array) -> Self:
        """The study with other (t, n) captures. A study of counts keeps only their counts."""
        return replace(
            self,
            counts=histories.sum(axis=0, dtype=float),
            histories=None if self.histories is None else histories,
            first=None if self.first is None else 1.0 + histories.argmax(axis=0),
            capture_times=None,
        )

    def on_occasions(self, kept: Array) -> Self:
        """The study with only the flagged occasions or lists. The others must have no captures."""
        assert self.histories is not None
        sampled = np.ones_like(self.histories) if self.sampled is None else self.sampled
        sampled = sampled[kept]
        return replace(
            self,
            histories=self.histories[kept],
            sampled=None if sampled.all() else sampled,
            n_occasions=sampled.sum(axis=0, dtype=float),
            occasion_labels=tuple(compress(self.occasion_labels, kept)),
            lists=tuple(compress(self.lists, kept)),
            varying={name: values[kept] for name, values in self.varying.items()},
        )

    def with_counts(self, counts: Array) -> Self:
        """The study with other counts, for a model in which occasions are alike."""
        return replace(
            self,
            counts=counts.astype(float),
            histories=None,
            sampled=None,
            lists=(),
            first=None,
            capture_times=None,
        )

    def with_stand_in_histories(self) -> Self:
        """Make up histories with these counts and first occasions, for a model that needs no more.

        Each animal's captures are put on consecutive occasions from its first.
        """
        assert self.first is not None
        assert self.n_occasions is not None
        too_late = self.first + self.counts - 1 > self.n_occasions
        if too_late.any():
            raise ValueError(
                f"{names.FIRST_CAPTURE} leaves too few occasions for the captures in "
                f"{self.name_rows(too_late)}. Check that it is the number of the occasion of first "
                "capture, counting the animal's own occasions from 1."
            )
        occasion = np.arange(1, int(self.n_occasions.max()) + 1)[:, None]
        histories = (occasion >= self.first) & (occasion < self.first + self.counts)
        return replace(self, histories=histories, sampled=occasion <= self.n_occasions)

    def only(self, covariates: Collection[str]) -> Self:
        """The study with just the named covariates."""
        return replace(
            self,
            readings=_named(self.readings, covariates),
            exact=_named(self.exact, covariates),
            varying=_named(self.varying, covariates),
        )

    def without_covariates(self) -> Self:
        return replace(self, readings={}, exact={}, varying={})

    # Back to a table

    def to_frame(self) -> pd.DataFrame:
        """The study as a capture frame. The weights and the file's rows are not part of it."""
        frame = pd.DataFrame(self._capture_columns() | self._covariate_columns(), index=self.index)
        if self.seems_unordered:
            frame.attrs[names.UNORDERED] = True
        return frame

    def _capture_columns(self) -> dict[str, Array]:
        columns = self._count_columns() if self.histories is None else self._history_columns()
        if self.capture_times is not None:
            for number, times in enumerate(self.capture_times, 1):
                columns[names.bracketed(names.CAPTURE_TIME, number)] = times
        if self.lost is not None:
            columns[names.LOST] = self.lost
        return columns

    def _history_columns(self) -> dict[str, Array]:
        assert self.histories is not None
        cells: Array = self.histories.astype(np.int64)
        if self.sampled is not None:
            cells = np.where(self.sampled, cells, np.nan)
        if self.lists:
            headers = [names.bracketed(names.LIST, name) for name in self.lists]
        else:
            headers = [names.bracketed(names.CAPTURE, label) for label in self.occasion_labels]
        return dict(zip(headers, cells, strict=True))

    def _count_columns(self) -> dict[str, Array]:
        columns = {names.N_CAPTURES: self.counts.astype(np.int64)}
        if self.n_occasions is not None:
            columns[names.N_OCCASIONS] = self.n_occasions.astype(np.int64)
        if self.first is not None:
            columns[names.FIRST_CAPTURE] = self.first.astype(np.int64)
        return columns

    def _covariate_columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, readings in self.readings.items():
            columns |= readings.frame_columns(name)
        for name, covariate in self.exact.items():
            if isinstance(covariate, Factor):
                columns |= covariate.frame_columns(name)
            else:
                columns[name] = covariate
        for name, by_occasion in self.varying.items():
            for label, values in zip(self.occasion_labels, by_occasion, strict=True):
                columns[names.on_occasion(name, label)] = values
        return columns


def _named(covariates: dict[str, _Covariate], wanted: Collection[str]) -> dict[str, _Covariate]:
    return {name: values for name, values in covariates.items() if name in wanted}
