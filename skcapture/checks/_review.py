"""Run the checks on an estimate before a user sees it. Refits skip this."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from skcapture.checks._catch_totals import catch_total_findings
from skcapture.checks._heterogeneity import heterogeneity_findings
from skcapture.checks._influence import influence_findings, influential_rows, unusual_rows_in_model
from skcapture.checks._outliers import outlier_findings
from skcapture.checks._pipelines import pipeline_findings
from skcapture.checks._precision import (
    false_certainty_findings,
    imprecision_findings,
    lower_bound_sentence,
    upper_limit_findings,
)
from skcapture.checks._study_kind import frequency_findings
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._budget import SMALL_BUDGET, OutOfBudgetError, budget
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._findings import Finding, reconciled
from skcapture.utils._messages import joined, message_of


def reviewed(estimate: Estimate) -> Estimate:
    """The estimate, with a finding for whatever in the data speaks against it.

    A wrapper's estimate has layers, from the outermost wrapper down to the bare method. Each layer
    checks its own assumptions, and then the checks that are common to all methods are run once. A
    foreign layer was run through a ``fit`` of its own, which has made whatever checks it has.
    """
    layers = estimate.layers()
    findings = [*frequency_findings(estimate.given_study), *estimate.findings]
    for layer in layers:
        findings += pipeline_findings(layer)
        if not layer.foreign:
            findings += layer.estimator._review(layer)
    if not layers[-1].foreign:
        common_findings, falls = _common_checks(layers)
        findings += common_findings
        if falls:
            estimate = replace(estimate, removals=falls)
    if not estimate.foreign and not getattr(estimate.estimator, "_judges_precision", False):
        findings += imprecision_findings(estimate.size, math.sqrt(estimate.variance))
        findings += upper_limit_findings(estimate)
        findings += false_certainty_findings(estimate)
    return replace(estimate, findings=reconciled(findings))


def _common_checks(layers: list[Estimate]) -> tuple[list[Finding], dict[int, float]]:
    """The findings on outliers, fit and influence; and the influential rows of the user's data."""
    *wrappers, method = layers
    # Imputed rows hold other animals' values, so outliers are sought among the real animals.
    of_real_animals = [layer for layer in layers if layer.given_study.sampling is None][-1]
    unusual = unusual_rows_in_model(of_real_animals)
    findings = [rows.finding for rows in unusual if rows.finding is not None]

    findings += catch_total_findings(method.model, method.size)
    # Under SIMEX the method is the naive fit, whose heterogeneity is what SIMEX corrects.
    if not any(getattr(layer.estimator, "_corrects_for_error", False) for layer in wrappers):
        findings += heterogeneity_findings(method.model)

    refitted = _outermost_quick_layer(layers)
    falls = influential_rows(refitted, unusual if refitted is of_real_animals else None)
    findings += influence_findings(refitted.given_study, refitted.size, falls)
    has_users_rows = refitted.given_study.n_rows == layers[0].given_study.n_rows
    return findings, falls if has_users_rows else {}


def _outermost_quick_layer(layers: list[Estimate]) -> Estimate:
    """The layer below every wrapper that resamples, since one refit of those is hundreds."""
    quick = layers[-1]
    for layer in reversed(layers):
        if getattr(layer.estimator, "_resamples", False):
            break
        quick = layer
    return quick


@contextmanager
def completing_errors(study: Study, bound_budget: int = SMALL_BUDGET) -> Iterator[None]:
    """Add to an EstimationError its lower bound, and any outliers that may be its cause.

    The bound is left out if it is not found within ``bound_budget`` evaluations.
    """
    try:
        yield
    except EstimationError as error:
        sentences = [message_of(error)]
        bound = error.lower_bound
        if isinstance(error, UnsolvedError) and error.bound is not None:
            with suppress(OutOfBudgetError), budget(bound_budget):
                bound = error.bound()
            if bound:
                sentences.append(lower_bound_sentence(bound))
        sentences += outlier_findings(study.reweighted(study.weights))
        raise EstimationError(joined(sentences), lower_bound=bound) from None
