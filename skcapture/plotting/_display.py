"""What the displays share."""

import textwrap
from typing import Any, Self

import numpy as np
import pandas as pd

# Matplotlib would read the dollar signs in a user's label as a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# The colour of reference lines and of remarks.
GREY = "0.45"
# Options for a legend where the data may fill the whole of the axes.
ABOVE_THE_AXES: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 2,
    "borderaxespad": 0,
}

# A log axis that spans more than this factor has room for only three numbers in each power of ten.
_MIN_WIDE_SPAN = 8

# Something that was drawn, and its label.
LegendEntry = tuple[Any, str]


class Display:
    """The base of every plot. It keeps a ``table``, which a subclass draws in ``_draw``."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def _size(self) -> tuple[float, float]:
        """Return the width and the height of a new figure, in inches."""
        return 6.4, 4.2

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            None makes a new figure.

        Returns
        -------
        self
        """
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(figsize=self._size(), layout="constrained")
        self._draw(ax)
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self


def short(label: object) -> str:
    """Wrap a label, and cut it off after three lines."""
    return textwrap.fill(str(label), width=40, max_lines=3, placeholder=" ...")


def legend(ax: Any, entries: list[LegendEntry], **options: Any) -> None:
    """Add a legend that shows its labels just as they are written, unless there are no entries."""
    if not entries:
        return
    # The labels are set afterwards, as Matplotlib leaves out those that begin with an underscore.
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, ["-"] * len(entries), frameon=False, **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **AS_TEXT)
    box.get_title().set(**AS_TEXT)


def use_log_scale(axis: Any, low: float, high: float) -> None:
    """Label a log axis with plain numbers: at 1, 2, 5, 10 and so on, or closer on a short one."""
    steps = [1, 2, 5] if high > _MIN_WIDE_SPAN * low else [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]
    ticks = np.outer(10.0 ** np.arange(-6, 13), steps).ravel()
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    axis.set_ticks(ticks, [f"{tick:,.10g}" for tick in ticks])
    axis.set_ticks([], minor=True)
