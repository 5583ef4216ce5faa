"""What every estimator does: take the input, publish the result, and report it."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn import get_config
from sklearn.utils import estimator_html_repr
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from skcapture.checks._pipelines import check_names_kept, enclosing_pipeline, study_before
from skcapture.checks._requirements import refuse_totals
from skcapture.checks._review import completing_errors, reviewed
from skcapture.core._intervals import INTERVALS, normal_quantile
from skcapture.data._columns import is_table
from skcapture.data._study import Study
from skcapture.data._validate import read_any, with_occasions
from skcapture.results._estimate import Estimate, RowMap
from skcapture.results._model import Reweighter, UnderWeights
from skcapture.results._profile import SizeProfile
from skcapture.results._summary import Report, Summary, format_interval, format_numbers, format_size
from skcapture.utils._arguments import check_choice, check_count, check_level, listing
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._pickling import StampedEstimator
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn

# Fitted attributes that the summary shows, where an estimator has them.
_SHOWN = {
    "error_variance_": "Error variance",
    "misclassification_": "Misread",
    "n_components_": "Normal components",
    "random_effect_sd_": "Random effect's SD",
    "covariate_mean_": "Covariate's mean",
    "covariate_variance_": "Covariate's variance",
    "class_proportions_": "Classes' shares",
    "class_probabilities_": "Classes' chances",
    "correlation_": "Correlation of captures",
    "capture_probability_": "Chance of capture",
    "order_": "Order",
    "coverage_": "Sample coverage",
    "cv_": "CV of catchability",
    "group_sizes_": "Group sizes",
    "g_statistic_": "G, for the link",
    "rmsea_": "RMSEA, for the link",
    "deviance_": "Deviance",
    "df_": "Degrees of freedom",
    "dispersion_": "Dispersion",
    "inflation_": "Share of extra ones",
    "loglik_": "Log-likelihood",
    "aic_": "AIC",
    "aicc_": "AICc",
}


class CaptureEstimator(StampedEstimator):
    """What every estimator and wrapper is, for ``isinstance``.

    To write a method, subclass :class:`RegressionEstimator` or :class:`ClosedFormEstimator`.
    """

    __metadata_request__fit = {  # noqa: RUF012
        "histories": UNUSED,
        "W": UNUSED,
        "Z": True,
        "sample_weight": True,
    }

    # What `confidence_interval` accepts; the first is the default.
    _interval_methods: tuple[str, ...] = ("lognormal", "wald")
    # What wrappers ask, to decide whether a pairing is valid.
    _uses_covariates = True
    _corrects_for_error = False
    _solves_equations = False
    _takes_gaps = False
    _takes_totals = False
    # Whether its own review says when the data leave the size open.
    _judges_precision = False
    # Whether the root beside a fit's own is the one that a fit to similar data would find.
    _refits_together = False

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        """The method itself, on positive weights. It changes nothing and warns of nothing.

        ``start`` is an estimate from similar data. It may save time, but never changes the result.
        """
        raise NotImplementedError

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        """With whatever was estimated beforehand estimated anew; None if that takes a whole fit."""
        model = estimate.model
        return None if model is None else UnderWeights(model.equations(model.study))

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        return read_any(histories, W, Z, sample_weight)

    def _select(self, study: Study) -> Study:
        """The study as the method takes it: with its occasions, and only what it uses."""
        if (n_occasions := getattr(self, "n_occasions", None)) is not None:
            check_count("n_occasions", n_occasions)
            study = with_occasions(study, n_occasions)
        return study if self._uses_covariates else study.without_covariates()

    def fit(
        self,
        histories: UserData,
        W: UserData = None,
        Z: UserData = None,
        sample_weight: UserData = None,
    ) -> Self:
        """Estimate the size of the population.

        Parameters
        ----------
        histories : array-like of shape (n, t) or (n,), or capture frame
            One row for each animal caught: 0/1 captures (NaN where it could not be sampled),
            strings such as ``"01101"``, capture counts, or a capture frame that also holds the
            covariates.
        W : array-like of shape (n,), (n, m) or (n, m, s), dict or table, optional
            Covariates measured with error: m readings of s covariates, NaN where not taken.
        Z : array-like of shape (n,) or (n, q), dict or table, optional
            Exact covariates. Text and categorical columns are dummy-coded.
        sample_weight : array-like of shape (n,), optional
            Frequencies: a weight of 3 is three equal animals.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the input is not valid.
        EstimationError
            If the model has no finite estimate for these data.

        Warns
        -----
        UnstableEstimateWarning
            If the estimate is finite but fragile.
        """
        for name in list(vars(self)):
            if name in ("_result", "_study") or (name.endswith("_") and name[0] != "_"):
                delattr(self, name)
        before = None
        if (enclosing := enclosing_pipeline(self)) is not None:
            pipeline, given = enclosing
            check_names_kept(given, histories, [step for _, step in pipeline.steps[:-1]])
            before = study_before(given)
        study = self._read(histories, W, Z, sample_weight)
        with completing_errors(study):
            estimate = self._run(study)
        self._publish(reviewed(replace(estimate, estimator=self, before_steps=before)))
        if is_table(histories):
            self.n_features_in_ = len(histories.columns)
            if all(isinstance(name, str) for name in histories.columns):
                self.feature_names_in_ = np.array(histories.columns, dtype=object)
        for finding in self._result.input_findings:
            warn(finding, UserWarning)
        for finding in self._result.findings:
            warn(finding, UnstableEstimateWarning)
        return self

    def _run(self, study: Study, start: Estimate | None = None) -> Estimate:
        """Estimate from a checked study. ``fit`` and every wrapper come in here."""
        if not self._takes_totals:
            refuse_totals(study, type(self).__name__)
        used, kept = self._select(study), study.weights > 0
        if kept.all():
            estimate = self._estimate(used, start)
        else:
            estimate = self._estimate(used.take(kept), start).seen_through(RowMap.selecting(kept))
        if study.from_totals:  # its rows are no animals
            return replace(estimate, study=study, linearization=None)
        notes = estimate.notes
        if not self._uses_covariates and (names := study.covariate_names):
            notes = (f"This method uses no covariates, so {listing(names)} were not used.", *notes)
        return replace(estimate, study=study, notes=notes)

    def _review(self, estimate: Estimate) -> Sequence[str]:
        """Cautions from checks of the method's own assumptions, which refits do not pay for."""
        return ()

    def _snapshot(self) -> Self:
        return copy(self)

    @property
    def _as_set(self) -> Self:
        """The estimator with the settings that it was fitted with."""
        return self._result.estimator if "_result" in vars(self) else self

    def _publish(self, estimate: Estimate) -> None:
        """Set the fitted attributes."""
        # The result keeps the settings that made it, whatever is set afterwards.
        estimate = replace(estimate, estimator=self._snapshot())
        self._result, self._study = estimate, estimate.given_study
        self.population_size_ = estimate.size
        self.population_size_se_ = math.sqrt(estimate.variance)
        seen = estimate.n_observed
        self.n_observed_ = int(seen) if seen == int(seen) else seen
        self.converged_ = True
        self.findings_ = list(estimate.all_findings)
        self.intercept_ = float(estimate.coefficients[0])
        self.coef_ = estimate.coefficients[1:].copy()
        self.coef_names_ = np.array(estimate.names, dtype=object)
        self.cov_ = estimate.cov.copy()
        if (linear := estimate.linearization) is not None and estimate.model is not None:
            self.contributions_ = estimate.to_given_rows(linear.weights * linear.h)
            estimate = estimate.adding(**estimate.model.published_attributes())
        for name, value in (estimate.attributes | estimate.per_row).items():
            setattr(self, name, value)

    def confidence_interval(self, level: float = 0.95, method: str = "auto") -> tuple[float, float]:
        """An interval for the size, never below the number of animals seen.

        Parameters
        ----------
        level : float, default=0.95
        method : str, default="auto"
            ``"lognormal"`` takes the number of unseen animals to be log-normal, and ``"wald"`` is
            the size plus and minus a multiple of its standard error. ``"profile"`` has the sizes
            that the likelihood ratio does not reject. ``"inverted"`` is its like for estimating
            equations and for weighted fits, which have no likelihood. The upper end of those two
            may be infinite. ``"auto"`` is the log-normal interval, unless the estimator's own
            documentation names another.

        Returns
        -------
        low, high : float
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        check_choice("method", method, ("auto", *self._interval_methods))
        low, high = self._interval(level, self._default_interval if method == "auto" else method)
        return float(low), float(high)

    @property
    def _default_interval(self) -> str:
        return self._result.interval or self._interval_methods[0]

    def _size_profile(self, method: str = "inverted") -> SizeProfile:
        if (profile := self._result.profile) is None:
            raise ValueError(
                f"This fit of {type(self).__name__} has neither a likelihood nor equations to hold "
                'at a fixed size. Use method="lognormal", or Bootstrap.'
            )
        if method == "profile" and not profile.is_likelihood:
            raise ValueError(
                "Estimating equations and weighted or imputed rows have no likelihood, and so no "
                'profile. method="inverted" gives the interval that corresponds to it.'
            )
        return profile

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method in ("profile", "inverted"):
            self._size_profile(method)
            return self._result.profile_interval(level)
        return INTERVALS[method](
            self.population_size_, self.population_size_se_, self.n_observed_, level
        )

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients in the user's units, with Wald tests and intervals.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        pandas.DataFrame
            A row for each term, with ``coef``, ``se``, ``z``, ``p_value``, ``lower`` and ``upper``.
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        coef, names = np.array([self.intercept_, *self.coef_]), self.coef_names_
        return wald_table(coef, np.diag(self.cov_), names, level, self._result.null)

    def summary(self, level: float = 0.95) -> Summary:
        """The size, its interval, the coefficients and any warnings, as text.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        str
        """
        return self._report(level).text()

    def _report(self, level: float) -> Report:
        low, high = self.confidence_interval(level)
        facts = {
            "Population size": format_size(self.population_size_),
            "Standard error": format_size(self.population_size_se_),
            f"{100 * level:g}% interval": f"{format_interval(low, high)} "
            f"({self._default_interval})",
            f"{self._study.members.capitalize()} seen": f"{self.n_observed_:,.12g}",
        }
        for name, label in _SHOWN.items():
            if (value := getattr(self, name, None)) is not None and (text := format_numbers(value)):
                facts[label] = text
        result = self._result
        findings = result.findings + result.input_findings
        with np.printoptions(threshold=8):  # of a long array of occasion covariates
            title = repr(self._as_set)
        table = self.coef_table(level).dropna(subset="coef")
        return Report(title, facts, table, result.notes, findings)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        if get_config()["display"] != "diagram":
            raise AttributeError('_repr_html_ is defined only while display is set to "diagram".')
        if hasattr(self, "population_size_"):
            return lambda: self._report(0.95).html()
        return lambda: estimator_html_repr(self)

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        html = {"text/html": self._repr_html_()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self)} | html

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps or not self._uses_covariates
        return tags


def wald_table(
    coef: Array, variances: Array, names: Iterable[str], level: float, null: Array | float = 0.0
) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):
        se = np.sqrt(variances)
        z = (coef - null) / se
    margin = normal_quantile(level) * se
    tests = {"coef": coef, "se": se, "z": z, "p_value": 2 * ndtr(-np.abs(z))}
    return pd.DataFrame(
        tests | {"lower": coef - margin, "upper": coef + margin}, ["intercept", *names]
    )
