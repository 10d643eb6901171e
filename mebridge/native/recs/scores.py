"""The outcome model's score, at the measurements and over the quadrature points.

Parameters are *whitened*: θ = anchor + transform @ coordinates, which makes the naive fit's
columns orthonormal. Error-prone variables arrive standardised, as the kernel holds them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mebridge._typing import Floats, Ints
from mebridge.native.recs.curve import Curve, quasi_score
from mebridge.numerics.glm.model import Glm
from mebridge.numerics.regularisation import Kernel, blocks, chebyshev_interpolation
from mebridge.spec.formula.design import Design
from mebridge.spec.sample import Sample

# Looping over laws pays when they are few, or when each has many points.
_FEW_LAWS, _FEW_POINTS = 16, 3000
_CACHE_CELLS = 40_000
_INTERPOLATION_DIGITS = 12
# Over a wider span of logits, interpolation would need too many stand-ins.
_WIDEST_SPAN = 60
_LARGEST_EXPONENT = 300


def distinct_rows(columns: list[Floats], count: int) -> tuple[Ints, Ints]:
    """Each row's group among those with equal values, and one row from each group."""
    group = np.zeros(count, dtype=np.int64)
    for column in columns:
        if np.ptp(column):
            group = pd.factorize(group * count + pd.factorize(column)[0])[0]
    member = np.empty(group.max() + 1, dtype=np.int64)
    member[group] = np.arange(count)
    return group, member


@dataclass(frozen=True, eq=False)
class Score:
    """``mean`` is a user's curve, or None for the GLM on ``design``. ``law_of`` is by row."""

    sample: Sample
    model: Glm
    design: Design
    mean: Curve | None
    variables: list[str]
    centre: Floats
    scale: Floats
    anchor: Floats
    transform: Floats
    law_of: Ints

    @cached_property
    def patterns(self) -> tuple[Ints, Ints]:
        """Each row's pattern of law, outcome and exact values, and one row with each pattern."""
        sample = self.sample
        traits = [self.law_of.astype(float), sample.outcome, sample.offset, *self._exact.values()]
        return distinct_rows(traits, len(sample))

    def coefficients(self, coordinates: Floats) -> Floats:
        return self.anchor + self.transform @ coordinates

    def at_measurements(self, coordinates: Floats, measured: Floats) -> tuple[Floats, Floats]:
        """The rows' weighted scores, and the Jacobian of their sum."""
        values = self._exact | self.true_values(list(measured.T))
        sample = self.sample
        residual, gradient, jacobian = self._terms(
            coordinates, values, sample.outcome, sample.offset, sample.weights
        )
        return (sample.weights * residual)[:, None] * gradient, jacobian

    def defects(
        self,
        coordinates: Floats,
        kernel: Kernel,
        solver: Floats | None = None,
        psi: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Δ by pattern, P × K × p; or given a ``solver``, the coefficients d, P × M × p.

        Given ``psi`` (P × M) as well, the second result is the Jacobian of Σ psi × d.
        """
        laws, points = len(kernel.signs), len(kernel.grid.rule.weights) * kernel.signs.shape[1]
        few_patterns = len(kernel.law_of) * points <= _FEW_POINTS
        if self._is_additive and not few_patterns and (laws <= _FEW_LAWS or points >= _FEW_POINTS):
            offset = self.sample.offset[self.patterns[1]]
            levels = self._centred_design @ self.coefficients(coordinates) + offset
            if not self.model.is_binary or np.ptp(levels) < _WIDEST_SPAN:
                return self._additive_defects(coordinates, levels, kernel, solver, psi)
        return self._general_defects(coordinates, kernel, solver, psi)

    @cached_property
    def _exact(self) -> dict[str, Floats]:
        parts = [part for column in self.design.columns for part in column.parts]
        names = {name for part in parts for name in part.expression.columns}
        return {name: self.sample.values[name] for name in sorted(names - set(self.variables))}

    @cached_property
    def _prone(self) -> list[int]:
        return self.design.using(self.variables)

    @cached_property
    def _is_additive(self) -> bool:
        """Whether the linear predictor is a part for the row plus a part for the true values."""
        mixed = set(self._prone) & set(self.design.using(self._exact))
        return self.mean is None and not mixed

    def true_values(self, standardised: list[Floats]) -> dict[str, Floats]:
        each = zip(self.variables, self.centre, self.scale, standardised, strict=True)
        return {name: centre + scale * values for name, centre, scale, values in each}

    def _terms(
        self,
        coordinates: Floats,
        values: Mapping[str, Floats],
        y: Floats,
        offset: Floats,
        weights: Floats | None,
    ) -> tuple[Floats, Floats, Floats]:
        """The score as residual × gradient, and the Jacobian of its weighted sum."""
        shape, size = values[self.variables[0]].shape, len(coordinates)
        coefficients = self.coefficients(coordinates)
        jacobian: Floats = np.zeros((size, size))
        if self.mean is None:
            raw: Floats = np.empty((size, *shape))
            for j, column in enumerate(self.design.columns):
                raw[j] = column.evaluate(values)
            columns: Floats = raw.reshape(size, -1).T
            mean, information = self._glm_mean((columns @ coefficients).reshape(shape) + offset)
            residual: Floats = y - mean
        else:
            values = self.mean.with_parameters(values, coefficients)
            columns = self.mean.gradient(values, shape).reshape(-1, size)
            mean = np.broadcast_to(self.mean.expression.evaluate(values), shape)
            residual, information = quasi_score(self.model, y, mean)
            if weights is not None:
                bend = self.mean.curvature(values, weights * residual)
                jacobian += self.transform.T @ bend @ self.transform
        gradient = columns @ self.transform
        if weights is not None:
            jacobian -= (gradient.T * (weights * information).ravel()) @ gradient
        return residual, gradient.reshape(*shape, size), jacobian

    def _glm_mean(self, eta: Floats) -> tuple[Floats, Floats]:
        """The mean and its slope, which under the canonical link is the variance."""
        mean = self.model.link.mean(eta)
        return mean, self.model.variance(mean)

    def _general_defects(
        self, coordinates: Floats, kernel: Kernel, solver: Floats | None, psi: Floats | None
    ) -> tuple[Floats, Floats]:
        sample, member, size = self.sample, self.patterns[1], len(coordinates)
        cells = len(kernel.grid.rule.weights) * kernel.signs.shape[1]
        defects, jacobian = [], np.zeros((size, size))
        for block in blocks(len(member), cells, _CACHE_CELLS):
            rows, laws = member[block, None, None], kernel.law_of[block]
            values = {name: column[rows] for name, column in self._exact.items()}
            values |= self.true_values([kernel.points(laws, j) for j in range(len(self.variables))])
            signs, weights = kernel.signs[laws, None, :], None
            if solver is not None and psi is not None:
                weights = (psi[block, None] @ solver[laws])[:, 0, :, None] * signs
            residual, gradient, part = self._terms(
                coordinates, values, sample.outcome[rows], sample.offset[rows], weights
            )
            at_nodes = ((residual * signs)[:, :, None, :] @ gradient)[:, :, 0]
            defects.append(at_nodes if solver is None else solver[laws] @ at_nodes)
            jacobian += part
        return np.concatenate(defects), jacobian

    @cached_property
    def _centred_design(self) -> Floats:
        """Each pattern's columns with the true values at their centre."""
        columns = self.sample.matrix[self.patterns[1]]
        centre = self.true_values([np.zeros(1)] * len(self.variables))
        for j in self._prone:
            columns[:, j] = np.nan_to_num(self.design.columns[j].evaluate(centre))
        return columns

    @cached_property
    def _to_whitened(self) -> Floats:
        """P × features × p."""
        shared = self.transform[self._prone]
        maps = np.empty((len(self._centred_design), 1 + len(shared), len(self.anchor)))
        maps[:, 0], maps[:, 1:] = self._centred_design @ self.transform, shared
        return maps

    def _additive_defects(
        self,
        coordinates: Floats,
        levels: Floats,
        kernel: Kernel,
        solver: Floats | None,
        psi: Floats | None,
    ) -> tuple[Floats, Floats]:
        """A pattern enters the integrals only through one level, so a few stand-ins serve for all.

        *Features* are 1 and the error-prone columns less their values at the centre.
        """
        member, coefficients, maps = (
            self.patterns[1],
            self.coefficients(coordinates),
            self._to_whitened,
        )
        outcome, size, nodes = (
            self.sample.outcome[member],
            maps.shape[1],
            len(kernel.grid.rule.weights),
        )
        width = nodes if solver is None else solver.shape[1]
        in_features, information = (
            np.empty((len(maps), width * size)),
            np.zeros((len(maps), size**2)),
        )
        features, signed = np.ones((2, size, nodes, kernel.signs.shape[1]))
        for law, own in enumerate(kernel.patterns_by_law):
            true = self._true_points(kernel, law)
            for f, j in enumerate(self._prone, 1):
                column = self.design.columns[j].evaluate(true)
                np.subtract(column, self._centred_design[0, j], out=features[f])
            moves = (coefficients[self._prone] @ features[1:].reshape(size - 1, -1)).reshape(
                nodes, -1
            )
            np.multiply(features, kernel.signs[law], out=signed)
            stand_ins, from_stand_ins = self._stand_ins(levels[own])
            # The last stand-in is for the outcome, whose part in the score is known exactly.
            sums: Floats = np.empty((len(stand_ins) + 1, nodes, size))
            sums[-1] = signed.sum(axis=2).T
            slopes = np.empty((nodes, len(stand_ins), size**2))
            for block, mean in self._means(stand_ins, moves):
                sums[:-1, block] = -(mean @ signed[:, block].transpose(1, 2, 0)).transpose(1, 0, 2)
                if psi is not None and len(stand_ins) == 1:  # Too few to repay forming the pairs.
                    sloped = signed[:, block].transpose(1, 0, 2) * self._slope(mean)
                    products = sloped @ features[:, block].transpose(1, 2, 0)
                    slopes[block] = products.reshape(len(mean), 1, -1)
                elif psi is not None:
                    pairs = signed[:, None, block] * features[:, block]
                    pairs = pairs.reshape(size**2, len(mean), -1).transpose(1, 2, 0)
                    slopes[block] = self._slope(mean) @ pairs
            sums = (sums if solver is None else solver[law] @ sums).reshape(len(sums), -1)
            in_features[own] = from_stand_ins @ sums[:-1] + outcome[own, None] * sums[-1]
            if solver is not None and psi is not None:
                solved = (solver[law] @ slopes.transpose(1, 0, 2)).reshape(len(stand_ins), -1)
                by_function = (from_stand_ins @ solved).reshape(-1, width, size**2)
                information[own] = np.einsum("im,imf->if", psi[own], by_function)
        jacobian = np.zeros((len(coordinates),) * 2)
        if psi is not None:
            jacobian -= np.tensordot(
                maps, information.reshape(-1, size, size) @ maps, ([0, 1], [0, 1])
            )
        in_features = in_features.reshape(len(maps), width, size)
        shared = in_features[:, :, 1:].reshape(-1, size - 1) @ maps[0, 1:]
        return shared.reshape(len(maps), width, -1) + in_features[:, :, :1] * maps[:, :1], jacobian

    def _true_points(self, kernel: Kernel, law: int) -> dict[str, Floats]:
        """One law's points in the variables' units, scaled before they are multiplied out."""
        nodes = self.centre + self.scale * kernel.grid.rule.points
        points: dict[str, Floats] = {}
        for j, name in enumerate(self.variables):
            moves = np.outer(self.scale[j] * kernel.spread[law, :, j], kernel.shifts[law, :, j])
            points[name] = moves + nodes[:, j, None]
        return points

    def _stand_ins(self, levels: Floats) -> tuple[Floats, Floats]:
        """A few levels, and the matrix that takes any sum of means at them to their own."""
        if self.model.is_count:
            return levels.max(keepdims=True), np.exp(levels - levels.max())[:, None]
        if not (span := np.ptp(levels)):
            return levels[:1], np.ones((len(levels), 1))
        count = 2.0
        if self.model.is_binary:
            # The logistic's poles at ±πi set the rate at which Chebyshev's series converges.
            count += _INTERPOLATION_DIGITS * np.log(10) / np.arcsinh(2 * np.pi / span)
        if count < len(levels) / 2:
            return chebyshev_interpolation(levels, int(count))
        distinct, which = np.unique(levels, return_inverse=True)
        return distinct, (which[:, None] == np.arange(len(distinct))).astype(float)

    def _means(self, levels: Floats, moves: Floats) -> Iterator[tuple[slice, Floats]]:
        """The mean at each level plus each move, nodes × levels × points, in blocks of nodes."""
        factorises = self.model.is_binary and np.abs(levels).max() < _LARGEST_EXPONENT
        for block in blocks(len(moves), len(levels) * moves.shape[1], _CACHE_CELLS):
            if factorises:  # One exponential for each level and each move, not for each pair.
                mean = np.exp(-levels)[:, None] * np.exp(-moves[block, None, :])
                mean += 1
                yield block, np.reciprocal(mean, out=mean)
            else:
                yield block, self._glm_mean(levels[:, None] + moves[block, None, :])[0]

    def _slope(self, mean: Floats) -> Floats:
        if self.model.is_binary:
            mean -= mean * mean
        return np.ones_like(mean) if self.model.is_linear else mean
