"""Transformers that prepare the covariates of a capture frame, for use in a Pipeline."""

from skcapture.preprocessing._averager import ReplicateAverager
from skcapture.preprocessing._on_covariates import OnCovariates

__all__ = ["OnCovariates", "ReplicateAverager"]
