"""Observed against expected numbers of animals caught once, twice and so on."""

from typing import Any, cast

import numpy as np
import pandas as pd

from skcapture.base._compose import reporter
from skcapture.base._fitted import additive_model
from skcapture.base._wrapper import Wrapper
from skcapture.data._study import Study
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import check_count, generator
from skcapture.utils._progress import progress_bar
from skcapture.utils._test_result import TestResult, simulated_p_value
from skcapture.utils._typing import Array, Seed

# The test pools the high counts until so many animals are expected in their class.
_MIN_EXPECTED_IN_CLASS = 5.0
# But it keeps at least so many classes: caught once, twice, and more often.
_MIN_CLASSES = 3
# The table goes on beyond the observed counts while so many animals are expected.
_MIN_EXPECTED_SHOWN = 0.05


def _frequencies(model: CaptureModel) -> tuple[Array, Array]:
    """The observed and expected numbers caught 1, 2, ... times; NaN beyond the model's reach."""
    study = model.study
    expected = model.count_probabilities() @ study.weights
    observed = np.bincount(study.counts.astype(int), study.weights, minlength=len(expected) + 1)[1:]
    beyond_model = np.full(len(observed) - len(expected), np.nan)
    return observed, np.append(expected, beyond_model)


def frequency_table(estimator: Any) -> pd.DataFrame:
    """The numbers of animals caught once, twice and so on, beside those that the model expects.

    More animals than expected at both ends mean heterogeneity that the model misses, and so a size
    that is too low.

    Parameters
    ----------
    estimator : fitted estimator, wrapper or Pipeline
        The fitted model.

    Returns
    -------
    pandas.DataFrame
        ``observed`` and ``expected``, by number of captures. A weighting or imputing wrapper gives
        weighted numbers. Chao's and Zelterman's models make no prediction beyond two captures, so
        ``expected`` is NaN there.
    """
    _, model = additive_model(estimator, "frequency_table")
    observed, expected = _frequencies(model)
    max_count = np.flatnonzero((observed > 0) | (expected >= _MIN_EXPECTED_SHOWN)).max() + 1
    columns = {"observed": observed[:max_count], "expected": expected[:max_count]}
    return pd.DataFrame(columns, pd.RangeIndex(1, max_count + 1, name="captures"))


def frequency_test(
    estimator: Any, n_simulations: int = 199, random_state: Seed = None, *, progress: bool = True
) -> TestResult:
    """Test goodness of fit: does the model explain the numbers caught once, twice and so on?

    A small p-value means that it does not. The p-value comes from studies that are simulated from
    the fitted model and refitted.

    The statistic is Pearson's, with the high counts pooled until five animals are expected. The
    conditional score is tested on each animal's first reading.

    Parameters
    ----------
    estimator : fitted estimator or Pipeline
        :class:`~skcapture.Huggins`, :class:`~skcapture.ConditionalScore`,
        :class:`~skcapture.ParametricEM` or :class:`~skcapture.TruncatedPoisson`; or one of them in
        :class:`~skcapture.Bootstrap` or :class:`~skcapture.CompleteCase`.
    n_simulations : int, default=199
        The number of studies to simulate.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.
    progress : bool, default=True
        Show that the test is still running, once it has taken two seconds.

    Returns
    -------
    TestResult
    """
    check_count("n_simulations", n_simulations)
    method, model = additive_model(estimator, "frequency_test")
    if model.study.sampling is not None:
        raise ValueError(
            "frequency_test cannot test this fit, because it cannot simulate which animals go "
            "unmeasured and have missing values. Look at frequency_table, or test a fit of "
            "ParametricEM."
        )
    while isinstance(method, Wrapper):
        method = reporter(method.estimator_)
    if len(model.count_probabilities()) < _MIN_CLASSES:
        raise ValueError(
            f"{type(method).__name__} models only the numbers caught once and twice, so there is "
            "nothing to test. For GeneralizedChao, the attribute rmsea_ measures the fit."
        )
    solver, study = method._for_simulation(model.study)

    def refit(study: Study) -> CaptureModel:
        return cast(CaptureModel, solver._run(study).model)

    # A simulation draws each animal's captures, so the model needs a row for each animal.
    model = refit(study.collapsed()[0].repeated("frequency_test"))
    n_classes = _count_classes(model)
    rng = generator(random_state)
    every_row = np.arange(model.study.n_rows)

    def simulate_statistic() -> float:
        return _pearson_statistic(refit(model.redraw(every_row, rng)), n_classes)

    observed = _pearson_statistic(model, n_classes)
    with progress_bar(None, "Frequency test" if progress else None):
        return simulated_p_value(observed, simulate_statistic, n_simulations)


def _count_classes(model: CaptureModel) -> int:
    """The number of classes for the test. The last holds its own count and all the higher ones."""
    _, expected = _frequencies(model)
    expected_at_least = np.cumsum(expected[::-1])[::-1]
    return max(int((expected_at_least >= _MIN_EXPECTED_IN_CLASS).sum()), _MIN_CLASSES)


def _pearson_statistic(model: CaptureModel, n_classes: int) -> float:
    """The sum over the classes of (observed - expected)^2 / expected."""
    observed, expected = _frequencies(model)
    observed = _pool_high_counts(observed, n_classes)
    expected = _pool_high_counts(expected, n_classes)
    return float(((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum())


def _pool_high_counts(frequencies: Array, n_classes: int) -> Array:
    # The zeros serve a simulated study whose counts stop short of the last class.
    padded = np.pad(frequencies, (0, n_classes))
    return np.add.reduceat(padded, np.arange(n_classes))
