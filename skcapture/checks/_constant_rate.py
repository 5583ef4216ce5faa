"""Whether the rate of capture was constant through a study in continuous time."""

import numpy as np
from scipy.special import kolmogorov

from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument
from skcapture.utils._plurals import p_value_text

# A p-value below this is reported.
_SIGNIFICANCE_LEVEL = 0.005
# With fewer recaptures than this, the test is not made.
_MIN_RECAPTURES = 10


def varying_rate_findings(study: Study, end_time: float) -> list[Finding]:
    """Report recaptures whose times contradict a constant rate. The study needs every time."""
    p_value = _uniformity_p_value(study, end_time)
    if p_value >= _SIGNIFICANCE_LEVEL:
        return []
    finding = Finding(
        "The recaptures are not spread evenly over the time that remained after each first "
        f"capture ({p_value_text(p_value)}), so either the capture rate was not constant or ",
        Argument("duration"),
        " is wrong. The size can then be far off either way. To let the rate change over time, "
        "set ",
        Argument("baseline", "free"),
        ".",
        code="varying_rate",
        direction="either",
        remedy={"baseline": "free"},
    )
    return [finding]


def _uniformity_p_value(study: Study, end_time: float) -> float:
    """Kolmogorov's test that recaptures are uniform between the first capture and the end."""
    assert study.capture_times is not None
    times = np.sort(study.capture_times, axis=0)
    first_times = times[0]
    # Each recapture's place in the time that its animal had left, from 0 to 1.
    places = (times[1:] - first_times) / np.maximum(end_time - first_times, 1e-300)
    is_recapture = ~np.isnan(places)

    # An animal that was lost on capture was not at risk until the end.
    weights = study.weights if study.lost is None else np.where(study.lost, 0.0, study.weights)
    distinct_places, place_index = np.unique(places[is_recapture], return_inverse=True)
    recaptures = np.bincount(place_index, np.broadcast_to(weights, places.shape)[is_recapture])
    n_recaptures = recaptures.sum()
    if n_recaptures < _MIN_RECAPTURES:
        return 1.0
    # The distribution function is taken at the middle of each step, which allows for ties.
    distribution = (np.cumsum(recaptures) - recaptures / 2) / n_recaptures
    distance = np.abs(distribution - distinct_places).max()
    return float(kolmogorov(distance * np.sqrt(n_recaptures)))
