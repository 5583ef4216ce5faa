"""The base of a method that a user writes as an estimating function and a contribution."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NoReturn

import numpy as np
from sklearn.base import clone

from skcapture.base._custom import CustomEstimator
from skcapture.base._regression import RegressionEstimator
from skcapture.base._views import Animals
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import refuse_losses, refuse_terms, require_complete
from skcapture.core._solver import Metric, find_root, maximize
from skcapture.core._system import System, Terms, differences
from skcapture.data._formula import BEHAVIOR, TIME
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import is_usable, likelihood_attributes
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array, Rows


class EquationEstimator(CustomEstimator, RegressionEstimator):
    """Subclass this for a new method, and define ``estimating_function`` and ``contribution``.

    The parameters ``theta`` make the estimating functions sum to zero, and the size is the sum of
    the contributions. The subclass gets sandwich standard errors, the intervals, ``summary`` and
    ``subpopulation_sizes``, and works inside every wrapper. Derivatives are numerical.

    ``theta`` has a coefficient for each column of ``animals.X``, in the user's units, and then the
    ``extra_parameters``. The search starts with the coefficients at zero.

    Parameters
    ----------
    formula : str, optional
        As for :class:`~skcapture.Huggins`, with no terms that differ by occasion.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    extra_parameters : dict, default={}
        Set in the class, as are the next three: further parameters' names and starting values.
        Each must be free to take any value, and be of order one, as a logarithm is. They are
        reported after the coefficients.
    uses_covariates : bool, default=True
        With False, ``animals.X`` is the column of ones alone.
    allows_losses : bool, default=False
        Whether the equations allow for ``animals.lost``. If not, a study with losses is refused.
    needs_recaptures : bool, default=True
        Whether a study with no recaptures is refused.
    population_size_, population_size_se_, coef_
        These and the other fitted attributes are those of :class:`~skcapture.Huggins`. The
        likelihood's need ``log_likelihood``.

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
        return {TIME, BEHAVIOR}  # it may

    def estimating_function(self, theta: Array, animals: Animals) -> Array:
        """Each animal's estimating function, whose mean is zero at the true parameters.

        Parameters
        ----------
        theta : ndarray of shape (k,)
        animals : Animals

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
        animals : Animals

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
        animals : Animals

        Returns
        -------
        ndarray of shape (n,)
            Each animal's log-likelihood, given that it was caught.
        """
        return None

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._admit(study)
        require_complete(study)
        coding, design = self._code(study)
        refuse_terms(
            coding,
            lambda column: column.part != "animal" or column.state is not None,
            type(self).__name__,
            "it takes no terms that differ by occasion. Drop them, or use Huggins.",
        )
        extra = dict(self.extra_parameters)
        coding = coding.with_parameters(list(extra))
        theta = np.array([*np.zeros(design.n_terms), *extra.values()], dtype=float)
        # A copy keeps the model true to this fit, whatever is set on the estimator later.
        method = self if start is not None else clone(self)
        model = _CustomModel(study=study, coding=coding, theta=theta, form="general", method=method)
        system = model.equations(study)
        has_likelihood = _checked_at(theta, system, model, gradient=start is None)
        if start is not None and is_usable(start, coding):
            theta = coding.from_user(start.coefficients)
        model = replace(model, likelihood=type(self).__name__ if has_likelihood else None)
        with explained(study, coding, model), np.errstate(all="ignore"):
            metric = Metric.of(design.gram(study.weights[None]), len(extra))
            root = (maximize if has_likelihood else find_root)(system.totals, theta, metric)
            terms = system.terms(root.theta)
            if not (finite := np.isfinite(terms.h)).all():
                raise EstimationError(
                    f"There is no finite estimate: the contribution of {study.name_rows(~finite)} "
                    "is not finite where the equations are solved."
                )
            linear = model.linearized(root, terms, system)
        n_cells = study.n_observed * (1 if study.n_occasions is None else study.n_occasions.max())
        return Estimate.of(
            replace(model, theta=root.theta),
            linear,
            likelihood_attributes(study, linear.loglik, len(theta), n_cells),
        )


@dataclass(frozen=True)
class _Block:
    animals: Animals

    def take(self, rows: Rows) -> "_Block":
        return _Block(self.animals._take(rows))


@dataclass(frozen=True, kw_only=True)
class _CustomModel(CaptureModel):
    method: EquationEstimator

    @property
    def name(self) -> str:
        return type(self.method).__name__

    @property
    def is_score(self) -> bool:
        return self.has_likelihood

    def equations(self, study: Study) -> System:
        study = study if self.method.uses_covariates else study.without_covariates()
        require_complete(study)
        if not self.method.allows_losses:
            refuse_losses(study, self.name)
        scaled = self.coding.design(study).animal
        p = len(scaled)
        X = self.coding.plain(scaled.T)
        animals = Animals(study, X, ("intercept", *self.coding.names)[:p])
        return System(self._terms, _Block(animals), study.weights, p)

    def _terms(self, theta: Array, block: _Block, weights: Array | None) -> Terms:
        """The user's functions, moved from the user's units to the solver's."""
        to_user, n = self.coding.to_user, len(block.animals.X)

        def call(function: str, shape: tuple[int, ...]) -> Array | None:
            with np.errstate(all="ignore"):  # the search backs away from what is not finite
                values = getattr(self.method, function)(to_user @ theta, block.animals)
            if np.shape(values) != shape and not (values is None and function == "log_likelihood"):
                raise ValueError(
                    f"{self.name}.{function} must return shape {shape}, with a row for each animal"
                    f"; got {None if values is None else np.shape(values)}. The parameters are "
                    f"{listing(('intercept', *self.coding.names), 10)}."
                )
            return None if values is None else np.asarray(values, dtype=float)

        psi, h = call("estimating_function", (n, len(theta))), call("contribution", (n,))
        assert psi is not None
        assert h is not None
        with np.errstate(invalid="ignore"):
            return Terms((psi @ to_user).T, h, call("log_likelihood", (n,)))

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


def _checked_at(theta: Array, system: System, model: _CustomModel, *, gradient: bool) -> bool:
    """Catch the slips that would otherwise look like hard data. Say if there is a likelihood."""
    terms = system.terms(theta, derivatives=False)
    values = terms.psi if terms.loglik is None else np.vstack([terms.psi, terms.loglik])
    if not (finite := np.isfinite(values.sum(axis=0))).all():
        raise ValueError(
            f"The equations of {model.name} are not finite for {model.study.name_rows(~finite)} "
            "at the start, where the coefficients are zero. Use a link that allows that, and "
            "allow for NaN in histories."
        )
    if terms.loglik is not None and gradient:
        slopes = differences(lambda at: np.asarray(system.terms(at, False).loglik), theta)
        wrong = np.abs(slopes - terms.psi).max(axis=1) > 1e-4 * (1 + np.abs(slopes).max(axis=1))
        if wrong.any():
            names = np.array(["intercept", *model.coding.names])[wrong]
            raise ValueError(
                f"{model.name}.estimating_function is not the gradient of its log_likelihood, "
                f"along {listing(names)}. Correct one, or leave out log_likelihood."
            )
    return terms.loglik is not None
