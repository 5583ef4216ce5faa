"""The plot of the size's profile."""

import math
from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.base._compose import reporter
from skcapture.core._intervals import normal_quantile
from skcapture.diagnostics import size_profile
from skcapture.plotting._display import ABOVE_THE_AXES, GREY, Display, legend, use_log_scale
from skcapture.results._summary import format_interval, format_size
from skcapture.utils._arguments import check_level
from skcapture.utils._typing import UserData

# Sizes that span more than this factor get a log scale.
_MAX_LINEAR_SPAN = 8


class ProfileDisplay(Display):
    """Plot how well each population size fits the data, with the resulting interval."""

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        size: float = math.nan,
        interval: tuple[float, float] = (math.nan, math.nan),
        level: float = 0.95,
    ) -> None:
        super().__init__(table)
        self.size = size
        self.interval = interval
        self.level = level

    @classmethod
    def from_estimator(
        cls, estimator: Any, sizes: UserData = None, *, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Plot :func:`~skcapture.diagnostics.size_profile` at those sizes, on ``ax``."""
        check_level(level)
        table = size_profile(estimator, sizes)
        result = reporter(estimator)._result
        interval = result.profile_interval(level)
        return cls(table, size=result.size, interval=interval, level=level).plot(ax)

    def _draw(self, ax: Any) -> None:
        deviances = self.table["deviance"].sort_index()
        sizes = deviances.index.to_numpy()
        lower, upper = self.interval
        # The interval holds the sizes whose deviance is below this.
        cutoff = normal_quantile(self.level) ** 2
        ax.plot(sizes, deviances, color="C0")
        ax.axhline(cutoff, color=GREY, ls=":")

        entries = []
        if math.isfinite(self.size):
            line = ax.axvline(self.size, color="C1")
            entries.append((line, f"estimate {format_size(self.size)}"))
        if math.isfinite(lower):
            band = ax.axvspan(lower, min(upper, sizes[-1]), color="C0", alpha=0.12, lw=0)
            limits = format_interval(lower, upper)
            entries.append((band, f"{100 * self.level:g}% interval, {limits}"))

        if sizes[-1] > _MAX_LINEAR_SPAN * sizes[0]:
            ax.set_xscale("log")
            use_log_scale(ax.xaxis, sizes[0], sizes[-1])
        ax.set(xlabel="Population size", ylabel="Deviance from the best fit")
        # The cutoff stays in view, and a steep side does not flatten the rest of the curve.
        largest_deviance = np.nanmax([*deviances, 0])
        ax.set_ylim(0, np.clip(largest_deviance, 1.25 * cutoff, 3 * cutoff))
        ax.margins(x=0.02)
        legend(ax, entries, **ABOVE_THE_AXES)
