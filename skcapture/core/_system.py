"""Estimating equations, summed over weighted rows a block at a time."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.utils._typing import Array, Rows

# Blocks of this many cells keep the temporaries in cache, and the memory flat.
_BLOCK_CELLS = 2**16
_MIN_BLOCK_ROWS = 256
# Parameters are scaled to order one, so an absolute step suits them all.
_DIFFERENCE_STEP = 1e-5
_FEW_ROWS, _SAMPLED_ROWS, _THINNED_ROWS = 500, 1000, 4000
_BY_ROW = ("psi", "h", "loglik", "dh")


@dataclass
class Terms:
    """What a method says about each row, at one value of its parameters."""

    psi: Array  # (k, n)
    h: Array  # (n,)
    loglik: Array | None = None  # (n,)
    # The derivatives are optional: a method that leaves them out gets numerical ones.
    dh: Array | None = None  # (k, n)
    information: Array | None = None  # (k, k): minus the weighted sum of d psi / d theta
    # For any (n,) factors, the sum of the factors times the second derivatives of h.
    bend: Callable[[Array], Array] | None = None
    # Added to the summed psi, where the equations have a part that belongs to no row.
    excess: Array | float = 0.0

    def total(self, weights: Array) -> Array:
        return self.psi @ weights + self.excess

    def bent(self, factors: Array) -> Array:
        """``bend``; or without it, what it would be if log(h - 1) were linear, as it nearly is."""
        if self.bend is not None:
            return self.bend(factors)
        assert self.dh is not None
        # Where h depends on the count and can be below 1, log h is nearer to linear.
        unseen = self.h - (self.h.min() >= 1)
        ratios = np.divide(factors, unseen, out=np.zeros_like(unseen), where=unseen > 1e-12)
        return (self.dh * ratios) @ self.dh.T


# A method: (theta, data, weights) -> Terms. Weights of None mean that no derivatives are wanted.
Method = Callable[[Array, Any, Array | None], Terms]


class Data(Protocol):
    def take(self, rows: Rows) -> Any: ...


@dataclass
class Totals:
    loglik: float
    score: Array
    # Called only at accepted points, since it may need numerical differences.
    information: Callable[[], Array]
    numerical: bool = True


def row_blocks(n_rows: int, width: int) -> list[slice]:
    """Split rows into blocks, given the number of cells that one row's temporaries take."""
    size = max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // width)
    return [slice(start, start + size) for start in range(0, max(n_rows, 1), size)]


def differences(
    function: Callable[[Array], Array], at: Array, step: float = _DIFFERENCE_STEP
) -> Array:
    """Central differences; entry j of the result is the derivative along ``at[j]``."""
    return np.array(
        [
            (function(at + shift) - function(at - shift)) / (2 * step)
            for shift in step * np.eye(len(at))
        ]
    )


class System:
    """A method bound to its data and the rows' weights.

    Rows that are equal in all the ``keys`` are evaluated once. With ``by_row``, the method also
    takes a (k, n) theta, with a column for each row, where no derivatives are wanted.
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
        self.method, self.weights, self.by_row = method, weights, by_row
        self._data, self._width = data, width
        self._kind: Array | None = None
        if keys is not None and (found := _kinds(list(keys))) is not None:
            first, self._kind = found
            data, weights = data.take(first), np.bincount(self._kind, weights)
        self._weights = weights
        self._slices = row_blocks(len(weights), width)
        self._blocks = (
            [(data, weights)]
            if len(self._slices) == 1
            else [(data.take(rows), weights[rows]) for rows in self._slices]
        )

    @property
    def collapsed(self) -> "System":
        """The system whose rows are the distinct ones, for work that needs no row by itself."""
        other = copy(self)
        other.weights, other._kind = self._weights, None
        return other

    def tiled(self, times: int) -> "System":
        """With the rows so many times over."""
        return self.on_rows(np.tile(np.arange(len(self.weights)), times))

    def thinned(self) -> "System | None":
        """An even sample of a large study's rows, whose root is a good start."""
        n = len(self.weights)
        step = max(n // _THINNED_ROWS, min(n // _SAMPLED_ROWS, 12))
        is_worth_it = step >= 8 and self._kind is None
        return self.on_rows(np.arange(0, n, step)) if is_worth_it else None

    def on_rows(self, rows: Array) -> "System":
        data, weights = self._data.take(rows), self.weights[rows]
        return System(self.method, data, weights, self._width, by_row=self.by_row)

    def reweighted(self, weights: Array) -> "System":
        """The same blocks with other weights."""
        other = copy(self)
        other.weights = weights
        other._weights = weights if self._kind is None else np.bincount(self._kind, weights)
        pairs = zip(self._blocks, self._slices, strict=True)
        other._blocks = [(data, other._weights[rows]) for (data, _), rows in pairs]
        return other

    def using(self, method: Method) -> "System":
        """Another method on the same blocks, which keep whatever they have cached."""
        other = copy(self)
        other.method, other.by_row = method, False
        return other

    def _each_block(self, theta: Array, derivatives: bool) -> Iterator[tuple[Terms, Array]]:
        for (data, weights), rows in zip(self._blocks, self._slices, strict=True):
            own = theta if theta.ndim == 1 else theta[:, rows]
            yield self.method(own, data, weights if derivatives else None), weights

    def sums(self, theta: Array) -> Array:
        """The summed psi, followed by the size."""
        total = np.zeros(len(theta) + 1)
        for terms, weights in self._each_block(theta, False):
            total[:-1] += terms.psi @ weights
            total[-1] += terms.h @ weights
        return total

    def score(self, theta: Array) -> Array:
        return np.add.reduce([terms.psi @ w for terms, w in self._each_block(theta, False)])

    def totals(self, theta: Array) -> Totals:
        loglik, score = 0.0, np.zeros(len(theta))
        information: Array | None = None
        for terms, weights in self._each_block(theta, True):
            score += terms.psi @ weights
            if terms.loglik is not None:
                loglik += terms.loglik @ weights
            if terms.information is not None:
                information = terms.information + (0 if information is None else information)
        return Totals(
            loglik,
            score,
            lambda: -differences(self.score, theta).T if information is None else information,
            numerical=information is None,
        )

    def terms(self, theta: Array, derivatives: bool = True) -> Terms:
        """Every row's terms."""
        if theta.ndim == 2 and self._kind is not None:  # equal rows no longer have equal terms
            return self.tiled(1).terms(theta, derivatives)
        terms = self._joined(theta, derivatives)
        if derivatives and terms.information is None:
            slopes = differences(self.collapsed.score_and_contributions, theta)
            k = len(terms.psi)
            terms.information, terms.dh = -slopes[:, :k].T, slopes[:, k:]
        if (kind := self._kind) is None:
            return terms
        each = {name: v[..., kind] for name in _BY_ROW if (v := getattr(terms, name)) is not None}
        bend = terms.bend and (lambda factors: terms.bent(np.bincount(kind, factors)))
        return replace(terms, **each, bend=bend)

    def score_and_contributions(self, theta: Array) -> Array:
        """The summed psi followed by each row's h, for differencing both in one pass."""
        parts = [(terms.psi @ w, terms.h) for terms, w in self._each_block(theta, False)]
        h = np.concatenate([h for _, h in parts])
        score = np.add.reduce([score for score, _ in parts])
        return np.concatenate([score, h if self._kind is None else h[self._kind]])

    def _joined(self, theta: Array, derivatives: bool) -> Terms:
        blocks = self._each_block(theta, derivatives)
        if len(self._blocks) == 1:
            return next(blocks)[0]
        whole: dict[str, Any] = {}
        for rows, (terms, _) in zip(self._slices, blocks, strict=True):
            if terms.information is not None:
                whole["information"] = whole.get("information", 0) + terms.information
            for name in (name for name in _BY_ROW if getattr(terms, name) is not None):
                value = getattr(terms, name)
                if name not in whole:
                    whole[name] = np.empty((*value.shape[:-1], len(self._weights)))
                whole[name][..., rows] = value

        def bend(factors: Array) -> Array:
            """Evaluated anew, since keeping every block's temporaries would take the memory."""
            again = zip(self._slices, self._each_block(theta, True), strict=True)
            return np.add.reduce([own.bent(factors[rows]) for rows, (own, _) in again])

        return Terms(**whole, bend=terms.bend and bend)


def if_many(keys: Iterable[Array], n_rows: int) -> Iterable[Array] | None:
    """For a method that evaluates a few rows sooner than the equal ones are found."""
    return keys if n_rows > _FEW_ROWS else None


def _kinds(keys: list[Array]) -> tuple[Array, Array] | None:
    """As ``distinct``, or None where too few rows are equal to be worth it."""
    n = len(keys[0])
    if n > _SAMPLED_ROWS:
        some = [key[:: max(n // _SAMPLED_ROWS, 5)] for key in keys]
        most = 0.9 * len(some[0])
        # The covariates come last, and one of them alone often tells the rows apart.
        is_varied = any(len(np.unique(key)) > most for key in some[-3:])
        if is_varied or len(distinct(some)[0]) > most:
            return None
    first, kind = distinct(keys)
    return (first, kind) if len(first) <= 0.75 * n else None
