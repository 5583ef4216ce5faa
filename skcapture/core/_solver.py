"""Newton's method, for a likelihood's maximum and for a root followed from a known one.

There are three searches:

- ``climb`` maximises a likelihood. ``maximize`` and ``highest`` are built on it.
- ``follow_root`` tracks one root while the equations change, for equations that have several.
- ``find_root`` starts from a rough guess, where there is neither a likelihood nor a known root.

Curvature is judged against the design's own cross-products (the ``Metric``). An eigenvalue is
then the information that an average cell gives about its linear predictor, whatever the units,
the sample size or the rarity of a level. A direction in which it vanishes is *flat*: the
likelihood has levelled off there, because it keeps rising towards infinity or does not depend
on that direction at all. Whether the size survives that is for the caller to decide.

Every evaluation is charged to the budget of the task in hand (``utils._budget``). A trial step may
lead where the model overflows. The step is then refused, so NumPy's warnings of it are turned off.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcapture.core._system import Totals
from skcapture.utils._budget import spend_evaluation
from skcapture.utils._typing import Array

# A function from theta to the equations' totals there.
Objective = Callable[[Array], Totals]

# A direction is flat if a cell gives less information than this along it.
FLAT = 1e-8
# Log-likelihoods that differ by less than this are equal.
LOGLIK_TOLERANCE = 1e-5
# Newton's method converges quadratically, so the step after one this short is rounding error.
_STEP_TOLERANCE = 1e-6
# A search from a rough start gives up after this many steps.
_MAX_ITERATIONS = 300
# Scaled cross-products whose eigenvalues span more than this are those of dependent columns.
_MIN_EIGENVALUE_RATIO = 1e-12

# No step of a climb moves a parameter further than this, however slight the curvature.
_MAX_STEP = 5.0
# Up to this length of step, the quadratic approximation tells how much there is left to gain.
_MAX_QUADRATIC_STEP = 1.5
# A climb may halve its steps this many times in all, and once more for each step that it may take.
# One that needs more is stuck, as at a kink where a quadrature changes its nodes.
_SPARE_HALVINGS = 40

# Among several starts, a few coarse steps show which ones are hopeless.
_SCREENING_TOLERANCE = 1e-2
_MAX_SCREENING_ITERATIONS = 8
# After those steps, a climb whose log-likelihood lags by more than this is given up.
_MAX_SCREENING_LAG = 1.0
# The other climbs go on until they are near enough to their maxima to be compared.
_TRIAL_TOLERANCE = 1e-3
_MAX_TRIAL_ITERATIONS = 40
# A trial that lags by less than this may still end above the others.
_MAX_TRIAL_LAG = 1e-2
# Trials whose parameters are closer than this are on their way to the same maximum.
_MIN_TRIAL_DISTANCE = 1e-2

# How often ``find_root`` halves a step before it gives up.
_MAX_DAMPINGS = 12

# How far, in logits, a root may lie from where it was expected and still be taken as the same.
_MAX_CORRECTION = 0.4
# Each correction is at most half of the last, so this many reach rounding error.
_MAX_CORRECTIONS = 50
# Broyden's steps converge more slowly than Newton's, so they must get shorter before they stop.
_BROYDEN_TOLERANCE = 1e-9
# A root is lost if it cannot be followed for even this share of the way.
_MIN_STRIDE = 2**-10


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
    """Directions that each move the linear predictor by one, as a root mean square.

    For a design X with a row for each cell, basis' X'X basis = n_cells I.
    """

    basis: Array  # (k, k), with a direction in each column
    n_cells: float

    @classmethod
    def of(cls, gram: Array, n_extra: int = 0) -> "Metric":
        """Build the metric from X'X, with ``n_extra`` further parameters of unit scale.

        The design's first column must be the intercept, so that ``gram[0, 0]`` counts the cells.
        """
        # Columns are scaled to unit length first, so that their units do not look like dependence.
        norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        eigenvalues, eigenvectors = np.linalg.eigh(gram / norms / norms[:, None])
        if eigenvalues[0] < _MIN_EIGENVALUE_RATIO * eigenvalues[-1]:
            raise CollinearError(eigenvectors[:, 0])
        n_cells = gram[0, 0]
        k = len(gram)
        basis = np.eye(k + n_extra)
        basis[:k, :k] = eigenvectors / norms[:, None] * np.sqrt(n_cells / eigenvalues)
        return cls(basis, float(n_cells))

    def within(self, gram: Array, directions: Array) -> "Metric":
        """Return the metric for coordinates along the columns of (k, d) ``directions``."""
        eigenvalues, eigenvectors = np.linalg.eigh(directions.T @ gram @ directions)
        return Metric(eigenvectors * np.sqrt(self.n_cells / eigenvalues), self.n_cells)

    def curvature(self, information: Array) -> tuple[Array, Array]:
        """Return the information per cell along each principal direction, and those directions.

        The least curved direction comes first.
        """
        whitened = self.basis.T @ information @ self.basis
        eigenvalues, eigenvectors = np.linalg.eigh((whitened + whitened.T) / (2 * self.n_cells))
        return eigenvalues, self.basis @ eigenvectors


@dataclass(frozen=True)
class Root:
    """Where a search ended, with the directions that the data determine and the f flat ones."""

    theta: Array
    free: Array  # (k, k - f)
    flat: Array  # (k, f)

    def inverse(self, information: Array) -> Array:
        """Invert within the free directions, holding the flat ones where they stopped."""
        return self.free @ np.linalg.solve(self.free.T @ information @ self.free, self.free.T)


@dataclass(frozen=True)
class Ascent:
    """Where a climb ended.

    The last step is too short to be worth another evaluation, so ``totals`` are those at
    ``root.theta - step``.
    """

    root: Root
    totals: Totals
    step: Array
    # The direction in which it was still going, if it did not converge.
    unsettled: Array | None = None


def _evaluate(objective: Objective, theta: Array) -> Totals:
    spend_evaluation()
    return objective(theta)


@np.errstate(all="ignore")
def climb(
    objective: Objective,
    start: Array,
    metric: Metric,
    tolerance: float = _STEP_TOLERANCE,
    max_iterations: int = _MAX_ITERATIONS,
    negligible: float = 0.0,
) -> Ascent:
    """Climb until every direction is at a maximum or flat, or the gain left is ``negligible``."""
    theta = start
    totals = _evaluate(objective, theta)
    halvings_left = _SPARE_HALVINGS + max_iterations
    for iteration in range(max_iterations + 1):
        curvatures, directions = metric.curvature(totals.information())
        is_flat = np.abs(curvatures) < FLAT
        slopes = totals.score @ directions / metric.n_cells
        step = directions @ _uphill_lengths(slopes, curvatures, is_flat)
        step_length = np.abs(step).max(initial=0.0)

        is_stationary = step_length < tolerance
        has_little_to_gain = (
            negligible > 0
            and step_length < _MAX_QUADRATIC_STEP
            and totals.score @ step < negligible
        )
        if (is_stationary or has_little_to_gain) and curvatures.min(initial=0.0) > -FLAT:
            root = Root(theta + step, directions[:, ~is_flat], directions[:, is_flat])
            return Ascent(root, totals, step)

        if is_stationary:
            # This is a saddle. Leave it along the direction that curves upwards most.
            step = directions[:, 0]
            step_length = np.abs(step).max()
        step = step * min(1.0, _MAX_STEP / step_length)
        if iteration == max_iterations:
            break

        rounding_error = 1e-13 * (abs(totals.loglik) + metric.n_cells)
        min_loglik = totals.loglik - rounding_error
        new_totals = _evaluate(objective, theta + step)
        # The test is negated so that a NaN, which compares as false, is refused too.
        while not new_totals.loglik >= min_loglik and halvings_left > 0:
            halvings_left -= 1
            step = step / 2
            new_totals = _evaluate(objective, theta + step)
        if not new_totals.loglik >= min_loglik:
            break
        theta = theta + step
        totals = new_totals
    root = Root(theta, directions[:, ~is_flat], directions[:, is_flat])
    return Ascent(root, totals, np.zeros_like(theta), unsettled=step)


def _uphill_lengths(slopes: Array, curvatures: Array, is_flat: Array) -> Array:
    """Return Newton's step, slope / curvature, along each principal direction."""
    # The absolute value turns the step uphill where the likelihood is not concave.
    lengths = slopes / np.maximum(np.abs(curvatures), FLAT)
    has_levelled_off = is_flat & (np.abs(slopes) < 10 * FLAT)
    return np.where(has_levelled_off, 0.0, lengths)


def settled(ascent: Ascent) -> Root:
    """Return the root of a climb, or raise ``UnboundedError`` if it did not converge."""
    if ascent.unsettled is not None:
        raise UnboundedError(ascent.unsettled)
    return ascent.root


def maximize(objective: Objective, start: Array, metric: Metric) -> Root:
    """Return the maximum that one start leads to, or raise ``UnboundedError``."""
    return settled(climb(objective, start, metric))


def highest(
    objective: Objective, starts: Sequence[Array], metric: Metric, needed: float = -np.inf
) -> Ascent:
    """Return the best of the climbs from several starts; among equals, the first.

    ``needed`` is a log-likelihood below which the caller has no use for the result. If no climb is
    near it after a few steps, the best is returned unfinished.
    """
    if np.isfinite(needed):
        screened = [
            climb(objective, start, metric, _SCREENING_TOLERANCE, _MAX_SCREENING_ITERATIONS)
            for start in starts
        ]
        leader = max(screened, key=lambda ascent: ascent.totals.loglik)
        if leader.totals.loglik < needed - _MAX_SCREENING_LAG:
            return leader
        cutoff = leader.totals.loglik - _MAX_SCREENING_LAG
        starts = [ascent.root.theta for ascent in screened if ascent.totals.loglik > cutoff]

    trials = [
        climb(objective, start, metric, _TRIAL_TOLERANCE, _MAX_TRIAL_ITERATIONS) for start in starts
    ]
    best: Ascent | None = None
    for theta in _finalists(trials):
        ascent = climb(objective, theta, metric)
        if best is None or ascent.totals.loglik > best.totals.loglik + LOGLIK_TOLERANCE:
            best = ascent
    assert best is not None
    return best


def _finalists(trials: list[Ascent]) -> list[Array]:
    """Return the parameters of the trials that may yet end highest, one for each maximum."""
    cutoff = max(trial.totals.loglik for trial in trials) - _MAX_TRIAL_LAG
    thetas = [trial.root.theta for trial in trials if trial.totals.loglik > cutoff]
    finalists = []
    for position, theta in enumerate(thetas):
        distances = (np.abs(theta - earlier).max() for earlier in thetas[:position])
        if not any(distance < _MIN_TRIAL_DISTANCE for distance in distances):
            finalists.append(theta)
    return finalists


@np.errstate(all="ignore")
def find_root(objective: Objective, start: Array, metric: Metric) -> Root:
    """Solve equations that are no likelihood's gradient, by damped Newton steps from any start.

    Raises ``UnboundedError`` if the equations go flat, or the steps stop making progress.
    """
    basis = metric.basis
    theta = start
    totals = _evaluate(objective, theta)
    step = np.eye(len(start))[0]  # the direction to blame if not even one step can be taken
    initial_steepness = 0.0
    for iteration in range(_MAX_ITERATIONS):
        jacobian = basis.T @ totals.information() @ basis
        if not np.isfinite(jacobian).all():
            break
        _, singular_values, directions = np.linalg.svd(jacobian)
        # The equations have units of their own, so flatness is judged against the start.
        if iteration == 0:
            initial_steepness = singular_values[0]
        if singular_values[-1] <= FLAT * initial_steepness:
            raise UnboundedError(basis @ directions[-1])

        inverse = basis @ np.linalg.solve(jacobian, basis.T)
        step = inverse @ totals.score
        step_length = np.abs(step).max()
        if step_length < _STEP_TOLERANCE:
            return Root(theta + step, free=basis, flat=basis[:, :0])

        # With no height to compare, a share of the step makes progress if the step that would
        # follow it, under the same Jacobian, is shorter.
        for share in min(1.0, 1 / step_length) / 2 ** np.arange(_MAX_DAMPINGS):
            totals = _evaluate(objective, theta + share * step)
            next_length = np.abs(inverse @ totals.score).max()
            if next_length < (1 - share / 4) * step_length:
                break
        else:
            raise UnboundedError(step)
        theta = theta + share * step
    raise UnboundedError(step)


@np.errstate(all="ignore")
def newton(objective: Objective, start: Array, free: Array) -> Array | None:
    """Find the root next to ``start``, or return None rather than jump to another.

    Theta moves only along the columns of ``free``. Each step must be at most half of the last,
    and the Jacobian must keep the orientation that it has at a likelihood's maximum.
    """
    theta = start
    max_length = _MAX_CORRECTION
    step: Array = np.zeros(free.shape[1])  # in the coordinates of ``free``
    approximate_information: Array | None = None
    for _ in range(_MAX_CORRECTIONS):
        totals = _evaluate(objective, theta)
        score = totals.score @ free

        # Broyden's update spares a numerical Jacobian for as long as the steps shrink fast. The
        # last step s should have brought the score to zero, so A becomes A - score s' / (s' s).
        is_broyden_step = False
        if approximate_information is not None:
            update = np.outer(score, step) / (step @ step)
            approximate_information = approximate_information - update
            step = _oriented_step(approximate_information, score)
            is_broyden_step = _length(step) <= 0.6 * max_length
        if not is_broyden_step:
            information = free.T @ totals.information() @ free
            step = _oriented_step(information, score)
            approximate_information = information if totals.numerical else None

        length = _length(step)
        if np.isnan(length) or length > max_length:
            return None
        theta = theta + free @ step
        max_length = 0.5 * length
        tolerance = _BROYDEN_TOLERANCE if is_broyden_step else _STEP_TOLERANCE
        if length < tolerance:
            return theta
    return None


def _length(step: Array) -> float:
    return float(np.sqrt(step @ step))


def _oriented_step(information: Array, score: Array) -> Array:
    """Return Newton's step, or an infinite one unless the information's determinant is positive.

    The determinant changes sign at a fold, beyond which the step would lead to another root.
    """
    if not np.isfinite(information).all() or np.linalg.slogdet(information).sign <= 0:
        return np.full_like(score, np.inf)
    return np.linalg.solve(information, score)


def follow_root(
    objective_at: Callable[[float], Objective], start: Root, drift: Array | None = None
) -> Root:
    """Follow the root of ``objective_at(0)`` to that of ``objective_at(1)``.

    Each stride predicts the root along a straight line, and corrects it with ``newton``. The
    stride doubles after a success and halves after a failure. ``drift`` is the derivative of
    theta along the way at the start, if that is known. Raises ``NoRootError`` if the root is lost.
    """
    theta = start.theta
    if drift is None:
        drift = np.zeros_like(theta)
    reached = 0.0
    stride = 1.0
    while reached < 1 - 1e-12:
        stride = min(stride, 1 - reached)
        if reached > 0:
            # A long extrapolation could land beside another root.
            speed = np.linalg.norm(np.linalg.lstsq(start.free, drift)[0])
            stride = min(stride, _MAX_CORRECTION / max(float(speed), 1e-9))
        if stride < min(_MIN_STRIDE, 1 - reached):
            raise NoRootError(reached)

        predicted = theta + stride * drift
        corrected = newton(objective_at(reached + stride), predicted, start.free)
        if corrected is None:
            stride /= 2
        else:
            drift = (corrected - theta) / stride
            theta = corrected
            reached += stride
            stride *= 2
    return Root(theta, start.free, start.flat)


def follow_from(objective_at: Callable[[float], Objective], start: Root) -> Root:
    """Do as ``follow_root`` does, from a start that is not quite a root of ``objective_at(0)``.

    With U_s the score at the share s of the way, this follows the root of

        U_s(theta) - (1 - s) U_0(start),

    which is the start at s = 0, and the root that is wanted at s = 1.
    """
    initial_objective = objective_at(0.0)
    initial_totals = initial_objective(start.theta)

    def shifted_objective_at(share: float) -> Objective:
        objective = objective_at(share)

        def shifted_objective(theta: Array) -> Totals:
            is_evaluated = objective == initial_objective and np.array_equal(theta, start.theta)
            totals = initial_totals if is_evaluated else objective(theta)
            return replace(totals, score=totals.score - (1 - share) * initial_totals.score)

        return shifted_objective

    return follow_root(shifted_objective_at, start)
