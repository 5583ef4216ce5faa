"""The atoms of a formula: the variables and expressions whose products are its terms."""

import re
from typing import NamedTuple

import numpy as np

from skcapture.data import _names as names
from skcapture.data._study import Study

# The functions that may be applied to each reading of a covariate, before the readings are
# averaged. They give a scale on which the measurement error is additive.
SCALES = {"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "sqrt": np.sqrt}
# Stands for a variable's own units, among the names of its scales.
NO_SCALE = ""

# I(_v0 ** 2) or I(_v0 * _v0), with or without the I()
_POWER = re.compile(r"(?:I\()?_v0 (?:\*\* \d+|\* _v0)\)?")


def placeholder(position: int) -> str:
    """What stands for an expression's variable in its code: ``_v0``, ``_v1``, ..."""
    return f"_v{position}"


def scale_pattern(position: int) -> str:
    """A pattern for a variable put on a scale, as in ``log(_v0)``. Its group is the function."""
    return rf"(?<![\w.])(?:np\.)?({'|'.join(SCALES)})\({placeholder(position)}\)"


class Atom(NamedTuple):
    """One factor of a term: a variable such as ``mass``, or an expression such as ``log(mass)``."""

    text: str
    # An expression's Python code, with placeholders for its variables so that no column's name is
    # ever run as code. It is None for a variable.
    code: str | None = None
    # The names behind an expression's placeholders.
    variables: tuple[str, ...] = ()
    # Whether it uses one of the library's own terms, such as time, and not just the data's columns.
    built_in: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that it uses."""
        return (self.text,) if self.code is None else self.variables

    def is_power_of(self, other: "Atom") -> bool:
        """Whether it is a power of another atom, as ``I(log(mass)**2)`` is of ``log(mass)``."""
        if self.code is None or self.variables != other.names:
            return False
        code = self.code if other.code is None else self.code.replace(other.code, placeholder(0))
        return _POWER.fullmatch(code) is not None

    def scales_of(self, name: str) -> set[str]:
        """The scales that it puts a variable on, with ``NO_SCALE`` for any other use of it."""
        if name not in self.names:
            return set()
        if self.code is None:
            return {NO_SCALE}
        position = self.variables.index(name)
        scales = set(re.findall(scale_pattern(position), self.code))
        rest_of_code = re.sub(scale_pattern(position), "", self.code)
        if re.search(rf"\b{placeholder(position)}\b", rest_of_code):
            scales.add(NO_SCALE)
        return scales

    def on_scales(self, study: Study) -> "Atom":
        """The atom in terms of the readings that ``Formula.select`` has already put on a scale.

        If the study has ``log(mass)`` in place of ``mass``, that becomes a variable of the
        expression, and the log is not taken again.
        """
        if self.code is None:
            return self
        scaled_names = {names.unscaled(name): name for name in study.readings}
        code = self.code
        variables = list(self.variables)
        for position, name in enumerate(self.variables):
            if name in scaled_names and name not in study.covariate_names:
                code = re.sub(scale_pattern(position), placeholder(position), code)
                variables[position] = scaled_names[name]
        return self._replace(code=code, variables=tuple(variables))

    def reads(self, study: Study) -> bool:
        """Whether it uses a covariate with error, in a study that the formula has selected."""
        return any(name in study.readings for name in (self.text, *self.on_scales(study).names))

    def __str__(self) -> str:
        needs_backticks = self.code is None and not self.text.isidentifier()
        return f"`{self.text}`" if needs_backticks else self.text


# A main effect, or an interaction of several atoms.
Term = tuple[Atom, ...]
