"""The readers' warnings are findings, with a code, the rows that they name and a remedy."""

import pytest

from skcapture.utils._messages import Argument

TAGGED = " / ".join(f"{tag},{1 + tag % 2}" for tag in range(101, 109))


@pytest.mark.parametrize(
    ("text", "arguments", "code", "column", "rows", "remedy"),
    [
        (
            "ch,mass / 01,20 / 11,-999 / 01,22",
            {},
            "missing_value_code",
            "mass",
            (3,),
            {"na_values": ["-999"]},
        ),
        ("y1,y2 / 1,0 / 1, / 0,1", {}, "empty_capture_cells", None, (3,), {}),
        ("a1,a2 / 1,0 / 1,1", {}, "guessed_captures", None, (), {}),
        ("y1,y2 / 1,0 / 0,0 / 1,1", {"skip": "uncaught"}, "uncaught_skipped", None, (3,), {}),
        ("id,occasion / a,1 / ,1 / a,2", {"skip": "unmarked"}, "unmarked_skipped", "id", (3,), {}),
        (
            f"id,occasion / 0,1 / 0,2 / {TAGGED}",
            {},
            "placeholder_id",
            "id",
            (2, 3),
            {"skip": ["unmarked"]},
        ),
        ("id,occasion / a,1 / a,3", {}, "empty_occasions", "occasion", (), {}),
        (
            "id,occasion,sex / a,1,F / a,2,M / b,1,F",
            {"conflicts": "missing"},
            "conflicts_settled",
            "sex",
            ("a",),
            {},
        ),
        (
            "id,occasion,fate / a,1,ok / b,1,ok / a,2,dead",
            {},
            "guessed_losses",
            "fate",
            (4,),
            {"lost": {"fate": ["dead"]}},
        ),
        (
            "id,occasion,species / a,1,vole / b,1,shrew / a,2,vole",
            {},
            "several_populations",
            None,
            (),
            {"by": ["species"]},
        ),
    ],
)
def test_a_warning_carries_its_finding(read, text, arguments, code, column, rows, remedy):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030 (the code is checked, not the text)
        read(text, **arguments)
    (finding,) = [warning.message.finding for warning in caught]
    assert (finding.code, finding.column, finding.direction) == (code, column, None)
    assert (finding.rows, finding.remedy) == (rows, remedy)


def test_advice_names_its_arguments_as_data(read):
    with pytest.warns(UserWarning, match="has no occasion 2") as caught:
        read("id,occasion / a,1 / a,3")
    advised = [part for part in caught[0].message.finding.parts if isinstance(part, Argument)]
    assert advised == [Argument("n_occasions", 3), Argument("occasions")]
