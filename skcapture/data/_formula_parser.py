"""Parse the text of a formula into terms, with formulaic.

formulaic is slow to import, so it is loaded only when a formula is given.
"""

import ast
import re
from collections.abc import Mapping
from keyword import iskeyword
from typing import Any

from skcapture.data import _formulaic
from skcapture.data._atoms import Atom, Term, placeholder
from skcapture.utils._messages import ArgumentName, Message

# Names that an expression may use for a module, as in np.log or contr.sum.
_MODULES = ("np", "contr")

_PLAIN_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
# A name as `body mass`, Q('body mass') or Q("body mass"). Any other string matches with no group,
# so that a backtick inside it is left alone.
_QUOTED = re.compile(r"""`([^`]*)`|\bQ\((?:'([^']*)'|"([^"]*)")\)|'[^']*'|"[^"]*\"""")
# What stands in for a quoted name while Python reads the formula.
_STAND_IN = re.compile(r"_quoted\d+_")
# The arguments of an innermost call, or code in braces.
_PYTHON_CODE = re.compile(r"(?<=\w)\([^()]*\)|\{[^{}]*\}")
# mass**2 or mass^2
_POWER_OF_A_NAME = re.compile(r"\w\s*(\*\*|\^)\s*\d")

_FORMULA = ArgumentName("formula")


def parse_terms(text: str, available: tuple[str, ...]) -> list[Term]:
    """The terms of a formula, less the intercept. A dot stands for the ``available`` variables."""
    import formulaic

    readable, stand_ins = _replace_quoted_names(text)
    if _POWER_OF_A_NAME.search(_without_python_code(readable)):
        raise ValueError(
            f"In the formula {text!r}, a power crosses a term with itself, which adds nothing. "
            "Write a square as I(mass**2)."
        )
    variables = [stand_ins.get(name, name) for name in available]
    try:
        parsed = _formulaic.parsed(readable, variables)
    except (_formulaic.library_error(), SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(Message(_FORMULA, f" {text!r} cannot be read: {reason}")) from None
    if not text.strip() or not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(
            Message(
                _FORMULA,
                f" must be one right-hand side, such as 'mass * sex' or '1'; got {text!r}.",
            )
        )

    terms = [term for term in parsed if str(term) != "1"]
    if len(terms) == len(parsed):
        raise ValueError(
            Message(
                _FORMULA,
                f" {text!r} leaves out the intercept, which is always fitted. Remove the 0 or the "
                "-1: with a categorical term, the size is the same.",
            )
        )
    real_names = {stand_in: name for name, stand_in in stand_ins.items()}
    return [_as_term(term, real_names) for term in terms]


def _replace_quoted_names(text: str) -> tuple[str, dict[str, str]]:
    """Make each quoted name one that Python can read. Also return the stand-ins, by real name."""
    stand_ins: dict[str, str] = {}

    def replacement(match: re.Match[str]) -> str:
        if match.lastindex is None:  # an ordinary string
            return match[0]
        name = match[match.lastindex]
        if _PLAIN_NAME.fullmatch(name) and name not in _MODULES and not iskeyword(name):
            return name
        return stand_ins.setdefault(name, f"_quoted{len(stand_ins)}_")

    return _QUOTED.sub(replacement, text), stand_ins


def _without_python_code(text: str) -> str:
    """What is left of a formula outside calls and braces, where ``**`` does not mean a power."""
    while _PYTHON_CODE.search(text):
        text = _PYTHON_CODE.sub("", text)
    return text


def _as_term(parsed_term: Any, real_names: Mapping[str, str]) -> Term:
    atoms = []
    for factor in parsed_term.factors:
        if factor.eval_method.value == "lookup":
            atoms.append(Atom(real_names.get(factor.expr, factor.expr)))
        else:
            atoms.append(_expression_atom(factor.expr, real_names))
    return tuple(atoms)


def _expression_atom(code: str, real_names: Mapping[str, str]) -> Atom:
    """The atom of a Python expression, whose variables become placeholders."""
    text = _STAND_IN.sub(lambda match: f"`{real_names.get(match[0], match[0])}`", code)
    tree = ast.parse(code.strip(), mode="eval")
    functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    variables: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name):
            raise ValueError(
                f"The formula has {text}. Name a covariate by its stem: mass, not mass[1]."
            )
        if isinstance(node, ast.Name) and node not in functions and node.id not in _MODULES:
            name = real_names.get(node.id, node.id)
            if name not in variables:
                variables.append(name)
            node.id = placeholder(variables.index(name))
    if not variables:
        raise ValueError(f"The formula's {text} has no variable. Remove it.")
    return Atom(text, ast.unparse(tree), tuple(variables))
