"""Split an estimate among groups of animals."""

import numpy as np
import pandas as pd

from skcapture.core._distinct import distinct
from skcapture.core._intervals import lognormal_interval
from skcapture.core._linearization import Linearization
from skcapture.core._variance import parameter_covariance, size_and_variance
from skcapture.data._columns import as_array, is_table, series_name, table_columns
from skcapture.data._names import is_named_for, match
from skcapture.data._study import Factor, Study
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn

_LIMIT = 3.5  # standard errors
_REMEDY = (
    "If the groups were measured at different rates, add the label to the frame, and use "
    "InverseProbabilityWeighting or MultipleImputation."
)


def subpopulation_table(
    estimate: Estimate, study: Study, by: UserData, level: float
) -> pd.DataFrame:
    """``study`` has the rows that the user gave."""
    check_level(level)
    linear = estimate.linearization
    assert linear is not None
    assert estimate.model is not None
    names = [by] if isinstance(by, str) else by
    by_name = (
        isinstance(names, list | tuple)
        and 0 < len(names) < study.n_rows
        and all(isinstance(name, str) for name in names)
    )
    labels = _covariates(study, names) if by_name else _given_labels(by, study)
    modelled = estimate.model.study
    in_model = _is_covariate(labels, study, modelled)
    by_name = by_name and all(_is_in(name, modelled) for name in labels)
    # Where a wrapper filled in or reweighted a missing label, the solved rows say who is who.
    all_labelled = labels.notna().all(axis=None)
    filled = by_name and linear.sampling is not None and not all_labelled
    before = estimate.layers()[-1].before_steps
    sources = [s for s in (modelled, before) if s is not None and s.n_rows == len(linear.h)]
    sources = [s for s in sources if filled and all(match(name, s.exact) for name in names)]
    solved = _covariates(sources[0], names) if sources else None
    covariance = parameter_covariance(linear)

    # An imputed value goes with its donor's label, unless the donor was matched on that label.
    unmatched = not (by_name or in_model)
    solved_groups = None if solved is None else _groups(solved)
    rows, differing = {}, []
    for key, member in _groups(labels).items():
        seen, given = float(study.weights @ member), member
        if solved_groups is None:
            for row_map in estimate.row_maps:
                member = row_map.to_solved(member, from_donor=unmatched)
        else:
            member = solved_groups.get(key, np.zeros(len(linear.h)))
        if not member.any() and pd.isna(list(key)).any():
            continue  # the wrapper has shared these animals out among the other groups
        size, variance = size_and_variance(linear, covariance, member)
        if unmatched and _is_caught_differently(linear, member):
            differing.append(key[0] if len(key) == 1 else key)
        size, se = estimate.scale * size, estimate.scale * np.sqrt(variance)
        if size < seen * (1 - 1e-6):
            warn(
                f"The fit gives the group {listing(key)} {size:.6g} animals, fewer than the "
                f"{seen:.6g} that were seen. That number is reported, so the groups add up to more "
                f"than the total. {_REMEDY}",
                UnstableEstimateWarning,
            )
        elif all_labelled and _is_unbalanced(estimate, study, given, member):
            warn(
                f"The group {listing(key)} was measured at another rate than the fit allows for: "
                f"its {seen:.6g} animals count as {estimate.scale * linear.weights @ member:.6g}, "
                f"and its size is off in proportion. {_REMEDY}",
                UnstableEstimateWarning,
            )
        size = max(size, seen)
        rows[key] = (seen, size, se, *lognormal_interval(size, se, seen, level))
    if differing:
        warn(
            f"The animals of {listing(differing)} are caught more or less often than the model "
            "expects, so the groups' sizes are wrong: those of the hard to catch are too low. Make "
            "the label a covariate of the model.",
            UnstableEstimateWarning,
        )
    index = pd.MultiIndex.from_tuples(rows, names=labels.columns)
    return pd.DataFrame(
        rows.values(),
        index=index if index.nlevels > 1 else index.get_level_values(0),
        columns=["n_observed", "population_size", "se", "lower", "upper"],
    )


def _is_in(name: str, modelled: Study) -> bool:
    return any(is_named_for(own, name.rpartition("__")[2]) for own in modelled.exact)


def _is_caught_differently(linear: Linearization, member: Array) -> bool:
    """Whether the intercept's equation fails within a group."""
    centred = (member - np.average(member, weights=linear.weights)) * linear.psi[0]
    spread = linear.frequencies @ linear.by_animal(centred[None])[0] ** 2
    return bool(np.ptp(member) and (linear.weights @ centred) ** 2 > _LIMIT**2 * spread)


def _is_covariate(labels: pd.DataFrame, study: Study, modelled: Study) -> bool:
    """Whether the labels follow from the model's covariates that have few values and no gaps."""
    columns = [c.codes if isinstance(c, Factor) else c for c in study.exact.values()]
    gaps = study.missing()
    few = [
        column
        for name, column in zip(study.exact, columns, strict=True)
        if name not in gaps
        and _is_in(name, modelled)
        and (column.dtype.kind == "i" or len(np.unique(column)) <= 5)
    ]
    return bool(few) and len(distinct(few)[0]) == len(distinct([*few, _numbers(labels)])[0])


def _is_unbalanced(estimate: Estimate, study: Study, given: Array, solved: Array) -> bool:
    """Whether the rows that stand for a group's animals miss their number by more than chance."""
    linear = estimate.linearization
    assert linear is not None
    seen = study.weights @ given
    if estimate.n_observed < study.n_observed or not estimate.row_maps:
        return False
    counted = estimate.scale * (linear.weights @ solved)
    stands_for = estimate.by_given_row(solved[None])[0]
    if estimate.scale != 1:
        share = counted / study.n_observed
        stands_for = share + estimate.scale * np.nan_to_num(stands_for - share)
    variance = study.weights @ np.nan_to_num(stands_for - given) ** 2
    return bool(abs(counted - seen) > max(_LIMIT * np.sqrt(variance), 0.02 * seen))


def _numbers(labels: pd.DataFrame) -> Array:
    return labels.groupby(list(labels), dropna=False, observed=True).ngroup().to_numpy()


def _groups(labels: pd.DataFrame) -> dict[tuple[object, ...], Array]:
    """Each group's 0/1 membership. A missing label is a group too."""
    number = _numbers(labels)
    groups, first = np.unique(number, return_index=True)
    keys = labels.iloc[first].itertuples(index=False, name=None)
    return {key: (number == group).astype(float) for key, group in zip(keys, groups, strict=True)}


def _covariates(study: Study, names: list[str]) -> pd.DataFrame:
    if unknown := [name for name in names if match(name, study.exact) is None]:
        raise ValueError(
            f"by names {listing(unknown)}, but the exact covariates are "
            f"{listing(study.exact) or 'none'}. Name one of them, or pass a label for each animal."
        )
    columns = {name: study.exact[match(name, study.exact) or name] for name in names}
    return pd.DataFrame(
        {name: c.to_pandas() if isinstance(c, Factor) else c for name, c in columns.items()}
    )


def _given_labels(by: UserData, study: Study) -> pd.DataFrame:
    columns = (
        table_columns(by, "by") if is_table(by) else {series_name(by, "group"): as_array(by, "by")}
    )
    if not columns or any(column.shape != (study.n_rows,) for column in columns.values()):
        raise ValueError(
            f"by must name exact covariates, or hold a label for each of the {study.n_rows} rows "
            "that were fitted."
        )
    index = by.index if isinstance(by, pd.Series | pd.DataFrame) else None
    if index is not None and study.index is not None and not index.equals(study.index):
        raise ValueError(
            "The index of by disagrees with that of the fitted data. Align them, or pass a NumPy "
            "array to pair the rows by position."
        )
    return pd.DataFrame(columns)
