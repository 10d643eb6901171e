"""A continuous outcome of constant variance."""

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.draws import Spread
from mebridge.numerics.glm import densities as density
from mebridge.numerics.glm.model import Glm


class Gaussian(Glm):
    links = ("identity", "log", "inverse")
    unbounded_links = ("identity", "log")
    canonical_link = "identity"
    densities = {"identity": density.normal}
    on_page = (1, "Continuous (linear regression)")
    has_dispersion = True
    variance_power = 0

    @property
    def is_linear(self) -> bool:
        return self.is_canonical

    def variance(self, mean: Floats) -> Floats:
        return np.ones(1)

    def variance_slope(self, mean: Floats) -> Floats:
        return np.zeros(1)

    def half_deviance(self, y: Floats, mean: Floats) -> Floats:
        return (y - mean) ** 2 / 2

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        return rng.normal(mean, np.sqrt(spread.dispersion / spread.sizes))

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (y - eta, np.ones_like(eta)) if self.is_linear else super().derivatives(eta, y)

    def _mean(self, eta: Floats) -> Floats:
        return self.link.mean(eta)


MODEL = Gaussian
