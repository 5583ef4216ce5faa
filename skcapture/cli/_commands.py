"""Read the file, run a command, and write its output."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from skcapture.cli._compare import compare
from skcapture.cli._fit import fit
from skcapture.cli._options import UsageError
from skcapture.cli._output import Output
from skcapture.cli._reading import description, read_file
from skcapture.cli._report import report
from skcapture.data._validate import read_any
from skcapture.io import write_mark
from skcapture.wrappers.grouping._split import group_columns


def _check_destinations(arguments: Namespace) -> None:
    """Refuse before the work, and never write over the data."""
    paths = {
        name: getattr(arguments, name, None) for name in ("json", "csv", "figure", "inp", "output")
    }
    if paths["json"] == paths["csv"] == "-":
        raise UsageError(
            "Only one of --json and --csv can go to the screen. Give the other a path."
        )
    taken = {Path(arguments.file).resolve()}
    for name, own in paths.items():
        if own is None or (name in ("json", "csv") and own == "-"):
            continue
        path = Path(own)
        if path.resolve() in taken:
            raise UsageError(f"--{name} would overwrite {path}. Choose another name.")
        if not path.parent.is_dir():
            raise UsageError(f"--{name} cannot be written: there is no folder {path.parent}.")
        if name == "figure" and path.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise UsageError("--figure needs a name that ends in .png, .pdf or .svg.")
        taken.add(path.resolve())


def run(arguments: Namespace, words: Sequence[str]) -> None:
    _check_destinations(arguments)
    if getattr(arguments, "pooled", None) and not arguments.by:
        raise UsageError("--pooled needs --by, which names the studies.")
    file = read_file(arguments, words)
    if arguments.command == "describe":
        print(description(file), flush=True)
        if arguments.inp is not None:
            write_mark(file.checked(), arguments.inp)
        return
    study = read_any(file.checked())
    # A MARK file's groups are studies on request too.
    by = file.by or (group_columns(study, arguments.by) if arguments.by else [])
    if arguments.command == "report":
        report(arguments, words, file, study, by)
        return
    doubt = "See the reader's warning about the file." * file.is_in_doubt
    output = (compare if arguments.command == "compare" else fit)(arguments, study, by, doubt)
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
