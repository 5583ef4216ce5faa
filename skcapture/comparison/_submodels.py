"""A formula's smaller models: without each term in turn, or all of them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd

from skcapture.base._compose import (
    innermost,
    layers,
    read_for,
    split,
    transformed,
    with_formula,
)
from skcapture.base._fitted import UsersView
from skcapture.comparison._fitting import MESSAGES, FitSettings, fit_each
from skcapture.comparison._ranking import ranked
from skcapture.data._coding import Coding
from skcapture.data._formula import Formula, Term, label, same_term
from skcapture.data._study import Study
from skcapture.inference._term_tests import likelihood_ratio_test, wald_test
from skcapture.utils._arguments import check_count, check_level, listing
from skcapture.utils._typing import Seed, UserData


def _method_with_formula(estimator: Any, purpose: str) -> Any:
    """The bare method inside an estimator, which must be one that takes a formula."""
    method = innermost(estimator)
    if "formula" not in method.get_params():
        raise ValueError(f"{type(method).__name__} takes no formula, which {purpose} needs.")
    return method


def _is_within(term: Term, other: Term) -> bool:
    """Marginality: a term is in those with more factors, and a covariate in its own powers."""
    if len(term) == len(other) == 1:
        return other[0].is_power_of(term[0])
    return set(term) < set(other)


def _required_terms(method: Any, formula: Formula) -> list[Term]:
    """A group's own term, which the estimator would add again."""
    group = getattr(method, "group", None)
    return [term for term in formula.terms if label(term).rpartition("__")[2] == group]


def drop_terms(
    estimator: Any,
    *,
    level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Test whether each term of a model is needed, by refitting without it.

    A term is not dropped while it is part of an interaction, nor a covariate while its square is in
    the model.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
        The fitted model.
    level, n_jobs, random_state, progress
        The settings for fitting, as for :func:`compare`.

    Returns
    -------
    pandas.DataFrame
        The row ``"none"`` for the whole model, and one for each term. ``df``, ``wald`` and
        ``wald_p_value`` test the term in the whole model. ``likelihood_ratio``, ``p_value`` and
        ``aicc`` need a likelihood of the same animals, and are otherwise NaN. The size, ``se``,
        ``lower``, ``upper``, ``status`` and ``message`` are those without the term.
    """
    check_level(level)
    view = UsersView.of(estimator, "drop_terms")
    unfitted = view.method._as_set
    coding = view.model.coding
    formula = coding.formula
    droppable = _droppable_terms(_method_with_formula(unfitted, "drop_terms"), coding)

    formulas = [formula]
    for dropped in droppable:
        others = tuple(term for term in formula.terms if term != dropped)
        formulas.append(replace(formula, terms=others))
    settings = FitSettings(
        level=level,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
        return_estimators=True,
    )
    variants = [with_formula(unfitted, variant) for variant in formulas]
    fits = fit_each(variants, view.method._study, settings)

    whole_model, *smaller_models = fits["estimator"]
    rows: list[dict[str, float]] = [{"df": 0}]
    for term, smaller_model in zip(droppable, smaller_models, strict=True):
        row: dict[str, float] = {"df": sum(column.term == label(term) for column in coding.columns)}
        with suppress(ValueError):  # the term has no standard error
            test = wald_test(view.method, label(term))
            row |= {"wald": test.statistic, "wald_p_value": test.p_value}
        with suppress(ValueError):  # there is no fit, or no likelihood of the same animals
            test = likelihood_ratio_test(smaller_model, whole_model)
            row |= {"likelihood_ratio": test.statistic, "p_value": test.p_value}
        rows.append(row)
    tests = pd.DataFrame(
        rows, columns=["df", "wald", "wald_p_value", "likelihood_ratio", "p_value"]
    )

    is_comparable = [key == fits["likelihood"].iloc[0] for key in fits["likelihood"]]
    fits = fits.assign(aicc=fits["aicc"].where(is_comparable))
    shown = ["aicc", "population_size", "se", "lower", "upper", "status", "message"]
    index = pd.Index(["none", *map(label, droppable)], name="dropped")
    return pd.concat([tests, fits[shown]], axis=1).set_axis(index)


def _droppable_terms(method: Any, coding: Coding) -> list[Term]:
    """The terms that have coefficients, and that neither the method nor another term needs."""
    terms = coding.formula.terms
    required = _required_terms(method, coding.formula)
    with_coefficients = {column.term for column in coding.columns}
    droppable = []
    for term in terms:
        is_needed = term in required or any(_is_within(term, other) for other in terms)
        if label(term) in with_coefficients and not is_needed:
            droppable.append(term)
    return droppable


def search_formulas(
    estimator: Any,
    histories: UserData,
    W: UserData = None,
    Z: UserData = None,
    *,
    keep: str | Sequence[str] = (),
    max_models: int = 512,
    sample_weight: UserData = None,
    level: float = 0.95,
    return_estimators: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Choose among terms, by fitting every sub-model of a formula and ranking them by AICc.

    An interaction is fitted only together with its main effects, and a square only with its
    covariate, where the formula has them. The best row's interval does not allow for the search;
    :func:`model_average` does.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
        Its formula, with any terms that ``time`` and ``behavior`` add, is the largest model.
    histories, W, Z
        The data, as for ``fit``.
    keep : str or list of str, optional
        Terms that every model has.
    max_models : int, default=512
        With more sub-models than this, nothing is fitted and an error says so.
    sample_weight, level, return_estimators, n_jobs, random_state, progress
        The settings for fitting, as for :func:`compare`.

    Returns
    -------
    pandas.DataFrame
        As from :func:`compare`, indexed by formula, with the lowest AICc first.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> table = search_formulas(Huggins(formula="sex * behavior"), load_deer_mice())
    >>> len(table), table.index[0]
    (5, 'sex + behavior')
    """
    check_level(level)
    check_count("max_models", max_models)
    method = _method_with_formula(estimator, "search_formulas")
    study = read_for(estimator, histories, W, Z, sample_weight)
    formula = method._formula(_as_the_method_sees(estimator, study))
    kept = _kept_terms(method, formula, [keep] if isinstance(keep, str) else list(keep))
    subsets = list(islice(_subsets(formula.terms, kept), max_models + 1))
    if len(subsets) > max_models:
        raise ValueError(
            f"The formula has more than {max_models:,} sub-models. Use keep= to put some terms in "
            "every model, drop some terms, or raise max_models."
        )
    formulas = [Formula(terms) for terms in sorted(subsets, key=len)]
    settings = FitSettings(
        level=level,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
        return_estimators=return_estimators,
    )
    table = fit_each([with_formula(estimator, variant) for variant in formulas], study, settings)
    names = pd.Index([str(variant) for variant in formulas], name="estimator")
    table = ranked(table.drop(columns=MESSAGES).set_axis(names))
    return table.sort_values(["likelihood", "aicc"], kind="stable")


def _kept_terms(method: Any, formula: Formula, keep: list[str]) -> list[Term]:
    """The terms that every sub-model has: those named, the method's own, and those within them."""
    labels = [label(term) for term in formula.terms]
    unknown = [name for name in keep if not any(same_term(name, known) for known in labels)]
    if unknown:
        raise ValueError(f"keep names {listing(unknown)}, but the terms are {listing(labels, 30)}.")
    kept = [term for term in formula.terms if any(same_term(name, label(term)) for name in keep)]
    kept += _required_terms(method, formula)
    return kept + [term for term in formula.terms if any(_is_within(term, other) for other in kept)]


def _as_the_method_sees(estimator: Any, study: Study) -> Study:
    """The study after every Pipeline step on the way to the bare method.

    Only its column names are needed, so the steps are spared the rows with missing values.
    """
    wrapped = [getattr(layer, "estimator", None) for layer in layers(estimator)]
    for layer in [estimator, *wrapped]:
        if layer is None:
            continue
        steps, _ = split(layer)
        is_complete = study.complete()
        if is_complete.any():
            study = study.take(is_complete)
        _, study = transformed(steps, study)
    return study


def _subsets(terms: tuple[Term, ...], kept: list[Term]) -> Iterator[tuple[Term, ...]]:
    """Every subset of the terms that has the kept ones, and all that its own terms contain.

    The terms are decided on from the largest down, so that no choice leads to a dead end.
    """
    largest_first = sorted(terms, key=lambda term: (-len(term), term[0].code is None))

    def extend(chosen: list[Term], undecided: list[Term]) -> Iterator[tuple[Term, ...]]:
        if not undecided:
            yield tuple(term for term in terms if term in chosen)
            return
        term, *rest = undecided
        is_needed = term in kept or any(_is_within(term, other) for other in chosen)
        if not is_needed:
            yield from extend(chosen, rest)
        yield from extend([*chosen, term], rest)

    return extend([], largest_first)
