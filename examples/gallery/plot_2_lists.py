"""
For epidemiologists: three lists of one outbreak
================================================

Hepatitis A broke out among students in northern Taiwan in 1995 (Chao and others 1997). A serum
test, hospitals' reports and questionnaires found 271 cases between them. How many did all three
miss?
"""

# %%
# The data
# --------
# Each row is one overlap of the lists. A file with a row for each person reads in the same way,
# without ``frequency``, and its other columns become covariates.

import pandas as pd

import skcapture as sk

overlaps = pd.DataFrame(
    {
        "serum": [1, 0, 0, 1, 1, 0, 1],
        "hospital": [0, 1, 0, 1, 0, 1, 1],
        "questionnaire": [0, 0, 1, 0, 1, 1, 1],
        "cases": [69, 55, 63, 21, 17, 18, 28],
    }
)
lists = ["serum", "hospital", "questionnaire"]
cases = sk.io.read_captures(overlaps, lists=lists, frequency="cases")
sk.diagnostics.describe(cases)

# %%
# Are the lists independent?
# --------------------------
# The simplest model says that being on one list tells nothing about being on another. ``compare``
# fits it beside others, and keeps each one's warnings in the table.

table = sk.compare(
    {
        "independent": sk.LogLinear(),
        "one pair depends": sk.LogLinear([("serum", "hospital")]),
        "Chao's lower bound": sk.LogLinear(heterogeneity="chao"),
        "Poisson term": sk.LogLinear(heterogeneity="poisson"),
        "Darroch's term": sk.LogLinear(heterogeneity="darroch"),
    },
    cases,
    return_estimators=True,
)
table

# %%
# They are not independent. Far more cases are on all three lists than that model expects, as
# happens when some people are more visible to every source. Its size is therefore too low.

_ = sk.plotting.OverlapDisplay.from_estimator(table.loc["independent", "estimator"])

# %%
# The answer to report
# --------------------
# The three terms for heterogeneity fit exactly alike, yet their sizes differ threefold. No one
# model's interval shows that doubt. The model average's robust interval does.

fit = sk.ModelAverage().fit(cases)
fit

# %%
# The upper limit rests on an assumption: that every case had some least chance of being on a list.
# This plot shows how much that matters. If you can defend a value, pass it as ``min_chance``.

_ = sk.plotting.SizeBoundsDisplay.from_estimator(fit)

# %%
# The completeness of the three lists together is the number found over the size.

lower, upper = fit.confidence_interval()
found = fit.n_observed_
print(f"{found / fit.population_size_:.0%} found ({found / upper:.0%} to {found / lower:.0%})")
