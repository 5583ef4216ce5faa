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
    "id": _column("the column that identifies the animal"),
    "occasion": _column("with a row for each capture: the column of occasions"),
    "date": _column("with a row for each capture: the column of dates; each day is an occasion"),
    "instrument": _column(
        "with a row for each capture: the column that names the measuring instrument"
    ),
    "occasions": _names(
        "with a row for each capture: every occasion or date in order, including those with no "
        "captures"
    ),
    "occasion_length": Option(
        "with a row for each capture: pool the times into occasions of this length, such as 7D or "
        "12h",
        metavar="LENGTH",
    ),
    "occasion_start": Option(
        "the time at which occasions begin, such as 12:00 to keep each night together",
        metavar="TIME",
    ),
    "capture_times": _switch(
        "with a row for each capture: keep the exact times in place of occasions, for the "
        "continuous-time methods"
    ),
    "captures": _names("with a row for each animal: the columns of 0 and 1, in time order"),
    "lists": Option(
        "the columns that are lists (such as hospital registers), which have no time order; with "
        "no value, all the columns of captures are lists; 'no' says that they are occasions",
        type=parse_lists,
        nargs="?",
        const=True,
        metavar="A,B",
    ),
    "passes": _names(
        "for a depletion study: the columns with the catch of each pass, or the column that says "
        "which pass caught each animal"
    ),
    "history": _column(
        "with a row for each animal: the column of capture histories, such as 01101"
    ),
    "count": _column("with a row for each animal: the column with its number of captures"),
    "frequency": _column("the column that says how many animals each row stands for"),
    "n_occasions": _count(
        "the number of occasions, where the file does not show it, as with capture counts"
    ),
    "where": Option(
        "keep only the records with these values in a column; may be repeated",
        type=parse_values_by_column,
        action=Accumulate,
        metavar="COLUMN=A,B",
    ),
    "by": _names(
        "the columns that divide the file into separate studies, such as species,site",
        action=Accumulate,
    ),
    "lost": Option(
        "the column, or its values, marking animals lost on capture (dead or not released)",
        type=parse_column_or_values,
        action=Accumulate,
        metavar="COLUMN[=A,B]",
    ),
    "skip": _names(
        "leave out the records with no id (unmarked), or with no capture (uncaught)",
        action=Accumulate,
        metavar="unmarked,uncaught",
    ),
    "conflicts": Option(
        "what to do when an animal has different values of an exact covariate: stop (the "
        "default), treat it as missing, use the commonest, or keep all as readings",
        choices=["error", "missing", "majority", "readings"],
    ),
    "covariates": _names("the covariates to keep; in a MARK file, their names"),
    "groups": _names("in a MARK file, the names of the groups"),
    "drop": _names("columns to ignore"),
    "with_error": _names("the covariates that are measured with error"),
    "categorical": _names("the columns whose numbers are categories, such as site numbers"),
    "sheet": Option("the sheet of a workbook that holds the captures"),
    "encoding": Option("the character encoding of a text file, such as cp1252"),
    "decimal": Option("the decimal mark: . or ,", choices=[".", ","], metavar="MARK"),
    "day_first": _yes_or_no("whether the day comes first in dates, so that 03/04/2024 is in April"),
    "na_values": _names("extra codes that mean a missing value, such as -999"),
    "case_sensitive": _yes_or_no(
        "whether names, ids and categories that differ only in letter case are kept apart"
    ),
}
ERROR_OPTIONS = {
    "error_variance": Option(
        "the variance of the measurement error in one reading; by default it is estimated from "
        "repeated readings",
        type=restricted(
            parse_number_or_several, lambda x: 0 <= x < math.inf, "a variance, at least 0"
        ),
        metavar=_BY_COVARIATE,
    ),
    "reliability": Option(
        "the share of a reading's variance that is due to true differences between animals, and "
        "not to measurement error",
        type=restricted(parse_number_or_several, lambda x: 0 < x <= 1, "above 0 and at most 1"),
        metavar=_BY_COVARIATE,
    ),
    "error_by": _column("the column whose groups each have their own measurement error variance"),
}
MODEL_OPTIONS = {
    "formula": Option(
        "the model for capture probability, such as 'mass * sex + behavior'; by default it has "
        "every covariate",
        metavar="TERMS",
    ),
    "time": _switch("let capture probability differ between occasions"),
    "behavior": _switch("let capture probability change after an animal's first capture"),
    "random_effect": _switch(
        "allow for unexplained heterogeneity, with a normal random effect for each animal"
    ),
    "finite_sample": _yes_or_no(
        "for chao: multiply the number unseen by (t - 1) / t, for t occasions; on by default "
        "where there are occasions"
    ),
    "bias_corrected": _switch("for chao: use the bias-corrected form, which suits small studies"),
    "improved": _switch("for chao: use iChao, which adds the numbers caught three and four times"),
    "n_classes": _count(
        "for finite-mixture (default 2) and joint-likelihood: the number of classes of animals, "
        "each with its own capture probability"
    ),
    "min_chance": Option(
        "for the model average: the lowest chance that any animal is assumed to have of being "
        "caught during the study, which sets the upper limit",
        type=float,
        metavar="P",
    ),
    "order": _count("for jackknife: the order; by default it is chosen from the data"),
    "coverage": Option(
        "for sample-coverage: how the coverage is estimated",
        choices=["turing", "corrected", "improved"],
    ),
    "form": Option(
        "the variant of the estimator, for "
        + "; ".join(f"{method}: {', '.join(forms)}" for method, forms in FORMS.items()),
        metavar="NAME",
    ),
    "correlated_errors": _yes_or_no(
        "whether to estimate the covariances between the measurement errors of different "
        "covariates (on by default)"
    ),
    "likelihood": Option(
        "for generalized-chao: the likelihood to fit", choices=["exact", "poisson", "approximate"]
    ),
    "link": Option(
        "for generalized-chao: the link function", choices=["logit", "probit", "cloglog"]
    ),
    "group": _column(
        "for generalized-chao and corrected-chao: the column with the groups that --ratio names"
    ),
    "ratio": Option(
        "the known relative sizes of the groups in --group, such as m=1.02,f=1",
        type=parse_numbers_by_name,
        metavar="A=X,B=Y",
    ),
    "ratio_sd": Option(
        "the uncertainty of --ratio, as the standard deviation of its logarithm",
        type=float,
        metavar="X",
    ),
    "n_components": _count(
        "for joint-likelihood: the number of normal components in the covariate's distribution; "
        "by default it is chosen by AIC"
    ),
    "misclassification": Option(
        "for joint-likelihood: the chance that a category is recorded wrongly",
        type=parse_number_or_several,
        metavar=_BY_COVARIATE,
    ),
    "interactions": Option(
        "for log-linear: the lists that depend on each other; or stepwise, aic or bic to choose "
        "them from the data",
        type=parse_interactions,
        metavar="A:B,...",
    ),
    "heterogeneity": Option(
        "for log-linear: the model for heterogeneity between individuals",
        choices=["darroch", "poisson", "gamma", "chao"],
    ),
    "max_order": _count("for log-linear: the largest number of lists in one interaction"),
    "threshold": Option(
        "for log-linear with --interactions stepwise: the p-value below which a pair of lists is "
        "added (default 0.02)",
        type=float,
        metavar="P",
    ),
    "family": Option(
        "for truncated-count: the distribution of the counts, which is poisson, geometric, "
        "negative-binomial or poisson-lognormal",
        type=parse_identifier,
        metavar="NAME",
    ),
    "one_inflation": Option(
        "for truncated-count: how to allow for an excess of individuals seen only once",
        choices=["observed", "population", "truncate"],
    ),
    "inflation_formula": Option(
        "for truncated-count: the model for the logit of --one-inflation; by default a constant",
        metavar="TERMS",
    ),
    "offset": _column(
        "for truncated-count: the column to add to the log of the mean count, such as the log of "
        "the time at risk"
    ),
    "duration": Option(
        "for poisson-process: how long the study ran, counted from time 0", type=float, metavar="X"
    ),
    "baseline": Option(
        "for poisson-process: whether the capture rate is constant or free to vary over time",
        choices=["constant", "free"],
    ),
    "theta": Option(
        "for martingale: the rate of first capture divided by the rate of recapture; above 1 is "
        "trap-shy",
        type=restricted(float, lambda x: x > 0, "above 0"),
    ),
}
_WRAPPER_OPTIONS = {
    "full_likelihood": _switch(
        "estimate the size as a parameter of the likelihood, by MARK's full likelihood or by the "
        "empirical likelihood"
    ),
    "penalty": Option(
        "with --full-likelihood: penalize sizes above Chao's lower bound", choices=["chao"]
    ),
    "penalized": _switch("add a penalty that stabilizes the estimate in small studies"),
    "strength": Option(
        "with --penalized: the strength of the penalty (default 1)",
        type=restricted(float, lambda x: x >= 0, "at least 0"),
        metavar="X",
    ),
    "interval": Option(
        "the kind of confidence interval, such as profile, inverted, lognormal or wald; by "
        "default the method's own",
        metavar="KIND",
    ),
    "missing": Option(
        "how to handle missing covariates: by inverse probability weighting, multiple imputation, "
        "or complete cases only",
        choices=["weight", "impute", "complete"],
    ),
    "predictors": _names(
        "with --missing or --full-likelihood: the covariates that affect whether an animal was "
        "measured"
    ),
    "simex": _switch("correct for measurement error by simulation and extrapolation (SIMEX)"),
    "extrapolant": Option(
        "with --simex: the curve that extrapolates to no measurement error",
        choices=["auto", "linear", "quadratic", "rational"],
    ),
    "bootstrap": Option(
        "compute the confidence interval from N bootstrap resamples",
        type=restricted(int, lambda n: n >= 2, "at least 2"),
        metavar="N",
    ),
}
_POOLED = _switch(
    "with --by: fit the studies together, so that they share their capture probabilities"
)

# What each command takes for the model.
COMPARE_OPTIONS = {**ERROR_OPTIONS, "min_chance": MODEL_OPTIONS["min_chance"], "pooled": _POOLED}
REPORT_OPTIONS = {
    **COMPARE_OPTIONS,
    "area": Option(
        "also give densities, from the area sampled or the column that has each study's area",
        type=parse_number_or_name,
        metavar="X|COLUMN",
    ),
}
PLAN_OPTIONS = {
    "population": Option(
        "the population size that you expect", type=float, metavar="N", required=True
    ),
    "capture_probability": Option(
        "an animal's mean capture probability on one occasion",
        type=float,
        metavar="P",
        required=True,
    ),
    "n_occasions": Option(
        "the numbers of occasions to try (default 3,5,7,10)", type=parse_counts, metavar="N,N"
    ),
    "reliability": Option(
        "for a covariate with measurement error: the reliabilities to try, each the share of a "
        "reading's variance that is not error",
        type=parse_numbers,
        metavar="X,X",
    ),
    "n_readings": Option(
        "the numbers of readings of each animal to try; by default one at each capture",
        type=parse_counts,
        metavar="N,N",
    ),
    "covariate_effect": Option(
        "what one standard deviation of the covariate adds to the logit of capture probability",
        type=float,
        metavar="X",
    ),
    "heterogeneity": Option(
        "the standard deviation between animals of the logit of capture probability that no "
        "covariate explains",
        type=float,
        metavar="X",
    ),
    "change": Option(
        "the change to detect, as the ratio of two surveys' sizes (default 0.75, a fall of a "
        "quarter)",
        type=float,
        metavar="X",
        default=0.75,
    ),
    "n_replicates": _count("the number of simulated studies for each design (default 200)"),
}
FIT_OPTIONS = {
    **MODEL_OPTIONS,
    **ERROR_OPTIONS,
    **_WRAPPER_OPTIONS,
    "pooled": _POOLED,
    "subpopulations": _names(
        "also give the size of each subpopulation that these covariates define"
    ),
}

# What the commands take for their output.
OUTPUT_OPTIONS = {
    "level": Option(
        "the confidence level of the intervals (default 0.95)",
        type=restricted(float, lambda x: 0 < x < 1, "between 0 and 1"),
        default=0.95,
    ),
    "json": _destination(
        "write the results as JSON; with no path, print the JSON in place of the table"
    ),
    "csv": _destination(
        "write the results as CSV; with no path, print the CSV in place of the table"
    ),
    "figure": Option("save a plot, as .png, .pdf or .svg", metavar="PATH"),
    "seed": Option(
        "the seed for methods that use random numbers (default 0)",
        type=restricted(int, lambda n: n >= 0, "at least 0"),
        default=0,
    ),
    "jobs": Option(
        "the number of processes to run in parallel",
        type=restricted(int, lambda n: n != 0, "other than 0"),
        metavar="N",
    ),
}
REPORT_OUTPUT_OPTIONS = {
    "output": Option(
        "the path of the web page to write (default report.html)",
        short_flag="-o",
        metavar="PATH",
        default="report.html",
    ),
    "title": Option("the heading of the report", metavar="TEXT"),
    "level": OUTPUT_OPTIONS["level"],
    "seed": OUTPUT_OPTIONS["seed"],
    "jobs": OUTPUT_OPTIONS["jobs"],
}
DESCRIBE_OUTPUT_OPTIONS = {"inp": Option("also write the data as a MARK .inp file", metavar="PATH")}
