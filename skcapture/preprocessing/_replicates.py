"""Summaries of replicate readings, for the models of measurement error and for their checks.

A *source* of error is a covariate together with the instrument that read it.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from skcapture.data._paired_readings import products_within
from skcapture.data._study import Readings, Study
from skcapture.preprocessing._instruments import Source, source_name
from skcapture.utils._typing import Array


class Moment(NamedTuple):
    """An estimated variance or covariance."""

    value: float
    influence: Array  # (n,): how far one more animal like each row would move the value


def readings_by_source(study: Study) -> dict[str, Readings]:
    """Return the readings of each source under its name, such as ``"length[laser]"``."""
    by_source = {}
    for covariate, readings in study.readings.items():
        for instrument, instrument_readings in readings.by_instrument().items():
            by_source[source_name((covariate, instrument))] = instrument_readings
    return by_source


def pairs_read_together(sources: list[Source]) -> list[tuple[int, int]]:
    """Return the positions of the pairs of sources whose readings can be matched up.

    They can if they share an instrument, or if neither covariate has a choice of instruments.
    """
    covariates = [covariate for covariate, _ in sources]
    pairs = []
    for a, b in combinations(range(len(sources)), 2):
        covariate_a, instrument_a = sources[a]
        covariate_b, instrument_b = sources[b]
        has_one_instrument_each = (
            covariates.count(covariate_a) == covariates.count(covariate_b) == 1
        )
        if instrument_a == instrument_b or has_one_instrument_each:
            pairs.append((a, b))
    return pairs


def replicate_share(readings: Readings) -> Array | float:
    """Return the factor on each row's weight that makes it count as the real animals behind it."""
    return 1.0 if readings.share is None else readings.share


def reading_variance(readings: Readings, weights: Array) -> Moment:
    """Estimate the whole variance of one reading, true variation plus error, among the measured."""
    is_measured = readings.number > 0
    weights = weights * is_measured
    means = np.where(is_measured, readings.mean, 0.0)
    n_measured = weights.sum()

    # A reading's squared distance from the grand mean has a part between animals and one within.
    squares = (means - weights @ means / n_measured) ** 2
    if len(readings.values) > 1:
        squares += readings.sum_of_squares / np.maximum(readings.number, 1)
    mean_square = weights @ squares / n_measured
    df = max(n_measured - 1, 1e-300)
    return Moment(float(mean_square * n_measured / df), is_measured * (squares - mean_square) / df)


def pooled_covariance(left: Readings, right: Readings, weights: Array) -> Moment | None:
    """Estimate the covariance of two sources' errors, or return None if there are no replicates.

    It is the sum of products about each animal's means, over the sum of m - 1, where an animal has
    m pairs of readings. With the same readings twice, it is the pooled error variance.
    """
    products, n_pairs = products_within(left, right)
    share = np.minimum(replicate_share(left), replicate_share(right))
    products = share * products
    df = share * np.maximum(n_pairs - 1, 0)
    total_df = weights @ df
    if total_df == 0:
        return None
    covariance = weights @ products / total_df
    return Moment(covariance, (products - df * covariance) / total_df)
