"""Random small studies of every kind, as the arguments of ``fit``."""

import numpy as np
import pandas as pd
from scipy.special import expit

import skcapture as sk

KINDS = ["occasions", "counts", "losses", "lists", "register", "totals", "removal"]
# The population that the first animals seen are taken from.
_POPULATION = 2000


def draw(kind, rng):
    """A capture frame or a table of totals, and its number of animals that were seen again."""
    n_animals = int(rng.choice([rng.integers(2, 15), rng.integers(15, 46)]))
    weight = rng.normal(size=_POPULATION)
    is_male = rng.random(_POPULATION) < rng.choice([0.5, 0.1])
    logits = rng.uniform(-2.5, 1.5) + rng.choice([0, 1, 3]) * rng.normal(size=_POPULATION)
    logits += rng.choice([0, 1.5]) * weight + rng.choice([0, 2]) * is_male

    histories = _histories(rng, logits, n_occasions=rng.integers(2, 5 if kind == "lists" else 9))
    if kind == "register":
        histories = rng.poisson(np.exp(np.minimum(logits, 3)))[:, None]
    seen = np.flatnonzero(histories.any(axis=1))[:n_animals]
    histories = histories[seen]
    is_lost = rng.random(len(seen)) < {"losses": 0.2, "removal": 1}.get(kind, 0)
    is_after_first = histories.cumsum(axis=1) > histories
    histories[is_lost[:, None] & is_after_first] = 0
    n_recaptured = int((histories.sum(axis=1) > 1).sum())

    if kind == "totals":
        recaptures = (histories * is_after_first).sum(axis=0)
        totals = pd.DataFrame({"n_caught": histories.sum(axis=0), "n_recaptured": recaptures})
        return totals, n_recaptured
    W, Z = _covariates(rng, weight[seen], is_male[seen], histories)
    if kind in ("counts", "register"):
        n_occasions = histories.shape[1] if kind == "counts" else None
        frame = sk.make_capture_frame(histories.sum(axis=1), W, Z, n_occasions=n_occasions)
    else:
        names = list("abcd")[: histories.shape[1]] if kind == "lists" else False
        frame = sk.make_capture_frame(histories, W, Z, lists=names)
    if is_lost.any():
        frame["lost_on_capture"] = is_lost
    return frame, n_recaptured


def _histories(rng, logits, n_occasions):
    response = rng.choice([0, 0, 2, -2])
    histories = np.zeros((len(logits), n_occasions), dtype=int)
    for j, effect in enumerate(rng.choice([0, 1.5]) * rng.normal(size=n_occasions)):
        chance = expit(logits + effect + response * histories.any(axis=1))
        histories[:, j] = rng.random(len(logits)) < chance
    return histories


def _covariates(rng, weight, is_male, histories):
    """Half the time none. Otherwise a sex and a weight with replicates, both with gaps."""
    if rng.random() < 0.5:
        return None, None
    n_readings = np.minimum(histories.sum(axis=1), 3)
    was_read = (np.arange(3) < n_readings[:, None]) & (rng.random((len(weight), 3)) < 0.85)
    was_read[0, 0] = True
    readings = (20 + 3 * weight[:, None] + rng.normal(0, 1.5, was_read.shape)).round()
    sex = np.where(is_male, "m", "f").astype(object)
    sex[1:][rng.random(len(sex) - 1) < rng.choice([0, 0.1])] = None
    return {"weight": np.where(was_read, readings, np.nan)}, {"sex": sex}
