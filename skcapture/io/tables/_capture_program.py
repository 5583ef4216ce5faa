"""Read the input of the program CAPTURE, in its form "x matrix"."""

import re

from skcapture.io._limits import MAX_COLUMNS, MAX_OCCASIONS, check_limit
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._rows import Row, to_columns
from skcapture.utils._plurals import counted

# The task that reads the data is sought among this many characters.
_MAX_HEAD_CHARACTERS = 4096

# The statements of the file.
_READ_TASK = re.compile(r"^[ \t]*task +read +(\w+)(.*)$", re.IGNORECASE | re.MULTILINE)
_FORMAT = re.compile(r"^[ \t]*format *= *'?\((.*)\)", re.IGNORECASE | re.MULTILINE)
_START_OF_DATA = re.compile(r"^[ \t]*read +input +data.*\n", re.IGNORECASE | re.MULTILINE)
_END_OF_DATA = re.compile(r"\s*(task |title *=)", re.IGNORECASE)

# The parts of a Fortran format: a repeated group such as 3(1x,f1.0), and a field such as 5f1.0.
# The field x skips a character, and has no kind or width.
_GROUP = re.compile(r"(?P<repeats>\d{0,4})\((?P<fields>[^()]*)\)")
_FIELD = re.compile(r"(?P<repeats>\d{0,4})(?:x|(?P<kind>[aif])(?P<width>\d{1,3})(?:\.0)?)")


def is_capture_input(text: str) -> bool:
    """Whether the text is an input file of CAPTURE."""
    return _READ_TASK.search(text[:_MAX_HEAD_CHARACTERS]) is not None


def read_capture_input(text: str) -> list[Cells]:
    """The column of ids, and one for each occasion: y1, y2 and so on."""
    n_occasions = _n_occasions(text)
    start = _START_OF_DATA.search(text)
    if n_occasions is None or start is None:
        raise ValueError(
            "The file is input for the program CAPTURE, in a form that cannot be read. It must "
            "have only one 'task read captures x matrix occasions=...', use all its occasions, "
            "and have its records after 'read input data'. Save other forms as a table with a "
            "header."
        )
    check_limit(n_occasions, MAX_OCCASIONS, "occasions in the file")
    fortran_format = _FORMAT.search(text)
    slices = _field_slices(fortran_format[1], n_occasions) if fortran_format else None

    records = []
    first_number = text.count("\n", 0, start.end()) + 1
    for number, line in enumerate(text[start.end() :].split("\n"), first_number):
        if _END_OF_DATA.match(line):
            break
        if line.strip():
            records.append(_read_record(line, number, slices, n_occasions))
    if not records:
        raise ValueError("The file has no records after 'read input data'.")
    occasion_names = [f"y{occasion}" for occasion in range(1, n_occasions + 1)]
    return to_columns(["id", *occasion_names], records)


def _n_occasions(text: str) -> int | None:
    """The number of occasions in the file's one task that reads a whole x matrix; or None."""
    tasks = _READ_TASK.findall(text)
    if len(tasks) != 1:
        return None
    kind, settings = map(str.lower, tasks[0])
    # The setting "captures=" chooses some of the occasions.
    if kind != "captures" or "x matrix" not in settings or "captures" in settings:
        return None
    occasions = re.search(r"occasions *= *(\d+)", settings)
    return int(occasions[1]) if occasions else None


def _read_record(line: str, number: int, slices: list[slice] | None, n_occasions: int) -> Row:
    """Split a line by the format's slices, or at spaces if the file has no format."""
    if slices is None:
        cells = line.split()
        fits = len(cells) == n_occasions + 1
    else:
        fields = [line[columns].strip() for columns in slices]
        # Fortran reads a blank as 0.
        cells = [field if field else "0" for field in fields]
        rest = line[slices[-1].stop :]
        fits = not rest[:1].isdigit()
    if not fits:
        raise ValueError(
            f"Line {number} does not hold an id and {counted(n_occasions, 'occasion')}. Correct "
            "the line, or the file's format statement."
        )
    return Row(number, cells)


def _field_slices(fortran_format: str, n_occasions: int) -> list[slice]:
    """Where the id and each occasion lie in a line."""
    n_needed = n_occasions + 1
    fields = [_FIELD.fullmatch(field) for field in _expand_groups(fortran_format).split(",")]
    slices: list[slice] = []
    position = 0
    for field in filter(None, fields):
        repeats = int(field["repeats"] or 1)
        width = int(field["width"] or 1)
        if field["kind"] and len(slices) < n_needed:
            starts = [position + k * width for k in range(repeats)]
            slices += [slice(start, start + width) for start in starts]
        position += repeats * width
    if None in fields or len(slices) < n_needed:
        raise ValueError(
            f"The format ({fortran_format}) does not give an id and {n_occasions} occasions on one "
            f"line. Write it with A, F, I and X alone, as in (a4,1x,{n_occasions}f1.0)."
        )
    return slices[:n_needed]


def _expand_groups(fortran_format: str) -> str:
    """Write out the repeated groups, so that "2(1x,f1.0)" becomes "1x,f1.0,1x,f1.0"."""
    expanded = fortran_format.lower().replace(" ", "")
    while group := _GROUP.search(expanded):
        repeats = int(group["repeats"] or 1)
        expanded = expanded.replace(group[0], ",".join([group["fields"]] * repeats), 1)
        check_limit(expanded.count(","), 2 * MAX_COLUMNS, "fields in the format")
    return expanded
