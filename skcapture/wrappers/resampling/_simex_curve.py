"""Turn SIMEX's refits into a curve, and the curve into an estimate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.results._estimate import Estimate
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Message
from skcapture.utils._typing import Array
from skcapture.wrappers.resampling._extrapolation import Extrapolant, determines
from skcapture.wrappers.resampling._refit import Refits


@dataclass(frozen=True)
class Curve:
    """The size and the coefficients along lambda: the refits' means, and a fit to them."""

    points: Array  # (m, r), the origin first
    means: Array  # (m + nudges, 1 + k)
    counts: Array  # of the refits behind each mean
    usable: Array  # the points at which at least half the refits succeeded
    extrapolant: Extrapolant
    # The extrapolant is fitted to `means @ basis - offset`.
    basis: Array
    offset: Array

    @classmethod
    def of(cls, naive: Estimate, refits: Refits, points: Array, runs: int, form: str) -> "Curve":
        k = 1 + len(naive.coefficients)
        values = np.ma.masked_invalid(refits.values.reshape(runs, -1, k))
        means = np.vstack([[naive.size, *naive.coefficients], values.mean(axis=0).filled(np.nan)])
        counts = np.vstack([np.ones(k, dtype=int), values.count(axis=0)])
        usable = np.flatnonzero(np.append(True, counts[1 : len(points), 0] >= runs / 2))
        if not determines(points[usable], form):
            raise EstimationError(
                Message("SIMEX has too few points to extrapolate. ", refits.failure_report())
            )
        basis, offset, logged = np.eye(k), np.zeros(k), np.zeros(k, dtype=bool)
        if form == "auto":
            logged[0] = (means[usable, 0] > naive.n_observed * (1 + 1e-6)).all()
            offset[0] = naive.n_observed * logged[0]
            if naive.model is not None:  # a curve that bends must not depend on the origin
                typical = naive.model.coding.plain(np.eye(naive.model.coding.n_terms)[0])
                basis[2:, 1] = typical[1:] * np.isfinite(means[usable, 2:]).all(0)
        fitted = Extrapolant.fit(points[usable], mixed(means[usable], basis) - offset, form, logged)
        return cls(points, means, counts, usable, fitted, basis, offset)

    def at(self, lambdas: Array) -> Array:
        """The fitted values where every source of error has the same lambda."""
        values = self.extrapolant.along_diagonal(lambdas) + self.offset
        return mixed(values, np.linalg.inv(self.basis))

    def table(self, names: tuple[str, ...], axes: list[Any]) -> pd.DataFrame:
        index = pd.MultiIndex.from_arrays(
            self.points.T, names=[f"lambda[{axis or 'other'}]" for axis in axes] or ["lambda"]
        )
        labels, m = ["population_size", "intercept", *names], len(self.points)
        table = pd.DataFrame(self.means[:m], index if axes else index.get_level_values(0), labels)
        table.insert(len(labels), "n_fits", self.counts[:m, 0], allow_duplicates=True)
        return table


def mixed(values: Array, basis: Array) -> Array:
    """``values @ basis``, where a NaN stays in its own column."""
    return np.where(np.isnan(values), np.nan, np.nan_to_num(values) @ basis)


def extrapolated(naive: Estimate, curve: Curve, variance: float, cov: Array) -> Estimate:
    (values,) = curve.at(-np.ones(1))
    if (model := naive.model) is not None:
        theta = model.theta.copy()
        corrected = np.where(np.isnan(values[1:]), naive.coefficients, values[1:])
        theta[: model.coding.n_terms] = model.coding.from_user(corrected)
        model = replace(model, theta=theta, likelihood=None)
    return replace(
        naive.wrapped(),
        size=float(values[0]),
        variance=variance,
        coefficients=values[1:],
        cov=(cov + cov.T) / 2,
        attributes={},
        model=model,
        linearization=None,
        profile=None,
        interval=None,
    ).floored()
