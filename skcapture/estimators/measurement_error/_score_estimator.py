"""What the estimators that solve the conditional score share, whatever their law of counts."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._number_of_readings import number_of_readings_findings
from skcapture.checks._requirements import refuse_terms
from skcapture.core._system import System, Terms
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._correction import (
    check_correctable,
    refuse_noisy_terms,
    require_true_variation,
)
from skcapture.estimators.measurement_error._score_equations import (
    Counts,
    ScoreData,
    conditional_score,
)
from skcapture.estimators.measurement_error._score_model import ScoreModel, readings_used
from skcapture.estimators.measurement_error._sources import ErrorArguments
from skcapture.results._estimate import Estimate
from skcapture.results._model import Reweighter
from skcapture.utils._arguments import check_flags
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Message


class ScoreEstimator(ErrorArguments, RegressionEstimator):
    replicates: str
    centered: bool
    _corrects_for_error = True
    _refits_together = True
    # What takes a behavioural effect instead.
    _with_behavior: str

    def _data(self, study: Study, counts: Counts) -> ScoreData:
        """Check the study and the terms. The result's study has the readings that are used."""
        name = type(self).__name__
        check_flags(centered=self.centered)
        check_correctable(study, name)
        errors = self._error_model(study)
        used = readings_used(study, self.replicates, errors)
        coding, design = self._code(used)
        refuse_terms(
            coding,
            lambda column: column.state is not None,
            name,
            Message(
                "with behaviour the true covariate does not drop out. Use ",
                self._with_behavior,
                ".",
            ),
        )
        refuse_terms(
            coding,
            lambda column: counts.is_poisson and column.part != "animal",
            name,
            "Poisson counts have no occasions, and that differs by occasion.",
        )
        refuse_noisy_terms(used, coding, name, interactions=True)
        require_true_variation(used, coding, design, errors)
        return ScoreData(used, design, coding, self.replicates == "mean", errors, counts)

    def _model_fields(self, study: Study, data: ScoreData) -> dict[str, Any]:
        method = partial(conditional_score, error=data.errors.covariance, centered=self.centered)
        return {
            "study": study,
            "coding": data.coding,
            "method": method,
            "errors": data.errors,
            "rule": self.replicates,
            "counts": data.law,
        }

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        model = estimate.model
        if not isinstance(model, ScoreModel) or getattr(self, "random_effect", False):
            return None
        if self.replicates.startswith("gmm") or getattr(self, "group", None) is not None:
            return None
        return partial(self._reweighted, model, model.equations(model.study))

    def _reweighted(self, model: ScoreModel, system: System, study: Study) -> System:
        if not model.errors.entries:
            return system.reweighted(study.weights)
        errors = self._error_model(study)
        if (
            errors.mean_animal_variances
            or (errors.covariance > 0).sum() != (model.errors.covariance > 0).sum()
        ):
            raise ValueError("These weights change the model of the errors.")
        return system.using(partial(model.method, error=errors.covariance)).reweighted(
            study.weights
        )

    def _review(self, estimate: Estimate) -> list[Finding]:
        return error_findings(estimate)

    def _mean_findings(self, study: Study) -> tuple[Finding, ...]:
        return number_of_readings_findings(study) if self.replicates == "mean" else ()


def at_share(system: System, data: ScoreData) -> Callable[[float], System]:
    """The equations at a share of the error."""
    method = cast(partial[Terms], system.method)
    return lambda share: system.using(partial(method, error=share * data.errors.covariance))
