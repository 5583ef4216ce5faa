"""The analysis and the main part of the page: for one study, separate ones, or pooled ones."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skcapture.comparison._answer import Answer, each_answer
from skcapture.comparison._fitting import FitSettings
from skcapture.data._study import Study
from skcapture.io._vocabulary import is_species
from skcapture.reporting._answer_box import AnswerBox
from skcapture.reporting._assumptions import assumptions
from skcapture.reporting._overview import Overview
from skcapture.reporting._page import element, folded
from skcapture.reporting._sections import study_sections
from skcapture.reporting._source import Source
from skcapture.results._group_labels import labels_from_covariates
from skcapture.results._group_sizes import GroupSizes
from skcapture.results._summary import wrapped
from skcapture.utils._findings import Finding, reconciled
from skcapture.utils._typing import Array
from skcapture.wrappers.grouping._split import group_labels, split_study

# With more studies than this, each gets its answer and its models, but no plots or single methods.
_MAX_STUDIES_IN_FULL = 10
_POOLING = (
    "The studies were fitted together, so individuals that are alike have the same chance of "
    "capture in all of them."
)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What a report was asked to do."""

    # The columns that separate the studies, if there are several.
    by: list[str]
    is_pooled: bool
    # The user's arguments about measurement error, if any.
    error: dict[str, Any]
    settings: FitSettings
    source: Source


@dataclass(frozen=True)
class Body:
    """The page from its title down to the methods, and the gist of it as plain text."""

    answers: list[Answer]
    parts: list[str]
    text: str
    # Sentences to add to the paragraph of methods.
    further_methods: Sequence[str] = ()


def one_study(study: Study, analysis: Analysis, areas: Array | None) -> Body:
    """A single study, whose findings are the fit's and the file's together."""
    source = analysis.source
    answer = Answer.of(study, analysis.error, analysis.settings)
    findings = reconciled([*answer.average.findings, *source.findings])
    box = AnswerBox(answer, findings, source.wording, None if areas is None else areas[0])
    parts = [box.html(), *study_sections(box, source.account_of_reading)]
    return Body([answer], parts, "\n".join(map(wrapped, box.paragraphs())))


def separate_studies(study: Study, analysis: Analysis, areas: Array | None) -> Body:
    """An overview of the studies, and then each one's details, folded away."""
    source = analysis.source
    index, studies = split_study(study, analysis.by)
    in_full = len(studies) <= _MAX_STUDIES_IN_FULL
    answers = each_answer(studies, analysis.error, analysis.settings, compared=in_full)
    every_finding = [finding for answer in answers for finding in answer.average.findings]
    rows = [answer.row for answer in answers]
    overview = Overview(
        table=pd.DataFrame(rows, index),
        sizes=GroupSizes.of_separate_fits(index, [_row_for_change(answer) for answer in answers]),
        level=analysis.settings.level,
        areas=areas,
        empty_studies=analysis.source.note.empty_studies,
        min_chances=[
            one.average.result.min_chance_ for one in answers if one.average.result is not None
        ],
        assumptions=list(map(source.wording, assumptions(study, answers))),
        findings=list(map(source.wording, _reconciled_with(source.findings, every_finding))),
        findings_by_study=[answer.average.findings for answer in answers],
    )

    parts = [*overview.html(), element("h2", "Each study")]
    if not in_full:
        note = "For a study's plots and its single methods, make a report of that study alone."
        parts.append(element("p", note, "small"))
    for position, (label, answer) in enumerate(zip(group_labels(index), answers, strict=True)):
        findings = _reconciled_with(answer.average.findings, source.findings)
        area = None if areas is None else areas[position]
        box = AnswerBox(answer, findings, source.wording, area, is_one_of_many=True)
        details = [box.html(), *study_sections(box)]
        parts.append(folded(f"{label}: {box.headline()}", details, Overview.anchor(position)))
    if source.account_of_reading:
        parts.append(folded("How the file was read", [element("pre", source.account_of_reading)]))
    return Body(answers, parts, overview.text(), overview.methods())


def pooled_studies(study: Study, analysis: Analysis, areas: Array | None) -> Body:
    """One fit to all the studies, in which each is a sub-population."""
    # Sites and times can share a chance of capture, but species seldom do.
    shared = {name for name in analysis.by if not is_species(name)}
    unlabelled = study.only(set(study.covariate_names) - shared)
    total = one_study(unlabelled, analysis, areas=None)
    (answer,) = total.answers
    average = answer.average.result
    if average is None:
        return total

    labels = labels_from_covariates(study, analysis.by)
    if study.index is not None:
        labels.index = study.index
    sizes = average._group_sizes(average._result, average._study, labels)
    with warnings.catch_warnings(action="ignore"):  # the page shows ``sizes.findings`` instead
        table = average.subpopulation_sizes(labels, answer.level)
    # The areas are in the order of the sorted labels, and so the table must be too.
    in_order = group_labels(split_study(study, analysis.by, trim=False)[0])
    order = pd.Index(group_labels(table.index)).get_indexer(in_order)
    findings = [*sizes.findings, *answer.average.findings, *analysis.source.findings]
    overview = Overview(
        table=table.iloc[order],
        sizes=sizes.take(order),
        level=answer.level,
        areas=areas,
        empty_studies=analysis.source.note.empty_studies,
        min_chances=[average.min_chance_],
        assumptions=[_POOLING],
        findings=list(map(analysis.source.wording, reconciled(findings)[: len(sizes.findings)])),
    )
    return replace(
        total,
        parts=[*overview.html(), element("h2", "All the studies together"), *total.parts],
        text=f"{overview.text()}\n\nAll the studies together:\n{total.text}",
        further_methods=[_POOLING, *overview.methods()],
    )


def _row_for_change(answer: Answer) -> dict[str, Any]:
    average = answer.average.result
    if average is None:
        return answer.row
    return answer.row | {"se": average._sampling_variance(average._result) ** 0.5}


def _reconciled_with(findings: Sequence[Finding], others: Sequence[Finding]) -> Sequence[Finding]:
    """The findings, with no direction that one shown elsewhere on the page contradicts."""
    return reconciled([*findings, *others])[: len(set(findings))]
