"""A fit as plain data, in the format that the command line writes."""

import json
import math
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from skcapture.averaging._model_average import ModelAverage
from skcapture.base._compose import reporter
from skcapture.base._estimator import CaptureEstimator
from skcapture.comparison._attempt import Attempt
from skcapture.inference._results import coef_table
from skcapture.utils._findings import Finding
from skcapture.utils._version import __version__
from skcapture.wrappers.grouping._by_group import ByGroup

# Later releases may add keys to a format, but neither remove nor redefine any.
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
        those after the Pipeline's steps, with a note. ``finding_codes`` has the code of each of the
        fit's ``findings_``.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> record = to_dict(Huggins().fit(load_deer_mice()))
    >>> record["status"], [row["term"] for row in record["coefficients"]]
    ('ok', ['intercept', 'weight', 'sex=male', 'age=young'])
    """
    fit = reporter(estimator)
    if not isinstance(fit, CaptureEstimator):
        raise ValueError(f"{type(fit).__name__} is not one of skcapture's estimators.")
    notes = list(fit._result.notes)
    try:
        coefficients = coef_table(estimator, level)
    except ValueError:
        coefficients = fit.coef_table(level)
        notes.append("The coefficients are those of the covariates after the Pipeline's steps.")
    row = Attempt(fit, tuple(fit.findings_)).row(level)
    n_observed = fit._study.n_observed
    record = {
        "level": level,
        "n_observed": int(n_observed) if n_observed == int(n_observed) else n_observed,
        "estimator": " ".join(repr(fit._as_set).split()),
        **with_codes(row, fit.findings_),
        "notes": notes,
        "coefficients": records(coefficients.rename_axis("term")),
    }
    if isinstance(fit, ModelAverage):
        record |= profile_record(fit, level)
    if isinstance(fit, ByGroup):
        studies = zip(study_records(fit.group_sizes(level)), fit._messages_by_group(), strict=True)
        record["studies"] = [with_codes(row, messages) for row, messages in studies]
    return stamped(record)


def profile_record(average: ModelAverage, level: float) -> dict[str, float]:
    """What an average adds to the JSON: its other interval, and the least chance it assumed."""
    lower, upper = average.confidence_interval(level, "profile")
    return {"profile_lower": lower, "profile_upper": upper, "min_chance": average.min_chance_}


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
    """The record with the versions of the format and the library, and only values that JSON has."""
    versions = {"format_version": FORMAT_VERSION, "skcapture_version": __version__}
    return _json_safe(versions | record)


def as_json(record: dict[str, Any]) -> str:
    return json.dumps(record, indent=2, allow_nan=False, ensure_ascii=False) + "\n"


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A dict for each row, which begins with the row's name."""
    return table.reset_index().to_dict("records")


def study_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A dict for each study. Its labels go under "study", as their columns may have any name."""
    labels = table.index.to_frame().to_dict("records")
    rows = table.to_dict("records")
    return [{"study": label} | row for label, row in zip(labels, rows, strict=True)]


def with_codes(row: dict[str, Any], messages: Iterable[str]) -> dict[str, Any]:
    """A result with its ``finding_codes``. ``messages`` are its findings, or else its error."""
    if row["status"] == "failed":
        return row | {"finding_codes": []}
    codes = [message.code for message in messages if isinstance(message, Finding)]
    return row | {"finding_codes": codes}


def _json_safe(value: Any) -> Any:
    """The value in plain types. JSON has no NaN or infinity, so they become None."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)  # a message, without its parts
    return value
