"""Reduce each covariate's readings to one value."""

from typing import Self

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._check_covariates import check_readings
from skcapture.data._columns import Table, table_columns
from skcapture.data._study import Readings
from skcapture.preprocessing._frames import (
    FrameTransformer,
    Replacements,
    covariate_columns,
    replace_columns,
)
from skcapture.preprocessing._instruments import source_name, source_variances
from skcapture.utils._arguments import check_choice
from skcapture.utils._typing import Array, UserData

# An exact instrument is given this share of the largest variance, so that its weight is finite.
_MIN_VARIANCE_SHARE = 1e-12


class ReplicateAverager(FrameTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Replace the repeated readings of each covariate with one value for each animal.

    ``mass[1]``, ``mass[2]``, ... become ``mass[mean]``. Estimators that correct for measurement
    error refuse that column, because a mean of several readings does not have the error variance of
    one reading. With ``strategy="first"`` the readings become ``mass[first]``, which is a single
    reading and is accepted. An animal with no reading gets NaN.

    Parameters
    ----------
    strategy : {"mean", "first", "precision"}, default="mean"
        How to combine an animal's readings: take their mean, the first, or a mean that weights
        each reading by one over its instrument's error variance.
    error_variance : dict, optional
        The error variance of each instrument, for ``"precision"``. By default the variances are
        estimated from the repeated readings.

    Attributes
    ----------
    error_variance_ : dict
        With ``"precision"``, the variance of each instrument, by names such as
        ``"length[laser]"``. Covariates with one instrument need none.
    """

    def __init__(self, *, strategy: str = "mean", error_variance: UserData = None) -> None:
        self.strategy = strategy
        self.error_variance = error_variance

    def fit(self, X: UserData, y: None = None) -> Self:
        """Check the frame, and estimate the instruments' variances if they are needed."""
        check_choice("strategy", self.strategy, ("mean", "first", "precision"))
        frame = self._checked_frame(X, fitting=True)
        if self.strategy == "precision":
            self.error_variance_ = self._instrument_variances(frame)
        self._names_out = list(self._transform(frame.iloc[:1]).columns)
        return self

    def _instrument_variances(self, frame: pd.DataFrame) -> dict[str, float]:
        """Return the error variances for the covariates that several instruments have read."""
        covariates = {
            name: readings
            for name, readings in _readings_by_covariate(frame).items()
            if len(set(readings.instruments)) > 1
        }
        if not covariates:
            return {}
        variances = source_variances(covariates, np.ones(len(frame)), self.error_variance)
        return {source_name(source): variance for source, variance in variances.items()}

    def _transform(self, frame: pd.DataFrame) -> pd.DataFrame:
        columns_of = covariate_columns(frame)
        replacements: Replacements = {}
        for name, readings in _readings_by_covariate(frame).items():
            for column in columns_of[name]:
                replacements[column] = {}
            if self.strategy == "first" and names.MEAN not in readings.labels:
                new_name = names.bracketed(name, names.FIRST)
            else:
                new_name = names.bracketed(name, names.MEAN)
                # A known error variance is that of one reading, and does not hold for a mean.
                replacements[names.bracketed(name, names.VARIANCE)] = {}
            replacements[columns_of[name][0]] = {new_name: self._reduce(name, readings)}
        return replace_columns(frame, replacements)

    def _reduce(self, name: str, readings: Readings) -> Array:
        """Return one value of the covariate for each animal."""
        if self.strategy == "first":
            return readings.first
        if self.strategy == "mean" or len(set(readings.instruments)) == 1:
            return readings.mean
        return self._precision_weighted_mean(name, readings)

    def _precision_weighted_mean(self, name: str, readings: Readings) -> Array:
        sources = [source_name((name, instrument)) for instrument in readings.instruments]
        unknown = [source for source in sources if source not in self.error_variance_]
        if unknown:
            raise ValueError(
                f"The instrument of {unknown[0]!r} was not in the fitted data, so its error "
                "variance is unknown. Fit on data that include that instrument."
            )
        variances = np.array([self.error_variance_[source] for source in sources])
        # An exact instrument outweighs all the others, wherever it was used.
        min_variance = _MIN_VARIANCE_SHARE * variances.max()
        if min_variance == 0:  # all are exact, and so count equally
            min_variance = 1.0
        weights = readings.taken / np.maximum(variances, min_variance)[:, None]
        with np.errstate(invalid="ignore"):  # an animal with no reading gets 0 / 0
            return np.nansum(weights * readings.values, axis=0) / weights.sum(axis=0)


def _readings_by_covariate(frame: pd.DataFrame) -> dict[str, Readings]:
    columns = [name for name in frame.columns if names.role_of(name).kind == "reading"]
    return check_readings(Table(table_columns(frame[columns], "X"), frame.index))
