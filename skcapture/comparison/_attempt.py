"""Fit one of several estimators, where a failure is a result to report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcapture.base._compose import fit_quietly, reporter
from skcapture.data._study import Study
from skcapture.utils._budget import SMALL_BUDGET
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Message, joined, message_of


@dataclass(frozen=True)
class Attempt:
    """A fitted estimator and its findings; or, where ``fitted`` is None, the ``error``."""

    fitted: Any
    findings: tuple[Finding, ...] = ()
    error: str = ""
    lower_bound: float | None = None

    @property
    def result(self) -> Any:
        """The fitted estimator itself, out of any Pipeline or search; None for a failure."""
        return None if self.fitted is None else reporter(self.fitted)

    @property
    def messages(self) -> tuple[str, ...]:
        """The findings, or the reason for the failure."""
        return (self.error,) if self.fitted is None else self.findings

    @property
    def message(self) -> Message:
        return joined(self.messages)

    @property
    def status(self) -> str:
        if self.fitted is None:
            return "failed"
        return "warning" if self.findings else "ok"

    def interval(self, level: float, method: str | None = None) -> tuple[float, float]:
        """The default interval, or that method's. NaN where the fit failed or has no such one."""
        result = self.result
        if not hasattr(result, "confidence_interval"):
            return np.nan, np.nan
        try:
            if method is None:
                return result.confidence_interval(level)
            if method in getattr(result, "_interval_methods", ()):
                return result.confidence_interval(level, method=method)
        except ValueError:
            pass
        return np.nan, np.nan

    def row(self, level: float) -> dict[str, Any]:
        """The columns that every table of fits has."""
        lower, upper = self.interval(level)
        return {
            "population_size": getattr(self.result, "population_size_", np.nan),
            "se": getattr(self.result, "population_size_se_", np.nan),
            "lower": lower,
            "upper": upper,
            "status": self.status,
            "message": str(self.message),
        }


def attempt(estimator: Any, study: Study, bound_budget: int = SMALL_BUDGET) -> Attempt:
    """Fit a copy of the estimator, and raise neither its warnings nor its refusal."""
    try:
        fitted, findings = fit_quietly(estimator, study, bound_budget)
        reporter(fitted)  # which refuses an estimator that gives no size
    except ValueError as error:  # EstimationError is one
        lower_bound = getattr(error, "lower_bound", None)
        return Attempt(None, error=message_of(error), lower_bound=lower_bound)
    return Attempt(fitted, findings)
