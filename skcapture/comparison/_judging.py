"""What the rows of a comparison say against each other."""

from typing import Any

import pandas as pd

from skcapture.averaging._findings import chao_bound
from skcapture.data._study import Study
from skcapture.results._summary import format_size

# A model this far behind in AICc has essentially no support (Burnham and Anderson 2004).
_UNSUPPORTED = 10.0


def judged(table: pd.DataFrame, estimators: dict[str, Any], study: Study) -> pd.DataFrame:
    """Warn of a fit that another's, or a valid lower bound, contradicts."""
    table, is_ok = table.copy(), table["status"] == "ok"
    weights = table["weight"].fillna(0).to_numpy()
    bound = chao_bound(study.reweighted(study.weights), estimators.values(), weights)
    reasons = {
        f"Another model fits far better, by over {_UNSUPPORTED:g} in AICc.": table["delta_aicc"]
        > _UNSUPPORTED
    }
    if bound is not None:
        text = f"The size is well below Chao's lower bound of {format_size(bound[0])}."
        reasons[text] = (table["population_size"] < bound[1]) & (table["upper"] < bound[0])
    for text, applies in reasons.items():
        rows = is_ok & applies
        table.loc[rows, "status"] = "warning"
        table.loc[rows, "message"] = (table["message"][rows] + f" {text}").str.strip()
    return table
