"""Read a column of numbers of captures, of occasions, or of animals caught."""

import numpy as np
import pandas as pd

from skcapture.io._faults import fault, warn
from skcapture.io._limits import MAX_ROWS
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import named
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


def read_catches(cells: Cells, table: FieldTable) -> Array:
    """Read numbers of animals, with NaN where there is none."""
    catches = table.numbers.read(cells)
    is_invalid = ~np.isnan(catches) & ((catches < 0) | (catches != np.floor(catches)))
    if is_invalid.any():
        raise fault(
            f"{cells.quote(is_invalid)}, but a number of animals must be a whole number, at least "
            "0. Correct it.",
            cells.rows[is_invalid],
            code="invalid_value",
            column=cells.name,
        )
    return catches


def warn_of_gaps_in_passes(was_made: Array, rows: pd.Index) -> None:
    """Warn if one site's passes lack a catch before their last. ``rows`` are the site's."""
    if (np.diff(was_made.astype(int)) > 0).any():
        warn(
            f"The site in {named('row', rows)} has no catch recorded for one of its earlier "
            "passes, so that pass is treated as not made. If the pass was made and caught "
            "nothing, write 0. If its catch was not recorded, the site has no valid estimate.",
            code="occasions_not_held",
            rows=rows,
            affects_size=True,
        )
