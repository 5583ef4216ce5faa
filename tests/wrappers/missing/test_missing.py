"""The wrappers for missing covariates, and their propensity models."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_study

Weighting = sk.InverseProbabilityWeighting
Imputation = partial(sk.MultipleImputation, random_state=0)
each_wrapper = pytest.mark.parametrize("wrapper", [sk.CompleteCase, Weighting, Imputation])

# The three kinds of missingness in Stoklosa, Lee and Hwang (2019).
MISSINGNESS = [
    {"p_reading": 0.8},
    {"p_reading": lambda y, z: expit(1 + z)},
    {"p_measured": lambda y, z: expit(-0.5 + 0.7 * y + 0.7 * z)},
]


@pytest.fixture
def prinia(real_data):
    table = pd.read_csv(real_data / "prinia_1993_tail.csv")
    Z = table[["fat.index", "wing.index", "tail.length"]]
    return sk.make_capture_frame(table["number.of.capture"], Z=Z, n_occasions=17)


@pytest.fixture
def frame():
    return make_study(600, group_coef=-0.5, p_reading=0.7, random_state=2).frame


def test_weighting_against_crabun(prinia, peers):
    peer = peers["prinia_1993_tail IPW fat.index+wing.index+tail.length"]
    fit = Weighting(sk.Huggins()).fit(prinia)
    assert_allclose(fit.population_size_, peer["N"], rtol=1e-5)
    assert_allclose([fit.intercept_, *fit.coef_], list(peer["coef"].values()), rtol=1e-5)
    assert round(fit.population_size_se_, 1) == 282.8
    assert not hasattr(fit, "aic_")
    measured = prinia["tail.length"].notna()
    shares = measured.groupby([prinia[c] for c in ("n_captures", "fat.index", "wing.index")])
    assert_allclose(fit.propensities_, shares.transform("mean"))
    assert isinstance(fit.propensity_, sk.CellPropensity)
    known = prinia[["n_captures", "fat.index", "wing.index"]]
    assert_allclose(fit.propensity_.predict_proba(known)[:, 1], fit.propensities_)


def test_imputation_approaches_weighting(prinia):
    fit = Imputation(sk.Huggins(), n_imputations=2000).fit(prinia)
    assert_allclose([fit.population_size_, fit.population_size_se_], [760.34, 282.8], rtol=0.02)


def test_they_agree_with_a_continuous_covariate_too(frame):
    frame["u"] = np.random.default_rng(0).normal(size=len(frame))
    weighted = Weighting(sk.ConditionalScore()).fit(frame)
    imputed = Imputation(sk.ConditionalScore(), n_imputations=1000).fit(frame)
    assert isinstance(weighted.propensity_, sk.KernelPropensity)
    assert_allclose(imputed.confidence_interval(), weighted.confidence_interval(), rtol=0.02)


@each_wrapper
@pytest.mark.parametrize(
    "inner",
    [
        sk.Huggins(behavior=True),
        sk.ConditionalScore(),
        make_pipeline(sk.ReplicateAverager(), sk.OnCovariates(StandardScaler()), sk.Huggins()),
    ],
    ids=["Huggins", "score", "pipeline"],
)
def test_with_nothing_missing_a_wrapper_is_its_estimator(wrapper, inner):
    frame = make_study(300, group_coef=-1, random_state=0).frame
    fit, bare = wrapper(inner).fit(frame), make_pipeline(inner).fit(frame)
    assert_allclose(fit.score(frame), bare.score(frame))
    assert_allclose(fit.estimator_.score(frame), bare.score(frame))
    while hasattr(bare, "steps"):
        bare = bare[-1]
    assert fit.confidence_interval() == bare.confidence_interval()
    assert_allclose(fit.coef_table(), bare.coef_table())


def test_complete_case():
    mice = load_deer_mice()
    mice.loc[28:, "weight[1]"] = np.nan
    bare = sk.Huggins().fit(mice.dropna())
    fit = sk.CompleteCase(sk.Huggins()).fit(mice)
    assert fit.n_observed_ == 38
    assert_allclose(fit.population_size_, bare.population_size_ * 38 / 28)
    assert_allclose(fit.population_size_se_, bare.population_size_se_ * 38 / 28)
    assert "10 of the 38 animals lack 'weight'" in fit.summary()
    with pytest.warns(sk.UnstableEstimateWarning, match="below the 38 that were caught"):
        raw = sk.CompleteCase(sk.Huggins(), rescale=False).fit(mice)
    assert raw.findings_[0].code == "below_number_seen"
    assert raw.findings_[0].remedy == {"rescale": True}
    assert (raw.population_size_, raw.n_observed_) == (bare.population_size_, 28)


@pytest.mark.parametrize("wrapper", [Weighting, Imputation])
def test_pipelines_and_error_variance_from_real_replicates(wrapper, frame):
    W = frame.filter(like="x")
    spare = (W.count(axis=1) - 1).clip(lower=0)
    fit = wrapper(sk.ConditionalScore()).fit(frame)
    assert_allclose(fit.error_variance_, (W.var(axis=1) * spare).sum() / spare.sum())
    scaled = wrapper(make_pipeline(sk.OnCovariates(StandardScaler()), sk.ConditionalScore()))
    assert_allclose(scaled.fit(frame).confidence_interval(), fit.confidence_interval(), rtol=1e-6)
    assert_allclose(scaled.predict_capture_probability(), fit.predict_capture_probability(), 1e-6)
    assert np.isfinite(cross_val_score(scaled, frame, cv=2, error_score="raise")).all()


@pytest.mark.parametrize("wrapper", [Weighting, Imputation])
def test_an_animal_never_sexed(wrapper):
    study = make_study(20_000, group_coef=-1, error_variance=0.3, n_readings=2, random_state=0)
    frame = study.frame.rename(columns={"z": "sex"})
    sexed = np.random.default_rng(0).random(len(frame)) < expit(
        frame.filter(like="capture").sum(axis=1) - 1
    )
    frame["sex"] = frame["sex"].map({0: "f", 1: "m"}).where(sexed)
    fit = wrapper(sk.ConditionalScore()).fit(frame)
    parts = fit.subpopulation_sizes("sex")
    assert list(parts.index) == ["f", "m"]
    truth = study.population["z"].value_counts().sort_index().to_numpy()
    assert (abs(parts["population_size"] - truth) < 4 * parts["se"]).all()
    assert sk.CompleteCase(sk.ConditionalScore()).fit(frame).confidence_interval()[1] < 20_000


def test_imputation_keeps_the_covariates_that_an_animal_has():
    study = make_study(20_000, coef=[0.5, 0.8], correlation=0.6, n_readings=2, random_state=0)
    frame, draw = study.frame, np.random.default_rng(0).random(len(study.frame))
    frame.loc[draw < 0.3, ["x1[1]", "x1[2]"]] = np.nan
    frame.loc[draw > 0.7, ["x2[1]", "x2[2]"]] = np.nan
    imputed = Imputation(sk.ConditionalScore(), n_imputations=10).fit(frame)
    assert (abs(imputed.coef_ - [0.5, 0.8]) < 4 * imputed.coef_table()["se"].iloc[1:]).all()
    assert imputed.cov_[2, 2] < Weighting(sk.ConditionalScore()).fit(frame).cov_[2, 2]


@pytest.mark.parametrize("missingness", MISSINGNESS)
@pytest.mark.slow
def test_bias_and_standard_errors_in_the_2019_designs(missingness):
    simulator = partial(make_study, 1000, group_coef=-1, error_variance=0.25, **missingness)
    estimators = [Weighting(sk.ConditionalScore()), Imputation(sk.ConditionalScore())]
    table = sk.run_simulation(estimators, simulator, 400, random_state=0, progress=False).summary()
    assert (table["failure_rate"] == 0).all()
    assert (table["relative_bias"].abs() < 0.02).all()
    assert_allclose(table["mean_se"], table["sd"], rtol=0.15)


@pytest.mark.parametrize("wrapper", [Weighting, Imputation])
def test_a_cell_with_no_measured_animal_is_merged(wrapper):
    frame = make_study(400, random_state=0).frame
    counts = frame.filter(like="capture").sum(axis=1)
    frame.loc[counts == 5, frame.filter(like="x").columns] = np.nan
    with pytest.warns(sk.UnstableEstimateWarning, match="n_captures = 5.*merged"):
        fit = wrapper(sk.Huggins()).fit(frame)
    assert fit.findings_[0].code == "never_measured"
    assert_allclose(fit._result.model.study.n_observed, len(frame))


@pytest.mark.parametrize("wrapper", [Weighting, Imputation])
def test_one_unmeasured_record_alone_in_its_cell(wrapper):
    rng = np.random.default_rng(0)
    counts = np.append(np.minimum(1 + rng.poisson(0.7, 300), 4), 5)
    x = np.append(rng.normal(size=300), np.nan)
    with pytest.warns(sk.UnstableEstimateWarning, match="1 individual is in a cell"):
        fit = wrapper(sk.TruncatedCount()).fit(counts, Z={"x": x})
    assert (fit.findings_[0].code, fit.findings_[0].direction) == ("merged_cells", None)


def test_classifiers(frame):
    fit = Weighting(sk.Huggins(), propensity=LogisticRegression()).fit(frame)
    X = pd.DataFrame({"n_captures": frame.filter(like="capture").sum(axis=1), "z": frame["z"]})
    measured = frame["x[1]"].notna()
    chances = LogisticRegression().fit(X, measured).predict_proba(X)[:, 1]
    assert_allclose(fit.propensities_, chances)
    plain = sk.Huggins().fit(frame[measured], sample_weight=1 / chances[measured])
    assert_allclose(fit.population_size_, plain.population_size_)
    # A tree finds the same cells, but is taken as exact.
    cells = Weighting(sk.Huggins()).fit(frame)
    tree = Weighting(sk.Huggins(), propensity=DecisionTreeClassifier()).fit(frame)
    assert_allclose(tree.population_size_, cells.population_size_)
    assert tree.population_size_se_ > cells.population_size_se_
    assert "conservative" in tree.summary()
    repeated = Weighting(sk.Huggins(), propensity=make_pipeline(LogisticRegression()))
    assert_allclose(
        repeated.fit(frame, sample_weight=np.full(len(frame), 2)).propensities_[:5],
        LogisticRegression().fit(X, measured, np.full(len(X), 2)).predict_proba(X)[:5, 1],
        rtol=1e-3,
    )


def test_overfitted_propensities_extreme_weights_and_the_floor(frame):
    noisy = frame.assign(u=np.random.default_rng(0).normal(size=len(frame)))
    with pytest.warns(sk.UnstableEstimateWarning, match="overfitted"):
        Weighting(sk.Huggins(), propensity=KNeighborsClassifier(1)).fit(noisy)
    rare = make_study(3000, p_measured=lambda y, z: np.where(y == 1, 0.05, 1), random_state=0).frame
    with pytest.warns(sk.UnstableEstimateWarning, match="weights are extreme"):
        (finding,) = Weighting(sk.Huggins()).fit(rare).findings_
    assert (finding.code, finding.direction) == ("extreme_weights", None)
    assert finding.remedy == {"min_propensity": ...}
    caught_once = rare.filter(like="capture").sum(axis=1) == 1
    assert finding.rows
    assert caught_once.loc[list(finding.rows)].all()
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        floored = Weighting(sk.Huggins(), min_propensity=0.2).fit(rare)
    assert "min_propensity is too high" in str(caught[-1].message)
    finding = caught[-1].message.finding
    assert (finding.code, finding.direction) == ("unbalanced_weights", "either")
    assert floored.propensities_.min() == 0.2
    assert floored.population_size_ >= len(rare)


@each_wrapper
def test_nobody_measured_or_no_replicates(wrapper, frame):
    with pytest.raises(ValueError, match="No animal was measured for 'u'"):
        wrapper(sk.Huggins()).fit(frame.assign(u=np.nan))
    with pytest.raises(ValueError, match="No animal has two readings"):
        wrapper(sk.ConditionalScore()).fit(frame.drop(columns=frame.filter(like="x").columns[1:]))


def test_random_state(frame):
    sizes = [
        sk.MultipleImputation(sk.Huggins(), random_state=seed).fit(frame).population_size_
        for seed in (1, 1, 2)
    ]
    assert sizes[0] == sizes[1] != sizes[2]


def test_refusals(frame):
    with pytest.raises(ValueError, match="keep one of the two"):
        Weighting(Imputation(sk.Huggins())).fit(frame)
    with pytest.raises(ValueError, match="Expected an estimator"):
        sk.CompleteCase(sk.Huggins).fit(frame)
    with pytest.raises(ValueError, match="predict_proba"):
        Weighting(sk.Huggins(), propensity="cells").fit(frame)


def test_kernel_propensity_follows_a_smooth_truth():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(2, size=40_000), rng.normal(size=40_000)])

    def truth(X):
        return expit(X[:, 0] + np.sin(2 * X[:, 1]))

    model = sk.KernelPropensity().fit(X, rng.random(len(X)) < truth(X))
    grid = np.column_stack([np.tile([0, 1], 10), np.linspace(-1.5, 1.5, 20)])
    assert_allclose(model.predict_proba(grid)[:, 1], truth(grid), atol=0.05)


@given(
    st.integers(0, 10_000),
    st.integers(3, 60),
    st.sampled_from([sk.CellPropensity, sk.KernelPropensity]),
)
def test_no_animal_is_lost_in_weighting(seed, n, propensity):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(4, size=n), rng.standard_cauchy(n)])
    measured, weights = np.r_[True, False, rng.random(n - 2) < 0.5], rng.integers(1, 4, n)
    chances = propensity().fit(X, measured, weights).predict_proba(X)[:, 1]
    assert_allclose((weights / chances)[measured].sum(), weights.sum())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@parametrize_with_checks([sk.CellPropensity(), sk.KernelPropensity()])
def test_propensity_models_are_scikit_learn_classifiers(estimator, check):
    check(estimator)


@pytest.fixture
def unsexed():
    frame = make_study(600, group_coef=-0.5, random_state=2).frame
    once = frame.index[frame.filter(like="capture").sum(axis=1) == 1]
    return frame.assign(z=frame["z"].map({0: "f", 1: "m"}).drop(once[::3]))


@each_wrapper
def test_groups_add_up_although_some_labels_are_missing(wrapper, unsexed):
    fit = wrapper(sk.Huggins()).fit(unsexed)
    parts = fit.subpopulation_sizes("z")
    assert list(parts.index) == ["f", "m"]
    assert_allclose(parts["population_size"].sum(), fit.population_size_)


def test_a_group_below_its_number_seen_is_flagged(frame):
    with pytest.warns(
        sk.UnstableEstimateWarning,
    ) as caught:
        Weighting(sk.Huggins()).fit(frame).subpopulation_sizes(frame["x[1]"].isna())
    assert "add up to more than the total" in str(caught[-1].message)


def test_complete_case_and_constraints(unsexed):
    fit = sk.CompleteCase(sk.GeneralizedChao(group="z", constraint=lambda n: n["m"] - n["f"])).fit(
        unsexed
    )
    assert_allclose(list(fit.group_sizes_.values()), fit.population_size_ / 2)
    with pytest.raises(ValueError, match="fixes a size"):
        fit.set_params(estimator__constraint=lambda n: n["m"] - 240).fit(unsexed)


@each_wrapper
def test_gaps_count_only_in_the_covariates_that_a_pipeline_uses(wrapper, unsexed):
    unsexed.loc[unsexed.index[::9], unsexed.filter(like="x").columns] = np.nan
    dropping = make_pipeline(FunctionTransformer(lambda f: f.drop(columns="z")), sk.Huggins())
    expected = wrapper(sk.Huggins()).fit(unsexed.drop(columns="z")).population_size_
    rtol = 0.01 if wrapper is Imputation else 1e-7  # its draws follow the rows' other columns
    assert_allclose(wrapper(dropping).fit(unsexed).population_size_, expected, rtol=rtol)
    # This step would make the gaps a category of their own.
    coding = make_pipeline(sk.OnCovariates(OneHotEncoder(drop="first"), columns="z"), sk.Huggins())
    assert list(wrapper(coding).fit(unsexed).coef_names_) == ["x", "z_m"]


def test_a_step_that_reorders_the_rows_is_refused(frame):
    sorting = make_pipeline(FunctionTransformer(lambda f: f.sort_values("x[1]")), sk.Huggins())
    with pytest.raises(ValueError, match="reordered rows"):
        Weighting(sorting).fit(frame)


@pytest.mark.parametrize("wrapper", [sk.InverseProbabilityWeighting, sk.MultipleImputation])
def test_a_thin_cell_in_the_tail_of_the_counts_is_only_a_note(wrapper):
    rng = np.random.default_rng(0)
    counts, x = np.append(1 + rng.poisson(0.7, 300), 9), np.append(rng.normal(size=300), np.nan)
    fit = wrapper(sk.TruncatedCount("geometric")).fit(counts, Z={"x": x})
    assert "n_captures = 9" in " ".join(fit.summary().split())
