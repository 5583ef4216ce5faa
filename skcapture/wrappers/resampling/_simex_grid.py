"""The values of lambda at which SIMEX simulates."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from skcapture.data._columns import as_array, as_numbers
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.resampling._extrapolation import can_fit

# design="auto" takes the diagonal where the full grid would have more points than this.
_MAX_AUTOMATIC_POINTS = 125
# design="grid" is refused beyond this many points.
_MAX_POINTS = 20_000


@dataclass(frozen=True)
class LambdaGrid:
    """The m points at which error is added, each with r lambdas."""

    points: Array  # (m, r), the origin first
    # The instrument of each of the r axes. Empty where one lambda serves them all.
    instruments: list[str | None]

    @classmethod
    def of(
        cls, lambdas: UserData, instruments: list[str | None], design: str, extrapolant: str
    ) -> "LambdaGrid":
        """Lay out SIMEX's arguments, for the ``instruments`` that could each have an axis."""
        values = np.unique(as_numbers(as_array(lambdas, "lambdas"), "lambdas"))
        if not _uses_full_grid(len(values), len(instruments), design):
            instruments = []
        n_axes = max(len(instruments), 1)
        beyond_origin = [point for point in product(values, repeat=n_axes) if any(point)]
        points = np.array([[0.0] * n_axes, *beyond_origin])

        is_valid = values.size > 0 and np.isfinite(values).all() and values[0] >= 0
        if not is_valid or not can_fit(points, extrapolant):
            raise ValueError(
                "lambdas must not be negative, and must be enough to fit the extrapolant "
                f"{extrapolant!r}, such as (0, 0.5, 1, 1.5, 2); got {lambdas!r}."
            )
        return cls(points, instruments)

    @property
    def first_on_diagonal(self) -> int:
        """The first point after the origin at which all the lambdas are equal."""
        return int(np.flatnonzero(np.ptp(self.points, axis=1) == 0)[1])

    def axis_of(self, instrument: str | None) -> int:
        return self.instruments.index(instrument) if instrument in self.instruments else 0

    def to_index(self) -> pd.Index:
        """Label the points, with a level for each instrument that has an axis."""
        if not self.instruments:
            return pd.Index(self.points[:, 0], name="lambda", copy=True)
        labels = [instrument if instrument else "other" for instrument in self.instruments]
        names = [f"lambda[{label}]" for label in labels]
        return pd.MultiIndex.from_arrays(self.points.T, names=names)


def _uses_full_grid(n_lambdas: int, n_instruments: int, design: str) -> bool:
    """Whether each instrument gets a lambda of its own. A grid that is too large is refused."""
    if n_instruments < 2 or design == "diagonal":
        return False
    n_points = n_lambdas**n_instruments
    if design == "auto":
        return n_points <= _MAX_AUTOMATIC_POINTS
    if n_points > _MAX_POINTS:
        raise ValueError(
            Message(
                f"The grid would have {n_points:,} points, too many to refit. Use ",
                Argument("design", "diagonal"),
                ".",
            )
        )
    return True
