"""The checks that every estimator must pass, the library's own included."""

import copy
import pickle
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skcapture.base._compose import innermost
from skcapture.base._estimator import CaptureEstimator
from skcapture.data import _names as names
from skcapture.data._validate import read_study
from skcapture.datasets import make_study
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError, UnstableEstimateWarning
from skcapture.utils._findings import Finding

# A check takes an unfitted estimator and a frame, and raises if the estimator fails. Its docstring
# is quoted in the report of a failure.
Check = Callable[[Any, pd.DataFrame], None]

# A covariate with no more values than this is taken to define sub-populations.
_MAX_GROUPS = 5


def check_estimator(
    estimator: CaptureEstimator, frame: pd.DataFrame | None = None, *, skip: Collection[str] = ()
) -> None:
    """Check that an estimator you have written behaves as the library's own do.

    The checks cannot tell whether the size is right. Use :func:`~skcapture.run_simulation` on a
    known truth for that.

    Parameters
    ----------
    estimator : CaptureEstimator
        The estimator to check. It is copied, not changed. One that uses random numbers needs a
        whole number as its ``random_state``.
    frame : pandas.DataFrame, optional
        A capture frame that suits the estimator. By default, about 230 simulated animals on five
        occasions, with one error-prone and one exact covariate.
    skip : list of str, optional
        Checks that do not apply, among ``"interface"``, ``"subpopulations"``, ``"row_order"``,
        ``"units"``, ``"weights"``, ``"arrays"``, ``"copies"``, ``"no_recaptures"``,
        ``"bad_input"`` and ``"no_losses"``. An argument in the covariates' units, such as an
        error variance, rules out ``"units"``.

    Raises
    ------
    AssertionError
        Naming each check that fails, and why.
    """
    if not isinstance(estimator, CaptureEstimator):
        raise ValueError(
            "check_estimator takes an instance of a subclass of EquationEstimator or "
            f"ClosedFormEstimator, or a wrapper; got {estimator!r}."
        )
    if isinstance(skip, str):
        skip = [skip]
    unknown = set(skip) - set(CHECKS)
    if unknown:
        raise ValueError(f"skip names {listing(unknown)}; the checks are {listing(CHECKS, 20)}.")
    if frame is None:
        frame = make_study(300, intercept=-0.8, coef=0.7, group_coef=-0.5, random_state=11).frame

    failures = {}
    with warnings.catch_warnings(action="ignore", category=UnstableEstimateWarning):
        clone(estimator).fit(frame)  # where this fails, its own error says more than ten would
        for name, check in CHECKS.items():
            if name in skip:
                continue
            try:
                check(clone(estimator), frame.copy())
            except Exception as error:
                failures[name] = error
    if failures:
        first_error = next(iter(failures.values()))
        raise AssertionError(_failure_report(estimator, failures)) from first_error


def _failure_report(estimator: CaptureEstimator, failures: dict[str, Exception]) -> str:
    """A line for each failed check, with what it requires and what went wrong."""
    lines = [f"{estimator!r} fails {listing(failures, 20)}."]
    for name, error in failures.items():
        on_one_line = " ".join(str(error).split())
        lines.append(f"{name}: {CHECKS[name].__doc__} {type(error).__name__}: {on_one_line}")
    return "\n".join(lines)


def _require(holds: Any, claim: str) -> None:
    if not holds:
        raise AssertionError(f"It is not true that {claim}.")


@contextmanager
def _raises(error_class: type[Exception], words: str = "") -> Iterator[None]:
    """Require the block to raise that class of error, with those words in its message."""
    try:
        yield
    except error_class as error:
        _require(words in str(error), f"the error {str(error)!r} says {words!r}")
    else:
        raise AssertionError(f"No {error_class.__name__} was raised.")


@contextmanager
def _ignoring_finding(code: str) -> Iterator[None]:
    """Silence the warnings of one kind of finding, and pass on all the others."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for warning in caught:
        finding = getattr(warning.message, "finding", None)
        if finding is None or finding.code != code:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def assert_same(first: Any, second: Any, coefficients: bool = True) -> None:
    """Require two fits to agree in the size, its precision and, if asked, the coefficients."""
    assert_allclose(first.population_size_, second.population_size_, rtol=1e-7)
    assert_allclose(first.population_size_se_, second.population_size_se_, rtol=1e-5)
    assert_allclose(first.confidence_interval(), second.confidence_interval(), rtol=1e-5)
    _require(first.n_observed_ == second.n_observed_, "n_observed_ is the same")
    if coefficients:
        first_coef = [first.intercept_, *first.coef_]
        second_coef = [second.intercept_, *second.coef_]
        assert_allclose(first_coef, second_coef, rtol=1e-5, atol=1e-7)
        assert_allclose(first.cov_, second.cov_, rtol=1e-4, atol=1e-8)


def _columns(frame: pd.DataFrame, *kinds: str) -> list[str]:
    """The columns of a capture frame that have one of those roles."""
    return [name for name in frame if names.role_of(name).kind in kinds]


def _check_interface(estimator: Any, frame: pd.DataFrame) -> None:
    """A fit changes neither the data nor the arguments, and sets the common attributes."""
    with _raises(NotFittedError):
        estimator.confidence_interval()
    frame_before = frame.copy()
    arguments_before = repr(estimator)
    _require(estimator.fit(frame) is estimator, "fit returns the estimator")
    pd.testing.assert_frame_equal(frame, frame_before)
    _require(repr(estimator) == arguments_before, "fit leaves the arguments alone")

    is_complete = estimator.converged_ is True and estimator.n_observed_ == len(frame)
    _require(is_complete, "every row was fitted")
    findings = getattr(estimator, "findings_", None)
    _require(
        isinstance(findings, list) and all(isinstance(finding, Finding) for finding in findings),
        "findings_ is a list of Finding",
    )
    _require_sound_intervals(estimator)
    _require_sound_coefficients(estimator)
    for text in (estimator.summary(), estimator._repr_mimebundle_()["text/html"]):
        _require(f"{estimator.population_size_:,.1f}" in text, "the summary shows the size")


def _require_sound_intervals(fit: Any) -> None:
    low, high = fit.confidence_interval()
    _require(
        fit.n_observed_ <= low < fit.population_size_ < high,
        "the interval holds the size, above the number seen",
    )
    narrow_low, narrow_high = fit.confidence_interval(0.5)
    _require(low < narrow_low < narrow_high < high, "a lower level narrows the interval")
    lowest, _ = fit.confidence_interval(1 - 1e-12, method="wald")
    _require(lowest >= fit.n_observed_, "no interval goes below the number seen")


def _require_sound_coefficients(fit: Any) -> None:
    n_terms = 1 + len(fit.coef_)
    _require(fit.cov_.shape == (n_terms, n_terms), "cov_ covers the intercept and the coefficients")
    has_coefficients = n_terms > 1 or not np.isnan(fit.intercept_)
    if has_coefficients:
        assert_allclose(fit.cov_, fit.cov_.T, atol=1e-12)
        _require((np.diag(fit.cov_) > 0).all(), "every coefficient has a standard error")
    terms = ["intercept", *fit.coef_names_]
    _require(list(fit.coef_table().index) == terms, "coef_table has a row for each term")


def _check_subpopulations(estimator: Any, frame: pd.DataFrame) -> None:
    """Contributions and sub-populations add up to the size."""
    fit = estimator.fit(frame)
    if fit._result.linearization is None:
        _require(not hasattr(fit, "contributions_"), "only a sum has contributions_")
        return
    _require(fit.contributions_.shape == (len(frame),), "each row has a contribution")
    assert_allclose(fit.contributions_.sum(), fit.population_size_)

    for name in _columns(frame, "exact"):
        labels = frame[name]
        if labels.isna().any() or labels.nunique() > _MAX_GROUPS:
            continue
        # A method that ignores the covariate rightly says that the groups differ.
        with _ignoring_finding("group_heterogeneity"):
            by_name = fit.subpopulation_sizes(name)
            by_label = fit.subpopulation_sizes(labels)
        assert_allclose(by_name["population_size"].sum(), fit.population_size_)
        assert_allclose(by_name["n_observed"], labels.value_counts()[by_name.index])
        assert_allclose(by_label, by_name)

    one_group = fit.subpopulation_sizes(np.zeros(len(frame)))
    assert_allclose(one_group["population_size"], fit.population_size_)
    if not hasattr(fit, "replicates_"):  # a bootstrap's standard error is its own
        assert_allclose(one_group["se"], fit.population_size_se_)


def _check_row_order(estimator: Any, frame: pd.DataFrame) -> None:
    """The order of the rows changes nothing."""
    shuffled = frame.sample(frac=1, random_state=0)
    assert_same(clone(estimator).fit(frame), estimator.fit(shuffled))


def _check_units(estimator: Any, frame: pd.DataFrame) -> None:
    """A covariate's unit and origin change its coefficient and the intercept, and nothing else."""
    converted = frame.copy()
    factors = {}
    for name in _columns(frame.select_dtypes("number"), "reading", "varying", "exact"):
        role = names.role_of(name)
        # Some covariates become very small and others very large, to strain the solver.
        origin, factor = (3, 1e-3) if role.kind == "exact" else (45_000, 1300)
        converted[name] = origin + factor * frame[name]
        factors[role.stem] = factor
    fit = clone(estimator).fit(frame)
    converted_fit = estimator.fit(converted)
    assert_same(fit, converted_fit, coefficients=False)

    has_products_or_functions = any(":" in term or "(" in term for term in fit.coef_names_)
    if has_products_or_functions:
        return  # a new origin then moves the other coefficients too
    scale = np.array([factors.get(term, 1) for term in fit.coef_names_])
    assert_allclose(fit.coef_, converted_fit.coef_ * scale, rtol=1e-5, atol=1e-7)
    cov_in_old_units = converted_fit.cov_[1:, 1:] * np.outer(scale, scale)
    assert_allclose(fit.cov_[1:, 1:], cov_in_old_units, rtol=1e-4, atol=1e-8)


def _check_weights(estimator: Any, frame: pd.DataFrame) -> None:
    """A weight of 3 gives what three equal rows give."""
    weights = np.random.default_rng(0).integers(0, 4, len(frame))
    weighted = clone(estimator).fit(frame, sample_weight=weights)
    repeated_rows = frame.iloc[np.repeat(np.arange(len(frame)), weights)]
    assert_same(weighted, estimator.fit(repeated_rows))
    if hasattr(weighted, "contributions_"):
        _require(not weighted.contributions_[weights == 0].any(), "no weight is no contribution")
        assert_allclose(weighted.contributions_.sum(), weighted.population_size_)


def _check_arrays(estimator: Any, frame: pd.DataFrame) -> None:
    """Arrays give what a capture frame gives."""
    W = {}
    for name, readings in read_study(frame).readings.items():
        if not all(label.isdigit() for label in readings.labels):
            return  # the readings are from named instruments, which only a frame can say
        W[name] = readings.values.T
    covariates = _columns(frame, "reading", "varying", "exact")
    Z = {name: frame[name].values for name in covariates if names.role_of(name).stem not in W}
    captures = frame.drop(columns=covariates).reset_index(drop=True)
    if list(captures) == _columns(frame, "capture"):
        captures = captures.to_numpy()
    assert_same(clone(estimator).fit(frame), estimator.fit(captures, W or None, Z or None))


def _check_copies(estimator: Any, frame: pd.DataFrame) -> None:
    """A pickled fit keeps its results, and a clone has none."""
    fit = estimator.fit(frame)
    try:
        pickle.dumps(type(innermost(fit)))
    except (pickle.PicklingError, AttributeError):  # a class defined inside a function
        restored = copy.deepcopy(fit)
    else:
        restored = pickle.loads(pickle.dumps(fit))
    assert_same(fit, restored)
    _require(restored.summary() == fit.summary(), "the summary is the same")
    _require(not hasattr(clone(fit), "population_size_"), "a clone is not fitted")


def _check_no_recaptures(estimator: Any, frame: pd.DataFrame) -> None:
    """A study with no recaptures has no estimate, and a failed fit leaves no result behind."""
    if not getattr(innermost(estimator), "needs_recaptures", True):
        return
    estimator.fit(frame)
    with _raises(EstimationError, "no recaptures"):
        estimator.fit(_with_single_captures(frame))
    _require(not hasattr(estimator, "population_size_"), "the last result is gone")


def _with_single_captures(frame: pd.DataFrame) -> pd.DataFrame:
    """The same animals, each caught once, and spread evenly over the occasions."""
    frame = frame.drop(columns=_columns(frame, "capture_time"))
    captures = _columns(frame, "capture")
    if captures:
        occasions = np.arange(len(frame)) % len(captures)
        frame[captures] = np.eye(len(captures), dtype=int)[occasions, ::-1]
    if names.N_CAPTURES in frame or not captures:
        frame[names.N_CAPTURES] = 1
    return frame


def _check_bad_input(estimator: Any, frame: pd.DataFrame) -> None:
    """Bad input raises a ValueError that names the fault."""
    captures = _columns(frame, "capture")
    if captures:
        with _raises(ValueError, "no capture in row"):
            estimator.fit(frame[captures] * 0)
        with _raises(ValueError, "only 0 and 1"):
            estimator.fit(frame.assign(**{captures[-1]: 2}))
    with _raises(ValueError, "sample_weight has shape"):
        estimator.fit(frame, sample_weight=np.ones(len(frame) + 1))


def _check_no_losses(estimator: Any, frame: pd.DataFrame) -> None:
    """A column that marks no animal as lost changes nothing."""
    if names.LOST not in frame:
        with_column = frame.assign(**{names.LOST: False})
        assert_same(clone(estimator).fit(frame), estimator.fit(with_column))


# Each check, under the name that `skip` takes.
CHECKS: dict[str, Check] = {
    "interface": _check_interface,
    "subpopulations": _check_subpopulations,
    "row_order": _check_row_order,
    "units": _check_units,
    "weights": _check_weights,
    "arrays": _check_arrays,
    "copies": _check_copies,
    "no_recaptures": _check_no_recaptures,
    "bad_input": _check_bad_input,
    "no_losses": _check_no_losses,
}
