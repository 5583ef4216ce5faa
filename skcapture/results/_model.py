"""A fitted model of capture: what it says of any animals, and how it draws new ones.

A method is two functions of its parameters ``theta``, for each animal that was caught:

- ``psi``, the estimating function. The estimate of theta makes its sum over the animals zero.
- ``h``, the number of animals that the caught one stands for. The size is its sum.
"""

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

# Gives the equations for a fit's own study under other weights, which may be zero.
Reweighter = Callable[[Study], System]

# Each kind of capture probability, and the state that it assumes. None is "not yet caught".
STATE_BY_KIND = {"first": None, "recapture": MARKED, "previous": JUST_CAUGHT, "ever": None}


@dataclass(frozen=True, kw_only=True)
class CaptureModel:
    """The base of every method's fitted model.

    Variances, profiles, penalties, predictions and diagnostics are written against this class. A
    subclass defines ``equations``, and overrides whichever other defaults do not suit it.
    """

    # The rows that were solved.
    study: Study
    coding: Coding
    # The coefficients on the coding's scale, then any parameters of the method's own.
    theta: Array
    # The name of the likelihood. Fits can be ranked by AIC only if it is the same, and not None.
    likelihood: str | None = None
    form: VarianceForm = "model"
    # The number of classes in a finite mixture, whose parameters follow the coefficients.
    n_classes: int = 1

    @property
    def coefficients(self) -> Array:
        """The part of theta that multiplies the design."""
        return self.theta[: self.coding.n_terms]

    # The equations, and how to solve them.

    def equations(self, study: Study) -> System:
        """Each animal's psi and h as functions of theta, for any study with these covariates.

        The coding, and whatever was estimated beforehand, stay as fitted. So theta means the same
        under other weights or other readings. A constraint on the sizes is not among them.
        """
        raise NotImplementedError

    @property
    def has_likelihood(self) -> bool:
        """Whether psi is the gradient of a log-likelihood."""
        return self.likelihood is not None

    @property
    def is_score(self) -> bool:
        """Whether psi has the scale of a log-likelihood's gradient, which a penalty relies on."""
        return True

    def select(self, study: Study) -> Study:
        """Another study, with only the covariates that this model uses."""
        return self.coding.formula.select(study)

    def metric(self) -> Metric:
        """The solver's measure of a step in theta: how far it moves the linear predictors."""
        design = self.coding.design(self.study)
        gram = Cells.of(self.study, design).gram(self.study.weights)
        n_other_parameters = len(self.theta) - len(gram)
        return Metric.of(gram, n_other_parameters)

    def restarts(self, unseen: float | None) -> Sequence[Array]:
        """Starting values besides theta, for a likelihood that may have several maxima.

        ``unseen`` is the number of unseen animals, where a profile holds that fixed.
        """
        return ()

    def tidied(self, root: Root) -> Root:
        """The root in its conventional form, where several values of theta are the same model."""
        return root

    def partly_corrected(self, share: float) -> Method | None:
        """The equations corrected for only that share of the measurement error.

        At a share of 0 they are a likelihood's. It is None for a method that corrects nothing.
        """
        return None

    def why_unbounded(self, direction: Array) -> str | None:
        """Why there is no estimate, where the fit ran off along parameters of the method's own."""
        return None

    # Variances and profiles.

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """The equations to first order about a root, with whatever was estimated beforehand."""
        return linearize(root, terms, system.weights, self.form)

    def root_of(self, linear: Linearization) -> Root:
        """The root of ``equations`` that a linearization was made about."""
        return linear.root

    def for_likelihood(self) -> Self:
        """The variant of the model whose h is one over the probability of being caught."""
        return self

    def score_variance(self, theta: Array, terms: Terms, weights: Array) -> Array:
        """What the empirical likelihood takes as the variance of the summed psi."""
        return squares(terms.psi, weights)

    @property
    def nonnegative(self) -> Sequence[int]:
        """The positions in theta that a profile holds at zero rather than let fall below it."""
        return ()

    # What a fit reports.

    def remarks(self) -> tuple[str, ...]:
        """Notes on the values of theta, for the summary."""
        return ()

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        """Fitted attributes that need the covariance of ``linear.theta``."""
        return {}

    def published_attributes(self) -> dict[str, Any]:
        """Fitted attributes that only a user needs, and that a refit does not pay for."""
        return {}

    def fingerprint(self) -> bytes:
        """The data that the likelihood describes besides the captures, to tell fits apart by."""
        return b""

    # Predictions and simulation.

    def loglik(self, study: Study) -> Array:
        """Each animal's conditional log-likelihood; NaN for one that the likelihood leaves out."""
        loglik = self.equations(study).terms(self.theta, derivatives=False).loglik
        assert loglik is not None
        return loglik

    def probability(self, eta: Array) -> Array:
        """The probability of a capture on one occasion, from the linear predictor."""
        return logistic(eta)[0]

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """Each animal's capture probability, of one of the kinds in ``STATE_BY_KIND``.

        The shape is (t, n) where it differs between the t occasions, and otherwise (1, n).
        """
        eta = design.predict(theta) + design.response(theta, STATE_BY_KIND[kind])
        probability = self.probability(eta)
        if design.by_occasion:
            shape = (len(study.occasion_labels), study.n_rows)
            sampled = 1.0 if study.sampled is None else study.sampled
            probability = np.broadcast_to(probability, shape) * sampled
        if kind != "ever":
            return probability
        # P(ever caught) = 1 - prod_j (1 - p_j), where a single row stands for every occasion.
        n_repeats = 1 if design.by_occasion or study.n_occasions is None else study.n_occasions
        return 1 - np.prod(1 - probability, axis=0, keepdims=True) ** n_repeats

    @property
    def predicts_counts(self) -> bool:
        """Whether it gives the whole distribution of every animal's count, to check it against."""
        return False

    def count_probabilities(self) -> Array:
        """Each animal's probabilities of 1, 2, ... captures, given that it is in the likelihood."""
        raise NotImplementedError

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Those rows of the study, with captures drawn anew from the fitted model."""
        raise NotImplementedError


@dataclass(frozen=True)
class UnderWeights:
    """The ``Reweighter`` of equations in which nothing was estimated beforehand."""

    system: System

    def __call__(self, study: Study) -> System:
        return self.system.reweighted(study.weights)
