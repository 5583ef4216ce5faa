import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcapture as sk

quiet = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def study(n, seed=0, warp=1.0):
    """The rate doubles after the first capture. With a warp, effort changes over the study."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    gaps = rng.exponential(size=(n, 40)) / np.exp(0.3 + 0.4 * x)[:, None]
    times = np.cumsum(gaps / np.where(np.arange(40), 2, 1), axis=1)
    seen = times[:, 0] < 1
    frame = pd.DataFrame(np.where(times < 1, times**warp, np.nan)[seen]).dropna(axis=1, how="all")
    return frame.rename(columns=lambda k: f"capture_time[{k + 1}]").assign(x=x[seen])


@quiet
@pytest.mark.parametrize("penalty", [None, "chao"])
@pytest.mark.parametrize(
    ("name", "model", "formula"),
    [("bird", "Mh", "x"), ("bird", "Mh", "x+x^2"), ("mouse", "Mh", "x"), ("mouse", "Mhb", "x")],
)
def test_abun(real_data, peer_methods, name, model, formula, penalty):
    table = pd.read_csv(real_data / f"{name}.txt", sep=" ")
    frame = pd.DataFrame({"n_captures": table["y"], "first_capture": table["t1"], "x": table["x"]})
    process = sk.PoissonProcess(
        formula=formula.replace("x^2", "I(x**2)"),
        behavior=model == "Mhb",
        duration={"bird": 17, "mouse": 14}[name],
    )
    fit = sk.FullLikelihood(process, penalty=penalty).fit(frame)
    key = f"{name} {'P' * bool(penalty)}EL-ct {model} {formula}"
    peer = peer_methods[f"{key} tight"]
    # Its EM creeps up on the maximum, and has a little of the way left even when run tight.
    assert_allclose(
        fit.population_size_, peer["N"], atol=abs(peer["N"] - peer_methods[key]["N"]) / 50
    )
    assert_allclose(fit.population_size_se_, peer["se"], rtol=1e-3)
    assert_allclose(fit.intercept_, peer["coef"][0], rtol=1e-4)


def test_without_behaviour_only_the_counts_matter():
    frame = study(400)
    counts = frame[["x"]].assign(n_captures=frame.filter(like="time").count(axis=1))
    right = sk.TruncatedCount().fit(counts)
    for baseline in ("constant", "free"):
        fit = sk.PoissonProcess(baseline=baseline).fit(frame)
        assert_allclose(fit.population_size_, right.population_size_)
        assert_allclose(fit.population_size_se_, right.population_size_se_, rtol=1e-6)


@pytest.mark.parametrize(("baseline", "warp"), [("constant", 1), ("free", 1), ("free", 2.5)])
def test_a_known_truth(baseline, warp):
    fit = sk.PoissonProcess(behavior=True, baseline=baseline, duration=1).fit(
        study(10_000, 1, warp)
    )
    assert abs(fit.population_size_ - 10_000) < 3 * fit.population_size_se_ < 1500
    assert_allclose(fit.coef_, [0.4, np.log(2)], atol=0.08)


def test_a_free_baseline_uses_only_the_order():
    model = sk.PoissonProcess(behavior=True, baseline="free")
    sizes = [model.fit(study(500, 2, warp)).population_size_ for warp in (1, 3)]
    assert_allclose(*sizes)


def test_a_change_of_effort_under_a_constant_baseline_is_found():
    with pytest.warns(sk.UnstableEstimateWarning, match="baseline='free'"):
        fit = sk.PoissonProcess(behavior=True, duration=1).fit(study(1000, 3, 2.5))
    finding = fit.findings_[0]
    assert (finding.code, finding.direction) == ("varying_rate", "either")
    assert finding.remedy == {"baseline": "free"}


def test_inside_simex_and_the_wrappers_for_gaps():
    frame, rng = study(8000, 4), np.random.default_rng(4)
    model = sk.PoissonProcess(behavior=True, duration=1)
    holed = frame.assign(
        x=frame["x"].mask(frame["capture_time[2]"].isna() & (rng.random(len(frame)) < 0.4))
    )
    noisy = frame.assign(x=frame["x"] + rng.normal(0, 0.5, len(frame))).rename(
        columns={"x": "x[1]"}
    )
    for fit in (
        sk.InverseProbabilityWeighting(model).fit(holed),
        sk.MultipleImputation(model, random_state=0).fit(holed),
        sk.SIMEX(model, error_variance=0.25, n_simulations=4, random_state=0).fit(noisy),
    ):
        assert abs(fit.population_size_ - 8000) < 3 * fit.population_size_se_
        assert fit.coef_[0] == pytest.approx(0.4, abs=0.04)


def test_behaviour_needs_times():
    with pytest.raises(ValueError, match="first times"):
        sk.PoissonProcess(behavior=True).fit([1, 2, 3, 1, 1])
