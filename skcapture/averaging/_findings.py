"""Check what the average assumes. Each finding is one sentence: what, which way, and what to do."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from skcapture.averaging._candidate import Candidate
from skcapture.base._compose import innermost
from skcapture.checks._catch_totals import catches_caution
from skcapture.checks._closure import closure_p_value
from skcapture.checks._heterogeneity import is_overdispersed
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._no_estimate import levels
from skcapture.checks._outliers import unusual
from skcapture.checks._requirements import may_be_removal
from skcapture.checks._review import falls_without
from skcapture.core._outliers import find_outliers
from skcapture.data._study import Study
from skcapture.estimators.chao._chao import Chao
from skcapture.results._estimate import Estimate
from skcapture.results._summary import format_size
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array

_OPEN = 0.01
_FEWEST_RECAPTURED = 10
_VAGUE = 2.0  # the standard error over the size
_LEAST_FINITE = 0.25  # of the weight
# Behaviour is allowed for in the checks once it has this much of the weight.
_BEHAVIOR_MATTERS = 0.4


def findings(
    average: Estimate, candidates: Sequence[Candidate], weights: Array, uncorrected: Sequence[str]
) -> Iterator[str]:
    """``candidates`` are in the order of their weights."""
    study = average.given_study
    study = study.reweighted(study.weights)
    is_finite = np.array([own.estimate is not None for own in candidates])
    # Arrivals look like behaviour with no depletion, so a model with no size is no excuse.
    has_behavior = (
        weights * is_finite @ [own.has_behavior for own in candidates] > _BEHAVIOR_MATTERS
    )
    if weights @ is_finite < _LEAST_FINITE:
        yield (
            "The models that fit best have no finite size of their own, so the estimate rests on "
            "min_chance and may be far too high: report the lower limit alone."
        )
    yield from closure_findings(study, has_behavior=bool(has_behavior))
    best = candidates[0]
    if best.estimate is not None and is_overdispersed(best.model):
        yield (
            f"The {study.members} differ in their numbers of captures more than the best model "
            "allows, so the size is likely too low: add covariates that bear on capture, or report "
            "it as a lower bound."
        )
    bound = chao_bound(study, [own.estimator for own in candidates], weights)
    if bound and average.size < bound[1]:
        yield (
            f"The size is below Chao's lower bound of {format_size(bound[0])}, so it is likely too "
            "low: report the bound beside it, unless a first capture changes the chance of another."
        )
    if best.estimate is not None and (text := catches_caution(best.model, best.estimate.size)):
        yield text
    yield from _thin_data(study, average)
    unbounded = [own for own, w in zip(candidates, weights * ~is_finite, strict=True) if w]
    yield from _unbounded_groups(study, unbounded)
    yield from _stray_times(study)
    if uncorrected:
        yield (
            f"With one reading each, the error in {listing(uncorrected)} is not corrected for and "
            "makes the size too low: give error_variance= or reliability=."
        )
    # A slip can flatten a slope, and so keep its covariate out of every model.
    yield from (found.message for found in unusual(study, study.covariate_names) if found.message)
    plain = (own.estimate for own in candidates if not own.hides and own.estimate is not None)
    if (estimate := next(plain, None)) is not None:
        yield from _of_the_rows(estimate, math.sqrt(average.variance))


def closure_findings(study: Study, *, has_behavior: bool) -> Iterator[str]:
    if (p_value := closure_p_value(study, given_first=has_behavior)) < _OPEN:
        yield (
            "Each animal's captures lie closer together in time than in a closed population "
            f"(p = {max(p_value, 1e-9):.1g}), so animals may have come or gone and the size is too "
            "high for any one moment: analyse a shorter run of occasions."
        )


def _breaks_chao(estimator: Any) -> bool:
    """Under behaviour or extra ones, Chao's estimate can be above the size."""
    method = innermost(estimator)
    return bool(getattr(method, "behavior", False) or getattr(method, "one_inflation", None))


def chao_bound(
    study: Study, estimators: Iterable[Any], weights: Array
) -> tuple[float, float] | None:
    """The bound, and the least that chance could have made of it; None where it does not apply."""
    if study.lists or study.has_losses or study.from_totals or study.sampled is not None:
        return None
    if weights @ list(map(_breaks_chao, estimators)) > _BEHAVIOR_MATTERS * weights.sum():
        return None
    chao = Chao(finite_sample=study.n_occasions is not None)
    try:
        chao._publish(chao._run(study))
    except ValueError:
        return None
    return chao.population_size_, chao.confidence_interval()[0]


def _thin_data(study: Study, average: Estimate) -> Iterator[str]:
    recaptured = study.weights @ (study.counts > 1)
    if may_be_removal(study):
        yield (
            "No animal was seen twice, so the size rests on the fall in first captures and may be "
            "too low: if the animals were removed, use Removal or set lost_on_capture."
        )
    elif recaptured < _FEWEST_RECAPTURED and not (study.is_removal or study.from_totals):
        yield (
            f"Only {recaptured:g} of the {study.n_observed:,.12g} {study.members} were seen more "
            "than once, so the size may be far off either way, most often too high: quote the "
            "interval and not the estimate, or sample more."
        )
    elif (
        math.isinf(average.profile_interval(0.95)[1])
        or average.variance > (_VAGUE * average.size) ** 2
    ):
        yield (
            "The data bound the size from below but hardly from above, so the estimate may be far "
            "too low: report the lower limit, or sample on more occasions."
        )


def _unbounded_groups(study: Study, unbounded: Sequence[Candidate]) -> Iterator[str]:
    if study.counts.max() < 2:
        return
    used = {name for own in unbounded if own.model for name in own.model.study.covariate_names}
    for name, level, rows in levels(study.only(used)):
        if study.counts[rows].max() < 2:
            yield (
                f"None of the {study.weights @ rows:,.12g} with {name} = {level!r} was seen twice, "
                "so that group's size has no bound and the upper limit may be far too high: merge "
                f"the level with another, or drop {name!r}."
            )


def _stray_times(study: Study) -> Iterator[str]:
    if study.histories is not None or study.capture_times is None:
        return
    if (rows := np.asarray(find_outliers(study.capture_times).any(axis=0))).any():
        yield (
            f"A capture time in {study.name_rows(rows)} lies far from the rest and was pooled with "
            "the nearest period, so if the study really ran that long the size may be off either "
            "way: check it."
        )


def _of_the_rows(estimate: Estimate, se: float) -> Iterator[str]:
    study = estimate.given_study
    for row, fall in falls_without(estimate).items():
        if abs(fall) > se:
            name = study.name_rows(np.arange(study.n_rows) == row)
            change = f"is {abs(fall):,.1f} {'lower' if fall > 0 else 'higher'}"
            yield (
                f"Without one record ({name}) the size "
                f"{'has no bound' if np.isinf(fall) else change}, so if that record is wrong the "
                f"size is too {'high' if fall > 0 else 'low'}: check it."
            )
    if "error_covariance_" in estimate.attributes:
        yield from error_findings(estimate)
