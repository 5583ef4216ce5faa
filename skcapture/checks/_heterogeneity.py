"""Check that the animals differ in their capture probability no more than a model allows."""

from dataclasses import replace

import numpy as np

from skcapture.results._model import CaptureModel
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect, EstimatorName

# The score statistic must exceed this. It is high, since in a small study its tail is long.
_MIN_Z = 3.5
# Extra variance below this share of the model's own hardly biases the size.
_MIN_EXCESS = 0.05
# A larger study is tested on a sample of about this many rows, to save time.
_MAX_ROWS = 2000


def heterogeneity_findings(model: CaptureModel | None) -> list[Finding]:
    """A finding if the numbers of captures vary more than a single fitted model allows."""
    if model is None or not is_overdispersed(model):
        return []
    return [
        Finding(
            f"The {model.study.members} differ in their numbers of captures more than this model "
            "allows, so ",
            Effect("the size is likely too low and the interval too narrow"),
            ". Use ",
            EstimatorName("ModelAverage"),
            ", which allows for differences that were not measured.",
            code="heterogeneity",
            direction="low",
        )
    ]


def is_overdispersed(model: CaptureModel | None) -> bool:
    """Whether a score test finds that the counts vary too much about their fitted means.

    With residuals r and fitted central moments m2, m3 and m4, and b = sum m3 / sum m2,

        excess = sum (r^2 - b r - m2),    Var(excess) = sum (m4 - m2^2) - b sum m3.

    The terms in b allow for the fitted intercept.
    """
    if model is None or not model.predicts_counts:
        return False
    study = model.study
    if study.sampling is not None or study.has_losses or study.from_totals:
        return False
    model = _thinned(model)
    weights = model.study.weights

    probabilities = model.count_probabilities()  # (largest count, n)
    counts = np.arange(1.0, len(probabilities) + 1)
    means = counts @ probabilities
    deviations = counts[:, None] - means
    weighted_squares = probabilities * deviations * deviations
    variances = weighted_squares.sum(axis=0)
    fourth_moments = (weighted_squares * deviations * deviations).sum(axis=0)
    total_variance = variances @ weights
    total_third_moment = (weighted_squares * deviations).sum(axis=0) @ weights
    if not total_variance > 1e-6:
        return False

    residuals = model.study.counts - means
    slope = total_third_moment / total_variance
    excess = weights @ (residuals * (residuals - slope)) - total_variance
    excess_variance = (fourth_moments - variances**2) @ weights - slope * total_third_moment
    is_large = excess > _MIN_EXCESS * total_variance
    return bool(is_large and excess**2 > _MIN_Z**2 * excess_variance)


def _thinned(model: CaptureModel) -> CaptureModel:
    """The model with a sample of a large study, spread evenly over the counts."""
    study = model.study
    if study.n_rows <= _MAX_ROWS or not (study.weights == 1).all():
        return model
    step = int(np.ceil(study.n_rows / _MAX_ROWS))
    # NumPy sorts bytes in linear time.
    by_count = np.argsort(np.minimum(study.counts, 255).astype(np.uint8), kind="stable")
    return replace(model, study=study.take(by_count[step // 2 :: step]))
