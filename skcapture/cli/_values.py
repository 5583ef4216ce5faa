"""Turn the text that follows a flag into the value of an argument."""

import argparse
import csv
from collections.abc import Callable
from typing import Any


def parse_names(text: str) -> list[str]:
    """Read ``A,B``. A name that holds a comma goes in double quotes, as in a CSV file."""
    if text == '""':
        return [""]  # the one way to give the empty name
    cells = next(csv.reader([text], skipinitialspace=True), [])
    return [cell.strip() for cell in cells if cell.strip()]


def parse_lists(text: str) -> list[str] | bool:
    """Read the columns of lists, or "no"."""
    return False if text.lower() == "no" else parse_names(text)


def parse_interactions(text: str) -> str | list[list[str]]:
    """Read ``A:B,B:C``, or the name of a way to select them."""
    if ":" not in text:
        return text.lower()
    return [term.split(":") for term in parse_names(text)]


def parse_identifier(text: str) -> str:
    """Read a choice such as ``negative-binomial``, which Python spells with an underscore."""
    return text.replace("-", "_")


def parse_values_by_column(text: str) -> dict[str, list[str]]:
    """Read ``plot=1,2,sex=F``, in which each value belongs to the last column named."""
    values_by_column: dict[str, list[str]] = {}
    column = None
    for item in parse_names(text):
        value = item
        if "=" in item:
            name, value = item.split("=", 1)
            column = name.strip()
        if column is None:
            raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE,VALUE; got {text!r}")
        values_by_column.setdefault(column, []).append(value.strip())
    return values_by_column


def parse_column_or_values(text: str) -> str | dict[str, list[str]]:
    """Read a column's name alone, or with some of its values. Empty text names no column."""
    if text and "=" not in text:
        return text
    return parse_values_by_column(text)


def parse_numbers_by_name(text: str) -> dict[str, float]:
    """Read ``mass=0.2,tail=1.5``."""
    try:
        pairs = [item.rsplit("=", 1) for item in parse_names(text)]
        return {name.strip(): float(number) for name, number in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected NAME=NUMBER,NAME=NUMBER; got {text!r}"
        ) from None


def parse_number_or_several(text: str) -> float | dict[str, float]:
    """Read one number, or one for each of several names."""
    try:
        return float(text)
    except ValueError:
        return parse_numbers_by_name(text)


def parse_number_or_name(text: str) -> float | str:
    """Read a number, or else the name of a column."""
    try:
        return float(text)
    except ValueError:
        return text


def parse_numbers(text: str) -> list[float]:
    """Read ``0.5,0.9``."""
    try:
        return [float(item) for item in parse_names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 1,2; got {text!r}") from None


def parse_counts(text: str) -> list[float]:
    """Read ``3,5,7``. A fraction is kept, for the caller to refuse by the argument's name."""
    return [int(number) if number % 1 == 0 else number for number in parse_numbers(text)]


def restricted(
    parse: Callable[[str], Any], is_allowed: Callable[[float], bool], rule: str
) -> Callable[[str], Any]:
    """A parser that also checks the range of the number, or of each of several."""

    # argparse uses this function's name in its error: "invalid number value".
    def number(text: str) -> Any:
        value = parse(text)
        numbers = value.values() if isinstance(value, dict) else [value]
        if not all(map(is_allowed, numbers)):
            raise argparse.ArgumentTypeError(f"must be {rule}; got {text}")
        return value

    return number


class Accumulate(argparse.Action):
    """The action of a flag that, when it is repeated, adds to what it gave before."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        if isinstance(earlier, dict) and isinstance(values, dict):
            merged = {column: earlier.get(column, []) + values[column] for column in values}
            values = earlier | merged
        elif isinstance(earlier, list):
            values = earlier + values
        setattr(namespace, self.dest, values)
