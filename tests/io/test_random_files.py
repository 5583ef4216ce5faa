"""Random studies in every layout read back whole. ``--long 20`` draws twenty times as many."""

import io
import warnings

import pytest

from skcapture.io._dialogue import converse
from skcapture.io._options import Options
from skcapture.io.tables._source import opened
from tests.io.random_files import LAYOUTS, cases_of, content, outcome

N_CASES = 8


@pytest.mark.parametrize("layout", LAYOUTS)
def test_with_its_arguments_a_file_gives_the_same_animals_and_captures(layout, times_as_many):
    for number, case, text in cases_of(layout, N_CASES * times_as_many):
        dialogue = converse(opened(io.StringIO(text)), Options(**case.arguments))
        assert not dialogue.problems, number
        assert content(dialogue.last.frame) == case.expected, number
        ledger = dialogue.last.table.ledger
        assert (ledger.n_header_rows, ledger.n_used) == (case.has_header, len(case.table)), number


@pytest.mark.parametrize("layout", LAYOUTS)
def test_with_no_arguments_a_file_is_never_misread_in_silence(layout, times_as_many):
    for number, case, text in cases_of(layout, N_CASES * times_as_many):
        found, has_warned = outcome(text, {})
        assert found in (None, case.expected) or has_warned, number


@pytest.mark.parametrize("layout", LAYOUTS)
def test_titles_and_repeated_headers_are_accounted_for(layout):
    for _, case, _ in cases_of(layout, 2):
        if not case.has_header:
            continue
        header, first, *others = case.text().splitlines()
        text = "\n".join(["A survey", "", header, first, header, *others])
        with warnings.catch_warnings(action="error"):
            dialogue = converse(opened(io.StringIO(text)), Options(**case.arguments))
        assert content(dialogue.last.frame) == case.expected
        assert dialogue.last.table.ledger.left_out == {
            "with a title or a comment": (1,),
            "with the header again": (5,),
        }
