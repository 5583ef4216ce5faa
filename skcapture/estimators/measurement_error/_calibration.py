"""The estimator for refined regression calibration, and its fitted model."""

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
from skcapture.core._solver import Objective, Root
from skcapture.core._system import Method, System, Terms
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._study import Study
from skcapture.estimators.common._histories import Mixture
from skcapture.estimators.common._naive import naive_start
from skcapture.estimators.measurement_error._calibration_equations import (
    Calibration,
    CalibrationData,
    calibration_equations,
)
from skcapture.estimators.measurement_error._correction import (
    check_correctable,
    corrected_root,
    logit_error_variance,
    refuse_noisy_terms,
    require_true_variation,
    uncorrected_root,
)
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.estimators.measurement_error._uneven_error import MeasurementErrorEstimator
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel, Reweighter
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array, UserData

_APPROXIMATE_NOTE = (
    "Regression calibration is approximate. It can leave a bias of 5 to 10%, which the interval "
    "does not allow for."
)


class RegressionCalibration(MeasurementErrorEstimator, RegressionEstimator):
    """Estimate the size with an approximate correction for measurement error in covariates.

    This is the refined regression calibration of Hwang and Huang (2003). Each true covariate is
    replaced by its expectation given the readings and ``Z``, taking it to be normal among the
    caught animals. The method is approximate: it removes most of the bias from measurement error
    but not all, however large the study. Prefer :class:`ConditionalScore` unless the study is
    small. The size is Horvitz and Thompson's second form, so with no error it equals
    ``Huggins(horvitz_thompson="second")``.

    Parameters
    ----------
    formula : str, optional
        The model for the capture probability. As for :class:`Huggins`. A noisy covariate can enter
        only as a main effect.
    error_variance, error_by, reliability, correlated_errors : optional
        The size of the measurement error, and how it is structured. As for
        :class:`ConditionalScore`.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    error_variance_, error_covariance_
        The variance and covariance of the measurement error. As for :class:`ConditionalScore`. The
        other attributes are those of :class:`Huggins`, except those that need a likelihood.
        Standard errors allow for the estimated moments and error variance.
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
        _refuse_terms_by_occasion(coding)
        refuse_noisy_terms(study, coding, "RegressionCalibration", interactions=False)
        errors = self._error_model(study)
        require_true_variation(study, coding, design, errors)

        data = CalibrationData.of(study, coding, design, errors)
        calibration, nuisance = Calibration.estimate(data, study.weights, coding)
        system = _system(data, calibration, study.weights)
        model = _CalibrationModel(
            study=study,
            coding=coding,
            theta=naive_start(study, coding),
            form="general",
            calibration=calibration,
            calibration_nuisance=nuisance,
            errors=errors,
        )

        def objective_at(share: float) -> Objective:
            return system.using(model.partly_corrected(share)).totals

        naive = uncorrected_root(study, coding, design, model)
        with explained(study, coding, model):
            root = corrected_root(objective_at, naive, coding, errors)
            linear = model.linearized(root, system.terms(root.theta), system)
        model = replace(model, theta=root.theta)

        error_variance = logit_error_variance(model, errors, design)
        findings = large_error_findings(study, coding.readings, error_variance)
        notes = (_APPROXIMATE_NOTE, *errors.notes)
        return Estimate.of(model, linear, findings=findings, notes=notes)

    def _reweighter(self, estimate: Estimate) -> Reweighter:
        model = cast(CaptureModel, estimate.model)
        return partial(self._reweighted, model.coding, model.coding.design(model.study))

    def _reweighted(self, coding: Coding, design: Design, study: Study) -> System:
        return _recalibrated_system(study, coding, design, self._error_model(study))

    def _review(self, estimate: Estimate) -> list[Finding]:
        return error_findings(estimate)


def _refuse_terms_by_occasion(coding: Coding) -> None:
    reason = Message(
        "this method takes no terms that differ by occasion. Use ",
        EstimatorName("ConditionalScore"),
        " or ",
        EstimatorName("ParametricEM"),
        ".",
    )
    refuse_terms(
        coding,
        lambda column: column.part != "animal" or column.state is not None,
        "RegressionCalibration",
        reason,
    )


def _system(data: CalibrationData, calibration: Calibration, weights: Array) -> System:
    return System(partial(calibration_equations, calibration=calibration), data, weights)


def _recalibrated_system(
    study: Study, coding: Coding, design: Design, errors: ErrorModel
) -> System:
    """Return the equations with the calibration estimated afresh, for other weights or errors."""
    data = CalibrationData.of(study, coding, design, errors)
    calibration, _ = Calibration.estimate(data, study.weights, coding)
    return _system(data, calibration, study.weights)


@dataclass(frozen=True, kw_only=True)
class _CalibrationModel(CaptureModel):
    """Regression calibration at one theta."""

    calibration: Calibration
    calibration_nuisance: Nuisance  # its values, and each animal's influence on them
    errors: ErrorModel

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return self.errors.attributes()

    def partly_corrected(self, share: float) -> Method:
        calibration = replace(self.calibration, error=share * self.calibration.error)
        return partial(calibration_equations, calibration=calibration)

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """Linearise the equations, counting the uncertainty of the calibration and the error."""
        error_nuisance, errors_at = self.errors.as_nuisance()
        nuisance = self.calibration_nuisance.joined(error_nuisance)
        n_calibration_values = len(self.calibration_nuisance.value)

        def equations_at(nuisance_values: Array) -> Array:
            # The nuisance parameters are moved one at a time.
            calibration_values, error_values = np.split(nuisance_values, [n_calibration_values])
            if (error_values != error_nuisance.value).any():
                # Another error can change the mean readings, and with them the calibration.
                design = self.coding.design(self.study)
                errors = errors_at(error_values)
                moved = _recalibrated_system(self.study, self.coding, design, errors)
            else:
                calibration = self.calibration.with_values(calibration_values)
                moved = system.using(partial(calibration_equations, calibration=calibration))
            return moved.score_and_contributions(root.theta)

        return stack(super().linearized(root, terms, system), nuisance, equations_at)

    def equations(self, study: Study) -> System:
        check_correctable(study, "RegressionCalibration")
        data = CalibrationData.of(study, self.coding, self.coding.design(study), self.errors)
        return _system(data, self.calibration, study.weights)

    def count_probabilities(self) -> Array:
        """Return each animal's chances of 1, 2, ... captures, at its calibrated logit."""
        design = self.coding.design(self.study)
        data = CalibrationData.of(self.study, self.coding, design, self.errors)
        eta = self.calibration.logit(self.coefficients, data).eta
        shift = eta - design.predict(self.coefficients)
        mixture = Mixture(self.study, design, self.coefficients, shift, np.ones_like(shift))
        return mixture.count_probabilities()

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        raise ValueError(
            "Regression calibration is an approximation, not a model that data can be drawn from."
        )
