"""Evaluate an expression of a formula, such as ``bs(mass, df=4)``, with formulaic.

formulaic keeps what an expression learns from the data (knots, centres, levels) in a "model spec",
which gives the same columns for other data.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcapture.data import _formulaic
from skcapture.data._atoms import Atom, placeholder


class ModelSpecs(NamedTuple):
    """An expression's two model specs. Beside the intercept, a category loses its first level."""

    with_intercept: Any
    alone: Any


def learn_specs(atom: Atom, table: pd.DataFrame) -> ModelSpecs:
    """Fit an expression to a table that has a column for each of its placeholders."""
    assert atom.code is not None
    with_intercept = evaluate(_formulaic.of_expression(atom.code, with_intercept=True), table, atom)
    alone = evaluate(_formulaic.of_expression(atom.code, with_intercept=False), table, atom)
    if _depends_on_other_rows(alone, table, atom):
        raise ValueError(
            f"The formula's {atom.text} depends on the other rows, so it would mean something "
            "else for new data. Use center() or scale(), which remember what they learned."
        )
    return ModelSpecs(with_intercept.model_spec, alone.model_spec)


def _depends_on_other_rows(matrix: Any, table: pd.DataFrame, atom: Atom) -> bool:
    """Whether some rows get other values by themselves, as those of ``x - x.mean()`` do."""
    n_rows = len(table)
    if n_rows < 2:
        return False
    middle = n_rows // 2
    first_half = slice(middle)
    single_rows = [slice(row, row + 1) for row in (0, middle, n_rows - 1)]
    values = np.asarray(matrix)
    for rows in (first_half, *single_rows):
        by_themselves = evaluate(matrix.model_spec, table[rows].reset_index(drop=True), atom)
        if not np.allclose(by_themselves, values[rows], equal_nan=True):
            return True
    return False


def evaluate(spec: Any, table: pd.DataFrame, atom: Atom) -> Any:
    """The (rows, columns) model matrix of a formulaic formula or model spec."""
    functions = {"bs": _formulaic.extended_spline(), "sqrt": np.sqrt, "log1p": np.log1p}
    mismatch = _formulaic.mismatch_warning()
    try:
        with (
            warnings.catch_warnings(action="error", category=mismatch),
            np.errstate(all="ignore"),
        ):
            return spec.get_model_matrix(
                table, context=functions, output="numpy", na_action="ignore"
            )
    except (_formulaic.library_error(), mismatch, TypeError, ValueError) as error:
        cause = error if error.__cause__ is None else error.__cause__
        reason = str(cause).partition("\n")[0]
        for position, name in enumerate(atom.variables):
            reason = reason.replace(placeholder(position), name)
        raise ValueError(f"The formula's {atom.text} cannot be evaluated: {reason}") from None
