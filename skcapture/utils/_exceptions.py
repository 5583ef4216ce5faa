"""The errors and warnings that the library raises."""

from collections.abc import Callable
from typing import Any

from skcapture.utils._findings import Finding


class EstimationError(ValueError):
    """The data are valid, but the model has no finite estimate for them.

    The message names the cause and the term involved.

    Attributes
    ----------
    lower_bound : float or None
        Where the data still bound the size from below: the lower end of a 95% interval that has no
        upper end, from the profile likelihood or the inverted test.
    """

    __module__ = "skcapture"

    def __init__(self, *args: object, lower_bound: float | None = None) -> None:
        super().__init__(*args)
        self.lower_bound = lower_bound


class UnsolvedError(EstimationError):
    """A failed fit, as it travels between layers, with what can still be had from it.

    ``model`` is the unsolved model, to which a penalty may yet give an estimate. ``bound`` computes
    the lower bound, so that refits do not pay for it. Users see a plain ``EstimationError``.
    """

    def __init__(
        self, message: str, model: Any = None, bound: Callable[[], float | None] | None = None
    ) -> None:
        super().__init__(message)
        self.model = model
        self.bound = bound

    def __reduce__(self) -> tuple[Any, ...]:
        # The model and the bound may not pickle, so only the message leaves a worker.
        return EstimationError, self.args


class UnstableEstimateWarning(UserWarning):
    """An estimate is finite but fragile, or rests on an assumption that the data contradict.

    Attributes
    ----------
    finding : Finding
        The same message, with its code, its direction, its rows and its remedy.
    """

    __module__ = "skcapture"

    finding: Finding | None = None


class NothingCaughtError(ValueError):
    """A simulated study caught no animal, so it has no capture frame."""

    def __init__(self, remedy: str, population_size: int) -> None:
        super().__init__(remedy, population_size)
        self.population_size = population_size

    def __str__(self) -> str:
        remedy = self.args[0]
        return f"No animal was caught. {remedy}"
