"""Plans, against the formulas that exist for equal chances."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import skcapture as sk
from skcapture.cli import main
from skcapture.plotting import PlanDisplay


def asymptotic_cv(size, chance, n_occasions):
    """Of M0's estimate (Darroch 1958)."""
    q = 1 - chance
    return (size * (q**-n_occasions + n_occasions - 1 - n_occasions / q)) ** -0.5


def test_equal_chances_match_the_formulas():
    plan = sk.plan_study(500, capture_probability=0.15, n_occasions=[3, 6], random_state=0)
    t = plan.index.to_numpy()
    cv = asymptotic_cv(500, 0.15, t)
    assert plan["n_observed"].to_numpy() == pytest.approx(500 * (1 - 0.85**t), rel=0.02)
    assert plan["cv"].to_numpy() == pytest.approx(cv, rel=0.1)
    assert plan["interval_width"].to_numpy() == pytest.approx(2 * 1.96 * 500 * cv, rel=0.15)
    z = -np.log(0.75) / np.hypot(cv, asymptotic_cv(375, 0.15, t))
    assert plan["power"].to_numpy() == pytest.approx(norm.cdf(z - 1.96), abs=0.08)
    assert not plan["failure_rate"].any()


def test_the_chance_of_no_estimate_is_that_of_no_recapture():
    plan = sk.plan_study(
        40, capture_probability=0.1, n_occasions=2, n_replicates=100, random_state=0
    )
    assert plan["failure_rate"].iloc[0] == pytest.approx((1 - 0.1**2) ** 40, abs=0.15)


@pytest.mark.slow
def test_better_and_more_readings_buy_precision():
    plan = sk.plan_study(
        600,
        capture_probability=0.25,
        n_occasions=5,
        reliability=[0.6, 0.95],
        n_readings=[1, 4],
        n_replicates=50,
        random_state=0,
    )
    cv = plan["cv"].loc[5]
    assert cv[0.6, 1] > max(cv[0.6, 4], cv[0.95, 1])
    assert PlanDisplay.from_table(plan).figure_.axes


def test_a_pilot_gives_a_plan_that_repeats_it():
    frame = sk.datasets.make_study(600, coef=0.8, error_variance=0, random_state=0).frame
    pilot = sk.Huggins().fit(frame)
    plan = sk.plan_study(pilot, n_occasions=5, n_replicates=50, random_state=0).iloc[0]
    assert plan["n_observed"] == pytest.approx(len(frame), rel=0.03)
    assert plan["cv"] == pytest.approx(pilot.population_size_se_ / pilot.population_size_, rel=0.3)


def test_the_command_gives_the_same_plan(tmp_path):
    options = (
        "--population 200 --capture-probability 0.2 --n-occasions 4 --n-replicates 20 --seed 1"
    )
    files = ["--json", str(tmp_path / "plan.json"), "--figure", str(tmp_path / "plan.png")]
    assert main(["plan", *options.split(), *files]) == 0
    plan = sk.plan_study(
        200, capture_probability=0.2, n_occasions=4, n_replicates=20, random_state=1
    )
    (design,) = json.loads((tmp_path / "plan.json").read_text())["designs"]
    assert design["cv"] == pytest.approx(plan["cv"].iloc[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give capture_probability"),
        ({"capture_probability": 20}, "between 0 and 1"),
        ({"capture_probability": 0.2, "n_occasions": 1}, "n_occasions"),
        ({"capture_probability": 0.2, "n_readings": 2}, "needs reliability"),
    ],
)
def test_bad_designs_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sk.plan_study(100, **arguments)
