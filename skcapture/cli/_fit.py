"""What ``skcapture fit`` does."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import skcapture as sk
from skcapture.base._compose import innermost
from skcapture.cli._errors import UsageError
from skcapture.cli._output import Output
from skcapture.cli._request import SEE_READERS_WARNING, Request
from skcapture.cli._settings import as_in_data, estimator_for
from skcapture.cli._text import heading, studies_text
from skcapture.comparison._attempt import attempt
from skcapture.data._formula import Atom, Formula
from skcapture.estimators.joint._joint_model import JointModel
from skcapture.plotting import (
    BootstrapDisplay,
    ComparisonDisplay,
    CovariateDisplay,
    FrequencyDisplay,
    GroupSizesDisplay,
    OverlapDisplay,
    ProfileDisplay,
    RootogramDisplay,
    SIMEXDisplay,
    SizeBoundsDisplay,
)
from skcapture.reporting._record import stamped, study_records
from skcapture.results._summary import format_interval, format_size, wrapped
from skcapture.utils._arguments import listing
from skcapture.utils._plurals import agreeing, counted


def fit(request: Request) -> Output:
    """Fit the one estimator that the options describe."""
    arguments = request.arguments
    outcome = attempt(_estimator(request), request.study)
    fitted = outcome.result
    if fitted is None:
        raise ValueError(outcome.message)

    subpopulations = arguments.subpopulations
    if request.fits_each_study:
        output = _each_study_output(request, fitted)
    else:
        if arguments.interval is not None:
            _make_default_interval(fitted, arguments.interval, arguments.level)
        output = _one_fit_output(request, fitted)
        if not subpopulations and hasattr(fitted, "subpopulation_sizes"):
            subpopulations = request.by  # pooled studies are the sub-populations of their one fit
    output = replace(output, text=heading(request.study, request.by) + output.text)
    if subpopulations:
        return _with_subpopulations(output, fitted, subpopulations, arguments.level)
    return output


def _estimator(request: Request) -> Any:
    """The estimator that the options describe, adapted to a file of several studies."""
    estimator = estimator_for(request.arguments, request.study)
    if request.fits_each_study:
        if request.arguments.interval:
            raise UsageError(
                "--interval is for one fit, and cannot be combined with --by, where each study "
                "uses its method's default interval. Leave out --interval."
            )
        return sk.ByGroup(estimator, request.by)
    method = innermost(estimator)
    uses_every_covariate = hasattr(method, "formula") and method.formula is None
    if request.by and uses_every_covariate:
        # Pooled studies share their capture probabilities, so their labels stay out of the model.
        covariates = [name for name in request.study.covariate_names if name not in request.by]
        method.set_params(formula=Formula(tuple((Atom(name),) for name in covariates)))
    return estimator


def _make_default_interval(fitted: Any, method: str, level: float) -> None:
    """Have the summary, the JSON and the figure all show that kind of interval."""
    if method not in fitted._interval_methods:
        raise UsageError(f"--interval must be one of {listing(fitted._interval_methods, 9)}.")
    fitted.confidence_interval(level, method)  # raises, with the reason, if this fit has none
    fitted._result = replace(fitted._result, interval=method)


def _one_fit_output(request: Request, fitted: Any) -> Output:
    level = request.arguments.level
    record = request.for_json(sk.to_dict(fitted, level))
    lower, upper = fitted.confidence_interval(level)
    precision = {"se": fitted.population_size_se_, "lower": lower, "upper": upper}

    # The CSV has the size in its first row, and then the coefficients.
    size_row = pd.DataFrame({"estimate": fitted.population_size_} | precision, ["population_size"])
    coefficients = fitted.coef_table(level).rename(columns={"coef": "estimate"})
    table = pd.concat([size_row, coefficients]).rename_axis("term")

    result = precision | {key: record[key] for key in ("population_size", "n_observed", "status")}
    return Output(
        text=_summary(request, fitted),
        table=table,
        record=record,
        draw=partial(_draw, request.arguments, fitted, result),
    )


def _summary(request: Request, fitted: Any) -> str:
    """The estimator's own summary, with the advice of its findings and notes in flags."""
    report = fitted._report(request.arguments.level)
    messages = [
        wrapped(f"{label}: {request.in_flags(message)}")
        for label, message in report.labelled_messages()
    ]
    if request.file_findings:
        messages.append(f"Warning: {SEE_READERS_WARNING}")
    blocks = [replace(report, findings=(), notes=()).text()]
    if messages:
        blocks.append("\n".join(messages))
    return "\n\n".join(blocks)


def _draw(arguments: Namespace, fitted: Any, result: dict[str, Any]) -> Any:
    """Draw the plot that says most about this kind of fit. ``result`` has its main figures."""
    level = arguments.level
    if arguments.bootstrap:
        return BootstrapDisplay.from_estimator(fitted, level=level)
    if arguments.simex:
        return SIMEXDisplay.from_estimator(fitted, level=level)
    if isinstance(fitted, sk.TruncatedCount):
        return RootogramDisplay.from_estimator(fitted)
    if isinstance(fitted, sk.LogLinear):
        return OverlapDisplay.from_estimator(fitted)
    if isinstance(fitted._result.model, JointModel):
        return CovariateDisplay.from_estimator(fitted)
    if fitted._default_interval == "robust":
        return SizeBoundsDisplay.from_estimator(fitted, level=level)
    if fitted._default_interval in ("profile", "inverted") and fitted._result.profile is not None:
        return ProfileDisplay.from_estimator(fitted, level=level)
    if fitted._result.linearization is not None:
        return FrequencyDisplay.from_estimator(fitted)
    # A closed form has nothing to show but its size and its interval.
    return ComparisonDisplay.from_table(pd.DataFrame(result, [arguments.method]))


def _each_study_output(request: Request, fitted: sk.ByGroup) -> Output:
    level = request.arguments.level
    sizes = fitted.group_sizes(level)
    shown = request.for_screen(sizes, fitted._messages_by_group())

    interval = format_interval(*fitted.confidence_interval(level))
    total = f"Total {format_size(fitted.population_size_)} ({interval})."
    n_failed = (sizes["status"] == "failed").sum()
    if n_failed:
        total += (
            f" The total is too low: {counted(n_failed, 'study has', 'studies have')} no estimate, "
            f"and {agreeing(n_failed, 'adds', 'add')} only the animals seen. Try --pooled, which "
            "lets the studies share their capture probabilities."
        )

    record = request.for_json(sk.to_dict(fitted, level))
    record["studies"] = [request.for_json(study) for study in record["studies"]]
    table = request.for_csv(sizes)
    return Output(
        text=f"{studies_text(shown, level)}\n\n{wrapped(total, indent='')}",
        table=table,
        record=record,
        draw=partial(GroupSizesDisplay.from_table, table),
    )


def _with_subpopulations(output: Output, fitted: Any, by: list[str], level: float) -> Output:
    """Add the sizes of sub-populations to the text and the JSON. They become the CSV and figure."""
    if not hasattr(fitted, "subpopulation_sizes"):
        raise UsageError(
            "This method's size is not a sum over the animals, so it cannot be split into "
            "subpopulations. Use --by to fit each group separately."
        )
    names = [as_in_data(name, fitted._study.exact) for name in by]
    table = fitted.subpopulation_sizes(names, level)
    return replace(
        output,
        text=f"{output.text}\n\n{studies_text(table, level)}",
        table=table,
        record=stamped(output.record | {"subpopulations": study_records(table)}),
        draw=partial(GroupSizesDisplay.from_table, table),
    )
