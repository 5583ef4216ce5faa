"""A study as the methods that users write see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcapture.checks._requirements import require_occasions
from skcapture.data._study import Study
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array, Rows


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _require_histories(histories: Array | None) -> Array:
    if histories is None:
        raise ValueError(
            "This method needs to know on which occasions each animal was caught, but the input "
            "holds only counts. Give full capture histories."
        )
    return histories


def _unequal_occasions(study: Study, rows: Array, fault: str) -> ValueError:
    """The error for animals that could not be caught on every occasion."""
    return ValueError(
        Message(
            "This method needs every animal to have had the same occasions, but those in "
            f"{study.name_rows(rows)} {fault}. Use ",
            EstimatorName("Huggins"),
            ", which allows for that.",
        )
    )


class Animals:
    """The animals that an :class:`EquationEstimator` is asked about, one to a row.

    They may be any part of the study, in any order, so a row's result must depend on that row
    alone. Asking for what the data lack raises a ``ValueError`` that tells the user what to pass.

    Attributes
    ----------
    X : ndarray of shape (n, p)
        A column of ones, then each error-prone covariate's mean reading, then the exact covariates
        with text dummy-coded; or the columns of the formula. All are in the user's units.
    names : tuple of str
        The names of the columns of ``X``.
    """

    def __init__(self, study: Study, X: Array, names: tuple[str, ...]) -> None:
        self._study = study
        self.X = _read_only(X)
        self.names = names

    def _take(self, rows: Rows) -> "Animals":
        return Animals(self._study.take(rows), self.X[rows], self.names)

    @property
    def counts(self) -> Array:
        """Each animal's number of captures, of shape (n,)."""
        return _read_only(self._study.counts)

    @property
    def n_occasions(self) -> Array:
        """The number of occasions on which each animal could be caught, of shape (n,)."""
        require_occasions(self._study)
        assert self._study.n_occasions is not None
        return _read_only(self._study.n_occasions)

    @cached_property
    def histories(self) -> Array:
        """Captures as 0 and 1, of shape (n, t); NaN where the animal could not be sampled."""
        histories = _require_histories(self._study.histories)
        sampled = True if self._study.sampled is None else self._study.sampled
        return _read_only(np.where(sampled, histories, np.nan).T)

    @property
    def lost(self) -> Array:
        """Whether each animal was removed at its last capture, of shape (n,)."""
        lost = self._study.lost
        return _read_only(np.zeros(len(self.X), dtype=bool) if lost is None else lost)


@dataclass(frozen=True)
class CaptureTotals:
    """The totals that a :class:`ClosedFormEstimator` works from.

    They need not be whole numbers: the standard error comes from moving them slightly. Asking for
    what the data lack raises a ``ValueError`` that tells the user what to pass.

    Attributes
    ----------
    frequencies : ndarray
        The numbers of animals caught once, twice and so on, up to the largest count or the
        number of occasions.
    """

    frequencies: Array
    # (2, t): the numbers caught, and caught for the first time. None if there are only counts.
    _by_occasion: Array | None
    _study: Study

    def frequency(self, k: int) -> float:
        """The number of animals caught exactly ``k`` times."""
        if k < 1:
            raise ValueError(
                "k must be at least 1. The number of animals never caught is unknown, and is "
                "what the method estimates."
            )
        return self.frequencies[k - 1] if k <= len(self.frequencies) else np.float64(0)

    @property
    def n_observed(self) -> float:
        """The number of animals caught at all."""
        return self.frequencies.sum()

    @property
    def n_occasions(self) -> int:
        """The number of occasions, which must be the same for all animals."""
        largest = require_occasions(self._study)
        had_fewer = np.asarray(self._study.n_occasions) < largest
        if had_fewer.any():
            raise _unequal_occasions(self._study, had_fewer, "had fewer occasions")
        return int(largest)

    @property
    def caught(self) -> Array:
        """The number caught on each occasion, of shape (t,)."""
        return self._sampled_occasions()[0]

    @property
    def new(self) -> Array:
        """The number caught for the first time on each occasion, of shape (t,)."""
        return self._sampled_occasions()[1]

    def _sampled_occasions(self) -> Array:
        """The totals of the occasions that were sampled, each of which must be so for everyone."""
        by_occasion = _require_histories(self._by_occasion)
        sampled = self._study.sampled
        if sampled is None:
            return by_occasion
        fully_sampled = sampled.all(axis=1)
        partly_sampled = sampled.any(axis=1) & ~fully_sampled
        if partly_sampled.any():
            missed_some = np.asarray(~sampled[partly_sampled].all(axis=0))
            raise _unequal_occasions(self._study, missed_some, "missed some occasions")
        return by_occasion[:, fully_sampled]
