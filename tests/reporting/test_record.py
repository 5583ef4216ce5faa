import json

import pytest

import skcapture as sk
from skcapture.cli import main
from skcapture.datasets import load_deer_mice
from tests.marks import too_simple
from tests.registry import every_case


@every_case
def test_a_fit_survives_json(case, tmp_path):
    fit = case.estimator.fit(case.frame)
    sk.to_json(fit, tmp_path / "fit.json", level=0.9)
    record = json.loads((tmp_path / "fit.json").read_text(encoding="utf-8"))
    assert record == sk.to_dict(fit, 0.9)
    assert (record["lower"], record["upper"]) == tuple(fit.confidence_interval(0.9))
    assert (record["status"] == "warning") == bool(case.warns)
    assert record["finding_codes"] == [finding.code for finding in fit.findings_]


@too_simple
def test_it_is_what_the_command_line_writes(tmp_path, capsys):
    load_deer_mice().to_csv(path := tmp_path / "mice.csv", index=False)
    assert (
        main(["fit", str(path), "--method", "huggins", "--formula", "sex * trend", "--json"]) == 0
    )
    written = json.loads(capsys.readouterr().out)
    record = sk.to_dict(sk.Huggins(formula="sex * trend").fit(load_deer_mice()))
    assert {key: written[key] for key in record} == record


def test_an_unfitted_estimator():
    with pytest.raises(ValueError, match="Pass a fitted"):
        sk.to_dict(sk.Huggins())
