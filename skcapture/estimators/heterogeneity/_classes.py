"""The classes of a finite mixture, and their place in theta.

Theta has the coefficients, with the first class's intercept; what each further class adds to the
logit; and the log of each further class's share of the population over the first's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcapture.core._special import softmax
from skcapture.core._system import Terms
from skcapture.estimators.common._latent import Prior, ShiftableCells, Summed
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array


class _NewClass(NamedTuple):
    """A class to add at the start of a fit."""

    # What it adds to the highest logit, or to the lowest if this is negative.
    shift: float
    # Its share of the population.
    share: float


# A small class that is easy to catch.
_EASY_CLASS = _NewClass(shift=2.0, share=0.08)
# A few animals that are caught almost every time.
_VERY_EASY_CLASS = _NewClass(shift=4.0, share=0.005)
# A large class that is hard to catch.
_HARD_CLASS = _NewClass(shift=-2.0, share=0.5)
# The two halves of a class that is split start this far on either side of its logit.
_INITIAL_SPLIT = 0.7

# The next four are for the starts at a fixed size, as in a profile.
# The share of the animals caught that a class which is almost never caught starts with.
_INITIAL_RARE_CATCH = 0.15
# The other classes start with at most this share of the population.
_MAX_OTHERS_SHARE = 0.7
# A higher logit is capped when its odds stand in for a rate of capture.
_MAX_LOGIT = 3.0
# Beyond this multiple of the simpler fit's size, only the start with a rare class is tried.
_MAX_SIZE_RATIO = 30


@dataclass(frozen=True)
class Classes:
    """The parameters of a mixture of c classes, in a form that treats the classes alike."""

    # The coefficients after the intercept, which all classes share.
    slopes: Array
    # Each class's intercept, with the shape (c,).
    intercepts: Array
    # The log of each class's share of the population, but for a constant.
    log_shares: Array

    @classmethod
    def of(cls, theta: Array, n_classes: int) -> "Classes":
        """Unpack theta."""
        n_coefficients = len(theta) - 2 * (n_classes - 1)
        shifts, log_ratios = theta[n_coefficients:].reshape(2, n_classes - 1)
        return cls(
            slopes=theta[1:n_coefficients],
            intercepts=theta[0] + np.append(0.0, shifts),
            log_shares=np.append(0.0, log_ratios),
        )

    @property
    def theta(self) -> Array:
        log_ratios = self.log_shares[1:] - self.log_shares[0]
        return np.concatenate([self.intercepts[:1], self.slopes, self.shifts[1:], log_ratios])

    @property
    def n_classes(self) -> int:
        return len(self.intercepts)

    @property
    def shares(self) -> Array:
        """Each class's share of the population."""
        return softmax(self.log_shares)[0]

    @property
    def shifts(self) -> Array:
        """What each class adds to the first one's logit."""
        return self.intercepts - self.intercepts[0]

    def take(self, which: Array) -> "Classes":
        """Some of the classes, given as flags or as positions, which may repeat."""
        return Classes(self.slopes, self.intercepts[which], self.log_shares[which])

    def split(self, which: int, gap: float) -> "Classes":
        """Divide one class into equal halves, whose logits lie ``gap`` below and above its own."""
        classes = self.take(np.insert(np.arange(self.n_classes), which, which))
        halves = slice(which, which + 2)
        classes.intercepts[halves] += [-gap, gap]
        classes.log_shares[halves] -= np.log(2)
        return classes

    def split_up_to(self, n_classes: int) -> "Classes":
        """Split the first class until there are at least so many."""
        classes = self
        while classes.n_classes < n_classes:
            classes = classes.split(0, _INITIAL_SPLIT)
        return classes

    def starts(self, simpler_size: float, n_observed: float, unseen: float | None) -> list[Array]:
        """Thetas with one more class, which between them reach each kind of maximum.

        ``simpler_size`` is the size that these classes give. If the number ``unseen`` is given, the
        starts are for a fit that holds it fixed.
        """
        splits = [self.split(which, _INITIAL_SPLIT) for which in range(self.n_classes)]
        with_easy_class = self._with_easier(_EASY_CLASS)
        if unseen is None:
            starts = [
                *splits,
                with_easy_class,
                self._with_easier(_VERY_EASY_CLASS),
                self._with_harder(_HARD_CLASS),
            ]
        else:
            size = n_observed + unseen
            starts = [self._with_rare_class(simpler_size, size)]
            if size < _MAX_SIZE_RATIO * simpler_size:
                # More animals give the same captures if each is less likely to be caught.
                shift = np.log(simpler_size / size)
                starts += [classes._shifted(shift) for classes in [*splits, with_easy_class]]
        return [classes.theta for classes in starts]

    def _shifted(self, shift: float) -> "Classes":
        return Classes(self.slopes, self.intercepts + shift, self.log_shares)

    def _with_class(self, intercept: float, share: float, others_share: float) -> "Classes":
        """Add a class. Both shares are given, as either may be too small to find from the other."""
        shares = np.append(self.shares * others_share, share)
        return Classes(self.slopes, np.append(self.intercepts, intercept), np.log(shares))

    def _with_easier(self, new: _NewClass) -> "Classes":
        # The others become a little harder to catch, which roughly keeps the total of captures.
        others = self._shifted(-2 * new.share)
        return others._with_class(self.intercepts.max() + new.shift, new.share, 1 - new.share)

    def _with_harder(self, new: _NewClass) -> "Classes":
        return self._with_class(self.intercepts.min() + new.shift, new.share, 1 - new.share)

    def _with_rare_class(self, simpler_size: float, size: float) -> "Classes":
        """Add a class that is seldom caught, to hold the animals that these do not account for."""
        others_share = min((1 - _INITIAL_RARE_CATCH) * simpler_size / size, _MAX_OTHERS_SHARE)
        rare_share = 1 - others_share
        # A class's captures are about its size times its odds. The rare class's odds are set so
        # that it makes its given share of the captures.
        log_mean_odds = np.log(self.shares @ np.exp(np.minimum(self.intercepts, _MAX_LOGIT)))
        log_odds_ratio = np.log(_INITIAL_RARE_CATCH * simpler_size / (size * rare_share))
        return self._with_class(log_mean_odds + log_odds_ratio, rare_share, others_share)


@dataclass(frozen=True)
class HiddenClasses:
    """Classes in place of a random effect, beside whatever else a likelihood sums over."""

    n_classes: int
    # Unlike a random effect, classes need no quadrature.
    order = None

    def shifts(self, theta: Array) -> tuple[Array, Array]:
        """What each class adds to the logit, and its share of the population."""
        classes = Classes.of(theta, self.n_classes)
        return classes.shifts, classes.shares

    def summed(self, theta: Array, data: ShiftableCells) -> Summed:
        """The probabilities of the histories, summed over the classes."""
        return _sum_over_classes(theta, data, self.n_classes)


def unbounded_class_message(n_classes: int, members: str = "animals") -> Message:
    """Say that a mixture has no estimate because one class is almost never caught."""
    return Message(
        f"There is no finite estimate with {n_classes} classes: the data fit best with a class "
        f"that is almost never caught, and there can be any number of such {members}. Fit fewer "
        "classes, or use ",
        EstimatorName("FullLikelihood"),
        " or ",
        EstimatorName("Penalized"),
        ".",
    )


def class_likelihood(
    theta: Array, data: ShiftableCells, weights: Array | None, *, n_classes: int
) -> Terms:
    """The mixture's likelihood of each animal's history, given that it was caught at all."""
    return _sum_over_classes(theta, data, n_classes).terms(weights)


def _sum_over_classes(theta: Array, data: ShiftableCells, n_classes: int) -> Summed:
    # A row for each class after the first, which marks that class among them all: (c - 1, c).
    indicators = np.eye(n_classes)[1:]
    log_ratios = np.append(0.0, theta[len(theta) - len(indicators) :])
    shares, log_total = softmax(log_ratios)

    # With pi = softmax(a): d log(pi_c) / d a_k = [c = k] - pi_k. The second derivatives,
    # pi_k pi_l - [k = l] pi_k, are the same for every class c.
    log_shares = log_ratios - log_total
    gradient = indicators - shares[1:, None]
    hessian = np.outer(shares[1:], shares[1:]) - np.diag(shares[1:])
    prior = Prior(log_shares[:, None], gradient[..., None], lambda masses: masses.sum() * hessian)
    return Summed(theta, data.nodes(indicators), prior)
