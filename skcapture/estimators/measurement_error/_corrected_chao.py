"""The generalised Chao estimator, corrected for error by the conditional score."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from skcapture.checks._moderate_error import large_error_findings
from skcapture.checks._no_estimate import explained
from skcapture.checks._poisson_counts import few_occasions_findings
from skcapture.checks._requirements import require_occasions
from skcapture.core._linearization import Linearization
from skcapture.core._solver import Objective, Root
from skcapture.core._system import Method, System, Terms
from skcapture.data._study import Study
from skcapture.estimators.chao._family import Family, Problem
from skcapture.estimators.chao._groups import GroupArguments, group_sizes
from skcapture.estimators.chao._restrained import Restrained, Restraint
from skcapture.estimators.measurement_error._correction import (
    corrected_root,
    logit_error_variance,
)
from skcapture.estimators.measurement_error._score_equations import Counts
from skcapture.estimators.measurement_error._score_estimator import ScoreEstimator, at_share
from skcapture.estimators.measurement_error._score_model import ScoreModel
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array, UserData


class CorrectedChao(GroupArguments, ScoreEstimator):
    """Chao's lower bound with noisy covariates, by the conditional score.

    It is :class:`GeneralizedChao` with a consistent correction, in one fit and with no simulation.
    Only the animals caught once or twice enter the model, though all the replicates estimate the
    error. It assumes normal errors, and nothing of the true covariates' distribution. It takes no
    behavioural effect; for that, use :class:`SIMEX` around :class:`GeneralizedChao`.

    Parameters
    ----------
    formula, error_variance, error_by, reliability, centered, time, occasion_covariates
        As for :class:`ConditionalScore`.
    replicates : {"all", "first", "mean"}, default="all"
        As for :class:`ConditionalScore`.
    likelihood : {"auto", "exact", "poisson"}, default="auto"
        As for :class:`GeneralizedChao`.
    group, ratio, ratio_sd, constraint
        As for :class:`GeneralizedChao`. They apply to the corrected sizes.
    correlated_errors, n_occasions
        As for :class:`ConditionalScore`.

    Attributes
    ----------
    group_sizes_ : dict
        With ``group``. The other attributes are those of :class:`ConditionalScore`.

    Examples
    --------
    >>> from skcapture.datasets import make_whale_sharks
    >>> sharks = make_whale_sharks(random_state=1).frame
    >>> fit = CorrectedChao(group="sex", ratio={"m": 1.02, "f": 1}).fit(sharks)
    >>> sorted(fit.error_variance_)
    ['length[eye]', 'length[laser]', 'length[tape]']
    """

    _with_behavior = Message(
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
        check_choice("likelihood", self.likelihood, ("auto", "exact", "poisson"))
        if self.likelihood == "exact":
            require_occasions(study)
        elif (
            self.likelihood == "poisson"
            and study.n_occasions is not None
            and np.ptp(study.n_occasions)
        ):
            raise ValueError(
                Message(
                    f"The {study.members} differ in their number of occasions. Use ",
                    Argument("likelihood", "exact"),
                    ", which allows for that.",
                )
            )
        return study.n_occasions is None or self.likelihood == "poisson"

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_choice("replicates", self.replicates, ("all", "first", "mean"))
        self._check_group(study)
        data = self._data(study, Counts(2, self._is_poisson(study), is_truncated=True))
        used, coding, design, errors = data.study, data.coding, data.design, data.errors
        family, restraint = (
            Family("poisson" if data.law.is_poisson else "exact"),
            self._restraint(study, coding),
        )
        model = _CorrectedChaoModel(
            theta=family.start(used, coding, None),
            form="general" if restraint else "sandwich",
            restraint=restraint,
            **self._model_fields(study, data),
        )
        system = data.system(model.method)
        corrected = at_share(system, data)

        def objective_at(share: float) -> Objective:
            return model.restrained(corrected(share), study, share).totals

        with explained(study, coding, None if restraint else model, doubletons=True):
            problem = Problem(family, used, design, None)
            if restraint is None:
                naive = problem.solve(model.theta).root
            else:
                naive = self._exact_fit(restraint, problem, coding, design, model.theta).root
            root = corrected_root(objective_at, naive, coding, errors)
            model, system = replace(model, theta=root.theta), model.restrained(system, study)
            linear = model.linearized(root, system.terms(root.theta), system)
        findings = large_error_findings(
            study, coding.readings, logit_error_variance(model, errors, design)
        )
        return Estimate.of(model, linear, None, findings + self._mean_findings(used), errors.notes)

    def _review(self, estimate: Estimate) -> list[Finding]:
        findings = super()._review(estimate)
        if not cast(ScoreModel, estimate.model).counts.is_poisson:
            return findings
        advice = Message("Use ", Argument("likelihood", "exact"), ".")
        return findings + few_occasions_findings(estimate, advice, {"likelihood": "exact"})


@dataclass(frozen=True, kw_only=True)
class _CorrectedChaoModel(ScoreModel):
    restraint: Restraint | None

    def restrained(self, system: System, study: Study, share: float = 1.0) -> System:
        if self.restraint is None:
            return system
        return Restrained(system, self.coding.membership(study), self.restraint.softened(share))

    def equations(self, study: Study) -> System:
        return self.restrained(super().equations(study), study)

    def loglik(self, study: Study) -> Array:
        free = replace(self, restraint=None, theta=self.coefficients)
        return np.where(study.counts <= 2, ScoreModel.loglik(free, study), np.nan)

    def partly_corrected(self, share: float) -> Method | None:
        return None if self.restraint else super().partly_corrected(share)

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        linear = super().linearized(root, terms, system)
        return self.restraint.with_outside_error(linear) if self.restraint else linear

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return super().uncertain_attributes(linear, covariance) | group_sizes(self, linear)
