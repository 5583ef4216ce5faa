"""What a fitted parametric EM reports and predicts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.checks._requirements import refuse_losses, require_complete_exact
from skcapture.core._linearization import Linearization, stack, with_population_means
from skcapture.core._quadrature import normal_nodes
from skcapture.core._solver import Root
from skcapture.core._special import at_least_once
from skcapture.core._system import System, Terms
from skcapture.data._study import Study
from skcapture.estimators.common._histories import (
    Mixture,
)
from skcapture.estimators.measurement_error._em_equations import (
    EMData,
    Layout,
    em_system,
    given_readings,
    never_caught,
)
from skcapture.estimators.measurement_error._error_model import (
    ErrorModel,
    error_factor,
    float_or_array,
    require_raw_readings,
)
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array


@dataclass(frozen=True, kw_only=True)
class EMModel(CaptureModel):
    layout: Layout
    order: int
    errors: ErrorModel

    @property
    def is_score(self) -> bool:
        return False

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """With the covariates' means and variances in the population."""
        linear, layout = super().linearized(root, terms, system), self.layout
        if not self.errors.is_even:
            nuisance, errors_at = self.errors.as_nuisance()

            def evaluate(value: Array) -> Array:
                moved = replace(self, errors=errors_at(value)).equations(self.study)
                return moved.score_and_contributions(root.theta)

            linear = stack(linear, nuisance, evaluate)
        exact = self.coding.design(self.study).exact(len(layout.error))
        centre = (layout.unpack(root.theta)[0] @ exact) @ (linear.weights * linear.h) / linear.size

        def moments(theta: Array) -> Array:
            slopes, covariance, _ = layout.unpack(theta)
            mean = slopes @ exact
            return np.vstack([mean, covariance.diagonal()[:, None] + (mean - centre[:, None]) ** 2])

        return with_population_means(linear, moments)

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        layout, theta, se = self.layout, linear.theta, np.sqrt(np.abs(covariance.diagonal()))
        centre, scale = self.coding.centre[layout.noisy], self.coding.scale[layout.noisy]
        (mean, variance), (mean_se, variance_se) = (
            values[-2 * len(scale) :].reshape(2, -1) for values in (theta, se)
        )
        error = layout.unpack(theta)[2] * np.outer(scale, scale)
        values = {
            "covariate_mean_": centre + scale * mean,
            "covariate_mean_se_": scale * mean_se,
            "covariate_variance_": scale**2 * variance,
            "covariate_variance_se_": scale**2 * variance_se,
            "error_variance_": error.diagonal(),
            "error_variance_se_": scale**2 * (layout.unpack(se)[2] * layout.estimated).diagonal(),
        }
        attributes = {name: float_or_array(value) for name, value in values.items()}
        if self.errors.is_even:
            return attributes | {"error_covariance_": error}
        errors = np.sqrt(self.errors.influence**2 @ self.study.weights)
        spread = replace(self.errors, covariance=0 * self.errors.covariance)
        spread = replace(spread, covariance=spread.with_values(errors))
        se_of_errors = {"error_variance_se_": spread.attributes()["error_variance_"]}
        return attributes | self.errors.attributes() | se_of_errors

    def _data(self, study: Study) -> EMData:
        require_raw_readings(study, "ParametricEM")
        require_complete_exact(study)
        return EMData.of(study, self.coding, self.coding.design(study), self.errors)

    def equations(self, study: Study) -> System:
        return em_system(self._data(study), study.weights, self.layout, self.order)

    def loglik(self, study: Study) -> Array:
        seen = given_readings(self.theta, self._data(study), self.layout, self.order)
        caught = np.exp(normal_nodes(self.order)[1]) @ at_least_once(seen.hazard)[0]
        return seen.loglik - np.log(caught)

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        """Given Z alone: the readings' number gives the count away."""
        refuse_losses(self.study, "Checking the fit")
        data = self._data(self.study)
        prior = never_caught(self.theta, data, self.layout, self.order)
        weights = np.exp(normal_nodes(self.order)[1])[:, None] * at_least_once(prior.hazard)[0]
        kind = data.never_caught[2]
        shifts, weights = prior.shifts[:, kind], weights[:, kind]
        return Mixture(
            self.study, data.cells.design, self.coefficients, shifts, weights
        ).count_probabilities()

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Draw covariates, histories and readings; which readings exist follows a real animal."""
        refuse_losses(self.study, "Simulating the fit")
        if not self.errors.is_even:
            raise ValueError(
                "The EM can be simulated only with one error variance for a covariate."
            )
        study, noisy = self.study.take(rows), self.layout.noisy
        data, b = self._data(study), self.coefficients[noisy]
        slopes, covariance, error = self.layout.unpack(self.theta)
        x, waiting = np.empty((len(b), len(rows))), np.arange(len(rows))
        while len(waiting):  # keep the covariates of animals that would be caught
            noise = rng.standard_normal((len(b), len(waiting)))
            x[:, waiting] = slopes @ data.exact[:, waiting] + np.linalg.cholesky(covariance) @ noise
            cells = data.cells.take(waiting)
            eta = cells.design.predict(self.coefficients) + b @ x[:, waiting]
            hazard = (cells.exposure * np.logaddexp(0, eta)).sum(axis=0)
            waiting = waiting[rng.exponential(size=len(waiting)) > hazard]
        shifts = (b @ x)[None]
        mixture = Mixture(study, data.cells.design, self.coefficients, shifts, np.ones_like(shifts))
        drawn = mixture.redraw(np.arange(len(rows)), rng)

        order = rows[np.argsort(study.counts, kind="stable")]
        counts = self.study.counts[order]
        like = counts[np.minimum(np.searchsorted(counts, drawn.counts), len(counts) - 1)]
        low, high = np.searchsorted(counts, like), np.searchsorted(counts, like, side="right")
        templates = order[rng.integers(low, high)]
        readings = {
            name: self.study.readings[name].take(templates) for name in self.coding.readings
        }
        shapes = [template.values.shape for template in readings.values()]
        sources = [np.full(shape[0], k) for k, shape in enumerate(shapes)]
        factor = error_factor(list(readings.values()), sources, error)
        errors = factor @ np.vstack([rng.standard_normal(shape) for shape in shapes])
        for k, (name, template) in enumerate(readings.items()):
            values = x[k] + errors[np.concatenate(sources) == k]
            values = self.coding.centre[1 + k] + self.coding.scale[1 + k] * values
            readings[name] = replace(template, values=np.where(template.taken, values, np.nan))
        return replace(drawn, readings=readings)
