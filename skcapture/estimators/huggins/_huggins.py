"""Huggins's conditional likelihood, which takes the covariates as exact."""

from dataclasses import replace

import numpy as np

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import (
    refuse_losses,
    refuse_terms,
    refuse_totals,
    require_complete,
    require_occasions,
)
from skcapture.core._linearization import VarianceForm
from skcapture.core._quadrature import quadrature_order
from skcapture.core._solver import Metric, Root, maximize
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._formula import PREVIOUS
from skcapture.data._study import Study
from skcapture.estimators.common._histories import with_enough_nodes
from skcapture.estimators.common._naive import huggins_system, naive_root, naive_start
from skcapture.estimators.huggins._huggins_model import HugginsModel
from skcapture.results._aic import likelihood_attributes
from skcapture.results._default_interval import with_suitable_interval
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, check_flags
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData

# The random effect's standard deviation, on the logit scale, from which the solver starts.
_INITIAL_SD = 0.5


class Huggins(RegressionEstimator):
    """Estimate the size when capture probability depends on covariates, occasion or past capture.

    This is the standard model for a closed population, and the usual place to start. It fits
    Huggins's (1989) conditional likelihood, which covers models M0 to Mtbh, and gives a
    Horvitz-Thompson size. The logit of the capture probability is linear in the covariates. Each
    animal's readings in ``W`` are averaged and taken as exact, which makes the size too low when
    they are noisy.

    The default interval is log-normal. The profile interval is used instead where the size rests on
    depletion (with a behavioural response or removals) and the standard error exceeds a fifth of
    the size.

    Parameters
    ----------
    formula : str, optional
        The model for the logit of the capture probability, such as ``"mass * sex + behavior"``. It
        takes covariates by name (``mass`` for the columns ``mass[1]``, ``mass[2]``), and the
        built-in terms ``time``, ``trend``, ``behavior`` and ``previous``. None uses every
        covariate. Columns that it leaves out are ignored, and so are their missing values.
    time : bool, default=False
        Give each occasion its own term. The reference is the first occasion with a capture.
    behavior : bool, default=False
        Add a behavioural response: a term for having been caught before.
    occasion_covariates : array-like of shape (t,) or (t, r), dict or table, optional
        Covariates of the occasions, such as effort or weather.
    random_effect : bool, default=False
        Add a normal term to each animal's logit, for heterogeneity that the covariates miss.
    variance : {"model", "sandwich"}, default="model"
        The coefficients' covariance: the inverse observed information, or the robust sandwich.
    horvitz_thompson : {"first", "second"}, default="first"
        How the size is computed. With ``"first"``, an animal stands for one over its chance of
        being caught at all. With ``"second"``, it stands for its number of captures divided by the
        number expected. The second form always takes the sandwich variance.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    population_size_, population_size_se_ : float
        The estimated size and its standard error.
    n_observed_ : int
        The number of animals caught.
    intercept_ : float
        The intercept, on the logit scale.
    coef_, coef_names_ : ndarray of shape (p,)
        The coefficients and their names, in the units of your data, ordered W, Z, occasion terms,
        behaviour.
    cov_ : ndarray of shape (p + 1, p + 1)
        The covariance of ``(intercept_, *coef_)``.
    contributions_ : ndarray of shape (n,)
        How many animals each row stands for. They sum to the size.
    loglik_, aic_, aicc_ : float
        The log-likelihood, AIC and AICc. AICc takes animals times occasions as its sample size.
    random_effect_sd_, random_effect_sd_se_ : float
        The standard deviation of the random effect and its standard error, with
        ``random_effect=True``.
    converged_ : bool
        Always True: a fit that does not converge raises ``EstimationError``.

    Examples
    --------
    >>> from skcapture.datasets import load_deer_mice
    >>> mice = load_deer_mice().drop(columns="age")
    >>> fit = Huggins(behavior=True).fit(mice)
    >>> round(fit.population_size_, 1), list(fit.coef_names_)
    (46.1, ['weight', 'sex=male', 'behavior'])
    """

    _takes_totals = True
    _refits_together = True

    def __init__(
        self,
        *,
        formula: str | None = None,
        time: bool = False,
        behavior: bool = False,
        occasion_covariates: UserData = None,
        random_effect: bool = False,
        variance: str = "model",
        horvitz_thompson: str = "first",
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.random_effect = random_effect
        self.variance = variance
        self.horvitz_thompson = horvitz_thompson
        self.n_occasions = n_occasions

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_flags(random_effect=self.random_effect)
        check_choice("variance", self.variance, ("model", "sandwich"))
        check_choice("horvitz_thompson", self.horvitz_thompson, ("first", "second"))
        n_occasions = require_occasions(study)
        require_complete(study)
        coding, design = self._code(study)
        cells = Cells.of(study, design)
        initial_coef = naive_start(study, coding, start)
        self._refuse_unsupported(study, coding, design)

        model = self._initial_model(study, coding, initial_coef, n_occasions)
        with explained(study, coding, model):
            system = huggins_system(cells, study.weights, None)
            root = naive_root(study, coding, cells, initial_coef, system)
            order = None
            if self.random_effect:
                root, order = _add_random_effect(root, cells, study.weights, n_occasions)
                system = huggins_system(cells, study.weights, order)
            model = replace(model, theta=root.theta, order=order)
            if model.second_form:
                # The root is the same. Only what each animal stands for differs.
                system = model.equations(study)
            linear = model.linearized(root, system.terms(root.theta), system)

        sample_size = n_occasions * study.n_observed
        attributes = likelihood_attributes(study, linear.loglik, len(root.theta), sample_size)
        return with_suitable_interval(Estimate.of(model, linear, attributes))

    @property
    def _is_second_form(self) -> bool:
        return self.horvitz_thompson == "second"

    def _refuse_unsupported(self, study: Study, coding: Coding, design: Design) -> None:
        """Refuse the data and the terms that the chosen options cannot use."""
        needs_histories = (
            self._is_second_form
            or self.random_effect
            or self.variance != "model"
            or design.previous is not None
        )
        if needs_histories:
            refuse_totals(study, "this form of Huggins")
        if self._is_second_form:
            option = Message(Argument("horvitz_thompson", "second"))
            refuse_losses(study, option)
            refuse_terms(
                coding,
                lambda column: column.state == PREVIOUS,
                option,
                Message(
                    "that term depends on the previous occasion. Use ",
                    Argument("horvitz_thompson", "first"),
                    ".",
                ),
            )

    def _variance_form(self) -> VarianceForm:
        if self._is_second_form:
            return "general"
        return "model" if self.variance == "model" else "sandwich"

    def _initial_model(
        self, study: Study, coding: Coding, coef: Array, n_occasions: float
    ) -> HugginsModel:
        """The model at its starting values, which gives the lower bound if the fit fails."""
        theta = coef
        order = None
        if self.random_effect:
            theta = np.append(coef, _INITIAL_SD)
            order = quadrature_order(_INITIAL_SD, n_occasions)
        return HugginsModel(
            study=study,
            coding=coding,
            theta=theta,
            likelihood="Huggins",
            form=self._variance_form(),
            order=order,
            second_form=self._is_second_form,
        )


def _add_random_effect(
    root: Root, cells: Cells, weights: Array, n_occasions: float
) -> tuple[Root, int]:
    """From the root without a random effect, find the root with one and its quadrature's order."""
    metric = Metric.of(cells.gram(weights), 1)

    def solve(start: Array, order: int) -> Root:
        return maximize(huggins_system(cells, weights, order).totals, start, metric)

    start = np.append(root.theta, _INITIAL_SD)
    return with_enough_nodes(solve, start, lambda theta: abs(theta[-1]), n_occasions)
