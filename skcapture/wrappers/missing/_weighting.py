"""Weight each measured animal by one over its probability of having been measured."""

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
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.missing._base import MissingDataWrapper, with_replicate_shares
from skcapture.wrappers.missing._neighbours import Neighbours
from skcapture.wrappers.missing._pooling import pool_details
from skcapture.wrappers.missing._predictors import Predictors, checked_predictors
from skcapture.wrappers.missing._propensity import (
    CellPropensity,
    KernelPropensity,
    NeighbourPropensity,
)


@dataclass(frozen=True)
class _PropensityFit:
    """A fitted model of the probability of being measured."""

    predictors: Predictors
    classifier: Any
    propensities: Array  # (n,), raised to min_propensity
    neighbours: Neighbours | None  # None for a classifier that is not one of ours


class InverseProbabilityWeighting(MissingDataWrapper):
    """Handle missing covariates by weighting the measured animals to stand for the unmeasured.

    Use it when some animals were caught but not measured. The method is that of Stoklosa, Lee and
    Hwang (2019). The chance of having every covariate, the propensity, may depend on the history
    and on the covariates that are never missing, but not on the missing value itself. Around
    :class:`ConditionalScore` this is the paper's IPWCS.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The estimator to fit.
    propensity : classifier, optional
        The model for the chance of being measured. None takes :class:`CellPropensity` if the
        always-observed covariates are discrete, and otherwise :class:`KernelPropensity`. With those
        two the standard errors allow for the estimated propensity. Any other classifier with
        ``predict_proba`` is taken as exact, which makes the standard errors conservative. It sees a
        DataFrame of ``n_captures`` and the predictors, dummy-coded and in their own units.
    min_propensity : float, default=0.0
        The smallest propensity allowed. It limits the weights, at the price of a size that is too
        low.
    predictors : list of str, optional
        What the propensity depends on, besides the numbers of captures and of occasions: any
        covariates of the frame, even those that a Pipeline keeps from the capture model, and
        ``"lost_on_capture"``, ``"first_capture"``, ``"last_capture"`` or ``"history"``. None takes
        every covariate with no missing values, losses on capture, and as much of the history as the
        estimator uses.

    Attributes
    ----------
    propensities_ : ndarray of shape (n,)
        Each animal's chance of having been measured.
    propensity_ : classifier
        The fitted model; None if nothing was missing.
    estimator_ : estimator
        The wrapped estimator, holding the weighted fit. The other attributes are the estimator's,
        except those that need a likelihood.
    """

    # The rows that it fits have weights that are not frequencies, and so have no likelihood.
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

    def _check_params(self) -> None:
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

    def _when_nothing_is_missing(self, estimate: Estimate, study: Study) -> Estimate:
        per_row = {"propensities_": np.ones(study.n_rows)}
        return replace(estimate, per_row=per_row).adding(propensity_=None)

    def _estimate_with_missing(
        self, study: Study, missing: dict[str, Array], complete: Array, start: Estimate | None
    ) -> Estimate:
        fit = self._fit_propensity(study, complete)
        inverse_propensities = np.zeros(study.n_rows)
        inverse_propensities[complete] = 1 / fit.propensities[complete]
        rows = replace(study, weights=study.weights * inverse_propensities).take(complete)
        rows = with_replicate_shares(rows, dict.fromkeys(rows.readings, fit.propensities[complete]))
        sampling = _WeightedSampling(study.weights, complete, inverse_propensities, fit.neighbours)
        estimate = self._fit_on_rows(rows, sampling, RowMap.selecting(complete), start)

        estimate = replace(estimate, per_row={"propensities_": fit.propensities}).adding(
            finding=weights_finding(study, inverse_propensities), propensity_=fit.classifier
        )
        if fit.neighbours is None:
            merged = None
            estimate = estimate.adding(
                note="The propensities (the chances of being measured) are treated as known, so "
                "the standard errors are conservative."
            )
        else:
            merged = fit.neighbours.merged
        positivity = check_positivity(study, fit.predictors, complete, merged)
        return estimate.adding(note=positivity.note, finding=positivity.finding)

    def _fit_propensity(self, study: Study, complete: Array) -> _PropensityFit:
        requested = checked_predictors(self.predictors, study)
        predictors = self._predictor_table(study, requested, for_donors=False)
        classifier = self._new_classifier(predictors)
        if isinstance(classifier, NeighbourPropensity):
            pooled = pool_details(predictors, complete, study.weights)
            neighbours = classifier._fit_neighbours(
                pooled.values, complete, study.weights, pooled.discrete
            )
            classifier.feature_names_in_ = np.array(pooled.names, dtype=object)
            propensities = 1 / (1 + neighbours.odds())
        else:
            neighbours = None
            propensities = _fit_and_predict(classifier, predictors, complete, study)

        propensities = np.maximum(propensities, self.min_propensity)
        has_infinite_weight = complete & (propensities == 0)
        if has_infinite_weight.any():
            raise EstimationError(
                Message(
                    f"The propensity model gives the measured {study.members} in "
                    f"{study.name_rows(has_infinite_weight)} no chance of being measured, and so "
                    "an infinite weight. Use a smoother model, or set ",
                    Argument("min_propensity"),
                    ".",
                )
            )
        return _PropensityFit(predictors, classifier, propensities, neighbours)

    def _new_classifier(self, predictors: Predictors) -> Any:
        if self.propensity is not None:
            return clone(self.propensity)
        return CellPropensity() if predictors.discrete.all() else KernelPropensity()

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        """Return what gives a resample's equations, with its propensities estimated anew."""
        can_batch = is_native(self.estimator) and self.estimator._refits_together
        if estimate.inner is None or not can_batch or not estimate.row_maps:
            return None
        inner_reweighter = self.estimator._reweighter(estimate.inner)
        if inner_reweighter is None:
            return None
        complete = np.isin(np.arange(estimate.given_study.n_rows), estimate.row_maps[0].source)
        return partial(
            self._resample_equations, inner_reweighter, estimate.inner.used_study, complete
        )

    def _resample_equations(
        self, inner_reweighter: Reweighter, measured_rows: Study, complete: Array, resample: Study
    ) -> System:
        """Weight the first fit's ``measured_rows`` for a resample, whose weights may be zero."""
        drawn = resample.weights > 0
        if complete[drawn].all() or not complete[drawn].any():
            raise ValueError("There is nothing to weight.")
        propensities = np.ones(resample.n_rows)
        propensities[drawn] = self._fit_propensity(
            resample.take(drawn), complete[drawn]
        ).propensities
        propensities = propensities[complete]
        rows = replace(measured_rows, weights=resample.weights[complete] / propensities)
        shares = dict.fromkeys(rows.readings, propensities)
        return inner_reweighter(with_replicate_shares(rows, shares))


def _fit_and_predict(
    classifier: Any, predictors: Predictors, complete: Array, study: Study
) -> Array:
    """Fit any scikit-learn classifier, and return each row's probability of being measured."""
    X = predictors.to_frame()
    if (study.weights == 1).all():
        classifier.fit(X, complete)
    elif has_fit_parameter(classifier, "sample_weight"):
        classifier.fit(X, complete, sample_weight=study.weights)
    else:
        rows = study.repeated_rows("A classifier that takes no sample_weight")
        classifier.fit(X.iloc[rows], complete[rows])
    return np.asarray(classifier.predict_proba(X))[:, 1].astype(float)


@dataclass(frozen=True)
class _WeightedSampling:
    """How the weighted rows stand for the n rows of real animals, which the variances need."""

    frequencies: Array  # (n,)
    complete: Array  # (n,)
    inverse_propensities: Array  # (n,), zero for the unmeasured
    neighbours: Neighbours | None

    def spread(self, values: Array) -> Array:
        """Return each real animal's influence on the weighted sum of (c, measured rows) values.

        With R for being measured and pi for the propensity, the influence on a sum of v is

            (R / pi) v - (R / pi - 1) E[v | predictors].

        The second term comes from estimating pi. It is left out where pi is taken as exact.
        """
        padded = np.zeros((len(values), len(self.complete)))
        padded[:, self.complete] = values
        influence = padded * self.inverse_propensities
        if self.neighbours is not None:
            influence -= (self.inverse_propensities - 1) * self.neighbours.local_means(padded)
        return influence
