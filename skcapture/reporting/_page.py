"""The parts of an HTML page. Each takes plain text, and escapes it."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path

from skcapture.plotting._display import Display
from skcapture.results._summary import html_block
from skcapture.utils._progress import still_working

# The page may load nothing and run nothing, whatever a user's labels hold.
_CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
.skcapture.page {font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
  max-width: 50em; margin: 0 auto; padding: 0.5em 1em 2em; overflow-wrap: anywhere}
.skcapture.page h1 {font-size: 1.5em; line-height: 1.25}
.skcapture.page h2, .skcapture.page h3 {margin: 1.6em 0 0.5em; break-after: avoid}
.skcapture.page h2 {font-size: 1.25em}
.skcapture.page h3 {font-size: 1.05em}
.skcapture.page .answer {background: #eef4fa; border-left: 5px solid #1f77b4; padding: 0.2em 1em;
  break-inside: avoid}
.skcapture.page .answer.doubtful {background: #fdf3e3; border-color: #c76a00}
.skcapture.page .size {font-size: 1.9em; font-weight: bold; margin: 0.3em 0 0; line-height: 1.2}
.skcapture.page .wide {overflow-x: auto}
.skcapture.page table {border-collapse: collapse; font-size: 0.9em; overflow-wrap: normal;
  border-top: 1.5px solid; border-bottom: 1.5px solid; font-variant-numeric: tabular-nums}
.skcapture.page thead {border-bottom: 1px solid}
.skcapture.page td {white-space: nowrap}
.skcapture.page tbody th {font-weight: normal; min-width: 8em}
.skcapture.page tr > th:first-child {text-align: left}
.skcapture.page tr, .skcapture.page figure {break-inside: avoid}
.skcapture.page figure {margin: 1.2em 0}
.skcapture.page img {max-width: 100%}
.skcapture.page figcaption, .skcapture.page .small {font-size: 0.9em; color: #444}
.skcapture.page pre {white-space: pre-wrap; background: #f5f5f5; padding: 0.7em; font-size: 0.8em}
.skcapture.page .studies tr > :last-child {text-align: left; white-space: normal}
.skcapture.page .wide + .wide {margin-top: 1em}
.skcapture.page .answer ul {margin-top: -0.8em}
.skcapture.page details {border-top: 1px solid #ccc; padding: 0.4em 0}
.skcapture.page summary {cursor: pointer}
.skcapture.page details:target > summary, .skcapture.page dt {font-weight: bold}
.skcapture.page dd {margin: 0 0 0.5em 1.2em}
@media (max-width: 30em) {
  .skcapture.page {padding: 0}
  .skcapture.page table {font-size: 0.75em}
  .skcapture.page td, .skcapture.page th {padding: 0.2em 0.3em; white-space: normal !important}
  .skcapture.page tbody th {min-width: 0}
  .skcapture.page .results tr > :nth-child(3) {display: none}
}
@media print {
  .skcapture.page {font-size: 10.5pt; max-width: none; padding: 0}
  .skcapture.page img {max-height: 12cm}
  .skcapture.page .wide {break-inside: avoid}
}
"""


class Page:
    """One self-contained page, which a notebook shows in place."""

    def __init__(self, title: str, parts: Iterable[str], text: str, *, has_estimate: bool) -> None:
        self._title = title
        self._text = text
        self._has_estimate = has_estimate
        body = f"<style>{_STYLE}</style>{element('h1', title)}{''.join(parts)}"
        self._body = html_block(body, css_class="skcapture page")

    @property
    def html(self) -> str:
        """The whole document."""
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"{element('title', self._title)}</head><body>{self._body}</body></html>\n"
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page to a file."""
        Path(path).write_text(self.html, encoding="utf-8", errors="backslashreplace")

    def _repr_html_(self) -> str:
        return self._body

    def __str__(self) -> str:
        """The answer and the findings."""
        return self._text

    def __repr__(self) -> str:
        return f"<{self._title}; write it with .save('report.html')>"


@dataclass(frozen=True)
class Link:
    """Text that leads to a folded part of the same page."""

    text: str
    anchor: str


def element(tag: str, text: object, css_class: str = "") -> str:
    """An element that holds only text."""
    attribute = f' class="{css_class}"' if css_class else ""
    if isinstance(text, Link):
        content = f'<a href="#{escape(text.anchor)}">{escape(text.text)}</a>'
    else:
        content = escape(str(text))
    return f"<{tag}{attribute}>{content}</{tag}>"


def folded(summary: str, parts: Iterable[str], anchor: str = "") -> str:
    """Parts that stay hidden until the reader opens them."""
    attribute = f' id="{escape(anchor)}"' if anchor else ""
    return f"<details{attribute}>{element('summary', summary)}{''.join(parts)}</details>"


def definitions(meanings: Mapping[str, str]) -> str:
    """A list of terms, each with its meaning."""
    items = [element("dt", term) + element("dd", meaning) for term, meaning in meanings.items()]
    return f'<dl class="small">{"".join(items)}</dl>'


def bullet_list(texts: Iterable[str], css_class: str = "") -> str:
    """A list with an item for each text, or nothing if there are none."""
    items = "".join(element("li", text) for text in texts)
    return f'<ul class="{css_class}">{items}</ul>' if items else ""


def table(header: Sequence[object], rows: Iterable[Sequence[object]], css_class: str = "") -> str:
    """A table in which the first cell of each row is its heading."""
    headings = "".join(element("th", text) for text in header)
    body = "".join(_table_row(row) for row in rows)
    return (
        f'<div class="wide"><table class="{css_class}"><thead><tr>{headings}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _table_row(row: Sequence[object]) -> str:
    heading, *values = row
    cells = "".join(element("td", value) for value in values)
    return f"<tr>{element('th', heading)}{cells}</tr>"


def figure(display: Display, caption: str) -> str:
    """A plot and its caption. The plot is an image, in which a user's labels can only be text."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    still_working()
    # A Figure that is made without pyplot opens no window, and leaves no state behind.
    canvas = Figure(figsize=display._size(), layout="constrained")
    svg = io.BytesIO()
    # With a fixed salt and no date, the same data give the same bytes.
    with rc_context({"svg.hashsalt": "skcapture"}):
        display.plot(canvas.subplots())
        canvas.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"
