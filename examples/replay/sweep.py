"""Fit every valid pairing of estimator, wrapper and data feature to a large known population.

The script fails if a size is off by over four standard errors with no warning. A pairing that is
refused, or that warns, has told the user. A new estimator needs only its entry in METHODS.
"""

import sys
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, product

import pandas as pd
from _field_study import field_study
from _shared import Replay, seed_of

import skcapture as sk

SIZE, QUICK_SIZE, LIMIT = 30_000, 10_000, 4
FEATURES = ("time", "behaviour", "losses", "unsampled", "effort")
ARGUMENTS = {"time": "time", "behaviour": "behavior"}


@dataclass(frozen=True)
class Method:
    estimator: object
    # The simulator's settings under which the method's assumptions hold.
    design: dict = field(default_factory=dict)
    # Features that it allows for with no argument. One that it has no way to model is not tried.
    allows: tuple = ()
    # Whether it is slow, and so meets the features one at a time and all together only.
    slow: bool = False

    def for_features(self, features):
        """With the terms that those features need; None if there are none such."""
        settings = {}
        for feature in set(features) & set(ARGUMENTS) - set(self.allows):
            if ARGUMENTS[feature] not in self.estimator.get_params():
                return None
            settings[ARGUMENTS[feature]] = True
        if "effort" in features and not self.design.get("coef", 1):
            return None
        return type(self.estimator)(**self.estimator.get_params() | settings)


NOISY, ALIKE = {"error_variance": 0.5}, {"coef": 0}
CORRELATED = NOISY | {"error_correlation": 0.8}
METHODS = {
    "Huggins": Method(sk.Huggins()),
    "Huggins, second form": Method(sk.Huggins(horvitz_thompson="second"), slow=True),
    "Huggins, random effect": Method(sk.Huggins(random_effect=True), {"hidden_sd": 0.7}, slow=True),
    "Huggins, formula": Method(sk.Huggins(formula=". + I(x**2) + x:trend + previous"), slow=True),
    "Score": Method(sk.ConditionalScore(), NOISY),
    "Score, correlated errors": Method(sk.ConditionalScore(), CORRELATED, slow=True),
    "Score, GMM": Method(sk.ConditionalScore(replicates="gmm"), NOISY, slow=True),
    "Calibration, no error": Method(sk.RegressionCalibration(error_variance=0)),
    "EM": Method(sk.ParametricEM(), NOISY, slow=True),
    "EM, correlated errors": Method(sk.ParametricEM(), CORRELATED, slow=True),
    "Generalised Chao": Method(sk.GeneralizedChao()),
    "Chao": Method(sk.Chao(finite_sample=True), ALIKE, ("time",)),
    "Chao, textbook": Method(sk.Chao(), ALIKE),
    "Zelterman": Method(sk.Zelterman(), ALIKE),
    "Truncated Poisson": Method(sk.TruncatedPoisson(), ALIKE),
    "Martingale": Method(sk.ContinuousTimeMartingale(theta=1), ALIKE, ("time",)),
    "Corrected Chao": Method(sk.CorrectedChao(), NOISY, slow=True),
    "Joint likelihood": Method(sk.JointLikelihood(n_components=1), NOISY, slow=True),
    "Finite mixture": Method(sk.FiniteMixture(), slow=True),
    "Beta-binomial": Method(sk.BetaBinomial(), slow=True),
    "Log-linear": Method(sk.LogLinear(), allows=("time",), slow=True),
    "Truncated count": Method(sk.TruncatedCount(), ALIKE, slow=True),
    "Poisson process": Method(sk.PoissonProcess(), ALIKE, slow=True),
    "Model average": Method(sk.ModelAverage(), ALIKE, ("time", "behaviour"), slow=True),
    "Jackknife": Method(sk.Jackknife(), ALIKE, slow=True),
    "Sample coverage": Method(sk.SampleCoverage(), ALIKE, slow=True),
    "Petersen": Method(sk.Petersen(), ALIKE, ("time",), slow=True),
    "Schnabel": Method(sk.Schnabel(), ALIKE, ("time",), slow=True),
    "Removal": Method(sk.Removal(), ALIKE, ("behaviour",), slow=True),
}
SEEDED = {"random_state": 0}
simex = partial(sk.SIMEX, n_simulations=2, progress=False, **SEEDED)
# Each wrapper, with the gaps that it is tried on and what it adds to the design.
WRAPPERS = {
    "none": (lambda inner: inner, [None], {}),
    "weighting": (sk.InverseProbabilityWeighting, ["at random", "by history"], {}),
    "imputation": (partial(sk.MultipleImputation, n_imputations=3, **SEEDED), ["by history"], {}),
    "SIMEX": (simex, [None], NOISY),
    "SIMEX, correlated errors": (simex, [None], CORRELATED),
    "SIMEX over weighting": (
        lambda m: simex(sk.InverseProbabilityWeighting(m)),
        ["by history"],
        NOISY,
    ),
    "bootstrap": (partial(sk.Bootstrap, n_resamples=20, progress=False, **SEEDED), [None], {}),
    "groups": (lambda inner: sk.ByGroup(inner, "half"), [None], {}),
    # It is sound only where being measured has nothing to do with capture, as with no gaps.
    "complete cases": (sk.CompleteCase, [None], {}),
    "full likelihood": (sk.FullLikelihood, [None], {}),
    "penalty": (sk.Penalized, [None], {}),
}


def pairings():
    few = [(), *((feature,) for feature in FEATURES), FEATURES]
    for (name, method), wrapper in product(METHODS.items(), WRAPPERS):
        sets, gaps = few + list(combinations(FEATURES, 2)), WRAPPERS[wrapper][1]
        if method.slow or wrapper not in ("none", "weighting", "imputation"):
            sets = few
        if wrapper in ("bootstrap", "groups", "complete cases", "full likelihood", "penalty"):
            sets = [] if method.slow else [()]  # at this size they only pass it on
        if name.startswith(("EM", "Joint")):  # it takes gaps by itself
            sets, gaps = (sets, [None, "by history"]) if wrapper == "none" else ([], gaps)
        is_naive = name.startswith(("Huggins", "Generalised")) and not method.slow
        if ("SIMEX" in wrapper and not is_naive) or (method.design == ALIKE and gaps != [None]):
            continue
        for features, gap in product(sets, gaps):
            if method.for_features(features) is not None:
                yield name, wrapper, features, gap


def fitted_row(pairing, size):
    """Simulate a study for the pairing, and return its row of a comparison."""
    name, wrapper, features, gaps = pairing
    wrap, _, design = WRAPPERS[wrapper]
    settings = METHODS[name].design | design
    frame = field_study(size, features, gaps=gaps, random_state=seed_of(pairing), **settings).frame
    if wrapper == "groups":
        frame["half"] = frame.index % 2
    estimator = wrap(METHODS[name].for_features(features))
    return sk.compare([estimator], frame, progress=False).iloc[0]


def outcome(pairing, size):
    row = fitted_row(pairing, size)
    z = (row["population_size"] - size) / row["se"]
    error = 100 * (row["population_size"] / size - 1)
    return {"z": z, "error": error, "status": row["status"], "message": row["message"]}


def main(replay):
    size, chosen = (QUICK_SIZE, slice(0, None, 9)) if replay.options.quick else (SIZE, slice(None))
    rows, flagged = [], []
    for name in METHODS:
        own = [pairing for pairing in pairings() if pairing[0] == name][chosen]
        table = replay.cached(
            ("sweep", own), size, lambda own=own: pd.DataFrame([outcome(p, size) for p in own])
        )
        ok, warned = (table[table["status"] == status] for status in ("ok", "warning"))
        largest = f"{ok['z'].abs().max():.1f}" if len(ok) else ""
        rows.append(
            [name, len(table), len(ok), len(warned), len(table) - len(ok) - len(warned), largest]
        )
        for k, row in table[table["z"].abs().gt(LIMIT) & table["status"].eq("ok")].iterrows():
            _, wrapper, features, gaps = own[k]
            flagged.append(
                f"{name}; {wrapper}; {features}; gaps {gaps}: "
                f"{row['error']:+.1f}%, z = {row['z']:.1f}"
            )
    text = (
        f"One study of {size:,} animals for each pairing. The last column is the largest error, in "
        f"standard errors, among the fits with no warning; {len(flagged)} exceed {LIMIT}."
    )
    header = ["Method", "Pairings", "No warning", "Warned", "Refused", "Largest error"]
    replay.table("Pairings of estimator, wrapper and feature", text, header, rows)
    return flagged


if __name__ == "__main__":
    with Replay(__doc__, "Every pairing on a large population") as replay:
        flagged = main(replay)
    sys.exit("\n".join(["Wrong, with no warning:", *flagged]) if flagged else 0)
