"""Transformers that take a capture frame and return one."""

from skcapture.preprocessing._averager import ReplicateAverager
from skcapture.preprocessing._on_covariates import OnCovariates

__all__ = ["OnCovariates", "ReplicateAverager"]
