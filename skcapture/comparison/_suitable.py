"""Choose the estimators that a comparison shows when the user names none."""

from dataclasses import dataclass, field
from typing import Any

from sklearn.base import clone

from skcapture.averaging._candidate import akaike_weights
from skcapture.averaging._selection import Selection, select
from skcapture.averaging._suitability import (
    MAX_LISTS_SEARCHED,
    count_models,
    model_name,
    supports_behavior,
    supports_heterogeneity,
    supports_log_linear,
    supports_time_terms,
)
from skcapture.base._compose import layers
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
from skcapture.estimators.measurement_error._uneven_error import states_error
from skcapture.estimators.registers._truncated_count import TruncatedCount
from skcapture.wrappers.missing._complete_case import CompleteCase
from skcapture.wrappers.missing._weighting import InverseProbabilityWeighting
from skcapture.wrappers.resampling._simex import SIMEX

# A comparison also shows the average's candidates that have this much weight, up to so many.
_MIN_WEIGHT_SHOWN = 0.01
_MAX_CANDIDATES_SHOWN = 8


@dataclass
class _Corrections:
    """The methods that correct for measurement error, by name."""

    needing_complete_data: dict[str, Any] = field(default_factory=dict)
    allowing_missing_values: dict[str, Any] = field(default_factory=dict)


def suitable_estimators(study: Study, error: dict[str, Any], seed: int) -> dict[str, Any]:
    """The standard methods for this kind of study, by name and from the simplest.

    ``error`` may hold ``error_variance``, ``reliability`` and ``error_by``.
    """
    if error:
        require_raw_readings(study, min(error))
    if study.from_totals:
        return _models_for_totals(study)
    has_missing = bool(study.missing())
    corrections = _corrections(study, error, seed)

    chosen = _classical_models(study)
    if study.n_occasions is not None and study.covariate_names:
        chosen["Huggins M0"] = Huggins(formula="1")
        if has_missing:
            chosen["Huggins Mh, complete cases"] = CompleteCase(Huggins())

    regressions = _naive_regressions(study) | corrections.needing_complete_data
    if study.covariate_names and not study.has_losses:
        regressions["Generalised Chao"] = GeneralizedChao()
    for name, estimator in regressions.items():
        if has_missing:
            chosen[f"{name}, weighted"] = InverseProbabilityWeighting(estimator)
        else:
            chosen[name] = estimator

    chosen |= corrections.allowing_missing_values
    if study.has_every_time:
        chosen["Martingale, theta = 1"] = ContinuousTimeMartingale(theta=1)
        chosen["Martingale, theta estimated"] = ContinuousTimeMartingale()
    # Chao's bound refuses losses. It stays if nothing else suits, so that its row says why.
    if not study.has_losses or not chosen:
        chosen["Chao"] = Chao(finite_sample=study.n_occasions is not None)
    return chosen


def average_candidates(
    study: Study, error: dict[str, Any], n_jobs: int | None, selection: Selection | None
) -> dict[str, Any]:
    """The model average's candidates with the most weight, and its best of each mixture.

    ``selection`` has the candidates, if the average was fitted already. There are none if they were
    fitted to data that the average had to prepare, such as by imputation.
    """
    if selection is None:
        try:
            selection = select(study.reweighted(study.weights), error, n_jobs)
        except ValueError:  # the comparison's own rows will say why
            return {}
    ranking = [candidate for candidate in selection.candidates if candidate.model is not None]
    if study.from_totals or not selection.is_reproducible or not ranking:
        return {}
    ranking.sort(key=lambda candidate: candidate.aic)
    leaders = [
        candidate
        for candidate, weight in zip(ranking, akaike_weights(ranking), strict=True)
        if weight >= _MIN_WEIGHT_SHOWN and candidate.estimate is not None
    ]
    shown = leaders[:_MAX_CANDIDATES_SHOWN]
    for shape in ("two classes", "Beta-binomial"):
        shown += [candidate for candidate in ranking if shape in candidate.name][:1]
    estimators = {candidate.name: candidate.estimator for candidate in shown}
    if study.readings and corrects_for_error(estimators.get("Joint Mh")):
        del estimators["Joint Mh"]  # it is in the comparison already, as "Joint likelihood"
    return estimators


def corrects_for_error(estimator: Any) -> bool:
    return any(getattr(layer, "_corrects_for_error", False) for layer in layers(estimator))


def _classical_models(study: Study) -> dict[str, Any]:
    """The usual methods for a removal study or for two samples, which use no covariates."""
    n_occasions = len(study.occasion_labels)
    if not study.has_common_occasions or study.lists or study.varying:
        return {}
    if not study.is_removal:
        return {"Petersen, Chapman": Petersen()} if n_occasions == 2 else {}
    models = {"Removal, Carle and Strub": Removal(), "Removal, Moran": Removal("moran")}
    if n_occasions > 3:
        models["Removal, Schnute"] = Removal("schnute")
    return models


def _models_for_totals(study: Study) -> dict[str, Any]:
    n_occasions = len(study.occasion_labels)
    if study.is_removal and study.varying:
        return {"Huggins, effort": Huggins(formula="log(effort)")}
    if study.is_removal:
        return _classical_models(study) or {"Huggins M0": Huggins(formula="1")}
    models: dict[str, Any] = {}
    models["Huggins M0"] = Huggins(formula="1")
    models["Huggins Mt"] = Huggins(formula="time")
    if n_occasions == 2:
        models["Petersen, Chapman"] = Petersen()
    else:
        models["Huggins Mb"] = Huggins(formula="behavior")
        models["Schnabel"] = Schnabel()
        models["Schumacher and Eschmeyer"] = Schnabel("schumacher")
    return models


def _naive_regressions(study: Study) -> dict[str, Any]:
    """The models that take every covariate as exact, and need them all."""
    models: dict[str, Any] = {}
    if study.n_occasions is not None:
        models |= _huggins_models(study)
        models |= _list_models(study)
    elif not study.has_losses:
        models["Truncated Poisson"] = TruncatedPoisson()
        models["Zelterman"] = Zelterman()
        for name, arguments in count_models(study).items():
            models.setdefault(name, TruncatedCount(**arguments))
    if study.capture_times is not None and (study.has_every_time or not study.has_losses):
        models |= _process_models(study)
    return models


def _huggins_models(study: Study) -> dict[str, Huggins]:
    variants = [{"time": False, "behavior": False}]
    if supports_time_terms(study):
        variants.append({"time": True, "behavior": False})
    if supports_behavior(study):
        variants.append({"time": False, "behavior": True})
    models = {}
    for terms in variants:
        name = model_name(**terms, covariates=bool(study.covariate_names))
        models[f"Huggins {name}"] = Huggins(time=terms["time"], behavior=terms["behavior"])
    if supports_heterogeneity(study):
        for name, model in list(models.items()):
            models[f"{name}, random effect"] = clone(model).set_params(random_effect=True)
    return models


def _list_models(study: Study) -> dict[str, LogLinear]:
    if not supports_log_linear(study):
        return {}
    models = {"Log-linear, stepwise": LogLinear("stepwise")}
    # Covariates make each model of the search about as slow as a further list does.
    max_lists = MAX_LISTS_SEARCHED - 1 if study.covariate_names else MAX_LISTS_SEARCHED
    if len(study.lists) <= max_lists:
        models["Log-linear, by AIC"] = LogLinear("aic")
        models["Log-linear, by BIC"] = LogLinear("bic")
    models["Log-linear, Chao's terms"] = LogLinear(heterogeneity="chao")
    return models


def _process_models(study: Study) -> dict[str, PoissonProcess]:
    models = {
        "Poisson process": PoissonProcess(),
        "Poisson process, behaviour": PoissonProcess(behavior=True),
    }
    if study.has_every_time:
        models["Poisson process, behaviour, free"] = PoissonProcess(behavior=True, baseline="free")
    return models


def _corrections(study: Study, error: dict[str, Any], seed: int) -> _Corrections:
    corrections = _Corrections()
    noisy = list(study.readings.values())
    is_averaged = any(MEAN in readings.labels for readings in noisy)
    if not noisy or is_averaged:
        return corrections
    missing = study.missing()
    data_give_error = all(
        readings.number.max() > 1 or readings.variance is not None for readings in noisy
    )
    error_is_known = data_give_error or states_error(error)

    if error_is_known and not study.has_losses:
        corrections.needing_complete_data["Conditional score"] = ConditionalScore(**error)
        corrections.needing_complete_data["Corrected Chao"] = CorrectedChao(**error)

    others = corrections.allowing_missing_values
    is_register = study.n_occasions is None
    has_instruments = any(len(set(readings.instruments)) > 1 for readings in noisy)
    if error_is_known and (is_register or has_instruments):
        naive: Any = GeneralizedChao() if is_register else Huggins()
        if missing:
            naive = InverseProbabilityWeighting(naive)
        others["SIMEX"] = SIMEX(naive, **error, design="diagonal", random_state=seed)
    if is_register:
        return corrections
    if missing.keys() <= study.readings.keys():
        if error_is_known:
            others["Parametric EM"] = ParametricEM(**error)
        elif missing:  # it then allows for the missing values alone
            others["Parametric EM"] = ParametricEM(error_variance=0)
    if error_is_known:
        others["Joint likelihood"] = JointLikelihood(**error)
    return corrections
