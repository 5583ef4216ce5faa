"""Log-linear models for individuals on overlapping lists."""

from dataclasses import replace
from itertools import combinations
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
from skcapture.estimators.lists._fitting import Fitter, tests_of
from skcapture.estimators.lists._list_model import ListModel, list_names
from skcapture.estimators.lists._search import every_model, stepwise
from skcapture.estimators.lists._table import HETEROGENEITY, Joined, Structure, hierarchical
from skcapture.results._estimate import Estimate
from skcapture.results._summary import format_size
from skcapture.utils._arguments import check_choice, check_count, listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array, UserData

_MOST_LISTS = 15
# The most models that a search fits: to a plain table, and one by one.
_MOST_MODELS, _MOST_SEPARATE = 2**15, 2**10
# Models within this much of the best criterion fit about as well.
_ABOUT_AS_WELL = 4.0


class LogLinear(RegressionEstimator):
    """The log-linear model for lists that may depend on each other (Fienberg 1972).

    It assumes that all the lists together have no interaction, which no data can test. It is fitted
    as a likelihood for each individual, so it takes covariates, and works inside the wrappers for
    missing ones. With no interactions it is ``Huggins(time=True)``, and its AIC is comparable.

    ``fit`` takes a frame with columns ``list[police]``, ..., a plain table with a column for each
    list, or histories. The default interval is the profile of the chosen model. That leaves out the
    doubt in the choice: look at ``models_``, or use :class:`Bootstrap`, which chooses anew in each
    resample.

    Parameters
    ----------
    interactions : list of tuples, or {"stepwise", "aic", "bic"}, optional
        The lists that depend on each other, by name, such as ``[("police", "clinic")]``. A term
        brings in those that it contains. ``"stepwise"`` adds pairs while their overlap fits badly,
        and suits sparse tables (Chan, Silverman and Vincent 2021). The other two fit every
        hierarchical model: at most 32,768, or 1,024 with covariates or Chao's terms.
    heterogeneity : {None, "darroch", "poisson", "gamma", "chao"}, default=None
        A term in the number of lists that an individual is on, as Rcapture has them. Chao's gives a
        lower bound. The others fit alike and give very different sizes.
    formula : str, optional
        As for :class:`Huggins`. ``age`` has one slope for all lists, and ``age * time`` one for
        each.
    time : bool, default=True
        Give each list its own term. With False they are alike, and may be more than 15.
    max_order : int, optional
        The most lists in an interaction, for ``"aic"`` and ``"bic"``. None is 3 for four lists, and
        otherwise 2.
    threshold : float, default=0.02
        The p-value below which ``"stepwise"`` adds a pair.
    n_jobs : int, optional
        The number of joblib workers, for a search with covariates. It does not change the results.

    Attributes
    ----------
    interactions_ : list of tuples
    models_ : pandas.DataFrame
        After a search, the models with an estimate from the best down: ``population_size``, ``se``,
        ``aic`` and ``bic``. For ``"stepwise"``, those within one pair of the chosen one, by AIC.
    deviance_, df_, bic_ : float
        The first two where there are no covariates. The other attributes are those of
        :class:`Huggins`. The coefficient of lists that never overlap is minus infinity.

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
    ) -> None:
        self.interactions = interactions
        self.heterogeneity = heterogeneity
        self.formula = formula
        self.time = time
        self.max_order = max_order
        self.threshold = threshold
        self.n_jobs = n_jobs

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        histories = collected(histories)
        is_plain = is_table(histories) and not is_capture_frame(histories)
        if (
            is_plain
            and len(histories.columns) > 1
            and all(isinstance(c, str) for c in histories.columns)
        ):
            histories = as_lists(histories)
        return super()._read(histories, W, Z, sample_weight)

    def _require_history(self, study: Study, formula: Formula) -> None:
        if study.histories is None or study.sampled is not None:
            raise ValueError(
                Message(
                    "LogLinear needs to know, for every individual and every list, whether it is "
                    "on it. For counts use ",
                    EstimatorName("TruncatedCount"),
                    ", and for lists that could not hold everyone, ",
                    EstimatorName("Huggins"),
                    ".",
                )
            )
        if ordered := sorted(formula.built_ins - {TIME}):
            raise ValueError(
                Message(
                    f"LogLinear takes its lists in no order, and the term {listing(ordered)} needs "
                    "one. Name the lists that depend on each other in ",
                    Argument("interactions"),
                    ".",
                )
            )
        if len(study.histories) > _MOST_LISTS and (
            formula.built_ins or study.varying or self.interactions
        ):
            raise ValueError(
                Message(
                    f"LogLinear takes at most {_MOST_LISTS} lists, since it sums over their "
                    f"overlaps; got {len(study.histories)}. Merge the smallest, or set ",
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
            Metric.of(Cells.of(study, design).gram(study.weights))
        fitter, base = Fitter(study, coding), self._base(len(list_names(study)))
        if not isinstance(self.interactions, str):
            structure = replace(base, interactions=_named(self.interactions, list_names(study)))
            _require_identified(structure, fitter)
            return fitter.estimate(structure).with_profile_interval()
        check_choice("interactions, as text,", self.interactions, ("stepwise", "aic", "bic"))
        _require_identified(base, fitter)
        if self.interactions == "stepwise":
            structure = stepwise(base, fitter.tests, fitter.exists, self._threshold())
            models = _neighbours(structure) if start is None else []
        else:
            structure, models = base, self._models(base, fitter)
        if not models:
            return fitter.estimate(structure).with_profile_interval()
        table, order = self._ranked(fitter.compared(base, models, self.n_jobs), models, study)
        if self.interactions != "stepwise" and order.size:
            structure = replace(base, interactions=models[order[0]])
        lists = list_names(study)
        searched = [tuple(tuple(lists[k] for k in own) for own in models[m]) for m in order[:64]]
        estimate = fitter.estimate(structure).with_profile_interval()
        estimate = estimate.adding(models_=table, _searched=searched)
        return estimate.adding(note=self._spread_note(table))

    @property
    def _refits_together(self) -> bool:  # type: ignore[override]
        return not isinstance(self.interactions, str) and self.heterogeneity != "chao"

    def _base(self, n_lists: int) -> Structure:
        if self.heterogeneity is not None:
            check_choice("heterogeneity", self.heterogeneity, (*HETEROGENEITY, "chao"))
        steps = tuple(range(3, n_lists + 1)) if self.heterogeneity == "chao" else ()
        return Structure(n_lists, (), self.heterogeneity, steps)

    def _threshold(self) -> float:
        if not (isinstance(self.threshold, Real) and 0 <= float(self.threshold) <= 1):
            raise ValueError(f"threshold must be a p-value, such as 0.02; got {self.threshold!r}.")
        return float(self.threshold)

    def _models(self, base: Structure, fitter: Fitter) -> list[tuple[Joined, ...]]:
        if self.max_order is not None:
            check_count("max_order", self.max_order)
        order = min(self.max_order or (3 if base.n_lists == 4 else 2), base.n_lists - 1)
        limit = _MOST_MODELS if fitter.is_plain and not base.steps else _MOST_SEPARATE
        if (models := every_model(base.n_lists, order, limit)) is None:
            raise ValueError(
                Message(
                    f"With {base.n_lists} lists there are more models than the limit of {limit:,}. "
                    "Use ",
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

    def _ranked(
        self, rows: Array, models: list[tuple[Joined, ...]], study: Study
    ) -> tuple[pd.DataFrame, Array]:
        sizes, variances, logliks, k = rows.T
        columns = {"population_size": sizes, "se": np.sqrt(np.abs(variances))}
        columns |= {"aic": 2 * k - 2 * logliks, "bic": k * np.log(study.n_observed) - 2 * logliks}
        order = np.argsort(columns[self._criterion].round(6), kind="stable")[
            : np.isfinite(sizes).sum()
        ]
        lists = list_names(study)
        names = {own: ":".join(lists[k] for k in own) for own in {t for m in models for t in m}}
        labels = [" + ".join(map(names.__getitem__, models[k])) or "independent" for k in order]
        table = {name: values[order] for name, values in columns.items()}
        return pd.DataFrame(table, pd.Index(labels, name="interactions")), order

    def _rivals(self, table: pd.DataFrame) -> pd.Series:
        criterion = table[self._criterion]
        return table["population_size"][criterion <= criterion.min() + _ABOUT_AS_WELL]

    def _spread_note(self, table: pd.DataFrame) -> str | None:
        if len(sizes := self._rivals(table)) < 2:
            return None
        return (
            f"{len(sizes)} models are within {_ABOUT_AS_WELL:g} of the best "
            f"{self._criterion.upper()}, and their sizes run from {format_size(sizes.min())} to "
            f"{format_size(sizes.max())}; see models_."
        )

    def _review(self, estimate: Estimate) -> list[Finding]:
        model = cast(ListModel, estimate.model)
        findings = []
        # The test of the overlaps needs real individuals, not weighted or imputed rows.
        if model.study.sampling is None:
            findings += list_dependence_findings(tests_of(model), model.lists)
        return findings + self._model_uncertainty_findings(estimate)

    def _model_uncertainty_findings(self, estimate: Estimate) -> list[Finding]:
        """Report a model that fits about as well as the chosen one, with a very different size."""
        table = estimate.attributes.get("models_")
        if table is None or estimate.profile is None:
            return []
        lower, upper = estimate.profile_interval(0.95)
        sizes = self._rivals(table)
        outside = sizes[(sizes < lower) | (sizes > upper)]
        if outside.empty:
            return []
        finding = Finding(
            f"The choice of model matters more than the interval shows: with {outside.index[0]!r}, "
            f"which fits about as well, the size is {format_size(outside.iloc[0])}. Report the "
            "range in models_, or use ",
            EstimatorName("Bootstrap"),
            " or ",
            EstimatorName("ModelAverage"),
            ", which allow for the choice.",
            code="model_uncertainty",
        )
        return [finding]


def _named(interactions: Any, lists: tuple[str, ...]) -> tuple[Joined, ...]:
    position = {name.casefold(): k for k, name in enumerate(lists)} | {
        n: k for k, n in enumerate(lists)
    }
    terms = (
        [] if interactions is None else list(interactions) if np.iterable(interactions) else [None]
    )
    if terms and all(isinstance(term, str) and ":" not in term for term in terms):
        terms = [terms]
    found = []
    for term in terms:
        own = term.split(":") if isinstance(term, str) else term if np.iterable(term) else ()
        places = {position.get(str(name), position.get(str(name).casefold())) for name in own}
        if None in places or len(places) < 2:
            raise ValueError(
                f"Each interaction must name two or more of the lists {listing(lists, 20)}, such "
                f"as {lists[:2]!r}; got {term!r}."
            )
        found.append(tuple(cast(set[int], places)))
    return hierarchical(found)


def _require_identified(structure: Structure, fitter: Fitter) -> None:
    if structure.n_lists > _MOST_LISTS or not (structure.interactions or structure.heterogeneity):
        return
    terms = replace(structure, steps=()).poisson_terms(fitter.by_list)
    if np.linalg.matrix_rank(terms / np.abs(terms).max(axis=1, keepdims=True)) < len(terms):
        raise EstimationError(
            f"With {structure.n_lists} lists these terms cannot all be estimated, and any size "
            "fits equally well. There can be no interaction of all the lists, and no term for "
            "heterogeneity beside every pair. Leave one out."
        )


def _neighbours(structure: Structure) -> list[tuple[Joined, ...]]:
    chosen = set(structure.interactions)
    pairs = combinations(range(structure.n_lists), 2) if structure.n_lists > 2 else ()
    return [structure.interactions, *(tuple(sorted(chosen ^ {pair})) for pair in pairs)]
