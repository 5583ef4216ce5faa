"""The terms that a candidate model may have, and the formula and the name that follow from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcapture.averaging._suitability import model_name
from skcapture.data import _formula
from skcapture.data._formula import Atom, Formula, Term
from skcapture.data._study import Factor, Study

# The ways in which capture probability may change over time.
TREND = Atom("trend", built_in=True)
SMOOTH = Atom("bs(trend, df=4)", "bs(_v0, df=4)", ("trend",), built_in=True)
EACH_OCCASION = Atom(_formula.TIME, built_in=True)
# The ways in which it may respond to a capture: for good, or for the next occasion only.
BEHAVIOR = Atom(_formula.BEHAVIOR, built_in=True)
PREVIOUS = Atom("previous", built_in=True)

# Over a narrower ratio of its largest to its smallest value, a covariate is nearly its own log.
_MIN_RATIO_FOR_LOG = 3.0
# A categorical covariate with more levels than this is not tried in interactions.
_MAX_GROUPS = 6


@dataclass(frozen=True)
class Terms:
    """What a model's capture probability depends on, apart from unmeasured heterogeneity."""

    covariates: tuple[Atom, ...] = ()
    time: Atom | None = None
    response: Atom | None = None
    # The covariates whose effect differs over time or by list, and those that alter the response.
    by_time: tuple[Atom, ...] = ()
    by_response: tuple[Atom, ...] = ()

    @property
    def covariate_names(self) -> list[str]:
        """The names that the study has for the covariates, whatever their scale here."""
        return [atom.names[0] for atom in self.covariates]

    def having(self, names: list[str]) -> "Terms":
        """These terms, with any of those covariates that they lack."""
        lacking = [Atom(name) for name in names if name not in self.covariate_names]
        return replace(self, covariates=(*self.covariates, *lacking))

    @property
    def formula(self) -> Formula:
        """All the terms but those that the arguments ``time`` and ``behavior`` stand for."""
        terms: list[Term] = [(atom,) for atom in self.covariates]
        for atom in (self.time, self.response):
            if atom is not None and atom not in (EACH_OCCASION, BEHAVIOR):
                terms.append((atom,))
        if self.time is not None:
            terms += [(covariate, self.time) for covariate in self.by_time]
        if self.response is not None:
            terms += [(covariate, self.response) for covariate in self.by_response]
        return Formula(tuple(terms))

    def formula_argument(self, study: Study) -> Any:
        """The formula as an estimator takes it, where None stands for every covariate."""
        formula = self.formula
        if set(formula.terms) == {(Atom(name),) for name in study.covariate_names}:
            return None
        return formula if formula.terms else "1"

    def name(self, study: Study) -> str:
        """Such as "Mth", or "Mbh (sex + sex:behavior)" where the letters do not say it all."""
        letters = model_name(
            time=self.time is not None,
            behavior=self.response is not None,
            covariates=bool(self.covariates),
        )
        if isinstance(self.formula_argument(study), Formula):
            return f"{letters} ({self.formula})"
        return letters


def covariate_forms(study: Study, name: str) -> list[Atom]:
    """A covariate as it is; and its log, if it could be an exposure or an effort.

    The expected number of captures is proportional to those, so they are linear on the log scale.
    """
    forms = [Atom(name)]
    values = study.varying.get(name, study.exact.get(name))
    if values is None or isinstance(values, Factor) or len(np.unique(values)) < 3:
        return forms
    smallest, largest = np.nanmin(values), np.nanmax(values)
    if smallest > 0 and (largest >= _MIN_RATIO_FOR_LOG * smallest or name in study.varying):
        forms.append(Atom(f"log({Atom(name)})", "log(_v0)", (name,)))
    return forms


def groups(study: Study) -> list[Atom]:
    """The covariates that divide the animals into a few groups, such as their sex."""
    atoms = []
    for name, column in study.exact.items():
        if isinstance(column, Factor):
            is_group = 2 <= len(np.unique(column.codes)) <= _MAX_GROUPS
        else:
            is_group = len(np.unique(column)) == 2
        if is_group:
            atoms.append(Atom(name))
    return atoms
