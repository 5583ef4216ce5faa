"""What ``skcapture compare`` does."""

from argparse import Namespace
from functools import partial

import pandas as pd

from skcapture.cli._output import (
    Output,
    comparison_text,
    doubted,
    heading,
    studies_text,
    with_doubt,
)
from skcapture.cli._settings import error_settings
from skcapture.comparison._answer import AVERAGE, FEWEST_FOR_COVARIATES, Answer, each_answer
from skcapture.data._study import Study
from skcapture.plotting import ComparisonDisplay, GroupSizesDisplay
from skcapture.reporting._record import records, stamped, study_records
from skcapture.wrappers.grouping._split import totals


def compare(arguments: Namespace, study: Study, by: list[str], doubt: str) -> Output:
    """``doubt`` is a warning about the file, which every row carries."""
    if by and not arguments.pooled:
        return _each_study(arguments, study, by, doubt)
    level, top = arguments.level, heading(study, by)
    study = study.only(set(study.covariate_names) - set(by))
    answer = Answer.of(
        study, error_settings(arguments, study), level, arguments.seed, arguments.jobs
    )
    table, fit, average = with_doubt(answer.with_average, doubt), answer.average.result, None
    if fit is not None:
        average = doubted(answer.row, doubt) | {
            "n_models": float((fit.table_["weight"] > 0).sum()),
            "findings": fit.findings_,
            "notes": list(fit._result.notes),
        }
    estimates = records(with_doubt(answer.table, doubt))
    record = {"level": level, "n_observed": round(study.n_observed), "estimates": estimates}
    return Output(
        text=top + comparison_text(table, fit._result.notes if fit else (), level),
        table=table,
        record=stamped(record | {"model_average": average}),
        display=partial(ComparisonDisplay.from_table, table),
        failure="No method gave an estimate." if (table["status"] == "failed").all() else None,
    )


def _each_study(arguments: Namespace, study: Study, by: list[str], doubt: str) -> Output:
    error, level = error_settings(arguments, study), arguments.level
    index, answers = each_answer(study, by, error, level, arguments.seed, arguments.jobs)
    rows = [
        totals(own.study) | own.row | {"method": AVERAGE if own.average.result else ""}
        for own in answers
    ]
    table = with_doubt(pd.DataFrame(rows, index), doubt)
    studies = zip(study_records(table), answers, strict=True)
    record = {"level": level, "n_observed": round(study.n_observed)}
    text = heading(study, by) + studies_text(table.drop(columns="method"), level)
    text += "\n\nEach size is a model average; skcapture report says what it rests on."
    if {*study.covariate_names} - {*by} and table["n_observed"].min() < FEWEST_FOR_COVARIATES:
        text += (
            f"\nStudies of under {FEWEST_FOR_COVARIATES} animals are fitted without covariates. "
            "To use them, try fit --pooled."
        )
    return Output(
        text=text,
        table=table,
        record=stamped(
            record | {"studies": [a | {"estimates": records(b.table)} for a, b in studies]}
        ),
        display=partial(GroupSizesDisplay.from_table, table),
        failure="No study has an estimate." if (table["status"] == "failed").all() else None,
    )
