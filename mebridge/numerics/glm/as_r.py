"""A GLM fitted as R's glm() fits it by default (docs/models.md#convergence)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.fits import NoConvergenceError
from mebridge.numerics.glm.fit import GlmFit, Response, weighted_cross_product
from mebridge.numerics.linalg import Basis

# The defaults of glm.control().
_EPSILON, _MOST_ITERATIONS = 1e-8, 25


@dataclass(frozen=True, eq=False)
class EarlyFit(GlmFit):
    """``working_weights`` are those of the last step, and so belong to the point before it."""

    working_weights: Floats

    @cached_property
    def dispersion(self) -> float:
        response, link = self.response, self.response.model.link
        if not response.model.has_dispersion:
            return 1.0
        residuals = (response.y - link.mean(self.eta)) / link.slope(self.eta)
        return float(self.working_weights @ residuals**2) / self.df_residual

    @cached_property
    def covariance(self) -> Floats:
        inverse = np.linalg.inv(weighted_cross_product(self.basis.q, self.working_weights))
        return self.dispersion * self.basis.r_inverse @ inverse @ self.basis.r_inverse.T


def stop_as_r(basis: Basis, response: Response) -> EarlyFit:
    """Reweighted least squares from the family's starting means, until the deviance settles."""
    q, y, model = basis.q, response.y, response.model

    def deviance_at(eta: Floats) -> float:
        return 2 * float(response.weights @ model.loss(eta, y))

    eta = model.link.predictor(model.starting_means(y, response.weights))
    deviance, rotated = deviance_at(eta), None
    for _ in range(_MOST_ITERATIONS):
        weights = response.weights * model.expected_information(eta, y)
        working = eta - response.offset + (y - model.link.mean(eta)) / model.link.slope(eta)
        if not np.isfinite(weights @ working):
            break
        proposed = np.linalg.solve(weighted_cross_product(q, weights), (weights * working) @ q)
        before = deviance
        # A step that leaves the valid range is halved, unless it is the first.
        for _ in range(_MOST_ITERATIONS + 1):
            eta = q @ proposed + response.offset
            if np.isfinite(deviance := deviance_at(eta)) or rotated is None:
                break
            proposed = (proposed + rotated) / 2
        rotated = proposed
        if abs(deviance - before) / (abs(deviance) + 0.1) < _EPSILON:
            return EarlyFit(basis, rotated, response, weights)
    raise NoConvergenceError(is_r_default=True)
