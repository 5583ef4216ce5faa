"""Sort the animals that lack a covariate into cells, and match the cells with complete animals."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from skcapture.core._counts import log_binomial
from skcapture.core._distinct import distinct
from skcapture.data._names import match
from skcapture.data._study import Factor, Readings, Study
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._messages import ArgumentName, EstimatorName, Message
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.likelihood._missing_surface import IncompleteSurface

# Each evaluation inverts a matrix with a row for each cell, so their number is limited.
_MAX_CELLS = 2000
# It also holds a matrix of cells by complete animals, with at most this many entries.
_MAX_PAIRS = 5_000_000

_WEIGHTING = EstimatorName("InverseProbabilityWeighting")


def incomplete_surface(
    model: CaptureModel, given_study: Study, study: Study, predictors: UserData
) -> IncompleteSurface:
    """Build the empirical likelihood for a study in which some animals lack a covariate.

    ``model`` is fitted to the complete animals. ``study`` has all the animals, with the covariates
    that the model takes. ``given_study`` has the other covariates too, which ``predictors`` names.
    """
    is_complete = study.complete()
    incomplete_rows = np.flatnonzero(~is_complete)
    keys = _matching_keys(given_study, study, predictors)

    # A cell is the incomplete animals that have the same captures and the same keys.
    by_counts = _depends_on_counts_alone(model, study)
    captures = study.without_covariates()
    if by_counts:
        captures = captures.with_counts(captures.counts)
    _, capture_pattern = captures.take(incomplete_rows).collapsed()
    first_in_cell, cell_of_row = distinct([capture_pattern, *keys[:, incomplete_rows]])
    examples = incomplete_rows[first_in_cell]
    _refuse_too_many_cells(len(examples), int(is_complete.sum()))

    # (cells, complete animals): whether the two agree in all that is known of the cell.
    cell_keys = keys[:, examples, None]
    matches = ((cell_keys == keys[:, None, is_complete]) | np.isnan(cell_keys)).all(axis=0)
    is_unmatched = ~matches.any(axis=1)
    _refuse_unmatched(study, incomplete_rows[is_unmatched[cell_of_row]])

    # Each pair has the captures of its cell and the covariates of its complete animal.
    cell, animal = np.nonzero(matches)
    donors = model.study.take(animal)
    pairs = replace(
        study.take(examples[cell]),
        weights=np.ones(len(cell)),
        readings=donors.readings,
        exact=donors.exact,
        varying=donors.varying,
    )

    cell_sizes = np.bincount(cell_of_row, study.weights[incomplete_rows])
    constant = float(xlogy(cell_sizes, cell_sizes).sum())
    if by_counts and study.n_occasions is not None:
        # As published, a cell's probability counts every order in which its captures could fall.
        counts = study.counts[examples].astype(int)
        log_orders = log_binomial(study.n_occasions[examples], counts.max())
        constant += cell_sizes @ log_orders[counts, np.arange(len(counts))]
    return IncompleteSurface(
        complete=model.equations(model.study),
        pairs=model.equations(pairs),
        cell=cell,
        animal=animal,
        cell_sizes=cell_sizes,
        constant=constant,
    )


def _depends_on_counts_alone(model: CaptureModel, study: Study) -> bool:
    """Whether histories with the same number of captures are equally probable."""
    if study.has_losses or study.capture_times is not None or model.coding.behavior:
        return False
    return not model.coding.design(model.study).by_occasion


def _matching_keys(given_study: Study, study: Study, predictors: UserData) -> Array:
    """Return what cells are matched on, of shape (keys, n), with NaN where it is not known."""
    columns = [
        *_predictor_columns(given_study, predictors),
        *study.exact.values(),
        *study.readings.values(),
    ]
    if study.varying.keys() & study.missing().keys():
        raise ValueError(
            Message(
                "A covariate that differs by occasion has missing values, and another animal's "
                "values cannot stand in for them. Use ",
                _WEIGHTING,
                ".",
            )
        )
    keys = [_as_numbers(column) for column in columns]
    for values in study.varying.values():
        keys.extend(np.nan_to_num(values))
    # An animal's occasions are among its covariates, since they set its chance of being missed.
    if study.n_occasions is not None:
        keys.append(study.n_occasions)
    if study.sampled is not None:
        keys.extend(study.sampled)
    return np.array(keys, dtype=float)


def _predictor_columns(study: Study, predictors: UserData) -> list[Array | Factor | Readings]:
    """Look up the covariates that the ``predictors`` argument names."""
    if predictors is None:
        return []
    requested = [predictors] if isinstance(predictors, str) else predictors
    available = study.exact | study.readings
    columns = []
    unknown = []
    for name in requested:
        covariate = match(name, available)
        if covariate:
            columns.append(available[covariate])
        else:
            unknown.append(name)
    if unknown:
        raise ValueError(
            Message(
                ArgumentName("predictors"),
                f" names {listing(unknown)}, but the covariates are {listing(available, 30)}.",
            )
        )
    return columns


def _as_numbers(column: Array | Factor | Readings) -> Array:
    if isinstance(column, Factor):
        return np.where(column.codes < 0, np.nan, column.codes)
    return column.mean if isinstance(column, Readings) else column


def _refuse_too_many_cells(n_cells: int, n_complete: int) -> None:
    if n_cells > _MAX_CELLS or n_cells * n_complete > _MAX_PAIRS:
        raise ValueError(
            Message(
                f"The unmeasured animals fall into {n_cells:,} cells (combinations of their known "
                "covariates), too many for FullLikelihood. Use ",
                _WEIGHTING,
                ".",
            )
        )


def _refuse_unmatched(study: Study, unmatched_rows: Array) -> None:
    if unmatched_rows.size == 0:
        return
    flagged = np.isin(np.arange(study.n_rows), unmatched_rows)
    raise ValueError(
        Message(
            f"No measured {study.member} shares the known covariates of the unmeasured "
            f"{study.members} in {study.name_rows(flagged)}. FullLikelihood needs those covariates "
            f"to be discrete, with measured {study.members} at each value. Group the values, or "
            "use ",
            _WEIGHTING,
            " or ",
            EstimatorName("MultipleImputation"),
            ", which accept continuous covariates.",
        )
    )
