"""A study's answer, and the reasons for it, on one page."""

from collections.abc import Sequence

import pandas as pd

from skcapture.checks._study_kind import several_studies_findings
from skcapture.comparison._fitting import FitSettings
from skcapture.data._reading_note import ReadingNote, noted_reading
from skcapture.data._study import Study
from skcapture.data._validate import read_study_or_totals, with_occasions
from skcapture.estimators.measurement_error._uneven_error import given_error, with_animal_variances
from skcapture.reporting._bodies import Analysis, one_study, pooled_studies, separate_studies
from skcapture.reporting._density import take_areas
from skcapture.reporting._key import key_section
from skcapture.reporting._methods import methods_and_references
from skcapture.reporting._page import Page, bullet_list, element
from skcapture.reporting._reproduction import python_for, reproduction_section
from skcapture.reporting._source import Source
from skcapture.utils._arguments import check_count, check_flags, check_level
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._progress import progress_bar
from skcapture.utils._typing import UserData
from skcapture.utils._warn import warn
from skcapture.wrappers.grouping._split import group_columns

_TITLE = "Population size"


def report(
    histories: UserData,
    W: UserData = None,
    Z: UserData = None,
    *,
    by: str | Sequence[str] | None = None,
    pooled: bool = False,
    area: UserData = None,
    sample_weight: UserData = None,
    n_occasions: int | None = None,
    error_variance: UserData = None,
    reliability: UserData = None,
    error_by: str | None = None,
    min_chance: float | str = "auto",
    level: float = 0.95,
    title: str = _TITLE,
    n_jobs: int | None = None,
    random_state: int = 0,
    progress: bool = True,
) -> Page:
    """Analyse a study with :class:`ModelAverage`, and explain the result on one page.

    The page has the answer, the findings, what the corrections changed, the data as they were
    read, the models, coefficients and plots, a paragraph of methods, and what reproduces it. It
    loads nothing from elsewhere.

    Parameters
    ----------
    histories, W, Z, sample_weight
        As for any estimator's ``fit``.
    by : str or list of str, optional
        Exact covariates whose every combination is a study of its own. The page then opens with a
        table of them, and with the change in size if one of the columns is a time, such as
        ``year``. With more than ten studies, none has plots or single methods of its own.
    pooled : bool, default=False
        Make one fit to all the studies in ``by``, so that sparse ones share their chances of
        capture.
    area : float, str or dict, optional
        Also give the size for each unit of area. It is one area, the column that holds each
        study's, or a dict of them by label. This suits a pond or a reach of a stream. A trapping
        grid's own area overstates density, since the traps draw animals from beyond it.
    n_occasions, error_variance, reliability, error_by, level, n_jobs, progress
        As for :func:`compare`.
    min_chance : float or "auto", default="auto"
        The least chance that any animal is assumed to have of being caught during the study, as for
        :class:`ModelAverage`. A higher one narrows the robust interval.
    title : str, default="Population size"
    random_state : int, default=0
        Seeds the random methods in the comparison. The answer itself draws nothing.

    Returns
    -------
    page
        A notebook shows it. ``page.save(path)`` writes it, ``page.html`` is its HTML, and
        ``print(page)`` gives the answer and the findings.
    """
    check_level(level)
    check_count("random_state", random_state, 0)
    check_flags(pooled=pooled)
    if pooled and by is None:
        raise ValueError("pooled=True needs by, which names the studies that are to be pooled.")
    error = given_error(error_variance, reliability, error_by)
    study = with_occasions(read_study_or_totals(histories, W, Z, sample_weight), n_occasions)
    study = with_animal_variances(study, error_variance)
    if by is None:
        for finding in several_studies_findings(study):
            warn(finding, UnstableEstimateWarning)

    is_frame = isinstance(histories, pd.DataFrame) and W is None and Z is None
    note = (noted_reading(histories) if is_frame else None) or ReadingNote()
    arguments = {"by": by, "pooled": pooled, "area": area, "sample_weight": sample_weight}
    arguments |= {"n_occasions": n_occasions, **error, "level": level, "random_state": random_state}
    arguments["min_chance"] = None if min_chance == "auto" else min_chance
    analysis = Analysis(
        by=[] if by is None else group_columns(study, by),
        is_pooled=pooled,
        error=error,
        settings=FitSettings(
            level=level,
            n_jobs=n_jobs,
            random_state=random_state,
            progress=progress,
            min_chance=min_chance,
        ),
        source=Source(python_for(note, is_frame, arguments), note),
    )
    with progress_bar(None, "Report" if progress else None):
        return page_for(study, analysis, area, str(title))


def page_for(study: Study, analysis: Analysis, area: UserData, title: str) -> Page:
    """Analyse a checked study, or each of those that it holds, and lay out the page."""
    source = analysis.source
    to_fit, areas = study, None
    if area is not None:
        to_fit, areas = take_areas(study, analysis.by, area, source.note)
    if not analysis.by:
        body = one_study(to_fit, analysis, areas)
    elif analysis.is_pooled:
        body = pooled_studies(to_fit, analysis, areas)
    else:
        body = separate_studies(to_fit, analysis, areas)

    methods, references = methods_and_references(body.answers)
    parts = [
        element("p", source.note.subject) if source.note.subject else "",
        *body.parts,
        element("h2", "Methods"),
        element("p", " ".join([methods, *body.further_methods])),
        bullet_list(references, "small"),
        *key_section(name for answer in body.answers for name in answer.model_names),
        *reproduction_section(study, source, analysis.settings.random_state),
    ]
    has_estimate = any(answer.average.result is not None for answer in body.answers)
    return Page(title, parts, body.text, has_estimate=has_estimate)
