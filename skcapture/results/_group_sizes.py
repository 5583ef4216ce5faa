"""The sizes of several groups with the covariance of their errors, which tests of change need."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.core._intervals import lognormal_interval
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class GroupSizes:
    """The estimates for g groups. A group with no estimate has the size NaN, and a reason."""

    index: pd.Index
    n_observed: Array  # (g,)
    sizes: Array  # (g,)
    covariance: Array  # (g, g)
    # By the group's position.
    failures: dict[int, str] = field(default_factory=dict)
    # What speaks against the split.
    findings: tuple[Finding, ...] = ()

    @property
    def unseen(self) -> Array:
        return np.maximum(self.sizes - self.n_observed, 0.0)

    def table(self, level: float) -> pd.DataFrame:
        """A row for each group, with its size, its standard error and a log-normal interval."""
        sizes = np.maximum(self.sizes, self.n_observed)
        errors = np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))
        by_group = zip(sizes, errors, self.n_observed, strict=True)
        lower, upper = np.array([lognormal_interval(*group, level) for group in by_group]).T
        if sizes.sum() > self.n_observed.sum():
            chance = self.n_observed.sum() / sizes.sum()
            upper = np.where(sizes == 0, most_if_none_seen(chance, level), upper)
        columns = {"n_observed": self.n_observed, "population_size": sizes, "se": errors}
        return pd.DataFrame(columns | {"lower": lower, "upper": upper}, self.index)

    def split_covariance(self) -> tuple[Array, Array]:
        """Each group's share b of an error in the total, and the covariance R that remains.

        The covariance is b b' Var(total) + R. R is the doubt about how a known total divides.
        """
        with_total = self.covariance.sum(axis=1)
        if not with_total.sum() > 0:
            return self.n_observed / self.n_observed.sum(), self.covariance
        shares = with_total / with_total.sum()
        return shares, self.covariance - np.outer(shares, with_total)

    def summed(self, names: Sequence[str]) -> "GroupSizes":
        """Add up the groups that agree in those levels of the index."""
        grouped = self.index.to_frame(index=False).groupby(list(names), observed=True, dropna=False)
        new_group = grouped.ngroup().to_numpy()
        adder = (new_group == np.arange(grouped.ngroups)[:, None]).astype(float)
        return replace(
            self,
            index=grouped.size().index,
            n_observed=adder @ self.n_observed,
            # A sum that lacks a part has no estimate, so here the NaN is kept.
            sizes=np.bincount(new_group, self.sizes),
            covariance=adder @ np.nan_to_num(self.covariance) @ adder.T,
            failures={int(new_group[k]): reason for k, reason in self.failures.items()},
        )

    def take(self, positions: Array) -> "GroupSizes":
        """Some of the groups."""
        kept = enumerate(positions.tolist())
        return GroupSizes(
            self.index[positions],
            self.n_observed[positions],
            self.sizes[positions],
            self.covariance[np.ix_(positions, positions)],
            {new: self.failures[old] for new, old in kept if old in self.failures},
        )

    @classmethod
    def of_separate_fits(cls, index: pd.Index, rows: Sequence[dict[str, Any]]) -> "GroupSizes":
        """From the rows that independent fits have in a table of results."""
        table = pd.DataFrame(rows)
        n_observed, sizes, errors = table[["n_observed", "population_size", "se"]].to_numpy(float).T
        failures = table["message"][np.isnan(sizes)].to_dict()
        return cls(index, n_observed, sizes, np.diag(errors**2), failures)


def most_if_none_seen(chance: float, level: float) -> float:
    """The largest size that could have gone wholly unseen, if each had that chance of capture."""
    return float(np.log1p(-level) / np.log1p(-chance)) if chance else np.inf


def group_index(keys: Sequence[tuple[object, ...]], names: Sequence[str]) -> pd.Index:
    """An index with a level for each name. Whole numbers show as 2021, and not as 2021.0."""
    labels = pd.DataFrame(keys, columns=list(names))
    for name, column in labels.items():
        if column.dtype.kind == "f" and (column % 1 == 0).all():
            labels[name] = column.astype(np.int64)
    index = pd.MultiIndex.from_frame(labels)
    return index if index.nlevels > 1 else index.get_level_values(0)
