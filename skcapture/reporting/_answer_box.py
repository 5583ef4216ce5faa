"""The answer for one study: in a box at the top of the page, and as lines of text."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from skcapture.comparison._answer import Answer
from skcapture.reporting._assumptions import assumptions, error_sentence
from skcapture.reporting._density import DENSITY_CAUTION, density_text
from skcapture.reporting._numbers import count_text, level_text, size_and_interval
from skcapture.reporting._page import bullet_list, element
from skcapture.utils._findings import Finding
from skcapture.utils._plurals import counted


@dataclass(frozen=True)
class AnswerBox:
    """A study's answer, with all that a reader must know before quoting it."""

    answer: Answer
    findings: Sequence[Finding]
    wording: Callable[[str], str]
    area: float | None = None
    # One of several studies leaves to the top of the page what holds for them all.
    is_one_of_many: bool = False

    def headline(self) -> str:
        members = self.answer.study.members
        if self.answer.average.result is not None:
            return f"{size_and_interval(self.answer.row)[0]} {members}"
        bound = self.answer.average.lower_bound
        return f"At least {math.floor(bound):,} {members}" if bound else "No estimate"

    def _main_sentences(self) -> list[str]:
        answer = self.answer
        seen = f"The study saw {count_text(answer.study.n_observed)}."
        if answer.average.result is None:
            return [f"{seen} {self.wording(answer.average.message)}"]
        row = answer.row
        sentences = [f"{level_text(answer.level)} interval: {size_and_interval(row)[1]}. {seen}"]
        if self.area is not None:
            density = density_text(row["population_size"], row["lower"], row["upper"], self.area)
            sentences.append(f"Density: {density} for each unit of an area of {self.area:,.10g}.")
        return sentences

    def _qualifications(self) -> list[str]:
        answer = self.answer
        average = answer.average.result
        if average is None:
            return []
        lower, upper = average.confidence_interval(answer.level, "profile")
        _, profile = size_and_interval(answer.row | {"lower": lower, "upper": upper})
        basis = self.wording(average.upper_limit_basis_)
        of_profile = (
            f"If one of the fitted models is right, the {level_text(answer.level)} profile "
            f"interval is {profile}."
        )
        if self.is_one_of_many:
            return [f"{basis} {of_profile} {error_sentence(answer)}".strip()]
        sentences = [
            f"This robust interval allows for any differences between {answer.study.members} in "
            f"how easily they are caught. {basis}",
            of_profile,
        ]
        return sentences if self.area is None else [*sentences, DENSITY_CAUTION]

    def _assumptions(self) -> list[str]:
        return (
            []
            if self.is_one_of_many
            else list(map(self.wording, assumptions(self.answer.study, [self.answer])))
        )

    def html(self) -> str:
        """The box, whose colour says whether there is cause for doubt."""
        parts = [element("p", self.headline(), "size")]
        parts += [element("p", sentence) for sentence in self._main_sentences()]
        parts += [element("p", sentence, "small") for sentence in self._qualifications()]
        if not self.is_one_of_many:
            parts += [element("p", "Assumed:", "small"), bullet_list(self._assumptions(), "small")]
            if self.findings:
                advice = f"Before quoting this, read the {counted(len(self.findings), 'finding')}."
                parts.append(element("p", advice))
        is_doubtful = self.answer.average.result is None or self.findings
        return (
            f'<div class="{"answer doubtful" if is_doubtful else "answer"}">{"".join(parts)}</div>'
        )

    def paragraphs(self) -> list[str]:
        """The same for a terminal, with the findings."""
        first, *others = self._main_sentences()
        return [
            f"{self.headline()}. {first}",
            *others,
            *self._qualifications(),
            *(f"Assumed: {sentence}" for sentence in self._assumptions()),
            *(f"Finding: {self.wording(finding)}" for finding in self.findings),
        ]
