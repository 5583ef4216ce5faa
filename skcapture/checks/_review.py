"""Check an estimate before a user sees it. Refits skip this."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from skcapture.checks._catch_totals import catches_caution
from skcapture.checks._heterogeneity import misfit_caution
from skcapture.checks._outliers import Unusual, unusual
from skcapture.checks._pipelines import step_cautions
from skcapture.data._names import is_named_for
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._profile import BOUND_LEVEL
from skcapture.results._summary import format_size, four_figures
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._messages import joined, message_of
from skcapture.utils._typing import Array

# A fit is fragile where the standard error exceeds this share of the size.
_FRAGILE_SE = 0.5
# A row is refitted without if, to first order, it moves the size by this many standard errors.
_WORTH_REFITTING = 0.6
_MOST_REFITS = 3


def imprecision_finding(size: float, se: float) -> str | None:
    if not se > _FRAGILE_SE * size:
        return None
    return (
        f"The standard error, {four_figures(se)}, is more than half the size, "
        f"{four_figures(size)}: the data say little about it. More recaptures or a simpler model "
        "would help."
    )


def reviewed(estimate: Estimate) -> Estimate:
    """The estimate, with a caution for whatever in the data speaks against it."""
    findings: list[str | None] = []
    for layer in (layers := estimate.layers()):
        findings += step_cautions(layer)
        if not layer.foreign:
            findings += layer.estimator._review(layer)
    if not layers[-1].foreign:  # any other estimator of ours has reviewed its own fit
        # Imputed rows hold other animals' values, so the last study of real animals is looked at.
        real = [layer for layer in layers if layer.given_study.sampling is None][-1]
        oddities = _unusual(real)
        findings += [found.message for found in oddities]
        findings.append(catches_caution(layers[-1].model, layers[-1].size))
        if not any(getattr(each.estimator, "_corrects_for_error", False) for each in layers[:-1]):
            findings.append(misfit_caution(layers[-1].model))
        # One refit of a wrapper that resamples would be hundreds.
        slow = [k for k, each in enumerate(layers) if getattr(each.estimator, "_resamples", False)]
        quick = layers[slow[-1] + 1 if slow else 0]
        if quick.linearization is not None and (
            falls := _removals(quick, oddities if quick is real else _unusual(quick))
        ):
            findings.append(_removal_caution(quick, falls))
            if quick.given_study.n_rows == estimate.given_study.n_rows:
                estimate = replace(estimate, removals=falls)
    if not estimate.foreign and not getattr(estimate.estimator, "_judges_precision", False):
        findings.append(imprecision_finding(estimate.size, math.sqrt(estimate.variance)))
        findings.append(_endless_caution(estimate))
    found = tuple(filter(None, findings))
    return replace(estimate, findings=(*estimate.findings, *found)) if found else estimate


def bound_sentence(bound: float) -> str:
    return f"A {BOUND_LEVEL:.0%} interval runs from {format_size(bound)} to infinity."


@contextmanager
def completing_errors(study: Study) -> Iterator[None]:
    """Add to an EstimationError its lower bound, and any slips in the data that may cause it."""
    try:
        yield
    except EstimationError as error:
        bound, texts = error.lower_bound, [message_of(error)]
        if isinstance(error, UnsolvedError) and error.bound and (bound := error.bound()):
            texts.append(bound_sentence(bound))
        found = unusual(study.reweighted(study.weights), study.covariate_names)
        texts += [each.message for each in found if each.message]
        raise EstimationError(joined(texts), lower_bound=bound) from None


def _endless_caution(estimate: Estimate) -> str | None:
    """Only where the default interval comes from the profile, which is then paid for anyway."""
    if estimate.profile is None or estimate.interval not in ("profile", "inverted"):
        return None
    try:
        low, high = estimate.profile_interval(BOUND_LEVEL)
    except ValueError:
        return None
    if high < math.inf:
        return None
    return (
        f"The data set no upper limit on the size: the {BOUND_LEVEL:.0%} interval runs from "
        f"{format_size(low)} to infinity. Report the lower limit, and treat the estimate and its "
        "standard error as rough."
    )


def _unusual(estimate: Estimate) -> list[Unusual]:
    """Among the covariates that reach the model, under their own names or as part of another."""
    study, used = estimate.used_study, () if estimate.model is None else estimate.names
    names = [
        name for name in study.covariate_names if any(is_named_for(term, name) for term in used)
    ]
    return list(unusual(study if study.weights.all() else study.take(study.weights > 0), names))


def falls_without(estimate: Estimate) -> dict[int, float]:
    """How far the size falls without each row that moves it."""
    return {} if estimate.linearization is None else _removals(estimate, _unusual(estimate))


def _removals(estimate: Estimate, oddities: list[Unusual]) -> dict[int, float]:
    """The rows without one of whose animals the number unseen moves by over a standard error.

    Each has the fall in the size, which is minus infinity if no finite size is left. An outlier
    bends the fit to itself, and so has little influence to first order; only a refit shows it.
    """
    assert estimate.linearization is not None
    study, limit = estimate.given_study, max(math.sqrt(estimate.variance), 1.0)
    first_order = (
        estimate.scale * estimate.by_given_row(estimate.linearization.influence()[None])[0]
    )
    pull: Array = np.nan_to_num(np.abs(first_order - estimate.scale)) / limit
    for found in oddities:
        pull[np.flatnonzero(study.weights)[found.rows]] += 1
    pull[np.isnan(first_order)] = 0
    suspects = np.flatnonzero(pull > _WORTH_REFITTING)
    falls = {}
    for row in suspects[np.argsort(-pull[suspects], kind="stable")[:_MOST_REFITS]].tolist():
        weights = study.weights.copy()
        weights[row] -= (removed := min(weights[row], 1.0))
        try:
            size = estimate.estimator._run(replace(study, weights=weights), estimate).size
        except ValueError:
            size = np.inf
        if abs(estimate.size - size - removed) > limit:
            falls[row] = estimate.size - size
    return falls


def _removal_caution(estimate: Estimate, falls: dict[int, float]) -> str:
    study = estimate.given_study
    outcomes = [
        f"without {study.name_rows(np.arange(study.n_rows) == row)} "
        + ("there is no estimate" if np.isinf(fall) else f"it is {estimate.size - fall:,.1f}")
        for row, fall in falls.items()
    ]
    return (
        f"One animal moves the size, {estimate.size:,.1f}, by more than its standard error: "
        f"{'; '.join(outcomes)}. Check the record. If it is right, the size is less sure than its "
        "interval says."
    )
