"""The fits of several groups, and the estimate of their total."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect, joined, message_of


@dataclass(frozen=True)
class GroupFits:
    """Each group's study, and either its estimate or the error that it raised.

    The dicts are keyed by the groups' labels, in the order of ``index``.
    """

    index: pd.Index
    studies: dict[Any, Study]
    fits: dict[Any, Estimate]
    errors: dict[Any, ValueError]

    def messages(self, label: Any) -> tuple[str, ...]:
        """Return a group's findings or, if it has no estimate, the text of its error."""
        if label in self.errors:
            return (message_of(self.errors[label]),)
        return self.fits[label].all_findings

    def total(self) -> Estimate:
        """Add up the groups, which are independent. One that failed adds only those seen in it."""
        fits = self.fits.values()
        n_seen_in_failed = sum(self.studies[label].n_observed for label in self.errors)
        return (
            Estimate(
                size=sum(fit.size for fit in fits) + n_seen_in_failed,
                variance=sum(fit.variance for fit in fits),
                n_observed=sum(fit.n_observed for fit in fits) + n_seen_in_failed,
                attributes={"_groups": self},
            )
            .adding(finding=self._failures_finding())
            .adding(finding=self._summary_of_findings())
        )

    def _failures_finding(self) -> Finding | None:
        if not self.errors:
            return None
        members = self.studies[next(iter(self.errors))].members
        return Finding(
            f"{len(self.errors)} of the {len(self.index)} groups have no estimate "
            f"({listing(self.errors, 3)}), so ",
            Effect("the total is too low"),
            f": it counts only the {members} seen there. sizes_ says why. One fit with a formula "
            "lets groups share their chances of capture.",
            code="failed_groups",
            direction="low",
        )

    def _summary_of_findings(self) -> Finding | None:
        """Count the groups that have findings, and quote those of the first."""
        labels = [label for label in self.fits if self.messages(label)]
        if not labels:
            return None
        return Finding(
            f"{len(labels)} of the {len(self.index)} groups have warnings, which are in sizes_. "
            f"In {labels[0]!r}: ",
            joined(self.messages(labels[0])),
            code="group_findings",
        )
