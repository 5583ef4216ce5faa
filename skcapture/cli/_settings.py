"""Turn a command's options into an estimator."""

from argparse import Namespace
from collections.abc import Collection, Iterable
from typing import Any

import skcapture as sk
from skcapture.cli._errors import UsageError
from skcapture.cli._options import ERROR_OPTIONS, METHODS, MODEL_OPTIONS, flag, values_given
from skcapture.data._study import Factor, Study
from skcapture.estimators.measurement_error._error_model import require_raw_readings

# With --simex, these describe the error to SIMEX, and not to the method inside it.
_TAKEN_BY_SIMEX = ("error_variance", "reliability", "error_by", "correlated_errors")


def estimator_for(arguments: Namespace, study: Study) -> Any:
    """The method that the options name, inside the wrappers that they ask for.

    From the inside out, those are the full likelihood, the penalty, the treatment of missing
    values, SIMEX and the bootstrap.
    """
    is_full_likelihood = arguments.full_likelihood or arguments.method == "full-likelihood"
    is_penalized = arguments.penalized or arguments.method == "penalized"
    _require_wrappers(arguments, is_full_likelihood, is_penalized)

    settings = _settings(arguments, MODEL_OPTIONS | ERROR_OPTIONS, study)
    simex_settings = values_given(arguments, ["extrapolant"])
    if arguments.simex:
        for name in _TAKEN_BY_SIMEX:
            if name in settings:
                simex_settings[name] = settings.pop(name)
    predictors = None
    if arguments.predictors is not None:
        predictors = [as_in_data(name, study.covariate_names) for name in arguments.predictors]

    estimator = _method(arguments.method, settings, study)
    if is_full_likelihood:
        estimator = sk.FullLikelihood(estimator, penalty=arguments.penalty, predictors=predictors)
        predictors = None  # only the innermost wrapper that takes them gets them
    if is_penalized:
        estimator = sk.Penalized(estimator, **values_given(arguments, ["strength"]))
    if arguments.missing == "weight":
        estimator = sk.InverseProbabilityWeighting(estimator, predictors=predictors)
    elif arguments.missing == "impute":
        estimator = sk.MultipleImputation(
            estimator, predictors=predictors, random_state=arguments.seed
        )
    elif arguments.missing == "complete":
        estimator = sk.CompleteCase(estimator)
    resampling = {"n_jobs": arguments.jobs, "random_state": arguments.seed}
    if arguments.simex:
        estimator = sk.SIMEX(estimator, **simex_settings, **resampling)
    if arguments.bootstrap is not None:
        estimator = sk.Bootstrap(estimator, n_resamples=arguments.bootstrap, **resampling)
    return estimator


def _require_wrappers(arguments: Namespace, is_full_likelihood: bool, is_penalized: bool) -> None:
    """Refuse an option of a wrapper that was not asked for."""
    if arguments.extrapolant is not None and not arguments.simex:
        raise UsageError("--extrapolant needs --simex.")
    takes_predictors = is_full_likelihood or arguments.missing in ("weight", "impute")
    if arguments.predictors is not None and not takes_predictors:
        raise UsageError("--predictors needs --missing weight or --missing impute.")
    if arguments.penalty is not None and not is_full_likelihood:
        raise UsageError(
            "--penalty needs --full-likelihood. For any other method, see --penalized."
        )
    if arguments.strength is not None and not is_penalized:
        raise UsageError("--strength needs --penalized.")


def _method(name: str, settings: dict[str, Any], study: Study) -> Any:
    """The bare estimator that a value of --method names, with those settings."""
    estimator = getattr(sk, METHODS[name])()
    accepted = estimator.get_params()
    settings = dict(settings)
    if "form" in settings and "method" in accepted:
        settings["method"] = settings.pop("form").lower().replace("-", "_")
    unknown = settings.keys() - accepted.keys()
    if unknown:
        argument = min(unknown)
        raise UsageError(f"The method {name} takes no {flag(argument)}.{_where_to_use(argument)}")
    if isinstance(estimator, sk.Chao):
        settings.setdefault("finite_sample", study.n_occasions is not None)
    return estimator.set_params(**settings)


def _where_to_use(argument: str) -> str:
    """A sentence that names the methods that take an argument, or nothing if none does."""
    methods = [
        name
        for name, class_name in METHODS.items()
        if argument in getattr(sk, class_name)().get_params()
    ]
    return f" It is for --method {', '.join(methods)}." if methods else ""


def error_settings(arguments: Namespace, study: Study) -> dict[str, Any]:
    """What the options say of the measurement error, as arguments of ``ModelAverage``."""
    settings = _settings(arguments, ERROR_OPTIONS, study)
    if settings:
        require_raw_readings(study, flag(min(settings)))
    return settings


def _settings(arguments: Namespace, options: Iterable[str], study: Study) -> dict[str, Any]:
    """The options that were given, with the names and labels in them spelled as in the study."""
    settings = values_given(arguments, options)
    for name in ("error_by", "group"):
        if name in settings:
            settings[name] = as_in_data(settings[name], study.exact)
    for name, value in settings.items():
        if not isinstance(value, dict):
            continue
        # A ratio has a number for each group. The other options have one for each covariate.
        keys = _labels(study, settings.get("group")) if name == "ratio" else study.covariate_names
        settings[name] = {as_in_data(key, keys): number for key, number in value.items()}
    return settings


def _labels(study: Study, covariate: str | None) -> list[Any]:
    """The distinct values of an exact covariate, or none if the study has no such covariate."""
    if covariate is None or covariate not in study.exact:
        return []
    column = study.exact[covariate]
    if isinstance(column, Factor):
        return list(column.levels)
    return list(set(column.tolist()))


def as_in_data(text: str, choices: Collection[Any]) -> Any:
    """The name or label among the choices that the user means, or else the text itself.

    An exact match comes first. But the reader lowers the case of names, and labels may be numbers.
    """
    for choice in choices:
        if str(choice) == text:
            return choice
    for choice in choices:
        spelling = f"{choice:g}" if isinstance(choice, float) else str(choice).lower()
        if spelling == text.lower():
            return choice
    return text
