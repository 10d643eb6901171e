"""One GLM fit: damped Newton steps in an orthogonal basis, run until the coefficients settle."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.fits import ModelFit, NoConvergenceError
from mebridge.numerics.linalg import Basis, orthogonalise

if TYPE_CHECKING:
    from mebridge.numerics.glm.model import Glm

_MOST_ITERATIONS = 100
_MOST_HALVINGS = 40
# Newton's error is about the square of its last step, so this leaves only rounding.
_SETTLED_STEP = 1e-9
# Under separation the information in one direction decays until rounding would fake convergence.
_LEAST_INFORMATION = 1e-13


@dataclass(frozen=True, eq=False)
class Response:
    """What stays fixed when a model's columns change."""

    y: Floats
    weights: Floats
    offset: Floats
    model: "Glm"


@dataclass(frozen=True, eq=False)
class GlmFit(ModelFit):
    """The model in ``response`` has any estimated shape."""

    response: Response

    @cached_property
    def eta(self) -> Floats:
        return self.basis.q @ self.rotated + self.response.offset

    @property
    def df_residual(self) -> int:
        return len(self.eta) - len(self.rotated)

    @property
    def df(self) -> float:
        return self.df_residual if self.response.model.has_dispersion else np.inf

    @property
    def warnings(self) -> list[str]:
        return self.response.model.fit_warnings()

    @cached_property
    def dispersion(self) -> float:
        response = self.response
        if not response.model.has_dispersion:
            return 1.0
        squares = response.model.squared_pearson_residuals(self.eta, response.y)
        return float(response.weights @ squares) / self.df_residual

    @cached_property
    def covariance(self) -> Floats:
        """From the expected information."""
        inverse = np.linalg.inv(_expected_information(self.basis.q, self.eta, self.response))
        return self.dispersion * self.basis.r_inverse @ inverse @ self.basis.r_inverse.T

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """Each row's weighted score and observed information, in η."""
        return _derivatives(self.eta, self.response)

    @cached_property
    def _bread(self) -> Floats:
        """Takes a score in the orthogonal basis to a change in the coefficients."""
        information = weighted_cross_product(self.basis.q, self.derivatives[1])
        return np.linalg.solve(information, self.basis.r_inverse.T)

    def scores(self) -> tuple[Floats, Floats]:
        (score, information), q = self.derivatives, self.basis.q
        return score[:, None] * q, weighted_cross_product(q, information)

    def influence(self) -> Floats:
        return self.derivatives[0][:, None] * (self.basis.q @ self._bread)

    def sensitivity(self, column: int) -> Floats:
        score, information = self.derivatives
        through_column = np.outer(score, self.basis.r_inverse[column] @ self._bread)
        through_eta = (information * self.coefficients[column])[:, None] * self.basis.q
        return through_column - through_eta @ self._bread

    def offset_sensitivity(self) -> Floats:
        """The derivative of the coefficients in each row's offset, n × p."""
        return -self.derivatives[1][:, None] * (self.basis.q @ self._bread)


def weighted_cross_product(matrix: Floats, weights: Floats) -> Floats:
    return (matrix.T * weights) @ matrix


def fit_glm(matrix: Floats, response: Response, start: Floats | None = None) -> GlmFit:
    """Maximum likelihood. Raises CollinearError or NoConvergenceError."""
    basis = orthogonalise(matrix)
    guess = None if start is None else basis.r @ start
    with np.errstate(all="ignore"):
        return response.model.maximise(basis, response, guess)


def step_scale(model: "Glm", eta: Floats) -> float:
    """What counts as a unit change in η."""
    return float(np.sqrt(np.mean(eta**2))) if model.link.has_units else 1.0


def is_settled(step: Floats, model: "Glm", eta: Floats) -> bool:
    return bool(abs(step).max() <= _SETTLED_STEP * step_scale(model, eta))


def maximise(basis: Basis, response: Response, guess: Floats | None) -> GlmFit:
    """Over the coefficients alone."""
    q = basis.q
    if response.model.is_linear:
        target = response.y - response.offset
        return GlmFit(basis, _least_squares(q, target, response.weights), response)
    rotated, loss = _starting_point(q, response, guess)
    step, largest = np.zeros_like(rotated), 0.0
    for _ in range(_MOST_ITERATIONS):
        eta = q @ rotated + response.offset
        score, observed = _derivatives(eta, response)
        information = weighted_cross_product(q, observed)
        if not np.isfinite(information).all():
            break
        sizes = np.linalg.eigvalsh(information)
        is_concave = sizes[0] > _LEAST_INFORMATION * sizes[-1]
        if not is_concave:
            information = _expected_information(q, eta, response)
            sizes = np.linalg.eigvalsh(information)
        # Complete separation shrinks all directions at once, so compare with earlier iterations.
        largest = (largest if response.model.is_binary else 0) or sizes[-1]
        if not sizes[0] > _LEAST_INFORMATION * largest:
            break
        step = np.linalg.solve(information, score @ q)
        if is_concave and is_settled(step, response.model, eta):
            return GlmFit(basis, rotated + step, response)
        for _ in range(_MOST_HALVINGS):
            # The slack lets the last steps through, when the loss changes by less than rounding.
            if (trial := _loss(q, rotated + step, response)) <= loss * (1 + 1e-9) + 1e-9:
                break
            step = step / 2
        else:
            break
        rotated, loss = rotated + step, trial
    raise NoConvergenceError(basis.r_inverse @ step)


def _starting_point(q: Floats, response: Response, guess: Floats | None) -> tuple[Floats, float]:
    """The guess if valid; else the best of a regression on smoothed outcomes and flat fits."""
    if guess is not None and np.isfinite(loss := _loss(q, guess, response)):
        return guess, loss
    model, y, weights = response.model, response.y, response.weights
    level = np.full_like(y, np.average(y, weights=weights))
    smoothed = (y + level) / 2 if model.is_binary or model.is_count else y
    candidates = []
    for mean in (smoothed, level, np.full_like(y, np.abs(y).mean())):
        eta = model.link.predictor(mean)
        working = eta + (y - mean) / model.link.slope(eta) if mean is smoothed else eta
        precision = weights * model.expected_information(eta, y)
        if np.isfinite(working).all() and np.isfinite(precision).all():
            start = _least_squares(q, working - response.offset, precision)
            candidates.append((start, _loss(q, start, response)))
    if valid := [each for each in candidates if np.isfinite(each[1])]:
        return min(valid, key=lambda each: each[1])
    raise NoConvergenceError


def _least_squares(q: Floats, target: Floats, weights: Floats) -> Floats:
    if (weights == 1).all():  # Then q's columns are orthogonal.
        return target @ q / len(q)
    return np.linalg.lstsq(weighted_cross_product(q, weights), (weights * target) @ q)[0]


def _loss(q: Floats, rotated: Floats, response: Response) -> float:
    eta = q @ rotated + response.offset
    return float(response.weights @ response.model.loss(eta, response.y))


def _derivatives(eta: Floats, response: Response) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        score, information = response.model.derivatives(eta.copy(), response.y)
    return response.weights * score, response.weights * information


def _expected_information(q: Floats, eta: Floats, response: Response) -> Floats:
    with np.errstate(all="ignore"):
        information = response.model.expected_information(eta, response.y)
    return weighted_cross_product(q, response.weights * information)
