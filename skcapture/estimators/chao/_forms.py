"""The forms of Chao's bound that are formulas in the frequencies, and no likelihood's maximum."""

from functools import partial

from skcapture.base._closed_form import delta_variance, totals_of
from skcapture.base._views import CaptureTotals
from skcapture.checks._poisson_counts import mean_occasions
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding


def closed_form(study: Study, bias_corrected: bool, improved: bool) -> Estimate:
    totals, share = totals_of(study), 1 / mean_occasions(study)
    once, twice = totals.frequency(1), totals.frequency(2)
    formula = partial(_size, share, bias_corrected or not twice, improved)
    size, a = float(formula(totals)), 1 - share
    if improved and size > _size(share, bias_corrected or not twice, False, totals):
        variance = delta_variance(formula, study, "Chao")
    elif not twice:
        return without_doubletons(study, once, finite_sample=True)
    elif bias_corrected:
        unseen = size - study.n_observed
        variance = unseen + once * (a * (2 * once - 1) / (2 * (twice + 1))) ** 2
        variance += twice * (unseen / (twice + 1)) ** 2
    else:
        ratio = once / twice
        variance = twice * (a * ratio**2 / 2 + a**2 * ratio**3 + a**2 * ratio**4 / 4)
    return Estimate(size=size, variance=float(variance), n_observed=study.n_observed)


def _size(share: float, bias_corrected: bool, improved: bool, totals: CaptureTotals) -> float:
    """``share`` is one over the number of occasions, and 0 for a register."""
    f1, f2, f3, f4 = map(totals.frequency, (1, 2, 3, 4))
    unseen = max(f1 * (f1 - 1), 0.0) / (2 * (f2 + 1)) if bias_corrected else f1**2 / (2 * f2)
    size = totals.n_observed + (1 - share) * unseen
    if not improved or share >= 1 / 3:
        return size
    ratio = (1 - 3 * share) * f3 / (f4 or 1.0)
    return size + ratio / 4 * max(f1 - ratio * f2 / (2 * (1 - share)), 0.0)


def without_doubletons(study: Study, once: float, finite_sample: bool) -> Estimate:
    """The bias-corrected form, with Chao's variance for it."""
    factor = 1 - 1 / mean_occasions(study) if finite_sample else 1.0
    unseen = max(factor * once * (once - 1) / 2, 0.0)
    size = study.n_observed + unseen
    finding = Finding(
        f"There are no doubletons ({study.members} caught exactly twice), so the size is the "
        "bias-corrected n + f1 (f1 - 1) / 2, which is very imprecise.",
        code="no_doubletons",
    )
    return Estimate(
        size=size,
        variance=max(unseen + factor**2 * (once * (2 * once - 1) ** 2 - once**4 / size) / 4, 0.0),
        n_observed=study.n_observed,
        findings=(finding,),
    )
