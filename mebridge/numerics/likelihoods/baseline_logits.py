"""A logit for each level against the first (docs/outcome-models.md)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.numerics.likelihoods.base import Likelihood, Point, cross_products


@dataclass(frozen=True, eq=False)
class BaselineLogits(Likelihood):
    """``y`` are positions among the levels, every one of which is seen."""

    y: Ints

    @cached_property
    def equations(self) -> int:
        return int(self.y.max())

    @cached_property
    def _seen(self) -> Floats:
        return (self.y == np.arange(1, self.equations + 1)[:, None]) * self.weights

    def at(self, x: Floats, theta: Floats) -> Point:
        eta, m, p = self.linear(x, theta), self.equations, x.shape[1]
        top = np.maximum(eta.max(axis=1, keepdims=True), 0)
        chances = np.exp(eta - top)
        total = chances.sum(axis=1, keepdims=True) + np.exp(-top)
        chances /= total
        expected = chances * self.weights

        def covariance(j: int, k: int) -> Floats:
            return expected[:, j] * ((j == k) - chances[:, k])

        information = np.empty((len(x), m, p, m, p))
        for j, k in combinations_with_replacement(range(m), 2):
            information[:, j, :, k] = information[:, k, :, j] = cross_products(x, covariance(j, k))
        return Point(
            self._seen - expected,
            information.reshape(len(x), m * p, m * p),
            lambda: (top + np.log(total))[:, 0] @ self.weights - np.tensordot(eta, self._seen),
            lambda: np.array(
                [np.vstack([x[0] * covariance(j, k) for k in range(m)]) for j in range(m)]
            ),
        )
