"""The martingale estimator for captures in continuous time, with a behavioural response."""

import math
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.utils.validation import check_is_fitted

from skcapture.base._estimator import CaptureEstimator
from skcapture.data._study import Study
from skcapture.data._times import read_timed_study
from skcapture.estimators.continuous._martingale_equations import Equations
from skcapture.estimators.continuous._martingale_events import Events
from skcapture.estimators.continuous._martingale_inference import (
    inverted_interval,
    lower_bound,
    theta_deviance,
    theta_interval,
)
from skcapture.results._estimate import Estimate
from skcapture.results._profile import BOUND_LEVEL
from skcapture.results._summary import Report
from skcapture.utils._arguments import check_choice, check_level
from skcapture.utils._exceptions import UnsolvedError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._plurals import counted
from skcapture.utils._test_result import TestResult
from skcapture.utils._typing import UserData


class ContinuousTimeMartingale(CaptureEstimator):
    """Estimate the size from capture times, when animals may become trap-shy or trap-happy.

    This is the estimator of Yip and others (2000). The intensity (rate) of capture may vary over
    time in any way, but is the same for all unmarked animals, and ``theta`` times that of the
    marked ones. Only the order of the captures is used.

    ``fit`` takes each animal's times, as numbers, dates or durations: a list, Series or dict of
    sequences, an array or table padded with NaN or NaT, or a capture frame. It takes 0/1 histories
    as tied times, and allows for losses on capture. Covariates are not used.

    ``confidence_interval`` has the methods ``"inverted"``, ``"lognormal"`` and ``"wald"``. The
    default is ``"inverted"``: the sizes at which the estimating equations are within sampling error
    of zero. Where theta is estimated, its upper end may be infinite.

    Parameters
    ----------
    theta : float, optional
        The behavioural response, as the rate of first capture divided by that of recapture: above 1
        is trap-shy, and 1 is no response. None estimates it, which needs well over half the
        population to be caught.
    weights : {"optimal", "unit"}, default="optimal"
        The weights of the captures in the equation. Unit weights give a closed form, are less
        efficient, and need ``theta``.
    input_format : {"auto", "times", "histories"}, default="auto"
        How to read an array that is not a capture frame. ``"auto"`` raises an error where the
        values leave it in doubt.

    Attributes
    ----------
    population_size_, population_size_se_ : float
        The estimated size and its standard error.
    n_observed_ : int
        The number of animals caught.
    theta_, theta_se_ : float
        The estimate of theta and its standard error. Where theta was given, that value and 0.
    intercept_ : float
        There is no regression, so this is the size.
    coef_, coef_names_ : ndarray of shape (1,) or (0,)
        Theta, where it is estimated; otherwise empty.
    cov_ : ndarray of shape (2, 2) or (1, 1)
        The covariance of ``(intercept_, *coef_)``: of the size, and of theta where it is estimated.
    converged_ : bool
        Always True: equations with no solution raise ``EstimationError``.

    Examples
    --------
    >>> from skcapture.datasets import make_capture_times
    >>> frame = make_capture_times(1000, p_caught=0.9, theta=2.0, random_state=0).frame
    >>> fit = ContinuousTimeMartingale().fit(frame)
    >>> low, high = fit.confidence_interval()
    >>> low < 1000 < high, fit.behavior_test().p_value < 0.01
    (True, True)
    """

    _interval_methods = ("inverted", "lognormal", "wald")
    _uses_covariates = False
    _equations: Equations
    theta_: float
    theta_se_: float

    def __init__(
        self, *, theta: float | None = None, weights: str = "optimal", input_format: str = "auto"
    ) -> None:
        self.theta = theta
        self.weights = weights
        self.input_format = input_format

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        return read_timed_study(histories, W, Z, sample_weight, self.input_format)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_choice("weights", self.weights, ("optimal", "unit"))
        theta = None if self.theta is None else _check_theta(self.theta)
        if theta is None and self.weights == "unit":
            raise ValueError(
                Message(
                    Argument("weights", "unit"),
                    " gives one equation, too few for both the size and theta. Fix ",
                    Argument("theta"),
                    " at a value, or use ",
                    Argument("weights", "optimal"),
                    ".",
                )
            )
        equations = Equations(Events.of(study), theta, unit_weights=self.weights == "unit")
        _require_root(equations)
        covariance = equations.covariance()

        # There is no regression. The size takes the intercept's place, and has no null value.
        if theta is None:
            names: tuple[str, ...] = ("theta",)
            coefficients = np.array([equations.size, equations.fitted_theta])
            null_values = np.array([np.nan, 1.0])
            theta_se = math.sqrt(covariance[1, 1])
        else:
            names = ()
            coefficients = np.array([equations.size])
            null_values = np.array([np.nan])
            theta_se = 0.0
        return Estimate(
            size=equations.size,
            variance=float(covariance[0, 0]),
            n_observed=study.n_observed,
            coefficients=coefficients,
            names=names,
            cov=covariance,
            null=null_values,
            attributes={
                "theta_": equations.fitted_theta,
                "theta_se_": theta_se,
                "_equations": equations,
            },
            notes=_notes_on_ties(equations.events),
            findings=_boundary_findings(equations),
        )

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method == "inverted":
            return inverted_interval(self._equations, level)
        return super()._interval(level, method)

    def behavior_test(self) -> TestResult:
        """Test that there is no behavioural response, which is that theta is 1.

        The test is the same whichever ``theta`` and ``weights`` were fitted, so it can also be used
        for a study in which estimating theta leaves no finite size.

        Returns
        -------
        TestResult
            The likelihood ratio statistic from the order of first captures and recaptures, against
            chi-square on one degree of freedom.

        Raises
        ------
        EstimationError
            If the data cannot identify theta, as with two occasions.
        """
        check_is_fitted(self, "population_size_")
        equations = self._equations
        if equations.theta is not None:
            equations = Equations(equations.events, theta=None)
        statistic = theta_deviance(equations, 1.0)
        return TestResult(statistic, float(chdtrc(1, statistic)), df=1)

    def trace_theta(self, thetas: UserData, level: float = 0.95) -> pd.DataFrame:
        """The size under each of several assumed values of theta.

        Parameters
        ----------
        thetas : array-like of shape (k,)
            The values of theta to try.
        level : float, default=0.95
            The confidence level of the intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by theta, with ``population_size``, ``se``, and the default interval's ``lower``
            and ``upper``. Each row takes its theta as known.
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        values = [_check_theta(theta) for theta in np.asarray(thetas, dtype=object).ravel()]
        rows = []
        for theta in values:
            equations = replace(self._equations, theta=theta)
            se = math.sqrt(equations.covariance()[0, 0])
            rows.append((equations.size, se, *inverted_interval(equations, level)))
        return pd.DataFrame(
            rows,
            index=pd.Index(values, dtype=float, name="theta"),
            columns=["population_size", "se", "lower", "upper"],
        )

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """The size, in the row ``intercept``, and theta where it is estimated.

        The size has its default interval and no test. Theta has the test that it is 1, as
        :meth:`behavior_test` gives it with ``z`` the statistic's signed root, and the interval
        that inverts that test.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        pandas.DataFrame
            With ``coef``, ``se``, ``z``, ``p_value``, ``lower`` and ``upper``.
        """
        table = super().coef_table(level)
        inference_columns = ["z", "p_value", "lower", "upper"]
        table.loc["intercept", inference_columns] = [
            np.nan,
            np.nan,
            *self.confidence_interval(level),
        ]
        if self._equations.theta is None:
            test = self.behavior_test()
            z = math.copysign(math.sqrt(test.statistic), self.theta_ - 1)
            interval = theta_interval(self._equations, self.theta_se_, level)
            table.loc["theta", inference_columns] = [z, test.p_value, *interval]
        return table

    def _report(self, level: float) -> Report:
        report = super()._report(level)
        report = replace(report, coefficients=report.coefficients.drop("intercept"))
        if self._equations.theta is not None:
            return replace(report, facts=report.facts | {"Theta": f"{self.theta_:.6g} (assumed)"})
        note = (
            "This tests whether theta = 1, which means no behavioural response. A theta above 1 "
            "means that animals are trap-shy."
        )
        return replace(report, notes=(note, *report.notes))


def _check_theta(theta: object) -> float:
    if isinstance(theta, bool) or not isinstance(theta, Real) or not 0 < float(theta) < math.inf:
        raise ValueError(
            Message(
                ArgumentName("theta"),
                " must be a positive number: the rate of first capture divided by the rate of "
                f"recapture, such as 1 for no behavioural response; got {theta!r}.",
            )
        )
    return float(theta)


def _require_root(equations: Equations) -> None:
    """Raise an error, with a lower bound, if the best size is infinite."""
    if equations.fitted_share > 0:
        return
    raise UnsolvedError(
        Message(
            "There is no finite estimate with theta unknown: first captures show no depletion "
            "beyond what trap-happiness would explain, so an unlimited population fits better than "
            "any solution of the equations. Fix theta at a value, such as ",
            Argument("theta", 1),
            " for no behavioural response, and try other values to see how the size depends on it "
            "(in Python, with trace_theta).",
        ),
        bound=partial(lower_bound, equations, BOUND_LEVEL),
    )


def _boundary_findings(equations: Equations) -> tuple[Finding, ...]:
    """Report a root at or below the number seen."""
    if equations.fitted_share < 1:
        return ()
    cause = "the model does not fit" if equations.theta is None else "theta is too high"
    finding = Finding(
        f"The estimate is no more than the {counted(equations.events.n_observed, 'animal')} seen, "
        f"so that number is reported as the size. Either all were caught, or {cause}.",
        code="below_number_seen",
    )
    return (finding,)


def _notes_on_ties(events: Events) -> tuple[str, ...]:
    """Say how captures at the same time were treated, if there were any."""
    notes = []
    if events.has_ties:
        notes.append(
            "Some captures share a time. Each is compared with the animals marked before that "
            "time, which makes the standard error and the intervals conservative."
        )
    if events.n_duplicates:
        notes.append(
            "An animal counts only once at any one time, which leaves out "
            f"{counted(events.n_duplicates, 'duplicate capture')}."
        )
    return tuple(notes)
