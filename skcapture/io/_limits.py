"""Limits on size. Each is checked before the memory that it guards is taken."""

from skcapture.utils._messages import Message

# The size of a file, and of what it unpacks to.
MAX_BYTES = 100_000_000
# The records of a table, and the animals that frequencies stand for.
MAX_ROWS = 1_000_000
# The columns of a table, and the fields of one record.
MAX_COLUMNS = 5_000
# The occasions of one study.
MAX_OCCASIONS = 2_000
# The rows of a table times its columns.
MAX_CELLS = 25_000_000


def check_limit(size: float, limit: int, what: str, remedy: str = "") -> None:
    """Refuse a size beyond its limit. ``what`` names the things counted: "rows in the file"."""
    if size > limit:
        problem = f"There are more {what} than the limit of {limit:,}."
        raise ValueError(Message(problem, " ", remedy) if remedy else problem)


def check_shape(n_rows: int, n_columns: int, what: str) -> None:
    """Refuse a table with too many rows, columns or cells. ``what`` names it: "the file"."""
    check_limit(n_rows, MAX_ROWS, f"rows in {what}")
    check_limit(n_columns, MAX_COLUMNS, f"columns in {what}")
    check_limit(n_rows * n_columns, MAX_CELLS, f"cells in {what}")
