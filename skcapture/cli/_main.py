"""Run a command, and turn whatever goes wrong into a sentence."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from skcapture.cli._errors import UnreadableError, UsageError
from skcapture.cli._flags import in_flags
from skcapture.cli._parser import make_parser
from skcapture.utils._messages import Message, message_of


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Returns
    -------
    int
        0 on success; 1 for a bad file or no estimate; 2 for a bad command; 130 if interrupted.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal may be unable to show some of the names in a file.
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    console = _Console()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = console.show_warning
            arguments = make_parser().parse_args(words)
            console.command = arguments.command
            # Imported only now, so that the help and a mistyped flag are answered at once.
            from skcapture.cli._commands import run

            run(arguments, words)
    except KeyboardInterrupt:
        console.say("error", "Interrupted.")
        return 130
    except BrokenPipeError:
        # The program that reads the output, such as head, has what it wanted. Python would report
        # the error again when it flushes the output at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        console.show_error(error)
        return 2 if isinstance(error, UsageError) else 1
    return 0


class _Console:
    """Writes warnings and errors to standard error, worded for the command that is running."""

    command = "fit"

    def say(self, label: str, message: str) -> None:
        on_one_line = " ".join(in_flags(message, self.command).split())
        print(f"skcapture: {label}: {on_one_line}", file=sys.stderr)

    def show_warning(self, message: Warning | str, *args: Any, **kwargs: Any) -> None:
        self.say("warning", message if isinstance(message, str) else message_of(message))

    def show_error(self, error: Exception) -> None:
        if isinstance(error, UnreadableError):
            print(f"skcapture: error: {in_flags(message_of(error), self.command)}", file=sys.stderr)
        elif isinstance(error, OSError) and error.filename:
            self.say("error", f"Cannot open {error.filename}: {error.strerror}.")
        elif isinstance(error, OSError | ValueError):
            self.say("error", message_of(error))
        else:
            opening = f"Unexpected {type(error).__name__}, which may be a bug in skcapture: "
            self.say("error", Message(opening, message_of(error)))
