"""The commands, and the parser that is built from their options."""

import argparse
from dataclasses import dataclass
from typing import NoReturn

from skcapture import __version__
from skcapture.cli._errors import UsageError
from skcapture.cli._options import (
    COMPARE_OPTIONS,
    DESCRIBE_OUTPUT_OPTIONS,
    FIT_OPTIONS,
    METHODS,
    OUTPUT_OPTIONS,
    PLAN_OPTIONS,
    READER_OPTIONS,
    REPORT_OPTIONS,
    REPORT_OUTPUT_OPTIONS,
    Option,
    flag,
)


@dataclass(frozen=True)
class Command:
    """A command's line of help, and its options besides those for reading the file."""

    summary: str
    model_options: dict[str, Option]
    output_options: dict[str, Option]
    reads_file: bool = True

    @property
    def options(self) -> dict[str, Option]:
        reader_options = READER_OPTIONS if self.reads_file else {}
        return self.model_options | reader_options | self.output_options


COMMANDS = {
    "compare": Command(
        "fit all the methods that suit the data, and compare their estimates",
        COMPARE_OPTIONS,
        OUTPUT_OPTIONS,
    ),
    "fit": Command("estimate the population size with one method", FIT_OPTIONS, OUTPUT_OPTIONS),
    "report": Command(
        "write the estimate, and the reasons for it, as one web page",
        REPORT_OPTIONS,
        REPORT_OUTPUT_OPTIONS,
    ),
    "describe": Command(
        "show how each column of the file is read, and why", {}, DESCRIBE_OUTPUT_OPTIONS
    ),
    "plan": Command(
        "find how many occasions a study needs", PLAN_OPTIONS, OUTPUT_OPTIONS, reads_file=False
    ),
}


class _Parser(argparse.ArgumentParser):
    """A parser that raises an error, where argparse's own prints the usage and exits."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="skcapture", description="Estimate the size of a closed population from a field file."
    )
    parser.add_argument("--version", action="version", version=f"skcapture {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=command.summary,
            description=f"{command.summary.capitalize()}.",
            usage="%(prog)s FILE [options]" if command.reads_file else "%(prog)s [options]",
            allow_abbrev=False,
        )
        if command.reads_file:
            subparser.add_argument(
                "file",
                metavar="FILE",
                help="the capture data: a text table such as CSV, a workbook, or a MARK .inp file",
            )
        if name == "fit":
            subparser.add_argument(
                "--method",
                type=_parse_method,
                choices=METHODS,
                default="huggins",
                metavar="METHOD",
                help=f"the estimator: {', '.join(METHODS)} (default huggins)",
            )
        _add_section(subparser, "the model", command.model_options)
        if command.reads_file:
            _add_section(subparser, "reading the file", READER_OPTIONS)
        _add_section(subparser, "output", command.output_options)
    return parser


def _add_section(parser: argparse.ArgumentParser, title: str, options: dict[str, Option]) -> None:
    section = parser.add_argument_group(title)
    for name, option in options.items():
        flags = [flag(name)] if option.short_flag is None else [option.short_flag, flag(name)]
        section.add_argument(*flags, help=option.help, **option.settings)


def _parse_method(text: str) -> str:
    """The key of ``METHODS`` that the text means. A class's name will do, in any letter case."""
    letters = text.lower().replace("-", "").replace("_", "")
    for method, class_name in METHODS.items():
        if letters in (method.replace("-", ""), class_name.lower()):
            return method
    return text  # argparse refuses it, and lists the choices
