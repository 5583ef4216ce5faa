"""The full and the empirical likelihood against MARK, wiqid, secr, Rcapture, Abun and CRAbun."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.diagnostics import size_profile

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")

MODELS = {
    "M0": sk.Huggins(),
    "Mt": sk.Huggins(time=True),
    "Mb": sk.Huggins(behavior=True),
    "Mh2": sk.FiniteMixture(),
    "Mth2": sk.FiniteMixture(time=True),
    "Mbh2": sk.FiniteMixture(behavior=True),
    "Mh-beta-binomial": sk.BetaBinomial(),
    "Mh-logit-normal": sk.Huggins(random_effect=True),
}


def ends(interval):
    return [np.inf if end is None else end for end in interval]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("study", ["hare", "deermice", "rabbits"])
def test_full_likelihoods_and_their_profiles(plain_studies, derived, study, model):
    fit, right = (
        sk.FullLikelihood(MODELS[model]).fit(plain_studies[study]),
        derived[f"{study} {model}"],
    )
    assert_allclose(fit.population_size_, right["N"], rtol=1e-4)
    assert_allclose(fit.loglik_, right["loglik"], atol=1e-4)
    assert_allclose(fit.confidence_interval(), ends(right["profile_interval"]), rtol=1e-4)
    conditional = MODELS[model].fit(plain_studies[study]).confidence_interval(method="profile")
    assert_allclose(conditional, ends(right["profile_interval"]), rtol=1e-4)


@pytest.mark.parametrize("model", ["M0", "Mt", "Mb", "Mh2", "Mh-beta-binomial"])
@pytest.mark.parametrize(
    "study", ["rabbits", "taxis", "hare", "deermice", "deermice_wsg", "kanha_tigers"]
)
def test_secr_wiqid_and_rcapture(plain_studies, peer_methods, study, model):
    fit = sk.FullLikelihood(MODELS[model]).fit(plain_studies[study])
    found = (peer_methods.get(f"{study} {model} {peer}", {}) for peer in ("secr", "wiqid"))
    for peer in filter(None, found):
        faults = peer.get("do_not_match", "")
        if "all:" in faults:  # where they stop short, ours must be higher
            assert "wiqid" not in peer["peer"] or fit.loglik_ > peer["loglik"]
            continue
        assert_allclose(fit.population_size_, peer["N"], rtol=1e-4)
        if "wiqid" in peer["peer"]:
            assert_allclose(fit.loglik_, peer["loglik"], atol=1e-4)
            assert peer["AIC"] is None or fit.aic_ == pytest.approx(peer["AIC"], abs=1e-4)
            if peer["se"] and not faults:  # its Hessian is coarse
                assert_allclose(fit.population_size_se_, peer["se"], rtol=5e-3)
    if peer := peer_methods.get(f"{study} {model} Rcapture-profile"):
        assert_allclose(fit.confidence_interval(), peer["interval"], rtol=1e-4)


@pytest.mark.parametrize("model", ["M0", "Mh2"])
def test_mark(cottontails, peer_methods, model):
    fit, peer = (
        sk.FullLikelihood(MODELS[model]).fit(cottontails),
        peer_methods[f"rabbits {model} MARK"],
    )
    assert_allclose([fit.population_size_, fit.aic_], [peer["N"], peer["AIC"]], rtol=1e-6)
    assert_allclose(fit.confidence_interval(method="lognormal"), peer["interval"], rtol=1e-4)


@pytest.fixture
def with_covariates(real_data):
    bears = pd.read_csv(real_data / "black_bears.csv")
    tails = pd.read_csv(real_data / "prinia_1993_tail.csv").rename(
        columns=lambda c: c.replace(".", "_")
    )
    covariates = tails[["fat_index", "wing_index", "tail_length"]]
    bird = pd.read_csv(real_data / "bird.txt", sep=" ")
    return {
        "black_bears": sk.make_capture_frame(bears.filter(like="y"), Z=bears[["sex"]]),
        "bird": sk.make_capture_frame(bird["y"], Z=bird[["x"]], n_occasions=17),
        "prinia_1993_tail": sk.make_capture_frame(
            tails["number_of_capture"], Z=covariates, n_occasions=17
        ),
    }


EMPIRICAL = [
    ("black_bears", "Mh sex", "sex"),
    ("black_bears", "Mhb sex", "sex + behavior"),
    ("black_bears", "Mht sex", "sex + time"),
    ("bird", "Mh x", "x"),
    ("bird", "Mh x+x^2", "x + I(x**2)"),
    ("prinia_1993_tail", "Mh fat.index+wing.index", "fat_index + wing_index"),
]


@pytest.mark.parametrize(
    ("kind", "study", "model", "formula"),
    [(kind, *row) for kind in ("EL", "PEL") for row in EMPIRICAL]
    + [("PEL", "black_bears", "Mhtb sex", "sex + time + behavior")],
)
def test_abun(with_covariates, peer_methods, kind, study, model, formula):
    penalty = "chao" if kind == "PEL" else None
    fit = sk.FullLikelihood(sk.Huggins(formula=formula), penalty=penalty).fit(
        with_covariates[study]
    )
    peer, loose = (peer_methods[f"{study} {kind} {model}{end}"] for end in (" tight", ""))
    assert_allclose(fit.population_size_, peer["N"], rtol=1e-4)
    assert_allclose(fit.population_size_se_, peer["se"], rtol=2e-4)
    assert_allclose([fit.loglik_, fit.aic_], [peer["loglik"], peer["AIC"]], rtol=1e-6)
    if "time" not in formula:
        assert_allclose([fit.intercept_, *fit.coef_], peer["coef"], rtol=2e-4)
        assert_allclose(np.sqrt(fit.cov_.diagonal()), peer["coef_se"], rtol=1e-4)
    if "interval" in loose:  # its limits come from an EM that stops early
        assert_allclose(fit.confidence_interval(), loose["interval"], rtol=1e-3)


def test_where_abun_stops_early(with_covariates, derived):
    fit = sk.FullLikelihood(sk.Huggins(time=True, behavior=True)).fit(
        with_covariates["black_bears"]
    )
    right = derived["black_bears EL Mhtb sex"]
    assert_allclose(fit.loglik_, right["loglik"], atol=1e-6)
    assert_allclose(fit.population_size_, right["N"], rtol=1e-4)
    assert_allclose(fit.confidence_interval(), ends(right["profile_interval"]), rtol=1e-4)


@pytest.mark.parametrize("terms", ["fat.index+wing.index+tail.length", "tail.length"])
def test_missing_tails(with_covariates, derived, peer_methods, terms):
    inner = sk.Huggins(formula=terms.replace(".", "_"))
    fit = sk.FullLikelihood(
        inner, predictors=["fat_index", "wing_index"] * (terms == "tail.length")
    )
    fit.fit(with_covariates["prinia_1993_tail"])
    key = f"prinia_1993_tail EL-missing Mh {terms}"
    right, peer = derived[key], peer_methods[key]
    assert_allclose([fit.population_size_, fit.loglik_], [right["N"], right["loglik"]], rtol=1e-5)
    assert_allclose([fit.intercept_, *fit.coef_], right["coef"], rtol=1e-4)
    assert_allclose(fit.confidence_interval(), right["profile_interval"], rtol=1e-5)
    assert_allclose(fit.aic_, peer["AIC"], rtol=1e-6)
    # CRAbun's standard error is from the expected information, and ours from the profile's bend.
    bend = size_profile(fit, fit.population_size_ + np.array([-2, 2]))["deviance"].mean() / 4
    assert_allclose(fit.population_size_se_, bend**-0.5, rtol=1e-3)


def test_complete_cases(with_covariates, peer_methods):
    fit = sk.FullLikelihood(sk.Huggins()).fit(with_covariates["prinia_1993_tail"].dropna())
    peer = peer_methods["prinia_1993_tail EL-complete-cases Mh fat.index+wing.index+tail.length"]
    assert_allclose([fit.population_size_, fit.loglik_], [peer["N"], peer["loglik"]], rtol=1e-4)
    assert_allclose(fit.confidence_interval(), peer["interval"], rtol=1e-4)
