"""Simulation and extrapolation, around any estimator that ignores measurement error."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skcapture.base._compose import (
    as_frozen,
    fit_inner,
    for_repeats,
    innermost,
    is_native,
    layers,
    split,
    with_fixed_terms,
)
from skcapture.base._wrapper import Wrapper
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._plausible_error import error_scale_findings
from skcapture.data._columns import as_array, as_numbers
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._error_model import ErrorModel, require_raw_readings
from skcapture.estimators.measurement_error._sources import (
    ErrorArguments,
    source_model,
    split_by_group,
)
from skcapture.preprocessing._instruments import Source, source_name, sources_of
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, check_count, generator
from skcapture.utils._findings import Finding
from skcapture.utils._parallel import run_chunks
from skcapture.utils._typing import Array, Seed, UserData
from skcapture.wrappers.resampling._batched import ByNoise
from skcapture.wrappers.resampling._extrapolation import EXTRAPOLANTS, determines
from skcapture.wrappers.resampling._refit import Refits, bare, influences_of
from skcapture.wrappers.resampling._simex_curve import Curve, extrapolated
from skcapture.wrappers.resampling._simex_findings import (
    first_excess_error,
    with_extrapolation_remarks,
)
from skcapture.wrappers.resampling._simex_noise import Simulator, noise_factors
from skcapture.wrappers.resampling._simex_variance import from_influences, from_refits

_LARGEST_AUTOMATIC_GRID = 125
_LARGEST_GRID = 20_000


class SIMEX(ErrorArguments, Wrapper):
    """Correct for measurement error by simulation and extrapolation (Cook and Stefanski 1994).

    Further error, ``lambda`` times the variance, is added to every reading before any averaging.
    The refits' means are extrapolated back to ``lambda = -1``, which is no error. The curve is an
    approximation, so where :class:`ConditionalScore` or :class:`ParametricEM` suits the model,
    prefer it. Pipeline steps are fitted once, to the data as given.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
        One that does not itself correct for error.
    error_variance : float, array-like or dict, optional
        Of one reading; a matrix gives covariances too. A dict gives it by covariate, by
        instrument, or by both, as ``"length[laser]"``. None estimates it from replicates within
        and between instruments. It may also have a value for each animal.
    error_by : str, optional
        As for :class:`ConditionalScore`.
    lambdas : array-like, default=(0, 0.5, 1, 1.5, 2)
        The naive fit, at 0, is always included.
    n_simulations : int, optional
        The refits at each point. None is 100, or 10 on a grid of more than 25 points. They come in
        pairs with opposite noise, and reuse it at every point, which steadies the curve.
    extrapolant : {"auto", "linear", "quadratic", "rational"}, default="auto"
        ``"auto"`` is ``a + b * lambda / (1 + c * lambda)``, with c between 0 and 0.75, fitted to
        the log of the number unseen and to each coefficient. A quadratic leaves half the size's
        bias or more. ``"rational"`` is that ratio on the size itself with c free, which is less
        stable; where its pole is too near, a quadratic is used, with a note.
    design : {"auto", "grid", "diagonal"}, default="auto"
        With several instruments, the grid gives each its own lambda, as Dotto and Farcomeni do,
        and has k**r points. The diagonal gives all the same lambda, and has k. ``"auto"`` is the
        grid up to 125 points.
    correlated_errors : bool, default=True
        As for :class:`ConditionalScore`.
    variance : {"auto", "stefanski-cook"}, default="auto"
        ``"auto"`` extrapolates each animal's influence (Carroll and others 1996), and counts an
        estimated error variance. An estimator that solves no estimating equations has no
        influences, and gets Stefanski and Cook's (1995) variance: the refits' mean variance less
        the variance between them, extrapolated by a polynomial. That runs small, and can be
        negative; then it is NaN, with a warning. :class:`Bootstrap` around SIMEX has neither fault.
    n_jobs, random_state, progress
        As for :class:`Bootstrap`.

    Attributes
    ----------
    curve_ : pandas.DataFrame
        For each point, indexed by its lambdas: the refits' mean ``population_size`` and
        coefficients, and the ``n_fits`` that succeeded.
    error_variance_ : float or dict
        A dict where there are several covariates or instruments.
    error_covariance_ : ndarray of shape (s, s)
        With a row for each entry of ``error_variance_``.
    n_failures_, failures_
        As for :class:`Bootstrap`.
    estimator_ : estimator
        The naive fit. The size is not a sum over the animals, so there are no ``contributions_``
        or sub-population sizes.
    """

    _corrects_for_error = True
    _resamples = True

    def __init__(
        self,
        estimator: Any,
        *,
        error_variance: UserData = None,
        error_by: str | None = None,
        lambdas: UserData = (0.0, 0.5, 1.0, 1.5, 2.0),
        n_simulations: int | None = None,
        extrapolant: str = "auto",
        design: str = "auto",
        correlated_errors: bool = True,
        variance: str = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.error_variance = error_variance
        self.error_by = error_by
        self.lambdas = lambdas
        self.n_simulations = n_simulations
        self.extrapolant = extrapolant
        self.design = design
        self.correlated_errors = correlated_errors
        self.variance = variance
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def _select(self, study: Study) -> Study:
        """Only the readings that a formula takes get noise, and on the scale that it takes them."""
        study, inside = split_by_group(study, self.error_by), list(layers(self.estimator))
        piped = any(split(each.estimator)[0] for each in (self, *inside[:-1]))
        if piped or not is_native(inside[-1]) or getattr(inside[-1], "formula", None) is None:
            return study
        selected = inside[-1]._select(study)
        return replace(study, readings=selected.readings, ignored=selected.ignored)

    def _review(self, estimate: Estimate) -> list[str]:
        findings, model = error_findings(estimate) if estimate.names else [], estimate.model
        if self.error_variance is None or model is None:
            return findings
        return [*findings, *error_scale_findings(model)]

    def _check(self, study: Study) -> None:
        check_choice("extrapolant", self.extrapolant, EXTRAPOLANTS)
        check_choice("design", self.design, ("auto", "grid", "diagonal"))
        check_choice("variance", self.variance, ("auto", "stefanski-cook"))
        if self.n_simulations is not None:
            check_count("n_simulations", self.n_simulations, 2)
        for layer in layers(self.estimator):
            if getattr(layer, "_corrects_for_error", False):
                raise ValueError(
                    f"{type(layer).__name__} already corrects for measurement error, so SIMEX "
                    "would correct twice. Use it alone, or wrap a naive estimator such as Huggins."
                )
        require_raw_readings(study, "SIMEX")

    def _points(self, sources: dict[Source, float]) -> tuple[Array, list[Any]]:
        """The (m, r) lambdas, the origin first, and the instrument of each of the r axes."""
        lambdas = np.unique(as_numbers(as_array(self.lambdas, "lambdas"), "lambdas"))
        usable = lambdas.size and np.isfinite(lambdas).all() and lambdas[0] >= 0
        axes: list[Any] = list(dict.fromkeys(s[1] for s, variance in sources.items() if variance))
        axes = axes if self.error_by is None or self.design == "grid" else []
        n_points = len(lambdas) ** len(axes)
        if (
            len(axes) < 2
            or self.design == "diagonal"
            or (self.design == "auto" and n_points > _LARGEST_AUTOMATIC_GRID)
        ):
            axes = []
        elif n_points > _LARGEST_GRID:
            raise ValueError(f'The grid would have {n_points:,} points. Use design="diagonal".')
        grid = [point for point in product(lambdas, repeat=max(len(axes), 1)) if any(point)]
        points = np.array([[0.0] * max(len(axes), 1), *grid])
        if not usable or not determines(points, self.extrapolant):
            raise ValueError(
                f"lambdas must not be negative, and must be enough to fit the extrapolant "
                f"{self.extrapolant!r}, such as (0, 0.5, 1, 1.5, 2); got {self.lambdas!r}."
            )
        return points, axes

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check(study)
        error = source_model(study, self.error_variance, self.correlated_errors)
        variances = error.covariance.diagonal().tolist()
        sources = dict(zip(sources_of(study.readings), variances, strict=True))
        points, axes = self._points(sources)
        rng = generator(self.random_state)
        estimator = for_repeats(self.estimator, rng)
        naive = fit_inner(estimator, study, start)
        if any(variances) and getattr(innermost(estimator), "_uses_covariates", True):
            estimate, curve, refits = self._corrected(naive, study, error, points, axes, rng)
        else:  # added error would change nothing
            refits = Refits(np.tile([naive.size, *naive.coefficients], (len(points) - 1, 1)), ())
            curve = Curve.of(naive, refits, points, 1, self.extrapolant)
            estimate = extrapolated(naive, curve, naive.variance, naive.cov)
        names = {source_name(source): variance for source, variance in sources.items()}
        return replace(estimate, notes=estimate.notes + error.notes).adding(
            finding=first_excess_error(study, sources),
            error_variance_=names if len(names) > 1 else variances[0],
            error_covariance_=error.covariance,
            curve_=curve.table(naive.names, axes),
            n_failures_=len(refits.failures),
            failures_=refits.reasons,
            _curve=curve,
        )

    def _corrected(
        self,
        naive: Estimate,
        study: Study,
        error: ErrorModel,
        points: Array,
        axes: list[Any],
        rng: np.random.Generator,
    ) -> tuple[Estimate, Curve, Refits]:
        units, position = study.collapsed()
        animals, runs = units.repeated("SIMEX"), self.n_simulations
        runs = runs or (100 if len(points) <= 25 else 10)
        # A scaler or a spline fitted anew would give each lambda's coefficients other units.
        estimator, start, at_origin = with_fixed_terms(as_frozen(naive), naive), bare(naive), None
        if self.variance == "auto":
            at_origin = influences_of(fit_inner(estimator, animals, start))
        if at_origin is None:
            error = replace(error, entries=(), influence=error.influence[:0])
        factors = noise_factors(animals, error, points, axes)
        spreads = [error.relative_sd(*item) for item in animals.readings.items()]
        batch = None if at_origin is None else ByNoise.of(estimator, animals, start)
        refits = Refits.joined(
            run_chunks(
                Simulator(
                    estimator, animals, start, factors, spreads, at_origin is not None, batch
                ),
                range(runs),
                chunk_size=2,
                random_state=rng,
                n_jobs=self.n_jobs,
                progress="SIMEX" if self.progress else None,
            )
        )
        curve = Curve.of(naive, refits, points, runs, self.extrapolant)
        if at_origin is None:
            variance, cov = from_refits(curve, naive, refits, self.extrapolant)
        else:
            rows = np.unique(position, return_index=True)[1][units.repeated_rows("SIMEX")]
            error = replace(error, influence=error.influence[:, rows])
            variance, cov = from_influences(curve, at_origin, refits, error)
            variance += (
                0.0 if naive.linearization is None else naive.linearization.outside_variance()
            )
        estimate = extrapolated(naive, curve, variance, cov)
        estimate = with_extrapolation_remarks(
            estimate, naive, curve, self.extrapolant, has_influences=at_origin is not None
        )
        report = Finding(refits.failure_report(), code="failed_refits") if refits.failures else None
        return estimate.adding(finding=report), curve, refits

    def extrapolate(self, lambdas: UserData = -1.0) -> pd.DataFrame:
        """Evaluate the fitted extrapolant where every instrument has the same lambda.

        Parameters
        ----------
        lambdas : float or array-like, default=-1.0

        Returns
        -------
        pandas.DataFrame
            The size and the coefficients, with a row for each lambda.
        """
        check_is_fitted(self, "population_size_")
        at, attributes = np.atleast_1d(lambdas).astype(float), self._result.attributes
        values = attributes["_curve"].at(at)
        return pd.DataFrame(values, pd.Index(at, name="lambda"), attributes["curve_"].columns[:-1])
