"""What the models of an outcome with levels share."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.numerics.draws import Drawn, Remeasured, Spread, sampling_notes
from mebridge.numerics.fits import NoEventsError, Observed
from mebridge.numerics.likelihoods.model import LikelihoodModel


class Levelled(LikelihoodModel):
    def positions(self, observed: Observed) -> Ints:
        """Raises NoEventsError if a level has no rows."""
        y = observed.outcome.astype(np.int64)
        if not (counts := np.bincount(y, minlength=len(observed.levels))).all():
            raise NoEventsError(observed.levels[counts.argmin()])
        return y

    def spread(self, matrix: Floats, observed: Observed, studies: Sequence[Remeasured]) -> Spread:
        return Spread(notes=sampling_notes(observed))

    def draw(
        self, eta: Floats, observed: Observed, spread: Spread, rng: np.random.Generator
    ) -> Drawn:
        chances = self.means(eta.reshape(len(eta), -1), np.array(spread.cuts))
        below = np.cumsum(chances, axis=1)[:, :-1] < rng.random((len(eta), 1))
        return Drawn(below.sum(axis=1).astype(float))
