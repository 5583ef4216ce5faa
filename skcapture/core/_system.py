"""Estimating equations, summed over weighted rows a block at a time."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.utils._progress import still_working
from skcapture.utils._typing import Array, Rows

# Blocks of this many cells keep the temporaries in cache, and the memory flat.
_BLOCK_CELLS = 2**16
# In smaller blocks than this, Python's overhead would outweigh the arithmetic.
_MIN_BLOCK_ROWS = 256
# Up to this many blocks keep their temporaries, so that ``bend`` need not evaluate them again.
_MAX_BLOCKS_KEPT = 4
# Parameters are scaled to order one, so an absolute step suits them all.
_DIFFERENCE_STEP = 1e-5

# A cheap method evaluates this many rows sooner than the equal ones among them are found.
_MAX_ROWS_UNGROUPED = 500
# Equal rows are grouped only if that leaves at most this share of them.
_MAX_DISTINCT_SHARE = 0.75
# A sample of about this many rows shows what a large study is like.
_SAMPLE_ROWS = 1000
# A sample has fewer equal rows than the whole, so it rules grouping out only above this share.
_MAX_DISTINCT_SHARE_IN_SAMPLE = 0.9
# The largest studies are thinned to about this many rows, to find a start.
_THINNED_ROWS = 4000
# Thinning saves time only if it keeps at most one row in this many.
_MIN_THINNING_STEP = 8

# The fields of ``Terms`` that have an entry for each row.
_ROW_FIELDS = ("psi", "h", "loglik", "dh")


@dataclass
class Terms:
    """What a method says about each row, at one value of its parameters."""

    psi: Array  # (k, n): the estimating function
    h: Array  # (n,): the number of animals that the row's animal stands for
    loglik: Array | None = None  # (n,), if psi is the score of a likelihood
    # The derivatives are optional: a method that leaves them out gets numerical ones.
    dh: Array | None = None  # (k, n): d h / d theta
    information: Array | None = None  # (k, k): minus the weighted sum of d psi / d theta
    # From any (n,) factors, the (k, k) sum of the factors times the second derivatives of h.
    bend: Callable[[Array], Array] | None = None
    # Added to the summed psi, where the equations have a part that belongs to no row.
    excess: Array | float = 0.0

    def total(self, weights: Array) -> Array:
        """Return the (k,) sum of the equations, which is zero at a root."""
        return self.psi @ weights + self.excess

    def bent(self, factors: Array) -> Array:
        """Return the (k, k) sum of (n,) factors times the second derivatives of h.

        If the method gives no ``bend``, log(h - 1) is taken to be linear in theta, as it nearly
        is. The second derivatives are then dh dh' / (h - 1).
        """
        if self.bend is not None:
            return self.bend(factors)
        assert self.dh is not None
        # Where h depends on the count and can be below 1, log h is nearer to linear.
        log_linear = self.h - 1 if self.h.min() >= 1 else self.h
        ratios = np.divide(
            factors, log_linear, out=np.zeros_like(log_linear), where=log_linear > 1e-12
        )
        return (self.dh * ratios) @ self.dh.T

    def row_arrays(self) -> dict[str, Array]:
        """Return those of the fields with an entry for each row that the method gave, by name."""
        arrays = {name: getattr(self, name) for name in _ROW_FIELDS}
        return {name: array for name, array in arrays.items() if array is not None}


# A method: (theta, data, weights) -> Terms. Weights of None mean that no derivatives are wanted.
Method = Callable[[Array, Any, Array | None], Terms]


class Data(Protocol):
    """Whatever a method needs to know about the rows. A ``System`` only ever selects from it."""

    def take(self, rows: Rows) -> Any: ...


@dataclass
class Totals:
    """The weighted sums over all the rows at one value of theta, which are all a solver sees."""

    loglik: float  # zero if the method has no likelihood
    score: Array  # (k,): the summed psi
    # Called only at accepted points, since it may need numerical differences.
    information: Callable[[], Array]
    # Whether it does need them, and so is worth avoiding.
    numerical: bool = True


class _Block(NamedTuple):
    """Consecutive rows that a method evaluates in one call."""

    rows: slice
    data: Any
    weights: Array


def row_blocks(n_rows: int, width: int) -> list[slice]:
    """Split rows into blocks, given the number of cells that one row's temporaries take."""
    block_size = max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // width)
    return [slice(start, start + block_size) for start in range(0, max(n_rows, 1), block_size)]


def differences(
    function: Callable[[Array], Array], at: Array, step: float = _DIFFERENCE_STEP
) -> Array:
    """Differentiate by central differences. Entry j of the result is the slope along ``at[j]``."""
    shifts = step * np.eye(len(at))
    return np.array(
        [(function(at + shift) - function(at - shift)) / (2 * step) for shift in shifts]
    )


class System:
    """A method bound to its data and the rows' weights.

    Parameters
    ----------
    method : Method
    data : Data
    weights : array of shape (n,)
    width : int
        The number of cells that one row's temporaries take, which sets the size of a block.
    keys : iterable of arrays of shape (n,), optional
        Rows that are equal in all of these form a group, which is evaluated once.
    by_row : bool
        Whether the method also takes a (k, n) theta, with a column for each row, where no
        derivatives are wanted.
    """

    def __init__(
        self,
        method: Method,
        data: Data,
        weights: Array,
        width: int = 1,
        keys: Iterable[Array] | None = None,
        *,
        by_row: bool = False,
    ) -> None:
        self.method = method
        self.weights = weights
        self.by_row = by_row
        self._data = data
        self._width = width

        # Each row's group, or None if every row is evaluated by itself.
        self._group: Array | None = None
        grouping = None if keys is None else _group_equal_rows(list(keys))
        if grouping is not None:
            representatives, self._group = grouping
            data = data.take(representatives)
        self._group_weights = self._sum_by_group(weights)
        self._blocks = _split_into_blocks(data, self._group_weights, width)

    @property
    def collapsed(self) -> "System":
        """The system whose rows are the distinct ones, for work that needs no row by itself."""
        system = copy(self)
        system.weights = self._group_weights
        system._group = None
        return system

    def on_rows(self, rows: Array) -> "System":
        """Return the system for the rows at these positions, with no grouping of equal ones."""
        data = self._data.take(rows)
        return System(self.method, data, self.weights[rows], self._width, by_row=self.by_row)

    def tiled(self, times: int) -> "System":
        """Return the system for so many copies of the rows, laid end to end."""
        return self.on_rows(np.tile(np.arange(len(self.weights)), times))

    def thinned(self) -> "System | None":
        """Return an even sample of a large study's rows, whose root is a good start.

        The result is None if that would save no time.
        """
        n_rows = len(self.weights)
        step = max(n_rows // _THINNED_ROWS, min(n_rows // _SAMPLE_ROWS, 12))
        if step < _MIN_THINNING_STEP or self._group is not None:
            return None
        return self.on_rows(np.arange(0, n_rows, step))

    def reweighted(self, weights: Array) -> "System":
        """Return the system with other weights, on the same blocks of data."""
        system = copy(self)
        system.weights = weights
        system._group_weights = self._sum_by_group(weights)
        system._blocks = [
            _Block(block.rows, block.data, system._group_weights[block.rows])
            for block in self._blocks
        ]
        return system

    def using(self, method: Method) -> "System":
        """Return another method on the same blocks, which keep whatever they have cached."""
        system = copy(self)
        system.method = method
        system.by_row = False
        return system

    def score(self, theta: Array) -> Array:
        """Return the (k,) summed psi."""
        evaluated = self._evaluate_blocks(theta, derivatives=False)
        return np.add.reduce([terms.psi @ block.weights for block, terms in evaluated])

    def sums(self, theta: Array) -> Array:
        """Return the summed psi followed by the size, as (k + 1,)."""
        sums = np.zeros(len(theta) + 1)
        for block, terms in self._evaluate_blocks(theta, derivatives=False):
            sums[:-1] += terms.psi @ block.weights
            sums[-1] += terms.h @ block.weights
        return sums

    def score_and_contributions(self, theta: Array) -> Array:
        """Return the summed psi followed by each row's h, for differencing both in one pass."""
        scores = []
        contributions = []
        for block, terms in self._evaluate_blocks(theta, derivatives=False):
            scores.append(terms.psi @ block.weights)
            contributions.append(terms.h)
        h = np.concatenate(contributions)
        if self._group is not None:
            h = h[self._group]
        return np.concatenate([np.add.reduce(scores), h])

    def totals(self, theta: Array) -> Totals:
        """Return the log-likelihood, the score and the information. This is an ``Objective``."""
        loglik = 0.0
        score = np.zeros(len(theta))
        informations = []
        for block, terms in self._evaluate_blocks(theta, derivatives=True):
            score += terms.psi @ block.weights
            if terms.loglik is not None:
                loglik += terms.loglik @ block.weights
            if terms.information is not None:
                informations.append(terms.information)
        if not informations:
            return Totals(loglik, score, lambda: -differences(self.score, theta).T, numerical=True)
        information: Array = np.asarray(sum(informations))
        return Totals(loglik, score, lambda: information, numerical=False)

    def terms(self, theta: Array, derivatives: bool = True) -> Terms:
        """Return every row's terms. Derivatives that the method lacks are taken numerically."""
        group = self._group
        if theta.ndim == 2 and group is not None:
            # With a theta for each row, equal rows no longer have equal terms.
            return self.tiled(1).terms(theta, derivatives)

        terms = self._group_terms(theta, derivatives)
        if derivatives and terms.information is None:
            k = len(terms.psi)
            slopes = differences(self.collapsed.score_and_contributions, theta)
            terms.information = -slopes[:, :k].T
            terms.dh = slopes[:, k:]
        if group is None:
            return terms

        def bend(factors: Array) -> Array:
            return terms.bent(np.bincount(group, factors))

        for_rows = {name: array[..., group] for name, array in terms.row_arrays().items()}
        return replace(terms, **for_rows, bend=None if terms.bend is None else bend)

    def _group_terms(self, theta: Array, derivatives: bool) -> Terms:
        """Evaluate every block, and join their terms, which have an entry for each group."""
        evaluated = self._evaluate_blocks(theta, derivatives)
        if len(self._blocks) == 1:
            _, terms = next(evaluated)
            return terms

        fields: dict[str, Any] = {}
        kept = []
        for block, terms in evaluated:
            if len(self._blocks) <= _MAX_BLOCKS_KEPT:
                kept.append((block, terms))
            if terms.information is not None:
                fields["information"] = fields.get("information", 0) + terms.information
            for name, array in terms.row_arrays().items():
                if name not in fields:
                    fields[name] = np.empty((*array.shape[:-1], len(self._group_weights)))
                fields[name][..., block.rows] = array

        def bend(factors: Array) -> Array:
            again = kept or self._evaluate_blocks(theta, derivatives=True)
            return np.add.reduce([terms.bent(factors[block.rows]) for block, terms in again])

        return Terms(**fields, bend=None if terms.bend is None else bend)

    def _evaluate_blocks(self, theta: Array, derivatives: bool) -> Iterator[tuple[_Block, Terms]]:
        for block in self._blocks:
            block_theta = theta if theta.ndim == 1 else theta[:, block.rows]
            weights = block.weights if derivatives else None
            still_working()
            yield block, self.method(block_theta, block.data, weights)

    def _sum_by_group(self, weights: Array) -> Array:
        if self._group is None:
            return weights
        return np.bincount(self._group, weights)


def _split_into_blocks(data: Data, weights: Array, width: int) -> list[_Block]:
    slices = row_blocks(len(weights), width)
    if len(slices) == 1:
        # The data are used as they are, so that they keep whatever they have cached.
        return [_Block(slices[0], data, weights)]
    return [_Block(rows, data.take(rows), weights[rows]) for rows in slices]


def keys_if_many_rows(keys: Iterable[Array], n_rows: int) -> Iterable[Array] | None:
    """Return the ``keys`` for a cheap method's ``System``, or None if it has too few rows."""
    return keys if n_rows > _MAX_ROWS_UNGROUPED else None


def _group_equal_rows(keys: list[Array]) -> tuple[Array, Array] | None:
    """Return one row of each group and every row's group, or None if too few rows are equal."""
    n_rows = len(keys[0])
    if n_rows > _SAMPLE_ROWS and _is_sample_mostly_distinct(keys):
        return None
    representatives, group = distinct(keys)
    if len(representatives) > _MAX_DISTINCT_SHARE * n_rows:
        return None
    return representatives, group


def _is_sample_mostly_distinct(keys: list[Array]) -> bool:
    """Look at a sample of the rows, which spares sorting them all where nearly all differ."""
    step = max(len(keys[0]) // _SAMPLE_ROWS, 5)
    sample = [key[::step] for key in keys]
    max_distinct = _MAX_DISTINCT_SHARE_IN_SAMPLE * len(sample[0])
    # The covariates come last, and one of them alone often tells the rows apart.
    if any(len(np.unique(key)) > max_distinct for key in sample[-3:]):
        return True
    representatives, _ = distinct(sample)
    return len(representatives) > max_distinct
