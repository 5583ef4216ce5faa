"""Describe a study before any model is fitted."""

from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data._reading_note import noted_reading
from skcapture.data._study import Factor, Readings, Study
from skcapture.data._validate import read_study
from skcapture.preprocessing._replicates import reading_variance
from skcapture.results._summary import html_block
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array, UserData

_COVARIATE_COLUMNS = [
    "kind",
    "missing",
    "mean",
    "sd",
    "readings",
    "error_variance",
    "reliability",
    "min",
    "max",
]
_format_number = "{:.6g}".format


@dataclass(frozen=True, repr=False)
class Description:
    """The result of :func:`describe`: three tables that summarise a study, and print together.

    Attributes
    ----------
    n_observed, n_captures : float
        The number of distinct animals caught, and the total number of captures.
    occasions : pandas.DataFrame
        The numbers ``caught``, ``new`` and ``recaptured`` on each occasion, and of the animals in
        the data that were ``unsampled``. It is empty for counts. Lists have the numbers ``listed``,
        and listed ``nowhere else``.
    frequencies : pandas.DataFrame
        For each number of captures, the ``animals`` and how many of them are ``incomplete``: they
        lack a covariate.
    covariates : pandas.DataFrame
        Each one's ``kind``, ``missing`` animals, ``mean``, ``sd``, ``min`` and ``max``. A covariate
        measured with error also has the number of readings per measured animal and, from
        replicates, one reading's ``error_variance`` and ``reliability``, pooled over any
        instruments.
    """

    __module__ = "skcapture.diagnostics"

    n_observed: float
    n_captures: float
    occasions: pd.DataFrame
    frequencies: pd.DataFrame
    covariates: pd.DataFrame
    _members: str = "animals"
    # What became of the rows of the file, if the data are as they were read.
    _ledger: str = ""

    def _parts(self) -> tuple[str, list[pd.DataFrame]]:
        """The heading, and the tables that are not empty."""
        verb = "caught" if self._members == "animals" else "recorded"
        members = counted(self.n_observed, self._members.removesuffix("s"))
        heading = f"{members}, {verb} {counted(self.n_captures, 'time')}"
        tables = (self.occasions, self.frequencies, self.covariates)
        return heading, [table for table in tables if len(table)]

    def __repr__(self) -> str:
        heading, tables = self._parts()
        texts = [table.to_string(float_format=_format_number, na_rep="") for table in tables]
        return "\n\n".join([heading, *texts, self._ledger]).rstrip("\n")

    def _repr_html_(self) -> str:
        heading, tables = self._parts()
        texts = [
            table.to_html(float_format=_format_number, na_rep="", border=0) for table in tables
        ]
        ledger = f"<p>{escape(self._ledger)}</p>" if self._ledger else ""
        return html_block(f"<p>{escape(heading)}</p>{''.join(texts)}{ledger}")


def describe(
    histories: UserData, W: UserData = None, Z: UserData = None, sample_weight: UserData = None
) -> Description:
    """Summarise a study's data before fitting a model.

    The tables show the captures on each occasion, how many animals were caught once, twice and so
    on, and each covariate's missing values and measurement error.

    Parameters
    ----------
    histories, W, Z, sample_weight
        The captures, the covariates and the rows' frequencies, as for any estimator's ``fit``.

    Returns
    -------
    Description
    """
    description = description_of(read_study(histories, W, Z, sample_weight))
    note = noted_reading(histories)
    return description if note is None else replace(description, _ledger=note.ledger)


def description_of(study: Study) -> Description:
    """Describe a study that has been read already."""
    study = study.reweighted(study.weights)  # This drops the rows whose weight is zero.
    return Description(
        n_observed=study.n_observed,
        n_captures=float(study.weights @ study.counts),
        occasions=_list_table(study) if study.lists else _occasion_table(study),
        frequencies=_frequency_table(study),
        covariates=_covariate_table(study),
        _members=study.members,
    )


def _list_table(study: Study) -> pd.DataFrame:
    assert study.histories is not None
    weights_if_listed_once = study.weights * (study.counts == 1)
    columns = {
        "listed": study.histories @ study.weights,
        "nowhere else": study.histories @ weights_if_listed_once,
    }
    return pd.DataFrame(columns, pd.Index(study.lists, name="list"))


def _occasion_table(study: Study) -> pd.DataFrame:
    columns = ["caught", "new", "recaptured", "unsampled"]
    if study.histories is None:
        return pd.DataFrame(0.0, pd.Index([], name="occasion"), columns)
    table = pd.DataFrame(0.0, pd.Index(study.occasion_labels, name="occasion"), columns)
    first_capture = study.histories.argmax(axis=0)
    table["caught"] = study.histories @ study.weights
    table["new"] = np.bincount(first_capture, study.weights, minlength=len(table))
    table["recaptured"] = table["caught"] - table["new"]
    if study.sampled is not None:
        table["unsampled"] = ~study.sampled @ study.weights
    return table


def _frequency_table(study: Study) -> pd.DataFrame:
    is_incomplete = ~study.complete()
    by_row = pd.DataFrame({"animals": study.weights, "incomplete": study.weights * is_incomplete})
    return by_row.groupby(pd.Index(study.counts.astype(int), name="captures")).sum()


def _covariate_table(study: Study) -> pd.DataFrame:
    weights = study.weights
    rows: dict[str, dict[str, Any]] = {}
    for name, readings in study.readings.items():
        statistics = _reading_statistics(readings, weights) | _range(readings.values)
        rows[name] = {"kind": "with error"} | statistics
    for name, column in study.exact.items():
        if isinstance(column, Factor):
            n_categories = len(np.unique(column.codes[column.codes >= 0]))
            rows[name] = {"kind": f"{n_categories} categories"}
        else:
            rows[name] = {"kind": "exact"} | _statistics(column, weights)
    for name, by_occasion in study.varying.items():
        statistics = _statistics(by_occasion.ravel(), np.tile(weights, len(by_occasion)))
        rows[name] = {"kind": "by occasion"} | statistics

    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="covariate"), _COVARIATE_COLUMNS)
    is_missing = study.missing()
    table["missing"] = [weights @ is_missing[name] if name in is_missing else 0.0 for name in rows]
    return table


def _statistics(values: Array, weights: Array) -> dict[str, float]:
    """The mean, the standard deviation and the range of the known values, as far as they exist."""
    is_known = ~np.isnan(values)
    values, weights = values[is_known], weights[is_known]
    if not len(values):
        return {}
    if weights.sum() <= 1:
        return {"mean": values[0]} | _range(values)
    mean = np.average(values, weights=weights)
    sd = np.sqrt(weights @ (values - mean) ** 2 / (weights.sum() - 1))
    return {"mean": mean, "sd": sd} | _range(values)


def _range(values: Array) -> dict[str, float]:
    known = values[~np.isnan(values)]
    return {"min": known.min(), "max": known.max()} if len(known) else {}


def _reading_statistics(readings: Readings, weights: Array) -> dict[str, float]:
    """The statistics of a covariate with error. Its ``sd`` is that of a single reading."""
    statistics = _statistics(readings.mean, weights)
    n_measured = weights @ (readings.number > 0)
    if n_measured <= 1:
        return statistics
    total_variance = reading_variance(readings, weights)[0]
    statistics["sd"] = np.sqrt(total_variance)
    statistics["readings"] = weights @ readings.number / n_measured

    # The error variance is the pooled variance within animals. One with m readings gives it m - 1
    # degrees of freedom.
    degrees_of_freedom = weights @ np.maximum(readings.number - 1, 0)
    if total_variance != 0 and degrees_of_freedom > 0:
        error_variance = weights @ readings.sum_of_squares / degrees_of_freedom
        statistics["error_variance"] = error_variance
        statistics["reliability"] = max(1 - error_variance / total_variance, 0.0)
    return statistics
