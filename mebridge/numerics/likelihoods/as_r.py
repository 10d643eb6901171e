"""Where default runs of polr, multinom and clogit stop, and the covariance that they report."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from mebridge._typing import Floats
from mebridge.numerics.families.binomial import Binomial
from mebridge.numerics.glm.as_r import stop_as_r
from mebridge.numerics.glm.fit import Response
from mebridge.numerics.likelihoods.cumulative import Cumulative
from mebridge.numerics.likelihoods.newton import LikelihoodFit
from mebridge.numerics.linalg import orthogonalise
from mebridge.numerics.r_searches import newton_from_zero, variable_metric

# optim's step for a numerical Hessian, and the share of the largest singular value that ginv keeps.
_DIFFERENCE, _LEAST_SINGULAR = 1e-3, float(np.sqrt(np.finfo(float).eps))
# The relative changes in the loss at which each stops.
_OPTIM_CHANGE, _NNET_CHANGE = _LEAST_SINGULAR, 1e-8
_LOGITS_A_PROBIT = 1.7
# In standard errors, and as a share of one.
_HARMLESS_GAP = 0.02


@dataclass(frozen=True, eq=False)
class StoppedFit(LikelihoodFit):
    reported: Floats
    settled: LikelihoodFit

    @classmethod
    def at(cls, theta: Floats, covariance: Floats, settled: LikelihoodFit) -> "StoppedFit":
        basis = settled.basis
        return cls(basis, basis.r @ theta, settled.likelihood, covariance, settled)

    @cached_property
    def covariance(self) -> Floats:
        return self.reported

    @property
    def warnings(self) -> list[str]:
        errors = np.sqrt(np.diag(self.settled.covariance))
        shifts = np.abs(self.coefficients - self.settled.coefficients) / errors
        changes = np.abs(np.sqrt(np.abs(np.diag(self.reported))) / errors - 1)
        if max(shifts.max(), changes.max()) <= _HARMLESS_GAP:
            return []
        return [
            f"R's default run is inaccurate here: an estimate is off by {shifts.max():.2f} "
            f"standard errors, and a standard error by {changes.max():.0%}. Leave out "
            "convergence='r', or in R centre and scale the columns."
        ]


def as_clogit(settled: LikelihoodFit) -> LikelihoodFit:
    likelihood, x = settled.likelihood, settled.basis.q.T[None]

    def at(theta: Floats) -> tuple[float, Floats, Floats]:
        point = likelihood.at(x, theta[None])
        return point.loss()[0], point.gradient(x)[0], point.information[0]

    return LikelihoodFit(settled.basis, newton_from_zero(at, x.shape[1]), likelihood)


def as_multinom(matrix: Floats, settled: LikelihoodFit) -> LikelihoodFit:
    start = np.zeros(len(settled.rotated))
    theta = variable_metric(*_objective(matrix, settled), start, _NNET_CHANGE)
    information = settled.likelihood.at(matrix.T[None], theta[None]).information[0]
    return StoppedFit.at(theta, generalised_inverse(information), settled)


def as_polr(matrix: Floats, settled: LikelihoodFit, link: str) -> LikelihoodFit:
    """It searches over the first cut point and the logarithms of the gaps."""
    assert isinstance(settled.likelihood, Cumulative)
    (loss, gradient), first = _objective(matrix, settled), matrix.shape[1]

    def parameters(free: Floats) -> Floats:
        return np.append(free[:first], np.cumsum([free[first], *np.exp(free[first + 1 :])]))

    def jacobian(free: Floats) -> Floats:
        return cut_point_slopes(first, np.exp(free[first + 1 :]))

    def slope(free: Floats) -> Floats:
        return gradient(parameters(free)) @ jacobian(free)

    start = _polr_start(matrix, settled.likelihood, link)
    free = variable_metric(lambda free: loss(parameters(free)), slope, start, _OPTIM_CHANGE)
    nudges = _DIFFERENCE * np.eye(len(free))
    hessian = np.array([slope(free + each) - slope(free - each) for each in nudges])
    inverse = generalised_inverse((hessian + hessian.T) / (4 * _DIFFERENCE))
    return StoppedFit.at(parameters(free), jacobian(free) @ inverse @ jacobian(free).T, settled)


def cut_point_slopes(coefficients: int, gaps: Floats) -> Floats:
    """The derivatives of an ordinal model's parameters in those over which polr searches."""
    return block_diag(np.eye(coefficients), np.tri(len(gaps) + 1) * [1, *gaps])


def generalised_inverse(hessian: Floats) -> Floats:
    return np.linalg.pinv(hessian, _LEAST_SINGULAR)


def _polr_start(matrix: Floats, likelihood: Cumulative, link: str) -> Floats:
    """A binary model of the upper half of the levels, with the gaps of equally likely levels."""
    count, binary = likelihood.further + 1, Binomial("logit" if link == "logit" else "probit")
    is_upper = 1.0 * (likelihood.y >= count // 2)
    response = Response(is_upper, likelihood.weights, likelihood.offset, binary)
    basis = orthogonalise(np.column_stack([np.ones(len(matrix)), matrix]))
    intercept, *slopes = stop_as_r(basis, response).coefficients
    even = logit(np.arange(1, count) / count) / (1 if link == "logit" else _LOGITS_A_PROBIT)
    return np.array([*slopes, even[0] - even[count // 2 - 1] - intercept, *np.log(np.diff(even))])


def _objective(
    matrix: Floats, settled: LikelihoodFit
) -> tuple[Callable[[Floats], float], Callable[[Floats], Floats]]:
    """The loss and its gradient in the design's own columns, on which R's path depends."""
    x, at = matrix.T[None], settled.likelihood.at
    return (
        lambda theta: at(x, theta[None]).loss()[0],
        lambda theta: -at(x, theta[None]).gradient(x)[0],
    )
