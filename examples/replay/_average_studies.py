"""Simulated studies for the model average. Each function draws one, from a size and a generator."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import skcapture as sk

OCCASIONS = 6
TIME_EFFECTS = np.array([0.5, -0.4, 0.0, 0.6, -0.7, 0.0])
# Each draws the animals' chances of capture on one occasion.
SHAPES = {
    "none": lambda rng, n: np.full(n, 0.25),
    "logit-normal": lambda rng, n: expit(rng.normal(-1.2, 0.9, n)),
    "two classes": lambda rng, n: np.where(rng.random(n) < 0.7, 0.15, 0.55),
    "beta": lambda rng, n: rng.beta(2, 5, n),
}
# No model in the average has any of these.
OTHER_SHAPES = {
    "uniform": lambda rng, n: rng.uniform(0.03, 0.55, n),
    "three classes": lambda rng, n: rng.choice([0.07, 0.25, 0.6], n, p=[0.35, 0.45, 0.2]),
    "a fifth rarely caught": lambda rng, n: np.where(rng.random(n) < 0.2, 0.04, 0.35),
    "gamma rates": lambda rng, n: -np.expm1(-rng.gamma(1.2, 0.3, n)),
}


def draw_histories(rng, logits, time_effects, response=0.0):
    """Histories of every animal. ``response`` is added to the logit once an animal is marked."""
    histories = np.zeros((len(logits), len(time_effects)), dtype=int)
    for j, effect in enumerate(time_effects):
        is_marked = histories.any(axis=1)
        histories[:, j] = rng.random(len(logits)) < expit(logits + effect + response * is_marked)
    return histories


def frame_of(histories, W=None, Z=None, **arguments):
    """The capture frame of the animals that were caught."""
    seen = histories.any(axis=1) if histories.ndim == 2 else histories > 0
    W, Z = (
        None if columns is None else {name: values[seen] for name, values in columns.items()}
        for columns in (W, Z)
    )
    return sk.make_capture_frame(histories[seen], W, Z, **arguments)


def readings_of(rng, values, histories, share_read):
    """A reading with error variance 0.5 at that share of the captures."""
    readings = values[:, None] + rng.normal(0, 0.5**0.5, histories.shape)
    was_read = (histories == 1) & (rng.random(histories.shape) < share_read)
    return np.where(was_read, readings, np.nan)


def shaped(shape, feature, size, rng):
    """A shape of heterogeneity, with time, behaviour, a noisy covariate or none of them."""
    covariate = rng.normal(size=size)
    logits = logit((SHAPES | OTHER_SHAPES)[shape](rng, size))
    if feature == "a noisy covariate":
        logits = logits + 0.7 * covariate
    time_effects = TIME_EFFECTS if feature == "time" else np.zeros(OCCASIONS)
    histories = draw_histories(rng, logits, time_effects, 0.7 if feature == "behaviour" else 0.0)
    if feature != "a noisy covariate":
        return frame_of(histories)
    return frame_of(histories, W={"x": readings_of(rng, covariate, histories, 0.7)})


def equal_chances(size, rng, p=0.3, time_effects=(0,) * OCCASIONS, response=0.0):
    return frame_of(draw_histories(rng, np.full(size, logit(p)), time_effects, response))


def unequal_occasions(size, rng):
    return equal_chances(size, rng, 0.5, logit([0.9, 0.05, 0.3, 0.1, 0.05, 0.2]))


def trap_shy(size, rng):
    return equal_chances(size, rng, response=-1.0)


def rising_chance(size, rng):
    """The chance rises from 0.01 to 0.08 over 35 occasions."""
    return equal_chances(size, rng, 0.5, np.linspace(logit(0.01), logit(0.08), 35))


def time_behaviour_heterogeneity(size, rng):
    return frame_of(draw_histories(rng, rng.normal(-1.0, 0.7, size), TIME_EFFECTS, 0.8))


def empty_night(size, rng):
    """Trap-happy animals, and a seventh night on which the traps did not work."""
    return equal_chances(size, rng, 0.25, [0, 0, 0, -np.inf, 0, 0, 0], response=1.0)


def trap_happy_males(size, rng):
    is_male = rng.random(size) < 0.5
    histories = draw_histories(rng, np.full(size, logit(0.2)), np.zeros(OCCASIONS), 1.5 * is_male)
    return frame_of(histories, Z={"sex": np.where(is_male, "m", "f")})


def lists_favouring_sexes(size, rng):
    """One list has half the men and 15% of the women, and the other the reverse."""
    is_male = rng.random(size) < 0.5
    chances = np.where(is_male[:, None], [0.5, 0.15], [0.15, 0.5])
    on_list = (rng.random((size, 2)) < chances).astype(int)
    return frame_of(on_list, Z={"sex": np.where(is_male, "m", "f")}, lists=["clinic", "police"])


def months_at_risk(size, rng):
    """A register with 0.06 records a month, and 1 to 36 months at risk."""
    months = rng.integers(1, 37, size).astype(float)
    return frame_of(rng.poisson(0.06 * months), Z={"months": months})


def unequal_effort(size, rng):
    """Five removal passes, at a rate of 0.25 for each unit of effort."""
    effort = np.array([1.0, 2.0, 0.5, 3.0, 1.5])
    left = np.exp(-0.25 * np.append(0, np.cumsum(effort)))
    catches = rng.multinomial(size, [*-np.diff(left), left[-1]])[:-1]
    return pd.DataFrame({"n_caught": catches, "effort": effort})


def one_blank(size, rng):
    """A register in which men have 1.5 records and women 0.4, with one sex not recorded."""
    is_male = rng.random(size) < 0.5
    counts = rng.poisson(np.where(is_male, 1.5, 0.4))
    frame = frame_of(counts, Z={"sex": np.where(is_male, "m", "f")})
    frame.loc[frame.index[0], "sex"] = np.nan
    return frame


def noise_beside_signal(size, rng):
    """A covariate of no effect that is read at each capture, and one of slope 1 read once."""
    noise, signal = rng.normal(size=(2, size))
    histories = draw_histories(rng, signal - 1.5, np.zeros(OCCASIONS))
    return frame_of(histories, W={"noise": readings_of(rng, noise, histories, 1.0), "x": signal})


def misread_ids(size, rng, share=0.03):
    """That share of the captures is recorded as a new animal, which is never seen again."""
    histories = draw_histories(rng, np.full(size, logit(0.4)), np.zeros(8))
    is_misread = (histories == 1) & (rng.random(histories.shape) < share)
    ghosts = np.eye(8, dtype=int)[np.nonzero(is_misread)[1]]
    return frame_of(np.vstack([histories * ~is_misread, ghosts]))


def transients(size, rng, share=0.15):
    """Besides the residents, that share as many animals pass through and are caught once."""
    histories = draw_histories(rng, np.full(size, logit(0.4)), np.zeros(8))
    passing = np.eye(8, dtype=int)[rng.integers(8, size=round(share * size))]
    return frame_of(np.vstack([histories, passing]))


def shy_and_heterogeneous(size, rng):
    return frame_of(draw_histories(rng, rng.normal(-0.7, 0.7, size), np.zeros(OCCASIONS), -1.0))


def one_inflated(size, rng):
    """A register of Poisson counts with mean 1.5, in which 30% of those seen are seen just once."""
    counts = rng.poisson(1.5, size)
    return frame_of(np.where(rng.random(size) < 0.3, np.minimum(counts, 1), counts))
