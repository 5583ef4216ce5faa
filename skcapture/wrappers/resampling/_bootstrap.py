"""The bootstrap, around any estimator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from skcapture.base._compose import (
    fit_inner,
    for_repeats,
    layers,
    reporter,
    with_fixed_terms,
)
from skcapture.base._wrapper import Wrapper
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import check_choice, check_count, generator
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Message
from skcapture.utils._parallel import run_chunks
from skcapture.utils._typing import Array, Seed
from skcapture.wrappers.resampling._batched import ByWeights
from skcapture.wrappers.resampling._bca import acceleration, adjusted
from skcapture.wrappers.resampling._refit import Refits, bare, refit_each

# Beyond this share of failures, an interval's upper end would lie among them.
_MOST_FAILURES = 0.025
_CHUNK = 50


class Bootstrap(Wrapper):
    """Standard errors and percentile intervals by resampling, around any estimator.

    The size and the coefficients stay those of the estimator. Each resample repeats the whole fit:
    Pipeline steps, propensities, error variances and any SIMEX.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
    n_resamples : int, default=1000
    kind : {"population", "rows", "parametric"}, default="population"
        ``"population"`` resamples the estimated population, unseen animals included, so the number
        caught varies. ``"rows"`` resamples the n animals caught, and adds the variance of n,
        ``N * (N - n) / n``, to the standard error and the interval. ``"parametric"`` is the first
        with captures drawn anew from the fitted model, and Pipeline steps kept as fitted. It needs
        a full model: not a wrapper, regression calibration, the martingale estimator, or the
        conditional score with replicates.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    random_state : int or numpy.random.Generator, optional
        It also seeds a wrapped estimator that has no seed of its own.
    progress : bool, default=True
        Show a progress bar once the work has taken two seconds.

    Attributes
    ----------
    replicates_ : pandas.DataFrame
        Each resample's ``population_size`` and coefficients; NaN where the fit failed.
    n_failures_ : int
    failures_ : dict
        How often each error arose. Failures are mostly sizes with no bound, so leaving them out
        shortens the interval.
    population_size_se_, cov_
        From the replicates. ``confidence_interval`` also takes ``method="percentile"``, which is
        its default, and ``"bca"``, which corrects that for bias and skew (Efron 1987).
        ``subpopulation_sizes`` keeps the estimator's own standard errors.
    acceleration_ : float
        BCa's, from a refit without each distinct row; beyond 500 of those, from the influences. It
        is worked out when first asked for.
    estimator_ : estimator
        Fitted to the data as given. The other attributes are the estimator's.
    """

    _interval_methods = ("percentile", "bca", *Wrapper._interval_methods)
    _resamples = True

    def __init__(
        self,
        estimator: Any,
        *,
        n_resamples: int = 1000,
        kind: str = "population",
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.n_resamples = n_resamples
        self.kind = kind
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_count("n_resamples", self.n_resamples, 2)
        check_choice("kind", self.kind, ("population", "rows", "parametric"))
        study.whole_weights("The bootstrap")
        rng = generator(self.random_state)
        estimator = for_repeats(self.estimator, rng)
        estimate = fit_inner(estimator, study, start).wrapped()
        estimator = with_fixed_terms(estimator, estimate)
        units, model = study.collapsed()[0], None
        if self.kind == "parametric":
            estimator, model = _full_model(estimator, units)
        # CompleteCase(rescale=False) can give fewer animals than there are rows.
        size = max(estimate.size, study.n_observed)
        batch = ByWeights.of(estimator, units, estimate) if model is None else None
        population = None if self.kind == "rows" else size
        task = _Resampler(estimator, units, bare(estimate), population, model, batch)
        slow = any(getattr(layer, "_resamples", False) for layer in layers(estimator))
        refits = Refits.joined(
            run_chunks(
                task,
                range(self.n_resamples),
                chunk_size=1 if slow else _CHUNK,
                random_state=rng,
                n_jobs=self.n_jobs,
                progress="Bootstrap" if self.progress else None,
            )
        )
        return self._summarised(
            estimate, refits, size * (size - study.n_observed) / study.n_observed
        )

    def _summarised(self, estimate: Estimate, refits: Refits, variance_of_n: float) -> Estimate:
        if self.n_resamples - len(refits.failures) < 2:
            raise EstimationError(Message("The bootstrap has no result. ", refits.failure_report()))
        table = pd.DataFrame(
            refits.values, columns=["population_size", "intercept", *estimate.names]
        )
        variance = np.nanvar(refits.values[:, 0], ddof=1) + (self.kind == "rows") * variance_of_n
        estimate = replace(
            estimate,
            interval=None,
            variance=float(variance),
            cov=table.iloc[:, 1:].replace(-np.inf, np.nan).cov().to_numpy(),
        )
        estimate = estimate.adding(
            note=f"Standard errors and intervals are from {self.n_resamples:,} resamples of the "
            f'kind "{self.kind}".',
            replicates_=table,
            n_failures_=len(refits.failures),
            failures_=refits.reasons,
        )
        if not refits.failures:
            return estimate
        if len(refits.failures) <= _MOST_FAILURES * self.n_resamples:
            return estimate.adding(note=refits.failure_report())
        return estimate.adding(
            finding=Finding(
                "The interval's upper end may be far too low. ",
                refits.failure_report(),
                code="failed_refits",
            )
        )

    @property
    def acceleration_(self) -> float:
        """The skewness that the BCa interval allows for."""
        if "_result" not in vars(self):
            raise AttributeError("acceleration_ needs a fit.")
        inner = cast(Estimate, self._result.inner)
        if "_acceleration" not in inner.attributes:
            estimator = for_repeats(self._as_set.estimator, generator(0))
            inner.attributes["_acceleration"] = acceleration(
                estimator, self._result.used_study, inner
            )
        return float(inner.attributes["_acceleration"])

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method in ("profile", "inverted"):
            return reporter(self.estimator_).confidence_interval(level, method)
        if method not in ("percentile", "bca"):
            return super()._interval(level, method)
        sizes = self.replicates_.iloc[:, 0].dropna().to_numpy()
        tails = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        if method == "bca":
            tails = adjusted(tails, sizes, self.population_size_, self.acceleration_)
        low, middle, high = np.quantile(sizes, tails)
        # This is 1, except where the standard error has the variance of n added.
        stretch = self.population_size_se_ / spread if (spread := sizes.std(ddof=1)) else 1.0
        low, high = (
            max(middle + stretch * (end - middle), self.n_observed_) for end in (low, high)
        )
        return low, high


def _full_model(estimator: Any, units: Study) -> tuple[Any, CaptureModel]:
    """The final estimator and its fit, if studies can be drawn from it."""
    inner = fit_inner(estimator, units)
    final, model = inner.estimator, inner.model
    reason = f"{type(final).__name__} has no full model of the captures and the measurements."
    if inner.inner is None and model is not None:
        try:
            model.redraw(np.zeros(1, dtype=np.intp), np.random.default_rng(0))
            return final, model
        except ValueError as error:
            reason = str(error)
    raise ValueError(f'kind="parametric" is not possible here. {reason} Use kind="population".')


@dataclass(frozen=True)
class _Resampler:
    estimator: Any
    units: Study
    original: Estimate
    size: float | None  # of the population to resample; None keeps the number caught
    model: CaptureModel | None
    batch: Callable[[Array], Array] | None

    def __call__(self, numbers: Sequence[int], rng: np.random.Generator) -> list[Refits]:
        seen = self.units.n_observed
        caught: Array = np.full(len(numbers), round(seen))
        if self.size is not None:
            # Beyond 1e15 animals the binomial is a Poisson, and would overflow.
            whole = int(min(np.ceil(self.size - 1e-6), max(1e15, seen)))
            caught = rng.binomial(whole, seen / whole, len(numbers))
        shares = self.units.weights / seen
        if self.batch is None:
            studies = (self._study(rng.multinomial(n, shares), rng) for n in caught)
            return [refit_each(self.estimator, studies, self.original)]
        weights = rng.multinomial(caught, shares)
        values = self.batch(weights.astype(float))
        if not (unsure := np.isnan(values[:, 0])).any():
            return [Refits(values, ())]
        rest = refit_each(
            self.estimator, (self._study(w, rng) for w in weights[unsure]), self.original
        )
        values[unsure] = rest.values
        return [Refits(values, rest.failures)]

    def _study(self, weights: Array, rng: np.random.Generator) -> Study | None:
        if not weights.any():
            return None
        if self.model is None:
            return self.units.reweighted(weights.astype(float))
        drawn = self.model.redraw(np.repeat(np.arange(len(weights)), weights), rng)
        return replace(drawn, weights=np.ones(drawn.n_rows))
