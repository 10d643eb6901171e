"""An overdispersed count. Its shape θ is None to be estimated, and inf for the Poisson."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, xlogy

from mebridge._typing import Floats
from mebridge.numerics.draws import Spread
from mebridge.numerics.families.poisson import Poisson
from mebridge.numerics.fits import NoConvergenceError
from mebridge.numerics.glm import densities as density
from mebridge.numerics.glm.fit import GlmFit, Response, is_settled, maximise
from mebridge.numerics.linalg import Basis

_MOST_ROUNDS = 100
_LOG_SHAPE_RANGE = (np.log(1e-8), np.log(1e8))


class NegativeBinomial(Poisson):
    canonical_link = None
    densities = {"log": density.negative_binomial}
    on_page = (7, "Count or rate (negative binomial)")
    has_shape = True

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 + mean / (self.theta or np.inf))

    def variance_slope(self, mean: Floats) -> Floats:
        return 1 + 2 * (mean / (self.theta or np.inf))

    def half_deviance(self, y: Floats, mean: Floats) -> Floats:
        if self.theta is None or np.isinf(self.theta):
            return super().half_deviance(y, mean)
        return xlogy(y, y / mean) - (y + self.theta) * np.log1p((y - mean) / (mean + self.theta))

    def maximise(self, basis: Basis, response: Response, guess: Floats | None) -> GlmFit:
        """Alternate between coefficients and θ. They are nearly orthogonal, so few rounds do."""

        def at(theta: float, start: Floats | None) -> GlmFit:
            return maximise(basis, replace(response, model=replace(self, theta=theta)), start)

        fit, mean = at(self.theta or np.inf, guess), self.link.mean
        if self.theta or response.weights @ ((response.y - mean(fit.eta)) ** 2 - response.y) <= 0:
            return fit
        counts, which = np.unique(response.y, return_inverse=True)
        totals = np.bincount(which, response.weights).astype(float)
        for _ in range(_MOST_ROUNDS):
            previous, fit = fit, at(_shape(response, mean(fit.eta), counts, totals), fit.rotated)
            if is_settled(fit.rotated - previous.rotated, self, fit.eta):
                return fit
        raise NoConvergenceError

    def variance_parts(self, mean: Floats) -> tuple[Floats, Floats]:
        """The dispersion is 1 / θ."""
        return mean, mean**2

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        if (excess := 1 / self.theta if self.theta else spread.dispersion) > 0:
            shape = spread.sizes / excess
            mean = rng.gamma(shape, mean / shape)
        return super().draw_about(mean, spread, rng)

    def fit_warnings(self) -> list[str]:
        if self.theta != np.inf:
            return []
        return ["The counts show no overdispersion, so the negative binomial fit is the Poisson."]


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


MODEL = NegativeBinomial
