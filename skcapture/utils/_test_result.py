"""The result of a statistical test."""

from collections.abc import Callable
from dataclasses import dataclass

from skcapture.utils._exceptions import EstimationError

# A simulated statistic within this share of the observed one ties with it, but for rounding.
_TIE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class TestResult:
    """The result of a statistical test.

    Attributes
    ----------
    statistic : float
    p_value : float
    df : float or None
        The degrees of freedom of a chi-square reference.
    n_simulations : int
        The number of simulated studies behind the p-value; 0 if none were simulated.
    n_failures : int
        The number of further simulated studies, which had no estimate.
    """

    __test__ = False  # for pytest, which would collect the class by its name
    __module__ = "skcapture"

    statistic: float
    p_value: float
    df: float | None = None
    n_simulations: int = 0
    n_failures: int = 0


def simulated_p_value(
    statistic: float, simulate: Callable[[], float], n_simulations: int
) -> TestResult:
    """Test a statistic against simulated ones, leaving out the studies that have no estimate.

    The p-value is the share that are at least as large, with the observed one counted among them.
    """
    n_as_large = 0
    n_failures = 0
    for _ in range(n_simulations):
        try:
            simulated = simulate()
        except EstimationError:
            n_failures += 1
            continue
        if simulated >= statistic * (1 - _TIE_TOLERANCE):
            n_as_large += 1
    n_successes = n_simulations - n_failures
    if n_successes == 0:
        raise EstimationError(
            "None of the simulated studies had an estimate, so the p-value cannot be computed. "
            "The data are probably too few for this model."
        )
    p_value = (1 + n_as_large) / (1 + n_successes)
    return TestResult(statistic, p_value, n_simulations=n_successes, n_failures=n_failures)
