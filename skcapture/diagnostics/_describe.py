"""Describe a study before any model is fitted."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data._study import Factor, Readings, Study
from skcapture.data._validate import read_study
from skcapture.preprocessing._replicates import reading_variance
from skcapture.results._summary import html_block
from skcapture.utils._typing import Array, UserData


@dataclass(frozen=True, repr=False)
class Description:
    """A study in three tables, which print together.

    Attributes
    ----------
    n_observed, n_captures : float
    occasions : pandas.DataFrame
        The numbers ``caught``, ``new`` and ``recaptured`` on each occasion, and of the animals in
        the data that were ``unsampled``. It is empty for counts. Lists have the numbers ``listed``,
        and listed ``nowhere else``.
    frequencies : pandas.DataFrame
        For each number of captures, the ``animals`` and how many of them are ``incomplete``: they
        lack a covariate.
    covariates : pandas.DataFrame
        Each one's ``kind``, ``missing`` animals, ``mean``, ``sd``, ``min`` and ``max``. For
        readings also their number for each measured animal and, from replicates, one reading's
        ``error_variance`` and ``reliability``, pooled over any instruments.
    """

    __module__ = "skcapture.diagnostics"

    n_observed: float
    n_captures: float
    occasions: pd.DataFrame
    frequencies: pd.DataFrame
    covariates: pd.DataFrame
    _members: str = "animals"

    def _parts(self) -> tuple[str, list[pd.DataFrame]]:
        tables = (self.occasions, self.frequencies, self.covariates)
        what = "animals, caught" if self._members == "animals" else "individuals, recorded"
        heading = f"{self.n_observed:,.12g} {what} {self.n_captures:,.12g} times"
        return heading, [table for table in tables if len(table)]

    def __repr__(self) -> str:
        heading, tables = self._parts()
        texts = [table.to_string(float_format="{:.6g}".format, na_rep="") for table in tables]
        return "\n\n".join([heading, *texts])

    def _repr_html_(self) -> str:
        heading, tables = self._parts()
        body = "".join(t.to_html(float_format="{:.6g}".format, na_rep="", border=0) for t in tables)
        return html_block(f"<p>{escape(heading)}</p>{body}")


def describe(
    histories: UserData, W: UserData = None, Z: UserData = None, sample_weight: UserData = None
) -> Description:
    """Tabulate the captures by occasion, the frequencies, the missingness and the reliability.

    Parameters
    ----------
    histories, W, Z, sample_weight
        As for any estimator's ``fit``.

    Returns
    -------
    Description
    """
    return description_of(read_study(histories, W, Z, sample_weight))


def description_of(study: Study) -> Description:
    study = study.reweighted(study.weights)
    weights, gaps = study.weights, study.missing()
    incomplete = ~study.complete()
    frequencies = pd.DataFrame({"animals": weights, "incomplete": weights * incomplete})
    frequencies = frequencies.groupby(pd.Index(study.counts.astype(int), name="captures")).sum()

    rows: dict[str, dict[str, Any]] = {}
    for name, readings in study.readings.items():
        rows[name] = {"kind": "with error"} | _readings(readings, weights) | _range(readings.values)
    for name, column in study.exact.items():
        if isinstance(column, Factor):
            rows[name] = {"kind": f"{len(np.unique(column.codes[column.codes >= 0]))} categories"}
        else:
            rows[name] = {"kind": "exact"} | _moments(column, weights)
    for name, values in study.varying.items():
        rows[name] = {"kind": "by occasion"} | _moments(
            values.ravel(), np.tile(weights, len(values))
        )
    columns = ["kind", "missing", "mean", "sd", "readings", "error_variance", "reliability"]
    columns += ["min", "max"]
    covariates = pd.DataFrame(rows.values(), pd.Index(list(rows), name="covariate"), columns)
    covariates["missing"] = [weights @ gaps[name] if name in gaps else 0.0 for name in rows]
    total = float(weights @ study.counts)
    return Description(
        study.n_observed, total, _occasions(study), frequencies, covariates, study.members
    )


def _occasions(study: Study) -> pd.DataFrame:
    if study.lists and study.histories is not None:
        alone = study.histories @ (study.weights * (study.counts == 1))
        columns = {"listed": study.histories @ study.weights, "nowhere else": alone}
        return pd.DataFrame(columns, pd.Index(study.lists, name="list"))
    index = pd.Index(study.occasion_labels if study.histories is not None else [], name="occasion")
    table = pd.DataFrame(0.0, index, ["caught", "new", "recaptured", "unsampled"])
    if study.histories is not None:
        table["caught"] = study.histories @ study.weights
        table["new"] = np.bincount(study.histories.argmax(axis=0), study.weights, len(index))
        table["recaptured"] = table["caught"] - table["new"]
        if study.sampled is not None:
            table["unsampled"] = ~study.sampled @ study.weights
    return table


def _moments(values: Array, weights: Array) -> dict[str, float]:
    known = ~np.isnan(values)
    values, weights = values[known], weights[known]
    if weights.sum() <= 1:
        return {"mean": values[0]} | _range(values) if len(values) else {}
    mean = np.average(values, weights=weights)
    sd = np.sqrt(weights @ (values - mean) ** 2 / (weights.sum() - 1))
    return {"mean": mean, "sd": sd} | _range(values)


def _range(values: Array) -> dict[str, float]:
    known = values[~np.isnan(values)]
    return {"min": known.min(), "max": known.max()} if len(known) else {}


def _readings(readings: Readings, weights: Array) -> dict[str, float]:
    figures, measured = _moments(readings.mean, weights), weights @ (readings.number > 0)
    if measured <= 1:
        return figures
    total = reading_variance(readings, weights)[0]
    figures |= {"sd": np.sqrt(total), "readings": weights @ readings.number / measured}
    if total and (spare := weights @ np.maximum(readings.number - 1, 0)):
        error = weights @ readings.sum_of_squares / spare
        figures |= {"error_variance": error, "reliability": max(1 - error / total, 0.0)}
    return figures
