"""The change over time among a report's studies, where one of their labels is a time."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcapture.inference._change import Trend, are_dates, fit_trend, times_of
from skcapture.io._vocabulary import is_species
from skcapture.plotting import TrendDisplay
from skcapture.reporting._numbers import level_text, significant
from skcapture.results._group_sizes import GroupSizes
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._plurals import p_value_text
from skcapture.utils._typing import Array
from skcapture.wrappers.grouping._split import group_labels

# Sites are numbered too, so only its name can show that a column of numbers is a time.
_NAME_OF_TIME = re.compile(
    r"year|yr|month|week|day|date|time|season|session|bout|event|period|survey|visit|round"
)


@dataclass(frozen=True)
class Change:
    """The studies' results with time as the last level of their index, and their trends."""

    table: pd.DataFrame
    level: float
    # For each species, or under "" for all the studies. None where there are too few estimates.
    trends: dict[str, Trend | None]
    # What the trends are of: "size" or "density".
    measure: str

    @classmethod
    def of(
        cls, table: pd.DataFrame, sizes: GroupSizes, level: float, areas: Array | None
    ) -> "Change | None":
        """None unless exactly one of the columns that separate the studies is a time."""
        time_names = [name for name in table.index.names if _is_time(table.index, name)]
        if len(time_names) != 1 or table["population_size"].isna().all():
            return None
        site_names = [name for name in table.index.names if name not in time_names]
        if site_names:
            table = table.reorder_levels([*site_names, *time_names])
        sizes = replace(sizes, index=table.index)

        species = np.full(len(table), "")
        for name in site_names:
            if is_species(name):
                species = table.index.get_level_values(name).astype(str).to_numpy()
        # If a site's area changed, its size is no measure of the population's fortunes.
        if areas is None or not _differ_within_a_site(pd.Series(areas, table.index)):
            areas = None
        trends = {}
        for name in dict.fromkeys(species):
            rows = np.flatnonzero(species == name)
            trends[name] = _trend_or_none(sizes.take(rows), None if areas is None else areas[rows])
        return cls(table, level, trends, "size" if areas is None else "density")

    def display(self) -> TrendDisplay:
        return TrendDisplay(self.table, self.trends.get("") if self.measure == "size" else None)

    def sentences(self) -> list[str]:
        sentences = [
            f"{species}: {self._verdict(trend)}" if species else self._verdict(trend)
            for species, trend in self.trends.items()
        ]
        if not any(self.trends.values()):
            return sentences
        sentences.append(
            "A trend assumes that any bias is the same in every survey, so it can be more precise "
            "than the sizes are."
        )
        failed = self.table.index[self.table["population_size"].isna()]
        if len(failed):
            sentences.append(
                f"The trend leaves out {listing(group_labels(failed), 30)}, for lack of an "
                "estimate. Surveys fail more often when the population is small, so a decline may "
                "be missed."
            )
        return sentences

    def _verdict(self, trend: Trend | None) -> str:
        if trend is None:
            return "No trend is given, since that needs estimates of one population at two times."
        figures = trend.summary(self.level)
        rate, lower, upper = (significant(figures[name]) for name in ("rate", "lower", "upper"))
        if figures["lower"] <= 1 <= figures["upper"]:
            verdict = "The data do not show a steady change."
        else:
            verdict = f"The population {'grew' if figures['rate'] > 1 else 'declined'}."
        verdict += (
            f" The {self.measure} changed by a factor of {rate} {self._step()} "
            f"({level_text(self.level)} interval {lower} to {upper}; "
            f"{p_value_text(figures['p_value'], 2)})."
        )
        if trend.has_lack_of_fit:
            verdict += (
                " The sizes scatter widely about the trend, and the interval allows for that."
            )
        return verdict

    def _step(self) -> str:
        times = self.table.index.get_level_values(-1)
        name = str(times.name).lower()
        if are_dates(times):
            return "each year"
        return (
            f"each {name}"
            if name in ("year", "month", "week", "day")
            else f"for each step of 1 in {name}"
        )

    def method(self) -> str:
        if not any(self.trends.values()):
            return ""
        site_names = self.table.index.names[:-1]
        levels = f", with a level for each {' and '.join(site_names)}" if site_names else ""
        return (
            f"The trend is the generalised least-squares slope of the log {self.measure} on time"
            f"{levels}. Its variance was inflated for any lack of fit."
        )


def _differ_within_a_site(areas: pd.Series) -> bool:
    sites = areas.index.names[:-1]
    return (
        areas.groupby(level=sites, observed=True).nunique().max() if sites else areas.nunique()
    ) > 1


def _trend_or_none(sizes: GroupSizes, areas: Array | None) -> Trend | None:
    try:
        return fit_trend(sizes, areas)
    except EstimationError:
        return None


def _is_time(index: pd.Index, name: str) -> bool:
    labels = index.get_level_values(name)
    if labels.nunique() < 2 or not (are_dates(labels) or _NAME_OF_TIME.search(str(name).lower())):
        return False
    try:
        times_of(labels)
    except ValueError:
        return False
    return True
