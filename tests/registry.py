"""Every estimator, with the kind of study that suits it. A new one joins the common tests here."""

from dataclasses import dataclass, field

import pytest
from sklearn.base import clone

import skcapture as sk
from skcapture.datasets import make_study


@dataclass
class Case:
    prototype: object
    study: dict = field(default_factory=dict)

    @property
    def estimator(self):
        return clone(self.prototype)

    @property
    def frame(self):
        settings = {"intercept": -0.8, "coef": 0.7, "group_coef": -0.5, "random_state": 11}
        return make_study(300, **settings | self.study).frame


MIXED = {"random_effect_sd": 0.8, "n_occasions": 8}
TWO = {"coef": [0.6, -0.4]}

CASES = {
    "Mh": Case(sk.Huggins()),
    "Mtbh": Case(sk.Huggins(time=True, behavior=True), {"n_occasions": 7}),
    "Mh-second": Case(sk.Huggins(horvitz_thompson="second")),
    "Mh-sandwich": Case(sk.Huggins(variance="sandwich")),
    "Mh-random": Case(sk.Huggins(random_effect=True), MIXED),
    "calibration": Case(sk.RegressionCalibration(), TWO),
    "score": Case(sk.ConditionalScore(), TWO),
    "score-reliability": Case(sk.ConditionalScore(reliability=0.8, centered=True)),
    "score-first": Case(sk.ConditionalScore(replicates="first", time=True)),
    "score-mean": Case(sk.ConditionalScore(replicates="mean"), {"n_readings": 2}),
    "score-gmm": Case(sk.ConditionalScore(replicates="gmm")),
    "score-random": Case(sk.ConditionalScore(random_effect=True), MIXED),
}

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
