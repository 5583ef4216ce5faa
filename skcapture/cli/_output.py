"""Results as a readable table, as JSON and as CSV."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skcapture.data._study import Study
from skcapture.reporting._record import as_json
from skcapture.results._summary import format_interval, format_size
from skcapture.wrappers.grouping._split import group_labels

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Of the message for one among many studies.
_LONGEST = 400


@dataclass(frozen=True)
class Output:
    text: str
    table: pd.DataFrame
    record: dict[str, Any]
    display: Any  # makes the figure's display
    failure: str | None = None

    def json(self) -> str:
        return as_json(self.record)

    def csv(self) -> str:
        table = self.table.reset_index(allow_duplicates=True).astype(object)
        return table.rename(columns=_as_text).map(_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def _cells(row: pd.Series, level: float) -> dict[str, str]:
    if math.isnan(row["population_size"]):
        return {}
    weight = row.get("weight", math.nan)
    return {
        "size": format_size(row["population_size"]),
        "se": format_size(row["se"]),
        f"{100 * level:g}% interval": format_interval(row["lower"], row["upper"]),
    } | ({} if math.isnan(weight) else {"AICc weight": f"{weight:.2f}"})


def _by_message(rows: Iterable[tuple[str, str]]) -> list[str]:
    """A fault in the data draws the same words from many rows."""
    names: dict[str, list[str]] = {}
    for name, message in rows:
        names.setdefault(message, []).append(name)
    return [
        textwrap.fill(f"{'; '.join(own)}: {message}", 88, subsequent_indent="  ")
        for message, own in names.items()
        if message
    ]


def comparison_text(table: pd.DataFrame, notes: Sequence[str], level: float) -> str:
    """The last row is the average, which the notes are on."""
    shown = pd.DataFrame([_cells(row, level) for _, row in table.iterrows()], list(table.index))
    shown = shown.assign(status=table["status"]).fillna("")
    messages = _by_message(table["message"].items())
    if table["likelihood"][table["weight"].notna()].nunique() > 1:
        messages.append(
            "Weights compare only fits of one likelihood, so they add up to more than 1."
        )
    messages += _by_message((table.index[-1], note) for note in notes)
    return "\n\n".join(filter(None, [shown.to_string(), "\n".join(messages)]))


def heading(study: Study, by: Sequence[str] = ()) -> str:
    text = (
        f"{study.n_observed:,.0f} {study.members}, caught {study.counts @ study.weights:,.0f} times"
    )
    if study.lists:
        lists = ", ".join(study.lists)
        text = f"{study.n_observed:,.0f} individuals on {len(study.lists)} lists: {lists}"
    elif study.n_occasions is not None:
        most = study.n_occasions.max()
        text += f" on {'up to ' * bool(by and study.n_occasions.min() < most)}{most:g} occasions"
    if by:
        n = len(study.only(by).to_frame()[list(by)].drop_duplicates())
        text += f"\n{n:,} studies by {', '.join(by)}; an animal counts in each that caught it"
    if study.lost is not None and study.has_losses:
        text += f"\n{study.lost @ study.weights:,.0f} lost on capture"
    if study.from_totals:
        return f"{text}\nRead as totals by occasion.\n\n"
    if study.n_occasions is None and study.capture_times is None:
        text += "\nRead as a register. If there were fixed occasions, give --n-occasions."
    covariates = [f"{name} (with error)" for name in study.readings]
    covariates += [name for name in (*study.exact, *study.varying) if name not in by]
    return f"{text}\nCovariates: {', '.join(covariates) or 'none'}\n\n"


def studies_text(table: pd.DataFrame, level: float) -> str:
    """A row for each study or sub-population, and below them their messages."""
    names = {"n_observed": "animals", "n_captures": "captures", "n_occasions": "occasions"}
    counts = table[[name for name in names if name in table]].dropna(axis=1).rename(columns=names)
    figures = pd.DataFrame([_cells(row, level) for _, row in table.iterrows()], table.index)
    others = table[[name for name in ("status", "method") if name in table]]
    shown = pd.concat([counts.map("{:,.12g}".format), figures.fillna(""), others], axis=1)
    labels = group_labels(table.index)
    # Studies that fail alike differ in little but their number of animals.
    texts = [re.sub(r"each of the \d+ animals", "each animal", m) for m in table.get("message", ())]
    texts = [
        textwrap.shorten(text, _LONGEST, placeholder=" ... (--json has all)") for text in texts
    ]
    messages = _by_message(zip(labels, texts, strict=False))
    lines = (line.rstrip() for line in shown.to_string(sparsify=False).split("\n"))
    return "\n\n".join(filter(None, ["\n".join(lines), "\n".join(messages)]))


def doubted(row: dict[str, Any], doubt: str) -> dict[str, Any]:
    """A result is not "ok" where the reading of its file is in doubt."""
    if not doubt or row["status"] == "failed":
        return row
    return row | {"status": "warning", "message": f"{row['message']} {doubt}".strip()}


def with_doubt(table: pd.DataFrame, doubt: str) -> pd.DataFrame:
    rows = [doubted(row, doubt) for row in table[["status", "message"]].to_dict("records")]
    return table.assign(**pd.DataFrame(rows).to_dict("list"))
