"""Plots of a register's counts, and of the overlaps between lists."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.diagnostics import frequency_table, overlap_table
from skcapture.plotting._display import AS_TEXT, GREY, Display, legend, short
from skcapture.utils._typing import Array, UserData

# A plot of counts goes no higher than this.
_MAX_COUNT = 25
# The plot of overlaps shows only this many, from the largest down.
_MAX_OVERLAPS = 30
# The ratios end where fewer individuals than this have a count, since beyond that they are noise.
_MIN_FREQUENCY = 3


class _CountDisplay(Display):
    """The base of the plots that compare observed and expected numbers of captures."""

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted estimator's :func:`~skcapture.diagnostics.frequency_table` on ``ax``."""
        return cls(frequency_table(estimator)).plot(ax)


class RootogramDisplay(_CountDisplay):
    """Plot how well a model fits the numbers seen once, twice and so on, as a rootogram.

    Each observed number is a bar that hangs from the expected number, on a square-root scale.

    A bar that hangs below zero is a count that is commoner than the model says. Under a good model
    few bars end outside the band.
    """

    def _draw(self, ax: Any) -> None:
        table = self.table.dropna()
        shown = table.iloc[:_MAX_COUNT].copy()
        xlabel = "Times seen"
        if len(table) > _MAX_COUNT:
            shown.iloc[-1] = table.iloc[_MAX_COUNT - 1 :].sum()
            xlabel += f" (the last bar is {_MAX_COUNT} or more)"
        observed = np.sqrt(shown["observed"])
        expected = np.sqrt(shown["expected"])
        # The square root of a Poisson count has a standard deviation near 1/2, so this band is two.
        ax.axhspan(-1, 1, color="C0", alpha=0.12, lw=0)
        bars = ax.bar(shown.index, observed, bottom=expected - observed, color="0.8")
        (line,) = ax.plot(shown.index, expected, "o-", color="C0", ms=4)
        ax.axhline(0, color=GREY, lw=0.8)
        ax.set(xlabel=xlabel, ylabel="Square root of the number of individuals")
        ax.use_sticky_edges = False
        ax.locator_params(axis="x", integer=True)
        legend(ax, [(bars, "observed"), (line, "expected")])


class RatioDisplay(_CountDisplay):
    """Plot the ratios of successive capture frequencies, to reveal heterogeneity.

    The ratios are (k + 1) f[k + 1] / f[k], where f[k] is the number of individuals seen k times.
    They are constant for Poisson counts, and rise with heterogeneity. A first point below the line
    of the others means that too many individuals were seen only once.
    """

    def _draw(self, ax: Any) -> None:
        observed, expected = self.table[["observed", "expected"]].to_numpy()[: _MAX_COUNT + 1].T
        sparse = np.flatnonzero(observed < _MIN_FREQUENCY)
        n_counts = sparse[0] if sparse.size else len(observed)
        # The first ratio is shown however sparse, with half an individual in place of none.
        n_counts = max(n_counts, min(len(observed), 2))
        observed = np.maximum(observed[:n_counts], 0.5)
        expected = expected[:n_counts]

        k = np.arange(1, n_counts)
        ratios = (k + 1) * observed[1:] / observed[:-1]
        # The log of a ratio of Poisson counts has a variance of about 1 / f[k + 1] + 1 / f[k].
        factor = np.exp(1.96 * np.sqrt(1 / observed[1:] + 1 / observed[:-1]))
        ax.vlines(k, ratios / factor, ratios * factor, color=GREY)
        (points,) = ax.plot(k, ratios, "o", color="0.2")
        (line,) = ax.plot(k, (k + 1) * expected[1:] / expected[:-1], ".-", color="C0")
        ax.set(
            xlabel="Times seen, k",
            ylabel="Frequency ratio, (k + 1) f[k + 1] / f[k]",
            ylim=(0, None),
        )
        ax.locator_params(axis="x", integer=True)
        legend(
            ax, [(points, "observed, with a 95% interval"), (line, "expected")], loc="upper left"
        )


class OverlapDisplay(Display):
    """Plot how many individuals are on each combination of lists, from the largest down."""

    @classmethod
    def from_data(
        cls, histories: UserData, sample_weight: UserData = None, *, ax: Any = None
    ) -> Self:
        """Plot the :func:`~skcapture.diagnostics.overlap_table` of a frame, on ``ax``."""
        return cls(overlap_table(histories, sample_weight)).plot(ax)

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted :class:`~skcapture.LogLinear`'s overlaps, with the expected numbers."""
        return cls(overlap_table(estimator)).plot(ax)

    @property
    def _shown(self) -> pd.DataFrame:
        return self.table.iloc[:_MAX_OVERLAPS]

    def _size(self) -> tuple[float, float]:
        return 7.2, 1.7 + 0.24 * len(self._shown)

    def _draw(self, ax: Any) -> None:
        table = self._shown
        longest_bar = np.sqrt(table.to_numpy().max())
        # The grid of lists stands left of zero, on the same axes.
        n_lists = table.index.nlevels
        list_positions = (np.arange(n_lists) - n_lists) * 0.07 * longest_bar
        self._draw_grid(ax, list_positions)
        self._draw_bars(ax)

        xlabel = "Individuals, on a square-root scale"
        n_left_out = len(self.table) - len(table)
        if n_left_out:
            xlabel += f"; {n_left_out} smaller overlaps not shown"
        ax.set_xlabel(xlabel)
        ax.set(
            yticks=[],
            ylim=(len(table) - 0.4, -0.6),
            xlim=(list_positions[0] - 0.04 * longest_bar, 1.14 * longest_bar),
        )
        ax.spines[["left", "bottom"]].set_visible(False)

    def _draw_grid(self, ax: Any, list_positions: Array) -> None:
        """Draw a dot for each list in each row, and join the dark ones that are in the overlap."""
        index = self._shown.index
        rows = np.arange(len(index))
        is_on_list = index.to_frame().to_numpy() == 1
        x, y = np.meshgrid(list_positions, rows)
        ax.plot(x[~is_on_list], y[~is_on_list], "o", color="0.88", ms=6)
        ax.plot(x[is_on_list], y[is_on_list], "o", color="0.2", ms=6)
        leftmost = np.where(is_on_list, x, 0).min(axis=1)
        rightmost = np.where(is_on_list, x, -np.inf).max(axis=1)
        ax.hlines(rows, leftmost, rightmost, color="0.2")
        ax.set_xticks(list_positions, [short(name) for name in index.names], rotation=90, **AS_TEXT)
        ax.tick_params(axis="x", length=0, top=False, labeltop=True, labelbottom=False)

    def _draw_bars(self, ax: Any) -> None:
        """Draw each overlap's number as a labelled bar, with a tick at any expected number."""
        table = self._shown
        rows = np.arange(len(table))
        bars = ax.barh(rows, np.sqrt(table["observed"]), color="0.8")
        if "expected" in table:
            (ticks,) = ax.plot(np.sqrt(table["expected"]), rows, "|", color="C0", ms=11, mew=2)
            legend(ax, [(bars, "observed"), (ticks, "expected")], loc="lower right")
        ends = np.sqrt(table.max(axis=1))
        for row, observed, end in zip(rows, table["observed"], ends, strict=True):
            label = f"{observed:,.6g}"
            ax.annotate(label, (end, row), (5, 0), textcoords="offset points", va="center")
