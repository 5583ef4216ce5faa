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
from skcapture.estimators.chao._constrained import ConstrainedProblem, InfeasibleError
from skcapture.estimators.chao._constraint import Constraint, Function, Ratio
from skcapture.estimators.chao._family import Problem
from skcapture.estimators.chao._restrained import Restraint
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class ExactFit:
    linear: Linearization
    root: Root  # with the multipliers
    n_free: int
    curvature: Array


class GroupArguments:
    group: str | None
    ratio: Mapping[Any, float] | None
    ratio_sd: float
    constraint: Callable[[dict[Any, float]], Any] | None

    def _check_group(self, study: Study) -> None:
        if self.ratio is not None and self.constraint is not None:
            raise ValueError("Give ratio or constraint, not both.")
        if self.constraint is not None and not callable(self.constraint):
            raise ValueError(
                f"constraint must be a function of the sizes; got {self.constraint!r}."
            )
        sd = self.ratio_sd
        if isinstance(sd, bool) or not (isinstance(sd, Real) and 0 <= sd < math.inf):
            raise ValueError(
                "ratio_sd must be a number, at least 0: the standard deviation of the ratio's log, "
                f"such as 0.1 for a ratio known to 10%; got {sd!r}."
            )
        if sd and self.ratio is None:
            raise ValueError(
                Message("ratio_sd says how sure a ratio is, so it needs ", Argument("ratio"), ".")
            )
        informed = self.ratio is not None or self.constraint is not None
        if (informed or self.group is not None) and not (
            isinstance(self.group, str) and names.match(self.group, study.exact)
        ):
            raise ValueError(
                "group must name the exact covariate that holds the groups, one of: "
                f"{listing(study.exact, 10) or 'none was given'}; got {self.group!r}."
            )

    def _restraint(self, study: Study, coding: Coding) -> Restraint | None:
        if self.group is None or (self.ratio is None and self.constraint is None):
            return None
        levels, seen = coding.group_levels, coding.membership(study) @ study.weights
        constraint: Constraint = (
            Ratio.of(self.ratio, self.group, levels)
            if self.constraint is None
            else Function(self.constraint, levels)
        )
        units = np.abs(constraint.jacobian(seen) * seen).max(axis=1)
        # Every pair of groups has a log ratio with that standard deviation.
        variance = float(self.ratio_sd) ** 2 * (np.eye(len(units)) + 1) / 2
        return Restraint(constraint, variance, np.where(units > 0, units, 1.0))

    def _exact_fit(
        self,
        restraint: Restraint,
        problem: Problem,
        coding: Coding,
        design: Design,
        start: Array,
        curvature: Array | None = None,
    ) -> ExactFit:
        levels, member = coding.group_levels, coding.membership(problem.study)
        seen = member @ problem.study.weights
        involved = np.abs(restraint.constraint.jacobian(seen)).any(axis=0)
        for level in np.array(levels, dtype=object)[
            involved & ~member[:, problem.rows].any(axis=1)
        ]:
            raise EstimationError(
                f"No {problem.study.member} with {self.group} = {level!r} was caught once or "
                "twice, so the model cannot move that group's size to meet the constraint. Merge "
                "the group with another, or leave it out of the constraint."
            )
        shifts = np.zeros((coding.n_terms, len(levels)))
        terms = [0, *coding.group_terms]
        shifts[terms] = np.linalg.inv(design.animal[terms][:, member.argmax(axis=1)].T)
        try:
            solver = ConstrainedProblem(problem, restraint.constraint, member, shifts)
            linear, n_free, curvature = solver.solve(start, curvature)
        except InfeasibleError:
            raise EstimationError(
                f"No sizes of the groups of {self.group!r} meet the constraint. Each is at least "
                f"the number seen, {dict(zip(levels, seen.tolist(), strict=True))}; and each "
                "equation must depend on the sizes, and differ from the others."
            ) from None
        except UnboundedError as error:
            if len(error.direction) == coding.n_terms:
                raise
            raise UnboundedError(np.eye(coding.n_terms)[0]) from None
        theta = np.append(linear.theta, solver.multipliers * restraint.units / seen.sum())
        return ExactFit(linear, restraint.extended(theta, linear.flat), n_free, curvature)


def group_sizes(model: CaptureModel, linear: Linearization) -> dict[str, Any]:
    if model.coding.group is None:
        return {}
    sizes = model.coding.membership(model.study) @ (linear.weights * linear.h)
    return {"group_sizes_": dict(zip(model.coding.group_levels, sizes.tolist(), strict=True))}


def lost_to_the_ratio() -> EstimationError:
    return EstimationError(
        Message(
            "There is no finite estimate with so loose a ratio: a group's size runs off before the "
            "ratio holds it. Lower ",
            Argument("ratio_sd"),
            ", or fit a simpler model.",
        )
    )
