"""The parts of formulaic that it does not export. Run these before raising its upper bound."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skcapture
from skcapture.data import _formulaic

TABLE = pd.DataFrame({"a": np.arange(8.0), "g": list("xyxyxyxy")})


def test_no_other_module_reaches_into_formulaic():
    inner_use = re.compile(r"from formulaic|\bformulaic\.(?!SimpleFormula\b)\w")
    users = [
        path.name
        for path in Path(skcapture.__file__).parent.rglob("*.py")
        if inner_use.search(path.read_text(encoding="utf-8"))
    ]
    assert users == ["_formulaic.py"]


def test_a_dot_stands_for_the_variables():
    assert list(map(str, _formulaic.parsed(".", ["a", "g"]))) == ["1", "a", "g"]
    with pytest.raises(_formulaic.library_error()):
        _formulaic.parsed("a +* g", [])


def test_terms_keep_their_order():
    assert list(map(str, _formulaic.in_written_order("1 + a:g + a"))) == ["1", "a:g", "a"]


def test_an_expression_is_python_and_not_a_formula():
    matrix = _formulaic.of_expression("a + a", with_intercept=False).get_model_matrix(TABLE)
    assert np.asarray(matrix).ravel().tolist() == (2 * TABLE["a"]).tolist()


def test_a_new_category_draws_the_warning():
    matrix = _formulaic.of_expression("C(g)", with_intercept=True).get_model_matrix(TABLE)
    with warnings.catch_warnings(record=True, action="always") as caught:
        matrix.model_spec.get_model_matrix(TABLE.assign(g="z"))
    assert _formulaic.mismatch_warning() in [warning.category for warning in caught]


def test_a_spline_keeps_its_knots_and_goes_on_beyond_them():
    context = {"bs": _formulaic.extended_spline()}
    formula = _formulaic.of_expression("bs(a, df=4)", with_intercept=False)
    fitted = formula.get_model_matrix(TABLE, context=context)
    new = np.asarray(
        fitted.model_spec.get_model_matrix(pd.DataFrame({"a": [3.0, 9.0]}), context=context)
    )
    assert new[0] == pytest.approx(np.asarray(fitted)[3])
    assert new[1, -1] > 1
