"""Log-linear models for individuals on overlapping lists."""

from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._list_independence import list_dependence_findings
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import refuse_losses, require_complete
from skcapture.core._solver import Metric
from skcapture.data._columns import collected, is_table
from skcapture.data._design import Cells
from skcapture.data._formula import TIME, Formula
from skcapture.data._inputs import as_lists, is_capture_frame
from skcapture.data._study import Study
from skcapture.estimators.lists._fitting import Fitter, overlap_tests_of
from skcapture.estimators.lists._list_model import ListModel, list_names
from skcapture.estimators.lists._search import hierarchical_models, neighbouring_models, stepwise
from skcapture.estimators.lists._structure import (
    HETEROGENEITY_TERMS,
    Interaction,
    Interactions,
    Structure,
    hierarchical,
    names_in,
)
from skcapture.results._estimate import Estimate
from skcapture.results._summary import format_size
from skcapture.utils._arguments import check_choice, check_count, listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, ArgumentName, EstimatorName, Message
from skcapture.utils._typing import UserData

# The likelihood sums over 2^t patterns, unless the t lists are alike.
_MAX_LISTS = 15
# The most models in a search that fits them all at once, to the table alone.
_MAX_BATCHED_MODELS = 2**15
# The most models in a search that fits them one by one.
_MAX_SEPARATE_MODELS = 2**10
# Models within this much of the best AIC or BIC fit about as well.
_MAX_CRITERION_DIFFERENCE = 4.0
# A search passes on the interactions of this many of its best models, for the model average.
_MAX_MODELS_KEPT = 64


class LogLinear(RegressionEstimator):
    """Estimate the size from overlapping lists, such as hospital, police and clinic records.

    This is the log-linear model of multiple systems estimation (Fienberg 1972). Use it when being
    on one list may change the chance of being on another. It assumes that there is no interaction
    of all the lists together, which no data can test. It is fitted as a likelihood for each
    individual, so it takes covariates, and works inside the wrappers for missing values. With no
    interactions it is ``Huggins(time=True)``, and its AIC is comparable.

    ``fit`` takes a frame with columns ``list[police]``, ..., a plain table with a column for each
    list, or histories. The default interval is the profile of the chosen model. That interval
    ignores the uncertainty in the choice of model: look at ``models_``, or use :class:`Bootstrap`,
    which chooses anew in each resample.

    Parameters
    ----------
    interactions : list of tuples, or {"stepwise", "aic", "bic"}, optional
        The lists that depend on each other, by name, such as ``[("police", "clinic")]``. An
        interaction brings in the lower-order ones that it contains. ``"stepwise"`` adds pairs while
        their overlap fits badly, and suits sparse tables (Chan, Silverman and Vincent 2021).
        ``"aic"`` and ``"bic"`` fit every hierarchical model: at most 32,768, or 1,024 with
        covariates or Chao's terms.
    heterogeneity : {None, "darroch", "poisson", "gamma", "chao"}, default=None
        Allow for heterogeneity, by a term in the number of lists that an individual is on, as
        Rcapture has them. Chao's gives a lower bound. The others fit about equally well, yet give
        very different sizes.
    formula : str, optional
        The model for the effects of covariates. As for :class:`Huggins`. ``age`` has one slope for
        all lists, and ``age * time`` one for each.
    time : bool, default=True
        Give each list its own term. With False all lists have the same capture probability, and
        there may be more than 15 of them.
    max_order : int, optional
        The most lists in an interaction, for ``"aic"`` and ``"bic"``. None is 3 for four lists, and
        otherwise 2.
    threshold : float, default=0.02
        The p-value below which ``"stepwise"`` adds a pair.
    n_jobs : int, optional
        The number of joblib workers, for a search with covariates. It does not change the results.
    progress : bool, default=True
        Show that the fit is still running, once it has taken two seconds.

    Attributes
    ----------
    interactions_ : list of tuples
        The interactions that were given or chosen.
    models_ : pandas.DataFrame
        After a search, the models with an estimate from the best down: ``population_size``, ``se``,
        ``aic`` and ``bic``. For ``"stepwise"``, those within one pair of the chosen one, by AIC.
    deviance_, df_, bic_ : float
        The deviance, its degrees of freedom, and the BIC. The first two are set only where there
        are no covariates. The other attributes are those of :class:`Huggins`. The coefficient of
        lists that never overlap is minus infinity.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]],
    ...     columns=["police", "clinic", "shelter"],
    ... )
    >>> fit = LogLinear("aic").fit(table, sample_weight=[160, 120, 100, 80, 40, 30, 20])
    >>> fit.interactions_, round(fit.population_size_)
    ([('clinic', 'police')], 950)
    """

    _interval_methods = ("profile", "inverted", "lognormal", "wald")

    def __init__(
        self,
        interactions: UserData = None,
        *,
        heterogeneity: str | None = None,
        formula: str | None = None,
        time: bool = True,
        max_order: int | None = None,
        threshold: float = 0.02,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> None:
        self.interactions = interactions
        self.heterogeneity = heterogeneity
        self.formula = formula
        self.time = time
        self.max_order = max_order
        self.threshold = threshold
        self.n_jobs = n_jobs
        self.progress = progress

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        histories = collected(histories)
        if _is_plain_table_of_lists(histories):
            histories = as_lists(histories)
        return super()._read(histories, W, Z, sample_weight)

    def _require_history(self, study: Study, formula: Formula) -> None:
        if study.histories is None or study.sampled is not None:
            raise ValueError(
                Message(
                    "LogLinear needs to know, for every individual and every list, whether the "
                    "individual is on that list. For counts, use ",
                    EstimatorName("TruncatedCount"),
                    ". If some individuals could not have been on some lists, use ",
                    EstimatorName("Huggins"),
                    ".",
                )
            )
        ordered_terms = sorted(formula.built_ins - {TIME})
        if ordered_terms:
            raise ValueError(
                Message(
                    "LogLinear treats the lists as having no order, but the term "
                    f"{listing(ordered_terms)} needs one. Name the lists that depend on each other "
                    "in ",
                    Argument("interactions"),
                    ".",
                )
            )
        lists_differ = formula.built_ins or study.varying
        if len(study.histories) > _MAX_LISTS and (lists_differ or self.interactions):
            raise ValueError(
                Message(
                    f"LogLinear takes at most {_MAX_LISTS} lists, since it sums over their "
                    f"overlaps; got {len(study.histories)}. Merge the smallest lists, or set ",
                    Argument("time", False),
                    " with no interactions.",
                )
            )

    def _history_terms(self, study: Study) -> set[str]:
        return {TIME}

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        require_complete(study)
        refuse_losses(study, "LogLinear")
        coding, design = self._code(study)
        with explained(study, coding):
            # This raises an error that names the terms, if the covariates are collinear.
            Metric.of(Cells.of(study, design).gram(study.weights))
        fitter = Fitter(study, coding)
        lists = list_names(study)
        base = self._base_structure(len(lists))

        if not isinstance(self.interactions, str):
            structure = replace(base, interactions=_read_interactions(self.interactions, lists))
            _require_identified(structure, fitter)
            return fitter.estimate(structure)

        check_choice("interactions, as text,", self.interactions, ("stepwise", "aic", "bic"))
        _require_identified(base, fitter)
        if self.interactions == "stepwise":
            return self._stepwise_estimate(base, fitter, is_refit=start is not None)
        return self._best_estimate(base, fitter)

    def _stepwise_estimate(self, base: Structure, fitter: Fitter, is_refit: bool) -> Estimate:
        """Add pairs of lists one by one. Only a fit that a user sees needs ``models_``."""
        structure = stepwise(base, fitter.test_overlaps, fitter.has_estimate, self._threshold())
        if is_refit:
            return fitter.estimate(structure)
        table, ranked = self._rank(base, neighbouring_models(structure), fitter)
        return self._with_search_results(fitter.estimate(structure), table, ranked, fitter.study)

    def _best_estimate(self, base: Structure, fitter: Fitter) -> Estimate:
        """Fit every hierarchical model, and take the best by AIC or BIC."""
        table, ranked = self._rank(base, self._candidate_models(base, fitter), fitter)
        # If no model has an estimate, the fit without interactions raises the error that says why.
        structure = replace(base, interactions=ranked[0]) if ranked else base
        return self._with_search_results(fitter.estimate(structure), table, ranked, fitter.study)

    @property
    def _refits_together(self) -> bool:  # type: ignore[override]
        # A search, and Chao's model, may choose other terms for each refit.
        return not isinstance(self.interactions, str) and self.heterogeneity != "chao"

    def _base_structure(self, n_lists: int) -> Structure:
        """The structure with the terms for heterogeneity, and no interactions."""
        if self.heterogeneity is not None:
            check_choice("heterogeneity", self.heterogeneity, (*HETEROGENEITY_TERMS, "chao"))
        thresholds = tuple(range(3, n_lists + 1)) if self.heterogeneity == "chao" else ()
        return Structure(n_lists, heterogeneity=self.heterogeneity, chao_thresholds=thresholds)

    def _threshold(self) -> float:
        if not (isinstance(self.threshold, Real) and 0 <= float(self.threshold) <= 1):
            raise ValueError(
                Message(
                    ArgumentName("threshold"),
                    f" must be a p-value, such as 0.02; got {self.threshold!r}.",
                )
            )
        return float(self.threshold)

    def _candidate_models(self, base: Structure, fitter: Fitter) -> list[Interactions]:
        """The interactions of every hierarchical model up to ``max_order``."""
        if self.max_order is None:
            max_order = 3 if base.n_lists == 4 else 2
        else:
            check_count("max_order", self.max_order)
            max_order = self.max_order
        # The interaction of all the lists has no estimate.
        max_order = min(max_order, base.n_lists - 1)

        is_fitted_separately = fitter.has_covariates or base.chao_thresholds
        max_models = _MAX_SEPARATE_MODELS if is_fitted_separately else _MAX_BATCHED_MODELS
        models = hierarchical_models(base.n_lists, max_order, max_models)
        if models is None:
            raise ValueError(
                Message(
                    f"With {base.n_lists} lists there are more models to search than the limit of "
                    f"{max_models:,}. Use ",
                    Argument("interactions", "stepwise"),
                    ", lower ",
                    Argument("max_order"),
                    ", or merge the smallest lists.",
                )
            )
        return models

    @property
    def _criterion(self) -> str:
        return "bic" if self.interactions == "bic" else "aic"

    def _rank(
        self, base: Structure, models: list[Interactions], fitter: Fitter
    ) -> tuple[pd.DataFrame, list[Interactions]]:
        """The table ``models_`` and its models: those with an estimate, from the best down."""
        fits = fitter.summarize(base, models, self.n_jobs)
        columns = {
            "population_size": fits.sizes,
            "se": np.sqrt(np.abs(fits.variances)),
            "aic": 2 * fits.n_parameters - 2 * fits.logliks,
            "bic": fits.n_parameters * np.log(fitter.study.n_observed) - 2 * fits.logliks,
        }
        # Rounding keeps models that fit equally well in their order. NaN sorts last.
        order = np.argsort(columns[self._criterion].round(6), kind="stable")
        order = order[: np.isfinite(fits.sizes).sum()]
        ranked = [models[index] for index in order]
        labels = pd.Index(_model_labels(ranked, list_names(fitter.study)), name="interactions")
        table = pd.DataFrame({name: values[order] for name, values in columns.items()}, labels)
        return table, ranked

    def _with_search_results(
        self, estimate: Estimate, table: pd.DataFrame, ranked: list[Interactions], study: Study
    ) -> Estimate:
        """Add the table of models, and a note on how much the best ones differ."""
        lists = list_names(study)
        best_models = []
        for model in ranked[:_MAX_MODELS_KEPT]:
            best_models.append(tuple(names_in(interaction, lists) for interaction in model))
        return estimate.adding(models_=table, _searched=best_models, note=self._range_note(table))

    def _sizes_of_close_models(self, table: pd.DataFrame) -> pd.Series:
        """The sizes under the best model and those that fit about as well."""
        criterion = table[self._criterion]
        return table["population_size"][criterion <= criterion.min() + _MAX_CRITERION_DIFFERENCE]

    def _range_note(self, table: pd.DataFrame) -> str | None:
        sizes = self._sizes_of_close_models(table)
        if len(sizes) < 2:
            return None
        return (
            f"{len(sizes)} models are within {_MAX_CRITERION_DIFFERENCE:g} of the best "
            f"{self._criterion.upper()}, and their sizes run from {format_size(sizes.min())} to "
            f"{format_size(sizes.max())}. In Python, models_ lists them."
        )

    def _review(self, estimate: Estimate) -> list[Finding]:
        model = cast(ListModel, estimate.model)
        findings = []
        # The test of the overlaps needs real individuals, not weighted or imputed rows.
        if model.study.sampling is None:
            findings += list_dependence_findings(overlap_tests_of(model), model.lists)
        return findings + self._model_uncertainty_findings(estimate)

    def _model_uncertainty_findings(self, estimate: Estimate) -> list[Finding]:
        """Report a model that fits about as well as the chosen one, with a very different size."""
        table = estimate.attributes.get("models_")
        if table is None or estimate.profile is None:
            return []
        lower, upper = estimate.profile_interval(0.95)
        sizes = self._sizes_of_close_models(table)
        outside = sizes[(sizes < lower) | (sizes > upper)]
        if outside.empty:
            return []
        finding = Finding(
            f"The choice of model matters more than the interval shows: with {outside.index[0]!r}, "
            f"which fits about as well, the size is {format_size(outside.iloc[0])}. Report the "
            "range of sizes among the models that fit about as well, or use ",
            EstimatorName("Bootstrap"),
            " or ",
            EstimatorName("ModelAverage"),
            ", which allow for the choice.",
            code="model_uncertainty",
        )
        return [finding]


def _is_plain_table_of_lists(histories: UserData) -> bool:
    """Whether it is a table, but no capture frame, whose columns can be the names of lists."""
    if not is_table(histories) or is_capture_frame(histories):
        return False
    columns = histories.columns
    return len(columns) > 1 and all(isinstance(column, str) for column in columns)


def _read_interactions(interactions: Any, lists: tuple[str, ...]) -> Interactions:
    """Turn the user's interactions into positions of lists, with all those that they contain."""
    if interactions is None:
        return ()
    # What is not a sequence is refused below, as an interaction that names no list.
    terms = list(interactions) if np.iterable(interactions) else [None]
    # A flat sequence of names, such as ("police", "clinic"), is one interaction.
    if terms and all(isinstance(term, str) and ":" not in term for term in terms):
        terms = [terms]
    return hierarchical(_read_interaction(term, lists) for term in terms)


def _read_interaction(term: Any, lists: tuple[str, ...]) -> Interaction:
    """The positions of the lists in ``"a:b"`` or ``("a", "b")``. Case matters only if it must."""
    if isinstance(term, str):
        names = term.split(":")
    elif np.iterable(term):
        names = [str(name) for name in term]
    else:
        names = []
    position_of = {name.casefold(): position for position, name in enumerate(lists)}
    position_of |= {name: position for position, name in enumerate(lists)}
    positions = {position_of.get(name, position_of.get(name.casefold())) for name in names}
    if None in positions or len(positions) < 2:
        raise ValueError(
            f"Each interaction must name two or more of the lists {listing(lists, 20)}, such "
            f"as {lists[:2]!r}; got {term!r}."
        )
    return tuple(sorted(cast(set[int], positions)))


def _require_identified(structure: Structure, fitter: Fitter) -> None:
    """Refuse terms that no table could tell apart, however full it was."""
    has_further_terms = structure.interactions or structure.heterogeneity
    if structure.n_lists > _MAX_LISTS or not has_further_terms:
        return
    design = replace(structure, chao_thresholds=()).poisson_design(fitter.lists_differ)
    scaled_design = design / np.abs(design).max(axis=1, keepdims=True)
    if np.linalg.matrix_rank(scaled_design) < len(design):
        raise EstimationError(
            f"With {structure.n_lists} lists these terms cannot all be estimated, and any size "
            "fits equally well. A model can have no interaction of all the lists, and cannot have "
            "a heterogeneity term as well as every pairwise interaction. Leave a term out."
        )


def _model_labels(models: list[Interactions], lists: tuple[str, ...]) -> list[str]:
    """A label for each model, such as ``"a:b + b:c"``."""
    # There may be thousands of models but few interactions, so each of those is named once.
    label_of = {
        interaction: ":".join(names_in(interaction, lists))
        for interaction in set(chain.from_iterable(models))
    }
    labels = []
    for model in models:
        if model:
            labels.append(" + ".join([label_of[interaction] for interaction in model]))
        else:
            labels.append("independent")
    return labels
