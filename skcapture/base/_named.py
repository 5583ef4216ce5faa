"""Give names to several estimators, for the rows of a table."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from skcapture.base._compose import split


def named(estimators: Any) -> dict[Any, Any]:
    """Name estimators given as a dict, as a list, as (name, estimator) pairs, or singly.

    One without a name takes its repr. A repeated name gets a number, as in "Huggins() (2)".
    """
    pairs = _as_pairs(estimators)
    if not pairs:
        raise ValueError("estimators is empty. Give at least one.")
    n_uses: Counter[Any] = Counter()
    by_name = {}
    for name, estimator in pairs:
        split(estimator)  # raises if it is not an estimator
        n_uses[name] += 1
        unique_name = name if n_uses[name] == 1 else f"{name} ({n_uses[name]})"
        by_name[unique_name] = estimator
    return by_name


def _as_pairs(estimators: Any) -> list[tuple[Any, Any]]:
    if isinstance(estimators, Mapping):
        return list(estimators.items())
    if not isinstance(estimators, list | tuple):
        estimators = [estimators]
    return [item if isinstance(item, tuple) else (_default_name(item), item) for item in estimators]


def _default_name(estimator: Any) -> str:
    """The repr of the estimator, or of a Pipeline's last step, on one line."""
    _, final = split(estimator)
    return " ".join(repr(final).split())
