"""Put the library's arguments, and its remedies, in the command line's terms."""

import argparse
import ast
import csv
import io
import re
import shlex
from collections.abc import Sequence
from typing import Any

from skcapture.cli._options import ERROR_OPTIONS, MODEL_OPTIONS, READER_OPTIONS, flag

_HINTS = {
    "InverseProbabilityWeighting, MultipleImputation": "--missing weight, impute or complete",
    "needs a covariate measured with error": "--with-error COLUMN",
    "needs n_occasions": "--n-occasions N",
    "Pass error_variance": "--error-variance X",
    "by itself with ByGroup": "--by COLUMN",
}
_WITHOUT_VALUES = ("store_true", argparse.BooleanOptionalAction)
_NAMES = "|".join(READER_OPTIONS | MODEL_OPTIONS | ERROR_OPTIONS)
_TEXT = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_VALUE = rf"""True|False|\d+|{_TEXT}|\[(?:{_TEXT}|[^]'"])*\]|\{{(?:{_TEXT}|[^}}'"])*\}}"""
# An argument such as day_first=True, but not a quoted term such as 'time=3'.
_ARGUMENT = re.compile(rf"(?<![\w'])({_NAMES})=({_VALUE})?")


def as_words(name: str, value: Any) -> list[str]:
    """An argument as the words of a command."""
    if name == "lists" and value is False:
        return [flag(name), "no"]
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    if isinstance(value, dict):
        value = [
            item if k else f"{column}={item}"
            for column, own in value.items()
            for k, item in enumerate(own if isinstance(own, list) else [own])
        ]
    if isinstance(value, list):
        csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
        value = line.getvalue()
    return [f"{flag(name)}={value}"] if str(value).startswith("-") else [flag(name), str(value)]


def command(given: Sequence[str], reader: dict[str, Any]) -> str:
    """The command that was given, with those arguments for the reader in place of its own."""
    flags = {flag(start + name): name for name in READER_OPTIONS for start in ("", "no_")}
    kept, words = ["skcapture"], iter(given)
    for word in words:
        if word == "--lists" and [*given, "--"][given.index(word) + 1].startswith("-"):
            continue
        if (name := flags.get(word.partition("=")[0])) is None:
            kept.append(word)
        elif "=" not in word and READER_OPTIONS[name][0].get("action") not in _WITHOUT_VALUES:
            next(words, None)
    return shlex.join([*kept, *(word for item in reader.items() for word in as_words(*item))])


def in_flags(text: str) -> str:
    def as_flag(match: re.Match[str]) -> str:
        name = match[1]
        try:
            value = ast.literal_eval(match[2] or "")
        except (SyntaxError, ValueError):
            follows = match[2] or text[match.end() : match.end() + 1] not in " .,;)"
            return flag(name) + " " * bool(follows) + (match[2] or "")
        if value is False and name not in READER_OPTIONS:
            return f"no {flag(name)}"
        return shlex.join(as_words(name, value))

    hints = [f" On the command line: {hint}." for words, hint in _HINTS.items() if words in text]
    return _ARGUMENT.sub(as_flag, text) + "".join(hints)
