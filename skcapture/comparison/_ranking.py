"""AICc weights, and the size averaged over models."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._fitted import likelihood_key
from skcapture.checks._review import imprecision_finding
from skcapture.core._intervals import lognormal_interval
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._warn import warn

_ORDER = ["population_size", "se", "lower", "upper", "n_observed", "status"]
# A model's warnings pass to the average from this share of its weight or of its variance.
_COUNTS, _MATTERS = 0.01, 0.25


def ranking_row(fitted: Any) -> dict[str, Any]:
    """A fit's AICc, and a key that is the same only for the same likelihood and the same data."""
    key = likelihood_key(fitted)
    return {"likelihood": key, "aicc": np.nan if key is None else fitted.aicc_}


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the keys into labels, and weight the fits that share one."""
    seen: Counter[str] = Counter()
    labels = {}
    for key in dict.fromkeys(table["likelihood"].dropna()):
        seen[key[0]] += 1
        labels[key] = key[0] if seen[key[0]] == 1 else f"{key[0]}, other rows ({seen[key[0]]})"
    likelihood = pd.Series([labels.get(key) for key in table["likelihood"]], table.index, object)
    table = table.assign(likelihood=likelihood, delta_aicc=np.nan, weight=np.nan)
    for label in labels.values():
        rows = (likelihood == label).to_numpy(copy=True)
        # A model that stands twice, as in a bootstrap beside itself, is weighted once.
        rows[rows] = ~table["aicc"][rows].round(8).duplicated().to_numpy()
        aicc = table["aicc"].to_numpy()[rows]
        # A weight of 1 for a fit with no rival would read as support for it over the others.
        if np.isfinite(aicc).any() and (rows.sum() > 1 or len(labels) == 1):
            support = np.exp((aicc.min() - aicc) / 2)
            table.loc[rows, "delta_aicc"] = aicc - aicc.min()
            table.loc[rows, "weight"] = support / support.sum()
    order = [*_ORDER, "likelihood", "aicc", "delta_aicc", "weight", "message"]
    return table[order + [name for name in table if name not in order]]


def model_average(
    table: pd.DataFrame, *, likelihood: str | None = None, level: float = 0.95
) -> pd.Series:
    """Average the sizes in a comparison by their AICc weights.

    The unconditional variance adds the spread between the models to their own variances (Burnham
    and Anderson 2004). It cannot allow for a fault that all the models share, such as taking noisy
    covariates as exact, and it leaves out models with no finite size. For one answer, prefer
    :class:`ModelAverage`.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`compare`, or some of its rows.
    likelihood : str, optional
        Which fits to average, by the table's ``likelihood`` column. It is needed only where more
        than one likelihood has weights, and none is the joint likelihood, which corrects for error.
    level : float, default=0.95
        Of the log-normal interval.

    Returns
    -------
    pandas.Series
        ``population_size``, ``se``, ``lower``, ``upper`` and ``n_models``.

    Warns
    -----
    UnstableEstimateWarning
        With the warnings of the models that make up 1% or more of the weight or of the variance; or
        25%, for a model with no upper limit.
    """
    check_level(level)
    if not isinstance(table, pd.DataFrame) or not {"weight", "likelihood", *_ORDER} <= set(table):
        raise ValueError("model_average takes the table that compare returns.")
    fits = table[table["weight"].notna()]
    choices = list(dict.fromkeys(fits["likelihood"]))
    if not choices:
        raise ValueError(
            "No fit in the table has an AICc weight. Compare two or more models with the same "
            "likelihood, such as Huggins() and Huggins(behavior=True)."
        )
    joint = [label for label in choices if label.startswith("Joint")]
    likelihood = joint[0] if likelihood is None and len(joint) == 1 else likelihood
    if likelihood not in (*choices, *[None] * (len(choices) == 1)):
        raise ValueError(
            "Only fits of one likelihood to the same rows can be averaged, so likelihood must be "
            f"one of {listing(choices)}; got {likelihood!r}."
        )
    fits = fits[fits["likelihood"] == (likelihood or choices[0])]
    weights = np.exp((fits["aicc"].min() - fits["aicc"]) / 2)
    size = np.average(fits["population_size"], weights=weights)
    spread = weights * (fits["se"] ** 2 + (fits["population_size"] - size) ** 2) / weights.sum()
    se = np.sqrt(spread.to_numpy().sum())
    lower, upper = lognormal_interval(size, se, fits["n_observed"].min(), level)
    figures = {"population_size": size, "se": se, "lower": lower, "upper": upper}
    counts = (weights >= _COUNTS * weights.sum()) | (spread > _COUNTS * se**2)
    # Nearly every mixture has no upper limit, which matters only once it has real weight.
    counts &= (
        np.isfinite(fits["upper"])
        | (spread > _MATTERS * se**2)
        | (weights > _MATTERS * weights.sum())
    )
    warned = fits[counts & (fits["status"] != "ok")]
    findings = [
        f"The average rests on {name}, which warns: {row.get('message', '')}".strip()
        for name, row in warned.iterrows()
    ]
    if message := " ".join(findings) or imprecision_finding(size, se):
        warn(message, UnstableEstimateWarning)
    return pd.Series(figures | {"n_models": len(fits)}, name="model average")
