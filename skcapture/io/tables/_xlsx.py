"""The sheets of an .xlsx workbook, by openpyxl, which also gives the cells' formats."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from skcapture.io._faults import fault
from skcapture.io._limits import MAX_CELLS
from skcapture.io.tables._cells import SAFE_DIGITS
from skcapture.io.tables._rows import N_HEAD_ROWS, Row
from skcapture.io.tables._sheets import (
    Sheet,
    calamine_book,
    check_size,
    fill_merged_cells,
    filled_rows,
)

# The format's own limit on the rows of a sheet.
_MAX_SHEET_ROWS = 2**20


@contextmanager
def xlsx_sheets(content: bytes) -> Iterator[list[Sheet]]:
    """Open an .xlsx workbook, and give its sheets."""
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
        yield [
            Sheet(
                title=sheet.title,
                is_visible=sheet.sheet_state == "visible",
                read=partial(_read_sheet, content, sheet),
                read_head=partial(_read_head, sheet),
            )
            for sheet in book.worksheets
        ]


def _read_head(sheet: Any) -> list[Row]:
    grid, _ = _read_grid(sheet, N_HEAD_ROWS)
    return filled_rows(grid)


def _read_sheet(content: bytes, sheet: Any) -> list[Row]:
    grid, valueless = _read_grid(sheet, _MAX_SHEET_ROWS)
    if valueless:
        _refuse_uncalculated_formulas(content, sheet.title, valueless)
    if _has_merged_cells(content):
        # openpyxl knows of merged cells only if it loads every sheet whole, so calamine is asked.
        check_size(len(grid) * max(map(len, grid), default=0), MAX_CELLS, "cells in the sheet")
        merged = calamine_book(content).get_sheet_by_name(sheet.title).merged_cell_ranges
        fill_merged_cells(grid, merged)
    return filled_rows(grid)


def _iter_rows(sheet: Any, max_rows: int) -> Iterator[Any]:
    # Some programs record a wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    return islice(sheet.iter_rows(), max_rows)


def _read_grid(sheet: Any, max_rows: int) -> tuple[list[list[Any]], set[str]]:
    """The values row by row, and the coordinates of the cells that are stored without a value."""
    grid = []
    valueless: set[str] = set()
    n_cells = 0
    for cells in _iter_rows(sheet, max_rows):
        n_cells += len(cells)
        check_size(n_cells, MAX_CELLS, "cells in the sheet")
        grid.append([_value(cell) for cell in cells])
        # A cell that is not stored at all has no coordinate.
        valueless.update(
            cell.coordinate
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        )
    return grid, valueless


def _has_merged_cells(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(b"mergeCell " in archive.read(name) for name in sheets)


def _value(cell: Any) -> Any:
    """A cell's value as the spreadsheet shows it."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value)
    if not isinstance(value, int | float):
        return value
    # A long number stays a float, which shows that it may have lost digits.
    if abs(value) >= 10**SAFE_DIGITS:
        return float(value)
    # A format such as 000000 shows the leading zeros of a history or an id.
    if value == int(value) and re.fullmatch("00+", cell.number_format or ""):
        return str(int(value)).zfill(len(cell.number_format))
    return value


def _refuse_uncalculated_formulas(content: bytes, title: str, valueless: set[str]) -> None:
    """Open the sheet again with its formulas, and refuse one that has no value."""
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        for cells in _iter_rows(book[title], _MAX_SHEET_ROWS):
            for cell in cells:
                if cell.data_type == "f" and cell.coordinate in valueless:
                    raise fault(
                        f"Cell {cell.coordinate} has a formula that was never calculated. Open "
                        "the workbook in a spreadsheet program and save it."
                    )
