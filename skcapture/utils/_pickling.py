"""Stamp pickles with the version that made them."""

from typing import Any

from sklearn import exceptions
from sklearn.base import BaseEstimator

from skcapture.utils._findings import Finding
from skcapture.utils._version import __version__
from skcapture.utils._warn import warn

# The key of the version in a pickled state.
_STAMP = "_skcapture_version"
# The one release whose pickles have no stamp.
_UNSTAMPED_VERSION = "0.1.0"


class InconsistentVersionWarning(exceptions.InconsistentVersionWarning):
    """An estimator was unpickled by a version of skcapture other than the one that pickled it.

    It is a kind of scikit-learn's warning of the same name, so one filter catches both.
    """

    __module__ = "skcapture"

    def __init__(self, message: str) -> None:
        # scikit-learn's class builds its own text, which would name scikit-learn's version.
        UserWarning.__init__(self, message)

    def __str__(self) -> str:
        return str(self.args[0])


class StampedEstimator(BaseEstimator):
    """An estimator that warns when it is unpickled by another version of skcapture."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {_STAMP: __version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop(_STAMP, _UNSTAMPED_VERSION)
        if version != __version__:
            finding = Finding(
                f"This {type(self).__name__} was pickled with skcapture {version}, and this is "
                f"{__version__}. It may fail or give wrong results. Fit it again, or load it with "
                f"skcapture {version}.",
                code="inconsistent_version",
            )
            warn(finding, InconsistentVersionWarning)
        super().__setstate__(state)
