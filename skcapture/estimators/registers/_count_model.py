"""What a fitted model of a register's counts says of any individuals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.checks._requirements import require_complete
from skcapture.core._counts import draw_category
from skcapture.core._jets import Jet
from skcapture.core._linearization import Linearization
from skcapture.core._solver import Metric, Root
from skcapture.core._system import System, Terms
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._formula import Formula
from skcapture.data._study import Study
from skcapture.data._variables import Variable
from skcapture.estimators.registers._count_distributions import (
    CountData,
    CountDistribution,
    count_likelihood,
)
from skcapture.results._model import CaptureModel
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array

# The table of the counts' probabilities ends once no more than this is left beyond it.
_MAX_TAIL = 1e-6
# It also ends this far beyond the largest count that was seen.
_MAX_EXTRA_COUNTS = 200
# A fit ran off along the dispersion if that moved by this share of the largest move.
_MIN_DISPERSION_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class CountModel(CaptureModel):
    """A zero-truncated regression of counts.

    Theta has the coefficients of the mean, then any of the inflation, then any log dispersion.
    """

    distribution: CountDistribution
    inflation_coding: Coding | None
    offset: Variable | None
    # The terms of the mean, the inflation and the offset together.
    combined_formula: Formula

    def select(self, study: Study) -> Study:
        return self.combined_formula.select(study)

    def data(self, study: Study, design: Design | None = None) -> CountData:
        """A study as the likelihood takes it. ``design`` is that of the mean, if it is at hand."""
        if design is None:
            design = self.coding.design(study)
        terms = [design.animal]
        if self.inflation_coding is not None:
            terms.append(self.inflation_coding.design(study).animal)
        if self.distribution.has_dispersion:
            terms.append(np.ones((1, study.n_rows)))

        if self.offset is None:
            offset = np.zeros(study.n_rows)
        else:
            offset = self.offset.columns(study, False)[0]
        if study.n_occasions is not None and self.study.n_occasions is not None:
            # The mean count is in proportion to the occasions that an individual had.
            offset = offset + np.log(study.n_occasions / self.study.n_occasions.max())
        return CountData(study.counts, offset, tuple(terms))

    def equations(self, study: Study) -> System:
        require_complete(study)
        data = self.data(study)
        method = partial(count_likelihood, distribution=self.distribution)
        return System(method, data, study.weights, 4, data.keys())

    def metric(self) -> Metric:
        design = self.coding.design(self.study)
        gram = design.gram(self.study.weights[None])
        return Metric.of(gram, len(self.theta) - len(gram))

    def loglik(self, study: Study) -> Array:
        loglik = super().loglik(study)
        if self.distribution.truncates_ones:
            return np.where(study.counts == 1, np.nan, loglik)
        return loglik

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """The linearization, which under "truncate" is scaled to give the published variance.

        That variance leaves out that more ones mean fewer others, and so is a little larger.
        """
        linear = super().linearized(root, terms, system)
        if not self.distribution.truncates_ones:
            return linear
        weights = system.weights
        h = linear.h

        # Var(N) = sum h (h - 1) + D' I^-1 D, where D is the gradient of the size.
        gradient = linear.dh @ weights
        variance = weights @ (h * (h - 1)) + gradient @ linear.inverse @ gradient

        # The published variance has h f(1) more for each individual seen twice or more.
        data = self.data(self.study)
        log_one = self.distribution.log_pmf(data.predictors(root.theta), np.ones_like(data.counts))
        excess = weights @ np.where(data.counts > 1, h * np.exp(log_one.value), 0.0)
        return replace(linear, inflation=1 + excess / variance if variance > 0 else 1.0)

    def why_unbounded(self, direction: Array) -> str | None:
        dispersion_rises = direction[-1] > _MIN_DISPERSION_SHARE * np.abs(direction).max()
        if self.distribution.has_dispersion and dispersion_rises:
            return Message(
                "There is no finite estimate: the dispersion grows without limit, and so does the "
                "size. The counts are more uneven than this family allows. Add covariates, or use ",
                Argument("family", "geometric"),
                ", ",
                Argument("one_inflation"),
                ", or the lower bound of ",
                EstimatorName("Chao"),
                ".",
            )
        if self.distribution.truncates_ones:
            return (
                "There is no finite estimate: once the counts of one are left out, the size "
                "depends on the individuals seen three times or more, but some group or range of a "
                "covariate has none. Fit a simpler model."
            )
        return None

    def remarks(self) -> tuple[str, ...]:
        if not self.distribution.has_inflation:
            return ()
        note = Message(
            "The data cannot choose between ",
            Argument("one_inflation", "observed"),
            " and 'population': they fit equally well, and the second gives a smaller size. Choose "
            "from what you know of why so many were seen only once.",
        )
        return (note,)

    def published_attributes(self) -> dict[str, Any]:
        attributes = {}
        if self.distribution.has_dispersion:
            attributes["dispersion_"] = float(np.exp(self.theta[-1]))
        if self.distribution.has_inflation:
            logits = self.data(self.study).predictors(self.theta)[1].value
            inflation = self.probability(logits)
            attributes["inflation_"] = float(np.average(inflation, weights=self.study.weights))
        return attributes

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """Each individual's probability of being in the register at all, with the shape (1, n)."""
        distribution = self.distribution
        if distribution.truncates_ones:
            # Those seen once are in the register, although they are not in the likelihood.
            distribution = replace(distribution, one_inflation=None)
        predictors = self.data(study, design).predictors(theta)
        # The probability of being seen does not depend on the count, so any will do.
        logs = distribution.log_probabilities(predictors, np.full(study.n_rows, 2.0))
        return np.exp(logs.of_being_seen.value)[None]

    @property
    def predicts_counts(self) -> bool:
        return not self.distribution.truncates_ones

    def count_probabilities(self) -> Array:
        """Each individual's probabilities of 1, 2, ... given that it was seen, as (counts, n).

        The last row includes the tail. Under "truncate", an individual seen once is taken to be so
        for certain, and any other to be seen twice or more.
        """
        data = self.data(self.study)
        predictors = [_without_derivatives(jet) for jet in data.predictors(self.theta)]
        largest_seen = data.counts.max()
        rows = []
        total = np.zeros(self.study.n_rows)
        for count in range(1, int(largest_seen) + _MAX_EXTRA_COUNTS):
            rows.append(self._probability_of(count, predictors, data.counts))
            total = total + rows[-1]
            if count >= largest_seen and np.min(total) > 1 - _MAX_TAIL:
                break
        rows[-1] = rows[-1] + np.maximum(1 - total, 0.0)
        return np.array(rows)

    def _probability_of(self, count: int, predictors: list[Jet], observed: Array) -> Array:
        """One row of ``count_probabilities``. ``observed`` holds the counts that were seen."""
        logs = self.distribution.log_probabilities(predictors, np.full_like(observed, count))
        probability = np.exp(logs.of_count.value - logs.of_being_seen.value)
        if not self.distribution.truncates_ones:
            return probability
        if count == 1:
            return np.where(observed == 1, 1.0, 0.0)
        return np.where(observed == 1, 0.0, probability)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        counts = 1 + draw_category(self.count_probabilities()[:, rows], rng)
        return self.study.take(rows).with_counts(counts)


def _without_derivatives(predictor: Jet) -> Jet:
    """The same values along no predictors, which makes arithmetic on them cheap."""
    return Jet(predictor.value, predictor.slope[:0], predictor.bend[:0, :0])
