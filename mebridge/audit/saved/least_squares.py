"""What the QR decomposition in an ``lm`` or a ``glm`` says about its design and covariance."""

import numpy as np
from scipy.linalg import solve_triangular

from mebridge._typing import Floats
from mebridge.audit.saved.recovered import unstatable
from mebridge.io.r_files.values import RValue

COVARIANCE_NOTE = (
    "R stores no covariance for an lm or a glm. It was worked out from the object's QR "
    "decomposition and residuals, as vcov() does."
)
# Dividing by the root of a smaller share of the largest weight would leave too few digits.
_LEAST_WEIGHT = 1e-10


def unscaled_covariance(fit: RValue) -> Floats:
    if not fit["qr"]:
        raise unstatable("the standard errors of a fit without its QR", "Fit with qr = TRUE.")
    packed = _packed(fit)
    inverse = solve_triangular(packed[: packed.shape[1]], np.eye(packed.shape[1]))
    return inverse @ inverse.T


def residual_variance(fit: RValue) -> float:
    squares = fit["residuals"].numbers() ** 2
    weights = fit["weights"].numbers() if fit["weights"] else np.ones(len(squares))
    return (weights * squares)[weights > 0].sum() / np.float64(fit["df.residual"].number())


def design_matrix(fit: RValue) -> Floats | None:
    """The rows of positive weight that R decomposed, as the product of its factors."""
    packed, heads = _packed(fit), fit["qr"]["qraux"].numbers()
    weights = fit["weights"].numbers() if fit["weights"] else np.ones(len(packed))
    weights = weights[weights > 0]
    if weights.min() < _LEAST_WEIGHT * weights.max():
        return None
    matrix = np.triu(packed)
    # LINPACK keeps each reflection below the diagonal, with its first element in qraux.
    for j in reversed(range(packed.shape[1])):
        mirror = np.append(heads[j], packed[j + 1 :, j])
        matrix[j:, j:] -= np.outer(mirror, mirror @ matrix[j:, j:] / heads[j])
    return matrix / np.sqrt(weights)[:, None]


def _packed(fit: RValue) -> Floats:
    packed = fit["qr"]["qr"].numbers()
    if not packed.shape[0] > packed.shape[1] == len(fit["coefficients"].data):
        raise unstatable("a model with as many coefficients as rows")
    return packed
