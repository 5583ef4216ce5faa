"""Remember which row of its file each animal came from, so that findings can name that row.

An animal with an id is named by its id. A file with no ids gives a frame that is indexed from 0,
which is of no use to someone who must find the record in the file. So the reader notes the file's
row numbers in the frame's ``attrs``. The note is text, because pandas copies ``attrs`` at every
step and writes them to Parquet as JSON.

The note also holds a checksum of the data. A frame that was sorted, filtered or edited no longer
matches it, and its rows are then named by the frame's own index.
"""

import base64
import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from skcapture.data._study import Study
from skcapture.utils._typing import Array

_KEY = "file_rows"


def note_file_rows(frame: pd.DataFrame, study: Study, numbers: Iterable[int]) -> None:
    """Note the file's number for each row of a frame. ``study`` is that frame, checked."""
    # The steps between row numbers are nearly all 1, so they compress to almost nothing.
    steps = np.diff(np.fromiter(numbers, dtype=np.int64), prepend=0).astype("<i8")
    packed = base64.b64encode(zlib.compress(steps.tobytes())).decode()
    frame.attrs[_KEY] = f"{_checksum(study)}:{packed}"


def noted_file_rows(frame: pd.DataFrame, study: Study) -> Array | None:
    """The file's number for each row; None if there is no note, or the frame has changed since."""
    note = frame.attrs.get(_KEY)
    if not isinstance(note, str) or not frame.index.equals(pd.RangeIndex(len(frame))):
        return None
    checksum, _, packed = note.partition(":")
    if checksum != _checksum(study):
        return None
    steps = np.frombuffer(zlib.decompress(base64.b64decode(packed)), dtype="<i8")
    return np.cumsum(steps)


def _checksum(study: Study) -> str:
    checksum = 0
    for values in study.keys():  # noqa: SIM118 (a Study is not a dict)
        checksum = zlib.crc32(np.ascontiguousarray(values).tobytes(), checksum)
    return f"{checksum:08x}"
