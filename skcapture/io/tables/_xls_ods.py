"""The sheets of an .xls or an .ods workbook, by python-calamine."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from skcapture.io._limits import MAX_CELLS
from skcapture.io.tables._rows import Row
from skcapture.io.tables._sheets import (
    MergedRange,
    Sheet,
    calamine_book,
    check_size,
    fill_merged_cells,
    filled_rows,
)

# The XML namespace of an .ods workbook's tables.
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@contextmanager
def calamine_sheets(content: bytes) -> Iterator[list[Sheet]]:
    """Open an .xls or an .ods workbook, and give its sheets."""
    from python_calamine import SheetVisibleEnum

    is_ods = content.startswith(b"PK")
    merged_by_sheet = _scan_ods(content) if is_ods else {}
    book = calamine_book(content)
    sheets = []
    for metadata in book.sheets_metadata:
        is_visible = metadata.visible == SheetVisibleEnum.Visible
        read = partial(_read_sheet, book, metadata.name, merged_by_sheet.get(metadata.name))
        # calamine reads a sheet whole or not at all.
        sheets.append(Sheet(metadata.name, is_visible, read=read, read_head=read))
    yield sheets


def _read_sheet(book: Any, name: str, merged: list[MergedRange] | None) -> list[Row]:
    sheet = book.get_sheet_by_name(name)
    grid = []
    for cells in sheet.to_python(skip_empty_area=False):
        # As text, True stays apart from the number 1.
        grid.append([str(cell) if isinstance(cell, bool) else cell for cell in cells])
    fill_merged_cells(grid, merged if merged else sheet.merged_cell_ranges)
    return filled_rows(grid)


def _scan_ods(content: bytes) -> dict[str, list[MergedRange]]:
    """Find each sheet's merged cells, which calamine does not report for an .ods workbook.

    This also checks each sheet's extent before its repeated rows and columns are unpacked.
    """
    merged_by_sheet: dict[str, list[MergedRange]] = {}
    # The sheet that is being scanned.
    merged: list[MergedRange] = []
    n_rows = 0
    n_columns = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("content.xml") as file:
        # An element comes when it ends, so a sheet comes after its rows.
        for _, element in iterparse(file):
            if element.tag == f"{_TABLE}table-row":
                merged_in_row, width = _scan_ods_row(element, n_rows)
                merged += merged_in_row
                n_rows += _count(element, "number-rows-repeated")
                n_columns = max(n_columns, width)
                # A sheet may end in any number of empty rows.
                if width:
                    check_size(n_rows * n_columns, MAX_CELLS, "cells in the sheet")
                element.clear()
            elif element.tag == f"{_TABLE}table":
                merged_by_sheet[element.get(f"{_TABLE}name", "")] = merged
                merged = []
                n_rows = 0
                n_columns = 0
    return merged_by_sheet


def _scan_ods_row(element: Element, row: int) -> tuple[list[MergedRange], int]:
    """The cells that are merged down from a row, and its width up to the last filled cell."""
    merged = []
    column = 0
    width = 0
    for cell in element:
        n_rows_spanned = _count(cell, "number-rows-spanned")
        if n_rows_spanned > 1:
            merged.append(((row, column), (row + n_rows_spanned - 1, column)))
        column += _count(cell, "number-columns-repeated")
        if len(cell) or any(name.endswith("value-type") for name in cell.attrib):
            width = column
    return merged, width


def _count(element: Element, attribute: str) -> int:
    return int(element.get(f"{_TABLE}{attribute}", 1))
