"""Has the size changed? Ratios between groups, and a trend over time.

Both work with the logs of the sizes, whose covariance follows from the delta method. They use the
models' own uncertainty, and not the robust interval: a bias that is the same in every survey
cancels from a ratio, so a change can be better known than either size.
"""

import re
from dataclasses import replace
from string import digits
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, stdtr, stdtrit

from skcapture.averaging._baseline import baseline_unseen
from skcapture.averaging._model_average import ModelAverage
from skcapture.base._compose import reporter
from skcapture.base._estimator import CaptureEstimator
from skcapture.core._intervals import normal_quantile
from skcapture.data._study import Study
from skcapture.io._vocabulary import is_species
from skcapture.results._group_sizes import GroupSizes
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._exceptions import EstimationError, UnstableEstimateWarning
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn
from skcapture.wrappers.grouping._by_group import ByGroup
from skcapture.wrappers.grouping._split import group_columns, group_labels

_DAYS_PER_YEAR = 365.25
# A date or a month, with its year first. It may follow a code, as in "MAM.SCBI.2014.06".
_DATE = re.compile(
    r"(?:.*[A-Za-z][-._ ]|(?=\d{4}-))(\d{4})[-.](0[1-9]|1[0-2])(?:[-.](\d\d)(?:[T ].*)?)?"
)
# No size is taken to be known to better than one animal. A tiny study in which all were recaptured
# has a standard error near zero, and would otherwise outweigh every other survey.
_MIN_VARIANCE = 1.0
# Where the sizes stray from the trend with a p-value below this, the scatter is what sets its
# error. That is estimated from few surveys, so Student's t replaces the normal.
_LACK_OF_FIT_LEVEL = 0.01
# Under heterogeneity, about this many are unseen for each one that Chao's lower bound finds.
_UNSEEN_OVER_CHAOS = 1.5


def compare_sizes(
    fit: Any, by: UserData, reference: Any = None, level: float = 0.95
) -> pd.DataFrame:
    """Compare each group's size with that of a reference, such as each year's with the first.

    The comparison assumes that whatever bias the method has is the same in every group. That is
    plausible where the surveys used the same design.

    Parameters
    ----------
    fit : fitted estimator, wrapper or Pipeline
        A :class:`ByGroup`, whose groups were fitted apart; or one fit to all the groups, which
        then share whatever the model does not let differ.
    by : str, list of str, or array-like of shape (n,)
        As for ``subpopulation_sizes``.
    reference : label, optional
        The group that the others are compared with. By default, the first that has an estimate.
    level : float, default=0.95

    Returns
    -------
    pandas.DataFrame
        A row for each other group: the ``ratio`` of its size to the reference's, with ``lower`` and
        ``upper`` limits; the ``p_value`` for no change; and the ``difference`` in numbers. A group
        with no estimate has NaN, and is named in a warning.

    See Also
    --------
    size_trend

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = Huggins(behavior=True).fit(load_deer_mice())
    >>> compare_sizes(fit, "sex", reference="female")["ratio"].round(2).to_dict()
    {'male': 0.92}
    """
    check_level(level)
    groups = group_sizes_of(fit, by)
    is_usable = _usable(groups)
    base = _reference_position(groups, reference, is_usable)
    _warn_of_failures(groups, is_usable)

    sizes = np.where(is_usable, groups.sizes, np.nan)
    covariance = _covariance_of_logs(replace(groups, sizes=sizes))
    # Var(log b - log a) = Var(log a) + Var(log b) - 2 Cov(log a, log b)
    variances = covariance.diagonal() + covariance[base, base] - 2 * covariance[base]
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    ratios = sizes / sizes[base]
    factors = np.exp(normal_quantile(level) * errors)
    columns = {
        "ratio": ratios,
        "lower": ratios / factors,
        "upper": ratios * factors,
        "p_value": 2 * ndtr(-np.abs(np.log(ratios)) / errors),
        "difference": sizes - sizes[base],
    }
    table = pd.DataFrame(columns, groups.index).iloc[np.arange(len(sizes)) != base]
    table.attrs["reference"] = groups.index.tolist()[base]
    return table


def size_trend(fit: Any, by: UserData, level: float = 0.95) -> pd.Series:
    """The steady rate at which the size changes over time.

    It is the generalised least-squares slope of the log of the size. Its standard error grows with
    any scatter about the trend beyond what the surveys' own errors explain. As in
    :func:`compare_sizes`, any bias of the method is assumed to be the same in every survey.

    Parameters
    ----------
    fit : fitted estimator, wrapper or Pipeline
        As for :func:`compare_sizes`.
    by : str, list of str, or array-like of shape (n,)
        The time of each survey: numbers such as years, or dates. In a list, the time comes last,
        after the columns that name sites. The sites then share one trend, and each has its own
        level, so they need not all have been surveyed each time. For a :class:`ByGroup`, its other
        columns are taken as the sites.
    level : float, default=0.95

    Returns
    -------
    pandas.Series
        ``rate`` is the factor by which the size changes for each unit of ``by``, or each year if it
        holds dates. It has ``lower`` and ``upper`` limits, and the ``p_value`` for a rate of 1.
        ``n_surveys`` is the number that have an estimate; the others are named in a warning.
        ``dispersion`` is the factor by which the scatter raised the variance.

    See Also
    --------
    compare_sizes, skcapture.plotting.TrendDisplay
    """
    check_level(level)
    groups = group_sizes_of(fit, with_sites(fit, by))
    trend = fit_trend(groups)
    _warn_of_failures(groups, _usable(groups))
    return trend.summary(level)


def with_sites(fit: Any, by: UserData) -> UserData:
    """For a ``ByGroup`` of several sites and times, all its columns with the time last."""
    estimator = reporter(fit)
    if not (isinstance(estimator, ByGroup) and isinstance(by, str)):
        return by
    (time,) = group_columns(estimator._study, by)
    sites = [name for name in estimator.sizes_.index.names if name != time]
    for name in filter(is_species, sites):
        if estimator.sizes_.index.get_level_values(name).nunique() > 1:
            raise ValueError(
                f"The fit has several values of {name!r}, and one trend for them all could hide "
                "opposite changes. Fit one at a time; or to share a trend, give "
                f"by={[*sites, time]}."
            )
    return [*sites, time]


class Trend(NamedTuple):
    """A fitted line: log N = intercept + slope * time."""

    intercept: float
    slope: float
    se: float
    dispersion: float
    n_surveys: int
    degrees_of_freedom: int
    has_lack_of_fit: bool

    def summary(self, level: float) -> pd.Series:
        z = abs(self.slope) / self.se
        quantile, p_value = normal_quantile(level), 2 * ndtr(-z)
        if self.has_lack_of_fit:
            quantile = stdtrit(self.degrees_of_freedom, (1 + level) / 2)
            p_value = 2 * stdtr(self.degrees_of_freedom, -z)
        with np.errstate(over="ignore"):  # a rate for a year, from a few days
            rate, lower, upper = np.exp(self.slope + quantile * self.se * np.array([0, -1, 1]))
        figures = {"rate": rate, "lower": lower, "upper": upper, "p_value": p_value}
        details = {"n_surveys": self.n_surveys, "dispersion": self.dispersion}
        return pd.Series(figures | details, name="trend")


def fit_trend(groups: GroupSizes, areas: Array | None = None) -> Trend:
    """Fit the line to the groups that have an estimate and a time.

    The last level of their index is the time. Any others name sites, which share the slope.
    With each group's area, the line is for the density.
    """
    times = times_of(groups.index.get_level_values(-1))
    usable = np.flatnonzero(_usable(groups) & ~np.isnan(times))
    groups, times = groups.take(usable), times[usable]
    sites = np.zeros(len(times))
    if groups.index.nlevels > 1:
        sites = groups.index.droplevel(-1).factorize()[0]
    if not (pd.Series(times).groupby(sites).nunique() > 1).any():
        raise EstimationError(
            "A trend needs estimates of one population at two or more times. Check which surveys "
            "have none, or let them share their capture probabilities in one fit."
        )
    precision = np.linalg.pinv(_covariance_of_logs(groups), hermitian=True)
    # The times are centred, so that years such as 2021 do not make the equations singular.
    design = np.column_stack([sites[:, None] == np.unique(sites), times - times.mean()])
    inverse_information = np.linalg.inv(design.T @ precision @ design)
    log_sizes = np.log(groups.sizes if areas is None else groups.sizes / areas[usable])
    coefficients = inverse_information @ design.T @ precision @ log_sizes
    slope = coefficients[-1]

    residuals = log_sizes - design @ coefficients
    chi_square = residuals @ precision @ residuals
    degrees_of_freedom = len(times) - len(coefficients)
    dispersion = max(chi_square / degrees_of_freedom, 1.0) if degrees_of_freedom else 1.0
    return Trend(
        intercept=coefficients[:-1].mean() - slope * times.mean(),
        slope=slope,
        se=np.sqrt(dispersion * inverse_information[-1, -1]),
        dispersion=dispersion,
        n_surveys=len(times),
        degrees_of_freedom=degrees_of_freedom,
        has_lack_of_fit=dispersion > 1
        and chdtrc(degrees_of_freedom, chi_square) < _LACK_OF_FIT_LEVEL,
    )


def times_of(index: pd.Index) -> Array:
    """The groups' labels as numbers. Dates become years, as 2021.5 for the start of July 2021.

    Labels that differ only in a final number, as "bout 1" and "bout 2" do, become that number.
    """
    texts = [str(label) for label in index.dropna()]
    if are_dates(index):
        found = [_DATE.fullmatch(str(label)) for label in index]
        days = ["-".join(date.groups(default="01")) if date else None for date in found]
        dates = pd.to_datetime(days, format="ISO8601", errors="coerce")
        return np.asarray(1970 + (dates - pd.Timestamp(0)).days / _DAYS_PER_YEAR, dtype=float)
    try:
        return np.array([float(label) for label in index])
    except (TypeError, ValueError):
        stems = [str(label).rstrip(digits) for label in index]
        if len(set(stems)) == 1 and stems[0] not in texts:
            return np.array([float(str(label).removeprefix(stems[0])) for label in index])
        raise ValueError(
            f"A trend needs times, but {index.name!r} holds {listing(texts)}. Give a column of "
            "numbers or of dates such as 2024-05-31, or use compare_sizes."
        ) from None


def are_dates(labels: pd.Index) -> bool:
    texts = [str(label) for label in labels.dropna()]
    return bool(texts) and all(map(_DATE.fullmatch, texts))


def group_sizes_of(fit: Any, by: UserData) -> GroupSizes:
    """The groups' sizes and their covariance, after a warning of whatever speaks against them."""
    estimator = reporter(fit)
    if not isinstance(estimator, CaptureEstimator):
        raise ValueError(f"{type(estimator).__name__} is not one of skcapture's estimators.")
    estimate = estimator._result
    study = estimator._study
    if estimate.before_steps is not None:  # a Pipeline's steps may have recoded the labels
        study = replace(estimate.before_steps, weights=study.weights)
    groups = estimate.estimator._group_sizes(estimate, study, by)
    for finding in groups.findings:
        warn(finding, UnstableEstimateWarning)
    if len(groups.index) < 2:
        raise ValueError(
            f"by gives only the group {listing(groups.index)}, so there is nothing to compare."
        )
    if _ignores_heterogeneity(estimator):
        return _with_variance_of_bias(groups, study)
    return groups


def _ignores_heterogeneity(estimator: Any) -> bool:
    """Whether the fit, or one group's, is a single model that found more than it allows for."""
    fits = [estimator, *map(reporter, getattr(estimator, "estimators_", {}).values())]
    return any(
        finding.code == "heterogeneity"
        for fit in fits
        if not isinstance(fit, ModelAverage)
        for finding in fit.findings_
    )


def _with_variance_of_bias(groups: GroupSizes, study: Study) -> GroupSizes:
    """Add the variance that a model leaves out when it estimates only a share b of the size.

    The bias cancels from a ratio, but the animals that the model overlooks still vary in number.
    A sum of h over the caught has the variance sum(h^2) - b * size, and the model takes b as 1.
    """
    likely_size = study.n_observed + _UNSEEN_OVER_CHAOS * baseline_unseen(study)
    total = np.where(np.isnan(groups.sizes), groups.n_observed, groups.sizes).sum()
    share = min(total / likely_size, 1.0)
    added = np.diag(np.nan_to_num(groups.sizes) * (1 - share))
    return replace(groups, covariance=groups.covariance + added)


def _covariance_of_logs(groups: GroupSizes) -> Array:
    shortfall = np.maximum(_MIN_VARIANCE - groups.covariance.diagonal(), 0.0)
    return (groups.covariance + np.diag(shortfall)) / np.outer(groups.sizes, groups.sizes)


def _usable(groups: GroupSizes) -> Array:
    """Whether each group has a size and a standard error."""
    return (groups.sizes > 0) & np.isfinite(groups.covariance.diagonal())


def _reference_position(groups: GroupSizes, reference: Any, is_usable: Array) -> int:
    if reference is None:
        return int(is_usable.argmax())
    # A reader gives years as numbers or as text, and the user need not know which.
    wanted = tuple(map(str, reference if isinstance(reference, tuple | list) else [reference]))
    labels = [tuple(map(str, key)) for key in groups.index.to_frame().itertuples(index=False)]
    if reference not in groups.index.tolist() and wanted not in labels:
        raise ValueError(
            f"reference must be one of {listing(groups.index, 20)}; got {reference!r}."
        )
    position = labels.index(wanted) if wanted in labels else groups.index.tolist().index(reference)
    if not is_usable[position]:
        raise EstimationError(
            f"The reference {reference!r} has no estimate, so nothing can be compared with it. "
            f"Choose another. {groups.failures.get(position, '')}".strip()
        )
    return position


def _names(index: pd.Index) -> list[Any]:
    return group_labels(index) if index.nlevels > 1 else index.tolist()


def _warn_of_failures(groups: GroupSizes, is_usable: Array) -> None:
    if is_usable.all():
        return
    reason = next(iter(groups.failures.values()), "Nothing was caught there.")
    finding = Finding(
        f"There is no estimate for {listing(_names(groups.index[~is_usable]), 30)}, so the change "
        f"is judged without {'it' if is_usable.sum() == len(is_usable) - 1 else 'them'}. Surveys "
        "fail more often when the population is small, so a decline may be missed. The first "
        "reason: ",
        reason,
        code="failed_groups",
    )
    warn(finding, UnstableEstimateWarning)
