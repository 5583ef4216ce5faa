"""Recognise columns that sum up an animal's captures, such as their number.

As a covariate, such a column would predict the captures from themselves, and ruin the estimate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from skcapture.data._columns import Column
from skcapture.io import _vocabulary as words
from skcapture.io.layouts._covariates import is_binary_code, is_number
from skcapture.io.layouts._records import Records
from skcapture.utils._typing import Array

# The share of rows that must agree with the captures. A count that was kept by hand has errors.
_MIN_AGREEMENT = 0.9
# In fewer rows than this, a two-way code may well match the captures by chance.
_MIN_ROWS_FOR_CODE = 10
# One thing is seen to follow from another only if so many animals repeat another's predictor.
_MIN_REPEATED_PREDICTORS = 20
# And only if so many animals differ from the commonest value, leaving something to predict.
_MIN_UNCOMMON_VALUES = 8
# The log of the odds against a chance match with the recaptures, from which a column is no trait.
_MIN_LOG_ODDS = np.log(2000)
# Among more animals than this, a close match with the recaptures is never taken for chance.
_MAX_ANIMALS_FOR_CHANCE = 100
# A mark of recaptures must be seen on so many of them.
_MIN_MARKED_RECAPTURES = 5

_NAMES_OF_COUNTS = words.MAYBE_FREQUENCY | words.COUNT[1] | words.FREQUENCY[0] | words.TOTALS
_PARTS_OF_NAMES_OF_COUNTS = ("cap", "caught", "total", "times")


class CaptureSpan(NamedTuple):
    """The occasions of each animal's first and last capture, numbered from 1."""

    first: Array
    last: Array


def counts_captures(name: str, column: Column, counts: Array) -> bool:
    """Whether a column gives these numbers of captures, or the numbers of recaptures."""
    if not is_number(column) or words.key(name) in words.SEX:
        return False
    is_known = ~np.isnan(column)
    values, counts = column[is_known], counts[is_known]
    is_recaptured = counts > 1
    if not is_recaptured.any():
        return False
    is_short_code = len(values) < _MIN_ROWS_FOR_CODE and is_binary_code(values)
    may_match_by_chance = np.ptp(counts) == 0 or is_short_code
    if may_match_by_chance and not _is_named_for_counts(name):
        return False
    gives_captures = _agrees_in_both_groups(values == counts, is_recaptured)
    gives_recaptures = _agrees_in_both_groups(values == counts - 1, is_recaptured)
    return gives_captures or gives_recaptures


def _is_named_for_counts(name: str) -> bool:
    key = words.key(name)
    return key in _NAMES_OF_COUNTS or any(part in key for part in _PARTS_OF_NAMES_OF_COUNTS)


def _is_named_for_recaptures(name: str) -> bool:
    return any(part in words.key(name) for part in words.RECAPTURED)


def _agrees_in_both_groups(agrees: Array, is_recaptured: Array) -> bool:
    """Judge the recaptured apart, since a column of ones agrees with all the other animals."""
    groups = [group for group in (is_recaptured, ~is_recaptured) if group.any()]
    return all(agrees[group].mean() >= _MIN_AGREEMENT for group in groups)


def summary_of_history(
    name: str, column: Column, n_captures: Array, span: CaptureSpan | None
) -> str | None:
    """Say how a column with a value for each animal sums up its captures. None if it does not."""
    codes = pd.factorize(column)[0]  # -1 where the value is missing
    n_levels = codes.max() + 1
    if n_levels > 2:
        reason = _summary_with_many_levels(codes, n_captures, span)
        if reason is not None:
            return reason

    if not 1 <= n_levels <= 3 or words.key(name) in words.SEX:
        return None
    # Being measured at all may go with recapture. That is for the methods for missing values.
    if n_levels > 1 and (codes < 0).mean() > 1 - _MIN_AGREEMENT:
        return None
    is_recaptured = n_captures > 1
    if is_recaptured.all() or not is_recaptured.any():
        return None
    if any(_matches_recapture(name, codes == level, is_recaptured) for level in np.unique(codes)):
        return "it says whether an animal was recaptured"
    if _follows_from(codes, n_captures):
        return "it follows from the number of captures"
    return None


def _summary_with_many_levels(
    codes: Array, n_captures: Array, span: CaptureSpan | None
) -> str | None:
    if span is not None:
        for end, occasion in (("first", span.first), ("last", span.last)):
            if _follows_from(codes, occasion) and _follows_from(occasion, codes):
                return f"it is the occasion of {end} capture"
    if _follows_from(codes, n_captures):
        return "it follows from the number of captures"
    if span is not None and _follows_from(codes, span.last - span.first):
        return "it follows from the time between the first capture and the last"
    return None


def _matches_recapture(name: str, has_level: Array, is_recaptured: Array) -> bool:
    """Whether one level belongs to the recaptured animals, or to the others, beyond chance."""
    shares = has_level[is_recaptured].mean(), has_level[~is_recaptured].mean()
    if max(shares) < _MIN_AGREEMENT or min(shares) > 1 - _MIN_AGREEMENT:
        return False
    n = len(has_level)
    if _is_named_for_recaptures(name) or n > _MAX_ANIMALS_FOR_CHANCE:
        return True
    # There are C(n, k) ways to mark k of n animals, and about (n / 2)^e of them come within e
    # errors of the k that were recaptured. Their ratio is the odds against a chance match.
    k = is_recaptured.sum()
    n_errors = min((has_level != is_recaptured).sum(), (has_level == is_recaptured).sum())
    log_odds = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) - n_errors * np.log(n / 2)
    return bool(log_odds > _MIN_LOG_ODDS)


def _follows_from(codes: Array, predictor: Array) -> bool:
    """Whether the animals with one value of the predictor nearly all have one code.

    Knowing the predictor must avoid 90% of the errors that would come of
    always guessing the commonest code. Negative values are missing.
    """
    is_known = (codes >= 0) & (predictor >= 0)
    codes, predictor = codes[is_known], predictor[is_known]
    if len(codes) - len(np.unique(predictor)) < _MIN_REPEATED_PREDICTORS:
        return False
    cross_table = pd.Series(codes).groupby([predictor, codes]).size()
    errors_with_predictor = len(codes) - cross_table.groupby(level=0).max().sum()
    errors_without = len(codes) - np.bincount(codes).max()
    if errors_without < _MIN_UNCOMMON_VALUES:
        return False
    return bool(errors_with_predictor <= (1 - _MIN_AGREEMENT) * errors_without)


def marks_recaptures(name: str, codes: Array, records: Records) -> bool:
    """Whether a long table's column tells an animal's first record from its later ones.

    ``codes`` numbers each record's value from 1, with 0 where it is missing.
    """
    is_recapture = ~records.is_first
    if not is_recapture.any():
        return False
    first_codes = np.zeros(records.n_animals, dtype=codes.dtype)
    first_codes[records.animal[records.is_first]] = codes[records.is_first]

    # These have an item for each recapture.
    animal = records.animal[is_recapture]
    later_codes = codes[is_recapture]
    has_changed = later_codes != first_codes[animal]

    if _is_named_for_recaptures(name) and codes.max() <= 4 and has_changed.any():
        return True
    # A measurement that is written as 0 at recaptures is no mark. It has many values at first.
    has_few_first_values = len(np.unique(first_codes)) <= 3
    if has_few_first_values and _recaptures_share_a_mark(later_codes, has_changed, animal):
        return True
    return _first_records_share_a_mark(first_codes, later_codes)


def _recaptures_share_a_mark(later_codes: Array, has_changed: Array, animal: Array) -> bool:
    """Whether the later records have one value, which many of those animals lacked at first."""
    mark = np.bincount(later_codes).argmax()
    has_mark = later_codes == mark
    if mark == 0 or has_mark.mean() < _MIN_AGREEMENT:
        return False
    n_changed = len(np.unique(animal[has_mark & has_changed]))
    return n_changed >= max(_MIN_MARKED_RECAPTURES, 0.3 * len(np.unique(animal)))


def _first_records_share_a_mark(first_codes: Array, later_codes: Array) -> bool:
    """Whether the first records have one value, and the later ones have others."""
    mark = np.bincount(first_codes).argmax()
    if mark == 0 or len(later_codes) < _MIN_MARKED_RECAPTURES:
        return False
    has_other_value = (later_codes != mark) & (later_codes > 0)
    return bool(min((first_codes == mark).mean(), has_other_value.mean()) >= _MIN_AGREEMENT)
