"""Notice a mistyped date, which would otherwise pass for an occasion or for a second study."""

import numpy as np
import pandas as pd

from skcapture.io._faults import warn
from skcapture.utils._plurals import named
from skcapture.utils._typing import Array

# A date is a stray if it has no more than so many records, and no more than this share of them.
_MAX_RECORDS = 3
_MAX_SHARE = 0.05
# It must also lie this many days from any other date, and this many times the usual pause.
_MIN_DAYS_AWAY = 25
_MIN_PAUSES_AWAY = 10


def find_stray_dates(days: Array, rows: pd.Index) -> Array:
    """Mark the records whose day stands alone, far from all the others, and warn of them."""
    distinct, day_of_row, n_records = np.unique(days, return_inverse=True, return_counts=True)
    is_rare = n_records <= min(_MAX_RECORDS, _MAX_SHARE * len(days))
    if len(distinct) < 3 or not is_rare.any():
        return np.zeros(len(days), dtype=bool)
    pauses = np.diff(distinct).astype(float)
    days_away = np.minimum(np.append(np.inf, pauses), np.append(pauses, np.inf))
    usual_pause = np.quantile(pauses, 0.5, method="lower")
    is_stray_day = is_rare & (days_away >= max(_MIN_DAYS_AWAY, _MIN_PAUSES_AWAY * usual_pause))
    is_stray = is_stray_day[day_of_row]
    if not 0 < is_stray.sum() <= _MAX_SHARE * len(days):
        return np.zeros(len(days), dtype=bool)

    warn(
        f"The date in {named('row', rows[is_stray])} "
        f"({', '.join(map(str, distinct[is_stray_day]))}) lies far from all the others, and may be "
        "mistyped. It is read as an occasion of its own, which can make the size too high. "
        "Correct the date, or delete the record.",
        code="stray_date",
        direction="high",
        rows=rows[is_stray],
        affects_size=True,
    )
    return is_stray
