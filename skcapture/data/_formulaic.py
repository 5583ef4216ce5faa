"""Every use of formulaic that goes beyond its top-level exports and their public arguments.

These parts carry no promise of stability. So they are all here, each has a test, and
``pyproject.toml`` puts an upper bound on formulaic's version. formulaic is slow to import, so each
function loads it only when called.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any


def library_error() -> type[Exception]:
    """The base of the errors that formulaic raises."""
    from formulaic.errors import FormulaicError

    return FormulaicError


def mismatch_warning() -> type[Warning]:
    """What formulaic warns of when new data have a category that the fitted data lacked."""
    from formulaic.errors import DataMismatchWarning

    return DataMismatchWarning


def parsed(text: str, variables: Sequence[str]) -> Any:
    """A formula in which a dot stands for those variables."""
    import formulaic

    return formulaic.Formula(text, _context={"__formulaic_variables_available__": variables})


def in_written_order(text: str) -> Any:
    """A formula whose terms are not sorted by their degree."""
    import formulaic

    return formulaic.Formula(text, _ordering="none")


def of_expression(code: str, *, with_intercept: bool) -> Any:
    """A formula of one Python expression, which is not parsed as a formula's own syntax."""
    import formulaic
    from formulaic.parser.types import Factor, Term

    intercept = [Term([Factor("1", eval_method="literal")])] if with_intercept else []
    return formulaic.Formula([*intercept, Term([Factor(code, eval_method="python")])])


def extended_spline() -> Callable[..., Any]:
    """``bs``, but going on beyond the fitted range, as new data and SIMEX's added noise do."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    return stateful_transform(partial(_extended, TRANSFORMS["bs"]))


def _extended(spline: Any, x: Any, *arguments: Any, _state: Any = None, **settings: Any) -> Any:
    settings.setdefault("extrapolation", "extend")
    return spline(x, *arguments, _state=_state, **settings)
