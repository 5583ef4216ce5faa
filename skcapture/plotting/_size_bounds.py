"""The plot of the bounds on the size against the assumed least chance."""

import math
from typing import Any, Self

import pandas as pd

from skcapture.base._compose import reporter
from skcapture.diagnostics import size_bounds
from skcapture.plotting._display import ABOVE_THE_AXES, GREY, Display, legend, use_log_scale
from skcapture.results._summary import format_size
from skcapture.utils._typing import UserData


class SizeBoundsDisplay(Display):
    """Plot how the limits on the size depend on the assumed minimum chance of being caught."""

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        size: float = math.nan,
        min_chance: float = math.nan,
        level: float = 0.95,
    ) -> None:
        super().__init__(table)
        self.size = size
        self.min_chance = min_chance
        self.level = level

    @classmethod
    def from_data(
        cls,
        data: UserData,
        min_chance: UserData = None,
        *,
        level: float = 0.95,
        sample_weight: UserData = None,
        n_occasions: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot :func:`~skcapture.diagnostics.size_bounds` with those arguments, on ``ax``."""
        table = size_bounds(
            data, min_chance, level, sample_weight=sample_weight, n_occasions=n_occasions
        )
        return cls(table, level=level).plot(ax)

    @classmethod
    def from_estimator(
        cls, estimator: Any, min_chance: UserData = None, *, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Plot the bounds for a fit's data, with its estimate and any minimum chance it assumed."""
        return cls._of_fit(estimator, min_chance, level).plot(ax)

    @classmethod
    def _of_fit(cls, estimator: Any, min_chance: UserData, level: float) -> Self:
        fit = reporter(estimator)
        return cls(
            size_bounds(fit, min_chance, level),
            size=fit.population_size_,
            min_chance=getattr(fit, "min_chance_", math.nan),
            level=level,
        )

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, level: float = 0.95, ax: Any = None) -> Self:
        """Plot a table from :func:`~skcapture.diagnostics.size_bounds`, made at ``level``."""
        if not isinstance(table, pd.DataFrame) or not {"lower", "upper"} <= set(table):
            raise ValueError("SizeBoundsDisplay takes the table that size_bounds returns.")
        return cls(table, level=level).plot(ax)

    def _draw(self, ax: Any) -> None:
        # A least chance of 0 has no upper limit, and no place on a log axis.
        bounds = self.table[self.table.index > 0].sort_index()
        percentages = 100 * bounds.index.to_numpy()
        band = ax.fill_between(
            percentages, bounds["lower"], bounds["upper"], color="C0", alpha=0.15, lw=0
        )
        ax.plot(percentages, bounds[["lower", "upper"]], color="C0", marker="o", ms=3)
        entries = [(band, f"{100 * self.level:g}% bounds")]
        if math.isfinite(self.size):
            entries.append(
                (ax.axhline(self.size, color="C1"), f"estimate {format_size(self.size)}")
            )
        if self.min_chance > 0:
            entries.append((ax.axvline(100 * self.min_chance, color=GREY, ls=":"), "assumed"))

        ax.set(xscale="log", yscale="log")
        use_log_scale(ax.xaxis, *ax.get_xlim())
        use_log_scale(ax.yaxis, *ax.get_ylim())
        ax.set(
            xlabel="Assumed minimum chance of being caught during the study (%)",
            ylabel="Population size",
        )
        legend(ax, entries, **ABOVE_THE_AXES | {"ncols": len(entries)})
