"""One GLM fit: damped Newton steps in an orthogonal basis, run until the coefficients settle."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from mebridge._typing import Floats
from mebridge.numerics.families import Likelihood
from mebridge.numerics.linalg import Basis, orthogonalise

_MOST_ITERATIONS = 100
_MOST_HALVINGS = 40
# Newton's error is about the square of its last step, so this leaves only rounding.
_SETTLED_STEP = 1e-9
# Under separation the information in one direction decays until rounding would fake convergence.
_LEAST_INFORMATION = 1e-13
_LOG_SHAPE_RANGE = (np.log(1e-8), np.log(1e8))


class NoConvergenceError(Exception):
    """There is no interior maximum. ``drift`` is the last step of each coefficient, if any."""

    def __init__(self, drift: Floats | None = None) -> None:
        super().__init__(drift)
        self.drift = drift


@dataclass(frozen=True, eq=False)
class Response:
    """What stays fixed when a model's columns change."""

    y: Floats
    weights: Floats
    offset: Floats
    likelihood: Likelihood


@dataclass(frozen=True, eq=False)
class GlmFit:
    """``rotated`` are the coefficients of ``basis.q``. ``response`` has any estimated shape."""

    basis: Basis
    response: Response
    rotated: Floats

    @cached_property
    def coefficients(self) -> Floats:
        return self.basis.r_inverse @ self.rotated

    @cached_property
    def eta(self) -> Floats:
        return self.basis.q @ self.rotated + self.response.offset

    @property
    def df_residual(self) -> int:
        return len(self.eta) - len(self.rotated)

    @cached_property
    def dispersion(self) -> float:
        response = self.response
        if not response.likelihood.has_dispersion:
            return 1.0
        squares = response.likelihood.squared_pearson_residuals(self.eta, response.y)
        return float(response.weights @ squares) / self.df_residual

    @cached_property
    def covariance(self) -> Floats:
        """Model-based, from the expected information."""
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

    def influence(self) -> Floats:
        """Each row's influence on the coefficients, n × p. Its cross-product is the sandwich."""
        return self.derivatives[0][:, None] * (self.basis.q @ self._bread)

    def sensitivity(self, column: int) -> Floats:
        """The derivative of the coefficients in each row's value of one column, n × p."""
        score, information = self.derivatives
        through_column = np.outer(score, self.basis.r_inverse[column] @ self._bread)
        through_eta = (information * self.coefficients[column])[:, None] * self.basis.q
        return through_column - through_eta @ self._bread


def weighted_cross_product(matrix: Floats, weights: Floats) -> Floats:
    return (matrix.T * weights) @ matrix


def fit_glm(matrix: Floats, response: Response, start: Floats | None = None) -> GlmFit:
    """Maximum likelihood. Raises CollinearError or NoConvergenceError."""
    basis = orthogonalise(matrix)
    guess = None if start is None else basis.r @ start
    with np.errstate(all="ignore"):
        if response.likelihood.estimates_shape:
            return _fit_with_shape(basis, response, guess)
        return _fit(basis, response, guess)


def step_scale(likelihood: Likelihood, eta: Floats) -> float:
    """What counts as a unit change in η."""
    return float(np.sqrt(np.mean(eta**2))) if likelihood.link.has_units else 1.0


def _fit(basis: Basis, response: Response, guess: Floats | None) -> GlmFit:
    q = basis.q
    if response.likelihood.is_linear:
        target = response.y - response.offset
        return GlmFit(basis, response, _least_squares(q, target, response.weights))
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
        largest = sizes[-1] if response.likelihood.family != "binomial" else largest or sizes[-1]
        if not sizes[0] > _LEAST_INFORMATION * largest:
            break
        step = np.linalg.solve(information, score @ q)
        if is_concave and abs(step).max() <= _SETTLED_STEP * step_scale(response.likelihood, eta):
            return GlmFit(basis, response, rotated + step)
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
    likelihood, y, weights = response.likelihood, response.y, response.weights
    level = np.full_like(y, np.average(y, weights=weights))
    smoothed = y if likelihood.has_dispersion else (y + level) / 2
    candidates = []
    for mean in (smoothed, level, np.full_like(y, np.abs(y).mean())):
        eta = likelihood.link.predictor(mean)
        working = eta + (y - mean) / likelihood.link.slope(eta) if mean is smoothed else eta
        precision = weights * likelihood.expected_information(eta, y)
        if np.isfinite(working).all() and np.isfinite(precision).all():
            start = _least_squares(q, working - response.offset, precision)
            candidates.append((start, _loss(q, start, response)))
    if valid := [each for each in candidates if np.isfinite(each[1])]:
        return min(valid, key=lambda each: each[1])
    raise NoConvergenceError


def _fit_with_shape(basis: Basis, response: Response, guess: Floats | None) -> GlmFit:
    """Alternate between coefficients and θ. They are nearly orthogonal, so few rounds suffice."""

    def at(theta: float, start: Floats | None) -> GlmFit:
        likelihood = replace(response.likelihood, theta=theta)
        return _fit(basis, replace(response, likelihood=likelihood), start)

    fit, mean = at(np.inf, guess), response.likelihood.link.mean
    if response.weights @ ((response.y - mean(fit.eta)) ** 2 - response.y) <= 0:
        return fit
    counts, which = np.unique(response.y, return_inverse=True)
    totals = np.bincount(which, response.weights).astype(float)
    for _ in range(_MOST_ITERATIONS):
        previous, fit = fit, at(_shape(response, mean(fit.eta), counts, totals), fit.rotated)
        moved = abs(fit.rotated - previous.rotated).max()
        if moved <= _SETTLED_STEP * step_scale(response.likelihood, fit.eta):
            return fit
    raise NoConvergenceError


def _shape(response: Response, mean: Floats, counts: Floats, totals: Floats) -> float:
    """The negative binomial's θ given the means. ``totals`` weigh the distinct ``counts``."""

    def score(log_theta: float) -> float:
        theta = np.exp(log_theta)
        by_row = (mean - response.y) / (mean + theta) - np.log1p(mean / theta)
        by_count = digamma(counts + theta) - digamma(theta)
        return float(theta * (totals @ by_count + response.weights @ by_row))

    # Walk up from the bottom, since at a huge θ the score is only rounding.
    low, highest = _LOG_SHAPE_RANGE
    while score(high := low + 3) > 0:
        if (low := high) > highest:
            return np.inf
    if not score(low) > 0:
        raise NoConvergenceError
    return float(np.exp(brentq(score, low, high, xtol=1e-12)))


def _least_squares(q: Floats, target: Floats, weights: Floats) -> Floats:
    if (weights == 1).all():  # Then q's columns are orthogonal.
        return target @ q / len(q)
    return np.linalg.lstsq(weighted_cross_product(q, weights), (weights * target) @ q)[0]


def _loss(q: Floats, rotated: Floats, response: Response) -> float:
    eta = q @ rotated + response.offset
    return float(response.weights @ response.likelihood.loss(eta, response.y))


def _derivatives(eta: Floats, response: Response) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        score, information = response.likelihood.derivatives(eta.copy(), response.y)
    return response.weights * score, response.weights * information


def _expected_information(q: Floats, eta: Floats, response: Response) -> Floats:
    with np.errstate(all="ignore"):
        information = response.likelihood.expected_information(eta, response.y)
    return weighted_cross_product(q, response.weights * information)
