"""A fitted model of Chao's family: its equations, its predictions and its simulated captures."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.stats import poisson

from skcapture.core._counts import draw_category
from skcapture.core._links import LINKS
from skcapture.core._special import safe_exp
from skcapture.core._system import System, Terms
from skcapture.data._design import Cells
from skcapture.data._study import Study, take
from skcapture.estimators.chao._family import Family
from skcapture.estimators.chao._likelihoods import poisson_mean
from skcapture.estimators.chao._running_sums import RunningSums, Sequences
from skcapture.estimators.common._laws import Law, LawData, law_terms
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array, Rows

# The table of Poisson probabilities ends where the remaining tail is below this.
_NEGLIGIBLE_TAIL = 1e-12


@dataclass(frozen=True)
class _MaskedData:
    """A law's data for all the animals, with a mask of those that the law applies to."""

    law_data: LawData
    is_evaluated: Array  # (n,)

    def take(self, rows: Rows) -> "_MaskedData":
        return _MaskedData(self.law_data.take(rows), take(self.is_evaluated, rows))


def _masked_terms(theta: Array, data: _MaskedData, weights: Array | None, *, law: Law) -> Terms:
    """The law's terms, where an animal outside the mask has no score and stands for itself."""
    mask = data.is_evaluated
    masked_weights = None if weights is None else weights * mask
    terms = law_terms(theta, data.law_data, masked_weights, law=law)
    assert terms.loglik is not None
    assert terms.dh is not None

    def masked_bend(factors: Array) -> Array:
        return terms.bent(factors * mask)

    return Terms(
        psi=terms.psi * mask,
        h=np.where(mask, terms.h, 1.0),
        loglik=terms.loglik * mask,
        dh=terms.dh * mask,
        information=terms.information,
        bend=None if terms.bend is None else masked_bend,
    )


@dataclass(frozen=True, kw_only=True)
class ChaoModel(CaptureModel):
    """The fitted model of Chao's, Zelterman's or the truncated Poisson estimator."""

    family: Family
    # The number of occasions that a Poisson mean refers to. None ignores differences in effort.
    reference_occasions: float | None

    def probability(self, eta: Array) -> Array:
        """The capture probability on one occasion; in a register, over the whole study."""
        if not self.family.is_poisson:
            return np.exp(LINKS[self.family.link].chances(eta).log_p)
        n_occasions = 1 if self.study.n_occasions is None else self.study.n_occasions.max()
        return -np.expm1(-safe_exp(eta) / n_occasions)

    def _cells(self, study: Study, family: Family) -> Cells:
        return family.cells(study, self.coding.design(study), self.reference_occasions)

    def equations(self, study: Study) -> System:
        if not self.coding.names:
            study = study.without_covariates()
        self.family.check(study, "score")
        cells = self._cells(study, self.family)
        data = _MaskedData(LawData(self.family.prepared(cells)), self.family.is_evaluated(study))
        method = partial(_masked_terms, law=self.family.law)
        return System(method, data, study.weights, len(cells.caught), cells.keys(), by_row=True)

    def loglik(self, study: Study) -> Array:
        return np.where(self.family.is_fitted(study), super().loglik(study), np.nan)

    def _running_sums(self, study: Study) -> RunningSums | None:
        """The exact distribution of the histories, or None where the counts say all.

        It serves the approximate likelihood too, which is not a distribution.
        """
        if self.family.is_poisson:
            return None
        exact = replace(self.family, likelihood="exact")
        sequences = exact.prepared(self._cells(study, exact))
        if not isinstance(sequences, Sequences):
            return None
        eta = sequences.design.predict(self.coefficients)
        response = sequences.design.response(self.coefficients)
        return RunningSums(eta, response, sequences, self.family.link)

    def _count_distribution(self, study: Study) -> Array:
        """The (counts, n) probabilities of 1, 2, ... captures, given a count that is fitted."""
        sums = self._running_sums(study)
        if sums is not None:
            return np.array([1 - sums.p_twice, sums.p_twice])

        cells = self._cells(study, self.family)
        eta = cells.design.predict(self.coefficients)
        if self.family.likelihood == "truncated":
            mean = poisson_mean(eta, cells)
            max_count = int(max(study.counts.max(), poisson.isf(_NEGLIGIBLE_TAIL, mean.max())))
            return poisson.pmf(np.arange(1, max_count + 1)[:, None], mean) / -np.expm1(-mean)

        # The odds of two captures against one: L / 2 if Poisson, and (t - 1) p / 2q if binomial.
        if self.family.is_poisson:
            odds_twice = poisson_mean(eta, cells) / 2
        else:
            chances = LINKS[self.family.link].chances(eta[0])
            odds_twice = (cells.exposure[0] - 1) / 2 * safe_exp(chances.log_p - chances.log_q)
        return np.array([np.ones_like(odds_twice), odds_twice]) / (1 + odds_twice)

    @property
    def predicts_counts(self) -> bool:
        return self.family.likelihood == "truncated"

    def count_probabilities(self) -> Array:
        return self._count_distribution(self.study) * self.family.is_fitted(self.study)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Draw new captures for those rows. Animals that the likelihood leaves out keep theirs."""
        study = self.study.take(rows)
        is_fitted = self.family.is_fitted(study)
        sums = self._running_sums(study)
        if sums is None:
            counts = 1 + draw_category(self._count_distribution(study), rng)
            return study.with_counts(np.where(is_fitted, counts, study.counts))
        histories = study.histories
        if histories is None:
            histories = np.asarray(study.with_stand_in_histories().histories)
        return study.with_histories(np.where(is_fitted, sums.draw(rng), histories))
