"""Prepare a block of animals for the joint likelihood: all the work that does not depend on theta.

There are two tables of nodes. That of the *records* is for the likelihood's numerator, the
probability of each animal's history and readings. That of the *population* is for the denominator,
the probability of being caught at all. A node is one candidate value of the unknown covariates, and
a row of a table puts one kind of animal at one node.

In shapes, n counts the animals, and s the unknown numeric covariates.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.data._coding import Coding
from skcapture.data._design import Cells
from skcapture.data._study import Factor, Readings, Study
from skcapture.estimators.common._latent import ShiftableCells
from skcapture.estimators.joint._density import Points
from skcapture.estimators.joint._misclassification import Misclassification
from skcapture.estimators.joint._node_table import NodeGroup, NodeTable
from skcapture.estimators.joint._nodes import Rule, choose_rules, grid_nodes, weighted_nodes
from skcapture.estimators.joint._unknowns import Unknowns
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._typing import Array, Rows

# What marks a formula's term as unsafe beyond the readings: a spline runs wild there, and a log, a
# root or a quotient may have no value.
_UNSAFE_BEYOND_READINGS = ("bs(", "cr(", "log", "sqrt", "/")


class Population(NamedTuple):
    """The sums for the probability of being caught at all.

    That depends on neither the history nor the readings. So the table has a single animal for each
    *stratum*, which is a set of animals with the same known covariates and occasions.
    """

    table: NodeTable
    stratum: Array  # (n,): that of each of the study's animals


class DistinctPoints(NamedTuple):
    """The distinct covariates among both tables' rows, so that each density is computed once."""

    points: Points
    of_records: Array  # which of them each row of the records' table has
    of_population: Array  # and each row of the population's


@dataclass(frozen=True)
class JointData:
    """A block of animals. Its tables are built when first used, and kept for the whole fit."""

    study: Study
    coding: Coding
    unknowns: Unknowns
    errors: ErrorModel
    misclassification: Misclassification

    def take(self, rows: Rows) -> "JointData":
        return replace(self, study=self.study.take(rows))

    @cached_property
    def population(self) -> Population:
        """The whole grid for each stratum, unweighted."""
        representatives, stratum = distinct(self._stratum_keys())
        nodes = grid_nodes(self.unknowns, len(representatives))
        strata = np.arange(len(representatives))
        group = NodeGroup(
            animals=strata,
            kind=strata,
            representatives=representatives,
            numeric=nodes.numeric,
            level=nodes.level,
            log_weights=nodes.log_weights,
        )
        return Population(NodeTable.of([group], self.unknowns.known_values(self.study)), stratum)

    @cached_property
    def records(self) -> NodeTable:
        """Each animal's nodes, weighted by its readings."""
        study, unknowns = self.study, self.unknowns
        means, covariance = unknowns.standardized_means(study, self.errors)
        error_sd = np.sqrt(covariance.diagonal().T)
        rules = choose_rules(unknowns.axes, means, error_sd)
        kind_keys = self._kind_keys(rules, means, error_sd)
        level_log_probabilities = [
            self.misclassification.log_probabilities(category, study)
            for category in unknowns.categories
        ]

        # Group the animals by their rules. The constant key is for when no covariate is numeric.
        first_of_group, group_of_animal = distinct([np.zeros(study.n_rows), *rules])
        groups = []
        for group, first_animal in enumerate(first_of_group):
            animals = np.flatnonzero(group_of_animal == group)
            nodes = weighted_nodes(
                unknowns,
                rules[:, first_animal],
                means[:, animals],
                covariance[..., animals],
                [log_probabilities[:, animals] for log_probabilities in level_log_probabilities],
            )
            first_of_kind, kind = distinct([key[animals] for key in kind_keys])
            groups.append(NodeGroup.of(nodes, animals, kind, first_of_kind))
        return NodeTable.of(groups, unknowns.known_values(study))

    @cached_property
    def record_cells(self) -> ShiftableCells:
        """The capture model's data for each row of the records' table."""
        return ShiftableCells(self._cells(self.as_study(self.records)))

    @cached_property
    def population_cells(self) -> ShiftableCells:
        """The capture model's data for each row of the population's table."""
        return ShiftableCells(self._cells(self.as_study(self.population.table)))

    @cached_property
    def distinct_points(self) -> DistinctPoints:
        """The points at which the density is needed."""
        n_record_rows = len(self.records.points)
        points = self.records.points.followed_by(self.population.table.points)
        first, position = distinct([points.level, *points.numeric, *points.known])
        return DistinctPoints(
            points.take(first), position[:n_record_rows], position[n_record_rows:]
        )

    def as_study(self, table: NodeTable) -> Study:
        """Return a study with an animal for each row of a table, whose covariates are all known."""
        return self._with_true_values(
            table.representative, table.points.numeric, table.points.level
        )

    def _cells(self, study: Study) -> Cells:
        return Cells.of(study, self.coding.design(study))

    def _stratum_keys(self) -> list[Array]:
        """Return the (n,) columns that, with the unknowns, set the chance of any capture."""
        study = self.study
        keys = [np.asarray(study.n_occasions), *self.unknowns.known_values(study)]
        for by_occasion in study.varying.values():
            keys.extend(by_occasion)
        if study.sampled is not None:
            keys.extend(np.packbits(study.sampled, axis=0))
        return keys

    def _kind_keys(self, rules: Array, means: Array, error_sd: Array) -> list[Array]:
        """Return the (n,) columns in which animals must agree to share the records' rows."""
        keys = self._stratum_keys()

        # They must have the same captures, as far as the model looks at them. Putting all animals
        # at the same node leaves only those differences in their cells.
        n_animals = self.study.n_rows
        at_one_node = self._with_true_values(
            np.arange(n_animals), np.zeros(means.shape), np.zeros(n_animals, int)
        )
        keys.extend(self._cells(at_one_node).keys())

        # They must have the same nodes, which off the grid depend on the readings.
        is_off_grid = rules != Rule.GRID
        keys.extend(np.where(is_off_grid, means, 0.0))
        keys.extend(np.where(is_off_grid, error_sd, 0.0))
        return keys

    def _with_true_values(self, animals: Array, numeric: Array, level: Array) -> Study:
        """Return those animals of the study, with given values in place of the unknown covariates.

        ``numeric`` has standardised values, of shape (s, len(animals)). ``level`` has combined
        levels, each of which stands for a level of every unknown categorical covariate.
        """
        # Drop the replicates and the capture times first, since the animals are copied many times.
        mean_readings = {
            name: _single_reading(readings.mean) for name, readings in self.study.readings.items()
        }
        study = replace(self.study, readings=mean_readings, capture_times=None).take(animals)
        readings = dict(study.readings)
        exact = dict(study.exact)

        for axis, standardized in zip(self.unknowns.axes, numeric, strict=True):
            values = axis.in_user_units(standardized)
            if axis.name in self._clipped_covariates:
                values = np.clip(values, *axis.observed_range)
            if axis.name in readings:
                readings[axis.name] = _single_reading(values)
            else:
                exact[axis.name] = values

        category_codes = self.unknowns.category_codes(level)
        for category, codes in zip(self.unknowns.categories, category_codes, strict=True):
            if isinstance(exact[category.name], Factor):
                exact[category.name] = Factor(codes, category.levels)
            else:
                exact[category.name] = np.array(category.levels)[codes]
        return replace(study, readings=readings, exact=exact)

    @cached_property
    def _clipped_covariates(self) -> set[str]:
        """The covariates whose effect on capture is held level beyond the range of the readings."""
        names: set[str] = set()
        for atom in self.coding.formula.atoms:
            if atom.code is None or atom.text in self.study.readings:
                continue
            if any(marker in atom.code for marker in _UNSAFE_BEYOND_READINGS):
                names.update(atom.names)
        return names


def _single_reading(values: Array) -> Readings:
    return Readings(values[None], ("1",))
