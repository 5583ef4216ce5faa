"""A comparison as it reads in a paper."""

import math
from collections.abc import Callable
from html import escape
from typing import Any

import pandas as pd

from skcapture.comparison._ranking import COLUMNS
from skcapture.results._summary import format_interval, format_size, html_block

_TEXT_COLUMNS = ("status", "likelihood", "message")
# The marks that tell apart the weights of different likelihoods. Further ones are doubled.
_MARKS = "†‡§¶"
_STYLE = (
    ".skcapture .results {border-collapse: collapse; border-top: 1.5px solid; table-layout: auto; "
    "border-bottom: 1.5px solid; font-variant-numeric: tabular-nums} "
    ".skcapture .results thead {border-bottom: 1px solid} "
    ".skcapture .results td {white-space: nowrap} "
    ".skcapture .results th {font-weight: normal} "
    ".skcapture .results thead th {font-weight: bold} "
    ".skcapture .results .text {text-align: left} "
    ".skcapture .footnotes {font-size: 0.9em; max-width: 52em; text-align: left}"
)


class Comparison(pd.DataFrame):
    """A DataFrame that a notebook shows rounded, with its messages in full below it."""

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        return _comparison_or_frame

    def _repr_html_(self) -> str | None:
        level = self.attrs.get("level")
        if level is None or not _is_intact(self) or not pd.get_option("display.notebook_repr_html"):
            return pd.DataFrame(self)._repr_html_()
        return html_block(as_html(self, level))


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


def as_html(table: pd.DataFrame, level: float) -> str:
    """A comparison as an HTML table, with its messages as footnotes.

    AICc is shown only as differences, and only among the fits that it can rank.
    """
    footnotes = list(dict.fromkeys(message for message in table["message"] if message))
    likelihoods = table["likelihood"][table["weight"].notna()].dropna().unique().tolist()
    marks = {}
    if len(likelihoods) > 1:
        for k, likelihood in enumerate(likelihoods):
            marks[likelihood] = _MARKS[k % len(_MARKS)] * (1 + k // len(_MARKS))
    users_columns = [column for column in table if column not in (*COLUMNS, "estimator")]

    header = ["Size", "SE", f"{100 * level:g}% interval"]
    if likelihoods:
        header += ["ΔAICc", "Weight"]
    header += [str(column) for column in users_columns]

    lines = []
    for name, row in table.iterrows():
        cells = _size_cells(row)
        if likelihoods:
            cells += _weight_cells(row, marks)
        cells += [_users_cell(row[column]) for column in users_columns]
        footnote = ""
        if row["message"]:
            footnote = f"<sup>{footnotes.index(row['message']) + 1}</sup>"
        lines.append(
            f'<tr><th class="text" scope="row">{escape(str(name))}</th>{_elements("td", cells)}'
            f'<td class="text">{escape(row["status"])}{footnote}</td></tr>'
        )

    html = (
        f'<style>{_STYLE}</style><div style="overflow-x: auto"><table class="results"><thead><tr>'
        f'<th class="text">Method</th>{_elements("th", header)}<th class="text">Status</th></tr>'
        f"</thead><tbody>{''.join(lines)}</tbody></table></div>"
    )
    if marks:
        key = "; ".join(f"{mark} {escape(likelihood)}" for likelihood, mark in marks.items())
        html += f'<p class="footnotes">Weights compare only fits of one likelihood: {key}.</p>'
    if footnotes:
        html += f'<ol class="footnotes">{_elements("li", footnotes)}</ol>'
    return html


def _elements(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _size_cells(row: pd.Series) -> list[str]:
    if math.isnan(row["population_size"]):
        return ["", "", ""]
    interval = "" if math.isnan(row["lower"]) else format_interval(row["lower"], row["upper"])
    return [format_size(row["population_size"]), format_size(row["se"]), interval]


def _weight_cells(row: pd.Series, marks: dict[str, str]) -> list[str]:
    if math.isnan(row["weight"]):
        return ["", ""]
    return [f"{row['delta_aicc']:,.1f}", f"{row['weight']:.2f}{marks.get(row['likelihood'], '')}"]


def _users_cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
