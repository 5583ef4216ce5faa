"""Each animal's captures and its time at risk, in the periods that have a rate of their own."""

from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skcapture.data._study import Study, take
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array, Rows, UserData

# A free baseline has at most this many periods, each with a rate of its own.
_MAX_PERIODS = 20
# It has fewer periods if they would have fewer captures than this.
_MIN_CAPTURES_PER_PERIOD = 15

_ASSUMED_DURATION_NOTE = Message(
    "With no ",
    Argument("duration"),
    " given, the study is taken to end at the last time in the data. If the data hold capture "
    "times, it is also taken to begin at the first capture.",
)


@dataclass(frozen=True)
class Exposure:
    """The captures and the times at risk, as arrays of shape (periods, n)."""

    n_captures: Array
    time_unmarked: Array
    time_marked: Array
    time_if_never_caught: Array

    def take(self, rows: Rows) -> "Exposure":
        return Exposure(*(take(values, rows) for values in vars(self).values()))


def first_capture_times(study: Study) -> Array | None:
    """Each animal's time or occasion of first capture, or None if the study has only counts."""
    if study.capture_times is not None:
        return np.nanmin(study.capture_times, axis=0)
    if study.histories is not None:
        return 1.0 + study.histories.argmax(axis=0)
    return study.first


class _TimeScale(NamedTuple):
    """A map from each distinct capture time to the share of all the captures made by then."""

    times: Array
    shares: Array


@dataclass(frozen=True)
class Clock:
    """The time scale of a study, divided into the periods that have a rate of their own."""

    edges: Array  # (periods + 1,)
    # For a free baseline, whose edges are shares of the captures. None for a constant baseline.
    time_scale: _TimeScale | None = None
    note: str | None = None  # what was assumed of the study's duration

    @property
    def n_periods(self) -> int:
        return len(self.edges) - 1

    @property
    def is_free(self) -> bool:
        return self.time_scale is not None

    @classmethod
    def constant(cls, study: Study, duration: UserData) -> Self:
        """One period, which is the user's ``duration``, or else what the data suggest."""
        if duration is not None:
            return cls(_start_and_end(duration))
        if study.capture_times is not None:
            start = np.nanmin(study.capture_times)
            end = np.nanmax(study.capture_times)
            if not end > start:
                end = start + 1
            return cls(np.array([start, end]), note=_ASSUMED_DURATION_NOTE)
        if study.n_occasions is not None:
            return cls(np.array([0.0, study.n_occasions.max()]))
        if study.first is not None:
            return cls(np.array([0.0, study.first.max()]), note=_ASSUMED_DURATION_NOTE)
        return cls(np.array([0.0, 1.0]))

    @classmethod
    def free(cls, study: Study) -> Self:
        """Periods with equal numbers of captures. Only the captures' order then matters."""
        assert study.capture_times is not None
        is_capture = ~np.isnan(study.capture_times)
        times, time_index = np.unique(study.capture_times[is_capture], return_inverse=True)
        capture_weights = np.broadcast_to(study.weights, is_capture.shape)[is_capture]
        captures_by_time = np.bincount(time_index, capture_weights)
        n_captures = captures_by_time.sum()
        shares = np.cumsum(captures_by_time) / n_captures

        # A period ends at the first time that fills its share. Tied times can merge two periods.
        n_periods = int(np.clip(n_captures // _MIN_CAPTURES_PER_PERIOD, 1, _MAX_PERIODS))
        ends = np.searchsorted(shares, np.arange(1, n_periods + 1) / n_periods - 1e-9)
        return cls(np.append(0.0, shares[np.unique(ends)]), _TimeScale(times, shares))

    def exposure(self, study: Study) -> Exposure:
        """Divide each animal's captures and its time at risk among the periods."""
        study_end = np.full(study.n_rows, self.edges[-1])
        times = self._capture_times(study)
        if times is not None:
            first = np.nanmin(times, axis=0)
            last = np.nanmax(times, axis=0)
        else:
            # With counts alone there is no behavioural term, so any first time gives the same fit.
            known_first = first_capture_times(study)
            first = last = study_end if known_first is None else known_first
        self._require_within(study, first, last)

        # An animal that was lost on capture is at risk only until then.
        end_of_risk = study_end if study.lost is None else np.where(study.lost, last, study_end)
        time_unmarked = self._time_until(first)
        return Exposure(
            n_captures=self._captures_by_period(study, times).astype(float),
            time_unmarked=time_unmarked,
            time_marked=self._time_until(end_of_risk) - time_unmarked,
            time_if_never_caught=self._time_until(study_end),
        )

    def _capture_times(self, study: Study) -> Array | None:
        """The (captures, n) times on this clock, or None unless the study has them all."""
        times = study.capture_times if study.has_every_time else None
        if self.time_scale is None:
            return times
        if times is None:
            raise ValueError(
                Message(
                    "A free baseline needs the time of every capture. Give the times, or set ",
                    Argument("baseline", "constant"),
                    ".",
                )
            )
        return np.interp(times, self.time_scale.times, self.time_scale.shares)

    def _require_within(self, study: Study, first: Array, last: Array) -> None:
        start, end = self.edges[0], self.edges[-1]
        is_outside = (first < start) | (last > end + 1e-9 * np.ptp(self.edges))
        if is_outside.any():
            raise ValueError(
                Message(
                    f"There are captures outside the study's time, {start:g} to {end:g}, in "
                    f"{study.name_rows(is_outside)}. Check those times and ",
                    Argument("duration"),
                    ", which is the study's length from time 0, or (start, end).",
                )
            )

    def _time_until(self, times: Array) -> Array:
        """How much of each period lies before each of the (n,) times, as (periods, n)."""
        starts = self.edges[:-1, None]
        return np.clip(times, starts, self.edges[1:, None]) - starts

    def _captures_by_period(self, study: Study, times: Array | None) -> Array:
        if times is None:
            return study.counts[None]
        if self.n_periods == 1:
            return (~np.isnan(times)).sum(axis=0)[None]
        n_by_each_edge = [(times <= edge + 1e-12).sum(axis=0) for edge in self.edges]
        return np.diff(n_by_each_edge, axis=0)


def _start_and_end(duration: UserData) -> Array:
    """Read the user's ``duration``. Dates are held as seconds from the first capture."""
    if isinstance(duration, pd.Timedelta | np.timedelta64) or hasattr(duration, "total_seconds"):
        duration = pd.Timedelta(duration).total_seconds()
    ends = (0, duration) if np.ndim(duration) == 0 else tuple(duration)
    are_numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
    if not (are_numbers and len(ends) == 2 and -np.inf < ends[0] < ends[1] < np.inf):
        raise ValueError(
            Message(
                ArgumentName("duration"),
                " must be the study's length from time 0, or (start, end), in the times' own "
                f"units; for dates, a Timedelta from the first capture. Got {duration!r}.",
            )
        )
    return np.array(ends, dtype=float)
