"""The size for each unit of area."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data._names import match
from skcapture.data._reading_note import ReadingNote
from skcapture.data._study import Factor, Study
from skcapture.reporting._numbers import significant
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array
from skcapture.wrappers.grouping._split import group_labels, split_study

DENSITY_CAUTION = (
    "A density is the size over the area. It holds where that area encloses the population, as a "
    "pond or a netted reach does. A trapping grid's own area overstates density, because the traps "
    "also catch animals from beyond its edge. That needs a spatial capture-recapture model, which "
    "skcapture does not have."
)


def density_text(size: float, lower: float, upper: float, area: float) -> str:
    """Such as "0.32 (0.25 to 0.61)"."""
    figures = [significant(value / area) for value in (size, lower, upper)]
    return "{} ({} to {})".format(*figures)


def take_areas(study: Study, by: list[str], area: Any, note: ReadingNote) -> tuple[Study, Array]:
    """Each study's area, in the order of ``split_study``; and the study without their column."""
    labels, studies = [""], [study]
    if by:
        index, studies = split_study(study, by, trim=False)
        labels = group_labels(index)

    if isinstance(area, Real) and not isinstance(area, bool):
        areas = [float(area)] * len(studies)
    elif isinstance(area, Mapping | pd.Series) and by:
        by_label = {_label_of(key): value for key, value in area.items()}
        areas = [by_label.get(label, np.nan) for label in labels]
    elif not isinstance(area, str):
        raise ValueError(
            "area must be a number, the name of a column, or a dict with the area of each study in "
            f"by; got {area!r}."
        )
    elif name := match(area, studies[0].covariate_names) or match(
        area.lower(), studies[0].covariate_names
    ):
        areas = [_only_value(one, name) for one in studies]
        study = study.only(set(study.covariate_names) - {name})
    else:
        by_label = _column_left_out(area, study, note)
        areas = [by_label.get(label, np.nan) for label in labels]
    return study, _checked(areas, labels)


def _label_of(key: object) -> str:
    return ", ".join(map(str, key if isinstance(key, tuple) else [key]))


def _only_value(study: Study, name: str) -> float:
    """The one number that a covariate has throughout a study, or else NaN."""
    values = study.readings[name].values if name in study.readings else study.exact.get(name)
    if values is None or isinstance(values, Factor):
        return np.nan
    distinct = np.unique(values[~np.isnan(values)])
    return distinct[0] if len(distinct) == 1 else np.nan


def _column_left_out(name: str, study: Study, note: ReadingNote) -> dict[str, float]:
    """A column of the file that describes the sites, and so is not in the capture frame."""
    for column, by_label in note.site_numbers.items():
        if column.casefold() == name.casefold():
            return by_label
    available = [*note.site_numbers, *study.covariate_names]
    raise ValueError(
        Message(
            ArgumentName("area"),
            f" names {name!r}, but no column of that name has one number for each study. The "
            f"columns are {listing(available, 20) if available else 'only the captures'}. Name "
            "the column in ",
            Argument("covariates"),
            " when the file is read, or give the area as a number. A frame that was filtered or "
            "edited no longer knows the columns that the reader left out.",
        )
    )


def _checked(areas: list[Any], labels: list[str]) -> Array:
    numbers = np.asarray(pd.to_numeric(pd.Series(areas), errors="coerce"), dtype=float)
    is_faulty = ~(np.isfinite(numbers) & (numbers > 0))
    if is_faulty.any():
        faulty = np.array(labels)[is_faulty].tolist()
        where = f", and it is not for {listing(faulty)}" if any(faulty) else ""
        raise ValueError(
            Message(ArgumentName("area"), f" must be one positive number for each study{where}.")
        )
    return numbers
