"""Simulation studies: how estimators behave where the truth is known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._compose import for_repeats, split
from skcapture.base._named import named
from skcapture.comparison._attempt import Attempt, attempt
from skcapture.data._study import Study
from skcapture.data._validate import read_study
from skcapture.utils._arguments import check_choice, check_count, check_level
from skcapture.utils._exceptions import NothingCaughtError
from skcapture.utils._findings import Finding
from skcapture.utils._parallel import run_chunks
from skcapture.utils._typing import Seed
from skcapture.utils._warn import warn

# Studies go to the workers in chunks of this many, each with its own seed.
_CHUNK_SIZE = 10


@dataclass(frozen=True)
class SimulationResult:
    """The result of :func:`run_simulation`: every fit, and a ``summary`` of their performance.

    Attributes
    ----------
    replicates : pandas.DataFrame
        A row for each study and estimator: ``replicate``, ``estimator``, ``true_size``,
        ``n_observed``, ``population_size``, ``se``, ``lower`` and ``upper``, ``status`` and
        ``message``; a failed fit's ``lower_bound``; and ``lower_<method>`` and ``upper_<method>``
        for further intervals. To apply a rule of your own, build a new result from some of its
        rows.
    """

    __module__ = "skcapture"

    replicates: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Each estimator's performance, with Monte Carlo errors in the columns ``*_mcse``.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``median``, ``bias``, ``relative_bias``, ``sd``, ``mean_se`` and ``rmse``
            describe the fits that succeeded. ``failure_rate`` is the share that did not, and
            ``coverage`` counts those as misses. Further intervals have ``coverage_<method>``.
            ``coverage_with_bounds`` takes a failed fit's lower bound as an interval with no upper
            end.
        """
        groups = self.replicates.groupby("estimator", sort=False)
        return pd.DataFrame.from_dict({name: _performance(fits) for name, fits in groups}, "index")

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.4g}".format, border=0)


def run_simulation(
    estimators: Mapping[str, Any] | Sequence[Any] | Any,
    simulator: Callable[..., Any],
    n_replicates: int = 1000,
    *,
    level: float = 0.95,
    intervals: Sequence[str] = (),
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> SimulationResult:
    """Measure the bias and the interval coverage of estimators, on many simulated studies.

    Parameters
    ----------
    estimators : dict, list or estimator
        Estimators, wrappers or Pipelines, by name. All are fitted to the same studies.
    simulator : callable
        A function that simulates one study, called as ``simulator(random_state=seed)``. It returns
        an object with a capture ``frame`` and the true ``population_size``, as
        :func:`~skcapture.datasets.make_study` does. A study that catches nothing counts as a
        failure.
    n_replicates : int, default=1000
        The number of studies to simulate.
    level : float, default=0.95
        The confidence level of the intervals.
    intervals : sequence of str, optional
        Methods of ``confidence_interval`` to measure beside each estimator's default.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation, and any estimator whose own ``random_state`` is None.
    progress : bool, default=True
        Show a progress bar once the work has taken two seconds.

    Returns
    -------
    SimulationResult

    Examples
    --------
    >>> from functools import partial
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import make_study
    >>> simulator = partial(make_study, 500, error_variance=1.0)
    >>> result = run_simulation({"naive": Huggins()}, simulator, 20, random_state=0)
    >>> bool(result.summary().loc["naive", "bias"] < 0)
    True
    """
    check_count("n_replicates", n_replicates)
    check_level(level)
    if not callable(simulator):
        raise ValueError(
            "simulator must be a function of random_state, such as "
            f"functools.partial(make_study, 500); got {type(simulator).__name__}."
        )
    methods = (intervals,) if isinstance(intervals, str) else tuple(intervals)
    estimators = named(estimators)
    offered: set[str] = set()
    for estimator in estimators.values():
        offered.update(getattr(split(estimator)[1], "_interval_methods", ()))
    for method in methods:
        check_choice("intervals", method, sorted(offered))
    rows = run_chunks(
        partial(_replicates, estimators, simulator, level, methods),
        range(n_replicates),
        chunk_size=_CHUNK_SIZE,
        random_state=random_state,
        n_jobs=n_jobs,
        progress="Simulation" if progress else None,
    )
    replicates = pd.DataFrame(rows)
    for name, fits in replicates.groupby("estimator", sort=False):
        if (fits["status"] == "failed").all():
            reason = fits["message"].iloc[0]
            text = f"{name} failed in every study. The first error was: {reason}"
            warn(Finding(text, code="simulation_failed"))
    return SimulationResult(replicates)


def _replicates(
    estimators: dict[str, Any],
    simulator: Callable[..., Any],
    level: float,
    methods: tuple[str, ...],
    numbers: Sequence[int],
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """Simulate the studies with those numbers, and give a row for each study and estimator."""
    rows = []
    # The seeds are drawn first, so that the studies do not depend on the choice of estimators.
    for number, seeds in zip(numbers, rng.integers(2**32, size=(len(numbers), 2)), strict=True):
        size, study = _simulated(simulator, int(seeds[0]))
        for name, estimator in estimators.items():
            result = Attempt(None, error="No animal was caught.")
            if study is not None:
                result = attempt(for_repeats(estimator, np.random.default_rng(seeds[1])), study)
            row = {"replicate": number, "estimator": name, "true_size": size}
            row |= {"n_observed": 0.0 if study is None else study.n_observed} | result.row(level)
            row["lower_bound"] = result.lower_bound or np.nan
            for method in methods:
                row[f"lower_{method}"], row[f"upper_{method}"] = result.interval(level, method)
            rows.append(row)
    return rows


def _simulated(simulator: Callable[..., Any], seed: int) -> tuple[int, Study | None]:
    """The true size, and the study; None where nothing was caught, which every method fails on."""
    try:
        truth = simulator(random_state=seed)
    except NothingCaughtError as error:
        return error.population_size, None
    if not (hasattr(truth, "frame") and hasattr(truth, "population_size")):
        raise ValueError(
            "simulator must return an object with a capture frame and the true "
            f"population_size, as make_study does; got a {type(truth).__name__}."
        )
    return truth.population_size, read_study(truth.frame) if len(truth.frame) else None


def _performance(fits: pd.DataFrame) -> dict[str, float]:
    """One estimator's row of the summary."""
    succeeded = fits[fits["status"] != "failed"]
    sizes = succeeded["population_size"]
    errors = sizes - succeeded["true_size"]
    figures = {"n_replicates": len(fits), "mean": sizes.mean(), "median": sizes.median()}
    figures |= _mean_and_error("bias", errors)
    figures |= _mean_and_error("relative_bias", errors / succeeded["true_size"])
    figures |= _root_and_error("sd", errors.std(), (errors - errors.mean()) ** 2)
    figures |= _mean_and_error("mean_se", succeeded["se"])
    figures |= _root_and_error("rmse", np.sqrt((errors**2).mean()), errors**2)

    suffixes = [column.removeprefix("upper") for column in fits if column.startswith("upper")]
    for suffix in suffixes:
        lower, upper = fits[f"lower{suffix}"], fits[f"upper{suffix}"]
        covered = fits["true_size"].between(lower, upper)
        lacks_this_interval = len(succeeded) > 0 and lower.isna().all()
        if lacks_this_interval:
            covered = covered * np.nan
        figures |= _mean_and_error(f"coverage{suffix}", covered)
    figures |= _mean_and_error("failure_rate", fits["status"] == "failed")
    if {"lower", "lower_bound"} <= set(fits):
        lower = fits["lower"].fillna(fits["lower_bound"])
        upper = fits["upper"].fillna(np.inf)
        figures |= _mean_and_error("coverage_with_bounds", fits["true_size"].between(lower, upper))
    return figures


def _mean_and_error(name: str, values: pd.Series) -> dict[str, float]:
    """A mean over the studies, and its Monte Carlo standard error."""
    return {name: values.mean(), f"{name}_mcse": values.astype(float).sem()}


def _root_and_error(name: str, root: float, squares: pd.Series) -> dict[str, float]:
    """The root of a mean of squares, and its Monte Carlo standard error by the delta method.

    Unlike the usual sd / sqrt(2 n), that allows for the long right tail of the estimates.
    """
    return {name: root, f"{name}_mcse": squares.sem() / (2 * root) if root else np.nan}
