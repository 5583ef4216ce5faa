"""What a reader has to say of a file: the faults that stop it, and its remarks.

Both are findings, as those of a fit are. Their ``remedy`` holds the arguments of ``read_captures``
that settle them, and the reader tries those arguments before it proposes them.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from typing import Any, Self

from skcapture.utils import _warn
from skcapture.utils._findings import Direction, Finding
from skcapture.utils._messages import Part


class Problem(Finding):
    """A finding about a file. A list in its ``remedy`` adds to the list that the user gave.

    Attributes
    ----------
    affects_size : bool
        Whether a size from the frame is likely to be wrong until the problem is settled.
    column : str or None
        The column that it is about. With the code, this tells one problem from another.
    """

    affects_size: bool
    column: str | None

    def __new__(
        cls,
        *parts: Part,
        code: str,
        direction: Direction = None,
        rows: Iterable[Hashable] = (),
        remedy: Mapping[str, Any] | None = None,
        affects_size: bool = False,
        column: str | None = None,
    ) -> Self:
        problem = super().__new__(
            cls, *parts, code=code, direction=direction, rows=rows, remedy=remedy
        )
        problem.affects_size = affects_size
        problem.column = column
        return problem


class FileError(ValueError):
    """One or more problems that stop a file from being read."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return " ".join(self.problems)


def fault(
    message: str,
    rows: Iterable[Hashable] = (),
    *,
    code: str = "invalid_file",
    column: str | None = None,
    **remedy: Any,
) -> FileError:
    """The error to raise for a problem that stops the reading.

    If no argument can settle it, the file needs an edit. ``rows`` are then the rows to correct,
    and the reader goes on without them to look for further faults.
    """
    return FileError(Problem(message, code=code, rows=rows, remedy=remedy, column=column))


class Faults:
    """Gathers the faults of several columns, so that one reading finds them all."""

    def __init__(self) -> None:
        self._problems: list[Problem] = []

    @contextmanager
    def of(self, **remedy: Any) -> Iterator[None]:
        """Keep the faults that the block raises. ``remedy`` serves for those that have none."""
        try:
            yield
        except FileError as error:
            for problem in error.problems:
                with_remedy = copy(problem)
                if not problem.remedy:
                    with_remedy.remedy = remedy
                self._problems.append(with_remedy)

    def raise_any(self) -> None:
        """Raise all the faults that were kept as one error, if there are any."""
        if self._problems:
            raise FileError(*self._problems)


# The list that collects the remarks of a trial reading. None outside a trial.
_remarks: ContextVar[list[Problem] | None] = ContextVar("remarks", default=None)


@contextmanager
def remarks_kept() -> Iterator[list[Problem]]:
    """Collect the remarks that are made within the block, in place of warning of them."""
    remarks: list[Problem] = []
    token = _remarks.set(remarks)
    try:
        yield remarks
    finally:
        _remarks.reset(token)


def remark(problem: Problem) -> None:
    """Report a problem that does not stop the reading."""
    remarks = _remarks.get()
    if remarks is None:
        _warn.warn(problem)
    else:
        remarks.append(problem)


def warn(
    message: str,
    *,
    code: str,
    direction: Direction = None,
    rows: Iterable[Hashable] = (),
    affects_size: bool = False,
    column: str | None = None,
    **remedy: Any,
) -> None:
    """Build a ``Problem`` that does not stop the reading, and report it.

    The further keywords are the arguments of ``read_captures`` that settle it.
    """
    problem = Problem(
        message,
        code=code,
        direction=direction,
        rows=rows,
        remedy=remedy,
        affects_size=affects_size,
        column=column,
    )
    remark(problem)
