"""
Splines and a propensity model
==============================

A Pipeline lets capture probability bend with a covariate, and a scikit-learn classifier models
which animals were measured. The data are simulated, with a true size of 2,000.
"""

# %%
import matplotlib.pyplot as plt
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import skcapture as sk
from skcapture.plotting import CaptureProbabilityDisplay, InfluenceDisplay

study = sk.datasets.make_study(
    2000,
    n_occasions=8,
    distribution="uniform",
    error_variance=0.02,
    group_coef=-0.7,
    p_measured=lambda counts, z: expit(-0.5 + 0.7 * counts + 0.7 * z),
    random_state=0,
)

# %%
# The wrapper fits the Pipeline to the measured animals, and weights them to stand for the rest.

splines = SplineTransformer(n_knots=3, degree=2, include_bias=False)
model = make_pipeline(sk.ReplicateAverager(), sk.OnCovariates(splines, columns="x"), sk.Huggins())
fit = sk.InverseProbabilityWeighting(model, propensity=LogisticRegression()).fit(study.frame)
fit

# %%
# A spline is least sure at the ends of its range, and the low end is where the unseen animals are.
# So look at who carries the estimate.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
CaptureProbabilityDisplay.from_estimator(fit, "x", by="z", ax=left)
_ = InfluenceDisplay.from_estimator(fit, ax=right)
