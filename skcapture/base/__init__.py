"""The classes to subclass for a method of your own, and the checks that it should pass."""

from skcapture.base._check_estimator import check_estimator
from skcapture.base._closed_form import ClosedFormEstimator
from skcapture.base._custom_inputs import Animals, CaptureTotals
from skcapture.base._equations import EquationEstimator
from skcapture.base._estimator import CaptureEstimator

__all__ = [
    "Animals",
    "CaptureEstimator",
    "CaptureTotals",
    "ClosedFormEstimator",
    "EquationEstimator",
    "check_estimator",
]
