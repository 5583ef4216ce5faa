"""Check the replicates against the model of error: normal, with the variances that it gives.

Each check needs both strong evidence and a departure large enough to matter, so that clean studies
rarely draw a warning, however small or large they are.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtr, ndtr

from skcapture.data import _names as names
from skcapture.data._study import Factor, Readings, Study
from skcapture.estimators.measurement_error._derived import derived_cautions
from skcapture.estimators.measurement_error._error_estimates import pooled, reading_variance
from skcapture.estimators.measurement_error._sources import by_source, read_together
from skcapture.preprocessing._instruments import sources_of
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array

_CHANCE = 0.002
# An error with less than this share of the readings' variance biases nothing, whatever its shape.
_NEGLIGIBLE_SHARE = 0.02
_VARIANCE_RATIO = 1.5
_HEAVY_TAILS = 1.4
_CORRELATION = 0.25
_FEWEST_REPLICATES = 10
_THIRDS = ("low", "middling", "high")


@dataclass(frozen=True)
class _Replicates:
    """The animals with two readings or more."""

    rows: Array
    weights: Array
    squares: Array
    spare: Array  # the degrees of freedom

    @classmethod
    def of(cls, readings: Readings, weights: Array) -> "_Replicates":
        weights = weights * (1.0 if readings.share is None else readings.share)
        rows = (readings.number > 1) & (weights > 0)
        squares = readings.sum_of_squares
        if readings.variance is not None and (rows := rows & (readings.variance > 0)).any():
            squares = squares * np.nanmean(readings.variance) / np.where(rows, readings.variance, 1)
        return cls(rows, weights[rows], squares[rows], readings.number[rows] - 1.0)

    @property
    def df(self) -> float:
        return float(self.weights @ self.spare)

    @property
    def variance(self) -> float:
        return float(self.weights @ self.squares / self.df)

    def dispersion(self, expected: Array | float) -> float:
        """The scatter of the animals' variances, over what normal errors would give."""
        ratios = self.squares / np.maximum(expected, 1e-300)
        return float(self.weights @ (ratios - self.spare) ** 2 / (2 * self.df))

    def contrast(self, groups: Array) -> tuple[int, int, Array] | None:
        """The groups with the least and the most error, if they differ; and all the variances."""
        df = np.bincount(groups, self.weights * self.spare)
        variances = np.bincount(groups, self.weights * self.squares) / np.maximum(df, 1e-300)
        if len(tested := np.flatnonzero(df >= _FEWEST_REPLICATES)) < 2:
            return None
        low, high = (int(tested[pick(variances[tested])]) for pick in (np.argmin, np.argmax))
        ratio = variances[high] / max(variances[low], 1e-6 * self.variance)
        scatter = max(self.dispersion(variances[groups]), 1.0)
        z = np.log(max(ratio, 1.0)) / np.sqrt(2 * scatter * (1 / df[low] + 1 / df[high]))
        differ = ratio > _VARIANCE_RATIO and len(tested) * (len(tested) - 1) * ndtr(-z) < _CHANCE
        return (low, high, variances) if differ else None


def confirmed(check: Callable[[Study], list[str]], study: Study) -> list[str]:
    """What a check still finds when equal rows count for less, as copies of one record should."""
    if not (findings := check(study)):
        return findings
    totals = study.collapsed()[0].weights
    share = totals.sum() / (totals @ totals)
    return (
        findings if share == 1 else check(replace(study, weights=study.weights * min(share, 1.0)))
    )


def error_cautions(estimate: Estimate) -> list[str]:
    check = partial(_error_cautions, covariance=estimate.attributes["error_covariance_"])
    study, last = estimate.used_study, estimate.layers()[-1]
    # What matters is whether a derived column reaches the model as it stands.
    reaching = study.exact if last.foreign else last.used_study.exact
    exact = {name: column for name, column in study.exact.items() if names.match(name, reaching)}
    return (
        confirmed(check, study)
        + _copied_cautions(estimate.estimator, study)
        + derived_cautions(replace(study, exact=exact))
    )


def _copied_cautions(estimator: Any, study: Study) -> list[str]:
    if any(
        getattr(estimator, name, None) is not None for name in ("error_variance", "reliability")
    ):
        return []
    return [
        f"The replicates of {name!r} all agree exactly, so its error variance is 0 and nothing is "
        "corrected. If they were copied from one reading, keep that one and give error_variance or "
        "reliability. If the covariate is exact, pass it as Z."
        for name, readings in study.readings.items()
        if readings.number.max() > 1 and not readings.sum_of_squares.any()
        if readings.variance is None
    ]


def _error_cautions(study: Study, covariance: Array) -> list[str]:
    sources = by_source(study)
    findings: list[str] = []
    for (covariate, _), (name, readings), assumed in zip(
        sources_of(study.readings), sources.items(), covariance.diagonal(), strict=True
    ):
        found = _Replicates.of(readings, study.weights)
        if not assumed or found.df < _FEWEST_REPLICATES or not found.variance:
            continue
        total = reading_variance(study.readings[covariate], study.weights)[0]
        if max(found.variance, assumed) > _NEGLIGIBLE_SHARE * total:
            shape = next(_shape_cautions(name, readings, found, study), None)
            findings += filter(None, [shape, _size_caution(name, found, assumed)])
    pairs = [pair for pair in read_together(sources_of(study.readings)) if not covariance[pair]]
    for a, b in (pair for pair in pairs if covariance.diagonal()[list(pair)].all()):
        findings += _correlation_cautions(list(sources.items())[a], list(sources.items())[b], study)
    return findings


def _shape_cautions(
    name: str, readings: Readings, found: _Replicates, study: Study
) -> Iterator[str]:
    """The likeliest fault first: each of these would also show as the later ones."""
    causes = []
    for other, column in study.exact.items():
        values = (column.codes if isinstance(column, Factor) else column)[found.rows]
        levels, groups = np.unique(values, return_inverse=True)
        if isinstance(column, Factor):
            labels = [f"{other} = {(*column.levels, None)[code]!r}" for code in levels]
        elif len(levels) <= 5:
            labels = [f"{other} = {level:g}" for level in levels]
        else:
            groups, labels = _thirds(values), [f"{other} is {word}" for word in _THIRDS]
        if contrast := found.contrast(groups):
            low, high, variances = contrast
            causes.append(
                (
                    variances[high] / max(variances[low], 1e-300),
                    f"The error in {name!r} differs between groups: its variance is "
                    f"{variances[high]:.3g} where {labels[high]}, and {variances[low]:.3g} where "
                    f"{labels[low]}. One variance for all biases the size. Set "
                    f"error_by={other!r}, or give each animal's variance.",
                )
            )
    if contrast := found.contrast(_thirds(readings.mean[found.rows])):
        low, high, variances = contrast
        causes.append(
            (
                variances[high] / max(variances[low], 1e-300),
                f"The error in {name!r} {'grows' if high > low else 'shrinks'} with its value: the "
                f"variance is {variances[high]:.3g} where it is {_THIRDS[high]}, and "
                f"{variances[low]:.3g} where it is {_THIRDS[low]}. One variance for all biases the "
                "size, and its interval covers too rarely. Transform the readings so that the "
                "error is even; for an error in per cent, take their logs.",
            )
        )
    yield from (text for _, text in sorted(causes, reverse=True))
    # For normal errors the dispersion is 1, with a variance of at most 14 over the animals.
    dispersion = found.dispersion(found.variance)
    if dispersion > max(_HEAVY_TAILS, 1 + 3.5 * np.sqrt(14 / found.weights.sum())):
        yield (
            f"The errors in {name!r} have heavy tails: most replicates agree closely and a few are "
            "far apart. The correction takes them to be normal, and may go too far. Look for slips "
            "among the readings, and label those from a worse method as another instrument."
        )


def _thirds(values: Array) -> Array:
    return np.digitize(values, np.nanquantile(values, [1 / 3, 2 / 3]))


def _size_caution(name: str, found: _Replicates, assumed: float) -> str | None:
    ratio, df = found.variance / assumed, found.df / max(found.dispersion(found.variance), 1.0)
    below = chdtr(df, df * ratio)
    if 1 / _VARIANCE_RATIO < ratio < _VARIANCE_RATIO or 2 * min(below, 1 - below) > _CHANCE:
        return None
    return (
        f"The replicates of {name!r} give an error variance of {found.variance:.3g}, against the "
        f"{assumed:.3g} that was assumed, so the size is corrected too "
        f"{'little' if ratio > 1 else 'far'}. It must be a variance, of one reading, in the units "
        "that the estimator sees. Leave it as None to use the replicates'."
    )


def _correlation_cautions(
    left: tuple[str, Readings], right: tuple[str, Readings], study: Study
) -> list[str]:
    pairs = [(left[1], right[1]), (left[1], left[1]), (right[1], right[1])]
    between, *within = (pooled(a, b, study.weights) for a, b in pairs)
    if between is None or not (scale := np.sqrt(np.prod([each[0] for each in within if each]))):
        return []
    correlation, se = between[0] / scale, np.sqrt(study.weights @ between[1] ** 2)
    if abs(correlation) < _CORRELATION or 2 * ndtr(-abs(between[0]) / max(se, 1e-300)) > _CHANCE:
        return []
    return [
        f"The errors in {left[0]!r} and {right[0]!r} were taken as independent, but their "
        f"replicates have a correlation of {correlation:.2f}, which biases the size. Give "
        "error_variance as a covariance matrix, or let the replicates estimate it."
    ]
