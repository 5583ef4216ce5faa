"""Wald and likelihood-ratio tests of a model's terms."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import chdtrc

from skcapture.base._compose import reporter
from skcapture.base._fitted import UsersView, likelihood_key
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._formula import same_term
from skcapture.data._names import match
from skcapture.inference._nesting import expressed_in
from skcapture.inference._original_units import Coefficients, as_fitted, in_original_units
from skcapture.utils._arguments import listing
from skcapture.utils._test_result import TestResult

# A likelihood-ratio statistic within this of zero differs from it only by the solver's tolerance.
_MAX_NEGLIGIBLE_STATISTIC = 1e-6


def wald_test(estimator: Any, terms: str | Sequence[str]) -> TestResult:
    """Test whether some terms of a model affect capture probability.

    The null hypothesis is that all their coefficients are zero.

    It needs no likelihood, so it works for the corrected, weighted and imputed fits too. A main
    effect that has an interaction is tested where the other covariate is zero, or at its first
    level. Zero is in the units of :func:`coef_table`, where that table exists.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
        The fitted model.
    terms : str or list of str
        Terms of the formula, such as ``"time"`` or ``"mass:sex"``; or coefficients' names.

    Returns
    -------
    TestResult
        The statistic is compared with a chi-square distribution on ``df`` degrees of freedom.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = Huggins(formula="sex * weight + age + time").fit(load_deer_mice())
    >>> wald_test(fit, ["time", "sex:weight"]).df
    6
    """
    view = UsersView.of(estimator, "wald_test")
    labels = [terms] if isinstance(terms, str) else [str(term) for term in terms]
    if not labels:
        raise ValueError("terms is empty. Name at least one.")
    coefficients, tested = _coefficients_to_test(view, labels)
    # The positions count from after the intercept.
    values = coefficients.values[1:][tested]
    cov = coefficients.cov[1:, 1:][np.ix_(tested, tested)]
    if not np.isfinite(cov).all():
        without_error = np.array(coefficients.coding.names)[tested][np.isnan(cov.diagonal())]
        raise ValueError(
            "A Wald test needs standard errors, and there is no standard error for "
            f"{listing(without_error)}. Use likelihood_ratio_test."
        )
    # b' V^-1 b, computed as z' R^-1 z so that the coefficients' units cannot spoil the solve.
    standard_errors = np.sqrt(cov.diagonal())
    z = values / standard_errors
    correlation = cov / np.outer(standard_errors, standard_errors)
    statistic = float(z @ np.linalg.solve(correlation, z))
    df = len(tested)
    return TestResult(statistic, float(chdtrc(df, statistic)), df=df)


def _coefficients_to_test(view: UsersView, labels: list[str]) -> tuple[Coefficients, list[int]]:
    """The coefficients, in the covariates' original units if possible, and which are tested."""
    with suppress(ValueError):  # a term may have its name only after the steps
        original = in_original_units(view)
        if original is not None:
            return original, _positions_of_all(labels, original.coding)
    fitted = as_fitted(view)
    return fitted, _positions_of_all(labels, fitted.coding)


def _positions_of_all(labels: list[str], coding: Coding) -> list[int]:
    positions: set[int] = set()
    for label in labels:
        positions.update(_positions(label, coding))
    return sorted(positions)


def _positions(label: str, coding: Coding) -> list[int]:
    """The positions in ``coding.names`` of a term's coefficients, or of one that is named."""
    of_term = [k for k, column in enumerate(coding.columns) if same_term(column.term, label)]
    if of_term:
        return of_term
    so_named = [k for k, name in enumerate(coding.names) if same_term(name, label)]
    if so_named:
        return so_named
    name = match(label, coding.names)  # as "mass" matches "log(mass)"
    if name is not None:
        return [coding.names.index(name)]
    terms = dict.fromkeys(column.term for column in coding.columns)
    known = listing(terms, 20) if terms else "none"
    raise ValueError(f"The model has no term {label!r}. It has {known}.")


def likelihood_ratio_test(smaller: Any, larger: Any) -> TestResult:
    """Test a model against a larger one that contains it.

    Parameters
    ----------
    smaller, larger : fitted estimator, wrapper, Pipeline or search
        The two fits, in either order. They must use the same likelihood and the same animals.

    Returns
    -------
    TestResult
        The statistic is compared with a chi-square distribution on ``df`` degrees of freedom. Where
        only the larger has a random effect, zero is at the edge of its range, and the p-value is
        the mean of those on ``df`` and one less.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fits = [Huggins(formula=f).fit(load_deer_mice()) for f in (".", ". + behavior")]
    >>> likelihood_ratio_test(*fits).p_value < 0.01
    True
    """
    fits = [reporter(smaller), reporter(larger)]
    _check_same_likelihood(fits)
    small, large = sorted(fits, key=_n_parameters)
    df = _n_parameters(large) - _n_parameters(small)
    statistic = 2 * (large.loglik_ - small.loglik_)
    # A model cannot fit worse than one of its special cases.
    larger_fits_worse = statistic < -_MAX_NEGLIGIBLE_STATISTIC
    if df == 0 or larger_fits_worse or not _is_special_case(small, large):
        raise ValueError(
            "Neither model is a special case of the other, so the likelihood ratio test does not "
            "apply. Compare them by AICc, with compare."
        )
    statistic = max(statistic, 0.0)
    p_value = _chi_square_tail(df, statistic)
    if _has_random_effect(large) and not _has_random_effect(small):
        # A variance of zero is at the edge of its range, so under the smaller model the statistic
        # is an equal mixture of chi-squares on df and df - 1.
        p_value = (p_value + _chi_square_tail(df - 1, statistic)) / 2
    return TestResult(statistic, p_value, df=df)


def _check_same_likelihood(fits: list[Any]) -> None:
    keys = [likelihood_key(fit) for fit in fits]
    for fit, key in zip(fits, keys, strict=True):
        if key is None:
            raise ValueError(
                f"{fit!r} maximises no likelihood, so the likelihood ratio test does not apply. "
                "Use wald_test."
            )
    if keys[0] != keys[1]:
        raise ValueError(
            "Both fits must use the same likelihood and the same animals. CompleteCase drops the "
            "animals that lack a covariate, so adding a covariate with missing values changes "
            "the animals. In that case, fit both models to the complete rows."
        )


def _is_special_case(small: Any, large: Any) -> bool:
    """Whether the larger model has the link, any random effect and the terms of the smaller."""
    if _has_random_effect(small) and not _has_random_effect(large):
        return False
    if _link(small) != _link(large):
        return False
    return expressed_in(_design(small), _design(large)) is not None


def _has_random_effect(fit: Any) -> bool:
    return hasattr(fit, "random_effect_sd_")


def _link(fit: Any) -> str | None:
    """The link of the method inside any wrappers; None if it offers no choice of link."""
    return getattr(fit._result.layers()[-1].estimator, "link", None)


def _design(fit: Any) -> Design:
    model = fit._result.model
    return model.coding.design(model.study)


def _n_parameters(fit: Any) -> int:
    # From AIC = 2 k - 2 loglik.
    return round(fit.aic_ / 2 + fit.loglik_)


def _chi_square_tail(df: int, statistic: float) -> float:
    """The probability of a chi-square at least so large. With df = 0, a chi-square is zero."""
    if df == 0:
        return 1.0 if statistic < _MAX_NEGLIGIBLE_STATISTIC else 0.0
    return float(chdtrc(df, statistic))
