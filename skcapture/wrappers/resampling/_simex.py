"""Simulation and extrapolation, around any estimator that ignores measurement error."""

from dataclasses import replace
from typing import Any, NamedTuple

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
    steps_within,
    with_fixed_terms,
)
from skcapture.base._wrapper import Wrapper
from skcapture.checks._measurement_error import error_findings
from skcapture.checks._plausible_error import error_scale_findings
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._error_model import ErrorModel, require_raw_readings
from skcapture.estimators.measurement_error._uneven_error import (
    MeasurementErrorEstimator,
    split_by_group,
)
from skcapture.preprocessing._instruments import Source, source_name, sources_of
from skcapture.results._estimate import Estimate
from skcapture.results._group_sizes import GroupSizes
from skcapture.utils._arguments import check_choice, check_count, generator
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._parallel import run_chunks
from skcapture.utils._typing import Seed, UserData
from skcapture.wrappers.resampling._batched import NoiseBatch
from skcapture.wrappers.resampling._extrapolation import EXTRAPOLANTS
from skcapture.wrappers.resampling._refit import Refits, influences_of, without_data
from skcapture.wrappers.resampling._simex_curve import Curve, extrapolated_estimate
from skcapture.wrappers.resampling._simex_findings import (
    first_excess_error,
    with_extrapolation_remarks,
)
from skcapture.wrappers.resampling._simex_grid import LambdaGrid
from skcapture.wrappers.resampling._simex_groups import simex_group_sizes
from skcapture.wrappers.resampling._simex_noise import Simulator, noise_factors
from skcapture.wrappers.resampling._simex_variance import (
    influence_variance,
    stefanski_cook_variance,
)

# The default number of simulations at each point.
_N_SIMULATIONS = 100
# The same on a large grid, whose many points already steady the curve.
_N_SIMULATIONS_ON_LARGE_GRID = 10
# A grid is large if it has more points than this.
_MAX_SMALL_GRID = 25


class _Correction(NamedTuple):
    """The corrected estimate, and what it was extrapolated from."""

    estimate: Estimate
    curve: Curve
    refits: Refits


class SIMEX(MeasurementErrorEstimator, Wrapper):
    """Correct for measurement error by simulation and extrapolation (Cook and Stefanski 1994).

    Use it around an estimator that has no correction of its own. It shows how the estimate changes
    as error is added, and extends that trend back to no error. Further error, ``lambda`` times the
    variance, is added to every reading before any averaging. The refits' means are extrapolated
    back to ``lambda = -1``, which is no error. The curve is an approximation, so where
    :class:`ConditionalScore` or :class:`ParametricEM` suits the model, prefer it. Pipeline steps
    are fitted once, to the data as given.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
        An estimator that does not itself correct for error.
    error_variance : float, array-like or dict, optional
        The variance of one reading's error; a matrix gives covariances too. A dict gives it by
        covariate, by instrument, or by both, as ``"length[laser]"``. None estimates it from
        replicates within and between instruments. It may also have a value for each animal.
    reliability, error_by : optional
        The error as a reliability, and the groups that differ in their error. As for
        :class:`ConditionalScore`.
    lambdas : array-like, default=(0, 0.5, 1, 1.5, 2)
        The amounts of error to add, as multiples of the error variance. The naive (uncorrected)
        fit, at 0, is always included.
    n_simulations : int, optional
        The number of refits at each point. None is 100, or 10 on a grid of more than 25 points.
        They come in pairs with opposite noise, and reuse it at every point, which steadies the
        curve.
    extrapolant : {"auto", "linear", "quadratic", "rational"}, default="auto"
        The curve that is extrapolated. ``"auto"`` is ``a + b * lambda / (1 + c * lambda)``, with c
        between 0 and 0.75, fitted to the log of the number unseen and to each coefficient. A
        quadratic leaves half the size's bias or more. ``"rational"`` is that ratio on the size
        itself with c free, which is less stable; where its pole is too near, a quadratic is used,
        with a note.
    design : {"auto", "grid", "diagonal"}, default="auto"
        Which combinations of lambdas are simulated. With several instruments, the grid gives each
        its own lambda, as Dotto and Farcomeni do, and has k**r points. The diagonal gives all the
        same lambda, and has k. ``"auto"`` is the grid up to 125 points.
    correlated_errors : bool, default=True
        Whether the covariates' errors may be correlated. As for :class:`ConditionalScore`.
    variance : {"auto", "stefanski-cook"}, default="auto"
        How the standard errors are computed. ``"auto"`` extrapolates each animal's influence
        (Carroll and others 1996), and allows for an estimated error variance. An estimator that
        solves no estimating equations has no influences, and gets Stefanski and Cook's (1995)
        variance: the refits' mean variance less the variance between them, extrapolated by a
        polynomial. That variance tends to be too small, and can be negative; then it is NaN, with a
        warning. :class:`Bootstrap` around SIMEX has neither fault.
    n_jobs, random_state, progress
        The number of workers, the seed, and whether to show progress. As for :class:`Bootstrap`.

    Attributes
    ----------
    curve_ : pandas.DataFrame
        For each point, indexed by its lambdas: the refits' mean ``population_size`` and
        coefficients, and the ``n_fits`` that succeeded.
    error_variance_ : float or dict
        The variance of one reading's error. It is a dict where there are several covariates or
        instruments.
    error_covariance_ : ndarray of shape (s, s)
        The errors' covariance matrix, with a row for each entry of ``error_variance_``.
    n_failures_, failures_
        The number of refits that failed, and their reasons. As for :class:`Bootstrap`.
    estimator_ : estimator
        The wrapped estimator, fitted with no correction. The size is not a sum over the animals, so
        there are no ``contributions_`` or ``subpopulation_sizes``. :func:`compare_sizes` and
        :func:`size_trend` do work.
    """

    _corrects_for_error = True
    _resamples = True

    def __init__(
        self,
        estimator: Any,
        *,
        error_variance: UserData = None,
        reliability: UserData = None,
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
        self.reliability = reliability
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
        """Keep only the readings that a formula uses, on the scale that it uses them.

        Those are the ones that get noise. A formula after Pipeline steps refers to their output,
        so then all the readings are kept.
        """
        study = split_by_group(study, self.error_by)
        method = innermost(self.estimator)
        has_formula = is_native(method) and getattr(method, "formula", None) is not None
        if not has_formula or steps_within(self.estimator):
            return study
        selected = method._select(study)
        return replace(study, readings=selected.readings, ignored=selected.ignored)

    def _review(self, estimate: Estimate) -> list[Finding]:
        findings: list[Finding] = []
        if estimate.names:
            findings += error_findings(estimate)
        if self.error_variance is not None and estimate.model is not None:
            findings += error_scale_findings(estimate.model)
        return findings

    def _check_params(self) -> None:
        check_choice("extrapolant", self.extrapolant, EXTRAPOLANTS)
        check_choice("design", self.design, ("auto", "grid", "diagonal"))
        check_choice("variance", self.variance, ("auto", "stefanski-cook"))
        if self.n_simulations is not None:
            check_count("n_simulations", self.n_simulations, 2)
        for layer in layers(self.estimator):
            if getattr(layer, "_corrects_for_error", False):
                raise ValueError(
                    Message(
                        f"{type(layer).__name__} already corrects for measurement error, so SIMEX "
                        "would correct twice. Use it alone, or use SIMEX with an estimator that "
                        "ignores the error, such as ",
                        EstimatorName("Huggins"),
                        ".",
                    )
                )

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        self._check_params()
        require_raw_readings(study, "SIMEX")
        error = self._error_by_source(study)
        variances = error.covariance.diagonal().tolist()
        variance_by_source = dict(zip(sources_of(study.readings), variances, strict=True))
        grid = self._grid(variance_by_source)

        rng = generator(self.random_state)
        estimator = for_repeats(self.estimator, rng)
        naive = fit_inner(estimator, study, start)
        error_matters = any(variances) and getattr(innermost(estimator), "_uses_covariates", True)
        if error_matters:
            estimate, curve, refits = self._simulate_and_extrapolate(naive, study, error, grid, rng)
        else:
            estimate, curve, refits = self._flat_curve(naive, grid)

        by_name = {source_name(source): value for source, value in variance_by_source.items()}
        return replace(estimate, notes=estimate.notes + error.notes).adding(
            finding=first_excess_error(study, variance_by_source),
            error_variance_=by_name if len(by_name) > 1 else variances[0],
            error_covariance_=error.covariance,
            curve_=curve.table(naive.names),
            n_failures_=len(refits.failures),
            failures_=refits.failure_counts,
            _curve=curve,
        )

    def _group_sizes(self, estimate: Estimate, study: Study, by: UserData) -> GroupSizes:
        assert estimate.inner is not None
        if estimate.size == estimate.inner.size:  # the error changed nothing
            return super()._group_sizes(estimate, study, by)
        study = self._select(estimate.given_study)
        error = self._error_by_source(study)
        return simex_group_sizes(estimate, study, error, by)

    def _grid(self, variance_by_source: dict[Source, float]) -> LambdaGrid:
        """Lay out the lambdas, with an axis for each instrument that has error, if that suits."""
        instruments = []
        # The groups of error_by pose as instruments, but get axes of their own only on request.
        if self.error_by is None or self.design == "grid":
            for (_, instrument), variance in variance_by_source.items():
                if variance != 0 and instrument not in instruments:
                    instruments.append(instrument)
        return LambdaGrid.of(self.lambdas, instruments, self.design, self.extrapolant)

    def _simulations_per_point(self, grid: LambdaGrid) -> int:
        if self.n_simulations is not None:
            return self.n_simulations
        if len(grid.points) > _MAX_SMALL_GRID:
            return _N_SIMULATIONS_ON_LARGE_GRID
        return _N_SIMULATIONS

    def _flat_curve(self, naive: Estimate, grid: LambdaGrid) -> _Correction:
        """Repeat the naive fit at every point, where added error would change nothing."""
        values = np.tile([naive.size, *naive.coefficients], (len(grid.points) - 1, 1))
        refits = Refits(values, ())
        curve = Curve.of(naive, refits, grid, 1, self.extrapolant)
        estimate = extrapolated_estimate(naive, curve, naive.variance, naive.cov)
        return _Correction(estimate, curve, refits)

    def _simulate_and_extrapolate(
        self,
        naive: Estimate,
        study: Study,
        error: ErrorModel,
        grid: LambdaGrid,
        rng: np.random.Generator,
    ) -> _Correction:
        # Each animal needs noise of its own, and so a row. Sorting them first makes the result
        # independent of the order of the rows.
        units, unit_of_row = study.collapsed()
        animals = units.repeated("SIMEX")
        # A scaler or a spline fitted anew would give each lambda's coefficients other units.
        estimator = with_fixed_terms(as_frozen(naive), naive)
        start = without_data(naive)
        naive_influences = None
        if self.variance == "auto":
            naive_influences = influences_of(fit_inner(estimator, animals, start))
        has_influences = naive_influences is not None
        if not has_influences:  # Stefanski and Cook take the error variance as known
            error = replace(error, entries=(), influence=error.influence[:0])

        simulator = Simulator(
            estimator=estimator,
            study=animals,
            naive=start,
            factors=noise_factors(animals, error, grid),
            relative_sds=[error.relative_sd(*item) for item in animals.readings.items()],
            with_influences=has_influences,
            batch=NoiseBatch.of(estimator, animals, start) if has_influences else None,
        )
        n_simulations = self._simulations_per_point(grid)
        refits = self._run_simulations(simulator, n_simulations, rng)
        curve = Curve.of(naive, refits, grid, n_simulations, self.extrapolant)

        if naive_influences is None:
            variance, cov = stefanski_cook_variance(curve, naive, refits, self.extrapolant)
        else:
            # The influences on the error covariance are by the study's rows. Put them by animal.
            _, row_of_unit = np.unique(unit_of_row, return_index=True)
            row_of_animal = row_of_unit[units.repeated_rows("SIMEX")]
            error = replace(error, influence=error.influence[:, row_of_animal])
            variance, cov = influence_variance(curve, naive_influences, refits, error)
            if naive.linearization is not None:
                variance += naive.linearization.outside_variance()

        estimate = extrapolated_estimate(naive, curve, variance, cov)
        estimate = with_extrapolation_remarks(
            estimate, naive, curve, self.extrapolant, has_influences=has_influences
        )
        if refits.failures:
            estimate = estimate.adding(
                finding=Finding(refits.failure_report(), code="failed_refits")
            )
        return _Correction(estimate, curve, refits)

    def _run_simulations(
        self, simulator: Simulator, n_simulations: int, rng: np.random.Generator
    ) -> Refits:
        pairs = run_chunks(
            simulator,
            range(n_simulations),
            chunk_size=2,
            random_state=rng,
            n_jobs=self.n_jobs,
            progress="SIMEX" if self.progress else None,
        )
        return Refits.joined(pairs)

    def extrapolate(self, lambdas: UserData = -1.0) -> pd.DataFrame:
        """Evaluate the fitted extrapolant where every instrument has the same lambda.

        Parameters
        ----------
        lambdas : float or array-like, default=-1.0
            The amounts of added error. -1 is no measurement error, and 0 is the data as given.

        Returns
        -------
        pandas.DataFrame
            The size and the coefficients, with a row for each lambda.
        """
        check_is_fitted(self, "population_size_")
        lambdas = np.atleast_1d(lambdas).astype(float)
        attributes = self._result.attributes
        columns = attributes["curve_"].columns[:-1]  # without n_fits
        values = attributes["_curve"].at(lambdas)
        return pd.DataFrame(values, pd.Index(lambdas, name="lambda"), columns)
