"""Plots, in the manner of scikit-learn's displays.

Each class method draws a plot and returns a display, which keeps the plotted ``table`` and has
``ax_`` and ``figure_``. Its ``plot(ax=...)`` draws the same again. Matplotlib is imported on first
use.
"""

from skcapture.plotting._counts import OverlapDisplay, RatioDisplay, RootogramDisplay
from skcapture.plotting._covariate import CovariateDisplay
from skcapture.plotting._fits import CaptureProbabilityDisplay, FrequencyDisplay, InfluenceDisplay
from skcapture.plotting._plan import PlanDisplay
from skcapture.plotting._profile import ProfileDisplay
from skcapture.plotting._resampling import BootstrapDisplay, SIMEXDisplay
from skcapture.plotting._size_bounds import SizeBoundsDisplay
from skcapture.plotting._tables import ComparisonDisplay, GroupSizesDisplay, SensitivityDisplay
from skcapture.plotting._trend import TrendDisplay

__all__ = [
    "BootstrapDisplay",
    "CaptureProbabilityDisplay",
    "ComparisonDisplay",
    "CovariateDisplay",
    "FrequencyDisplay",
    "GroupSizesDisplay",
    "InfluenceDisplay",
    "OverlapDisplay",
    "PlanDisplay",
    "ProfileDisplay",
    "RatioDisplay",
    "RootogramDisplay",
    "SIMEXDisplay",
    "SensitivityDisplay",
    "SizeBoundsDisplay",
    "TrendDisplay",
]
