"""Messages whose advice is data, so that Python and the command line can each word it.

A message is built from parts. Most are plain text. The others say what they mean, and whoever
presents the message decides how to show them:

>>> advice = Message("Give ", Argument("reliability", 0.9), ", or use ", EstimatorName("SIMEX"))
>>> advice
'Give reliability=0.9, or use SIMEX'

The command line shows the same parts as "Give --reliability 0.9, or use --simex".

A message is a ``str`` with the Python wording. An f-string or ``+`` keeps only that wording, so to
extend a message, pass it as a part of another.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias


@dataclass(frozen=True)
class Argument:
    """An argument that the user could pass. The value ``...`` is one that the user must choose."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        if self.value is ...:
            return f"{self.name}="
        return f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class ArgumentName(Argument):
    """An argument that a sentence speaks of, as in "n_occasions must be ...". It has no "="."""

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class EstimatorName:
    """An estimator or a wrapper that the user could turn to, by the name of its class."""

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Effect:
    """The clause that says which way the size is off, such as "the size is likely too low".

    It must be a whole clause that starts in lower case, because another takes its place when the
    findings of one fit point in opposite directions.
    """

    clause: str

    def __str__(self) -> str:
        return self.clause


Part: TypeAlias = str | Argument | EstimatorName | Effect


class Message(str):
    """Text that remembers the parts that it was built from. Raise it as any other text."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        message = super().__new__(cls, "".join(str(part) for part in parts))
        message.parts = tuple(inner for part in parts for inner in parts_of(part))
        return message


def parts_of(text: Part) -> tuple[Part, ...]:
    """The parts of a message. Anything else is a single part."""
    return text.parts if isinstance(text, Message) else (text,)


def joined(texts: Iterable[Part], separator: str = " ") -> Message:
    """Join messages as ``str.join`` would, but keep their parts."""
    parts: list[Part] = []
    for text in texts:
        if parts:
            parts.append(separator)
        parts.append(text)
    return Message(*parts)


def message_of(error: BaseException) -> str:
    """The text of an error or a warning, with its parts if it was raised with a ``Message``."""
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)
