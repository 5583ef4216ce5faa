"""The estimate that spans the models which fit a study."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skcapture.averaging._candidate import Candidate, akaike_weights, fit_all
from skcapture.averaging._findings import average_findings
from skcapture.averaging._floor import usual_floor
from skcapture.averaging._selection import Selection, select
from skcapture.base._estimator import CaptureEstimator
from skcapture.base._fitted import likelihood_of
from skcapture.base._named import named
from skcapture.checks._closure import closure_findings
from skcapture.checks._precision import lower_bound_sentence
from skcapture.core._tail_areas import SignedRoots, Tails
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._uneven_error import given_error, with_animal_variances
from skcapture.results._estimate import Estimate
from skcapture.results._profile import BOUND_LEVEL, SizeProfile
from skcapture.results._summary import Report, format_size
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Message, joined, message_of
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import Array, UserData

# Models with less weight than this are not profiled, and count for nothing.
_LEAST_WEIGHT = 0.005
_ONE_SD = 0.6826894921370859


@dataclass(frozen=True)
class _Parts:
    """What the findings and the report need. The candidates are from the best down."""

    candidates: list[Candidate]
    weights: Array
    uncorrected: list[str]
    needs_floor: bool  # for its upper limit


class ModelAverage(CaptureEstimator):
    """One size and one interval from all the models that fit, with a check of their assumptions.

    The shape of the differences between animals cannot be told from the data (Link 2003), and
    models that fit alike give different sizes. So the interval spans them: it averages their
    profile likelihoods' tail areas by AIC weight (Fletcher and Turek 2012). The estimate is the
    size with half the area on each side. A model whose own size has no bound still takes part.

    Parameters
    ----------
    estimators : dict or list, optional
        Estimators or Pipelines with one likelihood. None picks those that suit the data: with and
        without covariates, time and behaviour, and with three shapes of heterogeneity or none;
        :class:`JointLikelihood` where covariates are noisy or missing; :class:`LogLinear` for
        lists; and :class:`TruncatedCount` for a register.
    error_variance, reliability : optional
        As for :class:`JointLikelihood`, where there are no replicates.
    min_chance : float or "auto", default="auto"
        The least chance that an animal is assumed to have of being caught at all. Without one, any
        number could hide in a class that is never caught. It holds for each class of a mixture,
        and no size exceeds the number seen over it. ``"auto"`` is 0.1, or a fifth of the mean
        chance if that is less. 0 assumes nothing, and the upper limit may then be infinite.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.

    Attributes
    ----------
    population_size_ : float
    population_size_se_ : float
        Half the width of the 68% interval. The interval is far from symmetric, so quote that.
    table_ : pandas.DataFrame
        Each model's ``population_size``, the ``lower`` and ``upper`` ends of its 95% profile
        interval, ``aic``, ``weight``, and its ``share_of_upper`` tail. One with under 0.5% of the
        weight has none, and no interval. Among the picked models, one with behaviour is weighted as
        if its AIC were 1 higher, or 4 beside time terms. ``message`` says why a model has no size
        of its own.
    findings_ : list of Finding
        What speaks against the estimate. Each is also raised as a warning.
    upper_limit_basis_ : str
        What the 95% interval's upper end rests on.
    min_chance_ : float

    Examples
    --------
    >>> from skcapture.datasets import make_study
    >>> frame = make_study(300, coef=[], random_effect_sd=0.8, random_state=0).frame
    >>> low, high = ModelAverage().fit(frame).confidence_interval()
    >>> low < 300 < high
    True
    """

    _interval_methods = ("profile", "lognormal", "wald")
    _takes_missing_values = True
    _takes_totals = True
    _corrects_for_error = True
    _judges_precision = True
    _parts: _Parts

    def __init__(
        self,
        estimators: Any = None,
        *,
        error_variance: UserData = None,
        reliability: UserData = None,
        min_chance: float | str = "auto",
        n_occasions: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimators = estimators
        self.error_variance = error_variance
        self.reliability = reliability
        self.min_chance = min_chance
        self.n_occasions = n_occasions
        self.n_jobs = n_jobs

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        return with_animal_variances(
            super()._read(histories, W, Z, sample_weight), self.error_variance
        )

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        chance = self.min_chance
        if not (isinstance(chance, Real) and 0 <= float(chance) < 1) and not (
            isinstance(chance, str) and chance == "auto"
        ):
            raise ValueError(
                f'min_chance must be "auto", or at least 0 and below 1; got {chance!r}.'
            )
        candidates, notes, uncorrected = self._candidates(study)
        candidates = sorted(candidates, key=lambda candidate: candidate.score)
        if candidates[0].model is None:
            assert candidates[0].error is not None
            raise candidates[0].error
        weights = akaike_weights(candidates)
        weights = np.where(weights >= min(_LEAST_WEIGHT, weights[0]), weights, 0.0)
        weights /= weights.sum()
        n, floor = study.n_observed, self._floor(study, candidates)
        tails = self._tails(candidates, weights, n, floor)
        is_blind = study.counts.max() < 2 and not study.is_removal and not candidates[0].estimate
        if (size := tails.quantile(0.5)) >= tails.largest or is_blind:
            raise _no_estimate(candidates, tails, study)
        upper = tails.interval(BOUND_LEVEL)[1]
        table = _table(candidates, weights, tails, upper)
        basis, needs_floor = _basis(table, candidates, upper >= tails.largest, floor, study)
        low, high = tails.interval(_ONE_SD)
        attributes = {"table_": table, "upper_limit_basis_": basis, "min_chance_": floor}
        return Estimate(
            size=size,
            variance=((high - low) / 2) ** 2,
            n_observed=n,
            attributes=attributes
            | {"_parts": _Parts(candidates, weights, uncorrected, needs_floor)},
            notes=(basis, *notes),
            interval="profile",
            profile=SizeProfile(partial(replace, tails)),
        )

    def _tails(self, candidates: list[Candidate], weights: Array, n: float, floor: float) -> Tails:
        used = weights[weights > 0]
        pairs = list(zip(candidates, used.tolist(), strict=False))
        roots = run_each(partial(_roots, floor), pairs, self.n_jobs)
        return Tails(used, roots, n, n / floor if floor else math.inf)

    def _upper_without_floor(self, level: float) -> float:
        tails = self._tails(self._parts.candidates, self._parts.weights, self.n_observed_, 0.0)
        return tails.interval(level)[1]

    def _candidates(self, study: Study) -> tuple[list[Candidate], list[str], list[str]]:
        error = given_error(self.error_variance, self.reliability)
        if self.estimators is None:
            selection = select(study, error, self.n_jobs)
            return (
                list(selection.candidates.values()),
                _notes(selection),
                selection.covariates.uncorrected,
            )
        if error:
            raise ValueError(
                f"{min(error)} is for the models that ModelAverage picks. Give it to yours."
            )
        candidates = fit_all(named(self.estimators), study, self.n_jobs)
        _require_comparable(candidates)
        return candidates, [], []

    def _floor(self, study: Study, candidates: list[Candidate]) -> float:
        if not isinstance(self.min_chance, str):
            return float(self.min_chance)
        for candidate in candidates:
            if candidate.estimate is not None:
                # The doubt in a model of heterogeneity is what the floor is there to bound.
                margin = (
                    0.0
                    if candidate.has_latent_heterogeneity
                    else 2 * math.sqrt(candidate.estimate.variance)
                )
                return usual_floor(study.n_observed, candidate.estimate.size + margin)
        return 0.0

    def _review(self, estimate: Estimate) -> list[Finding]:
        parts = estimate.attributes["_parts"]
        estimate = replace(estimate, study=self._select(estimate.given_study))
        return average_findings(estimate, parts.candidates, parts.weights, parts.uncorrected)

    def _report(self, level: float) -> Report:
        table = self.table_[self.table_["weight"] > 0]
        shown = table[["population_size", "lower", "upper", "weight"]].round(2).rename_axis(None)
        return replace(super()._report(level), coefficients=shown)


def _roots(floor: float, pair: tuple[Candidate, float]) -> SignedRoots:
    return pair[0].roots(pair[1], floor)


def _require_comparable(candidates: list[Candidate]) -> None:
    kinds: dict[Any, Any] = {}
    for candidate in candidates:
        if candidate.error is not None and not isinstance(candidate.error, EstimationError):
            raise ValueError(f"{candidate.name}: {candidate.error}")
        is_wrapped = candidate.estimate is not None and candidate.estimate.inner is not None
        if (
            math.isnan(candidate.aic)
            or is_wrapped
            or (candidate.model and not candidate.model.has_likelihood)
        ):
            raise ValueError(
                f"{candidate.name} has no AIC and profile of its own, so it cannot be averaged. "
                "Give bare likelihoods, such as Huggins, FiniteMixture or JointLikelihood."
            )
        if candidate.model is not None:
            kinds.setdefault(likelihood_of(candidate.model), candidate.name)
    if len(kinds) > 1:
        raise ValueError(
            f"AIC cannot compare {listing(kinds.values())}: their likelihoods are of different "
            "data. Average one kind, and set the others beside it with compare."
        )


def _notes(selection: Selection) -> list[str]:
    notes, study = list(selection.notes), selection.study
    if left_out := selection.covariates.left_out:
        notes.append(
            f"No model takes {listing(left_out, 20)}: of the covariates that are noisy or missing, "
            "an average takes one number and a few categories, and none for lists or registers. "
            "What they would explain counts as unmeasured heterogeneity."
        )
    if not any(
        candidate.has_latent_heterogeneity and candidate.model
        for candidate in selection.candidates.values()
    ):
        notes.append(
            f"These data cannot show whether {study.members} differ in their chance of capture. If "
            "they do, the size and the whole interval are too low."
        )
    if study.lists:
        notes.append(
            "Every model assumes that all the lists together have no interaction, which no data "
            "can test."
        )
    return notes


def _no_estimate(candidates: list[Candidate], tails: Tails, study: Study) -> EstimationError:
    closure = closure_findings(study, has_behavior=False)
    if closure:
        return EstimationError(Message("No model gives a size. ", *closure))
    best = candidates[0].estimate
    if best is not None and best.size > tails.largest:
        return EstimationError(
            Message(
                f"min_chance allows at most {format_size(tails.largest)}, and the best model gives "
                f"{format_size(best.size)}. Give a lower ",
                Argument("min_chance"),
                ".",
            )
        )
    bound, _ = tails.interval(BOUND_LEVEL)
    reasons = [message_of(c.error) for c in candidates if c.error and c.model]
    opening = "The models that fit best leave the size without a bound."
    return EstimationError(
        joined([opening, *reasons[:1], lower_bound_sentence(bound)]), lower_bound=bound
    )


def _table(candidates: list[Candidate], weights: Array, tails: Tails, upper: float) -> pd.DataFrame:
    figures = np.full((3, len(candidates)), np.nan)
    for k, roots in enumerate(tails.roots):
        alone = replace(tails, weights=np.ones(1), roots=[roots])
        if (ends := alone.interval(BOUND_LEVEL))[0] >= tails.largest:  # it contradicts the floor
            ends = replace(alone, largest=math.inf).interval(BOUND_LEVEL)
        figures[:2, k] = ends
    figures[2, : len(tails.roots)] = tails.shares_above(upper)
    columns = {
        "population_size": [
            np.nan if candidate.estimate is None else candidate.estimate.size
            for candidate in candidates
        ],
        "lower": figures[0],
        "upper": figures[1],
        "aic": [np.nan if candidate.model is None else candidate.aic for candidate in candidates],
        "weight": weights,
        "share_of_upper": figures[2],
        "message": [str(candidate.error or "") for candidate in candidates],
    }
    return pd.DataFrame(
        columns,
        pd.Index(
            [candidate.name for candidate in candidates], name="estimator", tupleize_cols=False
        ),
    )


def _basis(
    table: pd.DataFrame, candidates: list[Candidate], is_cut: bool, floor: float, study: Study
) -> tuple[str, bool]:
    """What the upper limit rests on, and whether the floor is part of that."""
    shares = table["share_of_upper"].fillna(0).to_numpy()
    main, assumed = (
        candidates[shares.argmax()],
        f"at least a {100 * floor:g}% chance of being seen at all",
    )
    if is_cut and not floor:
        text = f"The data set no upper limit: any larger size fits {main.name!r} about as well."
        return text, False
    if is_cut:
        text = (
            f"The upper limit rests only on the assumption that all {study.members} have "
            f"{assumed}. The data alone allow more, since larger sizes fit "
            f"{main.name!r} about as well."
        )
        return text, True
    text = f"The upper limit rests most on the model {main.name!r}"
    of_classes = shares @ [
        candidate.model is not None and candidate.model.n_classes > 1 for candidate in candidates
    ]
    if floor and of_classes > 0.1:
        return f"{text}, and assumes that every class of {study.members} has {assumed}.", True
    return f"{text}.", False
