"""Random valid studies, written as a file in each layout, with what a reader must make of them.

To check that a change reads whatever a release read, run from the root of a clone:

    python -m tests.io.random_files PATH_TO_THE_RELEASE 200
"""

import json
import os
import string
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.io import read_captures


class Case(NamedTuple):
    table: pd.DataFrame
    # The arguments that say what each column is.
    arguments: dict
    # As `content` gives it.
    expected: dict
    has_header: bool = True

    def text(self, separator=","):
        return self.table.to_csv(index=False, sep=separator, header=self.has_header)


def content(frame):
    """How many animals have each site and history, or count; or each site's totals."""
    sites = frame["site"].astype(str) if "site" in frame else [""] * len(frame)
    if "n_caught" in frame:
        totals = {}
        for site, row in zip(sites, frame.itertuples(), strict=True):
            totals.setdefault(site, []).append([row.n_caught, row.n_recaptured])
        return totals
    captures = frame.filter(regex=r"^(capture\[|list\[|n_captures)").to_numpy()
    return tally(captures, sites)


def tally(captures, sites=None):
    sites = [""] * len(captures) if sites is None else sites
    rows = (" ".join(f"{cell:g}" for cell in row if cell == cell) for row in captures)
    return dict(Counter(f"{site}:{row}" for site, row in zip(sites, rows, strict=True)))


def word(rng):
    return "z" + "".join(rng.choice(list(string.ascii_lowercase), 6))


def named(rng, *usual):
    """One of the usual names, or now and then a name that the reader cannot know."""
    return word(rng) if rng.random() < 0.3 else str(rng.choice(usual))


def histories(rng):
    """At least 8 animals, with a capture on each occasion and a recapture."""
    n_occasions = rng.integers(2, 7)
    drawn = (rng.random((rng.integers(8, 50), n_occasions)) < rng.uniform(0.2, 0.7)).astype(int)
    drawn[np.arange(len(drawn)), rng.integers(n_occasions, size=len(drawn))] = 1
    drawn[rng.integers(len(drawn))] = 1
    return drawn


def ids(rng, n_animals):
    numbers = rng.choice(np.arange(1, 900), n_animals, replace=False)
    return numbers if rng.random() < 0.5 else np.array([f"T{number}" for number in numbers])


def shuffled(rng, columns):
    table = pd.DataFrame(columns)
    return table.iloc[rng.permutation(len(table))]


def capture_names(rng, n_occasions):
    stem = rng.choice(["y", "occ", "night ", "", "20", "words"])
    if stem == "words":
        return [word(rng) for _ in range(n_occasions)]
    return [f"{stem}{k + (10 if stem == '20' else 1)}" for k in range(n_occasions)]


def wide(rng):
    drawn = histories(rng)
    names = capture_names(rng, drawn.shape[1])
    columns, arguments = {}, {"captures": names}
    if rng.random() < 0.5:
        arguments["id"] = named(rng, "id", "tag")
        columns[arguments["id"]] = ids(rng, len(drawn))
    columns |= dict(zip(names, drawn.T, strict=True))
    if rng.random() < 0.5:
        columns[named(rng, "sex")] = rng.choice(["f", "m"], len(drawn))
    return Case(shuffled(rng, columns), arguments, tally(drawn))


def no_header(rng):
    drawn = histories(rng)
    columns = {"id": ids(rng, len(drawn))} if rng.random() < 0.5 else {}
    columns |= dict(enumerate(drawn.T))
    return Case(shuffled(rng, columns), {}, tally(drawn), has_header=False)


def strings(rng):
    drawn = histories(rng)
    name = named(rng, "ch", "history")
    columns = {
        name: ["".join(map(str, row)) for row in drawn],
        "mass": rng.normal(20, 3, len(drawn)),
    }
    return Case(shuffled(rng, columns).round(1), {"history": name}, tally(drawn))


def frequencies(rng):
    # One history comes three times, since an unnamed column of 1 and 2 could as well be the sex.
    drawn = histories(rng)
    drawn = np.vstack([drawn, drawn[:1], drawn[:1]])
    distinct, counts = np.unique(drawn, axis=0, return_counts=True)
    name = named(rng, "freq", "frequency", "count")
    if rng.random() < 0.3:
        names, arguments = [f"capture[{k + 1}]" for k in range(drawn.shape[1])], {}
    else:
        names = capture_names(rng, drawn.shape[1])
        arguments = {"captures": names}
    columns = dict(zip(names, distinct.T, strict=True)) | {name: counts}
    return Case(shuffled(rng, columns), arguments | {"frequency": name}, tally(drawn))


def long(rng):
    drawn = histories(rng)
    animal, occasion = np.nonzero(drawn)
    id_name = named(rng, "id", "tag", "animal")
    if rng.random() < 0.5:
        argument, name, when = "occasion", named(rng, "occasion", "night"), occasion + 1
    else:
        argument, name, when = "date", named(rng, "date"), np.datetime64("2024-05-28") + occasion
    columns = {id_name: ids(rng, len(drawn))[animal], name: when}
    return Case(shuffled(rng, columns), {"id": id_name, argument: name}, tally(drawn))


def time_stamps(rng):
    drawn = histories(rng)
    animal, night = np.nonzero(drawn)
    minutes = 1440 * night + rng.integers(12 * 60, size=len(night))
    id_name, name = named(rng, "individual"), named(rng, "datetime")
    times = np.datetime64("2024-12-29T18:00") + minutes
    columns = {id_name: ids(rng, len(drawn))[animal], name: times}
    arguments = {"id": id_name, "date": name, "occasion_start": "12:00"}
    return Case(shuffled(rng, columns), arguments, tally(drawn))


def sightings(rng):
    drawn = histories(rng)
    animal, _ = np.nonzero(drawn)
    name = named(rng, "individual", "genotype")
    columns = {"sample": [f"S{k}" for k in range(len(animal))], name: ids(rng, len(drawn))[animal]}
    counts = drawn.sum(axis=1, keepdims=True)
    return Case(shuffled(rng, columns), {"id": name, "occasions": []}, tally(counts))


def catches(rng):
    """Each site's catches. Some sites had fewer passes, and some caught nothing."""
    by_site = {}
    for site in range(rng.integers(2, 7)):
        size = 60 if site == 0 else rng.choice([0, 10, 100])
        by_site[f"s{site}"] = rng.poisson(size * 0.5 ** np.arange(1, rng.integers(3, 6))).tolist()
    return by_site


def as_removals(by_site):
    return {site: [[catch, 0] for catch in passes] for site, passes in by_site.items()}


def pass_columns(rng):
    by_site = catches(rng)
    table = pd.DataFrame({site: pd.Series(passes) for site, passes in by_site.items()})
    table = table.T.rename_axis("site").astype("Int64")
    stem = named(rng, "pass", "Run ", "catch_")
    names = [f"{stem}{k + 1}" for k in table]
    table = table.set_axis(names, axis=1).reset_index()
    return Case(shuffled(rng, table), {"passes": names, "by": "site"}, as_removals(by_site))


def pass_rows(rng):
    by_site = catches(rng)
    rows = [(site, k, n) for site, passes in by_site.items() for k, n in enumerate(passes, 1)]
    names = ["site", rng.choice(["pass", "run"]), rng.choice(["catch", "count", "n_caught"])]
    table = pd.DataFrame(rows, columns=names)
    return Case(shuffled(rng, table), {"by": "site"}, as_removals(by_site))


def removed_fish(rng):
    n_passes, n_fish = rng.integers(2, 5), rng.integers(20, 60)
    passes = np.append(np.arange(n_passes), rng.integers(n_passes, size=n_fish - n_passes))
    sites = rng.choice(["a", "b"], n_fish)
    name = named(rng, "pass", "run")
    columns = {"site": sites, name: passes + 1, "length": rng.integers(50, 300, n_fish)}
    arguments = {"passes": name, "by": "site", "n_occasions": int(n_passes)}
    return Case(shuffled(rng, columns), arguments, tally(np.eye(n_passes)[passes], sites))


def batch_marks(rng):
    n_marked, n_unmarked = rng.integers(10, 40, 2)
    n_recaptured = rng.integers(1, n_marked)
    first, second = [("mark", "recap"), (1, 2), ("2024-06-01", "2024-06-08")][rng.integers(3)]
    has_mark = np.repeat([False, True, False], [n_marked, n_recaptured, n_unmarked])
    columns = {
        rng.choice(["run", "sample", "event"]): [first] * n_marked
        + [second] * (n_recaptured + n_unmarked),
        "length": rng.integers(50, 300, len(has_mark)),
        rng.choice(["recap", "marked", "clip"]): has_mark,
    }
    numbers = [n_marked - n_recaptured, n_recaptured, n_unmarked]
    expected = tally(np.repeat([[1, 0], [1, 1], [0, 1]], numbers, axis=0))
    return Case(shuffled(rng, columns), {}, expected)


def two_samples(rng):
    n_sites = rng.integers(2, 6)
    marked, caught = rng.integers(20, 200, (2, n_sites)).tolist()
    recaptured = rng.integers(0, 20, n_sites).tolist()
    sites = [f"s{k}" for k in range(n_sites)]
    by_site = zip(sites, marked, caught, recaptured, strict=True)
    expected = {site: [[first, 0], [second, both]] for site, first, second, both in by_site}
    names = [("marked", "caught", "recaptured"), "Mnm", "MCR", ("S1", "S2", "B")][rng.integers(4)]
    if names[0] == "S1":
        marked, caught = np.subtract([marked, caught], recaptured)
    columns = {"site": sites} | dict(zip(names, (marked, caught, recaptured), strict=True))
    return Case(shuffled(rng, columns), {"by": "site"}, expected)


LAYOUTS = [
    *(wide, no_header, strings, frequencies, long, time_stamps, sightings),
    *(pass_columns, pass_rows, removed_fish, batch_marks, two_samples),
]


def cases_of(layout, n_cases):
    for number in range(n_cases):
        rng = np.random.default_rng([LAYOUTS.index(layout), number])
        case = layout(rng)
        yield number, case, case.text(rng.choice([",", ",", ";", "\t"]))


def outcome(text, arguments):
    """What the reader made of a file, or None for a refusal; and whether it warned."""
    with warnings.catch_warnings(record=True) as caught, TemporaryDirectory() as folder:
        warnings.simplefilter("always")
        path = Path(folder) / "study.csv"
        path.write_text(text, encoding="utf-8")
        try:
            return content(read_captures(path, **arguments)), bool(caught)
        except (TypeError, ValueError):  # an old release lacks some arguments
            return None, False


def read_rightly(n_cases):
    """The names of the files that are read rightly, with their arguments and without."""
    return [
        f"{layout.__name__} {number} {'with' if arguments else 'without'} arguments"
        for layout in LAYOUTS
        for number, case, text in cases_of(layout, n_cases)
        for arguments in (case.arguments, {})
        if outcome(text, arguments)[0] == case.expected
    ]


if __name__ == "__main__":
    release, n_cases = sys.argv[1:]
    if release == "-":
        print(json.dumps(read_rightly(int(n_cases))))
        sys.exit()
    command = [sys.executable, __file__, "-", n_cases]
    environment = os.environ | {"PYTHONPATH": release}
    then = set(json.loads(subprocess.check_output(command, env=environment)))
    now = set(read_rightly(int(n_cases)))
    print(f"The release reads {len(then)} rightly, and this {len(now)}. Lost: {sorted(then - now)}")
    sys.exit(bool(then - now))
