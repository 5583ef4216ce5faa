"""What is known of every animal, on which the unmeasured are matched with the measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._design import at_risk
from skcapture.data._formula import BEHAVIOR, TIME
from skcapture.data._study import Factor, Study
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._neighbours import looks_discrete

FIRST, LAST, HISTORY = names.FIRST_CAPTURE, "last_capture", "history"


@dataclass(frozen=True)
class Features:
    """Columns of numbers. The number of captures comes first."""

    names: list[str]
    values: Array  # (d, n)
    discrete: Array  # (d,)
    # Details of the history, in the order in which they divide the cells where the data allow.
    detail: Array  # (d,)

    @classmethod
    def of(cls, study: Study, predictors: Sequence[str], *, for_donors: bool) -> "Features":
        """Donors give only covariates, so they need not match in what was caught when."""
        columns: dict[str, Array] = {names.N_CAPTURES: study.counts}
        if study.n_occasions is not None and np.ptp(study.n_occasions):
            columns[names.N_OCCASIONS] = study.n_occasions
        covariates = [name for name in study.covariate_names if name in predictors]
        for name in (name for name in covariates if name not in study.varying):
            column = study.readings[name].mean if name in study.readings else study.exact[name]
            if isinstance(column, Factor):
                for code in np.unique(column.codes)[1:]:
                    columns[f"{name}={column.levels[code]}"] = column.codes == code
            else:
                columns[name] = column
        discrete = [True, *(looks_discrete(values) for values in list(columns.values())[1:])]
        smooth = dict(_by_occasion(study, covariates, for_donors))
        wanted = set(predictors) - set(covariates)
        if study.capture_times is not None and study.histories is None and FIRST in wanted:
            smooth[FIRST] = np.nanmin(study.capture_times, axis=0)
        details = {name: values for name, values in _details(study, wanted) if np.ptp(values * 1)}
        return cls(
            [*columns, *smooth, *details],
            np.array([*columns.values(), *smooth.values(), *details.values()], dtype=float),
            np.array([*discrete, *[False] * len(smooth), *[True] * len(details)]),
            np.repeat([False, True], [len(columns) + len(smooth), len(details)]),
        )

    def take(self, kept: Array) -> "Features":
        chosen = [name for name, keep in zip(self.names, kept, strict=True) if keep]
        return Features(chosen, self.values[kept], self.discrete[kept], self.detail[kept])

    def with_values(self, values: Array) -> "Features":
        return replace(self, values=values)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values.T, columns=self.names)


def _by_occasion(
    study: Study, covariates: list[str], for_donors: bool
) -> Iterator[tuple[str, Array]]:
    """A covariate by occasion enters the equations through its values at risk, and when caught."""
    for name in (name for name in covariates if name in study.varying):
        assert study.histories is not None
        spans = {name: at_risk(study)} | ({} if for_donors else {f"{name} caught": study.histories})
        for label, cells in spans.items():
            means = np.where(cells, study.varying[name], 0.0).sum(axis=0) / cells.sum(axis=0)
            if np.ptp(means) > 1e-9 * np.abs(means).max():
                yield label, means


def _details(study: Study, wanted: set[str]) -> Iterator[tuple[str, Array]]:
    if study.lost is not None and names.LOST in wanted:
        yield names.LOST, study.lost
    if study.first is not None and wanted & {FIRST, HISTORY}:
        yield FIRST, study.first
    if (histories := study.histories) is None:
        return
    labels = np.array(study.occasion_labels)
    last = labels[len(histories) - 1 - histories[::-1].argmax(axis=0)]
    if study.lost is not None and names.LOST in wanted:
        yield "last_at_risk", np.where(study.lost, last, labels[-1])
    if wanted & {FIRST, HISTORY}:
        yield FIRST, labels[histories.argmax(axis=0)]
    if wanted & {LAST, HISTORY}:
        yield LAST, last
    if HISTORY in wanted:
        for stem, cells in (("sampled", study.sampled), (names.CAPTURE, histories)):
            for label, column in zip(labels, () if cells is None else cells, strict=False):
                yield names.bracketed(stem, label), column


def default_predictors(
    study: Study, covariates: list[str], uses: set[str], *, for_donors: bool
) -> list[str]:
    """All that the method's equations use, or that says something of an animal's covariates."""
    gaps, behavior, by_occasion = study.missing(), BEHAVIOR in uses, TIME in uses
    predictors = [*(name for name in covariates if name not in gaps), names.LOST]
    if study.sampled is not None and (by_occasion or behavior):
        return [*predictors, HISTORY]
    # Where all had the same occasions, which ones caught an animal says no more of its covariates
    # than how many did. It still enters the time terms' equations, which weighting must balance.
    if by_occasion and not for_donors:
        return [*predictors, HISTORY]
    return [*predictors, FIRST] if behavior else predictors


def checked_predictors(predictors: Any, study: Study) -> list[str]:
    if isinstance(predictors, str):
        predictors = [predictors]
    if not np.iterable(predictors) or not all(isinstance(name, str) for name in predictors):
        raise ValueError(f"predictors must be a list of names, or None; got {predictors!r}.")
    known = [*study.covariate_names, names.N_CAPTURES, names.N_OCCASIONS, names.LOST]
    known += (
        [FIRST] * (study.first is not None or study.capture_times is not None)
        if study.histories is None
        else [FIRST, LAST, HISTORY]
    )
    stems = [names.role_of(name).stem for name in predictors]
    if unknown := [name for name in stems if name not in known]:
        raise ValueError(
            f"predictors names {listing(unknown)}, but these data have {listing(known, 30)}."
        )
    for name, rows in study.missing().items():
        if name in stems:
            raise ValueError(
                f"predictors names {name!r}, which is itself missing in {study.name_rows(rows)}. "
                "A predictor must be known for every animal: fill its gaps, as with a level "
                "'unknown', or leave it out."
            )
    return stems
