"""Notice a study that may have been taken for the wrong kind."""

import numpy as np

from skcapture.data._study import Factor, Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect, EstimatorName
from skcapture.utils._typing import Array

# Occasions that are all numbered within this range are taken to be years.
_YEARS = range(1900, 2100)
_FREQUENCY_NAMES = ("freq", "frequency")


def study_kind_findings(study: Study) -> list[Finding]:
    findings = []
    if study.first is not None and study.n_occasions is None:
        findings.append(
            Finding(
                "The counts were treated as a register, with no fixed occasions, although they "
                "come with the occasion of first capture. That ignores any behavioural response "
                "to capture. Give the number of occasions, as ",
                Argument("n_occasions"),
                ".",
                code="counts_as_register",
                remedy={"n_occasions": ...},
            )
        )
    if not study.lists and are_years(study.occasion_labels):
        findings.append(
            Finding(
                "The occasions are named by year. If each column is that year's list, the lists "
                "may depend on each other, which these models do not allow for: read them with ",
                Argument("lists", True),
                ". Also check that the population stayed closed for so long.",
                code="possible_lists",
            )
        )
    return findings


def several_studies_findings(study: Study) -> list[Finding]:
    """A finding if a file was read as several studies, and they are now taken as one."""
    columns = [name for name in study.read_by if _has_several_values(study.exact.get(name))]
    if not columns:
        return []
    return [
        Finding(
            f"The data were read as a separate study for each {' and '.join(columns)}, but are "
            "being fitted as one population. To estimate each study's size, use ",
            EstimatorName("ByGroup"),
            ", or give the report ",
            Argument("by", columns),
            ". To pool the studies, drop those columns.",
            code="studies_fitted_as_one",
            remedy={"by": columns},
        )
    ]


def frequency_findings(study: Study) -> list[Finding]:
    """A finding if a table of distinct histories came with its frequencies as a covariate."""
    name = next((name for name in study.exact if name.lower() in _FREQUENCY_NAMES), None)
    if name is None or (study.weights != 1).any():
        return []
    values = study.numbers(name)
    others = study.only(set(study.covariate_names) - {name})
    if not len(values) or (values % 1).any() or others.collapsed()[0].n_rows < study.n_rows:
        return []
    return [
        Finding(
            f"Column {name!r} seems to say how many {study.members} each row stands for, but each "
            f"row is counted as one. If so, ",
            Effect("the size is far too low"),
            ". Take the column out of the table, and give it as ",
            Argument("sample_weight"),
            ".",
            code="frequency_as_covariate",
            direction="low",
            remedy={"sample_weight": ...},
        )
    ]


def _has_several_values(column: Array | Factor | None) -> bool:
    if column is None:
        return False
    return len(np.unique(column.codes if isinstance(column, Factor) else column)) > 1


def are_years(numbers: tuple[int, ...]) -> bool:
    return len(numbers) > 1 and all(number in _YEARS for number in numbers)
