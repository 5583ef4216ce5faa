"""What ``skcapture report`` does."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from skcapture.cli._flags import in_flags
from skcapture.cli._reading import FieldFile, description
from skcapture.cli._settings import error_settings
from skcapture.data._study import Study
from skcapture.reporting._report import Source, page_for


def report(
    arguments: Namespace, words: Sequence[str], file: FieldFile, study: Study, by: list[str]
) -> None:
    remarks = file.dialogue.last.remarks if file.dialogue else ()
    doubts = [in_flags(remark) for remark in remarks if remark.affects_size]
    source = Source(shlex.join(["skcapture", *words]), description(file), doubts)
    title = arguments.title or f"Population size from {Path(arguments.file).name}"
    error, level = error_settings(arguments, study), arguments.level
    page = page_for(study, by, error, level, arguments.seed, arguments.jobs, title, source)
    page.save(arguments.output)
    print(f"Wrote {arguments.output}", flush=True)
