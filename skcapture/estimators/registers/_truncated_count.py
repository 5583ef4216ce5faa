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
from skcapture.estimators.registers._count_distributions import CountDistribution
from skcapture.estimators.registers._count_model import CountModel
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate
from skcapture.utils._arguments import check_choice, listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, ArgumentName, EstimatorName, Message
from skcapture.utils._typing import Array, UserData

_FAMILIES = ("poisson", "geometric", "negative_binomial", "poisson_lognormal")
# The name under which an offset that is given as values joins the study's covariates.
_OFFSET = "offset"
# The logits of the inflation that the solver starts from, since there may be two maxima.
_INITIAL_INFLATION_LOGITS = (-1.5, 0.5)
# The mean count starts no lower than this, so that its log is finite with no recaptures.
_MIN_INITIAL_MEAN = 0.05


class TruncatedCount(FrequencyInput, RegressionEstimator):
    """Estimate the size from the number of times that each individual appears in a register.

    Use it for a single register, such as arrests or admissions, whose counts may be more uneven
    than :class:`TruncatedPoisson` allows. The log of the mean count is linear in the covariates,
    and each individual stands for one over its chance of being in the register at all. The family
    matters a great deal: on real registers the geometric's size can be twice the Poisson's. Check
    the fit with :class:`~skcapture.plotting.RootogramDisplay`, and take :class:`Chao` as a lower
    bound.

    Parameters
    ----------
    family : {"poisson", "geometric", "negative_binomial", "poisson_lognormal"}, default="poisson"
        The distribution of the counts. The negative binomial has the variance
        ``mean + dispersion * mean**2``, and often no finite estimate. The Poisson-lognormal has a
        heavier tail: the individuals' log rates are normal, and ``dispersion`` is their variance.
    one_inflation : {None, "observed", "population", "truncate"}, default=None
        Allow for more individuals seen once than the family explains. ``"observed"``: some of those
        seen are recorded once whatever their count, as when they avoid the register afterwards or
        are not matched. ``"population"``: some of the whole population are seen exactly once.
        ``"truncate"`` fits only the counts above one. **The data cannot choose between the first
        two**, and their sizes differ.
    formula : str, optional
        The model for the log of the mean count, written as for :class:`Huggins`, with no terms that
        differ by occasion.
    inflation_formula : str, optional
        The model for the logit of the one-inflation. None is a constant.
    offset : str or array-like of shape (n,), optional
        A known term added to the log of the mean, usually for time at risk: a column's name, an
        expression such as ``"log(months)"``, or the values.
    n_occasions : int, optional
        The number of occasions. It is not needed, but if given, the counts are checked against it.

    Attributes
    ----------
    intercept_, coef_
        The coefficients of the log of the mean. Then come those of the inflation, named as in
        ``inflation: sex=m``, and ``log_dispersion``.
    dispersion_ : float
        The dispersion, as described under ``family``.
    inflation_ : float
        The probability of one-inflation, averaged over the individuals seen. The other attributes
        are those of :class:`Huggins`.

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
        """Read the data. An offset's values join the study, so that they follow its rows."""
        study = super()._read(histories, W, Z, sample_weight)
        if isinstance(self.offset, str | None):
            return study
        if isinstance(self.offset, pd.Series):
            shared_index(histories=histories, offset=self.offset)
        values = as_array(self.offset, "offset")
        if values.shape != (study.n_rows,) or _OFFSET in study.covariate_names:
            raise ValueError(
                f"offset must be a column's name, or have a value for each of the {study.n_rows} "
                f"rows (and then the data must have no column {_OFFSET!r}); got shape "
                f"{values.shape}."
            )
        (offset,) = finite_block([values], "offset", study)
        return replace(study, exact=study.exact | {_OFFSET: offset})

    def _offset_formula(self, study: Study) -> Formula:
        """The offset as a formula of one term, or of none."""
        if self.offset is None:
            return Formula(())
        if isinstance(self.offset, str):
            text = self.offset
        elif _OFFSET in study.exact:
            text = _OFFSET
        else:
            raise ValueError("Here offset must be a column's name. Add its values to the frame.")

        if text in study.covariate_names:
            # A column's name need not be valid in a formula, so it is not parsed.
            only_term = (Atom(text),)
            return Formula((only_term,))
        formula = resolve(text, study, ())
        if len(formula.atoms) != 1:
            raise ValueError(
                Message(
                    ArgumentName("offset"), f" must be one column, or one expression; got {text!r}."
                )
            )
        return formula

    def _inflation_terms(self, study: Study) -> Formula:
        """The formula of the inflation's logit, which by default is a constant."""
        return resolve(self.inflation_formula or "1", study, ())

    def _formula(self, study: Study) -> Formula:
        """The formula of the mean. By default it has every covariate that is not in the offset."""
        formula = super()._formula(study)
        if self.formula is not None:
            return formula
        in_offset: set[str] = set()
        for atom in self._offset_formula(study).atoms:
            in_offset.update(atom.names)
        terms = tuple(term for term in formula.terms if term[0].text not in in_offset)
        return replace(formula, terms=terms)

    def _combined_formula(self, study: Study) -> Formula:
        """The terms of the mean, the inflation and the offset together."""
        mean = self._formula(study)
        inflation = self._inflation_terms(study)
        offset = self._offset_formula(study)
        return Formula((*mean.terms, *inflation.terms, *offset.terms))

    def _select(self, study: Study) -> Study:
        # RegressionEstimator would keep only the mean's covariates, so it is passed over.
        study = super(RegressionEstimator, self)._select(study)
        return study if self.formula is None else self._combined_formula(study).select(study)

    @property
    def _refits_together(self) -> bool:  # type: ignore[override]
        return self.one_inflation is None

    def _distribution(self) -> CountDistribution:
        """The distribution that the arguments name, once they are checked."""
        check_choice("family", self.family, _FAMILIES)
        if self.one_inflation is not None:
            check_choice(
                "one_inflation", self.one_inflation, ("observed", "population", "truncate")
            )
        distribution = CountDistribution(self.family, self.one_inflation)
        if self.inflation_formula is not None and not distribution.has_inflation:
            raise ValueError(
                Message(
                    "inflation_formula needs ",
                    Argument("one_inflation", "observed"),
                    " or 'population'.",
                )
            )
        return distribution

    def _estimate(self, study: Study, start: Estimate | None = None) -> Estimate:
        distribution = self._distribution()
        combined_formula = self._combined_formula(study)
        require_complete(study)
        refuse_losses(study, "TruncatedCount")
        _refuse_occasion_terms(study, combined_formula)

        mean_coding, _ = self._code(study)
        model = self._unfitted_model(study, mean_coding, distribution, combined_formula)
        starts = _starts(model, mean_coding.n_terms)
        system = model.equations(study)
        model = replace(model, theta=starts[0])
        if model.inflation_coding is not None:
            _refuse_collinear_terms(study, model.inflation_coding)

        # With only ones, and those left out, there is no likelihood to give a lower bound.
        has_likelihood = not distribution.truncates_ones or study.counts.max() >= 2
        with explained(study, mean_coding, model if has_likelihood else None):
            require_recaptures(study)
            _require_enough_counts(study, distribution)
            root = settled(highest(system.totals, starts, model.metric()))
            linear = model.linearized(root, system.terms(root.theta), system)

        n_occasions = 1 if study.n_occasions is None else study.n_occasions.max()
        sample_size = n_occasions * study.n_observed
        attributes = likelihood_attributes(study, linear.loglik, len(root.theta), sample_size)
        return Estimate.of(replace(model, theta=root.theta), linear, attributes)

    def _unfitted_model(
        self,
        study: Study,
        mean_coding: Coding,
        distribution: CountDistribution,
        combined_formula: Formula,
    ) -> CountModel:
        """The model with all its parameters named, but with no theta yet."""
        coding = mean_coding
        inflation_coding = None
        if distribution.has_inflation:
            inflation_coding, _ = learn_coding(study, self._inflation_terms(study), {})
            names = [f"inflation: {name}" for name in ("intercept", *inflation_coding.names)]
            coding = coding.with_parameters(names, inflation_coding.to_user)
        if distribution.has_dispersion:
            coding = coding.with_parameters(["log_dispersion"])

        # Every family describes the same counts, so they share a name and can be ranked by AIC.
        likelihood = "truncated Poisson"
        if distribution.truncates_ones:
            likelihood += ", above one"
        return CountModel(
            study=study,
            coding=coding,
            theta=np.zeros(0),
            likelihood=likelihood,
            distribution=distribution,
            inflation_coding=inflation_coding,
            offset=self._offset_variable(study),
            combined_formula=combined_formula,
        )

    def _offset_variable(self, study: Study) -> Variable | None:
        """What evaluates the offset for any study, or None if there is no offset."""
        atoms = self._offset_formula(study).atoms
        if not atoms:
            return None
        variable = learn_variable(atoms[0], study, {}, None)
        if variable.categorical or len(variable.labels(False)) != 1:
            raise ValueError(
                Message(
                    ArgumentName("offset"),
                    f" must be one column of numbers; {self.offset!r} is not.",
                )
            )
        return variable

    def _review(self, estimate: Estimate) -> list[Finding]:
        advice = Message(
            "Use ",
            EstimatorName("Huggins"),
            " or ",
            EstimatorName("BetaBinomial"),
            ", which allow for the number of occasions.",
        )
        return few_occasions_findings(estimate, advice)


def _starts(model: CountModel, n_mean_terms: int) -> list[Array]:
    """The values of theta to start from. All slopes are 0, and the dispersion is 1."""
    study = model.study
    offset = model.data(study).offset
    # The log of the mean of exp(offset), with the largest taken out against overflow.
    largest = offset.max()
    log_mean_effort = np.log(np.average(np.exp(offset - largest), weights=study.weights)) + largest
    mean_recaptures = np.average(study.counts - 1, weights=study.weights)
    theta = np.zeros(model.coding.n_terms)
    theta[0] = np.log(max(mean_recaptures, _MIN_INITIAL_MEAN)) - log_mean_effort
    if model.inflation_coding is None:
        return [theta]

    starts = []
    for logit in _INITIAL_INFLATION_LOGITS:
        start = theta.copy()
        # The inflation's intercept follows the coefficients of the mean.
        start[n_mean_terms] = logit
        starts.append(start)
    return starts


def _refuse_occasion_terms(study: Study, formula: Formula) -> None:
    by_occasion = formula.built_ins | study.varying.keys()
    if by_occasion:
        raise ValueError(
            Message(
                f"TruncatedCount has no occasions, and {listing(sorted(by_occasion))} differs by "
                "occasion. Use ",
                EstimatorName("Huggins"),
                " or ",
                EstimatorName("PoissonProcess"),
                ".",
            )
        )


def _refuse_collinear_terms(study: Study, coding: Coding) -> None:
    # Building a metric fails for collinear terms, and `explained` then names them.
    with explained(study, coding):
        Metric.of(coding.design(study).gram(study.weights[None]))


def _require_enough_counts(study: Study, distribution: CountDistribution) -> None:
    if distribution.one_inflation is not None and study.counts.max() < 3:
        raise EstimationError(
            Message(
                "There is no estimate with ",
                ArgumentName("one_inflation"),
                ": the size then depends on the individuals seen three times or more, and there "
                "are none. Fit the model without it.",
            )
        )
