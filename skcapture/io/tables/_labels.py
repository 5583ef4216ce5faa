"""Read ids and categories, of which people type more than one spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from skcapture.io._faults import warn
from skcapture.io.tables._cells import SAFE_DIGITS, Cell, Cells
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Effect, Message
from skcapture.utils._typing import Array

# An integer that has no leading zeros and fits in 64 bits.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
# Scientific notation: the first digit, the further digits and the exponent.
_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?e\+(\d{1,3})", re.IGNORECASE)
# The letters that are mistaken for digits, and those digits.
_LOOK_ALIKES = str.maketrans("OoIl", "0011")
_MAX_PAIRS_NAMED = 15


def whole_digits(text: str) -> str | None:
    """Undo the ``1001.0`` or ``1.001E+03`` of a spreadsheet. None if digits were lost."""
    match = _SCIENTIFIC.fullmatch(text)
    if match is None:
        return text[:-2] if re.fullmatch(r"\d+[.,]0", text) else text
    first_digit, further_digits, exponent = match.groups(default="")
    digits = first_digit + further_digits
    length = int(exponent) + 1
    has_every_digit = length <= min(len(digits), SAFE_DIGITS)
    has_fraction = bool(digits[length:].strip("0"))
    return digits[:length] if has_every_digit and not has_fraction else None


def fold(text: str) -> str:
    """A label without its case and its final full stops, unless those are all that it has."""
    folded = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
    return folded if folded else text


def _fold_id(text: str) -> str:
    return fold(text).lstrip("0")


def _merge_spellings(
    cells: Cells, texts: list[str], key: Callable[[str], str]
) -> tuple[list[str], list[str]]:
    """Give the texts that share a key their commonest spelling.

    ``texts`` has an entry for each distinct cell. Also returns the first set of spellings that were
    merged, as an example, which is empty if there was none.
    """
    n_uses = np.bincount(cells.codes, minlength=len(texts))
    spellings_by_key: dict[str, dict[str, int]] = {}
    for text, count in zip(texts, n_uses.tolist(), strict=True):
        spellings = spellings_by_key.setdefault(key(text), {})
        spellings[text] = spellings.get(text, 0) + count

    replacements = {}
    example: list[str] = []
    for spellings in spellings_by_key.values():
        if len(spellings) == 1:
            continue
        commonest, _ = Counter(spellings).most_common(1)[0]
        replacements.update(dict.fromkeys(spellings, commonest))
        if not example:
            example = list(spellings)
    return [replacements.get(text, text) for text in texts], example


def _warn_of_merging(cells: Cells, spellings: list[str], what: str) -> None:
    message = Message(
        f"Column {cells.name!r} has {listing(spellings)}, which are read as one {what}. Pass ",
        Argument("case_sensitive", False),
        " to confirm that, or ",
        Argument("case_sensitive", True),
        " to keep them apart.",
    )
    warn(message, code="merged_spellings", column=cells.name)


def read_labels(cells: Cells, case_sensitive: bool | None) -> Array:
    """Each row's category as text, with None for what is missing."""
    texts = cells.texts
    if not case_sensitive:
        texts, merged = _merge_spellings(cells, texts, fold)
        # Where case is all that varies, as in AA, Aa and aa, it is likely to have a meaning.
        if merged and case_sensitive is None and len(set(texts) - {""}) == 1:
            _warn_of_merging(cells, merged, "category")
    return cells.spread([text if text else None for text in texts], object)


def read_ids(cells: Cells, case_sensitive: bool | None) -> pd.Index:
    """Each row's id. Unless case matters, ids that differ in case or leading zeros are merged."""
    cells.require("id", code="missing_id")
    restored = list(map(_restore_id, cells.values, cells.texts))
    cells.refuse(
        [text is None for text in restored],
        "an id that was rounded when it became a number, so that animals cannot be told apart. "
        "Take the ids from the original records, and store them as text.",
    )
    # None is left only for a cell that no row holds.
    texts = ["" if text is None else text for text in restored]
    if not case_sensitive:
        texts, merged = _merge_spellings(cells, texts, _fold_id)
        if merged and case_sensitive is None:
            _warn_of_merging(cells, merged, "animal")
        _warn_of_look_alikes(cells, texts)
    return as_index(texts, cells.name or None)[cells.codes]


def _warn_of_look_alikes(cells: Cells, texts: list[str]) -> None:
    """Point out ids that differ only in characters that are easily mistaken for each other."""
    ids_by_look: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        ids_by_look.setdefault(_fold_id(text.translate(_LOOK_ALIKES)), []).append(text)
    groups = [ids for ids in ids_by_look.values() if len(ids) > 1]
    if not groups:
        return
    named = "; ".join(" and ".join(map(repr, ids)) for ids in groups[:_MAX_PAIRS_NAMED])
    more = f"; and {len(groups) - _MAX_PAIRS_NAMED} more" if len(groups) > _MAX_PAIRS_NAMED else ""
    doubtful = {text for ids in groups for text in ids}
    message = Message(
        f"Some ids in column {cells.name!r} differ only by O and 0, or by I, l and 1: "
        f"{named}{more}. They are read as separate animals. If each pair is one animal, ",
        Effect("the size is too high"),
        ": correct the ids. If they are separate, pass ",
        Argument("case_sensitive", True),
        ".",
    )
    rows = cells.rows[cells.spread([text in doubtful for text in texts], bool)]
    warn(
        message,
        code="similar_ids",
        direction="high",
        rows=rows,
        affects_size=True,
        column=cells.name,
    )


def _restore_id(value: Cell, text: str) -> str | None:
    """An id as it was typed, or None if it lost digits when it became a number."""
    if isinstance(value, float) and abs(value) >= 10**SAFE_DIGITS:
        return None
    return whole_digits(text)


def as_index(texts: Sequence[str], name: str | None) -> pd.Index:
    """An index of integers if that changes no label; otherwise of text, which keeps zeros."""
    if all(map(_INTEGER.fullmatch, texts)):
        return pd.Index([int(text) for text in texts], name=name)
    return pd.Index(texts, name=name)
