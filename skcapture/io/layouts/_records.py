"""The records of a long table, by animal and in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skcapture.data._columns import Column
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array


class Slots(NamedTuple):
    """Where some records go in a block that has each animal's first, second and later values."""

    # The records' positions in the table, sorted by animal and then by time.
    record: Array
    animal: Array
    # Each one's place among its animal's, from 0.
    slot: Array
    n_slots: int


@dataclass(frozen=True)
class Records:
    """Whose each record is, and when it was made.

    Attributes
    ----------
    ids : pandas.Index of shape (n_animals,)
    animal : ndarray of shape (n_records,)
        The position of each record's animal in ``ids``.
    when : ndarray of shape (n_records,)
        Its occasion from 0, or its time.
    rows : pandas.Index of shape (n_records,)
        Its row, as messages name it.
    study : ndarray of shape (n_records,), optional
        Its study, where each study numbers its own occasions.
    """

    ids: pd.Index
    animal: Array
    when: Array
    rows: pd.Index
    study: Array | None = None

    @property
    def n_animals(self) -> int:
        return len(self.ids)

    @property
    def moment(self) -> Array:
        """For each record, a value that those of the same occasion in the same study share."""
        return self.when if self.study is None else self.study * (self.when.max() + 1) + self.when

    @cached_property
    def is_first(self) -> Array:
        """For each record, whether its animal has no earlier one."""
        return self.when == self._of_its_animal("min")

    @cached_property
    def is_last(self) -> Array:
        """For each record, whether its animal has no later one."""
        return self.when == self._of_its_animal("max")

    def _of_its_animal(self, statistic: str) -> Array:
        """For each record, a statistic of the times of all its animal's records."""
        return pd.Series(self.when).groupby(self.animal).transform(statistic).to_numpy()

    def total_captures(self) -> tuple[Array, Array]:
        """For each record, its animal's number of captures, counted in two ways.

        Two records on one occasion are one capture in the first array, and two in the second.
        """
        return self._of_its_animal("nunique"), self._of_its_animal("size")

    def captures_so_far(self) -> tuple[Array, Array]:
        """For each record, its animal's number of captures until then, in the same two ways."""
        times = pd.Series(self.when).groupby(self.animal)
        return times.rank(method="dense").to_numpy(), times.rank(method="first").to_numpy()

    def take(self, positions: Array) -> Self:
        """The records at these positions, which may repeat."""
        return type(self)(
            self.ids, self.animal[positions], self.when[positions], self.rows[positions]
        )

    def slots(self, is_chosen: Array) -> Slots:
        """Number the chosen records of each animal in time order."""
        record = np.lexsort((self.when, self.animal))
        record = record[is_chosen[record]]
        animal = self.animal[record]
        slot = np.arange(len(record)) - np.searchsorted(animal, animal)
        return Slots(record, animal, slot, int(slot.max(initial=0)) + 1)

    def name(self, animal: int) -> str:
        """Begin a sentence about an animal, as in "Animal 'A12'"."""
        return f"Animal {listing([self.ids[animal]])}"


def count_values(column: Column, group: Array) -> tuple[Array, Array]:
    """For each group of records, how many values it has, and how many distinct ones."""
    grouped = pd.Series(column).groupby(group)
    return grouped.count().to_numpy(), grouped.nunique().to_numpy()


def majority_records(codes: Array, animal: Array) -> tuple[Array, Array]:
    """For each animal: a record that has its commonest value, and whether another value ties.

    ``codes`` numbers each record's value from 1. A missing value has the code 0, and no vote.
    """
    n_alike = pd.Series(codes).groupby([animal, codes]).transform("size").to_numpy()
    votes = np.where(codes > 0, n_alike, 0)
    order = np.lexsort((-votes, animal))
    winner = order[np.searchsorted(animal[order], np.arange(animal.max() + 1))]
    ties_with_winner = (votes == votes[winner][animal]) & (codes != codes[winner][animal])
    return winner, np.bincount(animal, ties_with_winner) > 0
