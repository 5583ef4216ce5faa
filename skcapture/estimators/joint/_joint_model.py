"""What a fitted joint likelihood says of the population and of any animals."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skcapture.checks._requirements import refuse_losses
from skcapture.core._linearization import Linearization, stack
from skcapture.core._solver import Metric, Root
from skcapture.core._system import System, Terms, if_many
from skcapture.data._study import Study
from skcapture.estimators.common._histories import Mixture
from skcapture.estimators.common._latent import Hidden
from skcapture.estimators.common._naive import random_effect_attributes
from skcapture.estimators.heterogeneity._classes import Classes, HiddenClasses, hidden_class
from skcapture.estimators.joint._density import Density
from skcapture.estimators.joint._misreading import Misreading
from skcapture.estimators.joint._sums import JointData, joint_likelihood
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# Most of a block's temporaries are shared by its animals, so it may hold more of them.
_SHARED = 8


@dataclass(frozen=True, kw_only=True)
class JointModel(CaptureModel):
    shape: Density
    hidden: Hidden | HiddenClasses
    errors: ErrorModel
    misreading: Misreading
    # With two classes: the theta of the fit with one, and its size.
    simpler: tuple[Array, float] | None = None

    @property
    def n_capture(self) -> int:
        """The number of the capture model's parameters, which the density's follow."""
        return len(self.theta) - len(self.shape.theta)

    @property
    def density(self) -> Density:
        return self.shape.at(self.theta[self.n_capture :])

    @property
    def method(self) -> partial[Terms]:
        return partial(joint_likelihood, capture=self.hidden.summed, shape=self.shape)

    def _data(self, study: Study) -> JointData:
        self.coding.design(study)  # names any covariate that is absent altogether
        if plain := [name for name in self.coding.readings if name not in study.readings]:
            raise ValueError(f"{plain[0]!r} was fitted as readings with error. Pass it as W.")
        if gaps := study.missing().keys() - set(self.shape.unknowns.names):
            raise ValueError(f"{listing(gaps)} has gaps here, but had none when it was fitted.")
        study = replace(
            study, readings={name: study.readings[name] for name in self.coding.readings}
        )
        return JointData(study, self.coding, self.shape.unknowns, self.errors, self.misreading)

    def equations(self, study: Study) -> System:
        unknowns = self.shape.unknowns
        nodes = prod(len(axis.grid) for axis in unknowns.axes) * unknowns.n_levels
        data, width = self._data(study), max(nodes // _SHARED, 1)
        keys = if_many(data.study.keys(), study.n_rows)
        return System(self.method, data, study.weights, width, keys)

    def metric(self) -> Metric:
        assert self.study.n_occasions is not None
        return Metric(np.eye(len(self.theta)), float(self.study.weights @ self.study.n_occasions))

    def restarts(self, unseen: float | None) -> list[Array]:
        if self.simpler is None:
            return []
        (theta, size), k = self.simpler, self.n_capture - 2
        starts = Classes.of(theta[:k], 1).starts(size, self.study.n_observed, unseen)
        return [np.append(own, theta[k:]) for own in starts]

    def published_attributes(self) -> dict[str, Any]:
        if self.n_classes == 1:
            return {}
        shifts, shares = self.hidden.shifts(self.theta[: self.n_capture])
        return {"class_proportions_": shares, "class_shifts_": shifts}

    def fingerprint(self) -> bytes:
        means, covariance = self.shape.unknowns.measured(self.study, self.errors)
        rates = np.array(list(self.misreading.rates.values()))
        return b"".join(part.round(9).tobytes() for part in (means, covariance, rates))

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        of_errors, errors_at = self.errors.as_nuisance()

        def evaluate(value: Array) -> Array:
            errors, rates = np.split(value, [len(of_errors.value)])
            moved = replace(
                self, errors=errors_at(errors), misreading=self.misreading.with_values(rates)
            )
            return moved.equations(self.study).score_and_contributions(root.theta)

        linear = super().linearized(root, terms, system)
        return stack(linear, of_errors.joined(self.misreading.nuisance), evaluate)

    def why_unbounded(self, direction: Array) -> str | None:
        if len(direction) != len(self.theta):
            return None
        if np.abs(direction[self.n_capture :]).max() < np.abs(direction).max() / 5:
            return hidden_class(self.n_classes) if self.n_classes > 1 else None
        return Message(
            "There is no finite estimate: the data do not fix the distribution of "
            f"{listing(self.shape.unknowns.names)} among the {self.study.members} that are seldom "
            "caught. Set ",
            Argument("n_components", 1),
            ", or fit a simpler model.",
        )

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        attributes = self.errors.attributes() if self.study.readings else {}
        attributes |= {
            "n_components_": self.shape.n_components,
            "misclassification_": self.misreading.rates,
        }
        return attributes | (
            random_effect_attributes(self, covariance) if self.hidden.order else {}
        )

    def _population(self) -> tuple[JointData, Array, Array]:
        """The number of animals at each of the population's rows, and their chance of capture."""
        data = self._data(self.study)
        layout, kind = data.population
        chance = np.exp(
            self.hidden.summed(self.theta[: self.n_capture], data.cells[1]).caught().value
        )
        density = np.exp(self.density.log(layout.points).value).reshape(len(layout.starts), -1)
        caught = (density * chance.reshape(density.shape)).sum(axis=1)
        return (
            data,
            (density * (np.bincount(kind, self.study.weights) / caught)[:, None]).ravel(),
            chance,
        )

    def distribution(self, name: str) -> pd.DataFrame:
        """The numbers caught and unseen at each level, or for each unit of a number."""
        unknowns, (data, animals, chance) = self.shape.unknowns, self._population()
        points, position = data.population[0].points, unknowns.names.index(name)
        if position < len(unknowns.axes):
            axis = unknowns.axes[position]
            values, unit = pd.Index(axis.centre + axis.scale * axis.grid), axis.scale * axis.spacing
            cell = np.searchsorted(axis.grid, points.x[position])
        else:
            position -= len(unknowns.axes)
            values, unit = pd.Index(unknowns.categories[position].levels), 1.0
            cell = unknowns.codes(points.level)[position]
        numbers = {"caught": animals * chance, "unseen": animals * (1 - chance)}
        return pd.DataFrame(
            {k: np.bincount(cell, v) / unit for k, v in numbers.items()}, values.rename(name)
        )

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        """Given the known covariates alone: the readings' number gives the count away."""
        refuse_losses(self.study, "Checking the fit")
        data, animals, chance = self._population()
        (layout, kind), own = data.population, self.theta[: self.n_capture]
        rows = Mixture.of(replace(self, study=layout.study), *self.hidden.shifts(own))
        pmf = np.add.reduceat(rows.count_probabilities() * animals * chance, layout.starts, axis=1)
        return (pmf / pmf.sum(axis=0))[:, kind]

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        raise ValueError(
            "The joint likelihood does not model which animals are measured, or how often."
        )
