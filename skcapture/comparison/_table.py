"""A comparison as it reads in a paper."""

import math
from collections.abc import Callable
from html import escape
from typing import Any

import pandas as pd

from skcapture.results._summary import format_interval, format_size, html_block

_OWN = ["population_size", "se", "lower", "upper", "n_observed", "status"]
_OWN += ["likelihood", "aicc", "delta_aicc", "weight", "message"]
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
        return _kept

    def _repr_html_(self) -> str | None:
        level = self.attrs.get("level")
        if level is None or not _is_whole(self) or not pd.get_option("display.notebook_repr_html"):
            return pd.DataFrame(self)._repr_html_()
        return html_block(as_html(self, level))


def _is_whole(table: pd.DataFrame) -> bool:
    numbers = [name for name in _OWN if name not in ("status", "likelihood", "message")]
    if not ({*_OWN} <= {*table.columns} and table.columns.is_unique):
        return False
    return (
        all(kind.kind in "if" for kind in table.dtypes[numbers])
        and table["status"].isin(["ok", "warning", "failed"]).all()
    )


def _kept(*arguments: Any, **settings: Any) -> pd.DataFrame:
    """What is made from it is one too, while it has the columns."""
    table = pd.DataFrame(*arguments, **settings)
    return Comparison(table) if {*_OWN} <= {*table.columns} else table


def _number(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:,.{digits}f}"


def as_html(table: pd.DataFrame, level: float) -> str:
    """AICc is shown only as differences, and only among the fits that it can rank."""
    messages = list(dict.fromkeys(filter(None, table["message"])))
    ranked = table["likelihood"].where(table["weight"].notna()).fillna("")
    marks = {
        name: "†‡§¶"[k % 4] * (1 + k // 4) for k, name in enumerate(filter(None, ranked.unique()))
    }
    extra = [name for name in table if name not in (*_OWN, "estimator")]
    header = [
        "Size",
        "SE",
        f"{100 * level:g}% interval",
        *["ΔAICc", "Weight"] * bool(marks),
        *map(str, extra),
    ]
    lines = []
    for (name, row), group in zip(table.iterrows(), ranked, strict=True):
        cells = [""] * 3
        if not math.isnan(row["population_size"]):
            ends = format_interval(row["lower"], row["upper"])
            cells = [format_size(row["population_size"]), format_size(row["se"]), ends]
        mark = marks.get(group, "") * (len(marks) > 1)
        cells += [_number(row["delta_aicc"], 1), _number(row["weight"], 2) + mark] * bool(marks)
        cells += [
            f"{row[own]:.4g}" if isinstance(row[own], float) else str(row[own]) for own in extra
        ]
        note = f"<sup>{messages.index(row['message']) + 1}</sup>" if row["message"] else ""
        lines.append(
            f'<tr><th class="text" scope="row">{escape(str(name))}</th>'
            + "".join(f"<td>{escape(cell.replace('nan to nan', ''))}</td>" for cell in cells)
            + f'<td class="text">{escape(row["status"])}{note}</td></tr>'
        )
    top = "".join(f"<th>{escape(text)}</th>" for text in header)
    notes = "".join(f"<li>{escape(text)}</li>" for text in messages)
    groups = "; ".join(f"{mark} {escape(name)}" for name, mark in marks.items())
    return (
        f'<style>{_STYLE}</style><div style="overflow-x: auto"><table class="results"><thead><tr>'
        f'<th class="text">Method</th>{top}<th class="text">Status</th></tr></thead>'
        f"<tbody>{''.join(lines)}</tbody></table></div>"
        + f'<p class="footnotes">Weights compare only fits of one likelihood: {groups}.</p>'
        * (len(marks) > 1)
        + f'<ol class="footnotes">{notes}</ol>' * bool(notes)
    )
