"""The result of one fit, which estimators publish and wrappers pass to each other."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skcapture.core._linearization import Linearization
from skcapture.core._variance import parameter_covariance, size_and_variance
from skcapture.data._coding import Coding
from skcapture.data._study import Study
from skcapture.results._model import CaptureModel
from skcapture.results._profile import SizeProfile, profile_of
from skcapture.results._summary import four_figures
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array

# The largest share of the size that the unseen animals behind one caught animal may make up.
_MAX_SHARE_OF_ONE_ANIMAL = 0.25
# A size that is less than this share below the number seen differs from it by rounding alone.
SIZE_TOLERANCE = 1e-6
# Smaller components of a flat direction are noise: left-over curvature tilts it by about 1e-8.
_MIN_FLAT_COMPONENT = 1e-4
# A coefficient moves along a flat direction if this share of its components fails to cancel.
_MIN_UNCANCELLED_SHARE = 1e-3


class RootSpecificNote(str):
    """A note that no longer holds once the equations are solved another way."""


@dataclass(frozen=True)
class RowMap:
    """The link between the rows that a wrapper was given and the rows that it solved.

    The given rows are pooled into units, and each solved row comes from one unit. In the simplest
    case, a selection, each given row is its own unit and only some of them are solved.
    """

    # (given rows,): the unit that each given row belongs to.
    unit: Array
    # (given rows,): the share of its unit that each given row makes up.
    fraction: Array
    # (solved rows,): the unit that each solved row comes from.
    source: Array
    # (solved rows,): after imputation, the unit from which each took its missing values.
    donor: Array | None = None

    @classmethod
    def selecting(cls, kept: Array) -> "RowMap":
        """The map that solves only the rows flagged in ``kept``."""
        n_rows = len(kept)
        return cls(unit=np.arange(n_rows), fraction=np.ones(n_rows), source=np.flatnonzero(kept))

    @classmethod
    def merging(cls, position: Array, weights: Array) -> "RowMap":
        """The map to a study whose equal rows are merged. ``position`` has each one's new row."""
        merged_weights = np.bincount(position, weights)
        return cls(position, weights / merged_weights[position], np.arange(len(merged_weights)))

    @classmethod
    def reordering(cls, order: Array) -> "RowMap":
        """The map to the same rows in another order."""
        return cls(unit=np.arange(len(order)), fraction=np.ones(len(order)), source=order)

    def to_solved(self, values: Array, *, from_donor: bool = False) -> Array:
        """Give each solved row the mean of the given rows' values in its unit, or its donor's."""
        units = self.donor if from_donor and self.donor is not None else self.source
        unit_means = np.bincount(self.unit, self.fraction * values)
        return unit_means[units]

    def to_given(self, totals: Array) -> Array:
        """Share out an amount for each solved row among the given rows that it came from."""
        unit_totals = np.bincount(self.source, totals, minlength=self.unit.max() + 1)
        return unit_totals[self.unit] * self.fraction

    def padded(self, values: Array) -> Array:
        """Place a selection's (..., solved rows) values among the given rows, the rest NaN."""
        padded = np.full((*values.shape[:-1], len(self.unit)), np.nan)
        padded[..., self.source] = values
        return padded


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Everything that an estimator reports, and the model and the data that it came from."""

    size: float
    variance: float
    n_observed: float
    # The intercept comes first in `coefficients` and `cov`, and has no entry in `names`. It is NaN
    # for a method with no coefficients.
    coefficients: Array = field(default_factory=lambda: np.full(1, np.nan))
    names: tuple[str, ...] = ()
    cov: Array = field(default_factory=lambda: np.full((1, 1), np.nan))
    # The values that `coef_table` tests the coefficients against.
    null: Array | float = 0.0
    # Further fitted attributes, by their public names.
    attributes: dict[str, Any] = field(default_factory=dict)
    # Further fitted attributes that have a value for each row.
    per_row: dict[str, Array] = field(default_factory=dict)
    # Notes appear in the summary. Findings do too, and are also raised as warnings.
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    # Second derivatives that a fit to similar data can start from, where they are costly.
    curvature: Array | None = None

    # The kind of interval that suits this fit, if it is not the estimator's usual one.
    interval: str | None = None
    profile: SizeProfile | None = None

    model: CaptureModel | None = None
    # Set where the size is a sum over the animals. It is `scale` times the sum over these rows.
    linearization: Linearization | None = None
    scale: float = 1.0
    # From the rows that the user gave to the rows that were solved, outermost first.
    row_maps: tuple[RowMap, ...] = ()

    # The study that the estimator was given.
    study: Study | None = None
    # For a wrapper, the estimate of the estimator inside it.
    inner: "Estimate | None" = None
    # The estimator that made this estimate.
    estimator: Any = None
    # The fitted Pipeline steps before that estimator, and the study that went into them.
    steps: tuple[tuple[str, Any], ...] = ()
    before_steps: Study | None = None
    # Whether the estimator was run through a `fit` of its own, and is therefore fitted.
    foreign: bool = False
    # For each influential row: how far the size falls without one of its animals.
    removals: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: CaptureModel,
        linear: Linearization,
        attributes: dict[str, Any] | None = None,
        findings: tuple[Finding, ...] = (),
        notes: tuple[str, ...] = (),
    ) -> "Estimate":
        """The size, the coefficients and their variances, for a method that solves equations."""
        coding = model.coding
        linear = replace(linear, sampling=model.study.sampling)
        covariance = parameter_covariance(linear)
        size, variance = size_and_variance(linear, covariance)
        notes += coding.notes + model.remarks()

        # The solver works with centred and scaled covariates; `to_user` undoes that.
        n_terms = coding.n_terms
        cov = coding.to_user @ covariance[:n_terms, :n_terms] @ coding.to_user.T
        unidentified = _unidentified_terms(linear, coding)
        if unidentified.any():
            cov[unidentified] = np.nan
            cov[:, unidentified] = np.nan
            notes += (_unidentified_note(coding, unidentified),)

        is_likelihood = model.has_likelihood and linear.sampling is None
        estimate = cls(
            size=size,
            variance=variance,
            n_observed=float(linear.frequencies.sum()),
            coefficients=coding.to_user @ model.coefficients,
            names=coding.names,
            cov=cov,
            attributes=(attributes or {}) | model.uncertain_attributes(linear, covariance),
            notes=notes,
            findings=findings + _dominant_individual(model.study, linear.h, size),
            profile=SizeProfile(partial(profile_of, model, linear), is_likelihood),
            model=model,
            linearization=linear,
        )
        return estimate.floored()

    @property
    def input_findings(self) -> tuple[Finding, ...]:
        """The findings that are about the data rather than the estimate."""
        return () if self.model is None else self.model.coding.findings

    @property
    def all_findings(self) -> tuple[Finding, ...]:
        """The findings about the estimate, then those about the data."""
        return self.findings + self.input_findings

    @property
    def transformers(self) -> tuple[Any, ...]:
        """The fitted Pipeline steps that lie between the estimator and its model."""
        return tuple(step for layer in self.layers()[1:] for _, step in layer.steps)

    def layers(self) -> list["Estimate"]:
        """This estimate, then those inside it, down to the bare method's."""
        return [self] if self.inner is None else [self, *self.inner.layers()]

    @property
    def given_study(self) -> Study:
        """The study that the estimator was given, which is set once it has run."""
        assert self.study is not None
        return self.study

    @property
    def used_study(self) -> Study:
        """The given study with only the covariates that the estimator uses."""
        return self.estimator._select(self.given_study)

    def by_given_row(self, values: Array) -> Array:
        """Each given animal's influence on the weighted sums of values over the solved rows.

        ``values`` has shape (c, solved rows), and the result (c, given rows). A row that was left
        out of the fit gets NaN.
        """
        assert self.linearization is not None
        influence = self.linearization.by_animal(values)
        row_maps = list(self.row_maps)
        if self.linearization.sampling is not None:
            # The sampling has given a value for each unit of the innermost map.
            influence = influence[:, row_maps.pop().unit]
        for selection in reversed(row_maps):
            influence = selection.padded(influence)
        return influence

    def influences(self) -> Array:
        """Each given animal's influence on the size and on the k coefficients, as (1 + k, n)."""
        assert self.linearization is not None
        assert self.model is not None
        linear = self.linearization
        coding = self.model.coding
        on_coefficients = coding.to_user @ linear.inverse[: coding.n_terms] @ linear.psi
        influences = self.by_given_row(np.vstack([linear.influence(), on_coefficients]))
        if self.scale != 1:
            # The animals that were left out each stand for the mean of the others.
            mean = self.size / self.n_observed
            influences[0] = mean + self.scale * np.nan_to_num(influences[0] - mean)
        return influences

    def wrapped(self) -> Self:
        """The same result as a wrapper's own, with this estimate as its ``inner``."""
        return replace(self, inner=self, estimator=None, steps=(), before_steps=None, foreign=False)

    def with_profile_interval(self) -> Self:
        """Make the profile the default interval, or the inverted test if there is no likelihood."""
        assert self.profile is not None
        return replace(self, interval="profile" if self.profile.is_likelihood else "inverted")

    def profile_interval(self, level: float) -> tuple[float, float]:
        """The profile's interval for the whole population, never below the number seen."""
        assert self.profile is not None
        low, high = self.profile.interval(level)
        return max(self.scale * low, self.n_observed), max(self.scale * high, self.n_observed)

    def floored(self) -> Self:
        """The estimate, with its size raised to the number seen if it was below that."""
        if self.size >= self.n_observed:
            return self
        floored = replace(self, size=self.n_observed)
        if self.size > self.n_observed * (1 - SIZE_TOLERANCE):
            return floored
        finding = Finding(
            f"The method gives a size of {self.size:.6g}, fewer than the {self.n_observed:.6g} "
            "seen, so the number seen is reported instead.",
            code="below_number_seen",
        )
        return floored.adding(finding=finding)

    def adding(
        self, *, note: str | None = None, finding: Finding | None = None, **attributes: Any
    ) -> Self:
        """The estimate with a further note, finding or fitted attributes."""
        return replace(
            self,
            notes=(*self.notes, note) if note else self.notes,
            findings=(*self.findings, finding) if finding else self.findings,
            attributes=self.attributes | attributes,
        )

    def seen_through(self, row_map: RowMap) -> Self:
        """The estimate for the rows that were given. Those that were left out get NaN."""
        per_row = {name: row_map.padded(values) for name, values in self.per_row.items()}
        return replace(self, row_maps=(row_map, *self.row_maps), per_row=per_row)

    def to_given_rows(self, totals: Array) -> Array:
        """Hand amounts of animals from the solved rows back to the rows that the user gave."""
        for row_map in reversed(self.row_maps):
            totals = row_map.to_given(totals)
        return self.scale * totals


def _dominant_individual(study: Study, contributions: Array, size: float) -> tuple[Finding, ...]:
    """A finding if one individual stands for much of the population, and otherwise nothing."""
    largest = contributions.max()
    is_dominant = largest - 1 > _MAX_SHARE_OF_ONE_ANIMAL * size
    if not is_dominant:
        return ()
    is_largest = contributions == largest
    finding = Finding(
        f"A single {study.member} ({study.name_rows(is_largest)}) stands for "
        f"{four_figures(largest)} of the {four_figures(size)} estimated, because its fitted "
        "capture probability is very low. Check its covariates for typing errors, or fit a "
        "simpler model.",
        code="dominant_individual",
        rows=study.row_labels(is_largest),
    )
    return (finding,)


def _unidentified_terms(linear: Linearization, coding: Coding) -> Array:
    """Flag the user's coefficients that move along a direction in which the fit is flat."""
    directions = linear.flat[: coding.n_terms]
    if not directions.size:
        return np.zeros(coding.n_terms, dtype=bool)
    directions = directions / np.maximum(np.abs(linear.flat).max(axis=0), 1e-300)
    directions = np.where(np.abs(directions) > _MIN_FLAT_COMPONENT, directions, 0.0)
    # Each of the user's coefficients is a sum of the solver's, whose movements may cancel.
    net_movement = np.abs(coding.to_user @ directions)
    gross_movement = np.abs(coding.to_user) @ np.abs(directions)
    return (net_movement > _MIN_UNCANCELLED_SHARE * gross_movement).any(axis=1)


def _unidentified_note(coding: Coding, unidentified: Array) -> RootSpecificNote:
    terms = np.array(["intercept", *coding.names])[unidentified]
    return RootSpecificNote(
        f"The data do not fix the value of {listing(terms)}, because a capture probability is 0 "
        "or 1, or has no data to estimate it from. Such coefficients are shown at the arbitrary "
        "values where the fit stopped, with no standard errors. The size does not depend on them."
    )
