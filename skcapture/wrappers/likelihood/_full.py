"""The full likelihood, and with covariates the empirical likelihood."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.base._compose import layers
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import refuse_totals
from skcapture.core._linearization import linearize
from skcapture.core._paths import Point
from skcapture.core._solver import Root
from skcapture.core._surface import Empirical, Surface, contributions
from skcapture.data._study import Study
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate, RowMap
from skcapture.results._model import CaptureModel
from skcapture.results._profile import SizeProfile, bound_from, likelihood_profile
from skcapture.utils._arguments import check_choice
from skcapture.utils._exceptions import UnsolvedError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message, message_of
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.likelihood._chao_penalty import with_chao_penalty
from skcapture.wrappers.likelihood._missing_cells import incomplete_surface
from skcapture.wrappers.likelihood._resolver import Resolver, UnalteredFit


class FullLikelihood(Resolver):
    """Estimate the size as a parameter of the likelihood, in place of conditioning on capture.

    Use it to steady the estimate in a small study, or to match MARK's full-likelihood models. With
    no covariates this is the full likelihood of MARK and CAPTURE. With covariates it is the
    empirical likelihood (Liu, Li and Qin 2017), which gives each caught animal's covariates a free
    share of the population. The size is a little below the conditional one, and steadier in a small
    study. The default interval is the profile, which may have no upper end; ``method="lognormal"``
    gives MARK's.

    It handles missing covariates by itself (Liu and others 2021), provided that what is known of
    the unmeasured animals is discrete. Being measured may depend on that and on the history.

    Parameters
    ----------
    estimator : estimator or Pipeline
        A method with a likelihood, such as :class:`Huggins` or :class:`FiniteMixture`.
    penalty : {None, "chao"}, default=None
        A penalty on large sizes. ``"chao"`` holds back sizes above Chao's lower bound (Liu, Li and
        Liu 2025). The profile includes it, so its upper end is finite, and rests on the penalty
        where the data are weak.
    predictors : list of str, optional
        Discrete covariates that the formula leaves out, on which being measured may depend too.
    progress : bool, default=True
        Show that the fit is still running, once it has taken two seconds.

    Attributes
    ----------
    loglik_, aic_, aicc_ : float
        The log-likelihood, AIC and AICc. With no covariates they are MARK's, and count the size as
        a parameter. With covariates they are those of the R package Abun, and include the masses
        and any penalty. The two kinds cannot be compared.
    population_size_se_, cov_
        The size's standard error and the coefficients' covariance. They come from the observed
        information; or, with covariates and no missing values, from the products of the scores, as
        in the papers.
    estimator_ : estimator
        The wrapped estimator, holding this fit. The other attributes are the estimator's. With
        missing values there are no ``contributions_``.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = FullLikelihood(Huggins(behavior=True)).fit(load_deer_mice())
    >>> round(fit.population_size_, 1), [round(end, 1) for end in fit.confidence_interval()]
    (45.0, [38.2, 70.2])
    """

    _takes_missing_values = True

    def __init__(
        self,
        estimator: Any,
        *,
        penalty: str | None = None,
        predictors: UserData = None,
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.penalty = penalty
        self.predictors = predictors
        self.progress = progress

    def _check_params(self) -> None:
        if self.penalty is not None:
            check_choice("penalty", self.penalty, ("chao",))
        for layer in layers(self.estimator):
            if getattr(layer, "_reweights", False):
                raise ValueError(
                    f"The rows that {type(layer).__name__} makes have no likelihood, so "
                    "FullLikelihood cannot use them. FullLikelihood handles missing covariates by "
                    "itself, so leave out the wrapper for missing values."
                )

    def _scorable(self, study: Study) -> Study:
        return study if self._inside()._takes_missing_values else study.take(study.complete())

    def _solve_again(self, method: Any, study: Study, start: Estimate | None) -> Estimate:
        complete = _rows_that_method_takes(method, study)
        has_missing = not complete.all()
        conditional = UnalteredFit.of(method, study.take(complete) if has_missing else study, start)
        model = _require_likelihood(conditional.model, method)
        surface, n_cells = self._surface(model, method, study, has_missing)

        n_observed = study.n_observed
        initial_unseen = _initial_unseen(conditional.estimate, n_observed)
        with explained(model.study, model.coding):
            profile = likelihood_profile(model, initial_unseen, surface, n_observed=n_observed)
        peak = profile.peak
        size = profile.size_at(peak)
        if math.isinf(size):
            raise UnsolvedError(
                _why_unbounded(conditional.error), bound=partial(bound_from, profile)
            )

        root = model.tidied(peak.root)
        model = replace(model, theta=root.theta, likelihood=self._likelihood_name(model))
        has_covariates = bool(model.study.covariate_names)
        estimate = _estimate_at_peak(
            model, root, surface, size, n_observed, from_scores=has_covariates and not has_missing
        )
        if has_missing:
            estimate = _for_all_rows(estimate, study, complete)
        criteria = _information_criteria(study, peak, n_cells, has_covariates)
        build_profile = partial(
            likelihood_profile, model, size - n_observed, surface, n_observed=n_observed
        )
        estimate = replace(estimate.adding(**criteria), profile=SizeProfile(build_profile))
        if conditional.error is not None:
            estimate = estimate.adding(finding=_no_conditional_estimate(conditional.error))
        return conditional.carried_over_to(estimate).with_profile_interval()

    def _surface(
        self, model: CaptureModel, method: Any, study: Study, has_missing: bool
    ) -> tuple[Surface, int]:
        """Return the likelihood of theta and the size, and how many cells the unmeasured form."""
        surface: Surface
        if has_missing:
            incomplete = incomplete_surface(model, study, method._select(study), self.predictors)
            surface = incomplete
            n_cells = incomplete.n_cells
        else:
            surface = Empirical(model.equations(model.study))
            n_cells = 0
        if self.penalty is not None:
            refuse_totals(study, 'penalty="chao"')
            surface = with_chao_penalty(surface, study)
        return surface, n_cells

    def _likelihood_name(self, model: CaptureModel) -> str:
        """Name the likelihood, so that only fits with the same one are ranked by AIC."""
        kind = "empirical" if model.study.covariate_names else "full"
        name = f"{model.likelihood}, {kind}"
        return name if self.penalty is None else f"{name}, penalised"


def _rows_that_method_takes(method: Any, study: Study) -> Array:
    """Flag the complete rows; or all of them, if the method deals with missing values itself."""
    complete = method._select(study).complete()
    if method._takes_missing_values:
        return np.ones_like(complete)
    if not complete.any():
        raise ValueError(
            f"No {study.member} has every covariate. Drop the covariates that are seldom or never "
            "measured."
        )
    return complete


def _require_likelihood(model: CaptureModel | None, method: Any) -> CaptureModel:
    if model is None or not model.has_likelihood or model.for_likelihood() is not model:
        raise ValueError(
            Message(
                "FullLikelihood needs a likelihood, and a size that is the sum of one over each "
                f"chance of being caught. This fit of {method!r} is not of that kind. To stabilise "
                "its estimate, use ",
                EstimatorName("Penalized"),
                ", which needs no likelihood.",
            )
        )
    return model


def _initial_unseen(conditional: Estimate | None, n_observed: float) -> float:
    """Guess the number unseen from the conditional fit, which may be to only some of the rows."""
    if conditional is None:
        return n_observed
    return n_observed * (conditional.size / conditional.n_observed - 1)


def _estimate_at_peak(
    model: CaptureModel,
    root: Root,
    surface: Surface,
    size: float,
    n_observed: float,
    *,
    from_scores: bool,
) -> Estimate:
    """Build the estimate and its variances at the likelihood's maximum.

    With ``from_scores`` they come from the products of the scores, as in Liu, Li and Qin (2017).
    Otherwise they come from the observed information.
    """
    system = model.equations(model.study)
    terms = system.terms(root.theta)
    weights = system.weights
    assert terms.dh is not None
    size_gradient = terms.dh @ weights  # g, the derivative of sum h along theta
    n_unseen = size - n_observed

    # At a fixed size, theta has the covariance C. Its best value moves with the size at the rate
    # C d2l/(dtheta dN), which flattens the profile of the size.
    at_peak = surface(root.theta, n_unseen)
    covariance = root.inverse(at_peak.information())
    theta_per_size = covariance @ at_peak.cross
    profile_curvature = at_peak.curvature + at_peak.cross @ theta_per_size
    if from_scores:
        # Var(N) = sum h^2 - N + g' V^-1 g, where V is the variance of the summed scores.
        score_variance = root.free.T @ model.score_variance(root.theta, terms, weights) @ root.free
        covariance = root.free @ np.linalg.pinv(score_variance, 1e-12, hermitian=True) @ root.free.T
        variance = weights @ terms.h**2 - size + size_gradient @ covariance @ size_gradient
    elif n_unseen > 0 and profile_curvature < 0:
        variance = -1 / profile_curvature
        covariance = covariance + np.outer(theta_per_size, theta_per_size) * variance
    else:
        # At the number seen there is no peak to measure, so take Huggins's (1989) variance.
        variance = weights @ (terms.h * (terms.h - 1)) + size_gradient @ covariance @ size_gradient

    # How many animals each row stands for. These add up to the size, which the h do not.
    if model.study.n_observed == n_observed:
        h = contributions(terms.h, weights, size)
    else:
        h = terms.h * size / (weights @ terms.h)

    # Sub-populations take Huggins's variance, scaled so that the total's is the one found above.
    huggins_variance = weights @ (h * (h - 1)) + size_gradient @ covariance @ size_gradient
    inflation = float(max(variance, 0.0) / huggins_variance) if huggins_variance > 0 else 1.0
    # The size is known to be finite, so linearize need not check it along the flat directions.
    no_directions = np.zeros((len(root.theta), 0))
    linear = linearize(replace(root, flat=no_directions), terms, weights, "model")
    linear = replace(linear, h=h, inverse=covariance, flat=root.flat, inflation=inflation)
    return replace(Estimate.of(model, linear), size=size, n_observed=n_observed)


def _for_all_rows(estimate: Estimate, study: Study, complete: Array) -> Estimate:
    """Relate an estimate whose rows are the complete animals to the whole study."""
    estimate = replace(estimate, linearization=None).seen_through(RowMap.selecting(complete))
    n_incomplete = study.weights @ ~complete
    verb = "lacks" if n_incomplete == 1 else "lack"
    return estimate.adding(
        note=f"{n_incomplete:,.12g} of the {study.n_observed:,.12g} {study.members} {verb} a "
        "covariate."
    )


def _information_criteria(
    study: Study, peak: Point, n_cells: int, has_covariates: bool
) -> dict[str, Any]:
    """Return ``loglik_``, ``aic_`` and ``aicc_``: Abun's with covariates, and else MARK's."""
    n = study.n_observed
    loglik = peak.value
    n_parameters = len(peak.root.theta) + 1  # with the size
    if has_covariates:
        # The overall probability of capture, and that of each cell of unmeasured animals.
        n_parameters += 1 + n_cells
    else:
        # MARK's likelihood differs from the empirical one by this constant.
        loglik += n * math.log(n) + math.lgamma(n + 1)
    n_occasions = 1 if study.n_occasions is None else study.n_occasions.max()
    return likelihood_attributes(study, loglik, n_parameters, n * n_occasions)


def _why_unbounded(conditional_error: UnsolvedError | None) -> str:
    """Say why there is no estimate. The conditional fit's reason, if any, names the cause."""
    if conditional_error is not None:
        return message_of(conditional_error)
    return Message(
        "There is no finite estimate: the data cannot rule out any large population, because the "
        "likelihood does not fall as the size grows. Fit a simpler model, or set ",
        Argument("penalty", "chao"),
        ".",
    )


def _no_conditional_estimate(error: UnsolvedError) -> Finding:
    return Finding(
        "The data say little about how large the population could be, so treat this size with "
        "caution. The usual (conditional) likelihood has no estimate. The reason: ",
        message_of(error),
        code="no_conditional_estimate",
    )
