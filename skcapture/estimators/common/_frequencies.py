"""Fit a table of how many were caught once, twice and so on."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd

from skcapture.base._estimator import CaptureEstimator
from skcapture.utils._typing import UserData


class FrequencyInput(CaptureEstimator):
    """Adds ``fit_frequencies`` to an estimator that can work from capture counts alone."""

    def fit_frequencies(self, frequencies: UserData) -> Self:
        """Fit a frequency table.

        Parameters
        ----------
        frequencies : array-like, dict or pandas.Series
            The numbers of animals caught once, twice and so on; or a dict or Series from a number
            of captures to the number of animals.

        Returns
        -------
        self
        """
        if not isinstance(frequencies, Mapping | pd.Series):
            return self.fit(np.arange(1, np.size(frequencies) + 1), sample_weight=frequencies)
        by_count = dict(frequencies)
        if 0 in by_count:
            raise ValueError(
                "frequencies has an entry for 0 captures, but the number never caught is the "
                "unknown to be estimated. Index the table by the number of captures, from 1, or "
                "pass a list."
            )
        return self.fit(list(by_count), sample_weight=list(by_count.values()))
