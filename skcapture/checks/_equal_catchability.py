"""Whether totals by occasion fit a model in which all animals are equally catchable."""

import numpy as np

from skcapture.checks._catch_totals import MISFIT, catches_p_value
from skcapture.data._totals import OccasionTotals
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect, EstimatorName, Message
from skcapture.utils._typing import Array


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
        f"The catches do not fall as one chance of capture would make them (p = {p_value:.1g}). If "
        "the easiest animals went first, or the later passes were less effective, ",
        Effect("the size is too low"),
        ". ",
        advice,
        " the effort with ",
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
        f"The marked share of the catches does not grow with the marks (p = {p_value:.1g}), so the "
        "size may be far off either way. Check the totals, and whether animals came or went, or "
        "shun the traps.",
        code="catch_totals",
        direction="either",
    )
    return [finding]
