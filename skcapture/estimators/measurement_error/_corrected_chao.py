"""The generalised Chao estimator, corrected for error by the conditional score."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from skcapture.checks._no_estimate import explained
from skcapture.checks._poisson_counts import few_occasions_findings
from skcapture.checks._requirements import require_occasions
from skcapture.core._linearization import Linearization
from skcapture.core._solver import Objective, Root
from skcapture.core._system import Method, System, Terms
from skcapture.data._study import Study
from skcapture.estimators.chao._constrained_system import ConstrainedSystem, ExternalInformation
from skcapture.estimators.chao._family import Family, Problem
from skcapture.estimators.chao._groups import GroupArguments, group_sizes
from skcapture.estimators.measurement_error._correction import (
    corrected_root,
    logit_error_variance,
)
from skcapture.estimators.measurement_error._score_data import CountRange
from skcapture.estimators.measurement_error._score_estimator import ScoreEstimator, with_error_share
from skcapture.estimators.measurement_error._score_model import ScoreModel
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array, UserData

# Chao's bound models only the animals that were caught once or twice.
_MAX_COUNT = 2


class CorrectedChao(GroupArguments, ScoreEstimator):
    """A lower bound for the size when covariates are measured with error.

    Use it when there is both measurement error and heterogeneity that the covariates do not
    explain. It is :class:`GeneralizedChao` with a consistent correction by the conditional score,
    in one fit and with no simulation. Only the animals caught once or twice enter the model, though
    all the replicates estimate the error. It assumes normal errors, and nothing of the true
    covariates' distribution. It takes no behavioural effect; for that, use :class:`SIMEX` around
    :class:`GeneralizedChao`.

    Parameters
    ----------
    formula, error_variance, error_by, reliability, centered, time, occasion_covariates
        The model for the capture probability, and the measurement error. As for
        :class:`ConditionalScore`.
    replicates : {"all", "first", "mean"}, default="all"
        How to use an animal's repeated readings. As for :class:`ConditionalScore`.
    likelihood : {"auto", "exact", "poisson"}, default="auto"
        The likelihood of the capture model. As for :class:`GeneralizedChao`.
    group, ratio, ratio_sd, constraint
        Groups, and what is known of their relative sizes. As for :class:`GeneralizedChao`. They
        apply to the corrected sizes.
    correlated_errors, n_occasions
        Whether the covariates' errors may be correlated, and the number of occasions. As for
        :class:`ConditionalScore`.

    Attributes
    ----------
    group_sizes_ : dict
        The size of each group, if ``group`` is given. The other attributes are those of
        :class:`ConditionalScore`.

    Examples
    --------
    >>> from skcapture.datasets import make_whale_sharks
    >>> sharks = make_whale_sharks(random_state=1).frame
    >>> fit = CorrectedChao(group="sex", ratio={"m": 1.02, "f": 1}).fit(sharks)
    >>> sorted(fit.error_variance_)
    ['length[eye]', 'length[laser]', 'length[tape]']
    """

    _alternatives_for_behavior = Message(
        EstimatorName("SIMEX"),
        " with ",
        EstimatorName("GeneralizedChao"),
        " and ",
        Argument("behavior", True),
        ", or ",
        EstimatorName("JointLikelihood"),
    )

    def __init__(
        self,
        *,
        formula: str | None = None,
        error_variance: UserData = None,
        error_by: str | None = None,
        reliability: UserData = None,
        replicates: str = "all",
        centered: bool = False,
        likelihood: str = "auto",
        time: bool = False,
        occasion_covariates: UserData = None,
        group: str | None = None,
        ratio: Mapping[Any, float] | None = None,
        ratio_sd: float = 0.0,
        constraint: Callable[[dict[Any, float]], Any] | None = None,
        correlated_errors: bool = True,
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.error_variance = error_variance
        self.error_by = error_by
        self.reliability = reliability
        self.replicates = replicates
        self.centered = centered
        self.likelihood = likelihood
        self.time = time
        self.occasion_covariates = occasion_covariates
        self.group = group
        self.ratio = ratio
        self.ratio_sd = ratio_sd
        self.constraint = constraint
        self.correlated_errors = correlated_errors
        self.n_occasions = n_occasions

    def _is_poisson(self, study: Study) -> bool:
        """Check ``likelihood`` against the study, and return whether the counts are Poisson."""
        check_choice("likelihood", self.likelihood, ("auto", "exact", "poisson"))
        if self.likelihood == "exact":
            require_occasions(study)
        if study.n_occasions is None:
            return True
        if self.likelihood == "poisson" and np.ptp(study.n_occasions) > 0:
            raise ValueError(
                Message(
                    f"The {study.members} differ in their number of occasions, which the Poisson "
                    "likelihood cannot model here. Use ",
                    Argument("likelihood", "exact"),
                    ", which allows for that.",
                )
            )
        return self.likelihood == "poisson"

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_choice("replicates", self.replicates, ("all", "first", "mean"))
        self._check_group(study)
        is_poisson = self._is_poisson(study)
        data = self._data(study, CountRange(_MAX_COUNT, is_poisson, is_truncated=True))
        coding = data.coding
        family = Family("poisson" if is_poisson else "exact")
        restraint = self._restraint(study, coding)
        model = _CorrectedChaoModel(
            theta=family.start(data.study, coding, None),
            form="sandwich" if restraint is None else "general",
            restraint=restraint,
            **self._model_fields(study, data),
        )
        free_system = data.system(model.method)

        def objective_at(share: float) -> Objective:
            system = with_error_share(free_system, data, share)
            return model.restrained(system, study, share).totals

        # A failed fit hands its model on so that a penalty can be tried, unless it is constrained.
        model_on_failure = model if restraint is None else None
        with explained(study, coding, model_on_failure, doubletons=True):
            problem = Problem(family, data.study, data.design, None)
            if restraint is None:
                naive = problem.solve(model.theta).root
            else:
                naive = self._exact_fit(restraint, problem, coding, data.design, model.theta).root
            root = corrected_root(objective_at, naive, coding, data.errors)
            system = model.restrained(free_system, study)
            model = replace(model, theta=root.theta)
            linear = model.linearized(root, system.terms(root.theta), system)
        findings = self._fit_findings(data, logit_error_variance(model, data.errors, data.design))
        return Estimate.of(model, linear, findings=findings, notes=data.errors.notes)

    def _review(self, estimate: Estimate) -> list[Finding]:
        findings = super()._review(estimate)
        if not cast(ScoreModel, estimate.model).count_range.is_poisson:
            return findings
        advice = Message("Use ", Argument("likelihood", "exact"), ".")
        return findings + few_occasions_findings(estimate, advice, {"likelihood": "exact"})


@dataclass(frozen=True, kw_only=True)
class _CorrectedChaoModel(ScoreModel):
    """A conditional score for one or two captures, with any constraint on the groups' sizes."""

    restraint: ExternalInformation | None

    def restrained(self, system: System, study: Study, share: float = 1.0) -> System:
        """Add the constraint, if any, to the equations at that share of the error."""
        if self.restraint is None:
            return system
        return ConstrainedSystem(
            system, self.coding.membership(study), self.restraint.softened(share)
        )

    def equations(self, study: Study) -> System:
        return self.restrained(super().equations(study), study)

    def loglik(self, study: Study) -> Array:
        unconstrained = replace(self, restraint=None, theta=self.coefficients)
        loglik = ScoreModel.loglik(unconstrained, study)
        return np.where(study.counts <= _MAX_COUNT, loglik, np.nan)

    def partly_corrected(self, share: float) -> Method | None:
        return super().partly_corrected(share) if self.restraint is None else None

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        linear = super().linearized(root, terms, system)
        return linear if self.restraint is None else self.restraint.with_outside_error(linear)

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return super().uncertain_attributes(linear, covariance) | group_sizes(self, linear)
