"""The one model that speaks for an average, where coefficients or predictions are wanted."""

from dataclasses import replace

from skcapture.averaging._average import Average
from skcapture.averaging._covariates import with_the_rest_exact
from skcapture.averaging._occasions import with_usable_occasions
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate


def best_estimate(average: Average, of_average: Estimate) -> Estimate | None:
    """The fit with the most weight among those with a finite size, by the user's own rows."""
    best = next((c.estimate for c in average.candidates if c.estimate is not None), None)
    if best is None:
        return None
    study = in_form_of_models(average, of_average.given_study)
    return replace(best, study=study, row_maps=(*of_average.row_maps, *best.row_maps), per_row={})


def in_form_of_models(average: Average, study: Study) -> Study:
    """The same rows, with the occasions and the kinds of covariate that the models were given."""
    selection = average.selection
    if not selection.is_chosen:
        return study
    study, _ = with_usable_occasions(study)
    return with_the_rest_exact(study, selection.corrected) if selection.corrected else study
