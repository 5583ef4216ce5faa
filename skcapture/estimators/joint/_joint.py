"""The joint likelihood of the captures and the readings."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import (
    require_enough_occasions,
    require_occasions,
    require_recaptures,
)
from skcapture.core._linearization import linearize
from skcapture.core._quadrature import quadrature_order
from skcapture.core._solver import Metric, Root, UnboundedError, highest, maximize, settled
from skcapture.core._system import System
from skcapture.data import _names as names
from skcapture.data._design import Cells
from skcapture.data._study import Factor, Readings, Study
from skcapture.estimators.common._latent import Hidden
from skcapture.estimators.common._naive import naive_start
from skcapture.estimators.heterogeneity._finite_mixture import FiniteMixture
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._density import Density
from skcapture.estimators.joint._joint_model import JointModel
from skcapture.estimators.joint._misreading import Misreading
from skcapture.estimators.joint._two_classes import with_two_classes
from skcapture.estimators.joint._unknowns import Unknowns
from skcapture.estimators.measurement_error._error_model import ErrorModel, require_raw_readings
from skcapture.estimators.measurement_error._sources import ErrorArguments
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import likelihood_attributes
from skcapture.utils._arguments import check_count, check_flags, listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData

_MOST_COMPONENTS = 4
_FIRST_SD = 0.6


class JointLikelihood(ErrorArguments, RegressionEstimator):
    """One likelihood for the captures and for covariates that are noisy, missing or misread.

    The true numeric covariates are a mixture of normals in the population, about a regression on
    the exact ones, and the categorical ones are multinomial. The likelihood sums over them, so it
    takes any formula, behaviour, losses and a random effect, and has an AIC and a profile. Being
    measured may depend on the history and on the exact covariates, but not on the missing value.

    It takes at most two numeric covariates that are noisy or missing, and the second makes it some
    thirty times slower. The population is taken to reach at most three standard deviations beyond
    the readings, and a spline to stay level there. With nothing noisy or missing it is
    :class:`Huggins`.

    Parameters
    ----------
    formula, time, behavior, occasion_covariates, random_effect, n_occasions
        As for :class:`Huggins`. Squares, splines and interactions are of the true values.
    error_variance, error_by, reliability, correlated_errors
        As for :class:`ConditionalScore`. Zero takes the readings as exact.
    n_classes : {1, 2}, default=1
        Two classes of catchability, as in :class:`FiniteMixture`, in place of a random effect.
        ``class_proportions_`` and ``class_shifts_``, on the logit, then describe them.
    n_components : "auto" or int, default="auto"
        ``"auto"`` adds normals, up to four, while the AIC falls. One normal can be far off where
        the covariate is skewed.
    misclassification : float or dict, optional
        The chance that one reading of a categorical covariate is wrong, such as ``{"sex": 0.1}``.
        None estimates it for a covariate that has repeats, in columns ``sex[1]``, ``sex[2]``, ...,
        and takes any other as exact.

    Attributes
    ----------
    n_components_ : int
    misclassification_ : dict
    error_variance_, error_covariance_
        As for :class:`ConditionalScore`. They and the rates are estimated beforehand, and the
        standard errors and the profile count that.
    loglik_, aic_, aicc_ : float
        Of the histories and the mean readings. They compare only between fits with the same noisy
        or missing covariates and the same error. The other attributes are those of
        :class:`Huggins`.

    Examples
    --------
    >>> from skcapture.datasets import make_study
    >>> frame = make_study(1000, behavior=0.5, p_reading=0.8, random_state=0).frame
    >>> fit = JointLikelihood(formula="x + behavior").fit(frame)
    >>> low, high = fit.confidence_interval()
    >>> fit.n_components_, low < 1000 < high
    (1, True)
    """

    _takes_gaps = True

    def __init__(
        self,
        *,
        formula: str | None = None,
        error_variance: UserData = None,
        error_by: str | None = None,
        reliability: UserData = None,
        n_components: int | str = "auto",
        misclassification: UserData = None,
        time: bool = False,
        behavior: bool = False,
        occasion_covariates: UserData = None,
        random_effect: bool = False,
        n_classes: int = 1,
        correlated_errors: bool = True,
        n_occasions: int | None = None,
    ) -> None:
        self.formula = formula
        self.error_variance = error_variance
        self.error_by = error_by
        self.reliability = reliability
        self.n_components = n_components
        self.misclassification = misclassification
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.random_effect = random_effect
        self.n_classes = n_classes
        self.correlated_errors = correlated_errors
        self.n_occasions = n_occasions

    @property
    def _corrects_for_error(self) -> bool:  # type: ignore[override]
        return not (np.isscalar(self.error_variance) and self.error_variance == 0)

    @property
    def _is_auto(self) -> bool:
        return isinstance(self.n_components, str) and self.n_components == "auto"

    def _first_model(self, study: Study) -> JointModel | None:
        """With one normal, at its start; None where every covariate is known."""
        check_flags(random_effect=self.random_effect)
        if self.n_classes not in (1, 2) or (self.n_classes == 2 and self.random_effect):
            raise ValueError(
                f"n_classes must be 1, or 2 with no random effect; got {self.n_classes!r}."
            )
        if self.n_classes == 2:
            require_enough_occasions(
                study, 4, "A mixture of 2 classes", Message("Set ", Argument("n_classes", 1), ".")
            )
        if not self._is_auto:
            check_count('n_components, unless it is "auto",', self.n_components)
        t, errors = require_occasions(study), ErrorModel.known(np.eye(0), study)
        if study.readings:
            if self._corrects_for_error:
                require_raw_readings(study, "JointLikelihood")
            errors = self._error_model(study)
        misreading = Misreading.of(study, self.misclassification)
        unknowns = Unknowns.of(study, errors, misreading.rates)
        if not unknowns.names:
            return None
        # The scales, the knots and the levels are those of the animals that were measured.
        coding = self._code(study)[0]
        with explained(study, coding):
            filled = _filled(study)
            Metric.of(Cells.of(filled, coding.design(filled)).gram(study.weights))
        shape, spread = Density.standard(unknowns), [_FIRST_SD] * self.random_effect
        return JointModel(
            study=study,
            coding=coding,
            theta=np.concatenate([naive_start(study, coding), spread, shape.theta]),
            likelihood=f"Joint with {', '.join(unknowns.names)}",
            shape=shape,
            hidden=Hidden(quadrature_order(0.0, t) if self.random_effect else None, share=0.4),
            errors=errors,
            misreading=misreading,
        )

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        if (model := self._first_model(study)) is None:
            kind = Huggins if self.n_classes == 1 else FiniteMixture
            shared = kind().get_params().keys() & self.get_params().keys()
            plain = kind(**{name: getattr(self, name) for name in shared})._estimate(study, start)
            note = f"No covariate is noisy or missing, so this is {kind.__name__}'s fit."
            return plain.adding(note=note, n_components_=0, misclassification_={})
        system = model.equations(study)
        with explained(study, model.coding, model):
            if not (model.coding.behavior or study.is_removal):
                require_recaptures(study)
            root = maximize(system.totals, model.theta, model.metric())
            linearize(root, system.terms(root.theta), study.weights, "model")
        model, root = self._with_components(replace(model, theta=root.theta), root, system)
        if self.n_classes == 2:
            model, root = with_two_classes(model, root, system)
        with explained(study, model.coding, model):
            system = system.using(model.method)
            linear = model.linearized(root, system.terms(root.theta), system)
        n_cells = model.metric().n_cells
        attributes = likelihood_attributes(study, linear.loglik, len(root.theta), n_cells)
        estimate = Estimate.of(model, linear, attributes, notes=model.errors.notes)
        return estimate.with_profile_interval()

    def _with_components(
        self, model: JointModel, root: Root, system: System
    ) -> tuple[JointModel, Root]:
        most = _MOST_COMPONENTS if self._is_auto else cast(int, self.n_components)
        loglik = system.totals(root.theta).loglik
        while model.shape.slopes and model.shape.n_components < most:
            shapes, capture = list(model.density.with_one_more()), model.theta[: model.n_capture]
            starts = [np.append(capture, shape.theta) for shape in shapes]
            larger = replace(model, shape=shapes[0], theta=starts[0])
            needed = loglik + len(starts[0]) - len(model.theta) if self._is_auto else -np.inf
            own = system.using(larger.method)
            ascent = highest(own.totals, starts, larger.metric(), needed)
            if ascent.totals.loglik <= needed:
                break
            try:
                linearize(settled(ascent), own.terms(ascent.root.theta), own.weights, "model")
            except UnboundedError:
                if self._is_auto:
                    break
                with explained(model.study, model.coding, larger):
                    raise
            root, loglik = ascent.root, ascent.totals.loglik
            model = replace(larger, theta=root.theta)
        return model, root

    def _review(self, estimate: Estimate) -> list[Finding]:
        return error_findings(estimate) if "error_covariance_" in estimate.attributes else []

    def covariate_distribution(self, covariate: str | None = None) -> pd.DataFrame:
        """The fitted distribution of a true covariate, among the caught and among the unseen.

        Parameters
        ----------
        covariate : str, optional
            One that is noisy or missing. None is the first.

        Returns
        -------
        pandas.DataFrame
            ``caught`` and ``unseen``, by the covariate's value: numbers of animals for each level,
            or for each unit of a number.
        """
        return covariate_distribution(self._capture_model("covariate_distribution"), covariate)


def covariate_distribution(model: object, covariate: str | None) -> pd.DataFrame:
    if not isinstance(model, JointModel):
        raise ValueError(
            "Only JointLikelihood fits a covariate's distribution, and only where it is noisy or "
            "missing."
        )
    unknown = model.shape.unknowns.names
    if (name := unknown[0] if covariate is None else names.match(covariate, unknown)) is None:
        raise ValueError(f"covariate must be one of {listing(unknown)}; got {covariate!r}.")
    return model.distribution(name)


def _filled(study: Study) -> Study:
    """With each gap taken from a measured animal, to see whether the terms are collinear."""

    def donors(gaps: Array) -> Array:
        rows, measured = np.arange(len(gaps)), np.flatnonzero(~gaps)
        return np.where(gaps, measured[rows % len(measured)], rows)

    readings, exact = dict(study.readings), dict(study.exact)
    for name, gaps in study.missing().items():
        if name in readings:
            readings[name] = Readings(readings[name].mean[None, donors(gaps)], ("1",))
        else:
            own = exact[name]
            exact[name] = own.take(donors(gaps)) if isinstance(own, Factor) else own[donors(gaps)]
    return replace(study, readings=readings, exact=exact)
