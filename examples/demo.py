"""The main job: correct a population size for noisy and missing covariates."""

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_study


def show(estimators, frame):
    for name, estimator in estimators.items():
        fit = estimator.fit(frame)
        low, high = fit.confidence_interval()
        print(f"  {name:<28}{fit.population_size_:8.1f}   95% interval {low:.1f} to {high:.1f}")


mice = load_deer_mice()
print(f"Deer mice in Colorado: {len(mice)} caught, with weight, sex and age as covariates")
show(
    {
        "naive": sk.Huggins(),
        "weights 80% reliable": sk.ConditionalScore(reliability=0.8),
    },
    mice,
)

study = make_study(10_000, error_variance=1.0, random_state=0)
print(f"\nA simulated study: {len(study.frame)} caught, and measured with error at each capture")
print(f"  {'true size':<28}{study.population_size:8.1f}")
show(
    {
        "naive": sk.Huggins(),
        "regression calibration": sk.RegressionCalibration(),
        "conditional score": sk.ConditionalScore(),
    },
    study.frame,
)

study = make_study(10_000, error_variance=1.0, p_reading=0.7, random_state=0)
unmeasured = study.frame["x[1]"].isna().sum()
print(f"\nThe same with 30% of the readings not taken: {unmeasured} animals have none")
print(f"  {'true size':<28}{study.population_size:8.1f}")
show(
    {
        "naive, complete cases": sk.CompleteCase(sk.Huggins()),
        "corrected, complete cases": sk.CompleteCase(sk.ConditionalScore()),
        "corrected and weighted": sk.InverseProbabilityWeighting(sk.ConditionalScore()),
        "corrected and imputed": sk.MultipleImputation(sk.ConditionalScore(), random_state=0),
        "parametric EM": sk.ParametricEM(),
    },
    study.frame,
)
