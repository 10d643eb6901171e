"""A proportion whose variance is an estimated multiple of the binomial's."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.draws import Remeasured, Spread
from mebridge.numerics.families.binomial import Binomial
from mebridge.numerics.fits import Observed

_EDGE = 1e-9


class QuasiBinomial(Binomial):
    densities = {}
    on_page = (19, "Proportion (quasi-binomial)")
    has_dispersion = True
    is_discrete = False

    def spread(self, matrix: Floats, observed: Observed, studies: Sequence[Remeasured]) -> Spread:
        if np.isin(observed.outcome, (0, 1)).all():  # A single trial has only one law.
            return Binomial(self.link_name).spread(matrix, observed, studies)
        return super().spread(matrix, observed, studies)

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        """The family states two moments. The beta law has both, up to those of a single trial."""
        share = np.broadcast_to(spread.dispersion / spread.sizes, mean.shape)
        size, inside = 1 / np.minimum(share, 1 - _EDGE) - 1, np.clip(mean, _EDGE, 1 - _EDGE)
        shares = rng.beta(inside * size, (1 - inside) * size)
        return np.where(share < 1, shares, rng.random(len(mean)) < mean)


MODEL = QuasiBinomial
