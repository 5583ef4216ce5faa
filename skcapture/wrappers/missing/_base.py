"""The base class of the wrappers for missing covariates."""

from dataclasses import replace

import numpy as np

from skcapture.base._compose import (
    fit_inner,
    innermost,
    is_native,
    reporter,
    steps_within,
    transformed,
)
from skcapture.base._estimator import CaptureEstimator
from skcapture.base._wrapper import Wrapper
from skcapture.core._linearization import Sampling
from skcapture.data import _names as names
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate, RowMap
from skcapture.utils._arguments import listing
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._predictors import Predictors, default_predictors


class MissingDataWrapper(Wrapper):
    """A wrapper that lets an estimator take a study in which some animals lack a covariate.

    Subclasses implement ``_check_params`` and ``_estimate_with_missing``. With nothing missing,
    the result is that of the estimator inside.
    """

    _takes_missing_values = True
    # Penalized and FullLikelihood move inside such a wrapper, to where the equations are.
    _passes_equations_on = True

    def _check_params(self) -> None:
        raise NotImplementedError

    def _estimate_with_missing(
        self, study: Study, missing: dict[str, Array], complete: Array, start: Estimate | None
    ) -> Estimate:
        """Estimate from a study that has both complete and incomplete rows.

        ``missing`` flags, for each covariate that the model uses, the rows that lack it.
        ``complete`` flags the rows that lack none of those.
        """
        raise NotImplementedError

    def _when_nothing_is_missing(self, estimate: Estimate, study: Study) -> Estimate:
        """Add the wrapper's fitted attributes to the inner estimator's own estimate."""
        return estimate

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check_params()
        missing = self._missing_in_model(study)
        if not missing:
            estimate = fit_inner(self.estimator, study, start).wrapped()
            return self._when_nothing_is_missing(estimate, study)

        complete = ~np.any(list(missing.values()), axis=0)
        if not complete.any():
            never_measured = [name for name, rows in missing.items() if rows.all()]
            lacked = listing(never_measured) if never_measured else f"all of {listing(missing)}"
            raise ValueError(
                f"No {study.member} was measured for {lacked}, so nothing shows what the missing "
                "values are like. Drop that covariate."
            )
        estimate = self._estimate_with_missing(study, missing, complete, start)
        n_incomplete = study.weights @ ~complete
        return estimate.adding(
            note=f"{n_incomplete:,.12g} of the {study.n_observed:,.12g} {study.members} lack "
            f"{listing(missing)}."
        )

    @property
    def _interval_methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return getattr(self._as_set._inside(), "_interval_methods", Wrapper._interval_methods)

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        """Return the inner estimator's interval, scaled up if it saw only some of the animals."""
        inner = reporter(self.estimator_)
        if not isinstance(inner, CaptureEstimator):
            return super()._interval(level, method)
        factor = self.n_observed_ / inner.n_observed_
        low, high = inner.confidence_interval(level, method)
        return max(factor * low, self.n_observed_), max(factor * high, self.n_observed_)

    def _missing_in_model(self, study: Study) -> dict[str, Array]:
        """Flag the rows that lack each covariate, among the covariates that reach the model."""
        missing = study.missing()
        if not missing:
            return {}
        used = self._covariates_in_model(study, missing)
        return {name: rows for name, rows in missing.items() if name in used}

    def _covariates_in_model(self, study: Study, missing: dict[str, Array]) -> set[str]:
        """Return the covariates that get past any Pipeline steps and any formula."""
        method = innermost(self.estimator)
        if not getattr(method, "_uses_covariates", True):
            return set()
        all_covariates = set(study.covariate_names)
        steps = steps_within(self.estimator)
        has_formula = getattr(method, "formula", None) is not None and is_native(method)
        if not (steps or has_formula):
            return all_covariates
        try:
            _, model_input = transformed(steps, study)
            if has_formula:
                model_input = method._select(model_input)
        except ValueError:  # a step refused a missing value, and so it uses that covariate
            return all_covariates
        if steps:
            return _covariates_kept_by_steps(study, missing, model_input)
        return all_covariates - set(model_input.ignored)

    def _scorable(self, study: Study) -> Study:
        """Keep the complete animals. Every formula gets the same ones, so that scores compare."""
        has_formula = getattr(innermost(self.estimator), "formula", None) is not None
        missing = study.missing() if has_formula else self._missing_in_model(study)
        if not missing:
            return study
        complete = ~np.any(list(missing.values()), axis=0)
        if not complete.any():
            raise ValueError(
                "There is nothing to score: only animals with every covariate are scored, and "
                "there are none. Drop the columns that no model uses."
            )
        return study.take(complete)

    def _require_equations(self) -> None:
        """Refuse an estimator whose equations cannot be given weights that are not frequencies."""
        estimator = self._inside()
        has_equations = is_native(estimator) and estimator._solves_equations
        if has_equations or not getattr(estimator, "_uses_covariates", True):
            return
        outer = type(self).__name__
        inner = type(estimator).__name__
        # ByGroup lets missing values through to its groups' fits, but does not deal with them.
        deals_with_missing = getattr(estimator, "_takes_missing_values", False) and not hasattr(
            estimator, "by"
        )
        if isinstance(estimator, MissingDataWrapper):
            remedy = "Each deals with missing values by itself, so keep one of the two."
        elif deals_with_missing:
            remedy = Message(
                f"{inner} deals with missing values by itself, so leave out ",
                EstimatorName(outer),
                ".",
            )
        elif is_native(estimator) and hasattr(estimator, "estimator"):
            remedy = f"Nest them the other way round: {inner}({outer}(...))."
        else:
            remedy = Message("Use ", EstimatorName("CompleteCase"), ", which takes any estimator.")
        problem = (
            f"{outer} reweights a method's estimating equations, and {inner} has none of its own. "
        )
        raise ValueError(Message(problem, remedy))

    def _predictor_table(
        self, study: Study, requested: list[str] | None, *, for_donors: bool
    ) -> Predictors:
        """Tabulate the predictors that the user requested, or else those that suit the model."""
        if requested is not None:
            return Predictors.of(study, requested, for_donors=for_donors)
        method = innermost(self.estimator)
        steps = steps_within(self.estimator)
        model_input = study
        if steps and getattr(method, "formula", None):
            # The formula names the steps' output. A step may refuse missing values.
            complete = study.complete()
            _, model_input = transformed(steps, study.take(complete) if complete.any() else study)
        history_terms = method._history_terms(model_input)
        ignored = method._select(model_input).ignored
        covariates = [name for name in study.covariate_names if not names.match(name, ignored)]
        defaults = default_predictors(study, covariates, history_terms, for_donors=for_donors)
        return Predictors.of(study, defaults, for_donors=for_donors)

    def _fit_on_rows(
        self, rows: Study, sampling: Sampling, row_map: RowMap, start: Estimate | None
    ) -> Estimate:
        """Solve the wrapped method's equations once, on rows that stand for all the animals."""
        estimate = fit_inner(self.estimator, replace(rows, sampling=sampling), start)
        return estimate.wrapped().seen_through(row_map)


def _covariates_kept_by_steps(study: Study, missing: dict[str, Array], output: Study) -> set[str]:
    """Infer, from the output of Pipeline steps, which of the study's covariates they use.

    A covariate was dropped if nothing in the output is named for it, and some row that lacked it
    is complete in the output.
    """
    inputs = study.covariate_names
    kept = set()
    for output_name in output.covariate_names:
        sources = {name for name in inputs if name in output_name}
        if not sources:  # a step made a new covariate, which may come from any of them
            return set(inputs)
        kept |= sources
    incomplete = ~output.complete()
    return kept | {name for name, rows in missing.items() if incomplete[rows].all()}


def with_replicate_shares(study: Study, shares: dict[str, Array]) -> Study:
    """Set how much of each row's weight counts where replicates estimate an error variance.

    Weighting and imputation add no real replicates, so the weight that they add must not count.
    """
    readings = {
        name: replace(values, share=shares.get(name)) for name, values in study.readings.items()
    }
    return replace(study, readings=readings)
