"""A plot of what each design of a study would achieve."""

from typing import Any, Self

import pandas as pd

from skcapture.plotting._display import Display, legend
from skcapture.utils._arguments import check_choice

_LABELS = {
    "cv": "Coefficient of variation of the size",
    "power": "Power to detect the change",
    "interval_width": "Width of the interval",
    "n_observed": "Animals seen",
    "failure_rate": "Chance of no estimate",
}


class PlanDisplay(Display):
    """Plot precision or power by number of occasions, from :func:`~skcapture.plan_study`."""

    def __init__(self, table: pd.DataFrame, column: str = "cv") -> None:
        super().__init__(table)
        self.column = column

    @classmethod
    def from_table(cls, table: pd.DataFrame, column: str = "cv", *, ax: Any = None) -> Self:
        """Plot one column of a plan, with a line for each reliability and number of readings.

        Parameters
        ----------
        table : pandas.DataFrame
            From :func:`~skcapture.plan_study`.
        column : {"cv", "power", "interval_width", "n_observed", "failure_rate"}, default="cv"
            The column to plot.
        ax : matplotlib Axes, optional
            The axes to draw on. None makes a new figure.
        """
        check_choice("column", column, tuple(_LABELS))
        if not isinstance(table, pd.DataFrame) or "n_occasions" not in table.index.names:
            raise ValueError("PlanDisplay takes the table that plan_study returns.")
        return cls(table, column).plot(ax)

    def _draw(self, ax: Any) -> None:
        table = self.table.reset_index().sort_values("n_occasions")
        settings = [name for name in self.table.index.names if name != "n_occasions"]
        entries = []
        for values, rows in table.groupby(settings) if settings else [((), table)]:
            (line,) = ax.plot(rows["n_occasions"], rows[self.column], "o-")
            named = zip(settings, values, strict=True)
            entries.append((line, ", ".join(f"{name} {value:g}" for name, value in named)))
        ax.set_xticks(table["n_occasions"].unique())
        is_share = self.column in ("power", "failure_rate")
        ax.set(
            xlabel="Occasions", ylabel=_LABELS[self.column], ylim=(0, 1.02 if is_share else None)
        )
        if settings:
            legend(ax, entries)
