"""Run the checks that suit an average of models."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from skcapture.averaging._candidate import Candidate
from skcapture.base._compose import innermost
from skcapture.checks._catch_totals import catch_total_findings
from skcapture.checks._closure import closure_findings
from skcapture.checks._heterogeneity import is_overdispersed
from skcapture.checks._influence import influential_rows
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._outliers import outlier_findings, outlying_time_findings
from skcapture.checks._recaptures import group_recapture_findings, recapture_findings
from skcapture.data._study import Study
from skcapture.estimators.chao._chao import Chao
from skcapture.results._estimate import Estimate
from skcapture.results._summary import format_size
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect
from skcapture.utils._typing import Array

# The data hardly bound the size where its standard error is this many times as large.
_MAX_RELATIVE_SE = 2.0
# The models that have a finite size should have at least this much of the weight.
_MIN_FINITE_WEIGHT = 0.25
# The checks allow for behaviour once its models have this much of the weight.
_MIN_BEHAVIOR_WEIGHT = 0.4


def average_findings(
    average: Estimate, candidates: Sequence[Candidate], weights: Array, uncorrected: Sequence[str]
) -> list[Finding]:
    """What speaks against an average. ``candidates`` run from the most weight to the least."""
    study = average.given_study
    study = study.reweighted(study.weights)
    has_size = np.array([candidate.estimate is not None for candidate in candidates])
    has_behavior = np.array([candidate.has_behavior for candidate in candidates])
    best = candidates[0]

    findings = _unbounded_model_findings(weights[has_size].sum())
    # Arrivals look like behaviour with no depletion, so a model with no size is no excuse.
    allow_for_behavior = weights[has_size & has_behavior].sum() > _MIN_BEHAVIOR_WEIGHT
    findings += closure_findings(study, has_behavior=bool(allow_for_behavior))
    findings += _heterogeneity_findings(best, study)
    findings += _chao_findings(average.size, study, candidates, weights)
    if best.estimate is not None:
        findings += catch_total_findings(best.model, best.estimate.size)
    findings += recapture_findings(study) or _upper_limit_findings(average)

    in_unbounded_models = set()
    for candidate, weight in zip(candidates, weights, strict=True):
        if weight and candidate.estimate is None and candidate.model is not None:
            in_unbounded_models.update(candidate.model.study.covariate_names)
    findings += group_recapture_findings(study.only(in_unbounded_models))

    findings += outlying_time_findings(study)
    findings += _uncorrected_findings(uncorrected)
    # An outlier can flatten a slope, and so keep its covariate out of every model.
    findings += outlier_findings(study)
    for candidate in candidates:
        # These two checks need a fit that is quick to repeat, and whose errors are well estimated.
        if candidate.estimate is not None and not candidate.has_latent_heterogeneity:
            findings += _influence_findings(candidate.estimate, math.sqrt(average.variance))
            if "error_covariance_" in candidate.estimate.attributes:
                findings += error_findings(candidate.estimate)
            break
    return findings


def _unbounded_model_findings(finite_weight: float) -> list[Finding]:
    if finite_weight >= _MIN_FINITE_WEIGHT:
        return []
    return [
        Finding(
            "The models that fit best have no finite size of their own, so the estimate rests on "
            "min_chance and ",
            Effect("it may be far too high"),
            ": report the lower limit alone.",
            code="unbounded_models",
            direction="high",
        )
    ]


def _heterogeneity_findings(best: Candidate, study: Study) -> list[Finding]:
    if best.estimate is None or not is_overdispersed(best.model):
        return []
    return [
        Finding(
            f"The {study.members} differ in their numbers of captures more than the best model "
            "allows, so ",
            Effect("the size is likely too low"),
            ": add covariates that bear on capture, or report it as a lower bound.",
            code="heterogeneity",
            direction="low",
        )
    ]


def _chao_findings(
    size: float, study: Study, candidates: Sequence[Candidate], weights: Array
) -> list[Finding]:
    bound = chao_bound(study, [candidate.estimator for candidate in candidates], weights)
    if bound is None:
        return []
    estimate, lower_limit = bound
    if size >= lower_limit:
        return []
    return [
        Finding(
            f"The size is below Chao's lower bound of {format_size(estimate)}, so ",
            Effect("it is likely too low"),
            ": report the bound beside it, unless a first capture changes the chance of another.",
            code="below_chao_bound",
            direction="low",
        )
    ]


def _breaks_chao(estimator: Any) -> bool:
    """Whether it models behaviour or extra ones, under which Chao's bound can exceed the size."""
    method = innermost(estimator)
    return bool(getattr(method, "behavior", False) or getattr(method, "one_inflation", None))


def chao_bound(
    study: Study, estimators: Iterable[Any], weights: Array
) -> tuple[float, float] | None:
    """Chao's bound and the lower limit of its interval; None where the bound does not apply."""
    if study.lists or study.has_losses or study.from_totals or study.sampled is not None:
        return None
    weight_against = weights @ [_breaks_chao(estimator) for estimator in estimators]
    if weight_against > _MIN_BEHAVIOR_WEIGHT * weights.sum():
        return None
    chao = Chao(finite_sample=study.n_occasions is not None)
    try:
        chao._publish(chao._run(study))
    except ValueError:
        return None
    return chao.population_size_, chao.confidence_interval()[0]


def _upper_limit_findings(average: Estimate) -> list[Finding]:
    _, upper = average.profile_interval(0.95)
    if upper < math.inf and average.variance <= (_MAX_RELATIVE_SE * average.size) ** 2:
        return []
    return [
        Finding(
            "The data bound the size from below but hardly from above, so the estimate is rough: "
            "report the lower limit, or sample on more occasions.",
            code="no_upper_limit",
        )
    ]


def _uncorrected_findings(covariates: Sequence[str]) -> list[Finding]:
    if not covariates:
        return []
    return [
        Finding(
            f"With one reading each, the error in {listing(covariates)} is not corrected for, so ",
            Effect("the size may be too low"),
            ": give ",
            Argument("error_variance"),
            " or ",
            Argument("reliability"),
            ".",
            code="uncorrected_error",
            direction="low",
            remedy={"reliability": ...},
        )
    ]


def _influence_findings(estimate: Estimate, standard_error: float) -> list[Finding]:
    """A finding for each record that moves one model's size by over the average's own error."""
    study = estimate.given_study
    findings = []
    for row, fall in influential_rows(estimate).items():
        if abs(fall) <= standard_error:
            continue
        change = f"is {abs(fall):,.1f} {'lower' if fall > 0 else 'higher'}"
        if np.isinf(fall):
            change = "has no bound"
        is_row = np.arange(study.n_rows) == row
        findings.append(
            Finding(
                f"Without one record ({study.name_rows(is_row)}) the size {change}, so the "
                "estimate depends on that record being right: check it.",
                code="influential_record",
                direction="either",
                rows=study.row_labels(is_row),
            )
        )
    return findings
