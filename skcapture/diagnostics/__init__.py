"""Checks of the data and of a fitted model."""

from skcapture.diagnostics._closure import closure_test
from skcapture.diagnostics._curve import capture_curve
from skcapture.diagnostics._describe import Description, describe
from skcapture.diagnostics._frequencies import frequency_table, frequency_test
from skcapture.diagnostics._overlaps import overlap_table
from skcapture.diagnostics._per_animal import influence, residuals
from skcapture.diagnostics._size_bounds import size_bounds
from skcapture.diagnostics._size_profile import size_profile

__all__ = [
    "Description",
    "capture_curve",
    "closure_test",
    "describe",
    "frequency_table",
    "frequency_test",
    "influence",
    "overlap_table",
    "residuals",
    "size_bounds",
    "size_profile",
]
