"""The empirical likelihood where some animals lack a covariate (Liu and others 2021).

Only the complete animals carry mass. The others fall into cells, by their captures and by what is
known of them. A cell's probability sums, over the complete animals that match it, the mass times
the chance of the cell's captures. The unseen are one more cell. With a multiplier v for each, and r
a complete animal's chance of the cell over its chance of being caught, the best masses leave

    l = sum loglik - sum log(1 + u f - sum v r) - m log(1 - u) + sum m_c log(m_c / v) + c(m),

at the multipliers that make it least. With no cells this is ``core/_surface.py``.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import xlogy

from skcapture.core._conditioning import squares
from skcapture.core._counts import log_binomial
from skcapture.core._distinct import distinct, sums_by
from skcapture.core._surface import Slice, impossible, size_terms, tilt
from skcapture.core._system import System
from skcapture.data._names import match
from skcapture.data._study import Factor, Readings, Study
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array, UserData

# The number unseen at which the surface stands in for none, where its formulas are 0 / 0.
_FEWEST_UNSEEN = 1e-6
_MOST_PAIRS = 5_000_000
_MOST_CELLS = 2000


@dataclass(frozen=True)
class Gapped:
    complete: System
    # A row for each cell with each complete animal that matches it.
    pairs: System
    cell: Array
    animal: Array
    numbers: Array  # of animals in each cell
    constant: float

    @property
    def n_cells(self) -> int:
        return len(self.numbers)

    @classmethod
    def of(cls, model: CaptureModel, given: Study, used: Study, predictors: UserData) -> "Gapped":
        """``used`` has all the animals, with the covariates that the model takes."""
        is_complete, known = used.complete(), _known(given, used, predictors)
        lacking = np.flatnonzero(~is_complete)
        by_counts = not (
            used.has_losses or model.coding.behavior or model.coding.design(model.study).by_occasion
        )
        by_counts = by_counts and used.capture_times is None
        bare = used.without_covariates()
        kind = (bare.with_counts(bare.counts) if by_counts else bare).take(lacking).collapsed()[1]
        first, position = distinct([kind, *known[:, lacking]])
        examples = lacking[first]
        if len(examples) > _MOST_CELLS or len(examples) * is_complete.sum() > _MOST_PAIRS:
            raise ValueError(
                f"The unmeasured animals fall into {len(examples):,} cells, too many for "
                "FullLikelihood. Use InverseProbabilityWeighting."
            )
        theirs, ours = known[:, examples, None], known[:, None, is_complete]
        matches = ((theirs == ours) | np.isnan(theirs)).all(axis=0)
        if (alone := ~matches.any(axis=1)).any():
            rows = np.isin(np.arange(used.n_rows), lacking[alone[position]])
            raise ValueError(
                f"No measured animal shares the known covariates of the unmeasured in "
                f"{used.name_rows(rows)}. FullLikelihood needs those to be discrete, with measured "
                "animals at each value. Group the values, or use InverseProbabilityWeighting or "
                "MultipleImputation, which take continuous ones."
            )
        cell, animal = np.nonzero(matches)
        donors = model.study.take(animal)
        pairs = replace(
            used.take(examples[cell]),
            weights=np.ones(len(cell)),
            readings=donors.readings,
            exact=donors.exact,
            varying=donors.varying,
        )
        numbers = np.bincount(position, used.weights[lacking])
        constant = float(xlogy(numbers, numbers).sum())
        if by_counts and used.n_occasions is not None:  # as published, with every order counted
            counts = used.counts[examples].astype(int)
            ways = log_binomial(used.n_occasions[examples], counts.max())
            constant += numbers @ ways[counts, np.arange(len(counts))]
        return cls(
            model.equations(model.study), model.equations(pairs), cell, animal, numbers, constant
        )

    def __call__(self, theta: Array, m: float) -> Slice:
        own, w, m = self.complete.terms(theta), self.complete.weights, max(m, _FEWEST_UNSEEN)
        paired, n_rows = self.pairs.terms(theta, derivatives=False), len(w)
        assert own.dh is not None
        assert own.loglik is not None
        assert paired.loglik is not None
        if not 1 + 1e-13 < own.h.max() < 1e100:
            return impossible(len(theta))
        n = float(w.sum() + self.numbers.sum())
        ratios = np.zeros((1 + self.n_cells, n_rows))
        ratios[0] = own.h - 1
        ratios[1 + self.cell, self.animal] = np.exp(paired.loglik) * own.h[self.animal] / paired.h
        counts = np.append(m, self.numbers)
        if (found := _multipliers(ratios, w, counts)) is None:
            return impossible(len(theta))
        (v, room), u = found, 1 - found[0][0]
        value, slope, bend = size_terms(n, m)
        value += w @ (own.loglik - np.log(room)) - counts @ np.log(v) + self.constant

        # The slopes of each ratio, and of what they take from each animal's room.
        by_pair = ratios[1 + self.cell, self.animal] * paired.psi
        taken = sums_by(self.animal, by_pair * v[1 + self.cell], n_rows) - u * own.dh
        shrunk = w / room
        mixed = (taken * (shrunk / room)) @ ratios.T
        mixed[:, 0] += own.dh @ shrunk
        mixed[:, 1:] += sums_by(self.cell, by_pair * shrunk[self.animal], self.n_cells)
        # In the multipliers' logs, which are alike in scale.
        mixed *= v
        inverse = np.linalg.inv(squares(ratios * v[:, None], shrunk / room) + np.diag(counts))

        @cache
        def information() -> Array:
            mass = shrunk[self.animal] * (v[:, None] * ratios)[1 + self.cell, self.animal]
            of_pairs = self.pairs.reweighted(mass).totals(theta).information()
            bends = squares(paired.psi, mass) - of_pairs - u * own.bent(shrunk)
            return (
                own.information - bends - squares(taken, shrunk / room) + mixed @ inverse @ mixed.T
            )

        size = n + m
        return Slice(
            float(value),
            own.psi @ w + taken @ shrunk,
            information,
            numerical=False,
            slope=slope - math.log1p(n / m) - math.log(v[0]),
            curvature=bend - 1 / size + 1 / m - inverse[0, 0],
            cross=mixed @ inverse[0],
        )


def _multipliers(ratios: Array, weights: Array, counts: Array) -> tuple[Array, Array] | None:
    """The multipliers, the first being 1 - u, and each animal's room. The problem is convex."""
    f, size = ratios[0], weights.sum() + counts.sum()
    if not (ratios.max(axis=1) > 1e-200).all():
        return None
    # Start from the tilt with no cells, and let the cells take little of the room that it leaves.
    u = tilt(1 + f, weights, size * weights.sum() / (size - counts[0]))
    room = 1 + u * f
    shares = ratios[1:] / room
    v = np.append(1 - u, counts[1:] / (shares @ weights))
    v[1:] *= min(
        (size - counts[0] - weights.sum()) / (size - counts[0]), 0.5 / (v[1:] @ shares).max()
    )
    room = room - v[1:] @ ratios[1:]
    for _ in range(200):
        scaled = ratios * v[:, None] / room
        gradient = scaled @ weights - counts
        step = -np.linalg.solve(squares(scaled, weights) + np.diag(counts), gradient)
        change = step @ scaled
        share = min(1.0, 0.7 / max(change.max(), -step.min(), 1e-300))
        v, room = v * (1 + share * step), room * (1 - share * change)
        if max(np.abs(step).max(), np.abs(change).max()) < 1e-8:
            return v, room
    return None


def _known(given: Study, used: Study, predictors: UserData) -> Array:
    """What the cells are matched on, as rows of numbers with NaN where it is not known."""
    named = [predictors] if isinstance(predictors, str) else list(predictors or ())
    available = given.exact | given.readings
    if unknown := [name for name in named if not match(name, available)]:
        raise ValueError(
            f"predictors names {listing(unknown)}, but the covariates are {listing(available, 30)}."
        )
    if any(name in used.missing() for name in used.varying):
        raise ValueError(
            "A covariate that differs by occasion has gaps, and another animal's values cannot "
            "stand in for them. Use InverseProbabilityWeighting."
        )
    further = [available[match(name, available) or name] for name in named]
    rows = [_as_numbers(own) for own in (*further, *used.exact.values(), *used.readings.values())]
    rows += [row for values in used.varying.values() for row in np.nan_to_num(values)]
    # An animal's occasions are among its covariates, since they set its chance of being missed.
    rows += [] if used.n_occasions is None else [used.n_occasions]
    return np.array([*rows, *(() if used.sampled is None else used.sampled)], dtype=float)


def _as_numbers(column: Array | Factor | Readings) -> Array:
    if isinstance(column, Factor):
        return np.where(column.codes < 0, np.nan, column.codes)
    return column.mean if isinstance(column, Readings) else column
