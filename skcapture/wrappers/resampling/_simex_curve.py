"""Turn SIMEX's refits into a curve, and the curve into an estimate."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcapture.results._estimate import Estimate
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Message
from skcapture.utils._typing import Array
from skcapture.wrappers.resampling._extrapolation import Extrapolant, can_fit
from skcapture.wrappers.resampling._refit import Refits
from skcapture.wrappers.resampling._simex_grid import LambdaGrid


@dataclass(frozen=True)
class Curve:
    """The size and the k coefficients along lambda: the refits' means, and a fit to them."""

    grid: LambdaGrid
    # (m + perturbations, 1 + k). The grid's m points come first. Any further rows are of refits
    # with a perturbed error covariance, which only the variance uses.
    means: Array
    counts: Array  # of the refits behind each mean, in the same shape
    usable: Array  # the positions of the points at which at least half the refits succeeded
    extrapolant: Extrapolant
    # The extrapolant is fitted to `means @ basis - offset`.
    basis: Array
    offset: Array

    @classmethod
    def of(
        cls, naive: Estimate, refits: Refits, grid: LambdaGrid, n_simulations: int, form: str
    ) -> "Curve":
        """Average the simulations at each point, and fit the extrapolant named ``form``."""
        n_values = 1 + len(naive.coefficients)
        values = np.ma.masked_invalid(refits.values.reshape(n_simulations, -1, n_values))
        means = np.vstack([[naive.size, *naive.coefficients], values.mean(axis=0).filled(np.nan)])
        counts = np.vstack([np.ones(n_values, dtype=int), values.count(axis=0)])
        is_usable = counts[: len(grid.points), 0] >= n_simulations / 2
        is_usable[0] = True  # the naive fit
        usable = np.flatnonzero(is_usable)
        if not can_fit(grid.points[usable], form):
            raise EstimationError(
                Message(
                    "SIMEX has too few points to extrapolate, because too many refits failed. ",
                    refits.failure_report(),
                )
            )

        basis = np.eye(n_values)
        offset = np.zeros(n_values)
        logged = np.zeros(n_values, dtype=bool)
        if form == "auto":
            # The size is extrapolated as log(N - n), provided that some are unseen at every point.
            if (means[usable, 0] > naive.n_observed * (1 + 1e-6)).all():
                logged[0] = True
                offset[0] = naive.n_observed
            # The intercept is extrapolated as a typical animal's linear predictor. Otherwise a
            # curve that is not linear in the values would depend on the covariates' origins.
            if naive.model is not None:
                coding = naive.model.coding
                typical_animal = coding.plain(np.eye(coding.n_terms)[0])
                has_every_mean = np.isfinite(means[usable, 2:]).all(axis=0)
                basis[2:, 1] = typical_animal[1:] * has_every_mean
        response = change_basis(means[usable], basis) - offset
        extrapolant = Extrapolant.fit(grid.points[usable], response, form, logged)
        return cls(grid, means, counts, usable, extrapolant, basis, offset)

    def at(self, lambdas: Array) -> Array:
        """Return the (len(lambdas), 1 + k) values where all instruments have the same lambda."""
        values = self.extrapolant.along_diagonal(lambdas) + self.offset
        return change_basis(values, np.linalg.inv(self.basis))

    def without_error(self) -> Array:
        """Return the size and the coefficients at lambda = -1."""
        return self.at(-np.ones(1))[0]

    def table(self, coefficient_names: tuple[str, ...]) -> pd.DataFrame:
        """Tabulate the means and the number of refits at each point, for ``SIMEX.curve_``."""
        columns = ["population_size", "intercept", *coefficient_names]
        n_points = len(self.grid.points)
        table = pd.DataFrame(self.means[:n_points], self.grid.to_index(), columns)
        table.insert(len(columns), "n_fits", self.counts[:n_points, 0], allow_duplicates=True)
        return table


def change_basis(values: Array, basis: Array) -> Array:
    """Return ``values @ basis``, with any NaN kept to its own column."""
    return np.where(np.isnan(values), np.nan, np.nan_to_num(values) @ basis)


def extrapolated_estimate(naive: Estimate, curve: Curve, variance: float, cov: Array) -> Estimate:
    """Build the corrected estimate, whose model predicts with the corrected coefficients."""
    values = curve.without_error()
    coefficients = values[1:]
    model = naive.model
    if model is not None:
        theta = model.theta.copy()
        filled = np.where(np.isnan(coefficients), naive.coefficients, coefficients)
        theta[: model.coding.n_terms] = model.coding.from_user(filled)
        model = replace(model, theta=theta, likelihood=None)
    return replace(
        naive.wrapped(),
        size=float(values[0]),
        variance=variance,
        coefficients=coefficients,
        cov=(cov + cov.T) / 2,
        attributes={},
        model=model,
        linearization=None,
        profile=None,
        interval=None,
    ).floored()
