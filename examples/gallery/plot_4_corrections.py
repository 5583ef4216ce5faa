"""
For data scientists: the corrections compared
=============================================

One simulated population of 6,000 has a covariate that is noisy, and missing for some animals.
Either fault makes the naive size too low. Here each paper's correction is applied to it, with
scikit-learn's pipelines and cross-validation.
"""

# %%
# The data
# --------
# A capture frame is a DataFrame whose column names give their roles. ``x[1]``, ``x[2]``, ... are
# repeated readings of the noisy covariate, and ``z`` is exact.

import warnings

from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcapture as sk

study = sk.datasets.make_study(
    6000, error_variance=0.7, group_coef=-0.7, p_reading=0.7, random_state=0
)
study.frame.head()

# %%
# Estimators compose
# ------------------
# A method deals with the measurement error, and a wrapper around it deals with the missing values.
# ``OnCovariates`` applies a transformer to the covariates, and leaves the captures alone.


def scaled(estimator):
    return make_pipeline(sk.OnCovariates(StandardScaler()), estimator)


naive = scaled(sk.Huggins())
score = scaled(sk.ConditionalScore())  # Hwang, Huang and Wang (2007)
methods = {
    "neither corrected": sk.CompleteCase(naive),
    "only missing values corrected": sk.InverseProbabilityWeighting(naive),
    "only error corrected": sk.CompleteCase(score),
    # Stoklosa, Lee and Hwang (2019). A classifier can model which animals were measured.
    "score, weighted": sk.InverseProbabilityWeighting(score),
    "score, weighted by a classifier": sk.InverseProbabilityWeighting(
        score, propensity=LogisticRegression()
    ),
    "score, imputed": sk.MultipleImputation(score, random_state=0),
    # Xi, Watson, Wang and Yip (2009). It needs no wrapper.
    "parametric EM": scaled(sk.ParametricEM()),
    # Dotto and Farcomeni: a lower bound, corrected by simulation and extrapolation.
    "generalised Chao, SIMEX": sk.SIMEX(
        sk.InverseProbabilityWeighting(sk.GeneralizedChao()), n_simulations=20, random_state=0
    ),
}
table = sk.compare(methods, study.frame)
table

# %%
# The dashed line is the true size. Ignoring either fault lowers the estimate. This is one
# study, so each estimate is also off by chance; ``run_simulation`` measures bias over many.

display = sk.plotting.ComparisonDisplay.from_table(table)
_ = display.ax_.axvline(study.population_size, color="C1", ls="--")

# %%
# Coefficients in your own units
# ------------------------------
# The function ``coef_table`` sees through the scaler. The true slopes are 1 and -0.7.

fit = methods["parametric EM"].fit(study.frame)
sk.coef_table(fit).round(2)

# %%
# Choosing terms by cross-validation
# ----------------------------------
# ``score`` is the mean log-likelihood of the capture histories, so a search can choose a formula.
# The wrong formulas warn in each fold, which is silenced here.

search = GridSearchCV(
    sk.InverseProbabilityWeighting(sk.ConditionalScore()),
    {"estimator__formula": ["x", "x + z", "x * z"]},
    cv=KFold(5, shuffle=True, random_state=0),
)
with warnings.catch_warnings(action="ignore", category=sk.UnstableEstimateWarning):
    search.fit(study.frame)
print(search.best_params_, round(search.best_estimator_.population_size_))
