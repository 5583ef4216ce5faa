"""Refit an estimator to altered data, where a failure is counted and not raised."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.base._compose import fit_inner, reporter
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._messages import Message, message_of
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class Refits:
    """Refits' results, one to a row. NaN marks those that failed."""

    values: Array  # the size, then the intercept and the coefficients
    failures: tuple[str, ...]
    # The variance of the size, then the flattened covariance of the coefficients.
    variances: Array | None = None
    # For runs along one path: at each place on it, the sum of the runs' (1 + k, n) influences.
    influences: Array | None = None

    @classmethod
    def joined(cls, parts: Iterable["Refits"]) -> "Refits":
        kept, influences = [], None
        for part in parts:
            if part.influences is not None:
                influences = part.influences + (0 if influences is None else influences)
            kept.append(replace(part, influences=None))
        variances = [part.variances for part in kept if part.variances is not None]
        return cls(
            np.concatenate([part.values for part in kept]),
            tuple(message for part in kept for message in part.failures),
            np.concatenate(variances) if variances else None,
            influences,
        )

    @property
    def reasons(self) -> dict[str, int]:
        return dict(Counter(map(str, self.failures)).most_common())

    def failure_report(self) -> Message:
        """Say how many refits failed, and why most of them did."""
        commonest, _ = Counter(self.failures).most_common(1)[0]
        return Message(
            f"{len(self.failures):,} of the {len(self.values):,} refits failed and were left out. "
            "The commonest reason: ",
            commonest,
        )


def bare(estimate: Estimate) -> Estimate:
    """An estimate without its data, to send to workers as a starting point."""
    return Estimate(
        size=estimate.size,
        variance=estimate.variance,
        n_observed=estimate.n_observed,
        coefficients=estimate.coefficients,
        names=estimate.names,
        cov=estimate.cov,
        curvature=estimate.curvature,
    )


def influences_of(estimate: Estimate) -> Array | None:
    """As ``Estimate.influences``; also for a subclass or a search that ends in one of ours."""
    if estimate.linearization is None and estimate.foreign:
        own = getattr(reporter(estimate.estimator), "_result", None)
        if not isinstance(own, Estimate) or own.given_study.n_rows != estimate.given_study.n_rows:
            return None
        estimate = own
    return None if estimate.linearization is None else estimate.influences()


def refit_each(
    estimator: Any,
    studies: Iterable[Study | None],
    original: Estimate,
    *,
    path: bool = False,
    influences: bool = False,
) -> Refits:
    """None stands for a study with no animals.

    With ``path`` each study is close to the last and starts from it, and variances are kept.
    With ``influences`` those are too, as zeros where there is no value.
    """
    k, start = len(original.coefficients), original
    values, variances, pulls, failures = [], [], [], []
    for study in studies:
        row, spread = np.full(1 + k, np.nan), np.full(1 + k * k if path else 0, np.nan)
        pull = np.zeros((1 + k, study.n_rows if influences and study is not None else 0))
        try:
            if study is None:
                raise ValueError("No animal was caught.")
            estimate = fit_inner(estimator, study, start)
        except ValueError as error:  # the original data passed, so the alteration is the cause
            failures.append(message_of(error))
        else:
            row[0] = estimate.size
            # Coefficients mean something else once a level has vanished, and nothing at a boundary.
            if estimate.names == original.names:
                row[1:] = np.where(np.isnan(estimate.cov.diagonal()), np.nan, estimate.coefficients)
                if path:
                    spread, start = np.append(estimate.variance, estimate.cov), estimate
            if influences:
                known = np.flatnonzero(np.isfinite(row))
                pull[known] = np.nan_to_num(np.asarray(influences_of(estimate))[known])
        pulls.append(pull)
        values.append(row)
        variances.append(spread)
    return Refits(
        np.array(values),
        tuple(failures),
        np.array(variances) if path else None,
        np.array(pulls) if influences else None,
    )
