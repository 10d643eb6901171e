"""Calibration of the differences within matched sets.

The symbols are those of docs/outcome-models.md#calibration-in-matched-sets.
"""

from collections.abc import Callable

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.numerics.linalg import independent_columns, less_group_means, orthogonalise
from mebridge.spec.sample import Sample


class WithinSets:
    """From a known size or replicates: X̂ = W − K(W̃ − Γ′Z̃), with K = ĒΩ⁻¹."""

    def __init__(
        self,
        measured: Floats,
        exact: Floats,
        sample: Sample,
        error: Floats,
        check_error: Callable[[Floats, Floats], None],
    ) -> None:
        assert sample.sets is not None
        sets, n = sample.sets, len(sample)
        self._h, self._error = 1 - 1 / np.bincount(sets)[sets], error
        w = less_group_means(measured, sets)
        given = less_group_means(np.column_stack([exact, sample.outcome]), sets)
        self._nu = n - (sets.max() + 1) - given.shape[1]
        if self._nu < w.shape[1]:
            raise MebridgeError(
                "There are too few matched sets to calibrate on these terms. Use fewer terms."
            )
        self._q, _, r_inverse = orthogonalise(given)
        rotated = self._q.T @ w / n
        self._slopes, self._residuals = r_inverse[:-1] @ rotated, w - self._q @ rotated
        # Z̃ times these is the change in Γ′Z̃ for a change in the rotated slopes.
        self._exact = given[:, :-1] @ r_inverse[:-1]
        self._omega = self._residuals.T @ self._residuals / self._nu
        self._mean_error = self._mean(error)
        check_error(self._omega, self._mean_error)

        self._shrinkage = np.linalg.solve(self._omega, self._mean_error).T
        self._gaps = w - given[:, :-1] @ self._slopes
        self.values = measured - self._gaps @ self._shrinkage.T

    def coefficients(self) -> Floats:
        """Of an intercept, W and Z, with the set means held fixed."""
        shrinkage = self._shrinkage.T
        kept = np.eye(len(shrinkage)) - shrinkage
        return np.vstack([np.zeros(len(kept)), kept, self._slopes @ shrinkage])

    def influence(self, sensitivity: Floats, estimated: list[tuple[Floats, Floats]]) -> Floats:
        """The chain rule through dX̂ = K dΓ′Z̃ + (K dΩ − dĒ) t, with t = Ω⁻¹(W̃ − Γ′Z̃)."""
        scaled = np.linalg.solve(self._omega, self._gaps.T).T
        shrunk, residuals = sensitivity @ self._shrinkage, self._residuals
        by_slopes = np.einsum("ipa,iz->pza", shrunk, self._exact, optimize=True)
        by_omega = np.einsum("ipa,ib->pab", shrunk, scaled, optimize=True)
        by_error = -np.einsum("ipa,ib->pab", sensitivity, scaled, optimize=True)

        share = (self._h / self._h.sum())[:, None, None]
        on_slopes = self._q[:, :, None] * residuals[:, None] / len(residuals)
        on_omega = residuals[:, :, None] * residuals[:, None] / self._nu - share * self._omega
        on_error = share * (self._error - self._mean_error)
        pairs = (on_slopes, by_slopes), (on_omega, by_omega), (on_error, by_error)
        total = np.sum([np.tensordot(on, by, ([1, 2], [1, 2])) for on, by in pairs], axis=0)
        for rows, slope in estimated:
            total += np.outer(rows, np.tensordot(by_error, self._mean(slope)))
        return total

    def _mean(self, by_row: Floats) -> Floats:
        return by_row[0] if len(by_row) == 1 else np.average(by_row, axis=0, weights=self._h)


def with_set_covariates(sample: Sample, predictors: Floats, seen: Bools) -> Floats:
    """The ``seen`` rows' predictors, and what else makes their slopes those within any sets."""
    if sample.sets is None:
        return predictors[seen]
    own, width = np.column_stack([sample.matrix, sample.outcome]), predictors.shape[1]
    means = own - less_group_means(own, sample.sets)
    every = np.column_stack([predictors, sample.outcome, means])[seen]
    return every[:, [*range(width), *(j for j in independent_columns(every) if j >= width)]]
