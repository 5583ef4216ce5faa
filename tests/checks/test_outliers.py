import numpy as np
import pytest

from skcapture.core._outliers import find_outliers, sample_rules_out_outliers


@pytest.mark.parametrize("n_slips", [1, 3, 400])
@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential", "random"])
def test_the_screen_of_a_large_study_hides_no_stray(draw, n_slips):
    values = getattr(np.random.default_rng(0), draw)(20_000)
    assert sample_rules_out_outliers(values)
    centre = np.median(values)
    reach, n_found = np.abs(values - centre).max(), 0
    for multiple in (-12, -3.2, -1.9, 1.5, 1.9, 3.2, 12):
        values[1 : 1 + n_slips] = centre + multiple * reach  # rows that the sample mostly skips
        n_found += (has_strays := find_outliers(values).any())
        assert not (has_strays and sample_rules_out_outliers(values))
    assert n_found >= 2
