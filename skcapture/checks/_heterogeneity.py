"""Whether animals differ in their counts more than a fitted model allows."""

from dataclasses import replace

import numpy as np

from skcapture.results._model import CaptureModel

# In standard deviations. It is high, since in a small study the statistic has a long tail.
_LIMIT = 3.5
# A large study is thinned to so many rows, and an excess of less than this share is harmless.
_MOST_ROWS, _HARMLESS = 2000, 0.05


def is_overdispersed(model: CaptureModel | None) -> bool:
    """The score test of the counts' variance about their fitted means."""
    if model is None or not model.predicts_counts:
        return False
    study = model.study
    if study.sampling is not None or study.has_losses or study.from_totals:
        return False
    if study.n_rows > _MOST_ROWS and (study.weights == 1).all():
        step = -(-study.n_rows // _MOST_ROWS)  # evenly over the counts, whatever the rows' order
        rows = np.argsort(np.minimum(study.counts, 255).astype(np.uint8), kind="stable")[
            step // 2 :: step
        ]
        model = replace(model, study=(study := study.take(rows)))
    chances, weights = model.count_probabilities(), study.weights
    counts = np.arange(1.0, len(chances) + 1)
    mean = counts @ chances
    gaps, observed = counts[:, None] - mean, study.counts - mean
    squares = chances * gaps * gaps
    variance, third = squares.sum(axis=0), (squares * gaps).sum(axis=0) @ weights
    if not (total := variance @ weights) > 1e-6:
        return False
    excess = weights @ (observed * (observed - third / total)) - total
    spread = ((squares * gaps * gaps).sum(axis=0) - variance**2) @ weights - third**2 / total
    return bool(excess > _HARMLESS * total and excess**2 > _LIMIT**2 * spread)


def misfit_caution(model: CaptureModel | None) -> str | None:
    if model is None or not is_overdispersed(model):
        return None
    return (
        f"The {model.study.members} differ in their numbers of captures more than this model "
        "allows, so the size is likely too low and the interval too short. Use ModelAverage, which "
        "allows for differences that were not measured."
    )
