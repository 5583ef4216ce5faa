"""What a report needs to know of a source, beyond the frame that was read from it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from skcapture.data._reading_note import ReadingNote
from skcapture.io import _vocabulary as words
from skcapture.io._faults import remarks_kept
from skcapture.io._options import Options
from skcapture.io.layouts._selection import study_columns
from skcapture.io.tables._table import FieldTable


def call_text(reader: str, path: str | None, arguments: Mapping[str, Any]) -> str:
    """The call of a reader with those arguments, for the user to copy."""
    keywords = [f"{name}={value!r}" for name, value in arguments.items()]
    return f"{reader}({', '.join([repr(path) if path else 'source', *keywords])})"


def note_of(table: FieldTable, path: str | None, options: Options) -> ReadingNote:
    """The note for a table that was read with those options."""
    call = call_text("io.read_captures", path, options.arguments) if path else ""
    return ReadingNote(
        call, table.ledger.text(), _subject(table), _site_numbers(table), table.empty_studies
    )


def _subject(table: FieldTable) -> str:
    """The species, if the records name only one, and what else ``where`` chose."""
    species: list[str] = []
    for name, cells in table.every.items():
        if words.key(name) in words.SPECIES:
            names = {cells.texts[code] for code in pd.unique(cells.codes)} - {""}
            species += names if len(names) == 1 else []
    # A name is longer than a code, and goes before it.
    name, *codes = sorted(dict.fromkeys(species), key=len, reverse=True) or [""]
    sentences = []
    if name:
        sentences.append(f"Species: {name} ({', '.join(codes)})." if codes else f"Species: {name}.")
    for column, values in (table.options.where or {}).items():
        if not (name and words.key(column) in words.SPECIES):
            sentences.append(f"Only the records whose {column} is {' or '.join(values)}.")
    return " ".join(sentences)


def _site_numbers(table: FieldTable) -> dict[str, dict[str, float]]:
    """The columns that were left out, and that have one number for each study, as an area has."""
    left_out = [
        table.every[name]
        for name, (role, _) in table.roles.items()
        if role == "left out"
        and name in table.every
        and table.numbers.is_numeric(table.every[name])
    ]
    if not left_out:
        return {}
    numbers = {}
    with remarks_kept():  # what is odd about an unused column does not concern the user
        labels = [pd.Series(column).astype(str) for column in study_columns(table).values()]
        for cells in left_out:
            try:
                values = pd.Series(table.numbers.read(cells), dtype=float)
            except ValueError:
                continue
            by_study = values.groupby(labels or [pd.Series("", values.index)])
            if by_study.nunique().max() == 1:
                firsts = by_study.first().dropna().reset_index().to_numpy()
                numbers[cells.name] = {", ".join(label): value for *label, value in firsts}
    return numbers
