"""The parameters that go with each fixed size, found from those at a size nearby.

Sizes are measured as x = log(1 + N - n), along which a likelihood is nearly quadratic. A ``Path``
gives the profile at any x. ``MaximaPath`` is the path of a likelihood's maxima, and ``RootPath`` is
that of the roots of other estimating equations.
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
_STEP_TOLERANCE = 1e-4
# A climb starts beside its maximum, so it needs far fewer steps than a first fit.
_MAX_ITERATIONS = 60
# On a rough path, a climb ends where it has less than this to gain.
_ROUGH_NEGLIGIBLE_GAIN = 1e-2
# A start that has no likelihood is multiplied by this, until it has one.
_START_SHRINKAGE = 0.7
# After so many tries the start is all but zero, and more would not help.
_MAX_SHRINKAGES = 20
# A prediction moves no parameter faster than this along x.
_MAX_DRIFT = 4
# Over this width of x, Simpson's rule is good to about 1e-4.
_MAX_SIMPSON_WIDTH = 0.6
# Over this width the trapezoid is as good, and saves finding a root.
_MAX_TRAPEZOID_WIDTH = 0.01


@dataclass(frozen=True)
class Point:
    """The profile log-likelihood at x, with its derivatives along x."""

    x: float
    value: float
    slope: float
    curvature: float
    root: Root
    drift: Array  # (k,): d theta / d x

    @classmethod
    def of(cls, x: float, totals: Slice, root: Root, step: Array) -> "Point":
        """Build the point at a root, from ``totals`` that were taken at ``root.theta - step``."""
        # The score stays zero along the path, so d theta / d N = information^-1 d score / d N.
        drift_by_size = root.inverse(totals.information()) @ totals.cross
        # Taylor's expansion carries the value and the slope over the last step.
        value = totals.loglik + totals.score @ step / 2
        slope_by_size = totals.slope + totals.cross @ step
        curvature_by_size = totals.curvature + totals.cross @ drift_by_size
        # The chain rule turns derivatives along N into those along x.
        size_by_x = math.exp(x)
        slope = slope_by_size * size_by_x
        curvature = curvature_by_size * size_by_x**2 + slope
        return cls(x, float(value), float(slope), float(curvature), root, drift_by_size * size_by_x)

    def predict_theta(self, x: float) -> Array:
        """Extrapolate theta to another x, as a start for the search there."""
        # Along a direction that is all but flat the drift is huge and no guide, so it is capped.
        speed = np.abs(self.drift).max(initial=0.0)
        distance = (x - self.x) * _MAX_DRIFT / max(speed, _MAX_DRIFT)
        return self.root.theta + self.drift * distance


class Path(Protocol):
    """What a ``Profile`` needs: the point at any x."""

    @property
    def is_likelihood(self) -> bool:
        """Whether the values are those of a likelihood, and so compare between any two points."""

    def begin(self, x: float) -> Point:
        """Return the point at x, from the path's own start."""

    def move(self, near: Point, x: float) -> Point | None:
        """Return the point at x from one nearby, or None if the root is lost on the way."""

    def restarted(self, x: float) -> list[Point]:
        """Return the points at x that other starts lead to."""

    def rough(self) -> "Path":
        """Return a quicker path, whose values are good to about 1e-3."""


@dataclass(frozen=True)
class MaximaPath:
    """The path of a likelihood's maxima."""

    surface: Surface
    start: Array
    metric: Metric
    # Further starts for a number unseen, where the likelihood may have several maxima.
    restarts: Callable[[float], Sequence[Array]] | None = None
    # Parameters that cannot be negative. Each must be a direction of the metric by itself.
    nonnegative: Sequence[int] = ()
    # A climb ends where it has less than this to gain.
    negligible: float = 0.0

    @property
    def is_likelihood(self) -> bool:
        return True

    def begin(self, x: float) -> Point:
        return self._maximum(self.start, x)

    def move(self, near: Point, x: float) -> Point:
        return self._maximum(near.predict_theta(x), x)

    def restarted(self, x: float) -> list[Point]:
        if self.restarts is None:
            return []
        return [self._maximum(start, x) for start in self.restarts(math.expm1(x))]

    def rough(self) -> "MaximaPath":
        return replace(self, negligible=_ROUGH_NEGLIGIBLE_GAIN)

    def _maximum(self, start: Array, x: float) -> Point:
        """Maximise at x. A parameter that ends below its bound is held at zero, one at a time."""
        metric = self.metric
        while True:
            point = self._unconstrained_maximum(start, x, metric)
            negative = [index for index in self.nonnegative if point.root.theta[index] < 0]
            if not negative:
                return point
            held = negative[0]
            start = point.root.theta.copy()
            start[held] = 0.0
            leaves_it_alone = metric.basis[held] == 0
            metric = replace(metric, basis=metric.basis[:, leaves_it_alone])

    @np.errstate(all="ignore")
    def _unconstrained_maximum(self, start: Array, x: float, metric: Metric) -> Point:
        unseen = math.expm1(x)

        def objective(theta: Array) -> Slice:
            return self.surface(theta, unseen)

        for _ in range(_MAX_SHRINKAGES):
            ascent = climb(
                objective, start, metric, _STEP_TOLERANCE, _MAX_ITERATIONS, self.negligible
            )
            if np.isfinite(ascent.totals.loglik):
                break
            # Where capture is certain no animal can be missed, so make it less so.
            start = start * _START_SHRINKAGE
        return Point.of(x, cast(Slice, ascent.totals), ascent.root, ascent.step)


@dataclass(frozen=True)
class RootPath:
    """The path of the roots of equations that are no likelihood's gradient.

    The slope along the size is known all the same. Its integral from the first point is a
    quasi-likelihood, which serves as the value.
    """

    surface: Surface
    # It need only be near the root, as a penalised fit is.
    start: Root

    @property
    def is_likelihood(self) -> bool:
        return False

    def begin(self, x: float) -> Point:
        objective = partial(self._totals, x)
        return self._point(x, follow_from(lambda _: objective, self.start))

    def move(self, near: Point, x: float) -> Point | None:
        n_steps = max(math.ceil(abs(x - near.x) / _MAX_SIMPSON_WIDTH), 1)
        point = near
        try:
            for next_x in np.linspace(near.x, x, n_steps + 1)[1:].tolist():
                point = self._integrate(point, next_x)
        except NoRootError:
            return None
        return point

    def restarted(self, x: float) -> list[Point]:
        return []

    def rough(self) -> "RootPath":
        return self

    def _integrate(self, near: Point, x: float) -> Point:
        """Return the point at x, whose value is that of ``near`` plus the slope's integral."""
        width = x - near.x
        if abs(width) < _MAX_TRAPEZOID_WIDTH:
            end = self._follow(near, x)
            rise = width * (near.slope + end.slope) / 2
        else:
            middle = self._follow(near, near.x + width / 2)
            end = self._follow(middle, x)
            rise = width * (near.slope + 4 * middle.slope + end.slope) / 6
        return replace(end, value=near.value + rise)

    def _follow(self, near: Point, x: float) -> Point:
        """Follow the root to x. The point has its derivatives, but no value yet."""

        def objective_at(share: float) -> Callable[[Array], Slice]:
            return partial(self._totals, near.x + share * (x - near.x))

        drift = near.predict_theta(x) - near.root.theta
        return self._point(x, follow_root(objective_at, near.root, drift))

    def _point(self, x: float, root: Root) -> Point:
        totals = self.surface(root.theta, math.expm1(x))
        point = Point.of(x, totals, root, step=np.zeros_like(root.theta))
        return replace(point, value=0.0)

    def _totals(self, x: float, theta: Array) -> Slice:
        # Rounding can take a share of the way to x = 0 just below it.
        return self.surface(theta, math.expm1(max(x, 0.0)))
