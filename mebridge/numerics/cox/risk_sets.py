"""Sums over the risk sets of a Cox model, for many columns at once.

The partial likelihood has one term for each event. With events ordered by stratum and time, a row
is at risk for a run of consecutive terms, so all the sums are one running total. Under Efron's
rule, the k-th of d tied terms (from 0) leaves out the share k / d of each of those d rows.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mebridge._typing import Bools, Floats, Ints


class RiskSets:
    """The matrix C whose entry (t, i) is row i's share in the risk set of term t.

    A running total drops a row by subtracting it, which loses digits when it outweighs the rows
    that remain. ``careful`` sums only add, along a binary tree, and take several times as long.
    """

    def __init__(
        self, start: Ints, stop: Ints, events: Bools, strata: Ints, weights: Floats, efron: bool
    ) -> None:
        """``start`` and ``stop`` are ranks of times, from 0."""
        origin = strata * (stop.max() + 1)
        rows = np.flatnonzero(events)
        self.event_rows = rows[np.argsort((origin + stop)[rows], kind="stable")]
        keys = (origin + stop)[self.event_rows]
        self._first = np.searchsorted(keys, origin + start, side="right")
        self._end = np.searchsorted(keys, origin + stop, side="right")
        self.subtracts = bool(self._first.any())

        _, self._tie_starts, self._tie, sizes = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        self._tie_sizes = sizes[self._tie]
        self.term_weights = self.mean_over_ties(weights[self.event_rows, None])[:, 0]
        self._left_out = None
        if efron and sizes.max() > 1:
            terms = np.arange(len(keys))
            shares = (terms - self._tie_starts[self._tie]) / self._tie_sizes
            self._left_out = (
                csr_array((shares, (terms, self._tie))),
                _indicators(self._tie, self.event_rows, (len(sizes), len(stop))),
            )

        # Going back in time, a row joins at its last term and leaves before its first.
        shape, at_risk = (len(keys), len(stop)), np.flatnonzero(self._first < self._end)
        late = at_risk[self._first[at_risk] > 0]
        self._changes = _indicators(self._end[at_risk] - 1, at_risk, shape) - _indicators(
            self._first[late] - 1, late, shape
        )
        self.at_risk = self._first < self._end

    def over_rows(self, values: Floats, careful: bool) -> Floats:
        """C times an array whose first axis is the rows."""
        flat = values.reshape(len(values), -1)
        if careful and self.subtracts:
            sums = self._tree[0] @ (self._tree[1] @ flat)
        else:
            sums = self._changes @ flat
            np.cumsum(sums[::-1], axis=0, out=sums[::-1])
        if self._left_out:
            sums -= self._left_out[0] @ (self._left_out[1] @ flat)
        return sums.reshape(-1, *values.shape[1:])

    def over_terms(self, values: Floats, careful: bool) -> Floats:
        """The transpose of C times an array whose first axis is the terms."""
        flat = values.reshape(len(values), -1)
        if careful and self.subtracts:
            sums = self._tree[1].T @ (self._tree[0].T @ flat)
        else:
            sums = self._changes.T @ np.cumsum(flat, axis=0)
        if self._left_out:
            sums -= self._left_out[1].T @ (self._left_out[0].T @ flat)
        return sums.reshape(-1, *values.shape[1:])

    def mean_over_ties(self, values: Floats) -> Floats:
        """For each term, the mean over the terms tied with it."""
        totals = np.add.reduceat(values, self._tie_starts, axis=0)[self._tie]
        return (totals.T / self._tie_sizes).T

    @cached_property
    def _tree(self) -> tuple[csr_array, csr_array]:
        """The nodes above each term, and the fewest nodes that cover each row's run of terms."""
        count = len(self.event_rows)
        depth = count.bit_length()
        terms, leaves = np.arange(count), 1 << depth
        above = (terms + leaves) >> np.arange(depth + 1)[:, None]
        low, high = self._first + leaves, self._end + leaves
        nodes, rows = [], []
        while (is_open := low < high).any():
            for edge, node in ((low, low), (high, high - 1)):
                rows.append(np.flatnonzero(is_open & (edge % 2 == 1)))
                nodes.append(node[rows[-1]])
            low, high = (low + 1) // 2, high // 2
        return (
            _indicators(np.tile(terms, depth + 1), above.ravel(), (count, 2 * leaves)),
            _indicators(np.concatenate(nodes), np.concatenate(rows), (2 * leaves, len(low))),
        )


def _indicators(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
