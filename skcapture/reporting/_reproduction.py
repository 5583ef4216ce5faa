"""The last section of a report: what a reader needs to get the same numbers."""

import hashlib
import platform
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data._reading_note import ReadingNote
from skcapture.data._study import Study
from skcapture.reporting._page import element
from skcapture.reporting._source import Source
from skcapture.utils._version import __version__

# The libraries whose versions could change a result.
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")
# An argument is spelled out only if it has no more values than this.
_MAX_VALUES_SHOWN = 50
_SAVED_FILE = "captures.csv"


def python_for(note: ReadingNote, is_frame: bool, arguments: Mapping[str, Any]) -> str:
    """A program that reads the data and makes the same report.

    The records themselves are never written into it, since they may be confidential. Data that
    came from no file must first be saved, and the program's comment says how.
    """
    lines = ["import skcapture as sk", ""]
    if note.call:
        lines.append(f"frame = sk.{note.call}")
    else:
        data = "frame" if is_frame else "sk.make_capture_frame(histories, W, Z)"
        lines += [
            "# The data were not read from a file. Save them, and keep the file with this report:",
            f"#     {data}.to_csv({_SAVED_FILE!r}, index=False)",
            f"frame = sk.io.read_captures({_SAVED_FILE!r})",
        ]
    keywords = []
    for name, value in arguments.items():
        if value is None or value is False:
            continue
        if name == "sample_weight" or np.size(value) > _MAX_VALUES_SHOWN:
            lines.append(f"# Set {name} as it was for this report: it has a value for each row.")
            keywords.append(f"{name}={name}")
        else:
            keywords.append(f"{name}={_as_literal(value)!r}")
    lines += [f"page = sk.report({', '.join(['frame', *keywords])})", "print(page)"]
    return "\n".join(lines)


def _as_literal(value: Any) -> Any:
    """The value in built-in types, whose ``repr`` needs no import."""
    if isinstance(value, Mapping | pd.Series):
        return {_as_literal(key): _as_literal(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return type(value)(map(_as_literal, value))
    return value


def reproduction_section(study: Study, source: Source, seed: object) -> Iterator[str]:
    yield element("h2", "To reproduce this")
    if source.command:
        yield element("p", "On the command line:")
        yield element("pre", source.command, "command")
        yield element("p", "Or in Python:")
    yield element("pre", source.python, "python")

    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    data = study.to_frame().to_csv().encode(errors="replace") + study.weights.tobytes()
    fingerprint = hashlib.sha256(data).hexdigest()[:12]
    provenance = (
        f"skcapture {__version__}; Python {platform.python_version()}, {libraries}. Seed {seed}. "
        f"The data, as read, have the fingerprint {fingerprint}."
    )
    yield element("p", provenance, "small")
