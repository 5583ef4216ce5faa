"""Choose the interactions between lists."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, combinations, compress, islice, product

import numpy as np
from scipy.special import xlogy

from skcapture.checks._list_independence import OverlapTests
from skcapture.estimators.lists._table import Joined, Structure
from skcapture.utils._typing import Array

_MAX_ITERATIONS = 40
# The log of the number unseen is not determined, if its variance is beyond this.
_UNDETERMINED = 1e5
_BLOCK_CELLS = 2**21


def every_model(n_lists: int, max_order: int, limit: int) -> list[tuple[Joined, ...]] | None:
    """The hierarchical models' interactions; None if there are more than the limit."""

    def extended(chosen: tuple[Joined, ...], order: int) -> Iterator[tuple[Joined, ...]]:
        allowed = [
            own
            for own in combinations(range(n_lists), order)
            if order == 2 or {*combinations(own, order - 1)} <= {*chosen}
        ]
        for flags in product((False, True), repeat=len(allowed)):
            added = tuple(compress(allowed, flags))
            yield from (
                extended(chosen + added, order + 1)
                if added and order < max_order
                else [chosen + added]
            )

    models = list(islice(extended((), 2) if max_order > 1 else [()], limit + 1))
    return models if len(models) <= limit else None


def fit_tables(
    base: Structure, models: list[tuple[Joined, ...]], tally: Array, by_list: bool
) -> Array:
    """Fit many models to one table at once, as Poisson regressions on the cells.

    Each row has the size, its variance, and the log-likelihood given some list; NaN if there is no
    estimate.
    """
    union = tuple(dict.fromkeys(chain.from_iterable(models)))
    terms = replace(base, interactions=union).poisson_terms(by_list)
    terms = terms / np.abs(terms).max(axis=1, keepdims=True)
    first = 1 + (base.n_lists if by_list else 1)
    place = {own: k for k, own in enumerate(union, first)}
    used = np.ones((len(models), len(terms)), dtype=bool)
    used[:, first : first + len(union)] = False
    rows = np.repeat(np.arange(len(models)), list(map(len, models)))
    used[rows, [place[own] for own in chain.from_iterable(models)]] = True
    block = max(_BLOCK_CELLS // max(len(terms) ** 2, len(tally)), 1)
    return np.vstack(
        [_newton(terms, tally, used[k : k + block]) for k in range(0, len(used), block)]
    )


def _newton(terms: Array, tally: Array, used: Array) -> Array:
    # A term that no one has is minus infinity, and takes its cells with it.
    is_empty = (terms @ tally == 0) & (terms.min(axis=1) >= 0)
    kept, used = (used & is_empty) @ terms == 0, used & ~is_empty
    k, products = len(terms), (terms[:, None] * terms).reshape(len(terms) ** 2, -1).T
    both, spare = used[:, :, None] & used[:, None], np.eye(k) * (1e-10 + ~used[:, None])

    def information(mean: Array, which: Array) -> Array:
        return (mean @ products).reshape(-1, k, k) * both[which] + spare[which]

    active, mean = np.arange(len(used)), (tally + 0.5) * kept
    score = (mean * np.log(tally + 0.5) + tally - mean) @ terms.T * used
    theta = np.linalg.solve(information(mean, active), score[..., None])[..., 0]
    for _ in range(_MAX_ITERATIONS):
        mean = np.exp(np.minimum(theta[active] @ terms, 50)) * kept[active]
        score = (tally - mean) @ terms.T * used[active]
        step = np.linalg.solve(information(mean, active), score[..., None])[..., 0]
        longest = np.abs(step).max(axis=1)
        theta[active] += step * (2 / np.maximum(longest, 2))[:, None]
        if not (active := active[longest > 1e-4]).size:
            break
    mean, n = np.exp(np.minimum(theta @ terms, 50)) * kept, tally.sum()
    spread = np.linalg.solve(information(mean, np.arange(len(used))), np.eye(k)[None, :, :1])[
        :, 0, 0
    ]
    unseen = np.exp(np.minimum(theta[:, 0], 50))
    loglik = xlogy(tally, mean / mean.sum(axis=1, keepdims=True)).sum(axis=1)
    found = np.column_stack([n + unseen, unseen + unseen**2 * spread, loglik])
    return np.where((np.abs(spread) < _UNDETERMINED)[:, None], found, np.nan)


def stepwise(
    base: Structure,
    tests: Callable[[Structure], OverlapTests],
    exists: Callable[[Structure], bool],
    threshold: float,
) -> Structure:
    """Add the pair whose overlap fits worst, while it is significant and leaves an estimate."""
    while True:
        found = tests(base)
        pairs = [own for own in found if own not in base.interactions and found[own][0] < threshold]
        larger = (
            replace(base, interactions=tuple(sorted((*base.interactions, own))))
            for own in sorted(pairs, key=found.__getitem__)
        )
        if (chosen := next(filter(exists, larger), None)) is None:
            return base
        base = chosen
