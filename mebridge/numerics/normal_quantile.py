"""The standard normal quantile, as a cubic about the nearest of many stored quantiles.

Drawing noise is most of a linear SIMEX, and scipy.special.ndtri takes nearly twice as long. The
knots are the floats with few significant bits. They crowd towards zero as the quantile steepens, so
the cubic is right to rounding error everywhere, and a number's own bits give its knot's position.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

from mebridge._typing import Floats

# Of a float's 52 bits of fraction, a knot keeps 11. With 10 the cubic's error would show.
_DROPPED_BITS = 41
_FIRST_KNOT, _LAST_KNOT = (np.array([2.0**-18, 0.5]).view(np.int64) >> _DROPPED_BITS).tolist()


def normal_quantile(probabilities: Floats) -> Floats:
    """For a flat array of probabilities between 0 and 1, exclusive."""
    quantiles, slopes = _knots()
    tail = 1 - probabilities
    np.minimum(tail, probabilities, out=tail)
    knot = tail.view(np.int64) + (1 << _DROPPED_BITS - 1)
    knot &= -1 << _DROPPED_BITS
    step = np.subtract(tail, knot.view(float), out=tail)
    knot >>= _DROPPED_BITS
    knot -= _FIRST_KNOT
    z = quantiles.take(knot, mode="clip")
    step *= slopes.take(knot, mode="clip")

    # Taylor's series is z + step + z step² / 2 + (1 + 2z²) step³ / 6.
    result = z * z
    result += 0.5
    result *= step
    result *= 2 / 3
    result += z
    result *= step
    result *= 0.5
    result *= step
    result += step
    result += z
    if knot.min(initial=0) < 0:  # About one draw in 130,000.
        result[knot < 0] = ndtri(probabilities[knot < 0])
    return np.copysign(result, np.subtract(probabilities, 0.5, out=z), out=result)


@cache
def _knots() -> tuple[Floats, Floats]:
    """The quantile and its derivative at each knot."""
    knots = (np.arange(_FIRST_KNOT, _LAST_KNOT + 1, dtype=np.int64) << _DROPPED_BITS).view(float)
    quantiles = ndtri(knots)
    return quantiles, np.sqrt(2 * np.pi) * np.exp(quantiles**2 / 2)
