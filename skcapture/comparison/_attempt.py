"""Fit one of several estimators, where a failure is a result to report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcapture.base._compose import fit_quietly, reporter
from skcapture.data._study import Study


@dataclass(frozen=True)
class Attempt:
    fitted: Any  # None if it failed
    message: str
    lower_bound: float | None = None

    @property
    def result(self) -> Any:
        return None if self.fitted is None else reporter(self.fitted)

    def interval(self, level: float, method: str | None = None) -> tuple[float, float]:
        """NaN where the fit failed, or has no such method."""
        result = self.result
        offered = method is None or method in getattr(result, "_interval_methods", ())
        if not (offered and hasattr(result, "confidence_interval")):
            return np.nan, np.nan
        try:
            return result.confidence_interval(level, **({"method": method} if method else {}))
        except ValueError:
            return np.nan, np.nan

    def row(self, level: float) -> dict[str, Any]:
        result, (lower, upper) = self.result, self.interval(level)
        return {
            "population_size": getattr(result, "population_size_", np.nan),
            "se": getattr(result, "population_size_se_", np.nan),
            "lower": lower,
            "upper": upper,
            "status": "failed" if result is None else "warning" if self.message else "ok",
            "message": self.message,
        }


def attempt(estimator: Any, study: Study) -> Attempt:
    try:
        fitted, findings = fit_quietly(estimator, study)
        reporter(fitted)
    except ValueError as error:  # EstimationError is one
        return Attempt(None, str(error), getattr(error, "lower_bound", None))
    return Attempt(fitted, " ".join(findings))
