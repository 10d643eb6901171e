"""Huang and Wang's equations, as exponentially tilted means, and their GMM solution.

A row's pairs of occasions are never listed: the mean over pairs equals the mean over single
occasions with the other occasions averaged.
"""

from typing import NamedTuple

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.numerics.fits import NoConvergenceError

_SIGNS = np.array([[-1.0], [1.0]])
_MOST_ITERATIONS = 50
# The sd of the linear predictor, past which the slopes are taken to be running away.
_LARGEST_SPREAD = 10


class _Point(NamedTuple):
    """The first axis has the tilted events, then the tilted non-events."""

    shares: Floats
    log_totals: Floats
    means: Floats
    equations: Floats


class Tilting:
    """Arrays have an entry for each occasion of each row, sorted by ``row``.

    ``own`` has the terms on that occasion and ``others`` their mean over the row's other
    occasions. ``mass`` has the weight as an event, then as a non-event.
    """

    def __init__(
        self, row: Ints, own: Floats, others: Floats, mass: Floats, offset: Floats
    ) -> None:
        self._starts = np.flatnonzero(np.diff(row, prepend=-1))
        self._own, self._others = own, others
        with np.errstate(divide="ignore"):
            self._log_mass = np.log(mass) + _SIGNS * offset
        self._target_totals = mass[::-1].sum(axis=1)
        self._target_shares = mass[::-1] / self._target_totals[:, None]
        self._targets = self._target_shares @ others

    def intercepts(self, slopes: Floats) -> Floats:
        return _SIGNS[:, 0] * (np.log(self._target_totals) - self._at(slopes).log_totals)

    def improve(self, slopes: Floats) -> Floats:
        """One GMM step, weighted at ``slopes`` and started there. Raises NoConvergenceError."""
        point = self._at(slopes)
        weights = self._weights(point)
        for _ in range(_MOST_ITERATIONS):
            step, is_convex = self._newton_step(point, weights)
            size = float(np.linalg.norm(step))
            if is_convex and size < 1e-8:
                return slopes + step
            step /= max(size, 1)
            objective = point.equations @ weights @ point.equations
            for _ in range(20):
                point = self._at(slopes + step)
                # A small step changes the objective by less than its rounding error.
                if size < 1e-5 or point.equations @ weights @ point.equations < objective:
                    break
                step /= 2
            else:
                break
            slopes = slopes + step
            if np.linalg.norm(slopes) > _LARGEST_SPREAD:
                break
        raise NoConvergenceError

    def _at(self, slopes: Floats) -> _Point:
        logs = self._log_mass + _SIGNS * (self._own @ slopes)
        top = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - top)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
        means = shares @ self._others
        return _Point(shares, (top + np.log(totals))[:, 0], means, (means - self._targets).ravel())

    def _weights(self, point: _Point) -> Floats:
        influence = point.shares[..., None] * (self._others - point.means[:, None])
        influence -= self._target_shares[..., None] * (self._others - self._targets[:, None])
        by_row = np.add.reduceat(np.hstack(list(influence)), self._starts)
        covariance, half = by_row.T @ by_row, self._own.shape[1]
        # The two sets coincide at zero slopes, so their covariance gets a vanishing ridge.
        for block in (slice(half), slice(half, None)):
            covariance[block, block] *= 1 + len(by_row) ** -0.5
        if not _is_definite(covariance):
            raise NoConvergenceError
        return np.linalg.inv(covariance)

    def _newton_step(self, point: _Point, weights: Floats) -> tuple[Floats, bool]:
        """Gauss–Newton's instead, where the objective is not convex."""
        own = self._own - (point.shares @ self._own)[:, None]
        others = point.shares[..., None] * (self._others - point.means[:, None])
        jacobian = (_SIGNS[..., None] * (others.transpose(0, 2, 1) @ own)).reshape(len(weights), -1)
        pull = weights @ point.equations
        outer = jacobian.T @ weights @ jacobian
        bend = (own * (others @ pull.reshape(2, -1, 1))).transpose(0, 2, 1) @ own
        for is_convex, hessian in ((True, outer + bend.sum(axis=0)), (False, outer)):
            if _is_definite(hessian):
                return -np.linalg.solve(hessian, pull @ jacobian), is_convex
        raise NoConvergenceError


def _is_definite(matrix: Floats) -> bool:
    values = np.linalg.eigvalsh(matrix)
    return bool(values[0] > 1e-10 * values[-1])
