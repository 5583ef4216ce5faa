"""External information on the sizes of groups, as equations that those sizes must meet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol, Self

import numpy as np

from skcapture.core._system import differences
from skcapture.utils._arguments import listing
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._typing import Array

# The step in the log sizes for second derivatives, which are differences of differences.
_HESSIAN_STEP = 1e-3


class Constraint(Protocol):
    """A set of c equations in the sizes of the groups, which have shape (groups,)."""

    def value(self, sizes: Array) -> Array:
        """The (c,) equations, which are zero where the sizes meet them."""

    def jacobian(self, sizes: Array) -> Array:
        """The (c, groups) derivatives of the equations."""

    def hessian(self, sizes: Array, multipliers: Array) -> Array:
        """The (groups, groups) second derivatives of ``multipliers @ value``."""


@dataclass(frozen=True)
class RatioConstraint:
    """Known ratios of the groups' sizes, written as ``contrasts @ log(sizes) = log_ratios``."""

    contrasts: Array  # (c, groups)
    log_ratios: Array  # (c,)

    @classmethod
    def of(cls, ratio: Any, group: str, levels: tuple[Any, ...]) -> Self:
        """Check the user's ``ratio``, and compare each group in it with the first."""
        if not isinstance(ratio, Mapping) or len(ratio) < 2:
            raise ValueError(
                "ratio must be a dict that gives the relative sizes of two or more of the groups "
                f"{listing(levels)}, such as {dict.fromkeys(levels[:2], 1)}; got {ratio!r}."
            )
        unknown = [label for label in ratio if label not in levels]
        if unknown:
            raise ValueError(
                Message(
                    ArgumentName("ratio"),
                    f" names the group {listing(unknown)}, but no animal caught has that value of "
                    f"{group!r}. Its values are {listing(levels, 10)}.",
                )
            )
        if not all(isinstance(part, Real) and 0 < float(part) < np.inf for part in ratio.values()):
            raise ValueError(
                Message(ArgumentName("ratio"), f" must hold positive numbers; got {ratio!r}.")
            )
        indicators = np.eye(len(levels))[[levels.index(label) for label in ratio]]
        log_sizes = np.log(np.array(list(ratio.values()), dtype=float))
        return cls(indicators[1:] - indicators[0], log_sizes[1:] - log_sizes[0])

    def value(self, sizes: Array) -> Array:
        return self.contrasts @ np.log(sizes) - self.log_ratios

    def jacobian(self, sizes: Array) -> Array:
        return self.contrasts / sizes

    def hessian(self, sizes: Array, multipliers: Array) -> Array:
        return np.diag(-multipliers @ self.contrasts / sizes**2)


@dataclass(frozen=True)
class FunctionConstraint:
    """The user's function of a dict of sizes, differentiated numerically on the log scale."""

    function: Callable[[dict[Any, float]], Any]
    levels: tuple[Any, ...]

    def value(self, sizes: Array) -> Array:
        try:
            result = self.function(dict(zip(self.levels, sizes.tolist(), strict=True)))
        except KeyError as error:
            raise ValueError(
                f"constraint asks for the group {error}, but the groups are "
                f"{listing(self.levels, 10)}."
            ) from None
        is_numeric = np.asarray(result).dtype.kind in "iuf"
        if not is_numeric or not 0 < np.size(result) <= len(sizes):
            raise ValueError(
                "constraint must return a number that is zero where it holds, such as sizes['a'] - "
                "2 * sizes['b'], or a list with at most one such number for each group; got "
                f"{result!r}."
            )
        return np.ravel(result).astype(float)

    def jacobian(self, sizes: Array) -> Array:
        def value_at(log_sizes: Array) -> Array:
            return self.value(np.exp(log_sizes))

        return differences(value_at, np.log(sizes)).T / sizes

    def hessian(self, sizes: Array, multipliers: Array) -> Array:
        def gradient_at(log_sizes: Array) -> Array:
            return multipliers @ self.jacobian(np.exp(log_sizes))

        return differences(gradient_at, np.log(sizes), _HESSIAN_STEP).T / sizes
