"""A plot of sizes over time."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.inference._change import Trend, fit_trend, group_sizes_of, times_of, with_sites
from skcapture.inference._results import subpopulation_sizes
from skcapture.plotting._display import ABOVE_THE_AXES, AS_TEXT, GREY, LegendEntry, legend, short
from skcapture.plotting._tables import _TableDisplay
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.grouping._split import group_labels

# With more times than this, only some are labelled.
_MAX_TICKS = 8
# With more sites than this, the colours repeat, so there is no key to them.
_N_COLOURS = 10


class TrendDisplay(_TableDisplay):
    """Plot each survey's size and interval over time, with the steady trend that fits them best.

    The last level of the table's index is the time. Any other levels are sites, each with its own
    line.
    """

    def __init__(self, table: pd.DataFrame, trend: Trend | None = None) -> None:
        self._trend = trend
        times = times_of(table.index.get_level_values(-1))
        super().__init__(table.iloc[np.argsort(times, kind="stable")])

    @classmethod
    def from_estimator(
        cls, estimator: Any, by: UserData, *, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Plot the sizes that :func:`~skcapture.size_trend` uses, and its trend line.

        Parameters
        ----------
        estimator : fitted estimator, wrapper or Pipeline
            The fitted model.
        by : str, list of str, or array-like of shape (n,)
            The time of each survey: numbers such as years, or dates.
        level : float, default=0.95
            The confidence level of the intervals.
        ax : matplotlib Axes, optional
            The axes to draw on. None makes a new figure.
        """
        by = with_sites(estimator, by)
        groups = group_sizes_of(estimator, by)
        table = subpopulation_sizes(estimator, by, level)
        table.loc[np.isnan(groups.sizes), ["population_size", "lower", "upper"]] = np.nan
        return cls(table, fit_trend(groups)).plot(ax)

    def _axis_end(self) -> float:
        return float(np.nanmax([super()._axis_end(), 1.3 * self.table["population_size"].max()]))

    def _draw(self, ax: Any) -> None:
        surveys = self.table.index.get_level_values(-1)
        times = times_of(surveys)
        entries = (
            self._draw_sites(ax, times)
            if self.table.index.nlevels > 1
            else self._draw_one_site(ax, times)
        )
        if self._has_failed.any():
            failed = times[self._has_failed]
            (cross,) = ax.plot(failed, np.zeros(len(failed)), "x", color=GREY, clip_on=False)
            entries.append((cross, "no estimate"))
        if self._trend is not None and self.table.index.nlevels == 1:
            span = np.linspace(np.nanmin(times), np.nanmax(times))
            fitted = np.exp(self._trend.intercept + self._trend.slope * span)
            (line,) = ax.plot(span, fitted, color="C1")
            entries.append((line, "steady trend"))

        labelled = _well_spaced(times)
        labels = [short(label) for label in surveys[labelled]]
        is_long = max(map(len, labels)) > len("2024-05")
        slant = {"rotation": 30, "ha": "right"} if is_long else {}
        ax.set_xticks(times[labelled], labels, **slant, **AS_TEXT)
        ax.set_xlabel(short(surveys.name or ""), **AS_TEXT)
        ax.set(ylabel="Population size", ylim=(0, None))
        legend(ax, entries, **ABOVE_THE_AXES | {"ncols": 4})

    def _draw_one_site(self, ax: Any, times: Array) -> list[LegendEntry]:
        sizes, lower, upper, is_cut = self._clipped_intervals()
        ax.vlines(times, lower, upper, color="C0")
        ax.plot(times[is_cut], upper[is_cut], "^", color="C0")
        entries = self._draw_estimates(ax, times, sizes)
        if "n_observed" in self.table:
            (seen,) = ax.plot(times, self.table["n_observed"], "_", color=GREY, ms=10)
            entries.append((seen, "seen"))
        return entries

    def _draw_sites(self, ax: Any, times: Array) -> list[LegendEntry]:
        """A line for each site. Each is moved a little aside, so that no interval hides another."""
        sizes, lower, upper, is_cut = self._clipped_intervals()
        codes, sites = pd.factorize(
            np.array(group_labels(self.table.index.droplevel(-1))), sort=True
        )
        usual_step = np.nanmedian(np.diff(np.unique(times)))
        shifted = times + 0.4 * usual_step * ((codes + 0.5) / len(sites) - 0.5)
        entries: list[LegendEntry] = []
        for code, site in enumerate(sites):
            own, colour = codes == code, f"C{code % _N_COLOURS}"
            ax.vlines(shifted[own], lower[own], upper[own], color=colour, alpha=0.4)
            ax.plot(shifted[own & is_cut], upper[own & is_cut], "^", color=colour, alpha=0.4)
            (line,) = ax.plot(shifted[own], sizes[own], "o-", color=colour, ms=4)
            entries.append((line, short(site)))
        return entries if len(sites) <= _N_COLOURS else []


def _well_spaced(times: Array) -> list[int]:
    """The positions of those sorted times whose labels have room."""
    min_distance = (np.nanmax(times) - times[0]) / _MAX_TICKS
    positions = [0]
    for position, time in enumerate(times):
        if time - times[positions[-1]] > min_distance:
            positions.append(position)
    return positions
