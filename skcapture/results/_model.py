"""A fitted model of capture: what it says of any animals, and how it draws new ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._linearization import Linearization, VarianceForm, linearize
from skcapture.core._solver import Metric, Root
from skcapture.core._special import logistic
from skcapture.core._system import Method, System, Terms
from skcapture.data._coding import Coding
from skcapture.data._design import JUST_CAUGHT, MARKED, Cells, Design
from skcapture.data._study import Study
from skcapture.utils._typing import Array

# The equations for a fit's own study with other weights, which may be zero.
Reweighter = Callable[[Study], System]

STATES = {"first": None, "recapture": MARKED, "previous": JUST_CAUGHT, "ever": None}


@dataclass(frozen=True, kw_only=True)
class CaptureModel:
    """Each method subclasses this."""

    study: Study  # the rows that were solved
    coding: Coding
    # The coefficients on the coding's scale, then any parameters of the method's own.
    theta: Array
    # Fits can be ranked by AIC only if this is the same, and not None.
    likelihood: str | None = None
    form: VarianceForm = "model"
    # Of a finite mixture, whose parameters follow the design's.
    n_classes: int = 1

    @property
    def coefficients(self) -> Array:
        return self.theta[: self.coding.n_terms]

    def equations(self, study: Study) -> System:
        """Each animal's psi and h as functions of theta, for any study with these covariates.

        The coding, and whatever was estimated beforehand, stay as fitted. So theta means the same
        under other weights or other readings. A constraint on the sizes is not among them.
        """
        raise NotImplementedError

    @property
    def has_likelihood(self) -> bool:
        """Whether psi is the gradient of loglik."""
        return self.likelihood is not None

    @property
    def is_score(self) -> bool:
        """Whether psi at least has the scale of such a gradient, which a penalty relies on."""
        return True

    @property
    def predicts_counts(self) -> bool:
        """Whether it gives the whole distribution of every animal's count, to check it against."""
        return False

    def for_likelihood(self) -> Self:
        """The model whose h is one over the chance of being caught."""
        return self

    def metric(self) -> Metric:
        design = self.coding.design(self.study)
        gram = Cells.of(self.study, design).gram(self.study.weights)
        return Metric.of(gram, len(self.theta) - len(gram))

    def score_variance(self, theta: Array, terms: Terms, weights: Array) -> Array:
        """What the empirical likelihood takes as the variance of the summed psi."""
        return squares(terms.psi, weights)

    def select(self, study: Study) -> Study:
        """The part of other data that the model takes."""
        return self.coding.formula.select(study)

    def fingerprint(self) -> bytes:
        """Whatever the likelihood is of besides the captures."""
        return b""

    def root_of(self, linear: Linearization) -> Root:
        return linear.root

    def restarts(self, unseen: float | None) -> Sequence[Array]:
        """Starts besides theta, for a likelihood with several maxima; at a fixed size, if given."""
        return ()

    @property
    def nonnegative(self) -> Sequence[int]:
        """The parameters that a profile holds at zero rather than let them fall below it."""
        return ()

    def tidied(self, root: Root) -> Root:
        """The usual one, among the values of theta that are the same model."""
        return root

    def partly_corrected(self, share: float) -> Method | None:
        """For a corrected method: its equations at that share of the error, a likelihood's at 0."""
        return None

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """The equations about a root, with whatever was estimated beforehand."""
        return linearize(root, terms, system.weights, self.form)

    def why_unbounded(self, direction: Array) -> str | None:
        """Why there is no estimate, where the fit ran off along parameters of the method's own."""
        return None

    def remarks(self) -> tuple[str, ...]:
        """Notes on the values of theta."""
        return ()

    def loglik(self, study: Study) -> Array:
        """Each animal's conditional log-likelihood; NaN for one that the likelihood leaves out."""
        loglik = self.equations(study).terms(self.theta, derivatives=False).loglik
        assert loglik is not None
        return loglik

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        """Fitted attributes that need the covariance of ``linear.theta``."""
        return {}

    def published_attributes(self) -> dict[str, Any]:
        """Fitted attributes that only a user needs, and that a refit does not pay for."""
        return {}

    def probability(self, eta: Array) -> Array:
        """The chance of a capture on one occasion, from the linear predictor."""
        return logistic(eta)[0]

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """Of shape (t, n) where the occasions differ, and otherwise (1, n)."""
        chance = self.probability(design.predict(theta) + design.response(theta, STATES[kind]))
        if design.by_occasion:
            chance = np.broadcast_to(chance, (len(study.occasion_labels), study.n_rows))
            chance = chance * (1.0 if study.sampled is None else study.sampled)
        if kind != "ever":
            return chance
        repeats = 1 if design.by_occasion or study.n_occasions is None else study.n_occasions
        return 1 - np.prod(1 - chance, axis=0, keepdims=True) ** repeats

    def count_probabilities(self) -> Array:
        """Each animal's chances of 1, 2, ... captures, given that it is in the likelihood."""
        raise NotImplementedError

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Those rows of the study, with captures drawn anew from the fitted model."""
        raise NotImplementedError


@dataclass(frozen=True)
class UnderWeights:
    """The reweighter of equations in which nothing was estimated beforehand."""

    system: System

    def __call__(self, study: Study) -> System:
        return self.system.reweighted(study.weights)
