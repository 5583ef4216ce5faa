"""Say in the study's own terms why the solver found no estimate.

The solver reports a direction in the space of the parameters: one along which the terms are
collinear, or along which the likelihood never falls. The terms that load on it are the cause.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from skcapture.core._solver import CollinearError, UnboundedError
from skcapture.data._coding import Coding
from skcapture.data._study import Factor, Study
from skcapture.results._model import CaptureModel
from skcapture.results._profile import lower_bound
from skcapture.utils._arguments import listing
from skcapture.utils._budget import OutOfBudgetError
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._messages import Argument, Message, message_of
from skcapture.utils._typing import Array

# A term takes part in a direction if it has this share of the largest loading.
_MIN_COLLINEAR_LOADING = 1e-3
_MIN_UNBOUNDED_LOADING = 0.05


class Level(NamedTuple):
    """One value of a categorical or two-valued covariate, and the rows that have it."""

    covariate: str
    value: object
    rows: Array


@contextmanager
def explained(
    study: Study, coding: Coding, model: CaptureModel | None = None, *, doubletons: bool = False
) -> Iterator[None]:
    """Turn the solver's signals into an EstimationError that names the cause.

    ``model``, at its starting values, goes with the error where there is no finite size. With
    ``doubletons``, the only recaptures that inform the model are of animals caught twice.
    """
    try:
        yield
    except EstimationError as error:
        if model is None or isinstance(error, UnsolvedError | OutOfBudgetError):
            raise
        raise unsolved(message_of(error), model) from None
    except CollinearError as error:
        raise EstimationError(_why_collinear(error.direction, coding)) from None
    except UnboundedError as error:
        reason = _why_unbounded(error.direction, study, coding, doubletons)
        if model is None:
            raise EstimationError(reason) from None
        raise unsolved(model.why_unbounded(error.direction) or reason, model) from None


def unsolved(message: str, model: CaptureModel) -> UnsolvedError:
    """The error for a model with no finite size, from which a lower bound can still be had."""
    return UnsolvedError(message, model, partial(lower_bound, model))


def levels(study: Study) -> Iterator[Level]:
    """Each level of the categorical and the two-valued covariates."""
    columns = {name: readings.mean for name, readings in study.readings.items()} | study.exact
    for name, column in columns.items():
        if isinstance(column, Factor):
            for code in np.unique(column.codes):
                yield Level(name, column.levels[code], column.codes == code)
            continue
        values = np.unique(column).tolist()
        if len(values) == 2:
            for value in values:
                shown = int(value) if value == int(value) else value
                yield Level(name, shown, column == value)


def _terms_along(direction: Array, coding: Coding, min_loading: float) -> list[str]:
    """The names of the coefficients, besides the intercept, that take part in a direction."""
    loadings = np.abs(direction[1 : coding.n_terms])
    threshold = min_loading * np.abs(direction).max()
    return [
        name for name, loading in zip(coding.names, loadings, strict=True) if loading > threshold
    ]


def _why_collinear(direction: Array, coding: Coding) -> str:
    terms = _terms_along(direction, coding, _MIN_COLLINEAR_LOADING)
    for column in coding.columns:
        is_behavior_by_occasion = column.state and "time" in column.term.split(":")
        if is_behavior_by_occasion and column.name in terms:
            return (
                "Behaviour cannot have a term for each occasion: no animal can be recaptured on "
                "the first occasion, and with a separate probability for each occasion the first "
                "captures say nothing about the size. Use time + behavior, or trend * behavior."
            )
    return (
        f"The terms {listing(terms, 8)} are collinear: one can be computed from the others and "
        "the intercept, so they cannot all be estimated. Drop one (with splines, set "
        f"include_bias=False; with one-hot coding, drop='first').{_advice_on_products(terms)}"
    )


def _why_unbounded(direction: Array, study: Study, coding: Coding, doubletons: bool) -> str:
    """The most specific cause that fits: no recaptures at all, none in a group, or a term."""
    terms = _terms_along(direction, coding, _MIN_UNBOUNDED_LOADING)
    if doubletons:
        is_informative = study.counts == 2
        lacking = f"doubletons ({study.members} caught exactly twice)"
        event = "caught exactly twice"
    else:
        is_informative = study.counts > 1
        lacking = "recaptures"
        event = "recaptured"

    if not is_informative.any():
        depletion = (
            ", and first captures show no depletion (they do not decline over time)"
            if coding.behavior
            else ""
        )
        return f"There is no finite estimate: the study has no {lacking}{depletion}."
    for name, value, rows in levels(study):
        if _is_among(name, terms) and not is_informative[rows].any():
            n_seen = study.weights[rows].sum()
            none = (
                f"no {study.member}" if n_seen == 1 else f"none of the {n_seen:g} {study.members}"
            )
            return (
                f"There is no finite estimate: {none} with {name} = {value!r} was {event}, so the "
                "size of that group has no upper limit. Merge that category with another, or "
                f"drop {name!r}."
            )
    # The one parameter that follows the coefficients is the random effect's spread.
    has_random_effect = len(direction) == coding.n_terms + 1
    if has_random_effect and abs(direction[-1]) > _MIN_UNBOUNDED_LOADING * np.abs(direction).max():
        return Message(
            "There is no finite estimate: the data do not bound the random effect (the "
            "unmeasured variation in capture probability), and the larger it is, the larger the "
            "size. Fit with ",
            Argument("random_effect", False),
            ".",
        )
    if any(column.state and column.name in terms for column in coding.columns):
        return Message(
            "There is no finite estimate with the term 'behavior'. With a behavioural response, "
            "the size is estimated only from the decline in first captures. Given the other "
            "terms, these show no depletion, so ever larger sizes fit at least as well. Fit with ",
            Argument("behavior", False),
            ", or drop time terms.",
        )
    return (
        "There is no finite estimate: the data do not limit the coefficient of "
        f"{listing(terms or ['intercept'])}, so ever larger sizes fit at least as well. Either "
        "the recaptures are too few, or they all lie at one end of a covariate's range. Fit a "
        f"simpler model.{_advice_on_products(terms)}"
    )


def _is_among(covariate: str, terms: list[str]) -> bool:
    """Whether a covariate is in any of the terms, as in "sex", "sex=m" or "mass:sex=m"."""
    for term in terms:
        for factor in (term, *term.split(":")):
            if factor == covariate or factor.startswith(f"{covariate}="):
                return True
    return False


def _advice_on_products(terms: list[str]) -> str:
    """The powers and products of a covariate that is far from zero can hardly be told apart."""
    has_product = any("*" in term or ":" in term for term in terms)
    if len(terms) < 2 or not has_product:
        return ""
    return (
        " If a covariate is far from zero compared with its spread, use poly() or center() on it."
    )
