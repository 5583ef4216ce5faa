"""The arguments of ``read_captures``, checked."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from typing import Any

from skcapture.io._limits import MAX_OCCASIONS, check_limit
from skcapture.utils._arguments import check_choice, check_count, check_flags
from skcapture.utils._messages import Argument, ArgumentName, Message

# The arguments that name one column.
_ONE_COLUMN = ("id", "occasion", "date", "instrument", "history", "count", "frequency")
# The arguments that name several columns.
_SEVERAL_COLUMNS = ("captures", "passes", "covariates", "drop", "with_error", "categorical", "by")


def as_list(argument: str, value: object) -> list[str] | None:
    """Read a list of names or labels. A lone string is a list of one."""
    if value is None:
        return None
    if isinstance(value, str):
        return [value]
    if not isinstance(value, Iterable):
        raise ValueError(f"{argument} must be a list of strings; got {value!r}.")
    return [str(item) for item in value]


def _as_text(value: object) -> str:
    """A time or a length of time as it could be typed, whatever its Python type."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds() / 60:.10g}min"
    return str(value)


def _as_values_by_column(argument: str, value: object) -> dict[str, list[str]]:
    """Read a dict that gives one value, or several, for each column's name."""
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise ValueError(f"{argument} must be a dict such as {{'fate': 'dead'}}; got {value!r}.")
    values_by_column = {}
    for name, wanted in value.items():
        is_several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        items = wanted if is_several else [wanted]
        values_by_column[name] = ["" if item is None else str(item) for item in items]
    return values_by_column


@dataclass
class Options:
    """The arguments of ``read_captures``, whose docstring describes them, in one form each."""

    id: str | None = None
    occasion: str | None = None
    date: str | None = None
    instrument: str | None = None
    captures: list[str] | None = None
    lists: list[str] | bool | None = None
    history: str | None = None
    count: str | None = None
    frequency: str | None = None
    n_occasions: int | None = None
    occasions: list[str] | None = None
    capture_times: bool = False
    where: dict[str, list[str]] | None = None
    by: list[str] | None = None
    lost: str | dict[str, list[str]] | None = None
    skip: list[str] | None = None
    conflicts: str = "error"
    covariates: list[str] | None = None
    drop: list[str] | None = None
    with_error: list[str] | None = None
    categorical: list[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    na_values: list[str] | None = None
    case_sensitive: bool | None = None
    passes: list[str] | None = None
    occasion_length: str | None = None
    occasion_start: str | None = None

    def __post_init__(self) -> None:
        self._normalize()
        self._check_values()
        self._check_combinations()

    def _normalize(self) -> None:
        """Turn lone names and values into lists of text."""
        for argument in (*_SEVERAL_COLUMNS, "occasions", "na_values", "skip"):
            setattr(self, argument, as_list(argument, getattr(self, argument)))
        if not isinstance(self.lists, bool):
            self.lists = as_list("lists", self.lists)
        for argument in self.given("occasion_length", "occasion_start"):
            setattr(self, argument, _as_text(getattr(self, argument)))
        if self.where is not None:
            self.where = _as_values_by_column("where", self.where)
        if not isinstance(self.lost, str | None):
            self.lost = _as_values_by_column("lost", self.lost)

    def _check_values(self) -> None:
        for kind in self.skip or ():
            check_choice("skip", kind, ("unmarked", "uncaught"))
        check_choice("conflicts", self.conflicts, ("error", "missing", "majority", "readings"))
        for argument in (*_ONE_COLUMN, "sheet", "encoding"):
            value = getattr(self, argument)
            if not isinstance(value, str | None):
                raise ValueError(f"{argument} must be one name, as a string; got {value!r}.")
        check_flags(capture_times=self.capture_times)
        if self.day_first is not None:
            check_flags(day_first=self.day_first)
        if self.case_sensitive is not None:
            check_flags(case_sensitive=self.case_sensitive)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.n_occasions is not None:
            check_count("n_occasions", self.n_occasions)
            check_limit(self.n_occasions, MAX_OCCASIONS, "occasions in n_occasions")

    def _check_combinations(self) -> None:
        """Refuse arguments that contradict each other."""
        not_for_lists = self.given("count", "capture_times", "date")
        if self.lists and not_for_lists:
            raise ValueError(
                Message(
                    ArgumentName("lists"),
                    " cannot be combined with ",
                    ArgumentName(not_for_lists[0]),
                    ". Leave out one of the two.",
                )
            )
        if len(self.given("captures", "history", "count", "passes")) > 1:
            raise ValueError(
                Message(
                    "Give only one of ",
                    ArgumentName("captures"),
                    ", ",
                    ArgumentName("history"),
                    ", ",
                    ArgumentName("count"),
                    " and ",
                    ArgumentName("passes"),
                    ", because each describes a different layout of the table.",
                )
            )
        if self.pools_times and self.given("occasions", "capture_times", "lists"):
            raise ValueError(
                Message(
                    ArgumentName("occasion_length"),
                    " and ",
                    ArgumentName("occasion_start"),
                    " make occasions from the times, so leave out ",
                    ArgumentName(self.given("occasions", "capture_times", "lists")[0]),
                    ".",
                )
            )
        if self.for_long_form and self.for_wide_form:
            raise ValueError(
                Message(
                    ArgumentName(self.for_long_form[0]),
                    " is for a table with a row for each capture, and ",
                    ArgumentName(self.for_wide_form[0]),
                    " for one with a row for each animal. Give only one of them.",
                )
            )
        for_occasions = self.given("occasions", "n_occasions")
        if self.capture_times and for_occasions:
            raise ValueError(
                Message(
                    "With ",
                    ArgumentName("capture_times"),
                    " there are no occasions, so leave out ",
                    Argument(for_occasions[0]),
                    ".",
                )
            )

    def given(self, *arguments: str) -> list[str]:
        """Those of the named arguments that the user gave, and not as False."""
        values = {name: getattr(self, name) for name in arguments}
        return [name for name, value in values.items() if value is not None and value is not False]

    @property
    def for_long_form(self) -> list[str]:
        """The given arguments that imply a row for each capture."""
        of_times = ("occasions", "capture_times", "occasion_length", "occasion_start")
        return self.given("occasion", "date", "instrument", *of_times)

    @property
    def pools_times(self) -> bool:
        """Whether time stamps are to be pooled into occasions of equal length."""
        return bool(self.given("occasion_length", "occasion_start"))

    @property
    def for_wide_form(self) -> list[str]:
        """The given arguments that imply a row for each animal."""
        arguments = self.given("captures", "history", "count", "frequency")
        if self.list_columns:
            arguments.append("lists")
        return arguments

    @property
    def list_columns(self) -> list[str]:
        """The columns that ``lists`` names.

        In long form, or beside another argument for the captures, it names none.
        """
        if isinstance(self.lists, list) and not self.given("occasion", "captures", "history"):
            return self.lists
        return []

    def role_names(self) -> list[str]:
        """The columns that are named for a role of their own, such as the id."""
        return [getattr(self, argument) for argument in self.given(*_ONE_COLUMN)]

    def column_names(self) -> Iterator[str]:
        """Every column, or stem of columns, that any argument names."""
        yield from self.role_names()
        for argument in self.given(*_SEVERAL_COLUMNS):
            yield from getattr(self, argument)
        yield from self.list_columns
        if self.where is not None:
            yield from self.where
        if isinstance(self.lost, str):
            yield self.lost
        elif self.lost is not None:
            yield from self.lost

    def skips(self, kind: str) -> bool:
        """Whether the "unmarked" or the "uncaught" records are to be left out."""
        return self.skip is not None and kind in self.skip

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if getattr(self, field.name) != field.default
        }

    def with_remedy(self, remedy: Mapping[str, Any]) -> "Options":
        """These options with a problem's remedy. A list adds to any list that is there.

        Otherwise the remedy replaces the value, as the names of columns replace ``lists=True``.
        """
        changes = dict(remedy)
        for name, value in remedy.items():
            if isinstance(value, list):
                current = getattr(self, name)
                existing = current if isinstance(current, list) else []
                changes[name] = list(dict.fromkeys([*existing, *value]))
        return replace(self, **changes)
