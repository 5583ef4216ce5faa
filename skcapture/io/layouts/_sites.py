"""What the layouts with no individual ids share: their sites, and the frame of their totals.

A *site* is one combination of the columns of ``by``, such as a stream reach in one year.
"""

from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.data._totals import OccasionTotals
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._covariates import read_covariates
from skcapture.io.layouts._records import count_values
from skcapture.io.layouts._selection import study_codes, study_columns
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import holds_clock_times, holds_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message, message_of
from skcapture.utils._typing import Array

_NAMES_OF_STUDIES = words.SITES | words.WATERS | words.SPECIES | words.YEAR | words.SESSIONS


class SiteTotals(NamedTuple):
    """One site's totals by occasion, each of shape (t,), and a row of the table that is its own."""

    row: int
    caught: Array
    recaptured: Array | None = None
    released: Array | None = None
    effort: Array | None = None


def has_ids(table: FieldTable) -> bool:
    """Whether a column identifies the animals, or holds their histories."""
    return table.has("id") or bool(table.candidates((*words.ID, *words.HISTORY)))


def is_named_as_site(name: str) -> bool:
    """Whether a column has a usual name for a place, a species or a period of study."""
    return words.key(name) in _NAMES_OF_STUDIES


def label_columns(table: FieldTable) -> list[str]:
    """The columns with no role yet that could tell sites apart, those with usual names first."""
    labels = [
        name
        for name, cells in table.columns.items()
        if name not in table.declared and _may_label_sites(cells, table)
    ]
    # Of those, "area" comes last, since it may be a site's extent and not its name.
    return sorted(labels, key=lambda name: (not is_named_as_site(name), name == "area"))


def _may_label_sites(cells: Cells, table: FieldTable) -> bool:
    if len(cells.values) < 2 or not cells.present.all() or words.key(cells.name) in words.NOTES:
        return False
    if is_named_as_site(cells.name):
        return True
    return not (table.numbers.is_numeric(cells) or holds_clock_times(cells))


def labels_that_separate(table: FieldTable, within: list[Array]) -> list[str] | None:
    """The fewest label columns with which no two rows of a site agree in the codes ``within``.

    The result is None if even all the labels leave two such rows.
    """
    site = study_codes(table.every, table.by, len(table.rows))

    def separate(labels: list[str]) -> bool:
        codes = [site, *within, *(table.every[name].caseless_codes for name in labels)]
        return pd.MultiIndex.from_arrays(codes).is_unique

    labels = label_columns(table)
    if not separate(labels):
        return None
    for name in reversed(labels.copy()):
        if separate([other for other in labels if other != name]):
            labels.remove(name)
    return [*_place_behind(labels, table), *labels]


def _place_behind(labels: list[str], table: FieldTable) -> list[str]:
    """The column of places, if those labels tell the places apart only by chance, as dates do."""

    def n_groups(names: list[str]) -> int:
        return len(np.unique(study_codes(table.every, [*table.by, *names], len(table.rows))))

    if all(map(is_named_as_site, labels)):
        return []
    places = [
        name
        for name in label_columns(table)
        if words.key(name) in words.SITES | words.WATERS and name != "area"
        if n_groups([name]) > n_groups([]) and n_groups([name, *labels]) == n_groups(labels)
    ]
    finest = max(places, key=lambda name: n_groups([name]), default=None)
    return [] if finest is None or finest in labels else [finest]


def several_sites_message(table: FieldTable, by: list[str], if_one: str) -> Message:
    """Say that some columns divide the table. ``if_one`` is what ``by=[]`` would do instead."""
    message = Message(
        f"The table holds a separate count for each {' and '.join(by)}. To estimate each one's "
        "population size, pass ",
        Argument("by", [*table.by, *by]),
    )
    if table.by or not if_one:
        return Message(message, ".")
    return Message(message, f". To {if_one}, pass ", Argument("by", []), ".")


def ask_for_sites(table: FieldTable, by: list[str], if_one: str = "") -> NoReturn:
    """Refuse to read several sites as one, unless the user says so."""
    raise fault(several_sites_message(table, by, if_one), code="several_populations", by=by)


def rows_by_site(table: FieldTable) -> list[Array]:
    """The positions of each site's rows, with the sites in the order in which they first appear."""
    site = pd.factorize(study_codes(table.every, table.by, len(table.rows)))[0]
    return list(pd.Series(site).groupby(site).indices.values())


def totals_frame(table: FieldTable, sites: list[SiteTotals]) -> pd.DataFrame:
    """A row for each occasion at each site. This uses up the table's remaining columns."""
    site_columns = study_columns(table) | _site_covariates(table)
    if not table.by:
        (site,) = sites
        return OccasionTotals.checked(*site[1:]).to_frame()

    frames = []
    for site in sites:
        try:
            frames.append(OccasionTotals.checked(*site[1:], is_one_of_many=True).to_frame())
        except ValueError as error:
            label = listing(site_columns[name][site.row] for name in table.by)
            raise fault(Message(f"At {label}: ", message_of(error)), code="invalid_value") from None
    frame = pd.concat(frames)
    if not frame[names.N_CAUGHT].any():
        raise ValueError("No animal was caught at any site, so there is nothing to estimate from.")
    source_row = np.repeat([site.row for site in sites], [len(part) for part in frames])
    return frame.assign(**{name: column[source_row] for name, column in site_columns.items()})


def _site_covariates(table: FieldTable) -> dict[str, Column]:
    """Read the covariates that the user named, such as a site's area, and leave out the rest."""
    for name in list(table.columns):
        if table.by and name in table.declared:
            continue
        table.declared.discard(name)
        reason = "totals cannot have covariates of individual animals"
        table.assign(name, "left out", reason)
        if table.options.covariates is None and not _merely_labels(table.every[name], table):
            text = f"Column {name!r} is left out: {reason}."
            warn(text, code="column_beside_totals", column=name)

    covariates = read_covariates(table)
    site = study_codes(table.every, table.by, len(table.rows))
    for name, column in covariates.items():
        if count_values(column, site)[1].max() > 1:
            raise fault(
                f"Column {name!r} differs between the rows of one site, but a covariate of totals "
                "must describe the whole site. Correct it, or leave it out.",
                code="conflicting_values",
                column=name,
            )
        table.roles[name] = "covariate of the site", "an argument names it"
        covariates[name] = pd.Series(column).groupby(site).transform("first").array
    return covariates


def _merely_labels(cells: Cells, table: FieldTable) -> bool:
    """Whether a column only says where or when the counts were made, so that nothing is lost."""
    return is_named_as_site(cells.name) or (bool(table.by) and holds_dates(cells))
