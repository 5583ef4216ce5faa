import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skcapture as sk
from skcapture.datasets import make_study
from skcapture.plotting import GroupSizesDisplay

PARTS = {
    (plot, bout): make_study(150 + 50 * bout, n_occasions=t, random_state=t + bout).frame
    for plot, t in (("north", 4), ("south", 6))
    for bout in (1, 2)
}
FRAME = pd.concat([own.assign(plot=p, bout=b) for (p, b), own in PARTS.items()], ignore_index=True)
ONCE = sk.make_capture_frame(["1000", "0100", "0010"], {"x": [0, 1, 2]}).assign(plot="west", bout=1)


@pytest.mark.parametrize(
    "inner",
    [
        sk.Huggins(time=True),
        sk.ConditionalScore(),
        sk.Chao(finite_sample=True),
        sk.ContinuousTimeMartingale(theta=1),
        make_pipeline(sk.ReplicateAverager(), sk.Huggins()),
        sk.Bootstrap(sk.Huggins(), n_resamples=40, random_state=0),
    ],
    ids=lambda inner: type(inner).__name__,
)
@pytest.mark.filterwarnings("ignore:.*groups have warnings")
def test_each_group_is_fitted_as_if_alone(inner):
    fit = sk.ByGroup(inner, ["plot", "Bout"]).fit(FRAME)
    alone = pd.concat([sk.compare([inner], own) for own in PARTS.values()])
    columns = ["n_observed", "population_size", "se", "lower", "upper"]
    assert_allclose(fit.sizes_[columns], alone[columns], rtol=1e-6)
    assert list(fit.sizes_.index) == list(fit.estimators_) == list(PARTS)
    assert fit.sizes_["n_occasions"].tolist() == [4, 4, 6, 6]
    assert_allclose(fit.population_size_, alone["population_size"].sum())
    assert_allclose(fit.population_size_se_, np.hypot.reduce(alone["se"].to_numpy()))


def test_a_group_with_no_estimate():
    whole = sk.ByGroup(sk.Huggins(), ["plot", "bout"]).fit(FRAME)
    with pytest.warns(sk.UnstableEstimateWarning, match="1 of the 5 groups has no estimate"):
        fit = sk.ByGroup(sk.Huggins(), ["plot", "bout"]).fit(pd.concat([FRAME, ONCE]))
    assert "no recaptures" in fit.sizes_.loc[("west", 1), "message"]
    assert (fit.findings_[0].code, fit.findings_[0].direction) == ("failed_groups", "low")
    assert [" ".join(texts) for texts in fit._messages_by_group()] == list(fit.sizes_["message"])
    assert ("west", 1) not in fit.estimators_
    assert_allclose(fit.population_size_, whole.population_size_ + 3)
    assert fit.confidence_interval()[1] == np.inf
    bouts = fit.subpopulation_sizes("bout")
    assert bouts["n_failed"].tolist() == [1, 0]
    assert np.isinf(bouts["upper"]).tolist() == [True, False]
    assert_allclose(bouts["population_size"].sum(), fit.population_size_)
    assert sk.to_dict(fit)["studies"][-1]["study"] == {"plot": "west", "bout": 1}
    display = GroupSizesDisplay.from_table(fit.sizes_)
    assert display.ax_.get_yticklabels()[-1].get_text() == "west, 1"
    assert "no estimate" in [text.get_text() for text in display.ax_.texts]
    plt.close(display.figure_)


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
def test_a_group_keeps_its_findings_as_objects():
    counts = pd.DataFrame({"n_captures": [1, 1, 1, 1, 2] * 2, "plot": ["a"] * 5 + ["b"] * 5})
    fit = sk.ByGroup(sk.Huggins(n_occasions=5), "plot").fit(counts)
    assert fit.findings_[0].code == "group_findings"
    for findings, alone in zip(fit._messages_by_group(), fit.estimators_.values(), strict=True):
        assert findings
        assert list(findings) == alone.findings_
        assert all(isinstance(finding, sk.Finding) for finding in findings)


def test_sparse_groups_share_one_fit():
    frame = pd.concat([FRAME, ONCE], ignore_index=True)
    sizes = sk.Huggins(formula="x").fit(frame).subpopulation_sizes(["plot", "bout"])
    assert 3 < sizes.loc[("west", 1), "population_size"] < 10


def test_inside_other_wrappers():
    inner = sk.ByGroup(sk.Huggins(), ["plot", "bout"])
    plain = sk.ByGroup(sk.Huggins(), ["plot", "bout"]).fit(FRAME)
    boot = sk.Bootstrap(inner, n_resamples=60, random_state=0).fit(FRAME)
    assert_allclose(boot.population_size_se_, plain.population_size_se_, rtol=0.4)
    assert sk.CompleteCase(inner).fit(FRAME).population_size_ == plain.population_size_
    with pytest.warns(sk.UnstableEstimateWarning, match="Combine SIMEX with Bootstrap"):
        simex = sk.SIMEX(inner, n_simulations=2, random_state=0).fit(FRAME)
    assert simex.population_size_ > plain.population_size_
    with pytest.raises(ValueError, match=r"ByGroup\(InverseProbabilityWeighting"):
        sk.InverseProbabilityWeighting(inner).fit(FRAME)


@pytest.mark.parametrize(
    ("by", "frame", "message"),
    [
        ("site", FRAME, "by names 'site', but"),
        ([], FRAME, "by must be"),
        ("bout", FRAME.assign(bout=FRAME["bout"].shift()), "'bout' is missing in row 0"),
        ("plot", ONCE, "No group has an estimate.*no recaptures"),
    ],
)
def test_refusals(by, frame, message):
    with pytest.raises(ValueError, match=message):
        sk.ByGroup(sk.Huggins(formula="1"), by).fit(frame)


def test_too_many_terms_are_refused_before_any_fit():
    frame = make_study(4000, random_state=0).frame
    with pytest.raises(ValueError, match=r"'trap' has 1,199.*limit of 500"):
        sk.Huggins().fit(frame.assign(trap=[f"t{k % 1200}" for k in range(len(frame))]))
