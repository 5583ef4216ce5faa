"""The size that the data imply with no fitted model, and the least chance that follows from it.

Both the default least chance and the point estimate lean on this size. It comes from a formula, so
that it cannot give way when a fitted model runs off.
"""

import numpy as np

from skcapture.checks._chao_bound import chao_unseen
from skcapture.data._study import Study
from skcapture.data._totals import OccasionTotals
from skcapture.utils._typing import Array

# By default each animal is assumed to have at least this chance of being caught during the study.
_USUAL_MIN_CHANCE = 0.1
# In a study that catches few, it is this share of the mean chance instead.
_SHARE_OF_MEAN_CHANCE = 0.2
# Catches that do not fall at all give a removal study this many times the number caught.
_MAX_REMOVAL_FACTOR = 5.0


def default_min_chance(study: Study) -> float:
    """10%, or a fifth of the mean chance of being caught if that is less."""
    size = study.n_observed + baseline_unseen(study, by_occasion=False)
    return min(_USUAL_MIN_CHANCE, _SHARE_OF_MEAN_CHANCE * study.n_observed / size)


def baseline_unseen(study: Study, *, by_occasion: bool = True) -> float:
    """About the fewest animals that can have been missed, however the animals differ.

    It is Chao's bound, wherever the data say how often each animal was caught. With ``by_occasion``
    that allows for occasions or lists of unequal catchability.
    """
    if rests_on_depletion(study):
        return _removal_unseen(study)
    if lacks_counts(study):
        return _schnabel_unseen(study)
    return chao_unseen(released(study), by_occasion=by_occasion)


def rests_on_depletion(study: Study) -> bool:
    """Whether so many animals were removed that only first captures say anything of the size."""
    if study.histories is None or not study.has_losses:
        return False
    assert study.lost is not None
    was_recaptured = bool((study.counts[~study.lost] > 1).any())
    were_most_removed = bool(study.weights @ study.lost > study.n_observed / 2)
    return study.is_removal or (were_most_removed and not was_recaptured)


def lacks_counts(study: Study) -> bool:
    """Whether it is totals by occasion that do not tell how often each animal was caught."""
    return study.from_totals and len(study.occasion_labels) > 2


def released(study: Study) -> Study:
    """The animals whose counts are whole: all but those lost with occasions still to come.

    If each capture carries the same risk of loss, the others' counts have the law that they would
    have with lower capture probabilities and no losses, and the number never caught is the same.
    """
    if not study.has_losses or study.from_totals:
        return study
    assert study.lost is not None
    is_whole = ~study.lost
    if study.histories is not None:
        is_whole |= study.histories[-1]
    return study.take(is_whole) if is_whole.any() else study


def _schnabel_unseen(study: Study) -> float:
    """Schnabel's estimate: sum of caught times marked at large, over the recaptures plus 1."""
    totals = OccasionTotals.of(study, "ModelAverage")
    size = totals.caught @ totals.at_large / (totals.recaptured.sum() + 1)
    return float(max(size - study.n_observed, 0.0))


def _removal_unseen(study: Study) -> float:
    """Leslie's estimate: the catch per unit of effort falls in a line as animals are removed.

    The number unseen is what remains to be removed when that line reaches zero.
    """
    assert study.histories is not None
    most = (_MAX_REMOVAL_FACTOR - 1) * study.n_observed
    catches = np.bincount(study.histories.argmax(axis=0), study.weights, len(study.histories))
    removed_before = np.cumsum(catches) - catches
    effort = effort_by_occasion(study)
    fished = effort > 0
    if not np.ptp(removed_before[fished]):
        return 0.0 if catches[fished][0] else most
    slope, intercept = np.polyfit(removed_before[fished], catches[fished] / effort[fished], 1)
    if slope >= 0:
        return most
    return float(np.clip(-intercept / slope - study.n_observed, 0.0, most))


def effort_by_occasion(study: Study) -> Array:
    """The mean of the covariate "effort" on each occasion, or 1; and 0 where nothing was tried."""
    assert study.histories is not None
    effort = study.varying.get("effort")
    if effort is None or (effort < 0).any():
        effort = np.ones(study.histories.shape)
    if study.sampled is not None:
        effort = np.where(study.sampled, effort, 0.0)
    return np.nan_to_num(effort, nan=float(np.nanmean(effort))) @ study.weights / study.n_observed
