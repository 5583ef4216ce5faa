"""Choose and fit the models that suit a study."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skcapture.averaging._candidate import Candidate
from skcapture.averaging._covariates import (
    Imputed,
    check_error,
    correctable,
    error_of,
    has_known_error,
    imputed,
    usable_covariates,
    with_the_rest_exact,
)
from skcapture.averaging._list_models import list_candidates
from skcapture.averaging._occasion_models import (
    OccasionModels,
    occasion_candidates,
    rival_terms,
)
from skcapture.averaging._occasions import with_usable_occasions
from skcapture.averaging._register_models import register_candidates
from skcapture.averaging._search import Search
from skcapture.averaging._suitability import (
    MIN_ANIMALS_FOR_COVARIATES,
    supports_covariates,
    supports_log_linear,
)
from skcapture.averaging._terms import Terms
from skcapture.data._study import Study
from skcapture.results._estimate import RowMap
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Message, message_of

# Fewer animals cannot show that a covariate's distribution is other than normal.
_MIN_ANIMALS_FOR_COMPONENTS = 100


@dataclass
class Selection:
    """The fitted candidates, and what was done to the study on the way to them."""

    candidates: list[Candidate]
    # The rows that they were fitted to, and the way to those from the rows that were given.
    study: Study
    row_maps: tuple[RowMap, ...] = ()
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    # The covariates that are in the models; and those of them whose error is corrected.
    covariates: list[str] = field(default_factory=list)
    corrected: list[str] = field(default_factory=list)
    # Those that are said to have measurement error, with nothing to tell how much.
    lacking_error: list[str] = field(default_factory=list)
    # The share of the animals for which none of those covariates had to be imputed.
    share_complete: float = 1.0
    # Whether the candidates' estimators give the same fits on the study as the user gave it.
    is_reproducible: bool = True
    # Whether the library chose them. If not, they are a user's.
    is_chosen: bool = True


def select(given: Study, error: dict[str, Any], n_jobs: int | None) -> Selection:
    """Choose the terms by forward selection, and fit them under each shape of heterogeneity.

    ``error`` may hold an ``error_variance`` or a ``reliability``.
    """
    check_error(given, error)
    study, notes = with_usable_occasions(given)
    has_given_form = (study.histories is None) == (given.histories is None)
    has_given_form &= study.from_totals == given.from_totals
    study, to_merged = _merged(study.only(usable_covariates(study)))
    completed = imputed(study)

    if supports_log_linear(study):
        candidates, terms = list_candidates(completed.study, n_jobs)
        selection = _selection_on(completed, candidates, terms.covariate_names)
    elif study.n_occasions is None:
        candidates, terms = register_candidates(completed.study, n_jobs)
        selection = _selection_on(completed, candidates, terms.covariate_names)
    else:
        selection = _select_for_occasions(given, study, completed, error, n_jobs)

    selection.row_maps = (*to_merged, *selection.row_maps)
    filled_in = study.only(set(selection.covariates) - set(selection.corrected))
    if filled_in.missing():
        selection.share_complete = study.weights @ filled_in.complete() / study.n_observed
        selection.findings += completed.findings
        selection.is_reproducible = False
    selection.lacking_error = [
        name
        for name, readings in study.only(selection.covariates).readings.items()
        if not has_known_error(readings, error)
    ]
    selection.is_reproducible &= has_given_form
    selection.notes = [*notes, *selection.notes, *_covariate_notes(given, study, selection)]
    return selection


def _selection_on(rows: Imputed, candidates: list[Candidate], covariates: list[str]) -> Selection:
    return Selection(candidates, rows.study, rows.row_maps, covariates=covariates)


def _merged(study: Study) -> tuple[Study, tuple[RowMap, ...]]:
    """The study with its equal rows merged, if that at least halves the work of every fit."""
    merged, position = study.collapsed()
    if 2 * merged.n_rows >= study.n_rows:
        return study, ()
    return merged, (RowMap.merging(position, study.weights),)


def _select_for_occasions(
    given: Study, study: Study, completed: Imputed, error: dict[str, Any], n_jobs: int | None
) -> Selection:
    """``study`` is the usable part of the one ``given``. ``completed`` is also imputed."""
    naive_models = OccasionModels(completed.study)
    search = Search(completed.study, naive_models.estimator, n_jobs)
    rivals = rival_terms(search)
    covariates = list(dict.fromkeys(name for terms in rivals for name in terms.covariate_names))
    corrected = correctable(study, covariates, error)
    notes: list[str] = []
    if corrected:
        try:
            arguments = error_of(given, error, corrected)
            rows = _rows_for_joint(study, corrected)
            candidates = _joint_candidates(rows.study, rivals, corrected, arguments, n_jobs)
        except EstimationError as failure:
            notes.append(Message("The joint likelihood could not be fitted. ", message_of(failure)))
        else:
            others_are_exact = set(study.readings) & set(covariates) <= set(corrected)
            selection = _selection_on(rows, candidates, covariates)
            return replace(selection, corrected=corrected, is_reproducible=others_are_exact)
    plain_fits = {
        terms: replace(fit, name=naive_models.name(terms, "none"))
        for terms, fit in zip(rivals, search.fits(rivals), strict=True)
    }
    candidates = occasion_candidates(naive_models, plain_fits, n_jobs)
    return replace(_selection_on(completed, candidates, covariates), notes=notes)


def _rows_for_joint(study: Study, corrected: list[str]) -> Imputed:
    """The study in which only the ``corrected`` covariates are still noisy or missing."""
    rows = imputed(with_the_rest_exact(study, corrected), keep_missing=corrected)
    if rows.study.histories is None:
        return rows
    # Animals with the same history share most of the work, if they are in the same block of rows.
    order = np.lexsort(rows.study.histories)
    return Imputed(rows.study.take(order), (*rows.row_maps, RowMap.reordering(order)))


def _joint_candidates(
    study: Study,
    rivals: list[Terms],
    corrected: list[str],
    arguments: dict[str, Any],
    n_jobs: int | None,
) -> list[Candidate]:
    """The rivals as joint likelihoods. It is an error if even the simplest cannot be fitted."""
    # Joint likelihoods compare only if they are of the same readings, so each has them all.
    rivals = list(dict.fromkeys(terms.having(corrected) for terms in rivals))
    if study.n_observed < _MIN_ANIMALS_FOR_COMPONENTS:
        arguments = arguments | {"n_components": 1}
    (simplest,) = OccasionModels(study, arguments).fit(rivals[:1], "none", n_jobs).values()
    if simplest.model is None:
        assert simplest.error is not None
        raise simplest.error
    # The covariate's distribution takes the same number of normal components in every model.
    attributes = {} if simplest.estimate is None else simplest.estimate.attributes
    arguments = arguments | {"n_components": attributes.get("n_components_") or 1}
    models = OccasionModels(study, arguments)
    plain_fits = {rivals[0]: replace(simplest, estimator=models.estimator(rivals[0]))}
    plain_fits |= models.fit(rivals[1:], "none", n_jobs, [simplest.estimate] * len(rivals[1:]))
    return occasion_candidates(models, plain_fits, n_jobs)


def _covariate_notes(given: Study, usable: Study, selection: Selection) -> list[str]:
    """Say what became of each covariate that is not simply in the models as it was given."""
    notes = []
    unusable = [name for name in given.covariate_names if name not in usable.covariate_names]
    if unusable:
        reason = "the missing values cannot be imputed"
        if not supports_covariates(given):
            reason = f"the study has under {MIN_ANIMALS_FOR_COVARIATES} {given.members}"
        notes.append(
            f"No model uses {listing(unusable, 20)}, since {reason}. The robust interval allows "
            "for the differences that a covariate would explain."
        )
    unused = [name for name in usable.covariate_names if name not in selection.covariates]
    if unused:
        notes.append(f"No model uses {listing(unused, 20)}, which did not improve the fit.")
    uncorrected = [
        name
        for name in usable.only(selection.covariates).readings
        if name not in (*selection.corrected, *selection.lacking_error)
    ]
    if uncorrected:
        notes.append(
            f"The measurement error in {listing(uncorrected, 20)} is not corrected for, because "
            "the model average corrects only one covariate, and none for lists or registers. The "
            "differences that the error hides are treated as unmeasured heterogeneity."
        )
    filled_in = [
        name
        for name in usable.missing()
        if name in selection.covariates and name not in selection.corrected
    ]
    if filled_in:
        notes.append(
            f"Missing values of {listing(filled_in, 20)} were imputed from {given.members} that "
            "were seen the same number of times."
        )
    return notes
