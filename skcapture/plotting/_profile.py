"""The plot of the size's profile."""

import math
from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.base._compose import reporter
from skcapture.core._intervals import normal_quantile
from skcapture.diagnostics import size_profile
from skcapture.plotting._display import GREY, Display, legend
from skcapture.results._summary import format_interval, format_size
from skcapture.utils._arguments import check_level
from skcapture.utils._typing import UserData

# Sizes that span more than this factor get a log scale.
_WIDEST_LINEAR = 8


class ProfileDisplay(Display):
    """How well each size fits, with the interval that follows from it."""

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        size: float = math.nan,
        interval: tuple[float, float] = (math.nan, math.nan),
        level: float = 0.95,
    ) -> None:
        super().__init__(table)
        self.size, self.interval, self.level = size, interval, level

    @classmethod
    def from_estimator(
        cls, estimator: Any, sizes: UserData = None, *, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Plot :func:`~skcapture.diagnostics.size_profile` at those sizes, on ``ax``."""
        check_level(level)
        table, result = size_profile(estimator, sizes), reporter(estimator)._result
        interval = result.profile_interval(level)
        return cls(table, size=result.size, interval=interval, level=level).plot(ax)

    def _draw(self, ax: Any) -> None:
        curve, (low, high) = self.table["deviance"].sort_index(), self.interval
        cutoff, sizes = normal_quantile(self.level) ** 2, curve.index.to_numpy()
        ax.plot(sizes, curve, color="C0")
        ax.axhline(cutoff, color=GREY, ls=":")
        entries = []
        if math.isfinite(self.size):
            entries.append(
                (ax.axvline(self.size, color="C1"), f"estimate {format_size(self.size)}")
            )
        if math.isfinite(low):
            band = ax.axvspan(low, min(high, sizes[-1]), color="C0", alpha=0.12, lw=0)
            ends = format_interval(low, high)
            entries.append((band, f"{100 * self.level:g}% interval, {ends}"))
        if sizes[-1] > _WIDEST_LINEAR * sizes[0]:
            ax.set_xscale("log")
            ticks = np.outer(10.0 ** np.arange(13), [1, 2, 5]).ravel()
            ticks = ticks[(ticks >= sizes[0]) & (ticks <= sizes[-1])]
            ax.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
            ax.set_xticks([], minor=True)
        ax.set(xlabel="Population size", ylabel="Deviance from the best fit")
        ax.set_ylim(0, max(1.25 * cutoff, min(np.nanmax([*curve, 0]), 3 * cutoff)))
        ax.margins(x=0.02)
        legend(ax, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
