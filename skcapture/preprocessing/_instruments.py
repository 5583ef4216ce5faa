"""The error variances of instruments that differ in precision."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from skcapture.data._columns import as_array, as_numbers
from skcapture.data._error_arguments import check_variances, labelled
from skcapture.data._study import Readings
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData

# A source of error: a covariate, and one of its instruments or None.
Source = tuple[str, str | None]

# The weights depend on the fitted variances, and settle within this many rounds.
_N_REWEIGHTINGS = 3
# No pair of instruments is weighted as if its mean square were under this share of the largest.
_MIN_MEAN_SQUARE_SHARE = 1e-6


def source_name(source: Source) -> str:
    """Return the name by which users know a source, such as ``"length[laser]"``."""
    covariate, instrument = source
    return covariate if instrument is None else f"{covariate}[{instrument}]"


def sources_of(covariates: Mapping[str, Readings]) -> list[Source]:
    """Return every covariate's sources of error, in the order in which its readings have them."""
    sources: list[Source] = []
    for name, readings in covariates.items():
        sources += [(name, instrument) for instrument in dict.fromkeys(readings.instruments)]
    return sources


def source_variances(
    covariates: Mapping[str, Readings], weights: Array, error_variance: UserData
) -> dict[Source, float]:
    """Return each source's error variance: the user's, or if that is None the replicates'.

    A dict may name ``"length[laser]"``, an instrument alone, or a covariate alone.
    """
    sources = sources_of(covariates)
    if error_variance is None:
        estimates = [
            estimate_variances(name, readings, weights)[0] for name, readings in covariates.items()
        ]
        variances = np.concatenate(estimates)
    else:
        variances = _stated_variances(error_variance, sources)
    return dict(zip(sources, variances.tolist(), strict=True))


def _stated_variances(error_variance: UserData, sources: list[Source]) -> Array:
    """Check the user's ``error_variance``, and return it with a value for each source."""
    stated = labelled(error_variance)
    if isinstance(stated, Mapping):
        stated = _look_up(stated, sources)
    variances = as_numbers(as_array(stated, "error_variance"), "error_variance")
    if variances.shape not in ((), (len(sources),)):
        raise ValueError(
            f"error_variance has shape {variances.shape}, but needs one number, or one for each "
            f"of {listing(map(source_name, sources), 10)}."
        )
    variances = np.broadcast_to(variances, len(sources))
    check_variances(variances)
    return variances


def _look_up(variances: Mapping[str, float], sources: list[Source]) -> list[float]:
    """Return each source's value from a dict, which must cover them all and hold nothing else."""
    keys = [_most_specific_key(variances, source) for source in sources]
    unused_keys = set(variances) - set(keys)
    if None in keys or unused_keys:
        raise ValueError(
            f"error_variance names {listing(variances, 10)}, but needs a value for each of "
            f"{listing(map(source_name, sources), 10)}, and for nothing else."
        )
    return [variances[key] for key in keys if key is not None]


def _most_specific_key(variances: Mapping[str, float], source: Source) -> str | None:
    covariate, instrument = source
    for key in (source_name(source), instrument, covariate):
        if key in variances:
            return key
    return None


class _PairSums(NamedTuple):
    """Each animal's pairs of readings, summed for each of the p pairs of instruments that occur."""

    # (p, n_instruments): how many of a pair's two readings each instrument took.
    design: Array
    n_pairs: Array  # (p, n)
    squared_differences: Array  # (p, n)


def estimate_variances(name: str, readings: Readings, weights: Array) -> tuple[Array, Array]:
    """Estimate the error variance of each of a covariate's instruments, from the replicates.

    Returns the (n_instruments,) variances, and each animal's (n_instruments, n) influence on them.

    Two readings of one animal differ by a variance that is the sum of their instruments'. So the
    variances are fitted to the mean squared differences, by least squares with none negative.
    """
    instruments = list(dict.fromkeys(readings.instruments))
    design, n_pairs, squares = _sum_pairs(readings, instruments, weights)
    if len(design) == 0 or np.linalg.matrix_rank(design) < len(instruments):
        raise ValueError(_unidentified_message(name, instruments, design))
    counts = n_pairs @ weights
    mean_squares = squares @ weights / counts
    if not mean_squares.any():
        return np.zeros(len(instruments)), np.zeros((len(instruments), len(weights)))

    # A mean square's variance goes as its expectation squared, over its count. Weighting by that
    # keeps the precise instruments from being swamped.
    expected = mean_squares
    min_expected = _MIN_MEAN_SQUARE_SHARE * mean_squares.max()
    for _ in range(_N_REWEIGHTINGS):
        root_weights = np.sqrt(counts) / np.maximum(expected, min_expected)
        weighted_design = design * root_weights[:, None]
        variances, _ = nnls(weighted_design, mean_squares * root_weights)
        expected = design @ variances

    # The variances are linear in the mean squares, except for any that are held at zero.
    slopes = np.linalg.pinv(weighted_design * (variances > 0)) * root_weights
    influence_on_mean_squares = (squares - n_pairs * mean_squares[:, None]) / counts[:, None]
    return variances, slopes @ influence_on_mean_squares


def _sum_pairs(readings: Readings, instruments: list[str | None], weights: Array) -> _PairSums:
    """Sum over each animal's pairs of readings.

    With m readings each pair counts 1 / m, which for one instrument gives the usual pooled
    variance. Imputed readings count only by their ``share``.
    """
    positions = [instruments.index(instrument) for instrument in readings.instruments]
    real_weights = weights if readings.share is None else weights * readings.share
    # For each pair of instruments, the (2, n) numbers of pairs and their squared differences.
    sums: dict[tuple[int, int], Array] = {}
    for j in range(len(positions)):
        for k in range(j):
            has_both = readings.taken[j] & readings.taken[k]
            if has_both @ real_weights == 0:
                continue
            squares = np.nan_to_num((readings.values[j] - readings.values[k]) ** 2)
            pair = max(positions[j], positions[k]), min(positions[j], positions[k])
            sums[pair] = sums.get(pair, 0.0) + np.array([has_both, squares])

    first, second = np.array(list(sums), dtype=np.intp).reshape(-1, 2).T
    identity = np.eye(len(instruments))
    design = identity[first] + identity[second]
    if not sums:
        empty = np.zeros((0, len(weights)))
        return _PairSums(design, empty, empty)
    n_pairs, squares = np.stack(list(sums.values()), axis=1) / np.maximum(readings.number, 1)
    if readings.share is not None:
        n_pairs = n_pairs * readings.share
        squares = squares * readings.share
    return _PairSums(design, n_pairs, squares)


def _unidentified_message(name: str, instruments: list[str | None], design: Array) -> Message:
    """Say which variances the pairs of readings leave undetermined, and what to do."""
    if len(instruments) == 1:
        return Message(
            f"No animal has two readings of {name!r}, so its error variance cannot be estimated "
            "without replicates. Pass ",
            Argument("error_variance"),
            " with its value.",
        )
    # A variance is undetermined if it has a part in the design's null space. The row of zeros
    # keeps the matrix from being empty.
    undetermined = null_space(np.vstack([design, np.zeros(len(instruments))]))
    is_unknown = np.abs(undetermined).max(axis=1) > 1e-8
    return Message(
        f"The replicates of {name!r} cannot identify the error variance of the instruments "
        f"{listing(np.array(instruments)[is_unknown])}. That needs an animal read twice by the "
        "same instrument, or three instruments compared in pairs. Pass ",
        Argument("error_variance"),
        " with a value for each instrument, by name.",
    )
