"""Linear algebra that stays accurate when columns are badly scaled or far from zero."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtri

from mebridge._typing import Floats, Ints

# A column is redundant when earlier ones leave less than this share of its norm. R's lm agrees.
COLLINEARITY_TOLERANCE = 1e-7
# A column is constant when centring leaves less than this share of its norm.
_LEAST_SPREAD = 1e-9
_WORK_PER_COLUMN = 64  # Enough for LAPACK to use its blocked method.


class CollinearError(Exception):
    """``column`` is a combination of the earlier columns listed in ``partners``."""

    def __init__(self, column: int, partners: list[int]) -> None:
        super().__init__(column, partners)
        self.column, self.partners = column, partners


class Basis(NamedTuple):
    """X = Q R, where Q's columns are orthogonal with mean square 1 and R is upper triangular."""

    q: Floats
    r: Floats
    r_inverse: Floats


def orthogonalise(matrix: Floats) -> Basis:
    """Raises CollinearError at the first redundant column."""
    n, p = matrix.shape
    if not p:
        return Basis(np.empty((n, 0)), np.eye(0), np.eye(0))
    if not n:
        raise CollinearError(0, [])
    # LAPACK directly, since SciPy's checks take longer than the QR of a small resample.
    packed, reflectors, _, _ = dgeqrf(matrix, lwork=_WORK_PER_COLUMN * p)
    r = packed[:p] * _upper_triangle(p)[:n]
    norms = np.sqrt((r * r).sum(axis=0))
    remaining = np.zeros(p)
    remaining[: len(r)] = np.abs(r.diagonal())
    if (redundant := remaining <= COLLINEARITY_TOLERANCE * norms).any():
        j = int(redundant.argmax())
        shares = np.abs(solve_triangular(r[:j, :j], r[:j, j])) * norms[:j] if j else norms[:0]
        raise CollinearError(j, np.flatnonzero(shares > 1e-6 * norms[j]).tolist())
    q = dorgqr(packed, reflectors, lwork=_WORK_PER_COLUMN * p, overwrite_a=True)[0]
    scale = np.sqrt(n)
    q *= scale
    r /= scale
    return Basis(q, r, dtrtri(r)[0])


def orthogonalise_centred(matrix: Floats, centred: Floats) -> Basis:
    """The basis of ``centred``. A column that centring has removed is collinear with no other."""
    spread = np.linalg.norm(centred, axis=0)
    if (constant := spread <= _LEAST_SPREAD * np.linalg.norm(matrix, axis=0)).any():
        raise CollinearError(int(constant.argmax()), [])
    return orthogonalise(centred)


def less_group_means(matrix: Floats, groups: Ints) -> Floats:
    sizes = np.maximum(np.bincount(groups), 1)
    means = np.column_stack([np.bincount(groups, column) / sizes for column in matrix.T])
    return matrix - means[groups]


@cache
def _upper_triangle(size: int) -> Floats:
    return np.tri(size).T


def independent_columns(matrix: Floats) -> list[int]:
    """The columns that earlier ones do not make redundant."""
    kept = list(range(matrix.shape[1]))
    while True:
        try:
            orthogonalise(matrix[:, kept])
        except CollinearError as error:
            del kept[error.column]
        else:
            return kept


def smallest_correlation_eigenvalue(matrices: Floats, scale: Floats) -> Floats:
    """For each matrix in a stack, after dividing rows and columns by √scale."""
    root = np.sqrt(np.where(scale > 0, scale, 1))
    return np.linalg.eigvalsh(matrices / root[..., :, None] / root[..., None, :])[..., 0]


def semidefinite_cholesky(matrices: Floats) -> Floats:
    """Lower factors of a stack of covariance matrices, with a zero column at each zero pivot."""
    factors = np.zeros_like(matrices)
    for j in range(matrices.shape[-1]):
        rest = matrices[:, j:, j] - np.einsum("ikm,im->ik", factors[:, j:, :j], factors[:, j, :j])
        positive = rest[:, 0] > 1e-12 * matrices[:, j, j]
        factors[positive, j:, j] = rest[positive] / np.sqrt(rest[positive, :1])
    return factors
