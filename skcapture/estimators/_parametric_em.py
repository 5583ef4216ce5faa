"""The parametric EM, for normal covariates that are noisy, missing or both."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from skcapture._arguments import listing
from skcapture._estimate import Estimate
from skcapture._exceptions import EstimationError
from skcapture._fit import Fit
from skcapture._typing import Array, UserData
from skcapture.core._quadrature import normal_nodes
from skcapture.core._solution import settle, with_population_means
from skcapture.core._solver import NoRootError, Objective, Root, UnboundedError, follow_root
from skcapture.core._special import at_least_once
from skcapture.core._system import System, Totals
from skcapture.data._error import error_model, one_or_many, require_raw_readings
from skcapture.data._study import Study
from skcapture.estimators._correction import uncorrected_root
from skcapture.estimators._em_equations import (
    EMData,
    Layout,
    em_equations,
    given_readings,
    never_caught,
)
from skcapture.estimators._equation import (
    EquationEstimator,
    code,
    refuse_losses,
    require_complete_exact,
    require_occasions,
)
from skcapture.estimators._histories import (
    Mixture,
    conditional_likelihood,
    with_enough_nodes,
)

_MOST_COVARIATES = 6


class ParametricEM(EquationEstimator):
    """The parametric method of Xi, Watson, Wang and Yip (2009), for noisy and missing readings.

    The true covariates are normal in the population, with a mean that is linear in ``Z``, and
    their errors are normal and independent. An animal with no readings needs no wrapper. Whether
    it was measured may depend on its history and on ``Z``, but not on the missing value. The
    fixed point of the paper's EM iteration is found by Newton's method.

    At most six covariates may be measured with error, since the parameters grow as their square.

    Parameters
    ----------
    error_variance : float, array-like of shape (s,) or dict, optional
        The variance of one reading's error. None estimates it, which needs replicates. Zero
        treats the readings as exact, and deals only with those that are missing.
    time, behavior, occasion_covariates, n_occasions
        As for :class:`Huggins`.

    Attributes
    ----------
    covariate_mean_, covariate_variance_ : float, or ndarray of shape (s,)
        Of the true covariates in the whole population, the unseen animals included.
    covariate_mean_se_, covariate_variance_se_ : float, or ndarray of shape (s,)
    error_variance_, error_variance_se_ : float, or ndarray of shape (s,)
        The standard error is zero where the variance was given. The other attributes are those of
        :class:`Huggins`, less the likelihood's.
    """

    def __init__(
        self,
        *,
        error_variance: UserData = None,
        time: bool = False,
        behavior: bool = False,
        occasion_covariates: UserData = None,
        n_occasions: int | None = None,
    ) -> None:
        self.error_variance = error_variance
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.n_occasions = n_occasions

    @property
    def _corrects_for_error(self) -> bool:  # type: ignore[override]
        return not (np.isscalar(self.error_variance) and self.error_variance == 0)

    def _solve(self, study: Study, start: Estimate | None) -> Fit:
        _check(study)
        t, weights = require_occasions(study), study.weights
        error = error_model(study, self.error_variance, diagonal=True).covariance.diagonal()
        coding, design = code(study, self.time, self.behavior, self.occasion_covariates)
        data = EMData.of(study, coding, design)
        layout = Layout(
            n_terms=coding.n_terms,
            n_exact=len(data.exact),
            error=error / coding.scale[1 : 1 + len(error)] ** 2,
            estimated=(error > 0) & (self.error_variance is None),
        )
        filled = replace(design, animal=np.nan_to_num(design.animal))
        first = _starting_point(uncorrected_root(study, coding, filled), data, layout, weights)

        def system(order: int) -> System:
            width = len(data.cells.caught) * len(normal_nodes(order)[0])
            return System(partial(em_equations, layout=layout, order=order), data, weights, width)

        try:
            root, order = with_enough_nodes(
                lambda theta, order: _find_root(system(order), replace(first, theta=theta)),
                first.theta,
                layout.logit_sd,
                t,
            )
            _, covariance, fitted_error = layout.unpack(root.theta)
            if np.linalg.eigvalsh(covariance)[0] <= 0 or (fitted_error < 0).any():
                raise NoRootError(1.0)
            solution = settle(root, system(order).terms(root.theta), weights, "general")
        except (NoRootError, UnboundedError):
            raise EstimationError(
                f"The EM's equations have no root for {listing(coding.readings)}: its steps run "
                "towards an infinite size, or leave no true variation between the animals. The "
                "recaptures are too few, the covariate is far from normal, or the error variance "
                "is too large. Fit a simpler model, or use InverseProbabilityWeighting."
            ) from None
        centre = (
            (layout.unpack(root.theta)[0] @ data.exact) @ (weights * solution.h) / solution.size
        )

        def moments(theta: Array) -> Array:
            slopes, covariance, _ = layout.unpack(theta)
            mean = slopes @ data.exact
            return np.vstack([mean, covariance.diagonal()[:, None] + (mean - centre[:, None]) ** 2])

        solution = with_population_means(solution, moments)
        return _EMFit(study=study, coding=coding, solution=solution, layout=layout, order=order)


def _check(study: Study) -> None:
    if len(study.readings) > _MOST_COVARIATES:
        raise ValueError(
            f"ParametricEM takes at most {_MOST_COVARIATES} covariates measured with error; got "
            f"{len(study.readings)}. Pass the precise ones as Z, or use ConditionalScore."
        )
    require_raw_readings(study, "ParametricEM")
    require_complete_exact(study)
    if absent := [name for name, readings in study.readings.items() if not readings.number.any()]:
        raise ValueError(f"No animal was measured for {listing(absent)}. Drop that covariate.")


def _starting_point(naive: Root, data: EMData, layout: Layout, weights: Array) -> Root:
    """The naive coefficients, and the readings' moments as the naive fit weights the animals."""
    readings, exact, animal = data.readings, data.exact, data.cells.design.animal.copy()
    animal[layout.noisy] = readings.means
    cells = replace(data.cells, design=replace(data.cells.design, animal=animal))
    # A cap on h keeps one outlying reading from setting the moments.
    weights = weights * np.minimum(conditional_likelihood(naive.theta, cells, None).h, 20)
    weights = weights * (readings.number > 0)
    slopes = np.array(
        [
            np.linalg.lstsq((exact * w) @ exact.T, (exact * w) @ means)[0]
            for means, w in zip(readings.means, weights, strict=True)
        ]
    )
    shares = weights / weights.sum(axis=1, keepdims=True)
    residuals = (readings.means - slopes @ exact) * np.sqrt(shares)
    observed = residuals @ residuals.T
    noise = layout.error * (shares / np.maximum(readings.number, 1)).sum(axis=1)
    variances = observed.diagonal()
    covariance = observed - np.diag(np.minimum(noise, 0.8 * variances))
    if np.linalg.eigvalsh(covariance)[0] <= 0:
        covariance = np.diag(covariance.diagonal())

    # A unit step moves a mean by one standard deviation, and a variance by twice itself.
    sd = np.sqrt(np.maximum(variances, 1e-12))
    units = layout.pack(np.zeros(0), np.repeat(sd, len(exact)), 2 * np.outer(sd, sd), 2 * sd**2)
    return Root(
        layout.pack(naive.theta, slopes, covariance, layout.error),
        block_diag(naive.free, np.diag(units)),
        np.vstack([naive.flat, np.zeros((len(units), naive.flat.shape[1]))]),
    )


def _find_root(system: System, start: Root) -> Root:
    """Shrink the equations' value at the start to zero, following the solution as it moves."""
    excess = system.score(start.theta)

    def objective_at(share: float) -> Objective:
        def objective(theta: Array) -> Totals:
            totals = system.totals(theta)
            return replace(totals, score=totals.score - (1 - share) * excess)

        return objective

    return follow_root(objective_at, start)


@dataclass(frozen=True, kw_only=True)
class _EMFit(Fit):
    layout: Layout
    order: int

    def uncertain_attributes(self, covariance: Array) -> dict[str, Any]:
        layout, theta, se = self.layout, self.solution.theta, np.sqrt(np.abs(covariance.diagonal()))
        centre, scale = self.coding.centre[layout.noisy], self.coding.scale[layout.noisy]
        (mean, variance), (mean_se, variance_se) = (
            values[-2 * len(scale) :].reshape(2, -1) for values in (theta, se)
        )
        values = {
            "covariate_mean_": centre + scale * mean,
            "covariate_mean_se_": scale * mean_se,
            "covariate_variance_": scale**2 * variance,
            "covariate_variance_se_": scale**2 * variance_se,
            "error_variance_": scale**2 * layout.unpack(theta)[2],
            "error_variance_se_": scale**2 * layout.unpack(se)[2] * layout.estimated,
        }
        return {name: one_or_many(value) for name, value in values.items()}

    def _data(self, study: Study) -> EMData:
        return EMData.of(study, self.coding, self.coding.design(study))

    def loglik(self, study: Study) -> Array:
        require_raw_readings(study, "ParametricEM")
        require_complete_exact(study)
        seen = given_readings(self.solution.theta, self._data(study), self.layout, self.order)
        caught = np.exp(normal_nodes(self.order)[1]) @ at_least_once(seen.hazard)[0]
        return seen.loglik - np.log(caught)

    def count_probabilities(self) -> Array:
        """Given Z alone: the readings' number gives the count away."""
        refuse_losses(self.study, "Checking the fit")
        data = self._data(self.study)
        prior = never_caught(self.solution.theta, data, self.layout, self.order)
        weights = np.exp(normal_nodes(self.order)[1])[:, None] * at_least_once(prior.hazard)[0]
        kind = data.never_caught[2]
        shifts, weights = prior.shifts[:, kind], weights[:, kind]
        return Mixture(
            self.study, data.cells.design, self.theta, shifts, weights
        ).count_probabilities()

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Draw covariates, histories and readings; which readings exist follows a real animal."""
        refuse_losses(self.study, "Simulating the fit")
        study, noisy = self.study.take(rows), self.layout.noisy
        data, b = self._data(study), self.theta[noisy]
        slopes, covariance, error = self.layout.unpack(self.solution.theta)
        x, waiting = np.empty((len(b), len(rows))), np.arange(len(rows))
        while len(waiting):  # keep the covariates of animals that would be caught
            noise = rng.standard_normal((len(b), len(waiting)))
            x[:, waiting] = slopes @ data.exact[:, waiting] + np.linalg.cholesky(covariance) @ noise
            cells = data.cells.take(waiting)
            eta = cells.design.predict(self.theta) + b @ x[:, waiting]
            hazard = (cells.exposure * np.logaddexp(0, eta)).sum(axis=0)
            waiting = waiting[rng.exponential(size=len(waiting)) > hazard]
        shifts = (b @ x)[None]
        mixture = Mixture(study, data.cells.design, self.theta, shifts, np.ones_like(shifts))
        drawn = mixture.redraw(np.arange(len(rows)), rng)

        order = rows[np.argsort(study.counts, kind="stable")]
        counts = self.study.counts[order]
        like = counts[np.minimum(np.searchsorted(counts, drawn.counts), len(counts) - 1)]
        low, high = np.searchsorted(counts, like), np.searchsorted(counts, like, side="right")
        templates = order[rng.integers(low, high)]
        readings = {}
        for k, name in enumerate(self.coding.readings):
            template = self.study.readings[name].take(templates)
            values = x[k] + np.sqrt(error[k]) * rng.standard_normal(template.values.shape)
            values = self.coding.centre[1 + k] + self.coding.scale[1 + k] * values
            readings[name] = replace(template, values=np.where(template.taken, values, np.nan))
        return replace(drawn, readings=readings)
