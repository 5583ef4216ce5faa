"""Find the losses on capture: the records of animals that died or were removed."""

import re

import numpy as np

from skcapture.data import _names as names
from skcapture.data._columns import name_rows
from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io.layouts._flags import as_flags, holds_only_flags, read_flags, undeclared_columns
from skcapture.io.layouts._reasons import RESERVED_NAME, named_by
from skcapture.io.layouts._records import Records
from skcapture.io.layouts._selection import matches
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array

# A value may mark deaths if it has less than this probability of ending every history it is in.
_MAX_CHANCE_OF_ENDING = 1e-4
# A column with more distinct values than this is free text, and not a code.
_MAX_CODES = 10
# "Dead" that only describes the next word, as in "dead log" but not "dead in trap".
_DEAD_AS_ADJECTIVE = re.compile(r"dead (?!in |on |at |when |upon )[a-z]")


def read_losses(table: FieldTable, records: Records | None = None) -> Array | None:
    """For each row, whether its animal was lost on capture. None if no column marks losses.

    ``records`` are those of a long table.
    """
    marks = _declared_losses(table)
    if names.LOST in table.columns:
        marks.append(read_flags(table.assign(names.LOST, "losses", RESERVED_NAME)) == 1)
    if not marks and table.options.lost is None and not table.is_capture_frame:
        marks = _detect_losses(table, records)
    return np.logical_or.reduce(marks) if marks else None


def _declared_losses(table: FieldTable) -> list[Array]:
    """For each column that the argument ``lost`` names, the rows that it marks."""
    lost = table.options.lost or {}
    if isinstance(lost, str):
        cells = table.assign(table.find_one("lost", lost), "losses", named_by("lost"))
        return [_read_loss_column(cells)]

    marks = []
    for name, values in lost.items():
        cells = table.assign(table.find_one("lost", name), "losses", named_by("lost"))
        # A value that only the other species have is no misspelling.
        sampled = table.sampled[cells.name]
        absent = [value for value in values if not matches(sampled, [value]).any()]
        if absent:
            warn(
                Message(
                    ArgumentName("lost"),
                    f" asks for {listing(absent)} in column {cells.name!r}, which has only "
                    f"{listing(cells.texts, 10)}. Check the spelling.",
                ),
                code="loss_value_not_found",
                column=cells.name,
            )
        marks.append(matches(cells, values))
    return marks


def _read_loss_column(cells: Cells) -> Array:
    """Read a column that was named without values. It holds 0 and 1, or words for a death."""
    if not holds_only_flags(cells):
        values = _death_values(cells)
        if values:
            return matches(cells, values)
    rarest = cells.texts[np.bincount(cells.codes).argmin()]
    example = Argument("lost", {cells.name: rarest})
    return (
        read_flags(cells, Message("Say which values mark a loss on capture, as in ", example, "."))
        == 1
    )


def _death_values(cells: Cells) -> list[str]:
    """The values that mark a death or a removal: in words, or as a 1 in a column of that name."""
    key = words.key(cells.name)
    is_named_for_losses = words.DEATH.search(cells.name.lower()) or key in words.REMOVED
    if is_named_for_losses and holds_only_flags(cells):
        return [text for text, flag in zip(cells.texts, as_flags(cells), strict=True) if flag == 1]
    words_for_removal = words.REMOVED if key in words.FATES else frozenset()
    return [
        text
        for text in cells.texts
        if words.DEATH.search(text.lower()) or text.lower() in words_for_removal
    ]


def _is_about_the_animal(text: str) -> bool:
    return not _DEAD_AS_ADJECTIVE.match(text.lower())


def _detect_losses(table: FieldTable, records: Records | None) -> list[Array]:
    """For each column that plainly marks losses, the rows that it marks. Warn of doubtful ones."""
    is_last = np.ones(len(table.rows), dtype=bool) if records is None else records.is_last
    marks = []
    deaths_in_notes = []
    for cells in undeclared_columns(table).values():
        values = _death_values(cells)
        is_marked = matches(cells, values) if values else np.zeros_like(is_last)
        if is_marked.any():
            # A true death is on its animal's last record.
            share_last = is_last[is_marked].mean()
            if _holds_notes(cells):
                if share_last > 0.9 and any(map(_is_about_the_animal, values)):
                    deaths_in_notes.append((cells, is_marked))
                    continue
            elif _marks_losses(cells, values, share_last, is_long=records is not None):
                marks.append(_take_losses(table, cells, values, is_marked, is_last))
                continue
        if records is not None:
            _leave_out_if_ending_histories(table, cells, records)

    for cells, is_mentioned in deaths_in_notes:
        for is_lost in marks:
            is_mentioned = is_mentioned & ~is_lost
        if is_mentioned.any():
            _warn_of_deaths_in_notes(cells, is_mentioned)
    return marks


def _is_named_for_fates(name: str) -> bool:
    return words.key(name) in words.FATES or bool(words.DEATH.search(name.lower()))


def _holds_notes(cells: Cells) -> bool:
    if _is_named_for_fates(cells.name):
        return False
    return words.key(cells.name) in words.NOTES or len(cells.values) > _MAX_CODES


def _marks_losses(cells: Cells, values: list[str], share_last: float, *, is_long: bool) -> bool:
    """Whether the words for a death in a column of codes are to be believed.

    ``share_last`` is the share of their records that are the animal's last.
    """
    if _is_named_for_fates(cells.name) and share_last > 0.5:
        return True
    # Under any other name the word may describe a place, so the records must all bear it out.
    return is_long and share_last == 1 and all(map(_is_about_the_animal, values))


def _take_losses(
    table: FieldTable, cells: Cells, values: list[str], is_marked: Array, is_last: Array
) -> Array:
    """Read the marked rows as losses, except where the animal is caught again, and warn of it."""
    table.assign(cells.name, "losses", f"it has {listing(values)}")
    lost = {cells.name: values}
    reading = (
        f"{cells.quote(is_marked)}, which is read as meaning lost on capture (dead or not "
        "released)."
    )
    advice = Message(
        " Confirm that with ",
        Argument("lost", lost),
        ", or pass ",
        Argument("lost", {}),
        " if no animal was lost.",
    )
    rows = table.rows[is_marked]
    is_caught_again = is_marked & ~is_last
    if is_caught_again.any():
        # There is no remedy, since ``lost`` would refuse these records.
        doubt = (
            f" The exception is {name_rows(table.rows, is_caught_again)}, where the animal is "
            "caught again later."
        )
        message = Message(reading, doubt, advice)
        warn(message, code="guessed_losses", column=cells.name, rows=rows, affects_size=True)
    else:
        message = Message(reading, advice)
        warn(message, code="guessed_losses", column=cells.name, rows=rows, lost=lost)
    return is_marked & is_last


def _warn_of_deaths_in_notes(cells: Cells, is_mentioned: Array) -> None:
    message = Message(
        f"{cells.quote(is_mentioned)}, but every animal is read as released alive. If some "
        "died, mark the deaths in a column and name it with ",
        Argument("lost"),
        ". If none did, pass ",
        Argument("lost", {}),
        ".",
    )
    rows = cells.rows[is_mentioned]
    warn(message, code="possible_losses", column=cells.name, rows=rows, affects_size=True)


def _leave_out_if_ending_histories(table: FieldTable, cells: Cells, records: Records) -> None:
    """Leave out a column whose codes behave as deaths do, in whatever language they are."""
    values = _values_that_end_histories(cells, records)
    if not values:
        return
    table.assign(cells.name, "left out", "it may mark deaths")
    lost = {cells.name: values}
    message = Message(
        f"No animal is caught again once column {cells.name!r} has {listing(values)}, so the "
        "column is left out. If that marks deaths, pass ",
        Argument("lost", lost),
        "; if not, pass ",
        Argument("lost", {}),
        ".",
    )
    warn(message, code="possible_losses", column=cells.name, affects_size=True, lost=lost)


def _values_that_end_histories(cells: Cells, records: Records) -> list[str]:
    """The values that appear on last records alone, too often for that to be chance."""
    if not 1 < len(cells.values) <= _MAX_CODES:
        return []
    # The chance that a record is its animal's last is the share of such records on its occasion.
    occasion = np.unique(records.when, return_inverse=True)[1]
    chance_of_last = (np.bincount(occasion, records.is_last) / np.bincount(occasion))[occasion]

    values = []
    for code, text in enumerate(cells.texts):
        has_value = cells.codes == code
        if not text or has_value.mean() >= 0.5 or not records.is_last[has_value].all():
            continue
        if records.is_first[has_value].all():
            continue  # It may be a trait of animals that are hard to catch twice.
        if np.log(chance_of_last[has_value]).sum() < np.log(_MAX_CHANCE_OF_ENDING):
            values.append(text)
    return values
