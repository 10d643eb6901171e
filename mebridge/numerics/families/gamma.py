"""A positive outcome whose standard deviation is proportional to its mean."""

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.draws import Spread
from mebridge.numerics.glm import densities as density
from mebridge.numerics.glm.model import Glm


class Gamma(Glm):
    links = ("inverse", "log", "identity")
    canonical_link = "inverse"
    densities = {"log": density.gamma}
    on_page = (8, "Positive and skewed (gamma, log link)")
    outcome_range = "positive"
    has_dispersion = True
    variance_power = 2

    def outside_range(self, outcome: Floats) -> Bools:
        return outcome <= 0

    def variance(self, mean: Floats) -> Floats:
        return mean**2

    def variance_slope(self, mean: Floats) -> Floats:
        return 2 * mean

    def half_deviance(self, y: Floats, mean: Floats) -> Floats:
        return y / mean - np.log(y / mean) - 1

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        shape = spread.sizes / spread.dispersion
        # A small shape can underflow to zero, which is not a valid outcome.
        return np.maximum(rng.gamma(shape, mean / shape), np.finfo(float).tiny)


MODEL = Gamma
