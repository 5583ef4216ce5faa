"""Find the records of animals that died or were removed."""

import re

import numpy as np

from skcapture.data import _names as names
from skcapture.data._columns import name_rows
from skcapture.io import _vocabulary as words
from skcapture.io._faults import Problem, remark, warn
from skcapture.io.layouts._histories import as_flags, read_flags
from skcapture.io.layouts._records import Records
from skcapture.io.layouts._selection import matches
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array

# A value is taken for a death's if it has less than this chance of ending every history it is in.
_UNLIKELY = 1e-4


def read_losses(table: FieldTable, records: Records | None = None) -> Array | None:
    """For each row, whether its animal was lost. ``records`` are those of a long table."""
    found = _named(table)
    if names.LOST in table.columns:
        found.append(read_flags(table.assign(names.LOST, "losses", "it has that name")) == 1)
    if not found and table.options.lost is None and not table.is_capture_frame:
        found = _detected(table, records)
    return np.logical_or.reduce(found) if found else None


def _named(table: FieldTable) -> list[Array]:
    lost = table.options.lost or {}
    if isinstance(lost, str):
        cells = table.assign(table.find_one("lost", lost), "losses", "lost= names it")
        if None in as_flags(cells) and (deaths := _deaths(cells)):
            return [matches(cells, deaths)]
        rarest = cells.texts[np.bincount(cells.codes).argmin()]
        remedy = f"Say which values mark a loss, as in lost={{{cells.name!r}: {rarest!r}}}."
        return [read_flags(cells, remedy) == 1]
    found = []
    for name, values in lost.items():
        cells = table.assign(table.find_one("lost", name), "losses", "lost= names it")
        if absent := [v for v in values if not matches(table.sampled[cells.name], [v]).any()]:
            warn(
                f"lost asks for {listing(absent)} in column {cells.name!r}, which has only "
                f"{listing(cells.texts, 10)}. Check the spelling."
            )
        found.append(matches(cells, values))
    return found


def _deaths(cells: Cells) -> list[str]:
    """The values that say so, in words or as a flag under such a name."""
    key = words.key(cells.name)
    is_named = words.DEATH.search(cells.name.lower()) or key in words.REMOVED
    if is_named and None not in (flags := as_flags(cells)):
        return [text for text, flag in zip(cells.texts, flags, strict=True) if flag == 1]
    return [
        text
        for text in cells.texts
        if words.DEATH.search(text.lower())
        or (key in words.FATES and text.lower() in words.REMOVED)
    ]


def _says_death(text: str) -> bool:
    """Unless the word only describes the next one."""
    return not re.match(r"dead (?!in |on |at |when |upon )[a-z]", text.lower())


def _detected(table: FieldTable, records: Records | None) -> list[Array]:
    last = np.ones(len(table.rows), dtype=bool) if records is None else records.is_last
    found, notes = [], []
    for name, cells in list(table.columns.items()):
        if name in table.declared:
            continue
        rows = matches(cells, values) if (values := _deaths(cells)) else np.zeros_like(last)
        is_fate = words.key(name) in words.FATES or words.DEATH.search(name.lower())
        is_note = not is_fate and (words.key(name) in words.NOTES or len(cells.values) > 10)
        # Elsewhere the word may be a place's, as in "dead log".
        is_plain = records is not None and last[rows].all() and all(map(_says_death, values))
        if rows.any() and is_note and last[rows].mean() > 0.9 and any(map(_says_death, values)):
            notes.append((cells, rows))
        elif rows.any() and not is_note and ((is_fate and last[rows].mean() > 0.5) or is_plain):
            found.append(_taken(table, cells, values, rows, last))
        elif records is not None and (values := _ending_histories(cells, records)):
            table.assign(name, "left out", "it may mark deaths")
            warn(
                f"No animal is caught again once column {name!r} has {listing(values)}, so the "
                f"column is left out. If that marks deaths, pass lost={ {name: values}!r}; if not, "
                "pass lost={}.",
                grave=True,
                lost={name: values},
            )
    for cells, rows in notes:
        if (rows := rows & ~np.logical_or.reduce([np.zeros_like(rows), *found])).any():
            message = (
                f"{cells.quote(rows)}, but those animals are read as released. Mark deaths in a "
                "column, and name it with lost=; or pass lost={} if there were none."
            )
            remark(Problem(message, code="possible_losses", affects_size=True))
    return found


def _taken(table: FieldTable, cells: Cells, values: list[str], rows: Array, last: Array) -> Array:
    table.assign(cells.name, "losses", f"{listing(values)} says so")
    doubt = f" Those in {name_rows(table.rows, rows & ~last)} are caught again, and so are not."
    lost = {cells.name: values}
    warn(
        f"{cells.quote(rows)}, and those animals are read as lost on capture."
        f"{doubt * bool((rows & ~last).any())} Confirm that with lost={lost!r}, or pass lost={{}}.",
        grave=bool((rows & ~last).any()),
        **({} if (rows & ~last).any() else {"lost": lost}),
    )
    return rows & last


def _ending_histories(cells: Cells, records: Records) -> list[str]:
    """The values that appear on last records alone, some of them after other values."""
    if not 1 < len(cells.values) <= 10:
        return []
    occasion, last = np.unique(records.when, return_inverse=True)[1], records.is_last
    chance = (np.bincount(occasion, last) / np.bincount(occasion))[occasion]
    found = []
    for code, text in enumerate(cells.texts):
        own = cells.codes == code
        if text and own.mean() < 0.5 and last[own].all() and not records.is_first[own].all():
            found += [text] * bool(np.log(chance[own]).sum() < np.log(_UNLIKELY))
    return found
