"""The conditional score, which assumes nothing about the true covariates' distribution."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy.stats import chi2

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import require_occasions
from skcapture.core._solver import Objective, Root
from skcapture.core._system import System
from skcapture.data._study import Study
from skcapture.estimators.chao._family import Family, Problem
from skcapture.estimators.common._naive import naive_start
from skcapture.estimators.measurement_error._correction import (
    corrected_root,
    logit_error_variance,
    uncorrected_root,
)
from skcapture.estimators.measurement_error._score_data import CountRange, ScoreData
from skcapture.estimators.measurement_error._score_estimator import ScoreEstimator, with_error_share
from skcapture.estimators.measurement_error._score_gmm import solve_by_gmm
from skcapture.estimators.measurement_error._score_model import ScoreModel, readings_used
from skcapture.estimators.measurement_error._score_random_effect import add_random_effect
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, check_count, check_flags, generator
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect, EstimatorName, Message
from skcapture.utils._test_result import TestResult, simulated_p_value
from skcapture.utils._typing import Array, Seed, UserData

# The naive model for a register: a Poisson regression, truncated at zero.
_TRUNCATED_POISSON = Family("truncated")
# Where the error adds less variance than this to a logit, a random effect is all but exact.
_MIN_LOGIT_ERROR_VARIANCE = 0.01
_APPROXIMATE_FINDING = Finding(
    "With both measurement error and a random effect the conditional score is only "
    "approximate, and ",
    Effect("the size is too high"),
    ": by 20% or more where captures are few and the error and the random effect are both large. "
    "The interval does not allow for that. Take ",
    EstimatorName("Huggins"),
    " with ",
    Argument("random_effect", True),
    " as a low estimate, or use ",
    EstimatorName("JointLikelihood"),
    " with ",
    Argument("random_effect", True),
    ", which has no such bias in large studies.",
    code="approximate_correction",
    direction="high",
)


class ConditionalScore(ScoreEstimator):
    """Estimate the size when covariates are measured with error.

    Use it when a covariate such as body mass is noisy, and you have repeated readings or know the
    error variance. Ignoring the error makes the size too low. The method is the conditional score
    (Hwang, Huang and Wang 2007; Stoklosa, Lee and Hwang 2019).

    It is consistent (its bias vanishes in large studies) whatever the distribution of the true
    covariates, provided that the errors are normal. There is no behavioural effect, because with
    one the true covariate no longer drops out of the equations; :class:`JointLikelihood` allows
    one.

    For a register or for capture times, which have no occasions, the counts are Poisson and the
    coefficients are those of the log of their mean. With no error the fit is that of
    :class:`TruncatedPoisson`.

    Parameters
    ----------
    formula : str, optional
        The model for the capture probability. As for :class:`Huggins`. A noisy covariate may
        interact with exact ones, or be taken on a scale such as ``log(mass)``. Its squares and
        splines need :class:`JointLikelihood`.
    error_variance : float, array-like of shape (s,) or (s, s), or dict, optional
        The variance (not the standard deviation) of one reading's error. None estimates it from the
        replicates. A dict may give it by covariate, by instrument or by group. For a value for each
        animal, give an array of shape (n,), or give the frame a column ``mass[variance]``.
    error_by : str, optional
        An exact covariate whose groups each have their own error variance.
    reliability : float, array-like of shape (s,) or dict, optional
        In place of ``error_variance``: the share of one reading's variance, among the caught
        animals, that is true variation.
    replicates : {"all", "first", "mean", "gmm", "gmm_in_sample"}, default="all"
        How to use an animal's repeated readings. ``"all"`` averages the equations over them.
        ``"first"`` uses only the first. ``"mean"`` uses their mean, which is biased if the number
        of readings depends on the number of captures. ``"gmm"`` combines them by the generalised
        method of moments, with weights for each animal that come from the other animals.
        ``"gmm_in_sample"`` takes the weights from all the animals, which makes the size too high.
    centered : bool, default=False
        Use the 2007 paper's form of the equations. The two forms agree in large studies.
    time : bool, default=False
        Give each occasion its own term.
    occasion_covariates : array-like of shape (t,) or (t, r), dict or table, optional
        Covariates of the occasions.
    random_effect : bool, default=False
        Add a normal term to each animal's logit, for heterogeneity that the covariates miss. This
        is exact only with no error. With error it makes the size too high, and warns.
    correlated_errors : bool, default=True
        Estimate the covariances between covariates' errors too, from the readings taken together:
        ``mass[2]`` with ``length[2]``. False takes the errors as independent.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    error_variance_ : float, ndarray of shape (s,), or dict
        The variance of one reading's error. It is a dict if it differs by instrument or group.
        Where each animal has its own, it is their mean.
    error_covariance_ : ndarray of shape (s, s)
        The covariance matrix of the covariates' errors. The other attributes are those of
        :class:`Huggins`, except those that need a likelihood. Standard errors are sandwich
        estimates, and allow for an estimated error variance.

    Examples
    --------
    >>> from skcapture.datasets import make_study
    >>> study = make_study(1000, error_variance=0.5, random_state=0)
    >>> fit = ConditionalScore().fit(study.frame)
    >>> list(fit.coef_names_), round(fit.error_variance_, 1)
    (['x'], 0.5)
    """

    _alternatives_for_behavior = Message(
        EstimatorName("JointLikelihood"),
        ", ",
        EstimatorName("ParametricEM"),
        " or ",
        EstimatorName("SIMEX"),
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
        time: bool = False,
        occasion_covariates: UserData = None,
        random_effect: bool = False,
        correlated_errors: bool = True,
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.error_variance = error_variance
        self.error_by = error_by
        self.reliability = reliability
        self.replicates = replicates
        self.centered = centered
        self.time = time
        self.occasion_covariates = occasion_covariates
        self.random_effect = random_effect
        self.correlated_errors = correlated_errors
        self.n_occasions = n_occasions

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_choice(
            "replicates", self.replicates, ("all", "first", "mean", "gmm", "gmm_in_sample")
        )
        check_flags(random_effect=self.random_effect)
        if self.random_effect:
            require_occasions(study)
        data = self._data(study, CountRange.of(study))
        model = ScoreModel(
            theta=_initial_theta(data), form="sandwich", **self._model_fields(study, data)
        )
        method = model.method
        system = data.system(method)

        # A failed fit hands its model on, so that a penalty can be tried. That cannot help the
        # random effect or the GMM, which are further steps with no start of their own.
        model_on_failure = None if self.random_effect or self._uses_gmm else model
        with explained(study, data.coding, model_on_failure):
            root = _solve(system, data, model.theta, model_on_failure)
        order = None
        if self.random_effect:
            root, order = add_random_effect(root, method, data)
            method = partial(method, order=order)
        if self._uses_gmm:
            in_sample = self.replicates == "gmm_in_sample"
            method, root, data = solve_by_gmm(method, root, data, in_sample=in_sample)
            system = data.system(method)

        model = replace(model, theta=root.theta, method=method, leave_one_out=data.leave_one_out)
        system = system.using(method)
        with explained(study, data.coding, model_on_failure):
            linear = model.linearized(root, system.terms(root.theta), system)

        attributes = {}
        if self.random_effect and order is None:
            attributes = {"random_effect_sd_": 0.0, "random_effect_sd_se_": np.nan}
        error_variance = logit_error_variance(model, data.errors, data.design)
        findings = self._fit_findings(data, error_variance)
        if order is not None and error_variance >= _MIN_LOGIT_ERROR_VARIANCE:
            findings += (_APPROXIMATE_FINDING,)
        return Estimate.of(model, linear, attributes, findings, data.errors.notes)

    def _for_simulation(self, study: Study) -> tuple[RegressionEstimator, Study]:
        """Return the estimator and the study for first readings alone, at the fitted error.

        With one reading for each animal, the model can be simulated exactly.
        """
        errors = cast(ScoreModel, self._result.model).errors
        settings = {"error_variance": errors.covariance, "reliability": None, "replicates": "first"}
        estimator = ConditionalScore(**(self._as_set.get_params() | settings))
        return estimator, readings_used(study, "first", errors)

    def goodness_of_fit(self, n_simulations: int = 0, random_state: Seed = None) -> TestResult:
        """Test whether the model fits the numbers of captures.

        The statistic is the sum of squared standardised residuals of the counts, given the
        conditional score's sufficient statistic D for the true covariates. The model is refitted to
        each animal's first reading, at the fitted error variance, since the readings of one animal
        are not independent.

        Parameters
        ----------
        n_simulations : int, default=0
            The number of simulated studies. With 0, refer the statistic to chi-square on the number
            of animals less the number of coefficients. That reference is poor when most animals are
            caught once; a positive number simulates that many studies from the fit instead, and
            refits each.
        random_state : int or numpy.random.Generator, optional
            The seed, for results that can be repeated.

        Returns
        -------
        TestResult
        """
        check_count("n_simulations", n_simulations, 0)
        estimator, study = self._for_simulation(self._capture_model("goodness_of_fit").study)

        def refitted(study: Study) -> ScoreModel:
            return cast(ScoreModel, estimator._run(study).model)

        model = refitted(study)
        statistic = model.pearson()
        if n_simulations == 0:
            df = study.n_observed - len(model.theta)
            return TestResult(statistic, float(chi2.sf(statistic, df)), df=df)

        # Simulating needs a row for each animal, in an order that does not depend on the input's.
        distinct_rows, _ = study.collapsed()
        model = refitted(distinct_rows.repeated("A simulated test"))
        rng = generator(random_state)

        def simulated_statistic() -> float:
            simulated = model.redraw(np.arange(model.study.n_rows), rng)
            return refitted(simulated).pearson()

        return simulated_p_value(statistic, simulated_statistic, n_simulations)


def _initial_theta(data: ScoreData) -> Array:
    if data.count_range.is_poisson:
        return _TRUNCATED_POISSON.start(data.study, data.coding, None)
    return naive_start(data.study, data.coding)


def _solve(
    system: System, data: ScoreData, initial_theta: Array, model_on_failure: ScoreModel | None
) -> Root:
    """Make the naive fit, and follow its root while the error grows to its full size."""
    if data.count_range.is_poisson:
        naive = Problem(_TRUNCATED_POISSON, data.study, data.design, None).solve(initial_theta).root
    else:
        naive = uncorrected_root(data.study, data.coding, data.design, model_on_failure)

    def objective_at(share: float) -> Objective:
        return with_error_share(system, data, share).totals

    return corrected_root(objective_at, naive, data.coding, data.errors)
