"""What a check or a file reader has found, as data that a program can test."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal, Self, TypeAlias

from skcapture.utils._messages import Effect, Message, Part

Direction: TypeAlias = Literal["low", "high", "either"] | None

_EITHER_WAY = Effect("the size may be off either way (other findings point the opposite way)")


class Finding(Message):
    """A problem in the data that casts doubt on an estimate, or on how a file was read.

    A finding is a ``str`` that says what was found and what to do. Its attributes say the same
    for a program. The wording may improve from one release to the next, so test the ``code``.

    Every fitted estimator lists its findings in ``findings_``, and raises each as a warning whose
    ``finding`` attribute holds it.

    Parameters
    ----------
    *parts : str
        The text, whole or in pieces.
    code, direction, rows, remedy
        The attributes of the same names, described below.

    Attributes
    ----------
    code : str
        The kind of finding, such as ``"closure"``. The manual's page of findings lists them all.
    direction : {"low", "high", "either"} or None
        Which way the size may be wrong. None if the finding does not say. The findings of one fit
        never give opposite directions: where they would, each has ``"either"``.
    rows : tuple
        The records concerned, if the finding is about particular ones. They are ids where the
        data have them, and otherwise the file's row numbers or the labels of the frame's index.
    remedy : dict
        Arguments that address the finding, for the estimator or the reader that made it. A value
        of ``...`` is one that only you can know. It is empty where no argument would help.

    Examples
    --------
    >>> import warnings
    >>> from skcapture import Chao
    >>> with warnings.catch_warnings(action="ignore"):
    ...     fit = Chao().fit([1, 1, 1, 1, 3])
    >>> fit.findings_[0].code
    'no_doubletons'
    """

    __module__ = "skcapture"

    code: str
    direction: Direction
    rows: tuple[Hashable, ...]
    remedy: dict[str, Any]

    def __new__(
        cls,
        *parts: Part,
        code: str,
        direction: Direction = None,
        rows: Iterable[Hashable] = (),
        remedy: Mapping[str, Any] | None = None,
    ) -> Self:
        finding = super().__new__(cls, *parts)
        finding.code = code
        finding.direction = direction
        finding.rows = tuple(rows)
        finding.remedy = dict(remedy or {})
        return finding

    def __getnewargs_ex__(self) -> tuple[tuple[Part, ...], dict[str, Any]]:
        # pickle and copy call __new__ with these, and then restore the other attributes.
        return self.parts, {"code": self.code}


def reconciled(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The findings of one fit, each once, and with no two that point in opposite directions.

    Where one says "too low" and another "too high", the data do not tell which bias is the larger.
    Both findings stand, and neither claims a direction.
    """
    distinct = tuple(dict.fromkeys(findings))
    directions = {finding.direction for finding in distinct}
    if "low" in directions and "high" in directions:
        return tuple(_either_way(finding) for finding in distinct)
    return distinct


def _either_way(finding: Finding) -> Finding:
    if finding.direction not in ("low", "high"):
        return finding
    parts = [_EITHER_WAY if isinstance(part, Effect) else part for part in finding.parts]
    return Finding(
        *parts, code=finding.code, direction="either", rows=finding.rows, remedy=finding.remedy
    )
