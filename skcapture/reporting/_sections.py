"""What a report says of one study."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from skcapture.averaging._model_average import ModelAverage
from skcapture.base._compose import as_fitted
from skcapture.comparison._answer import AVERAGE, Answer
from skcapture.comparison._table import as_html
from skcapture.data._totals import OccasionTotals
from skcapture.diagnostics._describe import description_of
from skcapture.diagnostics._frequencies import frequency_table
from skcapture.diagnostics._overlaps import overlap_table
from skcapture.diagnostics._size_profile import size_profile
from skcapture.estimators.joint._joint import covariate_distribution
from skcapture.estimators.joint._joint_model import JointModel
from skcapture.plotting import (
    ComparisonDisplay,
    CovariateDisplay,
    FrequencyDisplay,
    OverlapDisplay,
    ProfileDisplay,
)
from skcapture.reporting._page import element, figure, items, table
from skcapture.results._summary import format_interval, format_size

# Each step takes the first of its rows that the comparison has.
_STEPS = {
    "Equal chances of capture": ("Huggins M0",),
    "Poisson counts": ("Truncated Poisson", "Truncated Poisson, weighted"),
    "Covariates taken as exact": ("Huggins Mh", "Huggins Mh, complete cases"),
    "Missing values allowed for": ("Huggins Mh, weighted",),
    "Error corrected": ("Joint likelihood", "Conditional score", "Conditional score, weighted"),
    "Averaged over the models": (AVERAGE,),
}


def interval_text(row: pd.Series | dict[str, float]) -> str:
    if math.isnan(row["lower"]):
        return ""
    return format_interval(row["lower"], row["upper"])


def sections(answer: Answer, doubts: Sequence[str], reading: str, heading: str) -> Iterator[str]:
    """``heading`` is their tag. ``doubts`` and ``reading`` are from the reader of a file."""
    fit = answer.average.result
    findings = [*(fit.findings_ if fit else ()), *doubts]
    yield _answer(answer, len(findings))
    yield element(heading, "Findings")
    yield items(findings) or element(
        "p",
        "The checks found nothing against the estimate."
        if fit
        else "With no estimate, there is nothing to check.",
    )
    yield items(fit._result.notes[1:] if fit else (), "small")
    yield element(heading, "What the corrections changed")
    yield _changes(answer)
    yield element(heading, "The data as they were read")
    yield from _data(answer, reading)
    if fit:
        yield element(heading, "The models in the average")
        yield from _models(answer, fit)
    yield element(heading, "Single methods compared")
    yield as_html(answer.table, answer.level)
    if (both := answer.with_average)["population_size"].notna().any():
        yield figure(
            ComparisonDisplay(both), "Each method's size and interval. The last row is the answer."
        )


def _answer(answer: Answer, n_findings: int) -> str:
    fit, study, row = answer.average.result, answer.study, answer.row
    seen = f"The study saw {study.n_observed:,.12g}."
    if fit is None:
        bound = answer.average.lower_bound
        least = f"At least {math.floor(bound):,} {study.members}" if bound else "No estimate"
        parts = [element("p", least, "size"), element("p", f"{seen} {row['message']}")]
    else:
        low, high = math.floor(row["lower"]), row["upper"]
        ends = (
            f"{low:,} to {math.ceil(high):,}"
            if high < math.inf
            else f"from {low:,}, with no upper limit"
        )
        parts = [
            element("p", f"{row['population_size']:,.0f} {study.members}", "size"),
            element("p", f"{100 * answer.level:g}% interval: {ends}. {seen}"),
            element("p", f"{fit.upper_limit_basis_} {_without_floor(answer, fit)}", "small"),
        ]
    if n_findings:
        parts.append(
            element("p", f"Read the finding{'s' * (n_findings > 1)} below before quoting this.")
        )
    return (
        f'<div class="answer{" doubtful" * (n_findings > 0 or fit is None)}">{"".join(parts)}</div>'
    )


def _without_floor(answer: Answer, fit: ModelAverage) -> str:
    if not fit._parts.needs_floor:
        return ""
    high = fit._upper_without_floor(answer.level)
    if not high < math.inf:
        return "Without that assumption there is none."
    return f"Without that assumption it is {math.ceil(high):,}."


def _changes(answer: Answer) -> str:
    fits = answer.with_average.dropna(subset="population_size")
    rows, before = [["Seen", "", f"{answer.study.n_observed:,.12g}", "", ""]], None
    for step, names in _STEPS.items():
        if (name := next((name for name in names if name in fits.index), None)) is not None:
            size = fits.loc[name, "population_size"]
            change = "" if before is None else f"{100 * (size / before - 1):+.1f}%"
            rows.append([step, name, format_size(size), change, interval_text(fits.loc[name])])
            before = size
    rows = [
        [f"{step} ({name})" if name not in ("", AVERAGE) else step, *rest]
        for step, name, *rest in rows
    ]
    return table(["Step", "Size", "Change", f"{100 * answer.level:g}% interval"], rows)


def _frame(frame: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if math.isnan(value) else f"{value:,.0f}" if value % 1 == 0 else f"{value:,.4g}"

    frame = frame.dropna(axis=1, how="all")
    header = [str(name).replace("_", " ").capitalize() for name in (frame.index.name, *frame)]
    return table(header, ([cell(value) for value in row] for row in frame.itertuples()))


def _data(answer: Answer, reading: str) -> Iterator[str]:
    if answer.study.from_totals:
        yield _frame(OccasionTotals.of(answer.study, "report").to_frame().rename_axis("occasion"))
    else:
        heading, tables = description_of(answer.study)._parts()
        yield element("p", f"{heading}.")
        for own in tables:
            yield _frame(
                own.loc[:, (own != 0).any()].rename(columns={"animals": answer.study.members})
            )
    yield element("pre", reading) * bool(reading)


def _models(answer: Answer, fit: ModelAverage) -> Iterator[str]:
    used = fit.table_[fit.table_["weight"] > 0]
    yield table(
        ["Model", "Size", "95% interval", "Weight", "Share of the upper tail"],
        (
            [
                name,
                "unbounded"
                if math.isnan(row["population_size"])
                else format_size(row["population_size"]),
                interval_text(row),
                f"{row['weight']:.2f}",
                f"{row['share_of_upper']:.2f}",
            ]
            for name, row in used.iterrows()
        ),
    )
    curve = ProfileDisplay(
        size_profile(fit),
        size=fit.population_size_,
        interval=fit.confidence_interval(answer.level),
        level=answer.level,
    )
    yield figure(
        curve,
        "How well each size fits the models together. The interval is where the curve is below the "
        "dotted line, up to the largest size that is allowed.",
    )
    solved = (own for own in fit._parts.candidates if own.estimate is not None)
    if (best := next(solved, None)) is None or best.estimate is None:
        return
    study, fitted = best.estimate.given_study, as_fitted(best.estimate)
    if hasattr(fitted, "interactions_"):
        yield figure(
            OverlapDisplay(overlap_table(fitted)),
            f"The overlaps of the lists, and those that {best.name} expects.",
        )
    elif not (study.has_losses or study.from_totals):
        yield figure(
            FrequencyDisplay(frequency_table(fitted)),
            f"The numbers seen once, twice and so on, and those that {best.name} expects.",
        )
    if isinstance(best.model, JointModel):
        yield figure(
            CovariateDisplay(covariate_distribution(best.model, None)),
            f"The true covariate among the caught and the unseen, under {best.name}.",
        )
