"""Average models by the tail areas of their profiles (Fletcher and Turek 2012).

A model's *signed root* r(N) is the square root of its profile deviance, negative below its peak.
With model weights w, the sum of w Phi(r(N)) rises from 0 to 1 as N grows. Its quantiles are the
limits and the estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from skcapture.core._profile import Profile
from skcapture.utils._typing import Array

# The spline is tabulated this finely between knots, so that straight lines serve from then on.
_POINTS_PER_KNOT = 16
# A model's table may end where it leaves out this much of the average's tail area.
_NEGLIGIBLE_AREA = 5e-4
# However slight its weight, a model's table leaves out at most this much of its own tail area.
_MAX_AREA_LEFT_OUT = 0.1
# The search for a quantile ends at this many times the number seen.
_MAX_SIZE_RATIO = 1e6
# No size lies this far along x from a table.
_FAR = 100.0


@dataclass(frozen=True)
class SignedRoots:
    """A table of one profile's signed root, along x = log(1 + N - n)."""

    x: Array
    values: Array
    # Whether the profile has levelled off at the end of the table, and so has no upper limit.
    is_level: bool

    @classmethod
    def of(cls, profile: Profile, reach: float, max_size: float = math.inf) -> "SignedRoots":
        """Tabulate a profile out to signed roots of about ``reach``, and up to ``max_size``."""
        knots, is_level = profile.knots(reach, max_size)
        knot_x, logliks, slopes = np.array([(knot.x, knot.value, knot.slope) for knot in knots]).T
        positions = np.arange(0, len(knots) - 1 + 1e-9, 1 / _POINTS_PER_KNOT)
        x = np.interp(positions, range(len(knots)), knot_x)
        interpolated = CubicHermiteSpline(knot_x, logliks, slopes)(x)
        roots = np.sqrt(2 * np.maximum(logliks.max() - interpolated, 0.0))

        # Where a profile has several maxima, the outermost size that is not rejected counts. So
        # each root is lowered to the least of those further from the peak.
        peak = _POINTS_PER_KNOT * int(logliks.argmax())
        below = np.minimum.accumulate(roots[:peak])
        above = np.minimum.accumulate(roots[peak:][::-1])[::-1]
        return cls(x, np.append(-below, above), is_level)

    def __call__(self, x: Array | float) -> Array:
        """Interpolate the signed root. Beyond the table it keeps its last slope, unless level."""
        return np.asarray(np.interp(x, *self._extended))

    @cached_property
    def _extended(self) -> tuple[Array, Array]:
        """The table, with a further point far out on each side."""
        first_slope, last_slope = np.diff(self.values)[[0, -1]] / np.diff(self.x)[[0, -1]]
        rise = 0.0 if self.is_level else _FAR * last_slope
        x = np.concatenate([[self.x[0] - _FAR], self.x, [self.x[-1] + _FAR]])
        ends = [self.values[0] - _FAR * first_slope], [self.values[-1] + rise]
        return x, np.concatenate([ends[0], self.values, ends[1]])


def max_root_for_weight(weight: float) -> float:
    """Return the signed root beyond which a model of this weight adds next to nothing to a tail."""
    area_left_out = min(_NEGLIGIBLE_AREA / weight, _MAX_AREA_LEFT_OUT)
    return float(-ndtri(area_left_out))


@dataclass(frozen=True)
class Tails:
    """The weighted average of several models' tail areas, as a distribution of the size."""

    weights: Array  # (n_models,), adding up to 1
    roots: Sequence[SignedRoots]
    n_observed: float
    # No size is given beyond this.
    largest: float = math.inf

    def _areas_below(self, x: Array | float) -> Array:
        """Return Phi(r(x)), with the models along the first axis."""
        return ndtr([signed_root(x) for signed_root in self.roots])

    def quantile(self, share: float) -> float:
        """Return the size with that share of the area below it, from n up to ``largest``."""

        def excess_area(x: float) -> float:
            return float(self.weights @ self._areas_below(x)) - share

        max_unseen = min(self.largest - self.n_observed, _MAX_SIZE_RATIO * self.n_observed)
        max_x = math.log1p(max_unseen)
        if excess_area(0.0) >= 0:
            return self.n_observed
        if excess_area(max_x) <= 0:
            return self.largest
        return self.n_observed + math.expm1(brentq(excess_area, 0.0, max_x, xtol=1e-10))

    def interval(self, level: float) -> tuple[float, float]:
        """Return the limits that leave equal areas in the two tails."""
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def shares_above(self, size: float) -> Array:
        """Return each model's share of the tail area beyond a size."""
        x = math.log1p(min(size, _MAX_SIZE_RATIO * self.n_observed) - self.n_observed)
        # The tiny term keeps the shares defined where every area is zero.
        areas = self.weights * (1 - self._areas_below(x)) + 1e-300
        return areas / areas.sum()

    def deviances(self, sizes: Array) -> Array:
        """Return the deviances of the one profile that would have the same intervals."""
        areas = self.weights @ self._areas_below(np.log1p(sizes - self.n_observed))
        return ndtri(np.clip(areas, 1e-15, 1 - 1e-15)) ** 2
