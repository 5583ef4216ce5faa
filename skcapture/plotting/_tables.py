"""Plots of the tables from ``compare`` and ``sensitivity``."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.plotting._display import AS_TEXT, GREY, Display, legend, short
from skcapture.utils._typing import Array
from skcapture.wrappers.grouping._split import group_labels

# An interval is cut off, with an arrow, this many times further out than the typical one ends.
_FURTHEST = 4.0


class _TableDisplay(Display):
    @classmethod
    def from_table(cls, table: pd.DataFrame, *, ax: Any = None) -> Self:
        """Plot a table of sizes and intervals.

        Parameters
        ----------
        table : pandas.DataFrame
            From :func:`~skcapture.compare` or :func:`~skcapture.sensitivity`, or some of its rows.
        ax : matplotlib Axes, optional
        """
        needed = {"population_size", "lower", "upper"}
        if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.empty:
            raise ValueError(
                f"{cls.__name__} takes a table with population_size, lower and upper, as from "
                "compare or sensitivity."
            )
        return cls(table).plot(ax)

    @property
    def _warned(self) -> Array:
        return np.full(len(self.table), self.table.get("status") == "warning")

    @property
    def _failed(self) -> Array:
        return self.table["population_size"].isna().to_numpy()

    def _limit(self) -> float:
        """Where the axis ends, so that one huge size or interval does not flatten the others."""
        start, sizes = self.table["lower"].min(), self.table["population_size"]
        ends = (
            self.table["upper"].replace(np.inf, np.nan).fillna(2 * sizes - start).dropna() - start
        )
        if ends.empty:
            return np.inf
        return start + min(_FURTHEST * ends.quantile(0.5, "lower"), 1.15 * ends.max())

    def _clipped(self) -> tuple[Array, Array, Array, Array]:
        """The sizes, NaN beyond the limit; the intervals' ends; and which of those were cut."""
        sizes, lower, upper = self.table[["population_size", "lower", "upper"]].to_numpy(float).T
        limit = self._limit()
        return (
            np.where(sizes > limit, np.nan, sizes),
            np.minimum(lower, limit),
            np.minimum(upper, limit),
            upper > limit,
        )

    def _points(self, ax: Any, x: Array, y: Array) -> list[tuple[Any, str]]:
        warned = self._warned
        ax.plot(x[~warned], y[~warned], "o", color="C0", zorder=3)
        (hollow,) = ax.plot(x[warned], y[warned], "o", color="C0", mfc="white", zorder=3)
        return [(hollow, "with a warning")] * bool(warned.any())

    def _name_those_beyond(self, ax: Any, sizes: Array, x: Array, y: Array) -> None:
        for row in np.flatnonzero(np.isnan(sizes) & ~self._failed):
            label = f"{self.table['population_size'].iloc[row]:.3g}"
            ax.annotate(label, (x[row], y[row]), (-6, 4), textcoords="offset points", ha="right")


class ComparisonDisplay(_TableDisplay):
    """A forest plot of the sizes and intervals from :func:`~skcapture.compare`."""

    @property
    def _labels(self) -> list[str]:
        return [short(name) for name in self.table.index]

    def _mark_seen(self, ax: Any) -> list[tuple[Any, str]]:
        if not np.isfinite(seen := np.max(self.table.get("n_observed", np.nan))):
            return []
        return [(ax.axvline(seen, color=GREY, ls=":"), f"{seen:,.12g} seen")]

    def _size(self) -> tuple[float, float]:
        lines = sum(0.6 + 0.4 * len(label.splitlines()) for label in self._labels)
        return 7.2, 1.4 + 0.36 * lines

    def _draw(self, ax: Any) -> None:
        rows = np.arange(len(self.table))
        sizes, lower, upper, cut = self._clipped()
        self._name_those_beyond(ax, sizes, upper, rows)
        ax.hlines(rows, lower, upper, color="C0")
        ax.plot(upper[cut], rows[cut], ">", color="C0")
        entries = self._points(ax, sizes, rows)
        entries += self._mark_seen(ax)
        for row in rows[self._failed]:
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
        legend(ax, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


class GroupSizesDisplay(ComparisonDisplay):
    """Each group's size, interval and number seen, from ``sizes_`` or ``subpopulation_sizes``."""

    @property
    def _labels(self) -> list[str]:
        return list(map(short, group_labels(self.table.index)))

    def _size(self) -> tuple[float, float]:
        lines = sum(len(label.splitlines()) for label in self._labels)
        return 7.2, min(1.4 + 0.26 * lines, 100)

    def _limit(self) -> float:
        """Groups may differ in size, so every estimate without a warning is in view."""
        sound = self.table["population_size"][~self._warned].max()
        seen = np.max(self.table.get("n_observed", 0))
        return float(np.nanmax([super()._limit(), 1.5 * sound, 1.2 * seen]))

    def _mark_seen(self, ax: Any) -> list[tuple[Any, str]]:
        if "n_observed" not in self.table:
            return []
        (ticks,) = ax.plot(self.table["n_observed"], np.arange(len(self.table)), "|", color=GREY)
        return [(ticks, "seen")]


class SensitivityDisplay(_TableDisplay):
    """The size and its interval over a parameter's values, from :func:`~skcapture.sensitivity`."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._numeric = table.index.dtype.kind in "iuf"
        super().__init__(table.sort_index() if self._numeric else table)

    def _draw(self, ax: Any) -> None:
        table = self.table
        x = table.index.to_numpy() if self._numeric else np.arange(len(table))
        sizes, lower, upper, cut = self._clipped()
        self._name_those_beyond(ax, sizes, x, upper)
        if self._numeric:
            ax.plot(x, sizes, color="C0")
            ax.fill_between(x, lower, upper, color="C0", alpha=0.15, lw=0)
        else:
            ax.set_xticks(x, [short(value) for value in table.index], **AS_TEXT)
            ax.margins(x=0.15)
        ax.vlines(x, lower, upper, color="C0", alpha=0.4 if self._numeric else 1)
        ax.plot(x[cut], upper[cut], "^", color="C0")
        entries = self._points(ax, x, sizes)
        if (failed := self._failed).any():
            (cross,) = ax.plot(
                x[failed],
                np.full(failed.sum(), 0.04),
                "x",
                color=GREY,
                transform=ax.get_xaxis_transform(),
            )
            entries.append((cross, "no estimate"))
        ax.set_xlabel(short(table.index.name or ""), **AS_TEXT)
        ax.set_ylabel("Population size")
        legend(ax, entries)
