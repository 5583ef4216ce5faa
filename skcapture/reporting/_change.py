"""The change over time among a report's studies, where one of their labels is a time."""

import re
from dataclasses import dataclass

import pandas as pd

from skcapture.inference._change import Trend, are_dates, fit_trend, times_of
from skcapture.plotting import TrendDisplay
from skcapture.reporting._numbers import level_text, significant
from skcapture.results._group_sizes import GroupSizes
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.wrappers.grouping._split import group_labels

# Sites are numbered too, so only its name can show that a column of numbers is a time.
_NAME_OF_TIME = re.compile(
    r"year|yr|month|week|day|date|time|season|session|bout|event|period|survey|visit|round"
)


@dataclass(frozen=True)
class Change:
    """The studies' results with time as the last level of their index, and their trend."""

    table: pd.DataFrame
    level: float
    # None if no site has estimates at two times.
    trend: Trend | None

    @classmethod
    def of(cls, table: pd.DataFrame, sizes: GroupSizes, level: float) -> "Change | None":
        """None unless exactly one of the columns that separate the studies is a time."""
        time_names = [name for name in table.index.names if _is_time(table.index, name)]
        if len(time_names) != 1 or table["population_size"].isna().all():
            return None
        (time_name,) = time_names
        site_names = [name for name in table.index.names if name != time_name]
        times = times_of(table.index.get_level_values(time_name))
        sites = None
        if site_names:
            sites = table.groupby(level=site_names, observed=True).ngroup().to_numpy()
            table = table.reorder_levels([*site_names, time_name])
        try:
            return cls(table, level, fit_trend(sizes, times, sites))
        except EstimationError:
            return cls(table, level, None)

    @property
    def _site_names(self) -> list[str]:
        return list(self.table.index.names[:-1])

    def display(self) -> TrendDisplay:
        return TrendDisplay(self.table, None if self._site_names else self.trend)

    def sentences(self) -> list[str]:
        if self.trend is None:
            return ["No trend is given, since that needs estimates of one population at two times."]
        figures = self.trend.summary(self.level)
        rate, lower, upper = (significant(figures[name]) for name in ("rate", "lower", "upper"))
        times = self.table.index.get_level_values(-1)
        step = "each year" if are_dates(times) else f"for each step of 1 in {times.name}"
        if str(times.name).lower() in ("year", "month", "week", "day"):
            step = f"each {str(times.name).lower()}"
        if figures["lower"] <= 1 <= figures["upper"]:
            verdict = "The data do not show a steady change."
        else:
            verdict = f"The population {'grew' if figures['rate'] > 1 else 'declined'}."
        p_value = (
            "p < 0.001"
            if figures["p_value"] < 0.001
            else f"p = {significant(figures['p_value'], 2)}"
        )
        sentences = [
            f"{verdict} The size changed by a factor of {rate} {step} ({level_text(self.level)} "
            f"interval {lower} to {upper}; {p_value}). This assumes that any bias is the same in "
            "every survey, so it can be more precise than the sizes are."
        ]
        if self.trend.has_lack_of_fit:
            sentences.append(
                "The sizes stray from a steady trend by more than chance explains, and its "
                "interval allows for that."
            )
        failed = self.table.index[self.table["population_size"].isna()]
        if len(failed):
            sentences.append(
                f"The trend leaves out {listing(group_labels(failed), 30)}, for lack of an "
                "estimate. Surveys fail more often when the population is small, so a decline may "
                "be missed."
            )
        return sentences

    def method(self) -> str:
        if self.trend is None:
            return ""
        levels = f", with a level for each {' and '.join(self._site_names)}" * bool(
            self._site_names
        )
        return (
            "The trend is the generalised least-squares slope of the log of the size on time"
            f"{levels}. Its variance was inflated for any lack of fit."
        )


def _is_time(index: pd.Index, name: str) -> bool:
    labels = index.get_level_values(name)
    if labels.nunique() < 2 or not (are_dates(labels) or _NAME_OF_TIME.search(str(name).lower())):
        return False
    try:
        times_of(labels)
    except ValueError:
        return False
    return True
