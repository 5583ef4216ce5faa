"""The corrections for error beyond the papers: registers, Chao's bound and the joint likelihood."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from _shared import Replay, marked, performance
from scipy.special import expit

import skcapture as sk
from skcapture.datasets import SimulatedStudy, make_study, make_two_sex_study

STUDIES, LARGE = 400, 100_000
SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed right": lambda rng, n: (rng.gamma(4, size=n) - 4) / 2,
    "skewed left": lambda rng, n: (4 - rng.gamma(4, size=n)) / 2,
    "two modes": lambda rng, n: (rng.normal(size=n) + rng.choice([-2, 2], n)) / 5**0.5,
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "20% small juveniles": lambda rng, n: np.where(
        rng.random(n) < 0.2, rng.normal(-1.8, 0.3, n), rng.normal(0.45, 0.46, n)
    ),
}


def study(
    size,
    *,
    shape="normal",
    error="one",
    register=False,
    behavior=0.0,
    measured=1.0,
    random_state=None,
):
    """logit p = -1 + X - z / 2 on five occasions, or a Poisson mean of exp(0.7 X - z / 2)."""
    rng = np.random.default_rng(random_state)
    x, z = SHAPES[shape](rng, size), (rng.random(size) < 0.4) * (error == "groups")
    histories = np.zeros((size, 5), dtype=int)
    for j in range(5):
        histories[:, j] = rng.random(size) < expit(x - 1 - z / 2 + behavior * histories.any(axis=1))
    counts = rng.poisson(np.exp(0.7 * x - z / 2)) if register else histories.sum(axis=1)
    seen, width = counts > 0, 5
    x, z, counts = x[seen], z[seen], counts[seen]
    is_rough = rng.random((len(x), width)) < 0.5 if error == "instruments" else z[:, None]
    variance = 0.5 if error == "one" else np.where(is_rough, 0.8, 0.05)
    readings = x[:, None] + np.sqrt(variance) * rng.normal(size=(len(x), width))
    readings[np.arange(width) >= rng.binomial(counts, measured)[:, None]] = np.nan
    frame = sk.make_capture_frame(
        counts if register else histories[seen],
        {"x": readings},
        {"z": z * 1} if error == "groups" else None,
        instruments=np.where(is_rough, "eye", "laser") if error == "instruments" else None,
    )
    return SimulatedStudy(frame, size, None, {})


def missexed(size, random_state=None):
    """Males have a logit lower by 1.5. Each capture gives a sex, which is wrong one time in ten."""
    truth = make_study(
        size, coef=[], intercept=-0.5, group_coef=-1.5, p_group=0.5, random_state=random_state
    )
    frame, rng = truth.frame, np.random.default_rng([random_state, 1])
    caught = frame.filter(like="capture").to_numpy() == 1
    is_male = frame[["z"]].to_numpy() != (rng.random(caught.shape) < 0.1)
    sexes = pd.DataFrame(np.where(is_male, "m", "f"), frame.index).where(caught)
    sexes.columns = [f"sex[{j + 1}]" for j in sexes]
    return replace(truth, frame=frame.drop(columns="z").join(sexes))


def bias(fits):
    row = performance(fits)
    return f"{100 * row['relative_bias']:+.1f} ({100 * row['relative_bias_mcse']:.1f})"


def scores(replay):
    methods = {
        "Conditional score": (sk.ConditionalScore, sk.Huggins(), False),
        "Conditional score, register": (sk.ConditionalScore, sk.TruncatedPoisson(), True),
        "Corrected Chao": (sk.CorrectedChao, sk.GeneralizedChao(), False),
        "Corrected Chao, register": (sk.CorrectedChao, sk.GeneralizedChao(), True),
    }
    cells = [(name, error) for name in methods for error in ("one", "instruments", "groups")]
    rows = []
    for name, error in replay.cells(cells):
        kind, naive, register = methods[name]
        fitted = {"corrected": kind(error_by="z" if error == "groups" else None)}
        design = partial(study, error=error, register=register)
        size = 3000 if replay.options.quick else LARGE
        large = replay.run(
            ("large", name, error),
            fitted | {"naive": naive},
            partial(design, size),
            STUDIES,
            (),
        )
        small = replay.run(("score", name, error), fitted, partial(design, 1000), intervals=())[
            "corrected"
        ]
        replay.record(
            name.partition(",")[0] + ", beyond the papers" * (kind is sk.ConditionalScore),
            (name, error),
            small,
        )
        row = performance(small)
        rows.append(
            [
                name,
                error,
                bias(large["naive"]),
                bias(large["corrected"]),
                f"{100 * row['failure_rate']:.1f}",
                marked(100 * row["coverage"], 1000),
            ]
        )
    text = (
        "A normal covariate of variance 1, read at each capture. The error variance is 0.5; or "
        "0.05 or 0.8, by an instrument taken at random or by a group that is also harder to catch. "
        f"It is estimated. Bias is in per cent at N = {LARGE:,}, over {STUDIES} studies, "
        "with its Monte Carlo error. The rest is from 1,000 studies at N = 1,000, with a failure "
        "as a miss."
    )
    header = ["Method", "Error", "Naive bias", "Bias", "Failed %", "Coverage"]
    replay.table("The conditional score for any law of counts", text, header, rows)


def joint(replay):
    def noisy(shape, measured, behavior):
        settings = {"behavior": bool(behavior)}
        simulator = partial(study, 1000, shape=shape, behavior=behavior, measured=measured)
        return simulator, sk.JointLikelihood(**settings), sk.ParametricEM(**settings)

    hidden = {"intercept": -2, "n_occasions": 6, "random_effect_sd": 1, "error_variance": 0.5}
    cells = {
        f"{shape}, with behaviour, 80% measured": noisy(shape, 0.8, 0.5)
        for shape in list(SHAPES)[:4]
    }
    cells |= {f"{shape}, 60% measured": noisy(shape, 0.6, 0) for shape in list(SHAPES)[4:]}
    cells["a random effect of SD 1, intercept -2, six occasions"] = (
        partial(make_study, 1000, **hidden),
        sk.JointLikelihood(random_effect=True),
        sk.ParametricEM(),
    )
    cells["10% of sexings wrong"] = (partial(missexed, 1000), sk.JointLikelihood(), sk.Huggins())
    rows = []
    for name in replay.cells(cells):
        simulator, own, other = cells[name]
        fits = replay.run(
            ("joint", name), {"joint": own, "other": other}, simulator, STUDIES, ["lognormal"]
        )
        replay.record("Joint likelihood", name, fits["joint"])
        ours, theirs = map(performance, fits.values())
        rows.append(
            [
                name,
                f"{ours['median'] / 10 - 100:+.1f}",
                f"{100 * ours['failure_rate']:.1f}",
                marked(100 * ours["coverage"], 1000),
                f"{100 * ours['coverage_lognormal']:.1f}",
                type(other).__name__,
                f"{theirs['median'] / 10 - 100:+.1f}",
                f"{100 * theirs['coverage']:.1f}",
            ]
        )
    text = (
        f"{replay.replicates(STUDIES)} studies of 1,000 animals a design, with a failure as a "
        "miss. The covariate has variance 1 and its error 0.5. The skewed ones are gamma with "
        "shape 4."
    )
    header = [
        "Design",
        "Median bias %",
        "Failed %",
        "Profile",
        "Log-normal",
        "Beside",
        "Its bias %",
        "Its coverage",
    ]
    replay.table("The joint likelihood", text, header, rows)


def seconds(estimator, frame):
    start = time.process_time()
    sk.compare([estimator] * 3, frame, progress=False)
    return time.process_time() - start


def beside_simex(replay):
    informed = {"group": "sex", "ratio": {"m": 1.02, "f": 1}}
    naive = sk.GeneralizedChao(**informed)
    estimators = {
        "Naive": naive,
        "CorrectedChao": sk.CorrectedChao(error_variance=0.25, **informed),
        "The same, penalised": sk.Penalized(sk.CorrectedChao(error_variance=0.25, **informed)),
        "SIMEX": sk.SIMEX(
            naive, error_variance=0.25, n_simulations=10, progress=False, random_state=0
        ),
    }
    rows = []
    for intercept, t, hidden in replay.cells([(-2, 10, 1), (-4, 20, 1), (-2, 10, 0), (-4, 20, 0)]):
        design = {"intercept": intercept, "n_occasions": t, "random_effect_sd": hidden}
        simulator = partial(
            make_two_sex_study, error_variance=0.25, sex_coef=1, coef=(2, 1), **design
        )
        fits = replay.run(("beside", design), estimators, simulator, STUDIES, ())
        frame, row = simulator(random_state=0).frame, [intercept, t, hidden]
        base = seconds(naive, frame)
        for name, estimator in estimators.items():
            own, ratio = performance(fits[name]), seconds(estimator, frame) / base
            row.append(
                f"{own['median'] / 10 - 100:+.1f} / {100 * own['coverage']:.0f} / {ratio:.0f}"
            )
        rows.append(row)
    text = (
        f"Median bias % / coverage % / time over the naive fit's, in {replay.replicates(STUDIES)} "
        "studies of Dotto and Farcomeni's Table 5 design, with an error variance of 0.25 and 10 "
        "simulations for SIMEX. The paper's design has a hidden normal term of SD 1, under which "
        "Chao's estimate is only a lower bound, whatever is done about the error."
    )
    replay.table(
        "The corrected Chao beside SIMEX",
        text,
        ["Intercept", "Occasions", "Hidden SD", *estimators],
        rows,
    )


if __name__ == "__main__":
    with Replay(__doc__, "Corrections beyond the papers", quick_replicates=2) as replay:
        joint(replay)
        scores(replay)
        beside_simex(replay)
