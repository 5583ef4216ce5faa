"""Choose a model's terms by forward selection on the AIC."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from skcapture.averaging._candidate import Candidate, fit_all
from skcapture.averaging._terms import Terms, covariate_forms, groups
from skcapture.data._formula import Atom
from skcapture.data._study import Study

# A covariate enters if it lowers the AIC at all, since leaving one out biases the size. A term in
# time or an interaction must lower it by this much: many are tried, and most hardly move the size.
MIN_GAIN = 2.0


class Search:
    """Fits models to one study, each only once.

    ``screening_model`` makes the quick model, with given terms, whose AIC judges those terms.
    """

    def __init__(
        self, study: Study, screening_model: Callable[[Terms], Any], n_jobs: int | None
    ) -> None:
        self.study = study
        self._screening_model = screening_model
        self._n_jobs = n_jobs
        self._fits: dict[Terms, Candidate] = {}

    def fits(self, options: Sequence[Terms]) -> list[Candidate]:
        """The screening model's fit with each of those sets of terms."""
        new = [terms for terms in dict.fromkeys(options) if terms not in self._fits]
        models = [(terms.name(self.study), self._screening_model(terms)) for terms in new]
        self._fits.update(zip(new, fit_all(models, self.study, self._n_jobs), strict=True))
        return [self._fits[terms] for terms in options]

    def best_of(self, current: Terms, options: Sequence[Terms], min_gain: float) -> Terms:
        """The option with the lowest AIC, if it beats the current terms by enough; else those."""
        if not options:
            return current
        current_fit, *option_fits = self.fits([current, *options])
        aics = [fit.aic for fit in option_fits]
        lowest = min(aics)
        if lowest < math.inf and lowest < current_fit.aic - min_gain:
            return options[aics.index(lowest)]
        return current

    def forward(
        self, terms: Terms, additions: Callable[[Terms], Iterator[Terms]], min_gain: float
    ) -> Terms:
        """Make the best of the ``additions`` to the terms, again and again, while one helps."""
        while True:
            better = self.best_of(terms, list(additions(terms)), min_gain)
            if better == terms:
                return terms
            terms = better

    def covariates(self) -> Terms:
        """The covariates that bear on capture, from the strongest down, each on its best scale."""
        return self.forward(Terms(), self._with_another_covariate, 0.0)

    def _with_another_covariate(self, terms: Terms) -> Iterator[Terms]:
        for name in self.study.covariate_names:
            if name not in terms.covariate_names:
                for form in covariate_forms(self.study, name):
                    yield replace(terms, covariates=(*terms.covariates, form))

    def with_interactions(self, terms: Terms, time: Atom | None) -> Terms:
        """The terms, with each group's interaction with time or with the response that helps.

        ``time`` is the form of time to use if the terms have none yet. A group is tried even if it
        has no effect by itself, as where each of two lists favours one sex.
        """

        def additions(terms: Terms) -> Iterator[Terms]:
            for group in groups(self.study):
                with_group = terms
                if group not in terms.covariates:
                    with_group = replace(terms, covariates=(*terms.covariates, group))
                if time is not None and group not in terms.by_time:
                    by_time = (*terms.by_time, group)
                    yield replace(with_group, time=terms.time or time, by_time=by_time)
                if terms.response is not None and group not in terms.by_response:
                    yield replace(with_group, by_response=(*terms.by_response, group))

        return self.forward(terms, additions, MIN_GAIN)
