"""What the two classes that users subclass have in common."""

from skcapture.base._estimator import CaptureEstimator
from skcapture.checks._requirements import refuse_losses, require_recaptures
from skcapture.data._study import Study


class CustomEstimator(CaptureEstimator):
    """The settings and the checks of the input that a user's own method inherits."""

    allows_losses: bool = False
    needs_recaptures: bool = True

    def __init__(self, *, n_occasions: int | None = None) -> None:
        self.n_occasions = n_occasions

    def _check_requirements(self, study: Study) -> None:
        """Refuse a study that the class's attributes say the method cannot take."""
        if not self.allows_losses:
            refuse_losses(study, type(self).__name__)
        if self.needs_recaptures:
            require_recaptures(study)

    def _undefined(self, method: str) -> NotImplementedError:
        """The error for a method that the subclass should have defined."""
        return NotImplementedError(f"{type(self).__name__} must define {method}.")
