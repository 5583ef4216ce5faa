"""
For ecologists: from a field sheet to a trend
=============================================

Voles were trapped on five nights in each of three years. How many were there, how many of each
sex, and are they declining? The sheet is simulated, with true sizes of 180, 140 and 100.
"""

# %%
# A field sheet has a row for each capture. This cell only makes one; you would have a file.

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import skcapture as sk

rng = np.random.default_rng(0)
records = []
for year, size in {2022: 180, 2023: 140, 2024: 100}.items():
    true_mass = rng.normal(30, 5, size)
    sex = rng.choice(["F", "M"], size)
    chance = expit(-1 + 0.12 * (true_mass - 30))
    for night in range(1, 6):
        date = f"{year}-06-{night:02}"
        for vole in np.flatnonzero(rng.random(size) < chance):
            mass = round(rng.normal(true_mass[vole], 2), 1) if rng.random() < 0.85 else None
            records.append((date, f"V{year}-{vole}", "vole", sex[vole], mass))
        records.append((date, f"S{year}-{night}", "shrew", "F", 8.0))
sheet = pd.DataFrame(records, columns=["date", "tag", "species", "sex", "mass"])
folder = Path(tempfile.mkdtemp())
sheet.to_csv(folder / "traps.csv", index=False)
sheet.head()

# %%
# Read the sheet
# --------------
# ``where`` keeps one species. ``by`` makes each year a study of its own, since the population is
# closed only within a year. The masses differ between captures, so they become readings with error.

voles = sk.io.read_captures(folder / "traps.csv", where={"species": "vole"}, by="year")
voles.head()

# %%
# Look at the data before you fit them. Most of the voles that were never weighed were caught only
# once, so dropping them would bias the size.

latest = voles[voles["year"] == 2024].drop(columns="year")
sk.diagnostics.describe(latest)

# %%
# One year's size
# ---------------
# The model average corrects for the error in the masses, and for the missing ones. Report its
# robust interval.

fit = sk.ModelAverage().fit(latest)
fit

# %%

fit.subpopulation_sizes("sex").round()

# %%
# The change over the years
# -------------------------
# ``rate`` is the factor by which the size changes each year. The true one is about 0.75.

yearly = sk.ByGroup(sk.ModelAverage(), by="year").fit(voles)
sk.size_trend(yearly, "year").round(2)

# %%

_ = sk.plotting.TrendDisplay.from_estimator(yearly, "year")

# %%
# A report to send
# ----------------
# Add ``by="year"`` and pass all the voles for one page on the three years.

sk.report(latest, title="Voles in 2024").save(folder / "voles.html")
