"""The sample-coverage estimators of Chao, Lee and Jeng."""

from dataclasses import replace

import numpy as np

from skcapture.base._closed_form import ClosedFormEstimator, totals_of
from skcapture.base._views import CaptureTotals
from skcapture.checks._enough_recaptures import low_coverage_finding
from skcapture.checks._heterogeneity_present import no_heterogeneity_findings
from skcapture.data._study import Study
from skcapture.estimators.classical._binomials import homogeneous_size
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, check_flags
from skcapture.utils._findings import Finding


class SampleCoverage(FrequencyInput, ClosedFormEstimator):
    """The size from the sample coverage (Chao, Lee and Jeng 1992; Lee and Chao 1994).

    The coverage is the share of all the chance of capture that belongs to the animals seen. The
    size is the number seen over it, plus a term for the heterogeneity. It assumes no shape for
    that, uses no covariates, and has a bias that its interval does not allow for.

    Parameters
    ----------
    time : bool, default=False
        Let the occasions differ, which makes it CAPTURE's estimator for model Mth.
    heterogeneity : bool, default=True
        With False, the size is the number seen over the coverage.
    coverage : {"auto", "turing", "corrected", "improved"}, default="auto"
        ``"turing"`` is one less the share of captures that are of animals caught once, and
        ``"corrected"`` removes its bias to first order; they are secr's ``chao.th1`` and
        ``chao.th2``. ``"improved"`` is SpadeR's. ``"auto"`` is Turing's with ``time``, and
        otherwise the improved one.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    coverage_ : float
    cv_ : float
        The coefficient of variation of the animals' chances of capture. There are no coefficients.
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

    def _parts(self, totals: CaptureTotals) -> tuple[float, float]:
        """The coverage, and the squared coefficient of variation."""
        f, t, once, twice = totals.frequencies, totals.n_occasions, *map(totals.frequency, (1, 2))
        k = np.arange(1, len(f) + 1)
        captures = k @ f
        missed = {
            "turing": once,
            "corrected": max(once - 2 * twice / (t - 1), 0.0),
            "improved": once * (t - 1) * once / max((t - 1) * once + 2 * twice, 1e-300),
        }
        auto = "turing" if self.time else "improved"
        coverage = 1 - missed[auto if self.coverage == "auto" else self.coverage] / captures
        pairs = captures * (captures - 1) * (t - 1) / t
        if self.time:
            pairs = totals.caught.sum() ** 2 - totals.caught @ totals.caught
        spread = totals.n_observed / coverage * (k * (k - 1)) @ f / pairs - 1
        return float(coverage), max(spread, 0.0) * self.heterogeneity

    def estimate_size(self, totals: CaptureTotals) -> float:
        """The size, from the totals."""
        coverage, spread = self._parts(totals)
        return (totals.n_observed + totals.frequency(1) * spread) / coverage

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
        coverage, spread = self._parts(totals_of(study))
        estimate = replace(estimate, attributes={"coverage_": coverage, "cv_": spread**0.5})
        return estimate.adding(finding=low_coverage_finding(coverage))
