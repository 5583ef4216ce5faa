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

# A fit is fragile where the unseen animals that one animal stands for exceed this share of all.
_FRAGILE_SHARE = 0.25


class OfThisRoot(str):
    """A note that no longer holds once the equations are solved another way."""


@dataclass(frozen=True)
class RowMap:
    """Links the rows given to a wrapper with the rows that it solved.

    Given rows are pooled into units, of which each makes up ``fraction``; each solved row comes
    from the unit ``source``, and took what it lacked from the unit ``donor``.
    """

    unit: Array
    fraction: Array
    source: Array
    donor: Array | None = None

    @classmethod
    def selecting(cls, kept: Array) -> "RowMap":
        return cls(np.arange(len(kept)), np.ones(len(kept)), np.flatnonzero(kept))

    def to_solved(self, values: Array, *, from_donor: bool = False) -> Array:
        rows = self.donor if from_donor and self.donor is not None else self.source
        return np.bincount(self.unit, self.fraction * values)[rows]

    def with_gaps(self, values: Array) -> Array:
        """For a selection: the solved rows' values among the given rows, with NaN for the rest."""
        whole = np.full((*values.shape[:-1], len(self.unit)), np.nan)
        whole[..., self.source] = values
        return whole

    def to_given(self, totals: Array) -> Array:
        pooled = np.bincount(self.source, totals, minlength=self.unit.max() + 1)
        return pooled[self.unit] * self.fraction


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """All that an estimator reports, and how it came by it."""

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
    # Those that have a value for each row.
    per_row: dict[str, Array] = field(default_factory=dict)
    # Notes appear in the summary. Cautions do too, and are also raised as warnings.
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    # Second derivatives that a fit to similar data can start from, where they are costly.
    curvature: Array | None = None

    # The interval that suits this fit, if not the estimator's first.
    interval: str | None = None
    profile: SizeProfile | None = None

    model: CaptureModel | None = None
    # Where the size is a sum over the animals, it is `scale` times that over these rows.
    linearization: Linearization | None = None
    scale: float = 1.0
    row_maps: tuple[RowMap, ...] = ()

    # The study that the estimator was given. A wrapper's estimate has the wrapped one as `inner`,
    # which also has the estimator that made it and the fitted Pipeline steps before that.
    study: Study | None = None
    inner: "Estimate | None" = None
    estimator: Any = None
    steps: tuple[tuple[str, Any], ...] = ()
    before_steps: Study | None = None
    # Whether the estimator was run through a `fit` of its own, and is therefore fitted.
    foreign: bool = False
    # For the rows that a review found to move the size: how far it falls without one animal.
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
        linear, coding = replace(linear, sampling=model.study.sampling), model.coding
        covariance = parameter_covariance(linear)
        size, variance = size_and_variance(linear, covariance)
        k, to_user, notes = coding.n_terms, coding.to_user, notes + coding.notes + model.remarks()
        cov = to_user @ covariance[:k, :k] @ to_user.T
        if (open_terms := _open_terms(linear, coding)).any():
            cov[open_terms] = cov[:, open_terms] = np.nan
            named = listing(np.array(["intercept", *coding.names])[open_terms])
            text = (
                f"The data do not fix {named}: a capture probability is 0 or 1, or has no data. "
                "Those coefficients are where the fit stopped, and have no standard errors. The "
                "size does not depend on them."
            )
            notes += (OfThisRoot(text),)
        findings += _dominant_individual(model.study, linear.h, size)
        return cls(
            size=size,
            variance=variance,
            n_observed=float(linear.frequencies.sum()),
            coefficients=to_user @ model.coefficients,
            names=coding.names,
            cov=cov,
            attributes=(attributes or {}) | model.uncertain_attributes(linear, covariance),
            notes=notes,
            findings=findings,
            profile=SizeProfile(
                partial(profile_of, model, linear), model.has_likelihood and linear.sampling is None
            ),
            model=model,
            linearization=linear,
        ).floored()

    @property
    def input_findings(self) -> tuple[Finding, ...]:
        """Warnings about the data rather than the estimate."""
        return () if self.model is None else self.model.coding.findings

    @property
    def all_findings(self) -> tuple[Finding, ...]:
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
        assert self.study is not None
        return self.study

    @property
    def used_study(self) -> Study:
        """The part of it that the estimator took."""
        return self.estimator._select(self.given_study)

    def by_given_row(self, values: Array) -> Array:
        """Each given animal's influence on the sums of (c, solved rows) values; NaN if left out."""
        assert self.linearization is not None
        values, row_maps = self.linearization.by_animal(values), list(self.row_maps)
        if self.linearization.sampling is not None:
            values = values[:, row_maps.pop().unit]
        for row_map in reversed(row_maps):
            values = row_map.with_gaps(values)
        return values

    def influences(self) -> Array:
        """Each given animal's influence on the size and on the coefficients, as (1 + k, n)."""
        linear, model = self.linearization, self.model
        assert linear is not None
        assert model is not None
        pulls = model.coding.to_user @ linear.inverse[: model.coding.n_terms] @ linear.psi
        values = self.by_given_row(np.vstack([linear.influence(), pulls]))
        if self.scale != 1:  # the animals left out each stand for the others' mean
            mean = self.size / self.n_observed
            values[0] = mean + self.scale * np.nan_to_num(values[0] - mean)
        return values

    def wrapped(self) -> Self:
        """The estimate as a wrapper passes it on."""
        return replace(self, inner=self, estimator=None, steps=(), before_steps=None, foreign=False)

    def with_profile_interval(self) -> Self:
        """Make the profile the default interval, or its like where there is no likelihood."""
        assert self.profile is not None
        return replace(self, interval="profile" if self.profile.is_likelihood else "inverted")

    def profile_interval(self, level: float) -> tuple[float, float]:
        assert self.profile is not None
        low, high = (max(self.scale * end, self.n_observed) for end in self.profile.interval(level))
        return low, high

    def floored(self) -> Self:
        """Never report fewer animals than were seen."""
        if self.size >= self.n_observed:
            return self
        floored = replace(self, size=self.n_observed)
        if self.size > self.n_observed * (1 - 1e-6):
            return floored
        members = "animals" if self.model is None else self.model.study.members
        finding = Finding(
            f"The method gives {self.size:.6g} {members}, fewer than the "
            f"{self.n_observed:.6g} that were seen, so that number is reported instead.",
            code="below_number_seen",
        )
        return floored.adding(finding=finding)

    def adding(
        self, *, note: str | None = None, finding: Finding | None = None, **more: Any
    ) -> Self:
        """The estimate with a further note, caution or fitted attributes."""
        return replace(
            self,
            notes=(*self.notes, note) if note else self.notes,
            findings=(*self.findings, finding) if finding else self.findings,
            attributes=self.attributes | more,
        )

    def seen_through(self, row_map: RowMap) -> Self:
        """The estimate for the rows that were given. Those that were left out get NaN."""
        per_row = {name: row_map.with_gaps(values) for name, values in self.per_row.items()}
        return replace(self, row_maps=(row_map, *self.row_maps), per_row=per_row)

    def to_given_rows(self, totals: Array) -> Array:
        """Hand amounts of animals from the solved rows back to the rows that the user gave."""
        for row_map in reversed(self.row_maps):
            totals = row_map.to_given(totals)
        return self.scale * totals


def _dominant_individual(study: Study, contributions: Array, size: float) -> tuple[Finding, ...]:
    """A finding if one individual stands for much of the population, and otherwise nothing."""
    largest = contributions.max()
    if not largest - 1 > _FRAGILE_SHARE * size:
        return ()
    is_largest = contributions == largest
    finding = Finding(
        f"A single {study.member} ({study.name_rows(is_largest)}) stands for "
        f"{four_figures(largest)} of the {four_figures(size)} estimated. Check its "
        "covariates, or fit a simpler model.",
        code="dominant_individual",
        rows=study.row_labels(is_largest),
    )
    return (finding,)


def _open_terms(linear: Linearization, coding: Coding) -> Array:
    """Which of the user's coefficients move along a flat direction."""
    flat = linear.flat[: coding.n_terms]
    if not flat.size:
        return np.zeros(coding.n_terms, dtype=bool)
    # Left-over curvature tilts a flat direction by about 1e-8 towards the other terms.
    flat = flat / np.maximum(np.abs(linear.flat).max(axis=0), 1e-300)
    flat = np.where(np.abs(flat) > 1e-4, flat, 0.0)
    moved, size = np.abs(coding.to_user @ flat), np.abs(coding.to_user) @ np.abs(flat)
    return (moved > 1e-3 * size).any(axis=1)
