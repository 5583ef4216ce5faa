"""Columns of a field sheet that are no covariates, whatever they are called."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import skcapture as sk
from skcapture.io import read_captures
from tests.io.layouts.records import heard, histories, records, said

TABLE = records(200, 5, 0)[["id", "occasion"]]
PLAIN = read_captures(TABLE)
EACH = TABLE.groupby("id")["occasion"]
LATER, AGAIN = EACH.cumcount() > 0, EACH.transform("size") > 1
WIDE = PLAIN.set_axis([f"y{j}" for j in range(1, 6)], axis=1).reset_index()
OFTEN = PLAIN.sum(axis=1).to_numpy() > 1


def with_slips(flags):
    return flags ^ (np.arange(len(flags)) % 40 == 7)


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (np.where(LATER, "X", ""), "tells recaptures"),
        (np.where(LATER, "", "neu"), "only one value"),
        (np.where(with_slips(LATER), "W", "E"), "tells recaptures"),
        (1 * with_slips(~LATER), "tells recaptures"),
        (EACH.diff().fillna(0), "tells recaptures"),
        (EACH.cumcount() + 1, "numbers each animal's captures"),
        (np.where(AGAIN, "ja", "nein"), "whether an animal was recaptured"),
        (EACH.transform("min"), "occasion of first capture"),
        (EACH.transform("max"), "occasion of last capture"),
        (EACH.transform("max") + 150, "occasion of last capture"),
        (EACH.transform("max") - EACH.transform("min"), "follows from the time between"),
        (np.where(EACH.transform("size") > 2, "resident", "transient"), "follows from the number"),
        (1, "only one value"),
        ([f"r{k}x" for k in range(len(TABLE))], "looks like an id"),
        ("T" + TABLE["id"].astype(str), "looks like an id"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_long_columns_are_left_out_by_their_content(column, reason):
    frame, message = heard(TABLE.assign(code=column))
    assert re.match(f"Column 'code' is left out, because it .*{reason}", message)
    assert_frame_equal(frame, PLAIN)


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (np.where(with_slips(OFTEN), "a", "b"), "whether an animal was recaptured"),
        (np.where(OFTEN, "x", None), "whether an animal was recaptured"),
        (PLAIN.to_numpy().argmax(axis=1) + 1, "occasion of first capture"),
        (np.arange(len(WIDE)), "looks like an id"),
        (3.5, "only one value"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wide_columns_are_left_out_by_their_content(column, reason):
    frame, message = heard(WIDE.assign(code=column))
    assert reason in message
    assert_frame_equal(frame, PLAIN)
    assert "code" in read_captures(WIDE.assign(code=column), covariates=["code"])


def test_copies_of_a_column():
    mass, male = np.random.default_rng(0).normal(20, 3, len(WIDE)).round(1), WIDE["id"] % 2
    table = WIDE.assign(g=mass, oz=mass / 28.35, sex=np.where(male, "m", "f"), male=male)
    frame, message = heard(table)
    assert list(frame)[5:] == ["g", "sex"]
    assert "the same information as 'g'" in message
    assert "the same information as 'sex'" in message


@pytest.mark.parametrize("seed", range(12))
def test_true_covariates_are_kept_in_silence(seed):
    rng = np.random.default_rng(seed)
    table = records(rng.choice([25, 80, 400]), 5, seed, spread=1.0)[["id", "occasion"]]
    first = table.groupby("id").cumcount() == 0
    table = table.assign(
        morph=np.where(table["id"] % 9 == 0, "dark", "pale"),
        stage=pd.Series(np.where(table["id"] % 3, "adult", "young")).where(first),
        girth=rng.normal(20, 2, len(table)).round(),
    )
    frame, message = heard(table)
    assert not message
    assert {"morph", "stage", "girth[1]"} <= set(frame)


DIES = (np.random.default_rng(1).random(len(TABLE)) < 0.2) & (
    EACH.transform("max") == TABLE["occasion"]
)
LOST = read_captures(TABLE.assign(lost_on_capture=DIES))


@pytest.mark.parametrize(
    ("name", "column", "lost"),
    [
        ("fate", np.where(DIES, "Dead", ""), {"fate": "dead"}),
        ("how", np.where(DIES, "died in trap", "not dead"), "how"),
        ("status", np.where(DIES, "removed", "released"), {"status": ["removed"]}),
        ("mortality", 1 * DIES, "mortality"),
        ("dead", np.where(DIES, "yes", "no"), {"dead": "yes"}),
    ],
)
def test_deaths(name, column, lost):
    table = TABLE.assign(**{name: column})
    assert_frame_equal(read_captures(table, lost=lost), LOST)
    for arguments in ({}, {"covariates": []}):
        with pytest.warns(UserWarning, match="read as meaning lost on capture"):
            assert_frame_equal(read_captures(table, **arguments), LOST)
    assert_frame_equal(read_captures(table, lost={}, covariates=[]), PLAIN)


def test_deaths_in_other_words_or_in_notes():
    table = TABLE.assign(destin=np.where(DIES, "trépassé", "relâché"))
    assert "lost={'destin': ['trépassé']}" in said(table)
    assert_frame_equal(read_captures(table, lost={"destin": "trépassé"}), LOST)
    assert "read as released" in said(TABLE.assign(notes=np.where(DIES, "found dead", "")))
    assert "Check the spelling" in said(table, lost={"destin": "mort"})


def test_deaths_in_wide_form_and_in_secr():
    wide = WIDE.assign(fate=np.where(LOST["lost_on_capture"], "dead", "alive"))
    assert_frame_equal(heard(wide)[0], LOST)
    signed = TABLE.assign(occasion=TABLE["occasion"] * np.where(DIES, -1, 1), detector="A1")
    assert_frame_equal(read_captures(signed, drop="detector"), LOST)


@pytest.mark.parametrize("tag", [0, -1, 99999, "xxx", "???"])
def test_placeholder_tags(tag):
    table = pd.concat(
        [TABLE, pd.DataFrame({"id": tag, "occasion": [1, 1, 2, 4]})], ignore_index=True
    )
    for arguments, message in (({}, "no tag"), ({"skip": "unmarked"}, "Left out 4 records")):
        with pytest.warns(UserWarning, match=message):
            assert_frame_equal(read_captures(table, **arguments), PLAIN)
    assert len(read_captures(table, skip=[])) == len(PLAIN) + 1


def test_ids_from_zero_and_an_id_that_many_share():
    assert not said(TABLE.assign(id=TABLE["id"] - TABLE["id"].min()))
    pups = pd.DataFrame({"id": "pup", "occasion": [1, 1, 1, 2, 2, 4]})
    assert "often several times on one occasion" in said(pd.concat([TABLE, pups]))


def test_rows_of_traps_that_caught_nothing(read):
    text = "id,night,caught / a,1,1 / ,2,0 / a,3,1"
    with pytest.warns(UserWarning, match="Left out 1 record with no capture"):
        assert histories(read(text, skip="uncaught")) == ["101"]


@pytest.mark.parametrize(
    ("rule", "expected", "message"),
    [
        (
            "missing",
            [None, None],
            r"2 animals \('a', 'b'\) .* of 'sex', so their sex is treated as missing",
        ),
        (
            "majority",
            ["m", None],
            "'a' is .* of 'sex', so the commonest value is used.*'b' is .*its sex is treated as "
            "missing",
        ),
    ],
)
def test_conflicts(read, rule, expected, message):
    text = "id,occ,sex / a,1,f / a,2,m / a,3,m / b,1,f / b,2,m / c,1, / c,2,f"
    with pytest.warns(UserWarning, match=message):
        sexes = read(text, conflicts=rule)["sex"]
    assert [None if pd.isna(sex) else sex for sex in sexes] == [*expected, "f"]


def test_covariates_by_occasion_beside_plain_names(read):
    frame = read("y1,y2,effort@1,effort@2,open@1,open@2 / 1,0,3,4,1,1 / 1,1,5,2,0,1")
    assert list(frame)[2:] == ["effort@1", "effort@2", "open@1", "open@2"]


def proposed(table, **arguments):
    """Read a table by the call that ends its error."""
    with pytest.raises(ValueError, match="reads the table") as caught:
        read_captures(table, **arguments)
    call = ast.parse(str(caught.value).rpartition("\n")[2].strip(), mode="eval").body
    frame, _ = heard(table, **{k.arg: ast.literal_eval(k.value) for k in call.keywords})
    return frame, str(caught.value)


@pytest.mark.parametrize(
    ("table", "n_animals", "n_captures"),
    [
        ({"a": [1, 0, 1], "b": [0, 1, 1], "count": [30, 20, 7]}, 57, 64),
        ({"k": [1, 2, 3], "count": [30, 20, 7]}, 57, 91),
        ({"eins": [1, 0, 1], "zwei": [0, 1, 1]}, 3, 4),
        ({"y1": [1, 0, 0], "y2": [1, 1, 0]}, 2, 3),
        ({"bestia": list("abcdeaab"), "dia": [f"2024-05-0{j}" for j in "11112233"]}, 5, 8),
    ],
)
def test_the_call_that_ends_an_error_works(table, n_animals, n_captures):
    study = sk.diagnostics.describe(proposed(pd.DataFrame(table))[0])
    assert (study.n_observed, study.n_captures) == (n_animals, n_captures)


def test_all_problems_come_at_once():
    rng = np.random.default_rng(0)
    table = TABLE.assign(
        crew=rng.choice(["AB", "CD"], len(TABLE)),
        sex=np.where(
            ~LATER & AGAIN & (TABLE["id"] % 7 == 0), "U", np.where(TABLE["id"] % 2, "M", "F")
        ),
        mass=np.where(np.arange(len(TABLE)) == 5, "heavy", rng.normal(20, 1, len(TABLE)).round(1)),
    )
    table = pd.concat([table, pd.DataFrame({"occasion": [2]})], ignore_index=True)
    frame, message = proposed(table)
    assert message.startswith("There are 4 problems to resolve.")
    assert_frame_equal(frame.filter(like="capture["), PLAIN)
    assert set(frame["sex"]) == {"M", "F"}


def test_rows_that_need_an_edit_come_together_too(read):
    rows = " / ".join(f"v{k},2024-05-1{k % 3},2" for k in range(9))
    with pytest.raises(
        ValueError, match=r"(?s)2 problems.*1E\+17.*row 11.*2024-13-45.*row 12"
    ) as caught:
        read(f"id,date,mass / {rows} / 1E+17,2024-05-10,3 / a,2024-13-45,3")
    assert "reads the table" not in str(caught.value)


@pytest.mark.parametrize(
    "column",
    [
        np.where(TABLE["id"] % 3, "Dead Horse Creek", "Mill Pond"),
        np.where(TABLE["id"] == TABLE["id"][~AGAIN].iloc[0], "dead log", "grass"),
        np.where(LATER, 0, 60 + TABLE["id"] % 17),
    ],
)
def test_covariates_that_only_look_like_outcomes(column):
    frame, message = heard(TABLE.assign(code=column))
    assert not message
    assert frame.filter(like="code").shape[1]


def test_unknown_on_every_recapture_is_a_missing_value():
    sex = np.where(LATER, "U", np.where(TABLE["id"] % 2, "M", "F"))
    assert set(proposed(TABLE.assign(sex=sex))[0]["sex"]) == {"M", "F"}


def test_a_tally_in_strata():
    patterns = pd.DataFrame([list(f"{k:03b}") for k in range(1, 8)], columns=["y1", "y2", "y3"])
    strata = pd.concat([patterns.assign(sex=sex) for sex in "fm"]).assign(
        cases=np.arange(14) ** 2 + 3
    )
    assert "frequency='cases'" in said(strata.reset_index(drop=True))
    assert "frequency='cases'" in said(strata[:7].drop(columns="sex").assign(id=range(7)))


def test_several_ids_that_many_share():
    others = pd.DataFrame({"id": ["UNB", "NT"] * 4, "occasion": [1] * 4 + [2] * 4})
    assert "na_values=['UNB', 'NT']" in said(pd.concat([TABLE, others]), skip="unmarked")
    assert not said(pd.concat([TABLE, pd.DataFrame({"id": [0], "occasion": [1]})]))
