"""Split a study into groups by its exact covariates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skcapture.data._names import match
from skcapture.data._study import Factor, Readings, Study
from skcapture.utils._arguments import listing
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._typing import Array


def group_columns(study: Study, by: object) -> list[str]:
    """Return the covariates that ``by`` names, after checking that every row has them.

    A name may be in any letter case, since the readers turn a file's headings to lower case.
    """
    requested = [by] if isinstance(by, str) else by
    if not (
        isinstance(requested, Sequence)
        and requested
        and all(isinstance(name, str) for name in requested)
    ):
        raise ValueError(f"by must be the name of a column, or a list of names; got {by!r}.")

    columns: list[str] = []
    unknown = []
    for name in dict.fromkeys(requested):
        column = match(name, study.exact)
        if column is None:
            column = match(name.lower(), study.exact)
        if column is None:
            unknown.append(name)
        elif column not in columns:
            columns.append(column)
    if unknown:
        available = listing(study.exact, 20) if study.exact else "none"
        raise ValueError(
            Message(
                ArgumentName("by"),
                f" names {listing(unknown)}, but the exact covariates are {available}.",
            )
        )

    missing = study.only(columns).missing()
    if missing:
        name, rows = next(iter(missing.items()))
        raise ValueError(
            f"{name!r} is missing in {study.name_rows(rows)}. Give each of those a group, or leave "
            "them out."
        )
    return columns


def split_study(
    study: Study, names: list[str], *, trim: bool = True
) -> tuple[pd.Index, list[Study]]:
    """Return the groups' sorted labels, and their studies without the columns in ``names``.

    With ``trim``, each group loses the occasions and the readings that only other groups have.
    """
    labels = pd.DataFrame({name: _as_labels(study.exact[name]) for name in names})
    grouped = labels.groupby(names, observed=True)
    unlabelled = study.only(set(study.covariate_names) - set(names))
    studies = [unlabelled.take(group.index.to_numpy()) for _, group in grouped]
    if trim:
        studies = [_trimmed(group) for group in studies]
    return grouped.size().index, studies


def group_labels(index: pd.Index) -> list[str]:
    """Write each group's label as text, such as "north, 2"."""
    return [", ".join(map(str, key)) for key in index.to_frame().to_numpy()]


def totals(study: Study) -> dict[str, float]:
    """Count a study's animals, captures and occasions. Whole numbers are returned as ints."""
    counts = {
        "n_observed": study.n_observed,
        "n_captures": study.weights @ study.counts,
        "n_occasions": np.nan if study.n_occasions is None else study.n_occasions.max(),
    }
    return {name: int(value) if value % 1 == 0 else float(value) for name, value in counts.items()}


def _as_labels(column: Array | Factor) -> Array | pd.Categorical:
    """Convert a covariate to labels, so that the year 2021 is not shown as 2021.0."""
    if isinstance(column, Factor):
        return column.to_pandas()
    has_fractions = (column % 1).any()
    return column if has_fractions else column.astype(np.int64)


def _trimmed(study: Study) -> Study:
    """Drop the occasions, and the columns of readings, that belong to other groups alone."""
    readings = {name: _without_empty_columns(values) for name, values in study.readings.items()}
    study = replace(study, readings=readings)
    if study.sampled is not None and study.histories is not None:
        study = study.on_occasions(np.asarray(study.sampled.any(axis=1)))
    if study.from_totals:
        # What is the same on all of one site's occasions would be collinear with the intercept.
        varying = {name: values for name, values in study.varying.items() if np.ptp(values)}
        study = replace(study, exact={}, varying=varying)
    return study


def _without_empty_columns(readings: Readings) -> Readings:
    kept = np.flatnonzero(readings.taken.any(axis=1)).tolist()
    if not kept:  # one column must stay, to show that the covariate is missing
        kept = [0]
    labels = tuple(readings.labels[k] for k in kept)
    return replace(readings, values=readings.values[kept], labels=labels)
