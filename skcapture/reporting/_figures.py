"""The plots of one study's average, with their captions."""

from collections.abc import Iterator

from skcapture.averaging._model_average import ModelAverage
from skcapture.base._compose import as_fitted
from skcapture.diagnostics._frequencies import frequency_table
from skcapture.diagnostics._overlaps import overlap_table
from skcapture.diagnostics._size_profile import size_profile
from skcapture.estimators.joint._joint import covariate_distribution
from skcapture.estimators.joint._joint_model import JointModel
from skcapture.plotting import (
    CovariateDisplay,
    FrequencyDisplay,
    OverlapDisplay,
    ProfileDisplay,
    SizeBoundsDisplay,
)
from skcapture.reporting._page import figure


def bounds_figure(average: ModelAverage, level: float) -> str:
    return figure(
        SizeBoundsDisplay._of_fit(average, None, level),
        "The sizes that the data allow, for each assumed least chance of being caught. If the "
        "design justifies a higher chance than the dotted line, the upper limit is lower. The "
        "robust interval also reaches the models' limits.",
    )


def profile_figure(average: ModelAverage, level: float) -> str:
    display = ProfileDisplay(
        size_profile(average),
        size=average.population_size_,
        interval=average.confidence_interval(level, "profile"),
        level=level,
    )
    return figure(
        display,
        "How well each size fits the models together. The profile interval is where the curve is "
        "below the dotted line, up to the largest size that is allowed.",
    )


def best_model_figures(average: ModelAverage) -> Iterator[str]:
    """Plots of the data against the best of the models that have a finite estimate."""
    solved = [
        candidate for candidate in average._average.candidates if candidate.estimate is not None
    ]
    if not solved:
        return
    best = solved[0]
    assert best.estimate is not None
    study = best.estimate.given_study
    fitted = as_fitted(best.estimate)
    is_log_linear = hasattr(fitted, "interactions_")
    if is_log_linear:
        yield figure(
            OverlapDisplay(overlap_table(fitted)),
            f"The overlaps of the lists, and those that {best.name} expects.",
        )
    elif not (study.has_losses or study.from_totals):
        yield figure(
            FrequencyDisplay(frequency_table(fitted)),
            f"The numbers seen once, twice and so on, and those that {best.name} expects.",
        )
    if isinstance(best.model, JointModel):
        yield figure(
            CovariateDisplay(covariate_distribution(best.model, None)),
            f"The true covariate among the caught and the unseen, under {best.name}.",
        )
