"""From a real file to an answer; then a simulated study, in which the truth is known."""

from importlib.resources import files

import skcapture as sk

with (files("skcapture.datasets") / "_files" / "deer_mice.csv").open("rb") as file:
    mice = sk.io.read_captures(file)
print("Deer mice in Colorado, with a tenth of the weights' variance taken as error\n")
print(sk.ModelAverage(reliability=0.9).fit(mice).summary())
sk.report(mice, reliability=0.9, title="Deer mice").save("report.html")
print("\nThe findings, plots and methods are in report.html")

study = sk.datasets.make_study(2000, random_effect_sd=0.7, p_reading=0.7, random_state=0)
print("\n2,000 simulated animals, with a noisy covariate, missing values, and hidden differences\n")
estimators = {
    "naive": sk.CompleteCase(sk.Huggins()),
    "corrected for error and missing values": sk.JointLikelihood(),
    "model average": sk.ModelAverage(),
}
table = sk.compare(estimators, study.frame)
print(table[["population_size", "lower", "upper", "status"]].round())
