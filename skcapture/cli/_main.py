"""Run a command, and turn whatever goes wrong into a sentence."""

import io
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from skcapture.cli import _commands
from skcapture.cli._options import (
    ERROR_OPTIONS,
    MODEL_OPTIONS,
    READER_OPTIONS,
    UsageError,
    flag,
    make_parser,
)
from skcapture.cli._output import Output

# The library's remedies are in Python's terms. These add the command line's.
_HINTS = {
    "InverseProbabilityWeighting, MultipleImputation": "--missing weight, impute or complete",
    "needs a covariate measured with error": "--with-error COLUMN",
    "needs n_occasions": "--n-occasions N",
    "Pass error_variance": "--error-variance X",
}
_NAMES = "|".join(READER_OPTIONS | MODEL_OPTIONS | ERROR_OPTIONS)
# An argument such as day_first=True, but not a quoted term such as 'time=3'.
_ARGUMENT = re.compile(rf"(?<![\w'])({_NAMES})=(True|False|\[[^\]]*\])?")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Returns
    -------
    int
        0 on success; 1 for a bad file or no estimate; 2 for a bad command; 130 if interrupted.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            _run(make_parser().parse_args(argv))
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as head, has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say(
            "error", f"Cannot open {error.filename}: {error.strerror}." if error.filename else error
        )
        return 1
    except ValueError as error:
        _say("error", error)
        return 2 if isinstance(error, UsageError) else 1
    except Exception as error:
        _say(
            "error",
            f"Unexpected {type(error).__name__}, which may be a fault in skcapture: {error}",
        )
        return 1
    return 0


def _in_flags(text: str) -> str:
    def as_flag(match: re.Match[str]) -> str:
        name, value = match[1], match[2] or ""
        if value == "False":
            return flag(f"no_{name}") if name in READER_OPTIONS else f"no {flag(name)}"
        if value.startswith("["):
            return f"{flag(name)} " + (re.sub(r"[\[\]'\"]|(?<=,) ", "", value) or "''")
        follows = not value and text[match.end() : match.end() + 1] not in " .,;)"
        return flag(name) + " " * follows

    hints = [f" On the command line: {hint}." for words, hint in _HINTS.items() if words in text]
    return _ARGUMENT.sub(as_flag, text) + "".join(hints)


def _say(kind: str, message: object) -> None:
    print(f"skcapture: {kind}: {_in_flags(' '.join(str(message).split()))}", file=sys.stderr)


def _check_destinations(arguments: Namespace) -> None:
    """Refuse before the work, and never write over the data."""
    if arguments.json == arguments.csv == "-":
        raise UsageError(
            "Only one of --json and --csv can go to the screen. Give the other a path."
        )
    taken = {Path(arguments.file).resolve()}
    for name in ("json", "csv", "figure"):
        if getattr(arguments, name) is None or (
            name != "figure" and getattr(arguments, name) == "-"
        ):
            continue
        path = Path(getattr(arguments, name))
        if path.resolve() in taken:
            raise UsageError(f"--{name} would overwrite {path}. Choose another name.")
        if not path.parent.is_dir():
            raise UsageError(f"--{name} cannot be written: there is no folder {path.parent}.")
        if name == "figure" and path.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise UsageError("--figure needs a name that ends in .png, .pdf or .svg.")
        taken.add(path.resolve())


def _run(arguments: Namespace) -> None:
    _check_destinations(arguments)
    command = _commands.compare if arguments.command == "compare" else _commands.fit
    output = command(arguments, _commands.read_file(arguments))
    shown = output.text + "\n"
    for destination, write in ((arguments.json, output.json), (arguments.csv, output.csv)):
        if destination == "-":
            shown = write()
        elif destination is not None:
            Path(destination).write_text(write(), encoding="utf-8")
    if arguments.figure is not None:
        _save_figure(output, arguments.figure)
    print(shown, end="", flush=True)
    if output.failure:
        raise ValueError(output.failure)


def _save_figure(output: Output, path: str) -> None:
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.use("agg")  # no screen is needed
    figure = output.display().figure_
    figure.savefig(path, dpi=150)
    plt.close(figure)
