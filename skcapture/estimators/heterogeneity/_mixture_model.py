"""What a fitted finite mixture says of any animals."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skcapture.checks._requirements import require_complete
from skcapture.core._solver import FLAT, Metric, Root
from skcapture.core._system import System
from skcapture.data._design import Cells, Design
from skcapture.data._study import Study
from skcapture.estimators.common._histories import Mixture
from skcapture.estimators.common._latent import ShiftableCells
from skcapture.estimators.heterogeneity._classes import (
    Classes,
    class_likelihood,
    unbounded_class_message,
)
from skcapture.results._model import CaptureModel
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

# Classes whose logits differ by no more than this are one class.
_MIN_LOGIT_GAP = 1e-3
# A class that accounts for no more than this share of the animals caught is empty.
_MIN_SHARE_CAUGHT = 1e-5


def mixture_system(cells: Cells, weights: Array, n_classes: int) -> System:
    """The mixture's equations for these animals."""
    method = partial(class_likelihood, n_classes=n_classes)
    return System(
        method, ShiftableCells(cells), weights, n_classes * len(cells.caught), cells.keys()
    )


@dataclass(frozen=True, kw_only=True)
class MixtureModel(CaptureModel):
    """A logistic model of capture, with an intercept for each of several hidden classes."""

    # The best fit with one class fewer, from which fits of this model start.
    simpler: Classes
    # The size that the simpler fit gives.
    simpler_size: float

    @property
    def classes(self) -> Classes:
        """The classes that differ. Where the fit has collapsed, theta holds a class twice."""
        in_theta = Classes.of(self.theta, self.n_classes)
        intercepts, group = np.unique(in_theta.intercepts, return_inverse=True)
        return Classes(in_theta.slopes, intercepts, np.log(np.bincount(group, in_theta.shares)))

    def equations(self, study: Study) -> System:
        require_complete(study)
        cells = Cells.of(study, self.coding.design(study))
        return mixture_system(cells, study.weights, self.n_classes)

    def restarts(self, unseen: float | None) -> list[Array]:
        if self.n_classes == 1:
            return []
        return self.simpler.starts(self.simpler_size, self.study.n_observed, unseen)

    def tidied(self, root: Root) -> Root:
        """The classes from the hardest to catch to the easiest, less any that add nothing."""
        unordered = Classes.of(root.theta, self.n_classes)
        order = np.argsort(unordered.intercepts, kind="stable")
        ordered = unordered.take(order)

        # Neighbours whose logits all but coincide get the same group.
        occupied = ordered.take(self._is_occupied(ordered))
        starts_group = np.diff(occupied.intercepts, prepend=-np.inf) > _MIN_LOGIT_GAP
        group = np.cumsum(starts_group) - 1
        n_groups = group[-1] + 1
        if n_groups == self.n_classes:
            reordering = self._selection_matrix(self.n_classes, order)
            return Root(ordered.theta, reordering @ root.free, reordering @ root.flat)

        shares = np.bincount(group, occupied.shares)
        mean_intercepts = np.bincount(group, occupied.shares * occupied.intercepts) / shares
        return self._collapsed_root(Classes(occupied.slopes, mean_intercepts, np.log(shares)))

    def _is_occupied(self, classes: Classes) -> Array:
        """For each class, whether it accounts for any of the animals that were caught."""
        # Bayes's rule gives each animal's probability of each class, given that it was caught.
        ever_caught = Mixture.probabilities_of_capture(self, classes.theta, classes.shifts)
        joint = ever_caught * classes.shares[:, None]
        n_caught = (joint / joint.sum(axis=0)) @ self.study.weights
        return n_caught > _MIN_SHARE_CAUGHT * self.study.n_observed

    def _selection_matrix(self, n_classes: int, which: Array) -> Array:
        """The matrix that takes theta for so many classes to that for the classes ``which``."""
        n_parameters = len(self.theta) - 2 * (self.n_classes - n_classes)
        # The map is linear, so its columns are the images of the unit vectors.
        images = [Classes.of(unit, n_classes).take(which).theta for unit in np.eye(n_parameters)]
        return np.array(images).T

    def _collapsed_root(self, classes: Classes) -> Root:
        """The root for a fit that has collapsed to fewer classes.

        Theta repeats the last class, and is free to move only as the smaller model can.
        """
        last = classes.n_classes - 1
        which = np.minimum(np.arange(self.n_classes), last)
        padded = classes.take(which)
        n_copies = self.n_classes - last
        padded.log_shares[last:] -= np.log(n_copies)
        theta = padded.theta

        # The smaller model's directions, made orthonormal in the solver's metric.
        metric = self.metric()
        embedding = self._selection_matrix(classes.n_classes, which)
        orthonormal, _ = np.linalg.qr(np.linalg.solve(metric.basis, embedding))
        smaller_metric = Metric(metric.basis @ orthonormal, metric.n_cells)

        information = self.equations(self.study).totals(theta).information()
        curvatures, directions = smaller_metric.curvature(information)
        is_flat = np.abs(curvatures) < 10 * FLAT
        return Root(theta, directions[:, ~is_flat], directions[:, is_flat])

    def why_unbounded(self, direction: Array) -> str | None:
        if len(direction) != len(self.theta):
            # It was the model with one class, which gives the start, that ran off.
            return None
        return unbounded_class_message(self.n_classes, self.study.members)

    def remarks(self) -> tuple[str, ...]:
        n_distinct = self.classes.n_classes
        if n_distinct == self.n_classes:
            return ()
        return (
            (
                f"The {self.n_classes} classes collapse to {n_distinct}: a further class does not "
                "improve the fit. The size and the standard errors are those of the model with "
                f"{counted(n_distinct, 'class', 'classes')}. The profile interval still allows for "
                f"{self.n_classes}."
            ),
        )

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """Each animal's capture probability, averaged over the population's classes."""
        classes = Classes.of(theta, self.n_classes)
        by_class = [
            CaptureModel.chances(self, design, study, np.append(intercept, theta[1:]), kind)
            for intercept in classes.intercepts
        ]
        return np.tensordot(classes.shares, np.array(by_class), axes=1)

    def published_attributes(self) -> dict[str, Any]:
        classes = self.classes
        eta = self.coding.design(self.study).predict(self.theta)
        # The axes are the classes, the occasions and the animals.
        probabilities = self.probability(eta + classes.shifts[:, None, None])
        by_animal = probabilities.mean(axis=1)
        return {
            "n_classes_": classes.n_classes,
            "class_proportions_": classes.shares,
            "class_probabilities_": np.average(by_animal, axis=1, weights=self.study.weights),
        }

    def _mixture(self) -> Mixture:
        return Mixture.of(self, self.classes.shifts, self.classes.shares)

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        return self._mixture().count_probabilities()

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        return self._mixture().redraw(rows, rng)
