"""What the estimators that solve the conditional score share, whatever their law of counts."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._requirements import refuse_terms
from skcapture.core._system import System, Terms
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._correction import (
    check_correctable,
    refuse_noisy_terms,
    require_true_variation,
)
from skcapture.estimators.measurement_error._error_checks import error_cautions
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
        errors = self._errors(study)
        used = readings_used(study, self.replicates, errors)
        coding, design = self._code(used)
        refuse_terms(
            coding,
            lambda column: column.state is not None,
            name,
            f"with behaviour the true covariate does not drop out. Use {self._with_behavior}.",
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
        errors = self._errors(study)
        if errors.own_means or (errors.covariance > 0).sum() != (model.errors.covariance > 0).sum():
            raise ValueError("These weights change the model of the errors.")
        return system.using(partial(model.method, error=errors.covariance)).reweighted(
            study.weights
        )

    def _review(self, estimate: Estimate) -> list[str]:
        return error_cautions(estimate)

    def _mean_cautions(self, study: Study) -> tuple[str, ...]:
        for name, readings in study.readings.items() if self.replicates == "mean" else ():
            if np.ptp(readings.number) and np.ptp(study.counts):
                moments = np.cov([readings.number, study.counts], aweights=study.weights, ddof=0)
                if moments[0, 1] ** 2 * study.n_observed > 9 * moments[0, 0] * moments[1, 1]:
                    return (
                        f"The number of readings of {name!r} depends on the number of captures, so "
                        'replicates="mean" is biased. Use replicates="all".',
                    )
        return ()


def at_share(system: System, data: ScoreData) -> Callable[[float], System]:
    """The equations at a share of the error."""
    method = cast(partial[Terms], system.method)
    return lambda share: system.using(partial(method, error=share * data.errors.covariance))
