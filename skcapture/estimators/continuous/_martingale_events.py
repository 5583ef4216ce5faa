"""Put a study's captures in time order, which is all that the martingale equations use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcapture.checks._requirements import refuse_lists
from skcapture.data._study import Study
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class Events:
    """An entry for each stretch of time in which the marked animals are the same, and not none."""

    n_observed: float
    # As the stretch begins: the animals caught so far, those of them that were not lost, and
    # those whose first capture is still to come.
    marked: Array
    at_large: Array
    to_come: Array
    # Within it.
    first: Array
    again: Array
    # Captures left out because the animal has another at the same time.
    n_repeats: float
    # Whether a first capture shares its time with another capture.
    tied: bool

    @cached_property
    def captures(self) -> Array:
        return self.first + self.again

    @classmethod
    def of(cls, study: Study) -> "Events":
        animal, time = _captures(study)
        opens = np.append(True, animal[1:] != animal[:-1])
        kept = opens | np.append(True, time[1:] != time[:-1])
        n_repeats = float(study.weights[animal[~kept]].sum())
        animal, time, opens = animal[kept], time[kept], opens[kept]
        if opens.all():
            raise EstimationError(
                f"There are no recaptures: each of the {study.n_observed:g} animals was caught at "
                "one time only, so nothing shows how many were missed. A longer study or more "
                "effort is needed."
            )

        moment, weights = np.unique(time, return_inverse=True)[1], study.weights[animal]
        first, again = np.bincount(moment, weights * opens), np.bincount(moment, weights * ~opens)
        lost = np.zeros_like(first)
        if study.lost is not None:
            lost = np.bincount(moment, weights * (np.append(opens[1:], True) & study.lost[animal]))
        tied = bool(((first > 0) & (first + again > 1)).any())

        starts = np.flatnonzero(np.append(True, (first + lost > 0)[:-1]))
        first, again, lost = (np.add.reduceat(part, starts) for part in (first, again, lost))
        marked, at_large = (np.append(0.0, np.cumsum(part)[:-1]) for part in (first, first - lost))
        to_come = np.cumsum(first[::-1])[::-1]
        # Fractional weights can leave a rounding error where every marked animal was lost.
        used = (at_large > 1e-12 * marked) & (first + again > 0)
        columns = (column[used] for column in (marked, at_large, to_come, first, again))
        marked, at_large, to_come, first, again = columns
        return cls(study.n_observed, marked, at_large, to_come, first, again, n_repeats, tied)


def _captures(study: Study) -> tuple[Array, Array]:
    """Each capture's row and time, ordered by row and then by time."""
    if study.sampled is not None:
        partly = study.sampled.sum(axis=0) < study.sampled.any(axis=1).sum()
        if partly.any():
            raise ValueError(
                Message(
                    "ContinuousTimeMartingale needs every animal to be at risk at the same times, "
                    f"but histories has unsampled occasions in {study.name_rows(partly)}. Drop "
                    "those occasions, or use ",
                    EstimatorName("Huggins"),
                    ", which allows for them.",
                )
            )
    refuse_lists(study, "ContinuousTimeMartingale")
    if study.capture_times is not None and study.has_every_time:
        times = np.sort(study.capture_times.T, axis=1)
        present = ~np.isnan(times)
        if not present[:, 0].all():
            raise ValueError(
                f"The capture_time columns are empty in {study.name_rows(~present[:, 0])}. Give "
                "every animal's times, or drop those columns to use the histories."
            )
        return np.nonzero(present)[0], times[present]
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
