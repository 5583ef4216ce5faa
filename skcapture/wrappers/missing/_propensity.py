"""Classifiers for the propensity: the probability that an animal was measured."""

from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skcapture.data._validate import check_weights
from skcapture.utils._pickling import StampedEstimator
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.missing._neighbours import Neighbours, looks_discrete


class NeighbourPropensity(ClassifierMixin, StampedEstimator):
    """The base of the classifiers that share each unmeasured animal out among its neighbours."""

    def _discrete_features(self, X: Array, suggested: Array | None) -> Array:
        """Flag which of the (d, n) features form cells. A wrapper may have ``suggested`` some."""
        raise NotImplementedError

    def _checked_bandwidth(self) -> float | None:
        return None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: UserData, y: UserData, sample_weight: UserData = None) -> Self:
        """Learn the chance of the second class, which stands for having been measured.

        Parameters
        ----------
        X : array-like of shape (n, d)
        y : array-like of shape (n,)
            Two classes, such as False and True.
        sample_weight : array-like of shape (n,), optional
            Frequencies.

        Returns
        -------
        self
        """
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        weights = np.ones(len(y)) if sample_weight is None else check_weights(sample_weight, len(y))
        kept = weights > 0
        classes = np.unique(y[kept])
        if len(classes) != 2:
            raise ValueError(
                "Only binary classification is supported: y must have two classes, measured and "
                f"not, but has {len(classes)} class(es)."
            )
        self._fit_neighbours(X[kept].T, y[kept] == classes[1], weights[kept], None)
        self.classes_ = classes
        return self

    def _fit_neighbours(
        self, X: Array, measured: Array, weights: Array, suggested_discrete: Array | None
    ) -> Neighbours:
        """Fit to (d, n) features that have already been validated."""
        self.classes_ = np.array([False, True])
        self.n_features_in_ = len(X)
        discrete = self._discrete_features(X, suggested_discrete)
        self._neighbours = Neighbours(X, measured, weights, discrete, self._checked_bandwidth())
        self.n_merged_ = float(weights @ self._neighbours.merged)
        return self._neighbours

    def predict_proba(self, X: UserData) -> Array:
        """The chances of the two classes, of shape (n, 2). An unknown cell takes its nearest's."""
        check_is_fitted(self)
        odds = self._neighbours.odds(validate_data(self, X, reset=False, dtype=float).T)
        return np.column_stack([odds, np.ones_like(odds)]) / (1 + odds[:, None])

    def predict(self, X: UserData) -> Array:
        """The likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


class CellPropensity(NeighbourPropensity):
    """Estimate each animal's chance of being measured, from discrete features.

    This is a propensity model for :class:`InverseProbabilityWeighting`. The chance is the share of
    animals measured in each cell, or combination of the features. A cell with no measured animal is
    merged with the nearest that has one, by distance in standard deviations. Otherwise its animals
    would vanish from a weighted total.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two class labels, for unmeasured and measured.
    n_merged_ : float
        The number of animals in the cells that were merged.
    """

    def _discrete_features(self, X: Array, suggested: Array | None) -> Array:
        return np.ones(len(X), dtype=bool)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on continuous features
        return tags


class KernelPropensity(NeighbourPropensity):
    """Estimate each animal's chance of being measured, when some features are continuous.

    This is a propensity model for :class:`InverseProbabilityWeighting`. It smooths over the
    continuous features, within each cell (combination) of the discrete ones. Each unmeasured animal
    is shared out among the measured animals of its cell, in proportion to a Gaussian kernel, and
    the odds against being measured are the amount received. The inverse propensities of the
    measured animals therefore add up to the number caught.

    Parameters
    ----------
    bandwidth : float, optional
        The kernel's width, in standard deviations of each continuous feature. None is
        ``1.5 * n ** (-1 / (d + 2))`` for d such features.
    discrete : list of int, optional
        The positions of the discrete features. None takes those with at most five values, and the
        number of captures.

    Attributes
    ----------
    classes_, n_merged_
        The class labels, and the number of animals in merged cells. As for :class:`CellPropensity`.
    """

    def __init__(self, *, bandwidth: float | None = None, discrete: UserData = None) -> None:
        self.bandwidth = bandwidth
        self.discrete = discrete

    def _discrete_features(self, X: Array, suggested: Array | None) -> Array:
        if self.discrete is None:
            if suggested is not None:
                return suggested
            return np.array([looks_discrete(feature) for feature in X])
        positions = set(np.ravel(self.discrete).tolist())
        if not positions.issubset(range(len(X))):
            raise ValueError(
                f"discrete must list positions of features, 0 to {len(X) - 1}; got "
                f"{self.discrete!r}."
            )
        return np.isin(np.arange(len(X)), self.discrete)

    def _checked_bandwidth(self) -> float | None:
        bandwidth = self.bandwidth
        if bandwidth is not None and not (isinstance(bandwidth, Real) and 0 < bandwidth < np.inf):
            raise ValueError(f"bandwidth must be a positive number, or None; got {bandwidth!r}.")
        return bandwidth
