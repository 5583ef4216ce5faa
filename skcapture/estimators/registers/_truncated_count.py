"""Zero-truncated count regression, for one register."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcapture.base._regression import RegressionEstimator
from skcapture.checks._no_estimate import explained
from skcapture.checks._poisson_counts import few_occasions_findings
from skcapture.checks._requirements import refuse_losses, require_complete, require_recaptures
from skcapture.core._solver import Metric, highest, settled
from skcapture.data._check_covariates import finite_block
from skcapture.data._coding import Coding, learn_coding
from skcapture.data._columns import as_array, shared_index
from skcapture.data._formula import Atom, Formula, resolve
from skcapture.data._study import Study
from skcapture.data._variables import Variable, learn_variable
from skcapture.estimators.common._frequencies import FrequencyInput
from skcapture.estimators.registers._count_laws import CountLaw
from skcapture.estimators.registers._count_model import CountModel
from skcapture.results._estimate import Estimate
from skcapture.results._fit_steps import likelihood_attributes
from skcapture.utils._arguments import check_choice, listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array, UserData

_OFFSET = "offset"
# The logits of the inflation that the climbs start from.
_FIRST_LOGITS = (-1.5, 0.5)


class TruncatedCount(FrequencyInput, RegressionEstimator):
    """Regression for the number of times that each individual is in a register.

    The log of the mean count is linear in the covariates, and each individual stands for one over
    its chance of being in the register at all. The family matters a great deal: on real registers
    the geometric's size can be twice the Poisson's. Check the fit with
    :class:`~skcapture.plotting.RootogramDisplay`, and take :class:`Chao` as the low side.

    Parameters
    ----------
    family : {"poisson", "geometric", "negative_binomial"}, default="poisson"
        The last has the variance ``mean + dispersion * mean**2``, and often no finite estimate.
    one_inflation : {None, "observed", "population", "truncate"}, default=None
        For more individuals seen once than the family explains. ``"observed"``: some of those seen
        are recorded once whatever their count, as when they avoid the register afterwards or are
        not matched. ``"population"``: some of the whole population are seen exactly once.
        ``"truncate"`` fits only the counts above one. **The data cannot choose between the first
        two**, and their sizes differ.
    formula : str, optional
        Of the log of the mean, as for :class:`Huggins`, with no terms that differ by occasion.
    inflation_formula : str, optional
        Of the logit of the inflation. None is a constant.
    offset : str or array-like of shape (n,), optional
        Added to the log of the mean: a column's name, an expression such as ``"log(months)"``, or
        the values.
    n_occasions : int, optional
        Not needed. If given, the counts are checked against it.

    Attributes
    ----------
    intercept_, coef_
        Of the log of the mean. Then come those of the inflation, named as in ``inflation: sex=m``,
        and ``log_dispersion``.
    dispersion_ : float
    inflation_ : float
        The mean over the individuals seen. The other attributes are those of :class:`Huggins`.

    Examples
    --------
    >>> fit = TruncatedCount("geometric").fit_frequencies([600, 300, 100])
    >>> round(fit.population_size_)
    3000
    """

    def __init__(
        self,
        family: str = "poisson",
        *,
        one_inflation: str | None = None,
        formula: str | None = None,
        inflation_formula: str | None = None,
        offset: UserData = None,
        n_occasions: int | None = None,
    ) -> None:
        self.family = family
        self.one_inflation = one_inflation
        self.formula = formula
        self.inflation_formula = inflation_formula
        self.offset = offset
        self.n_occasions = n_occasions

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        """Values of the offset join the study, so that they follow its rows."""
        study = super()._read(histories, W, Z, sample_weight)
        if isinstance(self.offset, str | None):
            return study
        if isinstance(self.offset, pd.Series):
            shared_index(histories=histories, offset=self.offset)
        values = as_array(self.offset, "offset")
        if values.shape != (study.n_rows,) or _OFFSET in study.covariate_names:
            raise ValueError(
                f"offset must be a column's name, or have a value for each of the {study.n_rows} "
                f"rows in data with no column {_OFFSET!r}; got shape {values.shape}."
            )
        return replace(
            study, exact=study.exact | {_OFFSET: finite_block([values], "offset", study.index)[0]}
        )

    def _offset(self, study: Study) -> Formula:
        if self.offset is None:
            return Formula(())
        if not isinstance(self.offset, str) and _OFFSET not in study.exact:
            raise ValueError("Here offset must be a column's name. Add its values to the frame.")
        text = self.offset if isinstance(self.offset, str) else _OFFSET
        own = (
            Formula(((Atom(text),),)) if text in study.covariate_names else resolve(text, study, ())
        )
        if len(own.atoms) != 1:
            raise ValueError(f"offset must be one column, or one expression; got {text!r}.")
        return own

    def _formula(self, study: Study) -> Formula:
        formula = super()._formula(study)
        if self.formula is not None:
            return formula
        taken = {name for atom in self._offset(study).atoms for name in atom.names}
        return replace(formula, terms=tuple(t for t in formula.terms if t[0].text not in taken))

    def _everything(self, study: Study) -> Formula:
        parts = (
            self._formula(study),
            resolve(self.inflation_formula or "1", study, ()),
            self._offset(study),
        )
        return Formula(tuple(term for part in parts for term in part.terms))

    def _select(self, study: Study) -> Study:
        study = super(RegressionEstimator, self)._select(study)
        return study if self.formula is None else self._everything(study).select(study)

    @property
    def _refits_together(self) -> bool:  # type: ignore[override]
        return self.one_inflation is None

    def _law(self) -> CountLaw:
        check_choice("family", self.family, ("poisson", "geometric", "negative_binomial"))
        if self.one_inflation is not None:
            check_choice(
                "one_inflation", self.one_inflation, ("observed", "population", "truncate")
            )
        law = CountLaw(self.family, self.one_inflation)
        if self.inflation_formula is not None and not law.has_weight:
            raise ValueError('inflation_formula needs one_inflation="observed" or "population".')
        return law

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        law, everything = self._law(), self._everything(study)
        require_complete(study)
        refuse_losses(study, "TruncatedCount")
        if by_occasion := everything.built_ins | study.varying.keys():
            raise ValueError(
                f"TruncatedCount has no occasions, and {listing(sorted(by_occasion))} differs by "
                "occasion. Use Huggins or PoissonProcess."
            )
        coding, inflation = self._code(study)[0], None
        if law.has_weight:
            inflation = learn_coding(study, resolve(self.inflation_formula or "1", study, ()), {})[
                0
            ]
        model = CountModel(
            study=study,
            coding=_extended(coding, inflation, law),
            theta=np.zeros(0),
            likelihood="truncated Poisson" + ", above one" * (law.inflation == "truncate"),
            law=law,
            inflation=inflation,
            offset=self._offset_variable(study),
            everything=everything,
        )
        starts = _starts(model, coding)
        model, system = replace(model, theta=starts[0]), model.equations(study)
        if inflation is not None:
            with explained(study, inflation):
                Metric.of(inflation.design(study).gram(study.weights[None]))
        with explained(
            study, coding, None if law.inflation == "truncate" and study.counts.max() < 2 else model
        ):
            require_recaptures(study)
            _require_enough_counts(study, law)
            root = settled(highest(system.totals, starts, model.metric()))
            linear = model.linearized(root, system.terms(root.theta), system)
        t = 1 if study.n_occasions is None else study.n_occasions.max()
        attributes = likelihood_attributes(
            study, linear.loglik, len(root.theta), t * study.n_observed
        )
        return Estimate.of(replace(model, theta=root.theta), linear, attributes)

    def _offset_variable(self, study: Study) -> Variable | None:
        if not (atoms := self._offset(study).atoms):
            return None
        variable = learn_variable(atoms[0], study, {}, None)
        if variable.categorical or len(variable.labels(False)) != 1:
            raise ValueError(f"offset must be one column of numbers; {self.offset!r} is not.")
        return variable

    def _review(self, estimate: Estimate) -> list[str]:
        advice = Message(
            "Use ",
            EstimatorName("Huggins"),
            " or ",
            EstimatorName("BetaBinomial"),
            ", which count them.",
        )
        return few_occasions_findings(estimate, advice)


def _extended(coding: Coding, inflation: Coding | None, law: CountLaw) -> Coding:
    if inflation is not None:
        names = [f"inflation: {name}" for name in ("intercept", *inflation.names)]
        coding = coding.with_parameters(names, inflation.to_user)
    return (
        coding.with_parameters(["log_dispersion"]) if law.family == "negative_binomial" else coding
    )


def _starts(model: CountModel, coding: Coding) -> list[Array]:
    study, theta = model.study, np.zeros(model.coding.n_terms)
    offset = model.data(study).offset
    effort = np.log(np.average(np.exp(offset - offset.max()), weights=study.weights)) + offset.max()
    theta[0] = np.log(max(np.average(study.counts - 1, weights=study.weights), 0.05)) - effort
    if model.inflation is None:
        return [theta]
    return [theta + logit * (np.arange(len(theta)) == coding.n_terms) for logit in _FIRST_LOGITS]


def _require_enough_counts(study: Study, law: CountLaw) -> None:
    if law.inflation is not None and study.counts.max() < 3:
        raise EstimationError(
            "There is no estimate with one_inflation: the size then rests on the individuals seen "
            "three times or more, and there are none."
        )
