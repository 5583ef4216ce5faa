"""
Sensitivity to an unknown reliability
=====================================

V. Reid's deer mice (Otis and others 1978) have one weight each, so the data cannot say how precise
the weights are. How much does the size depend on that?
"""

# %%
import skcapture as sk
from skcapture.plotting import SensitivityDisplay

mice = sk.datasets.load_deer_mice()
reliabilities = [1.0, 0.95, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6]
table = sk.sensitivity(sk.ConditionalScore(), "reliability", reliabilities, mice)
table[["population_size", "lower", "upper", "status"]].round(1)

# %%
_ = SensitivityDisplay.from_table(table)

# %%
# Age explains most of the variation in weight, so a modest error is a large share of what is left,
# and a low reliability has no valid root.

print(table["message"].iloc[-1])

# %%
# The choice of model matters too. These mice are trap-happy, and allowing for that raises the size.

sk.compare(mice)[["population_size", "lower", "upper", "weight"]].round(2)
