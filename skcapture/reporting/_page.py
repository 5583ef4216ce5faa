"""The parts of an HTML page. Each takes plain text, and escapes it."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from os import PathLike
from pathlib import Path

from skcapture.plotting._display import Display
from skcapture.results._summary import html_block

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

    def __init__(self, title: str, parts: Iterable[str]) -> None:
        self._title = title
        block = html_block(f"<style>{_STYLE}</style>{element('h1', title)}{''.join(parts)}")
        self._body = block.replace('class="skcapture ', 'class="skcapture page ', 1)

    @property
    def html(self) -> str:
        """The whole document."""
        policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"{element('title', self._title)}</head><body>{self._body}</body></html>\n"
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page to a file."""
        Path(path).write_text(self.html, encoding="utf-8", errors="backslashreplace")

    def _repr_html_(self) -> str:
        return self._body

    def __repr__(self) -> str:
        return f"<{self._title}; write it with .save('report.html')>"


def element(tag: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' * bool(kind)
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def items(texts: Iterable[str], kind: str = "") -> str:
    inside = "".join(element("li", text) for text in texts)
    return f'<ul class="{kind}">{inside}</ul>' * bool(inside)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    top = "".join(element("th", text) for text in header)
    lines = (
        element("th", row[0]) + "".join(element("td", cell) for cell in row[1:]) for row in rows
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return (
        f'<div class="wide"><table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def figure(display: Display, caption: str) -> str:
    """As an image, in which a user's labels can only be text. No window or pyplot state is made."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    canvas, content = Figure(figsize=display._size(), layout="constrained"), io.BytesIO()
    with rc_context({"svg.hashsalt": "skcapture"}):
        display.plot(canvas.subplots())
        canvas.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"
