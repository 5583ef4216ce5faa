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
from skcapture.estimators.common._latent import Shiftable
from skcapture.estimators.heterogeneity._classes import Classes, class_likelihood, hidden_class
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array

# Classes whose logits differ by less are one, and one with less of the animals caught is empty.
_SAME_LOGIT, _EMPTY = 1e-3, 1e-5


def mixture_system(cells: Cells, weights: Array, n_classes: int) -> System:
    method = partial(class_likelihood, n_classes=n_classes)
    return System(method, Shiftable(cells), weights, n_classes * len(cells.caught), cells.keys())


@dataclass(frozen=True, kw_only=True)
class MixtureModel(CaptureModel):
    # The best fit with one class fewer, and its size.
    simpler: Classes
    simpler_size: float

    @property
    def classes(self) -> Classes:
        """Those that differ. Where the fit has collapsed, theta holds a class twice."""
        every = Classes.of(self.theta, self.n_classes)
        intercepts, kind = np.unique(every.intercepts, return_inverse=True)
        return Classes(every.slopes, intercepts, np.log(np.bincount(kind, every.shares)))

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
        found = Classes.of(root.theta, self.n_classes)
        order = np.argsort(found.intercepts, kind="stable")
        found = found.take(order)
        caught = Mixture.chances_of_capture(self, found.theta, found.shifts) * found.shares[:, None]
        is_kept = (
            caught / caught.sum(axis=0)
        ) @ self.study.weights > _EMPTY * self.study.n_observed
        kept = found.take(is_kept)
        kind = np.cumsum(np.diff(kept.intercepts, prepend=-np.inf) > _SAME_LOGIT) - 1
        if kind[-1] + 1 == self.n_classes:
            moves = self._moves(self.n_classes, order)
            return Root(found.theta, moves @ root.free, moves @ root.flat)
        shares = np.bincount(kind, kept.shares)
        intercepts = np.bincount(kind, kept.shares * kept.intercepts) / shares
        return self._collapsed(Classes(kept.slopes, intercepts, np.log(shares)))

    def _moves(self, n_classes: int, which: Array) -> Array:
        """The matrix that takes theta for so many classes to that for a choice among them."""
        units = np.eye(len(self.theta) - 2 * (self.n_classes - n_classes))
        return np.array([Classes.of(unit, n_classes).take(which).theta for unit in units]).T

    def _collapsed(self, classes: Classes) -> Root:
        """Theta repeats the last class, and is free to move only as the smaller model can."""
        n_kept = len(classes.intercepts)
        which = np.minimum(np.arange(self.n_classes), n_kept - 1)
        full = classes.take(which)
        full.log_shares[n_kept - 1 :] -= np.log(self.n_classes - n_kept + 1)
        metric, theta = self.metric(), full.theta
        within = np.linalg.qr(np.linalg.solve(metric.basis, self._moves(n_kept, which)))[0]
        information = self.equations(self.study).totals(theta).information()
        values, directions = Metric(metric.basis @ within, metric.n_cells).curvature(information)
        flat = np.abs(values) < 10 * FLAT
        return Root(theta, directions[:, ~flat], directions[:, flat])

    def why_unbounded(self, direction: Array) -> str | None:
        return hidden_class(self.n_classes) if len(direction) == len(self.theta) else None

    def remarks(self) -> tuple[str, ...]:
        if (found := len(self.classes.intercepts)) == self.n_classes:
            return ()
        return (
            f"The {self.n_classes} classes collapse to {found}: a further one fits no better. The "
            f"size and the standard errors are those of {found}; the profile interval still allows "
            f"for {self.n_classes}.",
        )

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """The mean over the population's classes."""
        classes = Classes.of(theta, self.n_classes)
        each = [
            CaptureModel.chances(self, design, study, np.append(intercept, theta[1:]), kind)
            for intercept in classes.intercepts
        ]
        return np.tensordot(classes.shares, np.array(each), axes=1)

    def published_attributes(self) -> dict[str, Any]:
        classes, design = self.classes, self.coding.design(self.study)
        chances = self.probability(design.predict(self.theta) + classes.shifts[:, None, None])
        return {
            "n_classes_": len(classes.intercepts),
            "class_proportions_": classes.shares,
            "class_probabilities_": np.average(chances.mean(axis=1), 1, self.study.weights),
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
