"""
A known sex ratio and three instruments
=======================================

These data are **simulated**, in the shape of Dotto and Farcomeni's study of whale sharks. Of 350
sharks about a third are seen in 181 days, and about ten males for each female. Length is judged by
eye, by tape or by laser.
"""

# %%
import skcapture as sk
from skcapture.plotting import SIMEXDisplay

study = sk.datasets.make_whale_sharks(random_state=1)
study.frame["sex"].value_counts()

# %%
# So few females are seen that the data cannot tell a rare sex from a hidden one: with none seen
# twice, the free fit has no finite size. A birth ratio of 1.02 males for each female settles it.

terms = {"behavior": True, "occasion_covariates": {"cloud": study.parameters["cloud"]}}
constrained = sk.GeneralizedChao(group="sex", ratio={"m": 1.02, "f": 1}, **terms)
table = sk.compare(
    {
        "Chao": sk.Chao(),
        "with covariates": sk.GeneralizedChao(**terms),
        "and the sex ratio": constrained,
    },
    study.frame,
)
table[["population_size", "se", "lower", "upper", "status"]].round()

# %%
# SIMEX then corrects for the error in length, with each instrument's variance estimated from the
# replicates. The diagonal design needs 5 points where the paper's grid has 125.

simex = sk.SIMEX(constrained, design="diagonal", n_simulations=40, random_state=0, progress=False)
simex.fit(study.frame)
print(
    f"{simex.population_size_:.0f} sharks, with a standard error of {simex.population_size_se_:.0f}"
)
print({name: round(variance, 2) for name, variance in simex.error_variance_.items()})

# %%
_ = SIMEXDisplay.from_estimator(simex, quantity="length")
