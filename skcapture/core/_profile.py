"""The profile likelihood of the size: its peak, its limits and its curve."""

import math
from functools import cached_property

import numpy as np

from skcapture.core._intervals import normal_quantile
from skcapture.core._paths import Path, Point
from skcapture.core._solver import SAME_HEIGHT
from skcapture.utils._typing import Array

# A profile that has not fallen where one animal in so many was caught has no upper limit.
_FARTHEST = 1e7
_LONGEST_STRIDE = 4.0
# A profile that levels off does so as 1 / N, so its slope along x is all that it has left to gain.
_LEVEL = 1e-6
_MAX_STEPS = 100
_KNOT = 1.15


class _HigherError(Exception):
    def __init__(self, point: Point) -> None:
        self.point = point


class Profile:
    """``dispersion`` divides the deviance, where the values are not those of a true likelihood."""

    def __init__(self, path: Path, n_observed: float, unseen: float, dispersion: float = 1.0):
        self.path, self.n_observed, self.dispersion = path, n_observed, dispersion
        self._far = math.log1p(_FARTHEST * n_observed)
        self._origin = min(math.log1p(max(unseen, 0.0)), self._far)
        self._limits: dict[tuple[float, int], float] = {}

    def size_at(self, point: Point) -> float:
        return math.inf if self._is_endless(point) else self.n_observed + math.expm1(point.x)

    def _is_endless(self, point: Point) -> bool:
        is_level = point.x > 1 and max(abs(point.slope), abs(point.curvature)) < _LEVEL
        return is_level or point.x >= self._far

    @cached_property
    def _beyond(self) -> list[Point]:
        """What other starts give for an endless population."""
        return self.path.others(self._far)

    @cached_property
    def peak(self) -> Point:
        first = self.path.begin(self._origin)
        best = self._climb(first)
        if best is None or not (self.path.exact or self.size_at(best) < math.inf):
            # A quasi-likelihood that only rises says nothing by its height. Measuring from the
            # start makes the lower limit cautious.
            return first
        rivals = [p for p in self.path.others(best.x) if abs(p.value - best.value) > SAME_HEIGHT]
        for rival in [*map(self._climb, _unlike(rivals)), *self._beyond]:
            if rival is not None and rival.value > best.value + SAME_HEIGHT:
                best = self._climb(rival) or rival
        return best

    def _climb(self, point: Point | None) -> Point | None:
        low, high, reach = -1.0, math.inf, 1.0
        for _ in range(_MAX_STEPS):
            if point is None:
                break
            low, high = (point.x, high) if point.slope > 0 else (low, point.x)
            step = point.slope / max(-point.curvature, 1e-300)
            at_end = self._is_endless(point) if point.slope > 0 else point.x == 0
            if at_end or abs(step) < 1e-7 or high - low < 1e-9:
                break
            x = min(max(point.x + min(max(step, -reach), reach), 0.0), self._far)
            reach = min(2 * reach, _LONGEST_STRIDE)
            point = self.path.move(point, x if low < x < high else (max(low, 0.0) + high) / 2)
        return point

    def interval(self, level: float) -> tuple[float, float]:
        """The least and the greatest size that the likelihood ratio does not reject."""
        while True:
            try:
                return self._limit(level, -1), self._limit(level, 1)
            except _HigherError as higher:
                self.peak, self._limits = self._climb(higher.point) or higher.point, {}

    def _limit(self, level: float, side: int) -> float:
        if (level, side) not in self._limits:
            z = normal_quantile(level) * math.sqrt(self.dispersion)
            self._limits[level, side] = self.n_observed + math.expm1(self._outermost(z, side))
        return self._limits[level, side]

    def _outermost(self, z: float, side: int) -> float:
        floor, inside = self.peak.value - z * z / 2, self.peak
        if side > 0 and (self._is_endless(inside) or any(p.value > floor for p in self._beyond)):
            return math.inf
        for _ in range(_MAX_STEPS):
            x = self._crossing(inside, z, side)
            if not 0 < x < math.inf:
                break
            # Another maximum may be higher here, or may rise further out.
            rivals = [p for p in self.path.others(x) if abs(p.value - floor) > 10 * SAME_HEIGHT]
            found = [self._climb(p) if p.slope * side > 0 else p for p in _unlike(rivals)]
            if not (higher := [p for p in found if p is not None and p.value > floor]):
                break
            inside = max(higher, key=lambda p: p.x * side)
        return x

    def _crossing(self, point: Point, z: float, side: int) -> float:
        """Newton's method on the signed root of the deviance, outwards from a point within."""
        inside, outside, reach = point.x, None, 1.0
        for _ in range(_MAX_STEPS):
            fall, outward = self.peak.value - point.value, point.slope * side
            if fall < -SAME_HEIGHT and self.path.exact:
                raise _HigherError(point)
            root = math.sqrt(2 * max(fall, 0.0))
            inside, outside = (point.x, outside) if root < z else (inside, point.x)
            if root < z and (self._is_endless(point) if side > 0 else point.x == 0):
                return math.inf if side > 0 else 0.0
            if root > 1e-3:
                step = (z - root) * root / -outward if outward < 0 else math.inf
            else:
                bend = max(-point.curvature, 0.0) * z * z
                step = z * z / max(math.sqrt(outward**2 + bend) - outward, 1e-300)
            if abs(step) < 1e-4 and root > 1e-3:
                return point.x + side * step
            x = min(max(point.x + side * min(max(step, -reach), reach), 0.0), self._far)
            reach = min(2 * reach, _LONGEST_STRIDE)
            if outside is not None and not inside * side < x * side < outside * side:
                x = (inside + outside) / 2
                if abs(outside - inside) < 1e-7:
                    break
            if (moved := self.path.move(point, x)) is None:  # the root is lost, perhaps further on
                if abs(x - point.x) < 0.05:
                    return math.inf if side > 0 else 0.0
                reach = abs(x - point.x) / 2
            point = moved or point
        return x

    def knots(self, reach: float) -> tuple[list[Point], bool]:
        """Points a unit or so apart in the signed root, up to ``reach``; and if it levels off."""
        below, above = (self._outwards(side, reach) for side in (-1, 1))
        return [*below[:0:-1], *above], self._is_endless(above[-1])

    def _outwards(self, side: int, reach: float) -> list[Point]:
        points, path = [point := self.peak], self.path.rough()
        for _ in range(_MAX_STEPS):
            root = math.sqrt(2 * max(max(p.value for p in points) - point.value, 0.0))
            if root > reach or (point.x == 0 if side < 0 else self._is_endless(point)):
                break
            stride = _KNOT if len(points) > 1 else _KNOT / 2  # the estimate lies near the peak
            fall, slope = stride * (root + stride / 2), max(-point.slope * side, 0.0)
            speed = slope + math.sqrt(slope**2 + 2 * fall * max(-point.curvature, 0.0))
            longest = 1.0 if point.x < math.log1p(20 * self.n_observed) + 1 - side else 3.0
            x = point.x + side * min(2 * fall / max(speed, 1e-300), longest)
            if (moved := path.move(point, min(max(x, 0.0), self._far))) is None:
                break
            others = path.others(moved.x) if side > 0 else []
            points.append(point := max([moved, *others], key=lambda p: p.value))
        return points

    def deviances(self, sizes: Array) -> Array:
        """Twice the fall from the peak at each finite size; NaN past where a root is lost."""
        xs, values = np.log1p(sizes - self.n_observed), np.full(len(sizes), np.nan)
        order = np.argsort(xs)
        for run in (order[xs[order] < self.peak.x][::-1], order[xs[order] >= self.peak.x]):
            point: Point | None = self.peak
            for k in run:
                if point is None or (point := self._walk(point, float(xs[k]))) is None:
                    break
                point = max([point, *self.path.others(point.x)], key=lambda p: p.value)
                values[k] = point.value
        return 2 * np.maximum(self.peak.value - values, 0.0) / self.dispersion

    def _walk(self, point: Point | None, x: float) -> Point | None:
        while point is not None and point.x != x:
            gap = x - point.x
            point = self.path.move(point, x if abs(gap) <= 2 else point.x + math.copysign(2, gap))
        return point


def _unlike(points: list[Point]) -> list[Point]:
    """One for each height."""
    return list({round(point.value / (10 * SAME_HEIGHT)): point for point in points}.values())
