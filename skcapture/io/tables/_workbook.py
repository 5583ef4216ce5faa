"""Read the columns of a workbook."""

import io
import warnings
import zipfile
from contextlib import AbstractContextManager

from skcapture.io._faults import FileError, fault
from skcapture.io._ledger import Ledger
from skcapture.io._limits import MAX_BYTES
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._header import split_header, with_one_header
from skcapture.io.tables._header_search import find_header
from skcapture.io.tables._rows import N_HEAD_ROWS, to_columns
from skcapture.io.tables._sheets import Sheet, check_size
from skcapture.io.tables._xls_ods import calamine_sheets
from skcapture.io.tables._xlsx import xlsx_sheets
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message

# The first bytes of an .xlsx or .ods workbook, both of which are ZIP archives.
_ZIP_SIGNATURE = b"PK\x03\x04"
# The first bytes of an .xls workbook.
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a file begins as an .xlsx, .xls or .ods workbook does."""
    return content.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE))


def read_workbook(
    content: bytes, sheet: str | None, expected: list[str]
) -> tuple[list[Cells], Ledger]:
    """The columns of the named sheet, or of the only one that could hold the captures.

    ``expected`` holds the names that the user's arguments mention.
    """
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            with _open_sheets(content) as sheets:
                chosen = _find_sheet(sheets, expected) if sheet is None else _named(sheets, sheet)
                rows = chosen.read()
    except (FileError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # calamine's panics are no Exception
        raise ValueError(
            f"The file is damaged, has a password, or is not an .xlsx, .xls or .ods workbook "
            f"({error}). Save it again as .xlsx or CSV."
        ) from error
    table, ledger = split_header(rows, expected)
    return to_columns(*table), ledger


def _open_sheets(content: bytes) -> AbstractContextManager[list[Sheet]]:
    """Open a workbook with the library that suits its kind."""
    if not content.startswith(_ZIP_SIGNATURE):
        return calamine_sheets(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked_size = sum(member.file_size for member in archive.infolist())
        is_ods = "content.xml" in archive.namelist()
    check_size(unpacked_size, MAX_BYTES, "bytes in the unpacked workbook")
    return calamine_sheets(content) if is_ods else xlsx_sheets(content)


def _named(sheets: list[Sheet], name: str) -> Sheet:
    for sheet in sheets:
        if sheet.title.strip().casefold() == name.strip().casefold():
            return sheet
    raise fault(
        Message(
            ArgumentName("sheet"),
            f" is {name!r}, but the workbook has only {listing(sheet.title for sheet in sheets)}. "
            "Check the spelling.",
        )
    )


def _find_sheet(sheets: list[Sheet], expected: list[str]) -> Sheet:
    """The one visible sheet that has known names in its header, or else the one that has cells."""
    visible = [sheet for sheet in sheets if sheet.is_visible]
    if len(visible) == 1:
        return visible[0]

    filled = []
    with_known_names = []
    for sheet in visible:
        head = with_one_header(sheet.read_head()[:N_HEAD_ROWS])
        if head:
            filled.append(sheet)
        header = find_header(head, expected)
        if header is not None and header.n_known:
            with_known_names.append(sheet)
    if not filled:
        return sheets[0]

    candidates = with_known_names if with_known_names else filled
    if len(candidates) > 1:
        titles = [sheet.title for sheet in candidates]
        message = Message(
            f"The sheets {listing(titles)} could each hold the captures. Choose one with ",
            Argument("sheet"),
            ".",
        )
        raise fault(message, code="ambiguous_format", sheet=titles[0])
    return candidates[0]
