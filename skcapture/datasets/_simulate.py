"""Simulated studies on discrete occasions, with a known truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from skcapture.data._error_arguments import check_variances
from skcapture.data._frame import make_capture_frame
from skcapture.utils._arguments import check_choice, check_count, generator
from skcapture.utils._exceptions import NothingCaughtError
from skcapture.utils._typing import Array, Seed, UserData

# A probability, or a function from the animals' counts and their z to probabilities.
Probability = float | Callable[[Array, Array], Array]


@dataclass(frozen=True)
class SimulatedStudy:
    """A simulated study, with the true values that generated it.

    Attributes
    ----------
    frame : pandas.DataFrame
        The capture frame of the animals that were caught.
    population_size : int
        The true number of animals in the population.
    population : pandas.DataFrame
        Every animal's true covariates and number of captures. ``frame`` shares its index.
    parameters : dict
        The true parameters. Coefficients have the names that the estimators give them.
    """

    __module__ = "skcapture.datasets"

    frame: pd.DataFrame
    population_size: int
    population: pd.DataFrame
    parameters: dict[str, Any]


def make_study(
    population_size: int = 1000,
    *,
    n_occasions: int = 5,
    intercept: float = -1.0,
    coef: UserData = 1.0,
    distribution: str = "normal",
    correlation: float = 0.0,
    error_variance: UserData = 0.25,
    n_readings: int | None = None,
    p_reading: Probability = 1.0,
    p_measured: Probability = 1.0,
    group_coef: float | None = None,
    p_group: float = 0.4,
    time_effects: UserData = None,
    behavior: float = 0.0,
    random_effect_sd: float = 0.0,
    random_state: Seed = None,
) -> SimulatedStudy:
    """Simulate a closed population whose covariates are measured with error.

    The logit of capture probability is ``intercept + coef @ x + group_coef * z + time_effects[j] +
    behavior * [caught before] + a normal random effect``. Each true covariate has mean 0 and
    variance 1.

    Parameters
    ----------
    population_size : int, default=1000
        The true number of animals in the population.
    n_occasions : int, default=5
        The number of capture occasions.
    intercept : float, default=-1.0
        The intercept of the logit of capture probability.
    coef : float or array-like of shape (s,), default=1.0
        The coefficients of the covariates measured with error, named ``x``, or ``x1``, ``x2``, ...
        An empty list gives none.
    distribution : {"normal", "mixture", "uniform"}, default="normal"
        The distribution of the true covariates. The mixture has two equal normal components, as in
        Hwang, Huang and Wang (2007).
    correlation : float, default=0.0
        The correlation between each pair of normal covariates.
    error_variance : float, array-like of shape (s,), or dict, default=0.25
        The variance of the measurement error in one reading. A dict gives the variances of
        instruments, by name; each reading is then taken by one of them at random.
    n_readings : int, optional
        The number of readings attempted for each animal. By default, one at each capture.
    p_reading : float or callable, default=1.0
        The chance that each attempted reading is taken, or a function ``(counts, z)`` giving it.
    p_measured : float or callable, default=1.0
        The chance that an animal is measured at all, or a function ``(counts, z)`` giving it.
    group_coef : float, optional
        The coefficient of an exact 0/1 covariate ``z``. None leaves it out.
    p_group : float, default=0.4
        The chance that ``z`` is 1.
    time_effects : array-like of shape (n_occasions,), optional
        What each occasion adds to the logit.
    behavior : float, default=0.0
        What is added to the logit after an animal's first capture. Above 0 is trap-happy.
    random_effect_sd : float, default=0.0
        The standard deviation of the random effect, which is unexplained heterogeneity.
    random_state : int or numpy.random.Generator, optional
        The seed or generator, for a reproducible study.

    Returns
    -------
    SimulatedStudy
        The capture frame, with the true population and parameters.
    """
    check_count("population_size", population_size)
    check_count("n_occasions", n_occasions, 2)
    if n_readings is not None:
        check_count("n_readings", n_readings)
    rng = generator(random_state)
    slopes = np.atleast_1d(coef).astype(float)
    names = ["x"] if len(slopes) == 1 else [f"x{k + 1}" for k in range(len(slopes))]
    occasion_effects = _occasion_effects(time_effects, n_occasions)

    # The whole population, and its captures.
    x = _true_covariates((population_size, len(slopes)), distribution, correlation, rng)
    z = (rng.random(population_size) < _probabilities("p_group", p_group, None, None)).astype(int)
    logits = intercept + x @ slopes
    if group_coef is not None:
        logits += group_coef * z
    logits += random_effect_sd * rng.standard_normal(population_size)
    histories = draw_captures(logits, occasion_effects, behavior, rng)
    counts = histories.sum(axis=1)

    # What is recorded of the animals that were caught.
    caught = histories.any(axis=1)
    n_taken = _draw_n_readings(counts[caught], z[caught], n_readings, p_reading, p_measured, rng)
    readings, instruments = draw_readings(x[caught], n_taken, error_variance, rng)
    frame = make_capture_frame(
        histories[caught],
        dict(zip(names, readings, strict=True)),
        None if group_coef is None else {"z": z[caught]},
        instruments=None if instruments is None else dict.fromkeys(names, instruments),
    ).set_axis(np.flatnonzero(caught))

    # The truth. As in a fit, the intercept is the first occasion's, and the others differ from it.
    population = dict(zip(names, x.T, strict=True))
    parameters = {"intercept": intercept + occasion_effects[0]}
    parameters.update(zip(names, slopes.tolist(), strict=True))
    if group_coef is not None:
        population["z"] = z
        parameters["z"] = group_coef
    population["n_captures"] = counts
    if time_effects is not None:
        for j in range(1, n_occasions):
            parameters[f"time={j + 1}"] = occasion_effects[j] - occasion_effects[0]
    parameters["behavior"] = behavior
    parameters["random_effect_sd"] = random_effect_sd
    parameters["error_variance"] = error_variance
    return SimulatedStudy(frame, population_size, pd.DataFrame(population), parameters)


def _occasion_effects(time_effects: UserData, n_occasions: int) -> Array:
    if time_effects is None:
        return np.zeros(n_occasions)
    effects = np.asarray(time_effects, float)
    if effects.shape != (n_occasions,):
        raise ValueError(f"time_effects needs {n_occasions} values, one for each occasion.")
    return effects


def _probabilities(name: str, probability: Probability, counts: Any, z: Any) -> Array:
    """Evaluate the argument called ``name`` for these animals, and check its range."""
    values = np.asarray(probability(counts, z) if callable(probability) else probability, float)
    if not ((values >= 0) & (values <= 1)).all():
        raise ValueError(f"{name} must be a probability, between 0 and 1.")
    return values


def _true_covariates(
    shape: tuple[int, int], distribution: str, correlation: float, rng: np.random.Generator
) -> Array:
    """Draw (population_size, s) covariates, each with mean 0 and variance 1."""
    check_choice("distribution", distribution, ("normal", "mixture", "uniform"))
    if correlation and distribution != "normal":
        raise ValueError('correlation needs distribution="normal".')
    if distribution == "uniform":
        return rng.uniform(-np.sqrt(3), np.sqrt(3), shape)
    x = rng.standard_normal(shape)
    if distribution == "mixture":
        # Unit normals about -2 and 2 have a variance of 1 + 4 together.
        return (x + rng.choice([-2, 2], shape)) / np.sqrt(5)
    n_covariates = shape[1]
    # Outside this range, the matrix of equal correlations is not positive definite.
    if not -1 / max(n_covariates - 1, 1) < correlation < 1:
        raise ValueError(
            f"{n_covariates} covariates cannot all have the correlation {correlation}. Choose a "
            "correlation closer to 0."
        )
    correlations = np.where(np.eye(n_covariates), 1.0, correlation)
    return x @ np.linalg.cholesky(correlations).T


def draw_captures(
    logits: Array, occasion_effects: Array, behavior: float, rng: np.random.Generator
) -> Array:
    """Draw every animal's history, as (population_size, n_occasions) zeros and ones.

    ``behavior`` is added to an animal's logit after its first capture.
    """
    size = len(logits)
    histories = np.zeros((size, len(occasion_effects)), dtype=np.int8)
    marked = np.zeros(size, dtype=bool)
    for j, effect in enumerate(occasion_effects):
        caught = rng.random(size) < expit(logits + effect + np.where(marked, behavior, 0.0))
        histories[:, j] = caught
        marked |= caught
    if not marked.any():
        raise NothingCaughtError("Raise population_size, n_occasions or intercept.", size)
    return histories


def _draw_n_readings(
    counts: Array,
    z: Array,
    n_readings: int | None,
    p_reading: Probability,
    p_measured: Probability,
    rng: np.random.Generator,
) -> Array:
    """Draw how many readings each caught animal has."""
    n_attempted = counts if n_readings is None else np.full(len(counts), n_readings)
    n_taken = rng.binomial(n_attempted, _probabilities("p_reading", p_reading, counts, z))
    is_measured = rng.random(len(counts)) < _probabilities("p_measured", p_measured, counts, z)
    return np.where(is_measured, n_taken, 0)


def draw_readings(
    x: Array, n_readings: Array, error_variance: UserData, rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """Draw each animal's number of readings of its (n, s) true covariates.

    Returns the (s, n, m) readings, padded with NaN to the largest number m. With them come the
    (n, m) instruments that took them, or None unless ``error_variance`` is a dict by instrument.
    """
    n_animals, n_covariates = x.shape
    max_readings = max(n_readings.max(), 1)
    if isinstance(error_variance, Mapping):
        variances = np.array(list(error_variance.values()), float)
        check_variances(variances.ravel())
        chosen = rng.integers(len(variances), size=(n_animals, max_readings))
        variances = variances[chosen]
        instruments = np.array(list(error_variance))[chosen]
    else:
        variances = np.array(error_variance, float)
        check_variances(variances.ravel())
        if variances.shape not in ((), (n_covariates,)):
            raise ValueError(
                f"error_variance needs one number, or {n_covariates}: one for each coef."
            )
        variances = variances.reshape(-1, 1, 1)
        instruments = None
    errors = np.sqrt(variances) * rng.standard_normal((n_covariates, n_animals, max_readings))
    is_taken = np.arange(max_readings) < n_readings[:, None]
    return np.where(is_taken, x.T[:, :, None] + errors, np.nan), instruments
