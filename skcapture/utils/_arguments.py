"""Checks of scalar arguments, and the wording that their messages share."""

from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Integral, Real

import numpy as np

from skcapture.utils._typing import Seed


def listing(items: Iterable[object], limit: int = 5) -> str:
    """Quote the first few items for a message, and end in "..." if there are more."""
    first_items = list(islice(items, limit + 1))
    quoted = [_quoted(item) for item in first_items[:limit]]
    text = ", ".join(quoted)
    if len(first_items) > limit:
        text += ", ..."
    return text


def _quoted(item: object) -> str:
    """Return the item's repr, with a NumPy scalar shown as 3 and not as np.int64(3)."""
    if isinstance(item, np.generic):
        return repr(item.item())
    return repr(item)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Raise ``ValueError`` unless the argument called ``name`` is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, limit=20)}; got {value!r}.")


def check_flags(**flags: object) -> None:
    """Raise ``ValueError`` unless every one of these arguments is True or False."""
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Raise ``ValueError`` unless the argument is an integer, and at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}.")


def check_level(level: object) -> None:
    """Raise ``ValueError`` unless a confidence level lies strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


def generator(random_state: Seed) -> np.random.Generator:
    """Make a generator without touching NumPy's global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a whole number that is not negative, or a NumPy "
            f"Generator or RandomState; got {random_state!r}."
        ) from None
