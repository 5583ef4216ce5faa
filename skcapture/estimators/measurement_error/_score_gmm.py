"""Combine an animal's readings by the generalised method of moments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skcapture.core._solver import Root
from skcapture.core._system import Terms
from skcapture.estimators.measurement_error._score_equations import (
    CountLaw,
    ScoreData,
    moment_blocks,
)
from skcapture.utils._typing import Array

# A later reading joins the GMM only where this many animals for each parameter have one.
_ANIMALS_PER_MOMENT = 20
# An animal that alone spans a direction leaves no regression without it.
_MOST_LEVERAGE = 0.9


def by_gmm(
    method: partial[Terms],
    root: Root,
    data: ScoreData,
    follow: Callable[..., Root],
    in_sample: bool,
) -> tuple[partial[Terms], Root, ScoreData]:
    """Two-step GMM: regress the first reading's psi on the later readings' differences from it.

    The differences say nothing about theta, so the residual is the efficient combination. Each
    animal's coefficients come from the regression without it, unless ``in_sample``: coefficients
    that have seen an animal are correlated with its differences, which biases the equations.
    """
    k, settings, weights = len(root.theta), method.keywords, data.study.weights
    number = np.max([readings.number for readings in data.study.readings.values()], axis=0)
    having = np.cumsum(np.bincount(number, weights)[::-1])[::-1]
    n_later = int((having[2:] >= _ANIMALS_PER_MOMENT * k).sum())

    def stacked(theta: Array, block: ScoreData, _: Array | None) -> Terms:
        law = CountLaw(theta, block, settings["error"], settings.get("order"))
        return Terms(
            moment_blocks(law.psi(settings["centered"]), block, n_later), block.study.counts
        )

    blocks = data.system(stacked).terms(root.theta, derivatives=False).psi
    first, later = blocks[:k], blocks[k:]
    # Combinations of the differences that barely vary would get large, noisy coefficients.
    pull = np.linalg.pinv((later * weights) @ later.T, 0.03**2, hermitian=True) @ later
    controls = (first * weights) @ pull.T
    if not in_sample:
        leverage = np.minimum((pull * later).sum(axis=0), _MOST_LEVERAGE)
        data = replace(
            data, left_out=np.vstack([(first - controls @ later) / (1 - leverage), pull])
        )
    system = data.system(method)
    gmm = partial(method, controls=controls)

    def blend(share: float, theta: Array, block: ScoreData, own: Array | None) -> Terms:
        start, end = method(theta, block, own), gmm(theta, block, own)
        end.psi = start.psi + share * (end.psi - start.psi)
        if end.information is not None:
            end.information = start.information + share * (end.information - start.information)
        return end

    root = follow(lambda share: system.using(partial(blend, share)).totals, root, data.coding)
    return gmm, root, data
