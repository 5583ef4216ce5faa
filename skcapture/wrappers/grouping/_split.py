"""Split a study by its exact covariates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skcapture.data._names import match
from skcapture.data._study import Factor, Study
from skcapture.utils._arguments import listing


def group_columns(study: Study, by: object) -> list[str]:
    """The covariates that ``by`` names, in any letter case, since the readers lower it."""
    asked = [by] if isinstance(by, str) else by
    if not (isinstance(asked, Sequence) and asked and all(isinstance(n, str) for n in asked)):
        raise ValueError(f"by must be the name of a column, or a list of names; got {by!r}.")
    found = {name: match(name, study.exact) or match(name.lower(), study.exact) for name in asked}
    if unknown := [name for name, own in found.items() if own is None]:
        raise ValueError(
            f"by names {listing(unknown)}, but the exact covariates are "
            f"{listing(study.exact, 20) or 'none'}."
        )
    names = list(dict.fromkeys(filter(None, found.values())))
    for name, rows in study.only(names).missing().items():
        raise ValueError(f"{name!r} is missing in {study.name_rows(rows)}. Give each a group.")
    return names


def split_study(
    study: Study, names: list[str], *, trim: bool = True
) -> tuple[pd.Index, list[Study]]:
    """The groups' labels in order, and their studies without those columns."""
    labels = {}
    for name in names:
        if isinstance(column := study.exact[name], Factor):
            labels[name] = column.to_pandas()
        else:
            labels[name] = column if (column % 1).any() else column.astype(np.int64)
    rest = study.only(set(study.covariate_names) - set(names))
    grouped = pd.DataFrame(labels).groupby(names, observed=True)
    parts = [rest.take(own.index.to_numpy()) for _, own in grouped]
    return grouped.size().index, [_trimmed(part) if trim else part for part in parts]


def group_labels(index: pd.Index) -> list[str]:
    return [", ".join(map(str, key)) for key in index.to_frame().to_numpy()]


def totals(study: Study) -> dict[str, float]:
    """What was seen in a study."""
    seen = {
        "n_observed": study.n_observed,
        "n_captures": study.weights @ study.counts,
        "n_occasions": np.nan if study.n_occasions is None else study.n_occasions.max(),
    }
    return {name: int(value) if value % 1 == 0 else float(value) for name, value in seen.items()}


def _trimmed(study: Study) -> Study:
    """Without the occasions, and the columns of readings, that belong to other groups alone."""
    readings = {}
    for name, own in study.readings.items():
        used = np.flatnonzero(own.taken.any(axis=1)).tolist() or [0]
        labels = tuple(own.labels[k] for k in used)
        readings[name] = replace(own, values=own.values[used], labels=labels)
    if study.sampled is None or study.histories is None:
        return replace(study, readings=readings)
    held = study.sampled.any(axis=1)
    return replace(
        study,
        histories=study.histories[held],
        sampled=None if study.sampled[held].all() else study.sampled[held],
        occasion_labels=tuple(np.array(study.occasion_labels)[held].tolist()),
        readings=readings,
        varying={name: values[held] for name, values in study.varying.items()},
    )
