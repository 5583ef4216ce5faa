"""What the wrappers that solve a method's equations again share."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from sklearn.base import clone

from skcapture.base._compose import fit_inner, is_native, joined, split, transformed
from skcapture.base._wrapper import Wrapper
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate, OfThisRoot
from skcapture.results._model import CaptureModel
from skcapture.utils._exceptions import UnsolvedError
from skcapture.utils._messages import Argument, EstimatorName, Message

_OF_THE_LIKELIHOOD = ("loglik_", "aic_", "aicc_")


@dataclass(frozen=True)
class Plain:
    """The method's own fit; or, where it has none, its model at the start and the reason."""

    model: CaptureModel | None
    estimate: Estimate | None = None
    error: UnsolvedError | None = None

    @classmethod
    def of(cls, method: Any, study: Study, start: Estimate | None) -> "Plain":
        try:
            estimate = method._run(study, start)
        except UnsolvedError as error:
            if error.model is None:
                raise
            return cls(error.model, error=error)
        return cls(estimate.model, estimate)

    def passed_to(self, estimate: Estimate) -> Estimate:
        """Keep what the method said of the data, and not of its own solution."""
        if (own := self.estimate) is None or own.model is None:
            return estimate
        spent = {*own.model.remarks(), *estimate.notes}
        notes = [n for n in own.notes if n not in spent and not isinstance(n, OfThisRoot)]
        findings = [f for f in own.findings if getattr(f, "code", None) != "dominant_individual"]
        attributes = {k: v for k, v in own.attributes.items() if k not in _OF_THE_LIKELIHOOD}
        return replace(
            estimate,
            notes=(*notes, *estimate.notes),
            findings=(*findings, *estimate.findings),
            attributes=attributes | estimate.attributes,
        )


class Resolver(Wrapper):
    """Subclasses implement ``_resolved``. Around a wrapper for gaps, they go inside it."""

    _interval_methods = ("profile", "inverted", "lognormal", "wald")
    _takes_totals = True

    def _resolved(self, method: Any, study: Study, start: Estimate | None) -> Estimate:
        raise NotImplementedError

    def _check(self) -> None:
        raise NotImplementedError

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check()
        steps, method = split(self.estimator)
        if _passes_on(method):
            estimate = fit_inner(self._pushed(self.estimator), study, start)
            return _as_nested(estimate, self.estimator).wrapped()
        self._require_equations(method)
        before = study if steps else None
        steps, study = transformed(steps, study)
        estimate = self._resolved(method, study, start)
        return replace(
            estimate, estimator=method, study=study, steps=steps, before_steps=before
        ).wrapped()

    def _pushed(self, estimator: Any) -> Any:
        steps, final = split(estimator)
        if _passes_on(final):
            return joined(steps, clone(final).set_params(estimator=self._pushed(final.estimator)))
        own = copy(self)
        own.estimator = final
        return joined(steps, own)

    def _require_equations(self, method: Any) -> None:
        """Refuse an estimator that has no estimating equations to solve again."""
        outer = type(self).__name__
        inner = type(method).__name__
        if isinstance(method, Resolver):
            raise ValueError(
                Message(
                    f"{outer} and {inner} each solve the equations again, so keep one of the two. "
                    "FullLikelihood has a penalty of its own, ",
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


def _passes_on(estimator: Any) -> bool:
    return is_native(estimator) and getattr(estimator, "_passes_equations_on", False)


def _as_nested(estimate: Estimate, estimator: Any) -> Estimate:
    """Label the layers as the user nested them, without the one that was pushed inside."""
    final, inner = split(estimator)[1], estimate.inner
    inner = _as_nested(inner, final.estimator) if inner and _passes_on(final) else None
    return replace(estimate, estimator=final, inner=inner)
