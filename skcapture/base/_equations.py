"""The base of a method that a user writes as an estimating function and a contribution."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NoReturn

import numpy as np
from sklearn.base import clone

from skcapture.base._custom import CustomEstimator
from skcapture.base._custom_inputs import Animals
from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import refuse_losses, refuse_terms, require_complete
from skcapture.core._linearization import Linearization
from skcapture.core._solver import Metric, Root, find_root, maximize
from skcapture.core._system import System, Terms, differences
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._formula import BEHAVIOR, TIME
from skcapture.data._study import Study
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.results._start import can_start_from
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array, Rows

# How far, in proportion, the estimating function may be from the log-likelihood's numerical slope.
_GRADIENT_TOLERANCE = 1e-4


class EquationEstimator(CustomEstimator, RegressionEstimator):
    """Base class for your own estimator, when the method is defined by estimating equations.

    Subclass it, and define ``estimating_function`` and ``contribution``.

    The parameters ``theta`` make the estimating functions sum to zero, and the size is the sum of
    the contributions. The subclass gets sandwich standard errors, the intervals, ``summary`` and
    ``subpopulation_sizes``, and works inside every wrapper. Derivatives are numerical.

    ``theta`` has a coefficient for each column of ``animals.X``, in the user's units, and then the
    ``extra_parameters``. The search starts with the coefficients at zero.

    Parameters
    ----------
    formula : str, optional
        The terms that capture probability depends on, as for :class:`~skcapture.Huggins`, with no
        terms that differ by occasion.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    extra_parameters : dict, default={}
        The names and starting values of any further parameters. Set this and the next three
        attributes in the class body. Each parameter must be free to take any value, and be of order
        one, as a logarithm is. They are reported after the coefficients.
    uses_covariates : bool, default=True
        Whether the method uses covariates. With False, ``animals.X`` is the column of ones alone.
    allows_losses : bool, default=False
        Whether the equations allow for ``animals.lost``. If not, a study with losses is refused.
    needs_recaptures : bool, default=True
        Whether a study with no recaptures is refused.
    population_size_, population_size_se_, coef_
        These and the other fitted attributes are those of :class:`~skcapture.Huggins`. Those that
        come from a likelihood, such as ``aic_``, need ``log_likelihood``.

    Examples
    --------
    >>> import numpy as np
    >>> class Geometric(EquationEstimator):
    ...     def estimating_function(self, theta, animals):
    ...         mean = 1 + np.exp(animals.X @ theta)
    ...         return animals.X * (animals.counts / mean - 1)[:, None]
    ...
    ...     def contribution(self, theta, animals):
    ...         return 1 + np.exp(-animals.X @ theta)
    >>> round(Geometric().fit([1, 2, 3], sample_weight=[60, 30, 10]).population_size_)
    300
    """

    extra_parameters: Mapping[str, float] = MappingProxyType({})
    uses_covariates: bool = True

    @property
    def _uses_covariates(self) -> bool:  # type: ignore[override]
        return self.uses_covariates

    def __init__(self, *, formula: str | None = None, n_occasions: int | None = None) -> None:
        self.formula = formula
        self.n_occasions = n_occasions

    def _history_terms(self, study: Study) -> set[str]:
        return {TIME, BEHAVIOR}  # the user's equations may read anything in the histories

    def estimating_function(self, theta: Array, animals: Animals) -> Array:
        """Each animal's estimating function, whose mean is zero at the true parameters.

        Parameters
        ----------
        theta : ndarray of shape (k,)
            The parameters.
        animals : Animals
            The animals' captures and covariates.

        Returns
        -------
        ndarray of shape (n, k)
        """
        raise self._undefined("estimating_function")

    def contribution(self, theta: Array, animals: Animals) -> Array:
        """How many animals each stands for, itself included: one over its chance of being caught.

        Parameters
        ----------
        theta : ndarray of shape (k,)
            The parameters.
        animals : Animals
            The animals' captures and covariates.

        Returns
        -------
        ndarray of shape (n,)
        """
        raise self._undefined("contribution")

    def log_likelihood(self, theta: Array, animals: Animals) -> Array | None:
        """Define this if the estimating function is its gradient, to get AIC and ``score``.

        The search then climbs to a maximum, where otherwise it takes the first root that it finds.

        Parameters
        ----------
        theta : ndarray of shape (k,)
            The parameters.
        animals : Animals
            The animals' captures and covariates.

        Returns
        -------
        ndarray of shape (n,)
            Each animal's log-likelihood, given that it was caught.
        """
        return None

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check_requirements(study)
        require_complete(study)
        coding, design = self._code_with_extra_parameters(study)
        theta = np.array([*np.zeros(design.n_terms), *self.extra_parameters.values()], dtype=float)
        is_refit = start is not None
        # A copy keeps the model true to this fit, whatever is set on the estimator later.
        method = self if is_refit else clone(self)
        model = _CustomModel(study=study, coding=coding, theta=theta, form="general", method=method)
        system = model.equations(study)

        # Catch the mistakes in a user's equations that would otherwise look like hard data.
        initial_terms = system.terms(theta, derivatives=False)
        _require_finite(model, initial_terms)
        if initial_terms.loglik is not None:
            model = replace(model, likelihood=type(self).__name__)
            if not is_refit:
                _require_gradient(model, system, initial_terms)

        if start is not None and can_start_from(start, coding):
            theta = coding.from_user(start.coefficients)
        with explained(study, coding, model), np.errstate(all="ignore"):
            metric = Metric.of(design.gram(study.weights[None]), len(self.extra_parameters))
            root, linear = _solve(model, system, theta, metric)
        n_occasions = 1 if study.n_occasions is None else study.n_occasions.max()
        n_cells = study.n_observed * n_occasions
        attributes = likelihood_attributes(study, linear.loglik, len(theta), n_cells)
        return Estimate.of(replace(model, theta=root.theta), linear, attributes)

    def _code_with_extra_parameters(self, study: Study) -> tuple[Coding, Design]:
        """The design, and a coding that reports the extra parameters after the coefficients."""
        coding, design = self._code(study)
        refuse_terms(
            coding,
            lambda column: column.part != "animal" or column.state is not None,
            type(self).__name__,
            "it takes no terms that differ by occasion. Drop them, or use Huggins.",
        )
        return coding.with_parameters(list(self.extra_parameters)), design


@dataclass(frozen=True)
class _AnimalRows:
    """The data of a ``System``, which needs the ``take`` that ``Animals`` keeps private."""

    animals: Animals

    def take(self, rows: Rows) -> "_AnimalRows":
        return _AnimalRows(self.animals._take(rows))


@dataclass(frozen=True, kw_only=True)
class _CustomModel(CaptureModel):
    """The model whose psi and h are the functions that a user wrote."""

    method: EquationEstimator

    @property
    def name(self) -> str:
        return type(self.method).__name__

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ("intercept", *self.coding.names)

    @property
    def is_score(self) -> bool:
        return self.has_likelihood

    def equations(self, study: Study) -> System:
        if not self.method.uses_covariates:
            study = study.without_covariates()
        require_complete(study)
        if not self.method.allows_losses:
            refuse_losses(study, self.name)
        standardized = self.coding.design(study).animal
        n_columns = len(standardized)
        X = self.coding.plain(standardized.T)
        animals = Animals(study, X, self.parameter_names[:n_columns])
        return System(self._terms, _AnimalRows(animals), study.weights, n_columns)

    def _terms(self, theta: Array, rows: _AnimalRows, weights: Array | None) -> Terms:
        """Call the user's functions in the user's units, and return them in the solver's."""
        animals = rows.animals
        n_animals = len(animals.X)
        to_user = self.coding.to_user
        # The search backs away from what is not finite. Each function gets a theta of its own, in
        # case it writes to it.
        with np.errstate(all="ignore"):
            psi = self.method.estimating_function(to_user @ theta, animals)
            psi = self._checked(psi, "estimating_function", (n_animals, len(theta)))
            h = self.method.contribution(to_user @ theta, animals)
            h = self._checked(h, "contribution", (n_animals,))
            loglik = self.method.log_likelihood(to_user @ theta, animals)
            if loglik is not None:
                loglik = self._checked(loglik, "log_likelihood", (n_animals,))
            # By the chain rule, a score in the solver's units is the user's times `to_user`.
            return Terms((psi @ to_user).T, h, loglik)

    def _checked(self, values: Array | None, function: str, shape: tuple[int, ...]) -> Array:
        """What one of the user's functions returned, as floats, if it has the right shape."""
        actual_shape = None if values is None else np.shape(values)
        if actual_shape != shape:
            raise ValueError(
                f"{self.name}.{function} must return shape {shape}, with a row for each animal; "
                f"got {actual_shape}. The parameters are {listing(self.parameter_names, 10)}."
            )
        return np.asarray(values, dtype=float)

    def loglik(self, study: Study) -> Array:
        loglik = self.equations(study).terms(self.theta, derivatives=False).loglik
        if loglik is None:
            raise ValueError(f"{self.name} defines no log_likelihood, which score needs.")
        return loglik

    def _refuse(self, what: str) -> NoReturn:
        raise ValueError(f"{self.name} gives estimating equations alone, and not {what}.")

    def probability(self, eta: Array) -> Array:
        self._refuse("a probability of capture")

    def count_probabilities(self) -> Array:
        self._refuse("the distribution of the counts")

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        self._refuse("a model that data can be drawn from")


def _solve(
    model: _CustomModel, system: System, theta: Array, metric: Metric
) -> tuple[Root, Linearization]:
    """Search from theta for the root of the equations, and linearize them there."""
    search = maximize if model.has_likelihood else find_root
    root = search(system.totals, theta, metric)
    terms = system.terms(root.theta)
    not_finite = ~np.isfinite(terms.h)
    if not_finite.any():
        raise EstimationError(
            f"There is no finite estimate: the contribution of {model.study.name_rows(not_finite)} "
            "is not finite where the equations are solved."
        )
    return root, model.linearized(root, terms, system)


def _require_finite(model: _CustomModel, initial_terms: Terms) -> None:
    """Refuse equations that are not finite where the search starts."""
    values = initial_terms.psi
    if initial_terms.loglik is not None:
        values = np.vstack([values, initial_terms.loglik])
    not_finite = ~np.isfinite(values.sum(axis=0))
    if not_finite.any():
        raise ValueError(
            f"The equations of {model.name} are not finite for "
            f"{model.study.name_rows(not_finite)} at the start, where the coefficients are zero. "
            "Use a link function that is finite there, and allow for NaN in histories."
        )


def _require_gradient(model: _CustomModel, system: System, initial_terms: Terms) -> None:
    """Refuse an estimating function that is not the gradient of the log-likelihood."""

    def loglik_at(theta: Array) -> Array:
        return np.asarray(system.terms(theta, derivatives=False).loglik)

    slopes = differences(loglik_at, model.theta)
    largest_error = np.abs(slopes - initial_terms.psi).max(axis=1)
    is_wrong = largest_error > _GRADIENT_TOLERANCE * (1 + np.abs(slopes).max(axis=1))
    if is_wrong.any():
        parameters = np.array(model.parameter_names)[is_wrong]
        raise ValueError(
            f"{model.name}.estimating_function is not the gradient of its log_likelihood, "
            f"along {listing(parameters)}. Correct one, or leave out log_likelihood."
        )
