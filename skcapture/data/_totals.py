"""Totals by occasion, as fisheries keep them, and a study that stands in for them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import as_array, as_numbers, is_table, is_whole
from skcapture.data._study import Study
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._plurals import named
from skcapture.utils._typing import Array, UserData

# The columns of a table of totals, in the order in which ``OccasionTotals.checked`` takes them.
TOTALS_COLUMNS = (names.N_CAUGHT, names.N_RECAPTURED, names.N_RELEASED, names.EFFORT)
# The estimators that can be fitted to totals, in words that follow "Use" in a message.
ESTIMATORS_FOR_TOTALS = Message(
    EstimatorName("Petersen"),
    ", ",
    EstimatorName("Schnabel"),
    ", ",
    EstimatorName("Removal"),
    ", or ",
    EstimatorName("Huggins"),
    " with no terms but time, behavior and effort",
)


def is_totals(value: UserData) -> bool:
    """Whether a value is a table of totals by occasion, and not of animals."""
    if not is_table(value):
        return False
    columns = [str(name) for name in value.columns]
    if names.N_CAUGHT not in columns:
        return False
    return not any(names.role_of(name).is_capture_record for name in columns)


class _Cohort(NamedTuple):
    """Animals that share a (t,) capture history."""

    history: Array
    size: float


@dataclass(frozen=True)
class OccasionTotals:
    """The numbers of animals on each occasion, each of shape (t,)."""

    caught: Array
    # Of those caught: how many were already marked, and how many were put back with a mark.
    recaptured: Array
    released: Array
    effort: Array | None = None

    @property
    def new(self) -> Array:
        """The animals caught for the first time on each occasion."""
        return self.caught - self.recaptured

    @property
    def at_large(self) -> Array:
        """The marked animals in the population as each occasion begins."""
        return _total_before(self.released - self.recaptured)

    @property
    def lost_before(self) -> Array:
        """The animals that were removed or died on capture before each occasion."""
        return _total_before(self.caught - self.released)

    @classmethod
    def of(cls, study: Study, method: str) -> "OccasionTotals":
        """Add up a study's histories, leaving out the occasions on which nothing was sampled.

        ``method`` names what needs the totals, for an error.
        """
        histories = study.histories
        if histories is None:
            raise ValueError(
                f"{method} needs the numbers caught on each occasion, but histories holds only "
                "each animal's count. Pass full histories, or call fit_totals."
            )
        held = _occasions_held(study, method)
        n_occasions = len(histories)
        caught = histories @ study.weights
        first_occasion = histories.argmax(axis=0)
        new = np.bincount(first_occasion, study.weights, minlength=n_occasions)
        # With fractional weights, rounding can leave the difference just below zero.
        recaptured = np.maximum(caught - new, 0)
        released = caught
        if study.lost is not None:
            last_occasion = n_occasions - 1 - histories[::-1].argmax(axis=0)
            lost_weights = np.where(study.lost, study.weights, 0.0)
            released = caught - np.bincount(last_occasion, lost_weights, minlength=n_occasions)
        effort = None
        if study.from_totals and study.varying:
            effort = study.varying[names.EFFORT][held, 0]
        return cls(caught[held], recaptured[held], released[held], effort)

    @classmethod
    def checked(
        cls,
        caught: UserData,
        recaptured: UserData = None,
        released: UserData = None,
        effort: UserData = None,
        *,
        is_one_of_many: bool = False,
    ) -> "OccasionTotals":
        """Check the user's totals, of which all but ``caught`` may be None.

        With no ``released``, all the animals were released if ``recaptured`` is given. If it is
        not, they were all removed. A site that ``is_one_of_many`` may have one occasion, or no
        catch.
        """
        arrays = _check_arrays(
            1 if is_one_of_many else 2,
            caught=caught,
            recaptured=recaptured,
            released=released,
            effort=effort,
        )
        zeros = np.zeros(len(arrays["caught"]))
        default_released = zeros if recaptured is None else arrays["caught"]
        totals = cls(
            caught=arrays["caught"],
            recaptured=arrays.get("recaptured", zeros),
            released=arrays.get("released", default_released),
            effort=arrays.get("effort"),
        )
        if not (is_one_of_many or totals.caught.any()):
            raise ValueError(
                "No animal was caught on any occasion, so there is nothing to estimate from."
            )
        totals._check_consistent()
        return totals

    def _check_consistent(self) -> None:
        advice = "The number caught must include those animals. Correct the totals."
        _require(self.recaptured <= self.caught, "More were recaptured than caught", advice)
        _require(self.released <= self.caught, "More were released than caught", advice)
        _require(
            self.recaptured <= self.at_large,
            "More were recaptured than had been marked and released",
            "Put the occasions in time order. If animals were marked before the study, add a "
            "first occasion on which they were caught.",
        )

    def to_frame(self) -> pd.DataFrame:
        """The totals as a table with a row for each occasion, as ``fit`` takes it."""
        columns = {
            names.N_CAUGHT: self.caught,
            names.N_RECAPTURED: self.recaptured,
            names.N_RELEASED: self.released,
        }
        index = pd.RangeIndex(1, len(self.caught) + 1, name="occasion")
        frame = pd.DataFrame(columns, index).round().astype(np.int64)
        if self.effort is not None:
            frame[names.EFFORT] = self.effort
        return frame

    def to_study(self) -> Study:
        """Make up histories with these totals, for a method that uses nothing else of them."""
        at_large, lost = self._cohorts()
        if not at_large and not lost:
            # A site with no catch keeps its place among the others by a row of no animals.
            lost = [_Cohort(np.arange(len(self.caught)) == 0, 0.0)]
        cohorts = at_large + lost
        histories = np.array([cohort.history for cohort in cohorts])
        n_rows, n_occasions = histories.shape
        varying = {}
        # A constant effort would be collinear with the intercept.
        if self.effort is not None and np.ptp(self.effort) > 0:
            varying[names.EFFORT] = np.repeat(self.effort[:, None], n_rows, axis=1)
        return Study(
            counts=histories.sum(axis=1, dtype=float),
            weights=np.array([cohort.size for cohort in cohorts], dtype=float),
            histories=histories.T.copy(),
            occasion_labels=tuple(range(1, n_occasions + 1)),
            n_occasions=np.full(n_rows, float(n_occasions)),
            lost=np.arange(n_rows) >= len(at_large),
            varying=varying,
            from_totals=True,
        )

    def _cohorts(self) -> tuple[list[_Cohort], list[_Cohort]]:
        """Play the study through, and return the marked animals still at large and those lost."""
        at_large: list[_Cohort] = []
        lost: list[_Cohort] = []
        for j, this_occasion in enumerate(np.eye(len(self.caught), dtype=bool)):
            recaptured, at_large = _split_cohorts(at_large, self.recaptured[j])
            caught = [_Cohort(this_occasion, self.new[j])]
            caught += [_Cohort(history | this_occasion, size) for history, size in recaptured]
            removed, released = _split_cohorts(caught, self.caught[j] - self.released[j])
            at_large += released
            lost += removed
        return at_large, lost


def _total_before(values: Array) -> Array:
    """For each occasion, the sum over the earlier ones."""
    return np.append(0.0, np.cumsum(values)[:-1])


def _occasions_held(study: Study, method: str) -> Array:
    """A (t,) mask of the occasions that were sampled. They must be the same for every animal."""
    if study.sampled is None:
        assert study.histories is not None
        return np.ones(len(study.histories), dtype=bool)
    held = np.asarray(study.sampled.any(axis=1))
    missed_some = np.asarray(~study.sampled[held].all(axis=0))
    if missed_some.any():
        raise ValueError(
            Message(
                f"{method} needs every animal to have had the same occasions, but those in "
                f"{study.name_rows(missed_some)} could not be sampled on some. Use ",
                EstimatorName("Huggins"),
                ", which allows for that.",
            )
        )
    return held


def _check_arrays(min_occasions: int, **totals: UserData) -> dict[str, Array]:
    """The totals that are not None, as (t,) arrays of numbers that are not negative."""
    arrays = {
        name: as_numbers(as_array(values, name), name)
        for name, values in totals.items()
        if values is not None
    }
    shape = arrays["caught"].shape
    shapes_agree = all(values.shape == shape for values in arrays.values())
    if len(shape) != 1 or shape[0] < min_occasions or not shapes_agree:
        shapes = ", ".join(f"{name} has shape {values.shape}" for name, values in arrays.items())
        raise ValueError(f"Give each total for each of at least two occasions, but {shapes}.")

    advice = "Fill in or correct the value."
    for name, values in arrays.items():
        if name == "effort":
            is_valid = np.isfinite(values) & (values >= 0)
            _require(is_valid, "effort must be a number, at least 0", advice)
        else:
            is_valid = is_whole(values, minimum=0)
            _require(is_valid, f"{name} must be a whole number, at least 0", advice)
    return arrays


def _require(is_valid: Array, fault: str, advice: str) -> None:
    """Raise an error that names the occasions on which a condition fails."""
    if not is_valid.all():
        occasions = np.flatnonzero(~is_valid) + 1
        raise ValueError(f"{fault}: see {named('occasion', occasions)}. {advice}")


def _split_cohorts(cohorts: list[_Cohort], number: float) -> tuple[list[_Cohort], list[_Cohort]]:
    """Take a number of animals from the first cohorts, and return them and the rest."""
    taken = []
    rest = []
    for history, size in cohorts:
        n_taken = min(size, number)
        number -= n_taken
        if n_taken > 0:
            taken.append(_Cohort(history, n_taken))
        if size > n_taken:
            rest.append(_Cohort(history, size - n_taken))
    return taken, rest
