"""Limits on size. Each is checked before the memory that it guards is taken."""

MOST_BYTES = 100_000_000
MOST_ROWS = 1_000_000
MOST_COLUMNS = 5_000
MOST_OCCASIONS = 2_000
MOST_CELLS = 25_000_000


def check_limit(size: float, limit: int, what: str, remedy: str = "") -> None:
    if size > limit:
        raise ValueError(f"There are more {what} than the limit of {limit:,}. {remedy}".strip())


def check_shape(n_rows: int, n_columns: int, what: str) -> None:
    check_limit(n_rows, MOST_ROWS, f"rows in {what}")
    check_limit(n_columns, MOST_COLUMNS, f"columns in {what}")
    check_limit(n_rows * n_columns, MOST_CELLS, f"cells in {what}")
