"""Run the checks that suit an average of models, and say which could not be run."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from skcapture.averaging._average import Average, Member, percentage
from skcapture.averaging._candidate import Candidate
from skcapture.base._compose import innermost
from skcapture.checks._catch_totals import catch_total_findings
from skcapture.checks._chao_bound import ChaoBound
from skcapture.checks._closure import can_check_closure, closure_findings
from skcapture.checks._heterogeneity import is_overdispersed
from skcapture.checks._influence import influential_rows
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._outliers import outlier_findings, outlying_time_findings
from skcapture.checks._recaptures import group_recapture_findings, recapture_findings
from skcapture.checks._singletons import can_check_singletons, singleton_findings
from skcapture.checks._study_kind import several_studies_findings, study_kind_findings
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._summary import format_size
from skcapture.utils._arguments import listing
from skcapture.utils._budget import OutOfBudgetError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect
from skcapture.utils._typing import Array

# The checks allow for something, such as behaviour, once its models have this much of the weight.
_MIN_WEIGHT_TO_MATTER = 0.4
# Models disagree if those with this share of the weight give a size this many times as large, or
# as small, as the estimate.
_MIN_DISSENTING_WEIGHT = 0.4
_MIN_DISAGREEMENT = 3.0
# A model speaks against a size that is this many standard deviations below its profile's peak.
_MIN_ROOT_AGAINST = 1.0


def average_findings(
    average: Average, standard_error: float, *, has_given_chance: bool
) -> list[Finding]:
    """What speaks against an average."""
    study = average.study
    findings = several_studies_findings(study) + study_kind_findings(study)
    findings += _assumption_findings(average)
    findings += recapture_findings(study) or _disagreement_findings(average)
    if has_given_chance:
        findings += _min_chance_findings(average)

    in_unbounded_models = set()
    for candidate in (member.candidate for member in average.members):
        if candidate.estimate is None and candidate.model is not None:
            in_unbounded_models.update(candidate.model.study.covariate_names)
    findings += group_recapture_findings(study.only(in_unbounded_models))

    findings += outlying_time_findings(study)
    findings += _uncorrected_findings(average)
    # An outlier can flatten a slope, and so keep its covariate out of every model.
    findings += outlier_findings(study)
    for candidate in average.candidates:
        # These two checks need a fit that is quick to repeat, and whose errors are well estimated.
        if candidate.estimate is not None and not candidate.has_latent_heterogeneity:
            findings += _influence_findings(candidate.name, candidate.estimate, standard_error)
            if "error_covariance_" in candidate.estimate.attributes:
                findings += error_findings(candidate.estimate)
            break
    return findings


def unchecked_notes(average: Average) -> list[str]:
    """Notes on the models that these data cannot support, and the assumptions they cannot test."""
    study = average.study
    notes = []
    if not any(c.has_latent_heterogeneity and c.model is not None for c in average.candidates):
        notes.append(
            f"No model lets {study.members} differ in ways that were not measured. If they do, the "
            "estimate and the profile interval are too low. The robust interval allows for it."
        )
    stopped = [c.name for c in average.candidates if isinstance(c.error, OutOfBudgetError)]
    if stopped:
        notes.append(
            f"The average leaves out {listing(stopped, 5)}, because the fitting did not converge. "
            "The data are probably too few for so many parameters."
        )
    if study.lists:
        notes.append(
            "Every model assumes that there is no interaction among all the lists at once (the "
            "highest-order interaction). The data cannot test this assumption."
        )
    unchecked = []
    if not can_check_closure(study):
        unchecked.append("whether the population was closed")
    if not can_check_singletons(study) and not study.is_removal:
        unchecked.append("whether misread ids or transients inflate the number seen once")
    if unchecked:
        notes.append(f"These data are not enough to check {', or '.join(unchecked)}.")
    return notes


def _weight_of(average: Average, has_property: Callable[[Candidate], bool]) -> float:
    """The share of the average that the models with some property have."""
    return sum(member.weight for member in average.members if has_property(member.candidate))


def _covariates_explain_counts(average: Average) -> bool:
    """Whether measured covariates alone account for how the numbers of captures vary."""
    if not average.selection.covariates:
        return False
    if _weight_of(average, lambda c: c.has_latent_heterogeneity) <= _MIN_WEIGHT_TO_MATTER:
        return True
    # The models of heterogeneity can have that much weight by chance.
    plain = [c for c in average.candidates if c.estimate and not c.has_latent_heterogeneity]
    return bool(plain) and plain[0].model is not None and not is_overdispersed(plain[0].model)


def _assumption_findings(average: Average) -> list[Finding]:
    """The tests of closure and of fit."""
    study = average.study
    # Arrivals look like behaviour with no depletion, so a model with no size is no excuse.
    lasting = _weight_of(average, lambda c: "behavior" in c.built_ins and c.estimate is not None)
    brief = _weight_of(average, lambda c: "previous" in c.built_ins)
    findings = closure_findings(
        study,
        has_behavior=lasting > _MIN_WEIGHT_TO_MATTER,
        has_brief_response=brief > _MIN_WEIGHT_TO_MATTER,
    )

    if not _covariates_explain_counts(average):
        findings += singleton_findings(study)
    best = next((c for c in average.candidates if c.estimate is not None), None)
    if best is not None and best.model is not None:
        findings += catch_total_findings(best.model, best.size)
        if best is average.candidates[0] and is_overdispersed(best.model):
            findings.append(
                Finding(
                    f"The {study.members} differ in their numbers of captures more than the best "
                    "model allows, so ",
                    Effect("the estimate is likely too low"),
                    ". Rely on the robust interval, and add covariates that affect capture "
                    "probability.",
                    code="heterogeneity",
                    direction="low",
                )
            )
    estimators = [member.candidate.estimator for member in average.members]
    bound = chao_bound(study, estimators, average.tails.weights)
    if bound is not None:
        findings += bound.findings(average.size)
    return findings


def chao_bound(study: Study, estimators: Iterable[Any], weights: Array) -> ChaoBound | None:
    """Chao's bound, unless models under which it can exceed the size have much of the weight."""
    weight_against = weights @ [_breaks_chao(estimator) for estimator in estimators]
    if weight_against > _MIN_WEIGHT_TO_MATTER * weights.sum():
        return None
    return ChaoBound.of(study)


def _breaks_chao(estimator: Any) -> bool:
    """Whether it has a response to capture, or extra ones."""
    params = innermost(estimator).get_params()
    responses: set[str] = getattr(params.get("formula"), "built_ins", set()) & {
        "behavior",
        "previous",
    }
    return bool(params.get("behavior") or params.get("one_inflation") or responses)


def _disagreement_findings(average: Average) -> list[Finding]:
    """A finding if much of the weight is on models whose own sizes are far from the estimate."""
    dissenters = [
        member
        for member in average.members
        if not member.candidate.is_tentative and _disagrees(member, average)
    ]
    if sum(member.akaike_weight for member in dissenters) < _MIN_DISSENTING_WEIGHT:
        return []
    model = max(dissenters, key=lambda member: member.akaike_weight).candidate
    outcome = "has no finite size" if model.estimate is None else f"gives {format_size(model.size)}"
    return [
        Finding(
            f"The models disagree severalfold: {model.name!r} fits well "
            f"and {outcome}, against the estimate of {format_size(average.size)}. The data say "
            f"little about the {average.study.members} that were missed, so report the interval "
            "and not the estimate alone.",
            code="models_disagree",
        )
    ]


def _disagrees(member: Member, average: Average) -> bool:
    """Whether a model's own size is several times the estimate, or a fraction of it."""
    if member.candidate.estimate is None:
        # A size that has no bound is no opinion, unless the model also speaks against the estimate.
        root = member.roots(math.log1p(average.size - average.study.n_observed))
        return bool(root < -_MIN_ROOT_AGAINST)
    return abs(math.log(member.candidate.size / average.size)) > math.log(_MIN_DISAGREEMENT)


def _min_chance_findings(average: Average) -> list[Finding]:
    """For a least chance that the user gave."""
    if not average.min_chance or not average.bounds.is_contradicted:
        return []
    return [
        Finding(
            f"The data show that some {average.study.members} had less than the assumed "
            f"{percentage(average.min_chance)} chance of being caught, so ",
            Effect("the upper limit is too low"),
            ". Give a lower ",
            Argument("min_chance"),
            ".",
            code="min_chance_contradicted",
            direction="low",
            remedy={"min_chance": ...},
        )
    ]


def _uncorrected_findings(average: Average) -> list[Finding]:
    covariates = average.selection.lacking_error
    if not covariates:
        return []
    return [
        Finding(
            f"The measurement error in {listing(covariates)} is not corrected for, because there "
            "are no repeated readings to estimate it from. The differences that the error hides "
            "are treated as unmeasured heterogeneity, which makes the size less certain. To "
            "correct for the error, give ",
            Argument("error_variance"),
            " or ",
            Argument("reliability"),
            ".",
            code="uncorrected_error",
            remedy={"reliability": ...},
        )
    ]


def _influence_findings(
    model_name: str, estimate: Estimate, standard_error: float
) -> list[Finding]:
    """A finding for each record that moves one model's size by over the average's own error."""
    study = estimate.given_study
    findings = []
    for row, fall in influential_rows(estimate).items():
        if abs(fall) <= standard_error:
            continue
        change = f"is {abs(fall):,.1f} {'lower' if fall > 0 else 'higher'}"
        if np.isinf(fall):
            change = "has no finite estimate"
        is_row = np.arange(study.n_rows) == row
        findings.append(
            Finding(
                f"Without one record ({study.name_rows(is_row)}) the size {change} under the "
                f"model {model_name!r}. The average may move less, but check that record for "
                "typing errors.",
                code="influential_record",
                direction="either",
                rows=study.row_labels(is_row),
            )
        )
    return findings
