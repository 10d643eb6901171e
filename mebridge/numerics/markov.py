"""Logarithms and fractional powers of a matrix whose columns are probabilities."""

from functools import cache

import numpy as np
from scipy.linalg import expm, expm_frechet, logm

from mebridge._typing import Floats

# An eigenvalue or a rate within this of zero is zero but for rounding.
NEGLIGIBLE = 1e-8
_MOST_CONDITION = 1e3
# Enough for ten digits where an eigenvalue is as small as 0.001.
_NODES = 200


def logarithm(matrix: Floats) -> Floats | None:
    """The principal logarithm, or None if an eigenvalue is zero or negative."""
    roots, vectors = np.linalg.eig(matrix)
    if ((np.abs(roots.imag) < NEGLIGIBLE) & (roots.real < NEGLIGIBLE)).any():
        return None
    if np.linalg.cond(vectors) > _MOST_CONDITION:
        return logm(matrix).real
    return ((vectors * np.log(roots)) @ np.linalg.inv(vectors)).real


def nearest_generator(rates: Floats) -> Floats:
    """Each column projected on the vectors that sum to zero and are negative only on the diagonal.

    The projection subtracts one shift and clips. The shift is the largest mean of the diagonal
    entry with the k greatest others.
    """
    size, nearest = len(rates), np.empty_like(rates)
    for j, column in enumerate(rates.T):
        ordered = np.r_[column[j], np.sort(np.delete(column, j))[::-1]]
        shift = np.max(np.cumsum(ordered) / np.arange(1, size + 1))
        nearest[:, j] = np.maximum(column - shift, 0)
        nearest[j, j] = column[j] - shift
    return nearest


def slope_before_power(
    slope: Floats, matrix: Floats, exponent: float, nearest: Floats | None
) -> Floats:
    """A derivative in the entries of ``matrix``, from the ``slope`` in those of its power.

    ``nearest`` is the generator that took the place of its logarithm, if one did.
    """
    size, generator = len(matrix), logarithm(matrix) if nearest is None else nearest
    assert generator is not None
    slope = exponent * expm_frechet(exponent * generator.T, slope, compute_expm=False)
    if nearest is not None:
        free = (nearest > 0) | np.eye(size, dtype=bool)
        slope = free * (slope - np.sum(slope * free, axis=0) / free.sum(axis=0))
    # The logarithm's derivative is the integral of R E R over t, with R = (I + t(A − I))⁻¹.
    nodes, weights = _quadrature()
    resolvents = np.linalg.inv(np.eye(size) + nodes[:, None, None] * (matrix.T - np.eye(size)))
    return np.tensordot(weights, resolvents @ slope @ resolvents, 1)


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes + 1) / 2, weights / 2


def rounded_power(generator: Floats, exponent: float) -> Floats:
    """Rounded as R's simex rounds it, which also makes equal probabilities tie exactly."""
    power = expm(exponent * generator)
    unit = 1e8 if power.max() < np.sqrt(0.1) else 1e7
    # A half rounds up, even when arithmetic has left it a little short.
    return np.maximum(np.floor(power * unit + 0.500001), 0) / unit
