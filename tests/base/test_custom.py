"""Methods that users write get all that the library's own do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import betabinom
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import cross_val_score

import skcapture as sk
from skcapture.base import ClosedFormEstimator, EquationEstimator, check_estimator
from skcapture.datasets import load_deer_mice, make_study
from tests.custom import Beta, Binomial, BinomialLikelihood, Jackknife
from tests.marks import too_simple

either = pytest.mark.parametrize("method", [Binomial, BinomialLikelihood])


@pytest.fixture
def frame():
    return make_study(600, coef=0.7, group_coef=-0.5, random_state=2).frame


@either
def test_it_is_huggins(method, frame):
    frame = frame.assign(site=np.array(["a", "b", "c"])[np.arange(len(frame)) % 3])
    ours, huggins = method().fit(frame), sk.Huggins(variance="sandwich").fit(frame)
    assert_allclose(ours.population_size_, huggins.population_size_, rtol=1e-9)
    assert_allclose(ours.coef_table(), huggins.coef_table(), rtol=1e-5, atol=1e-12)
    assert list(ours.coef_names_) == list(huggins.coef_names_)
    assert_allclose(*(sk.diagnostics.influence(fit) for fit in (ours, huggins)), atol=1e-6)
    # The general variance, from each animal's influence.
    influence = sk.diagnostics.influence(huggins)["influence"]
    assert_allclose(ours.population_size_se_**2, influence @ influence - ours.population_size_)
    parts = [fit.subpopulation_sizes("site")["population_size"] for fit in (ours, huggins)]
    assert_allclose(*parts)


@either
@pytest.mark.parametrize(
    "wrap",
    [
        lambda inner: sk.InverseProbabilityWeighting(inner, predictors=[]),
        lambda inner: sk.MultipleImputation(inner, predictors=[], random_state=0),
        lambda inner: sk.SIMEX(sk.CompleteCase(inner), n_simulations=4, random_state=0),
        lambda inner: sk.Bootstrap(sk.CompleteCase(inner), n_resamples=20, random_state=0),
    ],
    ids=["weighting", "imputation", "SIMEX", "bootstrap"],
)
def test_inside_the_wrappers(method, wrap):
    frame = make_study(600, coef=0.7, p_reading=0.8, random_state=2).frame
    ours, huggins = wrap(method()).fit(frame), wrap(sk.Huggins()).fit(frame)
    assert_allclose(ours.population_size_, huggins.population_size_, rtol=1e-7)
    assert_allclose(ours.coef_, huggins.coef_, rtol=1e-6)
    assert_allclose(ours.population_size_se_, huggins.population_size_se_, rtol=1e-5)


def test_a_likelihood_adds_aic_and_score(frame):
    ours, huggins = BinomialLikelihood().fit(frame), sk.Huggins().fit(frame)
    assert_allclose([ours.loglik_, ours.aicc_], [huggins.loglik_, huggins.aicc_])
    assert_allclose(*(cross_val_score(fit, frame, cv=3) for fit in (ours, huggins)))
    table = sk.compare([ours, huggins, Binomial(), Jackknife()], frame)
    assert table["likelihood"].tolist() == ["BinomialLikelihood", "Huggins", None, None]
    with pytest.raises(ValueError, match="defines no log_likelihood"):
        Binomial().fit(frame).score(frame)


def test_extra_parameters_against_scipy():
    rng = np.random.default_rng(0)
    counts = rng.binomial(8, rng.beta(2, 5, 2000))
    counts = counts[counts > 0]

    def loss(logs):
        law = betabinom(8, *np.exp(logs))
        return -(law.logpmf(counts) - np.log(law.sf(0))).sum()

    best = minimize(loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-8}).x
    fit = Beta(n_occasions=8).fit(counts, Z=np.full(len(counts), np.nan))
    assert_allclose([fit.intercept_, *fit.coef_], best, rtol=1e-5)
    assert list(fit.coef_names_) == ["log_b"]
    assert_allclose(fit.population_size_, len(counts) / betabinom(8, *np.exp(best)).sf(0), 1e-6)
    assert "uses no covariates" in fit.summary()
    resampled = sk.Bootstrap(clone(fit), n_resamples=100, random_state=0).fit(counts)
    assert_allclose(resampled.population_size_se_, fit.population_size_se_, rtol=0.2)


def test_the_sign_and_scale_of_the_equations_do_not_matter(frame):
    class Reversed(Binomial):
        def estimating_function(self, theta, animals):
            return super().estimating_function(theta, animals) * [-1e3, 1, 0.01]

    assert_allclose(*(m().fit(frame).confidence_interval() for m in (Reversed, Binomial)), 1e-6)


@either
@pytest.mark.parametrize(("intercept", "t"), [(-6, 200), (1, 3), (-3, 4)])
@too_simple
def test_the_root_is_found_from_afar(method, intercept, t):
    frame = make_study(3000, intercept=intercept, n_occasions=t, n_readings=1, random_state=0).frame
    assert_allclose(*(m().fit(frame).population_size_ for m in (method, sk.Huggins)), rtol=1e-7)


@either
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_a_level_with_no_recaptures_has_no_estimate(method, seed):
    frame = make_study(100 * (1 + seed), random_state=seed).frame
    once = frame.index[frame.filter(like="capture[").sum(axis=1) == 1]
    frame["site"] = np.where(frame.index.isin(once[: 1 + 3 * seed]), "far", "near")
    with pytest.raises(sk.EstimationError, match="site = 'far' was recaptured"):
        method().fit(frame)


def test_what_the_equations_do_not_cover_is_refused(frame):
    captures, n = frame.filter(like="capture["), len(frame)
    for data, message in [
        (frame.assign(lost_on_capture=frame.index % 9 == 0), "Binomial needs each animal's full"),
        (sk.make_capture_frame(captures, Z={"e": np.eye(n, 5)}), "differ by occasion"),
        (captures.sum(axis=1), "needs n_occasions"),
        (frame.assign(z=frame["z"].mask(frame.index < 9)), "InverseProbabilityWeighting"),
        (frame.assign(twin=2 * frame["z"]), "collinear"),
    ]:
        with pytest.raises(ValueError, match=message):
            Binomial().fit(data)
    fit = Binomial().fit(frame)
    for use in (
        fit.predict_capture_probability,
        lambda: sk.diagnostics.residuals(fit),
        lambda: sk.diagnostics.capture_curve(fit, "x"),
        lambda: sk.Bootstrap(Binomial(), kind="parametric").fit(frame),
    ):
        with pytest.raises(ValueError, match="estimating equations alone"):
            use()


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("estimating_function", lambda s, theta, a: a.X.T, r"must return shape \(\d+, 3\)"),
        ("contribution", lambda s, theta, a: None, "got None"),
        ("estimating_function", lambda s, theta, a: a.X / theta, "not finite .* at the start"),
        ("log_likelihood", lambda s, theta, a: a.X @ theta, "not the gradient"),
        ("contribution", lambda s, theta, a: np.add(a.counts, 1, out=a.counts), "read-only"),
    ],
)
def test_slips_are_named(frame, name, function, message):
    with pytest.raises(ValueError, match=message):
        type("Mine", (Binomial,), {name: function})().fit(frame)
    with pytest.raises(NotImplementedError, match="must define estimating_function"):
        EquationEstimator().fit(frame)


def test_histories_and_losses_reach_the_equations():
    class Behaviour(EquationEstimator):
        """Mb, in which only the wait for the first capture matters."""

        allows_losses, needs_recaptures = True, False

        def estimating_function(self, theta, animals):
            p, t = 1 / (1 + np.exp(-theta[0])), animals.n_occasions
            wait = 1 + np.nanargmax(animals.histories, axis=1)
            assert animals.lost.all()
            return (1 - p * wait - t * p * (self.contribution(theta, animals) - 1))[:, None]

        def contribution(self, theta, animals):
            return 1 / (1 - (1 + np.exp(theta[0])) ** -animals.n_occasions)

    frame = sk.make_capture_frame(["10", "01"]).assign(lost_on_capture=True)
    assert_allclose(Behaviour().fit(frame, sample_weight=[90, 30]).population_size_, 90**2 / 60)


def test_closed_forms_against_their_published_variances():
    mice = load_deer_mice()
    once = (mice.filter(like="capture[").sum(axis=1) == 1).sum()
    fit = Jackknife().fit(mice)
    assert_allclose(fit.population_size_, 38 + once * 5 / 6)
    assert_allclose(
        fit.population_size_se_**2, once * (11 / 6) ** 2 + 38 - once - fit.population_size_
    )
    assert "intercept" not in fit.summary()

    class Removal(ClosedFormEstimator):
        allows_losses, needs_recaptures = True, False

        def estimate_size(self, totals):
            return totals.new[0] ** 2 / (totals.new[0] - totals.new[1])

    fit = Removal().fit(["1.0", "0.1"], sample_weight=[90, 30])
    assert_allclose(fit.population_size_se_**2, 90**2 * 30**2 * 120 / 60**4, rtol=1e-6)
    with pytest.raises(sk.EstimationError, match="gives inf"):
        Removal().fit(["10", "01"])
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        assert Removal().fit(["10", "01"], sample_weight=[30, 90]).population_size_ == 120
    assert "fewer than the 120" in str(caught[0].message)
    with pytest.raises(ValueError, match="holds only counts"):
        Removal().fit([1, 2])
    for method in (Removal, Jackknife):
        with pytest.raises(ValueError, match="the same occasions, but those in row 1"):
            method().fit(["110", "0.1"])


def test_a_formula_that_rounds_needs_its_own_variance(frame):
    class Rounded(Jackknife):
        def estimate_size(self, totals):
            return round(super().estimate_size(totals))

    with pytest.raises(ValueError, match="define estimate_variance"):
        Rounded().fit(frame)
    Rounded.estimate_variance = lambda self, totals: 49.0
    assert Rounded().fit(frame).population_size_se_ == 7


def test_any_estimator_with_a_size_can_be_resampled_and_compared(frame):
    class Doubled(BaseEstimator):
        def fit(self, frame):
            self.population_size_ = 2.0 * len(frame)
            return self

    fit = sk.Bootstrap(Doubled(), n_resamples=300, random_state=0).fit(frame)
    assert_allclose(fit.population_size_se_, np.sqrt(2 * len(frame)), rtol=0.15)
    row = sk.compare([Doubled()], frame).iloc[0]
    assert row["population_size"] == 2 * len(frame)
    assert np.isnan(row[["se", "lower", "upper"]].astype(float)).all()


def test_check_estimator_names_what_fails(frame):
    class Centred(Binomial):
        """Its rows depend on each other, so weights are no longer repeated rows."""

        def contribution(self, theta, animals):
            return super().contribution(theta, animals) * animals.counts / animals.counts.mean()

    with pytest.raises(AssertionError, match=r"fails 'weights'.\nweights: A weight of 3"):
        check_estimator(Centred())
    check_estimator(Centred(), skip=["weights"])
    counts = sk.make_capture_frame(frame.filter(like="capture[").sum(axis=1), Z=frame[["z"]])
    check_estimator(Binomial(n_occasions=5), counts)
    check_estimator(sk.Huggins(), load_deer_mice().drop(columns="age"))
    with pytest.raises(ValueError, match="the checks are 'interface'"):
        check_estimator(Binomial(), skip="speed")
    with pytest.raises(ValueError, match="takes an instance"):
        check_estimator(Binomial)
