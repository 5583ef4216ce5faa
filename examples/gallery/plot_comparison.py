"""
Comparing methods
=================

A simulated population of 3,000, in which the covariate is noisy and some animals were never
measured. Either fault makes the naive size too low.
"""

# %%
import skcapture as sk
from skcapture.plotting import ComparisonDisplay

study = sk.datasets.make_study(3000, error_variance=1.0, p_reading=0.7, random_state=0)
sk.diagnostics.describe(study.frame)

# %%
# The unmeasured animals are mostly those caught once. Each of the first three methods below
# ignores one fault or both.

naive, score = sk.Huggins(), sk.ConditionalScore()
table = sk.compare(
    {
        "naive, complete cases": sk.CompleteCase(naive),
        "naive, weighted": sk.InverseProbabilityWeighting(naive),
        "corrected, complete cases": sk.CompleteCase(score),
        "corrected, weighted": sk.InverseProbabilityWeighting(score),
        "corrected, imputed": sk.MultipleImputation(score, random_state=0),
        "parametric EM": sk.ParametricEM(),
        "Chao's lower bound": sk.Chao(),
    },
    study.frame,
)
table[["population_size", "se", "lower", "upper", "status"]].round()

# %%
# The dashed line is the true size.

display = ComparisonDisplay.from_table(table)
_ = display.ax_.axvline(study.population_size, color="C1", ls="--")
