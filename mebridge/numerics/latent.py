"""The likelihood of several regressions on one normal variable X that may be unseen.

Each regression has a linear predictor a + bX and a log dispersion κ, and each of those is linear
in some of the parameters. Given X the derivatives are a GLM's. The score is their mean over the
quadrature nodes, and the Hessian adds their covariance there, so both are exact for the rule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from mebridge._typing import Floats
from mebridge.numerics.glm.densities import Density, LogDensity, normal

# Rows × nodes in a block: small enough to stay in the cache, and to keep memory flat.
_BLOCK_CELLS = 16_384
_MOST_MODE_STEPS = 200


class Linear(NamedTuple):
    """A value for each row: ``design @ theta[positions] + offset``."""

    design: Floats
    positions: slice
    offset: Floats

    @classmethod
    def of(cls, design: Floats, positions: slice, offset: Floats | float = 0.0) -> "Linear":
        return cls(design, positions, np.broadcast_to(offset, len(design)))

    def at(self, theta: Floats, rows: slice) -> Floats:
        return self.design[rows] @ theta[self.positions] + self.offset[rows]

    @property
    def is_fixed(self) -> bool:
        return not self.design.shape[1]


class Regression(NamedTuple):
    density: Density
    y: Floats
    intercept: Linear
    slope: Linear
    kappa: Linear


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows that share their regressions. X is ``truth``, or integrated out if that is None."""

    regressions: Sequence[Regression]
    weights: Floats
    truth: Floats | None


class Evaluation(NamedTuple):
    """``scores`` has a row for each data row; all three are weighted."""

    value: float
    scores: Floats
    hessian: Floats


class _Line(NamedTuple):
    """A regression's values on a block of rows."""

    density: Density
    y: Floats
    intercept: Floats
    slope: Floats
    kappa: Floats

    def at(self, x: Floats) -> LogDensity:
        return self.density(self.y, self.intercept + self.slope * x, self.kappa)


def evaluate(rows: Rows, theta: Floats, nodes: int) -> Evaluation:
    size = len(theta)
    value, scores, hessian = 0.0, np.zeros((len(rows.weights), size)), np.zeros((size, size))
    length = _BLOCK_CELLS // (nodes if rows.truth is None else 1)
    for first in range(0, len(rows.weights), length):
        block = slice(first, first + length)
        lines = [
            _Line(
                r.density,
                r.y[block],
                *(e.at(theta, block) for e in (r.intercept, r.slope, r.kappa)),
            )
            for r in rows.regressions
        ]
        if rows.truth is None:
            x, log_weights = _adapted_nodes(lines, nodes)
        else:
            x, log_weights = rows.truth[None, block], np.zeros(1)
        densities = [line.at(x) for line in lines]
        terms = sum((density.value for density in densities), log_weights)
        largest = terms.max(axis=0)
        posterior = np.exp(terms - largest)
        total = posterior.sum(axis=0)
        posterior /= total
        weights = rows.weights[block]
        value += weights @ (largest + np.log(total))

        channels, by_node = zip(*_first_derivatives(rows, densities, x), strict=True)
        centred = np.array([np.broadcast_to(each, x.shape) for each in by_node])
        means = np.einsum("ckn,kn->cn", centred, posterior)
        centred -= means[:, None]
        second = np.einsum("ckn,dkn->cdn", centred * posterior, centred)
        _add_second_derivatives(second, rows, densities, x, posterior)
        designs = [channel.design[block] for channel in channels]
        for c, (channel, design) in enumerate(zip(channels, designs, strict=True)):
            scores[block, channel.positions] += (weights * means[c])[:, None] * design
            for d, other in enumerate(channels[: c + 1]):
                cross = (design.T * (weights * second[c, d])) @ designs[d]
                hessian[channel.positions, other.positions] += cross
                if d < c:
                    hessian[other.positions, channel.positions] += cross.T
    return Evaluation(value, scores, hessian)


def _first_derivatives(
    rows: Rows, densities: Sequence[LogDensity], x: Floats
) -> Iterator[tuple[Linear, Floats | None]]:
    for regression, density in zip(rows.regressions, densities, strict=True):
        if not regression.intercept.is_fixed:
            yield regression.intercept, density.eta
        if not regression.slope.is_fixed:
            yield regression.slope, density.eta * x
        if not regression.kappa.is_fixed:
            yield regression.kappa, density.kappa


def _add_second_derivatives(
    second: Floats, rows: Rows, densities: Sequence[LogDensity], x: Floats, posterior: Floats
) -> None:
    """To the lower triangle, in the order of ``_first_derivatives``."""
    by_power = (posterior, posterior * x, posterior * x * x)
    first = 0
    for regression, density in zip(rows.regressions, densities, strict=True):
        linears = (regression.intercept, regression.slope, regression.kappa)
        # For each channel: its power of X, and whether it is κ.
        kinds = [(j % 2, j // 2) for j, linear in enumerate(linears) if not linear.is_fixed]
        bends = (density.eta_eta, density.eta_kappa, density.kappa_kappa)
        for c, (power, is_kappa) in enumerate(kinds):
            for d, (other_power, other_is_kappa) in enumerate(kinds[: c + 1]):
                bend = bends[is_kappa + other_is_kappa]
                assert bend is not None
                second[first + c, first + d] += np.sum(bend * by_power[power + other_power], axis=0)
        first += len(kinds)


def _adapted_nodes(lines: Sequence[_Line], nodes: int) -> tuple[Floats, Floats]:
    """Nodes × rows, about each row's mode, and the log weights for an integral over X."""
    normals = [line for line in lines if line.density is normal]
    precision = sum(line.slope**2 * np.exp(-line.kappa) for line in normals)
    pull = sum(line.slope * np.exp(-line.kappa) * (line.y - line.intercept) for line in normals)
    mode, curvature = np.asarray(pull / precision), precision
    if others := [line for line in lines if line.density is not normal]:
        (line,) = others
        for _ in range(_MOST_MODE_STEPS):
            density = line.at(mode)
            curvature = precision - line.slope**2 * density.eta_eta
            step = (pull - precision * mode + line.slope * density.eta) / curvature
            # Within one unit of η the curvature changes too little for Newton's method to cycle.
            mode = mode + step / np.maximum(1, np.abs(line.slope * step))
            if not np.max(step * step * curvature) > 1e-18:
                break
    points, log_weights = _rule(nodes)
    spread = 1 / np.sqrt(curvature)
    return mode + points * spread, log_weights + np.log(spread)


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    points, weights = roots_hermitenorm(nodes)
    return points[:, None], (np.log(weights) + points**2 / 2)[:, None]
