"""The atoms of a formula as columns of numbers, with what each learned from the fitted data."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from skcapture.data._formula import STATES, TIME, TREND, Atom
from skcapture.data._identifiers import id_finding
from skcapture.data._study import Factor, Study
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array
from skcapture.utils._warn import warn

# What a variable differs by: its columns have the shape (n,), (t,) or (t, n). A state has none.
Kind = Literal["animal", "occasion", "cell", "state"]
_AS_CATEGORIES = re.compile(r"C\(_v0\)")


@dataclass(frozen=True)
class Source:
    """Where a variable's values come from."""

    name: str
    kind: Kind
    # The values of a variable of the occasions, which belong to the model and not to the study.
    fixed: Array | Factor | None = None

    @classmethod
    def find(cls, name: str, study: Study, of_occasions: Mapping[str, Any], own: bool) -> "Source":
        if name in of_occasions:
            return cls(name, "occasion", of_occasions[name])
        if own and name == TIME and study.lists:
            return cls(name, "occasion", Factor(np.arange(len(study.lists)), study.lists))
        if own and name in (TIME, TREND):
            return cls(name, "occasion", np.array(study.occasion_labels, dtype=float))
        return cls(name, "cell" if name in study.varying else "animal")

    def values(self, study: Study) -> Array | Factor:
        if self.fixed is not None:
            return self.fixed
        if self.kind == "cell" and self.name in study.varying:
            values = study.varying[self.name]
            # Unsampled cells enter no sum. A typical value keeps them from stretching the scale.
            return (
                values
                if study.sampled is None
                else np.where(study.sampled, values, values[study.sampled][0])
            )
        if self.kind == "animal" and self.name in study.readings:
            return study.readings[self.name].mean
        if self.kind == "animal" and self.name in study.exact:
            return study.exact[self.name]
        raise ValueError(
            f"{self.name!r} {'differed' if self.kind == 'cell' else 'did not differ'} by occasion "
            "when the model was fitted. Give it in the same form."
        )


class Variable:
    """``full`` asks a categorical variable to keep its first level."""

    kind: Kind
    categorical = False

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,) if hasattr(self, "source") else ()

    def labels(self, full: bool) -> list[str]:
        raise NotImplementedError

    def columns(self, study: Study, full: bool) -> list[Array]:
        raise NotImplementedError


@dataclass(frozen=True)
class State(Variable):
    """Caught before, or on the occasion before. The likelihood supplies it."""

    name: str
    kind: Kind = "state"

    def labels(self, full: bool) -> list[str]:
        return [self.name]

    def columns(self, study: Study, full: bool) -> list[Array]:
        return [np.ones(())]


@dataclass(frozen=True)
class Number(Variable):
    source: Source
    kind: Kind

    def labels(self, full: bool) -> list[str]:
        return [self.source.name]

    def columns(self, study: Study, full: bool) -> list[Array]:
        if isinstance(values := self.source.values(study), Factor):
            raise ValueError(
                f"{self.source.name!r} held numbers when the model was fitted, but is text here."
            )
        return [values]


@dataclass(frozen=True)
class Levels(Variable):
    source: Source
    kind: Kind
    levels: tuple[Any, ...]  # the reference first
    sum_to_zero: bool = False
    categorical = True

    def labels(self, full: bool) -> list[str]:
        return [f"{self.source.name}={level}" for level in self.levels[0 if full else 1 :]]

    def columns(self, study: Study, full: bool) -> list[Array]:
        column = _as_factor(self.source.values(study))
        known = {level: position for position, level in enumerate(self.levels)}
        found = np.array([*(known.get(level, -1) for level in column.levels), np.nan])[column.codes]
        if self.kind != "occasion" and (found == -1).any():
            unseen = (column.levels[code] for code in np.unique(column.codes[found == -1]))
            raise ValueError(
                f"{self.source.name!r} has the level {listing(unseen)}, which the model was not "
                f"fitted with. It knows {listing(self.levels)}."
            )
        # The reference stands in for an occasion that has no term, since nothing was sampled.
        found[found == -1] = 0
        first = (found == 0) * (self.sum_to_zero and not full)
        return [
            np.where(column.codes < 0, np.nan, 1.0 * (found == k) - first)
            for k in range(0 if full else 1, len(self.levels))
        ]


def _as_factor(column: Array | Factor) -> Factor:
    if isinstance(column, Factor):
        return column
    codes, values = pd.factorize(column.ravel(), sort=True)
    levels = tuple(int(value) if value.is_integer() else value for value in values.tolist())
    return Factor(codes.reshape(column.shape), levels)


@dataclass(frozen=True)
class Expression(Variable):
    """Anything that formulaic evaluates. Its model specs hold the knots, centres and levels."""

    atom: Atom
    inputs: tuple[Source, ...]
    kind: Kind
    specs: tuple[Any, Any]  # beside an intercept, and alone

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.inputs

    @property
    def categorical(self) -> bool:  # type: ignore[override]
        return len(self.labels(True)) > len(self.labels(False))

    def labels(self, full: bool) -> list[str]:
        names = self.specs[full].column_names[0 if full else 1 :]
        return [self.atom.text + name.removeprefix(self.atom.code) for name in names]

    def columns(self, study: Study, full: bool) -> list[Array]:
        table, known, shape = _table(self.sources, self.kind, study)
        values = np.full((len(self.labels(full)), known.size), np.nan)
        if known.any():
            matrix = _evaluated(self.specs[full], table, self.atom)
            values[:, known] = np.asarray(matrix, dtype=float).T[0 if full else 1 :]
        if (bad := known & ~np.isfinite(values).all(axis=0)).any():
            rows = bad.reshape(-1, study.n_rows).any(axis=0) if self.kind != "occasion" else None
            raise ValueError(
                f"The formula's {self.atom.text} has no finite value "
                f"{'on some occasions' if rows is None else 'in ' + study.name_rows(rows)}. "
                "Correct the data, or use another transformation."
            )
        return list(values.reshape(-1, *shape))

    @classmethod
    def learn(cls, atom: Atom, sources: tuple[Source, ...], study: Study) -> "Expression":
        import formulaic
        from formulaic.parser.types import Factor as Code
        from formulaic.parser.types import Term

        kinds = {source.kind for source in sources}
        kind: Kind = kinds.pop() if len(kinds) == 1 else "cell"
        table, known, shape = _table(sources, kind, study)
        if kind != "occasion" and (study.weights != 1).any() and study.can_be_repeated:
            # Knots and centres are those of the animals, however they are packed into rows.
            times = np.broadcast_to(study.weights, shape).ravel()[known].astype(np.intp)
            table = table.take(np.repeat(np.arange(len(table)), times)).reset_index(drop=True)
        own, one = (
            Term([Code(atom.code, eval_method="python")]),
            Term([Code("1", eval_method="literal")]),
        )
        whole = [_evaluated(formulaic.Formula(terms), table, atom) for terms in ([one, own], [own])]
        n, values = len(table), np.asarray(whole[1])
        parts = [slice(n // 2), *(slice(k, k + 1) for k in (0, n // 2, n - 1))] if n > 1 else []
        again = (
            _evaluated(whole[1].model_spec, table[rows].reset_index(drop=True), atom)
            for rows in parts
        )
        if not all(
            map(partial(np.allclose, equal_nan=True), again, (values[rows] for rows in parts))
        ):
            raise ValueError(
                f"The formula's {atom.text} depends on the other rows, so it would mean something "
                "else for new data. Use center() or scale(), which remember what they learned."
            )
        return cls(atom, sources, kind, (whole[0].model_spec, whole[1].model_spec))


def _table(
    sources: tuple[Source, ...], kind: Kind, study: Study
) -> tuple[pd.DataFrame, Array, tuple[int, ...]]:
    """The variables where none is missing, a row for each animal, occasion or cell."""
    columns = [source.values(study) for source in sources]
    arrays = [column.codes if isinstance(column, Factor) else column for column in columns]
    if kind == "cell":
        arrays = [
            a[:, None] if s.kind == "occasion" else a for a, s in zip(arrays, sources, strict=True)
        ]
    arrays = list(np.broadcast_arrays(*arrays))
    table = pd.DataFrame(
        {
            f"_v{k}": Factor(array.ravel(), column.levels).to_pandas()
            if isinstance(column, Factor)
            else array.ravel()
            for k, (array, column) in enumerate(zip(arrays, columns, strict=True))
        }
    )
    known = table.notna().all(axis=1).to_numpy()
    table = table[known].reset_index(drop=True)
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()
    return table, known, arrays[0].shape


def _evaluated(spec: Any, table: pd.DataFrame, atom: Atom) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    # New data, and SIMEX's added noise, go beyond the fitted range, where a spline must go on.
    context = {
        "bs": stateful_transform(partial(_extended_spline, TRANSFORMS["bs"])),
        "sqrt": np.sqrt,
    }
    context |= {"log1p": np.log1p}
    try:
        with (
            warnings.catch_warnings(action="error", category=DataMismatchWarning),
            np.errstate(all="ignore"),
        ):
            return spec.get_model_matrix(table, context=context, output="numpy", na_action="ignore")
    except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
        reason = str(error.__cause__ or error).partition("\n")[0]
        for k, name in enumerate(atom.variables):
            reason = reason.replace(f"_v{k}", name)
        raise ValueError(f"The formula's {atom.text} cannot be evaluated: {reason}") from None


def _extended_spline(
    spline: Any, x: Any, *arguments: Any, _state: Any = None, **settings: Any
) -> Any:
    return spline(x, *arguments, _state=_state, **{"extrapolation": "extend"} | settings)


def learn_variable(
    atom: Atom, study: Study, of_occasions: Mapping[str, Any], group: str | None
) -> Variable:
    if atom.built_in and atom.text in STATES:
        return State(atom.text)
    if atom.text not in study.readings:
        atom = atom.on_scales(study)
    if atom.code is None or atom.text in study.readings:  # readings that were put on a scale
        atom = Atom(atom.text, built_in=atom.built_in)
    sources = tuple(Source.find(name, study, of_occasions, atom.built_in) for name in atom.names)
    source = sources[0]
    if atom.code is not None and not _AS_CATEGORIES.fullmatch(atom.code):
        return Expression.learn(atom, sources, study)
    if atom.built_in and source.name == TIME:
        return Levels(source, "occasion", _occasions_with_terms(study))
    column, is_group = source.values(study), source.name == group
    if atom.code is None and not isinstance(column, Factor) and not is_group:
        return Number(source, source.kind)
    return Levels(source, source.kind, _levels(source, _as_factor(column), study), is_group)


def _occasions_with_terms(study: Study) -> tuple[Any, ...]:
    assert study.histories is not None
    # An empty reference occasion would send the intercept and every time term to infinity.
    labels: list[Any] = list(study.lists or study.occasion_labels)
    reference = labels[study.histories.any(axis=1).argmax()]
    if study.sampled is not None:
        labels = np.array(labels)[study.sampled.any(axis=1)].tolist()
    return tuple(dict.fromkeys([reference, *labels]))


def _levels(source: Source, column: Factor, study: Study) -> tuple[Any, ...]:
    present = np.flatnonzero(np.bincount(column.codes[column.codes >= 0]))
    if source.kind != "occasion" and len(present) > max(10, study.n_observed / 2):
        warn(id_finding(source.name))
        raise EstimationError(
            f"{source.name!r} has {len(present)} levels among {study.n_observed:g} animals, too "
            "many to estimate a capture probability for each. If it is an id, make it the index."
        )
    return tuple(column.levels[code] for code in present)
