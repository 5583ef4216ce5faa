"""What a fitted conditional score predicts, and how it draws new data."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.core._counts import draw_category
from skcapture.core._linearization import Linearization, stack
from skcapture.core._normal_readings import shares_of_means
from skcapture.core._solver import Root
from skcapture.core._special import safe_exp
from skcapture.core._system import Method, System, Terms
from skcapture.data import _names as names
from skcapture.data._paired_readings import count_pairs, in_whole_sets
from skcapture.data._study import Readings, Study
from skcapture.estimators.common._naive import random_effect_attributes
from skcapture.estimators.measurement_error._correction import check_correctable
from skcapture.estimators.measurement_error._error_model import ErrorModel, with_fitted_readings
from skcapture.estimators.measurement_error._score_data import CountRange, ScoreData
from skcapture.estimators.measurement_error._score_distribution import CountDistribution
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array


def readings_used(study: Study, replicates: str, errors: ErrorModel) -> Study:
    """Return the study with only the readings that the conditional score uses.

    That is the first reading if ``replicates`` says so, and the mean of readings with no error.
    Covariates whose errors covary keep the readings in which they were all taken together.
    """
    covariance = errors.average_covariance(study)
    if not errors.is_even and replicates != "all":
        raise ValueError(
            f"Where the error differs by instrument, group or {study.member}, only "
            'replicates="all" is possible, and the fit cannot be simulated.'
        )
    used = {}
    correlated = []
    for k, (name, readings) in enumerate(study.readings.items()):
        if replicates == "first":
            used[name] = Readings(readings.first[None], (names.FIRST,))
        elif covariance[k, k] == 0 and errors.is_even:
            used[name] = Readings(readings.mean[None], ("1",))
        else:
            used[name] = readings
        if np.count_nonzero(covariance[k]) > 1:
            correlated.append(name)

    if correlated and replicates != "mean":
        covariates = [study.readings[name] for name in correlated]
        whole_sets = in_whole_sets(covariates, first_only=replicates == "first")
        used.update(zip(correlated, whole_sets, strict=True))
    return replace(study, readings=used)


@dataclass(frozen=True, kw_only=True)
class ScoreModel(CaptureModel):
    """A conditional score at one theta."""

    method: partial[Terms]  # `conditional_score`, with its settings
    errors: ErrorModel
    replicates: str  # the estimator's argument
    count_range: CountRange
    leave_one_out: Array | None = None  # as in `ScoreData`, for the fitted study

    @property
    def order(self) -> int | None:
        """The order of the random effect's quadrature, or None if there is no random effect."""
        return self.method.keywords.get("order")

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        attributes = self.errors.attributes()
        if self.order is not None:
            attributes |= random_effect_attributes(self, covariance)
        return attributes

    def partly_corrected(self, share: float) -> Method | None:
        if self.order is not None or "gmm_coefficients" in self.method.keywords:
            return None
        return partial(self.method, error=share * self.errors.covariance)

    def linearized(self, root: Root, terms: Terms, system: System) -> Linearization:
        """Linearise the equations, counting the uncertainty of an estimated error."""
        nuisance, errors_at = self.errors.as_nuisance()

        def equations_at(error_values: Array) -> Array:
            method = partial(self.method, error=errors_at(error_values).covariance)
            return system.using(method).score_and_contributions(root.theta)

        return stack(super().linearized(root, terms, system), nuisance, equations_at)

    def probability(self, eta: Array) -> Array:
        """Return the capture probability on one occasion, or in a register over the whole study."""
        if not self.count_range.is_poisson:
            return super().probability(eta)
        n_occasions = 1 if self.study.n_occasions is None else self.study.n_occasions.max()
        return -np.expm1(-safe_exp(eta) / n_occasions)

    def _data(self, study: Study) -> ScoreData:
        """Check that a study has the fitted covariates, and prepare it for the equations."""
        self.coding.design(study)  # raises an error that names any covariate that is absent
        study = with_fitted_readings(study, self.coding.readings)
        study = readings_used(study, self.replicates, self.errors)
        count_range = self.count_range
        if not count_range.is_truncated:
            # New data may have higher counts than the fitted ones.
            largest = max(count_range.largest, CountRange.of(study).largest)
            count_range = replace(count_range, largest=largest)
        return ScoreData(
            study=study,
            design=self.coding.design(study),
            coding=self.coding,
            uses_means=self.replicates == "mean",
            errors=self.errors,
            count_range=count_range,
        )

    def _distribution(self, study: Study) -> CountDistribution:
        return CountDistribution(self.theta, self._data(study), self.errors.covariance, self.order)

    def equations(self, study: Study) -> System:
        check_correctable(study, "This correction")
        data = self._data(study)
        if study is self.study:
            data = replace(data, leave_one_out=self.leave_one_out)
        return data.system(self.method)

    @property
    def predicts_counts(self) -> bool:
        return not self.count_range.is_truncated and self.leave_one_out is None

    def count_probabilities(self) -> Array:
        """Return each animal's chances of 1, 2, ... captures, given its first reading's D.

        An average over its readings would not be the distribution of any count.
        """
        distribution = self._distribution(self.study)
        pmf = distribution.pmf[:, distribution.data.rows.first_rows]
        pmf[:, self.study.counts > self.count_range.largest] = 0.0
        return pmf

    def pearson(self) -> float:
        """Return the sum of (y - E[y | D])^2 / Var(y | D), for a study with one reading each."""
        distribution = self._distribution(self.study)
        deviations = distribution.k[:, None] - distribution.mean
        variance = (deviations**2 * distribution.pmf).sum(axis=0)
        squares = (self.study.counts - distribution.mean) ** 2 / np.maximum(variance, 1e-300)
        return float(self.study.weights @ squares)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Draw new captures for those rows given their D, and move their readings to keep D."""
        has_replicates = any(readings.number.max() > 1 for readings in self.study.readings.values())
        if has_replicates or not self.errors.is_even:
            raise ValueError(
                "This fit can be simulated only with one reading an animal and one error variance, "
                "because the method does not model how many readings an animal gets."
            )
        study = self.study.take(rows)
        distribution = self._distribution(study)
        is_modelled = study.counts <= self.count_range.largest
        drawn_counts = 1 + draw_category(distribution.pmf, rng)
        counts = np.where(is_modelled, drawn_counts, study.counts).astype(int)
        study = self._with_same_d(study, counts, distribution)
        if distribution.symmetric is None:
            return study.with_counts(counts)

        pattern = distribution.data.occasions.pattern
        histories = distribution.symmetric.draw(np.where(is_modelled, counts, 0), pattern, rng)
        return study.with_histories(np.where(is_modelled, histories, np.asarray(study.histories)))

    def _with_same_d(
        self, study: Study, new_counts: Array, distribution: CountDistribution
    ) -> Study:
        """Move the readings so that D = W + y S b stays as it is when y becomes ``new_counts``."""
        # An animal's b for a covariate is the sum over that covariate's terms, in the user's units.
        term_slopes = (self.coefficients / self.coding.scale)[distribution.noisy, None]
        modifiers = distribution.data.design.modifiers
        if modifiers is not None:
            term_slopes = modifiers * term_slopes
        is_term_of = np.array(self.coding.readings)[:, None] == np.array(self.coding.noisy)
        b = (is_term_of.astype(float) @ term_slopes) * np.ones(study.n_rows)

        shares = shares_of_means(count_pairs(list(study.readings.values())))
        moves = np.einsum("abn,bn->an", self.errors.covariance[..., None] * shares, b)
        moves *= study.counts - new_counts
        moved = {
            name: replace(readings, values=readings.values + move)
            for (name, readings), move in zip(study.readings.items(), moves, strict=True)
        }
        return replace(study, readings=moved)
