"""Refits, profiles and the costlier methods, as multiples of one fit."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import QUIET, SEEDS, caught, judged, ratios, show, timer

import skcapture as sk
from skcapture.datasets import fetch_prinia, make_whale_sharks

HEADER = ["Median", "Range", "Target", ""]
REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
WHOLE = {"group_coef": -0.5}
GAPS, MIXED = WHOLE | {"p_reading": 0.8}, WHOLE | {"random_effect_sd": 1, "n_occasions": 8}
PLAIN = {"coef": [], "random_effect_sd": 0.7, "n_occasions": 6}
SCORE = sk.ConditionalScore()


def against(work, estimator, n, design, rounds=2):
    """The time of ``work(frame)`` over that of the estimator's fit.

    Where the design has no covariate, the estimator's data get an exact one, so that it fits Mh.
    """
    own = (
        design | {"coef": 0.7, "error_variance": 0, "n_readings": 1} if design is PLAIN else design
    )
    pairs = (
        (timer(work, caught(n, seed, **design)), timer(estimator.fit, caught(n, seed, **own)))
        for seed in SEEDS
    )
    return ratios(pairs, rounds)


def resamples():
    cases = {
        "Mtbh": (sk.Huggins(time=True, behavior=True), WHOLE, 150),
        "The conditional score": (SCORE, WHOLE, 150),
        "IPWCS": (sk.InverseProbabilityWeighting(SCORE), GAPS, 150),
        "The generalised Chao": (sk.GeneralizedChao(), WHOLE, 150),
        "The random effect": (sk.Huggins(random_effect=True), MIXED, 150),
        "The EM": (sk.ParametricEM(), GAPS, 300),
        "The joint likelihood": (sk.JointLikelihood(), GAPS, 300),
        "The mixture": (sk.FiniteMixture(), MIXED, 300),
    }

    def row(name, estimator, design, target):
        # These two are refitted one by one, so a tenth of the resamples takes a tenth of the time.
        part = 10 if name in ("The joint likelihood", "The mixture") else 1
        bootstrap = sk.Bootstrap(estimator, n_resamples=1000 // part, **QUIET)
        found = part * np.array(against(bootstrap.fit, estimator, 210, design, rounds=1))
        return [name, *judged(found, most=target)]

    rows = (row(name, *case) for name, case in cases.items())
    show(["1,000 resamples of 210 animals, in its own fits", *HEADER], rows)


def profiles():
    cases = {
        "Mh": (sk.Huggins(), WHOLE),
        "Mtbh": (sk.Huggins(time=True, behavior=True), WHOLE),
        "The random effect": (sk.Huggins(random_effect=True), MIXED),
        "The mixture": (sk.FiniteMixture(), MIXED),
        "The generalised Chao": (sk.GeneralizedChao(), WHOLE),
        "The joint likelihood": (sk.JointLikelihood(), GAPS),
    }

    def row(name, estimator, design):
        def work(frame):
            estimator.fit(frame).confidence_interval(method="profile")

        return [name, *judged(against(work, estimator, 210, design, rounds=1), most=15)]

    rows = (row(name, *case) for name, case in cases.items())
    show(["A fit and its profile interval, in its own fits", *HEADER], rows)


def plain_simex(estimator, frame, variances, n_simulations):
    """What a user would write: a noisier frame and a `fit` for each point and simulation."""
    rng, columns = np.random.default_rng(0), frame.filter(like="length[").columns
    which = [list(variances).index(name[len("length[") :].partition(":")[0]) for name in columns]
    for point, _ in product(
        product((0, 0.5, 1, 1.5, 2), repeat=len(variances)), range(n_simulations)
    ):
        sd = np.sqrt(np.multiply(point, list(variances.values())))[which]
        noisy = frame.copy()
        noisy[columns] += sd * rng.standard_normal((len(frame), len(columns)))
        estimator.fit(noisy)


def sharks(seed):
    """The loop's time, and SIMEX's. Both grow with the simulations, so few are run."""
    study = make_whale_sharks(random_state=seed)
    variances, cloud = study.parameters["error_variance"], {"cloud": study.parameters["cloud"]}
    chao = sk.GeneralizedChao(
        behavior=True, occasion_covariates=cloud, group="sex", ratio={"m": 1.02, "f": 1}
    )
    simex = sk.SIMEX(chao, error_variance=variances, n_simulations=2, **QUIET)
    loop = timer(plain_simex, chao, study.frame, variances, 1)
    return lambda: 2 * loop(), timer(simex.fit, study.frame)


def real_studies():
    birds = fetch_prinia(data_home=REAL_DATA, download_if_missing=False)
    full, huggins = sk.FullLikelihood(sk.Huggins()), sk.Huggins()
    pair = timer(lambda: full.fit(birds).confidence_interval()), timer(huggins.fit, birds)
    yield [
        "The empirical likelihood and its interval, the prinias",
        "Mh",
        *judged(ratios([pair], 5), most=100),
    ]
    lists = pd.read_csv(REAL_DATA / "uk_slavery_5.csv")
    search = timer(
        sk.LogLinear("bic").fit, lists.drop(columns="count"), sample_weight=lists["count"]
    )
    found = ratios([(search, timer(huggins.fit, caught(200)))], 5)
    yield ["The 1,024 pairwise models of five lists", "Mh, 200 animals", *judged(found, most=300)]


def methods():
    huggins, average = sk.Huggins(), sk.ModelAverage()

    def rows():
        for name, estimator, base, n, design, target in [
            ("The conditional score, 100,000 animals", SCORE, "Mh", 100_000, {}, 10),
            ("SIMEX over Huggins, 210 animals", sk.SIMEX(huggins, **QUIET), "Mh", 210, WHOLE, 60),
            ("The model average, 300 animals", average, "Mh", 300, PLAIN, 300),
            ("The same with a noisy covariate", average, "Mh", 300, PLAIN | {"coef": 0.7}, 2000),
        ]:
            yield [
                name,
                base,
                *judged(against(estimator.fit, huggins, n, design, rounds=1), most=target),
            ]
        for name, estimator, target in [
            ("IPWCS", sk.InverseProbabilityWeighting(SCORE), 2),
            ("MICS with 50 draws", sk.MultipleImputation(SCORE, random_state=0), 15),
            ("The EM", sk.ParametricEM(), 4),
        ]:
            pairs = (
                (
                    timer(estimator.fit, caught(1000, s, **GAPS)),
                    timer(SCORE.fit, caught(1000, s, **WHOLE)),
                )
                for s in SEEDS
            )
            yield [f"{name}, 1,000 animals", "The score", *judged(ratios(pairs), most=target)]
        found = ratios(map(sharks, (1, 2)), rounds=1)
        yield [
            "A loop of `fit`, the whale sharks",
            "SIMEX over the constrained Chao",
            *judged(found, least=30),
        ]
        if REAL_DATA.is_dir():
            yield from real_studies()

    show(["Work", "In units of", *HEADER], rows())
    frames = [caught(300, seed, **PLAIN | {"coef": 0.7}) for seed in SEEDS]
    times = [timer(partial(sk.report, frame))() for frame in frames]
    print(
        f"A report on 300 animals with a noisy covariate: {min(times):.1f} to {max(times):.1f} s\n"
    )
