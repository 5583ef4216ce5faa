"""The bootstrap, around any estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from skcapture.base._compose import fit_inner, for_repeats, layers, reporter, with_fixed_terms
from skcapture.base._wrapper import Wrapper
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import check_choice, check_count, generator
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Message, message_of
from skcapture.utils._parallel import run_chunks
from skcapture.utils._typing import Array, Seed
from skcapture.wrappers.resampling._batched import WeightBatch
from skcapture.wrappers.resampling._bca import bca_acceleration, bca_levels
from skcapture.wrappers.resampling._refit import Refits, refit_each, without_data

# Beyond this share of failed refits, the upper end of a 95% interval would lie among them.
_MAX_FAILED_SHARE = 0.025
# The number of resamples that a worker takes at a time, with one random generator.
_CHUNK_SIZE = 50
# With more trials than this, a binomial draw is as good as a Poisson one, and might overflow.
_MAX_BINOMIAL_TRIALS = 1e15


class Bootstrap(Wrapper):
    """Standard errors and percentile intervals by resampling, around any estimator.

    Use it when the estimator's own standard error is in doubt, or leaves out a step such as the
    choice of model. The size and the coefficients stay those of the estimator. Each resample
    repeats the whole fit: Pipeline steps, propensities, error variances and any SIMEX.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
        The estimator to fit.
    n_resamples : int, default=1000
        The number of resamples.
    kind : {"population", "rows", "parametric"}, default="population"
        What is resampled. ``"population"`` resamples the estimated population, unseen animals
        included, so the number caught varies. ``"rows"`` resamples the n animals caught, and adds
        the variance of n, ``N * (N - n) / n``, to the standard error and the interval.
        ``"parametric"`` is like ``"population"``, with captures drawn anew from the fitted model,
        and Pipeline steps kept as fitted. It needs a full model: not a wrapper, regression
        calibration, the martingale estimator, or the conditional score with replicates.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    random_state : int or numpy.random.Generator, optional
        The seed, for results that can be repeated. It also seeds a wrapped estimator that has no
        seed of its own.
    progress : bool, default=True
        Show a progress bar once the work has taken two seconds.

    Attributes
    ----------
    replicates_ : pandas.DataFrame
        Each resample's ``population_size`` and coefficients; NaN where the fit failed.
    n_failures_ : int
        The number of resamples whose fit failed.
    failures_ : dict
        How often each error arose. Failures are mostly sizes with no bound, so leaving them out
        shortens the interval.
    population_size_se_, cov_
        The size's standard error and the coefficients' covariance, from the replicates.
        ``confidence_interval`` also takes ``method="percentile"``, which is its default, and
        ``"bca"``, which corrects that for bias and skew (Efron 1987). ``subpopulation_sizes`` keeps
        the estimator's own standard errors.
    acceleration_ : float
        The BCa interval's acceleration, from a refit without each distinct row; beyond 500 of
        those, from the influences. It is worked out when first asked for.
    estimator_ : estimator
        The wrapped estimator, fitted to the data as given. The other attributes are the
        estimator's.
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
        study.whole_weights("The bootstrap")  # refuses fractional weights
        rng = generator(self.random_state)
        estimator = for_repeats(self.estimator, rng)
        estimate = fit_inner(estimator, study, start).wrapped()
        # CompleteCase(rescale=False) can give fewer animals than were caught.
        size = max(estimate.size, study.n_observed)

        resampler = self._resampler(with_fixed_terms(estimator, estimate), study, estimate, size)
        # One refit of an estimator that itself resamples is work enough for a chunk.
        is_slow = any(getattr(layer, "_resamples", False) for layer in layers(resampler.estimator))
        chunks = run_chunks(
            resampler,
            range(self.n_resamples),
            chunk_size=1 if is_slow else _CHUNK_SIZE,
            random_state=rng,
            n_jobs=self.n_jobs,
            progress="Bootstrap" if self.progress else None,
        )
        refits = Refits.joined(chunks)
        if self.n_resamples - len(refits.failures) < 2:
            raise EstimationError(Message("The bootstrap has no result. ", refits.failure_report()))

        variance = np.nanvar(refits.values[:, 0], ddof=1)
        if self.kind == "rows":  # those hold n fixed, so add what its variance does to the size
            variance += size * (size - study.n_observed) / study.n_observed
        estimate = self._with_replicates(estimate, refits, float(variance))
        return self._with_failure_report(estimate, refits)

    def _resampler(
        self, estimator: Any, study: Study, estimate: Estimate, size: float
    ) -> "_Resampler":
        # Equal rows are merged, so that the draws do not depend on the order of the rows.
        units, _ = study.collapsed()
        model = batch = None
        if self.kind == "parametric":
            estimator, model = _generative_model(estimator, units)
        else:
            batch = WeightBatch.of(estimator, units, estimate)
        population_size = None if self.kind == "rows" else size
        return _Resampler(estimator, units, without_data(estimate), population_size, model, batch)

    def _with_replicates(self, estimate: Estimate, refits: Refits, variance: float) -> Estimate:
        """Replace the estimate's variances by the bootstrap's, and add the replicates."""
        columns = ["population_size", "intercept", *estimate.names]
        replicates = pd.DataFrame(refits.values, columns=columns)
        cov = replicates.iloc[:, 1:].replace(-np.inf, np.nan).cov().to_numpy()
        return replace(estimate, interval=None, variance=variance, cov=cov).adding(
            note=f"Standard errors and intervals are from {self.n_resamples:,} bootstrap resamples "
            f'of the kind "{self.kind}".',
            replicates_=replicates,
            n_failures_=len(refits.failures),
            failures_=refits.failure_counts,
        )

    def _with_failure_report(self, estimate: Estimate, refits: Refits) -> Estimate:
        """Mention a few failed refits in a note, and many in a finding."""
        if not refits.failures:
            return estimate
        if len(refits.failures) <= _MAX_FAILED_SHARE * self.n_resamples:
            return estimate.adding(note=refits.failure_report())
        finding = Finding(
            "The interval's upper end may be far too low. ",
            refits.failure_report(),
            code="failed_refits",
        )
        return estimate.adding(finding=finding)

    @property
    def acceleration_(self) -> float:
        """The skewness that the BCa interval allows for."""
        if "_result" not in vars(self):
            raise AttributeError("acceleration_ is available only after fit.")
        inner = cast(Estimate, self._result.inner)
        # It takes many refits, so it is computed on first use and kept with the result.
        if "_acceleration" not in inner.attributes:
            estimator = for_repeats(self._as_set.estimator, generator(0))
            study = self._result.used_study
            inner.attributes["_acceleration"] = bca_acceleration(estimator, study, inner)
        return float(inner.attributes["_acceleration"])

    def _interval(self, level: float, method: str) -> tuple[float, float]:
        if method in ("profile", "inverted"):
            return reporter(self.estimator_).confidence_interval(level, method)
        if method not in ("percentile", "bca"):
            return super()._interval(level, method)
        sizes = self.replicates_.iloc[:, 0].dropna().to_numpy()
        levels = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        if method == "bca":
            levels = bca_levels(levels, sizes, self.population_size_, self.acceleration_)
        low, median, high = np.quantile(sizes, levels)
        # The stretch is 1, except where the standard error has the variance of n added.
        sd = sizes.std(ddof=1)
        stretch = 1.0 if sd == 0 else self.population_size_se_ / sd
        low = median + stretch * (low - median)
        high = median + stretch * (high - median)
        return max(low, self.n_observed_), max(high, self.n_observed_)


def _generative_model(estimator: Any, units: Study) -> tuple[Any, CaptureModel]:
    """Return the final estimator and its fitted model, or raise if that cannot simulate."""
    fit = fit_inner(estimator, units)
    reason = (
        f"{type(fit.estimator).__name__} has no full model of the captures and the measurements."
    )
    if fit.inner is None and fit.model is not None:
        try:
            # A trial draw of one animal, which a model that cannot simulate refuses.
            fit.model.redraw(np.zeros(1, dtype=np.intp), np.random.default_rng(0))
        except ValueError as error:
            reason = message_of(error)
        else:
            return fit.estimator, fit.model
    raise ValueError(
        Message(
            'kind="parametric" is not possible here. ',
            reason,
            " Use ",
            Argument("kind", "population"),
            ".",
        )
    )


@dataclass(frozen=True)
class _Resampler:
    """The task that a worker runs: draw a chunk of resamples, and refit the estimator to each."""

    estimator: Any
    units: Study  # the distinct rows, with their frequencies
    original: Estimate
    population_size: float | None  # None keeps the number caught fixed
    model: CaptureModel | None  # draws new captures, for the parametric bootstrap
    batch: WeightBatch | None

    def __call__(self, resamples: Sequence[int], rng: np.random.Generator) -> list[Refits]:
        n_caught = self._draw_numbers_caught(len(resamples), rng)
        row_probabilities = self.units.weights / self.units.n_observed
        if self.batch is None:
            studies = (self._study(rng.multinomial(n, row_probabilities), rng) for n in n_caught)
            return [refit_each(self.estimator, studies, self.original)]

        weights = rng.multinomial(n_caught, row_probabilities)
        values = self.batch(weights.astype(float))
        is_unsolved = np.isnan(values[:, 0])
        if not is_unsolved.any():
            return [Refits(values, ())]
        studies = (self._study(frequencies, rng) for frequencies in weights[is_unsolved])
        one_by_one = refit_each(self.estimator, studies, self.original)
        values[is_unsolved] = one_by_one.values
        return [Refits(values, one_by_one.failures)]

    def _draw_numbers_caught(self, n_resamples: int, rng: np.random.Generator) -> Array:
        """Draw each resample's number caught, which is binomial(N, n / N) unless it is fixed."""
        n_observed = self.units.n_observed
        if self.population_size is None:
            return np.full(n_resamples, round(n_observed))
        whole_size = np.ceil(self.population_size - 1e-6)
        n_trials = int(min(whole_size, max(_MAX_BINOMIAL_TRIALS, n_observed)))
        return rng.binomial(n_trials, n_observed / n_trials, n_resamples)

    def _study(self, frequencies: Array, rng: np.random.Generator) -> Study | None:
        """Make the resample that has each row so many times, or None if that leaves no animal."""
        if not frequencies.any():
            return None
        if self.model is None:
            return self.units.reweighted(frequencies.astype(float))
        drawn = self.model.redraw(np.repeat(np.arange(len(frequencies)), frequencies), rng)
        return replace(drawn, weights=np.ones(drawn.n_rows))
