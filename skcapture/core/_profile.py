"""The profile likelihood of the size: its peak, its limits and its curve.

The profile l(x) is the log-likelihood at the best parameters for each size, along
x = log(1 + N - n). Its *deviance* is 2 (max l - l(x)), and r(x) is the square root of that. The
interval holds the sizes where r is at most the normal quantile z. The searches work with r, which
is nearly linear in x on each side of the peak.

Two things make this harder than finding a root. A profile may level off as the size grows, and so
have no upper limit or no peak. And a mixture's likelihood may have several maxima at one size, so
each answer is checked against the path's other starts.

Each limit has a budget of evaluations. A limit that is not found within it is taken to be the end
of the range, the number seen or infinity, so that the interval errs by being too wide.
"""

import math
from functools import cached_property

import numpy as np

from skcapture.core._intervals import normal_quantile
from skcapture.core._paths import Path, Point
from skcapture.core._solver import LOGLIK_TOLERANCE
from skcapture.utils._budget import OutOfBudgetError, budget
from skcapture.utils._typing import Array

# The sides of the peak, as the signs of a step along x.
_LOWER = -1
_UPPER = 1

# A profile that has not fallen at this many times the number seen has no upper limit.
_MAX_SIZE_RATIO = 1e7
# A profile that levels off does so as 1 / N, so its slope along x is all that it has left to gain.
_MIN_SLOPE = 1e-6
# Maxima from different starts are the same one unless their heights differ by this much.
_MIN_HEIGHT_DIFFERENCE = 10 * LOGLIK_TOLERANCE

# Every search along x ends after this many steps.
_MAX_STEPS = 100
# A search's first step along x is at most this long, and the bound doubles with each step.
_INITIAL_STRIDE = 1.0
# The bound stops doubling here, since each point is the start for the next.
_MAX_STRIDE = 4.0
# The peak is found when Newton's step along x is shorter than this.
_PEAK_TOLERANCE = 1e-7
# A limit is found when Newton's step is shorter than this. That step is still added.
_LIMIT_TOLERANCE = 1e-4
# Below this r a point is all but the peak, where the slope of r is 0 / 0.
_MIN_ROOT_DEVIANCE = 1e-3
# A root that cannot be followed even this far along x is lost for good.
_MIN_STRIDE = 0.05

# The knots of an interpolated profile lie about this far apart in r.
_KNOT_SPACING = 1.15
# Beyond about this many times the number seen, a profile changes slowly and needs fewer knots.
_SPARSE_KNOTS_RATIO = 20
# A curve is traced in steps along x of at most this.
_MAX_CURVE_STRIDE = 2


class _HigherPeakError(Exception):
    """The search for a limit met a point above the supposed peak."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Profile:
    """The profile of the size along a path, evaluated only where a question needs it.

    ``unseen`` is an estimate of N - n, from which the search for the peak starts. ``dispersion``
    divides the deviance, where the values are not those of a true likelihood.
    """

    def __init__(self, path: Path, n_observed: float, unseen: float, dispersion: float = 1.0):
        self.path = path
        self.n_observed = n_observed
        self.dispersion = dispersion
        self._max_x = math.log1p(_MAX_SIZE_RATIO * n_observed)
        self._initial_x = min(math.log1p(max(unseen, 0.0)), self._max_x)
        # The limits found so far, by level and side.
        self._limits: dict[tuple[float, int], float] = {}

    def size_at(self, point: Point) -> float:
        """Return the size at a point, which is infinite where the profile has levelled off."""
        if self._is_infinite(point):
            return math.inf
        return self.n_observed + math.expm1(point.x)

    def _is_infinite(self, point: Point) -> bool:
        """Whether the point stands for an infinite population: no larger size fits differently."""
        is_level = point.x > 1 and max(abs(point.slope), abs(point.curvature)) < _MIN_SLOPE
        return is_level or point.x >= self._max_x

    def _is_at_end(self, point: Point, side: int) -> bool:
        """Whether there are no further sizes on that side of the point."""
        if side == _UPPER:
            return self._is_infinite(point)
        return point.x == 0

    def _step_from(self, point: Point, step: float, max_stride: float) -> float:
        """Return the x that a step leads to, cut to the stride and to the range of sizes."""
        return _clip(point.x + _clip(step, -max_stride, max_stride), 0.0, self._max_x)

    @cached_property
    def _points_at_infinity(self) -> list[Point]:
        """What the other starts give for an infinite population."""
        return self.path.restarted(self._max_x)

    @cached_property
    def peak(self) -> Point:
        """The highest point of the profile, from all the starts."""
        first = self.path.begin(self._initial_x)
        best = self._local_peak(first)
        if best is None:
            return first
        if not self.path.is_likelihood and self._is_infinite(best):
            # A quasi-likelihood that only rises says nothing by its height. Measuring from the
            # start makes the lower limit cautious.
            return first

        rivals = [
            rival
            for rival in self.path.restarted(best.x)
            if abs(rival.value - best.value) > LOGLIK_TOLERANCE
        ]
        rival_peaks = [self._local_peak(rival) for rival in _one_for_each_height(rivals)]
        for rival in [*rival_peaks, *self._points_at_infinity]:
            if rival is not None and rival.value > best.value + LOGLIK_TOLERANCE:
                best = self._local_peak_or_start(rival)
        return best

    def _local_peak(self, point: Point) -> Point | None:
        """Climb along x to the nearest peak, or return None if the root is lost on the way.

        This is Newton's method on the slope, with bisection where a step leaves the bracket.
        """
        low = -1.0  # below any x, so that x = 0 lies within the bracket
        high = math.inf
        max_stride = _INITIAL_STRIDE
        for _ in range(_MAX_STEPS):
            if point.slope > 0:
                uphill = _UPPER
                low = point.x
            else:
                uphill = _LOWER
                high = point.x
            # Where the profile is not concave, this is the longest stride uphill.
            step = point.slope / max(-point.curvature, 1e-300)
            if self._is_at_end(point, uphill) or abs(step) < _PEAK_TOLERANCE or high - low < 1e-9:
                break

            x = self._step_from(point, step, max_stride)
            max_stride = min(2 * max_stride, _MAX_STRIDE)
            if not low < x < high:
                x = (max(low, 0.0) + high) / 2
            moved = self.path.move(point, x)
            if moved is None:
                return None
            point = moved
        return point

    def _local_peak_or_start(self, start: Point) -> Point:
        peak = self._local_peak(start)
        return start if peak is None else peak

    def interval(self, level: float) -> tuple[float, float]:
        """Return the least and the greatest size that the likelihood ratio does not reject."""
        # The search for either limit may meet a higher peak, which moves the other one. So both are
        # asked for again, which costs nothing if the peak has stayed.
        self._limit(level, _LOWER)
        self._limit(level, _UPPER)
        return self._limit(level, _LOWER), self._limit(level, _UPPER)

    def lower_limit(self, level: float) -> float:
        """Return the interval's lower end alone, or raise ``OutOfBudgetError``."""
        return self._search_for_limit(level, _LOWER)

    def _limit(self, level: float, side: int) -> float:
        if (level, side) not in self._limits:
            try:
                limit = self._search_for_limit(level, side)
            except OutOfBudgetError:
                limit = math.inf if side == _UPPER else self.n_observed
            self._limits[level, side] = limit
        return self._limits[level, side]

    def _search_for_limit(self, level: float, side: int) -> float:
        z = normal_quantile(level) * math.sqrt(self.dispersion)
        with budget():
            while True:
                try:
                    return self.n_observed + math.expm1(self._outermost_crossing(z, side))
                except _HigherPeakError as higher:
                    # Every limit so far was measured from the wrong peak.
                    self.peak = self._local_peak_or_start(higher.point)
                    self._limits = {}

    def _outermost_crossing(self, z: float, side: int) -> float:
        """Return the x on one side beyond which no start leads to a point with r < z."""
        cutoff = self.peak.value - z * z / 2
        if side == _UPPER:
            if self._is_infinite(self.peak):
                return math.inf
            if any(point.value > cutoff for point in self._points_at_infinity):
                return math.inf

        inside = self.peak
        for _ in range(_MAX_STEPS):
            x = self._crossing(inside, z, side)
            if not 0 < x < math.inf:
                break
            rivals = self._rivals_above(cutoff, x, side)
            if not rivals:
                break
            inside = max(rivals, key=lambda point: point.x * side)
        return x

    def _rivals_above(self, cutoff: float, x: float, side: int) -> list[Point]:
        """Return the other maxima that are above the cutoff at x, or rise above it further out."""
        restarted = [
            point
            for point in self.path.restarted(x)
            if abs(point.value - cutoff) > _MIN_HEIGHT_DIFFERENCE
        ]
        rivals = []
        for point in _one_for_each_height(restarted):
            rises_outwards = point.slope * side > 0
            rival = self._local_peak(point) if rises_outwards else point
            if rival is not None and rival.value > cutoff:
                rivals.append(rival)
        return rivals

    def _crossing(self, point: Point, z: float, side: int) -> float:
        """Solve r(x) = z outwards from a point within the interval.

        This is Newton's method, with bisection where a step leaves the bracket. Where there is no
        crossing, the result is the end of the range on that side: 0 or infinity.
        """
        end_of_range = math.inf if side == _UPPER else 0.0
        inside = point.x
        outside: float | None = None
        max_stride = _INITIAL_STRIDE
        for _ in range(_MAX_STEPS):
            fall = self.peak.value - point.value
            if fall < -LOGLIK_TOLERANCE and self.path.is_likelihood:
                raise _HigherPeakError(point)
            r = math.sqrt(2 * max(fall, 0.0))
            if r < z:
                if self._is_at_end(point, side):
                    return end_of_range
                inside = point.x
            else:
                outside = point.x

            step = side * _distance_to_crossing(point, r, z, side)
            if abs(step) < _LIMIT_TOLERANCE and r > _MIN_ROOT_DEVIANCE:
                return point.x + step
            x = self._step_from(point, step, max_stride)
            max_stride = min(2 * max_stride, _MAX_STRIDE)
            if outside is not None and not inside * side < x * side < outside * side:
                x = (inside + outside) / 2
                if abs(outside - inside) < 1e-7:
                    break

            moved = self.path.move(point, x)
            if moved is not None:
                point = moved
            elif abs(x - point.x) < _MIN_STRIDE:
                return end_of_range
            else:
                # The root was lost, but perhaps only beyond the crossing.
                max_stride = abs(x - point.x) / 2
        return x

    def knots(self, max_root: float, max_size: float) -> tuple[list[Point], bool]:
        """Return points to interpolate between, and whether the profile levels off after the last.

        They are in order of x, about a unit apart in r, and go just past ``max_root`` on each side.
        They also end just past ``max_size``, unless the peak lies beyond that.
        """
        max_x = math.log1p(max_size - self.n_observed)
        below = self._knots_on_side(_LOWER, max_root, math.inf)
        above = self._knots_on_side(_UPPER, max_root, max_x if self.peak.x < max_x else math.inf)
        # Both lists begin with the peak.
        return [*reversed(below[1:]), *above], self._is_infinite(above[-1])

    def _knots_on_side(self, side: int, max_root: float, max_x: float) -> list[Point]:
        path = self.path.rough()
        knots = [self.peak]
        for _ in range(_MAX_STEPS):
            last = knots[-1]
            fall = max(knot.value for knot in knots) - last.value
            r = math.sqrt(2 * max(fall, 0.0))
            if r > max_root or last.x > max_x or self._is_at_end(last, side):
                break
            # The estimate lies near the peak, so the first knot is closer.
            spacing = _KNOT_SPACING if len(knots) > 1 else _KNOT_SPACING / 2
            moved = path.move(last, self._next_knot_x(last, r, spacing, side))
            if moved is None:
                break
            rivals = path.restarted(moved.x) if side == _UPPER else []
            knots.append(_highest([moved, *rivals]))
        return knots

    def _next_knot_x(self, knot: Point, r: float, spacing: float, side: int) -> float:
        """Return the x at which r has grown by ``spacing``, if the profile is quadratic."""
        # The fall is (r + spacing)^2 / 2 - r^2 / 2. The distance d that gives it solves
        # descent d + concavity d^2 / 2 = fall.
        fall = spacing * (r + spacing / 2)
        descent = max(-knot.slope * side, 0.0)
        concavity = max(-knot.curvature, 0.0)
        denominator = descent + math.sqrt(descent**2 + 2 * fall * concavity)
        distance = 2 * fall / max(denominator, 1e-300)

        # On the way down the short strides begin earlier, lest a long one jump in among them.
        sparse_from = math.log1p(_SPARSE_KNOTS_RATIO * self.n_observed) + 1 - side
        max_stride = 1.0 if knot.x < sparse_from else 3.0
        return self._step_from(knot, side * distance, max_stride)

    def deviances(self, sizes: Array) -> Array:
        """Return the deviance at each finite size. It is NaN beyond where a search fails."""
        xs = np.log1p(sizes - self.n_observed)
        values = np.full(len(sizes), np.nan)
        order = np.argsort(xs)
        downwards = order[xs[order] < self.peak.x][::-1]
        upwards = order[xs[order] >= self.peak.x]
        for outwards in (downwards, upwards):
            point = self.peak
            for index in outwards:
                moved = self._best_point(point, float(xs[index]))
                if moved is None:
                    break
                point = moved
                values[index] = point.value
        return 2 * np.maximum(self.peak.value - values, 0.0) / self.dispersion

    def _best_point(self, near: Point, x: float) -> Point | None:
        """Return the highest point at x, or None if the root is lost or the budget is spent."""
        try:
            with budget():
                moved = self._walk(near, x)
                return None if moved is None else _highest([moved, *self.path.restarted(x)])
        except OutOfBudgetError:
            return None

    def _walk(self, start: Point, x: float) -> Point | None:
        """Move to x in short strides, or return None if the root is lost on the way."""
        point: Point | None = start
        while point is not None and point.x != x:
            distance = x - point.x
            if abs(distance) <= _MAX_CURVE_STRIDE:
                next_x = x
            else:
                next_x = point.x + math.copysign(_MAX_CURVE_STRIDE, distance)
            point = self.path.move(point, next_x)
        return point


def _distance_to_crossing(point: Point, r: float, z: float, side: int) -> float:
    """Predict how much further out r reaches z. The distance is negative from beyond it."""
    outward_slope = point.slope * side
    if r > _MIN_ROOT_DEVIANCE:
        # Newton's step. Since r^2 / 2 is the fall from the peak, r has the slope -l' / r.
        if outward_slope < 0:
            return (z - r) * r / -outward_slope
        return math.inf
    # At the peak, solve for the distance d over which the quadratic falls by z^2 / 2:
    # concavity d^2 / 2 - outward_slope d = z^2 / 2.
    concavity = max(-point.curvature, 0.0)
    denominator = math.sqrt(outward_slope**2 + concavity * z * z) - outward_slope
    return z * z / max(denominator, 1e-300)


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _highest(points: list[Point]) -> Point:
    return max(points, key=lambda point: point.value)


def _one_for_each_height(points: list[Point]) -> list[Point]:
    """Keep one of the points that share a height, since their starts led to the same maximum."""
    by_height = {round(point.value / _MIN_HEIGHT_DIFFERENCE): point for point in points}
    return list(by_height.values())
