"""The joint likelihood's estimator: its arguments, and the steps of its fit."""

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
from skcapture.data._coding import Coding
from skcapture.data._design import Cells
from skcapture.data._study import Factor, Readings, Study
from skcapture.estimators.common._latent import Hidden
from skcapture.estimators.common._naive import naive_start
from skcapture.estimators.heterogeneity._finite_mixture import FiniteMixture
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._density import Density
from skcapture.estimators.joint._joint_model import JointModel
from skcapture.estimators.joint._misclassification import Misclassification
from skcapture.estimators.joint._two_classes import with_two_classes
from skcapture.estimators.joint._unknowns import Unknowns
from skcapture.estimators.measurement_error._error_model import ErrorModel, require_raw_readings
from skcapture.estimators.measurement_error._uneven_error import MeasurementErrorEstimator
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_count, check_flags, listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array, UserData

# The most normal components that n_components="auto" tries.
_MAX_COMPONENTS = 4
# The standard deviation of the random effect at which the search starts.
_INITIAL_SD = 0.6
# The random effect gets at least the quadrature nodes that this share of its spread would need.
_QUADRATURE_SHARE = 0.4
# With fewer occasions, two classes of catchability cannot be identified.
_MIN_OCCASIONS_FOR_CLASSES = 4


class JointLikelihood(MeasurementErrorEstimator, RegressionEstimator):
    """Estimate the size when covariates have measurement error, missing values or wrong categories.

    Use it when the model is too complex for :class:`ConditionalScore`, or the covariates have
    several of these faults at once. It fits one likelihood for the captures and the covariates.

    The true numeric covariates are modelled as a mixture of normals in the population, about a
    regression on the exact ones, and the categorical ones are multinomial. The likelihood sums over
    them, so it takes any formula, behaviour, losses and a random effect, and has an AIC and a
    profile interval. Being measured may depend on the history and on the exact covariates, but not
    on the missing value.

    It takes at most two numeric covariates that are noisy or missing, and the second makes it about
    thirty times slower. The population is taken to reach at most three standard deviations beyond
    the readings, and a spline to stay level there. With nothing noisy or missing it is
    :class:`Huggins`.

    Parameters
    ----------
    formula, time, behavior, occasion_covariates, random_effect, n_occasions
        The model for the capture probability, and the number of occasions. As for :class:`Huggins`.
        Squares, splines and interactions are of the true values.
    error_variance, error_by, reliability, correlated_errors
        The size of the measurement error, and how it is structured. As for
        :class:`ConditionalScore`. Zero takes the readings as exact.
    n_classes : {1, 2}, default=1
        With 2, fit two hidden classes of capture probability, as in :class:`FiniteMixture`, in
        place of a random effect. ``class_proportions_`` and ``class_shifts_``, on the logit, then
        describe them.
    n_components : "auto" or int, default="auto"
        The number of normal distributions in the covariates' mixture. ``"auto"`` adds normals, up
        to four, while the AIC falls. One normal can be far off where the covariate is skewed.
    misclassification : float or dict, optional
        The chance that one reading of a categorical covariate is wrong, such as ``{"sex": 0.1}``.
        None estimates it for a covariate that has repeats, in columns ``sex[1]``, ``sex[2]``, ...,
        and takes any other as exact.
    progress : bool, default=True
        Show that the fit is still running, once it has taken two seconds.

    Attributes
    ----------
    n_components_ : int
        The number of normal distributions used.
    misclassification_ : dict
        The misclassification rate of each categorical covariate.
    error_variance_, error_covariance_
        The variance and covariance of the measurement error. As for :class:`ConditionalScore`.
        These and the misclassification rates are estimated beforehand, and the standard errors and
        the profile allow for that.
    loglik_, aic_, aicc_ : float
        The log-likelihood, AIC and AICc of the histories and the mean readings. They can be
        compared only between fits with the same noisy or missing covariates and the same error. The
        other attributes are those of :class:`Huggins`.

    Examples
    --------
    >>> from skcapture.datasets import make_study
    >>> frame = make_study(1000, behavior=0.5, p_reading=0.8, random_state=0).frame
    >>> fit = JointLikelihood(formula="x + behavior").fit(frame)
    >>> low, high = fit.confidence_interval()
    >>> fit.n_components_, low < 1000 < high
    (1, True)
    """

    _takes_missing_values = True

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
        progress: bool = True,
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
        self.progress = progress

    @property
    def _corrects_for_error(self) -> bool:  # type: ignore[override]
        return not (np.isscalar(self.error_variance) and self.error_variance == 0)

    @property
    def _selects_components(self) -> bool:
        return isinstance(self.n_components, str) and self.n_components == "auto"

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check_arguments(study)
        model = self._initial_model(study)
        if model is None:
            return self._estimate_without_unknowns(study, start)

        # Fit one normal and one class first. Each larger model starts from the fit before it.
        model = self._started_from(model, start)
        system = model.equations(study)
        with explained(study, model.coding, model):
            if not (model.coding.behavior or study.is_removal):
                require_recaptures(study)
            root = maximize(system.totals, model.theta, model.metric())
        model, root = self._add_components(replace(model, theta=root.theta), root, system)
        if self.n_classes == 2:
            with explained(study, model.coding, model):
                _checked_loglik(root, system.using(model.method))
            model, root = with_two_classes(model, root, system)

        with explained(study, model.coding, model):
            system = system.using(model.method)
            linear = model.linearized(root, system.terms(root.theta), system)
        n_cells = model.metric().n_cells
        attributes = likelihood_attributes(study, linear.loglik, len(root.theta), n_cells)
        estimate = Estimate.of(model, linear, attributes, notes=model.errors.notes)
        return estimate.with_profile_interval()

    def _check_arguments(self, study: Study) -> None:
        check_flags(random_effect=self.random_effect)
        if self.n_classes not in (1, 2) or (self.n_classes == 2 and self.random_effect):
            raise ValueError(
                Message(
                    ArgumentName("n_classes"),
                    f" must be 1, or 2 with no random effect; got {self.n_classes!r}.",
                )
            )
        if self.n_classes == 2:
            remedy = Message("Set ", Argument("n_classes", 1), ".")
            require_enough_occasions(
                study, _MIN_OCCASIONS_FOR_CLASSES, "A mixture of 2 classes", remedy
            )
        if not self._selects_components:
            check_count('n_components, unless it is "auto",', self.n_components)

    def _initial_model(self, study: Study) -> JointModel | None:
        """Return the model with one normal, at its start; or None if no covariate is unknown."""
        n_occasions = require_occasions(study)
        if study.readings:
            if self._corrects_for_error:
                require_raw_readings(study, "JointLikelihood")
            errors = self._error_model(study)
        else:
            errors = ErrorModel.known(np.eye(0), study)
        misclassification = Misclassification.of(study, self.misclassification)
        unknowns = Unknowns.of(study, errors, misclassification.rates)
        if not unknowns.names:
            return None

        # The scales, the knots and the levels are those of the animals that were measured.
        coding, _ = self._code(study)
        _refuse_collinear_terms(study, coding)

        capture_theta = naive_start(study, coding)
        order = None
        if self.random_effect:
            capture_theta = np.append(capture_theta, _INITIAL_SD)
            order = quadrature_order(0.0, n_occasions)
        density = Density.standard(unknowns)
        return JointModel(
            study=study,
            coding=coding,
            theta=np.concatenate([capture_theta, density.theta]),
            likelihood=f"Joint with {', '.join(unknowns.names)}",
            density_form=density,
            heterogeneity=Hidden(order, share=_QUADRATURE_SHARE),
            errors=errors,
            misclassification=misclassification,
        )

    def _started_from(self, model: JointModel, start: Estimate | None) -> JointModel:
        """Return the model at the values of a fit of other terms to the same readings, if any."""
        if start is None or not isinstance(start.model, JointModel) or self.n_classes > 1:
            return model
        earlier = start.model
        has_same_components = self.n_components == earlier.density_form.n_components
        if not (has_same_components and earlier.unknowns.is_like(model.unknowns)):
            return model
        if not np.isfinite(start.cov).all():  # a term ran off, and is no guide
            return model
        by_name = dict(zip(start.names, start.coefficients[1:], strict=True))
        coefficients = [start.coefficients[0], *(by_name.get(n, 0.0) for n in model.coding.names)]
        capture_theta = model.coding.from_user(np.array(coefficients))
        if self.random_effect:
            # An SD of zero is a stationary point, so the start keeps away from it.
            sd = max(start.attributes.get("random_effect_sd_", 0.0), _INITIAL_SD)
            capture_theta = np.append(capture_theta, sd)
        density = replace(earlier.density, unknowns=model.unknowns)
        return replace(model, density_form=density, theta=np.append(capture_theta, density.theta))

    def _estimate_without_unknowns(self, study: Study, start: Estimate | None) -> Estimate:
        """Fit the estimator that this one reduces to where every covariate is known."""
        estimator_class = Huggins if self.n_classes == 1 else FiniteMixture
        shared_names = estimator_class().get_params().keys() & self.get_params().keys()
        estimator = estimator_class(**{name: getattr(self, name) for name in shared_names})
        note = (
            "No covariate is noisy or missing, so the fit is the same as that of "
            f"{estimator_class.__name__}."
        )
        estimate = estimator._estimate(study, start)
        return estimate.adding(note=note, n_components_=0, misclassification_={})

    def _add_components(
        self, model: JointModel, root: Root, system: System
    ) -> tuple[JointModel, Root]:
        """Add normal components one by one: up to ``n_components``, or while the AIC falls."""
        by_aic = self._selects_components
        max_components = _MAX_COMPONENTS if by_aic else cast(int, self.n_components)
        if not model.unknowns.axes or model.density_form.n_components == max_components:
            return model, root
        with explained(model.study, model.coding, model):
            loglik = _checked_loglik(root, system)
        while model.density_form.n_components < max_components:
            densities = list(model.density.starts_with_one_more())
            starts = [np.append(model.capture_theta, density.theta) for density in densities]
            larger = replace(model, density_form=densities[0], theta=starts[0])
            larger_system = system.using(larger.method)

            # The AIC falls if the log-likelihood gains more than the number of new parameters.
            loglik_to_beat = loglik + len(larger.theta) - len(model.theta) if by_aic else -np.inf
            best = highest(larger_system.totals, starts, larger.metric(), loglik_to_beat)
            if best.totals.loglik <= loglik_to_beat:
                break
            try:
                _checked_loglik(settled(best), larger_system)
            except UnboundedError:
                if by_aic:
                    break
                # The user asked for this component, so say why it cannot be fitted.
                with explained(model.study, model.coding, larger):
                    raise
            root = best.root
            loglik = best.totals.loglik
            model = replace(larger, theta=root.theta)
        return model, root

    def _review(self, estimate: Estimate) -> list[Finding]:
        models_error = "error_covariance_" in estimate.attributes
        return error_findings(estimate) if models_error else []

    def covariate_distribution(self, covariate: str | None = None) -> pd.DataFrame:
        """The fitted distribution of a true covariate, among the caught and among the unseen.

        Parameters
        ----------
        covariate : str, optional
            The name of a covariate with measurement error or missing values. None takes the first.

        Returns
        -------
        pandas.DataFrame
            ``caught`` and ``unseen``, by the covariate's value: numbers of animals for each level,
            or per unit of a numeric covariate.
        """
        return covariate_distribution(self._capture_model("covariate_distribution"), covariate)


def covariate_distribution(model: object, covariate: str | None) -> pd.DataFrame:
    """Return a model's numbers caught and unseen by one unknown covariate, by default the first."""
    if not isinstance(model, JointModel):
        raise ValueError(
            "This fit has no covariate distribution. JointLikelihood estimates one only for a "
            "covariate that has measurement error or missing values."
        )
    unknown_names = model.unknowns.names
    name = unknown_names[0] if covariate is None else names.match(covariate, unknown_names)
    if name is None:
        raise ValueError(f"covariate must be one of {listing(unknown_names)}; got {covariate!r}.")
    return model.distribution(name)


def _checked_loglik(root: Root, system: System) -> float:
    """Return the log-likelihood at a root, or raise ``UnboundedError`` if its size has no bound."""
    linear = linearize(root, system.terms(root.theta), system.weights, "model")
    assert linear.loglik is not None
    return linear.loglik


def _refuse_collinear_terms(study: Study, coding: Coding) -> None:
    """Raise an error that names any terms that are collinear, which ``Metric.of`` detects."""
    with explained(study, coding):
        filled = _with_missing_values_filled(study)
        Metric.of(Cells.of(filled, coding.design(filled)).gram(study.weights))


def _with_missing_values_filled(study: Study) -> Study:
    """Return the study with each missing value copied from some animal that was measured."""
    readings = dict(study.readings)
    exact = dict(study.exact)
    for name, is_missing in study.missing().items():
        donors = _donors(is_missing)
        if name in readings:
            readings[name] = Readings(readings[name].mean[None, donors], ("1",))
        else:
            column = exact[name]
            exact[name] = column.take(donors) if isinstance(column, Factor) else column[donors]
    return replace(study, readings=readings, exact=exact)


def _donors(is_missing: Array) -> Array:
    """Return the row that each row takes its value from: itself, or the measured rows in turn."""
    rows = np.arange(len(is_missing))
    measured_rows = np.flatnonzero(~is_missing)
    return np.where(is_missing, measured_rows[rows % len(measured_rows)], rows)
