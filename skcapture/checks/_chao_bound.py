"""Check a size against Chao's lower bound, which holds however the animals differ."""

import math
from dataclasses import dataclass

import numpy as np

from skcapture.core._intervals import lognormal_interval
from skcapture.data._study import Study
from skcapture.results._summary import format_size
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect

# A size is below the bound only by more than this share of it, and by more than one animal. Where
# nearly all were caught the bound is very precise, and a smaller shortfall is of no consequence.
_MIN_SHORTFALL = 0.02


def chao_unseen(study: Study, *, by_occasion: bool = True) -> float:
    """Chao's bias-corrected bound on the number unseen, from the f1 caught once and f2 twice.

    It is the number of pairs of singletons that were caught on different occasions, over f2 + 1.
    With ``by_occasion`` those pairs are counted, which allows for occasions or lists of unequal
    catchability. Otherwise, on t occasions, there are (t - 1) / t * f1 (f1 - 1) / 2 of them.
    """
    singletons = study.weights * (study.counts == 1)
    f1 = singletons.sum()
    f2 = study.weights @ (study.counts == 2)
    if f1 <= 1:
        return 0.0
    if by_occasion and study.histories is not None and study.has_common_occasions:
        f1_by_occasion = study.histories @ singletons
        pairs = (f1**2 - f1_by_occasion @ f1_by_occasion) / 2
    else:
        pairs = f1 * (f1 - 1) / 2
        if study.n_occasions is not None:
            pairs *= 1 - 1 / np.average(study.n_occasions, weights=singletons)
    return float(max(pairs, 0.0) / (f2 + 1))


@dataclass(frozen=True)
class ChaoBound:
    """Chao's bound on the size, and the size below which an estimate contradicts it."""

    size: float
    threshold: float

    @classmethod
    def of(cls, study: Study) -> "ChaoBound | None":
        """None where the bound does not apply, or there is too little to compute it from."""
        if study.lists or study.has_losses or study.from_totals or not study.has_common_occasions:
            return None
        unseen = chao_unseen(study)
        f1 = study.weights @ (study.counts == 1)
        f2 = study.weights @ (study.counts == 2)
        if not unseen or not f2:
            return None
        size = study.n_observed + unseen
        # The delta method for f1^2 / f2 with Poisson counts, plus the chance in the number unseen.
        variance = unseen**2 * (4 / f1 + 1 / f2) + unseen
        lower_limit, _ = lognormal_interval(size, math.sqrt(variance), study.n_observed, 0.95)
        return cls(size, min(lower_limit, (1 - _MIN_SHORTFALL) * size, size - 1))

    def findings(self, size: float) -> list[Finding]:
        if size >= self.threshold:
            return []
        return [
            Finding(
                f"The size is below Chao's lower bound of {format_size(self.size)}, so ",
                Effect("it is likely too low"),
                ". Report the bound beside the estimate, unless being caught changes an animal's "
                "capture probability, in which case the bound does not apply.",
                code="below_chao_bound",
                direction="low",
            )
        ]
