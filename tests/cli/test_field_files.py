"""The command line on files that once gave wrong answers, and on raw ones."""

import json
import shlex

import pandas as pd
import pytest

from skcapture.cli import main
from skcapture.io import read_mark
from tests.io.layouts.records import records

BASE = (12, 15.7)
# The arguments, words that must be said on the way, and the animals and the size at the end.
CASES = {
    "list-tally-count.csv --time": ("may or may not", 217, 378.3),
    "recapture-flag.csv": ("'recapture' is left out", 120, 228.9),
    "grids-different-nights.csv": ("--by grid", 70, 89.8),
    "grids-different-nights.csv --by grid --pooled": ("", 70, 80.0),
    "three-years-pooled.csv": ("--by year", 105, 139.9),
    "three-years-pooled.csv --by year": ("", 105, 120.0),
    "dead-in-trap.csv": ("--lost fate=dead", 163, 196.8),
    "dead-flag.csv --lost dead": ("", 163, 196.8),
    "effort-at.csv": ("", 163, 214.0),
    "tag-zero.csv": ("no tag", 69, 92.8),
    "tag-zero.csv --na-values 0,-1": ("--skip unmarked", 69, 92.8),
    "split-date.csv --behavior": ("", 34, 36.3),
    "split-date.csv --occasion day --covariates ''": ("", 34, 57.8),
    "two-sessions-secr.csv --occasion Occasion --drop Session,Detector": ("--by session", 12, 12.2),
    "two-sessions-secr.csv --by session": ("", 24, 31.5),
    "constant-column.csv": ("only one value", 34, 57.8),
    "named-occasions.csv --time": ("looks like an id", 70, 150.0),
    "untagged-rows.csv": ("Left out 3", *BASE),
    "secr-commented-header.txt": ("", *BASE),
    "secr-no-header.txt": ("no header", *BASE),
    "histories-no-header.txt": ("", *BASE),
    "capture-program.inp": ("", *BASE),
    "removal-losses.inp --behavior": ("", 140, 160.0),
    "sex-conflict.csv --formula 1": ("--conflicts majority", *BASE),
    "one-column-per-run.csv --formula 1": ("--drop observer", *BASE),
    "sex-unknown-first.csv": ("--na-values U", 12, 15.9),
    "hint-needs-quotes.csv": ("--captures 'found in pass'", *BASE),
}


@pytest.fixture
def run(capsys):
    """Run a command; and if it ends with another, that one. Gives the output, and all it said."""

    def run(command):
        status, first = main(shlex.split(command)), capsys.readouterr()
        if status == 0:
            return first
        assert main(shlex.split(first.err.splitlines()[-1])[1:]) == 0
        second = capsys.readouterr()
        return second.out, first.err + second.err

    return run


@pytest.mark.parametrize("arguments", CASES)
def test_cases_take_at_most_two_runs(arguments, run, real_data, monkeypatch):
    monkeypatch.chdir(real_data.parent / "cases")
    (words, n_animals, size), (out, err) = CASES[arguments], run(f"fit {arguments} --json")
    record = json.loads(out)
    assert words in err
    assert (record["n_observed"], round(record["population_size"], 1)) == (n_animals, size)
    assert (record["status"] == "ok") == ("--by" not in words)
    assert bool(record["finding_codes"]) == (record["status"] == "warning")


@pytest.mark.parametrize("first", ["", "--where taxonID=PELE --by plotID,eventID"])
def test_a_neon_export(first, run, real_data, monkeypatch):
    monkeypatch.chdir(real_data / "raw")
    record = json.loads(run(f"fit neon_scbi_2014.csv --formula 1 --json {first}")[0])
    studies = pd.DataFrame([row | row["study"] for row in record["studies"]])
    mice = studies if first else studies[studies["taxonid"] == "PELE"]
    assert (len(mice), mice["n_observed"].sum()) == (30, 150)
    assert (
        (mice["n_captures"] == mice["n_observed"]).sum() == (mice["status"] == "failed").sum() == 8
    )


def test_other_raw_files(run, real_data, monkeypatch):
    monkeypatch.chdir(real_data / "raw")
    assert "20 animals, caught 30 times on 7 occasions" in run("describe stoatcapt.txt")[0]
    voles = pd.read_csv("mvole.csv")
    seen = [voles.filter(regex=f"^c{k}").any(axis=1).sum() for k in range(1, 7)]
    assert [
        row["n_observed"] for row in json.loads(run("fit mvole.csv --json")[0])["studies"]
    ] == seen


@pytest.fixture
def sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = [
        records(size, 4, size).assign(plot=plot) for plot, size in (("=N", 90), ("S, low", 20))
    ]
    table = pd.concat([*parts, pd.DataFrame({"id": [1], "occasion": 1, "plot": "W"})])
    table = table.drop(columns="date").assign(sex=lambda own: own["id"] % 2)
    table.to_csv("my sheet.csv", index=False)
    return table


@pytest.mark.parametrize("command", ["compare", "fit"])
def test_a_row_for_each_study(command, run, sheet, tmp_path):
    out, _ = run(f"{command} 'my sheet.csv' --by plot --csv a.csv --json a.json --figure a.png")
    table = pd.read_csv("a.csv")
    assert table["plot"].tolist() == ["'=N", "S, low", "W"]
    assert table["n_observed"].tolist() == sheet.groupby("plot")["id"].nunique().tolist()
    assert table["status"].iloc[-1] == "failed"
    assert "3 studies by plot" in out
    studies = json.loads((tmp_path / "a.json").read_text())["studies"]
    assert len(studies) == 3
    for study in studies:
        for row in (study, *study.get("estimates", ())):
            assert bool(row["finding_codes"]) == (row["status"] == "warning")
    assert (tmp_path / "a.png").stat().st_size


def test_a_pooled_fit_reports_its_parts(run, sheet):
    record = json.loads(run("fit 'my sheet.csv' --by plot --pooled --json")[0])
    assert [row["term"] for row in record["coefficients"]] == ["intercept", "sex"]
    parts = [row["population_size"] for row in record["subpopulations"]]
    assert sum(parts) == pytest.approx(record["population_size"])
    assert len(parts) == 3
    out, _ = run("""fit 'my sheet.csv' --where '"plot=S, low"' --subpopulations Sex --json""")
    assert [row["study"] for row in json.loads(out)["subpopulations"]] == [{"sex": 0}, {"sex": 1}]


def test_the_last_command_is_quoted(run, sheet):
    sheet = sheet[sheet["plot"] == "=N"].drop(columns="plot")
    sheet.assign(
        **{"-it's, so": sheet["occasion"].add(sheet["id"]).mod(2).map("x{}".format)}
    ).to_csv("my sheet.csv", index=False)
    out, err = run("fit 'my sheet.csv' --day-first --n-occasions=4 --drop sex")
    assert "Covariates: none" in out
    assert err.count("--drop") == 2


def test_describe(run, sheet):
    out, _ = run("describe 'my sheet.csv' --where plot==N --inp a.inp")
    roles = {line.split()[0]: line for line in out.splitlines() if line}
    assert "commonly used" in roles["id"]
    assert "--where keeps one" in roles["plot"]
    assert "exact covariate" in roles["sex"]
    assert (
        len(read_mark("a.inp", covariates=["sex"])) == sheet["id"][sheet["plot"] == "=N"].nunique()
    )
