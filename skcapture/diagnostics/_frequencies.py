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
from skcapture.utils._test_result import TestResult, simulated_p_value
from skcapture.utils._typing import Array, Seed

# The high counts are pooled until they are expected so often, and shown until so rarely.
_SMALLEST_CLASS = 5.0
_SMALLEST_SHOWN = 0.05


def _frequencies(model: CaptureModel) -> tuple[Array, Array]:
    """The observed and expected numbers caught 1, 2, ... times; NaN beyond the model's reach."""
    study, expected = model.study, model.count_probabilities() @ model.study.weights
    observed = np.bincount(study.counts.astype(int), study.weights, len(expected) + 1)[1:]
    return observed, np.append(expected, np.full(len(observed) - len(expected), np.nan))


def frequency_table(estimator: Any) -> pd.DataFrame:
    """The numbers of animals caught once, twice and so on, beside those that the model expects.

    More animals than expected at both ends mean heterogeneity that the model misses, and so a size
    that is too low.

    Parameters
    ----------
    estimator : fitted estimator, wrapper or Pipeline

    Returns
    -------
    pandas.DataFrame
        ``observed`` and ``expected``, by number of captures. A weighting or imputing wrapper gives
        weighted numbers. Chao's and Zelterman's models expect nothing beyond two captures: NaN.
    """
    observed, expected = _frequencies(additive_model(estimator, "frequency_table")[1])
    last = np.flatnonzero((observed > 0) | (expected >= _SMALLEST_SHOWN)).max() + 1
    index = pd.RangeIndex(1, last + 1, name="captures")
    return pd.DataFrame({"observed": observed[:last], "expected": expected[:last]}, index)


def frequency_test(
    estimator: Any, n_simulations: int = 199, random_state: Seed = None
) -> TestResult:
    """Test the fit to the frequencies, against studies simulated from the model and refitted.

    The statistic is Pearson's, with the high counts pooled until five animals are expected. The
    conditional score is tested on each animal's first reading.

    Parameters
    ----------
    estimator : fitted estimator or Pipeline
        :class:`~skcapture.Huggins`, :class:`~skcapture.ConditionalScore`,
        :class:`~skcapture.ParametricEM` or :class:`~skcapture.TruncatedPoisson`; or one of them in
        :class:`~skcapture.Bootstrap` or :class:`~skcapture.CompleteCase`.
    n_simulations : int, default=199
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    TestResult
    """
    check_count("n_simulations", n_simulations)
    method, model = additive_model(estimator, "frequency_test")
    if model.study.sampling is not None:
        raise ValueError(
            "frequency_test cannot simulate which animals go unmeasured. Look at frequency_table, "
            "or test ParametricEM."
        )
    while isinstance(method, Wrapper):
        method = reporter(method.estimator_)
    if len(model.count_probabilities()) < 3:
        raise ValueError(
            f"{type(method).__name__} fits the numbers caught once and twice and says nothing of "
            "the others, so there is nothing to test. GeneralizedChao has rmsea_."
        )
    solver, study = method._for_simulation(model.study)

    def refitted(study: Study) -> CaptureModel:
        return cast(CaptureModel, solver._run(study).model)

    model = refitted(study.collapsed()[0].repeated("frequency_test"))
    tails = np.cumsum(_frequencies(model)[1][::-1])[::-1]
    starts = np.arange(max((tails >= _SMALLEST_CLASS).sum(), 3))

    def pearson(model: CaptureModel) -> float:
        observed, expected = (
            np.add.reduceat(np.pad(v, (0, len(starts))), starts) for v in _frequencies(model)
        )
        return float(((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum())

    rng, rows = generator(random_state), np.arange(model.study.n_rows)
    return simulated_p_value(
        pearson(model), lambda: pearson(refitted(model.redraw(rows, rng))), n_simulations
    )
