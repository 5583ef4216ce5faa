"""What a report says of one study, below its answer."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from skcapture.comparison._answer import AVERAGE, Answer
from skcapture.comparison._table import printed
from skcapture.plotting import ComparisonDisplay
from skcapture.reporting._answer_box import AnswerBox
from skcapture.reporting._data_tables import data_tables
from skcapture.reporting._figures import best_model_figures, bounds_figure, profile_figure
from skcapture.reporting._model_tables import best_model_tables, models_table
from skcapture.reporting._numbers import count_text, level_text, size_and_interval
from skcapture.reporting._page import bullet_list, element, figure, table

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


def study_sections(box: AnswerBox, reading: str = "") -> Iterator[str]:
    """The HTML for one study, from its findings down to the single methods.

    ``reading`` says how the file was read. A study whose single methods were not fitted gets no
    plots either.
    """
    answer = box.answer
    average = answer.average.result
    heading = "h3" if box.is_one_of_many else "h2"
    is_in_full = answer.methods is not None

    if box.findings or average is not None:
        yield element(heading, "Findings")
        yield bullet_list(map(box.wording, box.findings)) or element(
            "p", "The checks found nothing against the estimate."
        )
    if average is not None:
        # The first note says what the upper limit rests on, which the answer's box has shown.
        yield bullet_list(map(box.wording, average._result.notes[1:]), "small")

    if is_in_full:
        yield element(heading, "What the corrections changed")
        yield _corrections_table(answer)

    yield element(heading, "The data as they were read")
    yield from data_tables(answer.study)
    if reading:
        yield element("pre", reading)

    if average is not None:
        yield element(heading, "The models in the average")
        yield models_table(average, answer.level)
    if average is not None and is_in_full:
        yield profile_figure(average, answer.level)
        if hasattr(average, "best_estimator_"):
            yield element(heading, "Coefficients and capture probabilities")
            yield from best_model_tables(average, answer.level)
            yield from best_model_figures(average)
        yield element(heading, "What the upper limit assumes")
        yield bounds_figure(average, answer.level)

    if is_in_full:
        yield element(heading, "Single methods compared")
        yield from _comparison(answer, box.wording)


def _corrections_table(answer: Answer) -> str:
    """The size after each step from the simplest model to the average, and how far it moved."""
    estimates = answer.with_average.dropna(subset="population_size")
    rows = [["Seen", count_text(answer.study.n_observed), "", ""]]
    previous_size = None
    for step, methods in _METHODS_BY_STEP.items():
        available = [method for method in methods if method in estimates.index]
        if not available:
            continue
        method = available[0]
        size = estimates.loc[method, "population_size"]
        label = step if method == AVERAGE else f"{step} ({method})"
        change = "" if previous_size is None else f"{size / previous_size - 1:+z,.0%}"
        size_text, interval = size_and_interval(estimates.loc[method].to_dict())
        rows.append([label, size_text, change, interval])
        previous_size = size
    return table(["Step", "Size", "Change", f"{level_text(answer.level)} interval"], rows)


def _comparison(answer: Answer, wording: Callable[[str], str]) -> Iterator[str]:
    """The table of single methods, and a plot of them with the average."""
    # A weight among these methods would differ from the same model's weight in the average.
    methods = printed(answer.table, answer.level, with_weights=False)
    messages = answer.messages
    notes = [list(map(wording, messages[name])) for name in answer.table.index]
    yield replace(methods, notes_by_row=notes).html()
    with_average = answer.with_average
    if with_average["population_size"].notna().any():
        yield figure(
            ComparisonDisplay(with_average),
            "Each method's size and interval. The last row is the answer.",
        )
