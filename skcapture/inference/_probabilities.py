"""Capture probabilities with their standard errors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from skcapture.base._fitted import UsersView
from skcapture.core._intervals import normal_quantile
from skcapture.results._probability_errors import KINDS, with_logit_errors
from skcapture.utils._arguments import check_choice, check_level
from skcapture.utils._typing import UserData


def capture_probabilities(
    estimator: Any, data: UserData = None, *, kind: str = "first", level: float = 0.95
) -> pd.DataFrame:
    """Chances of capture with standard errors and intervals, as MARK's real parameters.

    Each animal's mean reading is taken as its true covariate, and a random effect as zero. The
    intervals are symmetric on the logit scale.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
    data : table, optional
        Covariates by their names, in your own units; or a capture frame. They pass through any
        Pipeline steps. By default, the fitted animals.
    kind : {"first", "recapture", "previous", "ever"}, default="first"
        The chance on one occasion for an animal not yet caught (MARK's p), caught before (c), or
        caught on the occasion before; or the chance of at least one capture in the study.
    level : float, default=0.95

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
    given = view.read(data)
    study = view.to_model(given)
    design = view.model.coding.design(study)
    logits, errors = with_logit_errors(
        lambda theta: view.model.chances(design, study, theta, kind), view.model, view.method.cov_
    )
    index = pd.RangeIndex(given.n_rows) if given.index is None else given.index
    if design.by_occasion and kind != "ever":
        t = len(study.occasion_labels)
        levels = [index.get_level_values(k).repeat(t) for k in range(index.nlevels)]
        occasions = pd.Index(
            np.tile(study.lists or study.occasion_labels, len(index)), name="occasion"
        )
        index = pd.MultiIndex.from_arrays([*levels, occasions])
    probability = view.model.chances(design, study, view.model.coefficients, kind).T.ravel()
    logits, errors = logits.T.ravel(), errors.T.ravel()
    margin = normal_quantile(level) * errors
    columns = {"probability": probability, "se": probability * (1 - probability) * errors}
    ends = {"lower": expit(logits - margin), "upper": expit(logits + margin)}
    return pd.DataFrame(
        columns | {k: np.where(probability == 0, 0, v) for k, v in ends.items()}, index
    )
