"""What an estimator with a capture model adds: predictions, a score and sub-populations."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from skcapture.base._estimator import CaptureEstimator
from skcapture.base._new_data import read_for_prediction, transformed_by
from skcapture.checks._pipelines import warn_if_untransformed
from skcapture.checks._requirements import require_history
from skcapture.data import _names as names
from skcapture.data._coding import Coding, learn_coding
from skcapture.data._design import Design
from skcapture.data._formula import BEHAVIOR, STATES, TIME, Atom, Formula, resolve
from skcapture.data._occasion_covariates import occasion_variables
from skcapture.data._study import Factor, Study
from skcapture.data._validate import read_study, with_occasions
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.results._probability_errors import KINDS
from skcapture.utils._arguments import check_choice, check_flags, check_level
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn


class RegressionEstimator(CaptureEstimator):
    """The base of the estimators that model capture probability, and of the wrappers.

    A subclass's ``_estimate`` solves its equations, and hands them to ``Estimate.of``. It may have
    any of the arguments ``formula``, ``time``, ``behavior``, ``occasion_covariates`` and ``group``,
    which this class turns into a design.
    """

    _solves_equations = True
    _interval_methods: tuple[str, ...] = ("lognormal", "wald", "profile", "inverted")
    __metadata_request__score = {  # noqa: RUF012
        "histories": UNUSED,
        "W": UNUSED,
        "Z": True,
        "sample_weight": True,
    }

    def _occasion_variables(self, study: Study) -> dict[str, Array | Factor]:
        """The covariates that describe the occasions rather than the animals, by name."""
        return occasion_variables(study, getattr(self, "occasion_covariates", None))

    def _group_covariate(self, study: Study) -> str | None:
        """The exact covariate that the argument ``group`` names, if any."""
        return names.match(getattr(self, "group", None), study.exact)

    def _formula(self, study: Study) -> Formula:
        """The formula, with the terms that the other arguments add."""
        time = getattr(self, "time", False)
        behavior = getattr(self, "behavior", False)
        check_flags(time=time, behavior=behavior)
        formula = resolve(getattr(self, "formula", None), study, self._occasion_variables(study))
        added = []
        if time:
            added.append(Atom(TIME, built_in=True))
        if behavior:
            added.append(Atom(BEHAVIOR, built_in=True))
        group = self._group_covariate(study)
        if group is not None:
            added.append(Atom(group))
        return formula.adding(added)

    def _select(self, study: Study) -> Study:
        study = super()._select(study)
        if getattr(self, "formula", None) is None:
            return study
        return self._formula(study).select(study)

    def _code(self, study: Study) -> tuple[Coding, Design]:
        """Check that a selected study has what the terms need, and build its design."""
        formula = self._formula(study)
        self._require_history(study, formula)
        of_occasions = self._occasion_variables(study)
        group = self._group_covariate(study)
        has_behavior = not formula.built_ins.isdisjoint(STATES)
        if has_behavior and study.is_removal:
            coding, design = learn_coding(study, formula.without_states(), of_occasions, group)
            note = "No animal was released to be caught again, so behaviour has no coefficient."
            return replace(coding, notes=(*coding.notes, note)), design
        return learn_coding(study, formula, of_occasions, group)

    def _require_history(self, study: Study, formula: Formula) -> None:
        """Refuse a study that does not say when animals were caught, if the terms need that."""
        require_history(study, formula.built_ins)

    def _history_terms(self, study: Study) -> set[str]:
        """What the equations take from a history besides its count: "time" and "behavior"."""
        formula = self._formula(study)
        # Every other built-in term, such as a trend, depends on which occasion it is.
        terms = {BEHAVIOR if name == BEHAVIOR else TIME for name in formula.built_ins}
        of_occasions = set(self._occasion_variables(study))
        if any(of_occasions.intersection(atom.names) for atom in formula.atoms):
            terms.add(TIME)
        return terms

    def _capture_model(self, needed_for: str) -> CaptureModel:
        """The fitted model. ``needed_for`` names its use, for the error if there is none."""
        check_is_fitted(self, "population_size_")
        if self._result.model is None:
            raise ValueError(f"{self!r} has no model of capture, which {needed_for} needs.")
        return self._result.model

    def _as_fitted(self, study: Study) -> Study:
        """Prepare other data as the fitted data were: their Pipeline steps and their occasions."""
        model = self._capture_model("this")
        study = model.select(transformed_by(self._result.transformers, study))
        if study.n_occasions is None and model.study.n_occasions is not None:
            study = with_occasions(study, model.study.n_occasions.max())
        return study

    def subpopulation_sizes(self, by: UserData, level: float = 0.95) -> pd.DataFrame:
        """Estimate the size of each group of animals, such as each sex.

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
        return subpopulation_table(self._result, self._study, by, level)

    def predict_capture_probability(
        self,
        histories: UserData = None,
        W: UserData = None,
        Z: UserData = None,
        *,
        kind: str = "first",
    ) -> Array:
        """Predict each animal's capture probability.

        Each animal's mean reading is taken as its true covariate, and a random effect is held at
        zero. An animal with a missing covariate gets NaN. :func:`~skcapture.capture_probabilities`
        adds intervals, and takes a whole Pipeline.

        Parameters
        ----------
        histories, W, Z : optional
            The animals to predict for, as for ``fit``, but the captures are not needed: pass a
            table of covariates by their names, or ``W`` and ``Z`` alone. With no arguments, the
            fitted animals.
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
        if histories is None and W is None and Z is None:
            study = self._study
        else:
            study = read_for_prediction(histories, W, Z, like=self._study)
            warn_if_untransformed(self._result, study)
        study = self._as_fitted(study)
        design = model.coding.design(study)
        probabilities = model.chances(design, study, model.coefficients, kind)
        if design.by_occasion and kind != "ever":
            return probabilities.T
        return probabilities[0]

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
            The data, as for ``fit``.

        Returns
        -------
        float
            Higher is better.
        """
        model = self._capture_model("score")
        study = read_study(histories, W, Z, sample_weight)
        study = study.reweighted(study.weights)  # drops the rows of weight zero
        study = self._as_fitted(self._as_set._scorable(study))
        loglik = model.loglik(study)
        in_likelihood = ~np.isnan(loglik)
        if not in_likelihood.any():
            raise ValueError(
                "None of these animals contributes to the model's likelihood, so there is no "
                "score. Pass more animals."
            )
        return float(np.average(loglik[in_likelihood], weights=study.weights[in_likelihood]))

    def _scorable(self, study: Study) -> Study:
        """The part of a study that ``score`` can judge. A wrapper may leave out incomplete rows."""
        return study

    def _for_simulation(self, study: Study) -> tuple["RegressionEstimator", Study]:
        """The estimator and the data for a test that draws studies from the fit and refits them."""
        return self._as_set, study


def subpopulation_table(
    estimate: Estimate, study: Study, by: UserData, level: float
) -> pd.DataFrame:
    """The size of each group, after a warning of whatever speaks against the split.

    ``study`` has the rows that the user gave.
    """
    check_level(level)
    groups = estimate.estimator._group_sizes(estimate, study, by)
    for finding in groups.findings:
        warn(finding, UnstableEstimateWarning)
    return groups.table(level)
