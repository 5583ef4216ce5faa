"""Plots of a fitted capture model."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.base._fitted import UsersView
from skcapture.diagnostics import capture_curve, frequency_table, influence
from skcapture.plotting._display import AS_TEXT, GREY, Display, legend, short
from skcapture.utils._typing import UserData

# Multiples of this, less their whole parts, are spread evenly between 0 and 1.
_GOLDEN_RATIO = 0.618034


class CaptureProbabilityDisplay(Display):
    """Plot the fitted capture probability against a covariate, with a confidence band."""

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        covariate: str = "",
        by: str | None = None,
        period: str = "on one occasion",
        event: str = "a first capture",
    ) -> None:
        super().__init__(table)
        self.covariate = covariate
        self.by = by
        self.period = period
        self.event = event

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        covariate: str,
        frame: UserData = None,
        *,
        by: str | None = None,
        kind: str = "first",
        level: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Plot :func:`~skcapture.diagnostics.capture_curve`, with these arguments, on ``ax``."""
        table = capture_curve(estimator, covariate, frame, by=by, kind=kind, level=level)
        view = UsersView.of(estimator, "this plot")
        if frame is None and view.study is None:
            covariate = f"{covariate}, after the Pipeline's steps"
        if kind == "ever" or view.model.study.n_occasions is None:
            period = "in the whole study"
        else:
            period = "on one occasion"
        event = {"first": "a first capture", "ever": "any capture"}.get(kind, "a recapture")
        return cls(table, covariate=covariate, by=by, period=period, event=event).plot(ax)

    def _draw(self, ax: Any) -> None:
        curves = self.table.groupby("group", sort=False) if self.by else [("", self.table)]
        entries = []
        for group, curve in curves:
            (line,) = ax.plot(curve["value"], curve["probability"])
            ax.fill_between(
                curve["value"],
                curve["lower"],
                curve["upper"],
                color=line.get_color(),
                alpha=0.2,
                lw=0,
            )
            entries.append((line, short(group)))
        ax.set_xlabel(short(self.covariate), **AS_TEXT)
        ax.set_ylabel(f"Chance of {self.event} {self.period}")
        ax.set_ylim(bottom=0)
        if self.by:
            legend(ax, entries, title=self.by)


class FrequencyDisplay(Display):
    """Plot the observed and the expected numbers of animals caught once, twice and so on."""

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted estimator's :func:`~skcapture.diagnostics.frequency_table` on ``ax``."""
        return cls(frequency_table(estimator)).plot(ax)

    def _draw(self, ax: Any) -> None:
        bars = ax.bar(self.table.index, self.table["observed"], color="0.8")
        (line,) = ax.plot(self.table.index, self.table["expected"], "o-", color="C0")
        ax.set(xlabel="Number of captures", ylabel="Animals")
        ax.locator_params(integer=True)
        legend(ax, [(bars, "observed"), (line, "expected")])


class InfluenceDisplay(Display):
    """Plot each animal's influence on the size, to find the records worth checking.

    Animals are arranged by their number of captures, and the most influential are labelled.
    """

    def __init__(self, table: pd.DataFrame, *, n_labels: int = 3) -> None:
        super().__init__(table)
        self.n_labels = n_labels

    @classmethod
    def from_estimator(cls, estimator: Any, *, n_labels: int = 3, ax: Any = None) -> Self:
        """Plot :func:`~skcapture.diagnostics.influence` on ``ax``, naming ``n_labels`` animals."""
        return cls(influence(estimator), n_labels=n_labels).plot(ax)

    def _draw(self, ax: Any) -> None:
        table = self.table.dropna(subset="influence")
        y = table["influence"].to_numpy()
        # The points are spread sideways without random numbers, so each drawing is the same.
        jitter = np.arange(len(y)) * _GOLDEN_RATIO % 1 - 0.5
        x = table["n_captures"].to_numpy() + 0.6 * jitter
        # An animal that adds only itself to the size has an influence of 1.
        ax.axhline(1, color=GREY, ls=":")
        ax.plot(x, y, "o", color="C0", alpha=0.6, ms=4, mew=0)
        most_influential = np.argsort(-np.abs(y - 1), kind="stable")[: self.n_labels]
        for row in most_influential:
            ax.annotate(
                short(table.index[row]),
                (x[row], y[row]),
                (4, 2),
                textcoords="offset points",
                fontsize="small",
                **AS_TEXT,
            )
        ax.set(xlabel="Number of captures", ylabel="Decrease in the size if the animal is left out")
        ax.locator_params(axis="x", integer=True)
