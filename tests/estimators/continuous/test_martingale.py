"""The continuous-time estimator, against the paper's formulas and tables and a known truth."""

import datetime
import math
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2, norm
from sklearn.exceptions import NotFittedError

import skcapture as sk
from skcapture import ContinuousTimeMartingale as Martingale
from skcapture.comparison._attempt import attempt
from skcapture.data._validate import read_study
from skcapture.datasets import make_capture_times, make_study

every_form = pytest.mark.parametrize(
    "settings",
    [{}, {"theta": 1.3}, {"theta": 0.7, "weights": "unit"}],
    ids=["free", "optimal", "unit"],
)

FRAME = make_capture_times(150, p_caught=0.85, theta=1.2, random_state=0).frame
PADDED = FRAME.to_numpy()
TIMES = [row[~np.isnan(row)].tolist() for row in PADDED]
DAYS = [sorted({math.ceil(12 * time) for time in row}) for row in TIMES]
LOST = np.arange(len(TIMES)) % 7 == 0


def figures(fit):
    return [fit.population_size_, *fit.coef_, *fit.cov_.ravel(), *fit.confidence_interval()]


def assert_same(a, b):
    assert_allclose(figures(a), figures(b), rtol=1e-8)


def as_frame(times):
    width = max(map(len, times))
    padded = [[*row, *[np.nan] * (width - len(row))] for row in times]
    return pd.DataFrame(padded, dtype=float).rename(columns=lambda k: f"capture_time[{k + 1}]")


class Plain:
    """The paper's formulas, one capture at a time."""

    def __init__(self, times, lost=None):
        ends = [] if lost is None else [max(r) for r, x in zip(times, lost, strict=True) if x]
        self.n, self.captures = len(times), []
        for row in times:
            for time in row:
                marked = sum(min(other) < time for other in times)
                at_large = marked - sum(end < time for end in ends)
                self.captures.append((marked, at_large, time == min(row)))

    def terms(self, size, theta):
        """Each capture's r, q, expected q, weights, and whether it is a recapture."""
        for marked, at_large, first in self.captures:
            unmarked = size - marked
            r = at_large if first else -theta * unmarked
            w = np.array([1 / unmarked, 1 / theta]) / (at_large + theta * unmarked)
            yield r, r**2, at_large * theta * unmarked, w, not first

    def equations(self, size, theta):
        return sum(w * r for r, _, _, w, _ in self.terms(size, theta))

    def middle(self, size, theta):
        return sum(np.outer(w, w) * q for _, q, _, w, _ in self.terms(size, theta))

    def information(self, size, theta):
        return sum(np.outer(w, w) * q for _, _, q, w, _ in self.terms(size, theta))

    def theta(self, size):
        return brentq(lambda theta: self.equations(size, theta)[1], 1e-4, 1e3)

    def loglik(self, size, theta):
        return sum(
            math.log((theta * (size - m) if first else r) / (r + theta * (size - m)))
            for m, r, first in self.captures
        )

    def profile(self, theta):
        bounds = (self.n, 20 * self.n)
        return -minimize_scalar(lambda size: -self.loglik(size, theta), bounds=bounds).fun


every_study = pytest.mark.parametrize(
    ("times", "lost"),
    [(TIMES, None), (DAYS, None), (TIMES, LOST), (DAYS, LOST)],
    ids=["exact", "tied", "losses", "tied losses"],
)


def fit_and_plain(times, lost, **settings):
    frame = as_frame(times) if lost is None else as_frame(times).assign(lost_on_capture=lost)
    return Martingale(**settings).fit(frame), Plain(times, lost)


def test_unit_weights_by_hand():
    # In order: first (M=0), first (1), again (2), first (2), first (3), again (4), first (4).
    times = [[1, 3], [2], [4, 6], [5], [7]]
    with pytest.warns(sk.UnstableEstimateWarning, match="more than half"):
        fit = Martingale(theta=0.5, weights="unit").fit(times)
    assert_allclose(fit.population_size_, (10 + 0.5 * 6) / (0.5 * 2))
    assert_allclose(fit.population_size_se_, math.sqrt(30 + 0.25 * (11**2 + 9**2)) / (0.5 * 2))


@every_study
def test_unit_weights_closed_form(times, lost):
    fit, plain = fit_and_plain(times, lost, theta=0.8, weights="unit")
    recaptures = sum(not first for *_, first in plain.captures)
    size = sum(r if first else 0.8 * m for m, r, first in plain.captures) / (0.8 * recaptures)
    se = math.sqrt(sum(q for _, q, *_ in plain.terms(size, 0.8))) / (0.8 * recaptures)
    assert_allclose([fit.population_size_, fit.population_size_se_], [size, se])
    for end, z in zip(fit.confidence_interval(), norm.ppf([0.975, 0.025]), strict=True):
        r, _, q, *_ = zip(*plain.terms(end, 0.8), strict=True)
        assert_allclose(sum(r) / math.sqrt(sum(q)), z)


@every_study
def test_theta_known_against_the_plain_formulas(times, lost):
    fit, plain = fit_and_plain(times, lost, theta=0.8)
    size = brentq(lambda size: plain.equations(size, 0.8)[0], plain.n + 0.01, 1e4)
    slope = 0.8 * sum(w[0] * again for *_, w, again in plain.terms(size, 0.8))
    se = math.sqrt(plain.middle(size, 0.8)[0, 0]) / slope
    assert_allclose([fit.population_size_, fit.population_size_se_], [size, se])
    assert (fit.theta_, fit.theta_se_, fit.coef_.size, fit.cov_.shape) == (0.8, 0, 0, (1, 1))
    for end, z in zip(fit.confidence_interval(0.9), norm.ppf([0.95, 0.05]), strict=True):
        assert_allclose(plain.equations(end, 0.8)[0] / plain.information(end, 0.8)[0, 0] ** 0.5, z)


@every_study
def test_theta_unknown_against_the_plain_formulas(times, lost):
    fit, plain = fit_and_plain(times, lost)
    root = np.array([fit.population_size_, fit.theta_])
    assert_allclose(plain.equations(*root), 0, atol=1e-9)
    slopes = [
        (plain.equations(*root + step) - plain.equations(*root - step)) / (2 * step.sum())
        for step in np.diag(1e-6 * root)
    ]
    bread = np.linalg.inv(slopes)
    assert_allclose(fit.cov_, bread.T @ plain.middle(*root) @ bread, rtol=1e-5)
    assert_allclose([fit.intercept_, *fit.coef_], root)
    assert_allclose([fit.population_size_se_, fit.theta_se_], np.sqrt(np.diag(fit.cov_)))
    for end, z in zip(fit.confidence_interval(0.8), norm.ppf([0.9, 0.1]), strict=True):
        point = end, plain.theta(end)
        precision = np.linalg.inv(plain.information(*point))[0, 0]
        assert_allclose(plain.equations(*point)[0] * math.sqrt(precision), z, rtol=1e-6)


def test_the_test_and_interval_for_theta():
    fit, plain = fit_and_plain(TIMES, None)
    best = plain.loglik(fit.population_size_, fit.theta_)
    test, row = fit.behavior_test(), fit.coef_table(0.9).loc["theta"]
    assert_allclose(test.statistic, 2 * (best - plain.profile(1.0)), rtol=1e-6)
    assert_allclose([test.p_value, row["p_value"]], chi2.sf(test.statistic, 1))
    assert_allclose(row["z"], np.sign(fit.theta_ - 1) * math.sqrt(test.statistic))
    for end in row[["lower", "upper"]]:
        assert_allclose(2 * (best - plain.profile(end)), chi2.ppf(0.9, 1), rtol=1e-6)
    assert Martingale(theta=0.7, weights="unit").fit(TIMES).behavior_test() == test


def test_the_test_holds_its_level_and_has_power():
    def rejections(theta, count):
        studies = (
            make_capture_times(p_caught=0.9, theta=theta, random_state=s) for s in range(count)
        )
        fits = (Martingale(theta=theta).fit(study.frame) for study in studies)
        return np.mean([fit.behavior_test().p_value < 0.1 for fit in fits])

    assert abs(rejections(1.0, 300) - 0.1) < 3 * math.sqrt(0.1 * 0.9 / 300)
    assert rejections(0.5, 20) == 1


def test_two_occasions_give_the_petersen_estimate():
    fit = Martingale(theta=1).fit(["10", "01", "11"], sample_weight=[60, 45, 20])
    assert_allclose(fit.population_size_, 80 * 65 / 20)


@pytest.mark.parametrize(
    "rows",
    [
        {"11000": 1, "01000": 223, "01001": 13, "00100": 2, "00010": 1, "00001": 1},
        {"11010": 1, "01000": 52, "01100": 8, "01001": 4, "00100": 1, "00010": 6},
    ],
    ids=["the root", "the number seen"],
)
def test_the_best_of_several_peaks_is_taken(rows):
    histories = np.repeat(list(rows), list(rows.values()))
    plain = Plain([[j for j, cell in enumerate(row) if cell == "1"] for row in histories])
    sizes = plain.n + np.geomspace(1e-3, 1e3, 20)
    heights = np.array([plain.loglik(size, plain.theta(size)) for size in sizes])
    assert np.count_nonzero(np.diff(np.diff(heights) > 0)) == 2
    fit = attempt(Martingale(), read_study(histories)).fitted
    assert plain.loglik(fit.population_size_, fit.theta_) >= heights.max()


# Mean, SD, mean standard error and coverage in Tables 1 and 2 of Yip and others (2000).
@pytest.mark.parametrize(
    ("p_caught", "theta", "printed"),
    [
        (0.5, 1.0, {0.8: (464.8, 45.6, 45.6, 0.79), 1.0: (401.0, 36.9, 36.5, 0.95)}),
        (0.9, 1.5, {1.7: (390.2, 7.8, 7.1, 0.68), None: (400.5, 17.2, 16.5, 0.92)}),
    ],
)
def test_the_papers_tables(p_caught, theta, printed):
    simulator = partial(make_capture_times, 400, p_caught=p_caught, theta=theta)
    estimators = {str(value): Martingale(theta=value) for value in printed}
    result = sk.run_simulation(
        estimators, simulator, 250, intervals="wald", random_state=0, progress=False
    )
    for value, expected in printed.items():
        ours = result.summary().loc[str(value)]
        errors = ours[["bias_mcse", "sd_mcse", "mean_se_mcse", "coverage_wald_mcse"]].to_numpy()
        gaps = ours[["mean", "sd", "mean_se", "coverage_wald"]].to_numpy() - expected
        rounding = np.array([0.05, 0.05, 0.05, 0.005])
        assert (abs(gaps) < 3 * errors * math.sqrt(1 + 250 / 2000) + rounding).all()


def test_no_bias_under_a_time_varying_intensity():
    def season(time):
        return np.exp(3 * time) * (1 + np.sin(20 * time))

    simulator = partial(make_capture_times, 2000, p_caught=0.9, theta=2.0, intensity=season)
    estimators = [Martingale(), Martingale(theta=2), Martingale(theta=2, weights="unit")]
    table = sk.run_simulation(estimators, simulator, 150, random_state=0, progress=False).summary()
    assert (table["bias"].abs() < 3 * table["bias_mcse"]).all()
    assert ((table["coverage"] - 0.95).abs() < 3 * math.sqrt(0.95 * 0.05 / 150)).all()


def test_losses_on_capture_against_the_truth():
    times = make_capture_times(40_000, p_caught=0.9, theta=0.6, random_state=1).frame
    fatal = (np.random.default_rng(1).random(times.shape) < 0.2) & times.notna().to_numpy()
    frame = times.mask(np.cumsum(fatal, axis=1) > fatal).assign(lost_on_capture=fatal.any(axis=1))
    fit = Martingale().fit(frame)
    assert abs(fit.population_size_ - 40_000) < 3 * fit.population_size_se_
    assert abs(fit.theta_ - 0.6) < 3 * fit.theta_se_


small_studies = st.lists(
    st.lists(st.integers(2, 12), min_size=1, max_size=4), min_size=2, max_size=15
)
forms = st.sampled_from(
    [{}, {"theta": 0.3}, {"theta": 1}, {"theta": 25}, {"theta": 2, "weights": "unit"}]
)


def outcome(settings, frame, weights=None):
    result = attempt(Martingale(**settings), read_study(frame, sample_weight=weights))
    return result.message if result.fitted is None else figures(result.fitted)


def assert_same_outcome(a, b):
    if isinstance(a, str) or isinstance(b, str):
        assert a == b
    else:
        assert_allclose(a, b, rtol=1e-6, atol=1e-9)


@given(small_studies, forms, st.lists(st.floats(1e-3, 1e3), min_size=13, max_size=13), st.randoms())
def test_only_the_order_of_the_times_matters(times, settings, gaps, random):
    clock = np.cumsum(gaps) - 500
    moved = [random.sample(list(clock[row]), len(row)) for row in times]
    random.shuffle(moved)
    assert_same_outcome(outcome(settings, as_frame(times)), outcome(settings, as_frame(moved)))


@given(small_studies, forms, st.randoms())
def test_weights_are_repeated_rows(times, settings, random):
    weights = [random.randint(0, 3) for _ in times]
    assume(any(weights))
    frame = as_frame(times).assign(lost_on_capture=[random.random() < 0.2 for _ in times])
    repeated = frame.loc[frame.index.repeat(weights)]
    assert_same_outcome(outcome(settings, frame, weights), outcome(settings, repeated))


@given(small_studies, forms)
def test_any_study_has_a_sound_answer_or_a_reason(times, settings):
    result = attempt(Martingale(**settings), read_study(as_frame(times)))
    if (fit := result.fitted) is None:
        assert "no recaptures" in result.message or "Fix theta" in result.message
        return
    (low, high), narrow = fit.confidence_interval(), fit.confidence_interval(0.5)
    assert len(times) <= low <= narrow[0] <= fit.population_size_ <= narrow[1] <= high
    assert np.isfinite(fit.cov_).all()
    table = fit.coef_table()
    assert ((table["lower"] <= table["coef"]) & (table["coef"] <= table["upper"])).all()


def dated(convert):
    return [[convert(day) for day in row] for row in DAYS]


HISTORIES = np.array([[day in row for day in range(1, 13)] for row in DAYS], dtype=int)
NUMBERS = as_frame(DAYS).to_numpy()
SPANS = NUMBERS.astype("timedelta64[D]")
STAMPS = (np.datetime64("1991-03-01") + SPANS).astype("datetime64[ns]")
LONG = pd.Series(DAYS).explode().astype(int)
INPUTS = {
    "tuples": tuple(map(tuple, DAYS)),
    "arrays": [np.array(row) for row in DAYS],
    "sets": [set(row) for row in DAYS],
    "bare singletons": [row if len(row) > 1 else row[0] for row in DAYS],
    "dict": {f"bird {k}": row for k, row in enumerate(DAYS)},
    "grouped": LONG.groupby(level=0).agg(list),
    "polars lists": pl.Series(DAYS),
    "padded": NUMBERS,
    "padded lists": NUMBERS.tolist(),
    "masked": np.ma.masked_invalid(NUMBERS),
    "table": pd.DataFrame(NUMBERS).add_prefix("day"),
    "polars table": pl.DataFrame(NUMBERS).fill_nan(None),
    "frame": as_frame(DAYS),
    "dates": dated(lambda day: datetime.date(1991, 3, day)),
    "zoned": dated(lambda day: pd.Timestamp(1991, 3, day, tz="Asia/Hong_Kong")),
    "timedeltas": dated(lambda day: datetime.timedelta(days=day)),
    "datetime64": STAMPS,
    "datetime64 rows": [row[~np.isnat(row)] for row in STAMPS],
    "timedelta64": SPANS,
    "timedelta64 rows": list(SPANS),
    "dated table": pd.DataFrame(STAMPS).assign(**{"99": np.nan}),
    "dated frame": pd.DataFrame(STAMPS, columns=as_frame(DAYS).columns),
    "histories": HISTORIES,
    "history lists": HISTORIES.tolist(),
    "history table": pd.DataFrame(HISTORIES == 1),
    "strings": ["".join(map(str, row)) for row in HISTORIES],
    "an occasion not sampled": np.insert(HISTORIES.astype(float), 3, np.nan, axis=1),
}


@pytest.mark.parametrize("data", INPUTS.values(), ids=INPUTS)
def test_input_forms(data):
    assert_same(Martingale().fit(data), Martingale().fit(DAYS))


@every_form
def test_an_animal_counts_once_at_one_time(settings):
    fit = Martingale(**settings).fit([[*row, row[0]] for row in DAYS[:5]] + DAYS[5:])
    assert_same(fit, Martingale(**settings).fit(DAYS))
    assert "leaves out 5 duplicate captures" in " ".join(fit.summary().split())
    assert "share a time" in fit.summary()
    assert "share a time" not in Martingale(**settings).fit(TIMES).summary()


def test_times_take_precedence_over_histories():
    frame = sk.make_capture_frame(HISTORIES).join(as_frame(TIMES))
    assert_same(Martingale().fit(frame), Martingale().fit(TIMES))
    frame.loc[3, as_frame(TIMES).columns] = np.nan
    with pytest.raises(ValueError, match="empty in row 3"):
        Martingale().fit(frame)


@pytest.mark.parametrize(
    "data",
    [
        [[0, 1], [0, np.nan], [1, np.nan]],
        [[0, 1, 1], [1, 0], [1, 1, 0]],
        [[0, 1, 2], [1, 0, 0], [1, 1, np.nan]],
        np.nan_to_num(PADDED),
        np.nan_to_num(PADDED, nan=-999),
        (HISTORIES - HISTORIES.mean(axis=0)) / HISTORIES.std(axis=0),
        pd.DataFrame({"id": [1, 2, 1], "time": [10.5, 11.0, 12.5]}),
    ],
    ids=["binary", "short history", "stray 2", "zeros", "sentinel", "scaled", "long table"],
)
def test_a_doubtful_array_is_refused(data):
    with pytest.raises(ValueError, match=r"not clear whether.*input_format"):
        Martingale(theta=1).fit(data)


def test_input_format_settles_the_doubt():
    data, weights = [[0, 1], [0, np.nan], [1, np.nan]], [20, 60, 45]
    fit = Martingale(theta=1, input_format="times").fit(data, sample_weight=weights)
    assert_allclose(fit.population_size_, 80 * 65 / 20)
    with pytest.raises(ValueError, match="only 0 and 1"):
        Martingale(input_format="histories").fit(PADDED)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, 2, 1, 3], "only capture counts"),
        (["1.1", "011", "110"], "unsampled occasions in row 0"),
        ([[2.0, 3.0], [], [4.0]], "no capture in row 1"),
        ({"a": [2.0, 3.0], "b": [np.nan]}, "no capture in row 'b'"),
        ([[2.0, np.inf], [4.0]], "infinite in row 0"),
        ([["1991-03-01", "1991-03-02"], ["1991-03-01"]], "pandas.to_datetime"),
        ([[datetime.date(1991, 3, 1), 4.0], [2.0]], "all numbers, all dates"),
        ([[pd.Timestamp(0), pd.Timestamp(9, tz="UTC")]], "time zone"),
        ([], "a row for each animal"),
    ],
)
def test_bad_input(data, message):
    with pytest.raises(ValueError, match=message):
        Martingale(theta=1).fit(data)


def test_indexes_are_respected():
    series = pd.Series(TIMES, index=FRAME.index)
    with pytest.raises(ValueError, match="indexes"):
        Martingale().fit(series, sample_weight=pd.Series(np.ones(len(TIMES))))
    weights = pd.Series(1.0, index=FRAME.index)
    assert_same(Martingale().fit(TIMES, sample_weight=weights), Martingale().fit(series))


@pytest.mark.parametrize("theta", [0, -1, np.nan, np.inf, "1", True, [1, 2]])
def test_theta_must_be_positive(theta):
    with pytest.raises(ValueError, match="theta must be a positive number"):
        Martingale(theta=theta).fit(TIMES)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": "unit"}, "Fix theta"),
        ({"weights": "best"}, "weights must be one of"),
        ({"input_format": "dates"}, "input_format must be one of"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        Martingale(**settings).fit(TIMES)


@every_form
@pytest.mark.parametrize("data", [[[2.5], [3.5], [4.5]], [[2, 2], [3]], STAMPS[:, 0]])
def test_no_recaptures(settings, data):
    with pytest.raises(sk.EstimationError, match="no recaptures"):
        Martingale(**settings).fit(data)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"10": 30, "01": 30, "11": 20}, "one stage only"),
        ({"101": 834040, "100": 49518, "010": 2, "001": 447243}, "changes too little"),
        ({"101": 20, "100": 20, "010": 30}, "no upper bound"),
        ({"110": 20, "101": 20, "100": 20}, "theta is not positive"),
        ({"110": 10, "100": 10, "010": 20, "011": 10, "001": 20}, "better than any solution"),
        ({"110": 50, "100": 50, "010": 20, "011": 10, "001": 200}, "better than any solution"),
        # The odds of a first capture fall exactly as the marked animals grow.
        ({"110": 10, "100": 20, "010": 10, "011": 20, "001": 30}, "better than any solution"),
    ],
)
def test_where_theta_has_no_estimate_fixing_it_helps(rows, cause):
    with pytest.raises(sk.EstimationError, match=f"{cause}.*Fix theta"):
        Martingale().fit(list(rows), sample_weight=list(rows.values()))
    study = read_study(list(rows), sample_weight=list(rows.values()))
    assert attempt(Martingale(theta=1), study).fitted is not None


@pytest.mark.parametrize("settings", [{}, {"theta": 30}, {"theta": 30, "weights": "unit"}])
def test_a_root_below_the_number_seen(settings):
    histories, weights = ["1111", "0111", "1011", "0011"], [40, 30, 10, 1]
    with pytest.warns(sk.UnstableEstimateWarning, match="no more than the 81 animals"):
        fit = Martingale(**settings).fit(histories, sample_weight=weights)
    assert fit.population_size_ == fit.intercept_ == fit.confidence_interval()[0] == 81
    assert fit.findings_[0].code == "below_number_seen"
    assert 0 < fit.population_size_se_ < 10


def test_an_interval_with_no_upper_end():
    histories, weights = ["110", "100", "010", "011", "001"], [10, 20, 10, 20, 20]
    with pytest.warns(sk.UnstableEstimateWarning, match="more than half"):
        fit = Martingale().fit(histories, sample_weight=weights)
    assert fit.confidence_interval()[1] == math.inf
    assert fit.confidence_interval(0.05)[1] < math.inf
    assert fit.coef_table().loc["theta", "lower"] == 0
    assert "to infinity (inverted)" in fit.summary()
    assert "to inf" in fit._repr_html_()


@pytest.mark.parametrize("weights", ["optimal", "unit"])
def test_trace_theta(weights):
    with pytest.raises(NotFittedError):
        Martingale().trace_theta([1])
    fit = Martingale(theta=0.9, weights=weights).fit(TIMES)
    table = fit.trace_theta([0.5, 1, 1.5], level=0.9)
    assert table["population_size"].is_monotonic_decreasing
    for theta, row in table.iterrows():
        own = Martingale(theta=theta, weights=weights).fit(TIMES)
        assert_allclose(
            row, [own.population_size_, own.population_size_se_, *own.confidence_interval(0.9)]
        )
    with pytest.raises(ValueError, match="positive"):
        fit.trace_theta([1, 0])


def test_covariates_are_accepted_and_not_used():
    frame = make_study(300, group_coef=-0.5, p_measured=0.7, random_state=0).frame
    fit, bare = (Martingale(theta=1).fit(f) for f in (frame, frame.filter(like="capture[")))
    assert_same(fit, bare)
    assert "'x', 'z' were not used" in fit.summary()
    assert "not used" not in bare.summary()
    assert "'z' were not used" in Martingale().fit(TIMES, Z=LOST).summary()


def test_the_simulator_against_its_model():
    size, rate = 50_000, -math.log(0.4)
    study = make_capture_times(size, p_caught=0.6, theta=2.0, intensity=[1, 0, 3], random_state=0)
    first, counts = study.frame["capture_time[1]"], study.population["n_captures"]
    for time, share in [(1 / 3, 0.25), (2 / 3, 0.25), (5 / 6, 0.625), (1, 1)]:
        expected = -math.expm1(-rate * share)
        assert abs((first <= time).sum() / size - expected) < 3 * math.sqrt(0.25 / size)
    again = (counts - 1).clip(lower=0)
    assert abs(again.mean() - (rate - 0.6) / 2) < 3 * again.sem()
    assert study.frame.notna().sum(axis=1).equals(counts[counts > 0])
    assert not (study.frame.diff(axis=1) <= 0).any(axis=None)


def test_the_simulators_intensity_only_changes_the_clock():
    steady, rising = (
        make_capture_times(200, intensity=shape, random_state=3).frame
        for shape in (None, lambda time: time)
    )
    assert_allclose(rising**2, steady, atol=1e-7)


@pytest.mark.parametrize(
    "settings",
    [{"p_caught": 1}, {"theta": 0}, {"intensity": [0, 0]}, {"intensity": lambda time: time - 0.5}],
)
def test_the_simulators_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        make_capture_times(**settings)
