"""The column names and the words in cells that the readers recognise.

Each set holds keys: names without their case, spaces and punctuation, as ``key`` gives them.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from skcapture.data._names import role_of, split_number


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _compounds(starts: Iterable[str], ends: Iterable[str]) -> frozenset[str]:
    """Every start joined to every end."""
    return frozenset(start + end for start, end in product(starts, ends))


def _counts_of(text: str) -> frozenset[str]:
    """The words, alone and as the names of counts: "caught", "ncaught", "totalcaught"."""
    return _compounds(("", "n", "no", "num", "number", "total"), text.split())


# The columns that have a role of their own.
_ID_STEMS = _words("animal individual ind indiv subject tag pittag ring band genotype")
# Where a role has two sets, a name in the first is preferred to one in the second.
ID = (
    _words("id animalid individualid"),
    _words("i") | _compounds(_ID_STEMS, ("", "id", "no", "number", "code")),
)
OCCASION = (
    _words("occasion occ occasionid occasionno occasionnumber captureoccasion"),
    _words("session visit night trapnight day survey period week"),
)
DATE = (
    _words(
        "date datetime timestamp capturedate dateofcapture datecaught datecaptured eventdate "
        "datetimeoriginal"
    ),
    _words("time capturetime"),
)
INSTRUMENT = (_words("instrument device"),)
HISTORY = (_words("ch history histories capturehistory encounterhistory caphist"),)
COUNT = (
    _words(
        "ncaptures ncapture ncap ncaps numcaptures numberofcapture numberofcaptures capturecount "
        "timescaught timescaptured captures capture"
    ),
    _words("y count counts"),
)
FREQUENCY = (_words("freq frequency"),)

# The stems of numbered columns of captures, as in y1, y2.
CAPTURE_STEMS = (
    _words("y t o v ch occ occasion occasions capture captures cap caught sample nights days")
    | OCCASION[1]
)
# In long form, a column that says whether a row is a capture.
CAUGHT = _words("y capture captured caught detected seen present count")
# Columns that may say how many animals a row stands for: in all, or in one group.
MAYBE_FREQUENCY = _words("n count counts number")
ANIMALS = _compounds(
    ("", "n", "no", "num", "noof", "numberof", "total"), ("animals", "individuals")
) | _words("tally")
GROUPS = _words("males females adults juveniles")
# The time of day.
CLOCK = DATE[1] | _words("hour timeofday timecaught timeofcapture")
# Periods of several occasions, which may be separate studies.
SESSIONS = _words("season session sessionid bout boutid primary primaryperiod trappingsession")
# What people write in place of an id.
NO_ID = _words(
    "unmarked untagged unringed unbanded unidentified unknown unk unread unreadable notag nomark "
    "noring noband noid losttag taglost escaped none empty emptytrap nocapture sprung"
)
FIRST_OCCASION = _words("t1 first firstcapture firstoccasion")
NOTES = _words("note notes comment comments remark remarks")
# Where within a study a capture was made.
PLACES = _words(
    "trap trapid trapno trapnumber station detector net easting northing lat latitude lon long "
    "longitude xcoord ycoord trapx trapy utmx utmy"
)
SEX = _words("sex gender")
SPECIES = _words(
    "species speciescode speciesid speciesname sp spp spec taxon taxonid taxoncode taxonname "
    "scientificname commonname alphacode"
)
# Places that may be separate studies.
SITES = _compounds(
    ("site", "plot", "grid", "web", "area", "location", "transect", "pond", "reach"),
    ("", "id", "name", "code", "no"),
)
WATERS = _compounds(
    ("stream", "river", "creek", "lake", "section", "station", "unit", "pool"),
    ("", "id", "name", "code", "no"),
)
YEAR = _words("year yr yyyy yy")
MONTH = _words("month mon mo mth")
DAY = _words("day dy dd dayofmonth")
# What people write in place of a category that was not determined.
UNKNOWN = _words("u unk unkn unknown undet undetermined indet nd notknown notrecorded")
# Parts of the name of a column that tells recaptures from first captures.
RECAPTURED = ("recap", "retrap", "resight")
# Losses on capture. These are whole words, in a column's name or in a cell.
DEATH = re.compile(
    r"(?<!not )(?<![a-z])(dead|died|death|killed|mortality|mort|deceased|euthani[sz]ed|sacrificed"
    r"|not released|predated|depredated)(?![a-z])"
)
REMOVED = _words("removed collected kept retained")
FATES = _words("fate status outcome disposition condition release")
# The first cell of a row that sums up the others.
TOTALS = _words("total totals grandtotal sum mean average")

# The columns of a table of totals by occasion.
BY_OCCASION = {
    "caught": _counts_of("caught captured captures catch catches examined") | {"n"},
    "recaptured": _counts_of("recaptured recaptures recaps recap retraps resighted") | {"m"},
    "new": _counts_of("new unmarked untagged"),
    "released": _counts_of("released releases returned retmarks") | {"r"},
    "removed": _counts_of("removed removals dead deaths died killed"),
    "effort": _words("effort"),
}
PASSES = _compounds(("pass", "run", "haul", "sweep"), ("", "no", "num", "number"))
REMOVALS = _counts_of("catch catches removed removal removals") | PASSES
# Beside a column of passes, these too are the number caught.
CATCH_COUNTS = _words("n count counts number") | _counts_of("fish catch caught") - {"fish"}
OCCASION_LABELS = frozenset().union(*OCCASION, *DATE, PASSES) | _words("sample t")
# In two samples: the number marked in the first; and for each animal, its sample and its mark.
MARKED = _counts_of("marked tagged marks clipped")
SAMPLES = (OCCASION_LABELS - DATE[0] - DATE[1] | _words("event trip"), DATE[0])
BATCH_MARKS = _words("mark marked hasmark clip clipped finclip")
# In long form, the column that says which list a record is on.
LISTS = _words("list lists source register registry roster")
# Words that suggest an order in time, and so occasions and not lists.
IN_ORDER = _words(
    "first second third fourth fifth sixth last one two three four five six i ii iii iv v vi "
    "mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday "
    "sunday jan feb mar apr may jun jul aug sep sept oct nov dec january february march april june "
    "july august september october november december spring summer autumn fall winter am pm "
    "morning noon afternoon evening dawn dusk day night early mid middle late before after pre "
    "post initial final start end mark marked marking capture captured caught recapture recaptured "
    "recap resight"
)

_TRAITS = _words("sex gender age mass weight length size wing tail tarsus site plot year")
_ROLES = frozenset().union(*ID, *OCCASION, *DATE, *INSTRUMENT, *HISTORY, *COUNT, *FREQUENCY)
_NUMBER_THEN_UNIT = re.compile(r"(.*\d) ?\(([^()]+)\)")
# A cell of this length is a remark and not a numbered name, and would be slow to split.
_MAX_NAME_LENGTH = 100


class _NumberedName(NamedTuple):
    """A name such as ``mass1 (g)``, in its parts."""

    name: str
    stem: str
    number: int
    unit: str


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def is_id(name: str) -> bool:
    """Whether a name is a usual one for the column of ids."""
    return any(key(name) in names for names in ID)


def is_trait(name: str) -> bool:
    """Whether a name is a usual one for something that is recorded of an animal."""
    return not _TRAITS.isdisjoint(re.findall("[a-z]+", name.casefold()))


def numbered_groups(names: Iterable[str]) -> dict[str, dict[str, int]]:
    """For each stem that several names share, those names and their numbers, in numerical order.

    A unit may follow the number, as in ``mass1 (g)``. Different units make different stems.
    """
    by_stem: dict[str, list[_NumberedName]] = {}
    for name in names:
        numbered = _as_numbered(name)
        if numbered is not None:
            by_stem.setdefault(numbered.stem, []).append(numbered)

    groups: dict[str, dict[str, int]] = {}
    for stem, members in by_stem.items():
        has_several_units = len({member.unit for member in members if member.unit}) > 1
        for member in members:
            label = f"{stem} ({member.unit})" if has_several_units and member.unit else stem
            groups.setdefault(label, {})[member.name] = member.number
    return {
        stem: dict(sorted(group.items(), key=lambda item: item[1]))
        for stem, group in groups.items()
        if len(group) > 1
    }


def _as_numbered(name: str) -> _NumberedName | None:
    if len(name) >= _MAX_NAME_LENGTH or role_of(name).kind == "varying":
        return None
    if name.isdecimal():
        return _NumberedName(name, stem="", number=int(name), unit="")
    match = _NUMBER_THEN_UNIT.fullmatch(name)
    without_unit, unit = match.groups() if match else (name, "")
    stem_and_number = split_number(without_unit)
    if not stem_and_number:
        return None
    stem, number = stem_and_number
    return _NumberedName(name, stem, number, unit)


def count_known(names: list[str], expected: Iterable[str]) -> int:
    """How many of the names have a role, or are among those that the caller expects.

    A group of numbered names counts as one.
    """
    # A single letter is as likely to be a value as a name.
    known = (_ROLES - {"i", "y"}) | {key(name) for name in expected}
    recognised = {
        key(name) for name in names if key(name) in known or role_of(name.lower()).is_capture_record
    }
    return len(recognised - {""}) + len(numbered_groups(names))


def period_and_day(name: str) -> tuple[str, int] | None:
    """Split a name such as c23, c2_3 or c2d3 into ``("c2", 3)``. None for any other name."""
    separated = re.fullmatch(r"(\D*\d+)[_. a-z]+(\d+)", name)
    match = separated or re.fullmatch(r"(\D*\d+)(\d)", name)
    if match is None:
        return None
    return match[1], int(match[2])


def is_species(name: str) -> bool:
    """Whether a column has a usual name for the species."""
    return key(name) in SPECIES
