"""Put a study's captures in time order, which is all that the martingale equations use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skcapture.checks._requirements import refuse_lists
from skcapture.data._study import Study
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class Events:
    """The captures, pooled over each stretch of time in which the marked animals stay the same.

    The arrays have shape (stretches,). Stretches with no marked animal at large are left out, since
    they say nothing of the size.
    """

    n_observed: float
    # As the stretch begins: the animals caught so far, those of them that were not lost, and those
    # whose first capture is still to come.
    n_marked: Array
    n_at_large: Array
    n_to_come: Array
    # The captures within the stretch.
    first_captures: Array
    recaptures: Array
    # The captures that were left out because the animal has another at the same time.
    n_duplicates: float
    # Whether a first capture shares its time with another capture.
    has_ties: bool

    @cached_property
    def captures(self) -> Array:
        return self.first_captures + self.recaptures

    @classmethod
    def of(cls, study: Study) -> Self:
        """Sort and pool the captures of a study that has times or histories."""
        _require_same_times_at_risk(study)
        animal, time = _animals_and_times(study)
        is_first = np.append(True, animal[1:] != animal[:-1])
        is_distinct = is_first | np.append(True, time[1:] != time[:-1])
        n_duplicates = float(study.weights[animal[~is_distinct]].sum())
        animal, time, is_first = animal[is_distinct], time[is_distinct], is_first[is_distinct]
        if is_first.all():
            raise EstimationError(
                f"There are no recaptures: of the {counted(study.n_observed, 'animal')} seen, none "
                "was caught at two different times, so nothing shows how many were missed. A "
                "longer study or more effort is needed."
            )

        # The totals at each distinct time.
        _, time_index = np.unique(time, return_inverse=True)
        weights = study.weights[animal]
        first_captures = np.bincount(time_index, weights * is_first)
        recaptures = np.bincount(time_index, weights * ~is_first)
        losses = np.zeros_like(first_captures)
        if study.lost is not None:
            is_last = np.append(is_first[1:], True)
            losses = np.bincount(time_index, weights * (is_last & study.lost[animal]))
        has_ties = bool(((first_captures > 0) & (first_captures + recaptures > 1)).any())

        # The totals in each stretch. One ends whenever an animal is marked or lost.
        ends_stretch = first_captures + losses > 0
        starts = np.flatnonzero(np.append(True, ends_stretch[:-1]))
        first_captures = np.add.reduceat(first_captures, starts)
        recaptures = np.add.reduceat(recaptures, starts)
        losses = np.add.reduceat(losses, starts)

        n_marked = _sum_before(first_captures)
        n_at_large = _sum_before(first_captures - losses)
        n_to_come = np.cumsum(first_captures[::-1])[::-1]
        # Fractional weights can leave a rounding error where every marked animal was lost.
        is_informative = (n_at_large > 1e-12 * n_marked) & (first_captures + recaptures > 0)
        return cls(
            n_observed=study.n_observed,
            n_marked=n_marked[is_informative],
            n_at_large=n_at_large[is_informative],
            n_to_come=n_to_come[is_informative],
            first_captures=first_captures[is_informative],
            recaptures=recaptures[is_informative],
            n_duplicates=n_duplicates,
            has_ties=has_ties,
        )


def _sum_before(values: Array) -> Array:
    """For each entry, the sum of the earlier ones."""
    return np.append(0.0, np.cumsum(values)[:-1])


def _require_same_times_at_risk(study: Study) -> None:
    if study.sampled is not None:
        n_occasions_held = study.sampled.any(axis=1).sum()
        missed_some = study.sampled.sum(axis=0) < n_occasions_held
        if missed_some.any():
            raise ValueError(
                Message(
                    "ContinuousTimeMartingale needs every animal to be available for capture at "
                    "the same times, but histories has unsampled occasions in "
                    f"{study.name_rows(missed_some)}. Drop those occasions, or use ",
                    EstimatorName("Huggins"),
                    ", which allows for them.",
                )
            )


def _animals_and_times(study: Study) -> tuple[Array, Array]:
    """Each capture's row and time, ordered by row and then by time."""
    refuse_lists(study, "ContinuousTimeMartingale")
    if study.capture_times is not None and study.has_every_time:
        times = np.sort(study.capture_times.T, axis=1)
        is_capture = ~np.isnan(times)
        has_no_time = ~is_capture[:, 0]
        if has_no_time.any():
            raise ValueError(
                f"The capture_time columns are empty in {study.name_rows(has_no_time)}. Give "
                "every animal's times, or drop those columns to use the histories."
            )
        animal, _ = np.nonzero(is_capture)
        return animal, times[is_capture]
    if study.histories is None:
        raise ValueError(
            Message(
                "histories holds only capture counts, but ContinuousTimeMartingale needs the order "
                "of the captures. Give a sequence of times or a 0/1 history for each animal, or "
                "use ",
                EstimatorName("Chao"),
                " or ",
                EstimatorName("TruncatedPoisson"),
                ", which take counts.",
            )
        )
    animal, occasion = np.nonzero(study.histories.T)
    return animal, occasion
