"""The penalty for small studies."""

import math
from numbers import Real
from typing import Any

from skcapture.checks._no_estimate import explained
from skcapture.core._solver import NoRootError
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._penalty import penalized
from skcapture.results._summary import format_size
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import message_of
from skcapture.wrappers.likelihood._resolver import Plain, Resolver


class Penalized(Resolver):
    """Keep a small study's estimate from running off, by a penalty on the number unseen.

    It takes ``strength * log(N - n + 1)`` from the likelihood, or that term's gradient from the
    estimating equations. The penalty has no units, resembles Chapman's correction, and fades as the
    study grows. It cuts the mean squared error, and lowers the median a little.

    The default interval is from the profile, or the inverted test, **without** the penalty: one
    about the penalised size would be too low. Its upper end may be infinite.

    Parameters
    ----------
    estimator : estimator or Pipeline, or a wrapper for missing covariates around one
        Any method with a model of capture.
    strength : float, default=1

    Attributes
    ----------
    unpenalized_size_ : float
        Infinite where only the penalty gives an estimate.
    estimator_ : estimator
        With the penalised fit. The other attributes are the estimator's, less a likelihood's.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> fit = Penalized(Huggins(n_occasions=5)).fit([1, 2], sample_weight=[30, 9])
    >>> round(fit.unpenalized_size_), round(fit.population_size_)
    (92, 84)
    """

    # Weighting and imputation can pass their rows to it.
    _solves_equations = True

    def __init__(self, estimator: Any, *, strength: float = 1) -> None:
        self.estimator = estimator
        self.strength = strength

    def _check(self) -> None:
        value = self.strength
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= value < math.inf):
            raise ValueError(f"strength must be a number, at least 0, such as 1; got {value!r}.")

    def _resolved(self, method: Any, study: Study, start: Estimate | None) -> Estimate:
        plain = Plain.of(method, study, start)
        model, own = plain.model, plain.estimate
        if model is None:
            assert own is not None
            note = "This size is a closed form, which takes no penalty."
            return own.adding(note=note, unpenalized_size_=own.size)
        has_evidence = study.counts.max() > 1 or study.is_removal or model.coding.behavior
        if plain.error is not None and not (has_evidence and self.strength):
            raise plain.error
        root = (
            None if own is None or own.linearization is None else model.root_of(own.linearization)
        )
        try:
            with explained(model.study, model.coding, model):
                estimate = Estimate.of(*penalized(model, float(self.strength), root))
        except NoRootError:
            raise plain.error or EstimationError(
                "The equations lose their root under this penalty. Lower the strength."
            ) from None
        estimate = plain.passed_to(estimate).with_profile_interval()
        if own is not None:
            note = f"Without the penalty the size is {format_size(own.size)}."
            return estimate.adding(note=note, unpenalized_size_=own.size)
        assert plain.error is not None
        return estimate.adding(
            finding=Finding(
                "Without the penalty there is no estimate, so the size rests on the penalty "
                "more than on the data. The reason: ",
                message_of(plain.error),
                code="rests_on_penalty",
            ),
            unpenalized_size_=math.inf,
        )
