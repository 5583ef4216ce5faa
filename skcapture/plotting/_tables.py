"""Plots of tables of sizes and intervals: by model, by group, or over a parameter's values."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skcapture.plotting._display import (
    ABOVE_THE_AXES,
    AS_TEXT,
    GREY,
    Display,
    LegendEntry,
    legend,
    short,
)
from skcapture.utils._typing import Array
from skcapture.wrappers.grouping._split import group_labels

# An interval is cut off, with an arrow, this many times further out than the typical one ends.
_MAX_INTERVAL_RATIO = 4.0


class _ClippedIntervals(NamedTuple):
    """A table's sizes and intervals, as far as they fit on the axis."""

    sizes: Array  # NaN beyond the end of the axis
    lower: Array
    upper: Array
    is_cut: Array  # whether the interval goes on beyond it


class _TableDisplay(Display):
    """The base of the plots that draw a size and an interval for each row of a table."""

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, ax: Any = None) -> Self:
        """Plot a table of sizes and intervals.

        Parameters
        ----------
        table : pandas.DataFrame
            From :func:`~skcapture.compare` or :func:`~skcapture.sensitivity`, or some of its rows.
        ax : matplotlib Axes, optional
            The axes to draw on. None makes a new figure.
        """
        needed = {"population_size", "lower", "upper"}
        if not isinstance(table, pd.DataFrame) or not needed.issubset(table) or table.empty:
            raise ValueError(
                f"{cls.__name__} takes a table with population_size, lower and upper, as from "
                "compare or sensitivity."
            )
        return cls(table).plot(ax)

    @property
    def _has_warning(self) -> Array:
        # A table with no status gives a single False, which is spread over the rows.
        return np.full(len(self.table), self.table.get("status") == "warning")

    @property
    def _has_failed(self) -> Array:
        return self.table["population_size"].isna().to_numpy()

    def _axis_end(self) -> float:
        """Return where the axis ends, so that one huge size or interval flattens no others."""
        axis_start = self.table["lower"].min()
        # A size with no upper limit is given as much room above it as it has below.
        mirrored = 2 * self.table["population_size"] - axis_start
        upper = self.table["upper"].replace(np.inf, np.nan).fillna(mirrored).dropna()
        if upper.empty:
            return np.inf
        spans = upper - axis_start
        typical_span = spans.quantile(0.5, "lower")
        return axis_start + min(_MAX_INTERVAL_RATIO * typical_span, 1.15 * spans.max())

    def _clipped_intervals(self) -> _ClippedIntervals:
        sizes, lower, upper = self.table[["population_size", "lower", "upper"]].to_numpy(float).T
        axis_end = self._axis_end()
        return _ClippedIntervals(
            sizes=np.where(sizes > axis_end, np.nan, sizes),
            lower=np.minimum(lower, axis_end),
            upper=np.minimum(upper, axis_end),
            is_cut=upper > axis_end,
        )

    def _draw_estimates(self, ax: Any, x: Array, y: Array) -> list[LegendEntry]:
        """Draw a point for each row, which is hollow if its fit had a warning."""
        warned = self._has_warning
        ax.plot(x[~warned], y[~warned], "o", color="C0", zorder=3)
        (hollow,) = ax.plot(x[warned], y[warned], "o", color="C0", mfc="white", zorder=3)
        if not warned.any():
            return []
        return [(hollow, "with a warning")]

    def _label_sizes_off_axis(self, ax: Any, clipped_sizes: Array, x: Array, y: Array) -> None:
        """Write each size that lies beyond the axis as a number, at its row's (x, y)."""
        for row in np.flatnonzero(np.isnan(clipped_sizes) & ~self._has_failed):
            label = f"{self.table['population_size'].iloc[row]:.3g}"
            ax.annotate(label, (x[row], y[row]), (-6, 4), textcoords="offset points", ha="right")


class ComparisonDisplay(_TableDisplay):
    """A forest plot of the sizes and intervals from :func:`~skcapture.compare`."""

    @property
    def _labels(self) -> list[str]:
        return [short(name) for name in self.table.index]

    def _mark_number_seen(self, ax: Any) -> list[LegendEntry]:
        seen = np.max(self.table.get("n_observed", np.nan))
        if not np.isfinite(seen):
            return []
        return [(ax.axvline(seen, color=GREY, ls=":"), f"{seen:,.12g} seen")]

    def _size(self) -> tuple[float, float]:
        lines = sum(0.6 + 0.4 * len(label.splitlines()) for label in self._labels)
        return 7.2, 1.4 + 0.36 * lines

    def _draw(self, ax: Any) -> None:
        rows = np.arange(len(self.table))
        sizes, lower, upper, is_cut = self._clipped_intervals()
        self._label_sizes_off_axis(ax, sizes, upper, rows)
        ax.hlines(rows, lower, upper, color="C0")
        ax.plot(upper[is_cut], rows[is_cut], ">", color="C0")
        entries = self._draw_estimates(ax, sizes, rows)
        entries += self._mark_number_seen(ax)
        for row in rows[self._has_failed]:
            ax.text(
                0.5,
                row,
                "no estimate",
                transform=ax.get_yaxis_transform(),
                color=GREY,
                va="center",
                ha="center",
            )
        ax.set_yticks(rows, self._labels, **AS_TEXT)
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Population size")
        legend(ax, entries, **ABOVE_THE_AXES)


class GroupSizesDisplay(ComparisonDisplay):
    """Plot each group's size, interval and number seen.

    The table comes from ``sizes_`` or ``subpopulation_sizes``.
    """

    @property
    def _labels(self) -> list[str]:
        return [short(label) for label in group_labels(self.table.index)]

    def _size(self) -> tuple[float, float]:
        lines = sum(len(label.splitlines()) for label in self._labels)
        return 7.2, min(1.4 + 0.26 * lines, 100)

    def _axis_end(self) -> float:
        """Groups may differ in size, so every estimate without a warning is in view."""
        largest_without_warning = self.table["population_size"][~self._has_warning].max()
        seen = np.max(self.table.get("n_observed", 0))
        return float(np.nanmax([super()._axis_end(), 1.5 * largest_without_warning, 1.2 * seen]))

    def _mark_number_seen(self, ax: Any) -> list[LegendEntry]:
        if "n_observed" not in self.table:
            return []
        (ticks,) = ax.plot(self.table["n_observed"], np.arange(len(self.table)), "|", color=GREY)
        return [(ticks, "seen")]


class SensitivityDisplay(_TableDisplay):
    """Plot how the size depends on a parameter, from :func:`~skcapture.sensitivity`."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._is_numeric = table.index.dtype.kind in "iuf"
        super().__init__(table.sort_index() if self._is_numeric else table)

    def _draw(self, ax: Any) -> None:
        table = self.table
        x = table.index.to_numpy() if self._is_numeric else np.arange(len(table))
        sizes, lower, upper, is_cut = self._clipped_intervals()
        self._label_sizes_off_axis(ax, sizes, x, upper)
        if self._is_numeric:
            ax.plot(x, sizes, color="C0")
            ax.fill_between(x, lower, upper, color="C0", alpha=0.15, lw=0)
        else:
            ax.set_xticks(x, [short(value) for value in table.index], **AS_TEXT)
            ax.margins(x=0.15)
        ax.vlines(x, lower, upper, color="C0", alpha=0.4 if self._is_numeric else 1)
        ax.plot(x[is_cut], upper[is_cut], "^", color="C0")
        entries = self._draw_estimates(ax, x, sizes)
        failed = self._has_failed
        if failed.any():
            (cross,) = ax.plot(
                x[failed],
                np.full(failed.sum(), 0.04),
                "x",
                color=GREY,
                transform=ax.get_xaxis_transform(),
            )
            entries.append((cross, "no estimate"))
        if table.index.name:
            ax.set_xlabel(short(table.index.name), **AS_TEXT)
        ax.set_ylabel("Population size")
        legend(ax, entries)
