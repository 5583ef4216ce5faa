"""A fitted estimator's results, as text and as HTML, and the formats of their numbers."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

# The width at which text for a terminal is wrapped.
LINE_WIDTH = 88
# No population is this large, so larger sizes are written with an exponent.
_MAX_SIZE_IN_FULL = 1e12
_MAX_SIZE_WITH_DECIMAL = 10_000
_TABLE_STYLE = (
    ".skcapture table {margin: 0 0 1em} "
    ".skcapture td, .skcapture th {padding: 0.15em 0.6em; text-align: right}"
)
# The fitted attributes that a summary shows where an estimator has them, and their labels.
ATTRIBUTE_LABELS = {
    "error_variance_": "Error variance",
    "misclassification_": "Misread",
    "n_components_": "Normal components",
    "random_effect_sd_": "Random effect's SD",
    "covariate_mean_": "Covariate's mean",
    "covariate_variance_": "Covariate's variance",
    "class_proportions_": "Classes' shares",
    "class_probabilities_": "Classes' chances",
    "correlation_": "Correlation of captures",
    "capture_probability_": "Chance of capture",
    "order_": "Order",
    "coverage_": "Sample coverage",
    "cv_": "CV of catchability",
    "group_sizes_": "Group sizes",
    "g_statistic_": "G, for the link",
    "rmsea_": "RMSEA, for the link",
    "deviance_": "Deviance",
    "df_": "Degrees of freedom",
    "dispersion_": "Dispersion",
    "inflation_": "Share of extra ones",
    "loglik_": "Log-likelihood",
    "aic_": "AIC",
    "aicc_": "AICc",
}


class Summary(str):
    """Text that shows as itself, without quotes, at a prompt or in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def four_figures(value: float) -> str:
    """A number to four significant figures, or in full where those would need an exponent."""
    if 9999 < value < _MAX_SIZE_IN_FULL:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def format_size(value: float) -> str:
    """A population size or its standard error: to one decimal place, unless it is large."""
    if value == np.inf:
        return "infinity"
    if abs(value) < _MAX_SIZE_WITH_DECIMAL:
        return f"{value:,.1f}"
    return f"{value:,.0f}" if abs(value) < _MAX_SIZE_IN_FULL else f"{value:.3g}"


@dataclass(frozen=True)
class Precision:
    """Rounds an estimate's figures for print, to the second significant figure of its error."""

    # The number of decimal places, which is negative for tens, hundreds and so on.
    places: int

    @classmethod
    def of(cls, size: float, se: float, max_places: int = 1) -> "Precision":
        # However large the error, the size itself keeps two figures.
        scale = min(se, size) if se > 0 else 1.0
        return cls(min(1 - math.floor(math.log10(max(scale, 1.0))), max_places))

    def __call__(self, value: float, rounding: Callable[[float], int] = round) -> str:
        if not abs(value) < _MAX_SIZE_IN_FULL:
            return "" if math.isnan(value) else format_size(value)
        # No figure is rounded to fewer than two of its own digits.
        places = max(self.places, 1 - math.floor(math.log10(max(value, 10.0))))
        rounded = rounding(round(value * 10**places, 6)) / 10**places
        return f"{rounded:,.{max(places, 0)}f}"

    def interval(self, lower: float, upper: float, n_observed: float = 0.0) -> str:
        """The limits, rounded outwards, but not to below the number seen."""
        if math.isnan(lower):
            return ""
        low = self(lower, math.floor)
        if lower < _MAX_SIZE_IN_FULL and float(low.replace(",", "")) < n_observed <= lower:
            low = f"{n_observed:,.0f}"
        return f"{low} to {self(upper, math.ceil)}"


def wrapped(text: str, indent: str = "  ") -> str:
    """Wrap a message, with its later lines indented. No flag is split at a hyphen."""
    return textwrap.fill(text, LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def format_interval(low: float, high: float) -> str:
    return f"{format_size(low)} to {format_size(high)}"


def format_numbers(value: Any) -> str:
    """A number, an array or a dict of numbers, on one line."""
    if isinstance(value, dict):
        return ", ".join(f"{name}: {number:.6g}" for name, number in value.items())
    return ", ".join(f"{number:.6g}" for number in np.ravel(value))


def html_block(body: str, css_class: str = "skcapture") -> str:
    """Wrap HTML in the element that gives the library's tables their style."""
    # The last two classes keep MathJax from reading dollar signs in users' labels as formulas.
    classes = f"{css_class} tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{_TABLE_STYLE}</style>{body}</div>'


@dataclass(frozen=True)
class Report:
    """The content of a fit's summary, which it lays out as text or as HTML."""

    title: str
    # Labelled figures, such as the size and its interval.
    facts: dict[str, str]
    coefficients: pd.DataFrame
    notes: tuple[str, ...]
    findings: tuple[str, ...]

    def labelled_messages(self) -> list[tuple[str, str]]:
        """The findings and then the notes, each with the word that introduces it."""
        findings = [("Warning", finding) for finding in self.findings]
        notes = [("Note", note) for note in self.notes]
        return findings + notes

    def text(self) -> Summary:
        label_width = max(len(label) for label in self.facts)
        facts = [f"{label:<{label_width}}  {value}" for label, value in self.facts.items()]
        blocks = [self.title, "\n".join(facts)]
        if len(self.coefficients):
            blocks.append(self.coefficients.to_string(float_format=four_figures))
        messages = [wrapped(f"{label}: {message}") for label, message in self.labelled_messages()]
        if messages:
            blocks.append("\n".join(messages))
        return Summary("\n\n".join(blocks))

    def html(self) -> str:
        fact_rows = "".join(
            f"<tr><th>{escape(label)}</th><td>{escape(value)}</td></tr>"
            for label, value in self.facts.items()
        )
        blocks = [f"<p><code>{escape(self.title)}</code></p>", f"<table>{fact_rows}</table>"]
        if len(self.coefficients):
            blocks.append(self.coefficients.to_html(float_format=four_figures, border=0))
        for label, message in self.labelled_messages():
            blocks.append(f"<p><b>{label}:</b> {escape(message)}</p>")
        return html_block("".join(blocks))
