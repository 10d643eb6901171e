"""Corrected scores of GLMs, and their roots (docs/methods/corrected-score.md).

With Δ the imaginary perturbation of a row's k error-prone columns, the corrected score is
E Re[s(η + Δ′β)(x + Δ)]. It and its derivative need only a few moments of Δ in each row, which
Nakamura's forms give exactly and simulation gives by averaging.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mebridge._typing import Floats
from mebridge.numerics.fits import NoConvergenceError
from mebridge.numerics.glm.fit import GlmFit, weighted_cross_product
from mebridge.numerics.glm.model import Glm

Complexes = NDArray[np.complex128]
_BLOCK_CELLS = 2**15
_MOST_ITERATIONS = 50
_POLE_RADIUS = 0.5


class Moments(NamedTuple):
    """With h = −s′ and D = (1, Δ): E Re[s D] as (1 + k) × rows, and E Re[h D D′] likewise."""

    score: Floats
    information: Floats


class Correction(Protocol):
    def moments(self, eta: Floats, beta: Floats) -> Moments:
        """``beta`` has the coefficients of the error-prone columns."""


@dataclass(frozen=True, eq=False)
class Exact:
    """``omega`` is the error covariance of the columns, k × k × rows."""

    y: Floats
    is_linear: bool
    omega: Floats

    def moments(self, eta: Floats, beta: Floats) -> Moments:
        spread = np.tensordot(beta, self.omega, 1)
        if self.is_linear:
            mean, slope, lead = eta, np.ones_like(eta), np.zeros_like(spread)
        else:
            mean = slope = np.exp(eta - beta @ spread / 2)
            lead = -spread
        lead = np.vstack([np.ones_like(eta), lead])
        information = lead[:, None] * lead
        information[1:, 1:] -= self.omega
        return Moments(np.vstack([self.y - mean, slope * spread]), slope * information)

    def score_change(self, eta: Floats, beta: Floats, change: Floats) -> Floats:
        """The derivative of the score's moments as ``omega`` moves by ``change``."""
        spread, moved = (np.tensordot(beta, each, 1) for each in (self.omega, change))
        if self.is_linear:
            return np.vstack([np.zeros_like(eta), moved])
        half = beta @ moved / 2
        return np.exp(eta - beta @ spread / 2) * np.vstack([half, moved - half * spread])


@dataclass(frozen=True, eq=False)
class Simulated:
    """``shifts`` holds Δ, as k × simulations × rows."""

    y: Floats
    model: Glm
    shifts: Complexes

    def moments(self, eta: Floats, beta: Floats) -> Moments:
        k, simulations, n = self.shifts.shape
        score, information = np.zeros((k + 1, n)), np.zeros((k + 1, k + 1, n))
        size = max(_BLOCK_CELLS // n, 1)
        for start in range(0, simulations, size):
            shifts = self.shifts[:, start : start + size]
            s, h, g = self._derivatives(eta + np.tensordot(beta, shifts, 1))
            score[0] += s.real.sum(axis=0)
            score[1:] += (s * shifts).real.sum(axis=1)
            weighted = h * shifts + g * shifts.conj()
            information[0, 0] += (h.real + g).sum(axis=0)
            information[0, 1:] += weighted.real.sum(axis=1)
            information[1:, 1:] += (weighted[:, None] * shifts).real.sum(axis=2)
        information[1:, 0] = information[0, 1:]
        return Moments(score / simulations, information / simulations)

    def score_change(self, eta: Floats, beta: Floats, change: Complexes) -> Floats:
        """The derivative of the score's moments as ``shifts`` move by ``change``."""
        s, h, g = self._derivatives(eta + np.tensordot(beta, self.shifts, 1))
        in_eta = np.tensordot(beta, change, 1)
        moved = -h * in_eta - g * in_eta.conj()
        by_column = (moved * self.shifts + s * change).real.mean(axis=1)
        return np.vstack([moved.real.mean(axis=0), by_column])

    def _derivatives(self, eta: Complexes) -> tuple[Complexes, Complexes, Floats]:
        """s, h and g, where ds = −h dη − g conj(dη). g is zero wherever s is analytic."""
        if self.model.is_linear:
            return self.y - eta, np.ones_like(eta), np.zeros(1)
        if self.model.is_binary:
            mean, slope, conjugate_slope = _tapered_expit(eta)
            return self.y - mean, slope, conjugate_slope
        power, mean = 1 - self.model.variance_power, np.exp(eta)
        factor = mean**power
        return (self.y - mean) * factor, ((power + 1) * mean - power * self.y) * factor, np.zeros(1)


def _tapered_expit(eta: Complexes) -> tuple[Complexes, Complexes, Floats]:
    """The logistic function, brought to zero at its poles, with its slopes in η and in conj(η)."""
    odds = np.exp(eta)
    total = 1 + odds
    complement = 1 / total
    mean = odds * complement
    slope, conjugate_slope = mean * complement, np.zeros(eta.shape)
    near = np.nonzero(total.real**2 + total.imag**2 < _POLE_RADIUS**2)
    depth = 1 - np.abs(total[near] / _POLE_RADIUS) ** 2
    taper, rate = 1 - depth**4, 4 * depth**3 / _POLE_RADIUS**2
    slope[near] = taper * slope[near] + rate * (mean[near] * odds[near]) * total[near].conj()
    conjugate_slope[near] = rate * np.abs(odds[near]) ** 2
    mean[near] *= taper
    return mean, slope, conjugate_slope


class Equations:
    """The corrected score in the naive fit's orthogonal basis."""

    def __init__(self, naive: GlmFit, varying: list[int], correction: Correction) -> None:
        self._naive, self._correction = naive, correction
        self._q, self._weights = naive.basis.q, naive.response.weights
        self._to_varying = naive.basis.r_inverse[varying]

    def predictors(self, rotated: Floats) -> tuple[Floats, Floats]:
        """η at the measured values, and the coefficients of the error-prone columns."""
        return self._q @ rotated + self._naive.response.offset, self._to_varying @ rotated

    def rows(self, score: Floats) -> Floats:
        """Each row's score, from its moments."""
        score = self._weights * score
        return score[0][:, None] * self._q + score[1:].T @ self._to_varying

    def at(self, rotated: Floats) -> tuple[Floats, Floats]:
        """Each row's score, and the total information."""
        score, information = self._correction.moments(*self.predictors(rotated))
        information, to_varying = self._weights * information, self._to_varying
        cross = (information[0, 1:] @ self._q).T @ to_varying
        total = weighted_cross_product(self._q, information[0, 0]) + cross + cross.T
        return self.rows(score), total + to_varying.T @ information[1:, 1:].sum(axis=2) @ to_varying

    @np.errstate(all="ignore")
    def root(self) -> Floats:
        """A root with positive definite information. Raises NoConvergenceError.

        Where Newton's step does not help, a step on the naive information carries the search past
        the bumps that poles put in a simulated logistic score.
        """
        naive, response = self._naive, self._naive.response
        has_units = response.model.is_linear
        unit = np.sqrt(np.mean((response.y - response.offset) ** 2)) if has_units else 1
        smooth = weighted_cross_product(self._q, naive.derivatives[1])
        point = naive.rotated
        rows, information = self.at(point)
        for _ in range(_MOST_ITERATIONS):
            score = rows.sum(axis=0)
            if not (np.isfinite(score).all() and np.isfinite(information).all()):
                break
            curvatures, steps = np.linalg.eigvalsh(information), []
            if curvatures[0] > 1e-10 * curvatures[-1]:
                newton = np.linalg.solve(information, score)
                if np.linalg.norm(newton) < 1e-9 * unit:
                    return point + newton
                steps = [newton / 2**halvings for halvings in range(4)]
            for step in [*steps, np.linalg.solve(smooth, score)]:
                rows, information = self.at(point + step)
                if np.linalg.norm(rows.sum(axis=0)) < np.linalg.norm(score):
                    break
            point = point + step
        raise NoConvergenceError
