"""Find exact columns that were computed from the readings, and so share their error."""

import numpy as np

from skcapture.data._study import Factor, Study
from skcapture.utils._typing import Array

# No true covariate follows a noisy reading this closely.
_UNEXPLAINED = 2e-3
_FEWEST_VALUES = 12
_MOST_ROWS = 5000
_MOST_PARTNERS = 12


def derived_cautions(study: Study) -> list[str]:
    study = study.take(slice(None, None, 1 + study.n_rows // _MOST_ROWS))
    findings = []
    for name, column in study.exact.items():
        values = column.codes.astype(float) if isinstance(column, Factor) else column
        for noisy, readings in study.readings.items():
            partners = _partners(study, (name, noisy))
            forms = [readings.mean, readings.first][: min(len(readings.labels), 2)]
            if any(_follows(values, w, partners, isinstance(column, Factor)) for w in forms):
                findings.append(
                    f"{name!r} is taken as exact, but is a function of the readings of {noisy!r}, "
                    "so it has their error and nothing corrects that. It can show an effect that "
                    "is not there, and bias the size. Drop the column and write the term in the "
                    f"formula, as in '{noisy} * sex'; squares, splines and cuts need SIMEX."
                )
                break
    return findings


def _partners(study: Study, besides: tuple[str, str]) -> list[Array]:
    """The columns that a reading may have been multiplied by."""
    partners: list[Array] = []
    for name, column in ({n: r.mean for n, r in study.readings.items()} | study.exact).items():
        if name not in besides:
            partners += (
                [1.0 * (column.codes == k) for k in range(len(column.levels))]
                if isinstance(column, Factor)
                else [column]
            )
    return partners[:_MOST_PARTNERS]


def _follows(values: Array, reading: Array, partners: list[Array], categorical: bool) -> bool:
    known = ~np.isnan(reading) & ~np.isnan(values) & ((values >= 0) | (not categorical))
    order = np.flatnonzero(known)[np.lexsort([values[known], reading[known]])]
    y, w = values[order], reading[order]
    if len(np.unique(w)) < _FEWEST_VALUES or not np.ptp(y):
        return False
    steps, kinds = np.diff(y), np.unique(y, return_counts=True)[1]
    if categorical or len(kinds) < _FEWEST_VALUES:
        # Cuts of the readings: each value has a run to itself, with no gap to make that natural.
        cuts = np.flatnonzero(steps)
        gaps = np.diff(w)[cuts]
        is_cut = len(cuts) == len(kinds) - 1 and 0 < gaps.min() <= gaps.max() < 0.25 * w.std()
        if categorical or (is_cut and kinds.min() >= 5):
            return bool(is_cut and kinds.min() >= 5)
    elif steps.min() >= 0 or steps.max() <= 0 or (steps**2).mean() < 2 * _UNEXPLAINED * y.var():
        return True
    z = (w - w.mean()) / w.std()
    for partner in (np.ones(len(values)), *partners):
        plain = np.column_stack([np.ones(len(y)), np.nan_to_num(partner[order])])
        terms = np.hstack([plain * z[:, None] ** power for power in range(4)])
        left, without = (np.var(y - X @ np.linalg.lstsq(X, y)[0]) for X in (terms, plain))
        if len(y) >= 2 * terms.shape[1] and left < _UNEXPLAINED * without > 1e-12 * y.var():
            return True
    return False
