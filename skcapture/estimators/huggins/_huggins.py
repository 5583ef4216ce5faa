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
from skcapture.core._quadrature import quadrature_order
from skcapture.core._solver import Metric, Root, maximize
from skcapture.data._design import Cells
from skcapture.data._formula import PREVIOUS
from skcapture.data._study import Study
from skcapture.estimators.common._histories import (
    with_enough_nodes,
)
from skcapture.estimators.common._naive import huggins_system, naive_root, naive_start
from skcapture.estimators.huggins._huggins_model import HugginsModel
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import likelihood_attributes, with_suitable_interval
from skcapture.utils._arguments import check_choice, check_flags
from skcapture.utils._typing import Array, UserData

_FIRST_SD = 0.5


class Huggins(RegressionEstimator):
    """Huggins's (1989) conditional likelihood with a Horvitz-Thompson size: M0 to Mtbh.

    The logit of the capture probability is linear in the covariates. Each animal's readings in
    ``W`` are averaged and taken as exact, which makes the size too low when they are noisy.

    The default interval is log-normal. It is the profile where the size rests on depletion, with
    behaviour or removals, and its standard error exceeds a fifth of it.

    Parameters
    ----------
    formula : str, optional
        The right-hand side of the logit, such as ``"mass * sex + behavior"``. It takes covariates
        by their stems, and ``time``, ``trend``, ``behavior`` and ``previous``. None is every
        covariate. Columns that it leaves out are ignored, and so are their gaps.
    time : bool, default=False
        Give each occasion its own term. The reference is the first occasion with a capture.
    behavior : bool, default=False
        Add a term for having been caught before.
    occasion_covariates : array-like of shape (t,) or (t, r), dict or table, optional
        Covariates of the occasions, such as effort or weather.
    random_effect : bool, default=False
        Add a normal term to each animal's logit, for heterogeneity that the covariates miss.
    variance : {"model", "sandwich"}, default="model"
        The coefficients' covariance: the inverse observed information, or the robust sandwich.
    horvitz_thompson : {"first", "second"}, default="first"
        An animal stands for one over its chance of being caught at all, or for its number of
        captures over the number expected. The second form always takes the sandwich variance.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    population_size_, population_size_se_ : float
    n_observed_ : int
    intercept_ : float
    coef_, coef_names_ : ndarray of shape (p,)
        In the user's units, ordered W, Z, occasion terms, behaviour.
    cov_ : ndarray of shape (p + 1, p + 1)
        The covariance of ``(intercept_, *coef_)``.
    contributions_ : ndarray of shape (n,)
        How many animals each row stands for. They sum to the size.
    loglik_, aic_, aicc_ : float
        AICc takes animals times occasions as its sample size.
    random_effect_sd_, random_effect_sd_se_ : float
        With ``random_effect=True``.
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
        t = require_occasions(study)
        require_complete(study)
        coding, design = self._code(study)
        cells, weights, theta = (
            Cells.of(study, design),
            study.weights,
            naive_start(study, coding, start),
        )
        second = self.horvitz_thompson == "second"
        if second or self.random_effect or self.variance != "model" or design.previous is not None:
            refuse_totals(study, "this form of Huggins")
        if second:
            refuse_losses(study, 'horvitz_thompson="second"')
            refuse_terms(
                coding,
                lambda c: c.state == PREVIOUS,
                'horvitz_thompson="second"',
                "use the first form.",
            )
        model = HugginsModel(
            study=study,
            coding=coding,
            theta=np.append(theta, _FIRST_SD) if self.random_effect else theta,
            likelihood="Huggins",
            form="general" if second else "model" if self.variance == "model" else "sandwich",
            order=quadrature_order(_FIRST_SD, t) if self.random_effect else None,
            second_form=second,
        )
        with explained(study, coding, model):
            system = huggins_system(cells, weights, None)
            root, order = naive_root(study, coding, cells, theta, system), None
            if self.random_effect:
                root, order = _add_random_effect(root, cells, weights, t)
                system = huggins_system(cells, weights, order)
            model = replace(model, theta=root.theta, order=order)
            system = model.equations(study) if second else system
            linear = model.linearized(root, system.terms(root.theta), system)
        n_cells = t * study.n_observed
        estimate = Estimate.of(
            model, linear, likelihood_attributes(study, linear.loglik, len(root.theta), n_cells)
        )
        return with_suitable_interval(estimate)


def _add_random_effect(root: Root, cells: Cells, weights: Array, t: float) -> tuple[Root, int]:
    metric = Metric.of(cells.gram(weights), n_extra=1)
    return with_enough_nodes(
        lambda start, order: maximize(huggins_system(cells, weights, order).totals, start, metric),
        np.append(root.theta, _FIRST_SD),
        lambda theta: abs(theta[-1]),
        t,
    )
