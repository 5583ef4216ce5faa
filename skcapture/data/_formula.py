"""A model's formula: its terms, and the covariates of a study that they use."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from skcapture.data import _names as names
from skcapture.data._atoms import NO_SCALE, SCALES, Atom, Term, scale_pattern
from skcapture.data._covariate_types import Readings
from skcapture.data._formula_parser import parse_terms
from skcapture.data._study import Study
from skcapture.utils._arguments import listing
from skcapture.utils._messages import ArgumentName, Message

# The library's own terms, which need no column.
TIME = "time"  # a level for each occasion
TREND = "trend"  # the occasion's number
BEHAVIOR = "behavior"  # whether the animal was caught before
PREVIOUS = "previous"  # whether it was caught on the occasion before
# Those that depend on the animal's own history.
STATES = (BEHAVIOR, PREVIOUS)
BUILT_IN = (TIME, TREND, *STATES)


def label(term: Term) -> str:
    """A term as it is shown to the user, such as ``mass:sex``."""
    return ":".join(atom.text for atom in term)


def same_term(first: str, second: str) -> bool:
    """Whether two labels name one term, whatever their order, spaces, quotes and step prefixes."""
    return _plain_factors(first) == _plain_factors(second)


def _plain_factors(text: str) -> list[str]:
    compact = "".join(text.replace("`", "").split())
    return sorted(names.without_prefix(factor) for factor in compact.split(":"))


class _Scale(NamedTuple):
    """A scale that a covariate's readings are put on."""

    function: str  # such as "log"
    name: str  # of the readings on that scale, such as "log(mass)"


@dataclass(frozen=True)
class Formula:
    """The terms after the intercept. An estimator's ``formula`` may be one, in place of text."""

    terms: tuple[Term, ...]
    # By an expression's text, what it learned from the data, such as a spline's knots. A fit with
    # this formula uses that as it is.
    learned: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        if not self.terms:
            return "1"
        return " + ".join(":".join(map(str, term)) for term in self.terms)

    def __repr__(self) -> str:
        return repr(str(self))

    @property
    def atoms(self) -> list[Atom]:
        """The distinct atoms, in order. Elsewhere a variable is known by its position here."""
        return list(dict.fromkeys(chain.from_iterable(self.terms)))

    @property
    def built_ins(self) -> set[str]:
        """Which of time, trend, behavior and previous it has."""
        used = _names_in(atom for atom in self.atoms if atom.built_in)
        return used.intersection(BUILT_IN)

    def adding(self, atoms: Iterable[Atom]) -> "Formula":
        """The formula with these atoms as main effects too, before any interactions."""
        main_effects = [(atom,) for atom in atoms]
        terms = dict.fromkeys([*self.terms, *main_effects])
        return replace(self, terms=tuple(sorted(terms, key=len)))

    def without_states(self) -> "Formula":
        """The formula less the terms that have ``behavior`` or ``previous``."""
        terms = tuple(term for term in self.terms if not any(map(is_state, term)))
        return replace(self, terms=terms)

    def select(self, study: Study) -> Study:
        """The study with just the covariates that the formula uses.

        Readings that it uses on one scale alone, such as ``log(mass)``, are put on that scale and
        named so, since their error is then taken to be additive there.
        """
        wanted = _names_in(self.atoms)
        readings = {}
        for name, values in study.readings.items():
            scale = self._sole_scale(name)
            if scale is not None:
                readings[scale.name] = _put_on_scale(values, scale, study)
            elif name in wanted or names.unscaled(name) in wanted:
                readings[name] = values
        exact = {name: column for name, column in study.exact.items() if name in wanted}
        varying = {name: values for name, values in study.varying.items() if name in wanted}
        used = wanted | readings.keys()
        left_out = tuple(name for name in study.covariate_names if name not in used)
        return replace(
            study, readings=readings, exact=exact, varying=varying, ignored=study.ignored + left_out
        )

    def _sole_scale(self, name: str) -> _Scale | None:
        """The scale that every use of a covariate is on; None if there is no single one."""
        functions: set[str] = set()
        for atom in self.atoms:
            functions |= atom.scales_of(name)
        if len(functions) != 1 or NO_SCALE in functions:
            return None
        function = functions.pop()
        # Keep the user's own spelling, such as np.log(mass), if it stands alone somewhere.
        for atom in self.atoms:
            if (
                atom.code
                and atom.variables == (name,)
                and re.fullmatch(scale_pattern(0), atom.code)
            ):
                return _Scale(function, atom.text)
        return _Scale(function, f"{function}({Atom(name)})")

    def unscaled_readings(self, study: Study) -> list[str]:
        """The readings under a log or a square root whose error still adds in their own units."""
        transformed = _names_in(
            atom for atom in self.atoms if atom.code and re.search("log|sqrt", atom.code)
        )
        return [name for name in study.readings if name in transformed]


def is_state(atom: Atom) -> bool:
    """Whether an atom is the library's ``behavior`` or ``previous``."""
    return atom.built_in and atom.text in STATES


def _names_in(atoms: Iterable[Atom]) -> set[str]:
    return set(chain.from_iterable(atom.names for atom in atoms))


def _put_on_scale(readings: Readings, scale: _Scale, study: Study) -> Readings:
    with np.errstate(all="ignore"):
        values = SCALES[scale.function](readings.values)
    invalid = readings.taken & ~np.isfinite(values)
    if invalid.any():
        raise ValueError(
            f"{scale.name} has no value for the reading {listing(readings.values[invalid], 3)} in "
            f"{study.name_rows(np.asarray(invalid.any(axis=0)))}. Correct the reading, or mark it "
            "as missing."
        )
    return replace(readings, values=values)


class _Namespace(NamedTuple):
    """The names that a formula may use, besides the library's own terms."""

    # The study's covariates, and then those of the occasions.
    covariates: tuple[str, ...]
    of_occasions: tuple[str, ...]
    # Readings that were already put on a scale, as log(mass), are still known by these, as mass.
    unscaled: tuple[str, ...]

    def meaning_of_dot(self) -> tuple[str, ...]:
        """The variables that "." stands for: each covariate, by its name before any scale."""
        plain_names = {names.unscaled(name) for name in self.covariates}
        on_a_scale = set(self.covariates) - plain_names
        return tuple(name for name in self.covariates + self.unscaled if name not in on_a_scale)

    def look_up(self, name: str) -> Atom:
        """The covariate or the built-in term that a name in a formula means."""
        covariate = names.match(name, self.covariates + self.unscaled)
        if covariate is None and name in BUILT_IN:
            return Atom(name, built_in=True)
        if covariate is None:
            known = listing(self.covariates, 20) if self.covariates else "none"
            raise ValueError(
                Message(
                    ArgumentName("formula"),
                    f" names {name!r}, but the covariates are {known}, besides the built-in terms "
                    f"{', '.join(BUILT_IN)}. Name a covariate by its stem (mass, not mass[1] or "
                    "mass@1), and put it in backticks if it has spaces.",
                )
            )
        if name in BUILT_IN and covariate not in self.of_occasions:
            raise ValueError(
                f"In a formula {name!r} is a built-in term, but the data have a column of that "
                "name too. Rename the column."
            )
        return Atom(covariate)

    def resolve(self, atom: Atom) -> Atom:
        """The atom with its variables named as the study names them."""
        if atom.code is None:
            return self.look_up(atom.text)
        variables = [self.look_up(name) for name in atom.variables]
        for variable in variables:
            if is_state(variable):
                raise ValueError(
                    f"{variable.text!r} is 0 or 1, and cannot be used inside {atom.text}. Write "
                    f"its interactions with a colon, as in {variable.text}:mass."
                )
        return atom._replace(
            variables=tuple(variable.text for variable in variables),
            built_in=any(variable.built_in for variable in variables),
        )


def resolve(formula: Any, study: Study, of_occasions: Iterable[str]) -> Formula:
    """Turn a ``formula`` argument into a Formula whose variables have the study's names.

    None means every covariate, with those of the occasions, as a main effect.
    """
    of_occasions = tuple(of_occasions)
    covariates = (*study.covariate_names, *of_occasions)
    if formula is None:
        return Formula(tuple((Atom(name),) for name in covariates))
    if isinstance(formula, Formula):
        return formula
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text such as 'mass * sex', or None; got {formula!r}.")
    unscaled = tuple(
        names.unscaled(name) for name in study.readings if names.unscaled(name) != name
    )
    return _resolve_text(formula, _Namespace(covariates, of_occasions, unscaled))


@lru_cache(maxsize=512)  # refits would otherwise parse the same text thousands of times
def _resolve_text(text: str, namespace: _Namespace) -> Formula:
    terms = parse_terms(text, namespace.meaning_of_dot())
    return Formula(tuple(tuple(map(namespace.resolve, term)) for term in terms))
