"""Numbers in the sentences of a message, and words that agree with them."""

from collections.abc import Collection

from skcapture.utils._arguments import listing


def counted(number: float, singular: str, plural: str | None = None) -> str:
    """Such as "1 animal" or "1,200 animals". Give ``plural`` if it does not just add an s."""
    noun = singular if number == 1 else plural or f"{singular}s"
    return f"{number:,.12g} {noun}"


def agreeing(number: float, singular: str, plural: str) -> str:
    """The words that agree with a number, such as "is" or "are"."""
    return singular if number == 1 else plural


def named(noun: str, items: Collection[object], limit: int = 5) -> str:
    """Such as "row 3" or "rows 3, 4". The noun's plural must just add an s."""
    return f"{agreeing(len(items), noun, f'{noun}s')} {listing(items, limit)}"


def p_value_text(p_value: float, figures: int = 1) -> str:
    """Such as "p = 0.004", or "p < 0.0001"."""
    return "p < 0.0001" if p_value < 0.0001 else f"p = {p_value:.{figures}g}"
