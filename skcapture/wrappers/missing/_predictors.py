"""The predictors: what is known of every animal, and matches the unmeasured with the measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._design import at_risk
from skcapture.data._formula import BEHAVIOR, TIME
from skcapture.data._study import Factor, Study
from skcapture.utils._arguments import listing
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._neighbours import looks_discrete

# The parts of a capture history that a user can name among the predictors.
_FIRST_CAPTURE = names.FIRST_CAPTURE
_LAST_CAPTURE = "last_capture"
_HISTORY = "history"


@dataclass(frozen=True)
class Predictors:
    """A table of d numeric predictors for n rows. The number of captures comes first."""

    names: list[str]
    values: Array  # (d, n)
    discrete: Array  # (d,) booleans
    # (d,) booleans that mark details of the history. They come last, in the order in which they
    # divide the cells where the data allow.
    detail: Array

    @classmethod
    def of(cls, study: Study, requested: Sequence[str], *, for_donors: bool) -> "Predictors":
        """Tabulate the requested covariates and parts of the history, after the capture counts.

        ``for_donors`` is for imputation. Donors give only covariates, so they need not match in
        what a covariate's value was on the occasions of capture.
        """
        covariates = [name for name in study.covariate_names if name in requested]
        history_parts = set(requested) - set(covariates)

        by_animal = dict(_animal_level(study, covariates))
        continuous = dict(_means_over_occasions(study, covariates, for_donors))
        times = study.capture_times
        if times is not None and study.histories is None and _FIRST_CAPTURE in history_parts:
            continuous[_FIRST_CAPTURE] = np.nanmin(times, axis=0)
        details = {
            name: values
            for name, values in _history_details(study, history_parts)
            if values.min() != values.max()
        }

        discrete = [True]
        discrete += [looks_discrete(values) for values in by_animal.values()]
        discrete += [False] * len(continuous)
        discrete += [True] * len(details)
        columns = [study.counts, *by_animal.values(), *continuous.values(), *details.values()]
        return cls(
            names=[names.N_CAPTURES, *by_animal, *continuous, *details],
            values=np.array(columns, dtype=float),
            discrete=np.array(discrete),
            detail=np.arange(len(columns)) >= len(columns) - len(details),
        )

    def take(self, kept: Array) -> "Predictors":
        """Keep the predictors that the (d,) booleans flag."""
        kept_names = [name for name, keep in zip(self.names, kept, strict=True) if keep]
        return Predictors(kept_names, self.values[kept], self.discrete[kept], self.detail[kept])

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values.T, columns=self.names)


def _animal_level(study: Study, covariates: list[str]) -> Iterator[tuple[str, Array]]:
    """Yield the number of occasions if it varies, and the covariates that are fixed in time.

    Readings are averaged, and a categorical covariate is dummy-coded.
    """
    if study.n_occasions is not None and np.ptp(study.n_occasions) > 0:
        yield names.N_OCCASIONS, study.n_occasions
    for name in covariates:
        if name in study.varying:
            continue
        column = study.readings[name].mean if name in study.readings else study.exact[name]
        if isinstance(column, Factor):
            for code in np.unique(column.codes)[1:]:
                yield f"{name}={column.levels[code]}", column.codes == code
        else:
            yield name, column


def _means_over_occasions(
    study: Study, covariates: list[str], for_donors: bool
) -> Iterator[tuple[str, Array]]:
    """Yield each time-varying covariate's mean while at risk, and its mean when caught.

    Those are the two ways in which it enters the equations. A mean that all share is left out.
    """
    for name in covariates:
        if name not in study.varying:
            continue
        assert study.histories is not None
        occasions_by_label = {name: at_risk(study)}
        if not for_donors:
            occasions_by_label[f"{name} caught"] = study.histories
        for label, occasions in occasions_by_label.items():
            sums = np.where(occasions, study.varying[name], 0.0).sum(axis=0)
            means = sums / occasions.sum(axis=0)
            if np.ptp(means) > 1e-9 * np.abs(means).max():
                yield label, means


def _history_details(study: Study, parts: set[str]) -> Iterator[tuple[str, Array]]:
    """Yield the discrete details that the named parts of the history imply, coarsest first."""
    lost = study.lost if names.LOST in parts else None
    wants_first = _FIRST_CAPTURE in parts or _HISTORY in parts
    if lost is not None:
        yield names.LOST, lost
    if study.first is not None and wants_first:
        yield _FIRST_CAPTURE, study.first

    histories = study.histories
    if histories is None:
        return
    labels = np.array(study.occasion_labels)
    last_capture = labels[len(histories) - 1 - histories[::-1].argmax(axis=0)]
    if lost is not None:
        yield "last_at_risk", np.where(lost, last_capture, labels[-1])
    if wants_first:
        yield _FIRST_CAPTURE, labels[histories.argmax(axis=0)]
    if _LAST_CAPTURE in parts or _HISTORY in parts:
        yield _LAST_CAPTURE, last_capture
    if _HISTORY not in parts:
        return
    if study.sampled is not None:
        for label, sampled in zip(labels, study.sampled, strict=True):
            yield names.bracketed("sampled", label), sampled
    for label, caught in zip(labels, histories, strict=True):
        yield names.bracketed(names.CAPTURE, label), caught


def default_predictors(
    study: Study, covariates: list[str], history_terms: set[str], *, for_donors: bool
) -> list[str]:
    """Name all that the method's equations use, or that says something of an animal's covariates.

    ``history_terms`` holds the model's terms for time and behaviour.
    """
    missing = study.missing()
    predictors = [name for name in covariates if name not in missing]
    predictors.append(names.LOST)
    has_behavior = BEHAVIOR in history_terms
    has_time = TIME in history_terms
    if study.sampled is not None and (has_time or has_behavior):
        predictors.append(_HISTORY)
    elif has_time and not for_donors:
        # Where all had the same occasions, which ones caught an animal says no more about its
        # covariates than how many did. It still enters the time terms' equations, which weighting
        # must balance.
        predictors.append(_HISTORY)
    elif has_behavior:
        predictors.append(_FIRST_CAPTURE)
    return predictors


def checked_predictors(predictors: Any, study: Study) -> list[str] | None:
    """Validate the ``predictors`` argument, and return the names without any bracketed labels."""
    if predictors is None:
        return None
    if isinstance(predictors, str):
        predictors = [predictors]
    if not np.iterable(predictors) or not all(isinstance(name, str) for name in predictors):
        raise ValueError(f"predictors must be a list of names, or None; got {predictors!r}.")

    available = [*study.covariate_names, names.N_CAPTURES, names.N_OCCASIONS, names.LOST]
    if study.histories is not None:
        available += [_FIRST_CAPTURE, _LAST_CAPTURE, _HISTORY]
    elif study.first is not None or study.capture_times is not None:
        available.append(_FIRST_CAPTURE)
    stems = [names.role_of(name).stem for name in predictors]
    unknown = [name for name in stems if name not in available]
    if unknown:
        raise ValueError(
            Message(
                ArgumentName("predictors"),
                f" names {listing(unknown)}, but these data have {listing(available, 30)}.",
            )
        )
    for name, rows in study.missing().items():
        if name in stems:
            raise ValueError(
                Message(
                    ArgumentName("predictors"),
                    f" names {name!r}, which is itself missing in {study.name_rows(rows)}. A "
                    "predictor must be known for every animal. Fill in its missing values, for "
                    "example with a level 'unknown', or leave it out.",
                )
            )
    return stems
