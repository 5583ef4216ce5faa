"""Code a study as a centred and scaled design, and report coefficients in the user's units.

The solver sees each column x as (x - centre) / scale, which lies between -1 and 1. Its coefficients
are called theta, and the user's are those of the columns as they were.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from skcapture.data._design import CrossedTerms, Design
from skcapture.data._formula import BEHAVIOR, PREVIOUS, Formula
from skcapture.data._identifiers import id_finding, is_id
from skcapture.data._product_centring import choose_origins, uncentring_matrix
from skcapture.data._study import Study
from skcapture.data._terms import Column, RawColumn, columns_of, raw_columns
from skcapture.data._variables import Categorical, Expression, Variable, learn_variable
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._plurals import agreeing
from skcapture.utils._typing import Array

# A column is constant if its range is no more than this share of its largest value.
_MAX_RELATIVE_RANGE_OF_CONSTANT = 1e-12


@dataclass(frozen=True)
class Coding:
    """What was learned from the fitted data, so that other data can be coded alike."""

    formula: Formula
    # One for each of the formula's atoms.
    variables: tuple[Variable, ...]
    # The columns after the intercept, and the names of the parameters after it.
    columns: tuple[Column, ...]
    names: tuple[str, ...]
    # The covariates that are measured with error.
    readings: tuple[str, ...]
    # The exact covariate, if any, that is categorical with sum-to-zero coding.
    group: str | None
    # The (t,) values of each covariate of the occasions.
    of_occasions: Mapping[str, Any]
    occasion_labels: tuple[int | str, ...]
    # One entry for each parameter, the intercept included.
    centre: Array
    scale: Array
    # By a variable's number, what is subtracted from it before it enters a product.
    origins: Mapping[int, float]
    notes: tuple[str, ...]
    findings: tuple[Finding, ...]
    # Theta may end in parameters that have no column. This square matrix turns them into the
    # user's.
    extra_to_user: Array = field(default_factory=lambda: np.eye(0))

    @property
    def n_terms(self) -> int:
        """The number of parameters, with the intercept and any that have no column."""
        return len(self.scale)

    @property
    def behavior(self) -> bool:
        """Whether a capture changes the probability of the next."""
        return any(column.state for column in self.columns)

    @property
    def noisy(self) -> list[str]:
        """The covariate with error in each column that is linear in one. They come first."""
        return [column.reading for column in self.columns if column.reading]

    # Between the solver's units and the user's

    @property
    def to_user(self) -> Array:
        """The (k, k) matrix that turns the solver's coefficients into the user's."""
        # beta_j = theta_j / scale_j, and beta_0 = theta_0 - sum_j theta_j centre_j / scale_j
        matrix = np.diag(1 / self.scale)
        matrix[0, 1:] = -self.centre[1:] / self.scale[1:]
        n_extra = len(self.extra_to_user)
        if n_extra > 0:
            matrix[-n_extra:, -n_extra:] = self.extra_to_user
        return self._uncentring @ matrix if self.origins else matrix

    def from_user(self, coefficients: Array) -> Array:
        """Turn the user's coefficients into the solver's."""
        if len(self.extra_to_user) > 0:
            return np.linalg.solve(self.to_user, coefficients)
        if self.origins:
            coefficients = np.linalg.solve(self._uncentring, coefficients)
        theta = coefficients * self.scale
        theta[0] += coefficients @ self.centre
        return theta

    def plain(self, scaled: Array) -> Array:
        """Undo the centring and scaling of (..., k) values of the design's first k columns."""
        k = scaled.shape[-1]
        unscaled = scaled * self.scale[:k] + self.centre[:k]
        if not self.origins:
            return unscaled
        return unscaled @ np.linalg.inv(self._uncentring[:k, :k])

    @property
    def _uncentring(self) -> Array:
        """The (k, k) matrix that undoes the origins in the coefficients."""
        of_columns = uncentring_matrix(self.columns, self.origins)
        return block_diag(of_columns, np.eye(self.n_terms - len(of_columns)))

    def reading_origin(self, column: Column) -> float:
        """What is subtracted from the covariate with error in one of its columns."""
        if column.is_product:
            for factor in column.factors:
                if self.variables[factor.variable].labels(full=False) == [column.reading]:
                    return self.origins.get(factor.variable, 0.0)
        return 0.0

    def with_parameters(self, names: Sequence[str], to_user: Array | None = None) -> "Coding":
        """Add parameters that have no column, to be reported after the coefficients.

        ``to_user`` is the matrix that turns them into the user's. By default they are the same.
        """
        extra_to_user = np.eye(len(names)) if to_user is None else to_user
        if len(self.extra_to_user) > 0:
            extra_to_user = block_diag(self.extra_to_user, extra_to_user)
        return replace(
            self,
            extra_to_user=extra_to_user,
            names=(*self.names, *names),
            centre=np.append(self.centre, np.zeros(len(names))),
            scale=np.append(self.scale, np.ones(len(names))),
        )

    # The covariate with sum-to-zero coding

    @property
    def _group_variable(self) -> Categorical:
        return next(
            variable
            for variable in self.variables
            if isinstance(variable, Categorical) and variable.sum_to_zero
        )

    @property
    def group_levels(self) -> tuple[Any, ...]:
        return self._group_variable.levels

    @property
    def group_terms(self) -> list[int]:
        """The positions of the groups' coefficients in theta."""
        return [1 + self.names.index(name) for name in self._group_variable.labels(full=False)]

    def membership(self, study: Study) -> Array:
        """Which group each animal is in, as (groups, n) zeros and ones."""
        return np.array(self._group_variable.columns(study, full=True))

    # Coding other data

    def fixed_formula(self) -> Formula:
        """The formula with its splines' knots and its centres held, for refits to share."""
        learned = {
            variable.atom.text: variable
            for variable in self.variables
            if isinstance(variable, Expression) and not variable.categorical
        }
        return replace(self.formula, learned=learned)

    def design(self, study: Study) -> Design:
        """Code a study that has the fitted covariates. Missing values stay NaN."""
        self._check_covariates_present(study)
        by_occasion = any(column.part != "animal" for column in self.columns)
        if by_occasion and _occasions_of(study) != self.occasion_labels:
            raise ValueError(
                f"The model was fitted to full histories of {len(self.occasion_labels)} "
                "occasions, and has terms for them. Give data with the same occasions."
            )
        raw = raw_columns(self.columns, self.variables, self.origins, study)
        return self._assemble(raw, study.n_rows)

    def _check_covariates_present(self, study: Study) -> None:
        needed = []
        for variable in self.variables:
            needed += [source.name for source in variable.sources if source.fixed is None]
        available = study.covariate_names
        absent = [name for name in dict.fromkeys(needed) if name not in available]
        if absent:
            raise ValueError(
                f"The data lack {listing(absent)}, which the model was fitted with. Add the "
                f"missing {agreeing(len(absent), 'covariate', 'covariates')}. If a Pipeline step "
                "creates what is missing, pass the whole Pipeline to capture_probabilities."
            )

    def _assemble(self, raw: list[RawColumn], n_rows: int) -> Design:
        """Centre and scale the columns, and sort them into the parts of a design."""
        ones = np.ones(n_rows)
        by_state: dict[str | None, _DesignBuilder] = defaultdict(_DesignBuilder)
        by_state[None].animal.append(ones)  # the intercept
        modifiers = []
        for k, (column, raw_column) in enumerate(zip(self.columns, raw, strict=True), 1):
            values = ones if raw_column.values is None else raw_column.values
            scaled = values - self.centre[k]
            scaled /= self.scale[k]
            by_state[column.state].add(column.part, scaled, raw_column.occasion_factor)
            if column.reading:
                modifiers.append(raw_column.modifier)

        stacked_modifiers = None
        if any(modifier is not None for modifier in modifiers):
            stacked_modifiers = np.array(
                [ones if modifier is None else modifier for modifier in modifiers]
            )
        designs = {state: builder.build(n_rows) for state, builder in by_state.items()}
        return replace(
            designs[None],
            marked=designs.get(BEHAVIOR),
            previous=designs.get(PREVIOUS),
            modifiers=stacked_modifiers,
        )


class _DesignBuilder:
    """Collects the scaled columns of one state, and stacks them into a design."""

    def __init__(self) -> None:
        self.animal: list[Array] = []
        self.varying: list[Array] = []
        self.occasion: list[Array] = []
        self.crossed_animal: list[Array] = []
        self.crossed_occasion: list[Array | None] = []

    def add(self, part: str, values: Array, occasion_factor: Array | None) -> None:
        if part == "animal":
            self.animal.append(values)
        elif part == "varying":
            self.varying.append(values)
        elif part == "occasion":
            self.occasion.append(values)
        else:
            self.crossed_animal.append(values)
            self.crossed_occasion.append(occasion_factor)

    def build(self, n_rows: int) -> Design:
        crossed = None
        if self.crossed_animal:
            crossed = CrossedTerms(np.array(self.crossed_animal), np.array(self.crossed_occasion))
        return Design(
            animal=np.array(self.animal) if self.animal else np.empty((0, n_rows)),
            varying=np.array(self.varying) if self.varying else None,
            occasion=np.array(self.occasion) if self.occasion else None,
            crossed=crossed,
        )


def learn_coding(
    study: Study, formula: Formula, of_occasions: Mapping[str, Any], group: str | None = None
) -> tuple[Coding, Design]:
    """Choose the columns and their scales from a study that the formula has selected.

    Returns the coding, and that study's design. ``group`` names a covariate to treat as
    categorical, with sum-to-zero coding.
    """
    variables = tuple(
        formula.learned[atom.text]
        if atom.text in formula.learned
        else learn_variable(atom, study, of_occasions, group)
        for atom in formula.atoms
    )
    columns = columns_of(formula, variables, study)
    origins = choose_origins(columns, variables, study)
    raw = raw_columns(columns, variables, origins, study)
    centre, scale = _centres_and_scales(columns, raw, study)
    ids = [name for name, values in study.exact.items() if is_id(name, values)]
    coding = Coding(
        formula=formula,
        variables=variables,
        columns=columns,
        names=tuple(column.name for column in columns),
        readings=tuple(study.readings),
        group=group,
        of_occasions=of_occasions,
        occasion_labels=_occasions_of(study),
        centre=centre,
        scale=scale,
        origins=origins,
        notes=_single_level_notes(variables),
        findings=tuple(id_finding(name) for name in ids),
    )
    return coding, coding._assemble(raw, study.n_rows)


def _occasions_of(study: Study) -> tuple[int | str, ...]:
    return study.lists if study.lists else study.occasion_labels


def _single_level_notes(variables: Sequence[Variable]) -> tuple[str, ...]:
    return tuple(
        (
            f"{variable.source.name!r} has the single level {variable.levels[0]!r}, so its effect "
            "cannot be estimated and it has no coefficient."
        )
        for variable in variables
        if isinstance(variable, Categorical) and len(variable.levels) == 1
    )


def _centres_and_scales(
    columns: Sequence[Column], raw: Sequence[RawColumn], study: Study
) -> tuple[Array, Array]:
    """The (k,) centres and scales that put the intercept and each column between -1 and 1."""
    centres = np.zeros(1 + len(columns))
    scales = np.ones(1 + len(columns))
    shares = study.weights / study.n_observed
    for k, (column, raw_column) in enumerate(zip(columns, raw, strict=True), 1):
        if raw_column.values is None:
            continue
        mean, low, high = _mean_and_range(raw_column.values, column.part, shares)
        if column.state or column.part == "crossed":
            # These are not centred. Only the intercept could take up a centre, and it has no
            # counterpart that counts in one state, or that differs by occasion.
            largest = max(-low, high)
            if raw_column.occasion_factor is not None:
                largest = largest * np.abs(raw_column.occasion_factor).max()
            scales[k] = 1.0 if largest == 0 else largest
        elif high - low <= _MAX_RELATIVE_RANGE_OF_CONSTANT * max(abs(low), abs(high)):
            raise _constant_term_error(column, study)
        else:
            centres[k] = mean
            scales[k] = max(high - mean, mean - low)
    return centres, scales


def _mean_and_range(values: Array, part: str, shares: Array) -> tuple[float, float, float]:
    """A column's mean, least and greatest value. ``shares`` are the rows' weights, summing to 1."""
    mean = np.mean(values if part == "occasion" else values @ shares)
    if np.isnan(mean):  # some animals have no readings, which ParametricEM allows
        known = ~np.isnan(values)
        values = values[known]
        mean = np.average(values, weights=np.broadcast_to(shares, known.shape)[known])
    return float(mean), values.min(), values.max()


def _constant_term_error(column: Column, study: Study) -> EstimationError:
    if column.is_product:
        advice = (
            f"Perhaps no {study.member} has that combination: merge levels, or drop the "
            "interaction."
        )
    else:
        advice = "Drop it (in a polynomial transformer, set include_bias=False)."
    return EstimationError(
        f"The term {column.name!r} is constant, so it is collinear with the intercept, which is "
        f"always fitted. {advice}"
    )
