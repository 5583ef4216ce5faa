"""Reach the capture model inside whatever the user fitted."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.base._compose import reporter, split
from skcapture.base._regression import RegressionEstimator, to_predict, transformed_by
from skcapture.checks._requirements import refuse_totals
from skcapture.data._names import is_named_for
from skcapture.data._study import Study
from skcapture.data._validate import read_study
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array, UserData


def capture_model(fitted: Any, purpose: str) -> tuple[RegressionEstimator, CaptureModel]:
    estimator = reporter(fitted)
    if not isinstance(estimator, RegressionEstimator):
        raise ValueError(f"{estimator!r} has no model of capture, which {purpose} needs.")
    return estimator, estimator._capture_model(purpose)


def additive_model(fitted: Any, purpose: str) -> tuple[RegressionEstimator, CaptureModel]:
    """The same, where the model must be the one that the rows were solved with."""
    estimator, model = capture_model(fitted, purpose)
    refuse_totals(model.study, purpose)
    if estimator._result.linearization is None:
        raise ValueError(
            f"This fit gives no share of the size to each animal as measured, which {purpose} "
            "needs. For SIMEX, pass its naive fit, estimator_."
        )
    return estimator, model


def likelihood_key(fitted: Any) -> tuple[str, str] | None:
    """The same only for fits of one likelihood to the same animals; None if there is none."""
    model = getattr(getattr(fitted, "_result", None), "model", None)
    if model is None or model.likelihood is None or not hasattr(fitted, "aicc_"):
        return None
    return likelihood_of(model, getattr(fitted, "contributions_", fitted._study.counts) > 0)


def likelihood_of(model: CaptureModel, rows: Array | None = None) -> tuple[str, str]:
    study = model.study
    parts = [rows, study.counts, study.weights, study.n_occasions]
    parts += [study.histories, study.sampled, study.lost if study.has_losses else None]
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts if part is not None))
    digest.update(model.fingerprint())
    return str(model.likelihood), digest.hexdigest()


@dataclass(frozen=True)
class UsersView:
    """A fit as its user knows it: with the data as they were before any Pipeline steps."""

    method: RegressionEstimator
    model: CaptureModel
    steps: tuple[Any, ...]  # those before the method, fitted
    # None where the steps were not fitted with the method, in one Pipeline.
    study: Study | None

    @classmethod
    def of(cls, fitted: Any, purpose: str) -> "UsersView":
        method, model = capture_model(fitted, purpose)
        outer: list[Any] = []
        while fitted is not method:
            steps, fitted = split(fitted)
            outer += [step for _, step in steps]
            fitted = getattr(fitted, "best_estimator_", fitted)
        study = method._result.before_steps if outer else method._study
        return cls(method, model, tuple(outer), study)

    def read(self, data: UserData) -> Study:
        if data is None and self.study is None:
            raise ValueError(
                "The data from before the Pipeline's steps were not kept, since the Pipeline was "
                "not fitted as a whole to a capture frame. Fit it so, or pass the frame."
            )
        if data is None or self.study is None:
            return self.study or read_study(data)
        given = to_predict(data, None, None, like=self.study)
        # The steps may ask for columns that the model then leaves out. Any value will do for those.
        spare = set(self.study.covariate_names) - {
            *given.covariate_names,
            *self.relevant(self.study).covariate_names,
        }
        if self.steps or self.method._result.transformers:
            needed = set(self.study.covariate_names) - spare
            if absent := sorted(needed - set(given.covariate_names)):
                raise ValueError(f"The data lack {listing(absent)}, which the Pipeline takes.")
        if fixed := sorted(self.model.coding.of_occasions.keys() & set(given.covariate_names)):
            raise ValueError(
                f"{listing(fixed)} is a covariate of the occasions, and keeps its fitted values. "
                "Leave it out: the result has a row for each occasion."
            )
        filler = self.study.take(np.zeros(given.n_rows, dtype=np.intp)).only(spare)
        return replace(
            given,
            readings=given.readings | filler.readings,
            exact=given.exact | filler.exact,
            varying=given.varying | filler.varying,
        )

    def relevant(self, study: Study) -> Study:
        """The covariates that the model's own are named for; all, if a step made a new one."""
        sources = [
            {name for name in study.covariate_names if is_named_for(own, name)}
            for own in self.model.study.covariate_names
        ]
        return study.only(set().union(*sources)) if all(sources) else study

    def to_model(self, study: Study) -> Study:
        return self.method._as_fitted(transformed_by(self.steps, study))
