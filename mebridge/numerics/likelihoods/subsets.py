"""The law of which places in a set are chosen, given their odds and how many are.

``odds`` are data sets × places × sets, and columns ``x`` are data sets × columns × places × sets.
T is the sum of x over the chosen places. ``covariance`` is that of T, summed over the sets, and
``pulls`` that of each place's indicator with its set's T. Only one data set can ``draw``.
"""

from collections.abc import Iterator

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.numerics.likelihoods.base import cross_products

# An empty place has these odds, so that no ratio is 0 / 0.
_TINY = 1e-300


class OneChosen:
    def __init__(self, odds: Floats) -> None:
        self._totals = odds.sum(axis=1, keepdims=True)
        self.chances = odds / self._totals

    def log_total(self) -> Floats:
        return np.log(self._totals).sum(axis=(1, 2))

    def covariance(self, x: Floats) -> Floats:
        centred = self._centred(x).reshape(*x.shape[:2], -1)
        return cross_products(centred, self.chances.reshape(len(x), -1))

    def pulls(self, x: Floats) -> Floats:
        return self._centred(x) * self.chances[:, None]

    def draw(self, rng: np.random.Generator) -> Bools:
        with np.errstate(divide="ignore"):
            noisy = np.log(self.chances[0]) + rng.gumbel(size=self.chances.shape[1:])
        return np.arange(len(noisy))[:, None] == noisy.argmax(axis=0)

    def _centred(self, x: Floats) -> Floats:
        return x - np.einsum("bjms,bms->bjs", x, self.chances)[:, :, None]


class SeveralChosen:
    """Visit the places in turn. The state is k, the number still to be chosen, from 1.

    ``_taken`` is the chance of choosing a place in each state, and ``_reached`` that of the state.
    Both are places × data sets × states × sets. Only ratios are formed, so nothing overflows.
    """

    def __init__(self, odds: Floats, counts: Ints) -> None:
        blocks, places, sets = odds.shape
        self._counts, self._states = counts, np.arange(1, counts.max() + 1)[:, None]
        self._taken, self._reached = np.empty((2, places, blocks, len(self._states), sets))
        # The total odds of choosing k of the places that remain, over that of choosing k − 1.
        ratios, odds = np.zeros(self._taken.shape[1:]), np.maximum(odds, _TINY)
        for j in reversed(range(places)):
            total = ratios + odds[:, j, None]
            np.divide(odds[:, j, None], total, out=self._taken[j])
            total[:, 1:] *= ratios[:, :-1] / total[:, :-1]
            ratios = total
        self._ratios = ratios

        self._reached[0] = self._states == counts
        for j in range(places - 1):
            self._reached[j + 1] = _moved(self._reached[j], self._reached[j] * self._taken[j])
        self.chances = np.einsum("mbks,mbks->bms", self._reached, self._taken)

    def log_total(self) -> Floats:
        return np.log(np.where(self._states <= self._counts, self._ratios, 1)).sum(axis=(1, 2))

    def covariance(self, x: Floats) -> Floats:
        """Each choice shifts the expected T by a gap, and those shifts are uncorrelated."""
        total = np.zeros((len(x), x.shape[1], x.shape[1]))
        for j, _, gap in self._backwards(x):
            spread = self._reached[j] * self._taken[j] * (1 - self._taken[j])
            total += cross_products(gap.reshape(*x.shape[:2], -1), spread.reshape(len(x), -1))
        return total

    def pulls(self, x: Floats) -> Floats:
        """E(T, where the place is chosen) has a part from the place on, and one from before it."""
        pulls = np.empty_like(x)
        for j, if_taken, _ in self._backwards(x):
            pulls[:, :, j] = np.sum(if_taken * (self._reached[j] * self._taken[j])[:, None], axis=2)
        before = np.zeros_like(if_taken)
        for j, (reached, taken) in enumerate(zip(self._reached, self._taken, strict=True)):
            leaving = before * taken[:, None]
            pulls[:, :, j] += leaving.sum(axis=2)
            before = _moved(before, leaving)
            before[:, :, :-1] += (reached * taken)[:, None, 1:] * x[:, :, j, None]
        chances = self.chances[:, None]
        return pulls - chances * np.sum(chances * x, axis=2, keepdims=True)

    def draw(self, rng: np.random.Generator) -> Bools:
        left, sets = self._counts.copy(), np.arange(len(self._counts))
        chosen = np.empty((len(self._taken), len(sets)), dtype=bool)
        for j, taken in enumerate(self._taken[:, 0]):
            chosen[j] = (left > 0) & (rng.random(len(sets)) < taken[left - 1, sets])
            left -= chosen[j]
        return chosen

    def _backwards(self, x: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """From the last place: the expected T from there on if it is chosen, and the gap if not."""
        ahead = np.zeros((*x.shape[:2], len(self._states) + 1, x.shape[3]))
        for j in reversed(range(x.shape[2])):
            if_taken = ahead[:, :, :-1] + x[:, :, j, None]
            gap = if_taken - ahead[:, :, 1:]
            yield j, if_taken, gap
            ahead[:, :, 1:] += gap * self._taken[j][:, None]


def _moved(held: Floats, leaving: Floats) -> Floats:
    """With what leaves each state passed to the one below it."""
    moved = held - leaving
    moved[..., :-1, :] += leaving[..., 1:, :]
    return moved
