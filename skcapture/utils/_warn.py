"""Warnings that point at the caller's line, however deep in the library they arise."""

import inspect
import warnings

from skcapture.utils._findings import Finding


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Raise a warning. If the message is a ``Finding``, the warning carries it as ``finding``."""
    warning = category(message)
    if isinstance(message, Finding):
        vars(warning)["finding"] = message
    warnings.warn(warning, stacklevel=_level_of_the_caller())


def _level_of_the_caller() -> int:
    """The ``stacklevel``, as ``warn`` counts it, of the nearest call from outside the library."""
    frame = inspect.currentframe()
    level = 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skcapture."):
        frame = frame.f_back
        level += 1
    return level
