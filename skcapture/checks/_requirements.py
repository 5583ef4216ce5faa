"""What methods need of a study, each refused in one wording."""

from collections.abc import Callable
from dataclasses import replace

from skcapture.data._coding import Coding
from skcapture.data._formula import BEHAVIOR, TIME
from skcapture.data._study import Study
from skcapture.data._terms import Column
from skcapture.data._totals import TAKERS
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError


def require_complete(study: Study) -> None:
    for name, rows in study.missing().items():
        raise ValueError(
            f"The covariate {name!r} is missing in {study.name_rows(rows)}. Dropping those "
            "animals would make the size too low, so wrap the estimator in "
            "InverseProbabilityWeighting, MultipleImputation or CompleteCase"
            + (
                ", or use ParametricEM or JointLikelihood."
                if name in study.readings
                else ", or use JointLikelihood."
            )
        )


def require_complete_exact(study: Study) -> None:
    require_complete(replace(study, readings={}))


def refuse_losses(study: Study, method: str) -> None:
    if study.has_losses:
        assert study.lost is not None
        raise ValueError(
            f"{method} needs each animal's full count, but those in {study.name_rows(study.lost)} "
            "were lost on capture. Use Huggins or ParametricEM, which allow for losses."
        )


def require_occasions(study: Study) -> float:
    """The largest number of occasions that any animal had."""
    if study.n_occasions is None:
        raise ValueError(
            "histories holds capture counts, so the estimator needs n_occasions. For a register "
            "with no fixed occasions, use Chao, GeneralizedChao, Zelterman or TruncatedPoisson."
        )
    return float(study.n_occasions.max())


def may_be_removal(study: Study) -> bool:
    """Whether it has histories with no recaptures and no losses."""
    is_ordered = study.histories is not None and not (study.lists or study.from_totals)
    return bool(is_ordered and study.counts.max() < 2 and not study.has_losses)


def require_recaptures(study: Study) -> None:
    if study.counts.max() < 2:
        raise EstimationError(
            f"There are no recaptures: each of the {study.n_observed:g} animals was caught once, "
            "so nothing shows how many were missed. More occasions or more effort are needed."
            + " If they were removed, use Removal or set lost_on_capture."
            * may_be_removal(study)
        )


def require_history(study: Study, built_ins: set[str]) -> None:
    """Counts will do for behaviour, beside the occasion of first capture."""
    if ordered := sorted(built_ins - {TIME}):
        refuse_lists(study, f"the term {listing(ordered)}")
    needing = sorted(built_ins - ({BEHAVIOR} if study.first is not None else set()))
    if study.histories is None and needing:
        or_first = " or a first_capture column beside the counts" * (needing == [BEHAVIOR])
        raise ValueError(
            f"The option {listing(needing)} needs to know on which occasions each animal was "
            f"caught, but histories holds only counts. Pass full histories{or_first}."
        )


def refuse_terms(coding: Coding, refused: Callable[[Column], bool], method: str, why: str) -> None:
    if terms := dict.fromkeys(column.term for column in coding.columns if refused(column)):
        raise ValueError(f"{method} cannot take the term {listing(terms)}: {why}")


def require_enough_occasions(study: Study, needed: int, model: str, remedy: str) -> float:
    if (t := require_occasions(study)) < needed:
        raise EstimationError(
            f"{model} needs at least {needed} occasions, and the study has {t:g}: with fewer, many "
            f"sizes fit equally well. {remedy}"
        )
    return t


def refuse_totals(study: Study, what: str) -> None:
    if study.from_totals:
        raise ValueError(
            f"These are totals by occasion, and {what} needs each animal's captures. Use {TAKERS}."
        )


def refuse_lists(study: Study, what: str) -> None:
    if study.lists:
        raise ValueError(
            f"Lists have no order, and {what} needs one. For dependence between lists, use "
            "LogLinear."
        )
