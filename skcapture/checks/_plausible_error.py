"""Check that the error variances with which SIMEX adds noise can be right for the readings."""

from skcapture.results._model import CaptureModel
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument


def excess_error_finding(
    covariate: str, error_variance: float, total_variance: float
) -> Finding | None:
    """Report an error variance that leaves no variance for the covariate's true values."""
    if not 0 < total_variance <= error_variance:
        return None
    return Finding(
        f"The error variance of {covariate!r}, {error_variance:.4g}, is no less than the whole "
        f"variance of its readings, {total_variance:.4g}, so the readings would be nothing but "
        "error and the correction is meaningless. Check that the error variance is in the "
        "squared units of the readings.",
        code="excessive_error_variance",
        remedy={"error_variance": ...},
    )


def error_scale_findings(model: CaptureModel) -> list[Finding]:
    """Report covariates for which a given error variance may be meant on a transformed scale."""
    return [
        Finding(
            f"The formula uses {name!r} in a form other than a plain log({name}) or sqrt({name}), "
            "so ",
            Argument("error_variance"),
            " is taken in its own units, those of the untransformed readings. If you meant it on "
            "the log or square-root scale, use only the plain form in the formula.",
            code="error_variance_scale",
            remedy={"formula": ...},
        )
        for name in model.coding.formula.unscaled_readings(model.study)
    ]
