"""The classes of a finite mixture, and their place in theta.

Theta has the coefficients, with the first class's intercept; what each further class adds to the
logit; and the log of each further class's share of the population over the first's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skcapture.core._special import softmax
from skcapture.core._system import Terms
from skcapture.estimators.common._latent import Prior, Shiftable, Summed
from skcapture.utils._typing import Array

# New classes to start from: what each adds to the highest or the lowest logit, and its share.
_HIGHER = ((2.0, 0.08), (4.0, 0.005))
_LOWER = (-2.0, 0.5)
_SPLIT = 0.7
# The share of the animals caught that a class which is almost never caught starts with.
_RARELY_CAUGHT = 0.15


@dataclass(frozen=True)
class Classes:
    slopes: Array  # the coefficients after the intercept
    intercepts: Array
    log_shares: Array  # but for a constant

    @classmethod
    def of(cls, theta: Array, n_classes: int) -> "Classes":
        p = len(theta) - 2 * (n_classes - 1)
        shifts, logs = theta[p:].reshape(2, n_classes - 1)
        return cls(theta[1:p], theta[0] + np.append(0.0, shifts), np.append(0.0, logs))

    @property
    def theta(self) -> Array:
        a, logs = self.intercepts, self.log_shares
        return np.concatenate([a[:1], self.slopes, a[1:] - a[0], logs[1:] - logs[0]])

    @property
    def shares(self) -> Array:
        return softmax(self.log_shares)[0]

    @property
    def shifts(self) -> Array:
        return self.intercepts - self.intercepts[0]

    def take(self, which: Array) -> "Classes":
        return Classes(self.slopes, self.intercepts[which], self.log_shares[which])

    def moved(self, shift: float) -> "Classes":
        return Classes(self.slopes, self.intercepts + shift, self.log_shares)

    def adding(self, intercept: float, share: float, rest: float | None = None) -> "Classes":
        """``rest`` is one less the share, where that is too small to be found so."""
        shares = np.append(self.shares * (rest or 1 - share), share)
        return Classes(self.slopes, np.append(self.intercepts, intercept), np.log(shares))

    def split(self, which: int, gap: float) -> "Classes":
        twins = self.take(np.insert(np.arange(len(self.intercepts)), which, which))
        twins.intercepts[which : which + 2] += [-gap, gap]
        twins.log_shares[which : which + 2] -= np.log(2)
        return twins

    def with_one_more(self) -> Iterator["Classes"]:
        """Starts that between them reach each kind of maximum."""
        yield from (self.split(which, _SPLIT) for which in range(len(self.intercepts)))
        for shift, share in _HIGHER:
            yield self.moved(-2 * share).adding(self.intercepts.max() + shift, share)
        yield self.adding(self.intercepts.min() + _LOWER[0], _LOWER[1])

    def starts(self, own_size: float, n_observed: float, unseen: float | None) -> list[Array]:
        """Thetas with one more class; at a fixed size, if the number unseen is given."""
        if unseen is None:
            return [classes.theta for classes in self.with_one_more()]
        size = n_observed + unseen
        # Whatever this fit does not account for can hide in a class that is seldom caught.
        rest = min((1 - _RARELY_CAUGHT) * own_size / size, 0.7)
        usual = np.log(self.shares @ np.exp(np.minimum(self.intercepts, 3.0)))
        rare = usual + np.log(_RARELY_CAUGHT * own_size / (size * (1 - rest)))
        starts = [self.adding(rare, 1 - rest, rest)]
        if size < 30 * own_size:
            starts += [own.moved(np.log(own_size / size)) for own in self.with_one_more()][:-2]
        return [classes.theta for classes in starts]


@dataclass(frozen=True)
class HiddenClasses:
    """In place of a random effect, beside whatever else a likelihood sums over."""

    n_classes: int
    order = None

    def shifts(self, theta: Array) -> tuple[Array, Array]:
        classes = Classes.of(theta, self.n_classes)
        return classes.shifts, classes.shares

    def summed(self, theta: Array, data: Shiftable) -> Summed:
        return _summed(theta, data, self.n_classes)


def hidden_class(n_classes: int) -> str:
    return (
        f"There is no finite estimate with {n_classes} classes: the data fit best with a class "
        "that is almost never caught, and there can be any number of such animals. Fit fewer "
        "classes, or wrap the estimator in FullLikelihood or Penalized."
    )


def class_likelihood(
    theta: Array, data: Shiftable, weights: Array | None, *, n_classes: int
) -> Terms:
    return _summed(theta, data, n_classes).terms(weights)


def _summed(theta: Array, data: Shiftable, n_classes: int) -> Summed:
    further = np.eye(n_classes)[1:]
    logs = np.append(0.0, theta[len(theta) - len(further) :])
    shares, total = softmax(logs)
    bend = np.outer(shares[1:], shares[1:]) - np.diag(shares[1:])
    prior = Prior(
        (logs - total)[:, None], (further - shares[1:, None])[..., None], lambda m: m.sum() * bend
    )
    return Summed(theta, data.nodes(further), prior)
