"""Tell how a table records its captures."""

import re
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._histories import HISTORY, as_flags, holds_flags, holds_histories
from skcapture.io.layouts._lists import names_lists, suggest_no_order
from skcapture.io.layouts._periods import PERIOD, periods_in
from skcapture.io.layouts._tallies import refuse_tally, refuse_totals
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import holds_dates, looks_like_date, read_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing


def is_long(table: FieldTable, ids: Cells | None) -> bool:
    """Whether each row is a capture."""
    options = table.options
    if options.for_long_form or options.for_wide_form:
        return bool(options.for_long_form)
    if any(name.endswith("]") for name in table.names) and table.is_capture_frame:
        return False
    if not (table.candidates((*words.OCCASION, *words.DATE)) or names_lists(table)):
        return False
    labels = [ids] if ids else [table.columns[name] for name in table.candidates(words.ID)]
    if table.by and _flag_groups(table):  # an animal may have a row in each study
        return False
    if any(len(set(cells.values)) < len(table.rows) for cells in labels):
        return True
    return not (table.candidates((*words.HISTORY, *words.COUNT)) or _flag_groups(table))


def refuse_layout(table: FieldTable, lacking: str) -> NoReturn:
    refuse_totals(table)
    raise fault(
        f"Cannot tell which column holds {lacking}: found {listing(table.names, 30)}. If each row "
        "is a capture, pass id=, and occasion= or date=. If each row is an animal, pass captures= "
        "for columns of 0 and 1, history= for strings such as '01101', or count=.",
        **_likely_roles(table),
    )


def _flags(table: FieldTable) -> list[str]:
    free = ((name, cells) for name, cells in table.columns.items() if name not in table.declared)
    return [name for name, cells in free if None not in as_flags(cells) and any(cells.values)]


def _list_flags(table: FieldTable) -> list[str]:
    """With those that a slip spoils, which would otherwise pass for covariates."""
    chosen = []
    for name, cells in table.columns.items():
        if name in table.declared or not holds_flags([cells]):
            continue
        if not words.is_trait(name) and words.key(name) not in ("male", "female"):
            chosen.append(name)
        else:
            warn(
                f"Column {name!r} holds 0 and 1, but is taken for a covariate and not a list. "
                "Confirm that by naming the lists' columns in lists=."
            )
    return chosen


def _likely_roles(table: FieldTable) -> dict[str, Any]:
    """What the columns' content suggests, for the command that ends the message."""
    free = {name: cells for name, cells in table.columns.items() if name not in table.declared}
    flags = _flags(table)
    is_timed = bool(
        table.has("occasion", "date") or table.candidates((*words.OCCASION, *words.DATE))
    )
    if len(flags) > 1 and not is_timed:
        caught = [free[name].spread(as_flags(free[name]), float) == 1 for name in flags]
        if np.any(caught, axis=0).mean() > 0.9:
            return {"lists" if suggest_no_order(flags) else "captures": flags}
    dates = [name for name, cells in free.items() if holds_dates(cells)]
    fix: dict[str, Any] = {"date": dates[0]} if dates and not is_timed else {}
    # An id has many values, which are no measurements, and some of them come again.
    labels = {
        name: len(cells.values)
        for name, cells in free.items()
        if name not in dates and not words.is_trait(name) and words.key(name) not in words.PLACES
        if max(len(table.rows) / 50, 4) < len(cells.values) < len(table.rows)
        if not any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in cells.texts)
    }
    if not table.has("id") and not table.candidates(words.ID):
        return (
            fix | {"id": max(labels, key=labels.__getitem__)}
            if labels and (fix or is_timed)
            else {}
        )
    return fix


def find_captures(table: FieldTable) -> tuple[str, list[Cells]]:
    """Take the captures out of a wide table, with the name of the argument for their form."""
    if named := table.options.list_columns:
        chosen = [found for name in named for found in table.find("lists", name)]
        if len(chosen) < 2:
            raise ValueError("lists must name a column for each of at least two lists.")
        found = "captures", [table.take("lists", name) for name in chosen]
    elif table.options.captures is not None:
        if len(chosen := table.find_all("captures")) < 2:
            raise ValueError("captures must name a column for each of at least two occasions.")
        found = "captures", [table.take("captures", name) for name in chosen]
    elif table.options.lists and not _flag_groups(table) and len(chosen := _list_flags(table)) > 1:
        found = "captures", [table.assign(name, "lists", "it holds 0 and 1") for name in chosen]
    elif history := table.take_named("history"):
        found = "history", [history]
    elif count := table.take_named("count"):
        found = "count", [count]
    else:
        found = _detect(table)
    others = table.candidates(words.HISTORY)
    for stem, group in _flag_groups(table).items():
        others += group if words.key(stem) in words.CAPTURE_STEMS else []
    if others and table.options.covariates is None:
        raise fault(
            f"The captures are read from {listing(cells.name for cells in found[1])}, but "
            f"{listing(others)} could hold captures too. Name those in drop= or covariates=, or "
            "choose them with captures= or history=.",
            drop=others,
        )
    return found


def _detect(table: FieldTable) -> tuple[str, list[Cells]]:
    if history := table.take_known("history", words.HISTORY):
        return "history", [history]
    groups = _flag_groups(table)
    known = {
        s: group for s, group in groups.items() if not s or words.key(s) in words.CAPTURE_STEMS
    }
    if not known and (count := table.take_known("count", words.COUNT)):
        refuse_tally(table, count)
        return _count_or_history(count), [count]
    if len(groups := known or groups) > 1:
        raise fault(
            f"The columns beginning {listing(groups)} could each be the captures. Say which with "
            "captures=.",
            **({"by": [PERIOD]} if periods_in([n for own in groups.values() for n in own]) else {}),
        )
    if groups:
        ((stem, group),) = groups.items()
        if not known:
            warn(
                f"The columns {listing(group)} are read as the captures, since they hold 0 and 1. "
                f"Confirm that with captures=[{stem!r}]."
            )
        why = "it is one of a numbered or dated series of 0 and 1"
        return "captures", [table.assign(name, "captures", why) for name in _in_order(group, table)]
    found = [n for n, c in table.columns.items() if n not in table.declared and holds_histories(c)]
    if len(found) != 1:
        refuse_layout(table, "the captures")
    return "history", [table.assign(found[0], "history", "it holds strings of 0 and 1")]


def _count_or_history(cells: Cells) -> str:
    if holds_histories(cells):
        return "history"
    if all(map(HISTORY.fullmatch, cells.texts)) and any(t[1:2].isdigit() for t in cells.texts):
        raise ValueError(
            f"Column {cells.name!r} could hold counts, or histories that lost their leading "
            f"zeros. Pass count={cells.name!r} or history={cells.name!r}."
        )
    return "count"


def _flag_groups(table: FieldTable) -> dict[str, list[str]]:
    """The columns of 0 and 1 that are named by a stem and a number, or by dates."""
    free = [name for name in table.columns if name not in table.declared]
    dated = [name for name in free if looks_like_date(name)]
    numbered = words.numbered_groups(name for name in free if name not in dated)
    groups = {stem: list(group) for stem, group in numbered.items()}
    if len(dated) > 1:
        groups[""] = dated
    return {s: g for s, g in groups.items() if holds_flags([table.columns[name] for name in g])}


def _in_order(group: list[str], table: FieldTable) -> list[str]:
    if looks_like_date(group[0]):
        header = Cells.of("the header", group, pd.Index(group))
        order = np.argsort(read_dates(header, table.options.day_first), kind="stable")
        return [group[k] for k in order]
    (numbers,) = words.numbered_groups(group).values()
    first = numbers[group[0]]
    if periods := periods_in(group):
        raise fault(
            f"The columns of captures, {listing(group)}, are not numbered 1, 2, 3 and so on, but "
            f"seem to be {len(periods)} periods of several occasions. Pass by={PERIOD!r} to keep "
            "those apart, or name the columns of one with captures=.",
            by=[PERIOD],
        )
    if list(numbers.values()) != list(range(first, first + len(group))) or 1 < first < 1000:
        raise ValueError(
            f"The columns of captures, {listing(group, 20)}, are not numbered 1, 2, 3 and so on. "
            "Add a column of zeros for an occasion with no captures, or confirm the columns with "
            "captures=."
        )
    return group
