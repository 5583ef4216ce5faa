"""The two kinds of covariate that are more than an array: categories, and readings with error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.utils._typing import Array, Rows


def take(array: Any, rows: Rows) -> Any:
    """Select animals from the last axis of an array. None stays None."""
    if array is None:
        return None
    if isinstance(rows, slice):
        return array[..., rows]
    if rows.dtype == bool:
        return np.compress(rows, array, axis=-1)
    return array.take(rows, axis=-1)


@dataclass(frozen=True)
class Factor:
    """A categorical covariate. Each code is a position in ``levels``, or -1 for a missing value."""

    codes: Array
    levels: tuple[Any, ...]
    # For a category that was recorded several times: the (m, n) codes of those records, and the
    # labels of their columns. `codes` then holds each animal's most frequent value.
    repeats: Array | None = None
    labels: tuple[str, ...] = ()

    @classmethod
    def of_repeats(
        cls, repeats: Array, levels: tuple[Any, ...], labels: tuple[str, ...]
    ) -> "Factor":
        """Give each animal the most frequent of its (m, n) codes, or the earliest in a tie."""
        n_agreeing = (repeats[:, None] == repeats).sum(axis=0)
        votes = np.where(repeats >= 0, n_agreeing, 0)
        winner = votes.argmax(axis=0)
        codes = np.take_along_axis(repeats, winner[None], axis=0)[0]
        return cls(codes, levels, repeats, labels)

    def take(self, rows: Rows) -> "Factor":
        return Factor(take(self.codes, rows), self.levels, take(self.repeats, rows), self.labels)

    def to_pandas(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, self.levels)

    def frame_columns(self, name: str) -> dict[str, pd.Categorical]:
        """The covariate's columns in a capture frame: one, or one for each repeated record."""
        if self.repeats is None:
            return {name: self.to_pandas()}
        return {
            names.bracketed(name, label): Factor(codes, self.levels).to_pandas()
            for label, codes in zip(self.labels, self.repeats, strict=True)
        }


@dataclass(frozen=True)
class Readings:
    """The readings of one covariate that is measured with error."""

    # (m, n), with NaN where a reading was not taken.
    values: Array
    # One for each of the m columns, such as "2" or "tape:2".
    labels: tuple[str, ...]
    # (n,): multiplies a row's weight where replicates estimate the error variance, so that imputed
    # or reweighted rows count there only as the real animals do. None means 1.
    share: Array | None = None
    # (n,): the known error variance of each animal's readings, whatever instrument took them.
    variance: Array | None = None

    @cached_property
    def taken(self) -> Array:
        """Which of the (m, n) readings were taken."""
        return ~np.isnan(self.values)

    @cached_property
    def number(self) -> Array:
        """Each animal's number of readings."""
        return self.taken.sum(axis=0)

    @cached_property
    def mean(self) -> Array:
        """Each animal's mean reading, or NaN if it has none."""
        if len(self.values) == 1:
            return self.values[0]
        with np.errstate(invalid="ignore"):
            return np.where(self.taken, self.values, 0.0).sum(axis=0) / self.number

    @cached_property
    def sum_of_squares(self) -> Array:
        """Each animal's sum of squares about its own mean."""
        # sum(d^2) - sum(d)^2 / m, where d is measured from the animal's first reading so that
        # equal readings give exactly zero.
        deviations = np.where(self.taken, self.values - self.first, 0.0)
        correction = deviations.sum(axis=0) ** 2 / np.maximum(self.number, 1)
        return (deviations**2).sum(axis=0) - correction

    @property
    def first(self) -> Array:
        """Each animal's first reading that was taken, or NaN if it has none."""
        first_taken = self.taken.argmax(axis=0)
        return np.take_along_axis(self.values, first_taken[None], axis=0)[0]

    @property
    def instruments(self) -> tuple[str | None, ...]:
        """The instrument of each column. It is None if unnamed, or if the variances are known."""
        if self.variance is not None:
            return (None,) * len(self.labels)
        return tuple(names.instrument_of(label) for label in self.labels)

    def by_instrument(self) -> dict[str | None, "Readings"]:
        """Split the readings by the instrument that took them."""
        columns_of: dict[str | None, list[int]] = {}
        for column, instrument in enumerate(self.instruments):
            columns_of.setdefault(instrument, []).append(column)
        if len(columns_of) == 1:
            return dict.fromkeys(columns_of, self)

        split = {}
        for instrument, columns in columns_of.items():
            labels = tuple(self.labels[column] for column in columns)
            split[instrument] = Readings(self.values[columns], labels, self.share)
        return split

    def take(self, rows: Rows) -> "Readings":
        return Readings(
            values=take(self.values, rows),
            labels=self.labels,
            share=take(self.share, rows),
            variance=take(self.variance, rows),
        )

    def frame_columns(self, name: str) -> dict[str, Array]:
        """The covariate's columns in a capture frame: its readings, and any known variance."""
        columns = {
            names.bracketed(name, label): values
            for label, values in zip(self.labels, self.values, strict=True)
        }
        if self.variance is not None:
            columns[names.bracketed(name, names.VARIANCE)] = self.variance
        return columns
