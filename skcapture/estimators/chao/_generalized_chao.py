"""The generalised Chao estimator, with external information on the sizes of groups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.special import chdtrc, rel_entr

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._poisson_counts import few_occasions_findings
from skcapture.checks._requirements import require_occasions
from skcapture.core._linearization import Linearization
from skcapture.core._links import LINKS
from skcapture.core._solver import NoRootError, Root, follow_root
from skcapture.core._system import System, Terms
from skcapture.data._study import Study
from skcapture.estimators.chao._chao_model import ChaoModel
from skcapture.estimators.chao._family import Family, Problem
from skcapture.estimators.chao._groups import GroupArguments, group_sizes, lost_to_the_ratio
from skcapture.estimators.chao._restrained import Restrained, Restraint
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import is_usable, likelihood_attributes
from skcapture.utils._arguments import check_choice
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Message
from skcapture.utils._test_result import TestResult
from skcapture.utils._typing import Array, UserData

_RMSEA_BINS = 10


class GeneralizedChao(GroupArguments, RegressionEstimator):
    """Chao's lower bound with covariates and external information (Dotto and Farcomeni).

    A capture model is fitted to the animals caught once or twice, and says how many like them
    were never caught. The size is about unbiased if the model holds for such animals, and too low
    under heterogeneity that it leaves out. Readings in ``W`` are averaged and taken as exact; see
    :class:`CorrectedChao` for their error.

    Parameters
    ----------
    formula : str, optional
        As for :class:`Huggins`. It takes no ``previous``.
    likelihood : {"auto", "exact", "poisson", "approximate"}, default="auto"
        ``"exact"`` conditions each history on one or two captures. ``"poisson"`` takes the counts
        as Poisson with a log-linear mean, and suits registers. ``"approximate"`` is the paper's
        equation 1. With few occasions the last two run high. ``"auto"`` is exact where the number
        of occasions is known, and otherwise Poisson.
    link : {"logit", "probit", "cloglog"}, default="logit"
        Not for the Poisson likelihood.
    time, behavior, occasion_covariates, n_occasions
        As for :class:`Huggins`. The first three are not for the Poisson likelihood.
    group : str, optional
        The exact covariate that divides the animals into groups. It enters the predictor with
        sum-to-zero coding: the first level's coefficient is minus the sum of the others'.
    ratio : dict, optional
        The relative sizes of two or more groups, such as ``{"m": 1.02, "f": 1}``.
    ratio_sd : float, default=0
        The standard deviation of the ratio's log: 0.1 for a ratio that is known to about 10%. The
        fit then weighs the ratio against the data, and the interval counts its error. 0 is exact.
    constraint : callable, optional
        In place of ``ratio``: a function of the dict of sizes by group, which returns a number, or
        several, that must be zero.

    Attributes
    ----------
    group_sizes_ : dict
        With ``group``. They meet an exact constraint. The standard errors take the constraint
        to hold in expectation, as a birth ratio does, and so are cautious if it is an exact count.
    g_statistic_, rmsea_ : float
        The likelihood ratio statistic G, and the root mean squared error of approximation. Their
        cells are the numbers caught once and twice in up to ten bins of the fitted chance of twice.
        They check the link and the form of the covariates' effects. They cannot see heterogeneity
        that the model leaves out. The other attributes are those of :class:`Huggins`.
    """

    def __init__(
        self,
        *,
        formula: str | None = None,
        likelihood: str = "auto",
        link: str = "logit",
        time: bool = False,
        behavior: bool = False,
        occasion_covariates: UserData = None,
        group: str | None = None,
        ratio: Mapping[Any, float] | None = None,
        ratio_sd: float = 0.0,
        constraint: Callable[[dict[Any, float]], Any] | None = None,
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.likelihood = likelihood
        self.link = link
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.group = group
        self.ratio = ratio
        self.ratio_sd = ratio_sd
        self.constraint = constraint
        self.n_occasions = n_occasions

    @property
    def _refits_together(self) -> bool:  # type: ignore[override]
        return self.group is None

    def _family(self, study: Study) -> Family:
        check_choice("likelihood", self.likelihood, ("auto", "exact", "poisson", "approximate"))
        check_choice("link", self.link, tuple(LINKS))
        likelihood = self.likelihood
        if likelihood == "auto":
            likelihood = "poisson" if study.n_occasions is None else "exact"
        if likelihood != "poisson":
            require_occasions(study)
        elif (
            self.link != "logit"
            or self.time
            or self.behavior
            or self.occasion_covariates is not None
        ):
            raise ValueError(
                Message(
                    "The Poisson likelihood has no occasions, so it takes no link, time, behavior "
                    "or occasion_covariates. Use ",
                    Argument("likelihood", "exact"),
                    ", with histories or ",
                    Argument("n_occasions"),
                    ".",
                )
            )
        return Family(likelihood, self.link)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        family = self._family(study)
        self._check_group(study)
        family.check(study, "GeneralizedChao")
        coding, design = self._code(study)
        family.check_terms(coding, "GeneralizedChao")
        occasions = None if study.n_occasions is None else float(study.n_occasions.max())
        model = _GeneralizedModel(
            study=study,
            coding=coding,
            theta=family.start(study, coding, start),
            likelihood=family.label,
            family=family,
            occasions=occasions,
            n_free=coding.n_terms,
            restraint=(restraint := self._restraint(study, coding)),
        )
        curvature = start.curvature if start and is_usable(start, coding) else None
        with explained(study, coding, None if restraint else model, doubletons=True):
            problem = Problem(family, study, design, occasions)
            if restraint is None:
                linear = problem.solve(model.theta)
                model = replace(model, theta=linear.theta)
            else:
                exact = self._exact_fit(restraint, problem, coding, design, model.theta, curvature)
                linear, curvature = exact.linear, exact.curvature
                model = replace(model, theta=exact.root.theta, n_free=exact.n_free, form="general")
                if self.ratio_sd:
                    model, linear = _softened(model, restraint, exact.root)
        n_cells = problem.weights.sum() * (occasions or 1)
        loglik = None if self.ratio_sd else linear.loglik
        attributes = likelihood_attributes(study, loglik, model.n_free, n_cells)
        biased = family.likelihood == "approximate" and coding.behavior
        estimate = Estimate.of(
            model, linear, attributes, (_approximation_finding(),) if biased else ()
        )
        return replace(estimate, curvature=curvature)

    def _review(self, estimate: Estimate) -> list[Finding]:
        if cast(ChaoModel, estimate.model).family.likelihood == "exact":
            return []
        advice = Message("Use ", Argument("likelihood", "exact"), ".")
        return few_occasions_findings(estimate, advice, {"likelihood": "exact"})

    def goodness_of_fit(self) -> TestResult:
        """Test the link and the form of the covariates' effects, by ``g_statistic_``.

        A good fit is no evidence against heterogeneity, which leaves these cells as they are.

        Returns
        -------
        TestResult
            Against chi-square. With no covariates the model fits its cells exactly.
        """
        model = cast(_GeneralizedModel, self._capture_model("goodness_of_fit"))
        if model.study.sampling is not None:
            raise ValueError("goodness_of_fit needs real animals, not weighted or imputed rows.")
        g, _, df = _fit_statistics(model)
        return TestResult(g, float(chdtrc(df, g)), df=df)


def _approximation_finding() -> Finding:
    return Finding(
        "With a behavioural effect the approximate likelihood's denominator depends on the history "
        "itself, so the estimate is biased. Use ",
        Argument("likelihood", "exact"),
        ".",
        code="approximate_likelihood",
        direction="either",
        remedy={"likelihood": "exact"},
    )


@dataclass(frozen=True, kw_only=True)
class _GeneralizedModel(ChaoModel):
    n_free: int
    restraint: Restraint | None

    @property
    def has_likelihood(self) -> bool:
        return self.restraint is None and super().has_likelihood

    def equations(self, study: Study) -> System:
        system = super().equations(study)
        if self.restraint is None:
            return system
        return Restrained(system, self.coding.membership(study), self.restraint)

    def loglik(self, study: Study) -> Array:
        return ChaoModel.loglik(replace(self, restraint=None, theta=self.coefficients), study)

    def root_of(self, linear: Linearization) -> Root:
        flat = linear.flat[: self.coding.n_terms]
        return self.restraint.extended(self.theta, flat) if self.restraint else linear.root

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        linear = super().linearized(root, terms, system)
        return self.restraint.with_outside_error(linear) if self.restraint else linear

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return group_sizes(self, linear)

    def published_attributes(self) -> dict[str, Any]:
        g, rmsea, _ = _fit_statistics(self)
        return {"g_statistic_": g, "rmsea_": rmsea}


def _softened(
    model: _GeneralizedModel, restraint: Restraint, exact: Root
) -> tuple[_GeneralizedModel, Linearization]:
    system = cast(Restrained, model.equations(model.study))
    try:
        root = follow_root(
            lambda share: Restrained(system.free, system.member, restraint.softened(share)).totals,
            exact,
        )
    except NoRootError:
        raise lost_to_the_ratio() from None
    model = replace(model, theta=root.theta)
    return model, model.linearized(root, system.terms(root.theta), system)


def _fit_statistics(model: _GeneralizedModel) -> tuple[float, float, int]:
    """G, the RMSEA from Pearson's statistic, and their degrees of freedom."""
    rare = model.study.counts <= 2
    weights, twice = model.study.weights[rare], model.study.counts[rare] == 2
    if (total := weights.sum()) <= 1:
        return np.nan, np.nan, 1
    chance = model.count_probabilities()[1, rare]
    # Equal chances share a bin.
    _, rank = np.unique(chance.round(9), return_inverse=True)
    mass = np.bincount(rank, weights)
    bins = ((np.cumsum(mass) - mass / 2) / total * _RMSEA_BINS).astype(int)[rank]
    number, observed, expected = (np.bincount(bins, weights * v) for v in (1.0, twice, chance))
    used = (expected > 1e-6) & (number - expected > 1e-6)
    number, observed, expected = number[used], observed[used], expected[used]
    statistic = ((observed - expected) ** 2 / (expected * (1 - expected / number))).sum()
    cells = rel_entr([observed, np.maximum(number - observed, 0)], [expected, number - expected])
    df = max(int(used.sum()) - min(model.n_free, 2), 1)
    rmsea = np.sqrt(max(statistic - df, 0) / (df * (total - 1)))
    return max(2 * float(cells.sum()), 0.0), float(rmsea), df
