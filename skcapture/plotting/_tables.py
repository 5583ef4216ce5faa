"""Plots of the tables from ``compare`` and ``sensitivity``."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture._typing import Array
from skcapture.plotting._display import AS_TEXT, GREY, Display, legend, short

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
        needed = {"population_size", "lower", "upper", "n_observed", "status"}
        if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.empty:
            raise ValueError(f"{cls.__name__} takes a table from compare or sensitivity.")
        return cls(table).plot(ax)

    def _upper_ends(self) -> tuple[Array, Array]:
        """Where to end each interval, and which of them go on beyond that."""
        upper, sizes = self.table["upper"].to_numpy(float), self.table["population_size"]
        seen, finite = self.table["n_observed"].min(), upper[np.isfinite(upper)]
        reach = (finite if len(finite) else np.array([2 * sizes.max() - seen])) - seen
        limit = min(_FURTHEST * np.median(reach), 1.15 * reach.max())
        limit = seen + max(limit, 1.2 * (sizes.max() - seen))
        return np.minimum(upper, limit), upper > limit

    def _points(self, ax: Any, x: Array, y: Array) -> list[tuple[Any, str]]:
        warned = (self.table["status"] == "warning").to_numpy()
        ax.plot(x[~warned], y[~warned], "o", color="C0", zorder=3)
        (hollow,) = ax.plot(x[warned], y[warned], "o", color="C0", mfc="white", zorder=3)
        return [(hollow, "with a warning")] * bool(warned.any())


class ComparisonDisplay(_TableDisplay):
    """A forest plot of the sizes and intervals from :func:`~skcapture.compare`."""

    def _size(self) -> tuple[float, float]:
        lines = sum(0.6 + 0.4 * len(short(name).splitlines()) for name in self.table.index)
        return 7.2, 1.4 + 0.36 * lines

    def _draw(self, ax: Any) -> None:
        table, rows = self.table, np.arange(len(self.table))
        upper, cut = self._upper_ends()
        ax.hlines(rows, table["lower"], upper, color="C0")
        ax.plot(upper[cut], rows[cut], ">", color="C0")
        entries = self._points(ax, table["population_size"].to_numpy(), rows)
        if np.isfinite(seen := table["n_observed"].max()):
            entries.append((ax.axvline(seen, color=GREY, ls=":"), f"{seen:,.12g} seen"))
        for row in rows[(table["status"] == "failed").to_numpy()]:
            ax.text(
                0.5,
                row,
                "no estimate",
                transform=ax.get_yaxis_transform(),
                color=GREY,
                va="center",
                ha="center",
            )
        ax.set_yticks(rows, [short(name) for name in table.index], **AS_TEXT)
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Population size")
        legend(ax, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


class SensitivityDisplay(_TableDisplay):
    """The size and its interval over a parameter's values, from :func:`~skcapture.sensitivity`."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._numeric = table.index.dtype.kind in "iuf"
        super().__init__(table.sort_index() if self._numeric else table)

    def _draw(self, ax: Any) -> None:
        table, sizes = self.table, self.table["population_size"].to_numpy()
        x = table.index.to_numpy() if self._numeric else np.arange(len(table))
        upper, cut = self._upper_ends()
        if self._numeric:
            ax.plot(x, sizes, color="C0")
            ax.fill_between(x, table["lower"], upper, color="C0", alpha=0.15, lw=0)
        else:
            ax.set_xticks(x, [short(value) for value in table.index], **AS_TEXT)
            ax.margins(x=0.15)
        ax.vlines(x, table["lower"], upper, color="C0", alpha=0.4 if self._numeric else 1)
        ax.plot(x[cut], upper[cut], "^", color="C0")
        entries = self._points(ax, x, sizes)
        if (failed := (table["status"] == "failed").to_numpy()).any():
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
