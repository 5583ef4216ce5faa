"""Read a table of captures."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from skcapture.data._reading_note import note_reading
from skcapture.io._dialogue import converse
from skcapture.io._note import call_text, note_of
from skcapture.io._options import Options
from skcapture.io.tables._source import is_mark, opened
from skcapture.utils._typing import UserData
from skcapture.utils._warn import warn


def read_captures(
    source: UserData,
    *,
    id: str | None = None,
    occasion: str | None = None,
    date: str | None = None,
    instrument: str | None = None,
    captures: Sequence[str] | None = None,
    lists: Sequence[str] | bool | None = None,
    history: str | None = None,
    count: str | None = None,
    frequency: str | None = None,
    n_occasions: int | None = None,
    occasions: Sequence[object] | None = None,
    capture_times: bool = False,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    lost: str | Mapping[str, Any] | None = None,
    skip: str | Sequence[str] | None = None,
    conflicts: str = "error",
    covariates: Sequence[str] | None = None,
    drop: Sequence[str] | None = None,
    with_error: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    na_values: Sequence[str] | None = None,
    case_sensitive: bool | None = None,
    passes: str | Sequence[str] | None = None,
    occasion_length: str | float | None = None,
    occasion_start: str | float | None = None,
) -> pd.DataFrame:
    """Read a table with a row for each capture (long form), each animal (wide form) or each site.

    Columns with usual names are found without arguments. Arguments name columns in any letter
    case, and in a list a stem stands for its columns: ``"y"`` for ``y1``, ``y2``, ...

    Parameters
    ----------
    source : path, open file, or pandas or polars frame
        CSV, TSV, a table written by R, an .xlsx, .xls or .ods workbook, secr's capture file or
        CAPTURE's input. It may be gzipped, and a polars frame may be lazy.
    id : str, optional
        The column that identifies the animal. It becomes the index.
    occasion, date : str, optional
        Long form: the column of occasions, or that of dates, of which each day is an occasion.
    instrument : str, optional
        Long form: the column that says what took a record's readings.
    captures : list of str, optional
        Wide form: the columns of 0 and 1, in time order.
    lists : list of str or bool, optional
        The captures are on lists, which have no order. In wide form, their columns, or True for the
        columns of captures; in long form, True, with ``occasion`` naming the column that says which
        list. False confirms that columns with no order in their names are occasions.
    history, count : str, optional
        Wide form: the column of strings such as ``"01101"``, or that of numbers of captures.
    frequency : str, optional
        Wide form: the column that says how many animals a row stands for. A negative number
        means that they were lost on capture.
    n_occasions : int, optional
        The number of occasions: behind counts (leave it out for a register), in histories that
        lost their leading zeros, or in a long table whose occasions are numbered.
    occasions : list, optional
        Long form: every occasion or date in order, with those on which nothing was caught. An
        empty list says that there are no occasions, so that each id gets its number of records.
    capture_times : bool, default=False
        Long form: give ``capture_time[k]`` columns in place of occasions.
    where : dict, optional
        Keep the records that have these values, as in ``{"species": "PELE", "year": [2023,
        2024]}``.
    by : str or list of str, optional
        Columns whose every combination is a study, with ids and occasions of its own. They stay
        in the frame, for :class:`~skcapture.ByGroup`. Here and in ``where``, dates supply
        ``"year"``, ``"month"`` and ``"bout"``. An empty list confirms that there is one study.
    lost : str or dict, optional
        What marks a loss on capture: a column of 0 and 1, or values such as ``{"fate": "dead"}``.
        By default they are sought, with a warning. An empty dict says that there are none.
    skip : {"unmarked", "uncaught"} or list of those, optional
        Leave out the records with no id, or with no capture, and warn of how many. An empty list
        confirms that ids such as 0 and -1 are animals.
    conflicts : {"error", "missing", "majority", "readings"}, default="error"
        Long form: for an animal with two values of an exact covariate. A tie is missing.
        ``"readings"`` keeps them all, as categories, for :class:`~skcapture.JointLikelihood`.
    covariates : list of str, optional
        The covariates to keep, besides those in ``with_error`` and ``categorical``. By default,
        every column that has no other role.
    drop : list of str, optional
        Columns to ignore.
    with_error : list of str, optional
        The covariates that are measured with error; the others are then exact. By default they
        are, in wide form, the numeric columns that share a stem, and in long form the numeric
        columns that are neither two-way codes nor seen to be constant within animals.
    categorical : list of str, optional
        Columns whose numbers are categories, such as sites.
    sheet : str, optional
        The sheet of a workbook, where more than one could hold the captures.
    encoding : str, optional
        Of a text file. Unicode is recognised; a code page is guessed, with a warning.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as ``1,234`` leave it in doubt.
    day_first : bool, optional
        Whether ``03/04/2024`` is in April, where the other dates do not show it.
    na_values : list of str, optional
        Further spellings of a missing value, such as ``"-999"``. A ``"0"`` applies only to
        covariates, and not to those that hold only 0 and 1.
    case_sensitive : bool, optional
        True keeps names, ids and categories as they are written. Otherwise column names are put
        in lower case, and ids or categories that differ only in case are merged; False silences
        the warning about merged ids.
    passes : str or list of str, optional
        Depletion: the columns with the catch of each pass, in order; or, where each row is one
        animal, the column that says which pass caught it.
    occasion_length : str or float, optional
        Long form: pool the times into occasions of this length, such as ``"7D"`` or ``"12h"``.
    occasion_start : str or float, optional
        The time of day at which those occasions begin, such as ``"12:00"`` for nights; or the
        moment at which the first begins. Given alone, it makes occasions of one day.

    Returns
    -------
    pandas.DataFrame
        A capture frame, indexed by id where there is one. A table of counts gives its totals
        instead, with a row for each occasion at each site: ``n_caught``, ``n_recaptured`` and
        ``n_released``.

    Raises
    ------
    ValueError
        If the table is faulty, ambiguous or beyond the limits on size. The message lists the
        problems, with rows as the file numbers them. Where arguments settle them, it ends with a
        call that reads the table.

    See Also
    --------
    read_mark : For MARK's .inp files.

    Examples
    --------
    >>> records = {"id": ["a", "b", "a"], "occasion": [1, 1, 2], "mass": [9.0, 7.1, 9.4]}
    >>> read_captures(pd.DataFrame(records)).reset_index()
      id  capture[1]  capture[2]  mass[1]  mass[2]
    0  a           1           1      9.0      9.4
    1  b           1           0      7.1      NaN
    """
    arguments = {name: value for name, value in locals().items() if name != "source"}
    options = Options(**arguments)
    content = opened(source)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if isinstance(content, bytes) and is_mark(content, path or ""):
        raise ValueError("The file is in MARK's .inp format. Read it with read_mark.")

    dialogue = converse(content, options)
    reading = dialogue.last
    if dialogue.problems:
        raise ValueError(
            dialogue.message(call_text("read_captures", path, reading.options.arguments))
        )
    for finding in reading.warnings:
        warn(finding)
    assert reading.frame is not None
    assert reading.table is not None
    note_reading(reading.frame, note_of(reading.table, path, options))
    return reading.frame
