"""The law of X given U and W, for every parameter draw at once (docs/methods/mi-ec.md).

U is held in the coordinates L⁻¹U, where its residuals on W are orthonormal. There Σ⁻¹ = AA′, so no
draw needs a matrix to be inverted, and the units of U's columns cost no precision.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.substitution import Line
from mebridge.numerics.linalg import CollinearError, independent_columns, orthogonalise
from mebridge.numerics.rrandom import RRandom


class MainRegression(NamedTuple):
    """U on W: ``residuals`` is N × p and orthonormal, and ``slopes`` is L⁻¹β̂."""

    w: Floats
    w_squares: float
    residuals: Floats
    slopes: Floats


class Parameters(NamedTuple):
    """A row for each draw. The shifts are F⁻¹(μ − ū) and F⁻¹(β − β̂)."""

    a: Floats
    b: Floats
    sigma2: Floats
    bartlett: Floats
    mean_shift: Floats
    slope_shift: Floats


def regress_on_measure(exact: Floats, w: Floats) -> MainRegression:
    """``exact`` may have constant or redundant columns, which are left out of U."""
    n, centred_w = len(w), w - w.mean()
    u = exact[:, np.ptp(exact, axis=0) > 1e-14 * np.abs(exact).max(axis=0)]
    columns = np.column_stack([np.ones(n), centred_w, u - u.mean(axis=0)])
    try:
        try:
            basis = orthogonalise(columns)
        except CollinearError:
            kept = independent_columns(np.delete(columns, 1, axis=1))[1:]
            basis = orthogonalise(columns[:, [0, 1, *(j + 1 for j in kept)]])
    except CollinearError:
        basis = None
    if basis is None or n <= len(basis.r):
        raise MebridgeError(
            "The imputation model cannot be fitted: there are too few rows, or the error-prone "
            "variable is a combination of the outcomes and covariates. Use fewer of them."
        )
    # The factor L has a positive diagonal, which a QR decomposition does not promise.
    scale = np.sign(np.diag(basis.r)[2:]) / np.sqrt(n)
    slopes = -basis.r_inverse[1, 2:] * scale
    return MainRegression(w, centred_w @ centred_w, basis.q[:, 2:] * scale, slopes)


def maximum_likelihood(line: Line, main: MainRegression, draws: int) -> Parameters:
    (n, p), ones = main.residuals.shape, np.ones(draws)
    return Parameters(
        line.response_mean * ones,
        line.slope * ones,
        line.residual_squares / line.n * ones,
        np.tile(np.sqrt(n) * np.eye(p), (draws, 1, 1)),
        np.zeros((draws, p)),
        np.zeros((draws, p)),
    )


def posterior_draws(line: Line, main: MainRegression, draws: int, stream: RRandom) -> Parameters:
    n, p = main.residuals.shape
    df = np.array([line.n - 2, *range(n - 2, n - 2 - p, -1)])
    chi_squares = 2 * gammaincinv(df / 2, stream._uniforms(draws * (1 + p)).reshape(draws, -1))
    columns, rows = np.triu_indices(p, 1)
    normals = stream._normals(draws * (2 + len(rows) + 2 * p)).reshape(draws, -1)
    bartlett = np.sqrt(chi_squares[:, 1:, None]) * np.eye(p)
    bartlett[:, rows, columns] = normals[:, 2 : -2 * p]
    sigma2 = line.residual_squares / chi_squares[:, 0]
    return Parameters(
        line.response_mean + np.sqrt(sigma2 / line.n) * normals[:, 0],
        line.slope + np.sqrt(sigma2 / line.predictor_squares) * normals[:, 1],
        sigma2,
        bartlett,
        normals[:, -2 * p : -p] / np.sqrt(n),
        normals[:, -p:] / np.sqrt(main.w_squares),
    )


def law_of_truth(theta: Parameters, line: Line, main: MainRegression) -> tuple[Floats, Floats]:
    """The means, (draws × rows), and each draw's variance, which may be negative."""
    slopes = main.slopes @ theta.bartlett + theta.slope_shift
    covariance = slopes * (theta.sigma2 / theta.b)[:, None]  # F⁻¹c, so that c′Σ⁻¹c is its square
    main_mean = main.w.mean()
    level = theta.a + theta.b * (main_mean - line.predictor_mean)
    means = np.einsum("dij,dj->di", theta.bartlett, covariance) @ main.residuals.T
    means += np.outer(theta.b - np.vecdot(covariance, theta.slope_shift), main.w - main_mean)
    means += (level - np.vecdot(covariance, theta.mean_shift))[:, None]
    return means, theta.sigma2 - np.vecdot(covariance, covariance)
