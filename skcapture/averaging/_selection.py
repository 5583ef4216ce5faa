"""Choose and fit the models that suit a study.

The plain models are fitted first. The costlier shapes of heterogeneity are added only to those that
could still have some weight.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skcapture.averaging._candidate import Candidate, fit_all
from skcapture.averaging._covariates import Covariates, formula_of
from skcapture.averaging._suitability import (
    MAX_LISTS_SEARCHED,
    count_models,
    model_name,
    supports_behavior,
    supports_heterogeneity,
    supports_log_linear,
    supports_time_terms,
)
from skcapture.core._outliers import find_outliers
from skcapture.data._study import Study
from skcapture.estimators.heterogeneity._beta_binomial import BetaBinomial
from skcapture.estimators.heterogeneity._finite_mixture import FiniteMixture
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._joint import JointLikelihood
from skcapture.estimators.lists._log_linear import LogLinear
from skcapture.estimators.registers._truncated_count import TruncatedCount
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Message, message_of

# A model this far behind in AIC has a hundredth of the best one's weight.
_MAX_DELTA_AIC = 9.0
_TIME_EARNS, _MANY_ROWS = 2.0, 2000
_MOST_WITH_CLASSES, _MOST_LIST_MODELS, _PERIODS = 4, 24, 10


class Terms(NamedTuple):
    covariates: tuple[str, ...]
    time: bool = False
    behavior: bool = False


@dataclass
class Selection:
    study: Study
    covariates: Covariates
    n_jobs: int | None
    candidates: dict[str, Candidate] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def fit(self, named: Iterable[tuple[str, Any]]) -> list[Candidate]:
        named = list(named)
        new = {name: estimator for name, estimator in named if name not in self.candidates}
        for own in fit_all(new, self.study, self.n_jobs):
            self.candidates[own.name] = replace(own, is_picked=True)
        return [self.candidates[name] for name, _ in named]

    def suffix(self, covariates: tuple[str, ...]) -> str:
        """Names the covariates, where they are some but not all."""
        is_some = 0 < len(covariates) < len(self.study.covariate_names)
        return f" ({' + '.join(covariates)})" * is_some


def select(study: Study, error: dict[str, Any], n_jobs: int | None) -> Selection:
    notes = []
    if study.histories is None and study.has_every_time:
        study = _in_periods(study)
        notes.append(
            f"The times were pooled into {len(study.occasion_labels)} periods of equal length."
        )
    if study.n_rows > _MANY_ROWS and 2 * (units := study.collapsed()[0]).n_rows < study.n_rows:
        study = units  # or every candidate would keep its own terms for each row
    is_lists = supports_log_linear(study)
    family = _lists if is_lists else _register if study.n_occasions is None else _occasions
    joint = family is _occasions and not study.from_totals
    selection = Selection(study, Covariates.of(study, error, joint=joint), n_jobs, {}, notes)
    try:
        family(selection)
    except EstimationError as failure:  # of the joint likelihood, whatever the terms
        if error:
            raise
        notes.append(Message("The joint likelihood could not be fitted. ", message_of(failure)))
        selection = Selection(study, Covariates.of(study, error, joint=False), n_jobs, {}, notes)
        family(selection)
    return selection


def _in_periods(study: Study) -> Study:
    times = np.asarray(study.capture_times)
    values, animal = times[~np.isnan(times)], np.nonzero(~np.isnan(times))[1]
    usual = values[~find_outliers(values)]
    shares = np.maximum(values - usual.min(), 0.0) / (np.ptp(usual) or 1.0)
    period = np.unique(np.minimum(shares * _PERIODS, _PERIODS - 1) // 1, return_inverse=True)[1]
    histories = np.zeros((period.max() + 1, study.n_rows), dtype=bool)
    histories[period, animal] = True
    t = len(histories)
    study = replace(study, histories=histories, occasion_labels=tuple(range(1, t + 1)), first=None)
    return replace(study.with_histories(histories), n_occasions=np.full(study.n_rows, float(t)))


def _forward(selection: Selection, make: Callable[[Any], Any]) -> list[tuple[str, ...]]:
    """The two best sets of known covariates on the path of a forward selection."""
    study, known = selection.study, selection.covariates.known

    def best_of(sets: list[tuple[str, ...]]) -> tuple[float, tuple[str, ...]]:
        models = {str(k): make(formula_of(own, study)) for k, own in enumerate(sets)}
        return min(
            zip((own.aic for own in fit_all(models, study, selection.n_jobs)), sets, strict=True)
        )

    if not known:
        return [()]
    path = [best_of([()])]
    while len(path[-1][1]) < len(known) and (len(path) == 1 or path[-1][0] < path[-2][0]):
        chosen = path[-1][1]
        larger = [(*chosen, name) for name in known if name not in chosen]
        path.append(best_of([tuple(k for k in known if k in own) for own in larger]))
    return [own for _, own in sorted(path)[:2]]


def _within_reach(scores: dict[Any, float]) -> list[Any]:
    best = min(scores.values(), default=np.inf)
    return [
        key for key in sorted(scores, key=scores.__getitem__) if scores[key] < best + _MAX_DELTA_AIC
    ]


def _occasions(selection: Selection) -> None:
    study, covariates = selection.study, selection.covariates
    assert study.n_occasions is not None
    t = study.n_occasions.max()
    has_order = supports_behavior(study) and not study.is_removal
    has_time = supports_time_terms(study) and not study.is_removal
    sets = _forward(selection, lambda formula: Huggins(formula=formula))
    named = _Named(selection)
    if covariates.unknown:
        sets = [tuple(k for k in study.covariate_names if k in (*sets[0], *covariates.unknown))]
        named.learn_components(Terms(sets[0], behavior=bool(has_order and t > 2)))
    every = [
        Terms(own, time, behavior)
        for own, time, behavior in product(sets, (False, True), (False, True))
        if time <= has_time and behavior <= has_order and t >= 2 + behavior * (1 + time)
    ]
    scores = named.scores(every or [Terms(sets[0])], "")
    # Time terms hardly move the size, so each model has them or not, and is not averaged both ways.
    for timed in [own for own in scores if own.time]:
        plain = timed._replace(time=False)
        if plain in scores:
            gain = named.aic(plain) - named.aic(timed)
            del scores[loser := plain if gain > _TIME_EARNS else timed]
            named.drop(loser)
    if not supports_heterogeneity(study):
        return
    # Heterogeneity looks like trap-happiness, so behaviour is judged only beside it.
    kept = [
        own
        for b in (False, True)
        for own in _within_reach({k: v for k, v in scores.items() if k.behavior == b})
    ]
    scores = {k: min(v, scores[k]) for k, v in named.scores(kept, "random effect").items()}
    kept = _within_reach(scores)[:_MOST_WITH_CLASSES]
    if t >= 4:
        named.scores(kept, "two classes")
    if not (covariates.unknown or study.is_removal):
        named.scores(
            [k for k in kept if not (k.time or k.behavior or {*k.covariates} & {*study.varying})],
            "beta",
        )


@dataclass
class _Named:
    """Makes the models for occasions, under the names that ``compare`` gives them."""

    selection: Selection
    n_components: int | str = "auto"

    def learn_components(self, terms: Terms) -> None:
        (first,) = self.selection.fit([self._model(terms, "")])
        if first.model is None and first.error is not None:
            raise (
                EstimationError(message_of(first.error))
                if not self.selection.covariates.error
                else first.error
            )
        found = {} if first.estimate is None else first.estimate.attributes
        self.n_components = found.get("n_components_") or 1

    def scores(self, every: list[Terms], shape: str) -> dict[Terms, float]:
        fits = self.selection.fit(self._model(terms, shape) for terms in every)
        return {terms: fit.score for terms, fit in zip(every, fits, strict=True)}

    def aic(self, terms: Terms) -> float:
        return self.selection.candidates[self._model(terms, "")[0]].aic

    def drop(self, terms: Terms) -> None:
        del self.selection.candidates[self._model(terms, "")[0]]

    def _model(self, terms: Terms, shape: str) -> tuple[str, Any]:
        selection, formula = self.selection, formula_of(terms.covariates, self.selection.study)
        name = model_name(
            time=terms.time, behavior=terms.behavior, covariates=bool(terms.covariates)
        )
        name += selection.suffix(terms.covariates)
        own: dict[str, Any] = {"formula": formula, "time": terms.time, "behavior": terms.behavior}
        if shape == "beta":
            return f"Beta-binomial {name}", BetaBinomial(formula=formula)
        name += f", {shape}" * bool(shape)
        if shape == "random effect":
            own["random_effect"] = True
        elif shape:
            own["n_classes"] = 2
        if selection.covariates.unknown:
            own |= selection.covariates.error | {"n_components": self.n_components}
            return f"Joint {name}", JointLikelihood(**own)
        return f"Huggins {name}", FiniteMixture(**own) if "n_classes" in own else Huggins(**own)


def _register(selection: Selection) -> None:
    study = selection.study
    sets = _forward(selection, lambda formula: TruncatedCount("geometric", formula=formula))
    bare = " (no covariates)" * bool(study.covariate_names)
    selection.fit(
        (
            name + (selection.suffix(own) if own else bare),
            TruncatedCount(formula=formula_of(own, study), **arguments),
        )
        for own, (name, arguments) in product(sets, count_models(study).items())
    )


def _lists(selection: Selection) -> None:
    """The interactions are searched without covariates, and the best then fitted with them."""
    study = selection.study
    sets = _forward(selection, lambda formula: LogLinear(formula=formula))
    how = "aic" if len(study.lists) <= MAX_LISTS_SEARCHED else "stepwise"
    searches = {
        str(term): LogLinear(how, heterogeneity=term, formula="1")
        for term in (None, "darroch", "poisson")
    }
    scores: dict[Any, float] = {}
    for search in fit_all(searches, study, selection.n_jobs):
        if search.estimate is not None:
            found, term = search.estimate.attributes, search.estimator.heterogeneity
            pairs = zip(found["models_"]["aic"].items(), found["_searched"], strict=False)
            scores |= {(label, own, term): aic for (label, aic), own in pairs}
    best = [("independent", (), None), *_within_reach(scores)[: _MOST_LIST_MODELS // len(sets)]]
    selection.fit(
        (
            f"Log-linear, {label}"
            + f", {str(term).capitalize()}'s term" * bool(term)
            + f" ({' + '.join(own)})" * bool(own),
            LogLinear(list(joined) or None, heterogeneity=term, formula=formula_of(own, study)),
        )
        for (label, joined, term), own in product(best, sets)
    )
