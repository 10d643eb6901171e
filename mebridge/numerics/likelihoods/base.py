"""What the Newton engine needs of a likelihood (docs/outcome-models.md).

Everything is for a block of data sets at once. Columns ``x`` are data sets × columns × rows, and
``theta`` is data sets × parameters: each linear predictor's coefficients, and then the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.linalg import Basis, orthogonalise


class Point(NamedTuple):
    """A likelihood at some parameters. What the steps do not need is computed on demand.

    ``residuals`` are the derivatives in each row's linear predictors, data sets × predictors ×
    rows, and ``further_gradient`` those in the further parameters. ``information`` is positive
    semidefinite everywhere, and at a maximum is the observed information.

    ``further_scores`` splits ``further_gradient`` by row. ``pulls`` is for a single data set: minus
    the gradient's derivative in each row's linear predictors, predictors × parameters × rows.
    """

    residuals: Floats
    information: Floats
    loss: Callable[[], Floats]
    pulls: Callable[[], Floats]
    further_gradient: Floats | None = None
    further_scores: Callable[[], Floats] | None = None

    def gradient(self, x: Floats) -> Floats:
        slopes = (self.residuals @ x.transpose(0, 2, 1)).reshape(len(x), -1)
        further = self.further_gradient
        return slopes if further is None else np.concatenate([slopes, further], axis=1)

    def total_scores(self, x: Floats, among: Bools) -> Floats:
        """Each row's score, parameters × rows, added up over the data sets marked ``among``."""
        slopes = np.einsum("ben,bjn->ejn", self.residuals[among], x[among])
        further = [self.further_scores()[among].sum(axis=0)] if self.further_scores else []
        return np.vstack([*slopes, *further])


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The outcomes of some rows, under a model whose columns are still to be given."""

    weights: Floats
    offset: Floats

    @property
    def equations(self) -> int:
        """The number of linear predictors."""
        return 1

    @property
    def further(self) -> int:
        """The number of parameters that are not coefficients."""
        return 0

    @property
    def cells(self) -> int:
        """About how many numbers a data set needs for each of its columns."""
        return len(self.weights) * self.equations

    @abstractmethod
    def at(self, x: Floats, theta: Floats) -> Point:
        """NaN where the parameters are not valid."""

    def start(self, x: Floats) -> Floats:
        """For one data set, whose columns are orthogonal with mean square 1."""
        return np.zeros(len(x) * self.equations)

    def units(self, theta: Floats) -> Floats:
        """How large a change in each parameter moves the rows' laws appreciably."""
        return np.ones_like(theta)

    def basis(self, matrix: Floats) -> Basis:
        """``q`` has the design's shape, but ``r`` acts on all the parameters."""
        return self._extended(orthogonalise(matrix))

    def _extended(self, basis: Basis) -> Basis:
        p = len(basis.r)
        r, r_inverse = (np.eye(p * self.equations + self.further) for _ in range(2))
        for first in range(0, p * self.equations, p or 1):
            block = slice(first, first + p)
            r[block, block], r_inverse[block, block] = basis.r, basis.r_inverse
        return Basis(basis.q, r, r_inverse)

    def linear(self, x: Floats, theta: Floats) -> Floats:
        """The linear predictors, data sets × predictors × rows."""
        shape = len(x), self.equations, x.shape[1]
        eta = theta[:, : shape[1] * shape[2]].reshape(shape) @ x
        eta += self.offset
        return eta


def cross_products(x: Floats, weights: Floats) -> Floats:
    """Σ wᵢxᵢxᵢ′ for each data set."""
    return (x * weights[:, None]) @ x.transpose(0, 2, 1)


def bordered(corner: Floats, edge: Floats, rest: Floats) -> Floats:
    """The symmetric matrices with these blocks."""
    upper = np.concatenate([corner, edge], axis=2)
    return np.concatenate([upper, np.concatenate([edge.transpose(0, 2, 1), rest], axis=2)], axis=1)
