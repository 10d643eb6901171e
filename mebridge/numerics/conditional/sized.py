"""The law of variables whose error covariance is given: W = X + U, with X linear in Z."""

from dataclasses import dataclass

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.numerics.conditional.regression import Regression, group_sums


@dataclass(frozen=True, eq=False)
class Sized:
    """By row: W, the predictors, Eᵢ, cᵢ, and numbers for its group, stratum and unit."""

    measured: Floats
    predictors: Floats
    errors: Floats
    weights: Floats
    groups: Ints
    strata: Ints
    units: Ints


@dataclass(eq=False)
class SizedSlopes:
    """Added up over laws: the rows' influence, and the derivatives in their W and Eᵢ."""

    influence: Floats
    on_measured: Floats
    on_errors: Floats

    @classmethod
    def zeros(cls, data: Sized, size: int) -> "SizedSlopes":
        n, q = data.measured.shape
        return cls(np.zeros((n, size)), np.zeros((n, size, q)), np.zeros((n, size, q, q)))


class SizedLaw:
    """Estimated from ``rows``. By group, ``available`` is var(W | Z) and ``left`` is V."""

    def __init__(self, data: Sized, rows: Ints, groups: int) -> None:
        self._data, self.rows, self._count = data, rows, groups
        c, self._groups = data.weights[rows], data.groups[rows]
        strata = data.strata[rows]
        cells = np.unique(strata * len(data.units) + data.units[rows], return_inverse=True)[1]
        self._d = d = c * (1 - np.bincount(cells, c)[cells] / np.bincount(strata, c)[strata])
        self.line = Regression(data.predictors[rows], data.measured[rows], c)
        r = self.line.residuals
        self._squares = c[:, None, None] * r[:, :, None] * r[:, None, :]
        divisors = np.bincount(self._groups, d, groups)
        self._shares = 1 / np.where(divisors > 0, divisors, np.inf)
        self.available = self._mean(self._squares)
        self.mean_error = self._mean(d[:, None, None] * data.errors[rows])
        self.left = self.available - self.mean_error

    def at(self, rows: Ints) -> tuple[Floats, Floats]:
        """These rows' means and covariances."""
        errors, (shrinkage, scaled) = self._data.errors[rows], self._shrinkage(rows)
        mean = self._data.measured[rows] - np.einsum("iab,ib->ia", errors, scaled)
        return mean, errors - shrinkage @ errors

    def pull_back(self, rows: Ints, on_mean: Floats, on_cov: Floats, total: SizedSlopes) -> None:
        """Through dm = K dẐ + (I − K)(dW − dE t) + K dV t, dC = K dV K′ + (I − K) dE (I − K)′."""
        data, own = self._data, self.rows
        shrinkage, scaled = self._shrinkage(rows)
        on_fitted = on_mean @ shrinkage
        on_measured, kept = on_mean - on_fitted, np.eye(scaled.shape[1]) - shrinkage
        total.on_measured[rows] += on_measured
        total.on_errors[rows] += _through(kept, on_cov) - _times(on_measured, scaled)
        by_row = _through(shrinkage, on_cov) + _times(on_fitted, scaled)
        on_left = group_sums(by_row, data.groups[rows], self._count)

        on_left = (on_left + on_left.swapaxes(2, 3)) / 2 * self._shares[:, None, None, None]
        on_terms, d = on_left[self._groups], self._d[:, None, None]
        equations = self._squares - d * (self.left[self._groups] + data.errors[own])
        total.on_errors[own] -= d[..., None] * on_terms
        weighted = 2 * self.line.weights[:, None] * self.line.residuals
        on_residuals = np.einsum("ipab,ib->ipa", on_terms, weighted)

        on_targets = self.line.on_targets(
            (data.predictors[rows], on_fitted), (self.line.predictors, -on_residuals)
        )
        total.on_measured[own] += on_residuals + on_targets
        total.influence[own] += np.einsum("ipab,iab->ip", on_terms, equations)
        total.influence[own] += self.line.influence(on_targets)

    def _shrinkage(self, rows: Ints) -> tuple[Floats, Floats]:
        """Kᵢ, and t = (V + Eᵢ)⁻¹rᵢ."""
        data = self._data
        errors = data.errors[rows]
        total = self.left[data.groups[rows]] + errors
        precision = 1 / total if total.shape[1] == 1 else np.linalg.inv(total)
        residuals = data.measured[rows] - data.predictors[rows] @ self.line.coefficients
        return errors @ precision, np.einsum("iab,ib->ia", precision, residuals)

    def _mean(self, terms: Floats) -> Floats:
        return group_sums(terms, self._groups, self._count) * self._shares[:, None, None]


def _through(factor: Floats, on_product: Floats) -> Floats:
    """The derivative in M, from that in F M F′."""
    return np.einsum("ica,ipcd,idb->ipab", factor, on_product, factor)


def _times(on_product: Floats, vector: Floats) -> Floats:
    """The derivative in M, from that in M v."""
    return on_product[..., None] * vector[:, None, None, :]
