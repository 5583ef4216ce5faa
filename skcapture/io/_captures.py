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
    """Read capture data from a file or a table, into a capture frame that estimators can fit.

    The table may have a row for each capture (long form), each animal (wide form) or each site.
    Columns with common names, such as ``id`` and ``date``, are found without arguments. Arguments
    may name columns in any letter case. In a list of columns, the start that numbered names share
    (their stem) stands for them all: ``"y"`` for ``y1``, ``y2``, ...

    Parameters
    ----------
    source : path, open file, or pandas or polars frame
        The data: CSV, TSV, a table written by R, an .xlsx, .xls or .ods workbook, secr's capture
        file or CAPTURE's input. A file may be gzipped, and a polars frame may be lazy.
    id : str, optional
        The column that identifies the animal. It becomes the index.
    occasion, date : str, optional
        Long form: the column of occasions, or the column of dates. Each day is then an occasion.
    instrument : str, optional
        Long form: the column that names the instrument that took a record's measurements.
    captures : list of str, optional
        Wide form: the columns of 0 and 1, in time order.
    lists : list of str or bool, optional
        Whether the captures are on lists, such as hospital registers, which have no time order.
        In wide form, give the lists' columns, or True for all the columns of captures. In long
        form, give True, and name the column that says which list with ``occasion``. False confirms
        that the columns are occasions, even if their names suggest no order.
    history, count : str, optional
        Wide form: the column of capture histories such as ``"01101"``, or the column with each
        animal's number of captures.
    frequency : str, optional
        Wide form: the column that says how many animals a row stands for. A negative number
        means that they were lost on capture.
    n_occasions : int, optional
        The number of occasions. Give it for capture counts, for histories that lost their leading
        zeros, or for a long table whose occasions are numbered. Leave it out for a register, whose
        counts have no fixed occasions.
    occasions : list, optional
        Long form: every occasion or date in order, including those on which nothing was caught. An
        empty list says that there are no occasions, so that each id's records are only counted.
    capture_times : bool, default=False
        Long form: whether to keep the times of capture, as ``capture_time[k]`` columns, in place
        of occasions.
    where : dict, optional
        The values that a record must have to be kept, as in ``{"species": "PELE", "year": [2023,
        2024]}``.
    by : str or list of str, optional
        The columns that divide the table into separate studies. Each combination of their values
        is a study, with ids and occasions of its own. The columns stay in the frame, for
        :class:`~skcapture.ByGroup`. If there are dates, ``by`` and ``where`` can also use
        ``"year"``, ``"month"`` and ``"bout"`` (a trapping session). An empty list confirms that
        there is one study.
    lost : str or dict, optional
        What marks an animal that was lost on capture (dead or not released): a column of 0 and 1,
        or values such as ``{"fate": "dead"}``. By default the reader looks for such values, and
        warns if it finds any. An empty dict says that no animal was lost.
    skip : {"unmarked", "uncaught"} or list of those, optional
        The records to leave out: those with no id, or those with no capture. A warning says how
        many there were. An empty list confirms that ids such as 0 and -1 are real animals.
    conflicts : {"error", "missing", "majority", "readings"}, default="error"
        Long form: what to do when an animal has different values of an exact covariate, such as
        sex. ``"error"`` raises an error, and ``"missing"`` treats the value as missing.
        ``"majority"`` uses the commonest value, and treats a tie as missing. ``"readings"`` keeps
        all the values, as categories, for :class:`~skcapture.JointLikelihood`.
    covariates : list of str, optional
        The covariates to keep, besides those in ``with_error`` and ``categorical``. By default,
        every column that has no other role.
    drop : list of str, optional
        Columns to ignore.
    with_error : list of str, optional
        The covariates that are measured with error; the others are then exact. In wide form, the
        default is the numeric columns that share a stem, such as ``mass1`` and ``mass2``. In long
        form, it is every numeric column, except codes with two values and columns that are seen to
        be constant within animals.
    categorical : list of str, optional
        Columns whose numbers are categories, such as sites.
    sheet : str, optional
        The sheet of a workbook to read, if more than one could hold the captures.
    encoding : str, optional
        The character encoding of a text file, such as ``"cp1252"``. By default Unicode is
        recognised, and any other encoding is guessed, with a warning.
    decimal : {".", ","}, optional
        The decimal mark, if numbers such as ``1,234`` are ambiguous.
    day_first : bool, optional
        Whether the day comes first in dates, so that ``03/04/2024`` is in April. It is needed only
        if the other dates do not show the order.
    na_values : list of str, optional
        Extra codes that mean a missing value, such as ``"-999"``. A ``"0"`` applies only to
        covariates, and not to those that hold only 0 and 1.
    case_sensitive : bool, optional
        Whether letter case matters. True keeps names, ids and categories as they are written.
        Otherwise column names are put in lower case, and ids or categories that differ only in case
        are merged. False also silences the warning about merged ids.
    passes : str or list of str, optional
        For a depletion study: the columns with the catch of each pass, in order. If each row is
        one animal, give the column that says which pass caught it.
    occasion_length : str or float, optional
        Long form: the length of the occasions to pool the times into, such as ``"7D"`` or
        ``"12h"``.
    occasion_start : str or float, optional
        The time of day at which pooled occasions begin, such as ``"12:00"`` to keep each night
        together; or the moment at which the first begins. Without ``occasion_length``, each
        occasion lasts one day.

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
        problems, with rows as the file numbers them. If arguments can resolve them, it ends with
        a call that reads the table.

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
