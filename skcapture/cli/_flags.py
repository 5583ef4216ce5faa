"""Put the library's advice in the command line's terms.

A ``Message`` holds the arguments and the estimators that it advises as parts of their own. Each
of those is shown as its flag. Plain text is never searched or changed.
"""

import csv
import io
import shlex
from collections.abc import Sequence
from typing import Any

from skcapture.cli._options import FORMS, METHODS, READER_OPTIONS, Option, flag
from skcapture.cli._parser import COMMANDS
from skcapture.utils._messages import Argument, EstimatorName, Part, parts_of

_OPTIONS = COMMANDS["plan"].options | COMMANDS["report"].options | COMMANDS["fit"].options
# The arguments whose options have another name.
_OPTION_BY_ARGUMENT = {"n_jobs": "jobs", "n_resamples": "bootstrap", "random_state": "seed"}
# The option that applies each wrapper, and its value.
_WRAPPERS = {
    "Bootstrap": Argument("bootstrap", "N"),
    "ByGroup": Argument("by", "COLUMN"),
    "CompleteCase": Argument("missing", "complete"),
    "FullLikelihood": Argument("full_likelihood", True),
    "InverseProbabilityWeighting": Argument("missing", "weight"),
    "MultipleImputation": Argument("missing", "impute"),
    "Penalized": Argument("penalized", True),
    "SIMEX": Argument("simex", True),
}


def in_flags(message: str, command: str = "fit") -> str:
    """The message as the user of that command should see it.

    Where it advises flags that only ``skcapture fit`` takes, a last sentence says so.
    """
    texts = []
    needs_fit = []
    for part in parts_of(message):
        option = _as_option(part)
        if option is None:
            texts.append(str(part))
            continue
        texts.append(_advice(option))
        if command != "fit" and option.name not in COMMANDS[command].options:
            needs_fit.append(flag(option.name))
    return "".join(texts) + _pointer_to_fit(list(dict.fromkeys(needs_fit)))


def _pointer_to_fit(flags: list[str]) -> str:
    if not flags:
        return ""
    if len(flags) == 1:
        return f" ({flags[0]} is an option of skcapture fit.)"
    return f" ({', '.join(flags[:-1])} and {flags[-1]} are options of skcapture fit.)"


def _as_option(part: Part) -> Argument | None:
    """The option that does what a part advises, and its value. None if there is no such option."""
    if isinstance(part, EstimatorName):
        return _option_for_estimator(part.name)
    if not isinstance(part, Argument):
        return None
    if part.name == "method":
        return _option_for_method_argument(part.value)
    name = _OPTION_BY_ARGUMENT.get(part.name, part.name)
    return Argument(name, part.value) if name in _OPTIONS else None


def _option_for_estimator(class_name: str) -> Argument | None:
    for method, method_class in METHODS.items():
        if method_class == class_name:
            return Argument("method", method)
    return _WRAPPERS.get(class_name)


def _option_for_method_argument(value: Any) -> Argument | None:
    """In Python, ``method`` chooses either a classical estimator's form or a kind of interval."""
    if value is ...:
        return None  # only the value tells which is meant
    form = str(value).replace("_", "-")
    if any(form in forms for forms in FORMS.values()):
        return Argument("form", form)
    return Argument("interval", value)


def _advice(option: Argument) -> str:
    """An option as it reads in a sentence."""
    if option.value is ...:
        return flag(option.name)
    is_switched_off = option.value is False and _OPTIONS[option.name].is_switch
    if option.value is None or is_switched_off:
        return f"no {flag(option.name)}"
    return shlex.join(_as_words(option.name, option.value))


def _as_words(name: str, value: Any) -> list[str]:
    """An option and its value as the words of a command, which the parser reads back as that."""
    if value is True:
        return [flag(name)]
    if value is False:
        return [flag(name), "no"] if name == "lists" else [flag(f"no_{name}")]
    text = _as_text(value)
    if text.startswith("-"):  # apart from its flag, it would be taken for another
        return [f"{flag(name)}={text}"]
    return [flag(name), text]


def _as_text(value: Any) -> str:
    """A value as it is typed. A list is ``A,B``, and a dict ``plot=1,2,sex=F``."""
    if isinstance(value, dict):
        items = []
        for column, values in value.items():
            cells = [_as_item(item) for item in _as_list(values)]
            if cells:
                items += [f"{column}={cells[0]}", *cells[1:]]
    elif isinstance(value, list | tuple):
        items = [_as_item(item) for item in value]
    else:
        return str(value)
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(items)
    return line.getvalue()


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_item(item: Any) -> str:
    """One of several values. An interaction of lists is ``A:B``."""
    if item is ...:
        return "..."
    return ":".join(str(name) for name in _as_list(item))


def command(words: Sequence[str], reader_arguments: dict[str, Any]) -> str:
    """The command that was typed, with those arguments for the reader in place of its own."""
    new_words = ["skcapture", *_without_reader_options(words)]
    for name, value in reader_arguments.items():
        new_words += _as_words(name, value)
    return shlex.join(new_words)


def _without_reader_options(words: Sequence[str]) -> list[str]:
    options = {}
    for name, option in READER_OPTIONS.items():
        options[flag(name)] = option
        if option.has_negation:
            options[flag(f"no_{name}")] = option

    kept = []
    remaining = list(words)
    while remaining:
        word = remaining.pop(0)
        typed_flag, equals_sign, _ = word.partition("=")
        if typed_flag not in options:
            kept.append(word)
        elif remaining and not equals_sign and _takes(options[typed_flag], remaining[0]):
            remaining.pop(0)
    return kept


def _takes(option: Option, next_word: str) -> bool:
    """Whether the word after an option's flag is its value."""
    if option.is_switch or option.has_negation:
        return False
    value_is_optional = option.settings.get("nargs") == "?"
    return not (value_is_optional and next_word.startswith("-"))
