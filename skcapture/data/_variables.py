"""The atoms of a formula as columns of numbers, with what each learned from the fitted data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from skcapture.data._atoms import Atom, placeholder
from skcapture.data._covariate_types import Factor
from skcapture.data._expressions import ModelSpecs, evaluate, learn_specs
from skcapture.data._formula import TIME, TREND, is_state
from skcapture.data._identifiers import id_finding
from skcapture.data._study import Study
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._plurals import named
from skcapture.utils._typing import Array
from skcapture.utils._warn import warn

# What a variable differs by. Its columns have the shape (n,) for "animal", (t,) for "occasion" and
# (t, n) for "cell". A "state" has no values of its own.
Kind = Literal["animal", "occasion", "cell", "state"]

# The code of C(x), which makes categories of a variable's values.
_AS_CATEGORIES = f"C({placeholder(0)})"
# A category may have this many levels in a study of any size. Beyond it, there must be at least two
# animals for each level.
_MAX_LEVELS_IN_ANY_STUDY = 10


@dataclass(frozen=True)
class Source:
    """Where a variable's values come from: a covariate of the study, or the occasions."""

    name: str
    kind: Kind
    # The values of a variable of the occasions, which belong to the model and not to the study.
    fixed: Array | Factor | None = None

    @classmethod
    def find(
        cls, name: str, study: Study, of_occasions: Mapping[str, Any], built_in: bool
    ) -> "Source":
        """The source of a name. With ``built_in``, time and trend are the library's own terms."""
        if name in of_occasions:
            return cls(name, "occasion", of_occasions[name])
        if built_in and name == TIME and study.lists:
            return cls(name, "occasion", Factor(np.arange(len(study.lists)), study.lists))
        if built_in and name in (TIME, TREND):
            return cls(name, "occasion", np.array(study.occasion_labels, dtype=float))
        return cls(name, "cell" if name in study.varying else "animal")

    def values(self, study: Study) -> Array | Factor:
        """The values in a study. A covariate with error gives each animal's mean reading."""
        if self.fixed is not None:
            return self.fixed
        if self.kind == "cell" and self.name in study.varying:
            values = study.varying[self.name]
            if study.sampled is None:
                return values
            # Unsampled cells enter no sum. A typical value keeps them from stretching the scale.
            typical = values[study.sampled][0]
            return np.where(study.sampled, values, typical)
        if self.kind == "animal" and self.name in study.readings:
            return study.readings[self.name].mean
        if self.kind == "animal" and self.name in study.exact:
            return study.exact[self.name]
        raise ValueError(
            f"{self.name!r} {'differed' if self.kind == 'cell' else 'did not differ'} by occasion "
            "when the model was fitted. Give it in the same form."
        )


class Variable:
    """An atom of a formula, ready to give its columns for any study.

    A categorical variable leaves out the column of its first level, unless it is asked for the
    ``full`` set. Other variables ignore that argument.
    """

    kind: Kind
    categorical = False

    @property
    def sources(self) -> tuple[Source, ...]:
        """What its values are made from."""
        return ()

    def labels(self, full: bool) -> list[str]:
        """The names of its columns."""
        raise NotImplementedError

    def columns(self, study: Study, full: bool) -> list[Array]:
        """Its columns, in the shape of its ``kind``, with NaN where a value is missing."""
        raise NotImplementedError


@dataclass(frozen=True)
class State(Variable):
    """Whether the animal was caught before, or on the last occasion. The likelihood supplies it."""

    name: str
    kind: Kind = "state"

    def labels(self, full: bool) -> list[str]:
        return [self.name]

    def columns(self, study: Study, full: bool) -> list[Array]:
        return [np.ones(())]


@dataclass(frozen=True)
class Numeric(Variable):
    """A numeric covariate, which is its own single column."""

    source: Source
    kind: Kind

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    def labels(self, full: bool) -> list[str]:
        return [self.source.name]

    def columns(self, study: Study, full: bool) -> list[Array]:
        values = self.source.values(study)
        if isinstance(values, Factor):
            raise ValueError(
                f"{self.source.name!r} held numbers when the model was fitted, but is text here. "
                "Convert it with pandas.to_numeric."
            )
        return [values]


@dataclass(frozen=True)
class Categorical(Variable):
    """A categorical covariate, with an indicator column for each level."""

    source: Source
    kind: Kind
    # The first is the reference level.
    levels: tuple[Any, ...]
    # Whether the reference level is coded as -1 in every column, so that the effects sum to zero.
    sum_to_zero: bool = False
    categorical = True

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    def labels(self, full: bool) -> list[str]:
        levels = self.levels if full else self.levels[1:]
        return [f"{self.source.name}={level}" for level in levels]

    def columns(self, study: Study, full: bool) -> list[Array]:
        positions = self._positions(study)
        # What each column holds where the value is not its own level.
        elsewhere = np.where(np.isnan(positions), np.nan, 0.0)
        if self.sum_to_zero and not full:
            elsewhere[positions == 0] = -1.0
        start = 0 if full else 1
        return [np.where(positions == k, 1.0, elsewhere) for k in range(start, len(self.levels))]

    def _positions(self, study: Study) -> Array:
        """The position of each value among the fitted levels, or NaN if the value is missing."""
        factor = _as_factor(self.source.values(study))
        position_of = {level: position for position, level in enumerate(self.levels)}
        by_code = [position_of.get(level, -1) for level in factor.levels]
        # The final entry is what the code -1, a missing value, looks up.
        positions = np.array([*by_code, np.nan])[factor.codes]
        is_unseen = positions == -1
        if self.kind != "occasion" and is_unseen.any():
            unseen = [factor.levels[code] for code in np.unique(factor.codes[is_unseen])]
            raise ValueError(
                f"{self.source.name!r} has the {named('level', unseen)}, which the model was not "
                f"fitted with. Use only the fitted levels: {listing(self.levels)}."
            )
        # The reference stands in for an occasion that has no term, since nothing was sampled.
        positions[is_unseen] = 0
        return positions


@dataclass(frozen=True)
class Expression(Variable):
    """Anything that formulaic evaluates, such as a power or a spline."""

    atom: Atom
    inputs: tuple[Source, ...]
    kind: Kind
    specs: ModelSpecs

    @classmethod
    def learn(cls, atom: Atom, sources: tuple[Source, ...], study: Study) -> "Expression":
        """Learn the expression's knots, centres and levels from a study."""
        kinds = {source.kind for source in sources}
        kind: Kind = kinds.pop() if len(kinds) == 1 else "cell"
        table, is_complete, shape = _input_table(sources, kind, study)
        if kind != "occasion" and (study.weights != 1).any() and study.can_be_repeated:
            # Knots and centres are those of the animals, however they are packed into rows.
            weights = np.broadcast_to(study.weights, shape).ravel()[is_complete]
            rows = np.repeat(np.arange(len(table)), weights.astype(np.intp))
            table = table.take(rows).reset_index(drop=True)
        return cls(atom, sources, kind, learn_specs(atom, table))

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.inputs

    @property
    def categorical(self) -> bool:  # type: ignore[override]
        return len(self.labels(full=True)) > len(self.labels(full=False))

    def labels(self, full: bool) -> list[str]:
        spec, n_intercepts = self._spec(full)
        # formulaic names a column by the code, with placeholders, and then a suffix such as [2].
        suffixes = [name.removeprefix(self.atom.code) for name in spec.column_names[n_intercepts:]]
        return [self.atom.text + suffix for suffix in suffixes]

    def columns(self, study: Study, full: bool) -> list[Array]:
        table, is_complete, shape = _input_table(self.sources, self.kind, study)
        values = np.full((len(self.labels(full)), is_complete.size), np.nan)
        if is_complete.any():
            spec, n_intercepts = self._spec(full)
            matrix = np.asarray(evaluate(spec, table, self.atom), dtype=float)
            values[:, is_complete] = matrix.T[n_intercepts:]

        invalid = is_complete & ~np.isfinite(values).all(axis=0)
        if invalid.any():
            if self.kind == "occasion":
                place = "on some occasions"
            else:
                place = f"in {study.name_rows(invalid.reshape(-1, study.n_rows).any(axis=0))}"
            raise ValueError(
                f"The formula's {self.atom.text} has no finite value {place}. Correct the data, or "
                "use another transformation."
            )
        return list(values.reshape(-1, *shape))

    def _spec(self, full: bool) -> tuple[Any, int]:
        """The model spec to use, and how many of its first columns to skip as the intercept."""
        return (self.specs.alone, 0) if full else (self.specs.with_intercept, 1)


class _InputTable(NamedTuple):
    """The inputs of an expression, flattened to a row for each animal, occasion or cell."""

    # The rows in which no input is missing, with the placeholders as column names.
    table: pd.DataFrame
    # A mask of those rows among all.
    is_complete: Array
    # What they were flattened from: (n,), (t,) or (t, n).
    shape: tuple[int, ...]


def _input_table(sources: tuple[Source, ...], kind: Kind, study: Study) -> _InputTable:
    inputs = [source.values(study) for source in sources]
    arrays = []
    for source, values in zip(sources, inputs, strict=True):
        array = values.codes if isinstance(values, Factor) else values
        if kind == "cell" and source.kind == "occasion":
            array = array[:, None]
        arrays.append(array)
    arrays = list(np.broadcast_arrays(*arrays))

    columns: dict[str, Any] = {}
    for position, (values, array) in enumerate(zip(inputs, arrays, strict=True)):
        if isinstance(values, Factor):
            columns[placeholder(position)] = Factor(array.ravel(), values.levels).to_pandas()
        else:
            columns[placeholder(position)] = array.ravel()
    table = pd.DataFrame(columns)
    is_complete = table.notna().all(axis=1).to_numpy()
    table = table[is_complete].reset_index(drop=True)
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()
    return _InputTable(table, is_complete, arrays[0].shape)


def learn_variable(
    atom: Atom, study: Study, of_occasions: Mapping[str, Any], group: str | None
) -> Variable:
    """Make an atom's variable from a study that the formula has selected.

    ``group`` names a covariate to treat as categorical, with sum-to-zero coding.
    """
    if is_state(atom):
        return State(atom.text)
    if atom.text in study.readings:
        # For an atom such as log(mass), the readings are already on that scale.
        atom = Atom(atom.text, built_in=atom.built_in)
    else:
        atom = atom.on_scales(study)
    sources = tuple(Source.find(name, study, of_occasions, atom.built_in) for name in atom.names)
    if atom.code not in (None, _AS_CATEGORIES):
        return Expression.learn(atom, sources, study)

    source = sources[0]
    if atom.built_in and source.name == TIME:
        return Categorical(source, "occasion", _occasions_with_terms(study))
    values = source.values(study)
    is_group = source.name == group
    if isinstance(values, Factor) or atom.code == _AS_CATEGORIES or is_group:
        levels = _levels_present(source, _as_factor(values), study)
        return Categorical(source, source.kind, levels, sum_to_zero=is_group)
    return Numeric(source, source.kind)


def _as_factor(values: Array | Factor) -> Factor:
    """Make categories of numbers. A whole number's level is an int, to be shown as 2, not 2.0."""
    if isinstance(values, Factor):
        return values
    codes, numbers = pd.factorize(values.ravel(), sort=True)
    levels = tuple(int(number) if number.is_integer() else number for number in numbers.tolist())
    return Factor(codes.reshape(values.shape), levels)


def _occasions_with_terms(study: Study) -> tuple[Any, ...]:
    """The levels of ``time``: the occasions that were sampled, with the reference first."""
    assert study.histories is not None
    labels: list[Any] = list(study.lists if study.lists else study.occasion_labels)
    # An empty reference occasion would send the intercept and every time term to infinity.
    first_with_captures = study.histories.any(axis=1).argmax()
    reference = labels[first_with_captures]
    if study.sampled is not None:
        labels = np.array(labels)[study.sampled.any(axis=1)].tolist()
    return tuple(dict.fromkeys([reference, *labels]))


def _levels_present(source: Source, factor: Factor, study: Study) -> tuple[Any, ...]:
    """The levels that occur in the study. It raises if they are too many to estimate."""
    present = np.flatnonzero(np.bincount(factor.codes[factor.codes >= 0]))
    max_levels = max(_MAX_LEVELS_IN_ANY_STUDY, study.n_observed / 2)
    if source.kind != "occasion" and len(present) > max_levels:
        warn(id_finding(source.name))
        raise EstimationError(
            f"{source.name!r} has {len(present)} levels among {study.n_observed:g} "
            f"{study.members}, too many to estimate a capture probability for each. If it is an "
            "id, make it the index."
        )
    return tuple(factor.levels[code] for code in present)
