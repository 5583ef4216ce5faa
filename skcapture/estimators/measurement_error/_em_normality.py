"""Check the EM's assumption that the true covariates are normal."""

from functools import partial

import numpy as np

from skcapture.core._quadrature import normal_nodes
from skcapture.core._system import row_blocks
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._em_equations import EMData, Layout
from skcapture.estimators.measurement_error._em_model import EMModel
from skcapture.estimators.measurement_error._em_posterior import Posterior
from skcapture.estimators.measurement_error._error_checks import confirmed
from skcapture.utils._typing import Array

# Departures count beyond so many standard errors, and this size. Kurtosis has a long right tail.
_SKEW = (3.1, 0.15)
_FLAT = (3.0, 0.25)
_PEAKED = (4.5, 0.5)


def normality_cautions(model: EMModel) -> list[str]:
    return confirmed(partial(_shape_cautions, model), model.study)


def _shape_cautions(model: EMModel, study: Study) -> list[str]:
    """Set the shape of the mean readings against what the model expects, given each history.

    The caught are not a normal sample even where the population is, and the history says how.
    """
    findings = []
    data = EMData.of(study, model.coding, model.coding.design(study), model.errors)
    width = len(data.cells.caught) * len(normal_nodes(model.order)[0])
    parts = [
        _excess_moments(model.theta, data.take(rows), model.layout, model.order)
        for rows in row_blocks(study.n_rows, width)
    ]
    excess, unseen = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    for k, name in enumerate(model.coding.readings):
        readings = study.readings[name]
        real = (
            study.weights
            * (readings.number > 0)
            * (1 if readings.share is None else readings.share)
        )
        n = real.sum()
        skew, kurtosis = excess[:, k] @ real / n
        # The size rests on the rarely caught, whose skew shows where the lower tail is cut or long.
        mattering = real * unseen
        tail, effective = (
            excess[0, k] @ mattering / mattering.sum(),
            mattering.sum() ** 2 / (mattering @ unseen),
        )
        skew, count = max([(skew, n), (tail, effective)], key=lambda pair: pair[0] ** 2 * pair[1])
        if abs(skew) > max(_SKEW[0] * np.sqrt(6 / count), _SKEW[1]):
            shape = f"skewed to the {'right' if skew > 0 else 'left'}"
        elif -kurtosis > max(_FLAT[0] * np.sqrt(24 / n), _FLAT[1]):
            shape = "too flat, or in two groups"
        elif kurtosis > max(_PEAKED[0] * np.sqrt(24 / n), _PEAKED[1]):
            shape = "too heavy in the tails"
        else:
            continue
        findings.append(
            f"ParametricEM takes {name!r} to be normal, but its readings are {shape} (beyond what "
            f"the model expects, skewness {skew:.2f} and kurtosis {kurtosis:.2f}). That biases the "
            "size, often downwards. Transform it, add the age class or sex that explains it as an "
            "exact covariate, or use JointLikelihood or ConditionalScore, which assume less."
        )
    return findings


def _excess_moments(theta: Array, data: EMData, layout: Layout, order: int) -> tuple[Array, Array]:
    """The third and fourth Hermite polynomials of each standardised mean, less their means.

    Also how many unseen animals one with that history stands for.
    """
    slopes, prior, error = layout.unpack(theta)
    centre, b = slopes @ data.exact, theta[layout.noisy]
    given_history = Posterior(theta, data.cells, centre, prior[..., None], order)
    unseen = given_history.mean_of(given_history.odds) + 1e-12
    # The history bears only on b'X, which the nodes run along. The rest of a reading stays normal.
    nodes = normal_nodes(order)[0][:, None]
    along = (prior @ b / np.sqrt(max(b @ prior @ b, 1e-300)))[:, None]
    mean = nodes[:, 0] @ given_history.weights
    square = (gaps := nodes - mean) * gaps
    second, third, fourth = map(given_history.mean_of, (square, square * gaps, square * square))
    noise = (error * data.readings.shares).diagonal(0, 1, 2).T[:, data.readings.pattern]
    sd = np.sqrt(prior.diagonal()[:, None] + along**2 * (second - 1) + noise)
    z, share = (data.readings.means - centre - along * mean) / sd, along / sd
    square, part = z * z, share * share
    skew = (square - 3) * z - part * share * third
    return np.array([skew, (square - 6) * square + 3 - part**2 * (fourth - 3 * second**2)]), unseen
