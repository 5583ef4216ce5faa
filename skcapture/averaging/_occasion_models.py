"""The candidates for captures on fixed occasions, which include removals and two samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from skcapture.averaging._candidate import Candidate, fit_all
from skcapture.averaging._search import MIN_GAIN, Search
from skcapture.averaging._suitability import (
    supports_behavior,
    supports_mixtures,
    supports_random_effect,
    supports_time_terms,
)
from skcapture.averaging._terms import BEHAVIOR, EACH_OCCASION, PREVIOUS, SMOOTH, TREND, Terms
from skcapture.data._formula import Atom
from skcapture.data._study import Study
from skcapture.estimators.heterogeneity._beta_binomial import BetaBinomial
from skcapture.estimators.heterogeneity._finite_mixture import FiniteMixture
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._joint import JointLikelihood
from skcapture.results._estimate import Estimate

# The shapes of unmeasured heterogeneity.
Shape: TypeAlias = Literal["none", "random effect", "two classes", "beta"]

# A model this far behind the best in AIC has a hundredth of its weight.
MAX_DELTA_AIC = 9.0
# With fewer occasions, a smooth curve in time has nearly as many terms as there are occasions.
_MIN_OCCASIONS_FOR_SMOOTH = 10


@dataclass(frozen=True)
class OccasionModels:
    """Makes the estimators for a study, under the names that ``compare`` gives them.

    ``joint`` is None for models that take the covariates as exact. Otherwise the models are joint
    likelihoods, and it has their arguments, which may be none.
    """

    study: Study
    joint: dict[str, Any] | None = None

    def estimator(self, terms: Terms, shape: Shape = "none") -> Any:
        formula = terms.formula_argument(self.study)
        if shape == "beta":
            return BetaBinomial(formula=formula)
        arguments = {
            "formula": formula,
            "time": terms.time == EACH_OCCASION,
            "behavior": terms.response == BEHAVIOR,
        }
        if shape == "random effect":
            arguments["random_effect"] = True
        if shape == "two classes":
            arguments["n_classes"] = 2
        if self.joint is not None:
            return JointLikelihood(**arguments, **self.joint)
        return FiniteMixture(**arguments) if shape == "two classes" else Huggins(**arguments)

    def name(self, terms: Terms, shape: Shape) -> str:
        name = terms.name(self.study)
        if shape == "beta":
            return f"Beta-binomial {name}"
        family = "Huggins" if self.joint is None else "Joint"
        return f"{family} {name}" if shape == "none" else f"{family} {name}, {shape}"

    def fit(
        self,
        options: list[Terms],
        shape: Shape,
        n_jobs: int | None,
        starts: list[Estimate | None] | None = None,
    ) -> dict[Terms, Candidate]:
        """Fit the model of that shape with each set of terms."""
        named = [(self.name(terms, shape), self.estimator(terms, shape)) for terms in options]
        return dict(zip(options, fit_all(named, self.study, n_jobs, starts), strict=True))


def rival_terms(search: Search) -> list[Terms]:
    """The best terms for each way that animals may respond to capture, starting with not at all."""
    study = search.study
    covariates = search.covariates()
    if study.is_removal:
        # First captures alone cannot tell a term for each occasion from the size. They can show a
        # steady change in catchability, which stays a rival since the evidence is always weak.
        has_enough_passes = len(study.occasion_labels) >= 4
        return [covariates, replace(covariates, time=TREND)] if has_enough_passes else [covariates]
    rivals = []
    for response in _responses(study):
        steady = replace(covariates, response=response)
        forms = _time_forms(study, response)
        timed = search.best_of(steady, [replace(steady, time=form) for form in forms], MIN_GAIN)
        rivals.append(search.with_interactions(timed, forms[0] if forms else None))
        # A response with time terms can mimic heterogeneity, which is not in the models yet. So the
        # response without time stays a rival.
        if response is not None and rivals[-1].time is not None:
            rivals.append(search.with_interactions(steady, None))
    return rivals


def _responses(study: Study) -> list[Atom | None]:
    """No response to capture, and those that the study could show."""
    assert study.n_occasions is not None
    responses: list[Atom | None] = [None]
    if supports_behavior(study) and study.n_occasions.max() >= 3:
        responses.append(BEHAVIOR)
        if study.histories is not None and not study.from_totals:
            responses.append(PREVIOUS)
    return responses


def _time_forms(study: Study, response: Atom | None) -> list[Atom]:
    """The forms of time that can be estimated. Interactions start with the first."""
    if study.histories is None:
        return []
    n_occasions = len(study.histories)
    # With a response the size rests on first captures, and three of those cannot also show time.
    if response is not None and n_occasions < 4:
        return []
    each_occasion = [EACH_OCCASION] if supports_time_terms(study) else []
    # A trend needs occasions that are in order, which lists are not, and more than two of them.
    if not supports_behavior(study) or n_occasions < 3:
        return each_occasion
    if n_occasions < _MIN_OCCASIONS_FOR_SMOOTH:
        return [*each_occasion, TREND]
    return [TREND, SMOOTH, *each_occasion]


def occasion_candidates(
    models: OccasionModels, plain_fits: dict[Terms, Candidate], n_jobs: int | None
) -> list[Candidate]:
    """Add to each rival's fit with equal chances the shapes of heterogeneity that could matter.

    The first rival must be the one with no response to capture.
    """
    study = models.study
    rivals = list(plain_fits)
    fits = {terms: [fit] for terms, fit in plain_fits.items()}

    def add(options: list[Terms], shape: Shape, start: Estimate | None = None) -> None:
        starts = [start or plain_fits[terms].estimate for terms in options]
        for terms, fit in models.fit(options, shape, n_jobs, starts).items():
            fits[terms].append(fit)

    def lowest_aic(terms: Terms) -> float:
        return min(fit.aic for fit in fits[terms])

    def is_shown(has_term: Callable[[Terms], bool]) -> bool:
        """Whether the best rival with some term beats the best one without it, by enough."""
        with_term = [lowest_aic(terms) for terms in fits if has_term(terms)]
        without = [lowest_aic(terms) for terms in fits if not has_term(terms)]
        return min(with_term, default=math.inf) < min(without) - MIN_GAIN

    # Heterogeneity looks like trap-happiness, so the rivals are judged only once they all have it.
    # In a removal study it looks like a falling catchability, and no data could tell both.
    if supports_random_effect(study):
        add(rivals[:1], "random effect")
        if not study.is_removal:
            # The joint likelihood is slow, and starts well from the first rival's random effect.
            start = None if models.joint is None else fits[rivals[0]][-1].estimate
            add(rivals[1:], "random effect", start)
    # A weak response that lasts one occasion gives the same size as none. Such models would only
    # add to the weight of that size, so they stay only if the response is clear.
    if not is_shown(_has_brief_response):
        fits = {terms: fit for terms, fit in fits.items() if not _has_brief_response(terms)}

    if supports_mixtures(study) and models.joint is None:
        # Mixtures are slow, so they go to the best rival, and to the one with no response if near.
        best, no_response = min(fits, key=lowest_aic), rivals[0]
        leaders = [best]
        if best != no_response and lowest_aic(no_response) < lowest_aic(best) + MAX_DELTA_AIC:
            leaders.append(no_response)
        assert study.n_occasions is not None
        # Two classes take three parameters, and so need four frequencies.
        if study.n_occasions.max() >= 4:
            add(leaders, "two classes")
        add([terms for terms in leaders if _is_constant_in_time(terms, study)], "beta")

    # With both time and a lasting response, the size rests on little but the form of the model.
    is_doubtful = not is_shown(_has_time_and_behavior)
    return [
        replace(fit, is_tentative=is_doubtful and _has_time_and_behavior(terms))
        for terms in fits
        for fit in fits[terms]
    ]


def _has_brief_response(terms: Terms) -> bool:
    return terms.response == PREVIOUS


def _has_time_and_behavior(terms: Terms) -> bool:
    return terms.time is not None and terms.response == BEHAVIOR


def _is_constant_in_time(terms: Terms, study: Study) -> bool:
    """Whether each animal keeps one capture probability, as the beta-binomial requires."""
    has_varying_covariate = any(name in study.varying for name in terms.covariate_names)
    return terms.time is None and terms.response is None and not has_varying_covariate
