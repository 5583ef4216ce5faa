"""Turn a wide table's other columns into readings and exact covariates."""

import numpy as np

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._covariates import (
    declared_readings,
    is_number,
    measurement_series,
    numbered_columns,
    read_covariates,
)
from skcapture.io.layouts._frequency_column import warn_of_tally
from skcapture.io.layouts._history_summaries import CaptureSpan, counts_captures, summary_of_history
from skcapture.io.layouts._reasons import USUAL_NAME, named_by
from skcapture.io.layouts._redundant import without_redundant
from skcapture.io.layouts._saved_frames import is_surely_saved
from skcapture.io.tables._missing_codes import warn_of_zeros
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

_IS_NUMBER_OF_CAPTURES = "it is each animal's number of captures"
# The role and the reason of a covariate that keeps its name, by the kind of that name.
_ROLES = {
    "exact": ("exact covariate", "it has no other role"),
    "variance": ("error variance", "its name says so"),
    "reading": ("readings", "its name says so"),
}
_ROLE_BY_OCCASION = ("covariate by occasion", "its name says so")


def covariate_columns(
    table: FieldTable, captures: dict[str, Column], has_ids: bool
) -> dict[str, Column]:
    """The capture frame's columns of covariates, given its columns of ``captures``."""
    covariates = read_covariates(table)
    if table.is_capture_frame:
        return _name_readings(table, covariates)

    first_capture = _take_first_capture(table, covariates, captures)
    covariates = _without_history_summaries(table, covariates, captures)
    if not table.has("frequency"):
        warn_of_tally(table, captures | first_capture, covariates, has_ids)
    caught = capture_matrix(captures)
    if caught is not None and table.options.na_values != []:
        for series in measurement_series(covariates).values():
            warn_of_zeros({name: covariates[name] for name in series}, caught)
    covariates = without_redundant(table, covariates, len(table.rows))
    return first_capture | _name_readings(table, covariates)


def named_covariates(table: FieldTable) -> dict[str, Column]:
    """The capture frame's columns of covariates, where no column can sum up the captures."""
    return _name_readings(table, without_redundant(table, read_covariates(table), len(table.rows)))


def capture_matrix(columns: dict[str, Column]) -> Array | None:
    """Whether each row was caught on each occasion or list. None if there are no histories."""
    captures = [
        column
        for name, column in columns.items()
        if names.role_of(name).kind in ("capture", "list")
    ]
    return np.column_stack(captures) == 1 if captures else None


def _take_first_capture(
    table: FieldTable, covariates: dict[str, Column], captures: dict[str, Column]
) -> dict[str, Column]:
    """Take the occasion of first capture out of the covariates, if it stands beside counts."""
    candidates = [name for name in covariates if words.key(name) in words.FIRST_OCCASION]
    if names.N_CAPTURES not in captures or len(candidates) != 1:
        return {}
    (name,) = candidates
    first = covariates[name]
    if name in table.declared or name in numbered_columns(covariates) or not is_number(first):
        return {}

    n_occasions = captures.get(names.N_OCCASIONS, table.options.n_occasions or np.inf)
    is_an_occasion = (first >= 1) & (first == np.floor(first))
    leaves_time_for_recaptures = first + captures[names.N_CAPTURES] - 1 <= n_occasions
    if not (is_an_occasion & leaves_time_for_recaptures).all():
        return {}
    table.assign(name, "first capture", f"{USUAL_NAME}, beside counts")
    return {names.FIRST_CAPTURE: covariates.pop(name)}


def _without_history_summaries(
    table: FieldTable, covariates: dict[str, Column], captures: dict[str, Column]
) -> dict[str, Column]:
    """Leave out the columns that sum up the captures, except those that were declared."""
    caught = capture_matrix(captures)
    if caught is None:
        n_captures = captures[names.N_CAPTURES]
        span = None
    else:
        n_captures = caught.sum(axis=1)
        first = caught.argmax(axis=1) + 1
        last = caught.shape[1] - caught[:, ::-1].argmax(axis=1)
        span = CaptureSpan(first, last)

    exempt = table.declared | numbered_columns(covariates)
    kept = {}
    for name, column in covariates.items():
        if name == names.N_CAPTURES:
            # The name is reserved, so the column cannot stay as a covariate.
            is_comparable = caught is not None and name not in exempt and is_number(column)
            if not is_comparable or (column != n_captures).any():
                message = Message(
                    f"Column {name!r} disagrees with the captures, or is declared a covariate. "
                    "Correct it, or pass ",
                    Argument("drop", [name]),
                    ".",
                )
                raise fault(message, code="unusable_column", column=name, drop=[name])
            reason: str | None = _IS_NUMBER_OF_CAPTURES
        elif name in exempt or names.role_of(name).kind == "varying":
            reason = None
        elif is_number(column) and words.key(name) in words.FIRST_OCCASION:
            reason = "it seems to be the occasion of first capture"
        elif caught is not None and counts_captures(name, column, n_captures):
            reason = _IS_NUMBER_OF_CAPTURES
        else:
            reason = summary_of_history(name, column, n_captures, span)

        if reason is None:
            kept[name] = column
        else:
            table.leave_out(name, reason)
    return kept


def _name_readings(table: FieldTable, covariates: dict[str, Column]) -> dict[str, Column]:
    """Rename the columns of readings as ``mass[1]`` and ``mass[2]``, and record every role."""
    new_names = {}
    for stem, series in _find_readings(table, covariates).items():
        for number, name in enumerate(series, 1):
            new_names[name] = names.bracketed(stem, number)
    clashes = [name for name in new_names.values() if name in covariates]
    if clashes:
        raise fault(
            f"Two columns would be named {clashes[0]!r}. Rename or drop one.",
            code="ambiguous_column",
            column=clashes[0],
        )

    for name in covariates:
        if name not in new_names:
            table.roles[name] = _ROLES.get(names.role_of(name).kind, _ROLE_BY_OCCASION)
        elif table.options.with_error:
            table.roles[name] = "readings", named_by("with_error")
        else:
            table.roles[name] = (
                "readings",
                "it is one of several numeric columns whose names begin alike",
            )
    return {new_names.get(name, name): column for name, column in covariates.items()}


def _find_readings(table: FieldTable, covariates: dict[str, Column]) -> dict[str, list[str]]:
    """The covariates that are measured with error, each with its columns of readings."""
    if table.options.with_error is not None:
        return declared_readings(table, covariates)
    if not table.is_capture_frame:
        return measurement_series(covariates)
    # A capture frame's readings have brackets already. But this may be a field file after all.
    if not is_surely_saved(table):
        for stem, series in measurement_series(covariates).items():
            if names.split_number(series[0]) == (stem, 1):
                message = Message(
                    f"The columns {listing(series)} are read as separate, exact covariates. Pass ",
                    Argument("with_error", [stem]),
                    " if they are repeated readings of one covariate, or ",
                    Argument("with_error", []),
                    " if they are separate.",
                )
                warn(message, code="possible_readings", column=stem)
    return {}
