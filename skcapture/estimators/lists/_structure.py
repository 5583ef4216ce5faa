"""The cells of a table of lists, and the terms of a log-linear model that join the lists."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import linprog

from skcapture.core._counts import log_binomial
from skcapture.utils._typing import Array

# The positions of the lists that depend on each other, in increasing order.
Interaction: TypeAlias = tuple[int, ...]
# All the interactions of one model.
Interactions: TypeAlias = tuple[Interaction, ...]

# Each term for heterogeneity, as a function of the number of lists k that an individual is on. The
# constants 2 and 3.5 are Rcapture's defaults.
HETEROGENEITY_TERMS = {
    "darroch": lambda k: k**2 / 2,
    "poisson": lambda k: 2.0**k - 1,
    "gamma": lambda k: np.log(3.5 / (3.5 + k)),
}


def hierarchical(interactions: Iterable[Interaction]) -> Interactions:
    """Those interactions with every one that they contain, sorted from the pairs up."""
    contained: set[Interaction] = set()
    for interaction in interactions:
        for order in range(2, len(interaction) + 1):
            contained.update(combinations(sorted(interaction), order))
    return tuple(sorted(contained, key=lambda interaction: (len(interaction), interaction)))


def names_in(interaction: Interaction, list_names: tuple[str, ...]) -> tuple[str, ...]:
    """The names of an interaction's lists."""
    return tuple(list_names[position] for position in interaction)


@lru_cache(maxsize=16)
def all_patterns(n_lists: int) -> Array:
    """Every way to be on some list, as (lists, cells). Cell c has the bits of c + 1."""
    cell_numbers = np.arange(1, 2**n_lists)
    bit_positions = np.arange(n_lists)[:, None]
    return ((cell_numbers >> bit_positions) & 1).astype(float)


def count_by_pattern(histories: Array, weights: Array) -> Array:
    """The number of individuals in each cell of ``all_patterns``, for (lists, n) histories."""
    n_lists = len(histories)
    cell = 2 ** np.arange(n_lists) @ histories - 1
    return np.bincount(cell, weights, minlength=2**n_lists - 1)


def has_empty_margin(design: Array, cell_counts: Array) -> Array:
    """Which terms of a (terms, cells) design no individual has.

    The coefficient of such a term is minus infinity, and the cells that have it expect no one.
    """
    return (design @ cell_counts == 0) & (design.min(axis=1) >= 0)


class TableCells(NamedTuple):
    """The cells over which a likelihood sums."""

    patterns: Array  # (lists, cells): whether the cell's individuals are on each list
    log_multiplicity: Array  # (cells,): the log of how many patterns the cell stands for


@dataclass(frozen=True)
class Structure:
    """The terms of a log-linear model beyond the main effects and the covariates."""

    n_lists: int
    interactions: Interactions = ()
    heterogeneity: str | None = None
    # Chao's model has a term for each of these numbers of lists, which counts from that number up.
    chao_thresholds: tuple[int, ...] = ()

    def columns(self, histories: Array) -> Array:
        """The (terms, n) values of the terms, for (lists, n) histories."""
        n_lists_on = histories.sum(axis=0)
        rows = [histories[list(interaction)].prod(axis=0) for interaction in self.interactions]
        rows += [np.maximum(n_lists_on - threshold + 1, 0) for threshold in self.chao_thresholds]
        if self.heterogeneity in HETEROGENEITY_TERMS:
            rows.append(HETEROGENEITY_TERMS[self.heterogeneity](n_lists_on))
        return np.array(rows, dtype=float).reshape(len(rows), len(n_lists_on))

    def names(self, list_names: tuple[str, ...]) -> list[str]:
        """The names of the terms, in the order of ``columns``."""
        names = [":".join(names_in(interaction, list_names)) for interaction in self.interactions]
        names += [f"on {threshold} or more" for threshold in self.chao_thresholds]
        if self.heterogeneity in HETEROGENEITY_TERMS:
            names.append("heterogeneity")
        return names

    def cells(self, lists_differ: bool) -> TableCells:
        """A cell for each pattern; or, where the lists are alike, for each number of lists.

        The cell for k of t lists has k / t on every list, and stands for choose(t, k) patterns.
        """
        t = self.n_lists
        if lists_differ or self.interactions:
            return TableCells(all_patterns(t), np.zeros(2**t - 1))
        shares = np.arange(1, t + 1) / t
        return TableCells(np.tile(shares, (t, 1)), log_binomial(np.array([t]), t)[1:, 0])

    def poisson_design(self, lists_differ: bool) -> Array:
        """The (terms, cells) design of the Poisson regression on every pattern.

        Its rows are the intercept, the main effects, and then this structure's terms.
        """
        patterns = all_patterns(self.n_lists)
        main_effects = patterns if lists_differ else patterns.sum(axis=0, keepdims=True)
        return np.vstack([np.ones(patterns.shape[1]), main_effects, self.columns(patterns)])

    def has_estimate(self, cell_counts: Array, lists_differ: bool) -> bool:
        """Whether the estimate exists, by the test of Chan, Silverman and Vincent (2021)."""
        design = self.poisson_design(lists_differ)
        is_empty = has_empty_margin(design, cell_counts)
        is_possible_cell = ~design[is_empty].any(axis=0)
        design = design[~is_empty][:, is_possible_cell]
        cell_counts = cell_counts[is_possible_cell]
        if np.linalg.matrix_rank(design) < len(design):
            return False
        if cell_counts.all():
            return True
        # It exists if some table has the same margins and no empty cell. Write each cell as a
        # common floor plus a surplus of its own, and maximise the floor by linear programming.
        margins = np.column_stack([design.sum(axis=1), design])
        costs = -np.eye(1, margins.shape[1])[0]
        result = linprog(costs, A_eq=margins, b_eq=design @ cell_counts)
        return bool(result.success and -result.fun > 1e-9)
