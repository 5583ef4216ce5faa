"""Bound the work of a search by counting its evaluations, so that no result depends on the clock.

Searches nest: a profile's limit is sought along the size, each size needs a climb, and each step of
a climb may be halved many times. Each of those loops has an end, but their product can be hours. So
a whole task, such as one fit or one limit of an interval, has a budget, and every search within it
spends from that. A sound fit spends under a twentieth of it.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from skcapture.utils._exceptions import EstimationError

# The budget of a fit that the user asked for by name, or of one limit of its interval.
FULL_BUDGET = 10_000
# The budget of a candidate in an average, and of the lower bound that a failed fit reports.
SMALL_BUDGET = 1_000
# The budget of that bound where the fit is one row of a table.
BRIEF_BUDGET = 150


class OutOfBudgetError(EstimationError):
    """A search has spent all its evaluations."""


@dataclass
class _Budget:
    evaluations: float
    spent: int = 0

    def check(self) -> None:
        if self.spent > self.evaluations:
            raise OutOfBudgetError(
                f"The fit did not converge within {self.evaluations:,} evaluations of the model, "
                "and was stopped. That usually means that the data are too few to determine the "
                "model's parameters. Fit a simpler model."
            )


_current: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextmanager
def budget(evaluations: float = FULL_BUDGET) -> Iterator[None]:
    """Begin a task with a budget of its own, which is no larger than that of the task around it."""
    outer = _current.get()
    own = _Budget(evaluations if outer is None else min(evaluations, outer.evaluations))
    token = _current.set(own)
    try:
        yield
    finally:
        _current.reset(token)
    # A task that caught the error and went on has searched less than it claims.
    own.check()


@contextmanager
def outside_any_budget() -> Iterator[None]:
    """Run one of many jobs as a worker in another process would, with no task around it."""
    token = _current.set(_Budget(math.inf))
    try:
        yield
    finally:
        _current.reset(token)


def spend_evaluation() -> None:
    """Count one evaluation, and raise ``OutOfBudgetError`` if that is one too many."""
    current = _current.get()
    if current is not None:
        current.spent += 1
        current.check()
