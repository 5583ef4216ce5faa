"""The arguments that give external information on groups, and the fit that meets it exactly."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from skcapture.core._linearization import Linearization
from skcapture.core._solver import Root, UnboundedError
from skcapture.data import _names as names
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._study import Study
from skcapture.estimators.chao._constrained_solver import ConstrainedProblem, InfeasibleError
from skcapture.estimators.chao._constrained_system import ExternalInformation
from skcapture.estimators.chao._family import Problem
from skcapture.estimators.chao._size_constraints import (
    Constraint,
    FunctionConstraint,
    RatioConstraint,
)
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class ExactFit:
    """The fit that meets the constraint exactly, from which a soft constraint also starts."""

    linear: Linearization
    root: Root  # whose theta ends with the multipliers
    n_free: int  # the number of coefficients, less the number of equations
    curvature: Array  # (k, k): the Lagrangian's information, from which a refit can start


class GroupArguments:
    """A mixin for estimators that take ``group``, ``ratio``, ``ratio_sd`` and ``constraint``."""

    group: str | None
    ratio: Mapping[Any, float] | None
    ratio_sd: float
    constraint: Callable[[dict[Any, float]], Any] | None

    @property
    def _is_constrained(self) -> bool:
        return self.ratio is not None or self.constraint is not None

    def _check_group(self, study: Study) -> None:
        """Check the four arguments, against each other and against the study's covariates."""
        if self.ratio is not None and self.constraint is not None:
            raise ValueError(Message("Give ", ArgumentName("ratio"), " or constraint, not both."))
        if self.constraint is not None and not callable(self.constraint):
            raise ValueError(
                f"constraint must be a function of the sizes; got {self.constraint!r}."
            )
        is_number = isinstance(self.ratio_sd, Real) and not isinstance(self.ratio_sd, bool)
        if not (is_number and 0 <= self.ratio_sd < math.inf):
            raise ValueError(
                Message(
                    ArgumentName("ratio_sd"),
                    " must be a number, at least 0: the standard deviation of the ratio's log, "
                    f"such as 0.1 for a ratio known to 10%; got {self.ratio_sd!r}.",
                )
            )
        if self.ratio_sd and self.ratio is None:
            raise ValueError(
                Message(
                    ArgumentName("ratio_sd"),
                    " is the uncertainty of a ratio between groups, so it needs ",
                    Argument("ratio"),
                    ".",
                )
            )
        if self.group is None and not self._is_constrained:
            return
        if not (isinstance(self.group, str) and names.match(self.group, study.exact)):
            choices = listing(study.exact, 10) if study.exact else "none was given"
            raise ValueError(
                Message(
                    ArgumentName("group"),
                    f" must name the exact covariate that holds the groups, one of: {choices}; got "
                    f"{self.group!r}.",
                )
            )

    def _restraint(self, study: Study, coding: Coding) -> ExternalInformation | None:
        """The external information on the groups' sizes, or None if there is none."""
        if self.group is None or not self._is_constrained:
            return None
        constraint: Constraint
        if self.constraint is None:
            constraint = RatioConstraint.of(self.ratio, self.group, coding.group_levels)
        else:
            constraint = FunctionConstraint(self.constraint, coding.group_levels)
        # An equation's unit is its largest slope along a log size, at the numbers seen.
        n_seen = coding.membership(study) @ study.weights
        units = np.abs(constraint.jacobian(n_seen) * n_seen).max(axis=1)
        # With this covariance, the log ratio of every pair of groups has the given deviation.
        variance = float(self.ratio_sd) ** 2 * (np.eye(len(units)) + 1) / 2
        return ExternalInformation(constraint, variance, np.where(units > 0, units, 1.0))

    def _exact_fit(
        self,
        restraint: ExternalInformation,
        problem: Problem,
        coding: Coding,
        design: Design,
        start: Array,
        curvature: Array | None = None,
    ) -> ExactFit:
        """Maximise the likelihood under the constraint, taken as exact whatever its variance."""
        membership = coding.membership(problem.study)
        n_seen = membership @ problem.study.weights
        is_in_constraint = np.abs(restraint.constraint.jacobian(n_seen)).any(axis=0)
        has_rare_animals = membership[:, problem.is_evaluated].any(axis=1)
        immovable = np.flatnonzero(is_in_constraint & ~has_rare_animals)
        if immovable.size:
            level = coding.group_levels[immovable[0]]
            raise EstimationError(
                f"No {problem.study.member} with {self.group} = {level!r} was caught once or "
                "twice, so the model cannot move that group's size to meet the constraint. Merge "
                "the group with another, or leave it out of the constraint."
            )

        shifts = _group_shifts(coding, design, membership)
        try:
            constrained = ConstrainedProblem(problem, restraint.constraint, membership, shifts)
            solution = constrained.solve(start, curvature)
        except InfeasibleError:
            seen_by_group = dict(zip(coding.group_levels, n_seen.tolist(), strict=True))
            raise EstimationError(
                f"No sizes of the groups of {self.group!r} meet the constraint. Check that it "
                f"allows each size to be at least the number seen, {seen_by_group}. Each of its "
                "equations must also depend on the sizes, and differ from the others."
            ) from None
        except UnboundedError as error:
            if len(error.direction) == coding.n_terms:
                raise
            # A direction in the solver's free coordinates names no term, so blame the intercept.
            raise UnboundedError(np.eye(coding.n_terms)[0]) from None

        scaled_multipliers = solution.multipliers * restraint.units / n_seen.sum()
        theta = np.append(solution.linear.theta, scaled_multipliers)
        root = restraint.root_with_multipliers(theta, solution.linear.flat)
        return ExactFit(solution.linear, root, solution.n_free, solution.curvature)


def _group_shifts(coding: Coding, design: Design, membership: Array) -> Array:
    """The (k, groups) changes in the coefficients that add one to a single group's predictor."""
    terms = [0, *coding.group_terms]
    first_of_each_group = membership.argmax(axis=1)
    shifts = np.zeros((coding.n_terms, len(membership)))
    shifts[terms] = np.linalg.inv(design.animal[terms][:, first_of_each_group].T)
    return shifts


def group_sizes(model: CaptureModel, linear: Linearization) -> dict[str, Any]:
    """The fitted attribute ``group_sizes_``, or nothing for a model without groups."""
    if model.coding.group is None:
        return {}
    sizes = model.coding.membership(model.study) @ (linear.weights * linear.h)
    return {"group_sizes_": dict(zip(model.coding.group_levels, sizes.tolist(), strict=True))}
