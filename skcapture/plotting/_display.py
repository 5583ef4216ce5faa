"""What the displays share."""

import textwrap
from typing import Any, Self

import pandas as pd

# Matplotlib would read the dollar signs in a user's label as a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
GREY = "0.45"


class Display:
    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def _size(self) -> tuple[float, float]:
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

            ax = plt.subplots(figsize=self._size(), layout="constrained")[1]
        self._draw(ax)
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def short(label: object) -> str:
    """A label on at most three lines."""
    return textwrap.fill(str(label), 40, max_lines=3, placeholder=" ...")


def legend(ax: Any, entries: list[tuple[Any, str]], **options: Any) -> None:
    """Labels are set afterwards, as Matplotlib leaves out those that begin with an underscore."""
    if not entries:
        return
    box = ax.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), frameon=False, **options
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **AS_TEXT)
    box.get_title().set(**AS_TEXT)
