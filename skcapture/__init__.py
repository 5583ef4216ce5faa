"""Population size from capture-recapture data, with noisy or missing covariates."""

from skcapture import datasets
from skcapture._exceptions import EstimationError, UnstableEstimateWarning
from skcapture._simulation import SimulationResult, run_simulation
from skcapture._test_result import TestResult
from skcapture.data._frame import make_capture_frame
from skcapture.estimators._calibration import RegressionCalibration
from skcapture.estimators._conditional_score import ConditionalScore
from skcapture.estimators._huggins import Huggins
from skcapture.estimators._parametric_em import ParametricEM
from skcapture.missing._complete_case import CompleteCase
from skcapture.missing._imputation import MultipleImputation
from skcapture.missing._propensity import CellPropensity, KernelPropensity
from skcapture.missing._weighting import InverseProbabilityWeighting
from skcapture.preprocessing import OnCovariates, ReplicateAverager

__version__ = "0.1.0"

__all__ = [
    "CellPropensity",
    "CompleteCase",
    "ConditionalScore",
    "EstimationError",
    "Huggins",
    "InverseProbabilityWeighting",
    "KernelPropensity",
    "MultipleImputation",
    "OnCovariates",
    "ParametricEM",
    "RegressionCalibration",
    "ReplicateAverager",
    "SimulationResult",
    "TestResult",
    "UnstableEstimateWarning",
    "datasets",
    "make_capture_frame",
    "run_simulation",
]
