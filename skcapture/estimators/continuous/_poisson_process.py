"""Captures in continuous time, with covariates and a behavioural response."""

from dataclasses import replace
from typing import cast

import numpy as np

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._constant_rate import varying_rate_findings
from skcapture.checks._no_estimate import explained
from skcapture.checks._poisson_counts import few_occasions_findings
from skcapture.checks._requirements import (
    refuse_lists,
    refuse_losses,
    require_complete,
    require_recaptures,
)
from skcapture.core._solver import maximize
from skcapture.data import _names as names
from skcapture.data._columns import collected, is_table, table_columns
from skcapture.data._formula import BEHAVIOR, Formula
from skcapture.data._inputs import is_capture_frame
from skcapture.data._study import Study
from skcapture.data._times import read_timed_study
from skcapture.estimators.continuous._exposure import Clock, first_capture_times
from skcapture.estimators.continuous._process_model import ProcessModel
from skcapture.results._aic import likelihood_attributes
from skcapture.results._default_interval import with_suitable_interval
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import UserData

# The fit starts from at least this mean number of captures.
_MIN_INITIAL_MEAN = 0.25


class PoissonProcess(RegressionEstimator):
    """Estimate the size from captures in continuous time, with covariates.

    Use it when animals can be caught at any time, not on fixed occasions. The log of the capture
    rate is linear in the covariates.

    ``fit`` takes each animal's times, as :class:`ContinuousTimeMartingale` does. With a constant
    baseline, a frame with ``n_captures`` and ``first_capture`` will do, and without behaviour the
    counts alone. Losses on capture need the times. The default interval is chosen as for
    :class:`Huggins`.

    Parameters
    ----------
    formula : str, optional
        The model for the log of the rate, written as for :class:`Huggins`. Of the built-in terms it
        takes only ``behavior``.
    behavior : bool, default=False
        Multiply the rate by a constant after the first capture.
    duration : float, (start, end) or pandas.Timedelta, optional
        The time that the study ran, in the times' own units: its length from time 0, or its two
        ends. For dates it runs from the first capture. None takes it from the data. It matters only
        with behaviour and a constant baseline.
    baseline : {"constant", "free"}, default="constant"
        How the capture rate changes over time. ``"free"`` lets the rate vary over time in any way
        that all animals share, and uses only the order of the captures: it has a level for each of
        up to 20 periods with equal numbers of captures. With behaviour, a constant baseline
        mistakes any change in effort for depletion.

    Attributes
    ----------
    intercept_, coef_
        The coefficients of the log of the rate for each unit of time; with a free baseline, for the
        whole study. The other attributes are those of :class:`Huggins`.

    Examples
    --------
    >>> from skcapture.datasets import make_capture_times
    >>> frame = make_capture_times(1000, p_caught=0.8, theta=2.0, random_state=0).frame
    >>> low, high = PoissonProcess(behavior=True, duration=1).fit(frame).confidence_interval()
    >>> low < 1000 < high
    True
    """

    def __init__(
        self,
        *,
        formula: str | None = None,
        behavior: bool = False,
        duration: UserData = None,
        baseline: str = "constant",
    ) -> None:
        self.formula = formula
        self.behavior = behavior
        self.duration = duration
        self.baseline = baseline

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        histories = collected(histories)
        if is_table(histories) and is_capture_frame(histories):
            histories = _with_first_capture_as_time(histories)
        return read_timed_study(histories, W, Z, sample_weight, "auto")

    @property
    def _refits_together(self) -> bool:  # type: ignore[override]
        # Otherwise the clock comes from the data, and differs from refit to refit.
        return self.baseline == "constant" and self.duration is not None

    def _require_history(self, study: Study, formula: Formula) -> None:
        refuse_lists(study, "PoissonProcess")
        by_occasion = sorted((formula.built_ins - {BEHAVIOR}) | study.varying.keys())
        if by_occasion:
            raise ValueError(
                Message(
                    f"PoissonProcess has no occasions, and {listing(by_occasion)} differs by "
                    "occasion. For a rate that varies over time, set ",
                    Argument("baseline", "free"),
                    ".",
                )
            )
        if BEHAVIOR not in formula.built_ins or study.has_every_time:
            return
        if self.baseline == "free":
            needed = "the time of every capture"
        elif first_capture_times(study) is None:
            needed = "the first times of capture"
        else:
            return
        raise ValueError(
            f"With a behavioural response and this baseline, PoissonProcess needs {needed}. Give "
            "columns capture_time[1], capture_time[2], and so on. With a constant baseline, the "
            "columns first_capture and n_captures are enough."
        )

    def _check(self, study: Study) -> None:
        """Check the baseline, and refuse a study in which the times at risk are not known."""
        check_choice("baseline", self.baseline, ("constant", "free"))
        require_complete(study)
        if not study.has_every_time:
            refuse_losses(study, "Without every capture's time, PoissonProcess")
        if study.sampled is not None:
            raise ValueError(
                Message(
                    "PoissonProcess needs every animal to be at risk throughout the study, but "
                    "some could not be caught on some occasions. Use ",
                    EstimatorName("Huggins"),
                    ".",
                )
            )

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check(study)
        coding, _ = self._code(study)
        # Counts alone give the same size under any baseline, so a constant one serves.
        if self.baseline == "free" and study.has_every_time:
            clock = Clock.free(study)
            likelihood = "Poisson process, free baseline"
        else:
            clock = Clock.constant(study, self.duration)
            likelihood = "Poisson process"

        # Start from the rate that would give the mean number of recaptures.
        theta = np.zeros(coding.n_terms + clock.n_periods - 1)
        mean_recaptures = np.average(study.counts, weights=study.weights) - 1
        theta[0] = np.log(max(mean_recaptures, _MIN_INITIAL_MEAN) / np.ptp(clock.edges))
        model = ProcessModel(
            study=study, coding=coding, theta=theta, likelihood=likelihood, clock=clock
        )
        system = model.equations(study)
        with explained(study, coding, model):
            # At a constant rate, the decline in first captures can stand in for recaptures.
            if clock.is_free or not coding.behavior:
                require_recaptures(study)
            root = maximize(system.totals, theta, model.metric())
            linear = model.linearized(root, system.terms(root.theta), system)

        attributes = likelihood_attributes(study, linear.loglik, len(theta), study.n_observed)
        estimate = Estimate.of(replace(model, theta=root.theta), linear, attributes)
        if coding.behavior:
            estimate = estimate.adding(note=clock.note)
        return with_suitable_interval(estimate)

    def _review(self, estimate: Estimate) -> list[Finding]:
        model = cast(ProcessModel, estimate.model)
        study = model.study
        if study.capture_times is None:
            advice = Message(
                "Use ", EstimatorName("Huggins"), ", which allows for the number of occasions."
            )
            return few_occasions_findings(estimate, advice)
        # Without a behavioural response, the size does not depend on when the captures fell.
        relies_on_constant_rate = model.coding.behavior and not model.clock.is_free
        if relies_on_constant_rate and study.has_every_time:
            return varying_rate_findings(study, end_time=model.clock.edges[-1])
        return []


def _with_first_capture_as_time(frame: UserData) -> UserData:
    """Rename a ``first_capture`` column of floats, which holds times and not occasions."""
    first_captures = table_columns(frame, "histories").get(names.FIRST_CAPTURE)
    if first_captures is None or np.asarray(first_captures).dtype.kind != "f":
        return frame
    new_names = {names.FIRST_CAPTURE: names.bracketed(names.CAPTURE_TIME, 1)}
    is_pandas = hasattr(frame, "iloc")
    return frame.rename(columns=new_names) if is_pandas else frame.rename(new_names)
