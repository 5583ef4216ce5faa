"""Code a study as a centred and scaled design, and report in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from skcapture.data._design import Design
from skcapture.data._formula import Formula
from skcapture.data._identifiers import id_finding, is_id
from skcapture.data._origins import choose_origins, expansion
from skcapture.data._study import Study
from skcapture.data._terms import PART_ORDER, STATE_ORDER, Column, Raw, columns_of, raw_columns
from skcapture.data._variables import (
    Expression,
    Levels,
    Variable,
    learn_variable,
)
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class Coding:
    """What was learned from the fitted data, so that other data can be coded alike."""

    formula: Formula
    variables: tuple[Variable, ...]  # one for each of the formula's atoms
    columns: tuple[Column, ...]
    names: tuple[str, ...]  # of the coefficients, less the intercept
    readings: tuple[str, ...]
    # The exact covariate, if any, that is categorical with sum-to-zero coding.
    group: str | None
    of_occasions: Mapping[str, Any]
    occasion_labels: tuple[int | str, ...]
    # One entry for each coefficient, the intercept included.
    centre: Array
    scale: Array
    # By a variable's number, what is taken from it before it enters a product.
    origins: Mapping[int, float]
    notes: tuple[str, ...]
    findings: tuple[str, ...]
    # What turns the parameters that end theta into the user's, where they have a scale of their
    # own.
    further: Array = field(default_factory=lambda: np.eye(0))

    @property
    def n_terms(self) -> int:
        return len(self.scale)

    @property
    def behavior(self) -> bool:
        """Whether a capture changes the chance of the next."""
        return any(column.state for column in self.columns)

    @property
    def noisy(self) -> list[str]:
        """The error-prone covariate of each column that follows the intercept and has one."""
        return [column.reading for column in self.columns if column.reading]

    @property
    def to_user(self) -> Array:
        """The matrix that turns the solver's coefficients into the user's."""
        matrix = np.diag(1 / self.scale)
        matrix[0, 1:] = -self.centre[1:] / self.scale[1:]
        if k := len(self.further):
            matrix[-k:, -k:] = self.further
        return self._expansion @ matrix if self.origins else matrix

    @property
    def _expansion(self) -> Array:
        own = expansion([column.factors for column in self.columns], self.origins)
        return block_diag(own, np.eye(self.n_terms - len(own)))

    def plain(self, scaled: Array) -> Array:
        """Rows of the first columns of the design, as the user would have made them."""
        k = scaled.shape[-1]
        moved = scaled * self.scale[:k] + self.centre[:k]
        return moved @ np.linalg.inv(self._expansion[:k, :k]) if self.origins else moved

    def reading_origin(self, column: Column) -> float:
        """What is taken from the error-prone covariate in one of its columns."""
        for number, _, _ in column.factors if len(column.factors) > 1 else ():
            if self.variables[number].labels(False) == [column.reading]:
                return self.origins.get(number, 0.0)
        return 0.0

    @property
    def _group(self) -> Levels:
        return next(v for v in self.variables if isinstance(v, Levels) and v.sum_to_zero)

    @property
    def group_levels(self) -> tuple[Any, ...]:
        return self._group.levels

    @property
    def group_terms(self) -> list[int]:
        return [1 + self.names.index(name) for name in self._group.labels(False)]

    def membership(self, study: Study) -> Array:
        """Which group each animal is in, as (groups, n) zeros and ones."""
        return np.array(self._group.columns(study, True))

    def fixed_formula(self) -> Formula:
        """The formula with its splines' knots and its centres held, for refits to share."""
        held = (v for v in self.variables if isinstance(v, Expression) and not v.categorical)
        return replace(self.formula, learned={v.atom.text: v for v in held})

    def with_parameters(self, names: Sequence[str], to_user: Array | None = None) -> "Coding":
        """Report further parameters after the coefficients. They have no column."""
        own = np.eye(len(names)) if to_user is None else to_user
        return replace(
            self,
            further=block_diag(self.further, own) if len(self.further) else own,
            names=(*self.names, *names),
            centre=np.append(self.centre, np.zeros(len(names))),
            scale=np.append(self.scale, np.ones(len(names))),
        )

    def from_user(self, coefficients: Array) -> Array:
        if len(self.further):
            return np.linalg.solve(self.to_user, coefficients)
        if self.origins:
            coefficients = np.linalg.solve(self._expansion, coefficients)
        theta = coefficients * self.scale
        theta[0] += coefficients @ self.centre
        return theta

    def design(self, study: Study) -> Design:
        """Code a study that has the fitted covariates. Missing values stay NaN."""
        sources = (s for v in self.variables for s in v.sources if s.fixed is None)
        available = study.covariate_names
        if absent := dict.fromkeys(s.name for s in sources if s.name not in available):
            raise ValueError(
                f"The data lack {listing(absent)}, which the model was fitted with. Add them; or "
                "if Pipeline steps made them, pass the whole Pipeline to capture_probabilities."
            )
        by_occasion = any(column.part != "animal" for column in self.columns)
        if by_occasion and (study.lists or study.occasion_labels) != self.occasion_labels:
            raise ValueError(
                f"The model was fitted to full histories of {len(self.occasion_labels)} "
                "occasions, and has terms for them. Give data with the same occasions."
            )
        raw = raw_columns(self.columns, self.variables, self.origins, study)
        return self._assembled(list(raw), study)

    def _assembled(self, raw: list[Raw], study: Study) -> Design:
        ones = np.ones(study.n_rows)
        groups: dict[tuple[str | None, str], list[Any]] = {(None, "animal"): [ones]}
        for k, (column, values) in enumerate(zip(self.columns, raw, strict=True), 1):
            scaled = (ones if values.own is None else values.own) - self.centre[k]
            scaled /= self.scale[k]
            entry = (scaled, values.occasion) if column.part == "crossed" else scaled
            groups.setdefault((column.state, column.part), []).append(entry)

        def design(state: str | None) -> Design | None:
            animal, varying, crossed, occasion = (groups.get((state, part)) for part in PART_ORDER)
            if not (animal or varying or crossed or occasion):
                return None
            return Design(
                np.array(animal or np.empty((0, study.n_rows))),
                None if varying is None else np.array(varying),
                None if occasion is None else np.array(occasion),
                None if crossed is None else tuple(map(np.array, zip(*crossed, strict=True))),  # type: ignore[arg-type]
            )

        first, marked, previous = map(design, STATE_ORDER)
        assert first is not None
        factors = [
            values.modifier
            for column, values in zip(self.columns, raw, strict=True)
            if column.reading
        ]
        modifiers = None
        if any(factor is not None for factor in factors):
            modifiers = np.array([ones if factor is None else factor for factor in factors])
        return replace(first, marked=marked, previous=previous, modifiers=modifiers)


def learn_coding(
    study: Study, formula: Formula, of_occasions: Mapping[str, Any], group: str | None = None
) -> tuple[Coding, Design]:
    """Choose the columns and their scales from a study that the formula has selected."""
    variables = tuple(
        formula.learned.get(atom.text) or learn_variable(atom, study, of_occasions, group)
        for atom in formula.atoms
    )
    columns = columns_of(formula, variables, study)
    origins = choose_origins([column.factors for column in columns], variables, study)
    raw = list(raw_columns(columns, variables, origins, study))
    centre, scale = np.zeros(1 + len(columns)), np.ones(1 + len(columns))
    shares = study.weights / study.n_observed
    for k, (column, values) in enumerate(zip(columns, raw, strict=True), 1):
        if values.own is not None:
            centre[k], scale[k] = _centre_and_scale(column, values, shares)
    names = tuple(column.name for column in columns)
    single = (v for v in variables if isinstance(v, Levels) and len(v.levels) == 1)
    coding = Coding(
        formula=formula,
        variables=variables,
        columns=columns,
        names=names,
        readings=tuple(study.readings),
        group=group,
        of_occasions=of_occasions,
        occasion_labels=study.lists or study.occasion_labels,
        centre=centre,
        scale=scale,
        origins=origins,
        notes=tuple(
            f"{v.source.name!r} has the single level {v.levels[0]!r}, so it has no coefficient."
            for v in single
        ),
        findings=tuple(id_finding(name) for name, c in study.exact.items() if is_id(name, c)),
    )
    return coding, coding._assembled(raw, study)


def _centre_and_scale(column: Column, raw: Raw, shares: Array) -> tuple[float, float]:
    values, weights = np.asarray(raw.own), None if column.part == "occasion" else shares
    centre = np.mean(values if weights is None else values @ weights)
    if np.isnan(centre):  # readings that ParametricEM does without
        known = ~np.isnan(values)
        values = values[known]
        centre = np.average(values, weights=np.broadcast_to(shares, known.shape)[known])
    low, high = values.min(), values.max()
    # Only the intercept can take up a centre, and it is in neither of these.
    if column.state or column.part == "crossed":
        return 0.0, max(-low, high) * (
            1 if raw.occasion is None else np.abs(raw.occasion).max()
        ) or 1.0
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        remedy = "Drop it (in a polynomial transformer, set include_bias=False)."
        if len(column.factors) > 1:
            remedy = "No animal may have that combination: merge levels, or drop the interaction."
        raise EstimationError(
            f"The term {column.name!r} is constant, so it is collinear with the intercept, which "
            f"is always fitted. {remedy}"
        )
    return float(centre), max(high - centre, centre - low)
