"""Ratios, trends and sizes by sex in simulation, and the CV that a plan promises."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from _shared import Replay, seed_of
from joblib import Parallel, delayed

import skcapture as sk
from skcapture.datasets import make_study

N_STUDIES = 400
SIZE = 500
PLAIN = {"coef": []}
NOISY = {"coef": 0.7, "error_variance": 0.5}
UNEQUAL = {"coef": [], "random_effect_sd": 0.8}
# Each row has what is simulated in every survey, and the estimator.
METHODS = {
    "equal chances, separate fits": (PLAIN, sk.ByGroup(sk.Huggins(), "year")),
    "equal chances, one fit": (PLAIN, sk.Huggins(formula="1")),
    "equal chances, separate averages": (PLAIN, sk.ByGroup(sk.ModelAverage(), "year")),
    "noisy covariate, separate fits": (NOISY, sk.ByGroup(sk.ConditionalScore(), "year")),
    "noisy covariate, one fit": (NOISY, sk.ConditionalScore(formula="x")),
    "heterogeneity, separate fits of M0": (UNEQUAL, sk.ByGroup(sk.Huggins(), "year")),
    "heterogeneity, one fit of M0": (UNEQUAL, sk.Huggins(formula="1")),
    "heterogeneity, separate random effects": (
        UNEQUAL,
        sk.ByGroup(sk.Huggins(random_effect=True), "year"),
    ),
    "heterogeneity, separate averages": (UNEQUAL, sk.ByGroup(sk.ModelAverage(), "year")),
}
SEXES = {
    "the sexes are alike": {"coef": [], "group_coef": 0.0},
    "males are easier to catch": {"coef": [], "group_coef": 0.8},
    "the same, with heterogeneity": {"coef": [], "group_coef": 0.8, "random_effect_sd": 0.8},
}


def surveys(design, rate, n_surveys, rng):
    """One frame of yearly surveys, whose sizes are ``SIZE`` times the powers of ``rate``."""
    frames = [
        make_study(round(SIZE * rate**year), **design, random_state=rng).frame.assign(year=year)
        for year in range(n_surveys)
    ]
    return pd.concat(frames, ignore_index=True)


def changes_held(design, estimator, rng):
    """Whether the intervals hold a ratio of 0.8, a ratio of 1, and a yearly rate of 0.9."""
    held = {}
    for name, rate, n_surveys in (("ratio", 0.8, 2), ("no change", 1.0, 2), ("trend", 0.9, 4)):
        try:
            fit = estimator.fit(surveys(design, rate, n_surveys, rng))
            if name == "trend":
                limits = sk.size_trend(fit, "year")
            else:
                limits = sk.compare_sizes(fit, "year").iloc[0]
            held[name] = limits["lower"] <= rate <= limits["upper"]
        except sk.EstimationError:
            held[name] = False
    return held


def sexes_held(design, rng):
    """For each sex, whether the average's two intervals hold its size."""
    sizes = {"female": 300, "male": 200}
    frames = [
        make_study(size, **design, p_group=sex == "male", random_state=rng).frame.assign(sex=sex)
        for sex, size in sizes.items()
    ]
    frame = pd.concat(frames, ignore_index=True).drop(columns="z")
    table = sk.ModelAverage(progress=False).fit(frame).subpopulation_sizes("sex")
    return {
        f"{prefix}{sex}": table.loc[sex, f"{prefix}lower"]
        <= size
        <= table.loc[sex, f"{prefix}upper"]
        for prefix in ("", "profile_")
        for sex, size in sizes.items()
    }


def quietly(trial, seed):
    with warnings.catch_warnings(action="ignore"):
        return trial(np.random.default_rng(seed))


def percent_held(replay, label, trial):
    n_studies = replay.replicates(N_STUDIES)
    seeds = np.random.SeedSequence(seed_of(label)).spawn(n_studies)

    def simulate():
        jobs = (delayed(quietly)(trial, seed) for seed in seeds)
        return pd.DataFrame(Parallel(replay.options.jobs)(jobs))

    return 100 * replay.cached(label, n_studies, simulate).mean()


def asymptotic_cv(size, chance, n_occasions):
    """Of M0's estimate (Darroch 1958)."""
    q = 1 - chance
    return (size * (q**-n_occasions + n_occasions - 1 - n_occasions / q)) ** -0.5


def plan_row(replay, size, chance, n_occasions):
    plan = sk.plan_study(
        size,
        capture_probability=chance,
        n_occasions=n_occasions,
        n_replicates=replay.replicates(N_STUDIES),
        random_state=seed_of((size, chance, n_occasions)),
    )
    cv, formula = plan["cv"].iloc[0], asymptotic_cv(size, chance, n_occasions)
    return [size, chance, n_occasions, f"{cv:.4f}", f"{formula:.4f}", f"{cv / formula:.2f}"]


if __name__ == "__main__":
    with Replay(__doc__, "Change, sizes by group, and planning", quick_replicates=2) as replay:
        method = f"Per cent of {replay.replicates(N_STUDIES)} studies a cell, on five occasions."
        rows = []
        for label in replay.cells(METHODS):
            held = percent_held(replay, label, partial(changes_held, *METHODS[label]))
            figures = held["ratio"], held["trend"], 100 - held["no change"]
            rows.append([label, *(f"{figure:.1f}" for figure in figures)])
        replay.table(
            "Ratios and trends",
            f"{method} The first survey has {SIZE} animals. The ratio is 0.8, and the trend 0.9 a "
            "year over four surveys. The noisy covariate has a slope of 0.7 and an error variance "
            "of 0.5. Heterogeneity is logit-normal with an SD of 0.8 in every survey. A failed fit "
            "counts as a miss, and as a false alarm.",
            ["Study", "Ratio held", "Trend held", "False alarms"],
            rows,
        )

        rows = []
        for label in replay.cells(SEXES):
            held = percent_held(replay, label, partial(sexes_held, SEXES[label]))
            rows.append([label, *(f"{figure:.1f}" for figure in held)])
        replay.table(
            "The model average's sizes by sex",
            f"{method} There are 300 females and 200 males. Being male, or one SD of "
            "heterogeneity, adds 0.8 to the logit.",
            ["Study", "Females, robust", "Males, robust", "Females, profile", "Males, profile"],
            rows,
        )

        designs = [(100, 0.3, 4), (300, 0.15, 3), (300, 0.15, 8), (1000, 0.05, 5), (1000, 0.3, 5)]
        replay.table(
            "A plan's CV",
            "`plan_study` for equal chances, beside the asymptotic formula for M0 (Darroch 1958).",
            ["N", "Chance", "Occasions", "Plan", "Formula", "Ratio"],
            [plan_row(replay, *design) for design in replay.cells(designs)],
        )
