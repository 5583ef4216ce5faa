"""A table of text with footnotes, in HTML, LaTeX or Markdown. Every cell is escaped."""

import re
from dataclasses import dataclass
from html import escape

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
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"Δ": r"$\Delta$", "†": r"\dag{}", "‡": r"\ddag{}", "§": r"\S{}", "¶": r"\P{}", "\n": " "}
)
_MARKDOWN_SIGN = re.compile(r"[\\`*_\[\]<>|$&~]")
# The end of a sentence, and not the point within a number.
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


@dataclass(frozen=True)
class PrintedTable:
    """The first and the last column are words, and the others are numbers."""

    header: list[str]
    rows: list[list[str]]
    # Each row's footnotes, whose numbers follow its last cell.
    notes_by_row: list[list[str]]
    caption: str = ""

    def _numbered(self, *, is_brief: bool) -> tuple[list[str], list[str]]:
        """Each row's footnote numbers as text, and the distinct footnotes.

        A paper has room only for each one's first sentence, which says what was found.
        """
        by_row = [
            [_SENTENCE_END.split(note)[0] if is_brief else note for note in notes]
            for notes in self.notes_by_row
        ]
        distinct = list(dict.fromkeys(note for notes in by_row for note in notes))
        numbers = [sorted({distinct.index(note) + 1 for note in notes}) for notes in by_row]
        return [",".join(map(str, row)) for row in numbers], distinct

    def html(self) -> str:
        numbers, notes = self._numbered(is_brief=False)
        first, *middle, last = map(escape, self.header)
        header = "".join(f"<th>{text}</th>" for text in middle)
        lines = []
        for row, mark in zip(self.rows, numbers, strict=True):
            name, *figures, status = map(escape, row)
            cells = "".join(f"<td>{text}</td>" for text in figures)
            status += f"<sup>{mark}</sup>" if mark else ""
            lines.append(
                f'<tr><th class="text" scope="row">{name}</th>{cells}'
                f'<td class="text">{status}</td></tr>'
            )
        html = (
            f'<style>{_STYLE}</style><div style="overflow-x: auto"><table class="results"><thead>'
            f'<tr><th class="text">{first}</th>{header}<th class="text">{last}</th></tr>'
            f"</thead><tbody>{''.join(lines)}</tbody></table></div>"
        )
        if self.caption:
            html += f'<p class="footnotes">{escape(self.caption)}</p>'
        if notes:
            items = "".join(f"<li>{escape(note)}</li>" for note in notes)
            html += f'<ol class="footnotes">{items}</ol>'
        return html

    def latex(self) -> str:
        """It needs the package booktabs, as pandas' own tables do."""
        numbers, notes = self._numbered(is_brief=True)

        def line(cells: list[str], mark: str = "") -> str:
            superscript = f"$^{{{mark}}}$" if mark else ""
            return " & ".join(cell.translate(_LATEX) for cell in cells) + superscript + r" \\"

        lines = [
            rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 2)}l}}",
            r"\toprule",
            line(self.header),
            r"\midrule",
            *map(line, self.rows, numbers),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        below = [self.caption.translate(_LATEX)] if self.caption else []
        below += [f"$^{{{k}}}$ {note.translate(_LATEX)}" for k, note in enumerate(notes, 1)]
        lines += [rf"\par{{\footnotesize {text}}}" for text in below]
        return "\n".join(lines) + "\n"

    def markdown(self) -> str:
        numbers, notes = self._numbered(is_brief=True)

        def line(cells: list[str], mark: str = "") -> str:
            return f"| {' | '.join(map(_as_markdown, cells))}{f' ({mark})' if mark else ''} |"

        rule = f"|:--|{'--:|' * (len(self.header) - 2)}:--|"
        blocks = ["\n".join([line(self.header), rule, *map(line, self.rows, numbers)])]
        if self.caption:
            blocks.append(_as_markdown(self.caption))
        if notes:
            blocks.append(
                "\n".join(f"{k}. {_as_markdown(note)}" for k, note in enumerate(notes, 1))
            )
        return "\n\n".join(blocks) + "\n"


def _as_markdown(text: str) -> str:
    return _MARKDOWN_SIGN.sub(r"\\\g<0>", " ".join(text.split()))
