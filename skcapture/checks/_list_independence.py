"""Whether each pair of lists overlaps as much as a log-linear model expects."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from skcapture.utils._arguments import listing
from skcapture.utils._findings import Direction, Finding
from skcapture.utils._messages import Argument, Effect
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

# The level of the two-sided test, over all the pairs together.
_SIGNIFICANCE_LEVEL = 0.01


class OverlapTest(NamedTuple):
    """The test of the number on both of two lists. Tests sort from the worst fit to the best."""

    p_value: float  # one-sided: the smaller tail of the Poisson distribution
    observed: float
    expected: float


# The tests of all pairs of lists, by the positions of the two lists.
OverlapTests = Mapping[tuple[int, ...], OverlapTest]


def overlap_tests(observed_overlaps: Array, expected_overlaps: Array) -> OverlapTests:
    """Test each pair of lists, as Chan, Silverman and Vincent (2021) do.

    Both arguments have shape (lists, lists), and hold the numbers on both of two lists.
    """
    pairs = list(combinations(range(len(observed_overlaps)), 2))
    rows, columns = np.array(pairs).T
    observed = observed_overlaps[rows, columns]
    expected = np.maximum(expected_overlaps[rows, columns], 1e-300)
    # The incomplete gamma functions give the Poisson tails, for fractional counts too.
    lower_tail = gammaincc(observed + 1, expected)
    upper_tail = np.where(observed > 0, gammainc(np.maximum(observed, 1e-300), expected), 1.0)
    p_values = np.minimum(lower_tail, upper_tail)
    tests = map(OverlapTest, p_values.tolist(), observed.tolist(), expected.tolist())
    return dict(zip(pairs, tests, strict=True))


def list_dependence_findings(tests: OverlapTests, list_names: tuple[str, ...]) -> list[Finding]:
    """Report the pair of lists whose overlap fits worst, if chance does not explain it."""
    pair = min(tests, key=tests.__getitem__)
    test = tests[pair]
    bonferroni_p_value = 2 * test.p_value * len(tests)
    if bonferroni_p_value >= _SIGNIFICANCE_LEVEL:
        return []
    direction: Direction = "low" if test.observed > test.expected else "high"
    finding = Finding(
        f"The lists {listing(list_names[k] for k in pair)} share "
        f"{counted(test.observed, 'individual')}, where the model expects {test.expected:.3g}. "
        "Because the model ignores this dependence between the lists, ",
        Effect(f"the size is too {direction}"),
        ", unless other dependence offsets it. Add the interaction between these two lists, or "
        "set ",
        Argument("interactions", "stepwise"),
        ".",
        code="list_dependence",
        direction=direction,
        remedy={"interactions": "stepwise"},
    )
    return [finding]
