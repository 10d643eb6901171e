"""P(Y ≤ level k) = F(ζₖ − η) (docs/outcome-models.md#ordinal-and-multinomial-outcomes)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.numerics.likelihoods.base import Likelihood, Point, bordered, cross_products
from mebridge.numerics.linalg import Basis, orthogonalise_centred
from mebridge.numerics.links import Link


@dataclass(frozen=True, eq=False)
class Cumulative(Likelihood):
    """``y`` are positions among the levels, every one of which is seen."""

    y: Ints
    link: Link

    @cached_property
    def further(self) -> int:
        return int(self.y.max())

    @cached_property
    def _at_upper(self) -> Floats:
        """Rows × cut points: 1 at the cut point just above the row's level."""
        return (self.y[:, None] == np.arange(self.further)).astype(float)

    @cached_property
    def _at_lower(self) -> Floats:
        return (self.y[:, None] == np.arange(self.further) + 1).astype(float)

    def basis(self, matrix: Floats) -> Basis:
        """The cut points absorb the columns' means."""
        means, p = matrix.mean(axis=0), matrix.shape[1]
        basis = self._extended(orthogonalise_centred(matrix, matrix - means))
        basis.r[p:, :p], basis.r_inverse[p:, :p] = -means, means @ basis.r_inverse[:p, :p]
        return basis

    def start(self, x: Floats) -> Floats:
        shares = np.cumsum(np.bincount(self.y, self.weights))[:-1] / self.weights.sum()
        return np.append(np.zeros(len(x)), self.link.predictor(shares) + self.offset.mean())

    def at(self, x: Floats, theta: Floats) -> Point:
        link, at_upper, at_lower = self.link, self._at_upper, self._at_lower
        eta, cuts = self.linear(x, theta)[:, 0], theta[:, x.shape[1] :]
        has_upper, has_lower = self.y < self.further, self.y > 0
        # An end level's missing limit is held at zero, and then masked.
        upper = (cuts @ at_upper.T - eta) * has_upper
        lower = (cuts @ at_lower.T - eta) * has_lower
        chance = chance_between(link, lower, upper, has_lower, has_upper)
        chance[~(chance > 0)] = np.nan
        up, down = link.slope(upper) * has_upper / chance, link.slope(lower) * has_lower / chance
        across = up * down * self.weights
        # Minus the second derivatives in each limit, and those with both limits moving together.
        on_upper = up * (up - link.bend(upper)) * self.weights
        on_lower = down * (down + link.bend(lower)) * self.weights
        with_upper, with_lower = on_upper - across, on_lower - across
        up *= self.weights
        down *= self.weights

        k = np.arange(self.further)
        among_cuts = np.zeros((len(x), len(k), len(k)))
        among_cuts[:, k, k] = on_upper @ at_upper + on_lower @ at_lower
        among_cuts[:, k[1:], k[:-1]] = among_cuts[:, k[:-1], k[1:]] = -(across @ at_upper)[:, 1:]
        edge = (x * with_upper[:, None]) @ at_upper + (x * with_lower[:, None]) @ at_lower
        on_eta = with_upper + with_lower

        def pulls() -> Floats:
            on_cuts = with_upper * at_upper.T + with_lower * at_lower.T
            return np.vstack([x[0] * on_eta, -on_cuts])[None]

        return Point(
            (down - up)[:, None],
            bordered(cross_products(x, on_eta), -edge, among_cuts),
            lambda: -np.log(chance) @ self.weights,
            pulls,
            up @ at_upper - down @ at_lower,
            lambda: up[:, None] * at_upper.T - down[:, None] * at_lower.T,
        )


def chance_between(
    link: Link, lower: Floats, upper: Floats, has_lower: Bools, has_upper: Bools
) -> Floats:
    """F(upper) − F(lower), from whichever tail keeps its digits."""
    assert link.complement is not None
    from_left = np.where(has_upper, link.mean(upper), 1) - link.mean(lower) * has_lower
    from_right = link.complement(lower) - link.complement(upper) * has_upper
    return np.where(lower > 0, from_right, from_left)
