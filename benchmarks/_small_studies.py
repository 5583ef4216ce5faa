"""Field studies of 40 animals or fewer, as most are."""

import numpy as np
from scipy.special import expit

import skcapture as sk

MAX_ANIMALS = 40


def small_study(seed, *, covariates, n_animals=None, n_occasions=None):
    """A study of 3 to 8 occasions, with any mix of time, behaviour and heterogeneity.

    With ``covariates``, each animal has a sex, and a weight that is read at 80% of its captures.
    """
    rng = np.random.default_rng(seed)
    n_animals = n_animals or int(rng.integers(4, MAX_ANIMALS + 1))
    n_occasions = n_occasions or int(rng.integers(3, 9))
    size = 50 * MAX_ANIMALS
    weight = rng.normal(size=size)
    is_male = rng.random(size) < 0.5
    logits = rng.uniform(-2.2, 0.3) + rng.choice([0, 0.5, 1.2]) * rng.normal(size=size)
    if covariates:
        logits += rng.choice([0, 0.7]) * weight + rng.choice([0, 0.6]) * is_male
    response = rng.choice([0, 0, 1, -1])
    histories = np.zeros((size, n_occasions), dtype=int)
    for j, effect in enumerate(rng.choice([0, 0.5]) * rng.normal(size=n_occasions)):
        is_marked = histories.any(axis=1)
        histories[:, j] = rng.random(size) < expit(logits + effect + response * is_marked)

    seen = np.flatnonzero(histories.any(axis=1))[:n_animals]
    histories = histories[seen]
    if not covariates:
        return sk.make_capture_frame(histories)
    readings = 20 + 3 * weight[seen, None] + rng.normal(0, 1.5, histories.shape)
    was_read = (histories == 1) & (rng.random(histories.shape) < 0.8)
    return sk.make_capture_frame(
        histories,
        {"weight": np.where(was_read, readings.round(1), np.nan)},
        {"sex": np.where(is_male[seen], "M", "F")},
    )
