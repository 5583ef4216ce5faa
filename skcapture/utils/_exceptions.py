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
    """Between the layers of a fit, with what a penalty or a lower bound can still be had from.

    Users see a plain ``EstimationError``, and refits do not pay for its bound.
    """

    def __init__(
        self, message: str, model: Any = None, bound: Callable[[], float | None] | None = None
    ) -> None:
        super().__init__(message)
        self.model, self.bound = model, bound

    def __reduce__(self) -> tuple[Any, ...]:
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
        return f"No animal was caught. {self.args[0]}"
