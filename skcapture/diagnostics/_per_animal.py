"""Each animal's residual, and its influence on the size."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from skcapture.base._fitted import additive_model
from skcapture.utils._arguments import check_choice, generator
from skcapture.utils._typing import Array, Seed


def residuals(estimator: Any, kind: str = "pearson", random_state: Seed = None) -> pd.Series:
    """Residuals that show which animals were caught more or less often than the model expects.

    Each compares an animal's number of captures with its fitted distribution, given that it was
    caught.

    Plot them against exact covariates. The methods that correct for error do not condition on the
    readings as they stand, so their residuals trend with the readings even under a true model.

    Parameters
    ----------
    estimator : fitted estimator, wrapper or Pipeline
        The fitted model.
    kind : {"pearson", "quantile"}, default="pearson"
        The kind of residual. ``"pearson"`` is the count minus its mean, divided by its standard
        deviation. ``"quantile"`` is the randomised quantile residual (Dunn and Smyth 1996), which
        is standard normal under the model even for small counts.
    random_state : int or numpy.random.Generator, optional
        Seeds the randomisation of quantile residuals.

    Returns
    -------
    pandas.Series
        With the data's index. It is NaN for an animal that the model was not fitted to, and for an
        imputed one it is the mean over the imputations.
    """
    check_choice("kind", kind, ("pearson", "quantile"))
    estimator, model = additive_model(estimator, "residuals")
    probabilities = model.count_probabilities()
    if kind == "pearson":
        values = _pearson_residuals(model.study.counts, probabilities)
    else:
        values = _quantile_residuals(model.study.counts, probabilities, generator(random_state))

    # An animal may have several of the model's rows, one for each imputation, or none. Average
    # over those for which the model gives a distribution.
    weights = model.study.weights * probabilities.any(axis=0)
    weighted_sums = estimator._result.to_given_rows(weights * values)
    total_weights = estimator._result.to_given_rows(weights)
    means = np.full(len(weighted_sums), np.nan)
    np.divide(weighted_sums, total_weights, out=means, where=total_weights > 0)
    return pd.Series(means, estimator._study.index, name=f"{kind}_residual")


def _pearson_residuals(counts: Array, probabilities: Array) -> Array:
    """(y - E y) / sd(y), from the (max_count, n) probabilities of k = 1, 2, ... captures."""
    k = np.arange(1, len(probabilities) + 1)[:, None]
    mean = (k * probabilities).sum(axis=0)
    variance = ((k - mean) ** 2 * probabilities).sum(axis=0)
    return (counts - mean) / np.sqrt(np.maximum(variance, 1e-300))


def _quantile_residuals(counts: Array, probabilities: Array, rng: np.random.Generator) -> Array:
    """The normal quantile of P(Y < y) + u P(Y = y), with u uniform, from the same probabilities."""
    k = np.arange(1, len(probabilities) + 1)[:, None]
    u = rng.random(len(counts))
    cumulative = (probabilities * ((k < counts) + u * (k == counts))).sum(axis=0)
    return ndtri(np.clip(cumulative, 1e-15, 1 - 1e-15))


def influence(estimator: Any) -> pd.DataFrame:
    """Measure how much the size depends on each animal, to find the records worth checking.

    Parameters
    ----------
    estimator : fitted estimator, wrapper or Pipeline
        The fitted model.

    Returns
    -------
    pandas.DataFrame
        With the data's index: ``n_captures``; the ``contribution``, which is the number of animals
        that one such animal stands for; and the ``influence``, which is about how far the size
        would fall without it, counting its pull on the coefficients. A recaptured animal's is often
        negative. The influence is a linear approximation, except for an animal that ``fit`` warned
        about as influential, where it comes from a refit. It is NaN for an animal that was left
        out.
    """
    estimator, _ = additive_model(estimator, "influence")
    estimate = estimator._result
    study = estimator._study
    assert estimate.linearization is not None
    first_order = estimate.by_given_row(estimate.linearization.influence()[None])[0]
    influences = estimate.scale * first_order
    # Where the fit was repeated without an animal, the exact fall replaces the approximation.
    for row, fall in estimate.removals.items():
        if np.isfinite(fall):
            influences[row] = fall

    # A row's contribution is that of all the animals in its frequency.
    frequencies = np.where(study.weights > 0, study.weights, np.nan)
    columns = {
        "n_captures": study.counts.astype(int),
        "contribution": estimator.contributions_ / frequencies,
        "influence": influences,
    }
    return pd.DataFrame(columns, study.index)
