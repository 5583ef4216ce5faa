"""Choose which interactions between lists to fit: all the hierarchical models, or stepwise."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, compress, islice, product

from skcapture.checks._list_independence import OverlapTests
from skcapture.estimators.lists._structure import Interactions, Structure


def hierarchical_models(n_lists: int, max_order: int, max_models: int) -> list[Interactions] | None:
    """The interactions of every hierarchical model, or None if there are too many models."""
    if max_order <= 1:
        return [()]
    all_models = _extensions((), order=2, n_lists=n_lists, max_order=max_order)
    models = list(islice(all_models, max_models + 1))
    return models if len(models) <= max_models else None


def _extensions(
    chosen: Interactions, order: int, n_lists: int, max_order: int
) -> Iterator[Interactions]:
    """Every hierarchical model that adds interactions of this order or higher to those chosen."""
    # An interaction of three or more lists needs all those that it contains.
    candidates = [
        interaction
        for interaction in combinations(range(n_lists), order)
        if order == 2 or set(combinations(interaction, order - 1)).issubset(chosen)
    ]
    for is_added in product((False, True), repeat=len(candidates)):
        added = tuple(compress(candidates, is_added))
        if added and order < max_order:
            yield from _extensions(chosen + added, order + 1, n_lists, max_order)
        else:
            yield chosen + added


def stepwise(
    structure: Structure,
    test_overlaps: Callable[[Structure], OverlapTests],
    has_estimate: Callable[[Structure], bool],
    threshold: float,
) -> Structure:
    """Add the pair whose overlap fits worst, while it is significant and leaves an estimate."""
    while True:
        tests = test_overlaps(structure)
        significant_pairs = [
            pair
            for pair, test in tests.items()
            if pair not in structure.interactions and test.p_value < threshold
        ]
        for pair in sorted(significant_pairs, key=tests.__getitem__):
            larger = replace(structure, interactions=tuple(sorted((*structure.interactions, pair))))
            if has_estimate(larger):
                structure = larger
                break
        else:
            return structure


def neighbouring_models(structure: Structure) -> list[Interactions]:
    """A model of pairs, followed by each model that has one pair more or one fewer."""
    models = [structure.interactions]
    # With two lists, the only pair is the interaction of all the lists, which has no estimate.
    if structure.n_lists > 2:
        chosen = set(structure.interactions)
        for pair in combinations(range(structure.n_lists), 2):
            models.append(tuple(sorted(chosen.symmetric_difference({pair}))))
    return models
