"""The parametric EM, for normal covariates that are noisy, missing or both."""

from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np
from scipy.linalg import block_diag

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._covariate_normality import normality_findings
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._requirements import require_complete_exact, require_occasions
from skcapture.core._solver import NoRootError, Root, UnboundedError, follow_from
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._study import Study
from skcapture.estimators.common._histories import (
    conditional_likelihood,
    with_enough_nodes,
)
from skcapture.estimators.measurement_error._correction import (
    refuse_noisy_terms,
    scaled_mean_readings,
    uncorrected_root,
)
from skcapture.estimators.measurement_error._em_equations import (
    EMData,
    ParameterLayout,
    em_system,
)
from skcapture.estimators.measurement_error._em_model import EMModel
from skcapture.estimators.measurement_error._em_residuals import shape_residuals
from skcapture.estimators.measurement_error._error_model import ErrorModel, require_raw_readings
from skcapture.estimators.measurement_error._uneven_error import MeasurementErrorEstimator
from skcapture.results._estimate import Estimate
from skcapture.results._model import Reweighter
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array, UserData

# The most noisy covariates, since the number of parameters grows as their square.
_MAX_COVARIATES = 6
# At the start an animal stands for at most so many, so that one outlier cannot set the moments.
_MAX_INITIAL_H = 20
# At the start the error takes at most this share of the readings' variance, and the rest is true.
_MAX_INITIAL_ERROR_SHARE = 0.8


class ParametricEM(MeasurementErrorEstimator, RegressionEstimator):
    """Estimate the size when numeric covariates have measurement error, missing values or both.

    Use it when the true covariates are roughly normal. It is the method of Xi, Watson, Wang and Yip
    (2009), and unlike :class:`ConditionalScore` it allows a behavioural response.

    The true covariates are assumed normal in the population, with a mean that is linear in ``Z``,
    and their errors are normal. An animal with no readings needs no wrapper. Whether it was
    measured may depend on its history and on ``Z``, but not on the missing value. The fixed point
    of the paper's EM iteration is found by Newton's method.

    At most six covariates may be measured with error, since the number of parameters grows as the
    square of that number.

    Parameters
    ----------
    formula : str, optional
        The model for the capture probability. As for :class:`Huggins`. A noisy covariate can enter
        only as a main effect.
    error_variance : float, array-like of shape (s,) or (s, s), or dict, optional
        The variance of one reading's error. None estimates it, which needs replicates. Zero treats
        the readings as exact, and deals only with those that are missing. It may differ by
        instrument, group or animal, as for :class:`ConditionalScore`.
    reliability, error_by : optional
        The error as a reliability, and the groups that differ in their error. As for
        :class:`ConditionalScore`.
    time, behavior, occasion_covariates, n_occasions
        Occasion effects, a behavioural response, covariates of the occasions, and their number. As
        for :class:`Huggins`.
    correlated_errors : bool, default=True
        Whether the covariates' errors may be correlated. As for :class:`ConditionalScore`.

    Attributes
    ----------
    covariate_mean_, covariate_variance_ : float, or ndarray of shape (s,)
        The mean and variance of the true covariates in the whole population, the unseen animals
        included.
    covariate_mean_se_, covariate_variance_se_ : float, or ndarray of shape (s,)
        Their standard errors.
    error_covariance_ : ndarray of shape (s, s)
        The covariance matrix of the covariates' errors.
    error_variance_, error_variance_se_ : float, or ndarray of shape (s,)
        The variance of one reading's error, and its standard error. The standard error is zero
        where the variance was given. The other attributes are those of :class:`Huggins`, except
        those that need a likelihood.
    """

    _takes_missing_values = True
    _refits_together = True

    def __init__(
        self,
        *,
        formula: str | None = None,
        error_variance: UserData = None,
        reliability: UserData = None,
        error_by: str | None = None,
        time: bool = False,
        behavior: bool = False,
        occasion_covariates: UserData = None,
        correlated_errors: bool = True,
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.error_variance = error_variance
        self.reliability = reliability
        self.error_by = error_by
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.correlated_errors = correlated_errors
        self.n_occasions = n_occasions

    @property
    def _corrects_for_error(self) -> bool:  # type: ignore[override]
        return not (np.isscalar(self.error_variance) and self.error_variance == 0)

    def _error_model(self, study: Study) -> ErrorModel:
        # A reliability fixes the error variance, so the EM must not estimate it from replicates.
        if self.reliability is not None:
            return self._error_by_source(study)
        return super()._error_model(study)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        _check_study(study)
        n_occasions = require_occasions(study)
        errors = self._error_model(study)
        coding, design = self._code(study)
        refuse_noisy_terms(study, coding, "ParametricEM", interactions=False)
        data = EMData.of(study, coding, design, errors)
        layout = _parameter_layout(study, coding, design, errors, len(data.exact))

        # The design is centred, so the naive fit takes a missing reading to be the mean.
        filled = replace(design, animal=np.nan_to_num(design.animal))
        naive = uncorrected_root(study, coding, filled)
        initial = _initial_root(naive, data, layout, study.weights)
        system_at_order = cache(partial(em_system, data, study.weights, layout))

        def solve(theta: Array, order: int) -> Root:
            objective = system_at_order(order).totals
            return follow_from(lambda _: objective, replace(initial, theta=theta))

        try:
            root, order = with_enough_nodes(solve, initial.theta, layout.logit_sd, n_occasions)
            _, covariance, error = layout.unpack(root.theta)
            if np.linalg.eigvalsh(covariance)[0] <= 0 or (error.diagonal() < 0).any():
                raise NoRootError(1.0)  # a root with a negative variance is no estimate
            model = EMModel(
                study=study,
                coding=coding,
                theta=root.theta,
                form="general",
                layout=layout,
                order=order,
                errors=errors,
            )
            system = system_at_order(order)
            linear = model.linearized(root, system.terms(root.theta), system)
        except (NoRootError, UnboundedError):
            raise EstimationError(_no_root_message(study, coding)) from None
        return Estimate.of(model, linear, notes=errors.notes)

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        is_even = cast(EMModel, estimate.model).errors.is_even
        return super()._reweighter(estimate) if is_even else None

    def _review(self, estimate: Estimate) -> list[Finding]:
        model = cast(EMModel, estimate.model)
        findings = error_findings(estimate)
        residuals, n_unseen = shape_residuals(model)
        return findings + normality_findings(model.study, residuals, n_unseen)


def _check_study(study: Study) -> None:
    """Refuse a study whose covariates the EM cannot model."""
    if len(study.readings) > _MAX_COVARIATES:
        raise ValueError(
            Message(
                f"ParametricEM takes at most {_MAX_COVARIATES} covariates measured with error; got "
                f"{len(study.readings)}. Treat the precisely measured ones as exact, or use ",
                EstimatorName("ConditionalScore"),
                ".",
            )
        )
    require_raw_readings(study, "ParametricEM")
    require_complete_exact(study)
    unmeasured = [name for name, readings in study.readings.items() if not readings.number.any()]
    if unmeasured:
        raise ValueError(
            f"No {study.member} was measured for {listing(unmeasured)}. Drop that covariate."
        )


def _no_root_message(study: Study, coding: Coding) -> Message:
    return Message(
        f"There is no estimate with {listing(coding.readings)}: the EM algorithm moves towards an "
        f"infinite size, or leaves no true variation between the {study.members}. Either the "
        "recaptures are too few, the covariate is far from normally distributed, or the error "
        "variance is too large. Fit a simpler model, or use ",
        EstimatorName("InverseProbabilityWeighting"),
        ".",
    )


def _parameter_layout(
    study: Study, coding: Coding, design: Design, errors: ErrorModel, n_exact: int
) -> ParameterLayout:
    """Lay out theta. An even error is estimated within it, and an uneven one beforehand."""
    _, error = scaled_mean_readings(study, coding, design, errors)
    is_estimated = np.zeros(error.shape, dtype=bool)
    if errors.is_even:
        for a, b in errors.entries:
            is_estimated[a, b] = error[a, a] > 0
    return ParameterLayout(coding.n_terms, n_exact, error, is_estimated)


def _initial_root(naive: Root, data: EMData, layout: ParameterLayout, weights: Array) -> Root:
    """Return the start: the naive coefficients, and the population's moments under them."""
    readings, exact = data.readings, data.exact
    # For each covariate, the (s, n) weights of the animals that were measured for it.
    population_weights = weights * np.minimum(_naive_h(naive, data, layout), _MAX_INITIAL_H)
    measured_weights = population_weights * (readings.number > 0)

    slopes = np.empty((len(readings.means), len(exact)))
    for k, means in enumerate(readings.means):
        weighted = exact * measured_weights[k]
        slopes[k] = np.linalg.lstsq(weighted @ exact.T, weighted @ means)[0]

    # The covariance of the mean readings about that regression, and the part that is error.
    root_shares = np.sqrt(measured_weights / measured_weights.sum(axis=1, keepdims=True))
    residuals = (readings.means - slopes @ exact) * root_shares
    observed = residuals @ residuals.T
    error_shares = readings.shares[readings.pattern]
    error = layout.error * np.einsum("an,bn,nab->ab", root_shares, root_shares, error_shares)

    theta = layout.pack(naive.theta, slopes, _initial_covariance(observed, error), layout.error)
    units = _step_units(observed.diagonal(), layout)
    return Root(
        theta=theta,
        free=block_diag(naive.free, np.diag(units)),
        flat=np.vstack([naive.flat, np.zeros((len(units), naive.flat.shape[1]))]),
    )


def _naive_h(naive: Root, data: EMData, layout: ParameterLayout) -> Array:
    """Return the number of animals that each one stands for in the naive fit."""
    animal_terms = data.cells.design.animal.copy()
    animal_terms[layout.noisy] = data.readings.means
    cells = replace(data.cells, design=replace(data.cells.design, animal=animal_terms))
    return conditional_likelihood(naive.theta, cells, None).h


def _initial_covariance(observed: Array, error: Array) -> Array:
    """Subtract the error from the readings' covariance, but leave it positive definite."""
    max_error = _MAX_INITIAL_ERROR_SHARE * observed.diagonal()
    shrinkage = np.sqrt(np.minimum(max_error / np.maximum(error.diagonal(), 1e-300), 1.0))
    covariance = observed - error * np.outer(shrinkage, shrinkage)
    if np.linalg.eigvalsh(covariance)[0] <= 0:
        return np.diag(covariance.diagonal())
    return covariance


def _step_units(variances: Array, layout: ParameterLayout) -> Array:
    """Return the solver's unit step for each parameter after the coefficients.

    It moves a mean by one standard deviation of the readings, and a variance by twice theirs.
    """
    sd = np.sqrt(np.maximum(variances, 1e-12))
    slope_units = np.repeat(sd, layout.n_exact)
    variance_units = 2 * np.outer(sd, sd)
    return layout.pack(np.zeros(0), slope_units, variance_units, variance_units)
