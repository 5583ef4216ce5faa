"""Add what the rows of a comparison say against each other."""

from typing import Any

import pandas as pd

from skcapture.averaging._findings import chao_bound
from skcapture.base._compose import innermost
from skcapture.checks._chao_bound import ChaoBound
from skcapture.comparison._fitting import MESSAGES
from skcapture.comparison._suitable import corrects_for_error
from skcapture.data._study import Study
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Message, joined

# A model this far behind in AICc has essentially no support (Burnham and Anderson 2004).
_MAX_DELTA_AICC = 10.0


def judged(table: pd.DataFrame, estimators: dict[str, Any], study: Study) -> pd.DataFrame:
    """The table, with a finding for each "ok" fit that another fit or Chao's bound contradicts.

    Where no method could correct for error, the fits that take readings as exact also say so.
    That is a note, and leaves their status as it is.
    """
    weights = table["weight"].fillna(0).to_numpy()
    bound = chao_bound(study.reweighted(study.weights), estimators.values(), weights)
    uncorrected = _uncorrected_note(study, estimators)
    statuses, messages = [], []
    for (_, row), estimator in zip(table.iterrows(), estimators.values(), strict=True):
        findings = _contradictions(row, bound) if row["status"] == "ok" else []
        statuses.append("warning" if findings else row["status"])
        texts = (*row[MESSAGES], *findings)
        if uncorrected and row["status"] != "failed" and _uses_covariates(estimator):
            texts += (uncorrected,)
        messages.append(texts)
    return table.assign(
        status=statuses,
        message=[str(joined(texts)) for texts in messages],
        **{MESSAGES: pd.Series(messages, table.index, dtype=object)},
    )


def _contradictions(row: pd.Series, bound: ChaoBound | None) -> list[Finding]:
    findings = []
    if row["delta_aicc"] > _MAX_DELTA_AICC:
        findings.append(
            Finding(
                "Another model fits far better (its AICc is lower by more than "
                f"{_MAX_DELTA_AICC:g}), so prefer that model's estimate.",
                code="better_model",
            )
        )
    if bound is not None and row["upper"] < bound.size:
        findings += bound.findings(row["population_size"])
    return findings


def _uses_covariates(estimator: Any) -> bool:
    method = innermost(estimator)
    return method._uses_covariates and getattr(method, "formula", None) != "1"


def _uncorrected_note(study: Study, estimators: dict[str, Any]) -> Message | None:
    without_replicates = [
        name
        for name, readings in study.readings.items()
        if readings.number.max() < 2 and readings.variance is None
    ]
    if not without_replicates or any(map(corrects_for_error, estimators.values())):
        return None
    return Message(
        f"No {study.member} has two readings of {listing(without_replicates)}, so its measurement "
        "error is not corrected for, and any error makes the size too low. Give ",
        Argument("error_variance"),
        " or ",
        Argument("reliability"),
        ".",
    )
