"""The model average on real populations whose true size is known.

The data's licences keep them out of the project. They are read from ../shared/data/known_size,
which has a capture frame for each set, and their true sizes in index.csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _average_fits import direction_tally, fit_row, holds
from _shared import Replay
from joblib import Parallel, delayed

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "known_size"
SUMMARY = ["Sets", "Robust holds", "Profile holds", "Upper / lower", "Log error", "Worst factor"]


def fit_set(name, truth, with_covariates):
    """The set's row; or None if it was to have covariates, and has none."""
    frame = pd.read_csv(FOLDER / f"{name}.csv")
    frequencies = frame.pop("frequency") if "frequency" in frame else None
    captures = frame.filter(regex=r"^(capture\[|list\[|n_)")
    if with_covariates and captures.shape == frame.shape:
        return None
    return fit_row(frame if with_covariates else captures, truth, sample_weight=frequencies)


def fit_sets(index, with_covariates, n_jobs):
    jobs = (delayed(fit_set)(name, size, with_covariates) for name, size in index["size"].items())
    rows = dict(zip(index.index, Parallel(n_jobs)(jobs), strict=True))
    fits = pd.DataFrame.from_dict({name: row for name, row in rows.items() if row}, "index")
    return fits.join(index[["kind", "size"]])


def summary(fits):
    """A refusal counts as a miss, and as the largest width and error in the medians."""
    errors = np.log(fits["estimate"]).abs()
    return [
        len(fits),
        holds(fits).sum(),
        holds(fits, "profile_").sum(),
        f"{(fits['upper'] / fits['lower']).fillna(np.inf).median():.2f}",
        f"{errors.fillna(np.inf).median():.3f}",
        f"{np.exp(errors.max()):.1f}",
    ]


def miss_row(name, fit):
    if np.isnan(fit["estimate"]):
        return [name, f"{fit['size']:,}", "refused", "", ""]
    sizes = [f"{fit[column] * fit['size']:,.0f}" for column in ("estimate", "lower", "upper")]
    return [name, f"{fit['size']:,}", *sizes]


if __name__ == "__main__":
    if not FOLDER.is_dir():
        print(f"The data sets are not in {FOLDER}.", file=sys.stderr)
        sys.exit(0)
    with Replay(__doc__, "The model average on real populations") as replay:
        index = pd.read_csv(FOLDER / "index.csv", index_col="name")
        if replay.options.quick:
            index = index.loc[["tees_2_teams", "darters", "taxis"]]
        plain, adjusted = (fit_sets(index, flag, replay.options.jobs) for flag in (False, True))
        rows = [["All, without covariates", *summary(plain)]]
        rows += [[f"Kind: {kind}", *summary(fits)] for kind, fits in plain.groupby("kind")]
        rows.append(["All that have covariates, with them", *summary(adjusted)])
        text = (
            "How many 95% intervals hold the true size; the median ratio of the robust limits; the "
            "median absolute log of the estimate over the truth; and the worst such factor."
        )
        replay.table("Coverage and error", text, ["Data", *SUMMARY], rows)

        both = pd.concat([plain, adjusted.rename(index="{}, with covariates".format)])
        misses = [miss_row(name, fit) for name, fit in both[~holds(both)].iterrows()]
        n_stated, n_right = direction_tally(both)
        text = f"Of all the fits, {n_stated} stated a direction, and {n_right} erred that way."
        replay.table("The misses", text, ["Set", "Truth", "Estimate", "Lower", "Upper"], misses)
