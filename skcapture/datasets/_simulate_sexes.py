"""Simulated studies in which one sex is much harder to catch, as in Dotto and Farcomeni."""

import numpy as np
import pandas as pd

from skcapture.data._error_arguments import check_variances
from skcapture.data._frame import make_capture_frame
from skcapture.datasets._simulate import SimulatedStudy, draw_captures, draw_readings
from skcapture.utils._arguments import check_count, generator
from skcapture.utils._typing import Seed


def make_two_sex_study(
    population_size: int = 1000,
    *,
    n_occasions: int = 10,
    ratio: float = 1.02,
    intercept: float = -2.0,
    sex_coef: float = 2.0,
    coef: tuple[float, float] = (1.0, 0.5),
    random_effect_sd: float = 1.0,
    error_variance: float = 0.0,
    random_state: Seed = None,
) -> SimulatedStudy:
    """Simulate a population in which males and females differ in capture probability.

    This is the design of Dotto and Farcomeni's Tables 1 to 5. The logit of capture probability is
    ``intercept + sex_coef * s + coef @ x`` plus a normal random effect that the data do not
    record. Males have s = 1 and females s = -1, and both x are standard normal.

    Parameters
    ----------
    population_size : int, default=1000
        The true number of animals in the population.
    n_occasions : int, default=10
        The number of capture occasions.
    ratio : float, default=1.02
        The expected number of males for each female.
    intercept : float, default=-2.0
        The intercept of the logit of capture probability.
    sex_coef : float, default=2.0
        What is added to the logit for males, and subtracted for females.
    coef : pair of float, default=(1.0, 0.5)
        The coefficients of the covariates ``x1`` and ``x2``.
    random_effect_sd : float, default=1.0
        The standard deviation of the random effect, which is unexplained heterogeneity.
    error_variance : float, default=0.0
        The variance of the measurement error in ``x1`` and ``x2``, which are each read once.
    random_state : int or numpy.random.Generator, optional
        The seed or generator, for a reproducible study.

    Returns
    -------
    SimulatedStudy
        The study, whose frame has ``sex`` as ``"m"`` or ``"f"``.
    """
    check_count("population_size", population_size)
    check_count("n_occasions", n_occasions, 2)
    check_variances(np.array([error_variance]))
    if not ratio > 0:
        raise ValueError(f"ratio must be positive; got {ratio!r}.")
    rng = generator(random_state)
    is_male = rng.random(population_size) < ratio / (1 + ratio)
    sex = np.where(is_male, "m", "f")
    x = rng.standard_normal((2, population_size))
    random_effects = random_effect_sd * rng.standard_normal(population_size)
    logits = intercept + np.where(is_male, sex_coef, -sex_coef) + np.dot(coef, x) + random_effects
    histories = draw_captures(logits, np.zeros(n_occasions), 0.0, rng)

    caught = histories.any(axis=1)
    readings = x + np.sqrt(error_variance) * rng.standard_normal(x.shape)
    frame = make_capture_frame(
        histories[caught],
        {"x1": readings[0, caught], "x2": readings[1, caught]},
        {"sex": sex[caught]},
    )
    population = {"x1": x[0], "x2": x[1], "sex": sex, "n_captures": histories.sum(axis=1)}
    parameters = {
        "intercept": intercept,
        "x1": coef[0],
        "x2": coef[1],
        "sex=m": sex_coef,
        "ratio": ratio,
    }
    return SimulatedStudy(
        frame.set_axis(np.flatnonzero(caught)),
        population_size,
        pd.DataFrame(population),
        parameters,
    )


def make_whale_sharks(*, random_state: Seed = None) -> SimulatedStudy:
    """Simulate sightings of whale sharks, like those of Dotto and Farcomeni. No value is real.

    The population has 350 sharks, with 1.02 males for each female. About 112 are seen in 181 days,
    and among those there are about ten males for each female. Long sharks are more likely to be
    seen, sightings are fewer on cloudy days, and a shark is a little more likely to be seen after
    its first sighting. Length is measured at each sighting, by ``eye``, ``tape`` or ``laser``, and
    sometimes twice.

    Parameters
    ----------
    random_state : int or numpy.random.Generator, optional
        The seed or generator, for a reproducible study.

    Returns
    -------
    SimulatedStudy
        The study, whose frame has ``length`` in metres and ``sex``. ``parameters["cloud"]`` has
        each day's cloud cover, for ``occasion_covariates``, and ``parameters["cloud_coef"]`` has
        its coefficient.
    """
    size = 350
    n_days = 181
    p_male = 1.02 / 2.02
    p_cloudy = 0.3
    mean_length = 6
    length_coef = 0.4
    sex_coef = 1.35
    cloud_coef = -0.5
    behavior = 0.4
    intercept = -6.55 - mean_length * length_coef
    p_second_reading = 0.6
    error_variance = {"eye": 0.5, "tape": 0.2, "laser": 0.05}

    rng = generator(random_state)
    is_male = rng.random(size) < p_male
    sex = np.where(is_male, "m", "f")
    length = rng.normal(mean_length, 1, size)
    cloud = (rng.random(n_days) < p_cloudy).astype(int)
    logits = intercept + length_coef * length + np.where(is_male, sex_coef, -sex_coef)
    histories = draw_captures(logits, cloud_coef * cloud, behavior, rng)
    counts = histories.sum(axis=1)

    seen = np.flatnonzero(counts)
    n_readings = counts[seen] + rng.binomial(counts[seen], p_second_reading)
    readings, instruments = draw_readings(length[seen, None], n_readings, error_variance, rng)
    frame = make_capture_frame(
        histories[seen], {"length": readings[0]}, {"sex": sex[seen]}, instruments=instruments
    )
    population = pd.DataFrame({"length": length, "sex": sex, "n_captures": counts})
    parameters = {
        "intercept": intercept,
        "length": length_coef,
        "sex=m": sex_coef,
        "behavior": behavior,
        "cloud": cloud,
        "cloud_coef": cloud_coef,
        "error_variance": error_variance,
    }
    return SimulatedStudy(frame.set_axis(seen), size, population, parameters)
