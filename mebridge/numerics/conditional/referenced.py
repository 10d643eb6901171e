"""The law of variables with a truth or markers: regress the reference on W and Z."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.numerics.conditional.regression import Regression, group_sums


@dataclass(frozen=True, eq=False)
class Reference:
    """One variable's rows in the ``table`` that shows its reference, which is NaN where unseen.

    ``noise`` estimates the variance of a mean marker about the truth, and is NaN for one marker.
    """

    table: int | None
    values: Floats
    noise: Floats
    predictors: Floats
    weights: Floats
    groups: Ints
    units: Ints


class _Pair(NamedTuple):
    """Positions in two regressions' rows, and those rows' share of C_ab and influence on it."""

    first: Ints
    second: Ints
    groups: Ints
    shares: Floats
    influence: Floats


class ReferencedLaw:
    """Each variable is regressed over its own ``rows``, and ``sizes`` counts their units."""

    def __init__(self, data: Sequence[Reference], rows: Sequence[Ints], groups: int) -> None:
        self._data, self.rows, self._count = data, rows, groups
        self.lines = [
            Regression(each.predictors[own], each.values[own, None], each.weights[own])
            for each, own in zip(data, rows, strict=True)
        ]
        self.sizes = [len(np.unique(each.units[own])) for each, own in zip(data, rows, strict=True)]
        self.coefficients = np.hstack([line.coefficients for line in self.lines])
        self.covariance = np.zeros((groups, len(data), len(data)))
        self._pairs: dict[tuple[int, int], _Pair] = {}

    def estimate_covariance(self) -> None:
        """By group. An entry is NaN if no row there shows both variables."""
        for a, b in combinations_with_replacement(range(len(self._data)), 2):
            one = self._data[a]
            rows, first, second = np.intersect1d(self.rows[a], self.rows[b], return_indices=True)
            usable = np.full(len(rows), one.table == self._data[b].table)
            noise = one.noise[rows] if a == b else np.zeros(len(rows))
            usable &= ~np.isnan(noise)
            rows, first, second, noise = (each[usable] for each in (rows, first, second, noise))
            products = self._residuals(a, first) * self._residuals(b, second) - noise
            groups, weights = one.groups[rows], one.weights
            smaller = min(a, b, key=lambda each: self.sizes[each])
            f = 1 - self.lines[smaller].rank / max(self.sizes[smaller], 1)
            totals = np.bincount(groups, weights[rows], self._count)
            shares = weights[rows] / (f * totals[groups])
            value = np.where(
                totals > 0, np.bincount(groups, shares * products, self._count), np.nan
            )
            self.covariance[:, a, b] = self.covariance[:, b, a] = value
            influence = shares * (products - f * value[groups])
            self._pairs[a, b] = _Pair(first, second, groups, shares, influence)

    def pull_back(
        self,
        fitted: Sequence[tuple[Floats, Floats]],
        groups: Ints,
        on_cov: Floats,
        influence: Mapping[int | None, Floats],
    ) -> None:
        """Adds to each table's ``influence``. ``fitted`` pairs predictors with the derivative in
        their predictions, and ``on_cov`` is for rows of these ``groups``.
        """
        by_group = group_sums(on_cov, groups, self._count)
        on_residuals = [np.zeros((len(rows), on_cov.shape[1], 1)) for rows in self.rows]
        for (a, b), pair in self._pairs.items():
            on_value = (by_group[:, :, a, b] + by_group[:, :, b, a] * (a != b))[pair.groups]
            rows = self.rows[a][pair.first]
            influence[self._data[a].table][rows] += on_value * pair.influence[:, None]
            on_products = on_value * pair.shares[:, None]
            on_residuals[a][pair.first, :, 0] += (
                on_products * self._residuals(b, pair.second)[:, None]
            )
            on_residuals[b][pair.second, :, 0] += (
                on_products * self._residuals(a, pair.first)[:, None]
            )
        for a, line in enumerate(self.lines):
            own = [(predictors, on[:, :, [a]]) for predictors, on in fitted]
            on_targets = line.on_targets(*own, (line.predictors, -on_residuals[a]))
            influence[self._data[a].table][self.rows[a]] += line.influence(on_targets)

    def _residuals(self, variable: int, positions: Ints) -> Floats:
        return self.lines[variable].residuals[positions, 0]
