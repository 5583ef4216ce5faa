"""
For fisheries biologists: depletion in four reaches
===================================================

Each reach of a stream was closed with nets and electrofished in up to three passes. How many trout
were in each, and how dense were they? The catches are made up for this example.
"""

# %%
# The data
# --------
# There is a row for each reach, and a column for each pass. The lower reach had only two passes.
# Pass the path of your file in place of this table.

import pandas as pd

import skcapture as sk

sheet = pd.DataFrame(
    {
        "reach": ["upper", "middle", "lower", "side"],
        "area": [240, 410, 520, 60],  # in square metres
        "pass1": [61, 120, 88, 4],
        "pass2": [24, 51, 35, 3],
        "pass3": [9, 20, None, 3],
    }
)
catches = sk.io.read_captures(sheet, by="reach", drop="area")
catches.head()

# %%
# Each reach by itself
# --------------------
# ``Removal`` is Carle and Strub's estimator. The catch in the side channel hardly falls, so its
# size has no upper limit, and the fit warns of that.

separate = sk.ByGroup(sk.Removal(), by="reach").fit(catches)
separate.sizes_[["n_observed", "population_size", "lower", "upper", "status"]].round()

# %%
# Sharing one catchability
# ------------------------
# If the same crew fished every reach in the same way, the side channel can borrow the others'
# chance of capture. ``formula="1"`` gives all the fish one chance.

shared = sk.Huggins(formula="1").fit(catches)
sizes = shared.subpopulation_sizes("reach")
_ = sk.plotting.GroupSizesDisplay.from_table(sizes)

# %%
# Density
# -------
# The nets enclose each reach, so its size over its area is a true density. Here it is in fish for
# each 100 square metres.

areas = sheet.set_index("reach")["area"]
(100 * sizes[["population_size", "lower", "upper"]].div(areas, axis=0)).round(1)

# %%
# What if some fish are harder to catch?
# --------------------------------------
# The intervals above assume that all the fish are equally catchable. Small fish often are not, and
# then removal estimates are too low. The report uses the model average, whose robust intervals
# allow for that, and are much wider. ``page.save("trout.html")`` would write the whole page.

page = sk.report(catches, by="reach", pooled=True, area="area")
print(page)
