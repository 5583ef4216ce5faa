"""Pick the estimators that suit a study."""

from collections.abc import Iterable
from typing import Any

from sklearn.base import clone

from skcapture.averaging._candidate import Candidate, weights_of
from skcapture.averaging._selection import (
    MOST_LISTS,
    MOST_LISTS_SEARCHED,
    MOST_TIME_TERMS,
    count_models,
    select,
)
from skcapture.base._compose import innermost, layers
from skcapture.data._names import MEAN
from skcapture.data._study import Study
from skcapture.estimators.chao._chao import Chao, TruncatedPoisson, Zelterman
from skcapture.estimators.chao._generalized_chao import GeneralizedChao
from skcapture.estimators.classical._marking import Petersen, Schnabel
from skcapture.estimators.classical._removal import Removal
from skcapture.estimators.continuous._martingale import ContinuousTimeMartingale
from skcapture.estimators.continuous._poisson_process import PoissonProcess
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._joint import JointLikelihood
from skcapture.estimators.lists._log_linear import LogLinear
from skcapture.estimators.measurement_error._conditional_score import ConditionalScore
from skcapture.estimators.measurement_error._corrected_chao import CorrectedChao
from skcapture.estimators.measurement_error._error_model import require_raw_readings
from skcapture.estimators.measurement_error._parametric_em import ParametricEM
from skcapture.estimators.registers._truncated_count import TruncatedCount
from skcapture.utils._arguments import listing
from skcapture.wrappers.missing._complete_case import CompleteCase
from skcapture.wrappers.missing._weighting import InverseProbabilityWeighting
from skcapture.wrappers.resampling._simex import SIMEX

_LEAST_WEIGHT, _MOST_GAINED = 0.01, 8
# Two occasions give one ratio of frequencies, which cannot tell a mean from a spread.
_FEWEST_FOR_A_RANDOM_EFFECT = 3


def suitable_estimators(study: Study, seed: int = 0, **error: Any) -> dict[str, Any]:
    """``error`` may give an ``error_variance`` or a ``reliability``."""
    if error:
        require_raw_readings(study, min(error))
    if study.from_totals:
        return _for_totals(study)
    has_gaps = bool(study.missing())
    full_counts = not study.has_losses
    # Those that need every covariate, and those that do not.
    needing: dict[str, Any] = {}
    chosen: dict[str, Any] = {}
    if study.n_occasions is not None:
        if study.covariate_names:
            chosen["Huggins M0"] = Huggins(formula="1")
        if has_gaps:
            chosen["Huggins Mh, complete cases"] = CompleteCase(Huggins())
        needing |= _huggins_models(study) | _list_models(study)
    elif full_counts:
        needing |= {"Truncated Poisson": TruncatedPoisson(), "Zelterman": Zelterman()}
        needing |= {
            k: TruncatedCount(**v) for k, v in count_models(study).items() if k not in needing
        }
    if study.capture_times is not None and (full_counts or study.has_every_time):
        needing |= _process_models(study)
    corrected, others = _corrections(study, full_counts, error, seed)
    needing |= corrected
    if full_counts and study.covariate_names:
        needing["Generalised Chao"] = GeneralizedChao()

    for name, estimator in needing.items():
        if has_gaps:
            name, estimator = f"{name}, weighted", InverseProbabilityWeighting(estimator)
        chosen[name] = estimator
    chosen |= others
    if study.has_every_time:
        chosen["Martingale, theta = 1"] = ContinuousTimeMartingale(theta=1)
        chosen["Martingale, theta estimated"] = ContinuousTimeMartingale()
    if full_counts or not chosen:
        chosen["Chao"] = Chao(finite_sample=study.n_occasions is not None)
    return chosen


def average_candidates(
    study: Study, error: dict[str, Any], n_jobs: int | None, found: Iterable[Candidate] | None
) -> dict[str, Any]:
    """The model average's weightiest, and its best of each shape of heterogeneity.

    ``found`` has its candidates, if they were fitted already.
    """
    if study.from_totals or (
        study.histories is None and study.has_every_time
    ):  # it pools the times
        return {}
    try:
        found = found or select(study.reweighted(study.weights), error, n_jobs).candidates.values()
    except ValueError:  # the comparison's own rows will say why
        return {}
    ranking = sorted((own for own in found if own.model is not None), key=lambda own: own.score)
    if not ranking:
        return {}
    kept = ranking[: min(int((weights_of(ranking) >= _LEAST_WEIGHT).sum()), _MOST_GAINED)]
    kept = [own for own in kept if own.estimate is not None]
    for shape in ("two classes", "Beta-binomial"):
        kept += [own for own in ranking if shape in own.name][:1]
    gained = {own.name: own.estimator for own in kept}
    if study.readings and corrects(gained.get("Joint Mh")):
        del gained["Joint Mh"]  # which stands as "Joint likelihood"
    return gained


def _for_totals(study: Study) -> dict[str, Any]:
    t, chosen = len(study.occasion_labels), dict[str, Any]()
    if study.is_removal and study.varying:
        return {"Huggins, effort": Huggins(formula="log(effort)")}
    if study.is_removal:
        chosen |= {"Removal, Carle and Strub": Removal(), "Removal, Moran": Removal("moran")}
        return chosen | ({"Removal, Schnute": Removal("schnute")} if t > 3 else {})
    chosen["Huggins M0"] = Huggins(formula="1")
    chosen["Huggins Mt"] = Huggins(formula="time")
    if t == 2:
        return chosen | {"Petersen, Chapman": Petersen()}
    chosen["Huggins Mb"] = Huggins(formula="behavior")
    return chosen | {"Schnabel": Schnabel(), "Schumacher and Eschmeyer": Schnabel("schumacher")}


def _huggins_models(study: Study) -> dict[str, Huggins]:
    h = "h" if study.covariate_names else ""
    models = {f"Huggins M{h or 0}": Huggins()}
    if study.histories is not None and len(study.histories) <= MOST_TIME_TERMS:
        models[f"Huggins Mt{h}"] = Huggins(time=True)
    is_ordered = not (study.lists or study.seems_unordered)
    if is_ordered and (study.histories is not None or study.first is not None):
        models[f"Huggins Mb{h}"] = Huggins(behavior=True)
    assert study.n_occasions is not None
    if study.n_occasions.max() < _FEWEST_FOR_A_RANDOM_EFFECT:
        return models
    return models | {
        f"{name}, random effect": clone(model).set_params(random_effect=True)
        for name, model in models.items()
    }


def _list_models(study: Study) -> dict[str, LogLinear]:
    if (
        not _FEWEST_FOR_A_RANDOM_EFFECT <= len(study.lists) <= MOST_LISTS
        or study.sampled is not None
    ):
        return {}
    models = {"Log-linear, stepwise": LogLinear("stepwise")}
    if len(study.lists) <= MOST_LISTS_SEARCHED - bool(study.covariate_names):
        models |= {f"Log-linear, by {name.upper()}": LogLinear(name) for name in ("aic", "bic")}
    return models | {"Log-linear, Chao's terms": LogLinear(heterogeneity="chao")}


def _process_models(study: Study) -> dict[str, PoissonProcess]:
    models = {
        "Poisson process": PoissonProcess(),
        "Poisson process, behaviour": PoissonProcess(behavior=True),
    }
    if study.has_every_time:
        models["Poisson process, behaviour, free"] = PoissonProcess(behavior=True, baseline="free")
    return models


def _corrections(
    study: Study, full_counts: bool, error: dict[str, Any], seed: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The methods that correct for error: those that need every covariate, and the others."""
    covariates, gaps = study.readings.values(), study.missing()
    if not covariates or any(MEAN in readings.labels for readings in covariates):
        return {}, {}
    is_known = all(r.number.max() > 1 or r.variance is not None for r in covariates)
    variance = error.get("error_variance")
    has_variance = variance is not None or (is_known and not error)
    needing: dict[str, Any] = {}
    others: dict[str, Any] = {}
    if full_counts and (is_known or error):
        needing["Conditional score"] = ConditionalScore(**error)
        needing["Corrected Chao"] = CorrectedChao(**error)
    if has_variance and (
        study.n_occasions is None or any(len({*r.instruments}) > 1 for r in covariates)
    ):
        naive: Any = GeneralizedChao() if study.n_occasions is None else Huggins()
        naive = InverseProbabilityWeighting(naive) if gaps else naive
        others["SIMEX"] = SIMEX(
            naive, error_variance=variance, design="diagonal", random_state=seed
        )
    if study.n_occasions is None:
        return needing, others
    if gaps.keys() <= study.readings.keys() and (has_variance or (gaps and not error)):
        others["Parametric EM"] = ParametricEM(error_variance=variance if has_variance else 0)
    if is_known or error:
        others["Joint likelihood"] = JointLikelihood(**error)
    return needing, others


def corrects(estimator: Any) -> bool:
    return any(getattr(layer, "_corrects_for_error", False) for layer in layers(estimator))


def uses_readings(estimator: Any) -> bool:
    method = innermost(estimator)
    return method._uses_covariates and getattr(method, "formula", None) != "1"


def uncorrected_note(study: Study, chosen: dict[str, Any]) -> str | None:
    lacking = [
        name for name, r in study.readings.items() if r.number.max() < 2 and r.variance is None
    ]
    if not lacking or any(map(corrects, chosen.values())):
        return None
    return (
        f"No animal has two readings of {listing(lacking)}, so its error is not corrected for, and "
        "any error makes the size too low. Give error_variance= or reliability=."
    )
