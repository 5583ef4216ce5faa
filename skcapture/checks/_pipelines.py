"""Catch Pipeline steps that change what the data mean, which their output alone does not show."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skcapture.data import _names as names
from skcapture.data._columns import is_table
from skcapture.data._inputs import gather, is_capture_frame
from skcapture.data._study import Readings, Study
from skcapture.data._validate import read_study
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn

# A Pipeline's fit lies at most this many calls above its last step's, with others nested between.
_MOST_FRAMES = 16


def enclosing_pipeline(estimator: Any) -> tuple[Any, UserData] | None:
    """The outermost Pipeline that is now fitting the estimator as its last step, and its input.

    A Pipeline tells its last step nothing of the others, so the calls in progress are read.
    """
    found, frame = None, inspect.currentframe()
    for _ in range(_MOST_FRAMES):
        if frame is None:
            break
        if frame.f_code is inspect.unwrap(Pipeline.fit).__code__:
            pipeline = frame.f_locals.get("self")
            last = None if pipeline is None else pipeline.steps[-1][1]
            if estimator is last or estimator is getattr(last, "best_estimator_", None):
                found, estimator = (pipeline, frame.f_locals.get("X")), pipeline
        frame = frame.f_back
    return found


def check_names_kept(given: UserData, output: UserData, steps: list[Any]) -> None:
    """An array has no names, so each of its columns would be taken for an occasion."""
    if not is_table(given) or is_capture_frame(output) or np.ndim(output) != 2:
        return
    if is_capture_frame(given):
        captures = [
            name for name in given.columns if names.role_of(str(name)).kind in ("capture", "list")
        ]
        values = np.asarray(output)
        only_captures = len(captures) == len(given.columns)
        if (
            only_captures
            or values.shape[1] == 1
            or _only(values, np.asarray(given[captures], dtype=float))
        ):
            return
        raise ValueError(
            "A Pipeline step returned columns without their names, and they are not the captures "
            "alone, so a covariate could be taken for an occasion. Give the step "
            'set_output(transform="pandas"), and wrap scalers in OnCovariates.'
        )
    # With its names back, the table gets the checks that it would have had.
    named = [step for step in steps if hasattr(step, "get_feature_names_out")]
    if not is_table(output) and named:
        columns = named[-1].get_feature_names_out()
        if len(columns) == np.shape(output)[1]:
            gather(pd.DataFrame(output, columns=columns))


def _only(values: Array, captures: Array) -> bool:
    """Whether each column of the values is one of the captures'."""
    if values.dtype.kind not in "biuf" or len(values) != len(captures):
        return False
    known = {column.tobytes() for column in np.nan_to_num(captures, nan=-1).T}
    given = np.nan_to_num(values.astype(float), nan=-1).T
    return len(given) <= captures.shape[1] and all(c.tobytes() in known for c in given)


def study_before(given: UserData) -> Study | None:
    try:
        return read_study(given) if is_capture_frame(given) else None
    except ValueError:  # it may be the steps that make it valid
        return None


def step_cautions(estimate: Estimate) -> list[str]:
    before, after = estimate.before_steps, estimate.given_study
    if before is None or before.n_rows != after.n_rows:
        return []
    findings = []
    if before.has_losses and not after.has_losses:
        findings.append(
            f"A Pipeline step dropped {names.LOST!r}, so the animals that were removed count as "
            "missed afterwards, and the size is too high. Pass that column through."
        )
    gaps = after.missing()
    for name in before.missing():
        if (new := names.match(name, after.covariate_names)) is not None and new not in gaps:
            findings.append(
                f"A Pipeline step filled the gaps in {name!r}. Values that ignore how often an "
                "animal was caught flatten the slope, and make the size too low and too sure. "
                "Leave the gaps, and use InverseProbabilityWeighting or MultipleImputation."
            )
    variances = (getattr(layer.estimator, "error_variance", None) for layer in estimate.layers())
    has_units = any(v is not None and not (np.isscalar(v) and v == 0) for v in variances)
    by_stem: dict[str, list[tuple[str, Readings]]] = {}
    for name, readings in after.readings.items():
        stem = name if name in before.readings else name.rpartition("__")[2]
        by_stem.setdefault(stem, []).append((name, readings))
    for name, old in before.readings.items():
        if len(parts := by_stem.get(name, [])) > 1:
            findings.append(_split_caution(name))
        elif parts and (caution := _rescaling(name, old, parts[0][1], has_units)):
            findings.append(caution)
    return findings


def _split_caution(name: str) -> str:
    return (
        f"A Pipeline step treats the readings of {name!r} as separate columns, so they are no "
        "longer replicates of one value, and the size is wrong. Wrap the step in OnCovariates."
    )


def _rescaling(name: str, old: Readings, new: Readings, has_units: bool) -> str | None:
    if new.labels == (names.FIRST,):
        x, y = old.first, new.values[0]
    elif set(new.labels) <= set(old.labels):
        x, y = old.values[[old.labels.index(label) for label in new.labels]], new.values
    else:
        return None
    if (np.isnan(x) & ~np.isnan(y)).any() and len(new.labels) > 1:
        return (
            f"A Pipeline step filled in readings of {name!r} that were never taken. They count as "
            "replicates, which biases the slope and the size. Leave the gaps, and use "
            "InverseProbabilityWeighting or MultipleImputation for animals with no reading."
        )
    both = ~np.isnan(x) & ~np.isnan(y)
    column, x, y = np.nonzero(both)[0], x[both], y[both]
    if len(x) < 3 or np.ptp(y - x) <= 1e-9 * np.ptp(x):
        return None
    if len(new.labels) > 1 and not _is_one_function(x, y, column):
        return _split_caution(name)
    if not has_units or (x.min() > 0 and np.ptp(y - np.log(x)) <= 1e-9 * np.ptp(y)):
        return None
    factor = np.var(y) / np.var(x)
    return (
        f"A Pipeline step rescaled {name!r}, and error_variance is taken in the new units. If it "
        f"is in the data's own, the size is wrong: the step multiplies variances by "
        f"{factor:.4g}. Drop the scaler, which the fit does not need, or give a reliability. If "
        "the new units are meant, transform the frame before the Pipeline."
    )


def _is_one_function(x: Array, y: Array, column: Array) -> bool:
    """False where each column keeps its own order, but the columns together do not."""

    def monotone(rows: Array | slice) -> bool:
        steps = np.diff(y[rows][np.lexsort([y[rows], x[rows]])])
        return bool(steps.min(initial=0) >= -1e-9 * np.ptp(y))

    return monotone(slice(None)) or not all(monotone(column == j) for j in np.unique(column))


def warn_if_untransformed(estimate: Estimate, given: Study) -> None:
    """A Pipeline's last step is easily handed values that have not been through the others."""
    if estimate.before_steps is None:
        return
    studies = (given, estimate.before_steps, estimate.given_study)
    for name in estimate.before_steps.covariate_names:
        new, before, after = (
            study.numbers(names.match(name, study.covariate_names)) for study in studies
        )
        if min(len(new), len(before), len(after)) == 0:
            continue
        outside = [((new < own.min()) | (new > own.max())).mean() for own in (before, after)]
        if outside[1] > 0.5 > outside[0]:
            warn(
                f"The values of {name!r} look as they did before the Pipeline's steps, but its "
                "last step takes them as they are after. Use "
                "skcapture.capture_probabilities(pipeline, data), which passes them through."
            )
