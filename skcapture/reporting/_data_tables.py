"""Tables of the data as they were read."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from skcapture.data._study import Study
from skcapture.data._totals import OccasionTotals
from skcapture.diagnostics._describe import description_of
from skcapture.reporting._numbers import significant
from skcapture.reporting._page import element, table


def data_tables(study: Study) -> Iterator[str]:
    if not study.n_observed:
        yield element("p", "Nothing was caught.")
    elif study.from_totals:
        totals = OccasionTotals.of(_as_one_site(study), "report").to_frame()
        yield _frame_table(totals.rename_axis("occasion"))
    else:
        heading, frames = description_of(study)._parts()
        yield element("p", f"{heading}.")
        for frame in frames:
            nonzero_columns = frame.loc[:, (frame != 0).any()]
            yield _frame_table(nonzero_columns.rename(columns={"animals": study.members}))


def _as_one_site(study: Study) -> Study:
    """Pooled sites may differ in their passes and effort. Only their catches can be added up."""
    shared = {name: values for name, values in study.varying.items() if not np.ptp(values, 1).any()}
    return replace(study, sampled=None, varying=shared)


def _frame_table(frame: pd.DataFrame) -> str:
    """A DataFrame as a table, with readable headings and without its empty columns."""
    frame = frame.dropna(axis=1, how="all")
    header = [str(name).replace("_", " ").capitalize() for name in (frame.index.name, *frame)]
    return table(header, [list(map(_cell_text, row)) for row in frame.itertuples()])


def _cell_text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value.is_integer() else significant(value)
