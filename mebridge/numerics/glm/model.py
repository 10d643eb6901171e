"""A GLM: its log-likelihood as a function of the linear predictor η, row by row.

statsmodels' families clip and copy, which costs agreement in the tails and most of a refit's time.
Everything here is per unit of prior weight and dispersion, and is NaN where η gives no valid mean.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.draws import CannotDrawError, Drawn, Remeasured, Spread
from mebridge.numerics.fits import ModelFit, NoConvergenceError, Observed, OneByOne, Refitter
from mebridge.numerics.glm.as_r import stop_as_r
from mebridge.numerics.glm.fit import GlmFit, Response, fit_glm, maximise
from mebridge.numerics.glm.refit import GlmRefitter
from mebridge.numerics.glm.spread import find_spread
from mebridge.numerics.linalg import Basis
from mebridge.numerics.outcome_model import OutcomeModel


class Glm(OutcomeModel):
    """A family gives its variance function and deviance, and may override the rest for speed."""

    is_glm = True
    canonical_link: ClassVar[str | None] = None
    # V(μ) = μ to this power, where it is one.
    variance_power: ClassVar[int]
    # Whether first steps under the canonical link can be taken in single precision.
    allows_rough_steps: ClassVar[bool] = False

    @property
    def is_canonical(self) -> bool:
        """Whether the observed and expected information coincide."""
        return self.link_name == self.canonical_link

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """V(μ)."""

    @abstractmethod
    def variance_slope(self, mean: Floats) -> Floats:
        """V′(μ)."""

    @abstractmethod
    def half_deviance(self, y: Floats, mean: Floats) -> Floats: ...

    def fit(self, matrix: Floats, observed: Observed, start: Floats | None = None) -> GlmFit:
        response = Response(observed.outcome, observed.weights, observed.offset, self)
        return self._fit(matrix, response, start)

    def _fit(self, matrix: Floats, response: Response, start: Floats | None) -> GlmFit:
        # R's rule also stops under separation, so the converged fit decides whether there is one.
        fit = fit_glm(matrix, response, start)
        if not self.stops_as_r or self.is_linear:
            return fit
        with np.errstate(all="ignore"):
            return stop_as_r(fit.basis, response)

    def starting_means(self, y: Floats, weights: Floats) -> Floats:
        """Those of R's family."""
        return y

    def maximise(self, basis: Basis, response: Response, guess: Floats | None) -> GlmFit:
        """Over every parameter that the family has."""
        return maximise(basis, response, guess)

    def fit_warnings(self) -> list[str]:
        """Of the model as fitted, with any shape at its estimate."""
        return []

    def refitter(self, matrix: Floats, varying: list[int], base: ModelFit) -> Refitter:
        assert isinstance(base, GlmFit)
        if self.stops_as_r and not self.is_linear:

            def fit(matrix: Floats, y: Floats | None) -> GlmFit:
                response = base.response if y is None else replace(base.response, y=y)
                return self._fit(matrix, response, base.coefficients)

            return OneByOne(matrix, varying, fit)
        # Not the base's own model, which has its estimated shape as if fixed.
        return GlmRefitter(matrix, replace(base.response, model=self), varying, base)

    def explain(self, failure: NoConvergenceError) -> str:
        if self.link_name == "log" and not self.is_binary:
            return (
                "This is usually separation: a group whose outcomes are all zero. "
                "Remove that term, or merge its levels."
            )
        return (
            "The best fit may lie where a mean leaves its valid range. "
            f"Try the {'logit' if self.is_binary else 'log'} link, or fewer terms."
        )

    def variance_parts(self, mean: Floats) -> tuple[Floats, Floats]:
        """An outcome's variance is the first, plus the second times a ``Spread``'s dispersion."""
        return np.zeros_like(mean), self.variance(mean) * np.ones_like(mean)

    def spread(self, matrix: Floats, observed: Observed, studies: Sequence[Remeasured]) -> Spread:
        for study in studies:
            self._valid_mean(study.eta)
        return find_spread(self, matrix, observed, studies)

    def draw(
        self, eta: Floats, observed: Observed, spread: Spread, rng: np.random.Generator
    ) -> Drawn:
        return Drawn(self.draw_about(self._valid_mean(eta), spread, rng))

    def draw_about(self, mean: Floats, spread: Spread, rng: np.random.Generator) -> Floats:
        raise CannotDrawError(f"the {self.name} family has no law to draw outcomes from")

    def _valid_mean(self, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            mean = self._mean(eta)
        if not np.isfinite(mean).all() or self.outside_range(mean).any():
            raise CannotDrawError(
                "the fitted model gives some true values a mean outside its valid range. "
                f"Fit it with link={self.unbounded_links[0]!r}"
            )
        return mean

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The score ∂ℓ/∂η and the observed information −∂²ℓ/∂η². May overwrite ``eta``."""
        residual, variance, variance_slope = self._moments(eta, y)
        slope = self.link.slope(eta)
        ratio = slope / variance
        score = residual * ratio
        return score, slope * ratio - score * (self.link.bend(eta) - variance_slope * ratio)

    def expected_information(self, eta: Floats, y: Floats) -> Floats:
        return self.link.slope(eta) ** 2 / self._moments(eta, y)[1]

    def squared_pearson_residuals(self, eta: Floats, y: Floats) -> Floats:
        residual, variance, _ = self._moments(eta, y)
        return residual**2 / variance

    def loss(self, eta: Floats, y: Floats) -> Floats:
        """What the fit minimises."""
        return self.half_deviance(y, self._mean(eta))

    def _mean(self, eta: Floats) -> Floats:
        mean = self.link.mean(eta)
        return np.where((mean > 0) & (mean < np.inf), mean, np.nan)

    def _moments(self, eta: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """y − μ, V(μ) and V′(μ)."""
        mean = self._mean(eta)
        return y - mean, self.variance(mean), self.variance_slope(mean)
