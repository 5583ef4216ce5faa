"""The names that the package gives at its top."""

from skcapture import base, datasets, diagnostics, io, plotting
from skcapture.averaging._model_average import ModelAverage
from skcapture.comparison._compare import compare
from skcapture.comparison._planning import plan_study
from skcapture.comparison._ranking import model_average
from skcapture.comparison._sensitivity import sensitivity
from skcapture.comparison._simulation import SimulationResult, run_simulation
from skcapture.comparison._submodels import drop_terms, search_formulas
from skcapture.data._frame import make_capture_frame
from skcapture.estimators.chao._chao import Chao, TruncatedPoisson, Zelterman
from skcapture.estimators.chao._generalized_chao import GeneralizedChao
from skcapture.estimators.classical._coverage import SampleCoverage
from skcapture.estimators.classical._jackknife import Jackknife
from skcapture.estimators.classical._marking import Petersen, Schnabel
from skcapture.estimators.classical._removal import Removal
from skcapture.estimators.continuous._martingale import ContinuousTimeMartingale
from skcapture.estimators.continuous._poisson_process import PoissonProcess
from skcapture.estimators.heterogeneity._beta_binomial import BetaBinomial
from skcapture.estimators.heterogeneity._finite_mixture import FiniteMixture
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._joint import JointLikelihood
from skcapture.estimators.lists._log_linear import LogLinear
from skcapture.estimators.measurement_error._calibration import RegressionCalibration
from skcapture.estimators.measurement_error._conditional_score import ConditionalScore
from skcapture.estimators.measurement_error._corrected_chao import CorrectedChao
from skcapture.estimators.measurement_error._parametric_em import ParametricEM
from skcapture.estimators.registers._truncated_count import TruncatedCount
from skcapture.inference._change import compare_sizes, size_trend
from skcapture.inference._probabilities import capture_probabilities
from skcapture.inference._results import coef_table, subpopulation_sizes
from skcapture.inference._term_tests import likelihood_ratio_test, wald_test
from skcapture.preprocessing import OnCovariates, ReplicateAverager
from skcapture.reporting._record import to_dict, to_json
from skcapture.reporting._report import report
from skcapture.utils._exceptions import EstimationError, UnstableEstimateWarning
from skcapture.utils._findings import Finding
from skcapture.utils._pickling import InconsistentVersionWarning
from skcapture.utils._test_result import TestResult
from skcapture.wrappers.grouping._by_group import ByGroup
from skcapture.wrappers.likelihood._full import FullLikelihood
from skcapture.wrappers.likelihood._penalized import Penalized
from skcapture.wrappers.missing._complete_case import CompleteCase
from skcapture.wrappers.missing._imputation import MultipleImputation
from skcapture.wrappers.missing._propensity import CellPropensity, KernelPropensity
from skcapture.wrappers.missing._weighting import InverseProbabilityWeighting
from skcapture.wrappers.resampling._bootstrap import Bootstrap
from skcapture.wrappers.resampling._simex import SIMEX

__all__ = [
    "SIMEX",
    "BetaBinomial",
    "Bootstrap",
    "ByGroup",
    "CellPropensity",
    "Chao",
    "CompleteCase",
    "ConditionalScore",
    "ContinuousTimeMartingale",
    "CorrectedChao",
    "EstimationError",
    "Finding",
    "FiniteMixture",
    "FullLikelihood",
    "GeneralizedChao",
    "Huggins",
    "InconsistentVersionWarning",
    "InverseProbabilityWeighting",
    "Jackknife",
    "JointLikelihood",
    "KernelPropensity",
    "LogLinear",
    "ModelAverage",
    "MultipleImputation",
    "OnCovariates",
    "ParametricEM",
    "Penalized",
    "Petersen",
    "PoissonProcess",
    "RegressionCalibration",
    "Removal",
    "ReplicateAverager",
    "SampleCoverage",
    "Schnabel",
    "SimulationResult",
    "TestResult",
    "TruncatedCount",
    "TruncatedPoisson",
    "UnstableEstimateWarning",
    "Zelterman",
    "base",
    "capture_probabilities",
    "coef_table",
    "compare",
    "compare_sizes",
    "datasets",
    "diagnostics",
    "drop_terms",
    "io",
    "likelihood_ratio_test",
    "make_capture_frame",
    "model_average",
    "plan_study",
    "plotting",
    "report",
    "run_simulation",
    "search_formulas",
    "sensitivity",
    "size_trend",
    "subpopulation_sizes",
    "to_dict",
    "to_json",
    "wald_test",
]
