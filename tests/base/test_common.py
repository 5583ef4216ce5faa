"""What holds for every estimator in the registry."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import skcapture as sk
from skcapture.base import CaptureEstimator
from skcapture.base._check_estimator import CHECKS, assert_same
from tests.registry import CASES, every_case


def test_every_public_estimator_is_in_the_registry():
    public = {getattr(sk, name) for name in sk.__all__}
    estimators = {x for x in public if isinstance(x, type) and issubclass(x, CaptureEstimator)}
    assert estimators <= {type(case.prototype) for case in CASES.values()}


def test_every_public_estimator_is_in_the_sweep():
    sweep = (Path(__file__).parents[2] / "examples" / "replay" / "sweep.py").read_text()
    names = {type(case.prototype).__name__ for case in CASES.values()} & set(sk.__all__)
    assert not [name for name in names if f"sk.{name}" not in sweep]


@pytest.mark.parametrize("check", CHECKS)
@every_case
def test_public_checks(case, check):
    CHECKS[check](case.estimator, case.frame)


@every_case
def test_polars_and_stacked_readings(case):
    frame = case.frame
    histories = frame.filter(like="capture[").to_numpy()
    stems = dict.fromkeys(name.partition("[")[0] for name in frame if name.startswith("x"))
    W = np.stack([frame.filter(like=f"{stem}[") for stem in stems], axis=2)
    Z = {name: frame[name].to_numpy() for name in frame if "[" not in name}
    expected = case.estimator.fit(frame)
    if any(":" in name for name in frame):  # it needs the instruments' names
        W = frame.filter(like="x[")
    elif "formula=" in repr(case.estimator):  # it needs the covariates' names
        W = dict(zip(stems, np.moveaxis(W, 2, 0), strict=True))
    assert_same(expected, case.estimator.fit(histories, W, Z))
    assert_same(expected, case.estimator.fit(pl.DataFrame({c: frame[c].to_numpy() for c in frame})))
