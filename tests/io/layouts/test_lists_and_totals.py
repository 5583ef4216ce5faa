import io

import pytest

from skcapture.io import read_captures

TALLY = "clinic,police,shelter,count\n{},0,0,9\n0,1,0,8\n0,0,1,6\n1,1,0,3\n1,0,1,2\n0,1,1,1\n"


def read(text, **options):
    return read_captures(io.StringIO(text), **options)


def test_a_slip_does_not_turn_a_list_into_a_covariate():
    assert len(read(TALLY.format(1), lists=True)) == 29
    with pytest.raises(ValueError, match="'clinic' has 'about 1' in row 2"):
        read(TALLY.format("about 1"), lists=True)


def test_a_sex_of_0_and_1_is_no_list():
    with pytest.warns(UserWarning, match="'sex' holds 0 and 1"):
        frame = read("clinic,police,sex\n1,0,1\n0,1,0\n1,1,0\n", lists=True)
    assert list(frame) == ["list[clinic]", "list[police]", "sex"]


@pytest.mark.parametrize("name", ["list", "Source"])
def test_a_column_that_names_the_lists(name):
    frame = read(f"id,{name}\na,police\na,clinic\nb,police\n", lists=True)
    assert frame.to_dict("list") == {"list[clinic]": [1, 0], "list[police]": [1, 1]}


def test_a_slip_in_totals_is_the_only_complaint():
    with pytest.raises(ValueError, match=r"^Column 'effort' has 'x' in row 2[^\n]*$"):
        read("caught,recaptured,effort\n20,0,x\n25,5,2\n22,8,1\n30,15,2\n")


def test_the_lists_are_proposed_by_name_in_place_of_true():
    text = "site a,site b\n1,0\n0,1\n1,1\n"
    with pytest.raises(ValueError, match=r"\(source, lists=\['site a', 'site b'\]\)$"):
        read(text, lists=True)
    assert list(read(text, lists=["site a", "site b"])) == ["list[site a]", "list[site b]"]
