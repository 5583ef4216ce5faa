"""The top of a report on several studies: one table, one plot, and the change over time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from skcapture.data._reading_note import empty_studies_text
from skcapture.plotting import GroupSizesDisplay
from skcapture.reporting._change import Change
from skcapture.reporting._density import DENSITY_CAUTION, density_text
from skcapture.reporting._methods import percentages
from skcapture.reporting._numbers import count_text, level_text, size_and_interval
from skcapture.reporting._page import Link, bullet_list, element, figure, table
from skcapture.results._group_sizes import GroupSizes
from skcapture.results._summary import wrapped
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array
from skcapture.wrappers.grouping._split import group_labels

_DIRECTIONS = {"low": "May be too low: ", "high": "May be too high: "}


@dataclass(frozen=True, kw_only=True)
class Overview:
    """The results of all the studies, in the order of ``table``."""

    table: pd.DataFrame
    sizes: GroupSizes
    level: float
    areas: Array | None
    empty_studies: Sequence[str]
    # The least chance of being caught that each fit assumed.
    min_chances: Sequence[float]
    assumptions: Sequence[str]
    # What concerns all the studies.
    findings: Sequence[str]
    # None where the studies share one fit, and so have no findings or details of their own.
    findings_by_study: Sequence[Sequence[Finding]] | None = None

    @staticmethod
    def anchor(position: int) -> str:
        """The id of a study's details on the page."""
        return f"study-{position + 1}"

    @cached_property
    def _change(self) -> Change | None:
        return Change.of(self.table, self.sizes, self.level, self.areas)

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        """The table's header and its rows."""
        names = ", ".join(map(str, self.table.index.names))
        header = [names, "Seen", "Size", f"{level_text(self.level)} interval"]
        header += [] if self.areas is None else ["Density"]
        header += [] if self.findings_by_study is None else ["Findings"]
        rows = []
        results = zip(group_labels(self.table.index), self.table.to_dict("records"), strict=True)
        for position, (label, result) in enumerate(results):
            size, interval = size_and_interval(result)
            cells = [label, count_text(result["n_observed"]), size, interval]
            if self.areas is not None:
                figures = result["population_size"], result["lower"], result["upper"]
                cells.append(density_text(*figures, self.areas[position]) if size else "")
            if self.findings_by_study is not None:
                cells.append(_in_brief(self.findings_by_study[position]) if size else "No estimate")
            rows.append(cells)
        return header, rows

    def _cautions(self) -> list[str]:
        cautions = [empty_studies_text(self.empty_studies)] if self.empty_studies else []
        if any(self.min_chances):
            cautions.append(
                "Each interval is the robust one. It allows for any differences between "
                "individuals in how easily they are caught, so long as each has a chance of at "
                f"least {percentages(self.min_chances)} of being caught during its study."
            )
        return cautions if self.areas is None else [*cautions, DENSITY_CAUTION]

    def html(self) -> Iterator[str]:
        header, rows = self._cells()
        if self.findings_by_study is None:
            yield table(header, rows)
        else:
            linked = [[Link(row[0], self.anchor(k)), *row[1:]] for k, row in enumerate(rows)]
            yield table(header, linked, "studies")
        yield element("p", " ".join(self._cautions()), "small")
        yield bullet_list(self.findings)
        if self._change is not None:
            yield figure(self._change.display(), "Each survey's size and interval, over time.")
            yield element("h2", "Change over time")
            yield from (element("p", sentence) for sentence in self._change.sentences())
        elif self.table["population_size"].notna().any():
            yield figure(GroupSizesDisplay(self.table), "Each study's size and interval.")
        yield element("h2", "What was assumed")
        yield bullet_list(self.assumptions)

    def text(self) -> str:
        """The same for a terminal."""
        header, rows = self._cells()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        alignments = ["<", *">" * (len(header) - 1)]
        if self.findings_by_study is not None:
            alignments[-1] = "<"
        lines = [
            "  ".join(map("{:{}{}}".format, row, alignments, widths)).rstrip()
            for row in (header, *rows)
        ]
        paragraphs = [] if self._change is None else self._change.sentences()
        paragraphs += self._cautions()
        paragraphs += [f"Assumed: {sentence}" for sentence in self.assumptions]
        paragraphs += [f"Finding: {finding}" for finding in self.findings]
        return "\n".join([*lines, "", *map(wrapped, paragraphs)])

    def methods(self) -> list[str]:
        """Sentences for the paragraph of methods."""
        return [] if self._change is None else [self._change.method()]


def _in_brief(findings: Sequence[Finding]) -> str:
    """What a study's findings are about, and which way they point."""
    if not findings:
        return "None"
    topics = ", ".join(dict.fromkeys(finding.code.replace("_", " ") for finding in findings))
    directions = {finding.direction for finding in findings} - {None}
    opening = _DIRECTIONS.get(str(directions.pop()), "") if len(directions) == 1 else ""
    return opening + topics if opening else topics[0].upper() + topics[1:]
