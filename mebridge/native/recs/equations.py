"""The corrected score equations of RECS, for any error parameters and quadrature."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats, Ints
from mebridge.native.recs.errors import FittedErrors, Parameters
from mebridge.native.recs.scores import Score, distinct_rows
from mebridge.numerics.error_quadrature import error_rule, product_rule
from mebridge.numerics.linalg import semidefinite_cholesky
from mebridge.numerics.regularisation import HermiteGrid, Kernel, hermite_grid

# The outer and inner nodes along each axis.
Counts = tuple[int, int]


class Measurements(NamedTuple):
    """W without its bias, standardised; the weighted basis there; and that summed by pattern."""

    values: Floats
    psi: Floats
    psi_by_pattern: Floats


@dataclass(frozen=True, eq=False)
class Equations:
    """``members`` has a row for each error law, and ``exact`` what variance functions read."""

    errors: FittedErrors
    score: Score
    basis: int
    counts: Counts
    members: Ints
    exact: dict[str, Floats]
    _rules: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def grid(self) -> HermiteGrid:
        return hermite_grid(self.basis, self.counts[0], len(self.score.variables))

    def measurements(self, at: Parameters) -> Measurements:
        score = self.score
        unbiased = np.column_stack(list(self.errors.unbiased(score.sample, at).values()))
        values = (unbiased - score.centre) / score.scale
        psi = self.grid.basis_at(values) * score.sample.weights[:, None]
        by_pattern = np.array([np.bincount(score.patterns[0], each) for each in psi.T], float).T
        return Measurements(values, psi, by_pattern.copy())

    def variances(self, at: Parameters, grid: HermiteGrid) -> Floats:
        """The variance functions by law, node and variable."""
        values = self.exact | self.score.true_values(list(grid.rule.points.T))
        each = [self.errors.variance(name, values, at) for name in self.score.variables]
        variances = np.empty((len(self.members), max(v.shape[-1] for v in each), len(each)))
        for j, variance in enumerate(each):
            variances[:, :, j] = variance
        if not np.isfinite(variances).all():
            raise MebridgeError(
                "The variance function is undefined or infinite at some true values that RECS "
                "integrates over, which reach far beyond the data. Use one that is defined "
                "everywhere, as with abs()."
            )
        return variances

    def kernel(self, at: Parameters, counts: Counts | None = None) -> Kernel:
        score, (nodes, inner) = self.score, counts or self.counts
        grid = hermite_grid(self.basis, nodes, len(score.variables))
        if inner not in self._rules:
            self._rules[inner] = self._inner_rules(inner)
        points, signs = self._rules[inner]
        covariance = self.errors.covariance(at)
        covariance = covariance[self.members] if len(covariance) > 1 else covariance
        roots = np.sqrt(covariance) if len(score.scale) == 1 else semidefinite_cholesky(covariance)
        units = score.scale * [self.errors.line(name, at)[1] for name in score.variables]
        shifts = points @ roots.transpose(0, 2, 1) / units
        spread = np.sqrt(np.maximum(self.variances(at, grid), 0))
        return Kernel(grid, score.law_of[score.patterns[1]], shifts, signs, spread)

    def _inner_rules(self, count: int) -> tuple[Floats, Floats]:
        """Each law's standardised errors and their signs, as a Kernel holds them."""
        named = [model.law for model in self.errors.models.values()]
        laws = [law if isinstance(law, str) else tuple(law["quantiles"]) for law in named]
        replicates = self.errors.replicates[self.members]
        rule_of, examples = distinct_rows(list(replicates.T), len(replicates))
        rules = [
            product_rule([error_rule(law, count, int(k)) for law, k in zip(laws, row, strict=True)])
            for row in replicates[examples]
        ]
        points = np.array([np.vstack([np.zeros(len(laws)), rule.points]) for rule in rules])
        return points[rule_of], np.array([np.append(1, -rule.weights) for rule in rules])[rule_of]


class Evaluated(NamedTuple):
    """The equations at one θ. ``uncorrected`` is by row, and ``corrections`` (d) by pattern."""

    total: Floats
    jacobian: Floats
    uncorrected: Floats
    corrections: Floats


def evaluate(
    score: Score, measured: Measurements, kernel: Kernel, solver: Floats, coordinates: Floats
) -> Evaluated:
    uncorrected, jacobian = score.at_measurements(coordinates, measured.values)
    corrections, more = score.defects(coordinates, kernel, solver, measured.psi_by_pattern)
    total = np.ones(len(uncorrected)) @ uncorrected + total_correction(measured, corrections)
    return Evaluated(total, jacobian + more, uncorrected, corrections)


def total_correction(measured: Measurements, corrections: Floats) -> Floats:
    return measured.psi_by_pattern.ravel() @ corrections.reshape(-1, corrections.shape[2])


@dataclass(frozen=True, eq=False)
class Solution:
    equations: Equations
    measured: Measurements
    kernel: Kernel
    penalty: float
    root: Floats
    at_root: Evaluated

    @property
    def coefficients(self) -> Floats:
        return self.equations.score.coefficients(self.root)

    @cached_property
    def bread(self) -> Floats:
        """Takes a gain in the equations, on its left, to the move in the coefficients."""
        return -np.linalg.solve(self.at_root.jacobian.T, self.equations.score.transform.T)

    @cached_property
    def own_influence(self) -> Floats:
        """Each row's influence on the coefficients, were the error model known."""
        by_row = self.at_root.corrections[self.equations.score.patterns[0]]
        corrections = np.einsum("im,imp->ip", self.measured.psi, by_row)
        return (self.at_root.uncorrected + corrections) @ self.bread

    def correction(self, kernel: Kernel, measured: Measurements, share: float = 1) -> Floats:
        """The summed correction at this root, under another kernel or a share of the penalty."""
        solver = kernel.solver(share * self.penalty)
        corrections = self.equations.score.defects(self.root, kernel, solver)[0]
        return total_correction(measured, corrections)

    def shift(self, kernel: Kernel, share: float = 1) -> Floats:
        """The move in the coefficients by one Newton step toward that correction's root."""
        before = total_correction(self.measured, self.at_root.corrections)
        return (self.correction(kernel, self.measured, share) - before) @ self.bread
