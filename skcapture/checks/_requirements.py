"""What methods need of a study. Each need is refused in one wording, which names the remedy."""

from collections.abc import Callable
from dataclasses import replace

from skcapture.data._coding import Coding
from skcapture.data._formula import BEHAVIOR, TIME
from skcapture.data._study import Study
from skcapture.data._terms import Column
from skcapture.data._totals import ESTIMATORS_FOR_TOTALS
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, ArgumentName, EstimatorName, Message, Part, joined


def any_of(*class_names: str) -> Message:
    """Name estimators as alternatives: "Chao, Zelterman or TruncatedPoisson"."""
    *others, last = (EstimatorName(name) for name in class_names)
    if not others:
        return Message(last)
    return Message(joined(others, ", "), " or ", last)


def require_complete(study: Study) -> None:
    """Refuse a study with a missing value in any covariate."""
    missing = study.missing()
    if not missing:
        return
    name, rows = next(iter(missing.items()))
    if name in study.readings:
        likelihoods = any_of("ParametricEM", "JointLikelihood")
    else:
        likelihoods = any_of("JointLikelihood")
    raise ValueError(
        Message(
            f"The covariate {name!r} is missing in {study.name_rows(rows)}. Dropping those "
            f"{study.members} would make the size too low, so allow for them with ",
            any_of("InverseProbabilityWeighting", "MultipleImputation", "CompleteCase"),
            ", or use ",
            likelihoods,
            ".",
        )
    )


def require_complete_exact(study: Study) -> None:
    """Refuse a study with a missing value in a covariate that is not measured with error."""
    require_complete(replace(study, readings={}))


def refuse_losses(study: Study, method: str) -> None:
    if not study.has_losses:
        return
    assert study.lost is not None
    raise ValueError(
        Message(
            f"{method} needs each animal's full count, but those in {study.name_rows(study.lost)} "
            "were lost on capture. Use ",
            any_of("Huggins", "ParametricEM"),
            ", which allow for losses.",
        )
    )


def require_occasions(study: Study) -> float:
    """The largest number of occasions that any animal had. A register, with none, is refused."""
    if study.n_occasions is None:
        raise ValueError(
            Message(
                "The data hold capture counts, which do not say how many occasions there were, "
                "so the estimator needs ",
                Argument("n_occasions"),
                ". For a register with no fixed occasions, use ",
                any_of("Chao", "GeneralizedChao", "Zelterman", "TruncatedPoisson"),
                ".",
            )
        )
    return float(study.n_occasions.max())


def require_enough_occasions(study: Study, needed: int, model: str, remedy: str) -> float:
    """The number of occasions, if there are enough of them to identify the model."""
    n_occasions = require_occasions(study)
    if n_occasions < needed:
        raise EstimationError(
            Message(
                f"{model} needs at least {needed} occasions, and the study has {n_occasions:g}: "
                "with fewer, many sizes fit equally well. ",
                remedy,
            )
        )
    return n_occasions


def may_be_removal(study: Study) -> bool:
    """Whether it looks like a removal study whose animals were not marked as lost on capture."""
    if study.histories is None or study.lists or study.from_totals:
        return False
    return bool(study.counts.max() < 2 and not study.has_losses)


def require_recaptures(study: Study) -> None:
    if study.counts.max() >= 2:
        return
    if study.is_removal:
        raise EstimationError(
            "There are no recaptures in a removal study, and this model needs them. The size must "
            "come from the fall in the catch, so the model cannot let each pass have its own "
            "chance of capture."
        )
    parts: list[Part] = [
        f"There are no recaptures: each {study.member} was caught once, so nothing shows how many "
        "were missed. More occasions or more effort are needed."
    ]
    if may_be_removal(study):
        parts += [
            " If the animals were removed when caught, use ",
            any_of("Removal"),
            " or mark them as lost on capture, with the reader's ",
            ArgumentName("lost"),
            ".",
        ]
    raise EstimationError(Message(*parts))


def require_history(study: Study, built_ins: set[str]) -> None:
    """Refuse a study that lacks what a formula's built-in terms, such as "time", need."""
    needing_order = sorted(built_ins - {TIME})
    if needing_order:
        refuse_lists(study, f"the term {listing(needing_order)}")
    if study.histories is not None:
        return
    # Counts will do for behaviour, beside the occasion of first capture.
    unmet = sorted(built_ins if study.first is None else built_ins - {BEHAVIOR})
    if not unmet:
        return
    remedy = "Give full capture histories"
    if unmet == [BEHAVIOR]:
        remedy += " or a first_capture column beside the counts"
    raise ValueError(
        f"The option {listing(unmet)} needs to know on which occasions each {study.member} was "
        f"caught, but the input holds only counts. {remedy}."
    )


def refuse_terms(coding: Coding, refused: Callable[[Column], bool], method: str, why: str) -> None:
    """Refuse a model that has any column for which ``refused`` is true."""
    terms = dict.fromkeys(column.term for column in coding.columns if refused(column))
    if terms:
        raise ValueError(Message(f"{method} cannot take the term {listing(terms)}: ", why))


def refuse_totals(study: Study, what: str) -> None:
    if study.from_totals:
        raise ValueError(
            Message(
                f"These are totals by occasion, and {what} needs each animal's captures. Use ",
                ESTIMATORS_FOR_TOTALS,
                ".",
            )
        )


def refuse_lists(study: Study, what: str) -> None:
    if study.lists:
        raise ValueError(
            Message(
                f"These data are lists, which have no order in time, but {what} needs ordered "
                "occasions. For dependence between lists, use ",
                any_of("LogLinear"),
                ".",
            )
        )
