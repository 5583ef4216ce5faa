"""Check that enough animals were recaptured, in the study and in each of its groups."""

from skcapture.checks._no_estimate import levels
from skcapture.checks._requirements import may_be_removal
from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect, EstimatorName

# With fewer recaptured animals than this, an estimate is unreliable whatever the model.
_MIN_RECAPTURED = 10


def recapture_findings(study: Study) -> list[Finding]:
    """A finding if few animals or none were seen twice, in a study that needs them to be."""
    if may_be_removal(study):
        return [
            Finding(
                "No animal was seen twice, so the size rests on the fall in first captures and ",
                Effect("it may be too low"),
                ": if the animals were removed, use ",
                EstimatorName("Removal"),
                " or set lost_on_capture.",
                code="no_recaptures",
                direction="low",
            )
        ]
    n_recaptured = study.weights @ (study.counts > 1)
    if n_recaptured >= _MIN_RECAPTURED or study.is_removal or study.from_totals:
        return []
    return [
        Finding(
            f"Only {n_recaptured:g} of the {study.n_observed:,.12g} {study.members} were seen more "
            "than once, so the size may be far off either way: quote the interval and not the "
            "estimate, or sample more.",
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
                    f"None of the {study.weights @ rows:,.12g} with {name} = {value!r} was seen "
                    "twice, so that group's size has no bound and the upper limit may be far too "
                    f"high: merge the level with another, or drop {name!r}.",
                    code="group_not_recaptured",
                    rows=study.row_labels(rows),
                )
            )
    return findings
