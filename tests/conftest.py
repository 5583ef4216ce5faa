import json
import os
from collections import defaultdict
from itertools import count
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from skcapture import make_capture_frame
from skcapture.io import read_mark

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real studies and R's results. Their licences keep them out of the project."""
    if not REAL_DATA.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail(f"The real studies are missing from {REAL_DATA}")
        pytest.skip(f"the real studies are not in {REAL_DATA}")
    return REAL_DATA


@pytest.fixture(scope="session")
def peers(real_data):
    return json.loads((real_data / "peer_results.json").read_text())


def _counts_frame(path, n_occasions):
    table = pd.read_csv(path, sep=" ")
    return make_capture_frame(table["y"], table["x"], n_occasions=n_occasions)


@pytest.fixture
def bird(real_data):
    return _counts_frame(real_data / "bird.txt", 17)


@pytest.fixture
def mouse(real_data):
    return _counts_frame(real_data / "mouse.txt", 14)


@pytest.fixture
def cottontails(real_data):
    lines = (real_data / "edwardsandeberhardt.inp").read_text().splitlines()
    return [line.split()[-2] for line in lines if line.strip().endswith(";")]


@pytest.fixture(scope="session")
def peer_methods(real_data):
    return json.loads((real_data / "peer_methods_results.json").read_text())


@pytest.fixture
def plain_studies(real_data, cottontails):
    """Histories, by the names that the peers' results have."""
    names = ("deermice", "deermice_wsg", "hare", "kanha_tigers")
    tables = {name: pd.read_csv(real_data / f"{name}.csv").filter(regex=r"^y\d") for name in names}
    taxis = read_mark(real_data / "TaxiM.inp").filter(like="capture[")
    return tables | {"rabbits": cottontails, "taxis": taxis}


@pytest.fixture(scope="session")
def derived(real_data):
    """Results of a separate plain implementation, where no peer runs or a peer is wrong."""
    return json.loads((real_data / "derived_results.json").read_text())


def pytest_addoption(parser):
    parser.addoption(
        "--long",
        type=int,
        default=1,
        metavar="TIMES",
        help="draw this many times as many cases in the tests of random studies and files",
    )
    parser.addoption(
        "--thin",
        type=int,
        default=1,
        metavar="N",
        help="run every test function, but only every Nth of its parametrised cases",
    )


def pytest_collection_modifyitems(config, items):
    step = config.getoption("--thin", default=1)
    positions = defaultdict(count)
    kept, dropped = [], []
    for item in items:
        function = item.nodeid.partition("[")[0]
        (dropped if next(positions[function]) % step else kept).append(item)
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


@pytest.fixture(scope="session")
def times_as_many(request):
    """The factor by which a long run multiplies the number of random cases."""
    return request.config.getoption("--long", default=1)
