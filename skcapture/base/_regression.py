"""What an estimator with a capture model adds: predictions, a score and sub-populations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._pipelines import warn_if_untransformed
from skcapture.checks._requirements import require_history
from skcapture.data import _names as names
from skcapture.data._coding import Coding, learn_coding
from skcapture.data._columns import Table, collected, is_table, shared_index, table_columns
from skcapture.data._design import Design
from skcapture.data._formula import BEHAVIOR, STATES, TIME, Atom, Formula, resolve
from skcapture.data._inputs import gather_covariates, is_capture_frame
from skcapture.data._occasion_terms import occasion_variables
from skcapture.data._study import Study
from skcapture.data._validate import (
    check_covariate_table,
    read_study,
    with_occasions,
    with_weights,
)
from skcapture.results._model import CaptureModel
from skcapture.results._probability_errors import KINDS
from skcapture.results._subpopulations import subpopulation_table
from skcapture.utils._arguments import check_choice, check_flags
from skcapture.utils._typing import Array, UserData


def transformed_by(transformers: tuple[Any, ...], study: Study) -> Study:
    """Pass a study through fitted Pipeline steps."""
    if not transformers:
        return study
    frame = study.to_frame()
    for transformer in transformers:
        frame = transformer.transform(frame)
    return with_weights(read_study(frame), study.weights)


def to_predict(histories: UserData, W: UserData, Z: UserData, *, like: Study) -> Study:
    """Covariates with or without captures."""
    if isinstance(histories := collected(histories), Mapping):
        is_one = all(np.ndim(value) == 0 for value in histories.values())
        histories = pd.DataFrame([histories] if is_one else histories)
    if histories is None:
        table = gather_covariates(W, Z)
    elif is_table(histories) and not is_capture_frame(histories) and W is None and Z is None:
        table = Table(table_columns(histories, "histories"), shared_index(table=histories))
    else:
        return read_study(histories, W, Z)
    return check_covariate_table(table, like=like)


class RegressionEstimator(CaptureEstimator):
    """Its ``_estimate`` solves equations, and hands them to ``Estimate.of``."""

    _solves_equations = True
    _interval_methods: tuple[str, ...] = ("lognormal", "wald", "profile", "inverted")
    __metadata_request__score = {  # noqa: RUF012
        "histories": UNUSED,
        "W": UNUSED,
        "Z": True,
        "sample_weight": True,
    }

    def _formula(self, study: Study) -> Formula:
        """The formula, with the terms that the other arguments add."""
        time, behavior = getattr(self, "time", False), getattr(self, "behavior", False)
        check_flags(time=time, behavior=behavior)
        of_occasions = occasion_variables(study, getattr(self, "occasion_covariates", None))
        formula = resolve(getattr(self, "formula", None), study, of_occasions)
        flagged = [name for name, flag in ((TIME, time), (BEHAVIOR, behavior)) if flag]
        group = names.match(getattr(self, "group", None), study.exact)
        added = [Atom(name, built_in=True) for name in flagged]
        return formula.adding(added if group is None else [*added, Atom(group)])

    def _select(self, study: Study) -> Study:
        study = super()._select(study)
        if getattr(self, "formula", None) is None:
            return study
        return self._formula(study).select(study)

    def _code(self, study: Study) -> tuple[Coding, Design]:
        """Check that a selected study has what the terms need, and code it."""
        formula = self._formula(study)
        self._require_history(study, formula)
        of_occasions = occasion_variables(study, getattr(self, "occasion_covariates", None))
        group = names.match(getattr(self, "group", None), study.exact)
        if not (formula.built_ins & {*STATES} and study.is_removal):
            return learn_coding(study, formula, of_occasions, group)
        coding, design = learn_coding(study, formula.without_states(), of_occasions, group)
        note = "No animal was released to be caught again, so behaviour has no coefficient."
        return replace(coding, notes=(*coding.notes, note)), design

    def _require_history(self, study: Study, formula: Formula) -> None:
        require_history(study, formula.built_ins)

    def _history_terms(self, study: Study) -> set[str]:
        """What the equations take from a history besides its count: "time" and "behavior"."""
        formula = self._formula(study)
        of_occasions = occasion_variables(study, getattr(self, "occasion_covariates", None))
        used = formula.built_ins | {TIME for a in formula.atoms if of_occasions.keys() & {*a.names}}
        return {BEHAVIOR if name == BEHAVIOR else TIME for name in used}

    def _capture_model(self, needed_for: str) -> CaptureModel:
        check_is_fitted(self, "population_size_")
        if self._result.model is None:
            raise ValueError(f"{self!r} has no model of capture, which {needed_for} needs.")
        return self._result.model

    def _as_fitted(self, study: Study) -> Study:
        """Prepare other data as the fitted data were: their Pipeline steps and their occasions."""
        model = self._capture_model("this")
        fitted = model.study
        study = model.select(transformed_by(self._result.transformers, study))
        if study.n_occasions is None and fitted.n_occasions is not None:
            study = with_occasions(study, fitted.n_occasions.max())
        return study

    def subpopulation_sizes(self, by: UserData, level: float = 0.95) -> pd.DataFrame:
        """The size of each group of animals.

        Parameters
        ----------
        by : str, list of str, or array-like of shape (n,)
            The names of exact covariates, or a label for each row that was fitted. Capture
            probability differs between the groups only as far as the model's covariates say.
        level : float, default=0.95
            The level of the log-normal intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with ``n_observed``, ``population_size``, ``se``, ``lower`` and
            ``upper``.
        """
        check_is_fitted(self, "population_size_")
        if self._result.linearization is None:
            raise ValueError(
                f"The size from {self!r} is not a sum over the animals, so it cannot be split. "
                "Fit each group by itself."
            )
        return subpopulation_table(self._result, self._study, by, level)

    def predict_capture_probability(
        self,
        histories: UserData = None,
        W: UserData = None,
        Z: UserData = None,
        *,
        kind: str = "first",
    ) -> Array:
        """The chance of capture, taking each animal's mean reading as its true covariate.

        A random effect is held at zero. An animal with a missing covariate gets NaN.
        :func:`~skcapture.capture_probabilities` adds intervals, and takes a whole Pipeline.

        Parameters
        ----------
        histories, W, Z : optional
            As for ``fit``, but the captures are not needed: pass a table of covariates by their
            names, or ``W`` and ``Z`` alone. With no arguments, the fitted animals.
        kind : {"first", "recapture", "previous", "ever"}, default="first"
            The chance on one occasion for an animal not yet caught, caught before, or caught on
            the occasion before; or the chance of at least one capture in the study.

        Returns
        -------
        ndarray of shape (n,) or (n, t)
            With a column for each occasion where the model has terms that differ by occasion,
            except for ``kind="ever"``.
        """
        model = self._capture_model("predict_capture_probability")
        check_choice("kind", kind, KINDS)
        given = self._study
        if histories is not None or W is not None or Z is not None:
            given = to_predict(histories, W, Z, like=self._study)
            warn_if_untransformed(self._result, given)
        study = self._as_fitted(given)
        design = model.coding.design(study)
        chance = model.chances(design, study, model.coefficients, kind)
        return chance.T if design.by_occasion and kind != "ever" else chance[0]

    def score(
        self,
        histories: UserData,
        W: UserData = None,
        Z: UserData = None,
        sample_weight: UserData = None,
    ) -> float:
        """The mean log-likelihood of the histories, given that the animals were caught.

        Scores compare models of one family only: each family conditions on something different.

        Parameters
        ----------
        histories, W, Z, sample_weight
            As for ``fit``.

        Returns
        -------
        float
            Higher is better.
        """
        model = self._capture_model("score")
        study = read_study(histories, W, Z, sample_weight)
        study = self._as_fitted(self._as_set._scorable(study.reweighted(study.weights)))
        loglik = model.loglik(study)
        counted = ~np.isnan(loglik)
        if not counted.any():
            raise ValueError("None of these animals enters the model's likelihood; score more.")
        return float(np.average(loglik[counted], weights=study.weights[counted]))

    def _for_simulation(self, study: Study) -> tuple["RegressionEstimator", Study]:
        """The estimator and the data for a test that draws studies from the fit and refits them."""
        return self._as_set, study

    def _scorable(self, study: Study) -> Study:
        return study
