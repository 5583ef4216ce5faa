"""Run an estimator, a wrapper or a Pipeline on a study that has already been checked."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._pipelines import check_names_kept
from skcapture.checks._requirements import refuse_totals
from skcapture.checks._review import completing_errors, reviewed
from skcapture.data._study import Study
from skcapture.data._validate import read_study
from skcapture.results._estimate import Estimate
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._typing import UserData

Steps = tuple[tuple[str, Any], ...]


def split(estimator: Any) -> tuple[Steps, Any]:
    """The transformers of a Pipeline, nested ones included, and the estimator that ends it."""
    steps: list[tuple[str, Any]] = []
    while isinstance(estimator, Pipeline):
        steps += [step for step in estimator.steps[:-1] if step[1] not in (None, "passthrough")]
        estimator = estimator.steps[-1][1]
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        found = (
            f"the class {estimator.__name__}"
            if isinstance(estimator, type)
            else f"a {type(estimator).__name__}"
        )
        raise ValueError(
            "Expected an estimator such as Huggins(), a wrapper, or a Pipeline that ends in one; "
            f"got {found}."
        )
    return tuple(steps), estimator


def layers(estimator: Any, *, fitted: bool = False) -> Iterator[Any]:
    """The estimator, then whatever it wraps, down to the bare method."""
    while estimator is not None:
        yield (estimator := split(estimator)[1])
        estimator = getattr(estimator, "estimator_" if fitted else "estimator", None)


def steps_within(estimator: Any) -> Steps:
    """The transformers on the way to the bare method."""
    inside = [estimator, *(getattr(layer, "estimator", None) for layer in layers(estimator))]
    return tuple(step for each in inside if each is not None for step in split(each)[0])


def innermost(estimator: Any) -> Any:
    """The bare method inside any wrappers and Pipelines."""
    *_, method = layers(estimator)
    return method


def is_native(estimator: Any) -> bool:
    """Whether it can be run on arrays. Anything with a ``fit`` of its own is run through that."""
    return isinstance(estimator, CaptureEstimator) and type(estimator).fit is CaptureEstimator.fit


def reporter(fitted: Any) -> Any:
    """The part of a fitted Pipeline or search that holds the results."""
    fitted = split(fitted)[1]
    if hasattr(fitted, "best_estimator_"):
        return reporter(fitted.best_estimator_)
    if not hasattr(fitted, "population_size_"):
        raise ValueError(
            f"{type(fitted).__name__} has no population_size_. Pass a fitted estimator of a "
            "population's size."
        )
    return fitted


def read_for(
    estimator: Any, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
) -> Study:
    """Check the input as the estimator's own ``fit`` would."""
    final = split(estimator)[1]
    read = final._read if isinstance(final, CaptureEstimator) else read_study
    return read(histories, W, Z, sample_weight)


def transformed(steps: Steps, study: Study) -> tuple[Steps, Study]:
    """Fit copies of the transformers, and pass the study through them."""
    if not steps:
        return (), study
    refuse_totals(study, "a Pipeline")
    fitted = tuple((name, clone(step)) for name, step in steps)
    frame = given = study.to_frame()
    repeat = (study.weights != 1).any() and study.can_be_repeated
    rows = study.repeated_rows("A Pipeline") if repeat else None
    for _, step in fitted:
        step.fit(frame if rows is None else frame.take(rows, axis=0), None)
        frame = step.transform(frame)
    check_names_kept(given, frame, [step for _, step in fitted])
    result = read_study(frame)
    if not _same_rows(study, result):
        raise ValueError(
            "A Pipeline step dropped, added or reordered rows. Inside a wrapper or a comparison, "
            "steps must keep every animal in its place, with its index."
        )
    shares = {name: r.share for name, r in study.readings.items() if r.share is not None}
    readings = {
        name: replace(values, share=shares.get(name.rpartition("__")[2]))
        for name, values in result.readings.items()
    }
    return fitted, replace(
        result,
        seems_unordered=study.seems_unordered,
        file_rows=study.file_rows,
        weights=study.weights,
        readings=readings,
        sampling=study.sampling,
    )


def _same_rows(before: Study, after: Study) -> bool:
    if after.n_rows != before.n_rows:
        return False
    index = pd.RangeIndex(before.n_rows) if before.index is None else before.index
    if after.index is not None and after.index.equals(index):
        return True
    renumbered = after.index is None or after.index.equals(pd.RangeIndex(after.n_rows))
    return renumbered and np.array_equal(before.counts, after.counts)


def fit_inner(estimator: Any, study: Study, start: Estimate | None = None) -> Estimate:
    """The estimate of anything that a wrapper may hold. The estimator itself is not changed."""
    steps, final = split(estimator)
    before = study if steps else None
    steps, study = transformed(steps, study)
    if is_native(final):
        return replace(final._run(study, start), estimator=final, steps=steps, before_steps=before)
    final, findings = _fit_foreign(final, study)
    result = reporter(final)
    estimate = Estimate(
        size=float(result.population_size_),
        variance=float(getattr(result, "population_size_se_", np.nan)) ** 2,
        n_observed=study.n_observed,
        findings=findings,
        study=study,
        estimator=final,
        steps=steps,
        before_steps=before,
        foreign=True,
    )
    if not hasattr(result, "coef_"):
        return estimate
    return replace(
        estimate,
        coefficients=np.array([result.intercept_, *result.coef_], dtype=float),
        names=tuple(result.coef_names_),
        cov=np.asarray(result.cov_, dtype=float),
    )


def as_fitted(inner: Estimate) -> Any:
    """A fitted copy of the estimator or Pipeline that made an estimate."""
    final = inner.estimator
    if not inner.foreign:
        final = clone(final)
        final._publish(inner)
    return joined(inner.steps, final)


def as_frozen(inner: Estimate) -> Any:
    """That estimator to fit again, with its Pipeline steps at any depth fixed as they are."""
    final = inner.estimator
    if inner.inner is not None:
        final = clone(final).set_params(estimator=as_frozen(inner.inner))
    return joined(tuple((name, FrozenEstimator(step)) for name, step in inner.steps), final)


def with_fixed_terms(estimator: Any, estimate: Estimate) -> Any:
    """A copy whose formula keeps the knots and centres of this fit, so that refits compare."""
    if estimate.model is None or not (formula := estimate.model.coding.fixed_formula()).learned:
        return estimator
    return with_formula(estimator, formula)


def with_formula(estimator: Any, formula: Any) -> Any:
    """A copy whose method, at any depth, has that formula and no terms besides."""
    estimator = clone(estimator)
    method = innermost(estimator)
    settings = {"formula": formula, "time": False, "behavior": False}
    method.set_params(**{k: v for k, v in settings.items() if k in method.get_params()})
    return estimator


def joined(steps: Steps, final: Any) -> Any:
    return Pipeline([*steps, (type(final).__name__.lower(), final)]) if steps else final


def fit_quietly(estimator: Any, study: Study) -> tuple[Any, tuple[str, ...]]:
    """A fitted copy of the estimator, and the warnings that ``fit`` would have raised."""
    with completing_errors(study):
        estimate = reviewed(fit_inner(estimator, study))
    return as_fitted(estimate), estimate.all_findings


def _fit_foreign(estimator: Any, study: Study) -> tuple[Any, tuple[str, ...]]:
    refuse_totals(study, type(estimator).__name__)
    if not has_fit_parameter(estimator, "sample_weight"):
        study = study.repeated("An estimator that takes no sample_weight")
    weights = {} if (study.weights == 1).all() else {"sample_weight": study.weights}
    estimator = clone(estimator)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnstableEstimateWarning)
        estimator.fit(study.to_frame(), **weights)
    return estimator, tuple(str(warning.message) for warning in caught)


def for_repeats(estimator: Any, rng: np.random.Generator) -> Any:
    """A copy to fit many times: with no progress bars, and a fixed seed wherever it lacks one."""
    changes: dict[str, Any] = {}
    for name, value in estimator.get_params().items():
        own_name = name.rpartition("__")[2]
        if own_name == "random_state" and not isinstance(value, Integral):
            changes[name] = int(rng.integers(2**32))
        elif own_name == "progress" and value is True:
            changes[name] = False
    return clone(estimator).set_params(**changes) if changes else estimator
