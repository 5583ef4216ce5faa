"""Plots of SIMEX and of the bootstrap."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.base._compose import layers
from skcapture.plotting._display import ABOVE_THE_AXES, AS_TEXT, GREY, Display, legend, short
from skcapture.utils._arguments import listing

# The ``quantity`` that stands for the size. Any other is the name of a coefficient.
_SIZE = "population_size"


def _find_layer(estimator: Any, attribute: str, class_name: str) -> Any:
    """Return the outermost fitted layer of that class, or else the outermost with the attribute.

    The attribute alone does not settle it, since a wrapper shows those of the estimator within.
    """
    candidates = [layer for layer in layers(estimator, fitted=True) if hasattr(layer, attribute)]
    if not candidates:
        raise ValueError(f"This plot needs a fitted {class_name}; got {estimator!r}.")
    for layer in candidates:
        if type(layer).__name__ == class_name:
            return layer
    return candidates[0]


def _estimate_and_interval(fit: Any, quantity: str, level: float) -> tuple[float, float, float]:
    """Return the estimate, the lower limit and the upper limit of the size or a coefficient."""
    if quantity == _SIZE:
        return fit.population_size_, *fit.confidence_interval(level)
    table = fit.coef_table(level)
    if quantity not in table.index:
        raise ValueError(
            f"quantity must be one of {listing([_SIZE, *table.index], 10)}; got {quantity!r}."
        )
    return tuple(table.loc[quantity, ["coef", "lower", "upper"]])


def _axis_label(quantity: str) -> str:
    return "Population size" if quantity == _SIZE else short(f"Coefficient of {quantity}")


class SIMEXDisplay(Display):
    """Plot how SIMEX corrects an estimate for measurement error.

    It shows the mean of the refits at each level of added error, and the curve that extrapolates
    them back to no error.
    """

    def __init__(
        self, table: pd.DataFrame, *, extrapolant: pd.Series, result: tuple[float, float, float]
    ) -> None:
        super().__init__(table)
        self.extrapolant = extrapolant
        self.result = result

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, quantity: str = _SIZE, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Plot a fitted :class:`~skcapture.SIMEX`.

        With several instruments, the curve is where all have the same lambda, and the grid's other
        points are faint, at their mean lambda.

        Parameters
        ----------
        estimator : fitted SIMEX, or a wrapper or Pipeline around one
            The fitted model.
        quantity : str, default="population_size"
            What to plot: the population size, or the name of a coefficient.
        level : float, default=0.95
            The confidence level of the intervals.
        ax : matplotlib Axes, optional
            The axes to draw on. None makes a new figure.
        """
        simex = _find_layer(estimator, "curve_", "SIMEX")
        result = _estimate_and_interval(simex, quantity, level)
        lambdas = simex.curve_.index.to_frame().to_numpy()  # a column for each instrument
        table = pd.DataFrame(
            {
                "lambda": lambdas.mean(axis=1),
                "mean": simex.curve_[quantity].to_numpy(),
                "on_curve": np.ptp(lambdas, axis=1) == 0,
            }
        )
        extrapolant = simex.extrapolate(np.linspace(-1, lambdas.max(), 121))[quantity]
        return cls(table, extrapolant=extrapolant, result=result).plot(ax)

    def _draw(self, ax: Any) -> None:
        on_curve = self.table[self.table["on_curve"]]
        off_curve = self.table[~self.table["on_curve"]]
        estimate, lower, upper = self.result
        ax.plot(off_curve["lambda"], off_curve["mean"], ".", color="0.75")
        # The curve is dashed where it extrapolates. The two parts overlap, to leave no gap.
        ax.plot(self.extrapolant[self.extrapolant.index >= 0], color="C0")
        ax.plot(self.extrapolant[self.extrapolant.index <= 0.02], color="C0", ls="--")
        (refits,) = ax.plot(on_curve["lambda"], on_curve["mean"], "o", color="C0")
        (naive,) = ax.plot(0, on_curve["mean"].iloc[0], "s", color=GREY)
        ax.vlines(-1, lower, upper, color="C1")
        (corrected,) = ax.plot(-1, estimate, "D", color="C1")
        ax.set_xlabel("Added error, as a multiple of the error variance (lambda)")
        ax.set_ylabel(_axis_label(str(self.extrapolant.name)), **AS_TEXT)
        legend(ax, [(corrected, "corrected, with interval"), (naive, "naive"), (refits, "refits")])


class BootstrapDisplay(Display):
    """A histogram of the bootstrap's replicates, with the estimate and its interval."""

    def __init__(self, table: pd.DataFrame, *, result: tuple[float, float, float]) -> None:
        super().__init__(table)
        self.result = result

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, quantity: str = _SIZE, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Plot a fitted :class:`~skcapture.Bootstrap`; arguments as for :class:`SIMEXDisplay`."""
        bootstrap = _find_layer(estimator, "replicates_", "Bootstrap")
        result = _estimate_and_interval(bootstrap, quantity, level)
        return cls(bootstrap.replicates_[[quantity]], result=result).plot(ax)

    def _draw(self, ax: Any) -> None:
        estimate, lower, upper = self.result
        replicates = self.table.iloc[:, 0].dropna()
        # A few huge replicates would squeeze all the others into one bar.
        is_off_scale = np.abs(replicates - estimate) > 2 * (upper - lower)
        shown = replicates[~is_off_scale]
        ax.hist(shown, bins=min(40, 5 + len(shown) // 15), color="0.8")
        estimate_line = ax.axvline(estimate, color="C0")
        ax.axvline(lower, color="C0", ls="--")
        limit_line = ax.axvline(upper, color="C0", ls="--")

        left_out = {
            "failed": len(self.table) - len(replicates),
            "off the scale": len(replicates) - len(shown),
        }
        remark = ", ".join(f"{count} {reason}" for reason, count in left_out.items() if count)
        ax.set_xlabel(_axis_label(self.table.columns[0]), **AS_TEXT)
        ax.set_ylabel(f"Resamples ({remark})" if remark else "Resamples")
        legend(ax, [(estimate_line, "estimate"), (limit_line, "interval")], **ABOVE_THE_AXES)
