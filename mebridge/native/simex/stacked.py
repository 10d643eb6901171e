"""What an estimated error adds to each row's influence (docs/methods/simex-stacked.md).

The error's parameters enter only through the law of the draws. So the derivative of the mean refit
is the covariance of a draw's effect on the fit with its score, which needs no further refit.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mebridge._pickling import stored
from mebridge._typing import Floats, Ints
from mebridge.native.shared.error_covariance import ErrorCovariance
from mebridge.native.shared.sandwich import Influence, add_influence, by_cluster, through
from mebridge.native.simex.misclassification import Law
from mebridge.native.simex.perturbation import Perturbations
from mebridge.numerics.fits import Refits, Refitter, ScoreTotals
from mebridge.numerics.linalg import semidefinite_cholesky
from mebridge.numerics.markov import rounded_power, slope_before_power
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.kinds import on_additive_scale
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

# In a larger stratum a row barely moves the others' scores, and counting them only adds noise.
_MOST_LINKED_ROWS = 20


class Estimated(Protocol):
    """Some of the error's parameters, at one λ."""

    def add(self, drawn: Mapping[str, Floats], effects: Floats) -> None:
        """One refit's values, and the change from the naive fit in each row's influence."""

    def influence(self, refits: int) -> Influence:
        """Each row's influence on the mean refit, through these parameters."""


class Tracing:
    """The refits at one λ. They are made singly, since a block gives only the sum of its scores."""

    def __init__(
        self, study: Study, errors: Perturbations, lambda_: float, refitter: Refitter, naive: Floats
    ) -> None:
        """``naive`` is the rows' influence on the naive fit."""
        self._refitter, self._naive, self._count = refitter, naive, 0
        self._outcome = study.analysis._parsed.response.name
        self.parts: list[Estimated] = [
            _Matrix(study, law, lambda_) for law in errors.laws if law.validated
        ]
        if errors.sizes and (sizes := _Sizes(study, errors.sizes, lambda_)).entries:
            self.parts.append(sizes)

    def refits(
        self, columns: Sequence[Floats], totals: ScoreTotals, drawn: Mapping[str, Floats]
    ) -> Iterator[Refits]:
        outcomes = drawn.get(self._outcome)
        for b in range(len(next(iter(drawn.values())))):
            own, one = self._refitter.new_totals(), slice(b, b + 1)
            outcome = None if outcomes is None else outcomes[one]
            refit = self._refitter.fit([column[one] for column in columns], own, outcome)
            if refit.succeeded.all():
                self._count += 1
                totals.scores += own.scores
                totals.information += own.information
                effects = self._refitter.influence(own) - self._naive
                for part in self.parts:
                    part.add({name: values[b] for name, values in drawn.items()}, effects)
            yield refit

    def influence(self) -> Influence:
        total: Influence = {}
        for part in self.parts:
            add_influence(total, part.influence(self._count))
        return total


class _Draws:
    """The draws of one description: ``first`` has a row that gets each."""

    def __init__(self, sample: Sample, error: ErrorDescription) -> None:
        units, n = sample.units_of(error), len(sample)
        self.first, self._reach = units.first, None
        blocks = np.arange(n)
        strata = sample.sets if sample.follow_up is None else sample.follow_up.strata
        if strata is not None:
            blocks = np.where(np.bincount(strata)[strata] <= _MOST_LINKED_ROWS, n + strata, blocks)
        if len(self.first) < n or blocks.max() >= n:
            from scipy.sparse import csr_array

            touched = csr_array((np.ones(n), (units.codes, blocks))) > 0
            self._reach = touched @ csr_array((np.ones(n), (blocks, np.arange(n))))

    def effects(self, of_rows: Floats) -> Floats:
        return of_rows if self._reach is None else self._reach @ of_rows


class _Sizes:
    """The estimated entries of the covariance of normal noise."""

    def __init__(self, study: Study, errors: ErrorCovariance, lambda_: float) -> None:
        analysis, sample, self._root = study.analysis, study.sample, np.sqrt(lambda_)
        contrasted = errors.replicated if analysis.options["empirical"] else []
        self.entries = [e for e in errors.entries if e.by_table and e.a not in contrasted]
        self._errors = {name: analysis._error_of(name) for name in errors.variables}
        self._measured = self._additive(sample.values)
        factors = semidefinite_cholesky(errors.by_row())
        is_drawn = np.diagonal(factors, axis1=1, axis2=2) > 0
        both = is_drawn[:, :, None] & is_drawn[:, None]
        inverse = np.linalg.inv(np.where(both, factors, np.eye(len(self._errors)))) * both
        self._precision = inverse.transpose(0, 2, 1) @ inverse
        self._draws = [_Draws(sample, self._errors[entry.a]) for entry in self.entries]
        self._slopes = np.zeros((len(self.entries), len(study.terms.names)))

    def _additive(self, values: Mapping[str, Floats]) -> Floats:
        return np.column_stack([on_additive_scale(e, values[v]) for v, e in self._errors.items()])

    def add(self, drawn: Mapping[str, Floats], effects: Floats) -> None:
        noise, names = (self._additive(drawn) - self._measured) / self._root, list(self._errors)
        whitened = (self._precision @ noise[:, :, None])[:, :, 0]
        for slope, entry, draws in zip(self._slopes, self.entries, self._draws, strict=True):
            a, b = names.index(entry.a), names.index(entry.b)
            score = (whitened[:, a] * whitened[:, b] - self._precision[:, a, b]) * entry.factor
            slope += score[draws.first] @ draws.effects(effects) / (2 if a == b else 1)

    def influence(self, refits: int) -> Influence:
        total: Influence = {}
        for slope, entry in zip(self._slopes / refits, self.entries, strict=True):
            add_influence(total, through(slope, entry.by_table))
        return total


class _Matrix:
    """An estimated misclassification matrix."""

    def __init__(self, study: Study, law: Law, lambda_: float) -> None:
        sample, self._law, self._lambda = study.sample, law, lambda_
        self._draws = _Draws(sample, study.analysis._error_of(law.variable))
        self._recorded = self._positions(sample.values)
        self._totals = np.zeros((len(study.terms.names), law.matrix.size))

    def _positions(self, values: Mapping[str, Floats]) -> Ints:
        return np.searchsorted(
            list(self._law.levels), values[self._law.variable][self._draws.first]
        )

    def add(self, drawn: Mapping[str, Floats], effects: Floats) -> None:
        moves = len(self._law.matrix) * self._positions(drawn) + self._recorded
        for total, column in zip(self._totals, self._draws.effects(effects).T, strict=True):
            total += np.bincount(moves, column, len(total))

    def influence(self, refits: int) -> Influence:
        law = self._law
        assert law.validated
        power = rounded_power(law.generator, self._lambda)
        in_power = self._totals.reshape(-1, *power.shape) / np.where(power > 0, power, 1) / refits
        nearest = law.generator if law.change else None
        given = law.validated.table.matrix
        slopes = [slope_before_power(each, given, self._lambda, nearest) for each in in_power]
        return law.validated.influence(np.stack(slopes, axis=2))


def joint_covariance(influence: Sequence[Floats]) -> Floats:
    """From the independent units' influence on the means at each λ."""
    n = len(influence[0])
    blocks = np.array([[first.T @ second for second in influence] for first in influence])
    return blocks.transpose(0, 2, 1, 3) * n / (n - 1)


@stored
@dataclass(frozen=True, eq=False)
class Stacked:
    """``joint`` is the covariance of all the means, indexed (λ, term, λ, term).

    ``of_error`` is the error's part of the influence, indexed (λ, unit, term), for the independent
    units that have one.
    """

    joint: Floats
    of_error: Floats

    @classmethod
    def of(cls, known: list[Floats], of_error: list[Influence], sample: Sample) -> "Stacked":
        """``known`` is by cluster and starts at λ = 0. ``of_error`` is by row, and starts after."""
        joint, parts = [], []
        for table in dict.fromkeys([None, *of_error[0]]):
            rows = [each[table] for each in of_error if table in each]
            if table is None:
                rows = [by_cluster(each, sample) for each in rows] or [0 * k for k in known[1:]]
            part = np.array([np.zeros_like(rows[0]), *rows])
            joint.append(joint_covariance(list(part + known if table is None else part)))
            parts.append(part[:, part.any(axis=(0, 2))])
        return cls(np.sum(joint, axis=0), np.concatenate(parts, axis=1))

    def degrees_of_freedom(
        self, weights: Floats, variances: Floats, otherwise: Floats | float
    ) -> Floats:
        """Satterthwaite's, with one degree for each unit's square."""
        shares = np.einsum("lj,lij->ij", weights, self.of_error) ** 2 / variances
        return otherwise / (1 + otherwise * np.sum(shares**2, axis=0))
