"""The base of the wrappers that solve a method's equations again, in an altered form."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from sklearn.base import clone

from skcapture.base._compose import as_pipeline, fit_inner, is_native, split, transformed
from skcapture.base._wrapper import Wrapper
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate, RootSpecificNote
from skcapture.results._model import CaptureModel
from skcapture.utils._exceptions import UnsolvedError
from skcapture.utils._messages import Argument, EstimatorName, Message

# Fitted attributes that hold only at the maximum of the method's own likelihood.
_LIKELIHOOD_ATTRIBUTES = ("loglik_", "aic_", "aicc_")


@dataclass(frozen=True)
class UnalteredFit:
    """The wrapped method's own fit, which the wrapper starts from.

    If the method has no finite estimate, ``error`` says why, and ``model`` is at its starting
    values. A closed form has an estimate but no model.
    """

    model: CaptureModel | None
    estimate: Estimate | None = None
    error: UnsolvedError | None = None

    @classmethod
    def of(cls, method: Any, study: Study, start: Estimate | None) -> "UnalteredFit":
        try:
            estimate = method._run(study, start)
        except UnsolvedError as error:
            if error.model is None:
                raise
            return cls(error.model, error=error)
        return cls(estimate.model, estimate)

    def carried_over_to(self, altered: Estimate) -> Estimate:
        """Add what the method said about the data, but not what it said about its own solution."""
        unaltered = self.estimate
        if unaltered is None or unaltered.model is None:
            return altered
        # The model's remarks are on the old solution, and the new estimate's notes need no copy.
        superseded = {*unaltered.model.remarks(), *altered.notes}
        notes = [
            note
            for note in unaltered.notes
            if note not in superseded and not isinstance(note, RootSpecificNote)
        ]
        findings = [
            finding for finding in unaltered.findings if finding.code != "dominant_individual"
        ]
        attributes = {
            name: value
            for name, value in unaltered.attributes.items()
            if name not in _LIKELIHOOD_ATTRIBUTES
        }
        return replace(
            altered,
            notes=(*notes, *altered.notes),
            findings=(*findings, *altered.findings),
            attributes=attributes | altered.attributes,
        )


class Resolver(Wrapper):
    """A wrapper that re-solves a method's equations, with a penalty or with the size in them.

    Subclasses implement ``_check_params`` and ``_solve_again``. A wrapper for missing covariates
    has no equations of its own, so ``Penalized(Weighting(Huggins()))`` is run as
    ``Weighting(Penalized(Huggins()))``, and then reported in the order that the user wrote.
    """

    _interval_methods = ("profile", "inverted", "lognormal", "wald")
    _takes_totals = True

    def _check_params(self) -> None:
        raise NotImplementedError

    def _solve_again(self, method: Any, study: Study, start: Estimate | None) -> Estimate:
        """Estimate with the bare ``method``, from a study that has passed any Pipeline steps."""
        raise NotImplementedError

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check_params()
        steps, method = split(self.estimator)
        if _is_missing_data_wrapper(method):
            estimate = fit_inner(self._moved_inside(self.estimator), study, start)
            return _relabelled(estimate, self.estimator).wrapped()
        self._require_equations(method)
        before_steps = study if steps else None
        steps, study = transformed(steps, study)
        estimate = self._solve_again(method, study, start)
        return replace(
            estimate, estimator=method, study=study, steps=steps, before_steps=before_steps
        ).wrapped()

    def _moved_inside(self, estimator: Any) -> Any:
        """Copy ``estimator``, with this wrapper placed inside its wrappers for missing data."""
        steps, final = split(estimator)
        if _is_missing_data_wrapper(final):
            wrapper = clone(final).set_params(estimator=self._moved_inside(final.estimator))
        else:
            wrapper = copy(self)
            wrapper.estimator = final
        return as_pipeline(steps, wrapper)

    def _require_equations(self, method: Any) -> None:
        """Refuse an estimator that has no estimating equations to solve again."""
        outer = type(self).__name__
        inner = type(method).__name__
        if isinstance(method, Resolver):
            raise ValueError(
                Message(
                    f"{outer} and {inner} cannot be combined: each fits the model again in its own "
                    "way, so keep one of the two. FullLikelihood has a penalty of its own, ",
                    Argument("penalty", "chao"),
                    ".",
                )
            )
        if is_native(method) and method._solves_equations:
            return
        if is_native(method) and hasattr(method, "estimator"):
            remedy = Message(f"Nest them the other way round: {inner}({outer}(...)).")
        else:
            remedy = Message(
                "Use it around a method with a model of capture, such as ",
                EstimatorName("Huggins"),
                ".",
            )
        problem = (
            f"{outer} works on a method's estimating equations, and {inner} has none of its own. "
        )
        raise ValueError(Message(problem, remedy))


def _is_missing_data_wrapper(estimator: Any) -> bool:
    return is_native(estimator) and getattr(estimator, "_passes_equations_on", False)


def _relabelled(estimate: Estimate, estimator: Any) -> Estimate:
    """Label an estimate's layers as ``estimator`` nests them, without the one moved inside."""
    _, final = split(estimator)
    inner = None
    if estimate.inner is not None and _is_missing_data_wrapper(final):
        inner = _relabelled(estimate.inner, final.estimator)
    return replace(estimate, estimator=final, inner=inner)
