"""Read the file, run a command, and write its output."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from skcapture.cli._compare import compare
from skcapture.cli._errors import UsageError
from skcapture.cli._fit import fit
from skcapture.cli._output import check_destinations
from skcapture.cli._plan import plan
from skcapture.cli._reading import FieldFile, description, read_file
from skcapture.cli._request import Request
from skcapture.cli._settings import error_settings
from skcapture.data._validate import read_study_or_totals
from skcapture.io import write_mark
from skcapture.reporting._bodies import Analysis
from skcapture.reporting._report import page_for
from skcapture.reporting._reproduction import python_for
from skcapture.reporting._source import Source
from skcapture.utils._progress import progress_bar
from skcapture.wrappers.grouping._split import group_columns


def run(arguments: Namespace, words: Sequence[str]) -> None:
    """Run the command that was parsed into ``arguments`` from ``words``."""
    check_destinations(arguments)
    if arguments.command == "plan":
        plan(arguments).write(arguments)
        return
    if getattr(arguments, "pooled", None) and not arguments.by:
        raise UsageError("--pooled needs --by, which names the studies.")
    file = read_file(arguments, words)
    if arguments.command == "describe":
        _describe(file, arguments.inp)
        return
    request = _request(arguments, file)
    if arguments.command == "report":
        _report(request, file, words)
        return
    with progress_bar(None, f"skcapture {arguments.command}"):
        output = compare(request) if arguments.command == "compare" else fit(request)
    output.write(arguments)
    if output.failure is not None:
        raise ValueError(output.failure)


def _request(arguments: Namespace, file: FieldFile) -> Request:
    study = read_study_or_totals(file.checked_frame(used_column=getattr(arguments, "area", None)))
    by = file.by
    if arguments.by and not by:
        # The reader of MARK files separates no studies, but its groups can serve as them.
        by = group_columns(study, arguments.by)
    return Request(arguments, study, by, file.size_findings)


def _describe(file: FieldFile, inp_path: str | None) -> None:
    print(description(file), flush=True)
    if inp_path is not None:
        write_mark(file.checked_frame(), inp_path)


def _report(request: Request, file: FieldFile, words: Sequence[str]) -> None:
    arguments = request.arguments
    error = error_settings(arguments, request.study)
    in_python = {"by": request.by or None, "pooled": arguments.pooled, "area": arguments.area}
    in_python |= {
        **error,
        "min_chance": arguments.min_chance,
        "level": arguments.level,
        "random_state": arguments.seed,
    }
    source = Source(
        python=python_for(file.note, True, in_python),
        note=file.note,
        command=shlex.join(["skcapture", *words]),
        reading=description(file),
        findings=request.file_findings,
        wording=request.in_flags,
    )
    analysis = Analysis(
        by=request.by,
        is_pooled=bool(arguments.pooled),
        error=error,
        settings=request.fit_settings,
        source=source,
    )
    title = arguments.title or f"Population size from {Path(arguments.file).name}"
    with progress_bar(None, "skcapture report"):
        page = page_for(request.study, analysis, arguments.area, title)
    page.save(arguments.output)
    print(f"{page}\n\nWrote {arguments.output}", flush=True)
    if not page._has_estimate:
        raise ValueError("There is no estimate. The report says why.")
