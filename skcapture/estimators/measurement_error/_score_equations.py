"""The conditional score's estimating equations.

For a reading W, the statistic D = W + y S b is sufficient for the true covariate, so the count y
given D has a distribution that is free of it. With eta = a + b'W + g'Z and q = b'S b,

    log c_k = log e_k + k eta + q (k y - k^2 / 2),

where e_k is choose(t, k), or with occasion terms the k-th elementary symmetric polynomial of their
exponentials; for a register it is 1 / k!. For Chao's bound only k = 1 and 2 enter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from skcapture.core._counts import Symmetric, log_binomial
from skcapture.core._distinct import distinct, sums_by
from skcapture.core._normal import shares_of_means
from skcapture.core._quadrature import normal_nodes
from skcapture.core._special import safe_exp, softmax
from skcapture.core._system import Method, System, Terms, if_many
from skcapture.data._coding import Coding
from skcapture.data._design import Design
from skcapture.data._pairs import numbers_together
from skcapture.data._study import Study, take
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._typing import Array, Rows


@dataclass(frozen=True)
class _Rows:
    """One row for each reading, an animal's readings side by side."""

    owner: Array
    starts: Array  # each animal's first row
    number: Array  # each animal's number of rows
    terms: Array  # (p, rows): the intercept, this reading, and Z
    counts: Array
    # (s, rows): which of its covariate's columns each noisy term was read from, where that matters.
    column: Array | None = None

    def average(self, values: Array) -> Array:
        if len(self.owner) == len(self.starts):
            return values
        return np.add.reduceat(values, self.starts, axis=-1) / self.number


@dataclass(frozen=True)
class _Occasions:
    """The distinct ways in which animals met the occasions."""

    terms: Array  # (r, t, g)
    sampled: Array  # (t, g)
    column: Array  # which of the g each reading has
    observed: Array  # (r, rows): the terms summed over the captures


@dataclass(frozen=True)
class Counts:
    """The counts that the law runs over."""

    largest: int
    is_poisson: bool = False
    # Whether animals caught more often are left out, and stand for themselves.
    is_truncated: bool = False

    @classmethod
    def of(cls, study: Study) -> "Counts":
        if study.n_occasions is not None:
            return cls(int(study.n_occasions.max()))
        most = study.counts.max()
        return cls(int(most + 8 * np.sqrt(most) + 12), is_poisson=True)


@dataclass(frozen=True)
class ScoreData:
    """A block of animals. With ``on_means`` each has one row: its mean, with a smaller error."""

    study: Study
    design: Design
    coding: Coding
    on_means: bool
    errors: ErrorModel
    law: "Counts"
    # For the GMM: what takes each animal out of its own weights, (moments, n).
    left_out: Array | None = None

    def take(self, rows: Rows) -> "ScoreData":
        study, design = self.study.take(rows), self.design.take(rows)
        return replace(self, study=study, design=design, left_out=take(self.left_out, rows))

    def system(self, method: Method, n_nodes: int = 1) -> System:
        study = self.study
        number = max(readings.number.mean() for readings in study.readings.values())
        alike = study if self.design.by_occasion else study.with_counts(study.counts)
        keys = if_many(alike.keys(), study.n_rows)
        return System(method, self, study.weights, int(self.law.largest * number) * n_nodes, keys)

    @cached_property
    def rows(self) -> _Rows:
        study, terms = self.study, self.design.animal
        covariates = [study.readings[name] for name in self.coding.noisy]
        number = np.max([readings.number for readings in covariates], axis=0)
        if self.errors.is_even and (self.on_means or number.max() == 1):
            each = np.arange(study.n_rows)
            return _Rows(each, each, np.ones_like(each), terms, study.counts)
        owner, starts = np.repeat(np.arange(study.n_rows), number), np.cumsum(number) - number
        rank, terms = np.arange(len(owner)) - starts[owner], terms.take(owner, axis=1)
        columns = []
        for k, readings in enumerate(covariates, 1):
            # A covariate with fewer readings than another goes through its own again.
            first = np.cumsum(readings.number) - readings.number
            column = np.nonzero(readings.taken.T)[1][first[owner] + rank % readings.number[owner]]
            values = readings.values[column, owner]
            columns.append(column)
            if self.design.modifiers is not None:
                origin = self.coding.reading_origin(self.coding.columns[k - 1])
                values = (values - origin) * self.design.modifiers[k - 1, owner]
            terms[k] = (values - self.coding.centre[k]) / self.coding.scale[k]
        return _Rows(owner, starts, number, terms, study.counts[owner], np.array(columns))

    @cached_property
    def _sources(self) -> Array:
        """Each noisy term's row of the errors' covariance, as (s, rows or 1)."""
        names, readings = self.coding.noisy, self.study.readings
        if self.errors.is_even:
            return np.array([[self.coding.readings.index(name)] for name in names])
        assert self.rows.column is not None
        pairs = zip(names, self.rows.column, strict=True)
        return np.array([self.errors.source_rows(name, readings[name])[own] for name, own in pairs])

    @cached_property
    def _error_share(self) -> Array:
        """What multiplies those entries for each row, as (s, s, rows or 1)."""
        names, owner = self.coding.noisy, self.rows.owner
        covariates = [self.study.readings[name] for name in names]
        share = np.ones((len(covariates), len(covariates), 1))
        if self.on_means:
            share = shares_of_means(numbers_together(covariates))
        # Covariates whose errors covary come in whole sets, or else as one reading of each.
        elif (
            len(self.coding.readings) > 1 and not (paired := numbers_together(covariates) > 0).all()
        ):
            share = paired[..., owner].astype(float)
        loads = 1 / self.coding.scale[1 : 1 + len(names), None]
        if self.design.modifiers is not None:  # in an interaction the error is multiplied too
            loads = loads * self.design.modifiers[:, owner]
        if self.errors.mean_animal_variances:
            spreads = map(self.errors.relative_sd, names, covariates)
            loads = loads * np.array(list(spreads))[:, owner]
        return share * loads[:, None] * loads

    def row_error(self, covariance: Array) -> Array:
        """The covariance of each row's noisy terms on the coding's scale, as (s, s, rows or 1)."""
        return covariance[self._sources[:, None], self._sources] * self._error_share

    @cached_property
    def log_base(self) -> Array:
        """log e_k, where the occasions are alike."""
        t, largest = self.study.n_occasions, self.law.largest
        if self.law.is_poisson or t is None:
            return -gammaln(np.arange(2.0, largest + 2))[:, None]
        values, which = np.unique(t, return_inverse=True)
        table = log_binomial(values, largest)[1:]
        return table if len(values) == 1 else table[:, which[self.rows.owner]]

    @cached_property
    def occasions(self) -> _Occasions:
        design, histories, sampled = self.design, self.study.histories, self.study.sampled
        assert histories is not None
        if design.varying is not None:
            first = column = np.arange(self.study.n_rows)
        elif keys := [*design.by_animal(), *(() if sampled is None else sampled)]:
            first, column = distinct(keys)
        else:
            first, column = np.zeros(1, int), np.zeros(self.study.n_rows, int)
        sampled = np.ones_like(histories[:, first]) if sampled is None else sampled[:, first]
        observed = design.scores(histories.astype(float))[len(design.animal) :]
        owner = self.rows.owner
        return _Occasions(design.take(first).by_cell(), sampled, column[owner], observed[:, owner])


class _Nodes(NamedTuple):
    """The law at each value of the random effect."""

    values: Array
    prior: Array
    pmf: Array  # from a count of 0
    posterior: Array
    weight: Array


class CountLaw:
    """The distribution of each reading's count given D, at one theta."""

    def __init__(self, theta: Array, data: ScoreData, error: Array, order: int | None) -> None:
        rows, p = data.rows, len(data.rows.terms)
        self.data, self.error = data, data.row_error(error)
        self.noisy = slice(1, 1 + len(self.error))
        # D - W for each capture.
        self.shift = theta[self.noisy] @ self.error
        q = theta[self.noisy] @ self.shift
        linear = theta[:p] @ rows.terms + q * rows.counts
        # The log of the observed history's c, which is one of those that make up c_y.
        self.loglik = rows.counts * (linear - q * rows.counts / 2)
        self.symmetric: Symmetric | None = None
        if data.design.by_occasion:
            occasions, effects = data.occasions, theta[p : data.design.n_terms]
            offsets = np.tensordot(effects, occasions.terms, axes=1)
            self.symmetric = Symmetric.of(
                np.where(occasions.sampled, offsets, -np.inf), data.law.largest
            )
            base = self.symmetric.log_polynomials[1:]
            base = base if base.shape[1] == 1 else base[:, occasions.column]
            self.loglik += effects @ occasions.observed
        else:
            base = data.log_base
            if data.law.is_poisson:
                self.loglik -= gammaln(rows.counts + 1)
        self.k = np.arange(1.0, len(base) + 1)
        log_c = self.k[:, None] * linear
        log_c += base - self.k[:, None] ** 2 / 2 * q
        self.spread_score: Array | None = None
        self._nodes: _Nodes | None = None
        if order is None:
            self.pmf, log_total = softmax(log_c)
            self.unseen, self.balance = safe_exp(-log_total), self.pmf
            self.loglik -= log_total
        else:
            self._mix(log_c, theta[-1], order)
        self.mean = self.k @ self.pmf

    def _mix(self, log_c: Array, sd: float, order: int) -> None:
        """Normalise over 0..t for each value of the random effect, then integrate it out."""
        nodes, log_prior = normal_nodes(order)
        nodes, log_prior, y = nodes[:, None], log_prior[:, None], self.data.rows.counts
        logs = np.zeros((len(log_c) + 1, len(nodes), len(y)))
        logs[1:] = log_c[:, None] + self.k[:, None, None] * sd * nodes
        pmf, log_total = softmax(logs)
        posterior, loglik = softmax(log_prior + y * sd * nodes - log_total)
        joint = np.einsum("q,kqr->kr", np.exp(log_prior[:, 0]), pmf[1:])
        caught = joint.sum(axis=0)
        # The score of log c_k is [y = k] minus this, where without the effect it is the pmf.
        weight = posterior + np.exp(log_prior) * pmf[0] / caught
        self.balance = np.einsum("qr,kqr->kr", weight, pmf[1:])
        means = np.tensordot(self.k, pmf[1:], axes=1)
        self.spread_score = (nodes * (posterior * y - weight * means)).sum(axis=0)
        self.pmf, self.unseen = joint / caught, 1 / caught - 1
        self.loglik += loglik - np.log(caught)
        self._nodes = _Nodes(nodes, np.exp(log_prior), pmf, posterior, weight)

    def _turns(self) -> tuple[Array, Array, Array, Array | None]:
        """The slopes of the balance's mean, the mean, the unseen and the spread's score.

        They are along eta, along q and, if there is one, along the random effect's deviation.
        """
        y, powers = self.data.rows.counts, self.k ** np.arange(1, 4)[:, None]
        pmf = self.pmf if self._nodes is None else self._nodes.pmf[1:]
        mean, square, cube = np.tensordot(powers, pmf, axes=1)
        # q multiplies the statistic k y - k^2 / 2.
        variance = square - mean**2
        means = np.array([mean, y * mean - square / 2])
        covariances = np.array([variance, y * variance - (cube - mean * square) / 2])
        if self._nodes is None:
            return covariances, covariances, means * -self.unseen, None
        (z, prior, pmf, posterior, weight), h = self._nodes, 1 + self.unseen
        means, covariances = (np.concatenate([own, z * own[:1]]) for own in (means, covariances))
        rises, never = -means, prior * pmf[0] * h
        rises[2] += y * z
        of_posterior = posterior * (rises - (posterior * rises).sum(axis=1, keepdims=True))
        of_caught = (never * means).sum(axis=1)  # of its log
        of_balance = (of_posterior - never * (means + of_caught[:, None])) * mean
        of_balance += weight * covariances
        return (
            of_balance.sum(axis=1),
            (prior * covariances).sum(axis=1) * h - self.mean * of_caught,
            -h * of_caught,
            (z * (of_posterior * y - of_balance)).sum(axis=1),
        )

    def _along_theta(self, turns: Array) -> Array:
        slopes = self.data.rows.terms * turns[0]
        slopes[self.noisy] += self.shift * (2 * turns[1])
        return np.concatenate([slopes, turns[2:]])

    def row_slopes(self, centered: bool) -> tuple[Array, Array]:
        """Those of each row's psi (k, k, rows) and h (k, rows), where the occasions are alike."""
        rows, noisy, (balance, mean, unseen, spread) = self.data.rows, self.noisy, self._turns()
        residual, lever = rows.counts - self.k @ self.balance, rows.counts - centered * self.mean
        fall, of_mean = self._along_theta(balance)[:, None], self._along_theta(mean)[:, None]
        slopes = -fall * rows.terms
        slopes[:, noisy] -= self.shift * (lever * fall + centered * residual * of_mean)
        slopes[noisy, noisy] += self.error * (lever * residual)
        if spread is not None:
            slopes = np.concatenate([slopes, self._along_theta(spread)[:, None]], axis=1)
        return slopes, self._along_theta(unseen)

    @cached_property
    def _occasion_means(self) -> Array:
        assert self.symmetric is not None
        return self.symmetric.means(self.data.occasions.terms)[:, 1:]

    def _expect(self, weights: Array) -> Array:
        """Sum the occasion terms' means given k, with (t, rows) weights on k."""
        means = self._occasion_means
        if means.shape[2] == 1:
            return means[:, :, 0] @ weights
        return np.einsum("pkr,kr->pr", means[:, :, self.data.occasions.column], weights)

    def psi(self, centered: bool) -> Array:
        rows = self.data.rows
        residual = rows.counts - self.k @ self.balance
        psi = rows.terms * residual
        psi[self.noisy] += self.shift * ((rows.counts - centered * self.mean) * residual)
        parts = [psi]
        if self.symmetric is not None:
            parts.append(self.data.occasions.observed - self._expect(self.balance))
        if self.spread_score is not None:
            parts.append(self.spread_score[None])
        return psi if len(parts) == 1 else np.concatenate(parts)

    def derivatives(self, centered: bool, weights: Array) -> tuple[Array, Array]:
        """dh for each row, and the weighted information; without a random effect."""
        rows, noisy, k = self.data.rows, self.noisy, self.k
        y, mean, residual = rows.counts, self.mean, rows.counts - self.mean
        mean_slope, dh = map(self._along_theta, self._turns()[1:3])
        factor = rows.terms.copy()
        factor[noisy] += self.shift * (2 * residual if centered else y)
        factor *= weights
        information = factor @ mean_slope.T
        direct = weights * residual * (residual if centered else y)
        information[noisy, noisy] -= (self.error * direct).sum(axis=2)
        if self.symmetric is None:
            return dh, information

        square = k**2 @ self.pmf
        occasions = self.data.occasions
        expected = self._expect(self.pmf)
        with_count = self._expect(self.pmf * k[:, None]) - expected * mean
        with_square = self._expect(self.pmf * k[:, None] ** 2) - expected * square
        cross = (with_count * weights) @ rows.terms.T
        cross[:, noisy] += ((2 * y * with_count - with_square) * weights) @ np.broadcast_to(
            self.shift, (len(self.shift), len(y))
        ).T
        n_columns = occasions.sampled.shape[1]
        mass = np.zeros((len(k) + 1, n_columns))
        mass[1:] = sums_by(occasions.column, self.pmf * weights, n_columns)
        own = (
            self.symmetric.second_moment(occasions.terms, mass) - (expected * weights) @ expected.T
        )
        information = np.block([[information, factor @ with_count.T], [cross, own]])
        return np.concatenate([dh, expected * -self.unseen]), information


def conditional_score(
    theta: Array,
    data: ScoreData,
    weights: Array | None,
    *,
    error: Array,
    centered: bool,
    order: int | None = None,
    controls: Array | None = None,
) -> Terms:
    """Average psi and h over each animal's readings; or, with ``controls``, combine psi by GMM."""
    rows, law = data.rows, CountLaw(theta, data, error, order)

    def combined(psi: Array) -> Array:
        if controls is None:
            return rows.average(psi)
        blocks = moment_blocks(psi, data, controls.shape[1] // len(psi))
        k, later = len(psi), blocks[len(psi) :]
        own = blocks[:k] - controls @ later
        if data.left_out is not None:
            own += data.left_out[:k] * (data.left_out[k:] * later).sum(axis=0)
        return own

    terms = Terms(
        combined(law.psi(centered)), 1 + rows.average(law.unseen), rows.average(law.loglik)
    )
    kept = data.study.counts <= data.law.largest if data.law.is_truncated else None
    if weights is not None and order is None and controls is None:
        weights = weights / rows.number if kept is None else weights * kept / rows.number
        dh, terms.information = law.derivatives(centered, weights[rows.owner])
        terms.dh = rows.average(dh)
    elif weights is not None and law.symmetric is None:
        slopes, dh = law.row_slopes(centered)
        weights = weights if kept is None else weights * kept
        terms.information = -np.array([combined(own) @ weights for own in slopes]).T
        terms.dh = rows.average(dh)
    if kept is None:
        return terms
    own = {k: v * kept for k in ("psi", "loglik", "dh") if (v := getattr(terms, k)) is not None}
    return replace(terms, h=np.where(kept, terms.h, 1.0), **own)


def moment_blocks(psi: Array, data: ScoreData, n_later: int) -> Array:
    """Stack the first reading's psi, and each later one's difference from it (zero if not taken).

    A later reading's psi by itself is biased, since whether it exists depends on the count. Its
    difference from the first has mean zero whatever the count.
    """
    rows = data.rows
    first = psi[:, rows.starts]
    later = [
        psi[:, rows.starts + np.where(rank < rows.number, rank, 0)] - first
        for rank in range(1, n_later + 1)
    ]
    return np.concatenate([first, *later])
