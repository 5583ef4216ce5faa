"""Statistics that tell whether a column divides the captures into separate studies.

Throughout, ``level`` numbers the column's value at each capture.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skcapture.core._distinct import distinct
from skcapture.utils._typing import Array

# Only the largest studies are searched for further studies within them, to bound the time.
_MAX_STUDIES_SEARCHED = 50
# A study is not searched if its table of levels by occasions would be larger than this.
_MAX_TABLE_CELLS = 1_000_000


def _combined(*columns: Array) -> Array:
    """Number each row's combination of values from 0."""
    return distinct(list(columns))[1]


def count_combinations(*columns: Array) -> int:
    """The number of distinct combinations of the columns' values."""
    return int(_combined(*columns).max()) + 1


@dataclass(frozen=True)
class Captures:
    """Each capture's animal, occasion and study, as numbers from 0."""

    animal: Array
    when: Array
    study: Array

    def split_by(self, level: Array) -> Self:
        """The same captures, with each level of each study as a study of its own."""
        return replace(self, study=_combined(self.study, level))

    def is_divided_by(self, level: Array) -> bool:
        """Whether splitting by the levels would give more studies."""
        return bool(_combined(self.study, level).max() > self.study.max())

    def take(self, rows: Array) -> Self:
        return type(self)(self.animal[rows], self.when[rows], self.study[rows])


def ids_start_again(captures: Captures, level: Array) -> bool:
    """Whether many ids stand twice on one occasion, and nearly always with different levels."""
    n_records = len(level)
    capture = _combined(captures.study, captures.animal, captures.when)
    n_duplicates = n_records - capture.max() - 1
    n_unexplained = n_records - count_combinations(capture, level)
    if n_duplicates < max(5, 0.1 * n_records) or n_unexplained > 0.05 * n_duplicates:
        return False
    level_sizes = np.bincount(level)
    if np.median(level_sizes[level_sizes > 0]) < 10:
        return False
    # Every record of a second reading or observer duplicates another. A session's do not all.
    rarest_level = np.where(level_sizes > 0, level_sizes, n_records + 1).argmin()
    is_unduplicated = np.bincount(capture)[capture[level == rarest_level]] == 1
    return bool(is_unduplicated.mean() > 0.1)


def fidelity(captures: Captures, level: Array) -> float:
    """The share of the pairs of one animal's captures that have the same level."""
    animal = _combined(captures.study, captures.animal)
    n_pairs_alike = _count_ordered_pairs(_combined(animal, level))
    return float(n_pairs_alike / max(_count_ordered_pairs(animal), 1))


def _count_ordered_pairs(group: Array) -> int:
    """The number of ordered pairs of rows that are in the same group."""
    sizes = np.bincount(group)
    return (sizes * (sizes - 1)).sum()


class _Absences(NamedTuple):
    """How the levels keep to their own occasions, against one closed population."""

    # The captures that were expected where a level has none, less what chance would give.
    excess: float
    variance: float
    # The fidelity that animals would have if their levels depended on the occasion alone.
    chance_fidelity: float


def separation_in_time(captures: Captures, level: Array) -> float:
    """How many captures the occasions on which a level has none should have had, beyond chance.

    It is 0 unless that excess is plain, and the animals also keep to their level more than they
    would in one closed population. The weather divides the occasions too, but not the animals.
    """
    distinct_captures = distinct([captures.study, captures.animal, captures.when])[0]
    captures = captures.take(distinct_captures)
    level = level[distinct_captures]
    absences = _absences(captures, level)
    if absences is None:
        return 0.0
    if absences.excess < max(10, 0.1 * len(level), 4 * absences.variance**0.5):
        return 0.0
    if _gives_first_or_last_occasion(captures, level):
        return 0.0
    if not _animals_keep_to_levels(captures, level, absences.chance_fidelity):
        return 0.0
    return absences.excess


def _absences(captures: Captures, level: Array) -> _Absences | None:
    """Compare each study's table of levels by occasions with independence, and add up.

    None if no animal was caught twice.
    """
    excess = 0.0
    variance = 0.0
    n_pairs = 0.0
    n_pairs_alike = 0.0
    largest_first = np.argsort(-np.bincount(captures.study), kind="stable")
    for study in largest_first[:_MAX_STUDIES_SEARCHED]:
        in_study = captures.study == study
        observed = _cross_table(level[in_study], captures.when[in_study])
        if observed is None:
            continue
        n_captures = in_study.sum()
        by_level = observed.sum(axis=1)
        by_occasion = observed.sum(axis=0)

        # Under independence a cell is Poisson with mean m, and so is empty with probability
        # p = exp(-m). The excess is the sum of m (empty - p), whose variance is m^2 p (1 - p).
        expected = np.outer(by_level, by_occasion) / n_captures
        chance_empty = np.exp(-expected)
        excess += (expected * ((observed == 0) - chance_empty)).sum()
        variance += (expected**2 * chance_empty * (1 - chance_empty)).sum()

        # Of all pairs of captures on different occasions, the share that have the same level is
        # what one animal's pairs would have by chance.
        pairs_of_one_level = by_level @ by_level - (observed**2).sum()
        all_pairs = n_captures**2 - by_occasion @ by_occasion
        pairs_of_one_animal = _count_ordered_pairs(pd.factorize(captures.animal[in_study])[0])
        n_pairs += pairs_of_one_animal
        n_pairs_alike += pairs_of_one_animal * pairs_of_one_level / all_pairs
    if n_pairs == 0:
        return None
    return _Absences(excess, variance, n_pairs_alike / n_pairs)


def _cross_table(level: Array, when: Array) -> Array | None:
    """The (n_levels, n_occasions) numbers of captures. None for one occasion, or a huge table."""
    if not level.size:
        return None
    row = pd.factorize(level)[0]
    column = pd.factorize(when)[0]
    if column.max() == 0 or column.max() * row.max() > _MAX_TABLE_CELLS:
        return None
    counts = np.zeros((row.max() + 1, column.max() + 1))
    np.add.at(counts, (row, column), 1)
    return counts


def _gives_first_or_last_occasion(captures: Captures, level: Array) -> bool:
    """A column that records an animal's first capture, or its last, has every sign of a study."""
    animal = _combined(captures.study, captures.animal)
    for end in ("min", "max"):
        occasion = pd.Series(captures.when).groupby(animal).transform(end).to_numpy()
        if count_combinations(level, occasion) == count_combinations(level):
            return True
    return False


def _animals_keep_to_levels(captures: Captures, level: Array, chance: float) -> bool:
    """Whether the fidelity exceeds ``chance`` by 3.5 standard errors and an odds ratio of 2.5."""
    observed = fidelity(captures, level)
    n_recaptures = len(level) - _combined(captures.study, captures.animal).max() - 1
    standard_error = (chance * (1 - chance) / n_recaptures) ** 0.5
    is_significant = observed - chance > 3.5 * standard_error
    is_large = observed * (1 - chance) > 2.5 * chance * (1 - observed)
    return bool(is_significant and is_large)
