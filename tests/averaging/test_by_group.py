"""The average's sizes by group, and the best model that speaks for it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_study

MICE = load_deer_mice()
SEXES = make_study(400, coef=0.7, group_coef=0.8, p_reading=0.8, random_state=0).frame
STUDIES = {
    "deer mice": (MICE, "sex"),
    "two covariates": (MICE, ["sex", "age"]),
    "labels": (MICE, np.arange(38) % 3),
    "noisy and missing": (SEXES, "z"),
    "missing labels": (MICE.assign(sex=MICE["sex"].mask(MICE.index % 9 == 0)), "sex"),
    "merged rows": (make_study(2000, coef=[], group_coef=0.8, random_state=0).frame, "z"),
}


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_the_groups_add_up_and_their_intervals_are_nested(name):
    frame, by = STUDIES[name]
    fit = sk.ModelAverage().fit(frame)
    table = fit.subpopulation_sizes(by)
    assert table["population_size"].sum() == pytest.approx(fit.population_size_)
    order = ["n_observed", "lower", "profile_lower", "profile_upper", "upper"]
    assert (np.diff(table[order], axis=1) >= -1e-9).all()
    assert table["population_size"].between(table["lower"], table["upper"]).all()


def test_the_hard_to_catch_group_gets_its_true_size():
    sizes = {0: 3000, 1: 2000}
    frames = [
        make_study(size, coef=[], intercept=-2, group_coef=1.5, p_group=z, random_state=z).frame
        for z, size in sizes.items()
    ]
    table = sk.ModelAverage().fit(pd.concat(frames, ignore_index=True)).subpopulation_sizes("z")
    assert (abs(table["population_size"] - list(sizes.values())) < 3 * table["se"]).all()
    assert (table["se"] < 200).all()


def test_the_coefficients_the_score_and_the_predictions_are_the_best_models():
    frame = make_study(400, coef=[], group_coef=0.8, random_state=0).frame
    fit = sk.ModelAverage().fit(frame)
    refit = clone(fit.best_estimator_).fit(frame)
    assert refit.aic_ == pytest.approx(fit.table_["aic"].iloc[0])
    assert_allclose(fit.coef_, refit.coef_, rtol=1e-4)
    assert_allclose(fit.cov_, refit.cov_, rtol=1e-3)
    assert_allclose(fit.coef_table()["coef"], refit.coef_table()["coef"], rtol=1e-4)
    assert fit.score(frame) == pytest.approx(refit.score(frame))
    assert_allclose(fit.predict_capture_probability(), refit.predict_capture_probability(), 1e-4)
    assert_allclose(sk.capture_probabilities(fit), sk.capture_probabilities(refit), 1e-3)


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize("estimator", [sk.ModelAverage(), sk.Huggins(formula="1")], ids=repr)
def test_by_groups_subpopulations_agree_with_its_sizes(estimator):
    fit = sk.ByGroup(estimator, "sex").fit(MICE)
    columns = ["n_observed", "population_size", "se", "lower", "upper"]
    assert_allclose(fit.subpopulation_sizes("sex")[columns], fit.sizes_[columns])
    by_age = fit.subpopulation_sizes("age")["population_size"]
    assert by_age.sum() == pytest.approx(fit.population_size_)


def test_compare_ends_with_the_default_answer():
    frame = make_study(100, coef=[], random_state=0).frame
    last = sk.compare(frame).iloc[-1]
    fit = sk.ModelAverage().fit(frame)
    assert last.name == "Model average"
    assert_allclose(
        last[["population_size", "lower", "upper"]].astype(float),
        [fit.population_size_, *fit.confidence_interval()],
    )
