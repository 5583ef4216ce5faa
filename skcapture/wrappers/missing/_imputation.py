"""Fill the gaps from measured animals, many times over, and solve once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.base._compose import innermost
from skcapture.checks._positivity import check_positivity
from skcapture.core._distinct import distinct, sums_by
from skcapture.data._study import Factor, Study
from skcapture.estimators.measurement_error._error_estimates import is_matrix
from skcapture.results._estimate import Estimate, RowMap
from skcapture.utils._arguments import check_count, generator
from skcapture.utils._typing import Array, Seed, UserData
from skcapture.wrappers.missing._features import checked_predictors
from skcapture.wrappers.missing._gaps import (
    MissingDataWrapper,
    with_shares,
)
from skcapture.wrappers.missing._neighbours import Neighbours
from skcapture.wrappers.missing._support import pooled

_MOST_DRAWS = 100_000_000


class MultipleImputation(MissingDataWrapper):
    """Fill each gap from measured animals like it (Stoklosa, Lee and Hwang 2019).

    Each imputation gives an animal the missing values of a donor, with all the donor's readings.
    Donors have every covariate, the same number of captures and the same discrete predictors, and
    are drawn by a kernel on the continuous ones. The equations are averaged over the imputations
    and solved once; this is not Rubin's pooling of separate fits. Over :class:`ConditionalScore`
    it is the paper's MICS.

    It assumes what :class:`InverseProbabilityWeighting` does, and agrees with it as the number of
    imputations grows. Where an animal lacks only some of several covariates, it keeps the others,
    unless their errors may covary with those that it lacks; then they only choose its donors.
    The standard errors count the donors' reuse and the draws. An error variance is estimated from
    real replicates only.

    Parameters
    ----------
    estimator : estimator or Pipeline
    n_imputations : int, default=50
    predictors : list of str, optional
        What donors are matched on, as for :class:`InverseProbabilityWeighting`.
    random_state : int or numpy.random.Generator, optional

    Attributes
    ----------
    estimator_ : estimator
        Fitted to the real and the imputed rows. The other attributes are the estimator's, less a
        likelihood's.
    """

    _reweights = True

    def __init__(
        self,
        estimator: Any,
        *,
        n_imputations: int = 50,
        predictors: UserData = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.n_imputations = n_imputations
        self.predictors = predictors
        self.random_state = random_state

    def _check(self) -> None:
        self._require_equations()
        check_count("n_imputations", self.n_imputations)

    def _with_gaps(
        self, study: Study, gaps: dict[str, Array], complete: Array, start: Estimate | None
    ) -> Estimate:
        if varying := [name for name in gaps if name in study.varying]:
            raise ValueError(
                f"{varying[0]!r} differs by occasion, and another animal's values cannot stand in "
                "for its gaps. Use InverseProbabilityWeighting."
            )
        if (n_draws := self.n_imputations * (study.weights @ ~complete)) > _MOST_DRAWS:
            raise ValueError(
                f"That would take {n_draws:.3g} draws, beyond the limit of {_MOST_DRAWS:,}. Lower "
                "n_imputations, or use InverseProbabilityWeighting, which it approaches."
            )
        units, position = study.collapsed()
        gaps = {name: rows for name, rows in units.missing().items() if name in gaps}
        named = None if self.predictors is None else checked_predictors(self.predictors, study)
        sampling, remarks = self._draw(units, gaps, named)
        row_map = RowMap(
            position, study.weights / units.weights[position], sampling.recipient, sampling.donor
        )
        estimate = self._on_rows(
            sampling.rows(units, self._borrowed(units, gaps)), sampling, row_map, start
        )
        for own in remarks:
            estimate = estimate.adding(**own)
        return estimate

    def _borrowed(self, units: Study, gaps: dict[str, Array]) -> dict[str, Array]:
        """For each covariate, the animals that take it from their donors.

        Errors covary within one animal's readings, so where the method allows for that, a donor
        gives its readings of all the covariates or of none.
        """
        method, lacking = (
            innermost(self.estimator),
            [gaps[name] for name in units.readings if name in gaps],
        )
        variance = getattr(method, "error_variance", None)
        estimated = variance is None and getattr(method, "reliability", None) is None
        covary = getattr(method, "correlated_errors", False) and (estimated or is_matrix(variance))
        if not (covary and lacking):
            return gaps
        return gaps | {name: np.logical_or.reduce(lacking) for name in units.readings}

    def _draw(
        self, units: Study, gaps: dict[str, Array], named: list[str] | None
    ) -> tuple["_Imputed", list[dict[str, Any]]]:
        rng = generator(self.random_state)
        absent = np.array(list(gaps.values()))
        complete = np.flatnonzero(~absent.any(axis=0))
        recipients, donors, shares, remarks = [complete], [complete], [np.ones(len(complete))], []
        examples, pattern = distinct(absent)
        for number, example in enumerate(examples):
            if not absent[:, example].any():
                continue
            rows = np.concatenate([complete, np.flatnonzero(pattern == number)])
            part, is_donor = units.take(rows), np.arange(len(rows)) < len(complete)
            features = self._features(part, named, for_donors=True)
            cells = pooled(features, is_donor, part.weights)
            neighbours = Neighbours(cells.values, is_donor, part.weights, cells.discrete, None)
            remarks.append(
                check_positivity(part, features, is_donor, neighbours.stranded)._asdict()
            )
            n_draws = np.ceil(self.n_imputations * part.weights * ~is_donor).astype(np.intp)
            takers = np.repeat(np.arange(len(rows)), n_draws)
            pairs, times = np.unique(
                takers * len(rows) + neighbours.draw(takers, rng), return_counts=True
            )
            taker, giver = np.divmod(pairs, len(rows))
            recipients.append(rows[taker])
            donors.append(rows[giver])
            shares.append(times / n_draws[taker])
        parts = np.concatenate(recipients), np.concatenate(donors), np.concatenate(shares)
        return _Imputed(units.weights, *parts), remarks


@dataclass(frozen=True)
class _Imputed:
    """Pairs of a recipient and a donor. A complete animal is paired once, with itself."""

    frequencies: Array
    recipient: Array
    donor: Array
    share: Array  # of the recipient's draws

    def rows(self, units: Study, gaps: dict[str, Array]) -> Study:
        rows = units.take(self.recipient)
        readings, exact = dict(rows.readings), dict(rows.exact)
        for name, absent in gaps.items():
            source = np.where(absent[self.recipient], self.donor, self.recipient)
            if name in readings:
                readings[name] = units.readings[name].take(source)
            elif isinstance(column := units.exact[name], Factor):
                exact[name] = column.take(source)
            else:
                exact[name] = column[source]
        rows = replace(rows, readings=readings, exact=exact, weights=rows.weights * self.share)
        return with_shares(rows, {name: 1.0 - gaps[name][self.recipient] for name in gaps})

    def spread(self, values: Array) -> Array:
        """An animal counts as its imputations' mean, and a donor also as their scatter about it."""
        n_units = len(self.frequencies)
        means = sums_by(self.recipient, values * self.share, n_units)
        weights = self.frequencies[self.recipient] * self.share / self.frequencies[self.donor]
        return means + sums_by(self.donor, (values - means[:, self.recipient]) * weights, n_units)
