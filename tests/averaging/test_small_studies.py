"""Every small study ends in an answer or a clear refusal, after a bounded number of evaluations.

``pytest tests/averaging/test_small_studies.py --long 40`` draws about a thousand studies.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.averaging import _candidate
from skcapture.core import _solver
from skcapture.datasets import make_study
from skcapture.utils._budget import OutOfBudgetError, budget, spend_evaluation
from tests.averaging.small_studies import KINDS, draw

# Any other warning, and so any of NumPy's, is an error in this test suite.
pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")

# An evaluation takes about a sixth as long as one fit of Mh to 200 animals.
MAX_EVALUATIONS = {"average": 8_000, "compare": 20_000}


@pytest.fixture
def evaluations(monkeypatch):
    """A list that gains an item at each evaluation of a model by a solver."""
    calls = []

    def counted():
        calls.append(None)
        spend_evaluation()

    monkeypatch.setattr(_solver, "spend_evaluation", counted)
    return calls


def studies_of(kind, n_studies):
    for number in range(n_studies):
        yield number, *draw(kind, np.random.default_rng([KINDS.index(kind), number]))


def average_or_refusal(frame):
    try:
        return sk.ModelAverage().fit(frame)
    except sk.EstimationError as error:
        return error


@pytest.mark.parametrize("kind", KINDS)
def test_the_average_answers_or_refuses(kind, times_as_many, evaluations):
    for number, frame, n_recaptured in studies_of(kind, 3 * times_as_many):
        evaluations.clear()
        fit = average_or_refusal(frame)
        assert len(evaluations) < MAX_EVALUATIONS["average"], number
        if isinstance(fit, sk.EstimationError):
            assert n_recaptured < 2, number
            assert "recapture" in str(fit) or "depletion" in str(fit), number
            continue
        lower, upper = fit.confidence_interval()
        assert fit.n_observed_ <= lower <= fit.population_size_ <= upper < np.inf, number
        assert np.isfinite(fit.population_size_se_), number


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_each_row_of_a_comparison_has_a_size_or_a_reason(kind, times_as_many, evaluations):
    for number, frame, _ in studies_of(kind, times_as_many):
        evaluations.clear()
        table = sk.compare(frame)
        assert len(evaluations) < MAX_EVALUATIONS["compare"], number
        has_failed = table["status"] == "failed"
        assert np.isfinite(table.loc[~has_failed, "population_size"]).all(), number
        assert table.loc[has_failed, "message"].str.endswith(".").all(), number


def test_three_nights_on_which_most_were_always_caught(real_data, evaluations):
    frame = sk.io.read_captures(real_data.parent / "cases" / "three-nights-u-shape.csv")
    table = sk.compare(frame)
    assert len(evaluations) < 3000
    assert table.loc["Huggins Mt", "population_size"] == pytest.approx(13.3, abs=0.05)


def test_six_animals_get_the_simplest_models(real_data, evaluations):
    fit = sk.ModelAverage().fit(pd.read_csv(real_data.parent / "cases" / "six-animals.csv"))
    assert len(evaluations) < 500
    assert not fit.table_.index.str.contains("Joint|classes|random effect").any()
    assert "the study has under 30 animals" in " ".join(fit.summary().split())


def test_a_small_removal_study_keeps_its_effort():
    catches = pd.DataFrame({"n_caught": [4, 12, 1, 4], "effort": [1, 4, 1, 4]})
    assert "effort" in sk.ModelAverage().fit(catches)._average.selection.covariates


def test_a_group_gets_the_same_size_by_every_route(tmp_path):
    frame = make_study(70, coef=1.0, random_state=0).frame
    frame["plot"] = np.where(np.arange(len(frame)) < 20, "small", "large")
    sizes = sk.ByGroup(sk.ModelAverage(), "plot").fit(frame).sizes_["population_size"]
    alone = sk.ModelAverage().fit(frame[:20].filter(like="capture["))
    assert sizes["small"] == pytest.approx(alone.population_size_)
    page = sk.report(frame, by="plot").html
    assert all(f"{size:,.0f} animals" in page for size in sizes)


def test_nested_searches_share_one_budget(evaluations):
    frame = make_study(200, coef=[], random_effect_sd=1, n_occasions=6, random_state=0).frame
    with pytest.raises(sk.EstimationError, match="did not converge within 20 eval"), budget(20):
        sk.FiniteMixture().fit(frame)  # whose several climbs each take fewer
    assert len(evaluations) == 21


def test_a_task_cannot_hide_that_its_budget_ran_out():
    def careless_search():
        with budget(1):
            for _ in range(2):
                try:
                    spend_evaluation()
                except OutOfBudgetError:
                    return

    with pytest.raises(OutOfBudgetError):
        careless_search()


def test_a_limit_that_is_not_found_in_time_makes_the_interval_wider():
    fit = sk.Huggins().fit(make_study(200, random_state=0).frame)
    with budget(2):
        assert fit.confidence_interval(method="profile") == (fit.n_observed_, np.inf)


def test_the_average_goes_on_without_a_model_that_exhausts_its_budget(monkeypatch):
    frame = make_study(200, coef=[], random_effect_sd=1, n_occasions=6, random_state=0).frame
    whole = sk.ModelAverage().fit(frame).table_
    monkeypatch.setattr(_candidate, "SMALL_BUDGET", 45)  # too few to profile two classes
    fit = sk.ModelAverage().fit(frame)

    stopped = fit.table_[fit.table_["message"].str.contains("did not converge")]
    assert len(stopped) > 0
    assert stopped.index.str.contains("two classes").all()
    assert (stopped["weight"] == 0).all()
    assert "leaves out" in fit.summary()
    others = fit.table_.drop(stopped.index)
    assert others["weight"].sum() == pytest.approx(1)
    assert_allclose(others["population_size"], whole.loc[others.index, "population_size"])


def test_a_large_study_of_like_animals_is_not_lifted_by_a_chance_mixture():
    histories = (np.arange(64)[:, None] >> np.arange(6)) & 1
    counts = histories.sum(axis=1)
    rng = np.random.default_rng(0)
    for _ in range(5):
        animals = rng.multinomial(300_000, 0.3**counts * 0.7 ** (6 - counts))
        fit = sk.ModelAverage().fit(histories[1:], sample_weight=animals[1:])
        assert fit.population_size_ == pytest.approx(300_000, rel=0.01)
