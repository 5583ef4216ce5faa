"""Refined regression calibration."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._moderate_error import large_error_findings
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import refuse_terms, require_occasions
from skcapture.core._linearization import Linearization, Nuisance, stack
from skcapture.core._normal import MeanReadings
from skcapture.core._solver import Root
from skcapture.core._special import at_least_once, logistic, safe_exp
from skcapture.core._system import Method, System, Terms
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._study import Study
from skcapture.estimators.common._histories import Mixture
from skcapture.estimators.common._naive import naive_start
from skcapture.estimators.measurement_error._correction import (
    check_correctable,
    corrected_root,
    logit_error_variance,
    refuse_noisy_terms,
    require_true_variation,
    scaled_mean_readings,
    uncorrected_root,
)
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.estimators.measurement_error._sources import ErrorArguments
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel, Reweighter
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array, Rows, UserData

# H(x) is close to the normal distribution function at x / 1.7, and this is 1.7 squared.
_PROBIT_VARIANCE = 2.89
_APPROXIMATE = (
    "Regression calibration is approximate. It can leave a bias of 5 to 10%, which the interval "
    "does not allow for."
)


class RegressionCalibration(ErrorArguments, RegressionEstimator):
    """Refined regression calibration (Hwang and Huang 2003) for noisy covariates.

    Each true covariate is replaced by its expectation given the readings and ``Z``, taking it to
    be normal among the caught animals. The method is approximate: it removes most of the naive
    bias but not all, however large the study. Prefer :class:`ConditionalScore` unless the study is
    small. The size is Horvitz and Thompson's second form, so with no error it equals
    ``Huggins(horvitz_thompson="second")``.

    Parameters
    ----------
    formula : str, optional
        As for :class:`Huggins`. A noisy covariate enters only by itself.
    error_variance, error_by, reliability, correlated_errors : optional
        As for :class:`ConditionalScore`.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    error_variance_, error_covariance_
        As for :class:`ConditionalScore`. The other attributes are those of :class:`Huggins`, less
        the likelihood's. Standard errors count the estimated moments and error variance.
    """

    _corrects_for_error = True
    _refits_together = True

    def __init__(
        self,
        *,
        formula: str | None = None,
        error_variance: UserData = None,
        error_by: str | None = None,
        reliability: UserData = None,
        correlated_errors: bool = True,
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.error_variance = error_variance
        self.error_by = error_by
        self.reliability = reliability
        self.correlated_errors = correlated_errors
        self.n_occasions = n_occasions

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        require_occasions(study)
        check_correctable(study, "RegressionCalibration")
        coding, design = self._code(study)
        refuse_terms(
            coding,
            lambda column: column.part != "animal" or column.state is not None,
            "RegressionCalibration",
            Message(
                "it takes no terms that differ by occasion. Use ",
                EstimatorName("ConditionalScore"),
                " or ",
                EstimatorName("ParametricEM"),
                ".",
            ),
        )
        refuse_noisy_terms(study, coding, "RegressionCalibration", interactions=False)
        error = self._error_model(study)
        require_true_variation(study, coding, design, error)
        data = _Animals.of(study, coding, design, error)
        moments, nuisance = _Moments.estimate(data, study.weights, coding)
        system = System(partial(_calibrated, moments=moments), data, study.weights)
        model = _CalibrationModel(
            study=study,
            coding=coding,
            theta=naive_start(study, coding),
            form="general",
            moments=moments,
            nuisance=nuisance,
            errors=error,
        )
        naive = uncorrected_root(study, coding, design, model)
        with explained(study, coding, model):
            root = corrected_root(
                lambda share: system.using(model.partly_corrected(share)).totals,
                naive,
                coding,
                error,
            )
            linear = model.linearized(root, system.terms(root.theta), system)
        model = replace(model, theta=root.theta)
        findings = large_error_findings(
            study, coding.readings, logit_error_variance(model, error, design)
        )
        return Estimate.of(model, linear, None, findings, (_APPROXIMATE, *error.notes))

    def _reweighter(self, estimate: Estimate) -> Reweighter:
        model = cast(CaptureModel, estimate.model)
        return partial(self._reweighted, model.coding, model.coding.design(model.study))

    def _reweighted(self, coding: Coding, design: Design, study: Study) -> System:
        data = _Animals.of(study, coding, design, self._error_model(study))
        moments = _Moments.estimate(data, study.weights, coding)[0]
        return System(partial(_calibrated, moments=moments), data, study.weights)

    def _review(self, estimate: Estimate) -> list[Finding]:
        return error_findings(estimate)


@dataclass(frozen=True)
class _Animals:
    cells: Cells
    readings: MeanReadings
    error: Array  # which the readings' shares multiply

    @classmethod
    def of(cls, study: Study, coding: Coding, design: Design, errors: ErrorModel) -> "_Animals":
        return cls(Cells.of(study, design), *scaled_mean_readings(study, coding, design, errors))

    def take(self, rows: Rows) -> "_Animals":
        return _Animals(self.cells.take(rows), self.readings.take(rows), self.error)

    @property
    def exact(self) -> Array:
        return self.cells.design.exact(len(self.readings.means))


@dataclass(frozen=True)
class _Moments:
    """The mean readings' regression on Z among the caught, on the design's scale."""

    slopes: Array  # (s, q)
    spread: Array  # (s, s): the residuals' covariance
    error_share: Array  # (s, s): the mean of 1 / m, which scales the error within that
    error: Array  # (s, s)

    @classmethod
    def estimate(
        cls, data: _Animals, weights: Array, coding: Coding
    ) -> tuple["_Moments", Nuisance]:
        means, exact, total = data.readings.means, data.exact, weights.sum()
        n = means.shape[1]
        leverage = np.linalg.solve((exact * weights) @ exact.T, exact)
        slopes = (means * weights) @ leverage.T
        residuals = means - slopes @ exact
        products = residuals[:, None] * residuals * total / max(total - len(exact), 1)
        shares = data.readings.shares[data.readings.pattern].transpose(1, 2, 0)
        moments = cls(slopes, products @ weights / total, shares @ weights / total, data.error)
        if np.linalg.eigvalsh(moments.true_covariance)[0] <= 0:
            raise EstimationError(
                f"Given Z, the readings of {listing(coding.readings)} vary no more than their "
                "error does, so there is nothing to calibrate and no root. Check the error "
                "variance."
            )
        influence = [
            (residuals[:, None] * leverage).reshape(-1, n),
            (products - moments.spread[..., None]).reshape(-1, n) / total,
            (shares - moments.error_share[..., None]).reshape(-1, n) / total,
        ]
        parts = (slopes, moments.spread, moments.error_share)
        return moments, Nuisance(np.concatenate(parts, axis=None), np.concatenate(influence))

    def with_values(self, values: Array) -> "_Moments":
        slopes, rest = np.split(values, [self.slopes.size])
        spread, share = rest.reshape(2, *self.spread.shape)
        return _Moments(slopes.reshape(self.slopes.shape), spread, share, self.error)

    @property
    def true_covariance(self) -> Array:
        return self.spread - self.error * self.error_share

    def logit(self, theta: Array, data: _Animals) -> tuple[Array, Array, Array]:
        """The calibrated logit, its slopes, and the design with expectations for the readings."""
        noisy, pattern = slice(1, 1 + len(self.error)), data.readings.pattern
        terms, b = data.cells.design.animal.copy(), theta[noisy]
        terms[noisy], uncertainty = data.readings.posterior(
            self.slopes @ data.exact, self.true_covariance, self.error
        )
        pull = (uncertainty @ b / _PROBIT_VARIANCE).T[:, pattern]
        damping = np.sqrt(1 + b @ pull)
        eta, slopes = theta @ terms / damping, terms / damping
        slopes[noisy] -= pull * (eta / damping**2)
        return eta, slopes, terms


def _calibrated(theta: Array, data: _Animals, weights: Array | None, *, moments: _Moments) -> Terms:
    y, t, noisy = data.cells.caught[0], data.cells.trials[0], slice(1, 1 + len(moments.error))
    eta, slopes, terms = moments.logit(theta, data)
    chance, hazard = logistic(eta)
    caught, unseen = at_least_once(t * hazard)
    mean, readings = t * chance / caught, data.cells.design.animal
    noise = ((moments.error * data.readings.shares) @ theta[noisy]).T[:, data.readings.pattern]
    missed = y / t * safe_exp(-(theta @ readings + theta[noisy] @ noise / 2))
    found = Terms(terms * (y - mean), y / t + missed, y * eta - t * hazard - np.log(caught))
    if weights is not None:
        variance = mean * (1 - chance - t * chance * unseen)
        found.information, found.dh = (terms * (weights * variance)) @ slopes.T, readings * -missed
        found.dh[noisy] -= noise * missed
    return found


@dataclass(frozen=True, kw_only=True)
class _CalibrationModel(CaptureModel):
    moments: _Moments
    nuisance: Nuisance
    errors: ErrorModel

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return self.errors.attributes()

    def partly_corrected(self, share: float) -> Method:
        return partial(_calibrated, moments=replace(self.moments, error=share * self.moments.error))

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        study, coding, own = self.study, self.coding, self.nuisance
        of_errors, errors_at = self.errors.as_nuisance()

        def evaluate(value: Array) -> Array:
            moved, errors = np.split(value, [len(own.value)])
            data, moments, rows = None, self.moments, system
            if (errors != of_errors.value).any():  # which can move the means and their moments too
                data = _Animals.of(study, coding, coding.design(study), errors_at(errors))
                moments = _Moments.estimate(data, study.weights, coding)[0]
                rows = System(system.method, data, study.weights)
            method = partial(_calibrated, moments=moments if data else moments.with_values(moved))
            return rows.using(method).score_and_contributions(root.theta)

        return stack(super().linearized(root, terms, system), own.joined(of_errors), evaluate)

    def equations(self, study: Study) -> System:
        check_correctable(study, "RegressionCalibration")
        data = _Animals.of(study, self.coding, self.coding.design(study), self.errors)
        return System(partial(_calibrated, moments=self.moments), data, study.weights)

    def count_probabilities(self) -> Array:
        design = self.coding.design(self.study)
        data = _Animals.of(self.study, self.coding, design, self.errors)
        eta = self.moments.logit(self.coefficients, data)[0]
        shift = eta - design.predict(self.coefficients)
        mixture = Mixture(self.study, design, self.coefficients, shift, np.ones_like(shift))
        return mixture.count_probabilities()

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        raise ValueError(
            "Regression calibration is an approximation, not a model that data can be drawn from."
        )
