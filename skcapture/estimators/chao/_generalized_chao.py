"""The generalised Chao estimator, with external information on the sizes of groups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

from scipy.special import chdtrc

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._poisson_counts import few_occasions_findings
from skcapture.checks._requirements import require_occasions
from skcapture.core._linearization import Linearization
from skcapture.core._links import LINKS
from skcapture.core._solver import NoRootError, Objective, Root, follow_root
from skcapture.core._system import System, Terms
from skcapture.data._study import Study
from skcapture.estimators.chao._chao_model import ChaoModel
from skcapture.estimators.chao._constrained_system import ConstrainedSystem, ExternalInformation
from skcapture.estimators.chao._family import Family, Problem
from skcapture.estimators.chao._goodness_of_fit import fit_statistics
from skcapture.estimators.chao._groups import GroupArguments, group_sizes
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate
from skcapture.results._start import can_start_from
from skcapture.utils._arguments import check_choice
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._test_result import TestResult
from skcapture.utils._typing import Array, UserData


class GeneralizedChao(GroupArguments, RegressionEstimator):
    """A lower bound for the size that uses covariates, and any known ratio between groups.

    Use it when covariates explain some of the heterogeneity in capture probability, but perhaps not
    all. It is Dotto and Farcomeni's generalisation of :class:`Chao`.

    A capture model is fitted to the animals caught once or twice, and says how many like them were
    never caught. The size is about unbiased if the model holds for such animals, and too low under
    heterogeneity that it leaves out. Readings in ``W`` are averaged and taken as exact; see
    :class:`CorrectedChao` to correct for measurement error.

    Parameters
    ----------
    formula : str, optional
        The model for the capture probability. As for :class:`Huggins`. The term ``previous`` is not
        allowed.
    likelihood : {"auto", "exact", "poisson", "approximate"}, default="auto"
        The likelihood of the capture model. ``"exact"`` conditions each history on one or two
        captures. ``"poisson"`` takes the counts as Poisson with a log-linear mean, and suits
        registers. ``"approximate"`` is the paper's equation 1. With few occasions the last two give
        sizes that are too high. ``"auto"`` is exact where the number of occasions is known, and
        otherwise Poisson.
    link : {"logit", "probit", "cloglog"}, default="logit"
        The link function of the capture probability. It does not apply to the Poisson likelihood.
    time, behavior, occasion_covariates, n_occasions
        Occasion effects, a behavioural response, covariates of the occasions, and their number. As
        for :class:`Huggins`. The first three are not for the Poisson likelihood.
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
        The size of each group, if ``group`` is given. The sizes meet an exact constraint. The
        standard errors take the constraint to hold in expectation, as a birth ratio does, and so
        are conservative if it is an exact count.
    g_statistic_, rmsea_ : float
        The likelihood ratio statistic G, and the root mean squared error of approximation. Their
        cells are the numbers caught once and twice in up to ten bins of the fitted chance of being
        caught twice. They check the link and the form of the covariates' effects. They cannot see
        heterogeneity that the model leaves out. The other attributes are those of :class:`Huggins`.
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
        """Choose the likelihood, and check that it suits the study and the other arguments."""
        check_choice("likelihood", self.likelihood, ("auto", "exact", "poisson", "approximate"))
        check_choice("link", self.link, tuple(LINKS))
        likelihood = self.likelihood
        if likelihood == "auto":
            likelihood = "poisson" if study.n_occasions is None else "exact"
        if likelihood != "poisson":
            require_occasions(study)
            return Family(likelihood, self.link)

        has_occasion_terms = self.time or self.behavior or self.occasion_covariates is not None
        if self.link != "logit" or has_occasion_terms:
            raise ValueError(
                Message(
                    "The Poisson likelihood has no occasions, so it takes no ",
                    ArgumentName("link"),
                    ", ",
                    ArgumentName("time"),
                    ", ",
                    ArgumentName("behavior"),
                    " or ",
                    ArgumentName("occasion_covariates"),
                    ". Use ",
                    Argument("likelihood", "exact"),
                    ", with histories or ",
                    Argument("n_occasions"),
                    ".",
                )
            )
        return Family(likelihood)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        family = self._family(study)
        self._check_group(study)
        family.check(study, "GeneralizedChao")
        coding, design = self._code(study)
        family.check_terms(coding, "GeneralizedChao")
        n_occasions = None if study.n_occasions is None else float(study.n_occasions.max())
        restraint = self._restraint(study, coding)
        model = _GeneralizedModel(
            study=study,
            coding=coding,
            theta=family.start(study, coding, start),
            likelihood=family.label,
            family=family,
            reference_occasions=n_occasions,
            n_free=coding.n_terms,
            restraint=restraint,
        )
        curvature = start.curvature if start and can_start_from(start, coding) else None

        # If there is no estimate, only an unconstrained model has a likelihood for a lower bound.
        with explained(study, coding, None if restraint else model, doubletons=True):
            problem = Problem(family, study, design, n_occasions)
            if restraint is None:
                linear = problem.solve(model.theta)
                model = replace(model, theta=linear.theta)
            else:
                exact = self._exact_fit(restraint, problem, coding, design, model.theta, curvature)
                linear = exact.linear
                curvature = exact.curvature
                model = replace(model, theta=exact.root.theta, n_free=exact.n_free, form="general")
                if self.ratio_sd:
                    model, linear = _soft_constraint_fit(model, exact.root)

        n_cells = problem.weights.sum() * (1 if n_occasions is None else n_occasions)
        # A soft constraint is a penalty, so its fit has no likelihood to compare by AIC.
        loglik = None if self.ratio_sd else linear.loglik
        attributes = likelihood_attributes(study, loglik, model.n_free, n_cells)
        estimate = Estimate.of(model, linear, attributes, _approximation_findings(model))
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
            raise ValueError(
                "goodness_of_fit needs real animals, not weighted or imputed rows. Test a fit that "
                "has no wrapper for missing values."
            )
        statistics = fit_statistics(model, model.n_free)
        p_value = float(chdtrc(statistics.df, statistics.g_statistic))
        return TestResult(statistics.g_statistic, p_value, df=statistics.df)


@dataclass(frozen=True, kw_only=True)
class _GeneralizedModel(ChaoModel):
    """A Chao model that may have a constraint. Theta then ends with the multipliers."""

    n_free: int  # the number of coefficients, less the number of equations in the constraint
    restraint: ExternalInformation | None

    @property
    def has_likelihood(self) -> bool:
        return self.restraint is None and super().has_likelihood

    def equations(self, study: Study) -> System:
        system = super().equations(study)
        if self.restraint is None:
            return system
        return ConstrainedSystem(system, self.coding.membership(study), self.restraint)

    def loglik(self, study: Study) -> Array:
        unconstrained = replace(self, restraint=None, theta=self.coefficients)
        return ChaoModel.loglik(unconstrained, study)

    def root_of(self, linear: Linearization) -> Root:
        if self.restraint is None:
            return linear.root
        return self.restraint.root_with_multipliers(self.theta, linear.flat[: self.coding.n_terms])

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        linear = super().linearized(root, terms, system)
        if self.restraint is None:
            return linear
        return self.restraint.with_outside_error(linear)

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return group_sizes(self, linear)

    def published_attributes(self) -> dict[str, Any]:
        statistics = fit_statistics(self, self.n_free)
        return {"g_statistic_": statistics.g_statistic, "rmsea_": statistics.rmsea}


def _soft_constraint_fit(
    model: _GeneralizedModel, exact_root: Root
) -> tuple[_GeneralizedModel, Linearization]:
    """Follow the root from the exact constraint, as the ratio's variance grows to its own."""
    system = cast(ConstrainedSystem, model.equations(model.study))

    def objective_at(share: float) -> Objective:
        softened = system.restraint.softened(share)
        return ConstrainedSystem(system.unconstrained, system.membership, softened).totals

    try:
        root = follow_root(objective_at, exact_root)
    except NoRootError:
        raise EstimationError(
            Message(
                "There is no finite estimate with so uncertain a ratio: it is too weak to stop one "
                "group's size from growing without limit. Lower ",
                Argument("ratio_sd"),
                ", or fit a simpler model.",
            )
        ) from None
    model = replace(model, theta=root.theta)
    return model, model.linearized(root, system.terms(root.theta), system)


def _approximation_findings(model: ChaoModel) -> tuple[Finding, ...]:
    """Report the use of the approximate likelihood where it is known to be biased."""
    if model.family.likelihood != "approximate" or not model.coding.behavior:
        return ()
    finding = Finding(
        "The approximate likelihood is biased with a behavioural effect, because its denominator "
        "then depends on the animal's own capture history. Use ",
        Argument("likelihood", "exact"),
        ".",
        code="approximate_likelihood",
        direction="either",
        remedy={"likelihood": "exact"},
    )
    return (finding,)
