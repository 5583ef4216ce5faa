"""
Harvest mice, from the data to a report
=======================================

142 mice on 14 occasions in Taiwan (Stoklosa, Hwang, Wu and Huggins 2011). The data are downloaded
on first use, so this page has no output; run it as a script or a notebook.
"""

# %%
import skcapture as sk

mice = sk.datasets.fetch_harvest_mouse(first_capture=True)
print(sk.diagnostics.describe(mice))

# %%
# Heavy mice are caught more often, and a mouse that was caught comes back. The usual model with
# mass alone misses the second, and gives about half of what the data support.

table = sk.compare({"mass": sk.Huggins(), "and behaviour": sk.Huggins(behavior=True)}, mice)
print(table[["population_size", "lower", "upper", "delta_aicc"]].round())

# %%
# Each mass is a mean of weighings, whose error the data do not give. Here a tenth of the masses'
# variance is taken to be error.

fit = sk.ModelAverage(reliability=0.9).fit(mice)
print(fit.summary())

# %%
# The report has that answer, the findings, the plots and a paragraph of methods.

sk.report(mice, reliability=0.9, title="Harvest mice").save("harvest_mice.html")
