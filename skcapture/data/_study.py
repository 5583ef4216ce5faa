"""A checked capture-recapture study, as arrays with the animals on their last axis."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.core._distinct import distinct
from skcapture.core._linearization import Sampling
from skcapture.data import _names as names
from skcapture.data._columns import name_rows
from skcapture.utils._typing import Array, Rows

_MOST_REPEATED = 10_000_000


def take(array: Any, rows: Rows) -> Any:
    """Select animals from an array, or pass None through."""
    if array is None:
        return None
    if isinstance(rows, slice):
        return array[..., rows]
    return np.compress(rows, array, axis=-1) if rows.dtype == bool else array.take(rows, axis=-1)


@dataclass(frozen=True)
class Factor:
    """A categorical covariate. A code of -1 is a missing value."""

    codes: Array
    levels: tuple[Any, ...]
    # Where it was read several times: the (m, n) codes, and the columns' labels. `codes` then has
    # each animal's commonest.
    repeats: Array | None = None
    labels: tuple[str, ...] = ()

    @classmethod
    def of_repeats(
        cls, repeats: Array, levels: tuple[Any, ...], labels: tuple[str, ...]
    ) -> "Factor":
        """Among values that are equally common, the earliest is taken."""
        votes = (repeats[:, None] == repeats).sum(axis=0) * (repeats >= 0)
        return cls(
            np.take_along_axis(repeats, votes.argmax(axis=0)[None], 0)[0], levels, repeats, labels
        )

    def take(self, rows: Rows) -> "Factor":
        return Factor(take(self.codes, rows), self.levels, take(self.repeats, rows), self.labels)

    def to_pandas(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, self.levels)


@dataclass(frozen=True)
class Readings:
    """The readings of one error-prone covariate, of shape (m, n), NaN where not taken."""

    values: Array
    labels: tuple[str, ...]
    # Multiplies a row's weight where replicates estimate the error variance, so that imputed or
    # reweighted rows count there only as the real animals do. None is 1.
    share: Array | None = None
    # The known error variance of each animal's readings, whatever took them.
    variance: Array | None = None

    @cached_property
    def taken(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def number(self) -> Array:
        return self.taken.sum(axis=0)

    @cached_property
    def mean(self) -> Array:
        """Each animal's mean reading; NaN where it has none."""
        if len(self.values) == 1:
            return self.values[0]
        with np.errstate(invalid="ignore"):
            return np.where(self.taken, self.values, 0.0).sum(axis=0) / self.number

    @cached_property
    def sum_of_squares(self) -> Array:
        """Each animal's sum of squares about its own mean."""
        # Measured from the first reading, so that equal readings give exactly zero.
        gaps = np.where(self.taken, self.values - self.first, 0.0)
        return (gaps**2).sum(axis=0) - gaps.sum(axis=0) ** 2 / np.maximum(self.number, 1)

    @property
    def first(self) -> Array:
        return np.take_along_axis(self.values, self.taken.argmax(axis=0)[None], axis=0)[0]

    @property
    def instruments(self) -> tuple[str | None, ...]:
        if self.variance is not None:
            return (None,) * len(self.labels)
        return tuple(names.instrument_of(label) for label in self.labels)

    def by_instrument(self) -> dict[str | None, "Readings"]:
        columns: dict[str | None, list[int]] = {}
        for j, instrument in enumerate(self.instruments):
            columns.setdefault(instrument, []).append(j)
        if len(columns) == 1:
            return dict.fromkeys(columns, self)
        return {
            instrument: Readings(self.values[own], tuple(self.labels[j] for j in own), self.share)
            for instrument, own in columns.items()
        }

    def take(self, rows: Rows) -> "Readings":
        share, variance = take(self.share, rows), take(self.variance, rows)
        return Readings(take(self.values, rows), self.labels, share, variance)


@dataclass(frozen=True)
class Study:
    """One row for each animal caught, or for ``weights`` equal animals."""

    counts: Array
    weights: Array
    # (t, n) booleans. `sampled` is None where every animal could be caught on every occasion.
    histories: Array | None = None
    sampled: Array | None = None
    occasion_labels: tuple[int, ...] = ()
    # Where the occasions are lists: their names, sorted.
    lists: tuple[str, ...] = ()
    # Set where they may be, by their names in a file.
    seems_unordered: bool = False
    # The number of occasions on which each animal could be caught; None for a register.
    n_occasions: Array | None = None
    lost: Array | None = None
    # Beside counts: the number of the occasion of first capture, from 1.
    first: Array | None = None
    # (c, n) numbers, NaN-padded. Dates become seconds from the earliest.
    capture_times: Array | None = None
    readings: dict[str, Readings] = field(default_factory=dict)
    exact: dict[str, Array | Factor] = field(default_factory=dict)
    varying: dict[str, Array] = field(default_factory=dict)
    index: pd.Index | None = None
    # For a frame that was read from a file with no ids: the file's number for each row.
    file_rows: Array | None = None
    # The covariates that a formula left out.
    ignored: tuple[str, ...] = ()
    # Set where a wrapper made the rows, so that the weights are not frequencies of real animals.
    sampling: Sampling | None = None
    # Set where only the totals by occasion are real, and the histories stand in for them.
    from_totals: bool = False

    @property
    def n_rows(self) -> int:
        return len(self.counts)

    @property
    def n_observed(self) -> float:
        return float(self.weights.sum())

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
    def members(self) -> str:
        """What is counted. Lists and registers are mostly of people."""
        is_register = self.n_occasions is None and self.capture_times is None and self.first is None
        return "individuals" if self.lists or is_register else "animals"

    @property
    def member(self) -> str:
        """The singular of ``members``."""
        return self.members.removesuffix("s")

    @property
    def has_every_time(self) -> bool:
        """Whether it has the time of each capture, and not of the first alone."""
        if (times := self.capture_times) is None:
            return False
        return len(times) > 1 or self.histories is not None or bool((self.counts == 1).all())

    @property
    def covariate_names(self) -> list[str]:
        return [*self.readings, *self.exact, *self.varying]

    def numbers(self, name: str | None) -> Array:
        """A numeric covariate's known values, with readings averaged; otherwise none."""
        columns = {key: readings.mean for key, readings in self.readings.items()} | self.varying
        values = (columns | self.exact).get(name or "")
        return values[~np.isnan(values)] if isinstance(values, np.ndarray) else np.zeros(0)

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

    def missing(self) -> dict[str, Array]:
        """For each covariate that has gaps, the rows that lack it."""
        gaps = {name: readings.number == 0 for name, readings in self.readings.items()}
        for name, column in self.exact.items():
            gaps[name] = column.codes < 0 if isinstance(column, Factor) else np.isnan(column)
        for name, values in self.varying.items():
            absent = np.isnan(values)
            gaps[name] = (absent if self.sampled is None else absent & self.sampled).any(axis=0)
        return {name: rows for name, rows in gaps.items() if rows.any()}

    def take(self, rows: Rows) -> Self:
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

    def _index_of(self, rows: Rows) -> pd.Index:
        """Rows with no labels take their positions, so that messages name them as the user does."""
        return (pd.RangeIndex(self.n_rows) if self.index is None else self.index)[rows]

    def reweighted(self, weights: Array) -> Self:
        """The study with other weights, less the rows whose weight is zero."""
        study = replace(self, weights=weights, sampling=None)
        return study if weights.all() else study.take(weights > 0)

    def with_histories(self, histories: Array) -> Self:
        """The study with other (t, n) captures; as counts, if it has only counts."""
        counts = histories.sum(axis=0, dtype=float)
        kept = None if self.histories is None else histories
        first = None if self.first is None else 1.0 + histories.argmax(axis=0)
        return replace(self, counts=counts, histories=kept, first=first, capture_times=None)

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
        """Histories with these counts and first occasions, for a model that needs no more."""
        assert self.first is not None
        assert self.n_occasions is not None
        if (late := self.first + self.counts - 1 > self.n_occasions).any():
            raise ValueError(
                f"{names.FIRST_CAPTURE} leaves too few occasions for the captures in "
                f"{self.name_rows(late)}. It counts the animal's own occasions, from 1."
            )
        occasion = np.arange(1, int(self.n_occasions.max()) + 1)[:, None]
        histories = (occasion >= self.first) & (occasion < self.first + self.counts)
        return replace(self, histories=histories, sampled=occasion <= self.n_occasions)

    def whole_weights(self, purpose: str) -> Array:
        if (fractional := self.weights != np.round(self.weights)).any():
            raise ValueError(
                f"{purpose} needs whole animals, but sample_weight is fractional in "
                f"{self.name_rows(fractional)}. Give frequencies."
            )
        return self.weights.astype(np.int64)

    @property
    def can_be_repeated(self) -> bool:
        return self.n_observed <= _MOST_REPEATED and not (self.weights % 1).any()

    def repeated(self, purpose: str) -> Self:
        """The study with a row for each animal, in place of weights."""
        rows = self.repeated_rows(purpose)
        return replace(self.take(rows), weights=np.ones(len(rows)))

    def repeated_rows(self, purpose: str) -> Array:
        weights = self.whole_weights(purpose)
        if self.n_observed > max(_MOST_REPEATED, self.n_rows):
            raise ValueError(
                f"{purpose} needs a row for each animal, and sample_weight adds up to "
                f"{self.n_observed:.3g}, beyond the limit of {_MOST_REPEATED:,}."
            )
        return np.repeat(np.arange(self.n_rows), weights)

    def only(self, covariates: Collection[str]) -> Self:
        readings, exact, varying = (
            {name: values for name, values in kind.items() if name in covariates}
            for kind in (self.readings, self.exact, self.varying)
        )
        return replace(self, readings=readings, exact=exact, varying=varying)  # type: ignore[arg-type]

    def complete(self) -> Array:
        """The rows that have every covariate."""
        return ~np.logical_or.reduce([np.zeros(self.n_rows, bool), *self.missing().values()])

    def without_covariates(self) -> Self:
        return replace(self, readings={}, exact={}, varying={})

    def blank(self, n_rows: int) -> Self:
        """Rows with this study's occasions, all sampled, to carry covariates without captures."""
        study = self.without_covariates().take(np.zeros(n_rows, dtype=np.intp))
        t = None if self.n_occasions is None else np.full(n_rows, self.n_occasions.max())
        return replace(
            study, weights=np.ones(n_rows), sampled=None, n_occasions=t, index=None, file_rows=None
        )

    def collapsed(self) -> tuple[Self, Array]:
        """Merge equal rows and sort them; also return each original row's new position.

        Random methods start from this form, so that their results depend neither on the order
        of the rows nor on whether equal animals came as weights or as repeated rows.
        """
        first, position = distinct(self.keys())
        return replace(self.take(first), weights=np.bincount(position, self.weights)), position

    def keys(self) -> Iterator[Array]:
        """Rows that are equal in all of these are the same but for their weights."""
        yield self.counts
        for flags in (self.histories, self.sampled):
            if flags is not None:
                yield from np.packbits(flags, axis=0)
        yield from (
            column for column in (self.n_occasions, self.lost, self.first) if column is not None
        )
        for readings in self.readings.values():
            yield from readings.values
            yield from () if readings.variance is None else [readings.variance]
        for column in self.exact.values():
            yield column.codes if isinstance(column, Factor) else column
            if isinstance(column, Factor) and column.repeats is not None:
                yield from column.repeats
        for values in (*self.varying.values(), self.capture_times):
            if values is not None:
                yield from values

    def to_frame(self) -> pd.DataFrame:
        """The study as a capture frame. The weights are not part of it."""
        columns: dict[str, Any] = {}
        if self.histories is not None:
            cells: Array = self.histories.astype(np.int64)
            if self.sampled is not None:
                cells = np.where(self.sampled, cells, np.nan)
            for label, column in zip(self.lists or self.occasion_labels, cells, strict=True):
                columns[names.bracketed(names.LIST if self.lists else names.CAPTURE, label)] = (
                    column
                )
        else:
            columns[names.N_CAPTURES] = self.counts.astype(np.int64)
            if self.n_occasions is not None:
                columns[names.N_OCCASIONS] = self.n_occasions.astype(np.int64)
            if self.first is not None:
                columns[names.FIRST_CAPTURE] = self.first.astype(np.int64)
        if self.capture_times is not None:
            for k, column in enumerate(self.capture_times):
                columns[names.bracketed(names.CAPTURE_TIME, k + 1)] = column
        if self.lost is not None:
            columns[names.LOST] = self.lost
        for name, readings in self.readings.items():
            for tag, column in zip(readings.labels, readings.values, strict=True):
                columns[names.bracketed(name, tag)] = column
            if readings.variance is not None:
                columns[names.bracketed(name, names.VARIANCE)] = readings.variance
        for name, values in self.exact.items():
            if isinstance(values, Factor) and values.repeats is not None:
                for tag, codes in zip(values.labels, values.repeats, strict=True):
                    columns[names.bracketed(name, tag)] = Factor(codes, values.levels).to_pandas()
            else:
                columns[name] = values.to_pandas() if isinstance(values, Factor) else values
        for name, block in self.varying.items():
            for label, column in zip(self.occasion_labels, block, strict=True):
                columns[f"{name}@{label}"] = column
        frame = pd.DataFrame(columns, index=self.index)
        frame.attrs |= {names.UNORDERED: True} if self.seems_unordered else {}
        return frame
