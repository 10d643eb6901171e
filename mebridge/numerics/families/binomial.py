"""An event, or the share of events in a number of trials."""

import numpy as np
from scipy.special import xlogy

from mebridge._typing import Bools, Floats
from mebridge.numerics.draws import Spread
from mebridge.numerics.fits import NoConvergenceError
from mebridge.numerics.glm import densities as density
from mebridge.numerics.glm.model import Glm

_TINY = 1e-300


class Binomial(Glm):
    links = ("logit", "probit", "cloglog", "cauchit", "log", "identity")
    unbounded_links = links[:4]
    canonical_link = "logit"
    densities = {"logit": density.logit, "probit": density.probit, "cloglog": density.cloglog}
    ratio = "risk ratio"
    on_page = (3, "Yes or no (logistic regression)")
    outcome_range = "0 or 1, or a proportion"
    is_binary = is_discrete = allows_rough_steps = True

    def outside_range(self, outcome: Floats) -> Bools:
        return (outcome < 0) | (outcome > 1)

    def starting_means(self, y: Floats, weights: Floats) -> Floats:
        return (weights * y + 0.5) / (weights + 1)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def variance_slope(self, mean: Floats) -> Floats:
        return 1 - 2 * mean

    def half_deviance(self, y: Floats, mean: Floats) -> Floats:
        return _half_deviance(y, mean, 1 - mean)

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        trials = np.rint(spread.sizes).astype(int)
        return rng.binomial(trials, mean) / trials

    def explain(self, failure: NoConvergenceError) -> str:
        if self.link_name not in self.unbounded_links:
            return super().explain(failure)
        return (
            "This is separation: the predictors tell events from non-events perfectly in some "
            "rows. Remove such a term, or merge levels in which the outcome never varies."
        )

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        if not self.is_canonical:
            return super().derivatives(eta, y)
        mean = np.exp(np.negative(eta, out=eta), out=eta)
        mean += 1
        np.reciprocal(mean, out=mean)
        information = 1 - mean
        information *= mean
        return np.subtract(y, mean, out=mean), information

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return _half_deviance(y, *self._chances(eta))

    def _moments(self, eta: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        mean, complement = self._chances(eta)
        residual = y * complement - (1 - y) * mean
        return residual, np.maximum(mean * complement, _TINY), complement - mean

    def _chances(self, eta: Floats) -> tuple[Floats, Floats]:
        """μ and 1 − μ, the second without cancellation where the link allows."""
        mean = self.link.mean(eta)
        if self.link.complement is not None:
            return mean, self.link.complement(eta)
        mean = np.where((mean > 0) & (mean < 1), mean, np.nan)
        return mean, 1 - mean


def _half_deviance(y: Floats, success: Floats, failure: Floats) -> Floats:
    # A mean that underflows to 0 or 1 on the right side costs nothing.
    success, failure = np.maximum(success, _TINY), np.maximum(failure, _TINY)
    return xlogy(y, y / success) + xlogy(1 - y, (1 - y) / failure)


MODEL = Binomial
