"""The conditional score, which assumes nothing about the true covariates' distribution."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy.stats import chi2

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._moderate_error import large_error_findings
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import require_occasions
from skcapture.data._study import Study
from skcapture.estimators.chao._family import Family, Problem
from skcapture.estimators.common._naive import naive_start
from skcapture.estimators.measurement_error._correction import (
    corrected_root,
    logit_error_variance,
    uncorrected_root,
)
from skcapture.estimators.measurement_error._score_equations import (
    Counts,
)
from skcapture.estimators.measurement_error._score_estimator import ScoreEstimator, at_share
from skcapture.estimators.measurement_error._score_gmm import by_gmm
from skcapture.estimators.measurement_error._score_model import ScoreModel, readings_used
from skcapture.estimators.measurement_error._score_random_effect import add_random_effect
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, check_count, check_flags, generator
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect, EstimatorName, Message
from skcapture.utils._test_result import TestResult, simulated_p_value
from skcapture.utils._typing import Seed, UserData

_POISSON = Family("truncated")
# The variance that the error adds to a logit, below which a random effect is all but exact.
_NEGLIGIBLE_NOISE = 0.01
_APPROXIMATE = Finding(
    "With both measurement error and a random effect the conditional score is only "
    "approximate, and ",
    Effect("the size is too high"),
    ": by 20% or more where captures are few and both are large. The interval does not allow for "
    "that. Take ",
    EstimatorName("Huggins"),
    " with ",
    Argument("random_effect", True),
    " as the low side, or use ",
    EstimatorName("JointLikelihood"),
    " with ",
    Argument("random_effect", True),
    ", which is consistent.",
    code="approximate_correction",
    direction="high",
)


class ConditionalScore(ScoreEstimator):
    """The conditional score for noisy covariates (Hwang, Huang and Wang 2007; Stoklosa, Lee and
    Hwang 2019).

    It is consistent whatever the distribution of the true covariates, provided that the errors
    are normal. There is no behavioural effect, because with one the true covariate no longer
    drops out of the equations; :class:`JointLikelihood` takes one.

    For a register or for capture times, which have no occasions, the counts are Poisson and the
    coefficients are those of the log of their mean. With no error that is
    :class:`TruncatedPoisson`.

    Parameters
    ----------
    formula : str, optional
        As for :class:`Huggins`. A noisy covariate may interact with exact ones, or be
        taken on a scale such as ``log(mass)``. Its squares and splines need
        :class:`JointLikelihood`.
    error_variance : float, array-like of shape (s,) or (s, s), or dict, optional
        The variance (not the standard deviation) of one reading's error. None estimates it from
        the replicates. A dict may give it by covariate, by instrument or by group. For a value for
        each animal, give an array of shape (n,), or the frame a column ``mass[variance]``.
    error_by : str, optional
        An exact covariate whose groups each have their own error variance.
    reliability : float, array-like of shape (s,) or dict, optional
        In place of ``error_variance``: the share of one reading's variance, among the caught
        animals, that is true variation.
    replicates : {"all", "first", "mean", "gmm", "gmm_in_sample"}, default="all"
        Average the equations over an animal's readings; use its first; use its mean, which is
        biased if the number of readings depends on the number of captures; or combine the
        readings by the generalised method of moments, whose weights for each animal come from the
        other animals. ``"gmm_in_sample"`` takes them from all, which makes the size too high.
    centered : bool, default=False
        Use the 2007 paper's form of the equations. The two agree in large studies.
    time : bool, default=False
        Give each occasion its own term.
    occasion_covariates : array-like of shape (t,) or (t, r), dict or table, optional
        Covariates of the occasions.
    random_effect : bool, default=False
        Add a normal term to each animal's logit. This is exact only with no error. With error it
        makes the size too high, and warns.
    correlated_errors : bool, default=True
        Estimate the covariances between covariates' errors too, from the readings taken together:
        ``mass[2]`` with ``length[2]``. False takes the errors as independent.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    error_variance_ : float, ndarray of shape (s,), or dict
        A dict by instrument or group. Where each animal has its own, their mean.
    error_covariance_ : ndarray of shape (s, s)
        The other attributes are those of :class:`Huggins`, less the likelihood's. Standard errors
        are sandwich estimates, and count an estimated error variance.

    Examples
    --------
    >>> from skcapture.datasets import make_study
    >>> study = make_study(1000, error_variance=0.5, random_state=0)
    >>> fit = ConditionalScore().fit(study.frame)
    >>> list(fit.coef_names_), round(fit.error_variance_, 1)
    (['x'], 0.5)
    """

    _with_behavior = Message(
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
        data = self._data(study, Counts.of(study))
        used, coding, design, error = data.study, data.coding, data.design, data.errors
        theta = (
            _POISSON.start(used, coding, None) if data.law.is_poisson else naive_start(used, coding)
        )
        model = ScoreModel(theta=theta, form="sandwich", **self._model_fields(study, data))
        method = model.method
        system = data.system(method)
        # The further steps have no start of their own, to which a penalty could be applied.
        unsolved = None if self.random_effect or self.replicates.startswith("gmm") else model
        with explained(study, coding, unsolved):
            if data.law.is_poisson:
                naive = Problem(_POISSON, used, design, None).solve(theta).root
            else:
                naive = uncorrected_root(used, coding, design, unsolved)
            corrected = at_share(system, data)
            root = corrected_root(lambda share: corrected(share).totals, naive, coding, error)
        order = None
        if self.random_effect:
            root, order = add_random_effect(root, method, data)
            method = partial(method, order=order)
        if self.replicates.startswith("gmm"):
            follow, in_sample = partial(corrected_root, errors=error), self.replicates != "gmm"
            method, root, data = by_gmm(method, root, data, follow, in_sample)
            system = data.system(method)

        model = replace(model, theta=root.theta, method=method, left_out=data.left_out)
        system = system.using(method)
        with explained(study, coding, unsolved):
            linear = model.linearized(root, system.terms(root.theta), system)
        attributes = {}
        if self.random_effect and order is None:
            attributes = {"random_effect_sd_": 0.0, "random_effect_sd_se_": np.nan}
        noise = logit_error_variance(model, error, design)
        findings = large_error_findings(study, coding.readings, noise) + self._mean_findings(used)
        if order is not None and noise >= _NEGLIGIBLE_NOISE:
            findings += (_APPROXIMATE,)
        return Estimate.of(model, linear, attributes, findings, error.notes)

    def _for_simulation(self, study: Study) -> tuple[RegressionEstimator, Study]:
        """With one reading an animal, the model can be simulated exactly."""
        errors = cast(ScoreModel, self._result.model).errors
        settings = {"error_variance": errors.covariance, "reliability": None, "replicates": "first"}
        estimator = ConditionalScore(**self._as_set.get_params() | settings)
        return estimator, readings_used(study, "first", errors)

    def goodness_of_fit(self, n_simulations: int = 0, random_state: Seed = None) -> TestResult:
        """Test the model by the sum of squared standardised residuals of the counts given D.

        The model is refitted to each animal's first reading, at the fitted error variance, since
        the readings of one animal are not independent.

        Parameters
        ----------
        n_simulations : int, default=0
            With 0, refer the statistic to chi-square on the number of animals less the number of
            coefficients. That reference is poor when most animals are caught once; a positive
            number simulates so many studies from the fit instead, and refits each.
        random_state : int or numpy.random.Generator, optional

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
        if not n_simulations:
            df = study.n_observed - len(model.theta)
            return TestResult(statistic, float(chi2.sf(statistic, df)), df=df)
        model = refitted(study.collapsed()[0].repeated("A simulated test"))
        rng, rows = generator(random_state), np.arange(model.study.n_rows)
        return simulated_p_value(
            statistic, lambda: refitted(model.redraw(rows, rng)).pearson(), n_simulations
        )
