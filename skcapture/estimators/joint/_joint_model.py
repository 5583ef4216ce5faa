"""What a fitted joint likelihood says about the population, and about any animals."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcapture.checks._requirements import refuse_losses
from skcapture.core._linearization import Linearization, stack
from skcapture.core._solver import Metric, Root
from skcapture.core._system import System, Terms, keys_if_many_rows
from skcapture.data._study import Study
from skcapture.estimators.common._histories import Mixture
from skcapture.estimators.common._latent import Hidden
from skcapture.estimators.common._naive import random_effect_attributes
from skcapture.estimators.heterogeneity._classes import (
    Classes,
    HiddenClasses,
    unbounded_class_message,
)
from skcapture.estimators.joint._density import Density
from skcapture.estimators.joint._joint_data import JointData
from skcapture.estimators.joint._likelihood import joint_likelihood
from skcapture.estimators.joint._misclassification import Misclassification
from skcapture.estimators.joint._unknowns import Unknowns
from skcapture.estimators.measurement_error._error_model import ErrorModel, with_fitted_readings
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# Animals share the rows of a table of nodes, so a block may hold this many times more of them.
_ANIMALS_PER_KIND = 8
# A second class adds a shift of the logit and a proportion to the capture model's parameters.
N_CLASS_PARAMS = 2


class OneClassFit(NamedTuple):
    """The fit with one class of catchability, from which a fit with two takes its starts."""

    theta: Array
    size: float


class _FittedPopulation(NamedTuple):
    """The fitted population, spread over the rows of the population's table of nodes."""

    n_animals: Array  # caught or not
    p_caught: Array  # their probability of being caught at all


@dataclass(frozen=True, kw_only=True)
class JointModel(CaptureModel):
    """A joint likelihood at one theta: the capture model's parameters, and then the density's."""

    # The density's covariates and number of components. Its fitted values are in `density`.
    density_form: Density
    # What varies between animals besides their covariates: nothing, a random effect or classes.
    heterogeneity: Hidden | HiddenClasses
    errors: ErrorModel
    misclassification: Misclassification
    one_class_fit: OneClassFit | None = None  # set only where there are two classes

    @property
    def unknowns(self) -> Unknowns:
        return self.density_form.unknowns

    @property
    def n_capture_params(self) -> int:
        return len(self.theta) - len(self.density_form.theta)

    @property
    def capture_theta(self) -> Array:
        """The coefficients, and then any parameters of the heterogeneity."""
        return self.theta[: self.n_capture_params]

    @property
    def density(self) -> Density:
        """The density of the unknown covariates at this theta."""
        return self.density_form.at(self.theta[self.n_capture_params :])

    @property
    def method(self) -> partial[Terms]:
        """The likelihood as a function of theta, the data and the weights."""
        return partial(
            joint_likelihood,
            capture_model=self.heterogeneity.summed,
            density_form=self.density_form,
        )

    def _data(self, study: Study) -> JointData:
        """Check that a study has the fitted covariates, and prepare it for the likelihood."""
        self.coding.design(study)  # raises an error that names any covariate that is absent
        selected = with_fitted_readings(study, self.coding.readings)
        newly_missing = study.missing().keys() - set(self.unknowns.names)
        if newly_missing:
            raise ValueError(
                f"{listing(newly_missing)} has missing values here, but had none in the fitted "
                "data, so the model cannot allow for them. Fill them in, or fit again with these "
                "data."
            )
        return JointData(selected, self.coding, self.unknowns, self.errors, self.misclassification)

    def equations(self, study: Study) -> System:
        data = self._data(study)
        n_nodes = prod(len(axis.grid) for axis in self.unknowns.axes) * self.unknowns.n_levels
        cells_per_animal = max(n_nodes // _ANIMALS_PER_KIND, 1)
        keys = keys_if_many_rows(data.study.keys(), study.n_rows)
        return System(self.method, data, study.weights, cells_per_animal, keys)

    def metric(self) -> Metric:
        """Return the solver's measure of a step. All the parameters are already standardised."""
        assert self.study.n_occasions is not None
        n_cells = float(self.study.weights @ self.study.n_occasions)
        return Metric(np.eye(len(self.theta)), n_cells)

    def restarts(self, unseen: float | None) -> list[Array]:
        """Return starts that split the one-class fit's animals into two classes in several ways."""
        if self.one_class_fit is None:
            return []
        n_coefficients = self.n_capture_params - N_CLASS_PARAMS
        coefficients, density_theta = np.split(self.one_class_fit.theta, [n_coefficients])
        one_class = Classes.of(coefficients, 1)
        capture_starts = one_class.starts(self.one_class_fit.size, self.study.n_observed, unseen)
        return [np.append(start, density_theta) for start in capture_starts]

    def published_attributes(self) -> dict[str, Any]:
        if self.n_classes == 1:
            return {}
        shifts, proportions = self.heterogeneity.shifts(self.capture_theta)
        return {"class_proportions_": proportions, "class_shifts_": shifts}

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        attributes = self.errors.attributes() if self.study.readings else {}
        attributes["n_components_"] = self.density_form.n_components
        attributes["misclassification_"] = self.misclassification.rates
        has_random_effect = self.heterogeneity.order is not None
        if has_random_effect:
            attributes |= random_effect_attributes(self, covariance)
        return attributes

    def fingerprint(self) -> bytes:
        """Return the readings and their errors, which two fits must share to compare by AIC."""
        means, covariance = self.unknowns.standardized_means(self.study, self.errors)
        rates = np.array(list(self.misclassification.rates.values()))
        return b"".join(part.round(9).tobytes() for part in (means, covariance, rates))

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """Linearise the equations, counting the estimated errors and misclassification rates."""
        error_nuisance, errors_at = self.errors.as_nuisance()
        nuisance = error_nuisance.joined(self.misclassification.nuisance)

        def equations_at(nuisance_values: Array) -> Array:
            error_values, rates = np.split(nuisance_values, [len(error_nuisance.value)])
            model = replace(
                self,
                errors=errors_at(error_values),
                misclassification=self.misclassification.with_values(rates),
            )
            return model.equations(self.study).score_and_contributions(root.theta)

        return stack(super().linearized(root, terms, system), nuisance, equations_at)

    def why_unbounded(self, direction: Array) -> str | None:
        """Explain a fit that ran off along ``direction``, if the density or a class is to blame."""
        if len(direction) != len(self.theta):
            return None
        steps = np.abs(direction)
        density_barely_moved = steps[self.n_capture_params :].max() < steps.max() / 5
        if density_barely_moved:
            return unbounded_class_message(self.n_classes) if self.n_classes > 1 else None
        return Message(
            "There is no finite estimate: the data do not fix the distribution of "
            f"{listing(self.unknowns.names)} among the {self.study.members} that are seldom "
            "caught. Set ",
            Argument("n_components", 1),
            ", or fit a simpler model.",
        )

    def _fitted_population(self, data: JointData) -> _FittedPopulation:
        table, stratum = data.population
        capture = self.heterogeneity.summed(self.capture_theta, data.population_cells)
        p_caught = np.exp(capture.caught().value)

        # Scale each stratum's density so that it expects as many to be caught as really were.
        density = np.exp(self.density.log(table.points).value).reshape(table.n_kinds, -1)
        density_caught = (density * p_caught.reshape(density.shape)).sum(axis=1)
        n_caught = np.bincount(stratum, self.study.weights)
        n_animals = density * (n_caught / density_caught)[:, None]
        return _FittedPopulation(n_animals.ravel(), p_caught)

    def distribution(self, name: str) -> pd.DataFrame:
        """Return the numbers caught and unseen, by the value of one unknown covariate.

        They are numbers at each level of a categorical covariate, or per unit of a numeric one.
        """
        data = self._data(self.study)
        points = data.population.table.points
        position = self.unknowns.names.index(name)
        n_numeric = len(self.unknowns.axes)
        if position < n_numeric:
            axis = self.unknowns.axes[position]
            index = pd.Index(axis.in_user_units(axis.grid))
            bin_of_row = np.searchsorted(axis.grid, points.numeric[position])
            bin_width = axis.scale * axis.spacing
        else:
            index = pd.Index(self.unknowns.categories[position - n_numeric].levels)
            bin_of_row = self.unknowns.category_codes(points.level)[position - n_numeric]
            bin_width = 1.0

        n_animals, p_caught = self._fitted_population(data)
        columns = {
            "caught": np.bincount(bin_of_row, n_animals * p_caught) / bin_width,
            "unseen": np.bincount(bin_of_row, n_animals * (1 - p_caught)) / bin_width,
        }
        return pd.DataFrame(columns, index.rename(name))

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        """Return each animal's chances of 1, 2, ... captures, given its known covariates alone.

        The readings are not used, because their number often gives the count away.
        """
        refuse_losses(self.study, "Checking the fit")
        data = self._data(self.study)
        table, stratum = data.population
        n_animals, p_caught = self._fitted_population(data)

        # Find the chances at each node, and average them over each stratum's caught animals.
        shifts, shift_probabilities = self.heterogeneity.shifts(self.capture_theta)
        at_nodes = Mixture.of(
            replace(self, study=data.as_study(table)), shifts, shift_probabilities
        )
        expected_by_row = at_nodes.count_probabilities() * n_animals * p_caught
        expected = np.add.reduceat(expected_by_row, table.first_rows, axis=1)
        return (expected / expected.sum(axis=0))[:, stratum]

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        raise ValueError(
            "The joint likelihood does not model which animals are measured, or how often."
        )
