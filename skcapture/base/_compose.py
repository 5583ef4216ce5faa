"""Run an estimator, a wrapper or a Pipeline on a study that has already been checked.

Wrappers and Pipelines nest to any depth. The first functions here take such a nest apart, the
next ones fit it, and the last ones build another from a result.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin, clone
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
from skcapture.utils._budget import SMALL_BUDGET
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._findings import Finding
from skcapture.utils._typing import UserData

# A Pipeline's transformers, each with its name.
Steps = tuple[tuple[str, Any], ...]


def split(estimator: Any) -> tuple[Steps, Any]:
    """The transformers of a Pipeline, nested ones included, and the estimator that ends it.

    Any other estimator has no transformers. It is an error if what is left is not an estimator.
    """
    steps: list[tuple[str, Any]] = []
    while isinstance(estimator, Pipeline):
        for name, step in estimator.steps[:-1]:
            if step not in (None, "passthrough"):
                steps.append((name, step))
        _, estimator = estimator.steps[-1]
    _require_estimator(estimator)
    return tuple(steps), estimator


def _require_estimator(estimator: Any) -> None:
    if isinstance(estimator, ClassifierMixin | RegressorMixin) and _needs_targets(estimator):
        raise ValueError(
            f"{type(estimator).__name__} cannot be the model of capture. It would learn only from "
            "the animals that were caught, and so overstate their chances. Use Huggins, which "
            "allows for that. For a flexible curve, give it a spline, as in "
            'Huggins(formula="bs(mass, df=4)"), or put transformers before it in a Pipeline.'
        )
    if isinstance(estimator, type):
        description = f"the class {estimator.__name__}"
    elif not hasattr(estimator, "fit"):
        description = f"a {type(estimator).__name__}"
    else:
        return
    raise ValueError(
        "Expected an estimator such as Huggins(), a wrapper, or a Pipeline that ends in one; "
        f"got {description}."
    )


def _needs_targets(estimator: Any) -> bool:
    """Whether ``fit`` requires a ``y``, as that of a supervised estimator does."""
    parameter = signature(estimator.fit).parameters.get("y")
    return parameter is not None and parameter.default is parameter.empty


def layers(estimator: Any, *, fitted: bool = False) -> Iterator[Any]:
    """The estimator, then whatever it wraps, down to the bare method. Transformers are skipped.

    With ``fitted``, each wrapper's fitted ``estimator_`` is followed in place of its argument.
    """
    attribute = "estimator_" if fitted else "estimator"
    while estimator is not None:
        _, final = split(estimator)
        yield final
        estimator = getattr(final, attribute, None)


def steps_within(estimator: Any) -> Steps:
    """All the transformers on the way to the bare method, outermost first."""
    all_steps: Steps = ()
    while estimator is not None:
        steps, final = split(estimator)
        all_steps += steps
        estimator = getattr(final, "estimator", None)
    return all_steps


def innermost(estimator: Any) -> Any:
    """The bare method inside any wrappers and Pipelines."""
    return list(layers(estimator))[-1]


def reporter(fitted: Any) -> Any:
    """The part of a fitted Pipeline or search that holds the results."""
    _, final = split(fitted)
    if hasattr(final, "best_estimator_") and not isinstance(final, CaptureEstimator):
        return reporter(final.best_estimator_)
    if not hasattr(final, "population_size_"):
        raise ValueError(
            f"{type(final).__name__} has no population_size_. Pass a fitted estimator of a "
            "population's size."
        )
    return final


def is_native(estimator: Any) -> bool:
    """Whether the estimator can be run on a checked study, without a call to ``fit``.

    Any other is "foreign": it has a ``fit`` of its own, and is run through that.
    """
    return isinstance(estimator, CaptureEstimator) and type(estimator).fit is CaptureEstimator.fit


def read_for(
    estimator: Any, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
) -> Study:
    """Check the input as the estimator's own ``fit`` would."""
    _, final = split(estimator)
    if isinstance(final, CaptureEstimator):
        return final._read(histories, W, Z, sample_weight)
    return read_study(histories, W, Z, sample_weight)


def fit_quietly(
    estimator: Any, study: Study, bound_budget: int = SMALL_BUDGET
) -> tuple[Any, tuple[Finding, ...]]:
    """A fitted copy of the estimator, and the findings that ``fit`` would have warned of."""
    with completing_errors(study, bound_budget):
        estimate = reviewed(fit_inner(estimator, study))
    return as_fitted(estimate), estimate.all_findings


def fit_inner(estimator: Any, study: Study, start: Estimate | None = None) -> Estimate:
    """The estimate of anything that a wrapper may hold. The estimator itself is not changed."""
    steps, final = split(estimator)
    before_steps = study if steps else None
    steps, study = transformed(steps, study)
    if is_native(final):
        estimate = final._run(study, start)
        return replace(estimate, estimator=final, steps=steps, before_steps=before_steps)
    return replace(_foreign_estimate(final, study), steps=steps, before_steps=before_steps)


def transformed(steps: Steps, study: Study) -> tuple[Steps, Study]:
    """Fit copies of the transformers, and return them with the study that comes out of them."""
    if not steps:
        return (), study
    refuse_totals(study, "a Pipeline")
    fitted_steps = tuple((name, clone(step)) for name, step in steps)
    transformers = [step for _, step in fitted_steps]
    input_frame = study.to_frame()
    # A transformer takes no weights, so it learns from each row as often as its weight says.
    needs_repeats = (study.weights != 1).any() and study.can_be_repeated
    repeated_rows = study.repeated_rows("A Pipeline") if needs_repeats else None

    frame = input_frame
    for transformer in transformers:
        training_frame = frame if repeated_rows is None else frame.take(repeated_rows, axis=0)
        transformer.fit(training_frame, None)
        frame = transformer.transform(frame)

    check_names_kept(input_frame, frame, transformers)
    output = read_study(frame)
    if not _has_same_rows(study, output):
        raise ValueError(
            "A Pipeline step dropped, added or reordered rows. Inside a wrapper or a comparison, "
            "steps must keep every animal in its place, with its index."
        )
    return fitted_steps, _with_metadata(output, study)


def _has_same_rows(before: Study, after: Study) -> bool:
    """Whether Pipeline steps kept every row in its place, as far as can be told."""
    if after.n_rows != before.n_rows:
        return False
    default_index = pd.RangeIndex(before.n_rows)
    index_before = default_index if before.index is None else before.index
    if after.index is not None and after.index.equals(index_before):
        return True
    # Where a step dropped the index, the numbers of captures are all that is left to go by.
    lost_index = after.index is None or after.index.equals(default_index)
    return lost_index and np.array_equal(before.counts, after.counts)


def _with_metadata(output: Study, source: Study) -> Study:
    """Restore what a frame cannot carry through Pipeline steps, such as the weights."""
    readings = {}
    for name, output_readings in output.readings.items():
        # A ColumnTransformer puts its own name and "__" before a column's.
        source_readings = source.readings.get(name.rpartition("__")[2])
        share = None if source_readings is None else source_readings.share
        readings[name] = replace(output_readings, share=share)
    return replace(
        output,
        seems_unordered=source.seems_unordered,
        file_rows=source.file_rows,
        weights=source.weights,
        readings=readings,
        sampling=source.sampling,
    )


def _foreign_estimate(estimator: Any, study: Study) -> Estimate:
    """Fit a copy of a foreign estimator, and gather whichever of the usual attributes it sets."""
    fitted, findings = _fit_foreign(estimator, study)
    result = reporter(fitted)
    estimate = Estimate(
        size=float(result.population_size_),
        variance=float(getattr(result, "population_size_se_", np.nan)) ** 2,
        n_observed=study.n_observed,
        findings=findings,
        study=study,
        estimator=fitted,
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


def _fit_foreign(estimator: Any, study: Study) -> tuple[Any, tuple[Finding, ...]]:
    """A copy that is fitted through its own ``fit``, and the warnings that it raised."""
    refuse_totals(study, type(estimator).__name__)
    if not has_fit_parameter(estimator, "sample_weight"):
        study = study.repeated("An estimator that takes no sample_weight")
    fit_params = {} if (study.weights == 1).all() else {"sample_weight": study.weights}
    estimator = clone(estimator)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnstableEstimateWarning)
        estimator.fit(study.to_frame(), **fit_params)
    return estimator, tuple(_as_finding(warning.message) for warning in caught)


def _as_finding(warning: Warning | str) -> Finding:
    finding = getattr(warning, "finding", None)
    if isinstance(finding, Finding):
        return finding
    return Finding(str(warning), code="external_warning")


def as_pipeline(steps: Steps, final: Any) -> Any:
    """The inverse of ``split``: a Pipeline of the steps and the estimator, if there are steps."""
    if not steps:
        return final
    return Pipeline([*steps, (type(final).__name__.lower(), final)])


def as_fitted(inner: Estimate) -> Any:
    """A fitted copy of the estimator or Pipeline that made an estimate."""
    final = inner.estimator
    if not inner.foreign:
        final = clone(final)
        final._publish(inner)
    return as_pipeline(inner.steps, final)


def as_frozen(inner: Estimate) -> Any:
    """The estimator that made an estimate, to fit again with its Pipeline steps fixed as fitted."""
    final = inner.estimator
    if inner.inner is not None:
        final = clone(final).set_params(estimator=as_frozen(inner.inner))
    frozen_steps = tuple((name, FrozenEstimator(step)) for name, step in inner.steps)
    return as_pipeline(frozen_steps, final)


def with_fixed_terms(estimator: Any, estimate: Estimate) -> Any:
    """A copy whose formula keeps the knots and centres of this fit, so that refits compare."""
    if estimate.model is None:
        return estimator
    formula = estimate.model.coding.fixed_formula()
    return with_formula(estimator, formula) if formula.learned else estimator


def with_formula(estimator: Any, formula: Any) -> Any:
    """A copy whose method, at any depth, has that formula and no terms besides."""
    estimator = clone(estimator)
    method = innermost(estimator)
    settings = {"formula": formula, "time": False, "behavior": False}
    accepted = method.get_params()
    method.set_params(**{name: value for name, value in settings.items() if name in accepted})
    return estimator


def for_repeats(estimator: Any, rng: np.random.Generator) -> Any:
    """A copy to fit many times: with no progress bars, and a fixed seed wherever it lacks one."""
    changes: dict[str, Any] = {}
    for path, value in estimator.get_params().items():
        argument = path.rpartition("__")[2]
        if argument == "random_state" and not isinstance(value, Integral):
            changes[path] = int(rng.integers(2**32))
        elif argument == "progress" and value is True:
            changes[path] = False
    return clone(estimator).set_params(**changes) if changes else estimator
