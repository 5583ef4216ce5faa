"""Put a study's occasions in the form that the models of an average take."""

from dataclasses import replace

import numpy as np

from skcapture.core._outliers import find_outliers
from skcapture.data._study import Study
from skcapture.utils._arguments import listing

_N_PERIODS = 10
# Where the usual catch is at least this, an occasion with none is unlikely to be mere chance.
_MIN_USUAL_CATCH = 5


def with_usable_occasions(study: Study) -> tuple[Study, list[str]]:
    """The study as the models take it, and a note for each change."""
    notes = []
    if study.histories is None and study.has_every_time:
        study = _in_periods(study)
        n_periods = len(study.occasion_labels)
        notes.append(f"The times were pooled into {n_periods} periods of equal length.")
    elif study.histories is not None and not study.is_removal:
        catches = study.histories @ study.weights
        is_empty = catches == 0
        has_enough_left = (~is_empty).sum() >= 2 and study.counts.max() > 1
        is_usually_full = np.median(catches[~is_empty]) >= _MIN_USUAL_CATCH
        if is_empty.any() and has_enough_left and is_usually_full:
            labels = np.array(study.lists or study.occasion_labels)[is_empty]
            kind = "lists" if study.lists else "occasions"
            notes.append(
                f"{kind.capitalize()} with no captures say nothing about the size, so the fit "
                f"left out {listing(labels, 20)}."
            )
            study = study.on_occasions(~is_empty)
    if study.from_totals and (study.is_removal or len(study.occasion_labels) == 2):
        # Such totals determine every animal's history, so every model can take them.
        study = replace(study, from_totals=False)
    return study, notes


def _in_periods(study: Study) -> Study:
    """Histories from capture times, in periods of equal length. Empty periods are left out."""
    assert study.capture_times is not None
    was_captured = ~np.isnan(study.capture_times)
    times = study.capture_times[was_captured]
    _, animals = np.nonzero(was_captured)
    # One mistyped time must not squeeze all the others into one period.
    usual = times[~find_outliers(times)]
    share_of_study = np.maximum(times - usual.min(), 0.0) / (np.ptp(usual) or 1.0)
    periods = np.floor(np.minimum(share_of_study * _N_PERIODS, _N_PERIODS - 1))
    _, occasions = np.unique(periods, return_inverse=True)

    n_occasions = occasions.max() + 1
    histories = np.zeros((n_occasions, study.n_rows), dtype=bool)
    histories[occasions, animals] = True
    return replace(
        study,
        counts=histories.sum(axis=0, dtype=float),
        histories=histories,
        occasion_labels=tuple(range(1, n_occasions + 1)),
        n_occasions=np.full(study.n_rows, float(n_occasions)),
        first=None,
        capture_times=None,
    )
