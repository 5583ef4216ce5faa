"""The default answer: one size from the models that fit, with an interval that assumes little."""

import math
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from skcapture.averaging._average import Average, percentage
from skcapture.averaging._baseline import default_min_chance
from skcapture.averaging._best_model import best_estimate, in_form_of_models
from skcapture.averaging._candidate import Candidate, fit_all
from skcapture.averaging._findings import average_findings, unchecked_notes
from skcapture.averaging._selection import Selection, select
from skcapture.averaging._subpopulations import AverageSplit
from skcapture.base._compose import as_fitted, reporter
from skcapture.base._estimator import CaptureEstimator
from skcapture.base._fitted import likelihood_of
from skcapture.base._named import named
from skcapture.checks._precision import lower_bound_sentence
from skcapture.checks._study_kind import several_studies_findings
from skcapture.checks._subpopulations import subpopulation_findings
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._uneven_error import (
    given_error,
    split_by_group,
    with_animal_variances,
)
from skcapture.results._estimate import Estimate
from skcapture.results._group_sizes import GroupSizes
from skcapture.results._profile import BOUND_LEVEL, SizeProfile
from skcapture.results._subpopulations import partition
from skcapture.results._summary import Report, format_interval, format_size
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._exceptions import EstimationError, UnstableEstimateWarning
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, ArgumentName, Message, joined, message_of
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn

# An estimate that is beyond all its models by this factor gets a word of explanation.
_NOTABLE_FACTOR = 1.02


class ModelAverage(CaptureEstimator):
    """Estimate the population size by averaging the models that suit the data. Start here.

    Use it when you have no strong reason to prefer one model. It also checks the assumptions behind
    the estimate, and warns if the data contradict them.

    Animals differ in capture probability (heterogeneity), and the data cannot show the shape of
    those differences (Link 2003). Models that fit alike can therefore give very different sizes.
    This estimator fits the models that suit the study, and gives two intervals:

    - ``confidence_interval()`` is the robust interval. It allows for any differences between
      animals, so long as each has at least the chance ``min_chance`` of being caught. It also
      extends to the limits that the fitted models imply. It is wide, and it is the one to report.
    - ``confidence_interval(method="profile")`` holds if one of the fitted models is right. It
      averages their profile likelihoods by AIC weight (Fletcher and Turek 2012).

    The estimate is a weighted mean of the models' sizes. A size that lies far from Chao's lower
    bound is first moved towards it, as far as that model's own likelihood allows.

    Parameters
    ----------
    estimators : dict or list, optional
        The estimators or Pipelines to average, which must share one likelihood. None chooses those
        that suit the data: :class:`Huggins` and its mixtures for occasions, or
        :class:`JointLikelihood` where a covariate has measurement error; :class:`LogLinear` for
        lists; and :class:`TruncatedCount` for a register. Their terms are chosen by AIC, and
        missing values are imputed. A small study gets only the models that it can support: with
        fewer than 30 animals, no model uses their covariates.
    error_variance, reliability, error_by : optional
        The amount of measurement error in the covariates, and the groups between which it differs,
        as for :class:`ConditionalScore`. The first two are needed only without repeated readings.
    min_chance : float or "auto", default="auto"
        The minimum chance that an animal is assumed to have of being caught at all during the
        study. It sets the upper limit, since any number of animals could be in a group that is
        never caught. :func:`~skcapture.diagnostics.size_bounds` shows by how much. ``"auto"`` is
        0.1, or less in a study that caught few of the animals: at most a fifth of the ratio of the
        number seen to Chao's lower bound. 0 assumes nothing, and gives no upper limit.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    progress : bool, default=True
        Show that the fit is still running, once it has taken two seconds.

    Attributes
    ----------
    population_size_ : float
        The estimated size of the population.
    population_size_se_ : float
        The standard error, taken as half the width of the 68% profile interval. It leaves out the
        uncertainty about the shape of heterogeneity, so quote the robust interval instead. Where
        ``min_chance`` cuts the 68% interval to a point, it is a quarter of the 95% robust
        interval's width.
    table_ : pandas.DataFrame
        Each model's own ``population_size``, the ``lower`` and ``upper`` ends of its 95% profile
        interval, ``aic``, ``weight``, and ``share_of_upper``, its share of the upper tail of the
        averaged profile interval. Models that coincide share one weight. A model with under 0.5% of
        the weight gets no weight and no interval. ``message`` says why a model has no size of its
        own.
    best_estimator_ : estimator
        The model with the most weight, among those with a finite size. ``intercept_``, ``coef_``,
        ``cov_``, :meth:`coef_table`, :meth:`score` and the predictions are its own.
    findings_ : list of Finding
        Problems in the data that cast doubt on the estimate. Each is also raised as a warning.
    upper_limit_basis_ : str
        A sentence that says which model or assumption sets the upper end of the 95% robust
        interval.
    min_chance_ : float
        The minimum chance of being caught that was assumed.

    Examples
    --------
    >>> from skcapture.datasets import make_study
    >>> frame = make_study(300, coef=[], random_effect_sd=0.8, random_state=0).frame
    >>> low, high = ModelAverage().fit(frame).confidence_interval()
    >>> low < 300 < high
    True
    """

    _interval_methods = ("robust", "profile", "lognormal", "wald")
    _takes_missing_values = True
    _takes_totals = True
    _corrects_for_error = True
    _judges_precision = True
    _average: Average
    __metadata_request__score = {  # noqa: RUF012
        "histories": UNUSED,
        "W": UNUSED,
        "Z": True,
        "sample_weight": True,
    }

    def __init__(
        self,
        estimators: Any = None,
        *,
        error_variance: UserData = None,
        reliability: UserData = None,
        error_by: str | None = None,
        min_chance: float | str = "auto",
        n_occasions: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> None:
        self.estimators = estimators
        self.error_variance = error_variance
        self.reliability = reliability
        self.error_by = error_by
        self.min_chance = min_chance
        self.n_occasions = n_occasions
        self.n_jobs = n_jobs
        self.progress = progress

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        study = super()._read(histories, W, Z, sample_weight)
        return with_animal_variances(study, self.error_variance)

    def _select(self, study: Study) -> Study:
        return super()._select(split_by_group(study, self.error_by))

    def _findings_before_fit(self, study: Study) -> list[Finding]:
        return several_studies_findings(study)

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        min_chance = self._min_chance(study)
        average = Average.of(study, self._selection(study), min_chance, self.n_jobs)
        _require_information(average)
        if self.min_chance != "auto":
            _require_room(average)

        return Estimate(
            size=average.size,
            variance=average.standard_error() ** 2,
            n_observed=study.n_observed,
            attributes={"_average": average, "min_chance_": min_chance},
            notes=(*average.selection.notes, *unchecked_notes(average)),
            findings=tuple(average.selection.findings),
            profile=SizeProfile(partial(replace, average.tails)),
            row_maps=average.selection.row_maps,
        )

    def _min_chance(self, study: Study) -> float:
        check_min_chance(self.min_chance)
        return default_min_chance(study) if self.min_chance == "auto" else float(self.min_chance)

    def _selection(self, study: Study) -> Selection:
        error = given_error(self.error_variance, self.reliability, self.error_by)
        if self.estimators is None:
            return select(study, error, self.n_jobs)
        if error:
            raise ValueError(
                f"{min(error)} applies only when ModelAverage chooses the models. You passed your "
                "own, so set it on each of them."
            )
        candidates = fit_all(list(named(self.estimators).items()), study, self.n_jobs)
        _require_comparable(candidates)
        return Selection(candidates, study, is_chosen=False)

    def _review(self, estimate: Estimate) -> list[Finding]:
        return average_findings(
            estimate.attributes["_average"],
            math.sqrt(estimate.variance),
            has_given_chance=self.min_chance != "auto",
        )

    def _publish(self, estimate: Estimate) -> None:
        # These need the bounds, which a refit in a wrapper does not pay for.
        average = estimate.attributes["_average"]
        basis = average.upper_limit_basis()
        estimate = estimate.adding(table_=average.table(), upper_limit_basis_=basis)
        super()._publish(
            replace(estimate, notes=(basis, *_restraint_notes(average), *estimate.notes))
        )
        best = best_estimate(average, estimate)
        if best is not None:
            self.best_estimator_ = as_fitted(best)
            for name in ("intercept_", "coef_", "coef_names_", "cov_"):
                setattr(self, name, getattr(reporter(self.best_estimator_), name))

    def _sampling_variance(self, estimate: Estimate) -> float:
        return estimate.attributes["_average"].sampling_variance()

    def _group_sizes(self, estimate: Estimate, study: Study, by: UserData) -> GroupSizes:
        average = estimate.attributes["_average"]
        groups = AverageSplit.of(average, estimate.row_maps, study, by).group_sizes()
        return replace(groups, findings=_split_findings(estimate, study, by))

    def subpopulation_sizes(self, by: UserData, level: float = 0.95) -> pd.DataFrame:
        """Estimate the size of each group, such as each sex. The sizes add up to the total.

        Parameters
        ----------
        by : str, list of str, or array-like of shape (n,)
            The names of exact covariates, or a label for each row that was fitted.
        level : float, default=0.95
            The confidence level of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with ``n_observed``, ``population_size`` and ``se``. ``lower`` and
            ``upper`` are its robust interval, which allows for any heterogeneity within the group.
            ``profile_lower`` and ``profile_upper`` hold if one of the models is right.
        """
        check_is_fitted(self, "population_size_")
        check_level(level)
        split = AverageSplit.of(self._average, self._result.row_maps, self._study, by)
        for finding in _split_findings(self._result, self._study, by):
            warn(finding, UnstableEstimateWarning)
        return split.table(level)

    def _best_model(self, needed_for: str) -> Any:
        check_is_fitted(self, "population_size_")
        if not hasattr(self, "best_estimator_"):
            raise EstimationError(
                f"None of the averaged models has a finite size of its own, and {needed_for} "
                "needs one that does."
            )
        return self.best_estimator_

    def score(
        self,
        histories: UserData,
        W: UserData = None,
        Z: UserData = None,
        sample_weight: UserData = None,
    ) -> float:
        """The mean log-likelihood of the histories under ``best_estimator_``.

        Animals that lack one of its covariates are left out, unless it allows for missing values.

        Parameters
        ----------
        histories, W, Z, sample_weight
            The data, as for ``fit``.

        Returns
        -------
        float
            Higher is better.
        """
        best = self._best_model("score")
        study = self._select(self._read(histories, W, Z, sample_weight))
        study = in_form_of_models(self._average, study)
        method = reporter(best)
        if not method._takes_missing_values:
            study = study.take(study.only(method._result.model.study.covariate_names).complete())
        return best.score(study.to_frame(), sample_weight=study.weights)

    def predict_capture_probability(
        self,
        histories: UserData = None,
        W: UserData = None,
        Z: UserData = None,
        *,
        kind: str = "first",
    ) -> Array:
        """The chance of capture under ``best_estimator_``.

        Parameters
        ----------
        histories, W, Z, kind
            The animals and the kind of probability, as for
            :meth:`Huggins.predict_capture_probability`.

        Returns
        -------
        ndarray of shape (n,) or (n, t)
        """
        method = reporter(self._best_model("predict_capture_probability"))
        return method.predict_capture_probability(histories, W, Z, kind=kind)

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method == "robust":
            return self._average.robust_interval(level)
        return super()._interval(level, method)

    def _labelled_intervals(self, level: float) -> dict[str, str]:
        """Both intervals as text, each with what it assumes, by their names."""
        assumptions = {
            "robust": "any heterogeneity",
            "profile": "if one of the fitted models is right",
        }
        if self.min_chance_:
            least = percentage(self.min_chance_)
            assumptions["robust"] = f"if each had at least a {least} chance of being caught"
        texts = {}
        for method, assumption in assumptions.items():
            limits = format_interval(*self.confidence_interval(level, method))
            texts[f"{100 * level:g}% {method} interval"] = f"{limits} ({assumption})"
        return texts

    def _interval_facts(self, level: float) -> dict[str, str]:
        if self._default_interval in ("robust", "profile"):
            return self._labelled_intervals(level)
        return super()._interval_facts(level)

    def _report(self, level: float) -> Report:
        table = self.table_[self.table_["weight"] > 0]
        shown = table[["population_size", "lower", "upper", "weight"]].round(2).rename_axis(None)
        return replace(super()._report(level), coefficients=shown)


def _restraint_notes(average: Average) -> list[str]:
    """A note if the estimate is well outside the sizes of the models that it averages."""
    sizes = [member.candidate.size for member, _ in average.in_size]
    if min(sizes) / _NOTABLE_FACTOR < average.size < max(sizes) * _NOTABLE_FACTOR:
        return []
    return [
        "The estimate lies outside the models' own sizes. The data say little about the number "
        "unseen, so each model's size was moved towards the range that is usual for such data."
    ]


def check_min_chance(chance: object) -> None:
    is_auto = isinstance(chance, str) and chance == "auto"
    if not (is_auto or (isinstance(chance, Real) and 0 <= float(chance) < 1)):
        raise ValueError(
            Message(
                ArgumentName("min_chance"),
                f' must be "auto", or at least 0 and below 1; got {chance!r}.',
            )
        )


def _split_findings(estimate: Estimate, study: Study, by: UserData) -> tuple[Finding, ...]:
    """A finding if the groups are caught differently, and the best model does not allow for it."""
    best = best_estimate(estimate.attributes["_average"], estimate)
    if best is None or best.linearization is None:
        return ()
    findings = subpopulation_findings(best, study, partition(best, study, by))
    return tuple(finding for finding in findings if finding.code == "group_heterogeneity")


def _require_comparable(candidates: list[Candidate]) -> None:
    """Refuse a user's models unless AIC can weight them: bare likelihoods of the same data."""
    name_by_likelihood: dict[Any, Any] = {}
    for candidate in candidates:
        if candidate.error is not None and not isinstance(candidate.error, EstimationError):
            raise ValueError(Message(f"{candidate.name}: ", message_of(candidate.error)))
        is_wrapped = candidate.estimate is not None and candidate.estimate.inner is not None
        lacks_likelihood = candidate.model is not None and not candidate.model.has_likelihood
        if math.isnan(candidate.aic) or is_wrapped or lacks_likelihood:
            raise ValueError(
                f"{candidate.name} has no AIC and profile likelihood of its own, so it cannot be "
                "averaged. Use likelihood-based estimators with no wrapper around them, such as "
                "Huggins, FiniteMixture or JointLikelihood."
            )
        if candidate.model is not None:
            name_by_likelihood.setdefault(likelihood_of(candidate.model), candidate.name)
    if len(name_by_likelihood) > 1:
        raise ValueError(
            f"AIC cannot compare {listing(name_by_likelihood.values())}: their likelihoods are of "
            "different data. Average models of one kind, and use compare to see the others "
            "beside them."
        )


def _require_information(average: Average) -> None:
    """Refuse a study with neither recaptures nor depletion. Nothing in it points to a size."""
    study = average.study
    if study.counts.max() > 1:
        return
    # A removal study has an estimate if any model sees depletion. Where the animals were released,
    # the lack of recaptures speaks against depletion, so it must be the best model that sees it.
    best = min(average.candidates, key=lambda candidate: candidate.aic)
    eligible = average.candidates if study.is_removal else [best]
    if any(candidate.estimate is not None for candidate in eligible):
        return
    bound, _ = average.tails.interval(BOUND_LEVEL)
    assert best.error is not None
    sentences = [
        "The models that fit best give no finite estimate of the size.",
        message_of(best.error),
        lower_bound_sentence(bound),
    ]
    raise EstimationError(joined(sentences), lower_bound=bound)


def _require_room(average: Average) -> None:
    """Refuse a least chance that rules out every size which the models allow."""
    unlimited = replace(average.tails, largest=math.inf)
    lower, _ = unlimited.interval(BOUND_LEVEL)
    if lower > average.tails.largest:
        raise EstimationError(
            Message(
                ArgumentName("min_chance"),
                f" allows a size of at most {format_size(average.tails.largest)}, but the models "
                f"need a size of at least {format_size(lower)}. Give a lower ",
                Argument("min_chance"),
                ".",
            )
        )
