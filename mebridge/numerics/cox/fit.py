"""One Cox fit: damped Newton steps on the partial likelihood (docs/methods/cox.md)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.numerics.cox.risk_sets import RiskSets
from mebridge.numerics.fits import ModelFit, NoConvergenceError
from mebridge.numerics.linalg import less_group_means, orthogonalise_centred
from mebridge.numerics.r_searches import newton_from_zero

_MOST_ITERATIONS = 60
_MOST_HALVINGS = 40
_SETTLED_STEP = 1e-9
# The information is a difference of two sums. Under a monotone likelihood it decays, in some
# direction, until only their rounding is left, which would fake convergence.
_LEAST_INFORMATION = 1e-11
# Running totals are trusted while they lose fewer than six digits.
_MOST_CANCELLATION = 1e6


@dataclass(frozen=True, eq=False)
class CoxResponse:
    """``y`` marks events."""

    y: Floats
    weights: Floats
    offset: Floats
    strata: Ints
    risk_sets: RiskSets

    def centred(self, matrix: Floats) -> Floats:
        """Less each stratum's means, which the baseline hazard absorbs."""
        return less_group_means(matrix, self.strata)

    @cached_property
    def centred_offset(self) -> Floats:
        return self.centred(self.offset[:, None])


class PartialLikelihood:
    """Its derivatives for several data sets: ``x`` is rows × data sets × columns."""

    def __init__(
        self, x: Floats, coefficients: Floats, response: CoxResponse, careful: bool
    ) -> None:
        self._x, self._response, self._careful = x, response, careful
        self._sets = sets = response.risk_sets
        self._eta = (x.transpose(1, 0, 2) @ coefficients[..., None])[..., 0].T.copy()
        self._eta += response.centred_offset
        self._eta[~sets.at_risk] = -np.inf
        self._eta -= self._eta.max(axis=0)
        self._risk = np.exp(self._eta) * response.weights[:, None]
        self._totals = sets.over_rows(self._risk, careful)

    def loss(self) -> Floats:
        rows = self._sets.event_rows
        own = self._response.weights[rows] @ self._eta[rows]
        return self._sets.term_weights @ np.log(self._totals) - own

    def is_accurate(self) -> Bools:
        """Whether subtraction has left enough digits in every risk set's total."""
        limit = _MOST_CANCELLATION * self._totals.min(axis=0)
        return (self._risk.sum(axis=0) < limit) | (not self._sets.subtracts)

    def is_curved(self) -> Bools:
        """Whether the information stands clear of rounding error in every direction."""
        finite = np.isfinite(self.information).all(axis=(1, 2), keepdims=True)
        least = np.linalg.eigvalsh(np.where(finite, self.information, 0))[:, 0]
        return least > _LEAST_INFORMATION * np.trace(self._second_moments, axis1=1, axis2=2)

    @cached_property
    def martingale_residuals(self) -> Floats:
        """Weighted events, less those expected."""
        return (self._response.weights * self._response.y)[:, None] - self.expected_events

    def gradient(self) -> Floats:
        return (self.martingale_residuals.T[:, None] @ self._x.transpose(1, 0, 2))[:, 0]

    @cached_property
    def information(self) -> Floats:
        return self._second_moments - _cross_products(self._means, self._sets.term_weights[:, None])

    def compensators(self) -> Floats:
        """Minus the derivative of the gradient in each row's η."""
        means = self._sets.over_terms(self._hazard[..., None] * self._means, self._careful)
        return self.expected_events[..., None] * self._x - self._risk[..., None] * means

    def score_residuals(self) -> Floats:
        """Each row's weighted share of the gradient (Lin and Wei 1989)."""
        rows, residuals = self._sets.event_rows, -self.compensators()
        observed = self._x[rows] - self._sets.mean_over_ties(self._means)
        residuals[rows] += self._response.weights[rows, None, None] * observed
        return residuals

    @cached_property
    def _hazard(self) -> Floats:
        return self._sets.term_weights[:, None] / self._totals

    @cached_property
    def expected_events(self) -> Floats:
        return self._risk * self._sets.over_terms(self._hazard, self._careful)

    @cached_property
    def _means(self) -> Floats:
        sums = self._sets.over_rows(self._risk[..., None] * self._x, self._careful)
        return sums / self._totals[..., None]

    @cached_property
    def _second_moments(self) -> Floats:
        return _cross_products(self._x, self.expected_events)


@dataclass(frozen=True, eq=False)
class CoxFit(ModelFit):
    """The basis is centred within strata."""

    response: CoxResponse

    @cached_property
    def partial(self) -> PartialLikelihood:
        return _at(self.basis.q, self.rotated, self.response)

    @cached_property
    def covariance(self) -> Floats:
        return self.basis.r_inverse @ self._bread

    def cumulative_hazards(self) -> Floats:
        """Each row's over its own follow-up, which is its expected number of events."""
        return self.partial.expected_events[:, 0] / self.response.weights

    @cached_property
    def _bread(self) -> Floats:
        return np.linalg.solve(self.partial.information[0], self.basis.r_inverse.T)

    def scores(self) -> tuple[Floats, Floats]:
        return self.partial.score_residuals()[:, 0], self.partial.information[0]

    def influence(self) -> Floats:
        return self.partial.score_residuals()[:, 0] @ self._bread

    def offset_sensitivity(self) -> Floats:
        """The derivative of the coefficients in each row's offset, n × p."""
        return -self.partial.compensators()[:, 0] @ self._bread

    def sensitivity(self, column: int) -> Floats:
        through_column = self.partial.martingale_residuals * self.basis.r_inverse[column]
        through_eta = self.coefficients[column] * self.partial.compensators()[:, 0]
        return (through_column - through_eta) @ self._bread


def fit_cox(matrix: Floats, response: CoxResponse, start: Floats | None = None) -> CoxFit:
    """Raises CollinearError, or NoConvergenceError: with no drift if the likelihood is flat."""
    basis = orthogonalise_centred(matrix, response.centred(matrix))
    rotated = np.zeros(len(basis.r)) if start is None else basis.r @ start
    drift = None
    with np.errstate(all="ignore"):
        point = _at(basis.q, rotated, response)
        for _ in range(_MOST_ITERATIONS):
            if not point.is_curved()[0]:
                break
            step = np.linalg.solve(point.information[0], point.gradient()[0])
            if abs(step).max() <= _SETTLED_STEP:
                return CoxFit(basis, rotated + step, response)
            # The slack lets the last steps through, when the loss changes by less than rounding.
            drift, loss = basis.r_inverse @ step, point.loss()[0]
            ceiling = loss + 1e-11 * (abs(loss) + response.risk_sets.term_weights.sum())
            for _ in range(_MOST_HALVINGS):
                point = _at(basis.q, rotated + step, response)
                if -np.inf < point.loss()[0] <= ceiling:
                    break
                step = step / 2
            else:
                break
            rotated = rotated + step
    raise NoConvergenceError(drift)


def stop_as_r(converged: CoxFit) -> CoxFit:
    q, response = converged.basis.q, converged.response

    def at(rotated: Floats) -> tuple[float, Floats, Floats]:
        point = _at(q, rotated, response)
        return point.loss()[0], point.gradient()[0], point.information[0]

    with np.errstate(all="ignore"):
        return CoxFit(converged.basis, newton_from_zero(at, q.shape[1]), response)


def _at(q: Floats, rotated: Floats, response: CoxResponse) -> PartialLikelihood:
    return PartialLikelihood(q[:, None], rotated[None], response, careful=True)


def _cross_products(x: Floats, weights: Floats) -> Floats:
    return x.transpose(1, 2, 0) @ (x * weights[..., None]).transpose(1, 0, 2)
