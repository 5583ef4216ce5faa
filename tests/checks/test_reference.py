"""The page of findings lists every code, and every finding is built so that it can be presented."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "skcapture").rglob("*.py"))
}
PAGE = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
ENTRIES = re.findall(r"^### `(\w+)`\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL)


@cache
def calls(*names):
    """The path and the node of every call of those functions in the package."""
    return [
        (path, node)
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in names
    ]


def keyword(call, name):
    """The texts that a call's keyword can be, where they are written in the call."""
    values = [argument.value for argument in call.keywords if argument.arg == name]
    nodes = [node for value in values for node in ast.walk(value)]
    return {node.value for node in nodes if isinstance(getattr(node, "value", None), str)}


def test_the_page_lists_each_code_once():
    in_source = set()
    for _, call in calls("Finding", "Problem", "warn", "fault"):
        in_source |= keyword(call, "code")
    assert sorted(code for code, _ in ENTRIES) == sorted(in_source)


@pytest.mark.parametrize(("code", "entry"), ENTRIES, ids=[code for code, _ in ENTRIES])
def test_each_entry_has_its_rule_its_advice_and_the_direction_that_is_coded(code, entry):
    assert "**Rule.**" in entry
    assert "**What to do.**" in entry
    directions = set()
    for _, call in calls("Finding"):
        if code in keyword(call, "code"):
            directions |= keyword(call, "direction")
    stated = " ".join(entry.partition("**Direction.**")[2].partition("**")[0].lower().split())
    for direction in directions & {"low", "high", "either"}:
        assert {"low": "too low", "high": "too high", "either": "either way"}[direction] in stated


def test_a_direction_is_stated_in_a_clause_that_can_be_replaced():
    for path, call in calls("Finding"):
        if keyword(call, "direction") & {"low", "high"}:
            assert "Effect(" in ast.unparse(call), (path, call.lineno)


def test_every_warning_goes_through_the_function_that_attaches_its_finding():
    assert [path for path, _ in calls("warnings.warn")] == ["skcapture/utils/_warn.py"]
