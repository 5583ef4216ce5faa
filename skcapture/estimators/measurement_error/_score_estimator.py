"""The base of the two estimators that solve the conditional score."""

from functools import partial
from typing import Any, cast

import numpy as np

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._moderate_error import large_error_findings
from skcapture.checks._number_of_readings import number_of_readings_findings
from skcapture.checks._requirements import refuse_terms
from skcapture.core._system import System, Terms
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._correction import (
    check_correctable,
    refuse_noisy_terms,
    require_true_variation,
)
from skcapture.estimators.measurement_error._score_data import CountRange, ScoreData
from skcapture.estimators.measurement_error._score_equations import conditional_score
from skcapture.estimators.measurement_error._score_model import ScoreModel, readings_used
from skcapture.estimators.measurement_error._uneven_error import MeasurementErrorEstimator
from skcapture.results._estimate import Estimate
from skcapture.results._model import Reweighter
from skcapture.utils._arguments import check_flags
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Message


class ScoreEstimator(MeasurementErrorEstimator, RegressionEstimator):
    """What ``ConditionalScore`` and ``CorrectedChao`` share, whatever counts they model."""

    replicates: str
    centered: bool
    _corrects_for_error = True
    _refits_together = True
    # The estimators to recommend to a user who asks for a behavioural effect.
    _alternatives_for_behavior: Message

    @property
    def _uses_gmm(self) -> bool:
        return self.replicates.startswith("gmm")

    def _data(self, study: Study, count_range: CountRange) -> ScoreData:
        """Check the study and the formula, and prepare the readings that the score uses."""
        name = type(self).__name__
        check_flags(centered=self.centered)
        check_correctable(study, name)
        errors = self._error_model(study)
        used = readings_used(study, self.replicates, errors)
        coding, design = self._code(used)

        reason = Message(
            "its correction for measurement error does not work with a behavioural response. Use ",
            self._alternatives_for_behavior,
            ".",
        )
        refuse_terms(coding, lambda column: column.state is not None, name, reason)
        if count_range.is_poisson:
            refuse_terms(
                coding,
                lambda column: column.part != "animal",
                name,
                "that term differs by occasion, and Poisson counts have no occasions. Leave it "
                "out.",
            )
        refuse_noisy_terms(used, coding, name, interactions=True)
        require_true_variation(used, coding, design, errors)
        return ScoreData(
            study=used,
            design=design,
            coding=coding,
            uses_means=self.replicates == "mean",
            errors=errors,
            count_range=count_range,
        )

    def _model_fields(self, study: Study, data: ScoreData) -> dict[str, Any]:
        """Return the fields of a ``ScoreModel`` that both estimators set in the same way."""
        method = partial(conditional_score, error=data.errors.covariance, centered=self.centered)
        return {
            "study": study,
            "coding": data.coding,
            "method": method,
            "errors": data.errors,
            "replicates": self.replicates,
            "count_range": data.count_range,
        }

    def _fit_findings(self, data: ScoreData, logit_error_variance: float) -> tuple[Finding, ...]:
        """Return the findings that are cheap enough to make on every fit, and so on refits too."""
        findings = large_error_findings(data.study, data.coding.readings, logit_error_variance)
        if data.uses_means:
            findings += number_of_readings_findings(data.study)
        return findings

    def _review(self, estimate: Estimate) -> list[Finding]:
        return error_findings(estimate)

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        """Return the quick way to refit under other weights, unless the fit has further steps."""
        model = estimate.model
        has_random_effect = getattr(self, "random_effect", False)
        has_groups = getattr(self, "group", None) is not None
        if not isinstance(model, ScoreModel) or has_random_effect or has_groups or self._uses_gmm:
            return None
        return partial(self._reweighted, model, model.equations(model.study))

    def _reweighted(self, model: ScoreModel, system: System, study: Study) -> System:
        """Return the equations under the study's weights, with the error estimated afresh."""
        if not model.errors.entries:
            return system.reweighted(study.weights)
        errors = self._error_model(study)
        # The readings were arranged for the fitted error's zeros and its animals' mean variances.
        n_positive = np.count_nonzero(errors.covariance > 0)
        n_fitted_positive = np.count_nonzero(model.errors.covariance > 0)
        if errors.mean_animal_variances or n_positive != n_fitted_positive:
            raise ValueError("These weights change the model of the errors.")
        method = partial(model.method, error=errors.covariance)
        return system.using(method).reweighted(study.weights)


def with_error_share(system: System, data: ScoreData, share: float) -> System:
    """Return the conditional score's equations at a share, from 0 to 1, of the error."""
    method = cast(partial[Terms], system.method)
    return system.using(partial(method, error=share * data.errors.covariance))
