"""The density f(x | z) of the unknown covariates in the population, given the known ones.

It is the product of two parts. The combined level of the categorical covariates is multinomial,
with logits that are linear in z. Given that level, the numeric covariates are a mixture of C
normals: in component c, covariate k has

    mean      means[k, c] + slopes[k] @ (z, indicators of the level, the earlier numeric covariates)
    variance  spreads[k, c]^2 + min_sd[k]^2.

So the components share their slopes. The grid cannot resolve a normal narrower than ``min_sd``, and
writing the variance in this way keeps it above that without a constraint on any parameter.

A *combined level* stands for one level of every unknown categorical covariate. In shapes, s counts
the unknown numeric covariates, q the columns of z, and P the points at which f is evaluated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skcapture.core._conditioning import Log, squares
from skcapture.core._special import softmax
from skcapture.estimators.joint._unknowns import Unknowns
from skcapture.utils._typing import Array


class _Split(NamedTuple):
    """A way to split a component in two, with lengths in its own standard deviations."""

    new_share: float  # the part of its animals that go to the new component
    old_shift: float  # how far the old component's mean moves
    new_shift: float  # how far from it the new component's mean lies
    new_spread: float  # of both


# The starts for one more component: two halves, or a small component in either tail.
_SPLITS = (
    _Split(new_share=0.5, old_shift=-0.7, new_shift=0.7, new_spread=0.7),
    _Split(new_share=0.15, old_shift=0.25, new_shift=-1.4, new_spread=0.85),
    _Split(new_share=0.15, old_shift=-0.25, new_shift=1.4, new_spread=0.85),
)


@dataclass(frozen=True)
class Points:
    """P sets of values of the covariates, at which to evaluate the density."""

    numeric: Array  # (s, P): the unknown numeric covariates, standardised
    level: Array  # (P,): the combined level of the unknown categorical ones
    known: Array  # (q, P): the known covariates, standardised

    def __len__(self) -> int:
        return len(self.level)

    def followed_by(self, other: "Points") -> "Points":
        return Points(
            np.concatenate([self.numeric, other.numeric], axis=-1),
            np.concatenate([self.level, other.level]),
            np.concatenate([self.known, other.known], axis=-1),
        )

    def take(self, positions: Array) -> "Points":
        return Points(self.numeric[:, positions], self.level[positions], self.known[:, positions])

    def predictors(self, k: int, n_levels: int) -> Array:
        """Return what the mean of the k-th numeric covariate is linear in, as (predictors, P)."""
        level_indicators = self.level == np.arange(1, n_levels)[:, None]
        return np.vstack([self.known, level_indicators, self.numeric[:k]])


@dataclass(frozen=True)
class Density:
    """The density at one value of its parameters, which the module's docstring defines."""

    unknowns: Unknowns
    means: Array  # (s, C)
    spreads: Array  # (s, C)
    slopes: tuple[Array, ...]  # an array for each numeric covariate
    log_shares: Array  # (C,): the logs of the components' proportions, but for a constant
    level_coefficients: Array  # (levels - 1, 1 + q): for each level's logit against the first

    @classmethod
    def standard(cls, unknowns: Unknowns) -> "Density":
        """Return the density to start from: one normal at zero, and equally likely levels."""
        n_numeric = len(unknowns.axes)
        n_known = len(unknowns.known_columns)
        n_indicators = unknowns.n_levels - 1
        return cls(
            unknowns,
            means=np.zeros((n_numeric, 1)),
            spreads=np.ones((n_numeric, 1)),
            slopes=tuple(np.zeros(n_known + n_indicators + k) for k in range(n_numeric)),
            log_shares=np.zeros(1),
            level_coefficients=np.zeros((n_indicators, 1 + n_known)),
        )

    @property
    def n_components(self) -> int:
        return len(self.log_shares)

    @property
    def variances(self) -> Array:
        """The variance of each numeric covariate in each component, of shape (s, C)."""
        return self.spreads**2 + np.array([[axis.min_sd**2] for axis in self.unknowns.axes])

    @property
    def theta(self) -> Array:
        """The parameters as one vector.

        Each numeric covariate's means, slopes and spreads come first. Then come the log odds of
        the later components against the first, and last the coefficients of the levels.
        """
        parts = []
        for means, slopes, spreads in zip(self.means, self.slopes, self.spreads, strict=True):
            parts += [means, slopes, spreads]
        parts.append(self.log_shares[1:] - self.log_shares[0])
        parts.append(self.level_coefficients.ravel())
        return np.concatenate(parts)

    def at(self, theta: Array) -> "Density":
        """Return a density of the same form, with its parameters taken from ``theta``."""
        means = np.empty(self.means.shape)
        spreads = np.empty(self.spreads.shape)
        slopes = []
        end = 0
        for k, positions in enumerate(self._positions()):
            means[k] = theta[positions.means]
            slopes.append(theta[positions.slopes])
            spreads[k] = theta[positions.spreads]
            end = positions.end
        log_odds, level_coefficients = np.split(theta[end:], [self.n_components - 1])
        return Density(
            self.unknowns,
            means,
            spreads,
            tuple(slopes),
            np.append(0.0, log_odds),
            level_coefficients.reshape(self.level_coefficients.shape),
        )

    def _positions(self) -> list["_Positions"]:
        """Return where each numeric covariate's parameters lie in ``theta``."""
        positions = []
        start = 0
        for slopes in self.slopes:
            slopes_start = start + self.n_components
            spreads_start = slopes_start + len(slopes)
            end = spreads_start + self.n_components
            positions.append(
                _Positions(
                    means=np.arange(start, slopes_start),
                    slopes=slice(slopes_start, spreads_start),
                    spreads=np.arange(spreads_start, end),
                    end=end,
                )
            )
            start = end
        return positions

    def starts_with_one_more(self) -> Iterator["Density"]:
        """Yield starts with one more component, made by splitting the largest in several ways."""
        shares = softmax(self.log_shares)[0]
        sd = np.sqrt(self.variances)
        largest = int(np.argmax(shares * sd.prod(axis=0)))
        # The new component comes last, and begins as a copy of the largest.
        components = np.append(np.arange(self.n_components), largest)
        old_and_new = [largest, -1]
        for k in range(len(self.unknowns.axes)):
            for split in _SPLITS:
                means = self.means[:, components]
                spreads = self.spreads[:, components]
                log_shares = self.log_shares[components]
                shifts = np.array([split.old_shift, split.new_shift])
                means[k, old_and_new] += shifts * sd[k, largest]
                spreads[k, old_and_new] = split.new_spread * sd[k, largest]
                log_shares[old_and_new] += np.log([1 - split.new_share, split.new_share])
                yield replace(self, means=means, spreads=spreads, log_shares=log_shares)

    def log(self, points: Points) -> Log:
        """Return the log density at each point, with its derivatives along ``theta``."""
        log_mixture = self._log_mixture(points)
        if self.unknowns.n_levels == 1:
            return log_mixture
        return log_mixture.beside(self._log_multinomial(points))

    def _log_multinomial(self, points: Points) -> Log:
        """Return the log probability of each point's level, from a multinomial regression."""
        predictors = np.vstack([np.ones(len(points)), points.known])
        logits = np.vstack([np.zeros(len(points)), self.level_coefficients @ predictors])
        probabilities, log_total = softmax(logits)
        indicators = (points.level == np.arange(len(logits))[:, None]).astype(float)
        log_probability = (logits * indicators).sum(axis=0) - log_total

        # The score of a level's coefficients is (indicator - probability) times the predictors.
        shape = (self.level_coefficients.size, len(points))
        observed = (indicators[1:, None] * predictors).reshape(shape)
        expected = (probabilities[1:, None] * predictors).reshape(shape)

        def curvature(factors: Array) -> Array:
            # The block for levels j and k is (p_j p_k - [j = k] p_j) times the predictors' squares.
            hessian = squares(expected, factors)
            for k, probability in enumerate(probabilities[1:]):
                block = slice(k * len(predictors), (k + 1) * len(predictors))
                hessian[block, block] -= squares(predictors, factors * probability)
            return hessian

        return Log(log_probability, observed - expected, curvature)

    def _log_mixture(self, points: Points) -> Log:
        """Return the log density of each point's numeric covariates, given its level."""
        if not self.unknowns.axes:
            return Log(
                np.zeros(len(points)), np.zeros((0, len(points))), lambda _: np.zeros((0, 0))
            )
        shares, log_total = softmax(self.log_shares)
        normals = [self._normals(k, points) for k in range(len(self.unknowns.axes))]

        # For each component and point: the log of share times density, and its (k, C, P) scores.
        log_joint = (self.log_shares - log_total)[:, None]
        score_blocks = []
        for normal in normals:
            log_joint = log_joint + normal.log_density
            score_blocks += normal.scores()
        score_blocks.append(_share_scores(shares, len(points)))
        scores = np.concatenate(score_blocks)

        # The mixture's score is the mean of the components', under their posterior probabilities.
        posterior, log_density = softmax(log_joint)
        mean_score = np.einsum("kcp,cp->kp", scores, posterior)

        def curvature(factors: Array) -> Array:
            # The second derivatives are the posterior variance of the components' scores...
            mass = posterior * factors
            hessian = squares(scores.reshape(len(scores), -1), mass.ravel())
            hessian -= squares(mean_score, factors)
            # ...plus the posterior mean of the components' own second derivatives.
            positions = self._positions()
            for normal, position in zip(normals, positions, strict=True):
                hessian -= normal.information(mass, position, len(hessian))
            log_odds = slice(positions[-1].end, None)
            share_hessian = np.outer(shares[1:], shares[1:]) - np.diag(shares[1:])
            hessian[log_odds, log_odds] += factors.sum() * share_hessian
            return hessian

        return Log(log_density, mean_score, curvature)

    def _normals(self, k: int, points: Points) -> "_Normals":
        """Evaluate the k-th numeric covariate's normal in each component, at each point."""
        predictors = points.predictors(k, self.unknowns.n_levels)
        variance = self.variances[k, :, None]
        residual = points.numeric[k] - self.slopes[k] @ predictors - self.means[k, :, None]
        mean_score = residual / variance
        return _Normals(
            predictors=predictors,
            spread=self.spreads[k, :, None],
            variance=variance,
            log_density=-(residual * mean_score + np.log(2 * np.pi * variance)) / 2,
            mean_score=mean_score,
            twice_variance_score=mean_score**2 - 1 / variance,
        )


def _share_scores(shares: Array, n_points: int) -> Array:
    """Return the derivatives of each component's log share along the log odds, as (C - 1, C, P)."""
    n_components = len(shares)
    scores = np.eye(n_components)[1:, :, None] - shares[1:, None, None]
    return np.broadcast_to(scores, (n_components - 1, n_components, n_points))


class _Positions(NamedTuple):
    """Where one numeric covariate's parameters lie in the density's theta."""

    means: Array
    slopes: slice
    spreads: Array
    end: int  # just after its last


@dataclass(frozen=True)
class _Normals:
    """One numeric covariate's normal in each of the C components, evaluated at P points.

    With the residual r and the variance v, the log density is -(r^2 / v + log(2 pi v)) / 2.
    """

    predictors: Array  # (predictors, P)
    spread: Array  # (C, 1)
    variance: Array  # (C, 1)
    log_density: Array  # (C, P)
    mean_score: Array  # (C, P): its derivative along the mean, r / v
    twice_variance_score: Array  # (C, P): twice its derivative along v, (r / v)^2 - 1 / v

    def scores(self) -> list[Array]:
        """Return the derivatives along the means, the slopes and the spreads, each (..., C, P)."""
        # A mean or a spread affects only its own component.
        in_component = np.eye(len(self.variance))[..., None]
        return [
            in_component * self.mean_score,
            self.predictors[:, None] * self.mean_score,
            in_component * (self.spread * self.twice_variance_score),
        ]

    def information(self, mass: Array, positions: _Positions, n_params: int) -> Array:
        """Return minus the second derivatives, summed with the (C, P) weights ``mass``.

        The matrix is of shape (n_params, n_params), and zero outside this covariate's positions.
        """
        means, slopes, spreads, _ = positions
        spread, variance = self.spread, self.variance
        mean_by_mean = mass / variance
        mean_by_spread = 2 * spread * mass * self.mean_score / variance
        spread_hessian = (
            self.twice_variance_score
            + 2 * spread**2 * (1 / variance - 2 * self.mean_score**2) / variance
        )

        # Each pair of parameters is entered once, and then the transpose is added. That doubles
        # the diagonal blocks, so they are halved. A slope moves the mean by its predictor.
        half = np.zeros((n_params, n_params))
        half[means, means] = mean_by_mean.sum(axis=1) / 2
        half[slopes, slopes] = squares(self.predictors, mean_by_mean.sum(axis=0)) / 2
        half[spreads, spreads] = -(mass * spread_hessian).sum(axis=1) / 2
        half[means, slopes] = mean_by_mean @ self.predictors.T
        half[means, spreads] = mean_by_spread.sum(axis=1)
        half[spreads, slopes] = mean_by_spread @ self.predictors.T
        return half + half.T
