"""What ``skcapture plan`` does."""

from argparse import Namespace
from functools import partial

from skcapture.cli._options import PLAN_OPTIONS, values_given
from skcapture.cli._output import Output
from skcapture.comparison._planning import plan_study
from skcapture.plotting import PlanDisplay
from skcapture.reporting._record import records, stamped
from skcapture.results._summary import wrapped

_FORMATS = {
    "n_observed": ("seen", "{:,.0f}"),
    "cv": ("CV", "{:.1%}"),
    "interval_width": ("interval width", "{:,.0f}"),
    "failure_rate": ("no estimate", "{:.0%}"),
    "power": ("power", "{:.0%}"),
}


def plan(arguments: Namespace) -> Output:
    """Simulate each design, and tabulate what it achieves."""
    table = plan_study(
        **values_given(arguments, PLAN_OPTIONS),
        level=arguments.level,
        n_jobs=arguments.jobs,
        random_state=arguments.seed,
    )
    shown = table.copy()
    for column, (_, template) in _FORMATS.items():
        shown[column] = table[column].map(template.format).replace({"inf": "none", "inf%": "none"})
    shown = shown.rename(columns={column: heading for column, (heading, _) in _FORMATS.items()})
    explanation = (
        "The CV (coefficient of variation) is the standard error divided by the size. The power "
        "is the chance that two such surveys detect a change in the size by a factor of "
        f"{arguments.change:g}. The figures assume that the model is right, so take them as the "
        "best that can be expected."
    )
    return Output(
        text=f"{shown.reset_index().to_string(index=False)}\n\n{wrapped(explanation, indent='')}",
        table=table,
        record=stamped(
            {"level": arguments.level, "change": arguments.change, "designs": records(table)}
        ),
        draw=partial(PlanDisplay.from_table, table),
    )
