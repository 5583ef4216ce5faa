"""The assumptions that change the answer, in sentences for the top of a report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skcapture.base._compose import reporter
from skcapture.comparison._answer import Answer
from skcapture.data._study import Study
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message


def assumptions(study: Study, answers: Sequence[Answer]) -> list[str]:
    """What was taken on trust in the answers, which are for ``study`` or for its groups."""
    errors = [sentence for answer in answers if (sentence := error_sentence(answer))]
    if len(set(errors)) > 1:
        errors = ["Measurement error was corrected for. Each study's details give its variance."]
    return [*_of_design(study), *errors[:1]]


def _of_design(study: Study) -> list[str]:
    members = study.members
    closure = f"The population was closed: no {members} joined or left it during the study."
    if study.lists:
        return [
            f"The {len(study.lists)} lists cover one population, and their records were matched "
            "without error.",
            "The lists are independent: with only two, that cannot be checked."
            if len(study.lists) == 2
            else "The lists may depend on each other, but not in a way that involves all at once.",
        ]
    if study.n_occasions is None and study.capture_times is None:
        register = Message(
            f"The counts were read as a register, in which {members} can be recorded any number of "
            "times. If there were fixed occasions, give ",
            Argument("n_occasions"),
            ", which changes the answer.",
        )
        return [register, closure]
    if study.is_removal:
        return [
            f"The counts were read as removals: no {members} were put back, and the catch fell "
            "only because fewer remained.",
            closure,
        ]
    if study.from_totals:
        return [
            f"The counts were read as totals by occasion. They cannot show whether some {members} "
            "are easier to catch than others.",
            closure,
        ]
    return [closure, "No mark was lost or misread."]


def error_sentence(answer: Answer) -> str:
    """Which covariate's error was corrected, its variance, and how that is known. Or nothing."""
    average = answer.average.result
    if average is None:
        return ""
    corrected = average._average.selection.corrected
    noisy = [name for name in corrected if name in answer.study.readings]
    best = reporter(getattr(average, "best_estimator_", average))
    variance = getattr(best, "error_variance_", None)
    if not noisy or variance is None:
        return ""
    if "reliability" in answer.error:
        origin = f"from an assumed reliability of {_values_text(answer.error['reliability'])}"
    elif "error_variance" in answer.error:
        origin = "as was assumed"
    else:
        origin = "estimated from the repeated readings"
    return (
        f"The measurement error in {listing(noisy)} has a variance of {_values_text(variance)} for "
        f"one reading, {origin}."
    )


def _values_text(values: Any) -> str:
    """One number, or the range of several."""
    numbers = np.ravel(list(values.values()) if isinstance(values, dict) else values).astype(float)
    lowest, highest = (
        np.format_float_positional(value, 3, fractional=False, trim="-")
        for value in (numbers.min(), numbers.max())
    )
    return lowest if lowest == highest else f"{lowest} to {highest}"
