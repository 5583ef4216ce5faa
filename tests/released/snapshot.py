"""Print results to the last bit, to show that a change to the code changed none of them.

Run it with each version on the path, and compare the two outputs:

    PYTHONPATH=old python tests/released/snapshot.py 1000 ../shared/cases >old.txt

It fits the sweep's pairings to a population of the given size, and reads and compares every file in
the given folders. It prints no messages, since their wording may change.
"""

import hashlib
import signal
import sys
import warnings
from pathlib import Path

import numpy as np

import skcapture as sk

sys.path.append(str(Path(__file__).resolve().parents[2] / "examples" / "replay"))
import sweep

# An earlier release may never finish on a file.
MAX_SECONDS = 60


def exactly(row):
    numbers = [float(row[name]).hex() for name in ("population_size", "se", "lower", "upper")]
    return " ".join([*numbers, row["status"]])


def give_up(*_):
    raise TimeoutError


def print_file(path):
    try:
        frame = sk.io.read_mark(path) if path.suffix == ".inp" else sk.io.read_captures(path)
    except ValueError:
        print(path.name, "refused")
        return
    print(path.name, hashlib.sha256(frame.to_csv().encode()).hexdigest()[:16])
    signal.alarm(MAX_SECONDS)
    try:
        average = sk.compare([sk.ModelAverage()], frame, progress=False)
        table = sk.compare(frame, random_state=0, progress=False)
    except TimeoutError:
        print(path.name, "not finished")
        return
    finally:
        signal.alarm(0)
    for name, row in [*average.iterrows(), *table.iterrows()]:
        print(path.name, name, exactly(row))


if __name__ == "__main__":
    size, *folders = sys.argv[1:]
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    signal.signal(signal.SIGALRM, give_up)
    for pairing in sweep.pairings() if int(size) else ():
        print(pairing, exactly(sweep.fitted_row(pairing, int(size))), flush=True)
    for folder in folders:
        for path in sorted(Path(folder).iterdir()):
            if path.suffix in (".csv", ".txt", ".inp"):
                print_file(path)
