"""Newton's method, for a likelihood's maximum and for a root followed from a known one.

Curvature is judged against the design's own cross-products (the ``Metric``). An eigenvalue is
then the information that an average cell gives about its linear predictor, whatever the units,
the sample size or the rarity of a level. A direction in which it vanishes is *flat*: the
likelihood has levelled off there, because it keeps rising towards infinity or does not depend
on that direction at all. Whether the size survives that is for the caller to decide.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcapture.core._system import Totals
from skcapture.utils._typing import Array

Objective = Callable[[Array], Totals]

FLAT = 1e-8
# Newton's method converges quadratically, so the step after one this short is rounding error.
STEP_TOLERANCE = 1e-6
_GUESSED_STEP_TOLERANCE = 1e-9
_LONGEST_STEP = 5.0
# How far, in logits, a root may lie from where it was expected and still be taken as the same.
_LONGEST_CORRECTION = 0.4
_MAX_ITERATIONS = 300
_FIRST_STEPS, _MAX_TRIAL_ITERATIONS = 8, 40
# Log-likelihoods that differ by less are equal.
SAME_HEIGHT = 1e-5


class CollinearError(Exception):
    """The design's columns are dependent along ``direction``."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


class UnboundedError(Exception):
    """No finite estimate: the fit runs off, or is not determined, along ``direction``."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


class NoRootError(Exception):
    """The root was lost after the share ``reached`` of the way."""

    def __init__(self, reached: float) -> None:
        self.reached = reached


@dataclass(frozen=True)
class Metric:
    """Directions that each move the linear predictor by one, as a root mean square."""

    basis: Array  # (k, k)
    n_cells: float

    @classmethod
    def of(cls, gram: Array, n_extra: int = 0) -> "Metric":
        """From a design's cross-products, with ``n_extra`` further parameters of unit scale."""
        norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
        if values[0] < 1e-12 * values[-1]:
            raise CollinearError(vectors[:, 0])
        k = len(gram)
        basis = np.eye(k + n_extra)
        basis[:k, :k] = vectors / norms[:, None] * np.sqrt(gram[0, 0] / values)
        return cls(basis, float(gram[0, 0]))

    def within(self, gram: Array, directions: Array) -> "Metric":
        """The same measure for the coordinates along some directions."""
        values, vectors = np.linalg.eigh(directions.T @ gram @ directions)
        return Metric(vectors * np.sqrt(self.n_cells / values), self.n_cells)

    def curvature(self, information: Array) -> tuple[Array, Array]:
        """The information for each cell along each principal direction, and those directions."""
        whitened = self.basis.T @ information @ self.basis
        values, vectors = np.linalg.eigh((whitened + whitened.T) / (2 * self.n_cells))
        return values, self.basis @ vectors


@dataclass(frozen=True)
class Root:
    """Where a search ended, with the directions that the data determine and the flat ones."""

    theta: Array
    free: Array  # (k, k - f)
    flat: Array  # (k, f)

    def inverse(self, information: Array) -> Array:
        """Invert within the free directions, holding the flat ones where they stopped."""
        return self.free @ np.linalg.solve(self.free.T @ information @ self.free, self.free.T)


@dataclass(frozen=True)
class Ascent:
    """Where a climb ended. ``totals`` were taken at ``root.theta - step``."""

    root: Root
    totals: Totals
    step: Array
    # The direction in which it was still going, if it did not settle.
    unsettled: Array | None = None


def climb(
    objective: Objective,
    start: Array,
    metric: Metric,
    tolerance: float = STEP_TOLERANCE,
    max_iterations: int = _MAX_ITERATIONS,
    negligible: float = 0.0,
) -> Ascent:
    """Climb until every direction is at a maximum or flat, or the gain left is ``negligible``."""
    theta, totals = start, objective(start)
    for iteration in range(max_iterations + 1):
        values, directions = metric.curvature(totals.information())
        slopes = totals.score @ directions / metric.n_cells
        flat = np.abs(values) < FLAT
        # The absolute value turns the step uphill where the likelihood is not concave.
        lengths = slopes / np.maximum(np.abs(values), FLAT)
        step = directions @ np.where(flat & (np.abs(slopes) < 10 * FLAT), 0.0, lengths)
        longest = np.abs(step).max(initial=0.0)
        is_near = longest < tolerance or (longest < 1.5 and totals.score @ step < negligible > 0)
        if is_near and values.min(initial=0.0) > -FLAT:
            root = Root(theta + step, directions[:, ~flat], directions[:, flat])
            return Ascent(root, totals, step)
        if longest < tolerance:
            step, longest = directions[:, 0], np.abs(directions[:, 0]).max()  # leave a saddle
        step = step * min(1.0, _LONGEST_STEP / longest)
        rounding = 1e-13 * (abs(totals.loglik) + metric.n_cells)
        for _ in range(40 if iteration < max_iterations else 0):
            trial = objective(theta + step)
            if trial.loglik >= totals.loglik - rounding:
                break
            step = step / 2
        else:
            break
        theta, totals = theta + step, trial
    root = Root(theta, directions[:, ~flat], directions[:, flat])
    return Ascent(root, totals, np.zeros_like(theta), unsettled=step)


def maximize(objective: Objective, start: Array, metric: Metric) -> Root:
    return settled(climb(objective, start, metric))


def highest(
    objective: Objective, starts: Sequence[Array], metric: Metric, needed: float = -np.inf
) -> Ascent:
    """The best of the climbs from several starts; among equals, the first.

    Climbs are not finished if after their first steps none is near the height that is ``needed``.
    """
    if np.isfinite(needed):
        trials = [climb(objective, start, metric, 1e-2, _FIRST_STEPS) for start in starts]
        best_trial = max(trials, key=lambda ascent: ascent.totals.loglik)
        if (height := best_trial.totals.loglik) < needed - 1:
            return best_trial
        starts = [each.root.theta for each in trials if each.totals.loglik > height - 1]
    ascents = [climb(objective, start, metric, 1e-3, _MAX_TRIAL_ITERATIONS) for start in starts]
    top = max(ascent.totals.loglik for ascent in ascents)
    # A climb that stopped short of its maximum may still end above the others.
    near = [ascent for ascent in ascents if ascent.totals.loglik > top - 1e-2]
    best: Ascent | None = None
    for k, ascent in enumerate(near):
        if any(np.abs(ascent.root.theta - other.root.theta).max() < 1e-2 for other in near[:k]):
            continue
        final = climb(objective, ascent.root.theta, metric)
        if best is None or final.totals.loglik > best.totals.loglik + SAME_HEIGHT:
            best = final
    assert best is not None
    return best


def settled(ascent: Ascent) -> Root:
    if ascent.unsettled is not None:
        raise UnboundedError(ascent.unsettled)
    return ascent.root


def find_root(objective: Objective, start: Array, metric: Metric) -> Root:
    """Damped Newton steps from a rough start, for equations that are no likelihood's gradient."""
    theta, totals, basis = start, objective(start), metric.basis
    step, steepest = np.eye(len(start))[0], 0.0
    for _ in range(_MAX_ITERATIONS):
        jacobian = basis.T @ totals.information() @ basis
        if not np.isfinite(jacobian).all():
            break
        _, slopes, directions = np.linalg.svd(jacobian)
        # The equations have units of their own, so flatness is judged against the start.
        steepest = steepest or slopes[0]
        if slopes[-1] <= FLAT * steepest:
            raise UnboundedError(basis @ directions[-1])
        correction = basis @ np.linalg.solve(jacobian, basis.T)
        step = correction @ totals.score
        if (longest := np.abs(step).max()) < STEP_TOLERANCE:
            return Root(theta + step, basis, basis[:, :0])
        for share in min(1.0, 1 / longest) / 2 ** np.arange(12):
            trial = objective(theta + share * step)
            if np.abs(correction @ trial.score).max() < (1 - share / 4) * longest:
                break
        else:
            break
        theta, totals = theta + share * step, trial
    raise UnboundedError(step)


def newton(objective: Objective, start: Array, free: Array) -> Array | None:
    """Find the root next to ``start``, or return None rather than jump to another.

    Each step must be well shorter than the last, and the Jacobian must keep the orientation
    that it has at a likelihood's maximum.
    """
    theta, limit = start, _LONGEST_CORRECTION
    guess: Array | None = None
    lengths: Array = np.zeros(free.shape[1])
    for _ in range(50):
        totals = objective(theta)
        score = totals.score @ free
        # Broyden's update spares a numerical Jacobian for as long as the steps shrink fast.
        if guess is not None:
            guess = guess - np.outer(score, lengths) / (lengths @ lengths)
            lengths = _oriented_step(guess, score)
        if guess is None or not np.sqrt(lengths @ lengths) <= 0.6 * limit:
            information = free.T @ totals.information() @ free
            lengths = _oriented_step(information, score)
            guess, tolerance = information if totals.numerical else None, STEP_TOLERANCE
        else:
            tolerance = _GUESSED_STEP_TOLERANCE
        length = float(np.sqrt(lengths @ lengths))
        if not length <= limit:
            return None
        theta, limit = theta + free @ lengths, 0.5 * length
        if length < tolerance:
            return theta
    return None


def _oriented_step(information: Array, score: Array) -> Array:
    if not np.isfinite(information).all() or np.linalg.slogdet(information)[0] <= 0:
        return np.full_like(score, np.inf)
    return np.linalg.solve(information, score)


def follow_root(
    objective_at: Callable[[float], Objective], start: Root, drift: Array | None = None
) -> Root:
    """Follow the root of ``objective_at(0)`` to that of ``objective_at(1)``.

    ``drift`` is the way that it sets out, if that is known.
    """
    theta, reached, stride = start.theta, 0.0, 1.0
    drift = np.zeros_like(theta) if drift is None else drift
    while reached < 1 - 1e-12:
        stride = min(stride, 1 - reached)
        if reached:  # a long extrapolation could land beside another root
            speed = np.linalg.norm(np.linalg.lstsq(start.free, drift)[0])
            stride = min(stride, _LONGEST_CORRECTION / max(float(speed), 1e-9))
        if stride < min(2**-10, 1 - reached):
            raise NoRootError(reached)
        found = newton(objective_at(reached + stride), theta + stride * drift, start.free)
        if found is None:
            stride /= 2
        else:
            drift = (found - theta) / stride
            theta, reached, stride = found, reached + stride, 2 * stride
    return Root(theta, start.free, start.flat)


def follow_from(objective_at: Callable[[float], Objective], start: Root) -> Root:
    """The same from a start that is no root: what it misses by shrinks to zero on the way."""
    origin = objective_at(0.0)
    first = origin(start.theta)

    def shifted(share: float) -> Objective:
        own = objective_at(share)

        def objective(theta: Array) -> Totals:
            is_known = own == origin and np.array_equal(theta, start.theta)
            totals = first if is_known else own(theta)
            return replace(totals, score=totals.score - (1 - share) * first.score)

        return objective

    return follow_root(shifted, start)
