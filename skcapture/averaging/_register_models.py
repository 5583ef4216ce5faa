"""The candidates for a register: regressions for the number of times that each was seen."""

from skcapture.averaging._candidate import Candidate, fit_all
from skcapture.averaging._search import Search
from skcapture.averaging._suitability import count_models
from skcapture.averaging._terms import Terms
from skcapture.data._formula import Formula
from skcapture.data._study import Study
from skcapture.estimators.registers._truncated_count import TruncatedCount


def register_candidates(study: Study, n_jobs: int | None) -> tuple[list[Candidate], Terms]:
    """Each law of counts, with the covariates that help; and those covariates' terms."""

    def geometric(terms: Terms) -> TruncatedCount:
        # Under the Poisson, unmeasured heterogeneity would make every covariate look significant.
        return TruncatedCount("geometric", formula=terms.formula_argument(study))

    terms = Search(study, geometric, n_jobs).covariates()
    formula = terms.formula_argument(study)
    suffix = ""
    if isinstance(formula, Formula):
        suffix = f" ({formula})"
    elif formula == "1":
        suffix = " (no covariates)"
    models = [
        (name + suffix, TruncatedCount(formula=formula, **arguments))
        for name, arguments in count_models(study).items()
    ]
    return fit_all(models, study, n_jobs), terms
