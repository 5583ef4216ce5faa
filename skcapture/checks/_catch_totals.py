"""Check that the catches by occasion are those that a fitted model expects.

Totals and removals have no counts of recaptures for each animal, so this is their test of fit.
"""

import numpy as np
from scipy.special import chdtrc
from sklearn.isotonic import isotonic_regression

from skcapture.data._totals import OccasionTotals
from skcapture.results._model import CaptureModel
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect, EstimatorName, Message
from skcapture.utils._plurals import p_value_text
from skcapture.utils._typing import Array

# The p-value below which the catches contradict a model.
MISFIT = 0.01


def catch_total_findings(model: CaptureModel | None, size: float) -> list[Finding]:
    """A finding if the study is of totals or removals, and its catches do not follow the model."""
    if model is None or not model.predicts_counts:
        return []
    study = model.study
    if not (study.from_totals or study.is_removal):
        return []
    if study.sampled is not None or study.sampling is not None:
        return []
    p_value = _model_p_value(model, size)
    if p_value >= MISFIT:
        return []
    return [
        Finding(
            f"The catches by occasion do not follow the model ({p_value_text(p_value)}), so "
            "the size may be far off either way and its interval is too narrow. Check the totals "
            "for typing errors, and consider whether the effort or the population changed.",
            code="catch_totals",
            direction="either",
        )
    ]


def catches_p_value(
    totals: OccasionTotals, size: float, first: Array, again: Array, n_parameters: int
) -> float:
    """Pearson's test of the numbers of unmarked and of marked animals caught on each occasion.

    ``first`` and ``again`` are the probabilities of a first capture and of a recapture, each of
    shape (t,). ``n_parameters`` counts those that were fitted, besides the size.
    """
    n_cells = len(first) + np.count_nonzero(totals.at_large)
    df = n_cells - n_parameters - 1
    if df <= 0:
        return 1.0
    # Each catch is binomial, given the unmarked or the marked animals that were there to be caught.
    caught_before = np.append(0.0, np.cumsum(totals.new)[:-1])
    available = np.array([size - caught_before, totals.at_large])
    caught = np.array([totals.new, totals.recaptured])
    probabilities = np.array([first, again])
    expected = available * probabilities
    variances = np.maximum(expected * (1 - probabilities), 1.0)
    return float(chdtrc(df, ((caught - expected) ** 2 / variances).sum()))


def _model_p_value(model: CaptureModel, size: float) -> float:
    study = model.study
    design = model.coding.design(study)
    totals = OccasionTotals.of(study, "This check")
    n_occasions = len(totals.new)
    n_parameters = len(model.theta)

    has_latent_terms = n_parameters > design.n_terms
    has_covariates = len(design.animal) > 1 or (bool(study.varying) and not study.from_totals)
    if not has_latent_terms and not has_covariates:
        # All animals are alike, so the first animal's probabilities are everyone's.
        first = model.chances(design, study, model.theta, "first")[:, 0]
        again = model.chances(design, study, model.theta, "recapture")[:, 0]
        return catches_p_value(
            totals,
            size,
            np.broadcast_to(first, n_occasions),
            np.broadcast_to(again, n_occasions),
            n_parameters,
        )
    if design.by_occasion or n_occasions < 2:
        return 1.0
    # However the animals differ, first captures at a constant effort cannot be expected to rise.
    # So they are compared with the closest sequence that does not rise.
    falling = isotonic_regression(totals.new, increasing=False)
    statistic = ((totals.new - falling) ** 2 / np.maximum(falling, 1.0)).sum()
    return float(chdtrc(n_occasions - 1, statistic))


def depletion_finding(
    catches: Array, size: float, probabilities: Array, *, first_pass_differs: bool
) -> Finding | None:
    """Report removals that do not fall as the fitted capture probabilities would make them.

    ``catches`` and ``probabilities`` have shape (passes,). ``first_pass_differs`` says that the
    first pass was given its own probability, as in Schnute's method.
    """
    nobody = np.zeros(len(catches))
    totals = OccasionTotals(catches, recaptured=nobody, released=nobody)
    n_parameters = 2 if first_pass_differs else 1
    p_value = catches_p_value(totals, size, probabilities, probabilities, n_parameters)
    if p_value >= MISFIT:
        return None
    if first_pass_differs:
        advice = Message("Fit")
        remedy = None
    else:
        advice = Message("Compare with ", Argument("method", "schnute"), ", or fit")
        remedy = {"method": "schnute"}
    return Finding(
        "The catches do not decline as they would with a constant capture probability "
        f"({p_value_text(p_value)}). If the animals that are easiest to catch were removed first, "
        "or the later passes were less effective, ",
        Effect("the size is too low"),
        ". ",
        advice,
        " a model that includes the effort of each pass, with ",
        EstimatorName("Huggins"),
        ".",
        code="catch_totals",
        direction="low",
        remedy=remedy,
    )


def marked_share_findings(totals: OccasionTotals, initial_size: float) -> list[Finding]:
    """Report catches whose marked share does not follow the marked share of the population."""
    n_present = np.maximum(initial_size - totals.lost_before, 1e-300)
    probabilities = totals.caught / n_present
    n_parameters = len(probabilities)
    p_value = catches_p_value(totals, initial_size, probabilities, probabilities, n_parameters)
    if not p_value < MISFIT:
        return []
    finding = Finding(
        "The proportion of marked animals in the catches does not rise in step with the number "
        f"marked ({p_value_text(p_value)}), so the size may be far off either way. Check the "
        "totals for typing errors, and consider whether animals entered or left the population, or "
        "learned to avoid the traps.",
        code="catch_totals",
        direction="either",
    )
    return [finding]
