"""The full likelihood, and with covariates the empirical likelihood."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.base._compose import layers
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import refuse_totals
from skcapture.core._linearization import linearize
from skcapture.core._paths import Point
from skcapture.core._solver import Root
from skcapture.core._surface import Empirical, Slice, Surface, contributions
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate, RowMap
from skcapture.results._fit_steps import likelihood_attributes
from skcapture.results._model import CaptureModel
from skcapture.results._profile import SizeProfile, bound_from, likelihood_profile
from skcapture.utils._arguments import check_choice
from skcapture.utils._exceptions import UnsolvedError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message, message_of
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.likelihood._gapped import Gapped
from skcapture.wrappers.likelihood._resolver import Plain, Resolver


class FullLikelihood(Resolver):
    """Make the size a parameter of any conditional likelihood.

    With no covariates this is the full likelihood of MARK and CAPTURE. With covariates it is the
    empirical likelihood (Liu, Li and Qin 2017), which gives each caught animal's covariates a free
    share of the population. The size is a little below the conditional one, and steadier in a small
    study. The default interval is the profile, which may have no upper end; ``method="lognormal"``
    gives MARK's.

    It takes missing covariates by itself (Liu and others 2021), provided that what is known of the
    unmeasured animals is discrete. Being measured may depend on that and on the history.

    Parameters
    ----------
    estimator : estimator or Pipeline
        A method with a likelihood, such as :class:`Huggins` or :class:`FiniteMixture`.
    penalty : {None, "chao"}, default=None
        ``"chao"`` holds back sizes above Chao's lower bound (Liu, Li and Liu 2025). The profile
        includes it, so its upper end is finite, and rests on the penalty where the data are weak.
    predictors : list of str, optional
        Discrete covariates that the formula leaves out, on which being measured may depend too.

    Attributes
    ----------
    loglik_, aic_, aicc_ : float
        With no covariates they are MARK's, and count the size as a parameter. With covariates they
        are Abun's, and include the masses and any penalty. The two kinds cannot be compared.
    population_size_se_, cov_
        From the observed information; with covariates and no gaps, from the products of the
        scores, as in the papers.
    estimator_ : estimator
        With this fit. The other attributes are the estimator's. With gaps there are no
        ``contributions_``.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = FullLikelihood(Huggins(behavior=True)).fit(load_deer_mice())
    >>> round(fit.population_size_, 1), [round(end, 1) for end in fit.confidence_interval()]
    (45.0, [38.2, 70.2])
    """

    _takes_gaps = True

    def __init__(
        self, estimator: Any, *, penalty: str | None = None, predictors: UserData = None
    ) -> None:
        self.estimator = estimator
        self.penalty = penalty
        self.predictors = predictors

    def _check(self) -> None:
        if self.penalty is not None:
            check_choice("penalty", self.penalty, ("chao",))
        for layer in layers(self.estimator):
            if getattr(layer, "_reweights", False):
                raise ValueError(
                    f"The rows of {type(layer).__name__} have no likelihood. FullLikelihood takes "
                    "missing covariates by itself, so give it the bare estimator."
                )

    def _scorable(self, study: Study) -> Study:
        return study if self._inside()._takes_gaps else study.take(study.complete())

    def _resolved(self, method: Any, study: Study, start: Estimate | None) -> Estimate:
        complete = method._select(study).complete() | method._takes_gaps
        if not complete.any():
            raise ValueError("No animal has every covariate. Drop those that were never measured.")
        plain = Plain.of(method, study if complete.all() else study.take(complete), start)
        model = _with_likelihood(plain.model, method)
        surface: Surface = Empirical(model.equations(model.study))
        if not complete.all():
            surface = Gapped.of(model, study, method._select(study), self.predictors)
        if self.penalty is not None:
            refuse_totals(study, 'penalty="chao"')
            surface = _HeldBack.of(surface, study)
        n = study.n_observed
        guess = (
            n
            if plain.estimate is None
            else n * (plain.estimate.size / plain.estimate.n_observed - 1)
        )
        with explained(model.study, model.coding):
            profile = likelihood_profile(model, guess, surface, n_observed=n)
        if math.isinf(size := profile.size_at(peak := profile.peak)):
            raise UnsolvedError(_why_unbounded(plain.error), bound=partial(bound_from, profile))
        root = model.tidied(peak.root)
        has_covariates = bool(model.study.covariate_names)
        label = f"{model.likelihood}, {'empirical' if has_covariates else 'full'}"
        model = replace(
            model, theta=root.theta, likelihood=label + ", penalised" * bool(self.penalty)
        )
        estimate = _at_peak(model, root, surface, size, n, has_covariates and complete.all())
        if not complete.all():
            estimate = replace(estimate, linearization=None).seen_through(
                RowMap.selecting(complete)
            )
            n_incomplete = study.weights @ ~complete
            lack = f"{n_incomplete:,.12g} of the {n:,.12g} {study.members} lack a covariate."
            estimate = estimate.adding(note=lack)
        estimate = replace(
            estimate,
            attributes=estimate.attributes | _criteria(study, peak, surface, has_covariates),
            profile=SizeProfile(
                partial(likelihood_profile, model, size - n, surface, n_observed=n)
            ),
        )
        if plain.error is not None:
            estimate = estimate.adding(finding=_no_conditional_estimate(plain.error))
        return plain.passed_to(estimate).with_profile_interval()


def _with_likelihood(model: CaptureModel | None, method: Any) -> CaptureModel:
    if model is None or not model.has_likelihood or model.for_likelihood() is not model:
        raise ValueError(
            Message(
                "FullLikelihood needs a likelihood whose size sums one over the chance of capture, "
                f"and this fit of {method!r} has none. ",
                EstimatorName("Penalized"),
                " takes estimating equations too.",
            )
        )
    return model


def _at_peak(
    model: CaptureModel, root: Root, surface: Surface, size: float, n: float, by_scores: bool
) -> Estimate:
    """``by_scores`` takes the covariance from the scores' products."""
    system = model.equations(model.study)
    terms, weights, k = system.terms(root.theta), system.weights, len(root.theta)
    assert terms.dh is not None
    slope, unseen = terms.dh @ weights, size - n
    here = surface(root.theta, unseen)
    covariance = root.inverse(here.information())
    drift = covariance @ here.cross
    curvature = here.curvature + here.cross @ drift
    if by_scores:
        spread = root.free.T @ model.score_variance(root.theta, terms, weights) @ root.free
        covariance = root.free @ np.linalg.pinv(spread, 1e-12, hermitian=True) @ root.free.T
        variance = weights @ terms.h**2 - size + slope @ covariance @ slope
    elif unseen > 0 and curvature < 0:
        variance = -1 / curvature
        covariance = covariance + np.outer(drift, drift) * variance
    else:  # at the number seen the likelihood has no peak to measure
        variance = weights @ (terms.h * (terms.h - 1)) + slope @ covariance @ slope
    shares = terms.h * size / (weights @ terms.h)
    if model.study.n_observed == n:
        shares = contributions(terms.h, weights, size)
    linear = linearize(replace(root, flat=np.zeros((k, 0))), terms, weights, "model")
    linear = replace(linear, h=shares, inverse=covariance, flat=root.flat)
    implied = weights @ (shares * (shares - 1)) + slope @ covariance @ slope
    linear = replace(linear, inflation=float(max(variance, 0.0) / implied) if implied > 0 else 1.0)
    return replace(Estimate.of(model, linear), size=size, n_observed=n)


def _criteria(study: Study, peak: Point, surface: Surface, has_covariates: bool) -> dict[str, Any]:
    n, k, loglik = study.n_observed, len(peak.root.theta) + 1, peak.value
    if has_covariates:
        inner = surface.surface if isinstance(surface, _HeldBack) else surface
        k += 1 + (inner.n_cells if isinstance(inner, Gapped) else 0)
    else:
        loglik += n * math.log(n) + math.lgamma(n + 1)
    t = 1 if study.n_occasions is None else study.n_occasions.max()
    return likelihood_attributes(study, loglik, k, n * t)


@dataclass(frozen=True)
class _HeldBack:
    """Takes (N - Nc)^2 / (2 n (Nc - n)^2) from the likelihood, above Chao's bound Nc."""

    surface: Surface
    unseen: float  # by Chao's bound
    n: float

    @classmethod
    def of(cls, surface: Surface, study: Study) -> Surface:
        once, twice = (float(study.weights @ (study.counts == k)) for k in (1, 2))
        return cls(surface, once**2 / (2 * twice), study.n_observed) if once and twice else surface

    def __call__(self, theta: Array, unseen: float) -> Slice:
        here = self.surface(theta, unseen)
        if (excess := unseen - self.unseen) <= 0:
            return here
        stiffness = 1 / (self.n * self.unseen**2)
        return replace(
            here,
            loglik=here.loglik - stiffness * excess**2 / 2,
            slope=here.slope - stiffness * excess,
            curvature=here.curvature - stiffness,
        )


def _why_unbounded(conditional_error: UnsolvedError | None) -> str:
    """Say why there is no estimate. The conditional fit's reason, if any, names the cause."""
    if conditional_error is not None:
        return message_of(conditional_error)
    return Message(
        "There is no finite estimate: the likelihood does not fall as the size grows without end. "
        "Fit a simpler model, or set ",
        Argument("penalty", "chao"),
        ".",
    )


def _no_conditional_estimate(error: UnsolvedError) -> Finding:
    return Finding(
        "The data hardly bound the size from above, and the conditional likelihood has no "
        "estimate. The reason: ",
        message_of(error),
        code="no_conditional_estimate",
    )
