"""The sample-coverage estimators of Chao, Lee and Jeng."""

from dataclasses import replace

import numpy as np

from skcapture.base._closed_form import ClosedFormEstimator, totals_of
from skcapture.base._custom_inputs import CaptureTotals
from skcapture.checks._heterogeneity_present import no_heterogeneity_findings
from skcapture.checks._recaptures import low_coverage_finding
from skcapture.data._study import Study
from skcapture.estimators.classical._totals_likelihood import homogeneous_size
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, check_flags
from skcapture.utils._findings import Finding


class SampleCoverage(FrequencyInput, ClosedFormEstimator):
    """Estimate the size when animals, and perhaps occasions, differ in capture probability.

    The method is that of Chao, Lee and Jeng (1992) and Lee and Chao (1994). The sample coverage is
    the share of the population's total capture probability that belongs to the animals seen. The
    size is the number seen divided by the coverage, plus a term for heterogeneity. The method
    assumes no shape for the heterogeneity, uses no covariates, and has a bias that its interval
    does not allow for.

    Parameters
    ----------
    time : bool, default=False
        Let the occasions differ, which makes it CAPTURE's estimator for model Mth.
    heterogeneity : bool, default=True
        Add the term for heterogeneity. With False, the size is the number seen divided by the
        coverage.
    coverage : {"auto", "turing", "corrected", "improved"}, default="auto"
        How the coverage is estimated. ``"turing"`` is one minus the share of captures that are of
        animals caught once, and ``"corrected"`` removes its bias to first order; they are secr's
        ``chao.th1`` and ``chao.th2``. ``"improved"`` is SpadeR's. ``"auto"`` is Turing's with
        ``time``, and otherwise the improved one.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    coverage_ : float
        The estimated sample coverage.
    cv_ : float
        The coefficient of variation of the animals' capture probabilities. There are no
        coefficients.
    """

    def __init__(
        self,
        *,
        time: bool = False,
        heterogeneity: bool = True,
        coverage: str = "auto",
        n_occasions: int | None = None,
    ) -> None:
        self.time = time
        self.heterogeneity = heterogeneity
        self.coverage = coverage
        self.n_occasions = n_occasions

    def _sample_coverage(self, totals: CaptureTotals) -> float:
        """One less the estimated share of the captures that the unseen animals would make."""
        t = totals.n_occasions
        f1 = totals.frequency(1)
        f2 = totals.frequency(2)
        method = self.coverage
        if method == "auto":
            method = "turing" if self.time else "improved"
        if method == "turing":
            missed = f1
        elif method == "corrected":
            missed = max(f1 - 2 * f2 / (t - 1), 0.0)
        else:
            missed = f1 * (t - 1) * f1 / max((t - 1) * f1 + 2 * f2, 1e-300)
        counts = np.arange(1, len(totals.frequencies) + 1)
        return float(1 - missed / (counts @ totals.frequencies))

    def _squared_cv(self, totals: CaptureTotals, coverage: float) -> float:
        """The squared coefficient of variation of the animals' capture probabilities.

        It is (n / coverage) sum k (k - 1) f_k / pairs - 1, where f_k animals were caught k times,
        and ``pairs`` counts the ordered pairs of captures on different occasions.
        """
        frequencies = totals.frequencies
        counts = np.arange(1, len(frequencies) + 1)
        if self.time:
            pairs = totals.caught.sum() ** 2 - totals.caught @ totals.caught
        else:
            t = totals.n_occasions
            n_captures = counts @ frequencies
            pairs = n_captures * (n_captures - 1) * (t - 1) / t
        squared_cv = (
            totals.n_observed / coverage * (counts * (counts - 1)) @ frequencies / pairs - 1
        )
        return max(squared_cv, 0.0) if self.heterogeneity else 0.0

    def estimate_size(self, totals: CaptureTotals) -> float:
        """The size, from the totals."""
        coverage = self._sample_coverage(totals)
        squared_cv = self._squared_cv(totals, coverage)
        return (totals.n_observed + totals.frequency(1) * squared_cv) / coverage

    def _review(self, estimate: Estimate) -> list[Finding]:
        study = estimate.used_study
        n_occasions = totals_of(study).n_occasions
        return no_heterogeneity_findings(
            estimate, homogeneous_size(study, n_occasions), n_occasions
        )

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_flags(time=self.time, heterogeneity=self.heterogeneity)
        check_choice("coverage", self.coverage, ("auto", "turing", "corrected", "improved"))
        estimate = super()._estimate(study)
        totals = totals_of(study)
        coverage = self._sample_coverage(totals)
        cv = self._squared_cv(totals, coverage) ** 0.5
        estimate = replace(estimate, attributes={"coverage_": coverage, "cv_": cv})
        return estimate.adding(finding=low_coverage_finding(coverage))
