"""How well a generalised Chao model predicts which animals were caught twice rather than once."""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from skcapture.estimators.chao._chao_model import ChaoModel
from skcapture.utils._typing import Array

# The animals are sorted by their fitted probability into at most this many bins.
_MAX_BINS = 10
# A bin is left out unless it expects more than this many animals caught once, and caught twice.
_MIN_EXPECTED = 1e-6


class FitStatistics(NamedTuple):
    """The statistics of a table of the numbers caught once and twice, as in Hosmer-Lemeshow."""

    g_statistic: float  # the likelihood ratio statistic
    rmsea: float  # the root mean squared error of approximation, from Pearson's statistic
    df: int


def fit_statistics(model: ChaoModel, n_parameters: int) -> FitStatistics:
    """Compare the observed and the expected numbers caught twice, in bins of fitted probability."""
    study = model.study
    is_rare = study.counts <= 2
    weights = study.weights[is_rare]
    n_rare = weights.sum()
    if n_rare <= 1:
        return FitStatistics(np.nan, np.nan, 1)

    p_twice = model.count_probabilities()[1, is_rare]
    bins = _quantile_bins(p_twice, weights)
    n_in_bin = np.bincount(bins, weights)
    observed = np.bincount(bins, weights * (study.counts[is_rare] == 2))
    expected = np.bincount(bins, weights * p_twice)
    is_used = (expected > _MIN_EXPECTED) & (n_in_bin - expected > _MIN_EXPECTED)
    n_in_bin, observed, expected = n_in_bin[is_used], observed[is_used], expected[is_used]

    # The bins follow one fitted predictor, so the fit uses up at most a level and a slope.
    df = max(int(is_used.sum()) - min(n_parameters, 2), 1)
    pearson = ((observed - expected) ** 2 / (expected * (1 - expected / n_in_bin))).sum()
    rmsea = np.sqrt(max(pearson - df, 0) / (df * (n_rare - 1)))
    # G = 2 sum O log(O / E), over the cells for twice and for once.
    observed_once = np.maximum(n_in_bin - observed, 0)
    g_terms = rel_entr([observed, observed_once], [expected, n_in_bin - expected])
    return FitStatistics(max(2 * float(g_terms.sum()), 0.0), float(rmsea), df)


def _quantile_bins(probabilities: Array, weights: Array) -> Array:
    """Each animal's bin, for bins of about equal weight. Equal probabilities share a bin."""
    _, rank = np.unique(probabilities.round(9), return_inverse=True)
    weight_by_rank = np.bincount(rank, weights)
    mid_quantiles = (np.cumsum(weight_by_rank) - weight_by_rank / 2) / weights.sum()
    return (mid_quantiles * _MAX_BINS).astype(int)[rank]
