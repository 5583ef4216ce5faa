"""The model average on simulated studies, of kinds that it is not told of."""

from collections import Counter
from functools import partial
from itertools import product

import _average_studies as studies
import numpy as np
import pandas as pd
from _average_fits import direction_tally, fit_row, holds
from _shared import Replay, seed_of
from joblib import Parallel, delayed

N_STUDIES = 200


def shaped(size, shape, feature=""):
    label = f"{shape}, with {feature}" if feature else shape
    return label, size, partial(studies.shaped, shape, feature)


# Each table has its description, and for each row a label, a size and a function that draws a
# study.
TABLES = {
    "Studies that need a particular term": (
        "The functions in `examples/replay/_average_studies.py` give each design. Beside "
        "the noise, the strong covariate is marked as noisy and read once, so its finding is due.",
        [
            ("time, behaviour and heterogeneity", 400, studies.time_behaviour_heterogeneity),
            ("trap-happy, with an empty night", 400, studies.empty_night),
            ("trap-shy", 400, studies.trap_shy),
            ("trap-shy, with heterogeneity", 400, studies.shy_and_heterogeneous),
            ("only males are trap-happy", 400, studies.trap_happy_males),
            ("two lists, each favoured by one sex", 2000, studies.lists_favouring_sexes),
            ("a register with 1 to 36 months at risk", 1000, studies.months_at_risk),
            ("removals with unequal effort", 500, studies.unequal_effort),
            ("a register with one blank sex", 2000, studies.one_blank),
            ("a one-inflated register", 1000, studies.one_inflated),
            ("a noise covariate beside a strong one", 300, studies.noise_beside_signal),
            ("a chance that rises over 35 occasions", 300, studies.rising_chance),
        ],
    ),
    "Large studies, and studies that catch nearly all": (
        "Equal chances are 0.3, or 0.6 at high capture. Unequal occasions run from 0.05 to 0.9.",
        [
            ("equal chances", 5000, studies.equal_chances),
            ("high capture", 300, partial(studies.equal_chances, p=0.6)),
            ("unequal occasions", 1000, studies.unequal_occasions),
            shaped(20_000, "logit-normal"),
            shaped(20_000, "a fifth rarely caught"),
        ],
    ),
    "Heterogeneity alone": (
        "The chances are 0.25; logit-normal about -1.2 with SD 0.9; 70% at 0.15 and 30% at 0.55; "
        "or Beta(2, 5).",
        [shaped(size, shape) for size, shape in product((100, 300, 1000), studies.SHAPES)],
    ),
    "Shapes that no model has": (
        "The chances are uniform on 0.03 to 0.55; 0.07, 0.25 or 0.6; a fifth at 0.04 and the rest "
        "at 0.35; or from gamma rates with shape 1.2.",
        [shaped(300, shape) for shape in studies.OTHER_SHAPES],
    ),
    "With time, behaviour or a noisy covariate": (
        "The occasions' logits differ by up to 1.3; a first capture adds 0.7; or a normal "
        "covariate has slope 0.7 and error variance 0.5, and is read at 70% of captures.",
        [
            shaped(300, shape, feature)
            for feature in ("time", "behaviour", "a noisy covariate")
            for shape in studies.SHAPES
        ],
    ),
    "Broken assumptions": (
        "The chance is 0.4 on eight occasions. No interval allows for these faults, so what "
        "matters is the finding.",
        [
            ("3% of ids are misread", 500, studies.misread_ids),
            ("15% more are transients", 500, studies.transients),
        ],
    ),
}
HEADER = ["Truth", "N", "Robust %", "Profile %", "Estimate", "Lower", "Upper", "Findings %"]


def one_fit(draw, size, seed):
    return fit_row(draw(size, np.random.default_rng(seed)), size)


def fits_of(replay, label, size, draw):
    n_studies = replay.replicates(N_STUDIES)
    seeds = np.random.SeedSequence(seed_of((label, size))).spawn(n_studies)

    def simulate():
        jobs = (delayed(one_fit)(draw, size, seed) for seed in seeds)
        return pd.DataFrame(Parallel(replay.options.jobs)(jobs))

    return replay.cached((label, size), n_studies, simulate)


def table_row(label, size, fits):
    robust = 100 * holds(fits).mean()
    codes = Counter(code for codes in fits["codes"] for code in set(codes))
    return [
        label,
        f"{size:,}",
        f"{robust:.1f}" if robust >= 92 else f"**{robust:.1f}**",
        f"{100 * holds(fits, 'profile_').mean():.1f}",
        *(f"{fits[name].median():.2f}" for name in ("estimate", "lower", "upper")),
        f"{100 * fits['codes'].map(bool).mean():.1f}",
        f"`{codes.most_common(1)[0][0]}`" if codes else "",
    ]


if __name__ == "__main__":
    with Replay(__doc__, "The model average in simulation", quick_replicates=1) as replay:
        method = (
            f"{replay.replicates(N_STUDIES)} studies a row, on six occasions unless stated. The "
            "two intervals' coverages count a refusal as a miss. The estimate and the robust "
            "limits are medians, as multiples of the truth. "
        )
        tallies = []
        for title, (description, cells) in TABLES.items():
            rows, tables = [], []
            for label, size, draw in cells[:1] if replay.options.quick else cells:
                tables.append(fits_of(replay, label, size, draw))
                rows.append(table_row(label, size, tables[-1]))
            replay.table(title, method + description, [*HEADER, "Commonest"], rows)
            tallies.append([title, *direction_tally(pd.concat(tables))])
            method = ""
        text = "Fits with a finding that says too low or too high, and those that erred that way."
        replay.table("Stated directions", text, ["Table", "Stated", "Right"], tallies)
