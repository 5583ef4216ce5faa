"""The likelihoods of Chao's family, set on a study and solved."""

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
from skcapture.estimators.chao import _likelihoods as laws
from skcapture.estimators.chao._running_sums import Sequences
from skcapture.estimators.common._laws import Law, LawData, law_terms
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import starting_point
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array

_LABELS = {
    "exact": "Chao, exact",
    "approximate": "Chao, approximate",
    "poisson": "Chao, Poisson",
    "zelterman": "Zelterman",
    "truncated": "truncated Poisson",
}


@dataclass(frozen=True)
class Family:
    """A likelihood of the family: one of GeneralizedChao's, "zelterman" or "truncated"."""

    likelihood: str
    link: str = "logit"

    @property
    def label(self) -> str:
        return _LABELS[self.likelihood]

    @property
    def by_counts(self) -> bool:
        return self.likelihood not in ("exact", "approximate")

    @property
    def law(self) -> Law:
        if self.by_counts:
            others = {"zelterman": laws.zelterman_law, "truncated": laws.truncated_poisson_law}
            return others.get(self.likelihood, laws.poisson_law)
        law = laws.exact_law if self.likelihood == "exact" else laws.approximate_law
        return partial(law, link=self.link)

    def fitted(self, study: Study) -> Array:
        """The animals that the likelihood takes."""
        return study.counts <= (np.inf if self.likelihood == "truncated" else 2)

    def evaluated(self, study: Study) -> Array:
        """The animals that may stand for more than themselves."""
        return self.fitted(study) | (self.likelihood == "zelterman")

    def check(self, study: Study, method: str) -> None:
        require_complete(study)
        refuse_losses(study, method)

    def check_terms(self, coding: Coding, method: str) -> None:
        refuse_terms(
            coding,
            lambda column: self.by_counts and (column.part != "animal" or column.state is not None),
            method,
            Message(
                "a Poisson likelihood has no occasions, and that differs by occasion. Use ",
                EstimatorName("GeneralizedChao"),
                " with ",
                Argument("likelihood", "exact"),
                ".",
            ),
        )
        refuse_terms(
            coding,
            lambda column: column.state == PREVIOUS,
            method,
            Message("use ", EstimatorName("Huggins"), "."),
        )

    def cells(self, study: Study, design: Design, occasions: float | None) -> Cells:
        """``occasions`` is the number that a Poisson mean refers to; None ignores the effort."""
        if not self.by_counts:
            return Cells.of(study, design, pool=self.likelihood != "exact" or not design.behavior)
        effort = np.ones(study.n_rows)
        if occasions is not None and study.n_occasions is not None:
            effort = study.n_occasions / occasions
        return Cells(design, study.counts[None], effort[None], effort[None], None)

    def prepared(self, cells: Cells) -> Cells | Sequences:
        """The cells in the form that the law takes."""
        return (
            Sequences.of(cells) if self.likelihood == "exact" and len(cells.caught) > 1 else cells
        )

    def start(self, study: Study, coding: Coding, earlier: Estimate | None) -> Array:
        once, twice = (study.weights @ (study.counts == k) + 0.5 for k in (1, 2))
        mean = 2 * twice / once
        if self.likelihood == "truncated":
            mean = max(study.weights @ study.counts / study.n_observed - 1, mean / 2)
        if self.by_counts:
            return starting_point(coding, earlier, np.log(mean))
        assert study.n_occasions is not None
        odds = mean / max(study.n_occasions.max() - 1, 1)
        return starting_point(coding, earlier, LINKS[self.link].predictor(odds / (1 + odds)))


class Problem:
    """A family's equations on the animals that matter to them."""

    def __init__(
        self, family: Family, study: Study, design: Design, occasions: float | None
    ) -> None:
        if not design.behavior:
            require_recaptures(study)
        cells = family.cells(study, design, occasions)
        self.study, self.rows = study, family.evaluated(study)
        self.gram = cells.gram(study.weights)
        self.cells, self.weights = family.prepared(cells.take(self.rows)), study.weights[self.rows]
        self._width = len(cells.caught)
        self._method = partial(law_terms, law=family.law)

    def system(self, tilt: Array | None = None) -> System:
        return System(self._method, LawData(self.cells, tilt), self.weights, self._width)

    def every_row(self, terms: Terms) -> Terms:
        """Add the animals caught more often, which stand for themselves alone."""

        def filled(values: Array | None, others: float) -> Array:
            assert values is not None
            whole = np.full((*values.shape[:-1], len(self.rows)), others)
            whole[..., self.rows] = values
            return whole

        psi, dh, loglik = (filled(values, 0.0) for values in (terms.psi, terms.dh, terms.loglik))
        return Terms(psi, filled(terms.h, 1.0), loglik, dh, terms.information)

    def solve(self, start: Array) -> Linearization:
        system = self.system()
        root = maximize(system.totals, start, Metric.of(self.gram))
        return linearize(
            root, self.every_row(system.terms(root.theta)), self.study.weights, "model"
        )
