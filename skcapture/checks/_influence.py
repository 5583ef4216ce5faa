"""Check that no single record decides the size."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skcapture.checks._outliers import UnusualRows, unusual_rows
from skcapture.data._names import is_named_for
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array

# A row is refitted without if, to first order, it moves the size by this many standard errors.
_MIN_SHIFT_TO_REFIT = 0.6
# Only so many rows are, the most influential first.
_MAX_REFITS = 3


def unusual_rows_in_model(estimate: Estimate) -> list[UnusualRows]:
    """The unusual rows of the covariates that reach the model, as they are or within a term."""
    study = estimate.used_study
    terms = () if estimate.model is None else estimate.names
    covariates = [
        name for name in study.covariate_names if any(is_named_for(term, name) for term in terms)
    ]
    if not study.weights.all():
        study = study.take(study.weights > 0)
    return list(unusual_rows(study, covariates))


def influential_rows(
    estimate: Estimate, unusual: Sequence[UnusualRows] | None = None
) -> dict[int, float]:
    """The rows without which the number of unseen animals moves by over a standard error.

    Each row's position maps to how far the size falls without one of its animals. That is minus
    infinity if no finite size is left. ``unusual`` saves looking for the unusual rows again.
    """
    if estimate.linearization is None or estimate.given_study.from_totals:
        return {}
    if unusual is None:
        unusual = unusual_rows_in_model(estimate)
    study = estimate.given_study
    standard_error = max(math.sqrt(estimate.variance), 1.0)
    falls = {}
    for row in _suspect_rows(estimate, unusual, standard_error):
        removed = min(study.weights[row], 1.0)
        weights = study.weights.copy()
        weights[row] -= removed
        try:
            size = estimate.estimator._run(replace(study, weights=weights), estimate).size
        except ValueError:
            size = np.inf
        if abs(estimate.size - size - removed) > standard_error:
            falls[row] = estimate.size - size
    return falls


def _suspect_rows(
    estimate: Estimate, unusual: Sequence[UnusualRows], standard_error: float
) -> list[int]:
    """The positions of the rows that are worth a refit."""
    assert estimate.linearization is not None
    influence = estimate.by_given_row(estimate.linearization.influence()[None])[0]
    influence = estimate.scale * influence
    # Every animal counts itself in the size, which is no influence on the number unseen.
    shift: Array = np.nan_to_num(np.abs(influence - estimate.scale)) / standard_error
    # An outlier bends the fit to itself, and so has little influence to first order. Only a refit
    # shows what it does, so it is always a suspect.
    fitted_rows = np.flatnonzero(estimate.given_study.weights)
    for extreme in unusual:
        shift[fitted_rows[extreme.rows]] += 1
    shift[np.isnan(influence)] = 0
    suspects = np.flatnonzero(shift > _MIN_SHIFT_TO_REFIT)
    largest_first = np.argsort(-shift[suspects], kind="stable")
    return suspects[largest_first[:_MAX_REFITS]].tolist()


def influence_findings(study: Study, size: float, falls: dict[int, float]) -> list[Finding]:
    """One finding for the result of ``influential_rows``, if it has any rows."""
    if not falls:
        return []
    positions = np.arange(study.n_rows)
    outcomes = []
    for row, fall in falls.items():
        outcome = "there is no estimate" if np.isinf(fall) else f"it is {size - fall:,.1f}"
        outcomes.append(f"without {study.name_rows(positions == row)} {outcome}")
    return [
        Finding(
            f"One {study.member} moves the size ({size:,.1f}) by more than its standard error: "
            f"{'; '.join(outcomes)}. Check the record for typing errors. If it is right, the size "
            "is more uncertain than its interval suggests.",
            code="influential_record",
            direction="either",
            rows=study.row_labels(np.isin(positions, list(falls))),
        )
    ]
