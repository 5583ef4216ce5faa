"""Choose a likelihood of Chao's family, apply it to a study, and maximise it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skcapture.checks._requirements import (
    refuse_losses,
    refuse_terms,
    require_complete,
    require_recaptures,
)
from skcapture.core._linearization import Linearization, linearize
from skcapture.core._links import LINKS
from skcapture.core._solver import Metric, maximize
from skcapture.core._system import System, Terms
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._formula import PREVIOUS
from skcapture.data._study import Study
from skcapture.data._terms import Column
from skcapture.estimators.chao._likelihoods import (
    approximate_law,
    exact_law,
    poisson_law,
    truncated_poisson_law,
    zelterman_law,
)
from skcapture.estimators.chao._running_sums import Sequences
from skcapture.estimators.common._laws import Law, LawData, law_terms
from skcapture.results._estimate import Estimate
from skcapture.results._start import starting_point
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array

# The name of each likelihood. Two fits can be ranked by AIC only if they have the same.
_LABELS = {
    "exact": "Chao, exact",
    "approximate": "Chao, approximate",
    "poisson": "Chao, Poisson",
    "zelterman": "Zelterman",
    "truncated": "truncated Poisson",
}


@dataclass(frozen=True)
class Family:
    """One of the family's likelihoods, which are the keys of ``_LABELS``, and its link."""

    likelihood: str
    link: str = "logit"

    @property
    def label(self) -> str:
        return _LABELS[self.likelihood]

    @property
    def is_poisson(self) -> bool:
        """Whether it takes the counts to be Poisson, and so has no occasions and no link."""
        return self.likelihood not in ("exact", "approximate")

    @property
    def law(self) -> Law:
        """The function that gives each animal's terms."""
        if self.likelihood == "exact":
            return partial(exact_law, link=self.link)
        if self.likelihood == "approximate":
            return partial(approximate_law, link=self.link)
        if self.likelihood == "zelterman":
            return zelterman_law
        if self.likelihood == "truncated":
            return truncated_poisson_law
        return poisson_law

    def is_fitted(self, study: Study) -> Array:
        """The (n,) mask of the animals that enter the likelihood."""
        max_count = np.inf if self.likelihood == "truncated" else 2
        return study.counts <= max_count

    def is_evaluated(self, study: Study) -> Array:
        """The (n,) mask of the animals that may stand for more than themselves."""
        if self.likelihood == "zelterman":
            return np.ones(study.n_rows, dtype=bool)
        return self.is_fitted(study)

    def check(self, study: Study, method: str) -> None:
        """Refuse missing values and losses on capture. ``method`` names the caller in the error."""
        require_complete(study)
        refuse_losses(study, method)

    def check_terms(self, coding: Coding, method: str) -> None:
        """Refuse the terms of a formula that this likelihood cannot take."""
        if self.is_poisson:
            reason = Message(
                "it differs by occasion, and a Poisson likelihood has no occasions. Use ",
                EstimatorName("GeneralizedChao"),
                " with ",
                Argument("likelihood", "exact"),
                ".",
            )
            refuse_terms(coding, _differs_by_occasion, method, reason)
        advice = Message("use ", EstimatorName("Huggins"), ".")
        refuse_terms(coding, lambda column: column.state == PREVIOUS, method, advice)

    def cells(self, study: Study, design: Design, reference_occasions: float | None) -> Cells:
        """Arrange the captures by cell. A Poisson likelihood has one cell for each animal.

        ``reference_occasions`` is the number of occasions that a Poisson mean refers to. None
        ignores differences in effort.
        """
        if not self.is_poisson:
            needs_order = self.likelihood == "exact" and design.behavior
            return Cells.of(study, design, pool=not needs_order)
        effort = np.ones(study.n_rows)
        if reference_occasions is not None and study.n_occasions is not None:
            effort = study.n_occasions / reference_occasions
        return Cells(design, study.counts[None], effort[None], effort[None], None)

    def prepared(self, cells: Cells) -> Cells | Sequences:
        """The cells in the form that the law takes."""
        if self.likelihood == "exact" and len(cells.caught) > 1:
            return Sequences.of(cells)
        return cells

    def start(self, study: Study, coding: Coding, earlier: Estimate | None) -> Array:
        """The starting coefficients: an earlier fit's, or an intercept from the frequencies."""
        # A Poisson mean is about 2 f2 / f1. Adding a half to each keeps it positive and finite.
        f1 = study.weights @ (study.counts == 1) + 0.5
        f2 = study.weights @ (study.counts == 2) + 0.5
        mean = 2 * f2 / f1
        if self.likelihood == "truncated":
            mean_recaptures = study.weights @ study.counts / study.n_observed - 1
            mean = max(mean_recaptures, mean / 2)
        if self.is_poisson:
            return starting_point(coding, earlier, np.log(mean))
        # For binomial counts, 2 f2 / f1 estimates t - 1 times the odds of capture.
        assert study.n_occasions is not None
        odds = mean / max(study.n_occasions.max() - 1, 1)
        return starting_point(coding, earlier, LINKS[self.link].predictor(odds / (1 + odds)))


def _differs_by_occasion(column: Column) -> bool:
    return column.part != "animal" or column.state is not None


class Problem:
    """A family's equations on one study, evaluated only for the animals that they apply to."""

    def __init__(
        self, family: Family, study: Study, design: Design, reference_occasions: float | None
    ) -> None:
        # With a behavioural response, the decline in first captures can stand in for recaptures.
        if not design.behavior:
            require_recaptures(study)
        cells = family.cells(study, design, reference_occasions)
        self.study = study
        self.gram = cells.gram(study.weights)
        self.is_evaluated = family.is_evaluated(study)
        # The cells and the weights of the evaluated animals alone.
        self.cells = family.prepared(cells.take(self.is_evaluated))
        self.weights = study.weights[self.is_evaluated]
        self._cells_per_animal = len(cells.caught)
        self._method = partial(law_terms, law=family.law)

    def system(self, tilt: Array | None = None) -> System:
        """The equations. ``tilt`` adds so many times each animal's h to the log-likelihood."""
        return System(self._method, LawData(self.cells, tilt), self.weights, self._cells_per_animal)

    def for_all_animals(self, terms: Terms) -> Terms:
        """Extend the terms to the animals caught more often, which stand for themselves alone."""

        def extended(values: Array | None, fill: float) -> Array:
            assert values is not None
            for_all = np.full((*values.shape[:-1], self.study.n_rows), fill)
            for_all[..., self.is_evaluated] = values
            return for_all

        return Terms(
            psi=extended(terms.psi, 0.0),
            h=extended(terms.h, 1.0),
            loglik=extended(terms.loglik, 0.0),
            dh=extended(terms.dh, 0.0),
            information=terms.information,
        )

    def solve(self, start: Array) -> Linearization:
        """Maximise the likelihood, and linearise the equations about the maximum."""
        system = self.system()
        root = maximize(system.totals, start, Metric.of(self.gram))
        terms = self.for_all_animals(system.terms(root.theta))
        return linearize(root, terms, self.study.weights, "model")
