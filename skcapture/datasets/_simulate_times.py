"""Simulated studies in continuous time, with a known truth."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.datasets._simulate import SimulatedStudy
from skcapture.utils._arguments import check_count, generator
from skcapture.utils._exceptions import NothingCaughtError
from skcapture.utils._typing import Array, Seed, UserData

# The equal periods over which an intensity given as a function is taken to be constant.
_N_PERIODS = 4096


def make_capture_times(
    population_size: int = 1000,
    *,
    p_caught: float = 0.7,
    theta: float = 1.0,
    intensity: Callable[[Array], UserData] | UserData = None,
    random_state: Seed = None,
) -> SimulatedStudy:
    """Simulate captures in continuous time, from 0 to 1, with a behavioural response.

    Each animal is caught as a Poisson process whose intensity is divided by ``theta`` after its
    first capture, as in Yip and others (2000).

    Parameters
    ----------
    population_size : int, default=1000
        The true number of animals in the population.
    p_caught : float, default=0.7
        An animal's chance of being caught at all. It sets the level of the intensity.
    theta : float, default=1.0
        The rate of first capture divided by the rate of recapture. Above 1 is trap-shy.
    intensity : callable or array-like, optional
        How the capture rate varies over time, in any unit: a function of an array of times, or the
        rates in periods of equal length. By default the rate is constant.
    random_state : int or numpy.random.Generator, optional
        The seed or generator, for a reproducible study.

    Returns
    -------
    SimulatedStudy
        Its ``frame`` has the columns ``capture_time[1]``, ``capture_time[2]``, ...

    Examples
    --------
    >>> study = make_capture_times(200, intensity=[1, 0, 3], random_state=0)
    >>> bool(study.frame["capture_time[1]"].between(1 / 3, 2 / 3).any())
    False
    """
    check_count("population_size", population_size)
    if not isinstance(p_caught, Real) or not 0 < float(p_caught) < 1:
        raise ValueError(f"p_caught must lie strictly between 0 and 1; got {p_caught!r}.")
    if not isinstance(theta, Real) or not 0 < float(theta) < math.inf:
        raise ValueError(f"theta must be a positive number; got {theta!r}.")
    intensities = _intensity_by_period(intensity)
    rng = generator(random_state)

    # On a clock that shows the share of the whole intensity that has passed, the rate is constant.
    rate = -math.log1p(-p_caught)
    first_times = rng.exponential(1 / rate, population_size)
    caught = first_times < 1
    if not caught.any():
        raise NothingCaughtError("Raise population_size or p_caught.", population_size)
    first_times = first_times[caught]
    n_recaptures = rng.poisson(rate / theta * (1 - first_times))
    times = _draw_recapture_times(first_times, n_recaptures, rng)
    if len(intensities) > 1:
        # Turn that clock's times into real ones.
        cumulative = np.append(0.0, np.cumsum(intensities))
        times = np.interp(times, cumulative / cumulative[-1], np.linspace(0, 1, len(cumulative)))

    columns = [names.bracketed(names.CAPTURE_TIME, k + 1) for k in range(times.shape[1])]
    counts = np.zeros(population_size, dtype=np.int64)
    counts[caught] = 1 + n_recaptures
    return SimulatedStudy(
        frame=pd.DataFrame(times, index=np.flatnonzero(caught), columns=columns),
        population_size=population_size,
        population=pd.DataFrame({names.N_CAPTURES: counts}),
        parameters={"theta": theta, "p_caught": p_caught},
    )


def _draw_recapture_times(
    first_times: Array, n_recaptures: Array, rng: np.random.Generator
) -> Array:
    """Return a row for each animal: its first capture, then its recaptures in order, then NaN."""
    max_recaptures = n_recaptures.max()
    times = np.full((len(first_times), 1 + max_recaptures), np.nan)
    times[:, 0] = first_times
    # Given their number, the events of a Poisson process are uniform over the time that is left.
    is_recapture = np.arange(max_recaptures) < n_recaptures[:, None]
    times[:, 1:][is_recapture] = rng.uniform(np.repeat(first_times, n_recaptures), 1)
    times.sort(axis=1)
    return times


def _intensity_by_period(intensity: Callable[[Array], UserData] | UserData) -> Array:
    """Check the user's ``intensity``, and return its values in equal periods."""
    if callable(intensity):
        midpoints = (np.arange(_N_PERIODS) + 0.5) / _N_PERIODS
        intensity = intensity(midpoints)
    if intensity is None:
        return np.ones(1)
    values = np.atleast_1d(np.asarray(intensity, dtype=float))
    is_valid = np.isfinite(values) & (values >= 0)
    if values.ndim > 1 or not is_valid.all() or not values.any():
        raise ValueError(
            "intensity must give one finite value for each time or period, none negative and at "
            "least one positive."
        )
    return values
