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

Check = Callable[[Any, pd.DataFrame], None]


def check_estimator(
    estimator: CaptureEstimator, frame: pd.DataFrame | None = None, *, skip: Collection[str] = ()
) -> None:
    """Check that an estimator behaves as the library's own do.

    The checks cannot tell whether the size is right. Use :func:`~skcapture.run_simulation` on a
    known truth for that.

    Parameters
    ----------
    estimator : CaptureEstimator
        It is copied, not changed. A random one needs a whole number as its ``random_state``.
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
    skip = [skip] if isinstance(skip, str) else skip
    if unknown := set(skip) - set(CHECKS):
        raise ValueError(f"skip names {listing(unknown)}; the checks are {listing(CHECKS, 20)}.")
    if frame is None:
        frame = make_study(300, intercept=-0.8, coef=0.7, group_coef=-0.5, random_state=11).frame
    failures = {}
    with warnings.catch_warnings(action="ignore", category=UnstableEstimateWarning):
        clone(estimator).fit(frame)  # where this fails, its own error says more than ten would
        for name in (name for name in CHECKS if name not in skip):
            try:
                CHECKS[name](clone(estimator), frame.copy())
            except Exception as error:
                failures[name] = error
    if failures:
        reasons = (
            f"{name}: {CHECKS[name].__doc__} {type(error).__name__}: {' '.join(str(error).split())}"
            for name, error in failures.items()
        )
        raise AssertionError(
            "\n".join([f"{estimator!r} fails {listing(failures, 20)}.", *reasons])
        ) from next(iter(failures.values()))


def _require(holds: Any, claim: str) -> None:
    if not holds:
        raise AssertionError(f"It is not true that {claim}.")


@contextmanager
def _raises(kind: type[Exception], words: str = "") -> Iterator[None]:
    try:
        yield
    except kind as error:
        _require(words in str(error), f"the error {str(error)!r} says {words!r}")
    else:
        raise AssertionError(f"No {kind.__name__} was raised.")


def assert_same(a: Any, b: Any, coefficients: bool = True) -> None:
    assert_allclose(a.population_size_, b.population_size_, rtol=1e-7)
    assert_allclose(a.population_size_se_, b.population_size_se_, rtol=1e-5)
    assert_allclose(a.confidence_interval(), b.confidence_interval(), rtol=1e-5)
    _require(a.n_observed_ == b.n_observed_, "n_observed_ is the same")
    if coefficients:
        assert_allclose([a.intercept_, *a.coef_], [b.intercept_, *b.coef_], rtol=1e-5, atol=1e-7)
        assert_allclose(a.cov_, b.cov_, rtol=1e-4, atol=1e-8)


def _columns(frame: pd.DataFrame, *kinds: str) -> list[str]:
    return [name for name in frame if names.role_of(name).kind in kinds]


def _interface(estimator: Any, frame: pd.DataFrame) -> None:
    """A fit changes neither the data nor the arguments, and sets the common attributes."""
    with _raises(NotFittedError):
        estimator.confidence_interval()
    before, parameters = frame.copy(), repr(estimator)
    _require(estimator.fit(frame) is estimator, "fit returns the estimator")
    pd.testing.assert_frame_equal(frame, before)
    _require(repr(estimator) == parameters, "fit leaves the arguments alone")

    size, seen = estimator.population_size_, estimator.n_observed_
    _require(estimator.converged_ is True and seen == len(frame), "every row was fitted")
    (low, high), narrow = estimator.confidence_interval(), estimator.confidence_interval(0.5)
    _require(seen <= low < size < high, "the interval holds the size, above the number seen")
    _require(low < narrow[0] < narrow[1] < high, "a lower level narrows the interval")
    widest = estimator.confidence_interval(1 - 1e-12, method="wald")
    _require(widest[0] >= seen, "no interval goes below the number seen")

    k, cov = 1 + len(estimator.coef_), estimator.cov_
    _require(cov.shape == (k, k), "cov_ covers the intercept and the coefficients")
    if k > 1 or not np.isnan(estimator.intercept_):
        assert_allclose(cov, cov.T, atol=1e-12)
        _require((np.diag(cov) > 0).all(), "every coefficient has a standard error")
    terms = ["intercept", *estimator.coef_names_]
    _require(list(estimator.coef_table().index) == terms, "coef_table has a row for each term")
    for text in (estimator.summary(), estimator._repr_mimebundle_()["text/html"]):
        _require(f"{size:,.1f}" in text, "the summary shows the size")


def _subpopulations(estimator: Any, frame: pd.DataFrame) -> None:
    """Contributions and sub-populations add up to the size."""
    fit = estimator.fit(frame)
    if fit._result.linearization is None:
        _require(not hasattr(fit, "contributions_"), "only a sum has contributions_")
        return
    _require(fit.contributions_.shape == (len(frame),), "each row has a contribution")
    assert_allclose(fit.contributions_.sum(), fit.population_size_)
    few = [name for name in _columns(frame, "exact") if frame[name].nunique(dropna=False) <= 5]
    for name in (name for name in few if frame[name].notna().all()):
        with warnings.catch_warnings():  # a method that ignores the covariate rightly says so
            warnings.filterwarnings("ignore", "The animals of .* are caught more or less often")
            parts, labelled = (fit.subpopulation_sizes(by) for by in (name, frame[name]))
        assert_allclose(parts["population_size"].sum(), fit.population_size_)
        assert_allclose(parts["n_observed"], frame[name].value_counts()[parts.index])
        assert_allclose(labelled, parts)
    whole = fit.subpopulation_sizes(np.zeros(len(frame)))
    assert_allclose(whole["population_size"], fit.population_size_)
    if not hasattr(fit, "replicates_"):  # a bootstrap's standard error is its own
        assert_allclose(whole["se"], fit.population_size_se_)


def _row_order(estimator: Any, frame: pd.DataFrame) -> None:
    """The order of the rows changes nothing."""
    assert_same(clone(estimator).fit(frame), estimator.fit(frame.sample(frac=1, random_state=0)))


def _units(estimator: Any, frame: pd.DataFrame) -> None:
    """A covariate's unit and origin change its coefficient and the intercept, and nothing else."""
    moved, units = frame.copy(), {}
    for name in _columns(frame.select_dtypes("number"), "reading", "varying", "exact"):
        role = names.role_of(name)
        origin, units[role.stem] = (3, 1e-3) if role.kind == "exact" else (45_000, 1300)
        moved[name] = origin + units[role.stem] * frame[name]
    a, b = clone(estimator).fit(frame), estimator.fit(moved)
    assert_same(a, b, coefficients=False)
    if any(sign in name for name in a.coef_names_ for sign in ":("):
        return  # an origin moves the other coefficients of a product too
    scale = np.array([units.get(name, 1) for name in a.coef_names_])
    assert_allclose(a.coef_, b.coef_ * scale, rtol=1e-5, atol=1e-7)
    assert_allclose(a.cov_[1:, 1:], b.cov_[1:, 1:] * np.outer(scale, scale), rtol=1e-4, atol=1e-8)


def _weights(estimator: Any, frame: pd.DataFrame) -> None:
    """A weight of 3 gives what three equal rows give."""
    weights = np.random.default_rng(0).integers(0, 4, len(frame))
    weighted = clone(estimator).fit(frame, sample_weight=weights)
    assert_same(weighted, estimator.fit(frame.iloc[np.repeat(np.arange(len(frame)), weights)]))
    if hasattr(weighted, "contributions_"):
        _require(not weighted.contributions_[weights == 0].any(), "no weight is no contribution")
        assert_allclose(weighted.contributions_.sum(), weighted.population_size_)


def _arrays(estimator: Any, frame: pd.DataFrame) -> None:
    """Arrays give what a capture frame gives."""
    study, covariates = read_study(frame), _columns(frame, "reading", "varying", "exact")
    plain = all(label.isdigit() for each in study.readings.values() for label in each.labels)
    W = {name: each.values.T for name, each in study.readings.items() if plain}
    if not plain:  # instruments are named only in a frame
        return
    Z = {name: frame[name].values for name in covariates if names.role_of(name).stem not in W}
    captures = frame.drop(columns=covariates).reset_index(drop=True)
    if list(captures) == _columns(frame, "capture"):
        captures = captures.to_numpy()
    assert_same(clone(estimator).fit(frame), estimator.fit(captures, W or None, Z or None))


def _copies(estimator: Any, frame: pd.DataFrame) -> None:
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


def _no_recaptures(estimator: Any, frame: pd.DataFrame) -> None:
    """A study with no recaptures has no estimate, and a failed fit leaves no result behind."""
    if not getattr(innermost(estimator), "needs_recaptures", True):
        return
    estimator.fit(frame)
    frame = frame.drop(columns=_columns(frame, "capture_time"))
    if captures := _columns(frame, "capture"):
        t = len(captures)
        frame[captures] = np.eye(t, dtype=int)[np.arange(len(frame)) % t, ::-1]
    if names.N_CAPTURES in frame or not captures:
        frame[names.N_CAPTURES] = 1
    with _raises(EstimationError, "no recaptures"):
        estimator.fit(frame)
    _require(not hasattr(estimator, "population_size_"), "the last result is gone")


def _bad_input(estimator: Any, frame: pd.DataFrame) -> None:
    """Bad input raises a ValueError that names the fault."""
    if captures := _columns(frame, "capture"):
        with _raises(ValueError, "no capture in row"):
            estimator.fit(frame[captures] * 0)
        with _raises(ValueError, "only 0 and 1"):
            estimator.fit(frame.assign(**{captures[-1]: 2}))
    with _raises(ValueError, "sample_weight has shape"):
        estimator.fit(frame, sample_weight=np.ones(len(frame) + 1))


def _no_losses(estimator: Any, frame: pd.DataFrame) -> None:
    """A column that marks no animal as lost changes nothing."""
    if names.LOST not in frame:
        assert_same(clone(estimator).fit(frame), estimator.fit(frame.assign(**{names.LOST: False})))


CHECKS: dict[str, Check] = {
    check.__name__.lstrip("_"): check
    for check in (
        _interface,
        _subpopulations,
        _row_order,
        _units,
        _weights,
        _arrays,
        _copies,
        _no_recaptures,
        _bad_input,
        _no_losses,
    )
}
