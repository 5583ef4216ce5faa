"""The base of the estimators that wrap another."""

from typing import Any, Self

from sklearn.base import BaseEstimator, clone
from sklearn.utils import get_tags

from skcapture.base._compose import as_fitted, read_for, split
from skcapture.base._regression import RegressionEstimator
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import UserData


class Wrapper(RegressionEstimator):
    """An estimator that holds another, as ``estimator``, and publishes its fit as ``estimator_``.

    A subclass's ``_estimate`` runs that estimator with ``fit_inner``, and returns an estimate that
    has the result as its ``inner``.
    """

    estimator: Any
    _solves_equations = False

    def _inside(self) -> Any:
        """The wrapped estimator, or the one that ends the wrapped Pipeline."""
        return split(self.estimator)[1]

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        return read_for(self.estimator, histories, W, Z, sample_weight)

    def _select(self, study: Study) -> Study:
        return study  # the estimator inside selects for itself

    def _snapshot(self) -> Self:
        return clone(self)  # a shallow copy would share the estimator inside

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, BaseEstimator):
            tags.input_tags.allow_nan |= get_tags(self._inside()).input_tags.allow_nan
        return tags

    def _publish(self, estimate: Estimate) -> None:
        super()._publish(estimate)
        assert estimate.inner is not None
        self.estimator_ = as_fitted(estimate.inner)

    def _scorable(self, study: Study) -> Study:
        inside = self._inside()
        return inside._scorable(study) if isinstance(inside, RegressionEstimator) else study
