"""Make the words of a message agree with the number of things that it names."""

from collections.abc import Collection

from skcapture.utils._arguments import listing


def agreeing(number: float, singular: str, plural: str) -> str:
    """The words that agree with a number, such as "is" or "are"."""
    return singular if number == 1 else plural


def named(noun: str, items: Collection[object], limit: int = 5) -> str:
    """Such as "row 3" or "rows 3, 4". The noun's plural must just add an s."""
    return f"{agreeing(len(items), noun, f'{noun}s')} {listing(items, limit)}"
