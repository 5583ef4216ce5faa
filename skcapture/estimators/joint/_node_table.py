"""A table with a row for each node, and each animal's weighted sum over those rows.

A node is one candidate value of the unknown covariates: a number for each numeric one, and a
*combined level*, which stands for a level of each categorical one.

The capture model is costly to evaluate, so animals share rows where they can. Animals are of one
*kind* if the capture model cannot tell them apart at any node. A kind has one run of rows, with a
row for each node, and its animals differ only in the weights that their readings give those rows.

For example, with three nodes, and with animals 0 and 2 of the same kind:

                 kind 0            kind 1
    row        0    1    2       3    4    5
    animal 0   w    w    w       .    .    .
    animal 1   .    .    .       w    w    w
    animal 2   w    w    w       .    .    .

So all the animals' sums are one product of that sparse matrix with the rows' values.

Here a *row* is always one of this table's, and never one of the study's, which are called animals.
The table's animals are the study's, or else one of them for each stratum (see ``Population``).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from skcapture.core._conditioning import Log, squares
from skcapture.estimators.joint._density import Points
from skcapture.estimators.joint._nodes import Nodes
from skcapture.utils._typing import Array

# Weights below this share of an animal's largest are dropped, to keep the matrix sparse.
_MIN_RELATIVE_WEIGHT = 1e-18
# The log of the least that a row counts for beside its kind's largest, so that no sum is zero.
_MIN_LOG_RATIO = -600


class NodeGroup(NamedTuple):
    """Animals whose nodes were chosen by the same rules, so that each has equally many."""

    animals: Array  # (n_animals,): their positions among all the table's animals, ascending
    kind: Array  # (n_animals,): each one's kind, counted from 0 within the group
    representatives: Array  # (n_kinds,): the position in the study of one animal of each kind
    numeric: Array  # (n_numeric, n_nodes, n_kinds): the numeric covariates at each kind's nodes
    level: Array  # (n_nodes,): the combined level at each node
    log_weights: Array  # (n_nodes, n_animals)

    @classmethod
    def of(cls, nodes: Nodes, animals: Array, kind: Array, first_of_kind: Array) -> "NodeGroup":
        """Group some of the study's animals, and keep one copy of each kind's nodes.

        ``animals`` has positions in the study, and ``first_of_kind`` has positions in ``animals``.
        """
        numeric = nodes.numeric[..., first_of_kind]
        return cls(animals, kind, animals[first_of_kind], numeric, nodes.level, nodes.log_weights)

    @property
    def n_kinds(self) -> int:
        return len(self.representatives)

    @property
    def n_nodes(self) -> int:
        return len(self.level)

    @property
    def n_rows(self) -> int:
        return self.n_kinds * self.n_nodes


@dataclass(frozen=True)
class NodeTable:
    """Rows that each put a kind of animal at one node, and the animals' weights on them."""

    # For each row of the table.
    representative: Array  # the position in the study of an animal of its kind
    points: Points  # its covariates
    # For each kind.
    first_rows: Array  # the row at which its run begins
    # For each animal.
    kind: Array
    weights: csr_array  # (n_animals, n_rows), scaled so that each animal's largest is 1
    log_weight_scale: Array  # the log of what its weights were divided by

    @classmethod
    def of(cls, groups: Sequence[NodeGroup], known_values: Array) -> "NodeTable":
        """Lay the groups' rows end to end.

        ``known_values`` has the known covariates, of shape (n_known, animals in the study).
        """
        n_rows = sum(group.n_rows for group in groups)
        first_rows = []
        kinds = []
        weight_blocks = []
        log_scales = []
        n_earlier_rows = 0
        n_earlier_kinds = 0
        for group in groups:
            group_first_rows = n_earlier_rows + group.n_nodes * np.arange(group.n_kinds)
            weights, log_scale = _sparse_weights(group, group_first_rows, n_rows)
            first_rows.append(group_first_rows)
            kinds.append(n_earlier_kinds + group.kind)
            weight_blocks.append(weights)
            log_scales.append(log_scale)
            n_earlier_rows += group.n_rows
            n_earlier_kinds += group.n_kinds

        # The animals are listed group by group so far, and this puts them back in their order.
        order = np.argsort(np.concatenate([group.animals for group in groups]))
        # A lone group has all the animals in order already, so its large matrix is not copied.
        weights = weight_blocks[0] if len(groups) == 1 else csr_array(vstack(weight_blocks))[order]
        representative, points = _describe_rows(groups, known_values)
        return cls(
            representative=representative,
            points=points,
            first_rows=np.concatenate(first_rows),
            kind=np.concatenate(kinds)[order],
            weights=weights,
            log_weight_scale=np.concatenate(log_scales)[order],
        )

    @property
    def n_kinds(self) -> int:
        return len(self.first_rows)

    @cached_property
    def _kind_of_row(self) -> Array:
        rows_per_kind = np.diff(self.first_rows, append=len(self.points))
        return np.repeat(np.arange(self.n_kinds), rows_per_kind)

    @cached_property
    def _weights_by_row(self) -> csr_array:
        return self.weights.T

    def log_weighted_sums(self, log_g: Log) -> Log:
        """Return log(sum over the rows r of w_ir g_r) for each animal i, given log g for each row.

        With k parameters, ``log_g`` has a ``value`` of shape (n_rows,) and a ``slope``, its first
        derivatives, of shape (k, n_rows). Its ``curvature`` takes (n_rows,) factors, and returns
        the (k, k) sum of those times the second derivatives. The result has n_animals for n_rows.

        The derivatives are those of any log of a sum. With p_ir the share of row r in the sum, the
        first are the mean under p of those of log g. The second are the mean of its second
        derivatives, plus the variance of its first.
        """
        # Divide g by its largest value in each kind, so that it cannot overflow or underflow.
        log_largest = np.maximum.reduceat(log_g.value, self.first_rows)
        g = np.exp(np.maximum(log_g.value - log_largest[self._kind_of_row], _MIN_LOG_RATIO))

        # One product gives the sums of g, in its first column, and of g's derivatives.
        sums = self.weights @ np.vstack([g, log_g.slope * g]).T
        total = sums[:, 0]
        slope = sums[:, 1:].T / total

        def curvature(factors: Array) -> Array:
            # For each row, the sum over the animals of factor_i p_ir.
            row_factors = g * (self._weights_by_row @ (factors / total))
            # `squares` sums the outer products of the slopes, each times its factor.
            mean_square = squares(log_g.slope, row_factors)
            return mean_square + log_g.curvature(row_factors) - squares(slope, factors)

        return Log(np.log(total) + log_largest[self.kind] + self.log_weight_scale, slope, curvature)


def _sparse_weights(group: NodeGroup, first_rows: Array, n_rows: int) -> tuple[csr_array, Array]:
    """Return a group's (n_animals, n_rows) weights, and the log of each animal's largest.

    Each animal's weights are divided by that largest one.
    """
    log_largest = group.log_weights.max(axis=0)
    log_weights = np.subtract(group.log_weights.T, log_largest[:, None], order="C")
    is_kept = log_weights > np.log(_MIN_RELATIVE_WEIGHT)  # (n_animals, n_nodes)
    rows = first_rows[group.kind, None] + np.arange(group.n_nodes)
    # A compressed matrix lists each animal's entries in turn, and where each animal's list begins.
    starts = np.append(0, is_kept.sum(axis=1).cumsum())
    entries = (np.exp(log_weights[is_kept]), rows[is_kept], starts)
    matrix = csr_array(entries, shape=(len(group.animals), n_rows))
    return matrix, log_largest


def _describe_rows(groups: Sequence[NodeGroup], known_values: Array) -> tuple[Array, Points]:
    """Return each row's representative animal, and its covariates."""
    representatives = []
    numeric = []
    levels = []
    for group in groups:
        # The rows run through the first kind's nodes, then the second kind's, and so on.
        representatives.append(np.repeat(group.representatives, group.n_nodes))
        numeric.append(group.numeric.transpose(0, 2, 1).reshape(len(group.numeric), group.n_rows))
        levels.append(np.tile(group.level, group.n_kinds))
    representative = np.concatenate(representatives)
    points = Points(
        np.concatenate(numeric, axis=-1), np.concatenate(levels), known_values[:, representative]
    )
    return representative, points
