"""The parameters that go with each fixed size, found from those at a size nearby.

Sizes are measured as x = log(1 + N - n), along which a likelihood is nearly quadratic.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, cast

import numpy as np

from skcapture.core._solver import Metric, NoRootError, Root, climb, follow_from, follow_root
from skcapture.core._surface import Slice, Surface
from skcapture.utils._typing import Array

# The last step is counted to second order, which leaves an error of about the cube of this.
_TOLERANCE = 1e-4
_MAX_ITERATIONS, _NEGLIGIBLE = 60, 1e-3
# Over the first, Simpson's rule is good to about 1e-4; over the second, the trapezoid is.
_LONGEST_INTEGRATED, _SHORT = 0.6, 0.01


@dataclass(frozen=True)
class Point:
    """The profile at x, with its derivatives along x."""

    x: float
    value: float
    slope: float
    curvature: float
    root: Root
    drift: Array  # of theta

    @classmethod
    def of(cls, x: float, here: Slice, root: Root, step: Array) -> "Point":
        """``here`` was taken at ``root.theta - step``."""
        stretch = math.exp(x)
        drift = root.inverse(here.information()) @ here.cross
        slope = (here.slope + here.cross @ step) * stretch
        curvature = (here.curvature + here.cross @ drift) * stretch**2 + slope
        value = here.loglik + here.score @ step / 2
        return cls(x, float(value), float(slope), float(curvature), root, drift * stretch)

    def ahead(self, x: float) -> Array:
        """A guess at theta there. Along a direction that is all but flat, the drift is no guide."""
        speed = np.abs(self.drift).max(initial=0.0)
        return self.root.theta + self.drift * ((x - self.x) * 4 / max(speed, 4))


class Path(Protocol):
    @property
    def exact(self) -> bool:
        """Whether the values are those of a likelihood, and so compare between any two points."""

    def begin(self, x: float) -> Point: ...

    def move(self, near: Point, x: float) -> Point | None:
        """None where the root is lost."""

    def others(self, x: float) -> list[Point]:
        """The points that other starts lead to."""

    def rough(self) -> "Path":
        """A quicker one, whose values are good to about 1e-4."""


@dataclass(frozen=True)
class Ridge:
    """The maxima of a likelihood."""

    surface: Surface
    start: Array
    metric: Metric
    # Further starts for a number unseen, where the likelihood may have several maxima.
    restarts: Callable[[float], Sequence[Array]] | None = None
    # Parameters that cannot be negative. Each must be a direction of the metric by itself.
    nonnegative: Sequence[int] = ()
    # A climb ends where it has less than this to gain.
    negligible: float = 0.0
    exact: bool = True

    def _from(self, theta: Array, x: float) -> Point:
        point, metric = self._climbed(theta, x, self.metric), self.metric
        while negative := [k for k in self.nonnegative if point.root.theta[k] < 0]:
            metric = replace(metric, basis=metric.basis[:, metric.basis[negative[0]] == 0])
            theta = np.where(np.arange(len(theta)) == negative[0], 0.0, point.root.theta)
            point = self._climbed(theta, x, metric)
        return point

    def _climbed(self, theta: Array, x: float, metric: Metric) -> Point:
        unseen = math.expm1(x)
        for _ in range(20):
            ascent = climb(
                lambda at: self.surface(at, unseen),
                theta,
                metric,
                _TOLERANCE,
                _MAX_ITERATIONS,
                self.negligible,
            )
            if np.isfinite(ascent.totals.loglik):
                break
            # Where capture is certain no animal can be missed, so make it less so.
            theta = theta * 0.7
        return Point.of(x, cast(Slice, ascent.totals), ascent.root, ascent.step)

    def rough(self) -> "Ridge":
        return replace(self, negligible=_NEGLIGIBLE)

    def begin(self, x: float) -> Point:
        return self._from(self.start, x)

    def move(self, near: Point, x: float) -> Point:
        return self._from(near.ahead(x), x)

    def others(self, x: float) -> list[Point]:
        starts = self.restarts(math.expm1(x)) if self.restarts else ()
        return [self._from(theta, x) for theta in starts]


@dataclass(frozen=True)
class Trail:
    """The roots of equations that are no likelihood's gradient.

    The slope along the size is known all the same, and its integral is a quasi-likelihood.
    """

    surface: Surface
    start: Root
    exact: bool = False

    def _at(self, x: float, root: Root) -> Point:
        here = self.surface(root.theta, math.expm1(x))
        return replace(Point.of(x, here, root, np.zeros_like(root.theta)), value=0.0)

    def begin(self, x: float) -> Point:
        """The start need only be near the root, as a penalised fit is."""
        at_x = partial(self._totals, x)
        return self._at(x, follow_from(lambda _: at_x, self.start))

    def _totals(self, x: float, theta: Array) -> Slice:
        return self.surface(theta, math.expm1(max(x, 0.0)))

    def move(self, near: Point, x: float) -> Point | None:
        steps = max(math.ceil(abs(x - near.x) / _LONGEST_INTEGRATED), 1)
        try:
            for end in np.linspace(near.x, x, steps + 1)[1:].tolist():
                near = self._integrated(near, end)
        except NoRootError:
            return None
        return near

    def _integrated(self, near: Point, x: float) -> Point:
        if abs(width := x - near.x) < _SHORT:
            point = self._step(near, x)
            return replace(point, value=near.value + width * (near.slope + point.slope) / 2)
        middle = self._step(near, near.x + width / 2)
        point = self._step(middle, x)
        rise = width * (near.slope + 4 * middle.slope + point.slope) / 6
        return replace(point, value=near.value + rise)

    def _step(self, near: Point, x: float) -> Point:
        def objective_at(share: float) -> Callable[[Array], Slice]:
            return partial(self._totals, near.x + share * (x - near.x))

        return self._at(x, follow_root(objective_at, near.root, near.ahead(x) - near.root.theta))

    def others(self, x: float) -> list[Point]:
        return []

    def rough(self) -> "Trail":
        return self
