"""A fit as plain data, in the format that the command line writes."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from skcapture.base._compose import reporter
from skcapture.base._estimator import CaptureEstimator
from skcapture.comparison._attempt import Attempt
from skcapture.inference._results import coef_table
from skcapture.utils._version import __version__
from skcapture.wrappers.grouping._by_group import ByGroup

FORMAT_VERSION = 1


def to_dict(estimator: Any, level: float = 0.95) -> dict[str, Any]:
    """A fit's results as plain numbers, text and lists, which later releases will still read.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
    level : float, default=0.95

    Returns
    -------
    dict
        With the keys of ``skcapture fit --json``. None stands for a number that is missing or
        infinite. The coefficients are those of :func:`coef_table` where they exist, and otherwise
        those after the Pipeline's steps, with a note.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> record = to_dict(Huggins().fit(load_deer_mice()))
    >>> record["status"], [row["term"] for row in record["coefficients"]]
    ('ok', ['intercept', 'weight', 'sex=male', 'age=young'])
    """
    if not isinstance(fit := reporter(estimator), CaptureEstimator):
        raise ValueError(f"{type(fit).__name__} is not one of skcapture's estimators.")
    result = fit._result
    row, notes = (
        Attempt(fit, result.all_findings).row(level),
        result.notes,
    )
    try:
        terms = coef_table(estimator, level)
    except ValueError:
        terms = fit.coef_table(level)
        notes += ("The coefficients are those of the covariates after the Pipeline's steps.",)
    seen = result.given_study.n_observed
    record: dict[str, Any] = {
        "level": level,
        "n_observed": int(seen) if seen == int(seen) else seen,
        "estimator": " ".join(repr(fit._as_set).split()),
    }
    terms = terms.rename_axis("term")
    record |= row | {"notes": list(notes), "coefficients": records(terms)}
    if isinstance(fit, ByGroup):
        record["studies"] = study_records(fit.group_sizes(level))
    return stamped(record)


def to_json(estimator: Any, path: str | PathLike[str] | None = None, *, level: float = 0.95) -> str:
    """The result of :func:`to_dict` as JSON.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
    path : path, optional
        A file to write it to as well, in UTF-8.
    level : float, default=0.95

    Returns
    -------
    str
    """
    text = as_json(to_dict(estimator, level))
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text


def stamped(record: dict[str, Any]) -> dict[str, Any]:
    return _finite({"format_version": FORMAT_VERSION, "skcapture_version": __version__} | record)


def as_json(record: dict[str, Any]) -> str:
    return json.dumps(record, indent=2, allow_nan=False, ensure_ascii=False) + "\n"


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.reset_index().to_dict("records")


def study_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The labels stand apart, as a user's column may have any name."""
    labels = table.index.to_frame().to_dict("records")
    return [{"study": own} | row for own, row in zip(labels, table.to_dict("records"), strict=True)]


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
