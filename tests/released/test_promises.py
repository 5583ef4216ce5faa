"""Programs written for a release keep working, and the files that it wrote keep opening."""

import json
import pickle
import pkgutil

import pandas as pd
import pytest
import sklearn.exceptions
from numpy.testing import assert_allclose
from sklearn.preprocessing import StandardScaler

import skcapture as sk
from skcapture.utils import _pickling
from tests.released import record

RELEASES = sorted(folder for folder in record.HERE.iterdir() if folder.name[0].isdigit())
UPGRADING = (record.HERE.parents[1] / "docs" / "upgrading.md").read_text(encoding="utf-8")

# A default that was corrected, by the function and the argument: the old value, and the new.
NEW_DEFAULTS = {("skcapture.SIMEX", "extrapolant"): ("'quadratic'", "'auto'")}
# A release's result that was corrected: the arguments that give it, as the upgrade page has them.
OLD_SIMEX = 'extrapolant="quadratic", variance="stefanski-cook"'
OLD_RESULTS = {
    ("0.1.0", "ConditionalScore(replicates='gmm')"): 'replicates="gmm_in_sample"',
    ("0.1.0", "InverseProbabilityWeighting(Huggins(behavior=True))"): 'predictors=["sex"]',
    ("0.1.0", "SIMEX(Huggins(), n_simulations=10, random_state=0)"): OLD_SIMEX,
    ("0.1.0", "SIMEX(GeneralizedChao(), n_simulations=4, random_state=0)"): OLD_SIMEX,
}
# A corrected result that no argument gives. The upgrade page names the release that does.
ONLY_IN_RELEASE = {("0.2.0", "ModelAverage()"), ("0.2.0", "ModelAverage(min_chance=0.05)")}
# Parts of a release's JSON whose figures were corrected. They keep their keys and their types.
NEW_FIGURES = {
    ("0.1.0", "compare"): {"Chao", "model_average", "weight", "delta_aicc", "status", "message"},
    ("0.1.0", "compare_gaps"): {
        "Chao",
        "Huggins Mth, weighted",
        "Huggins Mbh, weighted",
        "model_average",
    },
    ("0.2.0", "compare"): {"model_average", "weight", "message"},
    ("0.2.0", "compare_gaps"): {"model_average", "weight"},
    ("0.2.0", "fit_average"): {"population_size", "se", "lower", "upper", "notes", "coefficients"},
}
# Rows that compare showed as leading candidates of the model average, and that are so no longer.
FORMER_CANDIDATES = {
    ("0.2.0", "compare"): {"Huggins Mbh, two classes"},
    ("0.2.0", "compare_gaps"): {"Joint Mh, two classes", "Joint Mbh, two classes"},
}


def recorded(name):
    return [
        pytest.param(folder, key, value, id=f"{folder.name} {key}")
        for folder in RELEASES
        for key, value in json.loads((folder / f"_{name}.json").read_text()).items()
    ]


def test_the_version_is_past_every_release():
    def number(version):
        return tuple(map(int, version.split(".")))

    assert number(sk.__version__) > max(number(folder.name) for folder in RELEASES)


@pytest.mark.parametrize(("folder", "path", "promised"), recorded("interface"))
def test_names_and_arguments(folder, path, promised):
    value = pkgutil.resolve_name(path)
    if "bases" in promised:
        assert set(promised["bases"]) <= {base.__name__ for base in value.__mro__}
    assert set(promised.get("fields", ())) <= set(getattr(value, "__dataclass_fields__", ()))
    if "arguments" not in promised:
        return
    today = record.signature(value)
    by_name = {argument[0]: argument for argument in today}
    for position, (name, kind, default) in enumerate(promised["arguments"]):
        assert kind == "KEYWORD_ONLY" or today[position][:2] == [name, kind]
        if default not in (None, by_name[name][2]):
            assert (default, by_name[name][2]) == NEW_DEFAULTS.get((path, name))
        del by_name[name]
    assert all(default is not None for _, _, default in by_name.values()), "a new one is required"


@pytest.mark.parametrize(("folder", "flag", "promised"), recorded("flags"))
def test_flags(folder, flag, promised):
    today = record.flags()[flag]
    assert (today["nargs"], today["default"]) == (promised["nargs"], promised["default"])
    assert today["choices"] is None or set(promised["choices"]) <= set(today["choices"])


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_tables_keep_their_columns(folder):
    today = record.columns(folder)
    for name, promised in json.loads((folder / "_columns.json").read_text()).items():
        assert today[name][: len(promised)] == promised


@pytest.mark.parametrize(("folder", "key", "promised"), recorded("results"))
def test_results(folder, key, promised):
    name, program = key.split(": ", 1)
    frame = sk.io.read_captures(folder / f"{name}.csv")
    today = record.result(program, frame)
    assert set(promised["attributes"]) <= set(today["attributes"])
    if (folder.name, program) in ONLY_IN_RELEASE:
        assert not promised["names"]  # an average had no coefficients, and has its best model's
        # The correction must not contradict the release: it holds the old estimate as possible.
        assert today["interval"][0] < promised["size"] < today["interval"][1]
        return
    assert today["names"] == promised["names"]
    old_arguments = OLD_RESULTS.get((folder.name, program))
    if old_arguments:
        today = record.result(f"{program}.set_params({old_arguments})", frame)
    for figure in ("size", "se", "interval", "coefficients"):
        assert_allclose(today[figure], promised[figure], rtol=1e-6, atol=1e-8)


def test_each_change_is_on_the_upgrade_page():
    for (path, name), (old, _) in NEW_DEFAULTS.items():
        assert path.rpartition(".")[2] in UPGRADING
        assert f"{name}={old}".replace("'", '"') in UPGRADING
    for arguments in OLD_RESULTS.values():
        assert arguments in UPGRADING
    for release, program in ONLY_IN_RELEASE:
        name = program.partition("(")[0]
        assert any(name in line and release in line for line in UPGRADING.splitlines())
    assert f"## {sk.__version__}" in UPGRADING


@pytest.mark.parametrize(
    "path",
    [path for folder in RELEASES for path in sorted(folder.glob("*.csv"))],
    ids=lambda path: f"{path.parent.name} {path.name}",
)
def test_capture_frames_open_whole(path):
    frame, written = sk.io.read_captures(path), pd.read_csv(path)
    assert set(written) <= set(frame)
    for name, column in written.items():
        if column.dtype.kind in "bif":
            assert_allclose(frame[name].astype(float), column.astype(float), rtol=1e-14)
        else:
            assert frame[name].tolist() == column.tolist()


def assert_holds(today, stored, corrected, same=True):
    """All that was stored is written today, under the same keys and with the same meaning."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"skcapture_version"}:
            assert_holds(today[key], stored[key], corrected, same and key not in corrected)
    elif isinstance(stored, list) and stored and isinstance(stored[0], dict):
        label = next(iter(stored[0]))
        rows = {str(row[label]): row for row in today}
        for row in stored:
            name = str(row[label])
            assert_holds(rows[name], row, corrected, same and name not in corrected)
    elif not same:
        assert stored is None or type(today) is type(stored)
    elif isinstance(stored, float):
        assert today == pytest.approx(stored, rel=1e-6, abs=1e-8)
    else:
        assert today == stored


@pytest.mark.parametrize(("folder", "name", "command"), recorded("commands"))
@pytest.mark.slow
def test_json_keeps_its_keys_and_their_meaning(folder, name, command):
    stored = json.loads((folder / f"{name}.json").read_text())
    assert (stored["format_version"], stored["skcapture_version"]) == (1, folder.name)
    corrected = NEW_FIGURES.get((folder.name, name), ())
    former = FORMER_CANDIDATES.get((folder.name, name))
    if former:
        stored["estimates"] = [row for row in stored["estimates"] if row["estimator"] not in former]
    assert_holds(json.loads(record.output(command, folder)), stored, corrected)


PICKLED = [
    sk.Huggins().fit(sk.datasets.load_deer_mice()),
    sk.CompleteCase(sk.Chao()),
    sk.OnCovariates(StandardScaler()),
    sk.ReplicateAverager(),
    sk.CellPropensity(),
    sk.KernelPropensity(),
]


@pytest.mark.parametrize("estimator", PICKLED, ids=lambda each: type(each).__name__)
def test_a_pickle_from_another_version_warns(estimator, monkeypatch):
    assert vars(pickle.loads(pickle.dumps(estimator))).keys() == vars(estimator).keys()
    with monkeypatch.context() as patch:
        patch.setattr(_pickling, "__version__", "0.1.9")
        stored = pickle.dumps(estimator)
    with pytest.warns(sklearn.exceptions.InconsistentVersionWarning) as caught:
        restored = pickle.loads(stored)
    message = f"{type(estimator).__name__} was pickled with skcapture 0.1.9, and this is"
    assert message in str(caught[-1].message)
    finding = caught[-1].message.finding
    assert (finding.code, finding.direction) == ("inconsistent_version", None)
    assert (finding.rows, finding.remedy) == ((), {})
    assert repr(restored) == repr(estimator)
    assert "_skcapture_version" not in vars(estimator) | vars(restored)


def test_a_pickle_with_no_stamp_warns():
    state = {"strategy": "mean", "_sklearn_version": sklearn.__version__}
    with pytest.warns(sk.InconsistentVersionWarning, match=r"skcapture 0\.1\.0"):
        sk.ReplicateAverager().__setstate__(state)
