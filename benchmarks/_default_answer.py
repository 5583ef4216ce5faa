"""The default answer on small studies and on large ones, as multiples of one fit of Mh."""

import time
from contextlib import suppress

import numpy as np
import pandas as pd
from _small_studies import small_study
from _timing import caught, figure, seconds, show, verdict

import skcapture as sk

N_STUDIES = 1000
N_COMPARED = 100
N_GROUPS = 300
NOISY = {"coef": 0.7, "random_effect_sd": 0.7, "n_occasions": 6}


def in_units(work, frames, unit_frame):
    """Each frame's time over that of Mh on ``unit_frame``, which is timed anew for each."""
    huggins = sk.Huggins()
    found = []
    for frame in frames:
        unit = seconds(lambda: huggins.fit(unit_frame), budget=0.012)
        start = time.process_time()
        with suppress(sk.EstimationError):
            work(frame)
        found.append((time.process_time() - start) / unit)
    return found


def row(name, units, target):
    return [name, figure(units), f"at most {target:,}", verdict(units <= target)]


def many_groups():
    frames = [small_study(k, covariates=True, n_animals=40, n_occasions=5) for k in range(N_GROUPS)]
    return pd.concat([frame.assign(plot=k) for k, frame in enumerate(frames)], ignore_index=True)


def rows():
    average, unit_frame = sk.ModelAverage().fit, caught(200)
    plain, noisy = (
        [small_study(seed, covariates=covariates) for seed in range(N_STUDIES // 2)]
        for covariates in (False, True)
    )
    plain_units, noisy_units = (in_units(average, frames, unit_frame) for frames in (plain, noisy))
    yield row("`ModelAverage`, no covariates: the median", np.median(plain_units), 100)
    yield row("The same with a noisy weight and a sex", np.median(noisy_units), 300)
    yield row(f"The slowest of those {N_STUDIES:,} studies", max(plain_units + noisy_units), 2000)

    compared = in_units(sk.compare, plain[: N_COMPARED // 2] + noisy[: N_COMPARED // 2], unit_frame)
    yield row(f"`compare`: the slowest of {N_COMPARED}", max(compared), 4000)
    (units,) = in_units(lambda frame: sk.report(frame, by="plot"), [many_groups()], unit_frame)
    yield row(
        f"`report` on {N_GROUPS} groups of 40 with both covariates, each", units / N_GROUPS, 300
    )

    for n_animals in (25_000, 100_000):
        frames = [caught(n_animals, seed, **NOISY) for seed in range(3)]
        units = np.median([in_units(average, [frame], frame) for frame in frames])
        yield row(f"`ModelAverage`, {n_animals:,} animals and a noisy covariate", units, 400)


def default():
    show(["Work", "Fits of Mh", "Target", ""], rows())
