"""The forms of Chao's bound that are formulas in the frequencies, and maximise no likelihood.

Here f_k is the number of animals caught exactly k times, and t is the number of occasions. The
factor (t - 1) / t on the number unseen is 1 for a register, whose t is infinite.
"""

from functools import partial

from skcapture.base._closed_form import delta_variance, totals_of
from skcapture.base._custom_inputs import CaptureTotals
from skcapture.checks._poisson_counts import mean_occasions
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding


def closed_form(study: Study, *, bias_corrected: bool, improved: bool) -> Estimate:
    """The bias-corrected bound, the improved bound of Chiu and others (2014), or both in one."""
    totals = totals_of(study)
    f1 = totals.frequency(1)
    f2 = totals.frequency(2)
    inverse_t = 1 / mean_occasions(study)
    factor = 1 - inverse_t
    # The plain form divides by f2, so without doubletons only the bias-corrected one exists.
    is_corrected = bias_corrected or not f2

    size = float(_basic_size(totals, inverse_t, is_corrected))
    if improved:
        formula = partial(_improved_size, inverse_t=inverse_t, bias_corrected=is_corrected)
        improved_size = float(formula(totals))
        if improved_size > size:
            variance = delta_variance(formula, study, "Chao")
            return Estimate(
                size=improved_size, variance=float(variance), n_observed=study.n_observed
            )

    if not f2:
        return without_doubletons(study, f1, finite_sample=True)
    if bias_corrected:
        # The delta method, with a term for each of the number unseen, f1 and f2.
        n_unseen = size - study.n_observed
        variance = n_unseen + f1 * (factor * (2 * f1 - 1) / (2 * (f2 + 1))) ** 2
        variance += f2 * (n_unseen / (f2 + 1)) ** 2
    else:
        # The variance of Chao (1987), with the factor.
        ratio = f1 / f2
        variance = f2 * (factor * ratio**2 / 2 + factor**2 * ratio**3 + factor**2 * ratio**4 / 4)
    return Estimate(size=size, variance=float(variance), n_observed=study.n_observed)


def _basic_size(totals: CaptureTotals, inverse_t: float, bias_corrected: bool) -> float:
    """Chao's bound from f1 and f2 alone. ``inverse_t`` is 1 / t."""
    f1 = totals.frequency(1)
    f2 = totals.frequency(2)
    n_unseen = max(f1 * (f1 - 1), 0.0) / (2 * (f2 + 1)) if bias_corrected else f1**2 / (2 * f2)
    return totals.n_observed + (1 - inverse_t) * n_unseen


def _improved_size(totals: CaptureTotals, inverse_t: float, bias_corrected: bool) -> float:
    """Chao's bound plus the term in f3 and f4, which needs more than three occasions."""
    size = _basic_size(totals, inverse_t, bias_corrected)
    if inverse_t >= 1 / 3:
        return size
    f1, f2, f3, f4 = map(totals.frequency, (1, 2, 3, 4))
    if f4 == 0:
        f4 = 1.0  # so that the term stays finite
    ratio = (1 - 3 * inverse_t) * f3 / f4
    return size + ratio / 4 * max(f1 - ratio * f2 / (2 * (1 - inverse_t)), 0.0)


def without_doubletons(study: Study, f1: float, finite_sample: bool) -> Estimate:
    """The bias-corrected form at f2 = 0, with Chao's variance for it, and a finding."""
    factor = 1 - 1 / mean_occasions(study) if finite_sample else 1.0
    n_unseen = max(factor * f1 * (f1 - 1) / 2, 0.0)
    size = study.n_observed + n_unseen
    variance = n_unseen + factor**2 * (f1 * (2 * f1 - 1) ** 2 - f1**4 / size) / 4
    finding = Finding(
        f"There are no doubletons ({study.members} caught exactly twice), which Chao's usual "
        "formula needs. The size is from the bias-corrected formula, n + f1 (f1 - 1) / 2, where n "
        "were caught and f1 of them only once. It is very imprecise without more recaptures.",
        code="no_doubletons",
    )
    return Estimate(
        size=size, variance=max(variance, 0.0), n_observed=study.n_observed, findings=(finding,)
    )
