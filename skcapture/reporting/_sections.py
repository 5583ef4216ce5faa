"""What a report says of one study."""

import math
from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from skcapture.averaging._model_average import ModelAverage
from skcapture.base._compose import as_fitted
from skcapture.comparison._answer import AVERAGE, Answer
from skcapture.comparison._table import as_html
from skcapture.data._study import Study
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
    SizeBoundsDisplay,
)
from skcapture.reporting._page import bullet_list, element, figure, table
from skcapture.results._summary import format_interval, format_size
from skcapture.utils._findings import Finding
from skcapture.utils._messages import joined

# The steps from the simplest model to the answer. Each is shown by the first of its methods that
# has an estimate in the comparison.
_METHODS_BY_STEP = {
    "Equal chances of capture": ("Huggins M0",),
    "Poisson counts": ("Truncated Poisson", "Truncated Poisson, weighted"),
    "Covariates taken as exact": ("Huggins Mh", "Huggins Mh, complete cases"),
    "Missing values allowed for": ("Huggins Mh, weighted",),
    "Error corrected": ("Joint likelihood", "Conditional score", "Conditional score, weighted"),
    "Averaged over the models": (AVERAGE,),
}


def study_sections(
    answer: Answer,
    findings: Sequence[Finding],
    wording: Callable[[str], str],
    heading_tag: str,
    reading: str = "",
) -> Iterator[str]:
    """The HTML for one study, from its answer down to the single methods.

    ``wording`` and ``reading`` are as in ``Source``.
    """
    average = answer.average.result
    yield _answer_box(answer, len(findings), wording)

    yield element(heading_tag, "Findings")
    if findings:
        yield bullet_list(wording(finding) for finding in findings)
    elif average is None:
        yield element("p", "With no estimate, there is nothing to check.")
    else:
        yield element("p", "The checks found nothing against the estimate.")
    if average is not None:
        # The first note says what the upper limit rests on, which the answer's box has shown.
        yield bullet_list((wording(note) for note in average._result.notes[1:]), "small")

    is_in_full = not answer.table.empty
    if is_in_full:
        yield element(heading_tag, "What the corrections changed")
        yield _corrections_table(answer)

    yield element(heading_tag, "The data as they were read")
    yield from _data_tables(answer.study)
    if reading:
        yield element("pre", reading)

    if average is not None:
        yield element(heading_tag, "The models in the average")
        yield _models_table(average)
    if average is not None and is_in_full:
        yield _profile_figure(average, answer.level)
        yield from _best_model_figures(average)
        yield element(heading_tag, "What the upper limit assumes")
        yield _bounds_figure(average, answer.level)

    if is_in_full:
        yield element(heading_tag, "Single methods compared")
        yield from _comparison(answer, wording)


def interval_text(row: pd.Series | dict[str, float]) -> str:
    """The interval in a row of results, or nothing if it has none."""
    if math.isnan(row["lower"]):
        return ""
    return format_interval(row["lower"], row["upper"])


def _answer_box(answer: Answer, n_findings: int, wording: Callable[[str], str]) -> str:
    """The size and its interval, in a box whose colour says whether there is cause for doubt."""
    has_failed = answer.average.result is None
    parts = _failure(answer, wording) if has_failed else _size_and_interval(answer, wording)
    if n_findings:
        noun = "finding" if n_findings == 1 else "findings"
        parts.append(element("p", f"Read the {noun} below before quoting this."))
    css_class = "answer doubtful" if has_failed or n_findings else "answer"
    return f'<div class="{css_class}">{"".join(parts)}</div>'


def _failure(answer: Answer, wording: Callable[[str], str]) -> list[str]:
    bound = answer.average.lower_bound
    headline = f"At least {math.floor(bound):,} {answer.study.members}" if bound else "No estimate"
    reason = wording(answer.average.message)
    return [element("p", headline, "size"), element("p", f"{_number_seen(answer)} {reason}")]


def _size_and_interval(answer: Answer, wording: Callable[[str], str]) -> list[str]:
    average = answer.average.result
    robust, profile = (
        _rounded_outwards(*average.confidence_interval(answer.level, method))
        for method in ("robust", "profile")
    )
    level = f"{100 * answer.level:g}%"
    members = answer.study.members
    return [
        element("p", f"{average.population_size_:,.0f} {members}", "size"),
        element("p", f"{level} interval: {robust}. {_number_seen(answer)}"),
        element(
            "p",
            f"This robust interval allows for any differences between {members} in how easily "
            f"they are caught. {wording(average.upper_limit_basis_)}",
            "small",
        ),
        element(
            "p",
            f"If one of the fitted models is right, the {level} profile interval is {profile}.",
            "small",
        ),
    ]


def _rounded_outwards(lower: float, upper: float) -> str:
    if upper < math.inf:
        return f"{math.floor(lower):,} to {math.ceil(upper):,}"
    return f"from {math.floor(lower):,}, with no upper limit"


def _number_seen(answer: Answer) -> str:
    return f"The study saw {answer.study.n_observed:,.12g}."


def _corrections_table(answer: Answer) -> str:
    """The size after each step from the simplest model to the average, and how far it moved."""
    estimates = answer.with_average.dropna(subset="population_size")
    rows = [["Seen", f"{answer.study.n_observed:,.12g}", "", ""]]
    previous_size = None
    for step, methods in _METHODS_BY_STEP.items():
        available = [method for method in methods if method in estimates.index]
        if not available:
            continue
        method = available[0]
        size = estimates.loc[method, "population_size"]
        label = step if method == AVERAGE else f"{step} ({method})"
        change = "" if previous_size is None else f"{100 * (size / previous_size - 1):+.1f}%"
        rows.append([label, format_size(size), change, interval_text(estimates.loc[method])])
        previous_size = size
    return table(["Step", "Size", "Change", f"{100 * answer.level:g}% interval"], rows)


def _data_tables(study: Study) -> Iterator[str]:
    if study.from_totals:
        yield _frame_table(OccasionTotals.of(study, "report").to_frame().rename_axis("occasion"))
        return
    heading, frames = description_of(study)._parts()
    yield element("p", f"{heading}.")
    for frame in frames:
        nonzero_columns = frame.loc[:, (frame != 0).any()]
        yield _frame_table(nonzero_columns.rename(columns={"animals": study.members}))


def _frame_table(frame: pd.DataFrame) -> str:
    """A DataFrame as a table, with readable headings and without its empty columns."""
    frame = frame.dropna(axis=1, how="all")
    header = [str(name).replace("_", " ").capitalize() for name in (frame.index.name, *frame)]
    return table(header, [list(map(_cell_text, row)) for row in frame.itertuples()])


def _cell_text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if value.is_integer() else f"{value:,.4g}"


def _models_table(average: ModelAverage) -> str:
    """A row for each model that has any weight in the average."""
    rows = []
    for name, model in average.table_[average.table_["weight"] > 0].iterrows():
        size = model["population_size"]
        rows.append(
            [
                name,
                "unbounded" if math.isnan(size) else format_size(size),
                interval_text(model),
                f"{model['weight']:.2f}",
                f"{model['share_of_upper']:.2f}",
            ]
        )
    return table(["Model", "Size", "95% interval", "Weight", "Share of the upper tail"], rows)


def _bounds_figure(average: ModelAverage, level: float) -> str:
    return figure(
        SizeBoundsDisplay._of_fit(average, None, level),
        "The sizes that the data allow, for each assumed least chance of being caught. If the "
        "design justifies a higher chance than the dotted line, the upper limit is lower. The "
        "robust interval also reaches the models' limits.",
    )


def _profile_figure(average: ModelAverage, level: float) -> str:
    display = ProfileDisplay(
        size_profile(average),
        size=average.population_size_,
        interval=average.confidence_interval(level, "profile"),
        level=level,
    )
    return figure(
        display,
        "How well each size fits the models together. The profile interval is where the curve is "
        "below the dotted line, up to the largest size that is allowed.",
    )


def _best_model_figures(average: ModelAverage) -> Iterator[str]:
    """Plots of the data against the best of the models that have a finite estimate."""
    solved = [
        candidate for candidate in average._average.candidates if candidate.estimate is not None
    ]
    if not solved:
        return
    best = solved[0]
    assert best.estimate is not None
    study = best.estimate.given_study
    fitted = as_fitted(best.estimate)
    is_log_linear = hasattr(fitted, "interactions_")
    if is_log_linear:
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


def _comparison(answer: Answer, wording: Callable[[str], str]) -> Iterator[str]:
    """The table of single methods, and a plot of them with the average."""
    messages = answer.messages
    worded = [wording(joined(messages[method])) for method in answer.table.index]
    yield as_html(answer.table.assign(message=worded), answer.level)
    with_average = answer.with_average
    if with_average["population_size"].notna().any():
        yield figure(
            ComparisonDisplay(with_average),
            "Each method's size and interval. The last row is the answer.",
        )
