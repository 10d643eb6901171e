"""The standardised laws from which simulated studies draw."""

import numpy as np
from scipy import special

from mebridge._typing import Floats
from mebridge.numerics.error_quadrature import CHI_SQUARE_LIMIT
from mebridge.numerics.rrandom import RRandom

MODCHI = "modified_chi_square"
SKEW_NORMAL_SHAPE = 5.0


def draw(law: str, stream: RRandom, count: int) -> Floats:
    """Values with mean 0 and variance 1."""
    if law == "normal":
        return stream.rnorm(count)
    if law == "skew_normal":
        folded, plain = stream.rnorm(2 * count).reshape(2, -1)
        skewed = SKEW_NORMAL_SHAPE * (np.abs(folded) - np.sqrt(2 / np.pi)) + plain
        return skewed / np.sqrt(1 + SKEW_NORMAL_SHAPE**2 * (1 - 2 / np.pi))
    uniform = stream.runif(count)
    if law == "double_exponential":
        return -np.sign(uniform - 0.5) * np.log1p(-2 * np.abs(uniform - 0.5)) / np.sqrt(2)
    # The moments of a truncated chi-square come from those with more degrees of freedom.
    kept, first, second = special.chdtr([1, 3, 5], CHI_SQUARE_LIMIT)
    mean = first / kept
    squares = special.ndtri((1 + kept * uniform) / 2) ** 2
    return (squares - mean) / np.sqrt(3 * second / kept - mean**2)
