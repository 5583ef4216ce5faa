"""Population size from capture-recapture data, with noisy or missing covariates."""

from skcapture import datasets, diagnostics, io, plotting
from skcapture._exceptions import EstimationError, UnstableEstimateWarning
from skcapture._simulation import SimulationResult, run_simulation
from skcapture._test_result import TestResult
from skcapture.comparison._compare import compare
from skcapture.comparison._ranking import model_average
from skcapture.comparison._sensitivity import sensitivity
from skcapture.data._frame import make_capture_frame
from skcapture.estimators._calibration import RegressionCalibration
from skcapture.estimators._chao import Chao, TruncatedPoisson, Zelterman
from skcapture.estimators._conditional_score import ConditionalScore
from skcapture.estimators._generalized_chao import GeneralizedChao
from skcapture.estimators._huggins import Huggins
from skcapture.estimators._martingale import ContinuousTimeMartingale
from skcapture.estimators._parametric_em import ParametricEM
from skcapture.missing._complete_case import CompleteCase
from skcapture.missing._imputation import MultipleImputation
from skcapture.missing._propensity import CellPropensity, KernelPropensity
from skcapture.missing._weighting import InverseProbabilityWeighting
from skcapture.preprocessing import OnCovariates, ReplicateAverager
from skcapture.resampling._bootstrap import Bootstrap
from skcapture.resampling._simex import SIMEX

__version__ = "0.1.0"

__all__ = [
    "SIMEX",
    "Bootstrap",
    "CellPropensity",
    "Chao",
    "CompleteCase",
    "ConditionalScore",
    "ContinuousTimeMartingale",
    "EstimationError",
    "GeneralizedChao",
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
    "TruncatedPoisson",
    "UnstableEstimateWarning",
    "Zelterman",
    "compare",
    "datasets",
    "diagnostics",
    "io",
    "make_capture_frame",
    "model_average",
    "plotting",
    "run_simulation",
    "sensitivity",
]
