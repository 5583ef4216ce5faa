"""Links from a linear predictor to a capture probability p, in logs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logit, ndtri

from skcapture.core._special import logistic, safe_exp
from skcapture.utils._typing import Array


class Chances(NamedTuple):
    """log p and log(1 - p), and their derivatives along the predictor."""

    log_p: Array
    log_q: Array
    d_log_p: Array
    d_log_q: Array


class Link(NamedTuple):
    chances: Callable[[Array], Chances]
    predictor: Callable[[float], float]  # of a probability
    # The second derivatives of log p and log(1 - p), from the predictor, d_log_p and d_log_q.
    bends: Callable[[Array, Array, Array], tuple[Array, Array]]


def _logit(eta: Array) -> Chances:
    p, hazard = logistic(eta)
    return Chances(eta - hazard, -hazard, 1 - p, -p)


def _probit(eta: Array) -> Chances:
    eta = np.clip(eta, -30, 30)
    log_p, log_q, log_density = log_ndtr(eta), log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2
    return Chances(log_p, log_q, np.exp(log_density - log_p), -np.exp(log_density - log_q))


def _cloglog(eta: Array) -> Chances:
    hazard = safe_exp(np.minimum(eta, 5.5))
    return Chances(np.log(-np.expm1(-hazard)), -hazard, hazard / np.expm1(hazard), -hazard)


def _probit_bends(eta: Array, d_log_p: Array, d_log_q: Array) -> tuple[Array, Array]:
    eta = np.clip(eta, -30, 30)
    return -d_log_p * (eta + d_log_p), -d_log_q * (eta + d_log_q)


LINKS = {
    "logit": Link(_logit, logit, lambda _, p, q: (p * q, p * q)),
    "probit": Link(_probit, ndtri, _probit_bends),
    "cloglog": Link(
        _cloglog, lambda p: float(np.log(-np.log1p(-p))), lambda _, p, q: (p * (1 - p + q), q)
    ),
}
