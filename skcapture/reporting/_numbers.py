"""Numbers as a report prints them: rounded, and never with an exponent."""

import math
from collections.abc import Mapping
from typing import Any

from skcapture.results._summary import Precision

# Smaller numbers print as zero.
_MAX_PLACES = 9


def significant(value: float, digits: int = 3) -> str:
    """The value to so many significant figures. NaN is blank."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "no limit"
    if abs(value) < 10**-_MAX_PLACES:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    places = digits - 1 - math.floor(math.log10(abs(rounded)))
    return f"{rounded:,.{max(places, 0)}f}"


def count_text(count: float) -> str:
    """A number seen, which survey weights can make fractional."""
    return f"{count:,.0f}" if count % 1 == 0 else f"{count:,.1f}"


def size_and_interval(row: Mapping[str, Any]) -> tuple[str, str]:
    """A result's size and interval in whole animals, or in tens or hundreds if it is that vague."""
    size = row["population_size"]
    if math.isnan(size):
        return "", ""
    rounded = Precision.of(size, row["se"], max_places=0)
    interval = rounded.interval(row["lower"], row["upper"], row["n_observed"])
    if row["upper"] == math.inf:
        interval = f"{interval.partition(' to ')[0]} or more"
    return rounded(size), interval


def level_text(level: float) -> str:
    return f"{100 * level:g}%"
