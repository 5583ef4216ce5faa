"""The grammar of a capture frame's column names.

A column's name says what it holds, so that its role survives pipelines and resampling:

=============================  ===============================================================
``capture[3]``                 whether the animal was caught on occasion 3
``list[police]``               whether it is on that list
``capture_time[2]``            the time of its second capture
``n_captures``, ...            one of the reserved columns below
``mass[2]``, ``mass[tape:2]``  a reading of a covariate with error, perhaps with its instrument
``mass[variance]``             the known error variance of the animal's readings
``effort@3``                   a covariate's value on occasion 3
anything else                  an exact covariate
=============================  ===============================================================
"""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Literal, NamedTuple

# The stems of the columns of captures.
CAPTURE = "capture"
CAPTURE_TIME = "capture_time"
LIST = "list"

# The reserved columns.
N_CAPTURES = "n_captures"
N_OCCASIONS = "n_occasions"
LOST = "lost_on_capture"
FIRST_CAPTURE = "first_capture"

# The columns of a table of totals by occasion.
N_CAUGHT = "n_caught"
N_RECAPTURED = "n_recaptured"
N_RELEASED = "n_released"
EFFORT = "effort"

# Labels that ReplicateAverager writes in place of a replicate's number.
MEAN = "mean"
FIRST = "first"
VARIANCE = "variance"

# A key of a frame's `attrs`: the captures came from columns whose names suggest no order.
UNORDERED = "unordered_captures"
# Another: the columns that the reader was given as `by`, which tell studies apart.
READ_BY = "read_by"

Kind = Literal[
    "capture", "capture_time", "list", "reserved", "reading", "variance", "varying", "exact"
]

# mass[2], mass[tape:2], mass[mean] or mass[first]
_BRACKETED = re.compile(rf"(?P<stem>.+?)\[(?P<label>(?:.+:)?\d+|{MEAN}|{FIRST})\]", re.DOTALL)
# list[police], after the prefixes of any Pipeline steps
_LIST = re.compile(rf"(?:\w+?__)*{LIST}\[(?P<label>.+)\]", re.DOTALL)
# effort@3
_ON_OCCASION = re.compile(r"(?P<stem>.+)@(?P<label>\d+)", re.DOTALL)
# log(mass), np.sqrt(`body mass`)
_ON_A_SCALE = re.compile(r"(?:np\.)?(?:log|log2|log10|log1p|sqrt)\(`?(?P<name>.+?)`?\)", re.DOTALL)
# mass1, mass_1, mass.1
_NUMBERED = re.compile(r"(?P<stem>.*?[^\d_. ])[_. ]?(?P<number>\d+)", re.DOTALL)


class Role(NamedTuple):
    """What a column holds: ``mass[tape:2]`` is ("reading", "mass", "tape:2")."""

    kind: Kind
    stem: str
    label: str = ""

    @property
    def is_covariate(self) -> bool:
        return self.kind in ("reading", "varying", "exact")

    @property
    def is_capture_record(self) -> bool:
        """Whether the column records captures, as a history, times, a list or a count."""
        return self.kind in ("capture", "capture_time", "list") or self.stem == N_CAPTURES


@lru_cache(maxsize=8192)
def role_of(name: str) -> Role:
    """The role that a column's name gives it."""
    bare = without_prefix(name)
    if bare in (N_CAPTURES, N_OCCASIONS, LOST, FIRST_CAPTURE):
        return Role("reserved", bare)

    parts = _BRACKETED.fullmatch(bare)
    if parts and parts["label"].isdigit():
        if parts["stem"] == CAPTURE:
            return Role("capture", CAPTURE, parts["label"])
        if parts["stem"] == CAPTURE_TIME:
            return Role("capture_time", CAPTURE_TIME, parts["label"])

    parts = _LIST.fullmatch(name)
    if parts:
        return Role("list", LIST, parts["label"])
    return covariate_role(name)


def covariate_role(name: str) -> Role:
    """The role of a column that is known to hold a covariate, whatever its name suggests."""
    parts = _BRACKETED.fullmatch(name)
    if parts:
        return Role("reading", parts["stem"], parts["label"])

    suffix = f"[{VARIANCE}]"
    if name.endswith(suffix) and name != suffix:
        return Role("variance", name.removesuffix(suffix), VARIANCE)

    parts = _ON_OCCASION.fullmatch(name)
    if parts:
        return Role("varying", parts["stem"], parts["label"])
    return Role("exact", name)


def bracketed(stem: str, label: object) -> str:
    """The name of a capture's or a reading's column, such as ``mass[2]``."""
    return f"{stem}[{label}]"


def on_occasion(stem: str, occasion: int) -> str:
    """The name of the column with a covariate's values on one occasion, such as ``effort@3``."""
    return f"{stem}@{occasion}"


def split_number(name: str) -> tuple[str, int] | None:
    """Split ``mass1``, ``mass_1`` or ``mass.1`` into its stem and its number."""
    parts = _NUMBERED.fullmatch(name)
    return (parts["stem"], int(parts["number"])) if parts else None


def instrument_of(label: str) -> str | None:
    """The instrument in a reading's label, as ``laser`` in ``laser:1``; None if it has none."""
    instrument = label.rpartition(":")[0]
    return instrument if instrument else None


def without_prefix(name: str) -> str:
    """The name without what a ColumnTransformer put before it, as ``mass`` of ``scale__mass``."""
    return name.rpartition("__")[2]


def unscaled(name: str) -> str:
    """The name without the scale that a formula put it on, as ``mass`` of ``log(mass)``."""
    parts = _ON_A_SCALE.fullmatch(name)
    return parts["name"] if parts else name


def match(name: object, covariates: Collection[str]) -> str | None:
    """The covariate that a user means by a name; None if there is none, or more than one.

    A ColumnTransformer makes ``mass`` into ``scale__mass``, and a formula may take its log. The
    user may still call it ``mass``.
    """
    if name in covariates:
        return str(name)
    matches = [covariate for covariate in covariates if without_prefix(covariate) == name]
    if len(matches) != 1:
        matches = [
            covariate for covariate in covariates if without_prefix(unscaled(covariate)) == name
        ]
    return matches[0] if len(matches) == 1 else None


def is_named_for(name: str, covariate: str) -> bool:
    """Whether a step or a formula made ``name`` from a covariate, as ``sex_m`` from ``sex``."""
    # The covariate must be in the name, with no letter or digit on either side of it.
    return re.search(rf"(?<![^\W_]){re.escape(covariate)}(?![^\W_])", name) is not None
