"""Read columns of captures that are numbered by period and by day, as c11 to c15 and c21 to c25."""

import numpy as np

from skcapture.io import _vocabulary as words
from skcapture.io.layouts._flags import as_flags, holds_mostly_flags
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable

# The column that is made for the periods, and that ``by`` names to ask for it.
PERIOD = "period"


def columns_by_period(names: list[str]) -> list[list[str]] | None:
    """Each period's columns. None unless there are several, each with the days 1, 2 and so on."""
    periods: dict[str, dict[int, str]] = {}
    for name in names:
        split = words.period_and_day(name)
        if split is not None:
            period, day = split
            periods.setdefault(period, {})[day] = name
    n_placed = sum(len(days) for days in periods.values())
    if n_placed < len(names) or len(periods) < 2:
        return None
    for days in periods.values():
        if len(days) < 2 or list(days) != list(range(1, len(days) + 1)):
            return None
    return [list(days.values()) for days in periods.values()]


def stack_periods(table: FieldTable) -> None:
    """For ``by="period"``, give an animal a row for each period in which it was caught."""
    is_asked = PERIOD in map(str.lower, table.options.by or ())
    is_column = PERIOD in map(str.lower, table.names)
    if not is_asked or is_column:
        return
    names = [
        name
        for name, cells in table.columns.items()
        if words.period_and_day(name) and holds_mostly_flags([cells])
    ]
    periods = columns_by_period(names)
    if periods is None:
        return

    n_rows = len(table.rows)
    n_days = max(map(len, periods))
    values = np.full((n_days, len(periods), n_rows), None)
    is_caught = np.zeros((len(periods), n_rows), dtype=bool)
    for period, columns in enumerate(periods):
        for day, name in enumerate(columns):
            cells = table.assign(name, "captures", f"it is day {day + 1} of period {period + 1}")
            values[day, period] = cells.spread(cells.values, object)
            # A faulty cell counts as a capture, so that its row stays to be refused.
            is_caught[period] |= cells.spread([flag in (None, 1) for flag in as_flags(cells)])

    # An animal that was never caught stays for the same reason.
    is_never_caught = ~is_caught.any(axis=0)
    period_of_row, source_row = np.nonzero(is_caught | is_never_caught)
    table.keep(source_row, "with no capture")
    table.names = [name for name in table.names if name not in names]
    table.add(Cells.of(PERIOD, period_of_row + 1, table.rows))
    for day in range(n_days):
        captures = values[day, period_of_row, source_row]
        table.add(Cells.of(f"occasion {day + 1}", captures, table.rows))
