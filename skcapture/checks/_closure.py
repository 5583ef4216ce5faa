"""A test of closure that holds under heterogeneity, time and behaviour together.

Where animals come and go, each one's captures lie closer together than its count explains. Given
the count, catchability drops out; given the first capture too, so does behaviour. The occasions'
effects are fitted, and the spans are compared with those of histories drawn under them.
"""

import numpy as np
from scipy.special import ndtr

from skcapture.core._counts import Symmetric
from skcapture.core._distinct import distinct
from skcapture.data._design import at_risk
from skcapture.data._study import Study
from skcapture.utils._typing import Array

_DRAWS, _MOST_ANIMALS, _FEWEST_ANIMALS, _MOST_OCCASIONS = 400, 500, 10, 60


def closure_p_value(study: Study, *, given_first: bool) -> float:
    """One-sided, for spans that are too short; 1 where there is too little to test."""
    if study.histories is None or study.lists or study.seems_unordered or study.from_totals:
        return 1.0
    study = study.without_covariates().collapsed()[0]
    t, is_kept = len(study.occasion_labels), True if study.lost is None else ~study.lost
    mass = np.cumsum(study.weights * (study.counts > 1) * is_kept)
    if not 4 <= t <= _MOST_OCCASIONS or mass[-1] < _FEWEST_ANIMALS:
        return 1.0
    n = int(min(mass[-1], _MOST_ANIMALS))
    study = study.take(np.searchsorted(mass, (np.arange(n) + 0.5) * mass[-1] / n))
    histories, is_open = np.asarray(study.histories), at_risk(study)
    fixed = (np.arange(t)[:, None] == histories.argmax(axis=0)) & given_first
    if given_first:
        is_open = is_open & (np.arange(t)[:, None] > histories.argmax(axis=0))
    free = histories & is_open
    counts, (first, kind) = free.sum(axis=0), distinct(list(is_open))
    law = _fitted(free.sum(axis=1), counts, kind, is_open[:, first])
    drawn = law.draw(np.tile(counts, _DRAWS), np.tile(kind, _DRAWS), np.random.default_rng(0))
    every = np.concatenate(
        [histories[:, None], drawn.reshape(t, _DRAWS, n) | fixed[:, None]], axis=1
    )
    spans = -(every[::-1].argmax(axis=0) + every.argmax(axis=0)).sum(axis=1)
    # What the occasions' totals explain was fitted, and is taken out.
    totals = every.sum(axis=2).T.astype(float)
    slopes, _, rank, _ = np.linalg.lstsq(totals[1:], spans[1:], rcond=1e-9)
    left = spans - totals @ slopes
    spread = np.sqrt(left[1:] @ left[1:] / (_DRAWS - rank))
    return float(ndtr((left[0] + 0.5) / spread)) if spread > 1e-6 else 1.0


def _fitted(totals: Array, counts: Array, kind: Array, is_open: Array) -> Symmetric:
    effects, (t, g) = np.zeros(len(totals)), is_open.shape
    marks = np.broadcast_to(np.eye(t)[..., None], (t, t, g))
    for _ in range(8):
        law = Symmetric.of(np.where(is_open, effects[:, None], -np.inf), int(counts.max()))
        effects += np.log((totals + 0.01) / (law.means(marks)[:, counts, kind].sum(axis=1) + 0.01))
    return law
