import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import skcapture as sk
from skcapture.checks._catch_totals import catches_p_value
from skcapture.data._totals import OccasionTotals


def test_the_p_value_is_uniform_under_the_model():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(150):
        histories = rng.random((600, 5)) < [0.2, 0.3, 0.15, 0.25, 0.2]
        caught = histories.sum(axis=0)
        again = (histories & (histories.cumsum(axis=1) > 1)).sum(axis=0)
        size = sk.Huggins(time=True)._run(OccasionTotals(caught, again, caught).to_study()).size
        totals, chances = OccasionTotals(caught, again, caught), caught / size
        p_values.append(catches_p_value(totals, size, chances, chances, 5))
    assert kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("estimator", [sk.Schnabel(), sk.Huggins(time=True)])
def test_recaptures_that_ignore_the_marks(estimator):
    totals = pd.DataFrame({"n_caught": [50, 60, 55, 70, 60], "n_recaptured": [0, 20, 2, 40, 5]})
    with pytest.warns(sk.UnstableEstimateWarning, match="far off either way"):
        estimator.fit(totals)
