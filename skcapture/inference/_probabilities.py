"""Capture probabilities with their standard errors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from skcapture.base._fitted import UsersView
from skcapture.core._intervals import normal_quantile
from skcapture.data._study import Study
from skcapture.results._probability_errors import KINDS, logits_and_errors
from skcapture.utils._arguments import check_choice, check_level
from skcapture.utils._typing import Array, UserData


def capture_probabilities(
    estimator: Any, data: UserData = None, *, kind: str = "first", level: float = 0.95
) -> pd.DataFrame:
    """Capture probabilities with standard errors and intervals (MARK's "real parameters").

    Each animal's mean reading is taken as its true covariate, and a random effect as zero. The
    intervals are symmetric on the logit scale.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
        The fitted model.
    data : table, optional
        Covariates by their names, in your own units; or a capture frame. They pass through any
        Pipeline steps. By default, the fitted animals.
    kind : {"first", "recapture", "previous", "ever"}, default="first"
        The chance on one occasion for an animal not yet caught (MARK's p), caught before (c), or
        caught on the occasion before; or the chance of at least one capture in the study.
    level : float, default=0.95
        The confidence level of the intervals.

    Returns
    -------
    pandas.DataFrame
        ``probability``, ``se``, ``lower`` and ``upper``, with the index of the data. Where the
        chance differs by occasion, the index has the further level ``occasion``. An animal with a
        missing covariate gets NaN.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = Huggins(formula="sex + behavior").fit(load_deer_mice())
    >>> sexes = pd.DataFrame({"sex": ["female", "male"]})
    >>> capture_probabilities(fit, sexes, kind="recapture")["probability"].round(2).tolist()
    [0.45, 0.72]
    """
    check_choice("kind", kind, KINDS)
    check_level(level)
    view = UsersView.of(estimator, "capture_probabilities")
    before_steps = view.read(data)
    study = view.to_model(before_steps)
    design = view.model.coding.design(study)

    def probabilities_at(theta: Array) -> Array:
        return view.model.chances(design, study, theta, kind)

    logits, logit_errors = logits_and_errors(probabilities_at, view.model, view.method.cov_)
    # From (t, n) to a row for each occasion within each animal.
    logits = logits.T.ravel()
    logit_errors = logit_errors.T.ravel()
    probability = probabilities_at(view.model.coefficients).T.ravel()
    margin = normal_quantile(level) * logit_errors
    is_impossible = probability == 0
    columns = {
        "probability": probability,
        # By the delta method, since dp / dlogit(p) = p (1 - p).
        "se": probability * (1 - probability) * logit_errors,
        "lower": np.where(is_impossible, 0, expit(logits - margin)),
        "upper": np.where(is_impossible, 0, expit(logits + margin)),
    }

    index = before_steps.index
    if index is None:
        index = pd.RangeIndex(before_steps.n_rows)
    if design.by_occasion and kind != "ever":
        index = _with_occasion_level(index, study)
    return pd.DataFrame(columns, index)


def _with_occasion_level(index: pd.Index, study: Study) -> pd.MultiIndex:
    """Repeat each animal's label for every occasion, and add the level ``occasion``."""
    labels = study.lists if study.lists else study.occasion_labels
    levels = [index.get_level_values(k).repeat(len(labels)) for k in range(index.nlevels)]
    occasions = pd.Index(np.tile(labels, len(index)), name="occasion")
    return pd.MultiIndex.from_arrays([*levels, occasions])
