"""What the wrappers for missing covariates share."""

from dataclasses import replace
from typing import Any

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
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._features import Features, default_predictors


class MissingDataWrapper(Wrapper):
    """Subclasses implement ``_with_gaps``. With nothing missing, each is the estimator inside."""

    _takes_gaps = True
    _passes_equations_on = True

    def _with_gaps(
        self, study: Study, gaps: dict[str, Array], complete: Array, start: Estimate | None
    ) -> Estimate:
        raise NotImplementedError

    def _without_gaps(self, estimate: Estimate, study: Study) -> Estimate:
        return estimate

    def _check(self) -> None:
        raise NotImplementedError

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check()
        gaps = self._gaps(study)
        if not gaps:
            return self._without_gaps(fit_inner(self.estimator, study, start).wrapped(), study)
        complete = ~np.any(list(gaps.values()), axis=0)
        if not complete.any():
            absent = [name for name, rows in gaps.items() if rows.all()]
            lack = f"{listing(absent)}" if absent else f"all of {listing(gaps)}"
            raise ValueError(
                f"No animal was measured for {lack}, so nothing shows what the missing values "
                "are like. Drop that covariate."
            )
        estimate = self._with_gaps(study, gaps, complete, start)
        return estimate.adding(
            note=f"{study.weights @ ~complete:,.12g} of the {study.n_observed:,.12g} animals lack "
            f"{listing(gaps)}."
        )

    @property
    def _interval_methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return getattr(self._as_set._inside(), "_interval_methods", Wrapper._interval_methods)

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        """The fitted estimator's own, scaled if that saw only some of the animals."""
        inside = reporter(self.estimator_)
        if not isinstance(inside, CaptureEstimator):
            return super()._interval(level, method)
        factor = self.n_observed_ / inside.n_observed_
        low, high = inside.confidence_interval(level, method)
        return max(factor * low, self.n_observed_), max(factor * high, self.n_observed_)

    def _gaps(self, study: Study) -> dict[str, Array]:
        gaps, used = study.missing(), self._used(study)
        return gaps if used is None else {name: rows for name, rows in gaps.items() if name in used}

    def _used(self, study: Study) -> set[str] | None:
        """The covariates that reach the model, past any formula and Pipeline steps; None is all."""
        method, steps = innermost(self.estimator), steps_within(self.estimator)
        if not getattr(method, "_uses_covariates", True):
            return set()
        has_formula = getattr(method, "formula", None) is not None and is_native(method)
        gaps = study.missing()
        if not (gaps and (steps or has_formula)):
            return None
        try:
            result = transformed(steps, study)[1]
            result = method._select(result) if has_formula else result
        except ValueError:  # a step that takes no gaps, and so uses the covariate
            return None
        kept = result.covariate_names
        if not steps:
            return set(study.covariate_names) - set(result.ignored)
        if not all(any(name in other for name in study.covariate_names) for other in kept):
            return None  # a step made a covariate, from any of them
        # A Pipeline has dropped a covariate if nothing in its result is named for it, and its gaps
        # are gone.
        incomplete = ~result.complete()
        return {
            name
            for name in study.covariate_names
            if any(name in other for other in kept)
            or (name in gaps and incomplete[gaps[name]].all())
        }

    def _scorable(self, study: Study) -> Study:
        """Every formula is scored on the same animals, or the scores would not compare."""
        has_formula = getattr(innermost(self.estimator), "formula", None) is not None
        gaps = list((study.missing() if has_formula else self._gaps(study)).values())
        if gaps and np.any(gaps, axis=0).all():
            raise ValueError(
                "Only animals with every covariate are scored, and there are none. Drop the "
                "columns that no model uses."
            )
        return study.take(~np.any(gaps, axis=0)) if gaps else study

    def _require_equations(self) -> None:
        """Refuse an estimator whose equations cannot be given weights that are not frequencies."""
        inside = self._inside()
        solvable = is_native(inside) and inside._solves_equations
        if solvable or not getattr(inside, "_uses_covariates", True):
            return
        outer, inner = type(self).__name__, type(inside).__name__
        remedy = f"Nest them the other way round: {inner}({outer}(...))."
        if isinstance(inside, MissingDataWrapper):
            remedy = "Each deals with missing values by itself, so keep one of the two."
        elif getattr(inside, "_takes_gaps", False) and not hasattr(inside, "by"):
            remedy = f"{inner} deals with missing values by itself, so leave out {outer}."
        elif not (is_native(inside) and hasattr(inside, "estimator")):
            remedy = "Use CompleteCase, which takes any estimator."
        raise ValueError(
            f"{outer} reweights a method's estimating equations, and {inner} has none of its own. "
            + remedy
        )

    def _features(self, study: Study, predictors: Any, *, for_donors: bool) -> Features:
        if predictors is None:
            method, steps = innermost(self.estimator), steps_within(self.estimator)
            seen = study
            if steps and getattr(method, "formula", None):  # for the names; a step may take no gaps
                complete = study.complete()
                seen = transformed(steps, study.take(complete) if complete.any() else study)[1]
            uses, ignored = method._history_terms(seen), method._select(seen).ignored
            covariates = [name for name in study.covariate_names if not names.match(name, ignored)]
            predictors = default_predictors(study, covariates, uses, for_donors=for_donors)
        return Features.of(study, predictors, for_donors=for_donors)

    def _on_rows(
        self, rows: Study, sampling: Sampling, row_map: RowMap, start: Estimate | None
    ) -> Estimate:
        """Solve the wrapped method's equations once, on rows that stand for all the animals."""
        estimate = fit_inner(self.estimator, replace(rows, sampling=sampling), start)
        return estimate.wrapped().seen_through(row_map)


def with_shares(study: Study, shares: dict[str, Array]) -> Study:
    """Say how much of each row's weight counts where replicates estimate an error variance."""
    readings = {
        name: replace(values, share=shares.get(name)) for name, values in study.readings.items()
    }
    return replace(study, readings=readings)
