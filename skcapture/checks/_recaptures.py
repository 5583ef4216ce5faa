"""Check that enough animals were recaptured, in the study and in each of its groups."""

from skcapture.checks._no_estimate import levels
from skcapture.checks._requirements import may_be_removal
from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import ArgumentName, Effect, EstimatorName
from skcapture.utils._plurals import counted

# With fewer recaptured animals than this, an estimate is unreliable whatever the model.
_MIN_RECAPTURED = 10
# Below this many recaptures even Chapman's form is biased (Robson and Regier 1964).
_MIN_RECAPTURES = 7
# Below this share of the animals caught again, the jackknife is set by the number of occasions.
_MIN_SHARE_RECAPTURED = 0.2
# Below this sample coverage, the authors of that estimator do not trust it.
_MIN_COVERAGE = 0.4


def recapture_findings(study: Study) -> list[Finding]:
    """A finding if few animals or none were seen twice, in a study that needs them to be."""
    if may_be_removal(study):
        return [
            Finding(
                "No animal was seen twice, so the size is estimated only from the decline in "
                "first captures, and ",
                Effect("it may be too low"),
                ". If the animals were removed, use ",
                EstimatorName("Removal"),
                " or mark them as lost on capture, with the reader's ",
                ArgumentName("lost"),
                ".",
                code="no_recaptures",
                direction="low",
            )
        ]
    n_recaptured = study.weights @ (study.counts > 1)
    if n_recaptured >= _MIN_RECAPTURED or study.is_removal or study.from_totals:
        return []
    return [
        Finding(
            f"Only {n_recaptured:g} of the {study.n_observed:,.12g} {study.members} "
            f"{'was' if n_recaptured == 1 else 'were'} seen more than once, so the size may be "
            "far off either way. Report the interval rather than the estimate, or sample more.",
            code="few_recaptures",
            direction="either",
        )
    ]


def group_recapture_findings(study: Study) -> list[Finding]:
    """A finding for each level of a covariate in which no animal was seen twice."""
    if study.counts.max() < 2:
        return []
    findings = []
    for name, value, rows in levels(study):
        if study.counts[rows].max() < 2:
            findings.append(
                Finding(
                    f"No {study.member} with {name} = {value!r} was seen twice "
                    f"({study.weights @ rows:,.12g} seen once), so the data do not limit that "
                    "group's size, and the upper limit of the total may be far too high. Merge "
                    f"that category with another, or drop {name!r}.",
                    code="group_not_recaptured",
                    rows=study.row_labels(rows),
                )
            )
    return findings


def few_recaptures_finding(n_recaptures: float) -> Finding | None:
    """Report too few recaptures for Petersen's or Schnabel's estimator."""
    if n_recaptures >= _MIN_RECAPTURES:
        return None
    return Finding(
        f"There {'is' if n_recaptures == 1 else 'are'} only {counted(n_recaptures, 'recapture')}. "
        f"With fewer than {_MIN_RECAPTURES} the size is biased and its standard error unreliable, "
        "so report the interval.",
        code="few_recaptures",
        direction="either",
    )


def sparse_jackknife_finding(
    study: Study, n_singletons: float, max_multiple: float
) -> Finding | None:
    """Report too few recaptures for the jackknife.

    ``max_multiple`` is the largest multiple of the number seen that the jackknife can give.
    """
    share_recaptured = 1 - n_singletons / study.n_observed
    if share_recaptured >= _MIN_SHARE_RECAPTURED:
        return None
    return Finding(
        f"Only {share_recaptured:.0%} of the {study.members} were caught more than once. The "
        f"jackknife cannot exceed {max_multiple:.2g} times the number seen, so ",
        Effect("it is then too low, by more than its interval allows"),
        ". Compare with ",
        EstimatorName("Chao"),
        ".",
        code="few_recaptures",
        direction="low",
    )


def low_coverage_finding(coverage: float) -> Finding | None:
    """Report a sample coverage that is too low for the estimator that is built on it."""
    if coverage >= _MIN_COVERAGE:
        return None
    return Finding(
        "The sample coverage (the share of the population's total capture probability that "
        f"belongs to those caught) is only {coverage:.0%}, too low to estimate the heterogeneity. "
        "The size may be far off either way, so report Chao's lower bound beside it.",
        code="low_coverage",
        direction="either",
    )
