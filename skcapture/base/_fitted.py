"""Reach the capture model inside whatever the user fitted."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.base._compose import reporter, split
from skcapture.base._new_data import read_for_prediction, transformed_by
from skcapture.base._regression import RegressionEstimator
from skcapture.checks._requirements import refuse_totals
from skcapture.data._names import is_named_for
from skcapture.data._study import Study
from skcapture.data._validate import read_study
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array, UserData


def capture_model(fitted: Any, purpose: str) -> tuple[RegressionEstimator, CaptureModel]:
    """The estimator that holds a fit's results, and its model of capture.

    ``purpose`` names what the model is needed for, in the error if there is none.
    """
    estimator = reporter(fitted)
    # A model average leaves questions about capture to its best model.
    estimator = getattr(estimator, "best_estimator_", estimator)
    if not isinstance(estimator, RegressionEstimator):
        raise ValueError(f"{estimator!r} has no model of capture, which {purpose} needs.")
    return estimator, estimator._capture_model(purpose)


def additive_model(fitted: Any, purpose: str) -> tuple[RegressionEstimator, CaptureModel]:
    """As ``capture_model``, for a purpose that needs the size to be a sum over the animals."""
    estimator, model = capture_model(fitted, purpose)
    refuse_totals(model.study, purpose)
    if estimator._result.linearization is None:
        raise ValueError(
            "This fit does not say how much each observed animal contributes to the size, which "
            f"{purpose} needs. For SIMEX, pass its naive fit, estimator_."
        )
    return estimator, model


def likelihood_key(fitted: Any) -> tuple[str, str] | None:
    """A key that is equal only for fits whose AICs compare; None if the fit has no likelihood."""
    result = getattr(fitted, "_result", None)
    model = getattr(result, "model", None)
    if model is None or model.likelihood is None or not hasattr(fitted, "aicc_"):
        return None
    # A row that a wrapper left out has no contribution.
    fitted_rows = getattr(fitted, "contributions_", fitted._study.counts) > 0
    return likelihood_of(model, fitted_rows)


def likelihood_of(model: CaptureModel, rows: Array | None = None) -> tuple[str, str]:
    """The name of a model's likelihood, and a hash of the data that it describes.

    ``rows`` flags which of the user's rows were fitted.
    """
    study = model.study
    lost = study.lost if study.has_losses else None
    arrays = [
        rows,
        study.counts,
        study.weights,
        study.n_occasions,
        study.histories,
        study.sampled,
        lost,
    ]
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None:
            digest.update(array.tobytes())
    digest.update(model.fingerprint())
    return str(model.likelihood), digest.hexdigest()


@dataclass(frozen=True)
class UsersView:
    """A fit as its user knows it: with the data as they were before any Pipeline steps."""

    method: RegressionEstimator
    model: CaptureModel
    # The fitted Pipeline steps before the method.
    steps: tuple[Any, ...]
    # The data before those steps. None if they were not fitted with the method, in one Pipeline.
    study: Study | None

    @classmethod
    def of(cls, fitted: Any, purpose: str) -> "UsersView":
        """The view of a fitted estimator, Pipeline or search."""
        method, model = capture_model(fitted, purpose)
        transformers: list[Any] = []
        while fitted is not method:
            steps, final = split(fitted)
            transformers += [step for _, step in steps]
            fitted = getattr(final, "best_estimator_", final)
        study = method._result.before_steps if transformers else method._study
        return cls(method, model, tuple(transformers), study)

    def read(self, data: UserData) -> Study:
        """Read other data, as they are before the steps. None stands for the fitted data."""
        if self.study is None:
            if data is None:
                raise ValueError(
                    "The data from before the Pipeline's steps were not kept, since the Pipeline "
                    "was not fitted as a whole to a capture frame. Fit the whole Pipeline to a "
                    "capture frame, or pass the frame here."
                )
            return read_study(data)
        if data is None:
            return self.study

        new_study = read_for_prediction(data, None, None, like=self.study)
        absent = set(self.study.covariate_names) - set(new_study.covariate_names)
        needed = absent & set(self.relevant(self.study).covariate_names)
        has_steps = bool(self.steps or self.method._result.transformers)
        if needed and has_steps:
            raise ValueError(f"The data lack {listing(sorted(needed))}, which the Pipeline needs.")
        self._refuse_occasion_covariates(new_study)

        # The steps may ask for columns that the model then leaves out. Any value will do for
        # those, so every row gets the first fitted row's.
        first_row = np.zeros(new_study.n_rows, dtype=np.intp)
        filler = self.study.take(first_row).only(absent - needed)
        return replace(
            new_study,
            readings=new_study.readings | filler.readings,
            exact=new_study.exact | filler.exact,
            varying=new_study.varying | filler.varying,
        )

    def _refuse_occasion_covariates(self, new_study: Study) -> None:
        of_occasions = sorted(set(self.model.coding.of_occasions) & set(new_study.covariate_names))
        if of_occasions:
            raise ValueError(
                "A covariate of the occasions keeps its fitted values, and cannot be given new "
                f"ones. Leave out {listing(of_occasions)}: the result has a row for each occasion."
            )

    def relevant(self, study: Study) -> Study:
        """The study with only the covariates that reach the model, going by their names."""
        sources: set[str] = set()
        for model_covariate in self.model.study.covariate_names:
            matches = {
                name for name in study.covariate_names if is_named_for(model_covariate, name)
            }
            if not matches:
                return study  # a step made this covariate, and may have used any of the others
            sources |= matches
        return study.only(sources)

    def to_model(self, study: Study) -> Study:
        """Pass a study through every step, to the form in which the model takes it."""
        return self.method._as_fitted(transformed_by(self.steps, study))
