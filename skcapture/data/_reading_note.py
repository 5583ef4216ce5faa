"""Remember how a frame was read, so that a description or a report of it can say so.

The note is kept in the frame's ``attrs``, with a checksum. A frame that was filtered or edited no
longer matches it, and so has no note.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from skcapture.utils._arguments import listing
from skcapture.utils._typing import UserData

_KEY = "reading"


class ReadingNote(NamedTuple):
    """What the reader knew of a frame's source, and the frame itself does not hold."""

    # The call that reads it again, to follow "sk.". It is empty if the source was not a path.
    call: str = ""
    # What became of the source's rows.
    ledger: str = ""
    # What the records are of, such as their species.
    subject: str = ""
    # Columns that were left out, but have one number for each study: by name, and then by label.
    site_numbers: Mapping[str, dict[str, float]] = {}
    # The studies that were sampled, but in which none of the chosen animals was caught.
    empty_studies: Sequence[str] = ()


def empty_studies_text(labels: Sequence[str]) -> str:
    return (
        f"None of the chosen animals was caught in {listing(labels, 30)}, though others were. Such "
        "a study has no row in the results, so a total or a trend may miss a disappearance."
    )


def note_reading(frame: pd.DataFrame, note: ReadingNote) -> None:
    # As text, since pandas copies ``attrs`` at every step.
    frame.attrs[_KEY] = json.dumps([_checksum(frame), *note])


def noted_reading(frame: UserData) -> ReadingNote | None:
    """The note of a frame that is still as it was read, or else None."""
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.attrs.get(_KEY), str):
        return None
    checksum, *note = json.loads(frame.attrs[_KEY])
    return ReadingNote(*note) if checksum == _checksum(frame) else None


def _checksum(frame: pd.DataFrame) -> int:
    rows = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    return zlib.crc32(rows.tobytes() + ascii(list(frame)).encode())
