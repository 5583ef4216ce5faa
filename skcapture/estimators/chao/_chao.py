"""Chao's and Zelterman's estimators, and the truncated Poisson."""

from dataclasses import replace

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._equal_occasions import uneven_occasions_findings
from skcapture.checks._no_estimate import explained
from skcapture.checks._poisson_counts import (
    few_occasions_findings,
)
from skcapture.checks._requirements import require_recaptures
from skcapture.data._study import Study
from skcapture.estimators.chao._chao_model import ChaoModel
from skcapture.estimators.chao._closed_forms import closed_form, without_doubletons
from skcapture.estimators.chao._family import Family, Problem
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_flags
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message


class _CountEstimator(FrequencyInput, RegressionEstimator):
    """The base of the estimators that fit one likelihood of the family to the animals' counts."""

    _family: Family

    def __init__(self, *, formula: str | None = None, n_occasions: int | None = None) -> None:
        self.formula = formula
        self.n_occasions = n_occasions

    def _review(self, estimate: Estimate) -> list[Finding]:
        advice = Message(
            "Use ",
            EstimatorName("GeneralizedChao"),
            " or ",
            EstimatorName("Huggins"),
            ", which allow for the number of occasions.",
        )
        return few_occasions_findings(estimate, advice)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        family = self._family
        method = type(self).__name__
        family.check(study, method)
        coding, design = self._code(study)
        family.check_terms(coding, method)
        n_occasions = None if study.n_occasions is None else float(study.n_occasions.max())
        # Chao's textbook formula uses no covariates, and ignores differences in effort too.
        reference_occasions = n_occasions if self._uses_covariates else None
        model = ChaoModel(
            study=study,
            coding=coding,
            theta=family.start(study, coding, start),
            likelihood=family.label,
            family=family,
            reference_occasions=reference_occasions,
        )
        with explained(study, coding, model, doubletons=family.likelihood != "truncated"):
            linear = Problem(family, study, design, reference_occasions).solve(model.theta)
        n_fitted = study.weights @ family.is_fitted(study)
        n_cells = n_fitted * (1 if n_occasions is None else n_occasions)
        attributes = likelihood_attributes(study, linear.loglik, coding.n_terms, n_cells)
        return Estimate.of(replace(model, theta=linear.theta), linear, attributes)


class Chao(_CountEstimator):
    """A lower bound for the population size when animals differ in how easily they are caught.

    Use it as a first estimate that assumes little and needs only capture counts. It is Chao's
    (1987) ``n + f1**2 / (2 * f2)``, where n animals were caught, f1 of them once and f2 twice.

    It allows any heterogeneity in capture probability, and is too low where there is much. It uses
    no covariates, but accepts data that have them; see :class:`GeneralizedChao`. Where no animal
    was caught exactly twice it gives ``n + f1 * (f1 - 1) / 2``, with a warning.

    Parameters
    ----------
    finite_sample : bool, default=False
        Multiply the number unseen by ``(t - 1) / t``, for t occasions. Only then is the estimate a
        lower bound. The textbook value takes the counts to be Poisson, as a register's are, and
        ``fit`` warns where the factor would matter.
    bias_corrected : bool, default=False
        Take ``f1 * (f1 - 1) / (2 * (f2 + 1))`` as the number unseen, which suits small studies.
    improved : bool, default=False
        Add the term in f3 and f4 of Chiu and others (2014), iChao, which is a closer bound under
        strong heterogeneity. This form and the bias-corrected one always include the finite-sample
        factor if the study has occasions.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    intercept_ : float
        The log of the mean count among rarely caught animals, ``log(2 * f2 / f1)``, whose variance
        is in ``cov_``; with ``finite_sample``, the logit of their chance of capture. The
        bias-corrected and improved forms have no intercept, and ``coef_`` is empty. The other
        attributes are those of :class:`Huggins`, except those that need a likelihood.

    Examples
    --------
    >>> round(Chao().fit_frequencies([176, 44, 11, 5, 1]).population_size_, 6)
    589.0
    """

    _uses_covariates = False

    def __init__(
        self,
        *,
        finite_sample: bool = False,
        bias_corrected: bool = False,
        improved: bool = False,
        n_occasions: int | None = None,
    ) -> None:
        self.finite_sample = finite_sample
        self.bias_corrected = bias_corrected
        self.improved = improved
        self.n_occasions = n_occasions

    @property
    def _family(self) -> Family:  # type: ignore[override]
        return Family("exact" if self.finite_sample else "poisson")

    def _review(self, estimate: Estimate) -> list[Finding]:
        has_finite_sample_factor = self.finite_sample or self.bias_corrected or self.improved
        if not has_finite_sample_factor:
            advice = Message(
                "The estimate is then no longer a lower bound. Set ",
                Argument("finite_sample", True),
                ".",
            )
            findings = few_occasions_findings(estimate, advice, {"finite_sample": True})
            if findings:
                return findings
        return uneven_occasions_findings(estimate)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_flags(
            finite_sample=self.finite_sample,
            bias_corrected=self.bias_corrected,
            improved=self.improved,
        )
        self._family.check(study, "Chao")
        if self.finite_sample and study.n_occasions is None:
            raise ValueError(
                Message(
                    Argument("finite_sample", True),
                    " needs ",
                    Argument("n_occasions"),
                    ", since histories holds only counts. If the data are from a register, which "
                    "has no occasions, leave this correction out.",
                )
            )
        if self.bias_corrected or self.improved:
            require_recaptures(study)
            return closed_form(study, bias_corrected=self.bias_corrected, improved=self.improved)
        f1 = float(study.weights @ (study.counts == 1))
        f2 = float(study.weights @ (study.counts == 2))
        has_recaptures = study.counts.max() > 1
        if f1 > 0 and f2 == 0 and has_recaptures:
            return without_doubletons(study, f1, self.finite_sample)
        # The formula is the maximum of a likelihood, whose AIC and so on are not reported.
        return replace(super()._estimate(study), attributes={})


class Zelterman(_CountEstimator):
    """Estimate the size from counts, such as a register's, where the high counts are unreliable.

    This is Zelterman's (1988) estimator, with covariates as in Böhning and van der Heijden (2009).
    The log of a Poisson mean L is fitted to the animals caught once or twice, and every animal
    stands for ``1 / (1 - exp(-L))``. It is robust to the high counts, but can be too high under
    strong heterogeneity. Where animals differ in their number of occasions, L is proportional to
    that number.

    Parameters
    ----------
    formula : str, optional
        The model for log L, written as for :class:`Huggins`, with no terms that differ by occasion.
    n_occasions : int, optional
        The number of occasions. It is not needed, but if given, the counts are checked against it.

    Attributes
    ----------
    intercept_, coef_
        The coefficients of log L. The other attributes are those of :class:`Huggins`.
    """

    _family = Family("zelterman")
    _refits_together = True


class TruncatedPoisson(_CountEstimator):
    """Estimate the size from counts, such as a register's, where covariates explain who is seen.

    This is zero-truncated Poisson regression (van der Heijden and others 2003). The log of a
    Poisson mean L is fitted to all the counts, and every animal stands for ``1 / (1 - exp(-L))``.
    It is efficient if the covariates explain all the heterogeneity, and too low otherwise. Where
    animals differ in their number of occasions, L is proportional to that number.

    Parameters
    ----------
    formula : str, optional
        The model for log L, written as for :class:`Huggins`, with no terms that differ by occasion.
    n_occasions : int, optional
        The number of occasions. It is not needed, but if given, the counts are checked against it.

    Attributes
    ----------
    intercept_, coef_
        The coefficients of log L. The other attributes are those of :class:`Huggins`.
    """

    _family = Family("truncated")
    _refits_together = True
