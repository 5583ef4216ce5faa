"""A penalty on the number unseen, for small studies."""

import math
from numbers import Real
from typing import Any

from skcapture.checks._no_estimate import explained
from skcapture.core._solver import NoRootError
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.results._penalty import penalized
from skcapture.results._summary import format_size
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import ArgumentName, Message, message_of
from skcapture.wrappers.likelihood._resolver import Resolver, UnalteredFit


class Penalized(Resolver):
    """Stabilise a small study's estimate with a penalty on the number of animals never caught.

    Use it when few recaptures make the estimate huge or infinite. With N the size and n the number
    caught, it subtracts ``strength * log(N - n + 1)`` from the log-likelihood, or that term's
    gradient from the estimating equations. The penalty has no units, resembles Chapman's
    correction, and fades as the study grows. It cuts the mean squared error, and lowers the median
    a little.

    The default interval is from the profile, or the inverted test, **without** the penalty: an
    interval around the penalised size would be too low. Its upper end may be infinite.

    Parameters
    ----------
    estimator : estimator or Pipeline, or a wrapper for missing covariates around one
        Any method with a model of capture.
    strength : float, default=1
        The weight of the penalty. 0 is no penalty.
    progress : bool, default=True
        Show that the fit is still running, once it has taken two seconds.

    Attributes
    ----------
    unpenalized_size_ : float
        The size without the penalty. It is infinite where only the penalty gives an estimate.
    estimator_ : estimator
        The wrapped estimator, holding the penalised fit. The other attributes are the estimator's,
        except those that need a likelihood.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> fit = Penalized(Huggins(n_occasions=5)).fit([1, 2], sample_weight=[30, 9])
    >>> round(fit.unpenalized_size_), round(fit.population_size_)
    (92, 84)
    """

    # Weighting and imputation can pass their rows to it.
    _solves_equations = True

    def __init__(
        self,
        estimator: Any,
        *,
        strength: float = 1,
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.strength = strength
        self.progress = progress

    def _check_params(self) -> None:
        strength = self.strength
        is_number = isinstance(strength, Real) and not isinstance(strength, bool)
        if not (is_number and 0 <= strength < math.inf):
            raise ValueError(
                Message(
                    ArgumentName("strength"),
                    f" must be a number, at least 0, such as 1; got {strength!r}.",
                )
            )

    def _solve_again(self, method: Any, study: Study, start: Estimate | None) -> Estimate:
        unpenalized = UnalteredFit.of(method, study, start)
        model = unpenalized.model
        if model is None:
            assert unpenalized.estimate is not None
            return unpenalized.estimate.adding(
                note="No penalty was applied, because this size comes from a closed-form formula.",
                unpenalized_size_=unpenalized.estimate.size,
            )

        # With neither recaptures nor depletion, a size would come from the penalty alone.
        has_evidence = study.counts.max() > 1 or study.is_removal or model.coding.behavior
        if unpenalized.error is not None and (not has_evidence or self.strength == 0):
            raise unpenalized.error
        estimate = self._solve_with_penalty(model, unpenalized)
        estimate = unpenalized.carried_over_to(estimate).with_profile_interval()

        if unpenalized.error is not None:
            finding = Finding(
                "Without the penalty there is no estimate, so the size rests on the penalty more "
                "than on the data. The reason: ",
                message_of(unpenalized.error),
                code="rests_on_penalty",
            )
            return estimate.adding(finding=finding, unpenalized_size_=math.inf)
        assert unpenalized.estimate is not None
        size = unpenalized.estimate.size
        note = f"Without the penalty the size is {format_size(size)}."
        return estimate.adding(note=note, unpenalized_size_=size)

    def _solve_with_penalty(self, model: CaptureModel, unpenalized: UnalteredFit) -> Estimate:
        """Solve the penalised equations, from the unpenalised root if there is one."""
        root = None
        if unpenalized.estimate is not None and unpenalized.estimate.linearization is not None:
            root = model.root_of(unpenalized.estimate.linearization)
        try:
            with explained(model.study, model.coding, model):
                return Estimate.of(*penalized(model, float(self.strength), root))
        except NoRootError:
            if unpenalized.error is not None:
                raise unpenalized.error from None
            raise EstimationError(
                Message(
                    "There is no estimate with so strong a penalty: the equations have no "
                    "solution. Lower ",
                    ArgumentName("strength"),
                    ".",
                )
            ) from None
