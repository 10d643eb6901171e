"""Tests of what decided which rows were validated, and of what a record depends on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mebridge._typing import Bools, Floats, Ints

BY_RECORD, BY_OUTCOME = "by record", "by outcome"
# Strict, since a plain result changes the estimate unasked.
PLAIN = 0.001
_TIED_FITS = 1e-9
_NO_VARIANCE = 1e-9
# Of a column's length. Less than this is only rounding.
_NOTHING = 1e-7


class ChiSquare(NamedTuple):
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, self.statistic)) if self.df else 1.0

    @property
    def is_plain(self) -> bool:
        return self.p_value < PLAIN


class Choice:
    """Which rows were ``chosen``, beside what could have chosen them.

    ``groups`` are the tenths of the outcome, or None where that is not another variable.
    ``clusters`` are numbered from 0.
    """

    def __init__(
        self,
        chosen: Bools,
        recorded: Floats,
        is_categorical: bool,
        others: Floats,
        groups: Ints | None,
        clusters: Ints | None = None,
    ) -> None:
        self._chosen, self._others, self._clusters = chosen.astype(float), others, clusters
        self._has_cells = is_categorical and groups is not None
        self._outcome = others[:, :0] if groups is None else indicators(groups)
        if is_categorical:
            self._record = indicators(recorded)
        else:
            ranks = _twice_the_rank(recorded) / (2 * len(recorded))
            self._record = np.column_stack([ranks, ranks**2])

    @classmethod
    def of(
        cls,
        chosen: Bools,
        recorded: Floats,
        is_categorical: bool,
        others: Floats,
        outcome: Floats | None,
        clusters: Ints | None,
    ) -> "Choice":
        groups = None if outcome is None else tenths(outcome)
        return cls(chosen, recorded, is_categorical, others, groups, clusters)

    def by_record(self) -> ChiSquare:
        return self._test(self._record, self._others, self._outcome)

    def by_outcome(self) -> ChiSquare:
        return self._test(self._with_record(self._outcome), self._others, self._record)

    def by_others(self) -> ChiSquare:
        return self._test(self._with_record(span(self._others)), self._record, self._outcome)

    def questions(self, stated: str | None) -> dict[str, ChiSquare]:
        """Those that the user's statement leaves open."""
        asked = {} if stated else {BY_RECORD: self.by_record()}
        if self._has_cells and is_by_record(stated, asked):
            asked[BY_OUTCOME] = self.by_outcome()
        return asked

    def _with_record(self, columns: Floats) -> Floats:
        products = columns[:, :, None] * self._record[:, None]
        return np.column_stack([columns, products.reshape(len(columns), -1)])

    def _test(self, tested: Floats, *given: Floats) -> ChiSquare:
        """A score test within strata of the chance of being chosen, whose variances differ."""
        n, chosen = len(tested), self._chosen - self._chosen.mean()
        if not chosen.any() or not tested.size:
            return ChiSquare(0.0, 0)
        basis = span(np.column_stack(given))
        strata = tenths(basis @ (chosen @ basis) / n, _TIED_FITS)
        basis = span(np.column_stack([basis, indicators(strata)]))
        left = np.column_stack([chosen, tested - tested.mean(axis=0)])
        left -= basis @ (basis.T @ left) / n
        chosen, tested = left[:, 0], left[:, 1:]
        variances = np.bincount(strata, chosen**2)[strata] / np.bincount(strata)[strata]
        score = chosen @ tested
        test = _standardised(score, (tested.T * variances) @ tested, n)
        if self._clusters is None or (sizes := np.bincount(self._clusters)).max() < 2:
            return test
        sums = np.column_stack([np.bincount(self._clusters, chosen * each) for each in tested.T])
        parts = sums - np.outer(sizes / n, score)
        robust = _standardised(score, parts.T @ parts, n)
        return ChiSquare(min(test.statistic, robust.statistic), test.df)


def _standardised(score: Floats, variance: Floats, rows: int) -> ChiSquare:
    sizes, directions = np.linalg.eigh(variance)
    kept = sizes > _NO_VARIANCE * rows
    return ChiSquare(float(np.sum((score @ directions)[kept] ** 2 / sizes[kept])), int(kept.sum()))


def is_by_record(stated: str | None, asked: dict[str, ChiSquare]) -> bool:
    return stated == "recorded" or is_plain(asked, BY_RECORD)


def is_plain(asked: dict[str, ChiSquare], question: str) -> bool:
    return question in asked and asked[question].is_plain


def association(pairs: Iterable[tuple[Floats, Floats]]) -> ChiSquare:
    """Of two sets of columns, summed over strata. For two factors it is nearly Pearson's χ²."""
    statistic, df = 0.0, 0
    for first, second in pairs:
        if (n := len(first)) > 1:
            correlations = span(first).T @ span(second) / n
            statistic, df = statistic + (n - 1) * np.sum(correlations**2), df + correlations.size
    return ChiSquare(float(statistic), df)


def tenths(values: Floats, tied: float = 0.0) -> Ints:
    """Equal values share a tenth, and the two values of a binary variable never do."""
    return 5 * _twice_the_rank(values, tied) // len(values)


def indicators(values: Floats | Ints) -> Floats:
    return (values[:, None] == np.unique(values)[1:]).astype(float)


def _twice_the_rank(values: Floats, tied: float = 0.0) -> Ints:
    order = np.argsort(values)
    ordered, ranks = values[order], np.empty(len(values), dtype=np.int64)
    ranks[order] = ordered.searchsorted(ordered - tied) + ordered.searchsorted(
        ordered + tied, "right"
    )
    return ranks


def span(columns: Floats) -> Floats:
    """Orthogonal columns of mean 0 and mean square 1 that span these, once centred."""
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    if not varying.size:
        return varying
    varying = varying - varying.mean(axis=0)
    directions, sizes, _ = np.linalg.svd(
        varying / np.linalg.norm(varying, axis=0), full_matrices=False
    )
    return directions[:, sizes > _NOTHING] * np.sqrt(len(varying))
