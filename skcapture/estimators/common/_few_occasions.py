"""Warn where counts from a few occasions are taken to be Poisson."""

import numpy as np

from skcapture.data._study import Study
from skcapture.results._estimate import Estimate

# An excess of so many standard errors takes an interval's misses on that side from 2.5 to 7%.
_MATTERS = 0.5


def mean_occasions(study: Study) -> float:
    """Among the animals caught once, who stand for the unseen; infinite for a register."""
    if study.n_occasions is None or not (once := study.weights * (study.counts == 1)).any():
        return np.inf
    return float(np.average(study.n_occasions, weights=once))


def _effective_occasions(study: Study) -> float:
    """As many equal occasions as would spread the single captures so unevenly."""
    t, once = mean_occasions(study), study.weights * (study.counts == 1)
    if study.histories is None or once.sum() < 2:
        return t
    singles = study.histories @ once
    return min(t, once.sum() * (once.sum() - 1) / max(singles @ (singles - 1), 1e-9))


def uneven_occasions_cautions(estimate: Estimate) -> list[str]:
    """The factor (t - 1) / t takes the occasions to be alike."""
    t, fewer = mean_occasions(estimate.used_study), _effective_occasions(estimate.used_study)
    excess = (estimate.size - estimate.n_observed) * (1 / fewer - 1 / t) / max(1 - 1 / t, 1e-9)
    if not excess > _MATTERS * np.sqrt(estimate.variance):
        return []
    return [
        f"The catches differ so much between occasions that the {t:.3g} count as {fewer:.3g}, "
        f"which adds roughly {excess:,.0f} to the size, {estimate.size:,.0f}. It is then no lower "
        'bound. Use GeneralizedChao(formula="time").'
    ]


def few_occasions_cautions(estimate: Estimate, remedy: str) -> list[str]:
    t = mean_occasions(estimate.used_study)
    excess = (estimate.size - estimate.n_observed) / t
    if not excess > _MATTERS * np.sqrt(estimate.variance):
        return []
    return [
        f"This takes the counts to be Poisson, but with {t:.3g} occasions that alone adds roughly "
        f"{excess:,.0f} to the size, {estimate.size:,.0f}. {remedy}"
    ]
