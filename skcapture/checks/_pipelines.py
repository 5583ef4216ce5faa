"""Check that a Pipeline's steps keep what the data mean, which their output alone does not show."""

import inspect
from dataclasses import dataclass
from types import FrameType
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
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect, EstimatorName
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn

# A Pipeline's fit lies at most this many calls above its last step's, with others nested between.
_MAX_CALLS = 16
# Differences below this share of a covariate's range are rounding.
_ROUNDING = 1e-9


def enclosing_pipeline(estimator: Any) -> tuple[Any, UserData] | None:
    """The outermost Pipeline that is now fitting the estimator as its last step, and its input.

    A Pipeline tells its last step nothing of the others, so the calls in progress are read.
    """
    enclosing = None
    pipeline = None
    call = inspect.currentframe()
    for _ in range(_MAX_CALLS):
        if call is None:
            break
        arguments = _arguments_of_pipeline_fit(call)
        if arguments is not None:
            candidate, data = arguments
            # A subclass's fit may call its parent's, so one Pipeline can be met twice. The outer
            # call has the data as the user gave them.
            if candidate is pipeline or _ends_in(candidate, estimator):
                enclosing = (candidate, data)
                pipeline = estimator = candidate
        call = call.f_back
    return enclosing


def _arguments_of_pipeline_fit(call: FrameType) -> tuple[Pipeline, UserData] | None:
    """The Pipeline and its data, if this is a call of ``fit`` on a Pipeline or on a subclass.

    The arguments are taken by position, since a subclass may give them other names.
    """
    code = call.f_code
    if code.co_name != "fit" or code.co_argcount == 0:
        return None
    variables = call.f_locals
    n_named = code.co_argcount + code.co_kwonlyargcount
    values = [variables.get(name) for name in code.co_varnames[: code.co_argcount]]
    if code.co_flags & inspect.CO_VARARGS:
        values += variables.get(code.co_varnames[n_named], ())
    if len(values) < 2 or not isinstance(values[0], Pipeline):
        return None
    return values[0], values[1]


def _ends_in(pipeline: Pipeline, estimator: Any) -> bool:
    last_step = pipeline.steps[-1][1]
    return estimator is last_step or estimator is getattr(last_step, "best_estimator_", None)


def check_names_kept(given: UserData, output: UserData, steps: list[Any]) -> None:
    """Refuse the output of steps that dropped the column names, if it may hold covariates.

    An array has no names, so each of its columns would be taken for an occasion.
    """
    if not is_table(given) or is_capture_frame(output) or np.ndim(output) != 2:
        return
    if is_capture_frame(given):
        if not _has_captures_only(given, np.asarray(output)):
            raise ValueError(
                "A Pipeline step returned columns without their names, and they include more "
                "than the captures, so a covariate could be taken for an occasion. Give the step "
                'set_output(transform="pandas"), and wrap scalers in OnCovariates.'
            )
        return
    # With its names back, a plain table gets the checks that it would have had.
    naming_steps = [step for step in steps if hasattr(step, "get_feature_names_out")]
    if not is_table(output) and naming_steps:
        columns = naming_steps[-1].get_feature_names_out()
        if len(columns) == np.shape(output)[1]:
            gather(pd.DataFrame(output, columns=columns))


def _has_captures_only(frame: UserData, output: Array) -> bool:
    """Whether the unnamed output of a capture frame holds counts, or only columns of captures."""
    capture_names = [
        name for name in frame.columns if names.role_of(str(name)).kind in ("capture", "list")
    ]
    if len(capture_names) == len(frame.columns) or output.shape[1] == 1:
        return True
    captures = np.asarray(frame[capture_names], dtype=float)
    if output.dtype.kind not in "biuf" or len(output) != len(captures):
        return False
    if output.shape[1] > captures.shape[1]:
        return False
    return _column_contents(output.astype(float)) <= _column_contents(captures)


def _column_contents(table: Array) -> set[bytes]:
    return {column.tobytes() for column in np.nan_to_num(table, nan=-1).T}


def study_before(given: UserData) -> Study | None:
    """A Pipeline's input as a study; None if only the steps make it a valid one."""
    try:
        return read_study(given) if is_capture_frame(given) else None
    except ValueError:
        return None


def pipeline_findings(estimate: Estimate) -> list[Finding]:
    """Findings from comparing the study before a Pipeline's steps with the one after them."""
    before = estimate.before_steps
    after = estimate.given_study
    if before is None or before.n_rows != after.n_rows:
        return []
    findings = _dropped_losses(before, after) + _imputed_covariates(before, after)
    has_error_variance = any(_has_error_variance(layer.estimator) for layer in estimate.layers())
    for name, old_readings in before.readings.items():
        new_readings = _readings_made_from(name, before, after)
        if len(new_readings) > 1:
            findings.append(_split_readings_finding(name))
        elif new_readings:
            findings += _changed_readings(name, old_readings, new_readings[0], has_error_variance)
    return findings


def _dropped_losses(before: Study, after: Study) -> list[Finding]:
    if not before.has_losses or after.has_losses:
        return []
    return [
        Finding(
            f"A Pipeline step dropped {names.LOST!r}, so the animals that were removed count as "
            "missed afterwards, and ",
            Effect("the size is too high"),
            ". Make the step keep that column.",
            code="pipeline_dropped_losses",
            direction="high",
        )
    ]


def _imputed_covariates(before: Study, after: Study) -> list[Finding]:
    still_missing = after.missing()
    findings = []
    for name, rows in before.missing().items():
        new_name = names.match(name, after.covariate_names)
        if new_name is None or new_name in still_missing:
            continue
        findings.append(
            Finding(
                f"A Pipeline step filled in the missing values of {name!r}. Imputing without "
                f"regard to how often an {before.member} was caught weakens the covariate's "
                "estimated effect, so ",
                Effect("the size is too low and its interval too narrow"),
                ". Leave the values missing, and use ",
                EstimatorName("InverseProbabilityWeighting"),
                " or ",
                EstimatorName("MultipleImputation"),
                ".",
                code="pipeline_imputation",
                direction="low",
                rows=before.row_labels(rows),
            )
        )
    return findings


def _has_error_variance(estimator: Any) -> bool:
    """Whether it was given an error variance, which is in some units unless it is zero."""
    variance = getattr(estimator, "error_variance", None)
    return variance is not None and not (np.isscalar(variance) and variance == 0)


def _readings_made_from(name: str, before: Study, after: Study) -> list[Readings]:
    """A covariate's readings after the steps, which may prefix its name as in "scale__mass"."""
    made = []
    for new_name, readings in after.readings.items():
        old_name = new_name if new_name in before.readings else new_name.rpartition("__")[2]
        if old_name == name:
            made.append(readings)
    return made


def _split_readings_finding(name: str) -> Finding:
    return Finding(
        f"A Pipeline step treats the readings of {name!r} as separate columns, so they are no "
        "longer replicates of one value, and the size is wrong. Wrap the step in OnCovariates.",
        code="pipeline_split_readings",
        direction="either",
    )


@dataclass(frozen=True)
class _PairedReadings:
    """Each reading before and after the steps, with the position of the column that it is in."""

    old: Array
    new: Array
    column: Array

    @property
    def is_shift(self) -> bool:
        return bool(np.ptp(self.new - self.old) <= _ROUNDING * np.ptp(self.old))

    @property
    def is_logarithm(self) -> bool:
        if not self.old.min() > 0:
            return False
        return bool(np.ptp(self.new - np.log(self.old)) <= _ROUNDING * np.ptp(self.new))

    @property
    def is_by_column(self) -> bool:
        """Whether each column keeps its own order, but the columns together do not."""
        if self._keeps_order(slice(None)):
            return False
        return all(self._keeps_order(self.column == j) for j in np.unique(self.column))

    def _keeps_order(self, chosen: Array | slice) -> bool:
        old, new = self.old[chosen], self.new[chosen]
        rises = np.diff(new[np.lexsort([new, old])])
        return bool(rises.min(initial=0) >= -_ROUNDING * np.ptp(self.new))


def _changed_readings(
    name: str, old: Readings, new: Readings, has_error_variance: bool
) -> list[Finding]:
    """A finding if the steps filled in readings, or changed them so that the error model fails."""
    if new.labels == (names.FIRST,):
        old_values = old.first
        new_values = new.values[0]
    elif set(new.labels) <= set(old.labels):
        old_values = old.values[[old.labels.index(label) for label in new.labels]]
        new_values = new.values
    else:
        return []
    has_replicates = len(new.labels) > 1
    if has_replicates and (np.isnan(old_values) & ~np.isnan(new_values)).any():
        return [
            Finding(
                f"A Pipeline step filled in readings of {name!r} that were never taken. They "
                "count as replicates, which biases the covariate's coefficient and the size. "
                "Leave those readings missing, and use InverseProbabilityWeighting or "
                "MultipleImputation for animals with no reading.",
                code="pipeline_imputed_readings",
                direction="either",
            )
        ]

    in_both = ~np.isnan(old_values) & ~np.isnan(new_values)
    pairs = _PairedReadings(old_values[in_both], new_values[in_both], np.nonzero(in_both)[0])
    if len(pairs.old) < 3 or pairs.is_shift:
        return []
    if has_replicates and pairs.is_by_column:
        return [_split_readings_finding(name)]
    # Whoever takes logs gives the error variance on that scale.
    if not has_error_variance or pairs.is_logarithm:
        return []
    factor = np.var(pairs.new) / np.var(pairs.old)
    return [
        Finding(
            f"A Pipeline step rescaled {name!r}, and error_variance is interpreted in the new "
            "units. If you gave it in the original units, the size is wrong, because the step "
            f"multiplies variances by {factor:.4g}. Drop the scaler, which the fit does not need, "
            "or give a reliability. If you meant the new units, transform the frame before the "
            "Pipeline.",
            code="pipeline_rescaling",
            direction="either",
            remedy={"error_variance": None, "reliability": ...},
        )
    ]


def warn_if_untransformed(estimate: Estimate, given: Study) -> None:
    """Warn if a Pipeline's last step is asked to predict from values that skipped the others."""
    if estimate.before_steps is None:
        return
    for name in estimate.before_steps.covariate_names:
        values = _numbers(given, name)
        before = _numbers(estimate.before_steps, name)
        after = _numbers(estimate.given_study, name)
        if min(len(values), len(before), len(after)) == 0:
            continue
        if _share_outside(values, after) > 0.5 > _share_outside(values, before):
            warn(
                Finding(
                    f"The values of {name!r} look as if they have not been through the Pipeline's "
                    "steps, but the last step expects transformed values, so its result may be "
                    "wrong. Use skcapture.capture_probabilities(pipeline, data), which applies "
                    "the steps first.",
                    code="pipeline_skipped",
                )
            )


def _numbers(study: Study, name: str) -> Array:
    return study.numbers(names.match(name, study.covariate_names))


def _share_outside(values: Array, reference: Array) -> float:
    """The share of the values that lie outside the range of the reference."""
    return float(((values < reference.min()) | (values > reference.max())).mean())
