"""Several studies in one table: choosing, splitting, and noticing them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from skcapture.io import read_captures
from tests.io.layouts.records import captures, histories, records, said


def season(seed=0):
    """Two plots in two years, on their own nights, with ids that start again."""
    parts = [
        records(80, t, seed + k, start=f"{year}-06-{day}").assign(plot=plot, year=year)
        for k, (plot, year, day, t) in enumerate(
            [("N", 2023, 10, 3), ("S", 2023, 13, 4), ("N", 2024, 11, 5), ("S", 2024, 20, 3)]
        )
    ]
    return pd.concat(parts, ignore_index=True)


@given(st.integers(0, 1000), st.sampled_from(["date", "occasion"]))
def test_each_study_is_read_as_if_alone(seed, when):
    table = season(seed).sample(frac=1, random_state=seed)[["id", when, "plot", "year"]]
    frame = read_captures(table, by=["Plot", "year"])
    assert list(frame)[-2:] == ["plot", "year"]
    for (plot, year), own in table.groupby(["plot", "year"]):
        part = captures(frame[(frame["plot"] == plot) & (frame["year"] == year)])
        alone = read_captures(own[["id", when]])
        assert part.iloc[:, alone.shape[1] :].isna().all(axis=None)
        assert_frame_equal(part.iloc[:, : alone.shape[1]].astype("int64"), alone)
        assert_frame_equal(read_captures(table, where={"plot": plot, "year": year}), alone)


def test_occasions_numbered_through_the_studies(read):
    text = "id,occasion,plot / a,1,N / a,3,N / b,2,N / a,4,S / b,6,S / b,5,S"
    assert histories(read(text, by="plot")) == ["101", "010", "100", "011"]
    assert histories(read(text, where={"plot": "S"})) == ["100", "011"]


def test_a_study_may_miss_its_first_and_last_nights(read):
    text = "id,occasion,plot / a,1,N / a,3,N / b,2,N / b,4,N / a,2,S / a,3,S"
    assert histories(read(text, by="plot"))[-1] == "011."
    assert histories(read(text, by="plot", n_occasions=4))[-1] == "0110"


def test_other_species_and_untagged_animals_show_the_nights(read):
    text = "id,date,species / a,2024-05-01,vole / s,2024-05-02,shrew / ,2024-05-03,vole"
    text += " / a,2024-05-04,vole"
    with pytest.warns(UserWarning, match="Left out 1 record with no id: row 4"):
        assert histories(read(text, where={"species": "VOLE"}, skip="unmarked")) == ["1001"]
    with pytest.warns(UserWarning, match="Left out 1"):
        assert histories(read(text, by="species", skip="unmarked")) == ["1001", "0100"]


def test_dates_supply_years_and_bouts():
    table = season()
    expected = captures(read_captures(table[["id", "date", "plot", "year"]], by=["plot", "year"]))
    for period in ("year", "bout", "month"):
        frame = read_captures(table[["id", "date", "plot"]], by=["plot", period])
        assert_frame_equal(captures(frame), expected)
    assert set(frame["month"]) == {"2023-06", "2024-06"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"where": {"plot": "W"}}, "where asks for 'W' in column 'plot', which has 'N', 'S'"),
        ({"where": {"plot": "N", "occasion": 5, "year": 2023}}, "No record meets all"),
        ({"where": ["plot"]}, "where must be a dict"),
        ({"by": "site"}, "by names 'site'"),
        ({"skip": "dead"}, "skip must be one of"),
        ({"conflicts": "first"}, "conflicts must be one of"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        read_captures(season(), **arguments)


def side_by_side(name, levels, days_apart, same_ids=False):
    parts = []
    for k, level in enumerate(levels):
        own = records(
            70, 4, k, start=pd.Timestamp("2021-05-01") + pd.Timedelta(days=k * days_apart)
        )
        parts.append(own.assign(**{name: level}, id=own["id"] + 1000 * k * (not same_ids)))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("table", "when", "by"),
    [
        (side_by_side("parcelle", "AB", 4), "date", "parcelle"),
        (side_by_side("zone", "ABC", 2), "date", "zone"),
        (side_by_side("campaign", [1, 2, 3], 30), "date", "campaign"),
        (side_by_side("x", [0] * 10, 365).drop(columns="x"), "date", "year"),
        (side_by_side("x", [0] * 3, 365, same_ids=True).drop(columns="x"), "date", "year"),
        (side_by_side("x", [0] * 3, 40).drop(columns="x"), "date", "bout"),
        (side_by_side("session", "ab", 0, same_ids=True), "occasion", "session"),
        (side_by_side("runde", [7, 8], 0, same_ids=True), "occasion", "runde"),
        (side_by_side("plot", [1, 2, 3], 0, same_ids=True), "date", "plot"),
        (side_by_side("station", "ABC", 4), "date", "station"),
        (side_by_side("x", [0] * 2, 200, same_ids=True).drop(columns="x"), "date", "bout"),
        (side_by_side("taxon", ["vole", "shrew"], 0), "date", "taxon"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_pooled_studies_are_noticed(table, when, by):
    table = table.drop(columns={"date": "occasion", "occasion": "date"}[when])
    assert f"by=[{by!r}] to keep them apart" in said(table)
    assert "several populations" not in said(table, by=by) + said(table, by=[])


def test_plots_on_different_nights_in_wide_form():
    table = side_by_side("parcelle", "AB", 4)
    wide = pd.crosstab([table["id"], table["parcelle"]], table["date"]).reset_index()
    assert "by=['parcelle']" in said(wide)
    with pytest.warns(UserWarning, match="treated as not sampled"):
        frame = read_captures(wide, by="parcelle")
    expected = read_captures(table[["id", "date", "parcelle"]], by="parcelle").sort_index()
    assert_frame_equal(frame, expected)


def test_one_closed_study_is_seldom_doubted():
    """With heterogeneity, behaviour, a pause, crews in shifts, and traits."""
    doubted = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        table = records(rng.choice([40, 150, 500]), 8, seed, spread=0.8, behavior=seed % 3 - 1)
        days = pd.to_datetime(table["date"]) + pd.to_timedelta(20 * (table["occasion"] > 4), "D")
        table = table.assign(date=days, crew=table.pop("occasion") // 3, site=table["id"] % 4)
        doubted += "several populations" in said(table.drop(columns="occasion", errors="ignore"))
    assert doubted <= 3


def test_periods_in_the_columns_names(read):
    text = "id,c11,c12,c21,c22,c23 / a,1,0,0,1,1 / b,0,0,1,0,0"
    with pytest.raises(ValueError, match=r"2 periods(.|\n)*by=\['period'\]"):
        read(text)
    frame = read(text, by="period")
    assert histories(frame) == ["10.", "011", "100"]
    assert list(zip(frame.index, frame["period"], strict=True)) == [("a", 1), ("a", 2), ("b", 2)]
    with pytest.warns(UserWarning, match="Left out 1 record with no capture: row 3"):
        first = read(text, captures=["c11", "c12"], covariates=[], skip="uncaught")
    assert histories(first) == ["10"]


@pytest.mark.parametrize(
    "text",
    [
        "Yr,Mo,Day,id / 23,12,31,a / 24,1,1,b / 24,1,2,a",
        "month,day,id / 12,31,a / 1,1,b / 1,2,a",
        "year,month,day,id / 2024,May,31,a / 2024,June,1,b / 2024,June,2,a",
    ],
)
@pytest.mark.parametrize("arguments", [{}, {"occasion": "day"}])
def test_a_date_in_several_columns(read, text, arguments):
    frame = read(text, **({} if text.startswith("month") else arguments))
    assert histories(frame) == ["101", "010"]
    assert frame.shape[1] == 3


def test_a_year_of_two_digits_that_cannot_be_a_day(read):
    assert histories(read("id,date / a,11/26/96 / a,11/26/97", by=[])) == ["11"]


def test_a_trait_on_one_record_chooses_all_the_animals(read):
    text = "id,occ,sex / a,1,F / b,1,F / a,2, / b,2,M / b,3,M / c,3,"
    with pytest.raises(ValueError, match="conflicts='majority'"):
        read(text, where={"sex": "F"})
    with pytest.warns(UserWarning, match="conflicting values for 1 id"):
        assert histories(read(text, where={"sex": "F"}, conflicts="majority")) == ["110"]
    with pytest.warns(UserWarning, match="conflicting values for 1 id"):
        frame = read(text, by="sex", conflicts="majority")
    assert frame["sex"].to_dict() == {"a": "F", "b": "M", "c": "unknown"}


def test_a_night_count_beside_a_month(read):
    text = "id,day,month / a,1,June / a,2,June / b,4,June"
    assert histories(read(text, n_occasions=4)) == ["1100", "0001"]
