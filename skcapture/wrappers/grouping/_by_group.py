"""Fit each of several studies by itself."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skcapture.base._compose import as_fitted, fit_inner, innermost, read_for, reporter
from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._review import completing_errors, reviewed
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._group_sizes import GroupSizes
from skcapture.results._summary import Report
from skcapture.utils._arguments import check_level
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Message, message_of
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import UserData
from skcapture.wrappers.grouping._group_fits import GroupFits, added_up
from skcapture.wrappers.grouping._split import group_columns, split_study, totals


class ByGroup(CaptureEstimator):
    """Fit an estimator to each group separately, and add up the sizes.

    Use it when the data hold several studies, such as each plot in each trapping session. The
    groups share no parameters. To let sparse groups share their capture probabilities, make one fit
    with a formula that leaves the groups out, and ask it for ``subpopulation_sizes``.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
        The estimator to fit to each group.
    by : str or list of str
        The exact covariates that define the groups. The fits do not use them as covariates. Each
        group has only the occasions on which some of its animals could be caught.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    progress : bool, default=True
        Show a progress bar once the work has taken two seconds.

    Attributes
    ----------
    sizes_ : pandas.DataFrame
        A row for each group, as from :meth:`group_sizes` at 95%.
    estimators_ : dict
        The fitted copies, by the group's label. A group with no estimate has none.
    population_size_, population_size_se_ : float
        The total size and its standard error. A group with no estimate adds only the animals seen
        there, with a warning, and the total's interval then has no upper end. For
        :class:`ModelAverage` the total's default interval is the sum of the groups' robust ones.
        The total has no coefficients.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = ByGroup(Huggins(formula="1", random_effect=True), by="sex").fit(load_deer_mice())
    >>> fit.sizes_["n_observed"].to_dict()
    {'female': 17, 'male': 21}
    """

    _interval_methods = ("lognormal", "wald", "robust")
    _takes_missing_values = True
    _takes_totals = True
    _reports_empty_sites = True
    _groups: GroupFits

    def __init__(
        self,
        estimator: Any,
        by: str | Sequence[str],
        *,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.by = by
        self.n_jobs = n_jobs
        self.progress = progress

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        return read_for(self.estimator, histories, W, Z, sample_weight)

    def _snapshot(self) -> Self:
        return clone(self)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        groups = self._fit_groups(study, review=start is None)
        _require_usable_total(groups, start)
        estimate = groups.total()
        ids = study.index
        if ids is not None and ids.name and ids.has_duplicates:
            return estimate.adding(
                note="An id that appears in several groups is counted once in each of them."
            )
        return estimate

    def _fit_groups(self, study: Study, *, review: bool) -> GroupFits:
        # Covariates of the occasions are given for all of them, so then none can be dropped.
        trim = getattr(innermost(self.estimator), "occasion_covariates", None) is None
        index, studies = split_study(study, group_columns(study, self.by), trim=trim)
        fit_group = partial(_fit_group, self.estimator, review)
        label = "Groups" if self.progress else None
        outcomes = run_each(fit_group, studies, self.n_jobs, progress=label)
        fits, errors = {}, {}
        for label, outcome in zip(index, outcomes, strict=True):
            if isinstance(outcome, ValueError):
                errors[label] = outcome
            else:
                fits[label] = outcome
        return GroupFits(index, dict(zip(index, studies, strict=True)), fits, errors)

    def _publish(self, estimate: Estimate) -> None:
        super()._publish(estimate)
        self.estimators_ = {label: as_fitted(fit) for label, fit in self._groups.fits.items()}
        self.sizes_ = self.group_sizes()

    def _messages_by_group(self) -> list[tuple[str, ...]]:
        """Return each group's findings, or its error if it failed, in the order of ``sizes_``."""
        return [self._groups.messages(label) for label in self._groups.studies]

    def group_sizes(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's size, with its estimator's own interval.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``n_observed``, ``n_captures``, ``n_occasions``, ``population_size``, ``se``, ``lower``,
            ``upper``, ``status`` and ``message``, as in :func:`compare`.
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        rows = [self._table_row(label, level) for label in self._groups.studies]
        return pd.DataFrame(rows, self._groups.index)

    def _table_row(self, label: Any, level: float) -> dict[str, Any]:
        messages = self._groups.messages(label)
        size = se = lower = upper = np.nan
        if label in self._groups.errors:
            status = "failed"
        else:
            status = "warning" if messages else "ok"
            fit = self._groups.fits[label]
            size = fit.size
            se = fit.variance**0.5
            estimator = reporter(self.estimators_[label])
            if hasattr(estimator, "confidence_interval"):
                lower, upper = estimator.confidence_interval(level)
        return {
            **totals(self._groups.studies[label]),
            "population_size": size,
            "se": se,
            "lower": lower,
            "upper": upper,
            "status": status,
            "message": " ".join(map(str, messages)),
        }

    def subpopulation_sizes(self, by: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """Add up the sizes over the groups, for each value of ``by``.

        For example, total each year over its plots, or each sex over all the groups. A total of one
        group has that group's own interval. Robust intervals of several are added up, since their
        assumption could fail in all alike. Any other total is log-normal.

        Parameters
        ----------
        by : str or list of str
            Some of the columns that make the groups, or other exact covariates.
        level : float, default=0.95
            The confidence level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``n_observed``, ``population_size``, ``se``, ``lower``, ``upper``, and ``n_failed``: how
            many groups have no estimate, and count as they do in the total.
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        names = group_columns(self._study, by)
        within = [name for name in names if name not in self._groups.index.names]
        parts = self._parts_within(within, level) if within else self.group_sizes(level)
        return added_up(parts, names, level, are_robust=self._are_robust)

    def _parts_within(self, names: list[str], level: float) -> pd.DataFrame:
        """A row for each sub-population of each group."""
        tables = []
        for label, study in self._groups.studies.items():
            if label in self._groups.errors:
                tables.append(self._groups.numbers_seen(label, names).table(level))
            else:
                fit = reporter(self.estimators_[label])
                if not hasattr(fit, "subpopulation_sizes"):
                    fit._group_sizes(fit._result, study, names)  # raises, and says why
                tables.append(fit.subpopulation_sizes(names, level))
        return pd.concat(tables, keys=list(self._groups.index), names=self._groups.index.names)

    def _group_sizes(self, estimate: Estimate, study: Study, by: UserData) -> GroupSizes:
        return estimate.attributes["_groups"].group_sizes(group_columns(study, by))

    @property
    def _are_robust(self) -> bool:
        """Whether the groups' intervals are the robust ones of a model average."""
        fit = reporter(next(iter(self.estimators_.values())))
        return getattr(fit, "_default_interval", None) == "robust"

    @property
    def _default_interval(self) -> str:
        return "robust" if self._are_robust else super()._default_interval

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method != "robust":
            low, high = super()._interval(level, method)
        elif self._are_robust:
            sizes = self.group_sizes(level)
            low, high = sizes["lower"].fillna(sizes["n_observed"]).sum(), sizes["upper"].sum()
        else:
            raise ValueError("Only the groups of a ModelAverage have a robust interval.")
        return low, np.inf if self._groups.errors else high

    def _report(self, level: float) -> Report:
        sizes = self.group_sizes(level).drop(columns=["n_captures", "n_occasions", "message"])
        return replace(super()._report(level), coefficients=sizes)


def _fit_group(estimator: Any, review: bool, study: Study) -> Estimate | ValueError:
    """Fit one group. An error is returned and not raised, so that the other groups go on."""
    try:
        with completing_errors(study):
            fit = fit_inner(estimator, study)
        return reviewed(fit) if review else fit
    except ValueError as error:
        return error.with_traceback(None)


def _require_usable_total(groups: GroupFits, start: Estimate | None) -> None:
    """Raise if every group failed, or if a refit lost a group that the first fit estimated.

    Such a refit's total would be of other groups than the first fit's, and so not comparable.
    """
    first_fit = groups if start is None else start.attributes.get("_groups")
    failed_at_first = {} if first_fit is None else first_fit.errors
    for label, error in groups.errors.items():
        if groups.fits and label in failed_at_first:
            continue
        error_type = EstimationError if isinstance(error, EstimationError) else ValueError
        opening = "A group has no estimate" if groups.fits else "No group has an estimate"
        raise error_type(Message(f"{opening}. In {label!r}: ", message_of(error)))
