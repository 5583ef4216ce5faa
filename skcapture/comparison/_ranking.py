"""AICc weights, and the size averaged over models."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._fitted import likelihood_key
from skcapture.checks._precision import imprecision_findings
from skcapture.core._intervals import lognormal_interval
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._findings import Finding
from skcapture.utils._warn import warn

_FIT_COLUMNS = ["population_size", "se", "lower", "upper", "n_observed", "status"]
# The columns of a comparison, in their order.
COLUMNS = [*_FIT_COLUMNS, "likelihood", "aicc", "delta_aicc", "weight", "message"]
# A model's warnings pass to the average from this share of its weight or of its variance.
_MIN_SHARE = 0.01
# Nearly every mixture has no upper limit, so such a model's warnings pass on only from this share.
_MIN_SHARE_IF_UNBOUNDED = 0.25


def ranking_row(fitted: Any) -> dict[str, Any]:
    """A fit's AICc, and a key that is the same only for the same likelihood and the same data."""
    key = likelihood_key(fitted)
    return {"likelihood": key, "aicc": np.nan if key is None else fitted.aicc_}


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the keys from ``ranking_row`` into labels, and weight the fits that share a label."""
    labels = _likelihood_labels(table["likelihood"].dropna())
    likelihood = pd.Series([labels.get(key) for key in table["likelihood"]], table.index, object)
    table = table.assign(likelihood=likelihood, delta_aicc=np.nan, weight=np.nan)
    for label in labels.values():
        rows = (likelihood == label).to_numpy(copy=True)
        # A model that stands twice, as in a bootstrap beside itself, is weighted once.
        rows[rows] = ~table["aicc"][rows].round(8).duplicated().to_numpy()
        aicc = table["aicc"].to_numpy()[rows]
        # A weight of 1 for a fit with no rival would read as support for it over the others.
        is_alone = rows.sum() == 1 and len(labels) > 1
        if np.isfinite(aicc).any() and not is_alone:
            support = np.exp((aicc.min() - aicc) / 2)
            table.loc[rows, "delta_aicc"] = aicc - aicc.min()
            table.loc[rows, "weight"] = support / support.sum()
    return table[COLUMNS + [column for column in table if column not in COLUMNS]]


def _likelihood_labels(keys: pd.Series) -> dict[tuple[str, str], str]:
    """A label for each key. One likelihood gets a further label for each further set of rows."""
    n_sets: Counter[str] = Counter()
    labels = {}
    for key in dict.fromkeys(keys):
        name, _ = key
        n_sets[name] += 1
        labels[key] = name if n_sets[name] == 1 else f"{name}, other rows ({n_sets[name]})"
    return labels


def model_average(
    table: pd.DataFrame, *, likelihood: str | None = None, level: float = 0.95
) -> pd.Series:
    """The classical formula for averaging a table of fits (Burnham and Anderson 2004).

    **To estimate a population's size, use the class** :class:`ModelAverage` **instead.** This
    function is for reproducing an analysis from MARK or a paper, and can give a very different
    number. It is the plain AICc-weighted mean of the sizes in the table, so one model with a huge
    size can dominate it. It leaves out models with no finite size. Its variance adds the spread
    between the models to their own variances, and cannot allow for a fault that they all share.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`compare`, or some of its rows.
    likelihood : str, optional
        Which fits to average, by the table's ``likelihood`` column. It is needed only where more
        than one likelihood has weights, and none is the joint likelihood, which corrects for error.
    level : float, default=0.95
        The confidence level of the log-normal interval.

    Returns
    -------
    pandas.Series
        ``population_size``, ``se``, ``lower``, ``upper`` and ``n_models``.

    Warns
    -----
    UnstableEstimateWarning
        Repeats the warnings of the models that make up 1% or more of the weight or of the variance.
        For a model with no upper limit, the threshold is 25%.
    """
    check_level(level)
    needed = {"weight", "likelihood", *_FIT_COLUMNS}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table):
        raise ValueError("model_average takes the table that compare returns.")
    fits = _fits_of_one_likelihood(table, likelihood)

    # Var(N) = sum w (Var(N_m) + (N_m - N)^2), for weights w that add up to 1.
    weights = np.exp((fits["aicc"].min() - fits["aicc"]) / 2)
    size = np.average(fits["population_size"], weights=weights)
    variances = weights * (fits["se"] ** 2 + (fits["population_size"] - size) ** 2) / weights.sum()
    se = np.sqrt(variances.to_numpy().sum())
    lower, upper = lognormal_interval(size, se, fits["n_observed"].min(), level)

    shares = np.fmax(weights / weights.sum(), variances / se**2)
    findings = _inherited_findings(fits, shares) or imprecision_findings(size, se)
    for finding in findings:
        warn(finding, UnstableEstimateWarning)
    figures = {"population_size": size, "se": se, "lower": lower, "upper": upper}
    return pd.Series(figures | {"n_models": len(fits)}, name="model average")


def _fits_of_one_likelihood(table: pd.DataFrame, likelihood: str | None) -> pd.DataFrame:
    """The weighted rows of the likelihood that was asked for, or of the one that is meant."""
    fits = table[table["weight"].notna()]
    choices = list(dict.fromkeys(fits["likelihood"]))
    if not choices:
        raise ValueError(
            "No fit in the table has an AICc weight. Compare two or more models with the same "
            "likelihood, such as Huggins() and Huggins(behavior=True)."
        )
    if likelihood is None:
        joint = [label for label in choices if label.startswith("Joint")]
        if len(joint) == 1:
            likelihood = joint[0]
        elif len(choices) == 1:
            likelihood = choices[0]
    if likelihood not in choices:
        raise ValueError(
            "Only fits of one likelihood to the same rows can be averaged, so likelihood must be "
            f"one of {listing(choices)}; got {likelihood!r}."
        )
    return fits[fits["likelihood"] == likelihood]


def _inherited_findings(fits: pd.DataFrame, shares: pd.Series) -> list[Finding]:
    """One finding with the warnings of the fits that have enough of the weight or the variance."""
    min_shares = np.where(np.isfinite(fits["upper"]), _MIN_SHARE, _MIN_SHARE_IF_UNBOUNDED)
    warned = fits[(shares >= min_shares) & (fits["status"] != "ok")]
    sentences = [
        f"The average includes {name}, which has a warning: {row.get('message', '')}".strip()
        for name, row in warned.iterrows()
    ]
    return [Finding(" ".join(sentences), code="model_findings")] if sentences else []
