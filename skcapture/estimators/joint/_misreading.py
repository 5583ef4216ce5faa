"""How often a category is misread: given, or estimated from animals that were read twice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from skcapture.core._linearization import Nuisance
from skcapture.data import _names as names
from skcapture.data._study import Factor, Study
from skcapture.estimators.joint._unknowns import Category, levels_of
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData


@dataclass(frozen=True)
class Misreading:
    """A wrong reading is equally likely to be any of the other levels."""

    rates: dict[str, float]
    estimated: tuple[str, ...]
    influence: Array  # (estimated, n)

    @classmethod
    def of(cls, study: Study, given: UserData) -> "Misreading":
        levels = {k: own for k, c in study.exact.items() if len(own := levels_of(c) or ()) > 1}
        repeated = [k for k in levels if getattr(study.exact[k], "repeats", None) is not None]
        rates, influences = _given_rates(given, levels, repeated, study), dict[str, Array]()
        for name in (name for name in repeated if name not in rates):
            rates[name], influence = _from_repeats(Category(name, levels[name]), study)
            influences |= {name: influence} if rates[name] else {}
        stacked = np.array(list(influences.values())).reshape(-1, study.n_rows)
        return cls(rates, tuple(influences), stacked)

    @property
    def nuisance(self) -> Nuisance:
        return Nuisance(np.array([self.rates[name] for name in self.estimated]), self.influence)

    def with_values(self, values: Array) -> "Misreading":
        return replace(self, rates=self.rates | dict(zip(self.estimated, values, strict=True)))

    def log_weights(self, category: Category, study: Study) -> Array:
        """The log probability of each animal's readings under each true level, as (levels, n)."""
        tallies, rate = category.tallies(study), self.rates.get(category.name, 0.0)
        wrong = tallies.sum(axis=0) - tallies
        if rate:
            return tallies * np.log1p(-rate) + wrong * np.log(rate / (len(tallies) - 1))
        if (torn := wrong.min(axis=0) > 0).any():
            raise ValueError(
                Message(
                    f"The readings of {category.name!r} disagree in {study.name_rows(torn)}, so "
                    "it is sometimes misread. Give ",
                    Argument("misclassification"),
                    " a rate above 0, or leave it out.",
                )
            )
        return np.where(wrong > 0, -np.inf, 0.0)


def _given_rates(
    given: UserData, levels: Mapping[str, tuple[object, ...]], repeated: list[str], study: Study
) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        factors = [name for name in levels if isinstance(study.exact[name], Factor)]
        if len(meant := repeated or factors or list(levels)) != 1:
            raise ValueError(
                "misclassification must be a dict such as {'sex': 0.1}, unless there is just one "
                f"categorical covariate. Those here are {listing(levels) or 'none'}."
            )
        given = {meant[0]: given}
    rates = {}
    for key, rate in given.items():
        if (name := names.match(key, levels)) is None:
            if names.match(key, study.ignored):
                continue
            raise ValueError(
                f"misclassification names {key!r}, but the categorical covariates are "
                f"{listing(levels) or 'none'}."
            )
        most = 1 - 1 / len(levels[name])
        if isinstance(rate, bool) or not (isinstance(rate, Real) and 0 <= float(rate) < most):
            raise ValueError(
                f"misclassification is the chance that one reading of {name!r} is wrong: at least "
                f"0, and below the {most:.2g} of a guess; got {rate!r}."
            )
        rates[name] = float(rate)
    return rates


def _from_repeats(category: Category, study: Study) -> tuple[float, Array]:
    """Two readings differ with the chance 2 e - e^2 K / (K - 1). Each pair is weighted by 1 / m."""
    tallies, ratio = category.tallies(study), len(category.levels) / (len(category.levels) - 1)
    number = tallies.sum(axis=0)
    pairs = np.maximum(number - 1, 0)
    differing = (number**2 - (tallies**2).sum(axis=0)) / np.maximum(number, 1)
    if not (total := study.weights @ pairs):
        raise ValueError(
            Message(
                f"No {study.member} has two readings of {category.name!r}, so the rate at which it "
                "is misread cannot be estimated. Pass ",
                Argument("misclassification"),
                "; 0 takes it as exact.",
            )
        )
    share = study.weights @ differing / total
    if ratio * share >= 1:
        raise EstimationError(
            f"The repeats of {category.name!r} disagree as often as guesses would, so they say "
            f"nothing of the {study.members}. Drop it."
        )
    root = np.sqrt(1 - ratio * share)
    return float((1 - root) / ratio), (differing - share * pairs) / (2 * root * total)
