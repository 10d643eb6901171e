"""R's default random stream (Mersenne Twister, inversion, rejection sampling) in NumPy."""

from math import isqrt
from numbers import Integral
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import ArrayLike, NDArray

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge._typing import Floats, Ints
from mebridge.numerics.normal_quantile import normal_quantile
from mebridge.numerics.rsampling import by_alias, by_cumulative_mass, by_removal, uses_alias

_LARGEST_INTEGER = 2**31 - 1
_STATE_WORDS = 624
_NORMALS_AT_ONCE = 2**14  # Few enough to stay in cache.
# A shift for each 32-bit word: 5 for the high one of a pair, whatever the machine's byte order.
_UNUSED_BITS = np.full(_NORMALS_AT_ONCE, 5 << 32, dtype=np.uint64).view(np.uint32)
# R fills the state from the congruential generator s -> 69069 s + 1, after discarding 51 values.
# Its k-th value is s·69069^k + (1 + 69069 + … + 69069^(k−1)), all modulo 2^32.
_POWERS = np.cumprod(np.r_[1, np.full(51 + _STATE_WORDS, 69069)].astype(np.uint32), dtype=np.uint32)
_SEED_MULTIPLIERS = _POWERS[52:]
_SEED_INCREMENTS = np.cumsum(_POWERS, dtype=np.uint32)[51:-1]
# Above this many candidates, R samples a minority without replacement by rejecting repeats.
_REJECT_REPEATS_ABOVE = 10_000_000


def set_seed(twister: np.random.MT19937, seed: int) -> None:
    """Give it the state that R has after ``set.seed(seed)``."""
    key = (np.uint32(seed % 2**32) * _SEED_MULTIPLIERS + _SEED_INCREMENTS).tolist()
    twister.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": _STATE_WORDS}}


@stored
class _Unseeded(ISeedSequence):
    """NumPy's own seeding would be most of the cost of a stream, and R's state replaces it."""

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return [0] * n_words


@stored
class RRandom:
    """Draws what R draws after ``set.seed(seed)``, with the defaults of R 3.6 and later.

    Uniforms and samples are identical to R's; normals agree to the last few bits. Calls may be
    mixed in any order, and consume the stream as R's do.

    >>> RRandom(1).rnorm(3).round(7)
    array([-0.6264538,  0.1836433, -0.8356286])
    """

    def __init__(self, seed: int) -> None:
        self._twister = np.random.MT19937(_Unseeded())  # type: ignore[arg-type]
        set_seed(self._twister, _whole("seed", seed, -_LARGEST_INTEGER))
        # Words that were drawn ahead of need, and so come next in the stream.
        self._spare = np.zeros(0, dtype=np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_generator" in state:  # Older pickles hold a Generator, and never drew ahead.
            state = {"_twister": state["_generator"].bit_generator, "_spare": np.zeros(0, np.int64)}
        vars(self).update(state)

    def __copy__(self) -> "RRandom":
        """A shallow copy shares the stream. ``copy.deepcopy`` gives one that goes its own way."""
        return self

    def runif(self, n: int, min: ArrayLike = 0.0, max: ArrayLike = 1.0) -> Floats:
        """As R's ``runif``. The limits are recycled, and an empty range uses no draw."""
        low, high = _recycled(n, min=min, max=max)
        if (high < low).any():
            raise MebridgeError("runif needs min to be at most max.")
        draws = np.zeros(len(low))
        draws[high > low] = self._uniforms(int(np.sum(high > low)))
        return low + (high - low) * draws

    def rnorm(self, n: int, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> Floats:
        """As R's ``rnorm``. The parameters are recycled, and an sd of zero uses no draw."""
        centre, spread = _recycled(n, mean=mean, sd=sd)
        if (spread < 0).any():
            raise MebridgeError("rnorm needs sd to be zero or more.")
        draws = np.zeros(len(centre))
        draws[spread > 0] = self._normals(int(np.sum(spread > 0)))
        return centre + spread * draws

    def sample(
        self, x: Any, size: int | None = None, replace: bool = False, prob: ArrayLike | None = None
    ) -> NDArray[Any]:
        """As R's ``sample``: from the elements of ``x``, or from 1 to ``x`` if it is one integer.

        Unlike in R, a sequence of length one is always a population of one.
        """
        population = None if np.ndim(x) == 0 else np.asarray(x)
        n = _whole("x", x, 0) if population is None else len(population)
        size = n if size is None else _whole("size", size, 0)
        if size > n and not (replace and n):
            raise MebridgeError(
                f"Cannot take {size} from a population of {n}. Take fewer, or set replace=True."
            )
        if prob is not None:
            positions = self._weighted(_probabilities(prob, n), size, replace)
        elif replace or size < 2:
            positions = self._indices(n, size)
        else:
            positions = self._distinct_indices(n, size)
        return positions + 1 if population is None else population[positions]

    def _words(self, count: int) -> Ints:
        spare, self._spare = self._spare[:count], self._spare[count:]
        fresh = self._twister.random_raw(count - len(spare)).view(np.int64)
        return np.concatenate([spare, fresh]) if len(spare) else fresh

    def _word_pairs(self, count: int) -> NDArray[np.uint64]:
        """The first word of a pair is its high half."""
        if not len(self._spare):
            return np.random.Generator(self._twister).integers(0, 2**64, count, dtype=np.uint64)
        words = self._words(2 * count).view(np.uint64)
        return words[0::2] << np.uint64(32) | words[1::2]

    def _uniforms(self, count: int) -> Floats:
        # R never returns zero: that word becomes half a step of 1 / (2^32 − 1).
        return np.maximum(self._words(count) * 2.0**-32, 0.5 * 2.328306437080797e-10)

    def _normals(self, count: int) -> Floats:
        """Each inverts a 59-bit fraction: the top 27 bits of one word, then all of the next."""
        draws = np.empty(count)
        for start in range(0, count, _NORMALS_AT_ONCE):
            piece = draws[start : start + _NORMALS_AT_ONCE]
            bits = self._word_pairs(len(piece))
            words = bits.view(np.uint32)
            words >>= _UNUSED_BITS[: len(words)]
            np.multiply(bits.view(np.int64), 2.0**-59, out=piece)
            piece[:] = normal_quantile(np.maximum(piece, 2.0**-60, out=piece))
        return draws

    def _indices(self, n: int, count: int) -> Ints:
        """Uniform on 0 to n − 1: enough bits, 16 from each word, rejecting values too large."""
        bits = (n - 1).bit_length()
        each, kept = bits // 16 + 1, [np.zeros(0, dtype=np.int64)]
        while count:
            words = self._words(each * (count * 2**bits // n + 4 * isqrt(count)))
            pieces = words >> 16
            candidates = pieces if each == 1 else pieces[0::2] << 16 | pieces[1::2]
            candidates &= 2**bits - 1
            accepted = (candidates < n).nonzero()[0][:count]
            kept.append(candidates[accepted])
            if not (count := count - len(accepted)):
                self._spare = np.concatenate([words[each * (accepted[-1] + 1) :], self._spare])
        return np.concatenate(kept)

    def _distinct_indices(self, n: int, size: int) -> Ints:
        if n > _REJECT_REPEATS_ABOVE and size <= n / 2:
            found: dict[int, None] = {}
            while len(found) < size:
                found |= dict.fromkeys(self._indices(n, size - len(found)).tolist())
            return np.array(list(found), dtype=np.int64)
        pool, chosen = np.arange(n), np.empty(size, dtype=np.int64)
        for i in range(size):
            position = self._indices(n - i, 1)[0]
            chosen[i], pool[position] = pool[position], pool[n - i - 1]
        return chosen

    def _weighted(self, probabilities: Floats, size: int, replace: bool) -> Ints:
        if not replace:
            if size > np.count_nonzero(probabilities):
                raise MebridgeError("Too few probabilities are positive. Take a smaller sample.")
            return by_removal(probabilities, self._uniforms(size))
        if not uses_alias(probabilities):
            return by_cumulative_mass(probabilities, self._uniforms(size))
        slots, uniforms = np.empty(size, dtype=np.int64), np.empty(size)
        for i in range(size):
            slots[i], uniforms[i] = self._indices(len(probabilities), 1)[0], self._uniforms(1)[0]
        return by_alias(probabilities, slots, uniforms)


def _whole(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or not least <= value <= _LARGEST_INTEGER:
        raise MebridgeError(
            f"{name} must be a whole number from {least:,} to {_LARGEST_INTEGER:,}, not {value!r}."
        )
    return int(value)


def _finite(name: str, value: ArrayLike) -> Floats:
    array = np.ravel(value, order="F")
    if array.dtype.kind not in "biuf" or not array.size or not np.isfinite(array).all():
        raise MebridgeError(f"{name} must hold finite numbers.")
    return array.astype(float)


def _recycled(n: int, **parameters: ArrayLike) -> list[Floats]:
    n = _whole("n", n, 0)
    arrays = [_finite(name, value) for name, value in parameters.items()]
    return [np.tile(array, -(-n // len(array)))[:n] for array in arrays]


def _probabilities(prob: ArrayLike, n: int) -> Floats:
    weights = _finite("prob", prob)
    if len(weights) != n or (weights < 0).any() or not weights.any():
        raise MebridgeError(f"prob needs {n} values, none negative and at least one positive.")
    # A running total rounds as R's does; np.sum adds pairwise.
    return weights / np.cumsum(weights)[-1]


def derived_seeds(seed: int, count: int) -> list[int]:
    """``set.seed(seed); sample.int(2147483647, count)``. More seeds extend the same list."""
    return RRandom(seed).sample(_LARGEST_INTEGER, count).tolist()
