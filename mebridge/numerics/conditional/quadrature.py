"""Means over a normal law of functions with kinks, jumps and a limited domain.

Gauss–Hermite points assume a polynomial over the whole line. These are Gauss–Legendre points
between the places where a function changes piece, and they close in on the edge of its domain.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss

from mebridge._typing import Bools, Floats

# In standard deviations.
REACH = 8
_CUTS = np.linspace(-REACH, REACH, 5)
_ABOUT_AN_EDGE = np.concatenate([[0], *([-(4.0**-k), 4.0**-k] for k in range(-1, 11))])
_POINTS, _WEIGHTS = leggauss(16)


class NormalRule:
    """``points`` has a line for each piece of each row's range, and ``rows`` says whose it is."""

    def __init__(self, mean: Floats, sd: Floats, breaks: Floats, edges: Floats) -> None:
        """``breaks`` and ``edges`` have a line for each row, in which NaN stands for none."""
        n = len(mean)
        with np.errstate(all="ignore"):
            breaks, edges = ((each - mean[:, None]) / sd[:, None] for each in (breaks, edges))
        graded = (edges[:, :, None] + _ABOUT_AN_EDGE).reshape(n, -1)
        cuts = np.hstack([np.tile(_CUTS, (n, 1)), breaks, graded])
        cuts = np.sort(np.clip(np.nan_to_num(cuts, nan=REACH), -REACH, REACH))
        self.rows, piece = np.nonzero(np.diff(cuts) > 0)
        low, high = cuts[self.rows, piece, None], cuts[self.rows, piece + 1, None]
        self.scores = (low + high) / 2 + (high - low) / 2 * _POINTS
        self.points = mean[self.rows, None] + sd[self.rows, None] * self.scores
        self._weights = (high - low) / 2 * _WEIGHTS * np.exp(-(self.scores**2) / 2)
        self._starts = np.searchsorted(self.rows, np.arange(n))
        self._whole = self._totals = self._sum(self._weights)

    def keep(self, defined: Bools) -> Floats:
        """Cuts the law down to these points. Returns each row's share that is left."""
        self._weights = self._weights * defined
        self._totals = self._sum(self._weights)
        return self._totals / self._whole

    def mean(self, values: Floats) -> Floats:
        """``values`` must be finite, even at the points that were dropped."""
        return self._sum(self._weights * values) / self._totals

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values.sum(axis=1), self._starts)
