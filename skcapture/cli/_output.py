"""A command's results in each of their forms, and the writing of those that were asked for."""

import io
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from skcapture.cli._errors import UsageError
from skcapture.cli._options import SCREEN
from skcapture.reporting._record import as_json

# The options that name a file to write.
_DESTINATIONS = ("json", "csv", "figure", "inp", "output")
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Output:
    """The results of ``fit`` or ``compare``."""

    # For people, with advice in flags. The table and the record keep the Python wording.
    text: str
    table: pd.DataFrame
    record: dict[str, Any]
    # Draws the figure, and returns its display. It is called only if a figure is asked for.
    draw: Callable[[], Any]
    # The error to end with, after the results are written, if none of them has an estimate.
    failure: str | None = None

    def json(self) -> str:
        return as_json(self.record)

    def csv(self) -> str:
        table = self.table.reset_index(allow_duplicates=True).astype(object)
        table = table.rename(columns=_not_a_formula).map(_not_a_formula)
        return table.to_csv(index=False, lineterminator="\n")

    def write(self, arguments: Namespace) -> None:
        """Write the files that the options name, and print the text, or JSON or CSV instead."""
        on_screen = self.text + "\n"
        for destination, render in ((arguments.json, self.json), (arguments.csv, self.csv)):
            if destination == SCREEN:
                on_screen = render()
            elif destination is not None:
                Path(destination).write_text(render(), encoding="utf-8")
        if arguments.figure is not None:
            self._save_figure(arguments.figure)
        if SCREEN in (arguments.json, arguments.csv) and isinstance(sys.stdout, io.TextIOWrapper):
            # These are for other programs, which expect UTF-8 whatever the console's encoding.
            sys.stdout.reconfigure(encoding="utf-8")
        print(on_screen, end="", flush=True)

    def _save_figure(self, path: str) -> None:
        import matplotlib
        import matplotlib.pyplot as plt

        matplotlib.use("agg")  # no screen is needed
        figure = self.draw().figure_
        figure.savefig(path, dpi=150)
        plt.close(figure)


def _not_a_formula(cell: Any) -> Any:
    """The cell, after an apostrophe if a spreadsheet would otherwise run it."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def check_destinations(arguments: Namespace) -> None:
    """Refuse, before any work is done, a file that cannot be written or would replace another."""
    destinations = {name: getattr(arguments, name, None) for name in _DESTINATIONS}
    if destinations["json"] == SCREEN and destinations["csv"] == SCREEN:
        raise UsageError(
            "Only one of --json and --csv can go to the screen. Give the other a path."
        )
    paths_in_use = {Path(arguments.file).resolve()} if "file" in arguments else set()
    for name, destination in destinations.items():
        goes_to_screen = name in ("json", "csv") and destination == SCREEN
        if destination is None or goes_to_screen:
            continue
        path = Path(destination)
        if path.resolve() in paths_in_use:
            raise UsageError(f"--{name} would overwrite {path}. Choose another name.")
        if not path.parent.is_dir():
            raise UsageError(
                f"--{name} cannot be written: there is no folder {path.parent}. Create the folder, "
                "or choose another path."
            )
        if name == "figure" and path.suffix.lower() not in _FIGURE_SUFFIXES:
            raise UsageError("--figure needs a name that ends in .png, .pdf or .svg.")
        paths_in_use.add(path.resolve())
