"""The classical estimators against secr, SpadeR and FSA."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcapture as sk

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")

STUDIES = ["rabbits", "taxis", "hare", "deermice", "deermice_wsg", "kanha_tigers"]
FORMS = {
    "jackknife secr": sk.Jackknife(),
    "coverage-Mth1 secr": sk.SampleCoverage(time=True),
    "coverage-Mth2 secr": sk.SampleCoverage(time=True, coverage="corrected"),
    "coverage-Mh SpadeR": sk.SampleCoverage(),
    "coverage-M0 SpadeR": sk.SampleCoverage(heterogeneity=False),
    "Chao-Mh secr": sk.Chao(),
    "Chao-Mh-finite SpadeR": sk.Chao(finite_sample=True),
    "Chao-Mh-bias-corrected SpadeR": sk.Chao(bias_corrected=True),
    "iChao SpadeR": sk.Chao(improved=True),
}
REMOVALS = {"Zippin": "zippin", "CarleStrub": "carle_strub", "Moran": "moran", "Schnute": "schnute"}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("study", STUDIES)
def test_from_frequencies(plain_studies, peer_methods, study, form):
    fit, peer = FORMS[form].fit(plain_studies[study]), peer_methods[f"{study} {form}"]
    assert_allclose(fit.population_size_, peer["N"], rtol=1e-6)
    if "do_not_match" not in peer:
        assert_allclose(fit.population_size_se_, peer["se"], rtol=1e-4)
        assert_allclose(fit.confidence_interval(), peer["interval"], rtol=1e-4)


@pytest.mark.parametrize("study", STUDIES)
def test_the_jackknifes_orders(plain_studies, peer_methods, study):
    fit, peer = sk.Jackknife().fit(plain_studies[study]), peer_methods[f"{study} jackknife secr"]
    assert fit.order_ == peer["selected_order"]
    expected = [peer["orders_N"], peer["orders_se"], peer["chi2"]]
    assert_allclose(fit.orders_.T, expected, rtol=1e-5, atol=1e-9)
    assert_allclose(sk.Jackknife(2).fit(plain_studies[study]).population_size_, expected[0][1])


@pytest.mark.parametrize("name", REMOVALS)
@pytest.mark.parametrize(
    "study", ["hare", "smallmouth_bass", "fsa_three_pass", "schnute_four_pass"]
)
def test_removal(peer_methods, study, name):
    peer = peer_methods[f"{study} removal-{name} FSA"]
    fit = sk.Removal(REMOVALS[name]).fit_totals(peer["catch"])
    assert_allclose([fit.population_size_, fit.capture_probability_], [peer["N"], peer["p"]], 1e-4)
    if peer["se"] is None:  # FSA walks along the profile in steps of 0.1
        ends = [np.inf if end is None else end for end in peer["interval"]]
        assert_allclose(fit.confidence_interval(), ends, atol=0.1, rtol=1e-4)
    else:
        assert_allclose(fit.population_size_se_, peer["se"], rtol=1e-6)
        ends = np.maximum(peer["interval"], fit.n_observed_)
        assert_allclose(fit.confidence_interval(method="wald"), ends, rtol=1e-6)


@pytest.mark.parametrize("study", STUDIES)
def test_moran_is_secrs_mb(plain_studies, peer_methods, study):
    fit, peer = sk.Removal("moran").fit(plain_studies[study]), peer_methods[f"{study} Mb secr"]
    assert_allclose([fit.population_size_, fit.population_size_se_], [peer["N"], peer["se"]], 1e-4)


@pytest.mark.parametrize("name", ["Petersen", "Chapman"])
@pytest.mark.parametrize(
    ("study", "caught", "again"), [("bluegill", [196, 90], 9), ("hepatitis_a[P,Q]", [135, 122], 49)]
)
def test_two_samples(peer_methods, study, caught, again, name):
    fit, peer = (
        sk.Petersen(name.lower()).fit_totals(caught, [0, again]),
        peer_methods[f"{study} {name} FSA"],
    )
    assert_allclose([fit.population_size_, fit.population_size_se_], [peer["N"], peer["se"]], 1e-6)
    assert [round(end) for end in fit.confidence_interval()] == peer["interval"]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("Schnabel", "schnabel"),
        ("Schnabel-uncorrected", "uncorrected"),
        ("SchumacherEschmeyer", "schumacher"),
    ],
)
def test_many_samples(real_data, plain_studies, peer_methods, name, method):
    pike = pd.read_csv(real_data / "pike_ny.csv")
    fits = {"pike_ny": sk.Schnabel(method).fit_totals(pike["n"], pike["m"], pike["R"])}
    if method != "uncorrected":
        fits |= {s: sk.Schnabel(method).fit(plain_studies[s]) for s in ("rabbits", "taxis", "hare")}
    for study, fit in fits.items():
        peer = peer_methods[f"{study} {name} FSA"]
        assert_allclose(fit.population_size_, peer["N"], rtol=1e-6)
        for key, kind in {"interval": "auto", "interval_poisson": "poisson"}.items():
            if key in peer:
                ends = np.maximum(peer[key], fit.n_observed_)
                assert_allclose(fit.confidence_interval(method=kind), ends, atol=0.5)


@pytest.mark.parametrize("estimator", [sk.Jackknife(), sk.SampleCoverage(time=True)])
def test_a_warning_where_animals_do_not_differ(estimator):
    alike, unlike = (
        sk.datasets.make_study(2000, coef=[], random_effect_sd=sd, random_state=0).frame
        for sd in (0, 1)
    )
    with pytest.warns(sk.UnstableEstimateWarning, match="no sign that animals differ"):
        assert estimator.fit(alike).confidence_interval()[0] > 2000
    finding = estimator.findings_[0]
    assert (finding.code, finding.direction) == ("no_heterogeneity", "high")
    assert "Warning" not in estimator.fit(unlike).summary()
