"""Metropolis-within-Gibbs for a GLM on latent covariates, with all chains and rows at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mebridge._progress import Advance
from mebridge._typing import Floats
from mebridge.numerics.exposure_mixture import Exposure, Measurement, draw_normal
from mebridge.numerics.glm.fit import GlmFit

_RESIDUAL_SHAPE, _RESIDUAL_RATE = 0.5, 0.01
# Far from the posterior the way back is improbable, so the first proposals need only not be bad.
_UNCHECKED_STEPS = 20


@dataclass(frozen=True, eq=False)
class StructuralModel:
    """The design is ``base`` + Σ tₖ ``slopes[k]``, for standardised true values tₖ."""

    naive: GlmFit
    base: Floats
    slopes: Floats
    prior_sd: Floats
    measurements: list[Measurement]
    covariates: Floats
    components: int


class _Tangent(NamedTuple):
    """The log posterior at a point, and the normal proposal that a Newton step makes from it."""

    eta: Floats
    by_row: Floats
    log_posterior: Floats
    precision: Floats
    centre: Floats

    def log_proposal(self, point: Floats) -> Floats:
        gap = point - self.centre
        square = (gap[:, None] @ self.precision @ gap[..., None])[:, 0, 0]
        return (np.linalg.slogdet(self.precision)[1] - square) / 2


@np.errstate(all="ignore")
def sample(
    model: StructuralModel, chains: int, warmup: int, draws: int, seed: int, advance: Advance
) -> Floats:
    """The coefficients, as draws × chains × terms. ``advance`` is told of each sweep."""
    state = _Chains(model, chains, np.random.default_rng(seed % 2**32))
    kept = np.empty((warmup + draws, *state.rotated.shape))
    for iteration in range(len(kept)):
        state.sweep(checked=iteration >= _UNCHECKED_STEPS)
        kept[iteration] = state.rotated
        advance(1)
    return kept[warmup:] @ model.naive.basis.r_inverse.T


class _Chains:
    """Coefficients are held in the naive fit's orthogonal basis."""

    def __init__(self, model: StructuralModel, chains: int, rng: np.random.Generator) -> None:
        naive, self._rng = model.naive, rng
        self._naive, self._model = naive, naive.response.model
        self._y, self._offset = naive.response.y, naive.response.offset
        to_terms = naive.basis.r_inverse
        self._base = np.ascontiguousarray((model.base @ to_terms).T)
        self._slopes = np.ascontiguousarray((model.slopes @ to_terms).transpose(0, 2, 1))
        self._prior = (to_terms.T / model.prior_sd**2) @ to_terms
        self._exposures: list[Exposure] = []
        for measurement in model.measurements:
            shape, earlier = (chains, model.components), list(self._exposures)
            self._exposures.append(Exposure(measurement, model.covariates, earlier, shape, rng))
        spread = 2 * np.sqrt(naive.dispersion / naive.derivatives[1].sum())
        self.rotated = naive.rotated + spread * rng.standard_normal((chains, len(naive.rotated)))
        self._eta = self.rotated @ naive.basis.q.T + self._offset
        self._eta += sum(
            (self.rotated @ slopes) * (each.start - each.measured)
            for slopes, each in zip(self._slopes, model.measurements, strict=True)
        )
        self._by_row = self._log_likelihood(self._eta)[0]
        self._precision = np.full((chains, 1), 1 / naive.dispersion)
        # A count is roughly a normal observation of η. Halving its precision keeps proposals wide.
        self._working_y = np.log(self._y + 0.5) if self._model.is_count else self._y

    def sweep(self, checked: bool) -> None:
        for index, exposure in enumerate(self._exposures):
            exposure.update_parameters()
            self._update_true_values(index)
        design = self._base
        for exposure, slopes in zip(self._exposures, self._slopes, strict=True):
            design = design + exposure.values[:, None] * slopes
        if self._model.is_linear:
            self._draw_linear_model(design)
        else:
            self._propose_coefficients(design, checked)

    def _update_true_values(self, index: int) -> None:
        """Propose from every normal factor of the conditional, and accept on what is left."""
        exposure, rng = self._exposures[index], self._rng
        precision, pull = exposure.evidence_on_values()
        for later in self._exposures[index + 1 :]:
            more_precision, more_pull = later.evidence_on_earlier(index)
            precision, pull = precision + more_precision, pull + more_pull
        effect = self.rotated @ self._slopes[index]
        working = self._precision if self._model.is_linear else self._y / 2
        if not self._model.is_binary:
            precision = precision + working * effect**2
            pull += working * effect * (self._working_y - self._eta + effect * exposure.values)
        proposed = (pull + np.sqrt(precision) * rng.standard_normal(pull.shape)) / precision
        eta = self._eta + effect * (proposed - exposure.values)
        accepted = exposure.measurement.latent
        if not self._model.is_linear:
            by_row = self._log_likelihood(eta)[0]
            gain = by_row - self._by_row
            if self._model.is_count:
                gain += working * (eta - self._eta) * ((eta + self._eta) / 2 - self._working_y)
            accepted = accepted & (gain + rng.standard_exponential(gain.shape) > 0)
            self._by_row = np.where(accepted, by_row, self._by_row)
        exposure.values = np.where(accepted, proposed, exposure.values)
        self._eta = np.where(accepted, eta, self._eta)

    def _draw_linear_model(self, design: Floats) -> None:
        # Centred at the naive fit, so that a large mean outcome costs no precision.
        origin, precision = self._naive.rotated, self._precision
        residuals = self._y - self._offset - origin @ design
        information = precision[..., None] * (design @ design.transpose(0, 2, 1)) + self._prior
        pull = precision * (design @ residuals[..., None])[..., 0]
        self.rotated = origin + draw_normal(self._rng, information, pull)
        self._eta = (self.rotated[:, None] @ design)[:, 0] + self._offset
        squares = np.sum((self._y - self._eta) ** 2, axis=1, keepdims=True)
        gammas = self._rng.standard_gamma(_RESIDUAL_SHAPE + len(self._y) / 2, squares.shape)
        self._precision = gammas / (_RESIDUAL_RATE * self._naive.dispersion + squares / 2)

    def _propose_coefficients(self, design: Floats, checked: bool) -> None:
        here = self._tangent(design, self.rotated)
        proposed = here.centre + draw_normal(self._rng, here.precision, np.zeros_like(here.centre))
        there = self._tangent(design, proposed)
        gain = there.log_posterior - here.log_posterior
        if checked:
            gain += there.log_proposal(self.rotated) - here.log_proposal(proposed)
        else:
            gain += len(self._naive.rotated) + 10
        accepted = (gain + self._rng.standard_exponential(len(gain)) > 0)[:, None]
        self.rotated = np.where(accepted, proposed, self.rotated)
        self._eta = np.where(accepted, there.eta, here.eta)
        self._by_row = np.where(accepted, there.by_row, here.by_row)

    def _tangent(self, design: Floats, rotated: Floats) -> _Tangent:
        eta = (rotated[:, None] @ design)[:, 0] + self._offset
        by_row, mean = self._log_likelihood(eta)
        variance = self._model.variance(mean)
        gap = rotated - self._naive.rotated
        prior_pull = gap @ self._prior
        precision = (design * variance[:, None]) @ design.transpose(0, 2, 1) + self._prior
        score = design @ (self._y - mean)[..., None] - prior_pull[..., None]
        centre = rotated + np.linalg.solve(precision, score)[..., 0]
        log_posterior = by_row.sum(axis=1) - (gap * prior_pull).sum(axis=1) / 2
        return _Tangent(eta, by_row, log_posterior, precision, centre)

    def _log_likelihood(self, eta: Floats) -> tuple[Floats, Floats]:
        """Each row's, with its mean; for a binary or a count outcome."""
        growth = np.exp(eta)
        if self._model.is_count:
            return self._y * eta - growth, growth
        total = 1 + growth
        return self._y * eta - np.log(total), growth / total
