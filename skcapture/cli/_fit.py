"""What ``skcapture fit`` does."""

import textwrap
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import skcapture as sk
from skcapture.base._compose import innermost
from skcapture.cli._options import UsageError
from skcapture.cli._output import Output, doubted, heading, studies_text, with_doubt
from skcapture.cli._settings import as_in_data, estimator_for
from skcapture.comparison._attempt import attempt
from skcapture.data._formula import Atom, Formula
from skcapture.data._study import Study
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
)
from skcapture.reporting._record import stamped, study_records
from skcapture.results._summary import format_size
from skcapture.utils._arguments import listing


def fit(arguments: Namespace, study: Study, by: list[str], doubt: str) -> Output:
    """``doubt`` is a warning about the file, which the result carries."""
    estimator, level = estimator_for(arguments, study), arguments.level
    if arguments.interval and by and not arguments.pooled:
        raise UsageError("--interval is for one fit. With --by, each study has its default.")
    if by and not arguments.pooled:
        estimator = sk.ByGroup(estimator, by)
    elif by and getattr(method := innermost(estimator), "formula", "") is None:
        terms = tuple((Atom(name),) for name in study.covariate_names if name not in by)
        method.set_params(formula=Formula(terms))
    result = attempt(estimator, study)
    if (fitted := result.result) is None:
        raise ValueError(result.message)
    if isinstance(fitted, sk.ByGroup):
        output, parts = _each_study(fitted, level, doubt), arguments.subpopulations
    else:
        output, parts = _one_study(arguments, fitted, doubt), arguments.subpopulations or by
    output = replace(output, text=heading(study, by) + output.text)
    return _with_subpopulations(output, fitted, parts, level) if parts else output


def _one_study(arguments: Namespace, fitted: Any, doubt: str) -> Output:
    level = arguments.level
    if (kind := arguments.interval) is not None:
        if kind not in fitted._interval_methods:
            raise UsageError(f"--interval must be one of {listing(fitted._interval_methods, 9)}.")
        fitted.confidence_interval(level, kind)  # which says why, if this fit has none
        fitted._result = replace(fitted._result, interval=kind)
    record, terms = doubted(sk.to_dict(fitted, level), doubt), fitted.coef_table(level)
    lower, upper = fitted.confidence_interval(level)
    size = {"se": fitted.population_size_se_, "lower": lower, "upper": upper}
    first = pd.DataFrame({"estimate": fitted.population_size_} | size, ["population_size"])
    table = pd.concat([first, terms.rename(columns={"coef": "estimate"})])

    display: Any = partial(FrequencyDisplay.from_estimator, fitted)
    if arguments.bootstrap or arguments.simex:
        kind = BootstrapDisplay if arguments.bootstrap else SIMEXDisplay
        display = partial(kind.from_estimator, fitted, level=level)
    elif isinstance(fitted, sk.TruncatedCount):
        display = partial(RootogramDisplay.from_estimator, fitted)
    elif isinstance(fitted, sk.LogLinear):
        display = partial(OverlapDisplay.from_estimator, fitted)
    elif isinstance(fitted._result.model, JointModel):
        display = partial(CovariateDisplay.from_estimator, fitted)
    elif fitted._default_interval in ("profile", "inverted") and fitted._result.profile:
        display = partial(ProfileDisplay.from_estimator, fitted, level=level)
    elif fitted._result.linearization is None:
        seen = {name: record[name] for name in ("population_size", "n_observed", "status")}
        display = partial(
            ComparisonDisplay.from_table, pd.DataFrame(size | seen, [arguments.method])
        )
    text = fitted.summary(level) + f"\nWarning: {doubt}" * bool(doubt)
    return Output(text, table.rename_axis("term"), record, display)


def _each_study(fitted: sk.ByGroup, level: float, doubt: str) -> Output:
    table = with_doubt(fitted.group_sizes(level), doubt)
    low, high = map(format_size, fitted.confidence_interval(level))
    total = f"Total {format_size(fitted.population_size_)} ({low} to {high})."
    if n_failed := (table["status"] == "failed").sum():
        total += (
            f" It is too low: {n_failed} of the studies have no estimate, and count only the "
            "animals seen. With --pooled they share the others' chances of capture."
        )
    return Output(
        f"{studies_text(table, level)}\n\n{textwrap.fill(total, 88)}",
        table,
        stamped(doubted(sk.to_dict(fitted, level), doubt) | {"studies": study_records(table)}),
        partial(GroupSizesDisplay.from_table, table),
    )


def _with_subpopulations(output: Output, fitted: Any, by: list[str], level: float) -> Output:
    """They take the place of the coefficients in the CSV, and of the figure."""
    if not hasattr(fitted, "subpopulation_sizes"):
        raise UsageError("This method's size is not a sum over the animals, so it cannot be split.")
    names = [as_in_data(name, fitted._study.exact) for name in by]
    table = fitted.subpopulation_sizes(names, level)
    return replace(
        output,
        text=f"{output.text}\n\n{studies_text(table, level)}",
        table=table,
        record=stamped(output.record | {"subpopulations": study_records(table)}),
        display=partial(GroupSizesDisplay.from_table, table),
    )
