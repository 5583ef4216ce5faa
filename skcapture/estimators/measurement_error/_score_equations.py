"""The conditional score's estimating equations: each animal's psi and h, from its readings'."""

from dataclasses import replace

import numpy as np

from skcapture.core._system import Terms
from skcapture.estimators.measurement_error._score_data import ScoreData
from skcapture.estimators.measurement_error._score_distribution import CountDistribution
from skcapture.utils._typing import Array


def conditional_score(
    theta: Array,
    data: ScoreData,
    weights: Array | None,
    *,
    error: Array,
    centered: bool,
    order: int | None = None,
    gmm_coefficients: Array | None = None,
) -> Terms:
    """Return each animal's psi and h, averaged over its readings (Stoklosa, Lee and Hwang 2019).

    ``error`` and ``order`` are as for ``CountDistribution``. With ``gmm_coefficients``, psi is
    combined by the generalised method of moments instead. With ``weights`` of None, no derivatives
    are computed.
    """
    rows = data.rows
    distribution = CountDistribution(theta, data, error, order)
    terms = Terms(
        psi=_combine_readings(distribution.psi(centered), data, gmm_coefficients),
        h=1 + rows.average(distribution.n_unseen),
        loglik=rows.average(distribution.loglik),
    )

    is_modelled = None
    if data.count_range.is_truncated:
        is_modelled = data.study.counts <= data.count_range.largest
    if weights is not None:
        if is_modelled is not None:
            weights = np.where(is_modelled, weights, 0.0)
        if order is None and gmm_coefficients is None:
            row_weights = (weights / rows.n_readings)[rows.animal]
            dh, terms.information = distribution.derivatives(centered, row_weights)
            terms.dh = rows.average(dh)
        elif not data.design.by_occasion:
            d_psi, dh = distribution.row_derivatives(centered)
            d_totals = [_combine_readings(d, data, gmm_coefficients) @ weights for d in d_psi]
            terms.information = -np.array(d_totals).T
            terms.dh = rows.average(dh)
        # In the remaining cases the solver takes numerical derivatives.
    return terms if is_modelled is None else _only_modelled(terms, is_modelled)


def _only_modelled(terms: Terms, is_modelled: Array) -> Terms:
    """Make the animals that the model leaves out stand for themselves, and add nothing else."""
    assert terms.loglik is not None
    indicator = is_modelled.astype(float)
    return replace(
        terms,
        psi=terms.psi * indicator,
        h=np.where(is_modelled, terms.h, 1.0),
        loglik=terms.loglik * indicator,
        dh=None if terms.dh is None else terms.dh * indicator,
    )


def _combine_readings(psi: Array, data: ScoreData, gmm_coefficients: Array | None) -> Array:
    """Turn the (k, R) psi of the reading rows into the (k, n) psi of the animals."""
    if gmm_coefficients is None:
        return data.rows.average(psi)

    # The GMM's psi is the first reading's, less its regression on the later readings' differences.
    k = len(psi)
    blocks = moment_blocks(psi, data, n_later=gmm_coefficients.shape[1] // k)
    first, differences = blocks[:k], blocks[k:]
    combined = first - gmm_coefficients @ differences
    if data.leave_one_out is not None:
        deleted_residuals, projections = data.leave_one_out[:k], data.leave_one_out[k:]
        combined += deleted_residuals * (projections * differences).sum(axis=0)
    return combined


def moment_blocks(psi: Array, data: ScoreData, n_later: int) -> Array:
    """Stack the first reading's psi, and each later one's difference from it (zero if not taken).

    The result is of shape ((1 + n_later) k, n). A later reading's psi by itself is biased, since
    whether it exists depends on the count. Its difference from the first has mean zero whatever
    the count.
    """
    rows = data.rows
    first = psi[:, rows.first_rows]
    blocks = [first]
    for rank in range(1, n_later + 1):
        # An animal without such a reading has its first one again, and so a difference of zero.
        offset = np.where(rank < rows.n_readings, rank, 0)
        blocks.append(psi[:, rows.first_rows + offset] - first)
    return np.concatenate(blocks)
