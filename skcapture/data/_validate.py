"""The door: check a table of named columns once, and turn it into a study."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._check_covariates import (
    Grouped,
    finite_block,
    group_columns,
    in_order,
    with_covariates,
)
from skcapture.data._columns import (
    Column,
    Table,
    as_array,
    as_numbers,
    holds_numbers,
    name_rows,
    shared_index,
)
from skcapture.data._file_rows import noted_file_rows
from skcapture.data._inputs import check_cells, gather
from skcapture.data._study import Factor, Readings, Study
from skcapture.data._totals import TAKERS, OccasionTotals, is_totals
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn


def read_study(
    histories: UserData, W: UserData = None, Z: UserData = None, sample_weight: UserData = None
) -> Study:
    """Check the arguments of ``fit``. Rows whose weight is zero are still in the result."""
    if is_totals(histories):
        raise ValueError(
            f"These are totals by occasion, and this needs each animal's captures. Use {TAKERS}."
        )
    if isinstance(sample_weight, pd.Series):
        shared_index(histories=histories, W=W, Z=Z, sample_weight=sample_weight)
    study = with_weights(check_table(gather(histories, W, Z)), sample_weight)
    if not isinstance(histories, pd.DataFrame) or not histories.attrs:
        return study
    # A file reader leaves these two facts with the frame that it returns.
    return replace(
        study,
        seems_unordered=bool(histories.attrs.get(names.UNORDERED)),
        file_rows=noted_file_rows(histories, study),
    )


def read_any(
    histories: UserData, W: UserData = None, Z: UserData = None, sample_weight: UserData = None
) -> Study:
    """The same, or a table of totals by occasion."""
    if not is_totals(histories):
        return read_study(histories, W, Z, sample_weight)
    if any(given is not None for given in (W, Z, sample_weight)):
        raise ValueError(
            "Totals by occasion have no animals, so they take no W, Z or sample_weight."
        )
    return OccasionTotals.read(histories).to_study()


def check_table(table: Table) -> Study:
    grouped = group_columns(table)
    study = _check_first_captures(_check_captures(grouped, table.index), grouped)
    return with_covariates(study, grouped)


def check_covariate_table(table: Table, like: Study) -> Study:
    """Check covariates that come without captures, and give them the layout of a fitted study."""
    if not table.columns:
        raise ValueError("There are no covariates to predict from. Pass a table, W or Z.")
    n_rows = len(next(iter(table.columns.values())))
    study = replace(like.blank(n_rows), index=table.index)
    grouped = group_columns(table)
    if names.FIRST_CAPTURE in like.exact.keys() & grouped.get("reserved", {}).keys():
        grouped.setdefault("exact", {})[names.FIRST_CAPTURE] = grouped["reserved"][
            names.FIRST_CAPTURE
        ]
    if like.histories is None and (own := grouped.get("reserved", {}).get(names.N_OCCASIONS)):
        study = with_occasions(replace(study, n_occasions=None, counts=np.ones(n_rows)), own[""])
    study = with_covariates(study, grouped)
    readings, varying = dict(study.readings), dict(study.varying)
    # One plain number stands for all of a covariate's readings, or for all its occasions.
    for name, value in study.exact.items():
        if isinstance(value, Factor):
            continue
        if name in like.readings:
            labels = like.readings[name].labels
            readings[name] = Readings(np.tile(value, (len(labels), 1)), labels)
        elif name in like.varying:
            varying[name] = np.tile(value, (len(like.varying[name]), 1))
    exact = {k: v for k, v in study.exact.items() if k not in readings and k not in varying}
    return replace(study, readings=readings, exact=exact, varying=varying)


def with_weights(study: Study, sample_weight: UserData) -> Study:
    if sample_weight is None:
        return study
    return replace(study, weights=check_weights(sample_weight, study.n_rows, study.index))


def check_weights(sample_weight: UserData, n_rows: int, index: pd.Index | None = None) -> Array:
    weights = as_numbers(as_array(sample_weight, "sample_weight"), "sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but there are {n_rows} rows. Give "
            "one frequency for each row."
        )
    bad = ~np.isfinite(weights) | (weights < 0)
    if bad.any():
        raise ValueError(
            "sample_weight counts animals, so it must be finite and not negative; got "
            f"{listing(weights[bad], 3)} in {name_rows(index, bad)}. Mark animals lost on capture "
            f"with a {names.LOST!r} column."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for every row. At least one must be positive.")
    return weights.copy()


def with_occasions(study: Study, n_occasions: UserData) -> Study:
    """Apply an ``n_occasions`` argument: one number, or one for each animal."""
    if n_occasions is None:
        return study
    values = as_numbers(as_array(n_occasions, "n_occasions"), "n_occasions")
    if values.shape not in ((), study.counts.shape):
        raise ValueError("n_occasions must be one number, or one number for each animal.")
    known = study.n_occasions if study.histories is None else len(study.histories)
    if known is not None:
        if np.any(known != values):
            raise ValueError(
                f"n_occasions is {listing(np.unique(values))}, but the data have "
                f"{listing(np.unique(known).astype(int))} occasions. Leave n_occasions as None."
            )
        return study
    if not (np.isfinite(values) & (values >= 1) & (values == np.floor(values))).all():
        raise ValueError(
            f"n_occasions must be a whole number, at least 1; got {listing(np.unique(values))}."
        )
    excess = study.counts > values
    if excess.any():
        raise ValueError(
            f"histories has counts of {listing(study.counts[excess].astype(int), 3)} in "
            f"{study.name_rows(excess)}, more than n_occasions. If these are histories that "
            "became numbers, pass them as strings with their leading zeros."
        )
    return replace(study, n_occasions=np.full(study.n_rows, values))


def _check_captures(grouped: Grouped, index: pd.Index | None) -> Study:
    reserved = {name: labelled[""] for name, labelled in grouped.get("reserved", {}).items()}
    fields: dict[str, Any] = {}
    totals: dict[str, Array] = {}
    if "capture" in grouped:
        fields = _check_histories(in_order(grouped["capture"][names.CAPTURE]), index)
        totals["the capture columns"] = fields["histories"].sum(axis=0, dtype=float)
    if "list" in grouped:
        fields = _check_lists(grouped, index)
        totals["the lists"] = fields["histories"].sum(axis=0, dtype=float)
    if names.N_CAPTURES in reserved:
        totals[names.N_CAPTURES] = _check_counts(reserved[names.N_CAPTURES], index)
    if "capture_time" in grouped:
        times = _check_times(in_order(grouped["capture_time"][names.CAPTURE_TIME]), index)
        fields["capture_times"] = times
        # Several captures may fall within one occasion, so times need not match the histories.
        # Beside counts, one column has the first times alone.
        if "capture" not in grouped and not (
            totals and len(times) == 1 and np.isfinite(times).all()
        ):
            totals["the capture times"] = (~np.isnan(times)).sum(axis=0, dtype=float)
    (source, counts), *others = totals.items()
    if counts.size == 0:
        raise ValueError("histories has no rows. Give one row for each animal caught.")
    for other, values in others:
        if (values != counts).any():
            raise ValueError(
                f"{other} and {source} disagree in {name_rows(index, values != counts)}. "
                "Correct one of them, or drop it."
            )
    if not counts.all():
        raise ValueError(
            f"histories has no capture in {name_rows(index, counts == 0)} (all zeros). Each row "
            "must be an animal caught at least once: remove those rows, since the animals never "
            "caught are what is estimated."
        )
    study = Study(counts, np.ones(len(counts)), index=index, **fields)
    if names.LOST in reserved:
        lost = as_numbers(reserved[names.LOST], f"Column {names.LOST!r}")
        if (bad := (lost != 0) & (lost != 1)).any():
            raise ValueError(
                f"Column {names.LOST!r} must be True or False, but is not in "
                f"{study.name_rows(bad)}."
            )
        study = replace(study, lost=lost == 1)
    return with_occasions(study, reserved.get(names.N_OCCASIONS))


def _check_first_captures(study: Study, grouped: Grouped) -> Study:
    """The column has its role beside counts alone. Anywhere else it is a covariate."""
    if (found := grouped.get("reserved", {}).get(names.FIRST_CAPTURE)) is None:
        return study
    if study.histories is None and study.capture_times is None:
        first = np.array(as_numbers(found[""], "")) if holds_numbers(found[""]) else np.zeros(1)
        if (np.isfinite(first) & (first >= 1) & (first == np.floor(first))).all():
            return replace(study, first=first)
        warn(
            f"Column {names.FIRST_CAPTURE!r} is taken as a covariate, since it does not hold the "
            "number of an occasion, from 1, for every animal. Complete it, or drop it."
        )
    grouped.setdefault("exact", {})[names.FIRST_CAPTURE] = found
    return study


def _check_histories(columns: dict[int, Column], index: pd.Index | None) -> dict[str, Any]:
    shape = (len(columns), len(next(iter(columns.values()))))
    histories, sampled = np.empty(shape, dtype=bool), np.empty(shape, dtype=bool)
    for j, (label, column) in enumerate(columns.items()):
        cells = check_cells(column, names.bracketed(names.CAPTURE, label), index)
        histories[j], sampled[j] = cells == 1, cells == cells
    return {
        "histories": histories,
        "sampled": None if sampled.all() else sampled,
        "occasion_labels": tuple(columns),
        "n_occasions": sampled.sum(axis=0, dtype=float),
    }


def _check_lists(grouped: Grouped, index: pd.Index | None) -> dict[str, Any]:
    """Sorted by name, so that nothing can depend on the order of the columns."""
    lists = dict(sorted(grouped["list"][names.LIST].items()))
    if len(lists) < 2:
        raise ValueError(f"There is only the list {listing(lists)}. At least two are needed.")
    if "varying" in grouped or names.LOST in grouped.get("reserved", ()):
        raise ValueError(
            "Lists have no order, so there are no losses on capture and no covariates by occasion. "
            "Drop those columns; for a covariate that differs by list, use a formula with time."
        )
    cells = (check_cells(c, names.bracketed(names.LIST, name), index) for name, c in lists.items())
    return _check_histories(dict(enumerate(cells, 1)), index) | {"lists": tuple(lists)}


def _check_counts(column: Column, index: pd.Index | None) -> Array:
    counts = np.array(as_numbers(column, "histories, as capture counts,"))
    bad = ~np.isfinite(counts) | (counts < 0) | (counts != np.floor(counts))
    if bad.any():
        raise ValueError(
            f"histories, as capture counts, must be whole numbers of at least 1; got "
            f"{listing(counts[bad], 3)} in {name_rows(index, bad)}. In a Pipeline, wrap scalers "
            "in OnCovariates so that they leave the counts alone."
        )
    if counts.max(initial=0) >= 10 and not ((counts > 1) & (counts < 10)).any():
        values = [f"{value:.0f}" for value in np.unique(counts)]
        if len(values) > 3 and set("".join(values)) <= {"0", "1"}:
            warnings.warn(
                f"histories has the counts {listing(map(int, values))}, which look like histories "
                "that became numbers. If so, pass them as strings with their leading zeros.",
                stacklevel=2,
            )
    return counts


def _check_times(columns: dict[int, Column], index: pd.Index | None) -> Array:
    arrays = [np.asarray(column) for column in columns.values()]
    if dated := [array for array in arrays if array.dtype.kind in "mM"]:
        dtype = np.result_type(*dated)
        if any(a.dtype.kind != dtype.kind and not pd.isna(a).all() for a in arrays):
            raise ValueError("The capture_time columns mix dates with numbers. Use one kind.")
        blank = np.full(len(dated[0]), "NaT", dtype=dtype)
        stamps = np.array([array if array.dtype.kind in "mM" else blank for array in arrays])
        known = stamps[~np.isnat(stamps)]
        origin = known.min() if known.size else stamps
        return (stamps - origin) / np.timedelta64(1, "s")
    return finite_block(arrays, "The capture_time columns", index)
