"""The rows of a file or a sheet, before any has a meaning."""

from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd

from skcapture.io._limits import check_shape
from skcapture.io.tables._cells import Cells, as_text

# The header and the separator are sought among this many rows.
N_HEAD_ROWS = 200


class Row(NamedTuple):
    """A row that is not empty, with its number in the file."""

    number: int
    cells: list[Any]

    def texts(self) -> list[str]:
        """Each cell as clean text, which is "" for an empty one."""
        return [as_text(cell) for cell in self.cells]

    def filled_texts(self) -> list[str]:
        """The text of the cells that are not empty."""
        return [text for text in self.texts() if text]


class NamedRows(NamedTuple):
    """The records of a table, and the names of its columns."""

    names: list[str]
    records: list[Row]


def is_filled(cells: list[Any]) -> bool:
    """Whether any of the cells holds more than spaces."""
    return any(map(as_text, cells))


def to_columns(names: list[str], records: list[Row]) -> list[Cells]:
    """Turn rows into columns. Short rows end in empty cells, and extra columns have no name."""
    longest = max(len(row.cells) for row in records)
    check_shape(len(records), max(len(names), longest), "the file")
    row_numbers = pd.Index([row.number for row in records])
    columns = zip_longest(names, *(row.cells for row in records), fillvalue="")
    return [Cells.of(name, cells, row_numbers) for name, *cells in columns]
