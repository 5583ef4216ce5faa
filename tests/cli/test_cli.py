import io
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.cli import main
from skcapture.cli._flags import command
from skcapture.datasets import load_deer_mice, make_study, make_two_sex_study


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    load_deer_mice().to_csv("mice.csv", index=False)
    make_study(300, p_reading=0.8, random_state=0).frame.to_csv("gaps.csv", index=False)
    (tmp_path / "once.csv").write_text("ch\n100\n010\n001\n")
    (tmp_path / "two.inp").write_text("110 9 1.5;\n100 20 1;\n011 8 2;\n001 15 3;\n111 2 2.5;\n")

    def run(command):
        status = main(shlex.split(command))
        return status, *capsys.readouterr()

    return run


def test_compare_writes_every_output(run, tmp_path):
    status, out, err = run(
        "compare mice.csv --reliability 0.8 --json a.json --csv a.csv --figure a.png"
    )
    assert (status, err) == (0, "")
    assert all(text in out for text in ("38 animals", "Huggins Mh", "39.9", "Model average"))
    record = json.loads((tmp_path / "a.json").read_text())
    sizes = {row["estimator"]: row["population_size"] for row in record["estimates"]}
    assert record["format_version"] == 1
    for row in (*record["estimates"], record["model_average"]):
        assert bool(row["finding_codes"]) == (row["status"] == "warning")
    assert (
        sizes["Conditional score"]
        == sk.ConditionalScore(reliability=0.8).fit(load_deer_mice()).population_size_
    )
    written = np.array([*sizes.values(), record["model_average"]["population_size"]], float)
    assert_allclose(pd.read_csv("a.csv")["population_size"], written)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "estimator"),
    [
        (
            "--missing complete --time --behavior",
            sk.CompleteCase(sk.Huggins(time=True, behavior=True)),
        ),
        (
            "--method ConditionalScore --missing impute",
            sk.MultipleImputation(sk.ConditionalScore(), random_state=0),
        ),
        ("--method parametric-em --error-variance X=0.2", sk.ParametricEM(error_variance=0.2)),
        (
            "--method chao --bootstrap 20 --seed 3",
            sk.Bootstrap(sk.Chao(finite_sample=True), n_resamples=20, random_state=3),
        ),
        ("--method martingale --theta 1", sk.ContinuousTimeMartingale(theta=1)),
        (
            "--missing complete --simex",
            sk.SIMEX(sk.CompleteCase(sk.Huggins()), random_state=0, progress=False),
        ),
    ],
)
def test_fit_is_the_library_s_fit(run, tmp_path, options, estimator):
    status, out, _ = run(f"fit gaps.csv {options} --level 0.9 --json --figure a.svg")
    record, fit = json.loads(out), estimator.fit(pd.read_csv("gaps.csv"))
    assert status == 0
    assert_allclose([record["lower"], record["upper"]], fit.confidence_interval(0.9))
    assert len(record["coefficients"]) == len(fit.coef_table())
    assert (tmp_path / "a.svg").stat().st_size > 1000


def test_the_last_row_is_the_model_average(run):
    load_deer_mice().rename(columns={"weight[1]": "weight"}).to_csv("exact.csv", index=False)
    size = sk.ModelAverage().fit(pd.read_csv("exact.csv")).population_size_
    assert re.search(f"Model average +{size:.1f} .* ok\n\n", run("compare exact.csv")[1])


def test_the_average_has_its_findings(run):
    frame = load_deer_mice().rename(columns={"weight[1]": "weight"})
    frame.assign(weight=frame["weight"] * np.where(frame.index == 30, 100, 1)).to_csv(
        "slip.csv", index=False
    )
    average = json.loads(run("compare slip.csv --json")[1])["model_average"]
    assert average["status"] == "warning"
    assert "'weight' is outlying" in average["message"]
    assert average["message"] == " ".join(average["findings"])
    assert "outlier" in average["finding_codes"]


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ("--method chao --no-finite-sample", "Chao()"),
        ("--missing weight --predictors history", "predictors=['history']"),
        ("--missing complete --simex --extrapolant quadratic", "extrapolant='quadratic'"),
        ("--missing complete --simex --no-correlated-errors", "SIMEX(correlated_errors=False"),
    ],
)
def test_flags_that_choose_a_correction(run, options, shown):
    assert shown in json.loads(run(f"fit gaps.csv {options} --json")[1])["estimator"]
    assert run(f"fit gaps.csv {' '.join(options.split()[2:]).replace('--simex', '')}")[0] == 2


def test_a_ratio_and_a_mark_file(run):
    frame = make_two_sex_study(400, random_state=0).frame
    frame.to_csv("sexes.csv", index=False)
    out = run("fit sexes.csv --method generalized-chao --group Sex --ratio M=1.02,F=1 --csv")[1]
    expected = sk.GeneralizedChao(group="sex", ratio={"m": 1.02, "f": 1}).fit(frame)
    assert_allclose(pd.read_csv(io.StringIO(out))["estimate"][0], expected.population_size_)
    out = run("fit two.inp --covariates mass --with-error mass")[1]
    assert "54 animals" in out
    assert "mass (with error)" in out


def test_names_stay_text_in_csv(run):
    load_deer_mice().rename(columns={"sex": "=1+1", "age": "@x"}).to_csv("odd.csv", index=False)
    table = pd.read_csv(io.StringIO(run("fit odd.csv --csv")[1]), index_col="term")
    assert {"'=1+1=male", "'@x=young"} <= set(table.index)
    assert table.loc["intercept", "estimate"] < 0


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("", 2, "required"),
        ("fit absent.csv", 1, "absent.csv"),
        ("fit .", 1, "error"),
        ("fit once.csv", 1, "no recaptures"),
        ("compare once.csv", 1, "No method gave an estimate"),
        ("fit gaps.csv", 1, "--missing weight"),
        ("fit two.inp", 1, "--groups"),
        ("fit two.inp --sheet 1", 2, "not for MARK"),
        ("fit mice.csv --method guess", 2, "invalid choice"),
        ("fit mice.csv --method chao --time", 2, "takes no --time"),
        ("fit mice.csv --min-chance 0.2", 2, "It is for --method model-average."),
        ("fit mice.csv --method conditional-score", 1, "--error-variance"),
        ("fit mice.csv --ratio m:1", 2, "NAME=NUMBER"),
        ("fit mice.csv --level 95", 2, "between 0 and 1"),
        ("compare mice.csv --reliability 80", 2, "at most 1"),
        ("fit mice.csv --csv mice.csv", 2, "would overwrite"),
        ("fit mice.csv --json nowhere/a.json", 2, "no folder"),
        ("fit mice.csv --figure a.doc", 2, ".png"),
    ],
)
def test_errors_are_one_line(run, command, status, message):
    found, _, err = run(command)
    assert (found, err.count("\n")) == (status, 1)
    assert err.startswith("skcapture: error: ")
    assert message in err
    assert "Unexpected" not in err


def test_as_a_program(run):
    done = subprocess.run(
        [sys.executable, "-m", "skcapture", "fit", "once.csv"], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "no recaptures" in done.stderr


def test_the_help_loads_no_scikit_learn():
    command = [sys.executable, "-X", "importtime", "-m", "skcapture", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "compare" in result.stdout
    assert "argparse" in result.stderr
    assert "sklearn" not in result.stderr


def test_the_remedy_keeps_a_short_flag_after_lists():
    given = ["report", "a.csv", "--lists", "-o", "a.html"]
    assert command(given, {"lists": True}) == "skcapture report a.csv -o a.html --lists"
