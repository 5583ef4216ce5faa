"""Tables of the models in an average, and of the best one's parameters."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skcapture.averaging._model_average import ModelAverage
from skcapture.base._compose import reporter
from skcapture.inference._probabilities import capture_probabilities
from skcapture.reporting._numbers import level_text, significant, size_and_interval
from skcapture.reporting._page import element, table

# With more occasions than this, the chances of capture are not listed for each.
_MAX_OCCASIONS_LISTED = 12


def models_table(average: ModelAverage, level: float) -> str:
    """A row for each model that has any weight in the average."""
    models = average._average.table(level)
    rows = []
    for name, model in models[models["weight"] > 0].iterrows():
        is_bounded = not math.isnan(model["population_size"])
        size = model["population_size"] if is_bounded else model["lower"]
        # The distance down to the lower limit is about two standard errors.
        se = (size - model["lower"]) / 2 if is_bounded else size / 10
        figures = {"population_size": size, "se": se, "n_observed": average.n_observed_}
        size_text, interval = size_and_interval(model.to_dict() | figures)
        shares = [f"{model[column]:.2f}" for column in ("weight", "share_of_upper")]
        rows.append([name, size_text if is_bounded else "unbounded", interval, *shares])
    header = ["Model", "Size", f"{level_text(level)} interval", "Weight", "Share of the upper tail"]
    return table(header, rows)


def best_model_tables(average: ModelAverage, level: float) -> Iterator[str]:
    """The coefficients and the chances of capture under the model with the most weight."""
    name = next(c.name for c in average._average.candidates if c.estimate is not None)
    best = reporter(average.best_estimator_)
    is_logistic = not name.startswith(("Log-linear", "Truncated", "One-inflated"))
    scale = "the logit of the chance of capture" if is_logistic else "the log of the expected count"
    yield element(
        "p",
        f"These are of {name}, which has the most weight among the models with a finite size. "
        f"The coefficients act on {scale}, for each unit of a covariate.",
    )
    coefficients = best.coef_table(level)
    if average._study.lists:  # in a formula, "time" stands for the list
        coefficients = coefficients.rename(lambda term: re.sub(r"(^|:)time=", r"\1list=", term))
    yield table(
        ["Term", "Coefficient", "SE", f"{level_text(level)} interval"],
        [_coefficient_row(term, row) for term, row in coefficients.iterrows()],
    )
    rows = _chance_rows(best, level)
    if rows:
        member = average._study.member
        header = [
            "Chance of capture",
            f"Median {member} seen",
            f"{level_text(level)} interval",
            "Range among those seen",
        ]
        has_range = any(row[-1] for row in rows)
        yield (
            table(header, rows)
            if has_range
            else table([header[0], "Estimate", header[2]], [row[:-1] for row in rows])
        )


def _coefficient_row(term: object, row: pd.Series) -> list[str]:
    coefficient, se, lower, upper = row[["coef", "se", "lower", "upper"]]
    if not 0 < se < math.inf:
        boundary = "minus infinity" if coefficient < 0 else "infinity"
        return [
            str(term),
            boundary if math.isinf(coefficient) else significant(coefficient),
            "",
            "",
        ]
    # All to the second significant figure of the standard error.
    places = min(max(1 - math.floor(math.log10(se)), 0), 9)
    texts = [f"{value:z,.{places}f}" for value in (coefficient, se, lower, upper)]
    return [str(term), *texts[:2], f"{texts[2]} to {texts[3]}"]


def _chance_rows(best: Any, level: float) -> list[list[str]]:
    """A row for each kind of chance in the model, and for each occasion if they differ."""
    built_ins = best._result.model.coding.formula.built_ins
    has_response = bool({"behavior", "previous"} & built_ins)
    labels = {"first": "First capture" if has_response else "Capture"}
    if has_response:
        labels["previous" if "previous" in built_ins else "recapture"] = "Recapture"
    labels["ever"] = "At least once in the study"

    weights = best._study.weights
    rows = []
    for kind, label in labels.items():
        try:
            chances = capture_probabilities(best, kind=kind, level=level)
        except ValueError:  # a register has no occasions, so it has only the last kind
            continue
        if "occasion" not in chances.index.names[1:]:
            on_one = "" if kind == "ever" else ", on one occasion"
            rows.append([label + on_one, *_chance_cells(chances, weights)])
            continue
        by_occasion = chances.groupby(level="occasion", sort=False)
        if by_occasion.ngroups > _MAX_OCCASIONS_LISTED:
            every_weight = np.repeat(weights, by_occasion.ngroups)
            rows.append([f"{label}, over the occasions", *_chance_cells(chances, every_weight)])
            continue
        unit = "list" if best._study.lists else "occasion"
        for occasion, on_occasion in by_occasion:
            rows.append([f"{label}, {unit} {occasion}", *_chance_cells(on_occasion, weights)])
    return [row for row in rows if row[1]]


def _chance_cells(chances: pd.DataFrame, weights: Any) -> list[str]:
    """The median animal's chance and its interval, and the range over the animals."""
    known = chances.assign(weight=weights).dropna(subset="probability").query("probability > 0")
    if known.empty:
        return ["", "", ""]
    known = known.sort_values("probability")
    median = known.iloc[np.searchsorted(known["weight"].cumsum(), known["weight"].sum() / 2)]
    lowest, highest = (significant(value, 2) for value in known["probability"].iloc[[0, -1]])
    interval = f"{median['lower']:.2f} to {median['upper']:.2f}" if median["se"] > 0 else ""
    if median["probability"] < 0.1 and interval:
        interval = f"{significant(median['lower'], 2)} to {significant(median['upper'], 2)}"
    spread = "" if lowest == highest else f"{lowest} to {highest}"
    return [significant(median["probability"], 2), interval, spread]
