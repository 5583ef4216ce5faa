"""A study's answer, and the reasons for it, on one page."""

import hashlib
import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from skcapture.checks._study_kind import several_studies_findings
from skcapture.comparison._answer import Answer, each_answer
from skcapture.data._reading_note import noted_reading
from skcapture.data._study import Study
from skcapture.data._validate import read_study_or_totals, with_occasions
from skcapture.estimators.measurement_error._uneven_error import given_error, with_animal_variances
from skcapture.plotting import GroupSizesDisplay
from skcapture.reporting._methods import methods_and_references
from skcapture.reporting._page import Page, bullet_list, element, figure, table
from skcapture.reporting._sections import interval_text, study_sections
from skcapture.reporting._source import Source
from skcapture.results._summary import format_size
from skcapture.utils._arguments import check_count, check_level
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._findings import Finding, reconciled
from skcapture.utils._progress import progress_bar
from skcapture.utils._typing import UserData
from skcapture.utils._version import __version__
from skcapture.utils._warn import warn
from skcapture.wrappers.grouping._split import group_columns, group_labels, split_study

_TITLE = "Population size"
# The call that reproduces a report spells out an argument only if it has no more values than this.
_MAX_VALUES_SHOWN = 8
# The libraries whose versions could change a result.
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")
# With more studies than this, each gets its answer and its models, but no plots or single methods.
_MAX_STUDIES_IN_FULL = 10
# What the table of studies says under "Findings", for each status.
_FINDINGS_BY_STATUS = {"ok": "none", "warning": "see below", "failed": "no estimate"}


def report(
    histories: UserData,
    W: UserData = None,
    Z: UserData = None,
    *,
    by: str | Sequence[str] | None = None,
    sample_weight: UserData = None,
    n_occasions: int | None = None,
    error_variance: UserData = None,
    reliability: UserData = None,
    level: float = 0.95,
    title: str = _TITLE,
    n_jobs: int | None = None,
    random_state: int = 0,
    progress: bool = True,
) -> Page:
    """Analyse a study with :class:`ModelAverage`, and explain the result on one page.

    The page has the answer, the findings, what the corrections changed, the data as they were
    read, the models and plots, a paragraph of methods, and what reproduces it. It loads nothing
    from elsewhere.

    Parameters
    ----------
    histories, W, Z, sample_weight
        As for any estimator's ``fit``.
    by : str or list of str, optional
        Exact covariates whose every combination is a study of its own. With more than ten
        studies, each gets its answer and its models, but no plots or single methods.
    n_occasions, error_variance, reliability, level, n_jobs, progress
        As for :func:`compare`.
    title : str, default="Population size"
    random_state : int, default=0
        Seeds the random methods in the comparison. The answer itself draws nothing.

    Returns
    -------
    page
        A notebook shows it. ``page.save(path)`` writes it, and ``page.html`` is its text.
    """
    check_level(level)
    check_count("random_state", random_state, 0)
    error_settings = given_error(error_variance, reliability)
    study = with_occasions(read_study_or_totals(histories, W, Z, sample_weight), n_occasions)
    study = with_animal_variances(study, error_variance)
    call = _call_text(
        W=W,
        Z=Z,
        sample_weight=sample_weight,
        by=by,
        n_occasions=n_occasions,
        **error_settings,
        level=level,
        random_state=random_state,
    )
    note = noted_reading(histories)
    if by is None:
        for finding in several_studies_findings(study):
            warn(finding, UnstableEstimateWarning)
    with progress_bar(None, "Report" if progress else None):
        return page_for(
            study,
            by=[] if by is None else group_columns(study, by),
            error_settings=error_settings,
            level=level,
            seed=random_state,
            n_jobs=n_jobs,
            title=str(title),
            source=Source(call, reading="" if note is None else note.ledger),
        )


def _call_text(**arguments: Any) -> str:
    """The Python that makes the same report. Data appear as variables of the argument's name."""
    shown = ["frame"]
    for name, value in arguments.items():
        if value is None:
            continue
        is_data = name in ("W", "Z") or np.size(value) > _MAX_VALUES_SHOWN
        shown.append(f"{name}={name}" if is_data else f"{name}={value!r}")
    return f"import skcapture as sk\n\nsk.report({', '.join(shown)})"


def page_for(
    study: Study,
    *,
    by: list[str],
    error_settings: dict[str, Any],
    level: float,
    seed: int,
    n_jobs: int | None,
    title: str,
    source: Source,
) -> Page:
    """Analyse a checked study, or each of those that ``by`` separates, and lay out the page."""
    if by:
        index, groups = split_study(study, by)
        in_full = len(groups) <= _MAX_STUDIES_IN_FULL
        answers = each_answer(groups, error_settings, level, seed, n_jobs, compared=in_full)
        parts = list(_several_studies(index, answers, source))
    else:
        answers = [Answer.of(study, error_settings, level, seed, n_jobs)]
        parts = list(_one_study(answers[0], source))
    methods, references = methods_and_references(answers)
    parts += [
        element("h2", "Methods"),
        element("p", methods),
        bullet_list(references, "small"),
        element("h2", "To reproduce this"),
        element("pre", source.code),
        element("p", _provenance(study, seed), "small"),
    ]
    return Page(title, parts)


def _one_study(answer: Answer, source: Source) -> Iterator[str]:
    """The sections for a single study, whose findings are the fit's and the file's together."""
    findings = reconciled([*_findings_of(answer), *source.findings])
    return study_sections(answer, findings, source.wording, "h2", source.reading)


def _several_studies(index: pd.Index, answers: list[Answer], source: Source) -> Iterator[str]:
    """An overview of the studies, with what concerns the whole file, and then each in turn."""
    labels = group_labels(index)
    results = [answer.row | {"n_observed": answer.study.n_observed} for answer in answers]
    label_heading = ", ".join(str(name) for name in index.names)
    yield table(
        [label_heading, "Seen", "Size", f"{100 * answers[0].level:g}% interval", "Findings"],
        [_overview_row(label, result) for label, result in zip(labels, results, strict=True)],
    )
    study_findings: list[Finding] = []
    for answer in answers:
        study_findings += _findings_of(answer)
    file_findings = _reconciled_with(source.findings, study_findings)
    yield bullet_list(source.wording(finding) for finding in file_findings)
    if len(answers) > _MAX_STUDIES_IN_FULL:
        note = "For a study's plots and its single methods, make a report of that study alone."
        yield element("p", note, "small")
    yield figure(GroupSizesDisplay(pd.DataFrame(results, index)), "Each study's size and interval.")
    if source.reading:
        yield element("pre", source.reading)

    for label, answer in zip(labels, answers, strict=True):
        yield element("h2", label)
        findings = _reconciled_with(_findings_of(answer), source.findings)
        yield from study_sections(answer, findings, source.wording, "h3")


def _overview_row(label: str, result: dict[str, Any]) -> list[str]:
    size = "" if result["status"] == "failed" else format_size(result["population_size"])
    seen = f"{result['n_observed']:,.12g}"
    return [label, seen, size, interval_text(result), _FINDINGS_BY_STATUS[result["status"]]]


def _findings_of(answer: Answer) -> Sequence[Finding]:
    average = answer.average.result
    return () if average is None else average.findings_


def _reconciled_with(findings: Sequence[Finding], others: Sequence[Finding]) -> Sequence[Finding]:
    """The findings, with no direction that one shown elsewhere on the page contradicts."""
    return reconciled([*findings, *others])[: len(set(findings))]


def _provenance(study: Study, seed: int) -> str:
    """The versions, the seed and a hash of the data: all that the results depend on."""
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    data = study.to_frame().to_csv().encode(errors="replace") + study.weights.tobytes()
    fingerprint = hashlib.sha256(data).hexdigest()[:12]
    return (
        f"skcapture {__version__}; Python {platform.python_version()}, {libraries}. Seed {seed}. "
        f"The data, as read, have the fingerprint {fingerprint}."
    )
