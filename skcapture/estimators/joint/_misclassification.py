"""How often a categorical covariate is recorded wrongly: given, or estimated from repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from skcapture.core._linearization import Nuisance
from skcapture.data import _names as names
from skcapture.data._study import Factor, Study
from skcapture.estimators.joint._unknowns import Category, levels_of
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array, UserData


@dataclass(frozen=True)
class Misclassification:
    """The chance that one reading of each categorical covariate is wrong.

    A wrong reading is equally likely to be any of the other levels.
    """

    rates: dict[str, float]  # a covariate that is not here is never misclassified
    estimated: tuple[str, ...]  # the covariates whose rates were estimated, and are above zero
    influence: Array  # (len(estimated), n): each animal's influence on those rates

    @classmethod
    def of(cls, study: Study, misclassification: UserData) -> "Misclassification":
        """Take the rates that the argument gives, and estimate the others that have repeats."""
        categories = _categories(study)
        rates = _given_rates(misclassification, categories, study)
        influences = {}
        for name, category in categories.items():
            if name in rates or not _has_repeats(study.exact[name]):
                continue
            rates[name], influence = _estimate_rate(category, study)
            if rates[name] != 0:
                influences[name] = influence
        stacked = np.array(list(influences.values())).reshape(-1, study.n_rows)
        return cls(rates, tuple(influences), stacked)

    @property
    def nuisance(self) -> Nuisance:
        """The estimated rates as nuisance parameters, whose uncertainty the fit has to count."""
        return Nuisance(np.array([self.rates[name] for name in self.estimated]), self.influence)

    def with_values(self, values: Array) -> "Misclassification":
        """Return the model with other values for the estimated rates."""
        return replace(self, rates=self.rates | dict(zip(self.estimated, values, strict=True)))

    def log_probabilities(self, category: Category, study: Study) -> Array:
        """Return log P(an animal's readings | its true level), of shape (levels, n)."""
        rate = self.rates.get(category.name, 0.0)
        # If a level is the true one, the readings of it are right and all the others are wrong.
        n_right = category.tallies(study)
        n_wrong = n_right.sum(axis=0) - n_right
        if rate != 0:
            n_other_levels = len(category.levels) - 1
            return n_right * np.log1p(-rate) + n_wrong * np.log(rate / n_other_levels)

        readings_disagree = n_wrong.min(axis=0) > 0
        if readings_disagree.any():
            raise ValueError(
                Message(
                    f"The readings of {category.name!r} disagree in "
                    f"{study.name_rows(readings_disagree)}, so it is sometimes misread. Give ",
                    Argument("misclassification"),
                    " a rate above 0, or leave that setting out to have the rate estimated.",
                )
            )
        return np.where(n_wrong > 0, -np.inf, 0.0)


def _categories(study: Study) -> dict[str, Category]:
    """Return the categorical covariates that have two levels or more, by name."""
    categories = {}
    for name, column in study.exact.items():
        levels = levels_of(column)
        if levels is not None and len(levels) > 1:
            categories[name] = Category(name, levels)
    return categories


def _has_repeats(column: Array | Factor) -> bool:
    return isinstance(column, Factor) and column.repeats is not None


def _given_rates(
    misclassification: UserData, categories: Mapping[str, Category], study: Study
) -> dict[str, float]:
    """Check the ``misclassification`` argument, and return its rates by covariate."""
    if misclassification is None:
        return {}
    if not isinstance(misclassification, Mapping):
        misclassification = {_sole_category(categories, study): misclassification}
    rates = {}
    for key, rate in misclassification.items():
        name = names.match(key, categories)
        if name is not None:
            rates[name] = _checked_rate(rate, categories[name])
        elif not names.match(key, study.ignored):
            raise ValueError(
                Message(
                    ArgumentName("misclassification"),
                    f" names {key!r}, but the categorical covariates are "
                    f"{_listing_or_none(categories)}.",
                )
            )
    return rates


def _sole_category(categories: Mapping[str, Category], study: Study) -> str:
    """Return the covariate that a bare rate is meant for.

    One with repeats is likelier to be meant than another factor, and that than a two-valued number.
    """
    candidates = [name for name in categories if _has_repeats(study.exact[name])]
    if not candidates:
        candidates = [name for name in categories if isinstance(study.exact[name], Factor)]
    if not candidates:
        candidates = list(categories)
    if len(candidates) != 1:
        raise ValueError(
            "misclassification must be a dict such as {'sex': 0.1}, unless there is just one "
            f"categorical covariate. Those here are {_listing_or_none(categories)}."
        )
    return candidates[0]


def _listing_or_none(categories: Mapping[str, Category]) -> str:
    return listing(categories) if categories else "none"


def _checked_rate(rate: Any, category: Category) -> float:
    rate_of_guessing = 1 - 1 / len(category.levels)
    is_number = isinstance(rate, Real) and not isinstance(rate, bool)
    if not (is_number and 0 <= float(rate) < rate_of_guessing):
        raise ValueError(
            f"misclassification is the chance that one reading of {category.name!r} is wrong. It "
            f"must be at least 0, and below {rate_of_guessing:.2g}, the error rate of a random "
            f"guess; got {rate!r}."
        )
    return float(rate)


def _estimate_rate(category: Category, study: Study) -> tuple[float, Array]:
    """Estimate the rate from animals that were read twice; also return each animal's influence.

    With K levels and the rate e, two readings of one animal disagree with the probability

        d = 2 e - c e^2,  where c = K / (K - 1).

    So e = (1 - sqrt(1 - c d)) / c, with d estimated by the share of pairs that disagree.
    """
    tallies = category.tallies(study)
    c = len(category.levels) / (len(category.levels) - 1)

    # An animal with m readings has m (m - 1) ordered pairs, and each is given the weight 1 / m.
    n_readings = tallies.sum(axis=0)
    pairs = np.maximum(n_readings - 1, 0)
    disagreeing_pairs = (n_readings**2 - (tallies**2).sum(axis=0)) / np.maximum(n_readings, 1)
    total_pairs = study.weights @ pairs
    if total_pairs == 0:
        raise ValueError(
            Message(
                f"No {study.member} has two readings of {category.name!r}, so the rate at which it "
                "is misread cannot be estimated. Give the rate with ",
                Argument("misclassification"),
                ". A rate of 0 treats the covariate as exact.",
            )
        )
    d = study.weights @ disagreeing_pairs / total_pairs
    if c * d >= 1:
        raise EstimationError(
            f"The repeated readings of {category.name!r} disagree as often as random guesses "
            f"would, so they say nothing about the {study.members}. Drop that covariate."
        )
    root = np.sqrt(1 - c * d)
    # An animal's influence on e is its influence on d, times de/dd = 1 / (2 root).
    influence = (disagreeing_pairs - d * pairs) / (2 * root * total_pairs)
    return float((1 - root) / c), influence
