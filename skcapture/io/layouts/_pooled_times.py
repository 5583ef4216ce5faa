"""Pool time stamps into occasions of equal length, as camera studies do."""

import re

import numpy as np
import pandas as pd

from skcapture.io._faults import fault, warn
from skcapture.io._limits import MAX_OCCASIONS, check_limit
from skcapture.io.layouts._occasions import read_dates_or_numbers
from skcapture.io.layouts._selection import classifies_animals, study_codes
from skcapture.io.layouts._study_occasions import StudyOccasions
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import add_clock_times, holds_dates, read_dates, time_of_day
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

_LENGTH = re.compile(r"(\d+\.?\d*)? ?([a-z]*)")
_SECONDS_BY_UNIT = {
    **dict.fromkeys(["min", "minute"], 60),
    **dict.fromkeys(["h", "hr", "hour"], 3600),
    **dict.fromkeys(["", "d", "day", "night"], 86_400),
    **dict.fromkeys(["w", "week"], 604_800),
}
_ONE_DAY = np.timedelta64(1, "D")
# A study is nocturnal if this share of its records lie between these hours.
_MIN_SHARE_AT_NIGHT = 0.7
_DUSK, _DAWN = 18, 6
# Its nights are split if this share lies on each side of midnight.
_MIN_SHARE_EACH_SIDE = 0.1


def pool_times(when: Cells, clock: Cells | None, study: Array, table: FieldTable) -> StudyOccasions:
    """Place each record on an occasion of its study.

    A study runs from the first record at its place to the last, and those of other species count.
    Every occasion in between was held, since a camera also runs when it records nothing.
    """
    cells = table.sampled[when.name]
    is_dated = cells.present
    is_dated[table.kept] = True
    times = _read_times(cells.take(is_dated), clock, is_dated, table)
    place_columns = [name for name in table.by if not classifies_animals(name)]
    place = study_codes(table.sampled, place_columns, len(is_dated))[is_dated]

    length = _length(table.options.occasion_length, times)
    origin = _origins(table.options.occasion_start, times, place, length, cells.take(is_dated))
    position = np.floor((times - origin) / length).astype(np.intp)
    last = pd.Series(position).groupby(place).transform("max").to_numpy()

    kept = (np.cumsum(is_dated) - 1)[table.kept]
    n_by_study = np.zeros(study.max() + 1, dtype=np.intp)
    n_by_study[study] = last[kept] + 1
    declared = table.options.n_occasions
    if declared is not None:
        if declared < n_by_study.max():
            raise fault(
                Message(
                    ArgumentName("n_occasions"),
                    f" is {declared}, but the records span {counted(n_by_study.max(), 'occasion')} "
                    "of that length. Correct ",
                    ArgumentName("n_occasions"),
                    " or ",
                    ArgumentName("occasion_length"),
                    ".",
                ),
                column=when.name,
            )
        n_by_study[:] = declared
    advice = Message("Give a longer ", Argument("occasion_length"), ".")
    check_limit(n_by_study.max(), MAX_OCCASIONS, "occasions in a study", advice)
    in_table = np.floor((times - origin.min()) / length).astype(np.intp)
    return StudyOccasions(in_table[kept], position[kept], n_by_study)


def warn_of_split_nights(when: Cells, table: FieldTable) -> None:
    """Warn if time stamps lie on both sides of midnight, and each calendar day is an occasion."""
    if table.options.occasions is not None or not holds_dates(when):
        return
    times = read_dates(when, table.options.day_first)
    hours = (times - times.astype("datetime64[D]")) / np.timedelta64(1, "h")
    share_before_midnight = np.mean(hours >= _DUSK)
    share_after_midnight = np.mean((hours > 0) & (hours < _DAWN))
    is_nocturnal = share_before_midnight + share_after_midnight >= _MIN_SHARE_AT_NIGHT
    if is_nocturnal and min(share_before_midnight, share_after_midnight) >= _MIN_SHARE_EACH_SIDE:
        message = Message(
            f"The times in column {when.name!r} are at night, and each calendar day is read as an "
            "occasion, so every night is split at midnight. For one occasion a night, pass ",
            Argument("occasion_start", "12:00"),
            ". For calendar days, pass ",
            Argument("occasion_start", "00:00"),
            ".",
        )
        warn(message, code="split_nights", column=when.name, occasion_start="12:00")


def _read_times(cells: Cells, clock: Cells | None, is_dated: Array, table: FieldTable) -> Array:
    """The times as they are written, since a night begins by the local clock."""
    times = read_dates_or_numbers(cells, table)
    if times is None:
        message = Message(
            f"Column {cells.name!r} holds neither dates nor numbers, so it cannot be pooled into "
            "occasions. Name the column of times with ",
            Argument("date"),
            ".",
        )
        raise fault(message, code="unusable_column", column=cells.name)
    if clock is None or times.dtype.kind != "M":
        return times
    return add_clock_times(times, table.sampled[clock.name].take(is_dated))


def _length(given: str | None, times: Array) -> float | np.timedelta64:
    """The length of an occasion: a duration for dates, and a number for times that are numbers."""
    match = _LENGTH.fullmatch((given or "1").lower().strip())
    number, unit = (float(match[1] or 1), match[2].removesuffix("s")) if match else (0.0, "")
    has_dates = times.dtype.kind == "M"
    is_bare_s = match is not None and match[2] == "s"
    if not number or is_bare_s or unit not in _SECONDS_BY_UNIT or (unit and not has_dates):
        example = "such as '7D', '12h' or '2W'" if has_dates else "as a number, like the times"
        raise ValueError(
            Message(ArgumentName("occasion_length"), f" must be a length {example}; got {given!r}.")
        )
    return np.timedelta64(round(number * _SECONDS_BY_UNIT[unit]), "s") if has_dates else number


def _origins(
    given: str | None, times: Array, place: Array, length: float | np.timedelta64, cells: Cells
) -> Array:
    """For each record, the moment at which the first occasion at its place began."""
    earliest = pd.Series(times).groupby(place).transform("min").to_numpy()
    has_dates = times.dtype.kind == "M"
    clock = time_of_day(given or "00:00") if has_dates else None
    if clock is not None:
        # The last time that the clock showed that hour, before the first record.
        start = (earliest - np.timedelta64(clock)).astype("datetime64[D]") + np.timedelta64(clock)
        if length >= _ONE_DAY:
            return start
    elif given is None:
        return np.floor(earliest)
    else:
        start = np.full_like(times, _moment(given, has_dates))
        if (times < start).any():
            raise fault(
                Message(
                    f"{cells.quote(times < start)}, which is before ",
                    ArgumentName("occasion_start"),
                    ". Correct the record, or give an earlier start.",
                ),
                cells.rows[times < start],
                code="invalid_value",
                column=cells.name,
            )
        if not place.any():
            return start
    # Each place starts with the first of those occasions on which it has a record.
    return start + np.floor((earliest - start) / length).astype(np.intp) * length


def _moment(given: str, has_dates: bool) -> float | np.datetime64:
    try:
        if not has_dates:
            return float(given)
        return read_dates(Cells.of("", [given], pd.RangeIndex(1)), day_first=None)[0]
    except ValueError:
        example = "a time of day such as '12:00', or a date such as '2024-05-31 12:00'"
        raise ValueError(
            Message(
                ArgumentName("occasion_start"),
                f" must be {example if has_dates else 'a number, like the times'}; got {given!r}.",
            )
        ) from None
