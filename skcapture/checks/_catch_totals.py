"""Whether the catches by occasion are those that a fitted model expects."""

import numpy as np
from scipy.special import chdtrc
from sklearn.isotonic import isotonic_regression

from skcapture.data._totals import OccasionTotals
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array

MISFIT = 0.01


def catches_p_value(
    totals: OccasionTotals, size: float, first: Array, again: Array, n_parameters: int
) -> float:
    """Pearson's test of the unmarked and the marked that were caught, given their chances."""
    unmarked = size - np.append(0.0, np.cumsum(totals.new)[:-1])
    trials, caught = np.array([unmarked, totals.at_large]), [totals.new, totals.recaptured]
    chances = np.array([first, again])
    expected = trials * chances
    df = len(first) + np.count_nonzero(totals.at_large) - n_parameters - 1
    spread = np.maximum(expected * (1 - chances), 1.0)
    return float(chdtrc(df, ((caught - expected) ** 2 / spread).sum())) if df > 0 else 1.0


def catches_caution(model: CaptureModel | None, size: float) -> str | None:
    """For totals and removals, which have no counts of recaptures to be checked by."""
    if model is None or not model.predicts_counts:
        return None
    study = model.study
    if not (study.from_totals or study.is_removal) or study.sampled is not None:
        return None
    if study.sampling is not None or (p_value := _p_value(model, size)) >= MISFIT:
        return None
    return (
        f"The catches by occasion do not follow the model (p = {max(p_value, 1e-9):.1g}), so the "
        "size may be far off either way and its interval is too short: check the totals, and "
        "whether the effort or the population changed."
    )


def _p_value(model: CaptureModel, size: float) -> float:
    study, k = model.study, len(model.theta)
    design, totals = model.coding.design(study), OccasionTotals.of(study, "This check")
    t, is_plain = len(totals.new), k == design.n_terms and len(design.animal) == 1
    if is_plain and (study.from_totals or not study.varying):
        first, again = (
            np.broadcast_to(model.chances(design, study, model.theta, kind)[:, 0], t)
            for kind in ("first", "recapture")
        )
        return catches_p_value(totals, size, first, again, k)
    if design.by_occasion or t < 2:
        return 1.0
    # However the animals differ, catches at one effort cannot be expected to rise.
    falling = isotonic_regression(totals.new, increasing=False)
    return float(chdtrc(t - 1, ((totals.new - falling) ** 2 / np.maximum(falling, 1.0)).sum()))
