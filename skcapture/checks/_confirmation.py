"""Guard a check of the readings against records that were entered several times."""

from collections.abc import Callable
from dataclasses import replace

from skcapture.data._study import Study
from skcapture.utils._findings import Finding


def confirmed_findings(check: Callable[[Study], list[Finding]], study: Study) -> list[Finding]:
    """Return what a check still finds when identical rows count for less.

    Rows with identical readings are more likely copies of one record than independent evidence.
    So a check that finds something runs again, with the weights scaled to the effective sample
    size of the distinct rows, (sum w)^2 / sum w^2.
    """
    findings = check(study)
    if not findings:
        return findings
    distinct_weights = study.collapsed()[0].weights
    effective_share = distinct_weights.sum() / (distinct_weights @ distinct_weights)
    if effective_share == 1:
        return findings
    return check(replace(study, weights=study.weights * min(effective_share, 1.0)))
