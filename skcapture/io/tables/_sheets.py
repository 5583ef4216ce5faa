"""What the kinds of workbook share."""

import io
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from skcapture.io._faults import fault
from skcapture.io._limits import check_limit
from skcapture.io.tables._rows import Row, is_filled

# A range of merged cells: its first and its last cell, each as a row and a column from 0.
MergedRange = tuple[tuple[int, int], tuple[int, int]]


class Sheet(NamedTuple):
    """One sheet of a workbook, which is read only on demand."""

    title: str
    is_visible: bool
    # Gives all the rows.
    read: Callable[[], list[Row]]
    # Gives at least the rows among which a header is sought.
    read_head: Callable[[], list[Row]]


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse a size as a fault of the table, which is not to be taken for damage to the file."""
    try:
        check_limit(size, limit, what)
    except ValueError as error:
        raise fault(str(error)) from None


def calamine_book(content: bytes) -> Any:
    """Open a workbook of any kind with python-calamine."""
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def fill_merged_cells(grid: list[list[Any]], merged: Iterable[MergedRange] | None) -> None:
    """Give a merged cell's value to each of its rows that is a record, in place."""
    for (top, column), (bottom, _) in merged or ():
        if top >= len(grid) or column >= len(grid[top]):
            continue
        for cells in filter(is_filled, grid[top + 1 : bottom + 1]):
            n_lacking = column + 1 - len(cells)
            cells.extend([""] * n_lacking)
            cells[column] = grid[top][column]


def filled_rows(grid: list[list[Any]]) -> list[Row]:
    """The rows that are not empty, with their numbers and without the empty cells at their ends."""
    rows = [Row(number, cells) for number, cells in enumerate(grid, 1) if is_filled(cells)]
    for row in rows:
        while row.cells[-1] == "":
            row.cells.pop()
    return rows
