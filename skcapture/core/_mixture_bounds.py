"""Bounds on the size that assume no shape for the differences between animals.

The population is any mixture over a grid of catchabilities (Norris and Pollock 1996). ``A[k, g]``
is the probability that an animal at grid point g falls in cell k, where cell 0 is "never caught"
and the others are what was observed, such as one capture, two captures and so on. With f_k animals
in cell k, and f_0 = N - n, the profile log-likelihood of the size is

    l(N) = log N! - log (N - n)! + max over w of  sum_k f_k log (A w)_k,    w >= 0, sum w = 1.

The bounds are the sizes that the likelihood ratio does not reject. They are finite only because the
grid has a lowest point: the least chance of being caught that is assumed.
"""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize_scalar, nnls
from scipy.special import gammaln

from skcapture.core._intervals import normal_quantile
from skcapture.utils._typing import Array

# The search for the mixture stops once a step gains less log-likelihood than this.
_TOLERANCE = 1e-7
_MAX_ITERATIONS = 100
_MAX_HALVINGS = 30
# The profile is first evaluated at this many sizes, to find the neighbourhood of its peak.
_N_SCANNED = 8


def mixture_loglik(probabilities: Array, frequencies: Array) -> float:
    """The largest value of sum_k f_k log (A w)_k over all mixtures w.

    ``probabilities`` is A, of shape (cells, grid points). The problem is convex. Each step
    maximises a quadratic approximation, which is a non-negative least-squares problem, and is
    halved until the likelihood rises.
    """
    is_occupied = frequencies > 0
    probabilities = np.maximum(probabilities[is_occupied], 1e-300)
    frequencies = frequencies[is_occupied]
    root_shares = np.sqrt(frequencies / frequencies.sum())
    target = np.append(np.zeros(len(frequencies)), 1.0)

    fitted = probabilities.mean(axis=1)  # A w, for equal weights
    loglik = frequencies @ np.log(fitted)
    for _ in range(_MAX_ITERATIONS):
        # With s_k = (A v)_k / (A w)_k, log s is near 1/2 - (s - 2)^2 / 2. So the new mixture v
        # minimises sum_k f_k (s_k - 2)^2. As sum v = 1, s_k - 2 is linear in v with no constant.
        # Then any solution of the system with a row of ones appended is a multiple of v.
        residuals = root_shares[:, None] * (probabilities / fitted[:, None] - 2)
        system = np.vstack([residuals, np.ones(probabilities.shape[1])])
        lengths = np.linalg.norm(system, axis=0)
        mixture = nnls(system / lengths, target, maxiter=30 * len(lengths))[0] / lengths
        step = probabilities @ (mixture / mixture.sum()) - fitted
        for _ in range(_MAX_HALVINGS):
            # A cell keeps at least a little of its probability, or the next step would divide by 0.
            proposed = fitted + step
            if (proposed > 0.01 * fitted).all() and frequencies @ np.log(proposed) >= loglik:
                break
            step /= 2
        else:
            break
        gain = frequencies @ np.log(proposed) - loglik
        fitted = proposed
        loglik += gain
        if gain < _TOLERANCE:
            break
    return float(loglik)


class MixtureProfile:
    """The profile likelihood of the size under any mixture on a grid.

    Parameters
    ----------
    probabilities : ndarray of shape (1 + cells, grid points)
        Each column adds up to 1. The first row is the probability of never being caught.
    frequencies : ndarray of shape (cells,)
        The numbers of animals in the observed cells.

    Notes
    -----
    The searches run along x = log(1 + N - n), on which the profile is nearly symmetric.
    """

    def __init__(self, probabilities: Array, frequencies: Array) -> None:
        self._probabilities = probabilities
        self._frequencies = frequencies
        self._n_observed = float(frequencies.sum())
        # With every animal at the grid's lowest point the size is n / c. Sampling cannot take the
        # upper bound anywhere near this far beyond that.
        least_chance = 1 - probabilities[0].max()
        self._far = math.log1p((10 * self._n_observed + 100) / least_chance)
        self._values: dict[float, float] = {}

    def _loglik_at(self, x: float) -> float:
        if x not in self._values:
            unseen = math.expm1(x)
            orderings = gammaln(self._n_observed + unseen + 1) - gammaln(unseen + 1)
            frequencies = np.append(unseen, self._frequencies)
            self._values[x] = orderings + mixture_loglik(self._probabilities, frequencies)
        return self._values[x]

    @cached_property
    def _peak(self) -> float:
        scanned = np.linspace(0.0, self._far, _N_SCANNED).tolist()
        best = int(np.argmax([self._loglik_at(x) for x in scanned]))
        around = scanned[max(best - 1, 0)], scanned[min(best + 1, _N_SCANNED - 1)]
        # The peak is about 1 / sqrt(n) wide, or wider.
        tolerance = 0.02 / math.sqrt(self._n_observed)
        refined = minimize_scalar(
            lambda x: -self._loglik_at(x),
            bounds=around,
            method="bounded",
            options={"xatol": tolerance},
        )
        return max(scanned[best], float(refined.x), key=self._loglik_at)

    @property
    def max_loglik(self) -> float:
        return self._loglik_at(self._peak)

    def interval(self, level: float) -> tuple[float, float]:
        """The least and the greatest size that the likelihood ratio does not reject."""
        threshold = self.max_loglik - normal_quantile(level) ** 2 / 2
        return self._limit(threshold, 0.0), self._limit(threshold, self._far)

    def _limit(self, threshold: float, end: float) -> float:
        """The size between the peak and that end at which the profile falls to the threshold."""
        x = end
        if self._loglik_at(end) < threshold:
            x = brentq(lambda at: self._loglik_at(at) - threshold, self._peak, end, xtol=1e-7)
        return self._n_observed + math.expm1(x)
