"""Measure the numeric variables in an interaction from their means, if the model stays the same.

The product of a year and a sex is otherwise nearly a multiple of the sex, and so hard to fit. With
an origin c, the column (year - c) * sex is year * sex - c * sex. So the model is unchanged as long
as it also has the column sex, whose coefficient takes up the difference.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from skcapture.data._study import Study
from skcapture.data._terms import Column
from skcapture.data._variables import Numeric, Variable
from skcapture.utils._typing import Array


def choose_origins(
    columns: Sequence[Column], variables: Sequence[Variable], study: Study
) -> dict[int, float]:
    """The mean of each numeric variable that can be centred in its products, by its number."""
    origins = {}
    for number in sorted(_centrable_variables(columns)):
        variable = variables[number]
        if not isinstance(variable, Numeric):
            continue
        values = variable.columns(study, full=False)[0]
        if variable.kind != "occasion":
            values = values @ (study.weights / study.n_observed)  # the mean over the animals
        mean = float(np.mean(values))
        if np.isfinite(mean):  # it is not if some values are missing
            origins[number] = mean
    return origins


def _centrable_variables(columns: Sequence[Column]) -> set[int]:
    """The variables in products such that the model has each of those products without them too."""
    present = {frozenset(column.factors) for column in columns}
    in_products = set()
    blocked = set()
    for column in columns:
        if not column.is_product:
            continue
        for factor in column.factors:
            in_products.add(factor.variable)
            if frozenset(column.factors) - {factor} not in present:
                blocked.add(factor.variable)
    return in_products - blocked


def uncentring_matrix(columns: Sequence[Column], origins: Mapping[int, float]) -> Array:
    """The matrix that turns coefficients of the centred products into those of the plain ones.

    Its first row and column are the intercept's. Each other column multiplies out one product, as
    in (x - a)(y - b) = xy - a y - b x + ab.
    """
    position = {frozenset(column.factors): k for k, column in enumerate(columns, 1)}
    position[frozenset()] = 0
    matrix = np.eye(1 + len(columns))
    for k, column in enumerate(columns, 1):
        if not column.is_product:
            continue
        centred = [factor for factor in column.factors if factor.variable in origins]
        # Each subset of the centred factors gives a term: minus their origins, times the rest.
        for size in range(1, len(centred) + 1):
            for subset in combinations(centred, size):
                rest = frozenset(column.factors) - set(subset)
                multiplier = np.prod([-origins[factor.variable] for factor in subset])
                matrix[position[rest], k] = multiplier
    return matrix
