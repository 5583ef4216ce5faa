"""The candidates for three or more lists: log-linear models of their dependence."""

from dataclasses import dataclass, replace

from skcapture.averaging._candidate import Candidate, fit_all
from skcapture.averaging._occasion_models import MAX_DELTA_AIC
from skcapture.averaging._search import Search
from skcapture.averaging._suitability import MAX_LISTS_SEARCHED
from skcapture.averaging._terms import EACH_OCCASION, Terms
from skcapture.data._study import Study
from skcapture.estimators.lists._log_linear import LogLinear
from skcapture.utils._budget import FULL_BUDGET

# Each candidate needs a profile, so only the best of a search are kept.
_MAX_STRUCTURES = 24
_HETEROGENEITY_TERMS = {None: "", "darroch": ", Darroch's term", "poisson": ", Poisson's term"}


@dataclass(frozen=True)
class _Structure:
    """Which lists depend on each other, and any term for heterogeneity."""

    label: str
    interactions: tuple[tuple[str, ...], ...] = ()
    heterogeneity: str | None = None


def list_candidates(study: Study, n_jobs: int | None) -> tuple[list[Candidate], Terms]:
    """The best structures, each with the covariates that help; and those covariates' terms.

    The covariates are chosen as if the lists were independent, and the structures without
    covariates, since every structure can then be fitted at once.
    """
    search = Search(study, lambda terms: LogLinear(formula=terms.formula_argument(study)), n_jobs)
    terms = search.with_interactions(
        replace(search.covariates(), time=EACH_OCCASION), EACH_OCCASION
    )
    suffix = f" ({terms.formula})" if terms.covariates else ""
    models = []
    for structure in _best_structures(study, n_jobs):
        name = f"Log-linear, {structure.label}{_HETEROGENEITY_TERMS[structure.heterogeneity]}"
        estimator = LogLinear(
            list(structure.interactions) or None,
            heterogeneity=structure.heterogeneity,
            formula=terms.formula_argument(study),
        )
        models.append((name + suffix, estimator))
    return fit_all(models, study, n_jobs), terms


def _best_structures(study: Study, n_jobs: int | None) -> list[_Structure]:
    """Independence, and the structures whose AIC is within reach of the best."""
    method = "aic" if len(study.lists) <= MAX_LISTS_SEARCHED else "stepwise"
    searches = [
        (str(term), LogLinear(method, heterogeneity=term, formula="1"))
        for term in _HETEROGENEITY_TERMS
    ]
    aics: dict[_Structure, float] = {}
    sizes_without_term: dict[str, float] = {}
    for search in fit_all(searches, study, n_jobs, evaluations=FULL_BUDGET):
        if search.estimate is None:
            continue
        term = search.estimator.heterogeneity
        table = search.estimate.attributes["models_"]
        if term is None:
            sizes_without_term = table["population_size"].to_dict()
        least_size = min(sizes_without_term.values(), default=0.0)
        best_interactions = search.estimate.attributes["_searched"]
        for row, interactions in zip(table.itertuples(), best_interactions, strict=False):
            # Heterogeneity can only raise the size. A term that lowers it has the wrong sign: where
            # no one is on three lists, for example, it says that no one was missed.
            if term is None or row.population_size > sizes_without_term.get(row.Index, least_size):
                aics[_Structure(row.Index, interactions, term)] = row.aic
    ranked = sorted(aics, key=lambda structure: aics[structure])
    within_reach = [s for s in ranked if aics[s] < aics[ranked[0]] + MAX_DELTA_AIC]
    return list(dict.fromkeys([_Structure("independent"), *within_reach[:_MAX_STRUCTURES]]))
