"""A positive outcome whose variance grows as the cube of its mean."""

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.draws import Spread
from mebridge.numerics.glm.model import Glm


class InverseGaussian(Glm):
    links = ("inverse_squared", "inverse", "log", "identity")
    canonical_link = "inverse_squared"
    outcome_range = "positive"
    has_dispersion = True
    variance_power = 3

    def outside_range(self, outcome: Floats) -> Bools:
        return outcome <= 0

    def variance(self, mean: Floats) -> Floats:
        return mean**2 * mean

    def variance_slope(self, mean: Floats) -> Floats:
        return 3 * mean**2

    def half_deviance(self, y: Floats, mean: Floats) -> Floats:
        return (y - mean) ** 2 / (2 * y * mean**2)

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        return rng.wald(mean, spread.sizes / spread.dispersion)


MODEL = InverseGaussian
