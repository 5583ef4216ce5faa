"""Turn a long table's other columns into each animal's readings and exact covariates."""

import numpy as np

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.io import _vocabulary as words
from skcapture.io._faults import Faults, fault, warn
from skcapture.io._limits import check_shape
from skcapture.io.layouts._capture_level import without_capture_level_columns
from skcapture.io.layouts._covariates import (
    declared_readings,
    is_binary_code,
    is_number,
    measurement_series,
    read_covariates,
)
from skcapture.io.layouts._long_exact import exact_covariate
from skcapture.io.layouts._long_readings import category_readings, numeric_readings
from skcapture.io.layouts._reasons import named_by
from skcapture.io.layouts._records import Records, count_values
from skcapture.io.layouts._redundant import without_redundant
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import counted, named


def covariate_columns(
    table: FieldTable, records: Records, instrument: Cells | None
) -> dict[str, Column]:
    """The capture frame's columns of covariates: the numeric readings, and then the others."""
    _refuse_studies_with_error(table)
    if instrument is None:
        instrument = table.take_known("instrument", words.INSTRUMENT)
    covariates = without_capture_level_columns(read_covariates(table), records, table)
    covariates = without_redundant(table, covariates, records.n_animals)

    if table.options.with_error is None:
        readings = _detect_readings(covariates, records)
    else:
        readings = declared_readings(table, covariates)
    categories_with_error = {
        sources[0]
        for sources in readings.values()
        if len(sources) == 1 and not is_number(covariates[sources[0]])
    }
    numeric = {
        stem: sources
        for stem, sources in readings.items()
        if sources[0] not in categories_with_error
    }
    if instrument and not numeric and not table.options.given("covariates", "with_error"):
        table.leave_out(
            instrument.name, "no column holds readings that its instruments could have taken"
        )
    columns = _numeric_reading_columns(numeric, covariates, instrument, records, table)

    faults = Faults()
    for name, column in covariates.items():
        if any(name in sources for sources in numeric.values()):
            continue
        with faults.of():
            if name in categories_with_error:
                columns |= category_readings(name, column, records, table)
            else:
                columns |= exact_covariate(name, column, records, table)
    faults.raise_any()
    return columns


def _refuse_studies_with_error(table: FieldTable) -> None:
    """Refuse a column of ``by`` that ``with_error`` names too, since a study has no readings."""
    in_both = [name for name in table.find_all("with_error") if name in table.by]
    if in_both:
        message = Message(
            f"Column {in_both[0]!r} cannot both tell the studies apart and be measured with "
            "error. Name it in only one of ",
            Argument("by"),
            " and ",
            Argument("with_error"),
            ".",
        )
        raise fault(message, code="unusable_column", column=in_both[0])


def _detect_readings(covariates: dict[str, Column], records: Records) -> dict[str, list[str]]:
    """Take each measurement for readings with error, unless it is seen to be constant in animals.

    As in ``declared_readings``, each covariate comes with its columns. Here it has just one.
    """
    readings = {}
    for name, column in covariates.items():
        if not _is_measurement(name, column):
            continue
        n_values, n_distinct = count_values(column, records.animal)
        varies = n_distinct > 1
        n_remeasured = (n_values > 1).sum()
        n_varying = varies.sum()
        if n_varying > 0 or n_remeasured == 0:
            readings[name] = [name]
        if 0 < n_varying <= n_remeasured / 5:
            message = Message(
                f"Column {name!r} is read as readings with measurement error, although it "
                f"varies within only {n_varying} of the {counted(n_remeasured, 'animal')} "
                f"measured more than once ({named('id', records.ids[varies])}). If the "
                "covariate is exact, correct those records. If it has measurement error, name "
                "it in ",
                Argument("with_error"),
                ".",
            )
            warn(message, code="nearly_constant_readings", column=name, rows=records.ids[varies])

    for stem, series in measurement_series({name: covariates[name] for name in readings}).items():
        message = Message(
            f"The columns {listing(series)} are read as separate covariates. Confirm that by "
            "naming each in ",
            Argument("with_error"),
            ", or pass ",
            Argument("with_error", [stem]),
            " if they are repeated readings of one covariate.",
        )
        warn(message, code="possible_readings", column=stem)
    return readings


def _is_measurement(name: str, column: Column) -> bool:
    if words.key(name) in words.SEX or names.role_of(name).kind == "variance":
        return False
    return is_number(column) and not is_binary_code(column)


def _numeric_reading_columns(
    readings: dict[str, list[str]],
    covariates: dict[str, Column],
    instrument: Cells | None,
    records: Records,
    table: FieldTable,
) -> dict[str, Column]:
    """The frame's columns for all the numeric covariates that are measured with error."""
    if table.options.with_error:
        reason: str = named_by("with_error")
    else:
        reason = "its numbers may vary within an animal"
    # Each block has the shape (n_records, n_readings_per_record).
    blocks = {
        stem: np.column_stack([covariates[name] for name in sources]).astype(float)
        for stem, sources in readings.items()
    }
    columns: dict[str, Column] = {}
    for stem, block in blocks.items():
        # Readings that were taken together must get the same number, as mass[2] and wing[2]. So a
        # missing one keeps its place if another covariate was read. Instruments number their own.
        if instrument is None:
            taken_together = [other for other in blocks.values() if other.shape == block.shape]
        else:
            taken_together = [block]
        has_place = np.logical_or.reduce(~np.isnan(taken_together))
        columns |= numeric_readings(stem, block, has_place, instrument, records, table)
        check_shape(records.n_animals, len(columns), "the capture frame")
        table.roles |= dict.fromkeys(readings[stem], ("readings", reason))
    return columns
