"""What the replays share: their options, seeded cells, and printed figures set beside ours."""

import argparse
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import skcapture as sk

KEY = (
    "Each entry is the printed figure / ours. An asterisk marks a difference of more than three "
    "Monte Carlo errors, counting the paper's and its rounding."
)


class Replay:
    """A script's command line, and the cells that it runs."""

    def __init__(self, description, quick_replicates=6):
        parser = argparse.ArgumentParser(description=description.partition("\n")[0])
        parser.add_argument("--quick", action="store_true", help="a few replicates of a few cells")
        parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
        parser.add_argument("--cache", type=Path, help="a folder that keeps finished cells")
        self.options, self.quick_replicates = parser.parse_args(), quick_replicates

    def cells(self, cells):
        """All of them, or in quick mode the first and the last."""
        cells = list(cells)
        return list(dict.fromkeys([cells[0], cells[-1]])) if self.options.quick else cells

    def replicates(self, full):
        return self.quick_replicates if self.options.quick else full

    def run(self, name, estimators, simulator, replicates=1000, intervals=("wald", "lognormal")):
        """Each estimator's fits, by its name. The seed follows from the cell's name."""
        replicates, cache = self.replicates(replicates), self.options.cache
        seed = zlib.crc32(repr(name).encode())
        path = cache and cache / f"{seed}-{replicates}.pickle"
        if path and path.exists():
            fits = pd.read_pickle(path)
        else:
            fits = sk.run_simulation(
                estimators,
                simulator,
                replicates,
                intervals=intervals,
                n_jobs=self.options.jobs,
                random_state=seed,
                progress=False,
            ).replicates
            if path:
                cache.mkdir(parents=True, exist_ok=True)
                fits.to_pickle(path)
        groups = fits.groupby("estimator", sort=False)
        return {label: group.set_index("replicate") for label, group in groups}


def performance(fits):
    return sk.SimulationResult(fits).summary().iloc[0]


def beside(printed, ours, error):
    """The printed figure and ours, with an asterisk beyond three errors and the rounding."""
    digits = len(printed.partition(".")[2])
    differs = abs(ours - float(printed)) > 3 * error + 0.5 * 10**-digits
    return f"{printed} / {ours:.{digits}f}" + ("\\*" if differs else "")


def share_beside(printed, events, n_paper, scale=1):
    """The same for the share of events; ``scale`` is 100 where the paper prints percentages."""
    pooled = (events.sum() + n_paper * float(printed) / scale) / (len(events) + n_paper)
    error = np.sqrt(pooled * (1 - pooled) * (1 / max(len(events), 1) + 1 / n_paper))
    return beside(printed, scale * events.mean(), scale * error)


def compared(printed, estimates, errors, truth, n_paper, z=1.96, scale=1):
    """A paper's mean, spread, mean standard error and Wald coverage, beside ours."""
    mean, sd, mean_se, coverage = printed.split()
    estimates, errors = estimates.dropna(), errors.dropna()
    both = np.sqrt(1 + len(estimates) / n_paper)
    sd_error = ((estimates - estimates.mean()) ** 2).sem() / (2 * estimates.std())
    return [
        beside(mean, estimates.mean(), np.hypot(estimates.sem(), float(sd) / np.sqrt(n_paper))),
        beside(sd, estimates.std(), both * sd_error),
        beside(mean_se, errors.mean(), both * errors.sem()),
        share_beside(coverage, (estimates - truth).abs() <= z * errors, n_paper, scale),
    ]


def sizes_compared(printed, fits, n_paper=1000):
    """The same for a cell's sizes, with coverage in per cent."""
    truth = fits["true_size"].iloc[0]
    return compared(printed, fits["population_size"], fits["se"], truth, n_paper, scale=100)


FIGURES = ["Mean", "SD", "Mean SE", "Coverage"]
COVERAGE = ["Bias %", "SE / SD", "Failed %", "Wald", "Log-normal"]


def coverage(fits):
    """Figures for COVERAGE. The default interval is marked where it misses its target."""
    row = performance(fits)
    return [
        f"{100 * row['relative_bias']:+.1f}",
        f"{row['mean_se'] / row['sd']:.2f}",
        f"{100 * row['failure_rate']:.1f}",
        f"{100 * row['coverage_wald']:.1f}",
        marked(100 * row["coverage_lognormal"], fits["true_size"].iloc[0]),
    ]


def marked(percent, size):
    """The targets are 93 to 97% from N = 1000, and at least 92% below."""
    met = 93 <= round(percent, 1) <= 97 if size >= 1000 else round(percent, 1) >= 92
    return f"{percent:.1f}" if met else f"**{percent:.1f}**"


def show(title, text, header, rows):
    print(f"## {title}\n\n{text}\n")
    for row in (header, ["---:"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def show_coverage(title, labels, rows, replicates):
    text = (
        f"Per cent of {replicates:,} studies, counting a failed fit as a miss. Bold misses the "
        "target: 93 to 97 from N = 1,000, and at least 92 below."
    )
    show(title, text, [*labels, *COVERAGE], rows)
