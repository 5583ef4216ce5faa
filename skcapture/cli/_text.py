"""Lay out results as text for a terminal. The messages that come here are already in flags."""

import math
import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd

from skcapture.data._study import Study
from skcapture.results._summary import format_interval, format_size, wrapped
from skcapture.utils._plurals import counted
from skcapture.wrappers.grouping._split import group_labels

# Where there are many studies, each one's message is cut to this many characters.
_MAX_MESSAGE_LENGTH = 400
# The headings of the columns of counts, in a table of studies.
_COUNT_HEADINGS = {"n_observed": "animals", "n_captures": "captures", "n_occasions": "occasions"}


def heading(study: Study, by: Sequence[str] = ()) -> str:
    """A few lines that say what data were read, and then a blank one."""
    lines = [_extent(study, has_several_studies=bool(by))]
    if by:
        n_studies = len(study.only(by).to_frame()[list(by)].drop_duplicates())
        studies = f"{counted(n_studies, 'study', 'studies')} by {', '.join(by)}"
        has_ids = study.index is not None and study.index.name is not None
        lines.append(f"{studies}; an animal counts in each that caught it" if has_ids else studies)
    if study.lost is not None and study.has_losses:
        lines.append(f"{study.lost @ study.weights:,.0f} lost on capture")
    if study.from_totals:
        lines.append("Read as totals by occasion.")
    else:
        if study.n_occasions is None and study.capture_times is None:
            lines.append(
                "Read as a register (counts with no fixed occasions). If there were fixed "
                "occasions, give --n-occasions."
            )
        covariates = [f"{name} (with error)" for name in study.readings]
        covariates += [name for name in (*study.exact, *study.varying) if name not in by]
        lines.append(f"Covariates: {', '.join(covariates) if covariates else 'none'}")
    return "\n".join(lines) + "\n\n"


def _extent(study: Study, has_several_studies: bool) -> str:
    """How many were seen, how often, and on how many occasions or lists."""
    if study.lists:
        lists = ", ".join(study.lists)
        return f"{study.n_observed:,.0f} individuals on {len(study.lists)} lists: {lists}"
    n_captures = float(study.counts @ study.weights)
    text = f"{counted(study.n_observed, study.member)}, caught {counted(n_captures, 'time')}"
    if study.n_occasions is None:
        return text
    most = study.n_occasions.max()
    if has_several_studies and study.n_occasions.min() < most:
        return f"{text} on up to {most:g} occasions"
    return f"{text} on {counted(most, 'occasion')}"


def comparison_text(table: pd.DataFrame, notes: Sequence[str], level: float) -> str:
    """A row for each method, and then their messages. ``notes`` are on the last, the average."""
    shown = _estimates(table, level).assign(status=table["status"]).rename_axis(index=None)
    messages = _grouped_messages(table["message"].items())
    weighted_likelihoods = table["likelihood"][table["weight"].notna()]
    if weighted_likelihoods.nunique() > 1:
        messages.append(
            "AICc weights compare only fits that share a likelihood, so together they add up to "
            "more than 1."
        )
    average = table.index[-1]
    messages += _grouped_messages((average, note) for note in notes)
    return _with_messages(shown.to_string(), messages)


def studies_text(table: pd.DataFrame, level: float) -> str:
    """A row for each study or sub-population, and then the messages of those that have them."""
    counts = table.filter(items=list(_COUNT_HEADINGS)).dropna(axis=1)
    counts = counts.rename(columns=_COUNT_HEADINGS).map("{:,.12g}".format)
    shown = pd.concat([counts, _estimates(table, level), table.filter(items=["status"])], axis=1)
    lines = [line.rstrip() for line in shown.to_string(sparsify=False).split("\n")]
    messages = []
    if "message" in table:
        shortened = [_shortened(message) for message in table["message"]]
        messages = _grouped_messages(zip(group_labels(table.index), shortened, strict=True))
    return _with_messages("\n".join(lines), messages)


def _shortened(message: str) -> str:
    return textwrap.shorten(
        message,
        _MAX_MESSAGE_LENGTH,
        placeholder=" ... (--json has the full text)",
        break_on_hyphens=False,
    )


def _estimates(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Each row's size, standard error, interval and any weight, as text. A failure is blank."""
    rows = []
    for _, row in table.iterrows():
        cells = {}
        if not math.isnan(row["population_size"]):
            cells["size"] = format_size(row["population_size"])
            cells["se"] = format_size(row["se"])
            cells[f"{100 * level:g}% interval"] = format_interval(row["lower"], row["upper"])
            if not math.isnan(row.get("weight", math.nan)):
                cells["AICc weight"] = f"{row['weight']:.2f}"
        rows.append(cells)
    return pd.DataFrame(rows, index=table.index).fillna("")


def _grouped_messages(named_messages: Iterable[tuple[str, str]]) -> list[str]:
    """Each message once, after the names of its rows: one fault in the data can affect many."""
    names_by_message: dict[str, list[str]] = {}
    for name, message in named_messages:
        if message:
            names_by_message.setdefault(message, []).append(name)
    return [
        wrapped(f"{'; '.join(names)}: {message}") for message, names in names_by_message.items()
    ]


def _with_messages(table_text: str, messages: Sequence[str]) -> str:
    if not messages:
        return table_text
    return table_text + "\n\n" + "\n".join(messages)
