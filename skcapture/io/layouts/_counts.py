"""Read a column of numbers of captures, or of occasions."""

import numpy as np

from skcapture.io._faults import fault
from skcapture.io._limits import MAX_ROWS
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array


def read_counts(cells: Cells, table: FieldTable) -> Array:
    """Read whole numbers that are not negative, as floats."""
    cells.require("count")
    advice = Message("Correct it, or name the column of counts with ", Argument("count"), ".")
    counts = table.numbers.read(cells, advice)
    is_invalid = (counts < 0) | (counts > MAX_ROWS) | (counts != np.floor(counts))
    if is_invalid.any():
        message = Message(
            f"{cells.quote(is_invalid)}, which is not a number of captures. Correct it, or name "
            "the right column with ",
            Argument("count"),
            " or ",
            Argument("history"),
            ".",
        )
        raise fault(message, code="invalid_value", column=cells.name)
    return counts
