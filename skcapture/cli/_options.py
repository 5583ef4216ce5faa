"""The command line's options. Most are named as the Python argument that they set."""

import argparse
import math
from collections.abc import Iterable
from typing import Any

from skcapture.cli._values import (
    Accumulate,
    parse_column_or_values,
    parse_counts,
    parse_identifier,
    parse_interactions,
    parse_lists,
    parse_names,
    parse_number_or_name,
    parse_number_or_several,
    parse_numbers,
    parse_numbers_by_name,
    parse_values_by_column,
    restricted,
)

# The values of --method, and the names of their classes.
METHODS = {
    "huggins": "Huggins",
    "model-average": "ModelAverage",
    "conditional-score": "ConditionalScore",
    "regression-calibration": "RegressionCalibration",
    "parametric-em": "ParametricEM",
    "chao": "Chao",
    "zelterman": "Zelterman",
    "truncated-poisson": "TruncatedPoisson",
    "generalized-chao": "GeneralizedChao",
    "martingale": "ContinuousTimeMartingale",
    "corrected-chao": "CorrectedChao",
    "joint-likelihood": "JointLikelihood",
    "log-linear": "LogLinear",
    "truncated-count": "TruncatedCount",
    "poisson-process": "PoissonProcess",
    "finite-mixture": "FiniteMixture",
    "beta-binomial": "BetaBinomial",
    "jackknife": "Jackknife",
    "sample-coverage": "SampleCoverage",
    "petersen": "Petersen",
    "schnabel": "Schnabel",
    "removal": "Removal",
    # These stand for the flag of the same name, around the default method.
    "full-likelihood": "Huggins",
    "penalized": "Huggins",
}
# The values of --form, by method. In Python they are the estimator's own argument `method`.
FORMS = {
    "petersen": ("chapman", "petersen"),
    "schnabel": ("schnabel", "uncorrected", "schumacher"),
    "removal": ("carle-strub", "zippin", "moran", "schnute"),
}
# In place of a path, this sends JSON or CSV to the screen.
SCREEN = "-"


class Option:
    """A flag's line of help, and the other keywords that ``add_argument`` takes for it."""

    def __init__(self, help: str, *, short_flag: str | None = None, **settings: Any) -> None:
        self.help = help
        self.short_flag = short_flag
        self.settings = settings

    @property
    def is_switch(self) -> bool:
        """Whether the flag stands alone, and can only turn something on."""
        return self.settings.get("action") == "store_true"

    @property
    def has_negation(self) -> bool:
        """Whether the flag stands alone, and has a twin that begins with ``--no-``."""
        return self.settings.get("action") is argparse.BooleanOptionalAction


def flag(name: str) -> str:
    """The flag for an argument: ``n_occasions`` is ``--n-occasions``."""
    return "--" + name.replace("_", "-")


def values_given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The values of those of the named options that the user set."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _switch(help: str) -> Option:
    # The default of None tells a flag that was not given from one that is false.
    return Option(help, action="store_true", default=None)


def _yes_or_no(help: str) -> Option:
    return Option(help, action=argparse.BooleanOptionalAction)


def _column(help: str) -> Option:
    return Option(help, metavar="COLUMN")


def _names(help: str, *, metavar: str = "A,B", **settings: Any) -> Option:
    return Option(help, type=parse_names, metavar=metavar, **settings)


def _count(help: str) -> Option:
    return Option(help, type=int, metavar="N")


def _destination(help: str) -> Option:
    return Option(help, nargs="?", const=SCREEN, metavar="PATH")


_BY_COVARIATE = "X|NAME=X,..."

READER_OPTIONS = {
    "id": _column("the animal's id"),
    "occasion": _column("long form: the occasion"),
    "date": _column("long form: the date"),
    "instrument": _column("long form: what took the readings"),
    "occasions": _names("long form: every occasion or date, with those that had no captures"),
    "occasion_length": Option("long form: pool the times, as in 7D or 12h", metavar="LENGTH"),
    "occasion_start": Option("when those occasions begin, as in 12:00", metavar="TIME"),
    "capture_times": _switch("long form: keep the times, for the martingale method"),
    "captures": _names("wide form: the columns of 0 and 1"),
    "lists": Option(
        "the columns of lists, which have no order; alone, the captures are lists; no, they are "
        "not",
        type=parse_lists,
        nargs="?",
        const=True,
        metavar="A,B",
    ),
    "passes": _names("depletion: the columns of catches, or the column of each animal's pass"),
    "history": _column("wide form: strings such as 01101"),
    "count": _column("wide form: the number of captures"),
    "frequency": _column("wide form: how many animals a row stands for"),
    "n_occasions": _count("the number of occasions behind counts"),
    "where": Option(
        "keep the records with those values; it may be repeated",
        type=parse_values_by_column,
        action=Accumulate,
        metavar="COLUMN=A,B",
    ),
    "by": _names("columns whose every combination is a study of its own", action=Accumulate),
    "lost": Option(
        "what marks a loss on capture",
        type=parse_column_or_values,
        action=Accumulate,
        metavar="COLUMN[=A,B]",
    ),
    "skip": _names(
        "leave out the records with no id, or with no capture",
        action=Accumulate,
        metavar="unmarked,uncaught",
    ),
    "conflicts": Option(
        "for an animal with two values", choices=["error", "missing", "majority", "readings"]
    ),
    "covariates": _names("the covariates to keep; in a MARK file, their names"),
    "groups": _names("in a MARK file, the names of the groups"),
    "drop": _names("columns to ignore"),
    "with_error": _names("the covariates that are measured with error"),
    "categorical": _names("columns whose numbers are categories"),
    "sheet": Option("the sheet of a workbook"),
    "encoding": Option("of a text file"),
    "decimal": Option("the decimal mark: . or ,", choices=[".", ","], metavar="MARK"),
    "day_first": _yes_or_no("whether 03/04/2024 is in April"),
    "na_values": _names("further spellings of a missing value"),
    "case_sensitive": _yes_or_no("keep the letter case of names, ids and categories"),
}
ERROR_OPTIONS = {
    "error_variance": Option(
        "of one reading; by default from the replicates",
        type=restricted(
            parse_number_or_several, lambda x: 0 <= x < math.inf, "a variance, at least 0"
        ),
        metavar=_BY_COVARIATE,
    ),
    "reliability": Option(
        "the share of a reading's variance that is true",
        type=restricted(parse_number_or_several, lambda x: 0 < x <= 1, "above 0 and at most 1"),
        metavar=_BY_COVARIATE,
    ),
    "error_by": _column("the groups that each have their own error variance"),
}
MODEL_OPTIONS = {
    "formula": Option(
        "such as 'mass * sex + behavior'; by default every covariate", metavar="TERMS"
    ),
    "time": _switch("a term for each occasion"),
    "behavior": _switch("a term for having been caught before"),
    "random_effect": _switch("a normal term for each animal"),
    "finite_sample": _yes_or_no("for chao: the factor (t - 1) / t; on where there are occasions"),
    "bias_corrected": _switch("for chao: the form for small studies"),
    "improved": _switch("for chao: iChao, with the numbers caught three and four times"),
    "n_classes": _count("for finite-mixture (default 2) and joint-likelihood"),
    "min_chance": Option(
        "for model-average: the least chance of being seen", type=float, metavar="P"
    ),
    "order": _count("for jackknife; by default it is selected"),
    "coverage": Option("for sample-coverage", choices=["turing", "corrected", "improved"]),
    "form": Option(
        "for " + "; ".join(f"{method}: {', '.join(forms)}" for method, forms in FORMS.items()),
        metavar="NAME",
    ),
    "correlated_errors": _yes_or_no("estimate the covariance of covariates' errors (the default)"),
    "likelihood": Option("for generalized-chao", choices=["exact", "poisson", "approximate"]),
    "link": Option("for generalized-chao", choices=["logit", "probit", "cloglog"]),
    "group": _column("for generalized-chao and corrected-chao: the groups that --ratio names"),
    "ratio": Option("the groups' relative sizes", type=parse_numbers_by_name, metavar="A=X,B=Y"),
    "ratio_sd": Option("the standard deviation of the ratio's log", type=float, metavar="X"),
    "n_components": _count("for joint-likelihood; by default by AIC"),
    "misclassification": Option(
        "for joint-likelihood: the chance that a category is misread",
        type=parse_number_or_several,
        metavar=_BY_COVARIATE,
    ),
    "interactions": Option(
        "for log-linear: the lists that depend on each other; or stepwise, aic or bic",
        type=parse_interactions,
        metavar="A:B,...",
    ),
    "heterogeneity": Option("for log-linear", choices=["darroch", "poisson", "gamma", "chao"]),
    "max_order": _count("for log-linear: the most lists in a term"),
    "threshold": Option("for log-linear, stepwise (default 0.02)", type=float, metavar="P"),
    "family": Option(
        "for truncated-count: poisson, geometric, negative-binomial or poisson-lognormal",
        type=parse_identifier,
        metavar="NAME",
    ),
    "one_inflation": Option("for truncated-count", choices=["observed", "population", "truncate"]),
    "inflation_formula": Option("for truncated-count", metavar="TERMS"),
    "offset": _column("for truncated-count: added to the log of the mean"),
    "duration": Option("for poisson-process: from time 0", type=float, metavar="X"),
    "baseline": Option("for poisson-process", choices=["constant", "free"]),
    "theta": Option(
        "for martingale: the first-capture over the recapture intensity",
        type=restricted(float, lambda x: x > 0, "above 0"),
    ),
}
_WRAPPER_OPTIONS = {
    "full_likelihood": _switch("make the size a parameter: MARK's, or the empirical likelihood"),
    "penalty": Option("with --full-likelihood: hold the size back", choices=["chao"]),
    "penalized": _switch("add the penalty for small studies"),
    "strength": Option(
        "with --penalized (default 1)",
        type=restricted(float, lambda x: x >= 0, "at least 0"),
        metavar="X",
    ),
    "interval": Option(
        "such as profile, inverted, lognormal or wald; by default the method's own", metavar="KIND"
    ),
    "missing": Option(
        "how to deal with missing covariates", choices=["weight", "impute", "complete"]
    ),
    "predictors": _names("with --missing or --full-likelihood: what being measured depends on"),
    "simex": _switch("correct for measurement error by SIMEX"),
    "extrapolant": Option("with --simex", choices=["auto", "linear", "quadratic", "rational"]),
    "bootstrap": Option(
        "take the interval from N resamples",
        type=restricted(int, lambda n: n >= 2, "at least 2"),
        metavar="N",
    ),
}
_POOLED = _switch("with --by: one fit, whose studies share their chances of capture")

# What each command takes for the model.
COMPARE_OPTIONS = {**ERROR_OPTIONS, "pooled": _POOLED}
REPORT_OPTIONS = {
    **COMPARE_OPTIONS,
    "area": Option(
        "also give densities: the area, or the column that has each study's",
        type=parse_number_or_name,
        metavar="X|COLUMN",
    ),
}
PLAN_OPTIONS = {
    "population": Option("the expected size", type=float, metavar="N", required=True),
    "capture_probability": Option(
        "an animal's mean chance of capture on one occasion", type=float, metavar="P", required=True
    ),
    "n_occasions": Option(
        "the numbers to try (default 3,5,7,10)", type=parse_counts, metavar="N,N"
    ),
    "reliability": Option(
        "of a noisy covariate: the values to try", type=parse_numbers, metavar="X,X"
    ),
    "n_readings": Option(
        "of each animal; by default one at each capture", type=parse_counts, metavar="N,N"
    ),
    "covariate_effect": Option(
        "on the logit, for one SD of the covariate", type=float, metavar="X"
    ),
    "heterogeneity": Option("the SD of the logits that is unexplained", type=float, metavar="X"),
    "change": Option(
        "the ratio of sizes to detect (default 0.75)", type=float, metavar="X", default=0.75
    ),
    "n_replicates": _count("of each design (default 200)"),
}
FIT_OPTIONS = {
    **MODEL_OPTIONS,
    **ERROR_OPTIONS,
    **_WRAPPER_OPTIONS,
    "pooled": _POOLED,
    "subpopulations": _names("also give the sizes by these covariates"),
}

# What the commands take for their output.
OUTPUT_OPTIONS = {
    "level": Option(
        "of the intervals (default 0.95)",
        type=restricted(float, lambda x: 0 < x < 1, "between 0 and 1"),
        default=0.95,
    ),
    "json": _destination("write JSON; with no path, in place of the table"),
    "csv": _destination("write CSV; with no path, in place of the table"),
    "figure": Option("save a plot, as .png, .pdf or .svg", metavar="PATH"),
    "seed": Option(
        "for the random methods (default 0)",
        type=restricted(int, lambda n: n >= 0, "at least 0"),
        default=0,
    ),
    "jobs": Option(
        "the number of processes",
        type=restricted(int, lambda n: n != 0, "other than 0"),
        metavar="N",
    ),
}
REPORT_OUTPUT_OPTIONS = {
    "output": Option(
        "the page (default report.html)", short_flag="-o", metavar="PATH", default="report.html"
    ),
    "title": Option("its heading", metavar="TEXT"),
    "level": OUTPUT_OPTIONS["level"],
    "seed": OUTPUT_OPTIONS["seed"],
    "jobs": OUTPUT_OPTIONS["jobs"],
}
DESCRIBE_OUTPUT_OPTIONS = {"inp": Option("write the data as MARK's .inp", metavar="PATH")}
