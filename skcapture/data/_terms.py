"""The columns of a formula's terms: which there are, and their values before scaling."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.data._atoms import Atom, Term
from skcapture.data._formula import BEHAVIOR, PREVIOUS, Formula, label
from skcapture.data._formulaic import in_written_order
from skcapture.data._identifiers import MAX_TERMS
from skcapture.data._study import Study
from skcapture.data._variables import Numeric, State, Variable
from skcapture.utils._messages import ArgumentName, EstimatorName, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

# The coefficients are sorted by the state in which they count, and then by the part of the
# `Design` that holds their column.
STATE_ORDER = (None, BEHAVIOR, PREVIOUS)
PART_ORDER = ("animal", "varying", "crossed", "occasion")


class ColumnFactor(NamedTuple):
    """One column of one variable, as a factor in a product."""

    variable: int  # its position among the formula's atoms
    full: bool  # whether a categorical variable keeps its first level
    position: int  # among the variable's columns


class Column(NamedTuple):
    """A coefficient's column: a product of one column from each of some variables."""

    name: str
    term: str
    factors: tuple[ColumnFactor, ...]
    state: str | None  # one of STATE_ORDER
    part: str  # one of PART_ORDER
    # The covariate with error that the column is linear in, if it is an animal's own value of that
    # covariate times exact ones. Such columns come first.
    reading: str | None

    @property
    def is_product(self) -> bool:
        return len(self.factors) > 1


# Some variables, each with whether it keeps its first level. The block's columns are all the
# products of theirs.
_Block = list[tuple[int, bool]]


def columns_of(
    formula: Formula, variables: tuple[Variable, ...], study: Study
) -> tuple[Column, ...]:
    """Every term's columns, in the order of the coefficients."""
    atoms = formula.atoms
    numbered_terms = tuple(tuple(map(atoms.index, term)) for term in formula.terms)
    is_categorical = tuple(variable.categorical for variable in variables)
    blocks_by_term = _contrasts(numbered_terms, is_categorical)

    columns: list[Column] = []
    n_limited = 0  # the columns that count towards the limit: all but the occasions' own
    for term, blocks in zip(formula.terms, blocks_by_term, strict=True):
        for block in blocks:
            members = [variables[number] for number, _ in block]
            part = _part_of(members)
            state = _state_of(members)
            reading = None
            if part == "animal" and state is None:
                reading = _linear_reading([atoms[number] for number, _ in block], members, study)

            labels = [variables[number].labels(full) for number, full in block]
            n_columns = prod(map(len, labels))
            if part != "occasion":
                n_limited += n_columns
            if n_limited > MAX_TERMS:
                raise _too_many_coefficients(term, n_columns)
            for name, factors in _products(block, labels):
                columns.append(Column(name, label(term), factors, state, part, reading))

    readings = list(study.readings)
    return tuple(sorted(columns, key=lambda column: _sort_key(column, readings)))


@lru_cache(maxsize=512)
def _contrasts(
    terms: tuple[tuple[int, ...], ...], is_categorical: tuple[bool, ...]
) -> list[list[_Block]]:
    """Each term's blocks of columns, given the terms as tuples of their variables' numbers.

    A categorical variable drops its first level just where the terms before it span that column
    already. formulaic works that out on a stand-in for the data, with variables a0, a1, ...
    """
    if all(len(term) == 1 for term in terms):
        # Each main effect is one block beside the intercept, which spares the slow import.
        return [[[(term[0], False)]] for term in terms]
    stand_in = pd.DataFrame(
        {
            f"a{number}": ["x", "y"] if categorical else [0.0, 1.0]
            for number, categorical in enumerate(is_categorical)
        }
    )
    texts = ["1"]
    for term in terms:
        texts.append(":".join(f"a{number}" for number in term))
    matrix = in_written_order(" + ".join(texts)).get_model_matrix(stand_in)

    blocks_by_term = []
    for structure in matrix.model_spec.structure[1:]:
        blocks = []
        for scoped_term in structure.scoped_terms:
            block = [
                (int(scoped.factor.expr.removeprefix("a")), not scoped.reduced)
                for scoped in scoped_term.factors
            ]
            blocks.append(block)
        blocks_by_term.append(blocks)
    return blocks_by_term


def _part_of(variables: Sequence[Variable]) -> str:
    """The part of the design that holds a product of these variables."""
    kinds = {variable.kind for variable in variables}
    if "cell" in kinds:
        return "varying"
    if "occasion" in kinds:
        return "crossed" if "animal" in kinds else "occasion"
    return "animal"


def _state_of(variables: Sequence[Variable]) -> str | None:
    """The state in which a product counts. A capture on the last occasion implies one before."""
    states = [variable.name for variable in variables if isinstance(variable, State)]
    return max(states, key=STATE_ORDER.index, default=None)


def _linear_reading(atoms: list[Atom], variables: Sequence[Variable], study: Study) -> str | None:
    """The covariate with error in a product, if it has just one and is linear in it."""
    n_with_error = sum(atom.reads(study) for atom in atoms)
    untransformed = [
        variable.source.name
        for variable in variables
        if isinstance(variable, Numeric) and variable.source.name in study.readings
    ]
    if n_with_error == 1 and len(untransformed) == 1:
        return untransformed[0]
    return None


def _products(block: _Block, labels: list[list[str]]) -> list[tuple[str, tuple[ColumnFactor, ...]]]:
    """The name and the factors of each column of a block, given its variables' labels."""
    products = []
    for positions in product(*(range(len(choices)) for choices in labels)):
        name = ":".join(choices[k] for choices, k in zip(labels, positions, strict=True))
        factors = tuple(
            ColumnFactor(number, full, position)
            for (number, full), position in zip(block, positions, strict=True)
        )
        products.append((name, factors))
    return products


def _sort_key(column: Column, readings: list[str]) -> tuple[int, ...]:
    """Within a part, the covariates with error come first, then their products, then the rest."""
    if not column.reading:
        within_part = (2, 0)
    elif column.is_product:
        within_part = (1, readings.index(column.reading))
    else:
        within_part = (0, readings.index(column.reading))
    return STATE_ORDER.index(column.state), PART_ORDER.index(column.part), *within_part


def _too_many_coefficients(term: Term, n_columns: int) -> ValueError:
    return ValueError(
        Message(
            f"The term {label(term)!r} has {counted(n_columns, 'coefficient')}, which gives the "
            f"model more coefficients than the limit of {MAX_TERMS}. Merge levels, leave the term "
            "out with a ",
            ArgumentName("formula"),
            ", or fit each group by itself with ",
            EstimatorName("ByGroup"),
            ".",
        )
    )


class RawColumn(NamedTuple):
    """A column's values before they are centred and scaled. None stands for all ones."""

    # The column, of shape (n,), (t,) or (t, n); for a crossed one, the animals' (n,) factor.
    values: Array | None
    # (t,): the occasions' factor of a crossed column.
    occasion_factor: Array | None = None
    # (n,): what multiplies the covariate with error, in a column that has a `reading`.
    modifier: Array | None = None


def raw_columns(
    columns: Sequence[Column],
    variables: Sequence[Variable],
    origins: Mapping[int, float],
    study: Study,
) -> list[RawColumn]:
    """Evaluate columns for a study. In a product, a variable is measured from its origin."""
    # Each variable is evaluated once, however many columns use it.
    evaluated: dict[tuple[int, bool], list[Array]] = {}
    result = []
    for column in columns:
        factors = []
        for number, full, position in column.factors:
            if (number, full) not in evaluated:
                evaluated[number, full] = variables[number].columns(study, full)
            values = evaluated[number, full][position]
            if column.is_product and number in origins:
                values = values - origins[number]
            factors.append((variables[number], values))
        result.append(_multiply_out(column, factors))
    return result


def _multiply_out(column: Column, factors: list[tuple[Variable, Array]]) -> RawColumn:
    """Multiply a column's factors, as far as its part of the design stores them multiplied."""
    by_kind: dict[str, list[Array]] = defaultdict(list)
    for variable, values in factors:
        by_kind[variable.kind].append(values)

    if column.part == "varying":
        down_occasions = [values[:, None] for values in by_kind["occasion"]]
        return RawColumn(_product(by_kind["cell"] + by_kind["animal"] + down_occasions))
    if column.part == "occasion":
        return RawColumn(_product(by_kind["occasion"]))
    if column.part == "crossed":
        return RawColumn(_product(by_kind["animal"]), occasion_factor=_product(by_kind["occasion"]))
    if not column.reading:
        return RawColumn(_product(by_kind["animal"]))
    exact_factors = [
        values
        for variable, values in factors
        if not (isinstance(variable, Numeric) and variable.source.name == column.reading)
    ]
    return RawColumn(_product(by_kind["animal"]), modifier=_product(exact_factors))


def _product(arrays: list[Array]) -> Array | None:
    return reduce(np.multiply, arrays) if arrays else None
