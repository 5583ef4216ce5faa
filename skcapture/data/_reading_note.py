"""Remember how a frame was read, so that a description or a report of it can say so.

The note is kept in the frame's ``attrs``, with a checksum. A frame that was filtered or edited no
longer matches it, and so has no note.
"""

import json
import zlib
from typing import NamedTuple

import pandas as pd

from skcapture.utils._typing import UserData

_KEY = "reading"


class ReadingNote(NamedTuple):
    """The call of ``read_captures`` that made a frame, and what became of the source's rows."""

    call: str
    ledger: str
    # Whether the source was a path, so that the call can be run again as it stands.
    has_path: bool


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
