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
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_count
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import UserData

# A fit with fewer classes that has run off is no use as a start beyond this multiple of those seen.
_MAX_START_MULTIPLE = 50


class FiniteMixture(FrequencyInput, RegressionEstimator):
    """Estimate the size when animals fall into hidden classes that differ in capture probability.

    Use it for heterogeneity that no covariate explains. The model is Pledger's (2000). Each class
    has its own intercept, and all share the other coefficients. The likelihood is conditional on
    capture; :class:`FullLikelihood` around it gives MARK's full likelihood. The starting values are
    fixed, so a fit has no randomness. It needs twice as many occasions as classes.

    The default interval is the profile. It often has no upper end, since a class that is almost
    never caught can be of any size.

    Parameters
    ----------
    n_classes : int, default=2
        The number of classes.
    formula, time, behavior, occasion_covariates, n_occasions
        The model for the capture probability, and the number of occasions. As for :class:`Huggins`.
    progress : bool, default=True
        Show that the fit is still running, once it has taken two seconds.

    Attributes
    ----------
    n_classes_ : int
        The number of distinct classes found. It is below ``n_classes`` where a further class fits
        no better.
    class_proportions_ : ndarray
        Each class's share of the population, from the class that is hardest to catch to the
        easiest.
    class_probabilities_ : ndarray
        Each class's probability of a first capture on one occasion, averaged over the occasions and
        over the caught animals' covariates.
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
        progress: bool = True,
    ) -> None:
        self.n_classes = n_classes
        self.formula = formula
        self.time = time
        self.behavior = behavior
        self.occasion_covariates = occasion_covariates
        self.n_occasions = n_occasions
        self.progress = progress

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        check_count("n_classes", self.n_classes)
        advice = Message(
            "Fit fewer classes, or use ",
            EstimatorName("Huggins"),
            " or ",
            EstimatorName("Chao"),
            ".",
        )
        n_occasions = require_enough_occasions(
            study, 2 * self.n_classes, f"A mixture of {self.n_classes} classes", advice
        )
        require_complete(study)
        coding, design = self._code(study)
        cells = Cells.of(study, design)
        gram = cells.gram(study.weights)

        # The fit begins with one class. If that fails, a rough mixture gives the lower bound.
        rough = Classes.of(naive_start(study, coding), 1).split_up_to(self.n_classes - 1)
        rough_model = _initial_model(study, coding, self.n_classes, rough, 2 * study.n_observed)
        with explained(study, coding, rough_model):
            root = bounded_naive_root(study, coding, cells)
            system = huggins_system(cells, study.weights, None)
        model = _initial_model(study, coding, 1, Classes.of(root.theta, 1), simpler_size=0.0)

        # Classes are added one at a time, and each fit starts from the one before.
        ascent = None
        for n_classes in range(2, self.n_classes + 1):
            size = float(system.terms(root.theta, derivatives=False).h @ study.weights)
            simpler = _with_bounded_size(
                Classes.of(root.theta, n_classes - 1), size / study.n_observed
            )
            bounded_size = min(size, _MAX_START_MULTIPLE * study.n_observed)
            model = _initial_model(study, coding, n_classes, simpler, bounded_size)
            system = mixture_system(cells, study.weights, n_classes)
            metric = Metric.of(gram, 2 * n_classes - 2)
            ascent = highest(system.totals, model.restarts(None), metric)
            root = ascent.root

        with explained(study, coding, model):
            # Only the last fit must have converged.
            if ascent is not None:
                root = model.tidied(settled(ascent))
            linear = model.linearized(root, system.terms(root.theta), system)
        sample_size = n_occasions * study.n_observed
        attributes = likelihood_attributes(study, linear.loglik, len(root.theta), sample_size)
        model = replace(model, theta=root.theta)
        return Estimate.of(model, linear, attributes).with_profile_interval()


def _initial_model(
    study: Study, coding: Coding, n_classes: int, simpler: Classes, simpler_size: float
) -> MixtureModel:
    """A mixture at its starting values, which come from a fit with fewer classes."""
    further_classes = range(2, n_classes + 1)
    names = [f"class={number}" for number in further_classes]
    names += [f"log_share={number}" for number in further_classes]
    return MixtureModel(
        study=study,
        coding=coding.with_parameters(names),
        theta=simpler.split_up_to(n_classes).theta,
        likelihood="Huggins",
        n_classes=n_classes,
        simpler=simpler,
        simpler_size=simpler_size,
    )


def _with_bounded_size(classes: Classes, multiple: float) -> Classes:
    """Pull back a fit that has run off to a size of ``multiple`` times the number seen.

    The class that is hardest to catch becomes smaller and easier to catch by the same factor, which
    keeps its captures.
    """
    if multiple <= _MAX_START_MULTIPLE or classes.n_classes == 1:
        return classes
    is_hardest = classes.shifts == classes.shifts.min()
    change = np.where(is_hardest, np.log(multiple / _MAX_START_MULTIPLE), 0.0)
    return Classes(classes.slopes, classes.intercepts + change, classes.log_shares - change)
