"""Links from a linear predictor eta to a capture probability p, in logs. Throughout, q is 1 - p."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logit, ndtri

from skcapture.core._special import logistic, safe_exp
from skcapture.utils._typing import Array

# Beyond this probit, the smaller of p and q is under 1e-197, and soon underflows.
_MAX_PROBIT = 30
# Beyond this complementary log-log, q is under 1e-106, and exp(hazard) soon overflows.
_MAX_CLOGLOG = 5.5


class LogProbabilities(NamedTuple):
    """log p and log q, and their derivatives along the predictor."""

    log_p: Array
    log_q: Array
    d_log_p: Array
    d_log_q: Array


class Link(NamedTuple):
    """A link function, as the three things that a likelihood needs of it."""

    # eta -> the logs of p and q, with their first derivatives.
    chances: Callable[[Array], LogProbabilities]
    # p -> eta.
    predictor: Callable[[float], float]
    # (eta, d_log_p, d_log_q) -> the second derivatives of log p and of log q.
    bends: Callable[[Array, Array, Array], tuple[Array, Array]]


def _logit_logs(eta: Array) -> LogProbabilities:
    """p = 1 / (1 + exp(-eta))."""
    p, hazard = logistic(eta)
    return LogProbabilities(log_p=eta - hazard, log_q=-hazard, d_log_p=1 - p, d_log_q=-p)


def _logit_curvatures(eta: Array, d_log_p: Array, d_log_q: Array) -> tuple[Array, Array]:
    """Both are -p q."""
    return d_log_p * d_log_q, d_log_p * d_log_q


def _probit_logs(eta: Array) -> LogProbabilities:
    """p = Phi(eta), whose derivative is the normal density."""
    eta = np.clip(eta, -_MAX_PROBIT, _MAX_PROBIT)
    log_p = log_ndtr(eta)
    log_q = log_ndtr(-eta)
    log_density = -(eta**2 + np.log(2 * np.pi)) / 2
    return LogProbabilities(
        log_p, log_q, d_log_p=np.exp(log_density - log_p), d_log_q=-np.exp(log_density - log_q)
    )


def _probit_curvatures(eta: Array, d_log_p: Array, d_log_q: Array) -> tuple[Array, Array]:
    eta = np.clip(eta, -_MAX_PROBIT, _MAX_PROBIT)
    return -d_log_p * (eta + d_log_p), -d_log_q * (eta + d_log_q)


def _cloglog_logs(eta: Array) -> LogProbabilities:
    """p = 1 - exp(-hazard), with hazard = exp(eta)."""
    hazard = safe_exp(np.minimum(eta, _MAX_CLOGLOG))
    return LogProbabilities(
        log_p=np.log(-np.expm1(-hazard)),
        log_q=-hazard,
        d_log_p=hazard / np.expm1(hazard),
        d_log_q=-hazard,
    )


def _cloglog(p: float) -> float:
    return float(np.log(-np.log1p(-p)))


def _cloglog_curvatures(eta: Array, d_log_p: Array, d_log_q: Array) -> tuple[Array, Array]:
    return d_log_p * (1 - d_log_p + d_log_q), d_log_q


LINKS = {
    "logit": Link(_logit_logs, logit, _logit_curvatures),
    "probit": Link(_probit_logs, ndtri, _probit_curvatures),
    "cloglog": Link(_cloglog_logs, _cloglog, _cloglog_curvatures),
}
