"""The plot of a true covariate's fitted distribution."""

from typing import Any, Self

import numpy as np

from skcapture.base._fitted import capture_model
from skcapture.estimators.joint._joint import covariate_distribution
from skcapture.plotting._display import ABOVE_THE_AXES, AS_TEXT, Display, legend, short

# The axis spans the values at which the population is at least this share of its densest.
_MIN_DENSITY_SHARE = 0.003


class CovariateDisplay(Display):
    """Plot a covariate's distribution among the animals caught and those never seen.

    It shows the true values, free of measurement error, as estimated by
    :class:`~skcapture.JointLikelihood`.
    """

    @classmethod
    def from_estimator(
        cls, estimator: Any, covariate: str | None = None, *, ax: Any = None
    ) -> Self:
        """Plot the fit's ``covariate_distribution``, on ``ax``."""
        _, model = capture_model(estimator, "this plot")
        return cls(covariate_distribution(model, covariate)).plot(ax)

    def _draw(self, ax: Any) -> None:
        table = self.table
        caught = table["caught"].to_numpy()
        total = table.sum(axis=1).to_numpy()
        is_continuous = table.index.dtype.kind == "f" and len(table) > 2
        if is_continuous:
            x = table.index.to_numpy()
            caught_area = ax.fill_between(x, caught, color="C0", lw=0)
            unseen_area = ax.fill_between(x, caught, total, color="C1", alpha=0.6, lw=0)
            shown = x[total > _MIN_DENSITY_SHARE * total.max()]
            ax.set(
                xlim=(shown[0], shown[-1]),
                ylim=(0, None),
                ylabel="Animals per unit of the covariate",
            )
            # The table holds densities on an even grid.
            counts = table.sum() * (x[1] - x[0])
        else:
            x = np.arange(len(table))
            caught_area = ax.bar(x, caught, color="C0")
            unseen_area = ax.bar(x, total - caught, bottom=caught, color="C1", alpha=0.6)
            ax.set_xticks(x, [short(level) for level in table.index], **AS_TEXT)
            ax.set_ylabel("Animals")
            counts = table.sum()
        ax.set_xlabel(f"True {short(table.index.name)}", **AS_TEXT)
        entries = [
            (caught_area, f"caught, {counts['caught']:,.0f}"),
            (unseen_area, f"unseen, {counts['unseen']:,.0f}"),
        ]
        legend(ax, entries, **ABOVE_THE_AXES)
