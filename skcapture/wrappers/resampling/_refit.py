"""Refit an estimator to altered data, where a failure is counted and not raised."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcapture.base._compose import fit_inner, reporter
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._messages import Message, message_of
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class Refits:
    """The results of b refits with k coefficients each, the intercept included."""

    # (b, 1 + k): the size, then the coefficients. NaN marks the refits that failed.
    values: Array
    failures: tuple[str, ...]  # the error of each that failed
    # (b, 1 + k * k): the variance of the size, then the coefficients' flattened covariance.
    variances: Array | None = None
    # (p, 1 + k, n): for runs along one path of p studies, each animal's influences on the values
    # at each place on the path, summed over the runs.
    influences: Array | None = None

    @classmethod
    def joined(cls, parts: Iterable["Refits"]) -> "Refits":
        """Join the results of several runs. The influences are large, and summed as they come."""
        values = []
        failures: list[str] = []
        variances = []
        influences = None
        for part in parts:
            values.append(part.values)
            failures.extend(part.failures)
            if part.variances is not None:
                variances.append(part.variances)
            if part.influences is not None:
                influences = part.influences + (0 if influences is None else influences)
        return cls(
            np.concatenate(values),
            tuple(failures),
            np.concatenate(variances) if variances else None,
            influences,
        )

    @property
    def failure_counts(self) -> dict[str, int]:
        """How often each error arose, the commonest first."""
        return dict(Counter(map(str, self.failures)).most_common())

    def failure_report(self) -> Message:
        """Say how many refits failed, and why most of them did."""
        commonest, _ = Counter(self.failures).most_common(1)[0]
        verb = "was" if len(self.failures) == 1 else "were"
        return Message(
            f"{len(self.failures):,} of the {len(self.values):,} refits failed and {verb} left "
            "out. The commonest reason: ",
            commonest,
        )


def without_data(estimate: Estimate) -> Estimate:
    """Strip an estimate of its data, so that it is cheap to send to workers as a starting point."""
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
    """Return each animal's (1 + k, n) influences, or None if the fit solved no equations.

    Unlike ``Estimate.influences``, this looks inside a subclass or a search that ends in one of
    our estimators.
    """
    if estimate.linearization is None and estimate.foreign:
        inner = getattr(reporter(estimate.estimator), "_result", None)
        if not isinstance(inner, Estimate):
            return None
        if inner.given_study.n_rows != estimate.given_study.n_rows:
            return None
        estimate = inner
    return None if estimate.linearization is None else estimate.influences()


def refit_each(estimator: Any, studies: Iterable[Study | None], original: Estimate) -> Refits:
    """Refit to each study, starting from the original fit. None is a study with no animals."""
    values = []
    failures = []
    for study in studies:
        outcome = "No animal was caught." if study is None else _try_fit(estimator, study, original)
        if isinstance(outcome, str):
            failures.append(outcome)
        values.append(_size_and_coefficients(outcome, original))
    return Refits(np.array(values), tuple(failures))


def refit_along_path(
    estimator: Any, studies: Iterable[Study], original: Estimate, *, with_influences: bool
) -> Refits:
    """Refit to studies that each lie close to the one before, and keep the variances too.

    Each fit starts from the last that succeeded. Influences are zero where a value is NaN.
    """
    k = len(original.coefficients)
    start = original
    values, failures, variances, influences = [], [], [], []
    for study in studies:
        outcome = _try_fit(estimator, study, start)
        row = _size_and_coefficients(outcome, original)
        variance = np.full(1 + k * k, np.nan)
        if isinstance(outcome, str):
            failures.append(outcome)
        elif outcome.names == original.names:
            variance = np.append(outcome.variance, outcome.cov)
            start = outcome
        values.append(row)
        variances.append(variance)

        if with_influences:
            influence = np.zeros((1 + k, study.n_rows))
            if isinstance(outcome, Estimate):
                known = np.flatnonzero(np.isfinite(row))
                influence[known] = np.nan_to_num(np.asarray(influences_of(outcome))[known])
            influences.append(influence)
    return Refits(
        np.array(values),
        tuple(failures),
        np.array(variances),
        np.array(influences) if with_influences else None,
    )


def _try_fit(estimator: Any, study: Study, start: Estimate) -> Estimate | str:
    """Return a refit, or the text of its error."""
    try:
        return fit_inner(estimator, study, start)
    except ValueError as error:  # the original data passed, so the alteration is the cause
        return message_of(error)


def _size_and_coefficients(outcome: Estimate | str, original: Estimate) -> Array:
    """Return a row of ``Refits.values``, with NaN for what cannot be compared with the original."""
    row = np.full(1 + len(original.coefficients), np.nan)
    if isinstance(outcome, str):
        return row
    row[0] = outcome.size
    # Coefficients mean something else once a level has vanished, and nothing at a boundary.
    if outcome.names == original.names:
        row[1:] = np.where(np.isnan(outcome.cov.diagonal()), np.nan, outcome.coefficients)
    return row
