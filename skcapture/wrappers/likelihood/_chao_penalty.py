"""The penalty of Liu, Li and Liu (2025) on sizes above Chao's lower bound."""

from dataclasses import dataclass, replace

from skcapture.core._surface import Slice, Surface
from skcapture.data._study import Study
from skcapture.utils._typing import Array


def with_chao_penalty(surface: Surface, study: Study) -> Surface:
    """Penalise a likelihood. It is left as it is if the study has no singletons or doubletons."""
    f1 = float(study.weights @ (study.counts == 1))
    f2 = float(study.weights @ (study.counts == 2))
    if f1 == 0 or f2 == 0:
        return surface
    return _PenalizedSurface(surface, f1**2 / (2 * f2), study.n_observed)


@dataclass(frozen=True)
class _PenalizedSurface:
    """A log-likelihood less (N - Nc)^2 / (2 n (Nc - n)^2), wherever N exceeds Chao's bound Nc."""

    surface: Surface
    chao_unseen: float  # Nc - n
    n_observed: float

    def __call__(self, theta: Array, n_unseen: float) -> Slice:
        unpenalized = self.surface(theta, n_unseen)
        excess = n_unseen - self.chao_unseen
        if excess <= 0:
            return unpenalized
        precision = 1 / (self.n_observed * self.chao_unseen**2)
        return replace(
            unpenalized,
            loglik=unpenalized.loglik - precision * excess**2 / 2,
            slope=unpenalized.slope - precision * excess,
            curvature=unpenalized.curvature - precision,
        )
