"""Searches that stop where R's do by default (docs/models.md#convergence)."""

from collections.abc import Callable

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.fits import NoConvergenceError

# The defaults of coxph.control().
_NEWTON_CHANGE, _NEWTON_STEPS = 1e-9, 20
# Those of optim(method = "BFGS"), which nnet shares, and the constants of its line search.
_METRIC_GRADIENTS = 100
_SHRINKAGE, _SHARE_OF_PROMISE, _UNSEEN_BESIDE = 0.2, 1e-4, 10.0


def newton_from_zero(at: Callable[[Floats], tuple[float, Floats, Floats]], size: int) -> Floats:
    """Until the loss settles, as in survival::coxph. ``at`` gives it, the score and information."""
    best: Floats = np.zeros(size)
    (least, score, information), halvings = at(best), 0
    trial = np.linalg.solve(information, score)
    for _ in range(_NEWTON_STEPS):
        loss, score, information = at(trial)
        if abs(1 - least / loss) <= _NEWTON_CHANGE:
            return trial
        if loss <= least:
            best, least, halvings = trial, loss, 0
            trial = best + np.linalg.solve(information, score)
        else:
            halvings += 1
            trial = best + (trial - best) / (halvings + 1)
    raise NoConvergenceError(is_r_default=True)


def variable_metric(
    loss: Callable[[Floats], float],
    gradient: Callable[[Floats], Floats],
    point: Floats,
    change: float,
) -> Floats:
    """BFGS with backtracking, until steepest descent gains no more than a relative ``change``.

    A metric is dropped when it gains nothing, and after twice as many updates as parameters.
    """
    least, slope, gradients = loss(point), gradient(point), 1
    metric, updates = np.eye(len(point)), 0
    while gradients < _METRIC_GRADIENTS:
        step, reached = _backtracked(loss, point, least, -metric @ slope, slope)
        has_gained = abs(reached - least) > change * (abs(least) + change)
        point, least = point + step, reached
        if not has_gained and not updates:
            return point
        if has_gained:
            previous, slope, gradients = slope, gradient(point), gradients + 1
            turn = slope - previous
        if has_gained and step @ turn > 0 and updates < 2 * len(point):
            shear = np.eye(len(point)) - np.outer(step, turn) / (step @ turn)
            metric = shear @ metric @ shear.T + np.outer(step, step) / (step @ turn)
            updates += 1
        else:
            metric, updates = np.eye(len(point)), 0
    raise NoConvergenceError(is_r_default=True)


def _backtracked(
    loss: Callable[[Floats], float], point: Floats, least: float, step: Floats, slope: Floats
) -> tuple[Floats, float]:
    """The first shrinkage of the step that gives enough of the fall that the slope promises."""
    while step @ slope < 0 and (_UNSEEN_BESIDE + point != _UNSEEN_BESIDE + (point + step)).any():
        if (reached := loss(point + step)) <= least + _SHARE_OF_PROMISE * (step @ slope):
            return step, reached
        step = step * _SHRINKAGE
    return np.zeros_like(step), least
