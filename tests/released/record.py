"""Record what a release promises: its interface, its results, and files that it wrote.

Run this once for each release, with that release installed. It writes a folder named for the
version, which the tests beside it then hold every later version to. Never edit such a folder.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcapture as sk
from skcapture.cli import main
from skcapture.cli._parser import make_parser

HERE = Path(__file__).parent

# Each is evaluated with the names of `skcapture`, and fitted to the frame that is named.
PROGRAMS = {
    "Huggins()": "complete",
    "Huggins(time=True, behavior=True, variance='sandwich')": "complete",
    "Huggins(random_effect=True, horvitz_thompson='second')": "complete",
    "Huggins(behavior=True)": "field",
    "Huggins(n_occasions=5)": "register",
    "RegressionCalibration()": "complete",
    "ConditionalScore()": "complete",
    "ConditionalScore(reliability=0.8, centered=True, time=True)": "complete",
    "ConditionalScore(replicates='gmm')": "complete",
    "ConditionalScore(random_effect=True)": "complete",
    "ParametricEM(behavior=True)": "gaps",
    "Chao()": "complete",
    "Zelterman()": "register",
    "TruncatedPoisson()": "register",
    "GeneralizedChao(link='probit', time=True)": "complete",
    "GeneralizedChao(group='sex', ratio={'m': 1.02, 'f': 1})": "complete",
    "ContinuousTimeMartingale()": "times",
    "ContinuousTimeMartingale(theta=1)": "times",
    "CompleteCase(Huggins())": "gaps",
    "InverseProbabilityWeighting(ConditionalScore())": "gaps",
    "InverseProbabilityWeighting(Huggins(behavior=True))": "gaps",
    "MultipleImputation(ConditionalScore(), random_state=0)": "gaps",
    "SIMEX(Huggins(), n_simulations=10, random_state=0)": "complete",
    "SIMEX(GeneralizedChao(), n_simulations=4, random_state=0)": "instruments",
    "Bootstrap(Huggins(), n_resamples=50, random_state=0)": "complete",
    "Bootstrap(Zelterman(), n_resamples=20, kind='parametric', random_state=0)": "register",
    "ModelAverage()": "plain",
    "ModelAverage(min_chance=0.05)": "register",
    "FiniteMixture()": "plain",
    "BetaBinomial()": "counts",
    "Jackknife()": "plain",
    "SampleCoverage()": "plain",
    "JointLikelihood(n_components=1, behavior=True)": "gaps",
    "CorrectedChao()": "complete",
    "TruncatedCount('geometric', one_inflation='observed')": "register",
    "LogLinear('aic', formula='1')": "lists",
    "Petersen()": "two_samples",
    "Schnabel()": "totals",
    "Removal()": "removals",
    "PoissonProcess(behavior=True)": "times",
    "FullLikelihood(Huggins())": "plain",
    "Penalized(ConditionalScore())": "complete",
    "ByGroup(Huggins(), 'sex')": "complete",
    "Huggins(formula='x * sex + previous')": "complete",
    "Huggins(behavior=True, formula='sex')": "first_captures",
    "ConditionalScore(time=True)": "variances",
}
# What a program may test for with isinstance, or catch.
BASES = {"BaseEstimator", "ClassifierMixin", "TransformerMixin", "UserWarning", "ValueError"}
COMMANDS = {
    "compare": "compare plain.csv",
    "compare_gaps": "compare gaps.csv",
    "fit": "fit complete.csv --method conditional-score --time",
    "fit_weighted": "fit gaps.csv --missing weight --level 0.9",
    "fit_martingale": "fit times.csv --method martingale",
    "fit_by": "fit plain.csv --by sex",
    "fit_average": "fit lists.csv --method model-average",
}


def totals(caught, recaptured, released):
    return pd.DataFrame({"n_caught": caught, "n_recaptured": recaptured, "n_released": released})


def frames():
    """Between them, every role that a capture frame's columns can have."""
    rng = np.random.default_rng(0)

    def study(**settings):
        frame = sk.datasets.make_study(200, group_coef=-0.5, random_state=1, **settings).frame
        return frame.assign(sex=np.where(frame.pop("z") > 0, "m", "f")).round(3)

    complete, field = study(coef=0.7), study(coef=0.7, n_readings=1)
    histories, n = np.array(field.filter(like="capture["), dtype=float), len(field)
    histories[(histories == 0) & (rng.random(histories.shape) < 0.1)] = np.nan
    exact = {"effort": rng.random(histories.shape).round(2), "lost_on_capture": rng.random(n) < 0.1}
    counts = complete.filter(like="capture[").sum(axis=1)
    lengths = (field[["x[1]"]].to_numpy() + rng.normal(0, [0.2, 0.2, 0.6], (n, 3))).round(3)
    captures = complete.filter(like="capture[")
    first_captures = 1 + captures.to_numpy().argmax(axis=1)
    return {
        "complete": complete,
        "plain": complete.filter(regex="capture|sex"),
        "gaps": study(coef=0.7, p_reading=0.7),
        "field": sk.make_capture_frame(histories, None, exact),
        "averaged": sk.ReplicateAverager().fit_transform(complete).round(3),
        "first": sk.ReplicateAverager(strategy="first").fit_transform(complete),
        "counts": sk.make_capture_frame(counts, Z=complete[["sex"]], n_occasions=5),
        "register": sk.make_capture_frame(counts, Z=complete[["sex"]]),
        "instruments": sk.make_capture_frame(
            field.filter(like="capture["), {"length": lengths}, instruments=["a", "a", "b"]
        ),
        "times": sk.datasets.make_capture_times(80, p_caught=0.9, random_state=0).frame.round(5),
        "lists": captures.iloc[:, :3]
        .set_axis(["list[clinic]", "list[police]", "list[shelter]"], axis=1)
        .loc[lambda lists: lists.any(axis=1)],
        "first_captures": pd.DataFrame(
            {"n_captures": counts, "n_occasions": 5, "first_capture": first_captures}
        ).assign(sex=complete["sex"]),
        "variances": field.assign(**{"x[variance]": rng.choice([0.1, 0.3], n)}),
        "two_samples": totals([60, 50], [0, 14], [60, 50]),
        "totals": totals([30, 42, 38, 45], [0, 7, 12, 21], [30, 41, 38, 45]),
        "removals": totals([77, 50, 37], [0, 0, 0], [0, 0, 0]),
    }


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _ours(value):
    return getattr(value, "__module__", "").startswith("skcapture")


def interface():
    """Every public name, with the arguments of what can be called."""
    found = {}

    def visit(path, value):
        if inspect.ismodule(value):
            for name in value.__all__:
                visit(f"{path}.{name}", getattr(value, name))
        elif not inspect.isclass(value):
            found[path] = {"arguments": signature(value)}
        else:
            found[path] = {"bases": [b.__name__ for b in value.__mro__ if b.__name__ in BASES]}
            if not issubclass(value, BaseException):
                found[path]["arguments"] = signature(value)
            if dataclasses.is_dataclass(value):
                found[path]["fields"] = [field.name for field in dataclasses.fields(value)]
            for name, member in inspect.getmembers(value, callable):
                if not name.startswith("_") and _ours(member):
                    visit(f"{path}.{name}", member)

    visit("skcapture", sk)
    return found


def flags():
    """Each command's flags: how many values each takes, its choices and its default."""
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {
            "nargs": action.nargs,
            "choices": action.choices and list(action.choices),
            "default": action.default,
        }
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def result(program, frame):
    with warnings.catch_warnings(action="ignore"):
        fit = eval(program, vars(sk).copy()).fit(frame)
    return {
        "attributes": sorted(n for n in vars(fit) if n.endswith("_") and not n.startswith("_")),
        "names": list(fit.coef_names_),
        "size": fit.population_size_,
        "se": fit.population_size_se_,
        "interval": list(fit.confidence_interval()),
        "coefficients": [fit.intercept_, *fit.coef_],
    }


def columns(folder):
    """The columns of each table that a function returns."""
    frame, dx = sk.io.read_captures(folder / "complete.csv"), sk.diagnostics
    fit, simulator = sk.Huggins().fit(frame), lambda **seed: sk.datasets.make_study(300, **seed)
    with warnings.catch_warnings(action="ignore"):
        table = sk.compare(sk.io.read_captures(folder / "plain.csv"))
    simulation, described = (
        sk.run_simulation(sk.Huggins(), simulator, 2, random_state=0),
        dx.describe(frame),
    )
    tables = {
        "coef_table": fit.coef_table(),
        "subpopulation_sizes": fit.subpopulation_sizes("sex"),
        "compare": table,
        "model_average": sk.model_average(table),
        "sensitivity": sk.sensitivity(sk.ConditionalScore(), "reliability", [0.9], frame),
        "replicates": simulation.replicates,
        "summary": simulation.summary(),
        "capture_curve": dx.capture_curve(fit, "x", by="sex"),
        "frequency_table": dx.frequency_table(fit),
        "influence": dx.influence(fit),
        "occasions": described.occasions,
        "frequencies": described.frequencies,
        "covariates": described.covariates,
    }
    return {name: list(each.keys()) for name, each in tables.items()}


def output(command, folder):
    name, file, *options = command.split()
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main([name, str(folder / file), *options, "--json"]) == 0
    return text.getvalue()


def write(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = HERE / sk.__version__
    folder.mkdir()
    for name, frame in frames().items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    for name, command in COMMANDS.items():
        (folder / f"{name}.json").write_text(output(command, folder))
    write(folder / "_commands.json", COMMANDS)
    write(folder / "_interface.json", interface())
    write(folder / "_flags.json", flags())
    write(folder / "_columns.json", columns(folder))
    results = {
        f"{name}: {program}": result(program, pd.read_csv(folder / f"{name}.csv"))
        for program, name in PROGRAMS.items()
    }
    write(folder / "_results.json", results)
