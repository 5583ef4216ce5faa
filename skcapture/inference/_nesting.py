"""Whether one model is nested in another: whether its columns are combinations of the other's."""

import numpy as np

from skcapture.data._design import JUST_CAUGHT, MARKED, Design
from skcapture.utils._typing import Array

# Animals are taken in blocks of this many, over the square of the number of terms, to bound memory.
_MAX_BLOCK_CELLS = 2**20
# A column is a combination of others if they miss it by no more than this share of its length.
_MAX_RELATIVE_RESIDUAL = 1e-6


def expressed_in(design: Design, basis: Design) -> Array | None:
    """The matrix that turns coefficients of ``design`` into those of ``basis``; None if none does.

    Both are designs of the same animals. The predictors must agree in every state, on every
    occasion.
    """
    triangle = _triangular_factor(basis, design)
    # R has the cross-products of the full columns, so least squares on it gives their solution.
    of_basis = triangle[:, : basis.n_terms]
    of_design = triangle[:, basis.n_terms :]
    change = np.linalg.lstsq(of_basis, of_design)[0]
    residuals = np.linalg.norm(of_basis @ change - of_design, axis=0)
    is_nested = (residuals <= _MAX_RELATIVE_RESIDUAL * np.linalg.norm(of_design, axis=0)).all()
    return change if is_nested else None


def _triangular_factor(left: Design, right: Design) -> Array:
    """R in the QR decomposition of two designs side by side, with a row for each cell and state.

    Those rows are too many to hold at once, so R is updated with one block of them at a time.
    """
    states = [None, MARKED, JUST_CAUGHT] if left.behavior or right.behavior else [None]
    n_columns = left.n_terms + right.n_terms
    n_rows = left.animal.shape[1]
    block_size = max(_MAX_BLOCK_CELLS // n_columns**2, 1)
    triangle = np.zeros((0, n_columns))
    for start in range(0, n_rows, block_size):
        rows = slice(start, start + block_size)
        for state in states:
            columns = _columns_in(left.take(rows), state) + _columns_in(right.take(rows), state)
            block = np.reshape(np.broadcast_arrays(*columns), (n_columns, -1)).T
            is_complete = np.isfinite(block).all(axis=1)
            stacked = np.vstack([triangle, block[is_complete]])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    return triangle


def _columns_in(design: Design, state: int | None) -> list[Array]:
    """Each term's (t, n) or (1, n) values in one state: the predictor at its unit vector."""
    return [design.predict(unit) + design.response(unit, state) for unit in np.eye(design.n_terms)]
