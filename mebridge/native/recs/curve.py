"""A user's function of named parameters, and its quasi-likelihood fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.glm.model import Glm
from mebridge.numerics.linalg import CollinearError, independent_columns, orthogonalise
from mebridge.spec.formula.expression import Expression
from mebridge.spec.named_parameters import derivative

_MOST_ITERATIONS = 500
_MOST_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Curve:
    """``values`` hold the columns, which broadcast, and the parameters by name."""

    expression: Expression
    names: Sequence[str]

    def with_parameters(self, values: Mapping[str, Floats], at: Floats) -> dict[str, Floats]:
        return {**values, **dict(zip(self.names, at, strict=True))}

    def gradient(self, values: Mapping[str, Floats], shape: tuple[int, ...]) -> Floats:
        gradient = np.empty((*shape, len(self.names)))
        for j, name in enumerate(self.names):
            gradient[..., j] = derivative(self.expression, name).evaluate(values)
        return gradient

    def curvature(self, values: Mapping[str, Floats], weights: Floats) -> Floats:
        """The weighted sum of the second derivatives."""
        total = np.zeros((len(self.names),) * 2)
        for j, first in enumerate(self.names):
            for k, second in enumerate(self.names[: j + 1]):
                bend = derivative(derivative(self.expression, first), second).evaluate(values)
                total[j, k] = total[k, j] = np.sum(weights * bend) if np.any(bend) else 0
        return total


def quasi_score(model: Glm, y: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """(y − μ) / V(μ), and minus its derivative in μ. NaN where the mean is out of range."""
    if model.is_linear:
        return y - mean, np.ones_like(mean)
    mean = np.where(model.variance(mean) >= 0, mean, np.nan)
    # A mean of exactly 0 or 1 can still fit its own outcome.
    rise = np.where(y == 0, np.inf, mean)
    if model.is_count:
        return y / rise - 1 + 0 * mean, y / rise**2
    fall = np.where(y == 1, np.inf, 1 - mean)
    return y / rise - (1 - y) / fall, y / rise**2 + (1 - y) / fall**2


def fit_curve(
    curve: Curve,
    values: Mapping[str, Floats],
    start: Floats,
    y: Floats,
    weights: Floats,
    model: Glm,
) -> Floats | None:
    """Scoring steps, then Newton's once near. None if the parameters do not settle."""

    def mean_at(parameters: Floats) -> Floats:
        mean = curve.expression.evaluate(curve.with_parameters(values, parameters))
        return np.broadcast_to(mean, y.shape)

    parameters, loss = start, _loss(model, y, mean_at(start), weights)
    for _ in range(_MOST_ITERATIONS):
        at, mean = curve.with_parameters(values, parameters), mean_at(parameters)
        root = np.sqrt(weights / model.variance(mean))
        gradient, residual = root[:, None] * curve.gradient(at, y.shape), root * (y - mean)
        if not np.isfinite(loss + gradient.sum()):
            return None
        if not gradient.any():
            return None
        try:
            active, basis = list(range(len(start))), orthogonalise(gradient)
        except CollinearError:  # A start such as a = 0 in a * exp(b * w) idles b for one step.
            active = independent_columns(gradient)
            basis = orthogonalise(gradient[:, active])
        step = np.zeros(len(start))
        along: Floats = residual @ basis.q / len(y)
        floor = 1e-14 * np.mean((root * y) ** 2)
        if along @ along <= 1e-10 * (np.mean(residual**2) + floor):
            if len(active) < len(start):
                return None
            score, information = quasi_score(model, y, mean)
            slopes = basis.q / root[:, None]
            bend = basis.r_inverse.T @ curve.curvature(at, weights * score) @ basis.r_inverse
            along = np.linalg.solve(
                (slopes.T * (weights * information)) @ slopes - bend, along * len(y)
            )
            parameters = parameters + basis.r_inverse @ along
            if along @ along <= 1e-14 * np.mean(residual**2) + 1e-10 * floor:
                return parameters
            loss = _loss(model, y, mean_at(parameters), weights)
            continue
        step[active] = basis.r_inverse @ along
        for _ in range(_MOST_HALVINGS):
            if (trial := _loss(model, y, mean_at(parameters + step), weights)) < loss:
                break
            step /= 2
        else:
            return None
        parameters, loss = parameters + step, trial
    return None


def _loss(model: Glm, y: Floats, mean: Floats, weights: Floats) -> float:
    """Half the deviance."""
    if not (model.variance(mean) > 0).all():
        return np.nan
    return float(weights @ model.half_deviance(y, mean))
