"""Read dates, and never guess which number is the day."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from skcapture.io.tables._cells import Cells
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

_MONTHS = "january february march april may june july august september october november december"
# A time of day, such as 21:30, 21:30:05.5 or 9:30 pm.
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?"
# A day, which may have a weekday before it, and a time and a zone after it.
_TIMESTAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<day>.{{5,30}}?)"
    rf"(?:(?:t|,? )(?P<clock>{_CLOCK}) ?(?P<zone>z|utc|[+-]\d\d(?::?\d\d)?)?)?"
)
# A day with marks between its three fields, such as 31/05/2024 or May 31, 2024.
_SEPARATED_DAY = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/., 年]+(\d{1,2}|[a-z]{3,9})[-/., 月]+(\d{1,4})[.日]?"
)
# A day with no such marks: 20240531 or 31May2024.
_PACKED_DAY = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)|(\d{1,2})([a-z]{3})(\d{4}|\d\d)")

# A year of two digits is in this century up to here, and in the last one beyond, as POSIX has it.
_MAX_SHORT_YEAR = 68
# Day 0 of a spreadsheet's serial numbers.
_SERIAL_EPOCH = datetime(1899, 12, 30)
# The lowest serial number that is taken for a date, in 1927.
_MIN_SERIAL = 10_000
# The highest serial number that is taken for a date, in 2119.
_MAX_SERIAL = 80_000
_SECONDS_PER_DAY = 86_400


class _WrittenDate(NamedTuple):
    """A date in its written parts, before it is known which field is the day."""

    first: str
    second: str
    third: str
    clock: str | None = None
    zone: str | None = None


def _split(text: str) -> _WrittenDate | None:
    """The parts of a date, or None if the text is not written like one."""
    timestamp = _TIMESTAMP.fullmatch(text.lower())
    if timestamp is None:
        return None
    day = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", timestamp["day"])
    match = _SEPARATED_DAY.fullmatch(day) or _PACKED_DAY.fullmatch(day)
    if match is None:
        return None
    first, second, third = filter(None, match.groups())
    if len(first) == 3 and first.isdecimal():
        return None
    # The year stands first in four digits, or last in two or four.
    if len(first) != 4 and len(third) not in (2, 4):
        return None
    if any(field.isalpha() and _month_number(field) is None for field in (first, second)):
        return None
    return _WrittenDate(first, second, third, timestamp["clock"], timestamp["zone"])


def _month_number(word: str) -> int | None:
    """The number of the month whose name begins with the word, if there is one."""
    for number, month in enumerate(_MONTHS.split(), 1):
        if month.startswith(word):
            return number
    return None


def looks_like_date(text: str) -> bool:
    """Whether the text is written like a date. Digits alone, as in 20240531, do not count."""
    return not text.isdecimal() and _split(text) is not None


def holds_dates(cells: Cells) -> bool:
    """Whether most of a column's filled rows look like dates."""
    return cells.share(map(looks_like_date, cells.texts)) > 0.5


def holds_packed_dates(cells: Cells) -> bool:
    """Whether most of a column's filled rows are written like 20240531."""
    return cells.share(_PACKED_DAY.fullmatch(text) for text in cells.texts) > 0.5


def holds_clock_times(cells: Cells) -> bool:
    """Whether most of a column's filled rows are times of day."""
    return cells.share(re.fullmatch(_CLOCK, text.lower()) for text in cells.texts) > 0.5


def _since_midnight(clock: str) -> timedelta:
    """Read a time of day in lower case. Raises ValueError if there is no such time."""
    digits = clock.rstrip("apm ").replace(",", ".")
    hours, minutes, seconds = map(float, [*digits.split(":"), "0"][:3])
    is_twelve_hour = clock.endswith("m")
    max_hours = 12 if is_twelve_hour else 23
    if hours > max_hours or minutes > 59 or seconds >= 61:
        raise ValueError(clock)
    if is_twelve_hour:
        hours %= 12
    if clock.endswith("pm"):
        hours += 12
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _full_year(year: str) -> int:
    if len(year) == 4:
        return int(year)
    century = 2000 if int(year) <= _MAX_SHORT_YEAR else 1900
    return century + int(year)


def _as_datetime(
    date: _WrittenDate | None, *, day_first: bool, universal: bool = False
) -> datetime | None:
    """The moment that a date means in one order of day and month, or None if there is none."""
    if date is None:
        return None
    first, second, third, clock, zone = date
    if first.isdecimal() and len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and not first.isalpha()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        month_number = _month_number(month)
        if month_number is None:
            month_number = int(month)
        moment = datetime(_full_year(year), month_number, int(day))
        if clock:
            moment += _since_midnight(clock)
        if universal and zone and zone[0] in "+-":
            zoned = datetime.fromisoformat(moment.isoformat() + zone)
            return zoned.astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None
    return moment


class _Interpretation(NamedTuple):
    """A column's distinct cells as read in one order of day and month."""

    day_first: bool
    moments: list[datetime | None]
    # For each cell, whether it is filled but is no date in this order.
    is_invalid: list[bool]

    def scatter(self) -> tuple[int, int]:
        """How far the dates lie from their neighbours in the year, and then from first to last.

        Trapping days come in runs, or at the same season each year.
        """
        days = np.unique(np.array([moment for moment in self.moments if moment], "datetime64[D]"))
        day_of_year = np.sort((days - days.astype("datetime64[Y]")).astype(int))
        gaps = np.diff(day_of_year, append=day_of_year[0] + 365)
        return int(np.minimum(gaps, np.roll(gaps, 1)).sum()), int(np.ptp(days).astype(int))


def read_dates(cells: Cells, day_first: bool | None, universal: bool = False) -> Array:
    """Each row's datetime, with NaT for what is missing: as written, or in UTC if ``universal``.

    With ``day_first=None``, the dates themselves must show the order of day and month.
    """
    texts = cells.texts
    dates = [_split(text) for text in texts]

    def interpret(day_first: bool) -> _Interpretation:
        moments = [_as_datetime(date, day_first=day_first, universal=universal) for date in dates]
        is_invalid = [
            text != "" and moment is None for text, moment in zip(texts, moments, strict=True)
        ]
        return _Interpretation(day_first, moments, is_invalid)

    if day_first is not None:
        best = interpret(day_first)
        _refuse_invalid(cells, best, Message(Argument("day_first", bool(day_first))))
    else:
        with_day_first = interpret(True)
        with_month_first = interpret(False)
        best = min(with_day_first, with_month_first, key=lambda order: sum(order.is_invalid))
        _refuse_invalid(cells, best, "the order of the others")
        if any(texts):
            _refuse_ambiguous_order(cells, with_day_first, with_month_first)
            _refuse_ambiguous_years(cells, dates, best.day_first)
    return np.array(best.moments, dtype="datetime64[us]")[cells.codes]


def _refuse_invalid(cells: Cells, interpretation: _Interpretation, order: str) -> None:
    cells.refuse(
        interpretation.is_invalid,
        Message(
            "which is not a date, or not one with ", order, ". Write dates in the form 2024-05-31."
        ),
    )


def _refuse_ambiguous_order(
    cells: Cells, day_first: _Interpretation, month_first: _Interpretation
) -> None:
    """Refuse dates that are all valid in both orders, and differ between them."""
    if any(day_first.is_invalid) or any(month_first.is_invalid):
        return
    cells.refuse(
        [one != other for one, other in zip(day_first.moments, month_first.moments, strict=True)],
        Message(
            "where day and month are ambiguous. Pass ",
            Argument("day_first", True),
            " if the day comes first, or ",
            Argument("day_first", False),
            " if the month does.",
        ),
        code="ambiguous_format",
        day_first=day_first.scatter() <= month_first.scatter(),
    )


def _refuse_ambiguous_years(
    cells: Cells, dates: list[_WrittenDate | None], day_first: bool
) -> None:
    """Refuse dates such as 24-05-31 where the year could well come first."""
    is_short = [date is not None and len(date.first) == len(date.third) == 2 for date in dates]
    short_dates = [date for date, short in zip(dates, is_short, strict=True) if date and short]
    with_year_first = (
        _WrittenDate(f"20{date.first}", date.second, date.third) for date in short_dates
    )
    could_be_year_first = all(_as_datetime(date, day_first=False) for date in with_year_first)
    # A study has more days than years.
    n_first_fields = len({date.first for date in short_dates})
    n_last_fields = len({date.third for date in short_dates})
    if could_be_year_first and n_last_fields > n_first_fields:
        cells.refuse(
            is_short,
            Message(
                "where year, day and month are ambiguous. Write the year in four digits, or pass ",
                Argument("day_first", day_first),
                " if the year comes last.",
            ),
            code="ambiguous_format",
        )


def add_clock_times(dates: Array, clock: Cells) -> Array:
    """Each row's day, at the time of day that another column gives."""
    times = [time_of_day(text) for text in clock.texts]
    clock.refuse(
        [time is None for time in times],
        Message(
            "which is not a time of day. Write times in the form 21:30, or pass ",
            Argument("drop", [clock.name]),
            ".",
        ),
        drop=[clock.name],
    )
    return dates.astype("datetime64[D]") + clock.spread(times, "timedelta64[us]")


def time_of_day(text: str) -> timedelta | None:
    """The time since midnight, or None if the text is not a time of day."""
    if ":" not in text:
        return None
    try:
        return _since_midnight(text.lower())
    except ValueError:
        return None


def from_serial_numbers(numbers: Array) -> Array | None:
    """The dates that a spreadsheet stores as these numbers, or None if they are not such."""
    if not ((numbers >= _MIN_SERIAL) & (numbers <= _MAX_SERIAL)).all():
        return None
    seconds = np.round(numbers * _SECONDS_PER_DAY).astype("timedelta64[s]")
    return np.datetime64(_SERIAL_EPOCH, "us") + seconds
