"""Check the user's data once, and turn them into a study."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._check_captures import check_captures, with_occasions
from skcapture.data._check_covariates import with_covariates
from skcapture.data._column_roles import group_columns
from skcapture.data._columns import (
    Column,
    Table,
    as_array,
    as_numbers,
    count_rows,
    holds_numbers,
    is_whole,
    name_rows,
    shared_index,
)
from skcapture.data._covariate_types import Factor, Readings
from skcapture.data._file_rows import noted_file_rows
from skcapture.data._inputs import gather
from skcapture.data._site_totals import read_totals
from skcapture.data._study import Study
from skcapture.data._totals import ESTIMATORS_FOR_TOTALS, is_totals
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Message
from skcapture.utils._plurals import agreeing, counted
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn


def read_study(
    histories: UserData, W: UserData = None, Z: UserData = None, sample_weight: UserData = None
) -> Study:
    """Check the arguments of ``fit``. Rows whose weight is zero are still in the result."""
    if is_totals(histories):
        raise ValueError(
            Message(
                "These are totals by occasion, and this needs each animal's captures. Use ",
                ESTIMATORS_FOR_TOTALS,
                ".",
            )
        )
    if isinstance(sample_weight, pd.Series):
        # Called for its error, if the weights would be paired with the wrong rows.
        shared_index(histories=histories, W=W, Z=Z, sample_weight=sample_weight)
    study = check_table(gather(histories, W, Z))
    if isinstance(histories, pd.DataFrame) and histories.attrs:
        # A file reader leaves these facts with the frame that it returns.
        study = replace(
            study,
            seems_unordered=bool(histories.attrs.get(names.UNORDERED)),
            read_by=tuple(histories.attrs.get(names.READ_BY, ())),
            file_rows=noted_file_rows(histories, study),
        )
    return with_weights(study, sample_weight)


def read_study_or_totals(
    histories: UserData, W: UserData = None, Z: UserData = None, sample_weight: UserData = None
) -> Study:
    """Check the arguments of ``fit`` as ``read_study`` does, but also take totals by occasion."""
    if not is_totals(histories):
        return read_study(histories, W, Z, sample_weight)
    if any(argument is not None for argument in (W, Z, sample_weight)):
        raise ValueError(
            "Totals by occasion do not describe individual animals, so they take no W, Z or "
            "sample_weight. Leave those arguments out."
        )
    study, site_columns = read_totals(histories)
    if not site_columns:
        return study
    sites = check_table(Table({names.N_CAPTURES: study.counts, **site_columns}, None))
    read_by = getattr(histories, "attrs", {}).get(names.READ_BY, sites.exact)
    return replace(study, exact=sites.exact, read_by=tuple(read_by))


def check_table(table: Table) -> Study:
    """Check the columns of a capture frame, and return their study with a weight of 1 a row."""
    columns = group_columns(table)
    study = check_captures(columns, table.index)
    if names.FIRST_CAPTURE in columns.reserved:
        column = columns.reserved[names.FIRST_CAPTURE]
        first = _first_occasions(column, study)
        if first is None:
            columns.exact[names.FIRST_CAPTURE] = column
        else:
            study = replace(study, first=first)
    return with_covariates(study, columns)


def _first_occasions(column: Column, study: Study) -> Array | None:
    """The occasions in a ``first_capture`` column; None if it is an ordinary covariate here."""
    # Histories and capture times already say when each animal was first caught.
    if study.histories is not None or study.capture_times is not None:
        return None
    if holds_numbers(column):
        first = np.array(as_numbers(column, f"Column {names.FIRST_CAPTURE!r}"))
        if is_whole(first, minimum=1).all():
            return first
    warn(
        Finding(
            f"Column {names.FIRST_CAPTURE!r} is taken as a covariate, since it does not hold the "
            "number of an occasion (counted from 1) for every animal. Fill it in, or drop it.",
            code="first_capture_as_covariate",
        )
    )
    return None


def check_covariate_table(table: Table, like: Study) -> Study:
    """Check covariates that come without captures, and give them the layout of a fitted study."""
    if not table.columns:
        raise ValueError("There are no covariates to predict from. Pass a table, W or Z.")
    n_rows = count_rows(table.columns)
    study = replace(like.blank(n_rows), index=table.index)
    columns = group_columns(table)
    if names.FIRST_CAPTURE in columns.reserved and names.FIRST_CAPTURE in like.exact:
        columns.exact[names.FIRST_CAPTURE] = columns.reserved[names.FIRST_CAPTURE]
    if names.N_OCCASIONS in columns.reserved and like.histories is None:
        # The table's own numbers of occasions replace the fitted ones. A count of 1 fits in any.
        study = replace(study, n_occasions=None, counts=np.ones(n_rows))
        study = with_occasions(study, columns.reserved[names.N_OCCASIONS])
    return _in_fitted_roles(with_covariates(study, columns), like)


def _in_fitted_roles(study: Study, fitted: Study) -> Study:
    """Let a plain number stand for all the readings, or all the occasions, that the fit had."""
    readings = dict(study.readings)
    varying = dict(study.varying)
    exact: dict[str, Array | Factor] = {}
    for name, values in study.exact.items():
        if isinstance(values, Factor):
            exact[name] = values
        elif name in fitted.readings:
            labels = fitted.readings[name].labels
            readings[name] = Readings(np.tile(values, (len(labels), 1)), labels)
        elif name in fitted.varying:
            n_occasions = len(fitted.varying[name])
            varying[name] = np.tile(values, (n_occasions, 1))
        else:
            exact[name] = values
    return replace(study, readings=readings, exact=exact, varying=varying)


def with_weights(study: Study, sample_weight: UserData) -> Study:
    """Apply a ``sample_weight`` argument, which may be None."""
    if sample_weight is None:
        return study
    return replace(study, weights=check_weights(sample_weight, study.n_rows, study))


def check_weights(sample_weight: UserData, n_rows: int, study: Study | None = None) -> Array:
    """Check frequency weights, and return a copy. The study, if any, names the rows in an error."""
    weights = as_numbers(as_array(sample_weight, "sample_weight"), "sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but there {agreeing(n_rows, 'is', 'are')} "
            f"{counted(n_rows, 'row')}. Give one frequency for each row."
        )
    invalid = ~np.isfinite(weights) | (weights < 0)
    if invalid.any():
        rows = name_rows(None, invalid) if study is None else study.name_rows(invalid)
        raise ValueError(
            "sample_weight counts animals, so it must be finite and not negative; got "
            f"{listing(weights[invalid], 3)} in {rows}. Mark animals lost on capture with a "
            f"{names.LOST!r} column."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for every row. At least one must be positive.")
    return weights.copy()
