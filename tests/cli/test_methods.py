"""Each method's flags give what the same arguments give in Python, and its figure is drawn."""

import json
import shlex

import pytest
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.cli import main
from skcapture.datasets import make_capture_times, make_study

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")

PLAIN = make_study(200, coef=[], random_effect_sd=1, n_occasions=8, random_state=0).frame
NOISY = make_study(300, group_coef=-0.5, random_state=0).frame
TWO = make_study(200, coef=[], n_occasions=2, random_state=0).frame
LISTS = sk.make_capture_frame(
    make_study(400, coef=[], n_occasions=3, intercept=0, random_state=0).frame, lists=list("abc")
)
REGISTER = PLAIN.sum(axis=1).to_frame("n_captures")
TIMES = make_capture_times(200, p_caught=0.8, random_state=0).frame
CASES = {
    "finite-mixture --n-classes 2 --time": (sk.FiniteMixture(time=True), PLAIN),
    "beta-binomial": (sk.BetaBinomial(), PLAIN),
    "jackknife --order 2": (sk.Jackknife(order=2), PLAIN),
    "sample-coverage --coverage improved": (sk.SampleCoverage(coverage="improved"), PLAIN),
    "chao --improved": (sk.Chao(improved=True, finite_sample=True), PLAIN),
    "petersen --form petersen": (sk.Petersen("petersen"), TWO),
    "schnabel --form schumacher": (sk.Schnabel("schumacher"), PLAIN),
    "removal --form carle-strub": (sk.Removal(), PLAIN),
    "full-likelihood --penalty chao": (sk.FullLikelihood(sk.Huggins(), penalty="chao"), PLAIN),
    "conditional-score --penalized --strength 2": (
        sk.Penalized(sk.ConditionalScore(), strength=2),
        NOISY,
    ),
    "corrected-chao --error-by z": (sk.CorrectedChao(error_by="z"), NOISY),
    "corrected-chao --group z --ratio 0=3,1=2 --ratio-sd 0.2": (
        sk.CorrectedChao(group="z", ratio={0: 3, 1: 2}, ratio_sd=0.2),
        NOISY,
    ),
    "joint-likelihood --n-components 1 --behavior": (
        sk.JointLikelihood(n_components=1, behavior=True),
        NOISY,
    ),
    "log-linear --interactions a:b": (sk.LogLinear([("a", "b")]), LISTS),
    "log-linear --heterogeneity darroch": (sk.LogLinear(heterogeneity="darroch"), LISTS),
    "truncated-count --family geometric --one-inflation observed": (
        sk.TruncatedCount("geometric", one_inflation="observed"),
        REGISTER,
    ),
    "poisson-process --behavior --baseline free": (
        sk.PoissonProcess(behavior=True, baseline="free"),
        TIMES,
    ),
    "model-average --min-chance 0.2": (sk.ModelAverage(min_chance=0.2), PLAIN),
}


@pytest.mark.parametrize("flags", CASES)
@pytest.mark.slow
def test_flags(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    estimator, frame = CASES[flags]
    frame.to_csv("study.csv", index=False)
    assert (
        main(["fit", "study.csv", "--json", "--figure", "a.svg", "--method", *shlex.split(flags)])
        == 0
    )
    record, fit = json.loads(capsys.readouterr().out), estimator.fit(frame)
    assert_allclose(record["population_size"], fit.population_size_)
    assert_allclose(record["lower"], fit.confidence_interval()[0])
    assert "<svg" in (tmp_path / "a.svg").read_text(encoding="utf-8")
