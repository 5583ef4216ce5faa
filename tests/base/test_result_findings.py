"""The findings that any estimate, any split of one, or any foreign estimator can have."""

import warnings

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import skcapture as sk
from skcapture.base import ClosedFormEstimator, check_estimator
from skcapture.datasets import make_study


def findings_from(function, *arguments):
    """The findings that a call warns of, by their codes."""
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        function(*arguments)
    return {warning.message.finding.code: warning.message.finding for warning in caught}


def test_a_dominant_individual_is_named():
    frame = make_study(200, coef=1.0, random_state=0).frame
    row = frame.index[frame.filter(like="capture").sum(axis=1) == 1][0]
    frame.loc[row, frame.filter(like="x[").columns] = -12.0
    finding = findings_from(sk.Huggins().fit, frame)["dominant_individual"]
    assert (finding.rows, finding.direction, finding.remedy) == ((row,), None, {})


def test_a_size_below_the_number_seen():
    class Half(ClosedFormEstimator):
        def estimate_size(self, totals):
            return totals.n_observed / 2

    assert "below_number_seen" in findings_from(Half().fit, [1] * 30 + [2] * 10)


def test_groups_that_the_model_does_not_tell_apart():
    frame = make_study(300, coef=[], random_state=0).frame
    caught_once = frame.filter(like="capture").sum(axis=1) == 1
    fit = sk.Huggins().fit(frame)
    finding = findings_from(fit.subpopulation_sizes, caught_once)["group_heterogeneity"]
    assert finding.direction == "either"


def test_groups_that_were_measured_at_different_rates():
    frame = make_study(600, random_state=0).frame
    site = np.arange(len(frame)) % 2
    frame.loc[np.arange(len(frame)) % 4 == 0, frame.filter(like="x[").columns] = np.nan
    fit = sk.InverseProbabilityWeighting(sk.Huggins()).fit(frame)
    finding = findings_from(fit.subpopulation_sizes, site)["differential_missingness"]
    assert finding.direction == "either"


def test_a_foreign_estimator_s_warnings_become_findings():
    class Foreign(BaseEstimator):
        def fit(self, frame):
            warnings.warn("A doubt of its own.", sk.UnstableEstimateWarning, stacklevel=1)
            self.population_size_ = sk.Chao().fit([1, 1, 1, 1, 3]).population_size_ * len(frame)
            return self

    frame = make_study(50, random_state=0).frame
    findings = findings_from(sk.CompleteCase(Foreign()).fit, frame)
    assert findings["external_warning"] == "A doubt of its own."
    assert "no_doubletons" in findings


def test_check_estimator_requires_findings():
    class PlainText(sk.Huggins):
        def fit(self, histories, W=None, Z=None, sample_weight=None):
            super().fit(histories, W, Z, sample_weight)
            self.findings_ = ["Only text."]
            return self

    with pytest.raises(AssertionError, match="findings_ is a list of Finding"):
        check_estimator(PlainText())
