"""How the limits on the size depend on the least chance of being caught that is assumed."""

import numpy as np
import pandas as pd

from skcapture.averaging._baseline import default_min_chance
from skcapture.averaging._bounds import Bounds
from skcapture.base._compose import reporter
from skcapture.data._check_captures import with_occasions
from skcapture.data._columns import as_array, as_numbers
from skcapture.data._study import Study
from skcapture.data._validate import read_study_or_totals
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect
from skcapture.utils._typing import UserData
from skcapture.utils._warn import warn

# By default the table has these multiples of the default least chance, which is at most 0.1.
_MULTIPLES = (0.1, 0.2, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 9.0)


def size_bounds(
    data: UserData,
    min_chance: UserData = None,
    level: float = 0.95,
    *,
    sample_weight: UserData = None,
    n_occasions: int | None = None,
) -> pd.DataFrame:
    """Show how the limits on the size depend on the assumed minimum chance of being caught.

    The limits hold however much the animals otherwise differ in capture probability.

    The data alone set no upper limit, since any number of animals could be in a group that is
    almost never caught. Assuming that each had at least some chance of being caught during the
    study gives one. Use this table to see how much the assumption matters, and choose the chance
    from what you know of the design, such as the spacing of the traps. Then give it to
    :class:`~skcapture.ModelAverage` as ``min_chance``.

    The bounds allow for unequal occasions, and use no covariates. They do not allow for a
    behavioural response to capture or for negative dependence between lists. The interval of
    ``ModelAverage`` does.

    Parameters
    ----------
    data : capture frame, histories, totals by occasion, or a fitted estimator
        The study. A fitted estimator stands for the data that it was fitted to.
    min_chance : float or list of float, optional
        The minimum chances of being caught at all during the study, one for each row of the result.
        None runs from a tenth of the default of ``ModelAverage`` up to the largest chance that the
        data do not contradict.
    level : float, default=0.95
        The confidence level of the intervals.
    sample_weight, n_occasions : optional
        The rows' frequencies and the number of occasions, as for :func:`~skcapture.compare`.

    Returns
    -------
    pandas.DataFrame
        ``lower`` and ``upper``, by ``min_chance``.

    Warns
    -----
    UnstableEstimateWarning
        If the data contradict a chance that you gave.

    Examples
    --------
    >>> from skcapture.datasets import load_deer_mice
    >>> size_bounds(load_deer_mice(), [0.1, 0.5])["upper"].round().tolist()
    [157.0, 60.0]
    """
    check_level(level)
    study = _study_of(data, sample_weight, n_occasions)
    intervals = {}
    if min_chance is None:
        default = default_min_chance(study)
        for multiple in _MULTIPLES:
            chance = round(multiple * default, 12)
            bounds = Bounds(study, chance)
            if multiple > 1 and bounds.is_contradicted:
                break
            intervals[chance] = bounds.interval(level)
    else:
        by_chance = {chance: Bounds(study, chance) for chance in _checked_chances(min_chance)}
        intervals = {chance: bounds.interval(level) for chance, bounds in by_chance.items()}
        contradicted = [chance for chance, bounds in by_chance.items() if bounds.is_contradicted]
        if contradicted:
            warn(_contradiction(study, contradicted), UnstableEstimateWarning)
    index = pd.Index(list(intervals), name="min_chance")
    return pd.DataFrame(list(intervals.values()), index, ["lower", "upper"])


def _study_of(data: UserData, sample_weight: UserData, n_occasions: int | None) -> Study:
    if hasattr(data, "fit"):
        if sample_weight is not None or n_occasions is not None:
            raise ValueError(
                "A fitted estimator already holds its data, so leave out sample_weight and "
                "n_occasions."
            )
        study = reporter(data)._result.layers()[0].used_study
    else:
        study = with_occasions(read_study_or_totals(data, None, None, sample_weight), n_occasions)
    return study.reweighted(study.weights)


def _checked_chances(min_chance: UserData) -> list[float]:
    chances = np.atleast_1d(as_numbers(as_array(min_chance, "min_chance"), "min_chance"))
    if chances.ndim != 1 or not chances.size or not ((chances >= 0) & (chances < 1)).all():
        raise ValueError(
            f"min_chance must hold chances that are at least 0 and below 1; got {min_chance!r}."
        )
    return chances.tolist()


def _contradiction(study: Study, chances: list[float]) -> Finding:
    return Finding(
        f"The data show that some {study.members} had a chance of being caught below "
        f"{listing(chances)}. In those rows of the table, ",
        Effect("the limits are too low"),
        ". Use a lower chance.",
        code="min_chance_contradicted",
        direction="low",
        remedy={"min_chance": ...},
    )
