"""Newton's method on any Likelihood: one careful fit, and quick refits a block at a time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.fits import ModelFit, NewtonRefitter, NoConvergenceError, Refits, ScoreTotals
from mebridge.numerics.likelihoods.base import Likelihood, Point
from mebridge.numerics.linalg import Basis, CollinearError

_MOST_ITERATIONS, _MOST_HALVINGS, _MOST_QUICK_STEPS = 100, 40, 12
# A refit's information is from before its last step, which so bounds the covariance's error.
_SETTLED_STEP, _SETTLED_QUICK_STEP = 1e-9, 2e-8
# From a poor start, a full step can land where the likelihood is too flat to show the way back.
_LONGEST_STEP = 4.0
# With no maximum, the information decays in some direction until only rounding is left, which would
# fake convergence. These are shares of its trace, and of the total weight.
_LEAST_INFORMATION, _LEAST_INFORMATION_A_ROW = 1e-11, 1e-13
_BLOCK_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class LikelihoodFit(ModelFit):
    """``coefficients`` are all the parameters, in the order of the model's ``Terms``."""

    likelihood: Likelihood

    @property
    def _x(self) -> Floats:
        return self.basis.q.T[None]

    def _point(self) -> Point:
        with np.errstate(all="ignore"):
            return self.likelihood.at(self._x, self.rotated[None])

    @cached_property
    def _information(self) -> Floats:
        return self._point().information[0]

    @cached_property
    def _bread(self) -> Floats:
        return np.linalg.solve(self._information, self.basis.r_inverse.T)

    @cached_property
    def covariance(self) -> Floats:
        return self.basis.r_inverse @ self._bread

    def scores(self) -> tuple[Floats, Floats]:
        return self._point().total_scores(self._x, np.ones(1, dtype=bool)).T, self._information

    def influence(self) -> Floats:
        return self.scores()[0] @ self._bread

    def sensitivity(self, column: int) -> Floats:
        point, p = self._point(), self.basis.q.shape[1]
        own = column + p * np.arange(self.likelihood.equations)
        unmix = np.zeros((len(own), len(self.rotated)))
        for row, first in zip(unmix, own - column, strict=True):
            row[first : first + p] = self.basis.r_inverse[column, :p]
        through_eta = np.tensordot(self.coefficients[own], point.pulls(), 1)
        return (point.residuals[0].T @ unmix - through_eta.T) @ self._bread


def maximise(matrix: Floats, likelihood: Likelihood, start: Floats | None = None) -> LikelihoodFit:
    """Raises CollinearError, or NoConvergenceError: with no drift if the likelihood is flat."""
    basis = likelihood.basis(matrix)
    with np.errstate(all="ignore"):
        if start is not None:
            with suppress(NoConvergenceError):  # The start may be to blame.
                return _climb(basis, likelihood, basis.r @ start)
        return _climb(basis, likelihood, likelihood.start(basis.q.T))


def _climb(basis: Basis, likelihood: Likelihood, theta: Floats) -> LikelihoodFit:
    x, drift = basis.q.T[None], None
    point = likelihood.at(x, theta[None])
    loss = point.loss()[0]
    for _ in range(_MOST_ITERATIONS):
        steps, sizes = _newton_steps(likelihood, x, theta[None], point)
        if np.isnan(size := sizes[0]):
            break
        if size <= _SETTLED_STEP:
            return LikelihoodFit(basis, theta + steps[0], likelihood)
        step = steps[0] * min(1, _LONGEST_STEP / size)
        # The slack lets the last steps through, when the loss changes by less than rounding.
        drift, ceiling = (
            basis.r_inverse @ step,
            loss + 1e-11 * (abs(loss) + likelihood.weights.sum()),
        )
        for _ in range(_MOST_HALVINGS):
            point = likelihood.at(x, (theta + step)[None])
            if -np.inf < (loss := point.loss()[0]) <= ceiling:
                break
            step = step / 2
        else:
            break
        theta = theta + step
    raise NoConvergenceError(drift)


def _newton_steps(
    likelihood: Likelihood, x: Floats, theta: Floats, point: Point
) -> tuple[Floats, Floats]:
    """The steps and their sizes. Where the likelihood is not clearly curved: zero, and NaN."""
    units = likelihood.units(theta)
    information = point.information * units[:, :, None] * units[:, None, :]
    finite = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    values = np.linalg.eigvalsh(np.where(finite, information, 0))
    least = _LEAST_INFORMATION_A_ROW * likelihood.weights.sum()
    curved = values[:, 0] > np.maximum(_LEAST_INFORMATION * values.sum(axis=1), least)
    steps, gradient = np.zeros_like(theta), point.gradient(x) * units
    steps[curved] = np.linalg.solve(information[curved], gradient[curved, :, None])[..., 0]
    return steps * units, np.where(curved, np.abs(steps).max(axis=1), np.nan)


class BlockRefitter(NewtonRefitter):
    """Refits ``base``, whose design is ``matrix``, with new ``varying`` columns.

    A data set that plain steps do not settle goes to the careful fit, which decides if it failed.
    """

    def __init__(self, matrix: Floats, varying: list[int], base: LikelihoodFit) -> None:
        super().__init__(len(matrix), base.basis.r_inverse)
        self._likelihood, self._q, self._start = base.likelihood, base.basis.q.T, base.rotated
        self._originals = matrix.T[varying]
        self._unmix = base.basis.r_inverse[varying, : len(self._q)].T
        self.block_size = max(1, _BLOCK_CELLS // (base.likelihood.cells * len(self._q)))

    def fit(
        self,
        columns: Sequence[Floats],
        totals: ScoreTotals | None = None,
        outcomes: Floats | None = None,
    ) -> Refits:
        assert outcomes is None, "The outcomes are fixed."
        x = self._unmix @ (np.stack(columns, axis=1) - self._originals)
        x += self._q
        with np.errstate(all="ignore"):
            theta, succeeded, point = self._newton(x)
            information = point.information
            if totals:
                totals.scores += point.total_scores(x, succeeded)
        for b in np.flatnonzero(~succeeded):
            try:
                fit = maximise(x[b].T, self._likelihood, self._start)
            except (CollinearError, NoConvergenceError):
                continue
            theta[b], succeeded[b] = fit.coefficients, True
            with np.errstate(all="ignore"):
                own = self._likelihood.at(x[[b]], theta[[b]])
                information[b] = own.information[0]
                if totals:
                    totals.scores += own.total_scores(x[[b]], succeeded[[b]])
        return self._finish(theta, information, succeeded, totals)

    def _newton(self, x: Floats) -> tuple[Floats, Bools, Point]:
        """The parameters, which of them settled, and the point before the last step."""
        theta = np.tile(self._start, (len(x), 1))
        for _ in range(_MOST_QUICK_STEPS):
            point = self._likelihood.at(x, theta)
            steps, sizes = _newton_steps(self._likelihood, x, theta, point)
            theta = theta + steps
            if not (sizes >= _SETTLED_QUICK_STEP).any():
                break
        return theta, sizes < _SETTLED_QUICK_STEP, point
