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
from skcapture.checks._subpopulations import subpopulation_findings
from skcapture.core._intervals import INTERVALS, normal_quantile
from skcapture.data._columns import is_table
from skcapture.data._study import Study
from skcapture.data._validate import read_study_or_totals, with_occasions
from skcapture.results._estimate import Estimate, RowMap
from skcapture.results._group_sizes import GroupSizes
from skcapture.results._model import Reweighter, UnderWeights
from skcapture.results._profile import USE_ANOTHER_INTERVAL, SizeProfile
from skcapture.results._subpopulations import partition
from skcapture.results._summary import (
    ATTRIBUTE_LABELS,
    Report,
    Summary,
    format_interval,
    format_numbers,
    format_size,
)
from skcapture.utils._arguments import check_choice, check_count, check_level, listing
from skcapture.utils._budget import budget
from skcapture.utils._exceptions import EstimationError, UnstableEstimateWarning
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._pickling import StampedEstimator
from skcapture.utils._progress import progress_bar
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn


class CaptureEstimator(StampedEstimator):
    """The base class of every estimator and wrapper, for use with ``isinstance``.

    To write a method, subclass :class:`EquationEstimator` or :class:`ClosedFormEstimator`.
    """

    # A fit has four steps. `_read` checks the input. `_run` selects what the method uses and calls
    # `_estimate`, which each method defines. `reviewed` checks the result against the data, with
    # the method's own `_review`. `_publish` sets the fitted attributes. A refit is `_run` alone.

    __metadata_request__fit = {  # noqa: RUF012
        "histories": UNUSED,
        "W": UNUSED,
        "Z": True,
        "sample_weight": True,
    }

    # The methods that `confidence_interval` accepts; the first is the default.
    _interval_methods: tuple[str, ...] = ("lognormal", "wald")
    # What the method can do. Wrappers read these to decide whether they can hold it.
    _uses_covariates = True
    _corrects_for_error = False
    _solves_equations = False
    # Whether it takes covariates with missing values.
    _takes_missing_values = False
    # Whether it takes totals by occasion, in place of a row for each animal.
    _takes_totals = False
    # Whether it wants the row of no animals that stands for a site at which nothing was caught.
    _reports_empty_sites = False
    # Whether its own review says when the data leave the size open, in place of the common one.
    _judges_precision = False
    # Whether many refits can be solved in one batch. That needs the root nearest to a fit's own to
    # be the one that a fit to similar data would find.
    _refits_together = False

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        """Apply the method to a study with positive weights, without side effects or warnings.

        ``start`` is an estimate from similar data. It may save time, but never changes the result.
        """
        raise NotImplementedError

    def _reweighter(self, estimate: Estimate) -> Reweighter | None:
        """What gives this fit's equations under other weights; None if that takes a whole fit.

        A method that estimates something beforehand overrides this, to estimate it anew.
        """
        model = estimate.model
        return None if model is None else UnderWeights(model.equations(model.study))

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        """Check the arguments of ``fit``, and gather them into a study."""
        return read_study_or_totals(histories, W, Z, sample_weight)

    def _select(self, study: Study) -> Study:
        """The study as the method takes it: with its occasions, and only what it uses."""
        n_occasions = getattr(self, "n_occasions", None)
        if n_occasions is not None:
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
            Covariates measured without error. Text and categorical columns are dummy-coded.
        sample_weight : array-like of shape (n,), optional
            How many animals each row stands for. A weight of 3 is three identical animals.

        Returns
        -------
        self
            The fitted estimator. Its ``findings_`` is a list of :class:`~skcapture.Finding`, with
            any problems in the data that cast doubt on the estimate. Each is also raised as a
            warning.

        Raises
        ------
        ValueError
            If the input is not valid.
        EstimationError
            If the model has no finite estimate for these data.

        Warns
        -----
        UnstableEstimateWarning
            If the estimate is finite but fragile, or the data contradict the model. The warning's
            ``finding`` attribute holds the entry of ``findings_``.
        """
        self._forget_fit()
        before_steps = self._study_before_pipeline(histories)
        study = self._read(histories, W, Z, sample_weight)
        early_findings = self._findings_before_fit(study)
        for finding in early_findings:
            warn(finding, UnstableEstimateWarning)
        label = type(self).__name__ if getattr(self, "progress", True) else None
        with progress_bar(None, label):
            with completing_errors(study):
                estimate = self._run(study)
            findings = (*early_findings, *estimate.findings)
            estimate = replace(
                estimate, estimator=self, before_steps=before_steps, findings=findings
            )
            self._publish(reviewed(estimate))
        self._record_columns(histories)
        for finding in self._result.input_findings:
            warn(finding, UserWarning)
        for finding in self._result.findings:
            if finding not in early_findings:
                warn(finding, UnstableEstimateWarning)
        return self

    def _findings_before_fit(self, study: Study) -> Sequence[Finding]:
        """The findings that a user should not have to wait for."""
        return ()

    def _forget_fit(self) -> None:
        """Delete the last result, so that a fit that fails leaves none behind."""
        for name in list(vars(self)):
            is_fitted_attribute = name.endswith("_") and not name.startswith("_")
            if is_fitted_attribute or name in ("_result", "_study"):
                delattr(self, name)

    def _study_before_pipeline(self, histories: UserData) -> Study | None:
        """If a Pipeline is fitting this as its last step, the study that the Pipeline was given."""
        enclosing = enclosing_pipeline(self)
        if enclosing is None:
            return None
        pipeline, pipeline_input = enclosing
        check_names_kept(pipeline_input, histories, [step for _, step in pipeline.steps[:-1]])
        return study_before(pipeline_input)

    def _record_columns(self, histories: UserData) -> None:
        """Set the attributes in which scikit-learn looks for the columns of the input."""
        if not is_table(histories):
            return
        self.n_features_in_ = len(histories.columns)
        if all(isinstance(name, str) for name in histories.columns):
            self.feature_names_in_ = np.array(histories.columns, dtype=object)

    def _run(self, study: Study, start: Estimate | None = None) -> Estimate:
        """Estimate from a checked study. ``fit`` and every wrapper come in here."""
        if not self._takes_totals:
            refuse_totals(study, type(self).__name__)
        selected = self._select(study)
        has_weight = study.weights > 0
        if not has_weight.any():
            raise EstimationError(f"No {study.member} was caught, so there is no estimate.")
        with budget():
            if has_weight.all() or (study.from_totals and self._reports_empty_sites):
                estimate = self._estimate(selected, start)
            else:
                estimate = self._estimate(selected.take(has_weight), start)
                estimate = estimate.seen_through(RowMap.selecting(has_weight))
        if study.from_totals and not study.exact:
            # The rows are not real animals, so none has a contribution. Sites do have theirs.
            return replace(estimate, study=study, linearization=None)
        notes = estimate.notes
        if not self._uses_covariates and study.covariate_names and not study.from_totals:
            unused = listing(study.covariate_names)
            notes = (
                f"This method uses no covariates, so the values of {unused} were not used.",
                *notes,
            )
        return replace(estimate, study=study, notes=notes)

    def _review(self, estimate: Estimate) -> Sequence[Finding]:
        """Check the method's own assumptions. Refits skip this, so it may be costly."""
        return ()

    def _sampling_variance(self, estimate: Estimate) -> float:
        """The part of the size's variance that is independent from one survey to the next."""
        return estimate.variance

    def _group_sizes(self, estimate: Estimate, study: Study, by: UserData) -> GroupSizes:
        """Split one of this method's estimates among groups. ``study`` has the given rows."""
        if estimate.linearization is not None:
            groups = partition(estimate, study, by)
            findings = subpopulation_findings(estimate, study, groups)
            return replace(groups.group_sizes(), findings=tuple(findings))
        inner = estimate.inner
        if inner is not None and inner.size == estimate.size and not inner.foreign:
            return inner.estimator._group_sizes(inner, study, by)
        raise ValueError(
            Message(
                f"The size from {self!r} is not a sum over the animals, so it cannot be split. "
                "Fit each group by itself, with ",
                EstimatorName("ByGroup"),
                ".",
            )
        )

    def _snapshot(self) -> Self:
        """A copy that keeps the present settings, whatever is set on the estimator afterwards."""
        return copy(self)

    @property
    def _as_set(self) -> Self:
        """The estimator with the settings that it was fitted with."""
        return self._result.estimator if "_result" in vars(self) else self

    def _publish(self, estimate: Estimate) -> None:
        """Set the fitted attributes."""
        estimate = replace(estimate, estimator=self._snapshot())
        self._result = estimate
        self._study = estimate.given_study
        self.population_size_ = estimate.size
        self.population_size_se_ = math.sqrt(estimate.variance)
        n_observed = estimate.n_observed
        self.n_observed_ = int(n_observed) if n_observed == int(n_observed) else n_observed
        self.converged_ = True
        self.findings_ = list(estimate.all_findings)
        self.intercept_ = float(estimate.coefficients[0])
        self.coef_ = estimate.coefficients[1:].copy()
        self.coef_names_ = np.array(estimate.names, dtype=object)
        self.cov_ = estimate.cov.copy()

        attributes = estimate.attributes
        linear = estimate.linearization
        if linear is not None and estimate.model is not None and not self._study.from_totals:
            self.contributions_ = estimate.to_given_rows(linear.weights * linear.h)
            attributes = attributes | estimate.model.published_attributes()
        for name, value in (attributes | estimate.per_row).items():
            setattr(self, name, value)

    def confidence_interval(self, level: float = 0.95, method: str = "auto") -> tuple[float, float]:
        """A confidence interval for the size, never below the number of animals seen.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level of the intervals.
        method : str, default="auto"
            How to compute the interval. ``"lognormal"`` takes the number of unseen animals to be
            log-normal, and ``"wald"`` is the size plus and minus a multiple of its standard error.
            ``"profile"`` has the sizes that the likelihood ratio does not reject. ``"inverted"`` is
            the equivalent for estimating equations and for weighted fits, which have no likelihood.
            The upper end of those two may be infinite. ``"auto"`` is the log-normal interval,
            unless the estimator's own documentation names another.

        Returns
        -------
        low, high : float
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        check_choice("method", method, ("auto", *self._interval_methods))
        if method == "auto":
            method = self._default_interval
        low, high = self._interval(level, method)
        return float(low), float(high)

    @property
    def _default_interval(self) -> str:
        """The method that ``"auto"`` stands for in this fit."""
        if self._result.interval is not None:
            return self._result.interval
        return self._interval_methods[0]

    def _size_profile(self, method: str = "inverted") -> SizeProfile:
        """The fit's profile of the size. It is an error if that cannot give such an interval."""
        profile = self._result.profile
        if profile is None:
            raise ValueError(
                Message(
                    f"This fit of {type(self).__name__} has no profile or inverted interval, "
                    "because it has neither a likelihood nor estimating equations. ",
                    USE_ANOTHER_INTERVAL,
                )
            )
        if method == "profile" and not profile.is_likelihood:
            raise ValueError(
                Message(
                    "This fit has no likelihood, and so no profile interval, because it uses "
                    "estimating equations or weighted or imputed rows. ",
                    Argument("method", "inverted"),
                    " gives the equivalent interval.",
                )
            )
        return profile

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        """The interval by one of ``_interval_methods``. A class that adds one overrides this."""
        if method in ("profile", "inverted"):
            self._size_profile(method)  # raises if the fit has no such interval
            return self._result.profile_interval(level)
        return INTERVALS[method](
            self.population_size_, self.population_size_se_, self.n_observed_, level
        )

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients in the covariates' own units, with Wald tests and intervals.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each term, with ``coef``, ``se``, ``z``, ``p_value``, ``lower`` and ``upper``.
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        coef = np.array([self.intercept_, *self.coef_])
        return wald_table(coef, np.diag(self.cov_), self.coef_names_, level, self._result.null)

    def summary(self, level: float = 0.95) -> Summary:
        """The size, its interval, the coefficients and any warnings, as text.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level of the intervals.

        Returns
        -------
        str
        """
        return self._report(level).text()

    def _interval_facts(self, level: float) -> dict[str, str]:
        """The summary's lines for the interval, by their labels."""
        interval = format_interval(*self.confidence_interval(level))
        return {f"{100 * level:g}% interval": f"{interval} ({self._default_interval})"}

    def _report(self, level: float) -> Report:
        """The content of the summary."""
        facts = {
            "Population size": format_size(self.population_size_),
            "Standard error": format_size(self.population_size_se_),
            **self._interval_facts(level),
            f"{self._study.members.capitalize()} seen": f"{self.n_observed_:,.12g}",
        }
        for attribute, label in ATTRIBUTE_LABELS.items():
            value = getattr(self, attribute, None)
            text = "" if value is None else format_numbers(value)
            if text:
                facts[label] = text
        with np.printoptions(threshold=8):  # shortens a long array of occasion covariates
            title = repr(self._as_set)
        return Report(
            title=title,
            facts=facts,
            coefficients=self.coef_table(level).dropna(subset="coef"),
            notes=self._result.notes,
            findings=self._result.all_findings,
        )

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """What a notebook shows: the summary once fitted, and until then scikit-learn's diagram."""
        if get_config()["display"] != "diagram":
            raise AttributeError('_repr_html_ is defined only while display is set to "diagram".')
        if hasattr(self, "population_size_"):
            return lambda: self._report(0.95).html()
        return lambda: estimator_html_repr(self)

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if hasattr(self, "_repr_html_"):
            bundle["text/html"] = self._repr_html_()
        return bundle

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_missing_values or not self._uses_covariates
        return tags


def wald_table(
    coef: Array, variances: Array, names: Iterable[str], level: float, null: Array | float = 0.0
) -> pd.DataFrame:
    """Wald tests of the coefficients against ``null``, and their intervals.

    ``coef`` and ``variances`` begin with the intercept, which ``names`` leaves out.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        se = np.sqrt(variances)
        z = (coef - null) / se
    margin = normal_quantile(level) * se
    columns = {
        "coef": coef,
        "se": se,
        "z": z,
        "p_value": 2 * ndtr(-np.abs(z)),
        "lower": coef - margin,
        "upper": coef + margin,
    }
    return pd.DataFrame(columns, index=["intercept", *names])
