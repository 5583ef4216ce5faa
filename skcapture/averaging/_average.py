"""Combine fitted candidates into one estimate and two intervals."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import softmax

from skcapture.averaging._baseline import baseline_unseen, lacks_counts, rests_on_depletion
from skcapture.averaging._bounds import Bounds
from skcapture.averaging._candidate import Candidate, akaike_weights, is_copy
from skcapture.averaging._restraint import Restrained, restrained, usual_range
from skcapture.averaging._selection import Selection
from skcapture.core._tail_areas import SignedRoots, Tails
from skcapture.data._study import Study
from skcapture.results._profile import BOUND_LEVEL
from skcapture.utils._budget import OutOfBudgetError
from skcapture.utils._parallel import run_each

# Models with less weight than this are not profiled, and count for nothing.
_MIN_WEIGHT = 0.005
# Beyond this many animals seen, the estimate leans more towards the simpler models than AIC does.
_LARGE_STUDY = 1000
# With no least chance, the estimate is sought up to this many times the number seen.
_MAX_SIZE_RATIO = 1e6
# The level of an interval that reaches one standard deviation either side of a normal mean.
_ONE_SD = 0.6826894921370859


@dataclass(frozen=True)
class Member:
    """A candidate that has enough weight to take part in the average."""

    candidate: Candidate
    roots: SignedRoots
    restrained: Restrained
    # Its share by AIC alone, and its share of the profile interval.
    akaike_weight: float
    weight: float


@dataclass(frozen=True)
class Average:
    """The weighted models of one study. ``members`` run from the most weight to the least."""

    study: Study
    selection: Selection
    members: list[Member]
    min_chance: float

    @classmethod
    def of(
        cls, study: Study, selection: Selection, min_chance: float, n_jobs: int | None
    ) -> "Average":
        """Weight the candidates, and profile those that count."""
        if all(candidate.model is None for candidate in selection.candidates):
            error = selection.candidates[0].error
            assert error is not None
            raise error
        weights = akaike_weights(selection.candidates, count_copies=not selection.is_chosen)
        takes_part = weights >= min(_MIN_WEIGHT, weights.max())
        candidates = [selection.candidates[k] for k in np.flatnonzero(takes_part)]
        akaike = weights[takes_part] / weights[takes_part].sum()
        profile = partial(_signed_roots, min_chance, selection.share_complete)
        outcomes = run_each(profile, list(zip(candidates, akaike.tolist(), strict=True)), n_jobs)
        profiles = [outcome for outcome in outcomes if isinstance(outcome, SignedRoots)]
        if len(profiles) < len(candidates):
            # The others share the weight of a model whose profile could not be traced.
            failures = {c.name: c for c in outcomes if isinstance(c, Candidate)}
            remaining = [failures.get(c.name, c) for c in selection.candidates]
            return cls.of(study, replace(selection, candidates=remaining), min_chance, n_jobs)

        results = [
            _restrained(study, selection, min_chance, candidate, roots)
            for candidate, roots in zip(candidates, profiles, strict=True)
        ]
        # These are the weights of the profile interval; ``size`` has its own. The library tries
        # many models, and some fit by chance with a size that is far too large. Each of those loses
        # the likelihood that its restraint costs. No model loses weight here for a low size, which
        # would raise the lower limit; and a user's models keep their AIC weights.
        weights = akaike
        if selection.is_chosen:
            costs = [result.cost if result.was_lowered else 0.0 for result in results]
            weights = softmax(np.log(akaike) - costs)

        members = [
            Member(candidates[k], profiles[k], results[k], akaike[k], weights[k])
            for k in np.argsort(-weights, kind="stable")
        ]
        return cls(study, selection, members, min_chance)

    @cached_property
    def size(self) -> float:
        """The weighted mean of the restrained sizes."""
        unseen = sum(weight * member.restrained.unseen for member, weight in self.in_size)
        return self.study.n_observed + unseen

    @cached_property
    def in_size(self) -> list[tuple[Member, float]]:
        """The members that count in the estimate, with weights by AIC and by their restraint."""
        members = [member for member in self.members if not member.candidate.is_tentative]
        if not members:
            members = self.members
        # However large the study, AIC leaves some weight with a mixture that fits only by chance,
        # and the estimate would not tend to the truth. So in a large study each parameter costs
        # more, at the rate at which it does in the BIC.
        n_observed = self.study.n_observed
        per_parameter = max(math.log(n_observed / _LARGE_STUDY), 0.0) / 2
        costs = [m.restrained.cost + per_parameter * m.candidate.n_parameters for m in members]
        weights = softmax(np.log([member.akaike_weight for member in members]) - costs)
        return list(zip(members, weights.tolist(), strict=True))

    @cached_property
    def tails(self) -> Tails:
        """The averaged profile, which gives the profile interval."""
        n_observed = self.study.n_observed
        return Tails(
            np.array([member.weight for member in self.members]),
            [member.roots for member in self.members],
            n_observed,
            n_observed / self.min_chance if self.min_chance else math.inf,
        )

    @property
    def candidates(self) -> list[Candidate]:
        """The members' candidates, and then the others by their AIC."""
        weighted = [member.candidate for member in self.members]
        names = {candidate.name for candidate in weighted}
        others = [c for c in self.selection.candidates if c.name not in names]
        return weighted + sorted(others, key=lambda candidate: candidate.aic)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.study, self.min_chance)

    def robust_interval(self, level: float) -> tuple[float, float]:
        """The least interval that holds the bounds, the models' interval and the estimate.

        The bounds allow for any heterogeneity, and for nothing else. The models add what behaviour,
        dependence between lists and covariates imply.
        """
        lower, upper = self.tails.interval(level)
        bounds_lower, bounds_upper = self.bounds.interval(level)
        # For totals by occasion with marks, the bounds use the first captures alone. The models use
        # the recaptures too, and heterogeneity could only raise their lower limit, so it stands.
        bounds_ignore_recaptures = lacks_counts(self.study) and not rests_on_depletion(self.study)
        if not bounds_ignore_recaptures:
            lower = min(lower, bounds_lower)
        return min(lower, self.size), max(upper, bounds_upper, self.size)

    def standard_error(self) -> float:
        """Half the width of the 68% profile interval."""
        lower, upper = self.tails.interval(_ONE_SD)
        if lower < self.tails.largest:
            return (upper - lower) / 2
        # The least chance has cut that interval to a point, which would pass for certainty. The 95%
        # robust interval reaches about two standard errors either side.
        lower, upper = self.robust_interval(BOUND_LEVEL)
        return (upper - lower) / 4

    def sampling_variance(self) -> float:
        """How much the estimate would vary between like surveys, which is what a change needs.

        The standard error also holds the doubt about which model is right. That doubt is much the
        same in every survey, and can be huge. So this is the weighted mean of the models' own
        variances, each scaled down as far as its number unseen was restrained.
        """
        variances, weights = [], []
        for member, weight in self.in_size:
            estimate = member.candidate.estimate
            if estimate is not None and math.isfinite(estimate.variance):
                shrinkage = (member.restrained.unseen + 1) / (
                    estimate.size - estimate.n_observed + 1
                )
                variances.append(estimate.variance * min(shrinkage, 1.0) ** 2)
                weights.append(weight)
        whole = self.standard_error() ** 2
        if not variances:
            return whole
        return min(np.average(variances, weights=weights) / self.selection.share_complete, whole)

    def table(self, level: float = BOUND_LEVEL) -> pd.DataFrame:
        """A row for each candidate, as ``ModelAverage.table_`` has them."""
        candidates = self.candidates
        lower, upper, share_of_upper = np.full((3, len(candidates)), np.nan)
        weight = np.zeros(len(candidates))
        shares = self.tails.shares_above(self.tails.interval(level)[1])
        for row, (member, share) in enumerate(zip(self.members, shares, strict=True)):
            lower[row], upper[row] = self._own_interval(member.roots, level)
            weight[row], share_of_upper[row] = member.weight, share
        columns = {
            "population_size": [_finite(candidate.size) for candidate in candidates],
            "lower": lower,
            "upper": upper,
            "aic": [_finite(candidate.aic) for candidate in candidates],
            "weight": weight,
            "share_of_upper": share_of_upper,
            "message": [str(candidate.error or "") for candidate in candidates],
        }
        names = [candidate.name for candidate in candidates]
        return pd.DataFrame(columns, pd.Index(names, name="estimator", tupleize_cols=False))

    def _own_interval(self, roots: SignedRoots, level: float) -> tuple[float, float]:
        """One model's profile interval, within the least chance unless it contradicts that."""
        alone = replace(self.tails, weights=np.ones(1), roots=[roots])
        lower, upper = alone.interval(level)
        if lower >= self.tails.largest:
            return replace(alone, largest=math.inf).interval(level)
        return lower, upper

    def upper_limit_basis(self) -> str:
        """Say what the upper end of the 95% robust interval rests on."""
        if not self.min_chance:
            return (
                f"There is no upper limit: any number of {self.study.members} could be in a "
                "group that is almost never caught."
            )
        assumption = (
            f"every {self.study.member} had at least a {percentage(self.min_chance)} chance of "
            "being caught during the study"
        )
        _, models_upper = self.tails.interval(BOUND_LEVEL)
        _, bounds_upper = self.bounds.interval(BOUND_LEVEL)
        if bounds_upper < models_upper < self.tails.largest:
            model = self.members[int(self.tails.shares_above(models_upper).argmax())].candidate
            return (
                f"The upper limit comes from the model {model.name!r}. It also allows for any "
                f"other differences between {self.study.members}, so long as {assumption}."
            )
        return (
            f"The data cannot rule out a larger population. The upper limit assumes that "
            f"{assumption}."
        )


def percentage(chance: float) -> str:
    """A chance to two figures, such as "10%" or "4.3%"."""
    return f"{float(f'{100 * chance:.2g}'):g}%"


def _finite(value: float) -> float:
    return value if math.isfinite(value) else math.nan


def _restrained(
    study: Study, selection: Selection, min_chance: float, candidate: Candidate, roots: SignedRoots
) -> Restrained:
    """Restrain a candidate within the range that is usual for its kind of model."""
    # A model of heterogeneity that finds none is the plain model again, with that model's size.
    if candidate.has_latent_heterogeneity:
        for other in selection.candidates:
            if not other.has_latent_heterogeneity and is_copy(candidate, other):
                candidate = other
                break
    n_observed = study.n_observed
    usual = usual_range(
        n_observed,
        baseline_unseen(study),
        has_covariates=candidate.has_covariates,
        exceeds_baseline=_should_exceed_baseline(candidate),
    )
    max_ratio = min(1 / min_chance, _MAX_SIZE_RATIO) if min_chance else _MAX_SIZE_RATIO
    own_unseen = max(candidate.size - n_observed, 0.0)
    return restrained(roots, own_unseen, usual, (max_ratio - 1) * n_observed)


def _should_exceed_baseline(candidate: Candidate) -> bool:
    """Whether the model has heterogeneity, and nothing that could make Chao's bound too high.

    One-inflation could, and so could trap-shyness. But a response beside time terms is so weakly
    determined that it is no excuse for a low size.
    """
    has_extra_ones = candidate.estimator.get_params().get("one_inflation")
    has_response_alone = candidate.built_ins in ({"behavior"}, {"previous"})
    return candidate.has_latent_heterogeneity and not (has_extra_ones or has_response_alone)


def _signed_roots(
    min_chance: float, share_complete: float, weighted: tuple[Candidate, float]
) -> SignedRoots | Candidate:
    """The candidate's profile; or the candidate as a failure, if that exhausts its budget."""
    candidate, weight = weighted
    try:
        roots = candidate.signed_roots(weight, min_chance)
    except OutOfBudgetError as error:
        return candidate.failed(error)
    # Imputed values are not data, so the deviance counts only as much as the complete records do.
    return replace(roots, values=roots.values * math.sqrt(share_complete))
