"""Notice a study that may have been taken for the wrong kind."""

from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument

# Occasions that are all numbered within this range are taken to be years.
_YEARS = range(1900, 2100)


def study_kind_findings(study: Study) -> list[Finding]:
    findings = []
    if study.first is not None and study.n_occasions is None:
        findings.append(
            Finding(
                "The counts were taken as a register, with no fixed occasions, although they come "
                "with the occasion of first capture. That ignores any response to capture. Give "
                "the number of occasions, as ",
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


def are_years(numbers: tuple[int, ...]) -> bool:
    return len(numbers) > 1 and all(number in _YEARS for number in numbers)
