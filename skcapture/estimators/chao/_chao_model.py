"""What a fitted model of Chao's family says of any animals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import poisson

from skcapture.core._counts import draw_category
from skcapture.core._links import LINKS
from skcapture.core._special import safe_exp
from skcapture.core._system import System, Terms
from skcapture.data._study import Study, take
from skcapture.estimators.chao import _likelihoods as laws
from skcapture.estimators.chao._family import Family
from skcapture.estimators.chao._running_sums import RunningSums, Sequences
from skcapture.estimators.common._laws import Law, LawData, law_terms
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array, Rows


@dataclass(frozen=True)
class _Rows:
    data: LawData
    evaluated: Array

    def take(self, rows: Rows) -> "_Rows":
        return _Rows(self.data.take(rows), take(self.evaluated, rows))


def _every_row(theta: Array, rows: _Rows, weights: Array | None, *, law: Law) -> Terms:
    """The animals that the law does not take stand for themselves alone."""
    kept = rows.evaluated
    terms = law_terms(theta, rows.data, None if weights is None else weights * kept, law=law)
    psi, loglik, dh = (values * kept for values in (terms.psi, terms.loglik, terms.dh))
    bend = terms.bend and (lambda factors: terms.bent(factors * kept))
    return Terms(psi, np.where(kept, terms.h, 1.0), loglik, dh, terms.information, bend)


@dataclass(frozen=True, kw_only=True)
class ChaoModel(CaptureModel):
    family: Family
    occasions: float | None

    def probability(self, eta: Array) -> Array:
        """For a Poisson mean, on one of the occasions; in a register, over the whole study."""
        if not self.family.by_counts:
            return np.exp(LINKS[self.family.link].chances(eta).log_p)
        t = self.study.n_occasions
        return -np.expm1(-safe_exp(eta) / (1 if t is None else t.max()))

    def _cells(self, study: Study, family: Family) -> tuple[Array, Array | float, Any]:
        cells = family.prepared(family.cells(study, self.coding.design(study), self.occasions))
        return (
            cells.design.predict(self.coefficients),
            cells.design.response(self.coefficients),
            cells,
        )

    def equations(self, study: Study) -> System:
        study = study if self.coding.names else study.without_covariates()
        self.family.check(study, "score")
        cells = self.family.cells(study, self.coding.design(study), self.occasions)
        rows = _Rows(LawData(self.family.prepared(cells)), self.family.evaluated(study))
        method = partial(_every_row, law=self.family.law)
        return System(method, rows, study.weights, len(cells.caught), cells.keys(), by_row=True)

    def loglik(self, study: Study) -> Array:
        return np.where(self.family.fitted(study), super().loglik(study), np.nan)

    def _running_sums(self, study: Study) -> RunningSums | None:
        """The exact law, where it needs the occasions. The approximate one cannot be drawn from."""
        if self.family.by_counts:
            return None
        eta, response, cells = self._cells(study, replace(self.family, likelihood="exact"))
        return (
            RunningSums(eta, response, cells, self.family.link)
            if isinstance(cells, Sequences)
            else None
        )

    def _pmf(self, study: Study) -> Array:
        if (sums := self._running_sums(study)) is not None:
            return np.array([1 - sums.twice, sums.twice])
        eta, _, cells = self._cells(study, self.family)
        if self.family.likelihood == "truncated":
            mean = laws.poisson_mean(eta, cells)
            largest = int(max(study.counts.max(), poisson.isf(1e-12, mean.max())))
            return poisson.pmf(np.arange(1, largest + 1)[:, None], mean) / -np.expm1(-mean)
        if self.family.by_counts:
            ratio = laws.poisson_mean(eta, cells) / 2
        else:
            chances = LINKS[self.family.link].chances(eta[0])
            ratio = (cells.exposure[0] - 1) / 2 * safe_exp(chances.log_p - chances.log_q)
        return np.array([np.ones_like(ratio), ratio]) / (1 + ratio)

    @property
    def predicts_counts(self) -> bool:
        return self.family.likelihood == "truncated"

    def count_probabilities(self) -> Array:
        return self._pmf(self.study) * self.family.fitted(self.study)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Animals that the likelihood leaves out keep their captures."""
        study = self.study.take(rows)
        fitted = self.family.fitted(study)
        if (sums := self._running_sums(study)) is not None:
            own = study.with_stand_in_histories() if study.histories is None else study
            return study.with_histories(np.where(fitted, sums.draw(rng), np.asarray(own.histories)))
        counts = 1 + draw_category(self._pmf(study), rng)
        return study.with_counts(np.where(fitted, counts, study.counts))
