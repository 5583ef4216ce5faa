"""What ``skcapture compare`` does."""

from functools import partial
from typing import Any

import pandas as pd

from skcapture.averaging._suitability import MIN_ANIMALS_FOR_COVARIATES
from skcapture.cli._output import Output
from skcapture.cli._request import Request
from skcapture.cli._settings import error_settings
from skcapture.cli._text import comparison_text, heading, studies_text
from skcapture.comparison._answer import AVERAGE, Answer, each_answer
from skcapture.plotting import ComparisonDisplay, GroupSizesDisplay
from skcapture.reporting._record import profile_record, records, stamped, study_records, with_codes
from skcapture.wrappers.grouping._split import split_study, totals


def compare(request: Request) -> Output:
    """Fit the methods that suit the data, and average the models."""
    if request.fits_each_study:
        return _compare_in_each_study(request)
    arguments = request.arguments
    level = arguments.level
    # Pooled studies are fitted as one, without the columns that tell them apart.
    study = request.study.only(set(request.study.covariate_names) - set(request.by))
    answer = Answer.of(study, error_settings(arguments, study), request.fit_settings)
    results = answer.with_average
    messages = answer.messages
    shown = request.for_screen(results, [messages[name] for name in results.index])
    average = answer.average.result
    notes = []
    if average is not None:
        intervals = average._labelled_intervals(level)
        notes = [f"The {name} is {text}." for name, text in intervals.items()]
        notes += [request.in_flags(note) for note in average._result.notes]
    record = {
        "level": level,
        "n_observed": round(study.n_observed),
        "estimates": [request.for_json(row) for row in _method_records(answer)],
        "model_average": _average_record(request, answer),
    }
    table = request.for_csv(results)
    return Output(
        text=heading(request.study, request.by) + comparison_text(shown, notes, level),
        table=table,
        record=stamped(record),
        draw=partial(ComparisonDisplay.from_table, table),
        failure="No method gave an estimate." if _all_failed(table) else None,
    )


def _compare_in_each_study(request: Request) -> Output:
    """A row for each study, with its model average. Only the JSON has the single methods."""
    arguments = request.arguments
    study = request.study
    level = arguments.level
    index, groups = split_study(study, request.by)
    error = error_settings(arguments, study)
    compared = arguments.json is not None
    answers = each_answer(groups, error, request.fit_settings, compared=compared)
    results = pd.DataFrame([_study_row(answer) for answer in answers], index)
    messages = [answer.messages[AVERAGE] for answer in answers]

    text = heading(study, request.by) + studies_text(request.for_screen(results, messages), level)
    text += (
        "\n\nEach size is a model average, with its robust interval. skcapture report says more."
    )
    has_covariates = bool(set(study.covariate_names) - set(request.by))
    if has_covariates and results["n_observed"].min() < MIN_ANIMALS_FOR_COVARIATES:
        text += (
            f"\nStudies with fewer than {MIN_ANIMALS_FOR_COVARIATES} animals are fitted without "
            "covariates. To use the covariates, try fit --pooled."
        )

    studies = []
    for row, row_messages, answer in zip(study_records(results), messages, answers, strict=True):
        study_record = request.for_json(with_codes(row, row_messages))
        study_record["estimates"] = [request.for_json(row) for row in _method_records(answer)]
        studies.append(study_record)
    table = request.for_csv(results)
    return Output(
        text=text,
        table=table,
        record=stamped({"level": level, "n_observed": round(study.n_observed), "studies": studies}),
        draw=partial(GroupSizesDisplay.from_table, table),
        failure="No study has an estimate." if _all_failed(table) else None,
    )


def _study_row(answer: Answer) -> dict[str, Any]:
    method = "" if answer.average.result is None else AVERAGE
    return totals(answer.study) | answer.average.row(answer.level) | {"method": method}


def _method_records(answer: Answer) -> list[dict[str, Any]]:
    """The JSON of each single method in the comparison."""
    messages = answer.messages
    return [
        with_codes(row, messages[name])
        for name, row in zip(answer.table.index, records(answer.table), strict=True)
    ]


def _average_record(request: Request, answer: Answer) -> dict[str, Any] | None:
    """The JSON of the model average, or None if it failed."""
    average = answer.average.result
    if average is None:
        return None
    return request.for_json(with_codes(answer.average.row(answer.level), average.findings_)) | {
        "n_models": float((average.table_["weight"] > 0).sum()),
        "findings": average.findings_,
        "notes": list(average._result.notes),
        **profile_record(average, answer.level),
    }


def _all_failed(table: pd.DataFrame) -> bool:
    return bool((table["status"] == "failed").all())
