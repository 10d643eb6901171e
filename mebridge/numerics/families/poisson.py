"""A count whose variance is its mean."""

from typing import ClassVar

import numpy as np
from scipy.special import xlogy

from mebridge._typing import Bools, Floats
from mebridge.numerics.draws import Spread
from mebridge.numerics.glm import densities as density
from mebridge.numerics.glm.model import Glm


class Poisson(Glm):
    links = ("log", "identity", "sqrt")
    canonical_link: ClassVar[str | None] = "log"
    densities = {"log": density.poisson}
    ratio = "rate ratio"
    on_page = (5, "Count or rate (Poisson)")
    outcome_range = "zero or more"
    is_count = is_discrete = allows_rough_steps = True
    variance_power = 1

    def outside_range(self, outcome: Floats) -> Bools:
        return outcome < 0

    def starting_means(self, y: Floats, weights: Floats) -> Floats:
        return y + 0.1

    def variance(self, mean: Floats) -> Floats:
        return mean

    def variance_slope(self, mean: Floats) -> Floats:
        return np.ones(1)

    def half_deviance(self, y: Floats, mean: Floats) -> Floats:
        return xlogy(y, y / mean) - (y - mean)

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        return rng.poisson(mean * spread.sizes) / np.asarray(spread.sizes, float)

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        if not self.is_canonical:
            return super().derivatives(eta, y)
        mean = np.exp(eta, out=eta)
        return y - mean, mean


MODEL = Poisson
