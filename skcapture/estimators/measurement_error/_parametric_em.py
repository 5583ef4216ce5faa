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
    Layout,
    em_system,
)
from skcapture.estimators.measurement_error._em_model import EMModel
from skcapture.estimators.measurement_error._em_residuals import shape_residuals
from skcapture.estimators.measurement_error._error_model import require_raw_readings
from skcapture.estimators.measurement_error._sources import ErrorArguments
from skcapture.results._estimate import Estimate
from skcapture.results._model import Reweighter
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array, UserData

_MOST_COVARIATES = 6


class ParametricEM(ErrorArguments, RegressionEstimator):
    """The parametric method of Xi, Watson, Wang and Yip (2009), for noisy and missing readings.

    The true covariates are normal in the population, with a mean that is linear in ``Z``, and
    their errors are normal. An animal with no readings needs no wrapper. Whether
    it was measured may depend on its history and on ``Z``, but not on the missing value. The
    fixed point of the paper's EM iteration is found by Newton's method.

    At most six covariates may be measured with error, since the parameters grow as their square.

    Parameters
    ----------
    formula : str, optional
        As for :class:`Huggins`. A noisy covariate enters only by itself.
    error_variance : float, array-like of shape (s,) or (s, s), or dict, optional
        The variance of one reading's error. None estimates it, which needs replicates. Zero
        treats the readings as exact, and deals only with those that are missing. It may differ by
        instrument, group or animal, as for :class:`ConditionalScore`.
    error_by : str, optional
        As for :class:`ConditionalScore`.
    time, behavior, occasion_covariates, n_occasions
        As for :class:`Huggins`.
    correlated_errors : bool, default=True
        As for :class:`ConditionalScore`.

    Attributes
    ----------
    covariate_mean_, covariate_variance_ : float, or ndarray of shape (s,)
        Of the true covariates in the whole population, the unseen animals included.
    covariate_mean_se_, covariate_variance_se_ : float, or ndarray of shape (s,)
    error_covariance_ : ndarray of shape (s, s)
    error_variance_, error_variance_se_ : float, or ndarray of shape (s,)
        The standard error is zero where the variance was given. The other attributes are those of
        :class:`Huggins`, less the likelihood's.
    """

    _takes_gaps = True
    _refits_together = True

    def __init__(
        self,
        *,
        formula: str | None = None,
        error_variance: UserData = None,
        error_by: str | None = None,
        time: bool = False,
        behavior: bool = False,
        occasion_covariates: UserData = None,
        correlated_errors: bool = True,
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.error_variance = error_variance
        self.error_by = error_by
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.correlated_errors = correlated_errors
        self.n_occasions = n_occasions

    @property
    def _corrects_for_error(self) -> bool:  # type: ignore[override]
        return not (np.isscalar(self.error_variance) and self.error_variance == 0)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        _check(study)
        t, weights = require_occasions(study), study.weights
        error = self._error_model(study)
        coding, design = self._code(study)
        refuse_noisy_terms(study, coding, "ParametricEM", interactions=False)
        data = EMData.of(study, coding, design, error)
        scaled = scaled_mean_readings(study, coding, design, error)[1]
        estimated = np.zeros(scaled.shape, dtype=bool)
        # An uneven error is estimated beforehand, and an even one with the rest.
        for a, b in error.entries if error.is_even else ():
            estimated[a, b] = scaled[a, a] > 0
        layout = Layout(coding.n_terms, len(data.exact), scaled, estimated)
        filled = replace(design, animal=np.nan_to_num(design.animal))
        first = _starting_point(uncorrected_root(study, coding, filled), data, layout, weights)
        system = cache(partial(em_system, data, weights, layout))

        try:
            root, order = with_enough_nodes(
                lambda theta, order: follow_from(
                    lambda _: system(order).totals, replace(first, theta=theta)
                ),
                first.theta,
                layout.logit_sd,
                t,
            )
            _, covariance, fitted_error = layout.unpack(root.theta)
            if np.linalg.eigvalsh(covariance)[0] <= 0 or (fitted_error.diagonal() < 0).any():
                raise NoRootError(1.0)
            model = EMModel(
                study=study,
                coding=coding,
                theta=root.theta,
                form="general",
                layout=layout,
                order=order,
                errors=error,
            )
            linear = model.linearized(root, system(order).terms(root.theta), system(order))
        except (NoRootError, UnboundedError):
            raise EstimationError(
                Message(
                    f"The EM's equations have no root for {listing(coding.readings)}: its steps "
                    "run towards an infinite size, or leave no true variation between the "
                    f"{study.members}. The recaptures are too few, the covariate is far from "
                    "normal, or the error variance is too large. Fit a simpler model, or use ",
                    EstimatorName("InverseProbabilityWeighting"),
                    ".",
                )
            ) from None
        return Estimate.of(model, linear, notes=error.notes)

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        is_even = cast(EMModel, estimate.model).errors.is_even
        return super()._reweighter(estimate) if is_even else None

    def _review(self, estimate: Estimate) -> list[Finding]:
        model = cast(EMModel, estimate.model)
        findings = error_findings(estimate)
        residuals, n_unseen = shape_residuals(model)
        return findings + normality_findings(model.study, residuals, n_unseen)


def _check(study: Study) -> None:
    if len(study.readings) > _MOST_COVARIATES:
        raise ValueError(
            Message(
                f"ParametricEM takes at most {_MOST_COVARIATES} covariates measured with error; "
                f"got {len(study.readings)}. Pass the precise ones as Z, or use ",
                EstimatorName("ConditionalScore"),
                ".",
            )
        )
    require_raw_readings(study, "ParametricEM")
    require_complete_exact(study)
    if absent := [name for name, readings in study.readings.items() if not readings.number.any()]:
        raise ValueError(f"No animal was measured for {listing(absent)}. Drop that covariate.")


def _starting_point(naive: Root, data: EMData, layout: Layout, weights: Array) -> Root:
    """The naive coefficients, and the readings' moments as the naive fit weights the animals."""
    readings, exact, animal = data.readings, data.exact, data.cells.design.animal.copy()
    animal[layout.noisy] = readings.means
    cells = replace(data.cells, design=replace(data.cells.design, animal=animal))
    # A cap on h keeps one outlying reading from setting the moments.
    weights = weights * np.minimum(conditional_likelihood(naive.theta, cells, None).h, 20)
    weights = weights * (readings.number > 0)
    slopes = np.array(
        [
            np.linalg.lstsq((exact * w) @ exact.T, (exact * w) @ means)[0]
            for means, w in zip(readings.means, weights, strict=True)
        ]
    )
    shares = weights / weights.sum(axis=1, keepdims=True)
    residuals = (readings.means - slopes @ exact) * np.sqrt(shares)
    observed = residuals @ residuals.T
    noise = layout.error * np.einsum(
        "an,bn,nab->ab", np.sqrt(shares), np.sqrt(shares), readings.shares[readings.pattern]
    )
    variances = observed.diagonal()
    room = np.sqrt(np.minimum(0.8 * variances / np.maximum(noise.diagonal(), 1e-300), 1.0))
    covariance = observed - noise * np.outer(room, room)
    if np.linalg.eigvalsh(covariance)[0] <= 0:
        covariance = np.diag(covariance.diagonal())

    # A unit step moves a mean by one standard deviation, and a variance by twice itself.
    sd = np.sqrt(np.maximum(variances, 1e-12))
    squares = 2 * np.outer(sd, sd)
    units = layout.pack(np.zeros(0), np.repeat(sd, len(exact)), squares, squares)
    return Root(
        layout.pack(naive.theta, slopes, covariance, layout.error),
        block_diag(naive.free, np.diag(units)),
        np.vstack([naive.flat, np.zeros((len(units), naive.flat.shape[1]))]),
    )
