"""Bounds on a study's size that hold for any heterogeneity above a least chance of being caught.

This module turns each kind of study into the cells and the probabilities that
``core._mixture_bounds`` takes. An animal's catchability is a number theta. It is the log of its
rate of capture in a register and in a study of first captures. Elsewhere it shifts the animal's
logit on every occasion.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import binom, poisson

from skcapture.averaging._baseline import (
    baseline_unseen,
    effort_by_occasion,
    lacks_counts,
    released,
    rests_on_depletion,
)
from skcapture.core._mixture_bounds import MixtureProfile
from skcapture.data._study import Study
from skcapture.utils._typing import Array

_N_GRID_POINTS = 100
# Counts from here up share one cell. Such animals say nothing more about those that were missed.
_MAX_COUNT = 12
# Catchabilities are sought between minus and plus this, which covers any chance that matters.
_MAX_CATCHABILITY = 40.0
# The grid ends where an animal is this sure to be in the cell of the most catchable.
_TOP_CELL_PROBABILITY = 0.9999
# With no least chance the upper bound is infinite. The lower is found with this one, or less.
_NEGLIGIBLE_CHANCE = 1e-3
# The data contradict a least chance that costs this much deviance. It is the chi-square's 0.1%
# point on two degrees of freedom: the share and the catchability of one group below that chance.
_MAX_FLOOR_DEVIANCE = 13.8


@dataclass(frozen=True)
class _Cells:
    """What was observed, and how likely each cell is for animals of given catchabilities."""

    frequencies: Array  # (cells,)
    # From (g,) catchabilities to (1 + cells, g) probabilities, with "never caught" first.
    probabilities: Callable[[Array], Array]
    # The row of those that the most catchable animals end up in.
    top_row: int


class Bounds:
    """The bounds for one study and one least chance. They use no covariates."""

    def __init__(self, study: Study, min_chance: float) -> None:
        self._cells = _cells_of(study)
        self._min_chance = min_chance
        # Animals that were lost on capture may be in no cell. They are known, and are added back.
        self._n_set_aside = study.n_observed - self._cells.frequencies.sum()
        mean_chance = study.n_observed / (study.n_observed + baseline_unseen(study))
        # Where under a tenth are caught, a chance is negligible only in proportion to that share.
        self._negligible_chance = _NEGLIGIBLE_CHANCE * min(1.0, 10 * mean_chance)

    @cached_property
    def _profile(self) -> MixtureProfile:
        return self._profile_above(self._min_chance or self._negligible_chance)

    def _profile_above(self, min_chance: float) -> MixtureProfile:
        cells = self._cells
        lowest = _catchability(cells, 0, 1 - min_chance)
        highest = _catchability(cells, cells.top_row, _TOP_CELL_PROBABILITY)
        # The points are closest together at the low end, which decides the number unseen.
        spacing = np.linspace(0.0, 1.0, _N_GRID_POINTS)
        grid = lowest + max(highest - lowest, 1.0) * (spacing + spacing**3) / 2
        return MixtureProfile(cells.probabilities(grid), cells.frequencies)

    def interval(self, level: float) -> tuple[float, float]:
        lower, upper = self._profile.interval(level)
        if not self._min_chance:
            upper = math.inf
        return lower + self._n_set_aside, upper + self._n_set_aside

    @property
    def is_contradicted(self) -> bool:
        """Whether the data fit far better if some animals are below the least chance."""
        if self._min_chance <= self._negligible_chance:
            return False
        unrestricted = self._profile_above(self._negligible_chance)
        return 2 * (unrestricted.max_loglik - self._profile.max_loglik) > _MAX_FLOOR_DEVIANCE


def _catchability(cells: _Cells, row: int, probability: float) -> float:
    """The catchability at which an animal has that probability of being in that row's cell."""

    def excess(theta: float) -> float:
        return cells.probabilities(np.array([theta]))[row, 0] - probability

    if excess(-_MAX_CATCHABILITY) * excess(_MAX_CATCHABILITY) > 0:
        # Only the top row can have no root: where animals had different occasions, no one cell is
        # sure to hold the most catchable. The grid then ends where each capture is nearly sure.
        return float(logit(_TOP_CELL_PROBABILITY))
    return brentq(excess, -_MAX_CATCHABILITY, _MAX_CATCHABILITY, xtol=1e-10)


def _cells_of(study: Study) -> _Cells:
    if rests_on_depletion(study):
        return _first_capture_cells(study, effort_by_occasion(study))
    if lacks_counts(study):
        assert study.histories is not None
        # Totals give no animal's count. Each occasion's whole catch shows how hard it was sampled.
        return _first_capture_cells(study, effort=study.histories @ study.weights)
    return _count_cells(released(study))


def _first_capture_cells(study: Study, effort: Array) -> _Cells:
    """A cell for each occasion of first capture. The rate of capture is exp(theta) times effort."""
    assert study.histories is not None
    first_captures = np.bincount(study.histories.argmax(axis=0), study.weights, len(effort))
    was_tried = effort > 0
    relative_effort = effort[was_tried] / effort[was_tried].mean()
    probabilities = partial(_first_capture_probabilities, relative_effort)
    return _Cells(first_captures[was_tried], probabilities, top_row=1)


def _first_capture_probabilities(effort: Array, catchabilities: Array) -> Array:
    rates = effort[:, None] * np.exp(catchabilities)
    missed_so_far = np.exp(-np.cumsum(rates, axis=0))
    missed_before = np.vstack([np.ones(len(catchabilities)), missed_so_far[:-1]])
    return np.vstack([missed_so_far[-1], missed_before * -np.expm1(-rates)])


def _count_cells(study: Study) -> _Cells:
    """A cell for each number of captures."""
    largest = _MAX_COUNT
    if study.n_occasions is not None:
        largest = min(largest, int(study.n_occasions.max()))
    counts = np.minimum(study.counts, largest).astype(np.intp)
    frequencies = np.bincount(counts, study.weights, largest + 1)[1:]

    size = study.n_observed + baseline_unseen(study)
    if study.n_occasions is None:
        probabilities = _poisson_probabilities
    elif study.histories is not None and study.has_common_occasions:
        probabilities = partial(_success_probabilities, _occasion_effects(study, size), largest)
    else:
        numbers, shares = _shares_by_number_of_occasions(study, size)
        probabilities = partial(_binomial_probabilities, numbers, shares, largest)
    return _Cells(frequencies, probabilities, top_row=largest)


def _with_top_cell(probabilities: Array) -> Array:
    """Append the probability of all the higher counts to those of 0, 1, and so on."""
    return np.vstack([probabilities, np.maximum(1 - probabilities.sum(axis=0), 0.0)])


def _poisson_probabilities(catchabilities: Array) -> Array:
    return _with_top_cell(poisson.pmf(np.arange(_MAX_COUNT)[:, None], np.exp(catchabilities)))


def _occasion_effects(study: Study, size: float) -> Array:
    """The logit of the share of the population caught on each occasion that caught any, centred."""
    assert study.histories is not None
    catches = study.histories @ study.weights
    effects = logit(catches[catches > 0] / (size + 1))  # + 1, so that no share is all
    return effects - effects.mean()


def _success_probabilities(effects: Array, largest: int, catchabilities: Array) -> Array:
    """The law of the number of captures, where occasion j has the logit theta + effect_j."""
    probabilities = np.zeros((largest + 1, len(catchabilities)))
    probabilities[0] = 1.0
    for effect in effects:
        # A capture moves an animal up one cell, except from the last, which holds all that follow.
        moving = probabilities[:-1] * expit(catchabilities + effect)
        probabilities[:-1] -= moving
        probabilities[1:] += moving
    return probabilities


def _shares_by_number_of_occasions(study: Study, size: float) -> tuple[Array, Array]:
    """The different numbers of occasions that animals had, and each one's share of the population.

    Animals with few occasions are more often missed. So each number's share of the caught is
    divided by its chance of being caught, at the one capture probability that gives the baseline
    size.
    """
    assert study.n_occasions is not None
    numbers, position = np.unique(study.n_occasions, return_inverse=True)
    caught = np.bincount(position, study.weights)

    def sizes(p: float) -> Array:
        return caught / (1 - (1 - p) ** numbers)

    # Half an animal more keeps the root below 1 where the baseline has nobody unseen.
    p = brentq(lambda p: sizes(p).sum() - size - 0.5, 1e-12, 1.0)
    return numbers, sizes(p) / sizes(p).sum()


def _binomial_probabilities(
    numbers: Array, shares: Array, largest: int, catchabilities: Array
) -> Array:
    counts = np.arange(largest)[:, None, None]
    by_number = binom.pmf(counts, numbers, expit(catchabilities)[:, None])  # (counts, g, numbers)
    return _with_top_cell(by_number @ shares)
