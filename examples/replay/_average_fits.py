"""Fit the model average to one study of a known size, and sum up many such fits."""

import warnings

import numpy as np

import skcapture as sk


def fit_row(frame, truth, **arguments):
    """The estimate and both intervals as multiples of the truth, and the findings."""
    try:
        with warnings.catch_warnings(action="ignore", category=sk.UnstableEstimateWarning):
            fit = sk.ModelAverage().fit(frame, **arguments)
    except sk.EstimationError:
        figures, findings = [np.nan] * 5, []
    else:
        robust, profile = (fit.confidence_interval(method=name) for name in ("robust", "profile"))
        figures, findings = [fit.population_size_, *robust, *profile], fit.findings_
    names = ["estimate", "lower", "upper", "profile_lower", "profile_upper"]
    directions = {finding.direction for finding in findings} & {"low", "high"}
    return dict(zip(names, np.array(figures) / truth, strict=True)) | {
        "codes": [finding.code for finding in findings],
        "direction": min(directions, default=""),
    }


def holds(fits, prefix=""):
    """Whether each interval holds the truth. A refusal has none, and so is a miss."""
    return (fits[f"{prefix}lower"] <= 1) & (fits[f"{prefix}upper"] >= 1)


def direction_tally(fits):
    """How many fits stated a direction, and in how many of those the estimate erred that way."""
    is_right = np.where(fits["estimate"] < 1, "low", "high") == fits["direction"]
    return int((fits["direction"] != "").sum()), int(is_right.sum())
