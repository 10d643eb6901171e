"""A count or rate whose variance is an estimated multiple of its mean."""

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.draws import Spread
from mebridge.numerics.families.poisson import Poisson


class QuasiPoisson(Poisson):
    densities = {}
    on_page = (6, "Count or rate (quasi-Poisson)")
    has_dispersion = True
    is_discrete = False

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        """The family states only two moments. This law has both, and is of counts if it can be."""
        if (excess := spread.dispersion - 1) <= 0:
            return super().draw_about(mean, Spread(sizes=spread.sizes / spread.dispersion), rng)
        rate = rng.gamma(mean * spread.sizes / excess, excess / spread.sizes)
        return super().draw_about(rate, spread, rng)


MODEL = QuasiPoisson
