"""Impute missing values from measured animals, many times over, and solve the equations once."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skcapture.base._compose import innermost
from skcapture.checks._positivity import PositivityResult, check_positivity
from skcapture.core._distinct import distinct, sums_by
from skcapture.data._study import Factor, Study
from skcapture.estimators.measurement_error._even_error import is_matrix
from skcapture.results._estimate import Estimate, RowMap
from skcapture.utils._arguments import check_count, generator
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array, Seed, UserData
from skcapture.wrappers.missing._base import MissingDataWrapper, with_replicate_shares
from skcapture.wrappers.missing._neighbours import Neighbours
from skcapture.wrappers.missing._pooling import pool_details
from skcapture.wrappers.missing._predictors import checked_predictors

# The draws of donors are all held in memory, so more than this many are refused.
_MAX_DRAWS = 100_000_000


class _Pairs(NamedTuple):
    """Distinct pairs of a recipient and a donor, as row numbers."""

    recipient: Array
    donor: Array
    share: Array  # of the recipient's draws that gave this donor


@dataclass(frozen=True)
class _ImputedSampling:
    """How the imputed rows stand for the real animals. There is a row for each of the pairs.

    A complete animal is paired once, with itself.
    """

    frequencies: Array  # of the real animals' rows
    pairs: _Pairs

    def spread(self, values: Array) -> Array:
        """Return each real animal's influence on the weighted sum of (c, pairs) values.

        An animal contributes the mean over its imputations. A donor also contributes how far the
        rows that it filled lie from their recipients' means.
        """
        recipient, donor, share = self.pairs
        n_rows = len(self.frequencies)
        means = sums_by(recipient, values * share, n_rows)
        uses_per_donor = self.frequencies[recipient] * share / self.frequencies[donor]
        return means + sums_by(donor, (values - means[:, recipient]) * uses_per_donor, n_rows)


class MultipleImputation(MissingDataWrapper):
    """Handle missing covariates by filling them in from similar animals that were measured.

    Use it when some animals were caught but not measured. The method is that of Stoklosa, Lee and
    Hwang (2019). Each imputation fills an animal's missing values from a donor, with all the
    donor's readings. Donors have every covariate, the same number of captures and the same discrete
    predictors, and are drawn by a kernel on the continuous ones. The equations are averaged over
    the imputations and solved once; this is not Rubin's pooling of separate fits. Around
    :class:`ConditionalScore` it is the paper's MICS.

    It assumes what :class:`InverseProbabilityWeighting` does, and agrees with it as the number of
    imputations grows. Where an animal lacks only some of several covariates, it keeps the others,
    unless their errors may covary with those that it lacks; then they only choose its donors. The
    standard errors allow for the donors' reuse and the draws. An error variance is estimated from
    real replicates only.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The estimator to fit.
    n_imputations : int, default=50
        The number of times that each missing value is filled in.
    predictors : list of str, optional
        What donors are matched on, as for :class:`InverseProbabilityWeighting`.
    random_state : int or numpy.random.Generator, optional
        The seed, for results that can be repeated.
    progress : bool, default=True
        Show that the fit is still running, once it has taken two seconds.

    Attributes
    ----------
    estimator_ : estimator
        The wrapped estimator, fitted to the real and the imputed rows. The other attributes are the
        estimator's, except those that need a likelihood.
    """

    # The rows that it fits have weights that are not frequencies, and so have no likelihood.
    _reweights = True

    def __init__(
        self,
        estimator: Any,
        *,
        n_imputations: int = 50,
        predictors: UserData = None,
        random_state: Seed = None,
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.n_imputations = n_imputations
        self.predictors = predictors
        self.random_state = random_state
        self.progress = progress

    def _check_params(self) -> None:
        self._require_equations()
        check_count("n_imputations", self.n_imputations)

    def _estimate_with_missing(
        self, study: Study, missing: dict[str, Array], complete: Array, start: Estimate | None
    ) -> Estimate:
        self._require_imputable(study, missing, complete)
        requested = checked_predictors(self.predictors, study)
        # Equal rows are merged, so that the draws do not depend on the order of the rows.
        units, unit_of_row = study.collapsed()
        missing = {name: rows for name, rows in units.missing().items() if name in missing}

        pairs, positivity_results = self._draw_donors(units, missing, requested)
        rows = _imputed_rows(units, pairs, self._taken_from_donors(units, missing))
        share_of_unit = study.weights / units.weights[unit_of_row]
        row_map = RowMap(unit_of_row, share_of_unit, pairs.recipient, pairs.donor)
        estimate = self._fit_on_rows(rows, _ImputedSampling(units.weights, pairs), row_map, start)
        for positivity in positivity_results:
            estimate = estimate.adding(note=positivity.note, finding=positivity.finding)
        return estimate

    def _imputed_study(
        self, study: Study, names: list[str]
    ) -> tuple[Study, RowMap, tuple[Finding, ...]]:
        """The rows that a fit would use, with those covariates imputed; their map; and any doubts.

        This is for a caller that fits several models to one imputation.
        """
        units, unit_of_row = study.collapsed()
        missing = {name: rows for name, rows in units.missing().items() if name in names}
        pairs, positivity_results = self._draw_donors(units, missing, None)
        findings = tuple(result.finding for result in positivity_results if result.finding)
        row_map = replace(RowMap.merging(unit_of_row, study.weights), source=pairs.recipient)
        return _imputed_rows(units, pairs, missing), row_map, findings

    def _require_imputable(self, study: Study, missing: dict[str, Array], complete: Array) -> None:
        time_varying = [name for name in missing if name in study.varying]
        if time_varying:
            raise ValueError(
                Message(
                    f"{time_varying[0]!r} differs by occasion, and another animal's values cannot "
                    "stand in for its missing values. Use ",
                    EstimatorName("InverseProbabilityWeighting"),
                    ".",
                )
            )
        n_draws = self.n_imputations * (study.weights @ ~complete)
        if n_draws > _MAX_DRAWS:
            raise ValueError(
                Message(
                    f"The imputations would take {n_draws:.3g} draws, beyond the limit of "
                    f"{_MAX_DRAWS:,}. Lower ",
                    Argument("n_imputations"),
                    ", or use ",
                    EstimatorName("InverseProbabilityWeighting"),
                    ", which gives about the same result as very many imputations.",
                )
            )

    def _taken_from_donors(self, units: Study, missing: dict[str, Array]) -> dict[str, Array]:
        """For each covariate, flag the animals that take it from their donors.

        Errors covary within one animal's readings, so where the method allows for that, a donor
        gives its readings of all the covariates or of none.
        """
        missing_readings = [missing[name] for name in units.readings if name in missing]
        if not missing_readings or not _errors_may_covary(innermost(self.estimator)):
            return missing
        lacks_a_reading: Array = np.logical_or.reduce(missing_readings)
        return missing | dict.fromkeys(units.readings, lacks_a_reading)

    def _draw_donors(
        self, units: Study, missing: dict[str, Array], requested: list[str] | None
    ) -> tuple[_Pairs, list[PositivityResult]]:
        """Draw donors for each pattern of missing covariates, and check that it has some near.

        The patterns are taken apart, since each can be matched on the covariates that it has.
        """
        rng = generator(self.random_state)
        is_missing = np.array(list(missing.values()))  # (covariates, rows)
        complete_rows = np.flatnonzero(~is_missing.any(axis=0))
        recipients = [complete_rows]
        donors = [complete_rows]
        shares = [np.ones(len(complete_rows))]
        positivity_results = []

        examples, pattern_of_row = distinct(is_missing)
        for pattern, example in enumerate(examples):
            if not is_missing[:, example].any():
                continue
            rows = np.concatenate([complete_rows, np.flatnonzero(pattern_of_row == pattern)])
            subset = units.take(rows)
            is_donor = np.arange(len(rows)) < len(complete_rows)
            predictors = self._predictor_table(subset, requested, for_donors=True)
            pooled = pool_details(predictors, is_donor, subset.weights)
            neighbours = Neighbours(pooled.values, is_donor, subset.weights, pooled.discrete, None)
            positivity_results.append(
                check_positivity(subset, predictors, is_donor, neighbours.merged)
            )

            n_draws = np.where(is_donor, 0, np.ceil(self.n_imputations * subset.weights))
            pairs = _draw_pairs(neighbours, n_draws.astype(np.intp), rng)
            recipients.append(rows[pairs.recipient])
            donors.append(rows[pairs.donor])
            shares.append(pairs.share)
        pairs = _Pairs(np.concatenate(recipients), np.concatenate(donors), np.concatenate(shares))
        return pairs, positivity_results


def _errors_may_covary(method: Any) -> bool:
    """Whether a method allows for covariance between the errors of different covariates."""
    if not getattr(method, "correlated_errors", False):
        return False
    error_variance = getattr(method, "error_variance", None)
    is_estimated = error_variance is None and getattr(method, "reliability", None) is None
    return is_estimated or is_matrix(error_variance)


def _draw_pairs(neighbours: Neighbours, n_draws: Array, rng: np.random.Generator) -> _Pairs:
    """Draw ``n_draws[i]`` donors for each row i, and count how often each pair arose."""
    n_rows = len(n_draws)
    recipients = np.repeat(np.arange(n_rows), n_draws)
    donors = neighbours.draw(recipients, rng)
    pair_codes, counts = np.unique(recipients * n_rows + donors, return_counts=True)
    recipient, donor = np.divmod(pair_codes, n_rows)
    return _Pairs(recipient, donor, counts / n_draws[recipient])


def _imputed_rows(units: Study, pairs: _Pairs, taken_from_donors: dict[str, Array]) -> Study:
    """Make a row for each pair, with the recipient's history and the donor's covariates."""
    rows = units.take(pairs.recipient)
    readings = dict(rows.readings)
    exact = dict(rows.exact)
    replicate_shares = {}
    for name, is_taken in taken_from_donors.items():
        is_imputed = is_taken[pairs.recipient]
        source = np.where(is_imputed, pairs.donor, pairs.recipient)
        if name in readings:
            readings[name] = units.readings[name].take(source)
            replicate_shares[name] = np.where(is_imputed, 0.0, 1.0)
        else:
            column = units.exact[name]
            exact[name] = column.take(source) if isinstance(column, Factor) else column[source]
    rows = replace(rows, readings=readings, exact=exact, weights=rows.weights * pairs.share)
    return with_replicate_shares(rows, replicate_shares)
