"""The fits of several groups, and the estimate of their total."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from skcapture.base._compose import is_native
from skcapture.core._intervals import lognormal_interval
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._group_sizes import GroupSizes
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import ArgumentName, Effect, joined, message_of
from skcapture.wrappers.grouping._split import split_study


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

    def group_sizes(self, names: list[str]) -> GroupSizes:
        """The totals by some of the groups' labels, or by covariates within the groups."""
        within = [name for name in names if name not in self.index.names]
        parts = [self._parts_of(label, within) for label in self.index]
        labels = self.index.to_frame(index=False)
        labels = labels.iloc[np.repeat(np.arange(len(parts)), [len(part.sizes) for part in parts])]
        labels = labels.reset_index(drop=True)
        if within:
            inner = [part.index.to_frame(index=False) for part in parts]
            labels = labels.join(pd.concat(inner, ignore_index=True))
        reasons = [part.failures.get(k) for part in parts for k in range(len(part.sizes))]
        every_part = GroupSizes(
            index=pd.MultiIndex.from_frame(labels),
            n_observed=np.concatenate([part.n_observed for part in parts]),
            sizes=np.concatenate([part.sizes for part in parts]),
            covariance=block_diag(*(part.covariance for part in parts)),
            failures={k: reason for k, reason in enumerate(reasons) if reason is not None},
            findings=self._unequal_coverage_findings(names),
        )
        return every_part.summed(names)

    def _parts_of(self, label: Any, within: list[str]) -> GroupSizes:
        """One group's sub-populations by the covariates ``within``; with none, the whole of it."""
        if label in self.errors:
            return self.numbers_seen(label, within)
        fit = self.fits[label]
        if within:
            return fit.estimator._group_sizes(fit, self.studies[label], within)
        variance = (
            fit.estimator._sampling_variance(fit) if is_native(fit.estimator) else fit.variance
        )
        figures = np.array([[fit.n_observed], [fit.size], [variance]])
        return GroupSizes(pd.RangeIndex(1), figures[0], figures[1], figures[2:])

    def numbers_seen(self, label: Any, within: list[str]) -> GroupSizes:
        """The same for a group with no estimate."""
        study = self.studies[label]
        index, parts = split_study(study, within) if within else (pd.RangeIndex(1), [study])
        n_parts = len(parts)
        return GroupSizes(
            index,
            n_observed=np.array([part.n_observed for part in parts]),
            sizes=np.full(n_parts, np.nan),
            covariance=np.zeros((n_parts, n_parts)),
            failures=dict.fromkeys(range(n_parts), message_of(self.errors[label])),
        )

    def _unequal_coverage_findings(self, names: list[str]) -> tuple[Finding, ...]:
        """A finding if the totals to compare do not all cover the same groups."""
        labels = self.index.to_frame(index=False)
        kept = [name for name in names if name in labels]
        others = [name for name in labels if name not in names]
        if not kept or not others:
            return ()
        n_possible = len(labels[kept].drop_duplicates()) * len(labels[others].drop_duplicates())
        if n_possible == len(labels):
            return ()
        finding = Finding(
            f"Not every {' and '.join(others)} has a study for every {' and '.join(kept)}, so the "
            "totals differ in what they cover, and a difference between them need not be a change "
            "in the population. Keep only the studies that were repeated each time.",
            code="unequal_surveys",
        )
        return (finding,)

    def _failures_finding(self) -> Finding | None:
        if not self.errors:
            return None
        members = self.studies[next(iter(self.errors))].members
        verb = "has" if len(self.errors) == 1 else "have"
        return Finding(
            f"{len(self.errors)} of the {len(self.index)} groups {verb} no estimate "
            f"({listing(self.errors, 3)}), so ",
            Effect("the total is too low"),
            f": it counts only the {members} seen there. The table of groups (sizes_ in Python) "
            "gives the reason. To let the groups share their capture probabilities, fit them "
            "together in one model with a ",
            ArgumentName("formula"),
            ".",
            code="failed_groups",
            direction="low",
        )

    def _summary_of_findings(self) -> Finding | None:
        """Count the groups that have findings, and quote those of the first."""
        labels = [label for label in self.fits if self.messages(label)]
        if not labels:
            return None
        verb = "has" if len(labels) == 1 else "have"
        return Finding(
            f"{len(labels)} of the {len(self.index)} groups {verb} warnings, which are in the "
            f"table of groups (sizes_ in Python). In {labels[0]!r}: ",
            joined(self.messages(labels[0])),
            code="group_findings",
        )


def added_up(
    parts: pd.DataFrame, names: list[str], level: float, *, are_robust: bool
) -> pd.DataFrame:
    """Add up the rows of independent fits that agree in those levels of the index."""
    has_failed = parts["population_size"].isna()
    addends = pd.DataFrame(
        {
            "n_observed": parts["n_observed"],
            "population_size": parts["population_size"].fillna(parts["n_observed"]),
            "variance": parts["se"] ** 2,
            "lower": parts["lower"].where(~has_failed, parts["n_observed"]),
            "upper": parts["upper"],
            "n_failed": has_failed,
            "n_parts": 1,
        }
    )
    sums = addends.groupby(level=names, observed=True).sum()
    sizes = sums[["n_observed", "population_size"]].assign(se=sums["variance"] ** 0.5)
    limits = np.array(
        [lognormal_interval(size, se, seen, level) for seen, size, se in sizes.to_numpy()]
    )
    # An estimator from elsewhere may have no interval of its own.
    keeps_own = (are_robust | (sums["n_parts"] == 1)) & (sums["upper"] > 0)
    limits[keeps_own] = sums.loc[keeps_own, ["lower", "upper"]]
    upper = np.where(sums["n_failed"] > 0, np.inf, limits[:, 1])
    return sizes.assign(lower=limits[:, 0], upper=upper, n_failed=sums["n_failed"])
