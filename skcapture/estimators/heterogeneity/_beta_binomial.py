"""The beta-binomial estimator, conditional on capture."""

from dataclasses import replace

import numpy as np

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import refuse_terms, require_complete, require_enough_occasions
from skcapture.core._solver import Metric, maximize
from skcapture.data._coding import Coding
from skcapture.data._design import Cells
from skcapture.data._study import Study
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.estimators.common._naive import bounded_naive_root, naive_start
from skcapture.estimators.heterogeneity._beta_model import BetaModel, beta_system
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate
from skcapture.utils._messages import Argument, EstimatorName, Message

# With fewer occasions, the counts cannot tell the beta's mean from its spread.
_MIN_OCCASIONS = 3
# The spread, sqrt(1 / (a + b)), from which the solver starts.
_INITIAL_SPREAD = 0.3


class BetaBinomial(FrequencyInput, RegressionEstimator):
    """Estimate the size when capture probability varies continuously between animals.

    Use it for heterogeneity that no covariate explains. The capture probabilities follow a beta
    distribution (Dorazio and Royle 2003). The logit of their mean is linear in the covariates, and
    the likelihood is conditional on capture. The beta allows many animals that are almost never
    caught, so its size is often the highest of the models of heterogeneity. The default interval is
    the profile, which may have no upper end. The model needs at least three occasions.

    Parameters
    ----------
    formula : str, optional
        The model for the mean capture probability, written as for :class:`Huggins`, with no terms
        that differ by occasion.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.

    Attributes
    ----------
    correlation_ : float
        The correlation between one animal's captures on two occasions, ``1 / (a + b + 1)``; 0 is no
        heterogeneity.
    coef_, coef_names_
        The coefficients and their names. The last is ``spread``, the square root of
        ``1 / (a + b)``. The other attributes are those of :class:`Huggins`, whose AIC is
        comparable.
    """

    _interval_methods = ("profile", "inverted", "lognormal", "wald")
    _refits_together = True

    def __init__(self, *, formula: str | None = None, n_occasions: int | None = None) -> None:
        self.formula = formula
        self.n_occasions = n_occasions

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        advice = Message("Use ", EstimatorName("Huggins"), " or ", EstimatorName("Chao"), ".")
        n_occasions = require_enough_occasions(study, _MIN_OCCASIONS, "BetaBinomial", advice)
        require_complete(study)
        coding, design = self._code(study)
        _refuse_occasion_terms(coding)
        cells = Cells.of(study, design)

        model = BetaModel(
            study=study,
            coding=coding.with_parameters(["spread"]),
            theta=np.append(naive_start(study, coding), _INITIAL_SPREAD),
            likelihood="Huggins",
        )
        with explained(study, coding, model):
            homogeneous = bounded_naive_root(study, coding, cells)
            initial_theta = np.append(homogeneous.theta, _INITIAL_SPREAD)
            system = beta_system(cells, study.weights)
            metric = Metric.of(cells.gram(study.weights), 1)
            root = model.tidied(maximize(system.totals, initial_theta, metric))
            linear = model.linearized(root, system.terms(root.theta), system)

        sample_size = n_occasions * study.n_observed
        attributes = likelihood_attributes(study, linear.loglik, len(root.theta), sample_size)
        model = replace(model, theta=root.theta)
        return Estimate.of(model, linear, attributes).with_profile_interval()


def _refuse_occasion_terms(coding: Coding) -> None:
    """Refuse the terms that would make an animal's capture probability differ by occasion."""
    reason = Message(
        "it assumes that each animal has the same capture probability on all occasions. Use ",
        EstimatorName("FiniteMixture"),
        ", or ",
        EstimatorName("Huggins"),
        " with ",
        Argument("random_effect", True),
        ".",
    )
    refuse_terms(
        coding,
        lambda column: column.part != "animal" or column.state is not None,
        "BetaBinomial",
        reason,
    )
