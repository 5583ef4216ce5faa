"""A report on several studies: its table, densities, pooling and the change over time."""

import re

import pandas as pd
import pytest

import skcapture as sk
from skcapture.cli import main
from skcapture.io import read_captures
from tests.reporting.parsing import Parsed, answer_box, first_table

DEPLETION = """site,year,area,pass1,pass2,pass3
upper,2021,250,61,24,9
upper,2022,250,50,22,8
upper,2023,250,43,17,NA
lower,2021,410.5,120,51,20
lower,2022,410.5,101,39,18
lower,2023,410.5,3,4,5
"""
BY = ["site", "year"]
AREAS = [410.5] * 3 + [250] * 3


@pytest.fixture
def streams(tmp_path):
    path = tmp_path / "streams.csv"
    path.write_text(DEPLETION)
    return path


def numbers(rows, column):
    return [float(row[column].split()[0]) if row[column] else float("nan") for row in rows]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
def test_the_table_has_each_studys_size_and_density_and_links_to_its_details(streams, capsys):
    out = streams.with_suffix(".html")
    assert (
        main(["report", str(streams), "--by", "site,year", "--area", "area", "-o", str(out)]) == 0
    )
    assert capsys.readouterr().err == ""
    page = out.read_text(encoding="utf-8")
    frame = read_captures(streams, by=BY, drop="area")
    sizes = sk.ByGroup(sk.ModelAverage(), BY).fit(frame).sizes_["population_size"].to_numpy()
    rows = first_table(page)
    assert numbers(rows, 2) == pytest.approx(sizes, abs=0.5, nan_ok=True)
    assert numbers(rows, 4) == pytest.approx(sizes / AREAS, abs=0.0005, nan_ok=True)

    parsed = Parsed(page)
    assert [link[1:] for link in parsed.links if link.startswith("#")] == parsed.ids
    assert len(parsed.ids) == 6
    assert page[: page.index("<details")].count("<img") == 1
    assert "The population declined" in parsed.text
    assert "leaves out 'lower, 2023'" in parsed.text
    assert "grid's own area overstates density" in parsed.text


def test_pooled_studies_share_one_fit_so_that_none_lacks_an_estimate(streams):
    frame = read_captures(streams, by=BY, drop="area")
    page = sk.report(frame, by=BY, pooled=True, area="area").html
    rows = first_table(page)
    sizes = numbers(rows, 2)
    assert [row[1] for row in rows] == ["191", "158", "12", "94", "80", "60"]
    assert sum(sizes) == pytest.approx(float(answer_box(page).split()[0]), abs=3)
    # With one catchability, every reach has the same share unseen.
    assert sizes[0] / 191 == pytest.approx(sizes[3] / 94, abs=0.01)
    assert numbers(rows, 4)[0] == pytest.approx(sizes[0] / 410.5, abs=0.002)
    assert "caught more or less often" not in page


def test_an_area_in_the_frame_is_no_covariate():
    frame = sk.datasets.make_study(100, coef=[], random_state=0).frame
    with_column = sk.report(frame.assign(hectares=4.0), area="hectares")
    assert str(with_column) == str(sk.report(frame, area=4))
    assert "hectares" not in with_column.html[: with_column.html.index("To reproduce")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"area": 0}, "one positive number"),
        ({"area": True}, "must be a number, the name of a column"),
        ({"area": "weight"}, "one positive number"),
        ({"area": "acres"}, "no column of that name"),
        ({"area": {"male": 2}, "by": "sex"}, "not for 'female'"),
        ({"pooled": True}, "needs by"),
    ],
)
def test_a_bad_area_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sk.report(sk.datasets.load_deer_mice(), **arguments)


@pytest.mark.slow
def test_numbered_sites_are_not_taken_for_times():
    frames = [sk.datasets.make_study(40, coef=[], random_state=k).frame for k in range(2)]
    frame = pd.concat([one.assign(site=k) for k, one in enumerate(frames)], ignore_index=True)
    assert "Change over time" not in sk.report(frame, by="site").html


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_neon_report_names_its_species_and_opens_briefly(real_data):
    by = ["plotID", "eventID"]
    frame = read_captures(
        real_data / "raw" / "neon_scbi_2014.csv",
        where={"taxonID": "PELE"},
        by=by,
        lost={"fate": "dead"},
        skip="unmarked",
        covariates=["weight"],
    )
    page = sk.report(frame, by=by).html
    unfolded = Parsed(re.sub("<details.*?</details>", "", page, flags=re.DOTALL)).text
    assert "Peromyscus leucopus" in unfolded
    assert "Change over time" in unfolded
    assert "see below" not in unfolded
    assert len(unfolded.split()) < 1500
    assert page.count("<img") == 1


def test_an_empty_site_is_not_certainly_empty_and_a_least_chance_narrows_the_intervals():
    sheet = pd.DataFrame({"site": ["a", "b"], "pass1": [60, 0], "pass2": [25, 0], "pass3": [9, 0]})
    frame = read_captures(sheet, by="site")
    rows = first_table(sk.report(frame, by="site", pooled=True, min_chance=0.5).html)
    assert rows[1][2:] == ["0", "0 to 5"]  # all of five go unseen in one study of 32
    assert int(rows[0][3].split()[-1]) < 94 / 0.5
    assert 0 < sk.Huggins(formula="1").fit(frame).subpopulation_sizes("site").loc["b", "upper"] < 2


@pytest.mark.slow
def test_each_species_has_its_own_trend_and_the_hint_keeps_the_sites():
    catches = {"trout": [(80, 30, 11), (40, 15, 6)], "sculpin": [(40, 15, 6), (80, 30, 11)]}
    rows = [
        (site, f"{2021 + year}-06-0{day}", 2021 + year, species, *passes[year])
        for day, site in enumerate(["up", "down"], 1)
        for species, passes in catches.items()
        for year in range(2)
    ]
    sheet = pd.DataFrame(
        rows, columns=["site", "date", "year", "species", "pass1", "pass2", "pass3"]
    )
    with pytest.raises(ValueError, match=r"by=\['site', 'species', 'date'\]"):
        read_captures(sheet.drop(columns="year"))
    by = ["site", "species", "year"]
    text = str(sk.report(read_captures(sheet, by=by), by=by))
    assert "trout: The population declined" in text
    assert "sculpin: The population grew" in text


def test_a_survey_that_caught_only_other_species_is_named():
    records = [("a", "vole", 2021, night) for night in (1, 2)] + [("b", "shrew", 2022, 1)]
    sheet = pd.DataFrame(records, columns=["tag", "species", "year", "night"])
    with pytest.warns(UserWarning, match="None of the chosen animals was caught in '2022'"):
        frame = read_captures(sheet, where={"species": "vole"}, by="year")
    assert "caught in '2022'" in str(sk.report(frame, by="year"))


def test_a_shorter_reach_is_no_decline():
    sheet = pd.DataFrame(
        {"year": [2021, 2022], "area": [400, 200], "pass1": [120, 60], "pass2": [48, 24]}
    )
    page = sk.report(read_captures(sheet, by="year", drop="area"), by="year", area="area")
    assert "do not show a steady change. The density changed" in " ".join(str(page).split())


def test_pooled_species_keep_their_own_catchability():
    sheet = pd.DataFrame(
        {
            "species": ["trout", "sculpin"],
            "pass1": [700, 300],
            "pass2": [210, 210],
            "pass3": [63, 147],
        }
    )
    rows = first_table(
        sk.report(read_captures(sheet, by="species"), by="species", pooled=True).html
    )
    assert [float(row[2].replace(",", "")) for row in rows] == pytest.approx([1000, 1000], rel=0.05)
