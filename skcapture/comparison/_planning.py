"""How much effort does the next study need? Simulate each design, and see what it achieves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from skcapture.base._compose import for_repeats, reporter
from skcapture.comparison._attempt import attempt
from skcapture.core._intervals import normal_quantile
from skcapture.core._quadrature import normal_nodes
from skcapture.data._validate import read_study
from skcapture.datasets import make_study
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._joint import JointLikelihood
from skcapture.estimators.measurement_error._conditional_score import ConditionalScore
from skcapture.utils._arguments import check_count, check_level
from skcapture.utils._exceptions import NothingCaughtError
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._parallel import run_chunks
from skcapture.utils._typing import Array, Seed

_CHUNK_SIZE = 25
_QUADRATURE_ORDER = 64
# The effect of a noisy covariate, in logits for one standard deviation, if none is given.
_USUAL_COVARIATE_EFFECT = 1.0
# A pilot study's animals are taken to be alike if their logits have a smaller SD than this.
_MIN_PILOT_SD = 0.3
_MAX_PILOT_SD = 3.0


@dataclass(frozen=True)
class _Population:
    """What is expected of the animals. The two SDs are of their logits of capture."""

    size: float
    capture_probability: float
    measured_sd: float
    unmeasured_sd: float


class _Design(NamedTuple):
    n_occasions: int
    reliability: float | None
    n_readings: int | None


def plan_study(
    population: Any,
    *,
    capture_probability: float | None = None,
    n_occasions: int | Sequence[int] = (3, 5, 7, 10),
    reliability: float | Sequence[float] | None = None,
    n_readings: int | Sequence[int] | None = None,
    covariate_effect: float | None = None,
    heterogeneity: float | None = None,
    change: float = 0.75,
    estimator: Any = None,
    n_replicates: int = 200,
    level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Plan a study: estimate the precision and the power of each design by simulation.

    Use it before fieldwork, to choose the number of occasions and of repeated measurements.

    Each design is simulated, and fitted with the model that is right for it. Real studies are
    less tidy, so take the result as the best that can be expected.

    Parameters
    ----------
    population : int or fitted estimator
        The expected size, or the fit of a pilot study. A pilot gives the size, the capture
        probability, and how much the animals differ, unless the arguments below do.
    capture_probability : float, optional
        An animal's mean chance of capture on one occasion.
    n_occasions : int or list of int, default=(3, 5, 7, 10)
        The numbers of capture occasions to try.
    reliability : float or list of float, optional
        For a covariate that is measured with error: the share of a reading's variance that comes
        from real differences between animals.
    n_readings : int or list of int, optional
        How often each animal's covariate is measured. By default, once at each capture.
    covariate_effect : float, optional
        What one standard deviation of a measured covariate adds to the logit of capture. By
        default it is 1 where there is a ``reliability``, and otherwise there is no covariate.
    heterogeneity : float, optional
        How much animals differ in capture probability beyond what a covariate explains, as a
        standard deviation on the logit scale. By default 0.
    change : float, default=0.75
        The ratio of two surveys' sizes that the study should detect. 0.75 is a fall of a quarter.
    estimator : estimator, optional
        The estimator to fit to each simulated study. The default is :class:`Huggins`. For a
        covariate with measurement error it is :class:`ConditionalScore`, or
        :class:`JointLikelihood` if there is heterogeneity too. The covariate is named ``x``.
    n_replicates : int, default=200
        The number of pairs of surveys that are simulated for each design.
    level, n_jobs, random_state, progress
        The confidence level, workers, seed and progress bar, as for :func:`run_simulation`.

    Returns
    -------
    pandas.DataFrame
        A row for each design. ``n_observed`` is the mean number of animals seen. ``cv`` is the
        median coefficient of variation (the standard error divided by the size), and
        ``interval_width`` the median distance between the limits. ``failure_rate`` is the chance of
        no estimate, which counts as the worst case in the medians. ``power`` is the chance that
        :func:`compare_sizes` finds the ``change`` between two such surveys.

    See Also
    --------
    skcapture.plotting.PlanDisplay

    Examples
    --------
    >>> plan = plan_study(300, capture_probability=0.2, n_occasions=4, random_state=0)
    >>> plan["cv"].round(1).to_dict()
    {4: 0.1}
    """
    check_count("n_replicates", n_replicates, 2)
    check_level(level)
    _check_number("change", change, 0, math.inf)
    if n_readings is not None and reliability is None:
        raise ValueError(Message(Argument("n_readings"), " needs ", Argument("reliability"), "."))
    expected = _population(population, capture_probability, covariate_effect, heterogeneity)
    if reliability is not None and not expected.measured_sd and covariate_effect is None:
        expected = replace(expected, measured_sd=_USUAL_COVARIATE_EFFECT)

    settings = {"n_occasions": n_occasions, "reliability": reliability, "n_readings": n_readings}
    designs = [_Design(*values) for values in product(*map(_as_list, settings.values()))]
    for design in designs:
        _check_design(design)
    surveys = run_chunks(
        partial(_simulate, expected, change, estimator, level),
        [design for design in designs for _ in range(n_replicates)],
        chunk_size=_CHUNK_SIZE,
        random_state=random_state,
        n_jobs=n_jobs,
        progress="Planning" if progress else None,
    )
    by_design = np.array(surveys).reshape(len(designs), n_replicates, 2, -1)
    table = pd.DataFrame(designs).join(pd.DataFrame([_achieved(fits, level) for fits in by_design]))
    given = [name for name, values in settings.items() if values is not None]
    return table.drop(columns=list(settings.keys() - given)).set_index(given)


def _as_list(values: Any) -> list[Any]:
    values = [None] if values is None else np.atleast_1d(values).tolist()
    if not values:
        raise ValueError("n_occasions, reliability and n_readings must not be empty.")
    return list(dict.fromkeys(values))


def _check_number(name: str, value: Any, above: float, below: float) -> None:
    if not (isinstance(value, Real) and above < float(value) < below):
        limits = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
        raise ValueError(Message(ArgumentName(name), f" must be a number {limits}; got {value!r}."))


def _check_design(design: _Design) -> None:
    check_count("n_occasions", design.n_occasions, 2)
    if design.reliability not in (None, 1):
        _check_number("reliability", design.reliability, 0, 1)
    if design.n_readings is not None:
        check_count("n_readings", design.n_readings)


def _population(
    given: Any,
    probability: float | None,
    covariate_effect: float | None,
    heterogeneity: float | None,
) -> _Population:
    """What the arguments say, and otherwise what a pilot study does."""
    if isinstance(given, Real):
        _check_number("population", given, 1, math.inf)
        if probability is None:
            raise ValueError(
                Message(
                    "Give ",
                    Argument("capture_probability"),
                    ", an animal's chance of capture on one occasion, or base the plan on a "
                    "pilot study.",
                )
            )
        population = _Population(float(given), probability, 0.0, 0.0)
    else:
        population = _from_pilot(given)
    if probability is not None:
        _check_number("capture_probability", probability, 0, 1)
        population = replace(population, capture_probability=probability)
    if covariate_effect is not None:
        _check_number("covariate_effect", covariate_effect, -10, 10)
        population = replace(population, measured_sd=abs(covariate_effect))
    if heterogeneity is not None:
        if heterogeneity != 0:
            _check_number("heterogeneity", heterogeneity, 0, 10)
        population = replace(population, unmeasured_sd=heterogeneity)
    return population


def _from_pilot(fit: Any) -> _Population:
    """The population that would give the pilot's numbers of captures and of animals seen."""
    if not hasattr(fit, "fit"):
        raise ValueError(f"population must be a size or a fitted estimator; got {fit!r}.")
    pilot = reporter(fit)
    study = pilot._study
    if study.n_occasions is None or study.is_removal or study.lists:
        raise ValueError(
            Message(
                "Only studies of marked animals on repeated occasions can be planned, and this "
                "pilot study is of another kind. Give the expected size and ",
                ArgumentName("capture_probability"),
                " instead.",
            )
        )
    size = pilot.population_size_
    n_occasions = np.average(study.n_occasions, weights=study.weights)
    probability = min(study.weights @ study.counts / (size * n_occasions), 0.99)

    def excess_share_seen(sd: float) -> float:
        chances, shares = _chances(_intercept(probability, sd), sd)
        return shares @ (1 - (1 - chances) ** n_occasions) - study.n_observed / size

    # The more the animals differ, the fewer of them share the same captures.
    sd = 0.0
    if excess_share_seen(_MIN_PILOT_SD) > 0:
        is_beyond = excess_share_seen(_MAX_PILOT_SD) > 0
        sd = _MAX_PILOT_SD if is_beyond else brentq(excess_share_seen, 0, _MAX_PILOT_SD)
    model = getattr(getattr(pilot, "best_estimator_", pilot), "_result", pilot._result).model
    is_measured = model is not None and bool(model.study.covariate_names)
    return _Population(size, probability, sd if is_measured else 0.0, 0.0 if is_measured else sd)


def _chances(intercept: float, sd: float) -> tuple[Array, Array]:
    """Capture probabilities whose logits are normal, and each one's share of the animals."""
    nodes, log_shares = normal_nodes(_QUADRATURE_ORDER)
    return expit(intercept + sd * nodes), np.exp(log_shares)


def _intercept(mean_probability: float, sd: float) -> float:
    """The mean logit at which the animals have that mean capture probability."""
    return brentq(lambda logit: np.dot(*_chances(logit, sd)) - mean_probability, -100, 100)


def _estimator_for(population: _Population, design: _Design, error_variance: float) -> Any:
    is_heterogeneous = population.unmeasured_sd > 0
    if not error_variance:
        return Huggins(random_effect=is_heterogeneous)
    # A single reading cannot show its own error, which is then taken to be known.
    known = error_variance if design.n_readings == 1 else None
    if is_heterogeneous:
        return JointLikelihood(error_variance=known, random_effect=True, n_components=1)
    return ConditionalScore(error_variance=known)


def _simulate(
    population: _Population,
    change: float,
    estimator: Any,
    level: float,
    designs: Sequence[_Design],
    rng: np.random.Generator,
) -> list[list[list[float]]]:
    """For each design, the results of a survey before the change and of one after it."""
    sd = math.hypot(population.measured_sd, population.unmeasured_sd)
    intercept = _intercept(population.capture_probability, sd)
    results = []
    for design in designs:
        # The true covariate has a variance of 1.
        has_covariate = population.measured_sd > 0 or design.reliability is not None
        error_variance = 0.0 if design.reliability is None else 1 / design.reliability - 1
        draw = partial(
            make_study,
            n_occasions=design.n_occasions,
            intercept=intercept,
            coef=population.measured_sd if has_covariate else [],
            error_variance=error_variance,
            n_readings=design.n_readings,
            random_effect_sd=population.unmeasured_sd,
            random_state=rng,
        )
        method = estimator or _estimator_for(population, design, error_variance)
        sizes = (max(round(population.size * factor), 1) for factor in (1, change))
        results.append([_survey(draw, size, for_repeats(method, rng), level) for size in sizes])
    return results


def _survey(draw: partial[Any], size: int, estimator: Any, level: float) -> list[float]:
    """The number seen, the estimate, its standard error and its interval's width; NaN if none."""
    try:
        study = read_study(draw(size).frame)
    except NothingCaughtError:
        return [0.0, math.nan, math.nan, math.nan]
    row = attempt(estimator, study, bound_budget=0).row(level)
    return [study.n_observed, row["population_size"], row["se"], row["upper"] - row["lower"]]


def _achieved(surveys: Array, level: float) -> dict[str, float]:
    """One design's row, from its (replicates, before and after, figures) results."""
    n_observed, sizes, errors, widths = surveys.transpose(2, 1, 0)  # each (2, replicates)
    cvs = errors / sizes
    # The surveys are independent, so each one before the change is paired with each one after it.
    log_ratios = np.log(sizes[1] / sizes[0][:, None])
    is_detected = np.abs(log_ratios) > normal_quantile(level) * np.hypot(cvs[1], cvs[0][:, None])
    return {
        "n_observed": n_observed[0].mean(),
        "cv": _median_with_failures(cvs[0]),
        "interval_width": _median_with_failures(widths[0]),
        "failure_rate": np.isnan(sizes[0]).mean(),
        "power": is_detected.mean(),
    }


def _median_with_failures(values: Array) -> float:
    return float(np.quantile(np.where(np.isnan(values), np.inf, values), 0.5, method="higher"))
