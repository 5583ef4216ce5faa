"""Turn a table of totals into a study, whether it is of one site or of several.

Any column besides the totals describes the sites. Each combination of those columns is one site,
whose rows are its occasions in order.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column, table_columns
from skcapture.data._study import Study
from skcapture.data._totals import TOTALS_COLUMNS, OccasionTotals
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Message, message_of
from skcapture.utils._typing import Array, UserData


def read_totals(table: UserData) -> tuple[Study, dict[str, Column]]:
    """The study that stands in for the totals, and the sites' columns for each of its rows."""
    columns = table_columns(table, "The totals")
    labels = {name: column for name, column in columns.items() if name not in TOTALS_COLUMNS}
    if not labels:
        return OccasionTotals.checked(*map(columns.get, TOTALS_COLUMNS)).to_study(), {}

    sites = pd.DataFrame(labels).groupby(list(labels), sort=False, observed=True, dropna=False)
    rows_by_site = [group.index.to_numpy() for _, group in sites]
    if np.median([len(rows) for rows in rows_by_site]) < 2:
        raise ValueError(
            f"A table of totals by occasion takes the columns {listing(TOTALS_COLUMNS)}, and "
            f"columns that tell sites apart. {listing(labels)} differs from one occasion to the "
            "next. Drop it, or make it the index."
        )
    totals = [_checked_site(columns, rows, labels) for rows in rows_by_site]
    if not any(site.caught.any() for site in totals):
        raise ValueError("No animal was caught at any site, so there is nothing to estimate from.")
    studies = [site.to_study() for site in totals]
    source_row = np.repeat([rows[0] for rows in rows_by_site], [study.n_rows for study in studies])
    site_columns = {name: column[source_row] for name, column in labels.items()}
    return _side_by_side(studies, totals), site_columns


def _checked_site(
    columns: dict[str, Column], rows: Array, labels: dict[str, Column]
) -> OccasionTotals:
    caught, *others = (columns[name][rows] if name in columns else None for name in TOTALS_COLUMNS)
    try:
        return OccasionTotals.checked(caught, *others, is_one_of_many=True)
    except ValueError as error:
        label = listing(column[rows[0]] for column in labels.values())
        raise ValueError(Message(f"At {label}: ", message_of(error))) from None


def _side_by_side(studies: list[Study], totals: list[OccasionTotals]) -> Study:
    """One study with the rows of all the sites. Occasions after a site's last are unsampled."""
    n_occasions = max(len(site.caught) for site in totals)

    def padded(values: Array | None, fill: float) -> Array:
        assert values is not None
        return np.pad(values, [(0, n_occasions - len(values)), (0, 0)], constant_values=fill)

    def joined(name: str) -> Array:
        return np.concatenate([getattr(study, name) for study in studies])

    sampled = np.hstack([padded(np.ones_like(study.histories), False) for study in studies])
    study = Study(
        counts=joined("counts"),
        weights=joined("weights"),
        histories=np.hstack([padded(study.histories, False) for study in studies]),
        sampled=None if sampled.all() else sampled,
        occasion_labels=tuple(range(1, n_occasions + 1)),
        n_occasions=joined("n_occasions"),
        lost=joined("lost"),
        from_totals=True,
    )
    efforts = [site.effort for site in totals if site.effort is not None]
    # A constant effort would be collinear with the intercept.
    if not efforts or not np.ptp(np.concatenate(efforts)):
        return study
    by_site = np.hstack([padded(effort[:, None], effort[-1]) for effort in efforts])
    effort = np.repeat(by_site, [site_study.n_rows for site_study in studies], axis=1)
    return replace(study, varying={names.EFFORT: effort})
