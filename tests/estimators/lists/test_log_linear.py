import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.diagnostics import overlap_table
from skcapture.io import read_captures

CELLS = np.array(list(itertools.product((0, 1), repeat=3)))[1:]
NAMES = ["police", "clinic", "shelter"]
quiet = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def table(counts):
    return sk.make_capture_frame(np.repeat(CELLS, counts, axis=0), lists=NAMES)


def people(n, seed):
    """Police and clinic depend on each other, and the old are on more lists."""
    rng = np.random.default_rng(seed)
    age, cells = rng.normal(size=n), np.vstack([[0, 0, 0], CELLS])
    logits = np.outer(0.6 * age - 1.2, cells.sum(axis=1)) + 0.9 * cells[:, 0] * cells[:, 1]
    on = cells[(logits + rng.gumbel(size=logits.shape)).argmax(axis=1)]
    seen = on.any(axis=1)
    frame = sk.make_capture_frame(on[seen], lists=NAMES)
    return frame.assign(age=age[seen])


@quiet
@given(st.lists(st.integers(3, 200), min_size=7, max_size=7))
def test_three_lists_have_fienbergs_closed_form(counts):
    odd = CELLS.sum(axis=1) % 2 == 1
    unseen = np.prod(np.array(counts, float)[odd]) / np.prod(np.array(counts, float)[~odd])
    fit = sk.LogLinear(list(itertools.combinations(NAMES, 2))).fit(table(counts))
    assert_allclose(fit.population_size_, sum(counts) + unseen, rtol=1e-6)


@quiet
@pytest.mark.parametrize("interactions", ["aic", "stepwise", [("police", "clinic")]])
def test_nothing_depends_on_the_order_of_the_columns(interactions):
    frame = people(1500, 0)
    fits = [sk.LogLinear(interactions).fit(own) for own in (frame, frame.iloc[:, ::-1])]
    assert fits[0].summary() == fits[1].summary()


def test_with_no_interactions_it_is_huggins_with_time():
    frame = people(400, 1)
    ours, other = sk.LogLinear().fit(frame), sk.Huggins(time=True).fit(frame)
    for name in ("population_size_", "population_size_se_", "aic_"):
        assert_allclose(getattr(ours, name), getattr(other, name), rtol=1e-7)


def test_a_covariate_that_is_missing_more_on_one_list():
    frame = people(60_000, 2)
    alone = frame.filter(like="list[").sum(axis=1) == 1
    gaps = np.random.default_rng(2).random(len(frame)) < 0.5 * (
        alone & (frame["list[police]"] == 1)
    )
    model = sk.LogLinear([("police", "clinic")])
    holed = frame.assign(age=frame["age"].mask(gaps))
    for fit in (
        model.fit(frame),
        sk.InverseProbabilityWeighting(model).fit(holed),
        sk.MultipleImputation(model, random_state=0).fit(holed),
    ):
        assert abs(fit.population_size_ - 60_000) < 3 * fit.population_size_se_ < 3000


def test_dependence_that_is_left_out_is_found():
    with pytest.warns(sk.UnstableEstimateWarning, match=r"clinic.*police.*too low"):
        finding = sk.LogLinear().fit(people(5000, 3)).findings_[0]
    assert (finding.code, finding.direction) == ("list_dependence", "low")
    assert finding.remedy == {"interactions": "stepwise"}


@pytest.mark.parametrize(
    ("estimator", "error", "message"),
    [
        (sk.LogLinear([("police", "prison")]), ValueError, "two or more of the lists"),
        (sk.LogLinear([tuple(NAMES)]), sk.EstimationError, "no interaction of all"),
        (sk.LogLinear("best"), ValueError, "stepwise"),
        (sk.LogLinear(formula="behavior"), ValueError, "order"),
        (sk.Huggins(behavior=True), ValueError, "order"),
        (sk.Removal(), ValueError, "order"),
        (sk.PoissonProcess(), ValueError, "order"),
    ],
)
def test_refusals(estimator, error, message):
    with pytest.raises(error, match=message):
        estimator.fit(table([100, 120, 30, 160, 40, 80, 20]))


def test_a_table_too_sparse_for_its_terms_has_no_estimate():
    with pytest.raises(sk.EstimationError, match=r"no (finite )?estimate"):
        sk.LogLinear([("police", "clinic")]).fit(table([50, 40, 0, 30, 0, 6, 0]))


def test_the_overlaps_of_a_fit_add_up():
    found = overlap_table(
        sk.LogLinear([("police", "clinic")]).fit(table([100, 120, 30, 160, 40, 80, 20]))
    )
    assert_allclose(found[["observed", "expected"]].sum(), 550)


@quiet
def test_a_file_of_lists_gets_no_behaviour_in_any_order(real_data):
    path = real_data.parent / "cases" / "lists-behaviour-wins.csv"
    for captures in (["list1", "list2", "list3"], ["list3", "list2", "list1"]):
        with pytest.warns(UserWarning, match="lists"):
            unsaid = read_captures(path, captures=captures)
        for frame in (unsaid, read_captures(path, lists=captures)):
            rows = sk.compare(frame)
            assert not rows.index.str.contains(r"M\w*b").any()
            assert_allclose(sk.LogLinear().fit(frame).population_size_, 6614.5, atol=0.05)
    pairs = list(itertools.combinations(captures, 2))
    assert_allclose(sk.LogLinear(pairs).fit(frame).population_size_, 6486.4, atol=0.05)


@quiet
def test_a_tally_of_lists(real_data):
    path = real_data.parent / "cases" / "list-tally-count.csv"
    frame = read_captures(path, lists=True, frequency="count")
    assert_allclose(sk.LogLinear().fit(frame).population_size_, 378.3, atol=0.05)
