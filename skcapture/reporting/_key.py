"""What the names of the models, and the headings of the tables, mean."""

import re
from collections.abc import Iterable, Iterator

from skcapture.reporting._page import definitions, element

# Each term and its meaning, under a pattern that is in the names to which it applies.
_TERMS = {
    r"\bM(0|[tbh]+)\b": (
        "M0, Mt, Mb, Mh, Mbh and so on",
        "The letters say what the chance of capture depends on: t for the time or occasion, b for "
        "behaviour after a first capture, and h for heterogeneity, or differences between "
        "individuals, here through their covariates. In M0 it is the same for all.",
    ),
    "Huggins": ("Huggins", "A logistic regression of capture, among those caught at least once."),
    "Joint": (
        "Joint",
        "The same regression on a covariate's true values, where they were measured with error or "
        "are missing. It is fitted together with the covariate's distribution.",
    ),
    "Conditional score": (
        "Conditional score",
        "A correction for measurement error that assumes nothing about the true values.",
    ),
    "random effect|Beta-binomial|two classes": (
        "Random effect, two classes, beta-binomial",
        "Shapes for the differences between individuals that no covariate explains: normal on the "
        "logit scale, an easy and a hard class, or a beta distribution.",
    ),
    "Log-linear": (
        "Log-linear",
        "A model of the overlaps between lists. A:B means that being on list A changes the chance "
        "of being on B. Darroch's and Poisson's terms allow for differences between individuals.",
    ),
    "Truncated": (
        "Truncated",
        "A distribution for the number of times that each was recorded, where zeros go unseen.",
    ),
    "One-inflated": ("One-inflated", "The same, with more recorded exactly once than it expects."),
    "Chao": ("Chao", "A lower bound, from the numbers that were seen once and twice."),
    "Jackknife": ("Jackknife", "An estimate from the capture frequencies, with no fitted model."),
}
_COLUMNS = {
    "Weight": "How much the data support a model against the others, by Akaike's criterion (AIC).",
    "Share of the upper tail": (
        "How much of the chance that the size exceeds the upper profile limit comes from that "
        "model. A model with little weight and a large share is what sets that limit."
    ),
    "Robust interval": (
        "It holds however individuals differ, so long as each has the stated least chance of "
        "being caught. It is the one to report."
    ),
    "Profile interval": "It is narrower, and holds if one of the fitted models is right.",
}


def key_section(model_names: Iterable[str]) -> Iterator[str]:
    """The terms that occur in those names, and the headings."""
    names = " ".join(model_names)
    if names:
        terms = dict(entry for pattern, entry in _TERMS.items() if re.search(pattern, names))
        yield element("h2", "Key to the terms")
        yield definitions(terms | _COLUMNS)
