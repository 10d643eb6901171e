"""The exact conditional likelihood of matched sets (docs/outcome-models.md#matched-sets).

Sets of like size are stacked side by side, so that each operation serves them all. A set with
more cases than controls is turned over: its controls are the ones chosen, with −η.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.numerics.likelihoods.base import Likelihood, Point
from mebridge.numerics.likelihoods.subsets import OneChosen, SeveralChosen
from mebridge.numerics.linalg import Basis, less_group_means, orthogonalise_centred


class _Stack(NamedTuple):
    """``rows`` is places × sets, and a smaller set's first places are not ``filled``."""

    rows: Ints
    filled: Bools
    signs: Floats
    chosen: Floats
    counts: Ints

    def log_odds(self, eta: Floats) -> Floats:
        """Relative to each set's largest. An empty place repeats a row of its set."""
        signed = eta[:, self.rows] * self.signs
        return signed - signed.max(axis=1, keepdims=True)

    def law(self, log_odds: Floats) -> OneChosen | SeveralChosen:
        odds = np.exp(log_odds) * self.filled
        return OneChosen(odds) if self.counts.max() == 1 else SeveralChosen(odds, self.counts)


@dataclass(frozen=True, eq=False)
class Matched(Likelihood):
    """``sets`` are numbered from 0, and each has a case and a control."""

    cases: Floats
    sets: Ints

    @cached_property
    def _stacks(self) -> list[_Stack]:
        sizes, cases = np.bincount(self.sets), np.bincount(self.sets, self.cases).astype(int)
        counts, signs = np.minimum(cases, sizes - cases), np.where(2 * cases > sizes, -1.0, 1.0)
        order, ends = np.argsort(self.sets, kind="stable"), np.cumsum(sizes)
        kinds = 64 * np.ceil(np.log2(sizes)) + np.ceil(np.log2(counts))
        stacks = []
        for kind in np.unique(kinds):
            own = np.flatnonzero(kinds == kind)
            from_end = np.arange(sizes[own].max(), 0, -1)[:, None]
            rows, filled = (
                order[ends[own] - np.minimum(from_end, sizes[own])],
                from_end <= sizes[own],
            )
            chosen = ((self.cases[rows] == 1) == (signs[own] > 0)) & filled
            stacks.append(_Stack(rows, filled, signs[own], chosen.astype(float), counts[own]))
        return stacks

    @cached_property
    def _places(self) -> Ints:
        """Where each row is, once the stacks are laid end to end."""
        rows = np.concatenate([stack.rows.ravel() for stack in self._stacks])
        filled = np.flatnonzero(np.concatenate([stack.filled.ravel() for stack in self._stacks]))
        return filled[np.argsort(rows[filled])]

    @property
    def cells(self) -> int:
        return sum(stack.rows.size * int(stack.counts.max()) for stack in self._stacks)

    def basis(self, matrix: Floats) -> Basis:
        return orthogonalise_centred(matrix, less_group_means(matrix, self.sets))

    def at(self, x: Floats, theta: Floats) -> Point:
        eta, stacks = self.linear(x, theta)[:, 0], self._stacks
        log_odds = [stack.log_odds(eta) for stack in stacks]
        laws = [stack.law(each) for stack, each in zip(stacks, log_odds, strict=True)]
        pairs = list(zip(stacks, laws, strict=True))

        def loss() -> Floats:
            own = (np.tensordot(each, s.chosen) for s, each in zip(stacks, log_odds, strict=True))
            return np.sum([law.log_total() - x for law, x in zip(laws, own, strict=True)], axis=0)

        return Point(
            self._by_row([(s.chosen - law.chances) * s.signs for s, law in pairs])[:, None],
            np.sum([law.covariance(x.take(s.rows, axis=2)) for s, law in pairs], axis=0),
            loss,
            lambda: self._by_row([law.pulls(x.take(s.rows, axis=2)) for s, law in pairs]),
        )

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """New cases, as many in each set as it has."""
        drawn = [(s, s.law(s.log_odds(eta[None])).draw(rng)) for s in self._stacks]
        return self._by_row([np.where(s.signs > 0, chosen, ~chosen) for s, chosen in drawn]) * 1.0

    def _by_row(self, stacked: list[Floats]) -> Floats:
        flat = [each.reshape(*each.shape[:-2], -1) for each in stacked]
        return np.concatenate(flat, axis=-1).take(self._places, axis=-1)
