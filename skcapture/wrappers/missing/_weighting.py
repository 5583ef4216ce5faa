"""Weight each measured animal by one over its chance of having been measured."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from skcapture.base._compose import is_native
from skcapture.checks._extreme_weights import weights_finding
from skcapture.checks._positivity import check_positivity
from skcapture.core._system import System
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate, RowMap
from skcapture.results._model import Reweighter
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.missing._features import Features, checked_predictors
from skcapture.wrappers.missing._gaps import (
    MissingDataWrapper,
    with_shares,
)
from skcapture.wrappers.missing._neighbours import Neighbours
from skcapture.wrappers.missing._propensity import (
    CellPropensity,
    KernelPropensity,
    NeighbourPropensity,
)
from skcapture.wrappers.missing._support import pooled


class InverseProbabilityWeighting(MissingDataWrapper):
    """Weight the measured animals to stand for the unmeasured (Stoklosa, Lee and Hwang 2019).

    The chance of having every covariate, the propensity, may depend on the history and on the
    covariates that are never missing, but not on the missing value itself. Over
    :class:`ConditionalScore` this is the paper's IPWCS.

    Parameters
    ----------
    estimator : estimator or Pipeline
    propensity : classifier, optional
        None takes :class:`CellPropensity` if the always-observed covariates are discrete, and
        otherwise :class:`KernelPropensity`. With those two the standard errors count the estimated
        propensity. Any other classifier with ``predict_proba`` is taken as exact, which makes the
        standard errors cautious. It sees a DataFrame of ``n_captures`` and the predictors,
        dummy-coded and in their own units.
    min_propensity : float, default=0.0
        A floor that limits the weights, at the price of a size that is too low.
    predictors : list of str, optional
        What the propensity depends on, besides the numbers of captures and of occasions: any
        covariates of the frame, even those that a Pipeline keeps from the capture model, and
        ``"lost_on_capture"``, ``"first_capture"``, ``"last_capture"`` or ``"history"``. None takes
        every covariate with no gaps, losses, and as much of the history as the estimator uses.

    Attributes
    ----------
    propensities_ : ndarray of shape (n,)
        Each animal's chance of having been measured.
    propensity_ : classifier
        The fitted model; None if nothing was missing.
    estimator_ : estimator
        With the weighted fit. The other attributes are the estimator's, less a likelihood's.
    """

    _reweights = True
    _refits_together = True

    def __init__(
        self,
        estimator: Any,
        *,
        propensity: Any = None,
        min_propensity: float = 0.0,
        predictors: UserData = None,
    ) -> None:
        self.estimator = estimator
        self.propensity = propensity
        self.min_propensity = min_propensity
        self.predictors = predictors

    def _check(self) -> None:
        self._require_equations()
        if not (isinstance(self.min_propensity, Real) and 0 <= self.min_propensity < 1):
            raise ValueError(
                f"min_propensity must be at least 0 and below 1; got {self.min_propensity!r}."
            )
        if self.propensity is not None and not hasattr(self.propensity, "predict_proba"):
            raise ValueError(
                "propensity must be a classifier with predict_proba, such as CellPropensity() or "
                f"LogisticRegression(); got {self.propensity!r}."
            )

    def _without_gaps(self, estimate: Estimate, study: Study) -> Estimate:
        per_row = {"propensities_": np.ones(study.n_rows)}
        return replace(estimate, per_row=per_row).adding(propensity_=None)

    def _with_gaps(
        self, study: Study, gaps: dict[str, Array], complete: Array, start: Estimate | None
    ) -> Estimate:
        features, model, chances, neighbours = self._chances(study, complete)
        inflation = complete / np.where(complete, chances, 1.0)
        rows = replace(study, weights=study.weights * inflation).take(complete)
        rows = with_shares(rows, dict.fromkeys(rows.readings, chances[complete]))
        sampling = _Weighted(study.weights, complete, inflation, neighbours)
        estimate = self._on_rows(rows, sampling, RowMap.selecting(complete), start)
        estimate = replace(estimate, per_row={"propensities_": chances}).adding(
            finding=weights_finding(study, inflation), propensity_=model
        )
        stranded = None if neighbours is None else neighbours.stranded
        note = "The propensities are taken as exact, so the standard errors are cautious."
        estimate = estimate.adding(note=note if neighbours is None else None)
        return estimate.adding(**check_positivity(study, features, complete, stranded)._asdict())

    def _chances(
        self, study: Study, complete: Array
    ) -> tuple[Features, Any, Array, Neighbours | None]:
        named = None if self.predictors is None else checked_predictors(self.predictors, study)
        features = self._features(study, named, for_donors=False)
        model, fitted, neighbours = self._fit_propensity(features, complete, study)
        chances = np.maximum(fitted, self.min_propensity)
        if not chances[complete].all():
            raise EstimationError(
                f"The propensity model gives the measured animals in "
                f"{study.name_rows(complete & (chances == 0))} no chance of being measured, and so "
                "an infinite weight. Use a smoother model, or set min_propensity."
            )
        return features, model, chances, neighbours

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        inner, inside = estimate.inner, self.estimator
        if inner is None or not (
            is_native(inside) and inside._refits_together and estimate.row_maps
        ):
            return None
        complete = np.isin(np.arange(estimate.given_study.n_rows), estimate.row_maps[0].source)
        own = inside._reweighter(inner)
        return own and partial(self._reweighted, own, inner.used_study, complete)

    def _reweighted(self, own: Reweighter, rows: Study, complete: Array, study: Study) -> System:
        kept, chances = study.weights > 0, np.ones(study.n_rows)
        if complete[kept].all() or not complete[kept].any():
            raise ValueError("There is nothing to weight.")
        chances[kept] = self._chances(study.take(kept), complete[kept])[2]
        chances = chances[complete]
        rows = replace(rows, weights=study.weights[complete] / chances)
        return own(with_shares(rows, dict.fromkeys(rows.readings, chances)))

    def _fit_propensity(
        self, features: Features, complete: Array, study: Study
    ) -> tuple[Any, Array, Neighbours | None]:
        if self.propensity is not None:
            model = clone(self.propensity)
        else:
            model = CellPropensity() if features.discrete.all() else KernelPropensity()
        if isinstance(model, NeighbourPropensity):
            features = pooled(features, complete, study.weights)
            neighbours = model._learn(features.values, complete, study.weights, features.discrete)
            model.feature_names_in_ = np.array(features.names, dtype=object)
            return model, 1 / (1 + neighbours.odds()), neighbours
        X = features.to_frame()
        if (study.weights == 1).all():
            model.fit(X, complete)
        elif has_fit_parameter(model, "sample_weight"):
            model.fit(X, complete, sample_weight=study.weights)
        else:
            rows = study.repeated_rows("A classifier that takes no sample_weight")
            model.fit(X.iloc[rows], complete[rows])
        return model, np.asarray(model.predict_proba(X))[:, 1].astype(float), None


@dataclass(frozen=True)
class _Weighted:
    frequencies: Array
    complete: Array
    inflation: Array  # one over the propensity; zero for the unmeasured
    neighbours: Neighbours | None

    def spread(self, values: Array) -> Array:
        full = np.zeros((len(values), len(self.complete)))
        full[:, self.complete] = values
        spread = full * self.inflation
        if self.neighbours is not None:
            # Estimating the propensity replaces an unmeasured animal by its neighbours' mean.
            spread -= (self.inflation - 1) * self.neighbours.local_means(full)
        return spread
