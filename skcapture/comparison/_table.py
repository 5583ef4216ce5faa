"""A comparison as it reads in a paper."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from skcapture.comparison._fitting import MESSAGES
from skcapture.comparison._printed_table import PrintedTable
from skcapture.comparison._ranking import COLUMNS
from skcapture.results._summary import Precision, html_block

_TEXT_COLUMNS = ("status", "likelihood", "message")
# The marks that tell apart the weights of different likelihoods. Further ones are doubled.
_MARKS = "†‡§¶"
# The key of `attrs` under which each row's message has its separate findings.
_PARTS = "message_parts"


class Comparison(pd.DataFrame):
    """A DataFrame that a notebook shows rounded, with its messages in full below it."""

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        return _comparison_or_frame

    def _for_print(self) -> PrintedTable | None:
        """The table as a paper would have it, unless the user has changed its columns."""
        level = self.attrs.get("level")
        return None if level is None or not _is_intact(self) else printed(self, level)

    def _repr_html_(self) -> str | None:
        table = self._for_print()
        if table is None or not pd.get_option("display.notebook_repr_html"):
            return pd.DataFrame(self)._repr_html_()
        return html_block(table.html())

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """The table as a notebook shows it, in LaTeX. With options, it is pandas' own."""
        table = self._for_print()
        if options or table is None:
            return pd.DataFrame(self).to_latex(buf, **options)
        return _written(table.latex(), buf)

    def to_markdown(self, buf: Any = None, **options: Any) -> str | None:
        """The table as a notebook shows it, in Markdown. With options, it is pandas' own."""
        table = self._for_print()
        if options or table is None:
            return pd.DataFrame(self).to_markdown(buf, **options)
        return _written(table.markdown(), buf)


def _written(text: str, destination: Any) -> str | None:
    """Return the text, or write it to a path or an open file, as pandas does."""
    if destination is None:
        return text
    if hasattr(destination, "write"):
        destination.write(text)
    else:
        Path(destination).expanduser().write_text(text, encoding="utf-8")
    return None


def for_users(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """The table without its private column, as a DataFrame that reads well in a notebook."""
    comparison = Comparison(table.drop(columns=MESSAGES))
    comparison.attrs["level"] = level
    # Rows often share some of their findings, and each finding is to have one footnote.
    by_row = zip(table["message"], table[MESSAGES], strict=True)
    comparison.attrs[_PARTS] = {text: list(map(str, parts)) for text, parts in by_row}
    return comparison


def _is_intact(table: pd.DataFrame) -> bool:
    """Whether the user has left the columns as ``compare`` made them."""
    if not (set(COLUMNS) <= set(table.columns) and table.columns.is_unique):
        return False
    numeric_columns = [column for column in COLUMNS if column not in _TEXT_COLUMNS]
    are_numbers = all(dtype.kind in "if" for dtype in table.dtypes[numeric_columns])
    return are_numbers and table["status"].isin(["ok", "warning", "failed"]).all()


def _comparison_or_frame(*arguments: Any, **settings: Any) -> pd.DataFrame:
    """What pandas derives from a comparison is one too, while it has all the columns."""
    table = pd.DataFrame(*arguments, **settings)
    return Comparison(table) if set(COLUMNS) <= set(table.columns) else table


def printed(table: pd.DataFrame, level: float, *, with_weights: bool = True) -> PrintedTable:
    """A comparison as rounded text, with its messages as footnotes.

    AICc is shown only as differences, and only among the fits that it can rank.
    """
    likelihoods = table["likelihood"][table["weight"].notna()].dropna().unique().tolist()
    if not with_weights:
        likelihoods = []
    marks = {}
    if len(likelihoods) > 1:
        for k, likelihood in enumerate(likelihoods):
            marks[likelihood] = _MARKS[k % len(_MARKS)] * (1 + k // len(_MARKS))
    users_columns = [column for column in table if column not in (*COLUMNS, "estimator")]

    header = ["Method", "Size", "SE", f"{100 * level:g}% interval"]
    if likelihoods:
        header += ["ΔAICc", "Weight"]
    header += [*map(str, users_columns), "Status"]

    rows, notes_by_row = [], []
    for name, row in table.iterrows():
        cells = [str(name), *_size_cells(row)]
        if likelihoods:
            cells += _weight_cells(row, marks)
        rows.append(
            [*cells, *(_users_cell(row[column]) for column in users_columns), row["status"]]
        )
        message = row["message"]
        notes_by_row.append(table.attrs.get(_PARTS, {}).get(message, [message] if message else []))

    key = "; ".join(f"{mark} {likelihood}" for likelihood, mark in marks.items())
    caption = f"Weights compare only fits of one likelihood: {key}." if marks else ""
    return PrintedTable(header, rows, notes_by_row, caption)


def _size_cells(row: pd.Series) -> list[str]:
    size, se = row["population_size"], row["se"]
    if math.isnan(size):
        return ["", "", ""]
    rounded = Precision.of(size, se)
    return [
        rounded(size),
        rounded(se),
        rounded.interval(row["lower"], row["upper"], row["n_observed"]),
    ]


def _weight_cells(row: pd.Series, marks: dict[str, str]) -> list[str]:
    if math.isnan(row["weight"]):
        return ["", ""]
    return [f"{row['delta_aicc']:,.1f}", f"{row['weight']:.2f}{marks.get(row['likelihood'], '')}"]


def _users_cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
