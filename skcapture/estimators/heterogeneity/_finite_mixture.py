"""Pledger's finite mixtures, conditional on capture."""

from dataclasses import replace

import numpy as np

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import require_complete, require_enough_occasions
from skcapture.core._solver import Metric, highest, settled
from skcapture.data._coding import Coding
from skcapture.data._design import Cells
from skcapture.data._study import Study
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.estimators.common._naive import bounded_naive_root, huggins_system, naive_start
from skcapture.estimators.heterogeneity._classes import Classes
from skcapture.estimators.heterogeneity._mixture_model import MixtureModel, mixture_system
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import likelihood_attributes
from skcapture.utils._arguments import check_count
from skcapture.utils._typing import Array, UserData

# A fit with fewer classes that has run off is no use as a start beyond this multiple of those seen.
_LARGEST_START = 50


class FiniteMixture(FrequencyInput, RegressionEstimator):
    """Hidden classes of animals that differ in how easily they are caught (Pledger 2000).

    Each class has its own intercept, and all share the other coefficients. The likelihood is
    conditional on capture; :class:`FullLikelihood` around it gives MARK's full likelihood. The
    starts are fixed, so a fit has no randomness. It needs twice as many occasions as classes.

    The default interval is the profile. It often has no upper end, since a class that is almost
    never caught can be of any size.

    Parameters
    ----------
    n_classes : int, default=2
    formula, time, behavior, occasion_covariates, n_occasions
        As for :class:`Huggins`.

    Attributes
    ----------
    n_classes_ : int
        Fewer than ``n_classes`` where a further class fits no better.
    class_proportions_ : ndarray
        In the population, from the class that is hardest to catch to the easiest.
    class_probabilities_ : ndarray
        The chance of a first capture on one occasion, averaged over the occasions and over the
        caught animals' covariates.
    intercept_, coef_
        The intercept is the first class's. After the usual terms come ``class=2``, which that class
        adds to the logit, and ``log_share=2``, the log of its share over the first's. Their Wald
        tests do not test for heterogeneity. The other attributes are those of :class:`Huggins`,
        whose AIC is comparable.

    Examples
    --------
    >>> counts, animals = [1, 2, 3, 4, 5, 6], [120, 62, 38, 31, 20, 6]
    >>> fit = FiniteMixture(n_occasions=6).fit(counts, sample_weight=animals)
    >>> round(fit.population_size_), fit.class_probabilities_.round(2).tolist()
    (387, [0.15, 0.62])
    """

    _interval_methods = ("profile", "inverted", "lognormal", "wald")

    def __init__(
        self,
        n_classes: int = 2,
        *,
        formula: str | None = None,
        time: bool = False,
        behavior: bool = False,
        occasion_covariates: UserData = None,
        n_occasions: int | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.formula = formula
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.n_occasions = n_occasions

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_count("n_classes", self.n_classes)
        remedy = "Fit fewer classes, or use Huggins or Chao."
        t = require_enough_occasions(
            study, 2 * self.n_classes, f"A mixture of {self.n_classes} classes", remedy
        )
        require_complete(study)
        coding, design = self._code(study)
        cells, weights = Cells.of(study, design), study.weights
        gram = cells.gram(weights)

        def model_from(simpler: Classes, size: float, n_classes: int) -> MixtureModel:
            first = simpler
            while len(first.intercepts) < n_classes:
                first = next(first.with_one_more())
            return MixtureModel(
                study=study,
                coding=_with_classes(coding, n_classes),
                theta=first.theta,
                likelihood="Huggins",
                n_classes=n_classes,
                simpler=simpler,
                simpler_size=size,
            )

        rough = Classes.of(naive_start(study, coding), 1)
        while len(rough.intercepts) < self.n_classes - 1:
            rough = next(rough.with_one_more())
        with explained(study, coding, model_from(rough, 2 * study.n_observed, self.n_classes)):
            root, system = (
                bounded_naive_root(study, coding, cells),
                huggins_system(cells, weights, None),
            )
        model, ascent = model_from(Classes.of(root.theta, 1), 0.0, 1), None
        for n_classes in range(2, self.n_classes + 1):
            size = float(system.terms(root.theta, derivatives=False).h @ weights)
            simpler = Classes.of(root.theta, n_classes - 1)
            model = model_from(_drawn_in(simpler, size / study.n_observed), size, n_classes)
            model = replace(model, simpler_size=min(size, _LARGEST_START * study.n_observed))
            system = mixture_system(cells, weights, n_classes)
            metric = Metric.of(gram, 2 * n_classes - 2)
            ascent = highest(system.totals, model.restarts(None), metric)
            root = ascent.root
        with explained(study, coding, model):
            root = root if ascent is None else model.tidied(settled(ascent))
            linear = model.linearized(root, system.terms(root.theta), system)
        k, n_cells = len(root.theta), t * study.n_observed
        attributes = likelihood_attributes(study, linear.loglik, k, n_cells)
        model = replace(model, theta=root.theta)
        return Estimate.of(model, linear, attributes).with_profile_interval()


def _with_classes(coding: Coding, n_classes: int) -> Coding:
    further = range(2, n_classes + 1)
    return coding.with_parameters(
        [f"{name}={c}" for name in ("class", "log_share") for c in further]
    )


def _drawn_in(classes: Classes, multiple: float) -> Classes:
    """Make the rarest class smaller and easier to catch alike, which keeps the captures."""
    if multiple <= _LARGEST_START or len(classes.intercepts) == 1:
        return classes
    moved: Array = np.log(multiple / _LARGEST_START) * (classes.shifts == classes.shifts.min())
    return Classes(classes.slopes, classes.intercepts + moved, classes.log_shares - moved)
