"""What a fitted parametric EM reports and predicts, and how it draws new data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.checks._requirements import refuse_losses, require_complete_exact
from skcapture.core._linearization import Linearization, stack, with_population_means
from skcapture.core._quadrature import normal_nodes
from skcapture.core._solver import Root
from skcapture.core._special import at_least_once
from skcapture.core._system import System, Terms
from skcapture.data._study import Readings, Study
from skcapture.estimators.common._histories import Mixture
from skcapture.estimators.measurement_error._em_equations import (
    EMData,
    ParameterLayout,
    em_system,
    seen_posterior,
    unseen_posterior,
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
    """The parametric EM's model at one theta."""

    layout: ParameterLayout
    order: int  # of the quadrature
    # An even error is estimated within theta, and this is only its start. An uneven one stays.
    errors: ErrorModel

    @property
    def is_score(self) -> bool:
        return False

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """Linearise the equations, and append the covariates' moments in the population."""
        linear = super().linearized(root, terms, system)
        if not self.errors.is_even:
            nuisance, errors_at = self.errors.as_nuisance()

            def equations_at(error_values: Array) -> Array:
                model = replace(self, errors=errors_at(error_values))
                return model.equations(self.study).score_and_contributions(root.theta)

            linear = stack(linear, nuisance, equations_at)
        return self._with_covariate_moments(linear, root.theta)

    def _with_covariate_moments(self, linear: Linearization, fitted_theta: Array) -> Linearization:
        """Append the s means and the s variances of X in the whole population, whatever its Z."""
        exact = self.coding.design(self.study).exact(len(self.layout.error))
        fitted_means = self.layout.unpack(fitted_theta).slopes @ exact
        population_mean = fitted_means @ (linear.weights * linear.h) / linear.size

        def moments_given_z(theta: Array) -> Array:
            slopes, covariance, _ = self.layout.unpack(theta)
            mean = slopes @ exact
            mean_square = covariance.diagonal()[:, None] + (mean - population_mean[:, None]) ** 2
            return np.vstack([mean, mean_square])

        return with_population_means(linear, moments_given_z)

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        layout = self.layout
        centre = self.coding.centre[layout.noisy]
        scale = self.coding.scale[layout.noisy]
        standard_errors = np.sqrt(np.abs(covariance.diagonal()))

        # `linearized` put the population's means and variances at the end.
        moments = slice(-2 * len(scale), None)
        mean, variance = linear.theta[moments].reshape(2, -1)
        mean_se, variance_se = standard_errors[moments].reshape(2, -1)
        attributes: dict[str, Any] = {
            "covariate_mean_": float_or_array(centre + scale * mean),
            "covariate_mean_se_": float_or_array(scale * mean_se),
            "covariate_variance_": float_or_array(scale**2 * variance),
            "covariate_variance_se_": float_or_array(scale**2 * variance_se),
        }
        if not self.errors.is_even:
            return attributes | self._uneven_error_attributes()

        error = layout.unpack(linear.theta).error * np.outer(scale, scale)
        error_se = np.where(layout.is_estimated, layout.unpack(standard_errors).error, 0.0)
        return attributes | {
            "error_variance_": float_or_array(error.diagonal()),
            "error_variance_se_": float_or_array(scale**2 * error_se.diagonal()),
            "error_covariance_": error,
        }

    def _uneven_error_attributes(self) -> dict[str, Any]:
        """Return the attributes of an error that was estimated beforehand, or given."""
        errors = self.errors
        entry_se = np.sqrt(errors.influence**2 @ self.study.weights)
        # Lay the standard errors out as the variances are, with zeros for those that were given.
        blank = replace(errors, covariance=np.zeros_like(errors.covariance))
        se_attributes = replace(errors, covariance=blank.with_values(entry_se)).attributes()
        return errors.attributes() | {"error_variance_se_": se_attributes["error_variance_"]}

    def _data(self, study: Study) -> EMData:
        require_raw_readings(study, "ParametricEM")
        require_complete_exact(study)
        return EMData.of(study, self.coding, self.coding.design(study), self.errors)

    def equations(self, study: Study) -> System:
        return em_system(self._data(study), study.weights, self.layout, self.order)

    def _node_probabilities(self) -> Array:
        return np.exp(normal_nodes(self.order)[1])

    def loglik(self, study: Study) -> Array:
        """Return the log probability of each history, given the readings and any capture."""
        seen = seen_posterior(self.theta, self._data(study), self.layout, self.order)
        p_caught_at_node, _ = at_least_once(seen.hazard)
        return seen.loglik - np.log(self._node_probabilities() @ p_caught_at_node)

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        """Return each animal's chances of 1, 2, ... captures, given Z alone.

        The readings are not used, because their number often gives the count away.
        """
        refuse_losses(self.study, "Checking the fit")
        data = self._data(self.study)
        # Only the nodes of this posterior are used, and they are placed by Z alone.
        by_stratum = unseen_posterior(self.theta, data, self.layout, self.order)
        p_caught_at_node, _ = at_least_once(by_stratum.hazard)
        weights = self._node_probabilities()[:, None] * p_caught_at_node

        stratum = data.unseen.stratum
        shifts = by_stratum.u[:, stratum]
        design = data.cells.design
        mixture = Mixture(self.study, design, self.coefficients, shifts, weights[:, stratum])
        return mixture.count_probabilities()

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Draw true covariates, then histories, and then readings, for animals with those Z."""
        refuse_losses(self.study, "Simulating the fit")
        if not self.errors.is_even:
            raise ValueError(
                "ParametricEM can be simulated only if each covariate has one error variance for "
                "all its readings."
            )
        study = self.study.take(rows)
        data = self._data(study)
        x = self._draw_caught_covariates(data, rng)

        shifts = (self.coefficients[self.layout.noisy] @ x)[None]
        mixture = Mixture(study, data.cells.design, self.coefficients, shifts, np.ones_like(shifts))
        drawn = mixture.redraw(np.arange(len(rows)), rng)

        templates = self._draw_templates(rows, drawn.counts, rng)
        return replace(drawn, readings=self._draw_readings(x, templates, rng))

    def _draw_caught_covariates(self, data: EMData, rng: np.random.Generator) -> Array:
        """Draw (s, n) true covariates given capture, by drawing again for those not caught."""
        b = self.coefficients[self.layout.noisy]
        slopes, covariance, _ = self.layout.unpack(self.theta)
        cholesky = np.linalg.cholesky(covariance)
        x = np.empty(data.readings.means.shape)
        uncaught = np.arange(data.exact.shape[1])
        while len(uncaught) > 0:
            normals = rng.standard_normal((len(b), len(uncaught)))
            x[:, uncaught] = slopes @ data.exact[:, uncaught] + cholesky @ normals
            cells = data.cells.take(uncaught)
            eta = cells.design.predict(self.coefficients) + b @ x[:, uncaught]
            # An animal is missed with the probability exp(-hazard).
            hazard = (cells.exposure * np.logaddexp(0, eta)).sum(axis=0)
            uncaught = uncaught[rng.exponential(size=len(uncaught)) > hazard]
        return x

    def _draw_templates(self, rows: Array, new_counts: Array, rng: np.random.Generator) -> Array:
        """Choose for each new animal one of those real rows, to say which readings it gets.

        It is a random one with the same count; or else the next count up, or else the highest.
        """
        rows_by_count = rows[np.argsort(self.study.counts[rows], kind="stable")]
        sorted_counts = self.study.counts[rows_by_count]
        nearest = np.minimum(np.searchsorted(sorted_counts, new_counts), len(sorted_counts) - 1)
        matched_counts = sorted_counts[nearest]
        start = np.searchsorted(sorted_counts, matched_counts, side="left")
        end = np.searchsorted(sorted_counts, matched_counts, side="right")
        return rows_by_count[rng.integers(start, end)]

    def _draw_readings(
        self, x: Array, templates: Array, rng: np.random.Generator
    ) -> dict[str, Readings]:
        """Add errors to the (s, n) true covariates, wherever the template rows have a reading."""
        covariates = [self.study.readings[name].take(templates) for name in self.coding.readings]
        # The errors of all the covariates' columns are drawn together, since they may covary.
        sources = [np.full(len(readings.values), k) for k, readings in enumerate(covariates)]
        factor = error_factor(covariates, sources, self.layout.unpack(self.theta).error)
        normals = [rng.standard_normal(readings.values.shape) for readings in covariates]
        errors = factor @ np.vstack(normals)
        covariate_of_column = np.concatenate(sources)

        centre = self.coding.centre[self.layout.noisy]
        scale = self.coding.scale[self.layout.noisy]
        drawn = {}
        for k, (name, template) in enumerate(zip(self.coding.readings, covariates, strict=True)):
            values = centre[k] + scale[k] * (x[k] + errors[covariate_of_column == k])
            drawn[name] = replace(template, values=np.where(template.taken, values, np.nan))
        return drawn
