"""Fit each of several studies by itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skcapture.base._compose import as_fitted, fit_inner, innermost, read_for, reporter
from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._review import completing_errors, reviewed
from skcapture.core._intervals import lognormal_interval
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._summary import Report
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import UserData
from skcapture.wrappers.grouping._split import group_columns, split_study, totals


@dataclass(frozen=True)
class _Groups:
    """Each group's study, and its estimate or the reason that it has none."""

    index: pd.Index
    studies: dict[Any, Study]
    fits: dict[Any, Estimate]
    errors: dict[Any, ValueError]

    @property
    def findings(self) -> dict[Any, str]:
        texts = {key: " ".join(f.findings + f.input_findings) for key, f in self.fits.items()}
        return {key: text for key, text in texts.items() if text}

    def total(self) -> Estimate:
        fits, n = self.fits.values(), len(self.index)
        unestimated = sum(self.studies[key].n_observed for key in self.errors)
        findings = []
        if self.errors:
            findings.append(
                f"{len(self.errors)} of the {n} groups have no estimate "
                f"({listing(self.errors, 3)}), so the total is too low: it counts only the animals "
                "seen there. sizes_ says why. One fit with a formula lets groups share their "
                "chances of capture."
            )
        for key, text in list((warned := self.findings).items())[:1]:
            findings.append(
                f"{len(warned)} of the {n} groups have warnings, which are in sizes_. In {key!r}: "
                f"{text}"
            )
        return Estimate(
            size=sum(fit.size for fit in fits) + unestimated,
            variance=sum(fit.variance for fit in fits),
            n_observed=sum(fit.n_observed for fit in fits) + unestimated,
            attributes={"_groups": self},
            findings=tuple(findings),
        )


def _fit_group(estimator: Any, review: bool, study: Study) -> Estimate | ValueError:
    try:
        with completing_errors(study):
            fit = fit_inner(estimator, study)
        return reviewed(fit) if review else fit
    except ValueError as error:
        return error.with_traceback(None)


class ByGroup(CaptureEstimator):
    """One fit for each study, such as each plot in each bout, and their total.

    The groups share nothing. For sparse groups to share their chances of capture, make one fit
    with a formula that leaves the groups out, and ask it for ``subpopulation_sizes``.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
    by : str or list of str
        Exact covariates, which the fits do not see. Each group has only the occasions on which
        some of its animals could be caught.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.

    Attributes
    ----------
    sizes_ : pandas.DataFrame
        A row for each group, as from :meth:`group_sizes` at 95%.
    estimators_ : dict
        The fitted copies, by the group's label. A group with no estimate has none.
    population_size_, population_size_se_ : float
        Of the total. A group with no estimate adds only the animals seen there, with a warning,
        and the total's interval then has no upper end. The total has no coefficients.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = ByGroup(Huggins(formula="1", random_effect=True), by="sex").fit(load_deer_mice())
    >>> fit.sizes_["n_observed"].to_dict()
    {'female': 17, 'male': 21}
    """

    _takes_gaps = True
    _groups: _Groups

    def __init__(
        self, estimator: Any, by: str | Sequence[str], *, n_jobs: int | None = None
    ) -> None:
        self.estimator = estimator
        self.by = by
        self.n_jobs = n_jobs

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        return read_for(self.estimator, histories, W, Z, sample_weight)

    def _snapshot(self) -> Self:
        return clone(self)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        # Covariates of the occasions are given for all of them.
        trim = getattr(innermost(self.estimator), "occasion_covariates", None) is None
        index, parts = split_study(study, group_columns(study, self.by), trim=trim)
        groups = _Groups(index, dict(zip(index, parts, strict=True)), {}, {})
        task = partial(_fit_group, self.estimator, start is None)
        for key, fit in zip(index, run_each(task, parts, self.n_jobs), strict=True):
            if isinstance(fit, ValueError):
                groups.errors[key] = fit
            else:
                groups.fits[key] = fit
        # A refit's total must be of the groups that the first fit's was.
        first = groups if start is None else start.attributes.get("_groups")
        allowed = {} if first is None else first.errors
        for key, reason in groups.errors.items():
            if not groups.fits or key not in allowed:
                kind = EstimationError if isinstance(reason, EstimationError) else ValueError
                which = "A group has no estimate" if groups.fits else "No group has an estimate"
                raise kind(f"{which}. In {key!r}: {reason}")
        repeats = study.index is not None and study.index.name and study.index.has_duplicates
        note = "An id that is in several groups counts in each."
        return groups.total().adding(note=note if repeats else None)

    def _publish(self, estimate: Estimate) -> None:
        super()._publish(estimate)
        self.estimators_ = {key: as_fitted(fit) for key, fit in self._groups.fits.items()}
        self.sizes_ = self.group_sizes()

    def group_sizes(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's size, with its estimator's own interval.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        pandas.DataFrame
            ``n_observed``, ``n_captures``, ``n_occasions``, ``population_size``, ``se``,
            ``lower``, ``upper``, ``status`` and ``message``, as in :func:`compare`.
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        groups, findings, rows = self._groups, self._groups.findings, []
        for key, study in groups.studies.items():
            figures: list[Any] = [np.nan] * 4 + ["failed", str(groups.errors.get(key))]
            if (fit := groups.fits.get(key)) is not None:
                interval = getattr(reporter(self.estimators_[key]), "confidence_interval", None)
                ends = (np.nan, np.nan) if interval is None else interval(level)
                status = "warning" if key in findings else "ok"
                figures = [fit.size, fit.variance**0.5, *ends, status, findings.get(key, "")]
            names = ("population_size", "se", "lower", "upper", "status", "message")
            rows.append(totals(study) | dict(zip(names, figures, strict=True)))
        return pd.DataFrame(rows, groups.index)

    def subpopulation_sizes(self, by: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """Totals over the groups, such as each bout's over its plots.

        Parameters
        ----------
        by : str or list of str
            Some of the columns that make the groups.
        level : float, default=0.95

        Returns
        -------
        pandas.DataFrame
            ``n_observed``, ``population_size``, ``se``, ``lower``, ``upper``, and ``n_failed``:
            how many groups have no estimate, and count as they do in the total.
        """
        table = self.group_sizes(level)
        names = group_columns(self._study.only(set(table.index.names)), by)
        parts = {
            "n_observed": table["n_observed"],
            "population_size": table["population_size"].fillna(table["n_observed"]),
            "se": table["se"] ** 2,
            "n_failed": table["status"] == "failed",
        }
        sums = pd.DataFrame(parts).groupby(level=names, observed=True).sum()
        sums["se"] **= 0.5
        figures = sums[["population_size", "se", "n_observed"]].to_numpy()
        lower, upper = np.array([lognormal_interval(a, b, c, level) for a, b, c in figures]).T
        n_failed = sums.pop("n_failed")
        return sums.assign(lower=lower, upper=np.where(n_failed, np.inf, upper), n_failed=n_failed)

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        low, high = super()._interval(level, method)
        return low, np.inf if self._groups.errors else high

    def _report(self, level: float) -> Report:
        sizes = self.group_sizes(level).drop(columns=["n_captures", "n_occasions", "message"])
        return replace(super()._report(level), coefficients=sizes)
