"""Long work shows one bar, and only where someone can see it."""

import io
import sys
import warnings

import numpy as np
import pytest

import skcapture as sk
from skcapture.averaging import _model_average
from skcapture.datasets import make_study
from skcapture.utils import _progress

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")

FRAME = make_study(40, coef=[], n_occasions=3, random_state=0).frame
FRAME["plot"] = np.arange(len(FRAME)) % 2
WORK = {
    "ModelAverage": lambda **given: sk.ModelAverage(**given).fit(FRAME),
    "Groups": lambda **given: sk.ByGroup(sk.ModelAverage(), "plot", **given).fit(FRAME),
    "Fits": lambda **given: sk.compare(FRAME, **given),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _no_wait(monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE", 0)


def shown_by(work, monkeypatch, **given):
    monkeypatch.setattr(sys, "stderr", Terminal())
    work(**given)
    return sys.stderr.getvalue()


@pytest.mark.parametrize("label", WORK)
def test_a_bar_is_shown_unless_it_is_turned_off(label, monkeypatch):
    assert f"{label}:" in shown_by(WORK[label], monkeypatch)
    assert shown_by(WORK[label], monkeypatch, progress=False) == ""


def test_a_single_fit_says_that_it_is_working(monkeypatch):
    assert "Huggins: working" in shown_by(lambda: sk.Huggins().fit(FRAME), monkeypatch)


@pytest.mark.slow
def test_only_the_outermost_work_has_a_bar(monkeypatch):
    shown = shown_by(lambda: sk.report(FRAME, by="plot"), monkeypatch)
    assert "Studies:" in shown
    assert "Fits" not in shown


@pytest.mark.parametrize("label", WORK)
def test_work_needs_no_standard_error(label, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert WORK[label]() is not None


def test_studies_that_are_fitted_as_one_are_warned_of_before_the_fit(monkeypatch):
    frame = sk.io.read_captures(FRAME, by="plot")
    monkeypatch.setattr(_model_average, "select", lambda *_: pytest.fail("The fit has started"))
    warnings.simplefilter("error")
    for work in (sk.ModelAverage().fit, sk.compare, sk.report):
        with pytest.raises(sk.UnstableEstimateWarning, match="separate study for each plot"):
            work(frame)


def test_studies_that_are_fitted_apart_draw_no_such_warning():
    frame = sk.io.read_captures(FRAME, by="plot")
    fits = [
        *sk.ByGroup(sk.ModelAverage(), "plot").fit(frame).estimators_.values(),
        sk.ModelAverage().fit(frame[frame["plot"] == frame["plot"].iloc[0]]),
        sk.ModelAverage().fit(frame.drop(columns="plot")),
    ]
    assert "studies_fitted_as_one" not in {f.code for fit in fits for f in fit.findings_}
    assert sk.ModelAverage().fit(frame).findings_[0].remedy == {"by": ["plot"]}
