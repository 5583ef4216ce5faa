"""Fit only the animals that have every covariate."""

from dataclasses import replace
from typing import Any

import numpy as np

from skcapture.base._compose import fit_inner, innermost
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate, RowMap
from skcapture.utils._arguments import check_flags
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName, Message
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._base import MissingDataWrapper


class CompleteCase(MissingDataWrapper):
    """Handle missing covariates by fitting only the animals that have every covariate.

    Use it as a baseline to compare with :class:`InverseProbabilityWeighting` or
    :class:`MultipleImputation`. The animals never measured are mostly those caught once, so leaving
    them out makes capture look easier and the size too low, rescaled or not.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
        The estimator to fit.
    rescale : bool, default=True
        Multiply the size and its standard error by the number caught divided by the number fitted.
        With False the result is the estimator's own, for a population without the unmeasured
        animals: ``n_observed_`` leaves them out too, and the size may be below the number caught.

    Attributes
    ----------
    estimator_ : estimator
        The wrapped estimator, fitted to the animals with every covariate. The other attributes are
        the estimator's.
    """

    def __init__(self, estimator: Any, *, rescale: bool = True) -> None:
        self.estimator = estimator
        self.rescale = rescale

    def _check_params(self) -> None:
        check_flags(rescale=self.rescale)

    def _estimate_with_missing(
        self, study: Study, missing: dict[str, Array], complete: Array, start: Estimate | None
    ) -> Estimate:
        estimate = fit_inner(self.estimator, study.take(complete), start).wrapped()
        estimate = estimate.seen_through(RowMap.selecting(complete))
        if self.rescale:
            return self._rescaled(estimate, study)
        return _for_measured_only(estimate, study)

    def _rescaled(self, estimate: Estimate, study: Study) -> Estimate:
        """Scale an estimate from the complete animals up to all those caught."""
        factor = study.n_observed / estimate.n_observed
        group_sizes = estimate.attributes.get("group_sizes_")
        if group_sizes:
            estimate = estimate.adding(group_sizes_=self._rescaled_groups(group_sizes, factor))
        estimate = replace(
            estimate,
            size=max(factor * estimate.size, study.n_observed),
            variance=factor**2 * estimate.variance,
            n_observed=study.n_observed,
            scale=factor * estimate.scale,
        )
        return estimate.adding(
            note=f"Only the measured {study.members} were fitted, and the size was multiplied by "
            f"{factor:.4g} to allow for the rest. The size is too low if {study.members} "
            "caught less often were less often measured."
        )

    def _rescaled_groups(self, sizes: dict[Any, float], factor: float) -> dict[Any, float]:
        """Scale the groups' sizes, unless that would break the method's constraint on them."""
        rescaled = {group: factor * size for group, size in sizes.items()}
        constraint = getattr(innermost(self.estimator), "constraint", None)
        tolerance = 1e-6 * sum(sizes.values())
        if constraint and not np.allclose(constraint(rescaled), 0, atol=tolerance):
            raise ValueError(
                Message(
                    "The constraint fixes a size and not only a ratio, so rescaling the complete "
                    "cases would break it. Use ",
                    EstimatorName("InverseProbabilityWeighting"),
                    ".",
                )
            )
        return rescaled


def _for_measured_only(estimate: Estimate, study: Study) -> Estimate:
    """Say that the size leaves out the unmeasured, and report it if it is below the number seen."""
    estimate = estimate.adding(note=f"The unmeasured {study.members} were left out of the size.")
    if estimate.size < study.n_observed:
        finding = Finding(
            f"The size, {estimate.size:.4g}, leaves out the unmeasured {study.members} and is "
            f"below the {study.n_observed:,.12g} that were caught. Set ",
            Argument("rescale", True),
            ", or use ",
            EstimatorName("InverseProbabilityWeighting"),
            ".",
            code="below_number_seen",
            remedy={"rescale": True},
        )
        return estimate.adding(finding=finding)
    return estimate
