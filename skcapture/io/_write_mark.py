"""Write MARK's .inp format."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from skcapture.data._names import match
from skcapture.data._study import Factor, Study
from skcapture.data._validate import read_study
from skcapture.io._options import as_list
from skcapture.io.tables import _text
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn


def write_mark(
    frame: UserData,
    path: _text.Path | IO[str],
    *,
    group: str | None = None,
    covariates: Sequence[str] | None = None,
) -> dict[str, list[str]]:
    """Write a capture frame as an input file of Program MARK.

    A loss on capture becomes a negative frequency, and an unsampled occasion a ``.``. A comment
    at the top names the columns, and a comment before each record gives its index label.

    Parameters
    ----------
    frame : capture frame
        The data to write, which must have full capture histories.
    path : path or open text file
        Where to write the .inp file.
    group : str, optional
        An exact covariate whose levels become MARK's groups.
    covariates : list of str, optional
        The covariates to write; by default all. Categories become columns of 0 and 1, without the
        first level. Repeated readings become their mean, with a warning, because MARK treats
        covariates as exact.

    Returns
    -------
    dict
        The names of the ``groups`` and of the ``covariates``, as MARK and :func:`read_mark` ask
        for them.

    Raises
    ------
    ValueError
        If the frame has only counts, or a covariate has missing values, which MARK does not take.

    Examples
    --------
    >>> import io
    >>> from skcapture.datasets import load_deer_mice
    >>> write_mark(load_deer_mice(), io.StringIO(), group="sex")
    {'groups': ['female', 'male'], 'covariates': ['weight', 'age=young']}
    """
    study = read_study(frame)
    if study.histories is None:
        raise ValueError(
            "MARK's format needs the occasions of the captures, not only their counts. Use data "
            "with full capture histories."
        )
    n_occasions = len(study.histories)
    study, group_column = _select(study, group, covariates)
    _require_complete(study)

    group_names, frequencies = _groups(study, group_column)
    if study.lost is not None:
        frequencies = frequencies * np.where(study.lost, -1, 1)
    columns = _covariate_columns(study.only(set(study.covariate_names) - {group_column}))

    lines = [_comment(f"occasions: {n_occasions}")]
    if group_names:
        lines.append(_comment(f"groups: {', '.join(group_names)}"))
    if columns:
        lines.append(_comment(f"covariates: {', '.join(columns)}"))
    lines += _records(study, frequencies, columns)

    text = "\n".join(lines) + "\n"
    if hasattr(path, "write"):
        path.write(text)
    else:
        Path(path).expanduser().write_text(text, encoding="utf-8")
    return {"groups": group_names, "covariates": list(columns)}


def _select(
    study: Study, group: str | None, covariates: Sequence[str] | None
) -> tuple[Study, str | None]:
    """The study with only the covariates to write, and the frame's own name for the group."""
    requested = as_list("covariates", covariates)
    if requested is None:
        requested = list(study.covariate_names)
    matches = {name: match(name, study.covariate_names) for name in requested}
    group_column = None
    if group is not None:
        group_column = match(group, study.exact)
        matches[group] = group_column

    unknown = [name for name, column in matches.items() if column is None]
    if unknown:
        raise ValueError(
            f"The frame has no such covariate as {listing(unknown)}, or none that can serve as a "
            f"group. Choose among its covariates: {listing(study.covariate_names, 20) or 'none'}."
        )
    return study.only({column for column in matches.values() if column}), group_column


def _require_complete(study: Study) -> None:
    missing = study.missing()
    if missing:
        name, rows = next(iter(missing.items()))
        raise ValueError(
            Message(
                f"The covariate {name!r} is missing in {study.name_rows(rows)}, and MARK does not "
                "accept missing values. Fill them in, or list only the other covariates in ",
                Argument("covariates"),
                ".",
            )
        )


def _groups(study: Study, name: str | None) -> tuple[list[str], Array]:
    """The names of the groups, and a (groups, n) array that is 1 for each animal's group."""
    if name is None:
        return [], np.ones((1, study.n_rows), dtype=int)
    column = study.exact[name]
    if isinstance(column, Factor):
        values = column.codes
        labels = [str(column.levels[code]) for code in np.unique(values)]
    else:
        values = column
        labels = [_number(value) for value in np.unique(values)]
    return labels, (values == np.unique(values)[:, None]).astype(int)


def _covariate_columns(study: Study) -> dict[str, Array]:
    """Every covariate as numbers, in columns of one value for each animal."""
    repeated = [name for name, readings in study.readings.items() if readings.number.max() > 1]
    if repeated:
        text = (
            f"The readings of {listing(repeated)} are written as each animal's mean, because MARK "
            "treats covariates as exact. MARK will not correct for their measurement error."
        )
        warn(Finding(text, code="averaged_readings"))
    columns = {name: readings.mean for name, readings in study.readings.items()}
    for name, column in study.exact.items():
        if isinstance(column, Factor):
            for code in np.unique(column.codes)[1:]:
                columns[f"{name}={column.levels[code]}"] = column.codes == code
        else:
            columns[name] = column
    for name, by_occasion in study.varying.items():
        # An occasion that was not sampled enters no likelihood, so any number will do there.
        for occasion, values in enumerate(np.nan_to_num(by_occasion), 1):
            columns[f"{name}@{occasion}"] = values
    return columns


def _records(study: Study, frequencies: Array, columns: dict[str, Array]) -> Iterator[str]:
    """A line for each animal: its label, history, frequencies and covariates."""
    assert study.histories is not None
    symbols = np.where(study.histories, "1", "0")
    if study.sampled is not None:
        symbols = np.where(study.sampled, symbols, ".")
    labels = range(study.n_rows) if study.index is None else study.index
    for row, label in enumerate(labels):
        history = "".join(symbols[:, row])
        numbers = [str(frequency) for frequency in frequencies[:, row]]
        numbers += [_number(values[row]) for values in columns.values()]
        yield f"{_comment(label)} {history} {' '.join(numbers)};"


def _number(value: float) -> str:
    return np.format_float_positional(float(value), trim="-")


def _comment(text: object) -> str:
    """A comment, without the characters that would end it or the record."""
    words = re.sub(r"[*;]", " ", str(text)).split()
    return f"/* {' '.join(words)} */"
