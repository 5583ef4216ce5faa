"""Each animal's captures and its time at risk, in the periods that have a rate of their own."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from skcapture.data._study import Study, take
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, Rows, UserData

_MOST_PERIODS, _CAPTURES_FOR_A_PERIOD = 20, 15


@dataclass(frozen=True)
class Exposure:
    """Arrays of shape (periods, n)."""

    caught: Array
    unmarked: Array
    marked: Array
    whole: Array  # which an animal that was never caught would have had

    def take(self, rows: Rows) -> "Exposure":
        return Exposure(*(take(part, rows) for part in vars(self).values()))


def first_times(study: Study) -> Array | None:
    if study.capture_times is not None:
        return np.nanmin(study.capture_times, axis=0)
    if study.histories is not None:
        return 1.0 + study.histories.argmax(axis=0)
    return study.first


@dataclass(frozen=True)
class Clock:
    """The periods' edges. With a free baseline, time is the share of all the captures so far."""

    edges: Array
    # The distinct times and their shares, where the baseline is free.
    ranks: tuple[Array, Array] | None = None
    note: str | None = None

    @classmethod
    def constant(cls, study: Study, duration: UserData) -> "Clock":
        times = study.first if study.capture_times is None else study.capture_times
        if duration is not None:
            return cls(_window(duration))
        if study.capture_times is None:
            known = study.n_occasions if study.n_occasions is not None else times
            note = None if known is not times or times is None else _ASSUMED
            return cls(np.array([0.0, 1.0 if known is None else known.max()]), note=note)
        low, high = np.nanmin(study.capture_times), np.nanmax(study.capture_times)
        return cls(np.array([low, high if high > low else low + 1]), note=_ASSUMED)

    @classmethod
    def free(cls, study: Study) -> "Clock":
        """Periods with equal numbers of captures. Only the captures' order then matters."""
        assert study.capture_times is not None
        present = ~np.isnan(study.capture_times)
        times, which = np.unique(study.capture_times[present], return_inverse=True)
        captures = np.bincount(which, np.broadcast_to(study.weights, present.shape)[present])
        shares = np.cumsum(captures) / captures.sum()
        n_periods = int(np.clip(captures.sum() // _CAPTURES_FOR_A_PERIOD, 1, _MOST_PERIODS))
        ends = np.searchsorted(shares, np.arange(1, n_periods + 1) / n_periods - 1e-9)
        return cls(np.append(0.0, shares[np.unique(ends)]), (times, shares))

    def exposure(self, study: Study) -> Exposure:
        edges, n, first = self.edges, study.n_rows, first_times(study)
        every = study.capture_times if study.has_every_time else None
        if self.ranks is not None:
            if every is None:
                raise ValueError("A free baseline needs the time of every capture.")
            every = np.interp(every, *self.ranks)
            first = np.nanmin(every, axis=0)
        if first is None:
            first = np.full(n, edges[-1])
        last = first if every is None else np.nanmax(every, axis=0)
        if (outside := (first < edges[0]) | (last > edges[-1] + 1e-9 * np.ptp(edges))).any():
            raise ValueError(
                Message(
                    f"There are captures outside the study's time, {edges[0]:g} to {edges[-1]:g}, "
                    f"in {study.name_rows(outside)}. ",
                    Argument("duration"),
                    " is its length from time 0, or (start, end).",
                )
            )
        end = np.full(n, edges[-1]) if study.lost is None else np.where(study.lost, last, edges[-1])

        def until(time: Array) -> Array:
            return np.clip(time, edges[:-1, None], edges[1:, None]) - edges[:-1, None]

        if every is None or len(edges) == 2:
            caught = (study.counts if every is None else (~np.isnan(every)).sum(axis=0))[None] * 1.0
        else:
            caught = np.diff([(every <= edge + 1e-12).sum(axis=0) for edge in edges], axis=0) * 1.0
        return Exposure(
            caught, until(first), until(end) - until(first), until(np.full(n, edges[-1]))
        )


_ASSUMED = Message(
    "With no ",
    Argument("duration"),
    " given, the study is taken to end at the last time in the data, and with capture times to "
    "begin at the first.",
)


def _window(duration: UserData) -> Array:
    if isinstance(duration, pd.Timedelta | np.timedelta64) or hasattr(duration, "total_seconds"):
        duration = pd.Timedelta(duration).total_seconds()
    ends = (0, duration) if np.ndim(duration) == 0 else tuple(duration)
    are_numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
    if not (are_numbers and len(ends) == 2 and -np.inf < ends[0] < ends[1] < np.inf):
        raise ValueError(
            "duration must be the study's length from time 0, or (start, end), in the times' own "
            f"units; for dates, a Timedelta from the first capture. Got {duration!r}."
        )
    return np.array(ends, dtype=float)
