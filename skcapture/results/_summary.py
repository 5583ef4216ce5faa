"""A fitted estimator's results, as text and as HTML."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd


class Summary(str):
    """Text that shows as itself, without quotes, at a prompt or in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def four_figures(value: float) -> str:
    """With no exponent, for any size that a population could have."""
    return f"{value:,.0f}" if 9999 < value < 1e12 else f"{value:.4g}"


def format_size(value: float) -> str:
    if value == np.inf:
        return "infinity"
    return f"{value:,.1f}" if abs(value) < 1e12 else f"{value:.3g}"


def format_interval(low: float, high: float) -> str:
    return f"{format_size(low)} to {format_size(high)}"


def format_numbers(value: Any) -> str:
    """A number, an array or a dict of them, on one line."""
    if isinstance(value, dict):
        return ", ".join(f"{name}: {number:.6g}" for name, number in value.items())
    return ", ".join(f"{number:.6g}" for number in np.ravel(value))


def html_block(body: str) -> str:
    style = (
        ".skcapture table {margin: 0 0 1em} "
        ".skcapture td, .skcapture th {padding: 0.15em 0.6em; text-align: right}"
    )
    # The last two classes keep MathJax from reading dollar signs in users' labels as formulas.
    return (
        f'<div class="skcapture tex2jax_ignore mathjax_ignore"><style>{style}</style>{body}</div>'
    )


@dataclass(frozen=True)
class Report:
    title: str
    facts: dict[str, str]
    coefficients: pd.DataFrame
    notes: tuple[str, ...]
    findings: tuple[str, ...]

    @property
    def _remarks(self) -> list[tuple[str, str]]:
        return [("Warning", text) for text in self.findings] + [("Note", t) for t in self.notes]

    def text(self) -> Summary:
        width = max(map(len, self.facts))
        parts = [self.title, "\n".join(f"{k:<{width}}  {v}" for k, v in self.facts.items())]
        if len(self.coefficients):
            parts.append(self.coefficients.to_string(float_format="{:.4g}".format))
        if self._remarks:
            parts.append(
                "\n".join(
                    textwrap.fill(f"{kind}: {text}", 88, subsequent_indent="  ")
                    for kind, text in self._remarks
                )
            )
        return Summary("\n\n".join(parts))

    def html(self) -> str:
        facts = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>"
            for name, value in self.facts.items()
        )
        parts = [f"<p><code>{escape(self.title)}</code></p>", f"<table>{facts}</table>"]
        if len(self.coefficients):
            parts.append(self.coefficients.to_html(float_format="{:.4g}".format, border=0))
        parts += [f"<p><b>{kind}:</b> {escape(text)}</p>" for kind, text in self._remarks]
        return html_block("".join(parts))
