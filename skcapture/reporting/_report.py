"""A study's answer, and the reasons for it, on one page."""

import hashlib
import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from skcapture.comparison._answer import FEWEST_FOR_COVARIATES, Answer, each_answer
from skcapture.data._study import Study
from skcapture.data._validate import read_any, with_occasions
from skcapture.estimators.measurement_error._sources import given_error, with_own_variances
from skcapture.plotting import GroupSizesDisplay
from skcapture.reporting._methods import methods
from skcapture.reporting._page import Page, element, figure, items, table
from skcapture.reporting._sections import interval_text, sections
from skcapture.results._summary import format_size
from skcapture.utils._arguments import check_count, check_level
from skcapture.utils._typing import UserData
from skcapture.utils._version import __version__
from skcapture.wrappers.grouping._split import group_columns, group_labels

_TITLE = "Population size"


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
        Exact covariates whose every combination is a study of its own. One of under 30 animals is
        fitted without covariates.
    n_occasions, error_variance, reliability, level, n_jobs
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
    given = {"W": W, "Z": Z, "sample_weight": sample_weight, "by": by, "n_occasions": n_occasions}
    error = given_error(error_variance, reliability)
    study = with_occasions(read_any(histories, W, Z, sample_weight), n_occasions)
    study = with_own_variances(study, error_variance)
    given |= error | {"level": level, "random_state": random_state}
    arguments = "".join(
        f", {name}={name if name in ('W', 'Z') or np.size(value) > 8 else repr(value)}"
        for name, value in given.items()
        if value is not None
    )
    source = Source(f"import skcapture as sk\n\nsk.report(frame{arguments})")
    names = [] if by is None else group_columns(study, by)
    return page_for(study, names, error, level, random_state, n_jobs, str(title), source)


@dataclass(frozen=True)
class Source:
    code: str
    # From the reader of a file: how it took the columns, and what it doubted.
    reading: str = ""
    doubts: Sequence[str] = ()


def page_for(
    study: Study,
    by: list[str],
    error: dict[str, Any],
    level: float,
    seed: int,
    n_jobs: int | None,
    title: str,
    source: Source,
) -> Page:
    if by:
        index, answers = each_answer(study, by, error, level, seed, n_jobs)
        parts = list(_studies(index, answers, source))
    else:
        answers = [Answer.of(study, error, level, seed, n_jobs)]
        parts = list(sections(answers[0], source.doubts, source.reading, "h2"))
    text, references = methods(answers)
    parts += [element("h2", "Methods"), element("p", text), items(references, "small")]
    parts += [element("h2", "To reproduce this"), element("pre", source.code)]
    return Page(title, [*parts, element("p", _versions(study, seed), "small")])


def _studies(index: pd.Index, answers: list[Answer], source: Source) -> Iterator[str]:
    labels = group_labels(index)
    rows = [own.row | {"n_observed": own.study.n_observed} for own in answers]
    words = {"ok": "none", "warning": "see below", "failed": "no estimate"}
    yield table(
        [
            ", ".join(map(str, index.names)),
            "Seen",
            "Size",
            f"{100 * answers[0].level:g}% interval",
            "Findings",
        ],
        (
            [
                label,
                f"{row['n_observed']:,.12g}",
                "" if row["status"] == "failed" else format_size(row["population_size"]),
                interval_text(row),
                words[str(row["status"])],
            ]
            for label, row in zip(labels, rows, strict=True)
        ),
    )
    yield items(source.doubts)
    note = f"Studies of under {FEWEST_FOR_COVARIATES} are fitted without covariates."
    yield element("p", note, "small")
    yield figure(GroupSizesDisplay(pd.DataFrame(rows, index)), "Each study's size and interval.")
    yield element("pre", source.reading) * bool(source.reading)
    for label, answer in zip(labels, answers, strict=True):
        yield element("h2", label)
        yield from sections(answer, (), "", "h3")


def _versions(study: Study, seed: int) -> str:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "scikit-learn")
    )
    digest = hashlib.sha256(
        study.to_frame().to_csv().encode(errors="replace") + study.weights.tobytes()
    )
    return (
        f"skcapture {__version__}; Python {platform.python_version()}, {libraries}. Seed {seed}. "
        f"The data, as read, have the fingerprint {digest.hexdigest()[:12]}."
    )
