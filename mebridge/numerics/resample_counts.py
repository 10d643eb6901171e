"""How often R's bootstrap draws take each row, for many seeds at once."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.rrandom import set_seed

# Up to this size, R spends one word of its stream on each candidate row.
LARGEST_TABLE = 2**15


def resample_counts(seeds: Sequence[int], sizes: Sequence[int]) -> list[Floats]:
    """For each size, a seeds × size matrix of counts.

    Row s tabulates ``RRandom(seeds[s]).sample(size, replace=True)``, for each size in turn.
    """
    expected = sum(2 ** (size - 1).bit_length() for size in sizes)
    words = expected + 4 * int(np.sqrt(expected))
    while (counts := _tabulate(_leading_bits(seeds, words), sizes)) is None:
        words *= 2
    return counts


def _leading_bits(seeds: Sequence[int], words: int) -> np.ndarray:
    """The top 16 bits of each seed's first words. One generator serves all: making one is slow."""
    twister, bits = np.random.MT19937(0), np.empty((len(seeds), words), dtype=np.uint16)
    for row, seed in zip(bits, seeds, strict=True):
        set_seed(twister, seed)
        row[:] = twister.random_raw(words) >> 16
    return bits


def _tabulate(bits: np.ndarray, sizes: Sequence[int]) -> list[Floats] | None:
    """None if some seed's words run out."""
    streams, unused, tables = len(bits), np.ones(bits.shape, dtype=bool), []
    for size in sizes:
        candidates = bits & np.uint16(2 ** (size - 1).bit_length() - 1)
        accepted = unused & (candidates < size)
        so_far = np.cumsum(accepted, axis=1, dtype=np.int32)
        if so_far[:, -1].min() < size:
            return None
        unused = so_far - accepted >= size
        rows = candidates[accepted & ~unused].reshape(streams, size)
        cells = (rows + size * np.arange(streams)[:, None]).ravel()
        tables.append(np.bincount(cells, minlength=streams * size).reshape(-1, size).astype(float))
    return tables
