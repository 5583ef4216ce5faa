"""Say in the study's own terms why the solver found no estimate."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from skcapture.core._solver import CollinearError, UnboundedError
from skcapture.data._coding import Coding
from skcapture.data._study import Factor, Study
from skcapture.results._model import CaptureModel
from skcapture.results._profile import lower_bound
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError, UnsolvedError
from skcapture.utils._messages import message_of
from skcapture.utils._typing import Array


@contextmanager
def explained(
    study: Study, coding: Coding, model: CaptureModel | None = None, *, doubletons: bool = False
) -> Iterator[None]:
    """Turn the solver's signals into EstimationError.

    ``model``, at its starting values, goes with the error where there is no finite size. With
    ``doubletons``, the only recaptures that inform the model are of animals caught twice.
    """
    try:
        yield
    except EstimationError as error:
        if model is None or isinstance(error, UnsolvedError):
            raise
        raise unsolved(message_of(error), model) from None
    except CollinearError as error:
        terms = _terms_along(error.direction, coding, 1e-3)
        if any(c.state and "time" in c.term.split(":") and c.name in terms for c in coding.columns):
            raise EstimationError(
                "Behaviour cannot have a term for each occasion: none can be recaptured on the "
                "first, and first captures would be left to explain themselves. Use time + "
                "behavior, or trend * behavior."
            ) from None
        raise EstimationError(
            f"The terms {listing(terms, 8)} are collinear: "
            "one follows from the others and the intercept, so they cannot all be estimated. "
            "Drop one (with splines, set include_bias=False; with one-hot coding, drop='first')."
            + _if_products(terms)
        ) from None
    except UnboundedError as error:
        why = _why_unbounded(error.direction, study, coding, doubletons)
        if model is None:
            raise EstimationError(why) from None
        raise unsolved(model.why_unbounded(error.direction) or why, model) from None


def unsolved(message: str, model: CaptureModel) -> UnsolvedError:
    return UnsolvedError(message, model, partial(lower_bound, model))


def _terms_along(direction: Array, coding: Coding, share: float) -> list[str]:
    loads = np.abs(direction[1 : coding.n_terms])
    threshold = share * np.abs(direction).max()
    return [name for name, load in zip(coding.names, loads, strict=True) if load > threshold]


def _why_unbounded(direction: Array, study: Study, coding: Coding, doubletons: bool) -> str:
    terms = _terms_along(direction, coding, 0.05)
    informative = study.counts == 2 if doubletons else study.counts > 1
    again = "caught exactly twice" if doubletons else "recaptured"
    if not informative.any():
        depletion = ", and first captures show no depletion" if coding.behavior else ""
        lack = "doubletons (animals caught exactly twice)" if doubletons else "recaptures"
        return f"There is no finite estimate: the study has no {lack}{depletion}."
    for name, level, rows in levels(study):
        involved = any(
            part == name or part.startswith(f"{name}=")
            for term in terms
            for part in (term, *term.split(":"))
        )
        if involved and not informative[rows].any():
            return (
                f"There is no finite estimate: none of the {study.weights[rows].sum():g} animals "
                f"with {name} = {level!r} was {again}, and with no recaptures the size of that "
                f"group has no bound. Merge the level with another, or drop {name!r}."
            )
    if len(direction) == coding.n_terms + 1 and abs(direction[-1]) > 0.05 * np.abs(direction).max():
        return (
            "There is no finite estimate: the data do not bound the random effect, and the size "
            "grows with it. Set random_effect=False."
        )
    if any(column.state and column.name in terms for column in coding.columns):
        return (
            "There is no finite estimate with the term 'behavior'. The size then rests on the "
            "decline of first captures alone, and given the other terms they show no depletion: "
            "the likelihood does not fall as the size grows without end. Set behavior=False, or "
            "drop time terms."
        )
    return (
        "There is no finite estimate: the likelihood does not fall as the size grows without end "
        f"along {listing(terms or ['intercept'])}. The recaptures are too few, or all lie at one "
        "end of a covariate's range. Fit a simpler model." + _if_products(terms)
    )


def _if_products(terms: list[str]) -> str:
    """The powers of a covariate that is far from zero can hardly be told apart."""
    if len(terms) < 2 or not any(sign in term for term in terms for sign in "*:"):
        return ""
    return " If a covariate is far from zero beside its spread, use poly() or center() on it."


def levels(study: Study) -> Iterator[tuple[str, object, Array]]:
    """The rows of each level of the categorical and the two-valued covariates."""
    columns = {name: readings.mean for name, readings in study.readings.items()} | study.exact
    for name, column in columns.items():
        if isinstance(column, Factor):
            for code in np.unique(column.codes):
                yield name, column.levels[code], column.codes == code
        elif len(values := np.unique(column)) == 2:
            for value in values.tolist():
                yield name, int(value) if value == int(value) else value, column == value
