"""What fitting any outcome model takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.numerics.linalg import Basis, CollinearError


class Times(Protocol):
    @property
    def strata(self) -> Ints: ...

    @property
    def times(self) -> Floats:
        """A column of stops, after one of starts if there are any."""

    def ranks(self) -> tuple[Ints, Ints]:
        """Of each row's start and stop."""


class Observed(Protocol):
    """What stays fixed when a model's columns change. With times, ``outcome`` marks the events."""

    @property
    def outcome(self) -> Floats: ...

    @property
    def weights(self) -> Floats: ...

    @property
    def offset(self) -> Floats: ...

    @property
    def follow_up(self) -> Times | None: ...

    @property
    def levels(self) -> tuple[str, ...]:
        """Of an outcome that holds positions among them."""

    @property
    def sets(self) -> Ints | None:
        """Each row's matched set, numbered from 0."""


class NoConvergenceError(Exception):
    """There is no interior maximum. ``drift`` is the last step of each coefficient, if any.

    With ``is_r_default`` there is one, but R's default start and iterations do not reach it.
    """

    def __init__(self, drift: Floats | None = None, is_r_default: bool = False) -> None:
        super().__init__(drift, is_r_default)
        self.drift, self.is_r_default = drift, is_r_default


class NoEventsError(Exception):
    """The rows hold nothing to fit: no events, or none at the level that is its argument."""


@dataclass(frozen=True, eq=False)
class ModelFit(ABC):
    """``rotated`` are the coefficients of ``basis.q``."""

    basis: Basis
    rotated: Floats

    @cached_property
    def coefficients(self) -> Floats:
        return self.basis.r_inverse @ self.rotated

    @property
    def df(self) -> float:
        """For tests. R's rule: t where a dispersion is estimated, and normal (inf) elsewhere."""
        return np.inf

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    @abstractmethod
    def covariance(self) -> Floats:
        """Model-based."""

    @abstractmethod
    def scores(self) -> tuple[Floats, Floats]:
        """In the basis: each row's score, n × p, and the observed information."""

    @abstractmethod
    def influence(self) -> Floats:
        """Each row's influence on the coefficients, n × p. Its cross-product is the sandwich."""

    @abstractmethod
    def sensitivity(self, column: int) -> Floats:
        """The derivative of the coefficients in each row's value of one column, n × p."""


@dataclass(frozen=True, eq=False)
class Refits:
    """The fits that succeeded; ``succeeded`` marks them among those tried."""

    coefficients: Floats
    covariances: Floats
    succeeded: Bools


@dataclass(eq=False)
class ScoreTotals:
    """Row scores and observed information, added up over refits in the Refitter's basis."""

    scores: Floats
    information: Floats


class Refitter(ABC):
    """Fits one model to blocks of data sets that differ from a fitted one in a few columns."""

    block_size: int

    def __init__(self, rows: int, to_original: Floats) -> None:
        """``to_original`` takes coefficients from the basis in which the refits are made."""
        self._rows, self._to_original = rows, to_original

    @abstractmethod
    def fit(
        self,
        columns: Sequence[Floats],
        totals: ScoreTotals | None = None,
        outcomes: Floats | None = None,
    ) -> Refits:
        """``columns`` has a (data sets × rows) array for each varying column.

        ``outcomes`` is such an array if a binary outcome varies, and then no column need.
        """

    def new_totals(self) -> ScoreTotals:
        p = len(self._to_original)
        return ScoreTotals(np.zeros((p, self._rows)), np.zeros((p, p)))

    def influence(self, totals: ScoreTotals) -> Floats:
        """Each row's influence on the mean of the refits, n × p."""
        return totals.scores.T @ np.linalg.solve(totals.information, self._to_original.T)


class NewtonRefitter(Refitter):
    """Starts each block from the mean of the last."""

    _start: Floats

    def _finish(
        self, rotated: Floats, information: Floats, succeeded: Bools, totals: ScoreTotals | None
    ) -> Refits:
        rotated, information, back = rotated[succeeded], information[succeeded], self._to_original
        if totals:
            totals.information += information.sum(axis=0)
        if succeeded.any():
            self._start = rotated.mean(axis=0)
        return Refits(rotated @ back.T, back @ np.linalg.inv(information) @ back.T, succeeded)


class OneByOne(Refitter):
    """Fits each data set from scratch. It serves any model, but is the slow way."""

    block_size = 10

    def __init__(
        self,
        matrix: Floats,
        varying: list[int],
        fit: Callable[[Floats, Floats | None], ModelFit],
        parameters: int = 0,
    ) -> None:
        """``fit`` takes a matrix, and any new outcomes. By default each column has a parameter."""
        super().__init__(len(matrix), np.eye(parameters or matrix.shape[1]))
        self._matrix, self._varying, self._fit = matrix.copy(order="F"), varying, fit

    def fit(
        self,
        columns: Sequence[Floats],
        totals: ScoreTotals | None = None,
        outcomes: Floats | None = None,
    ) -> Refits:
        count, p = len(columns[0] if outcomes is None else outcomes), len(self._to_original)
        coefficients, covariances = np.empty((count, p)), np.empty((count, p, p))
        succeeded = np.zeros(count, dtype=bool)
        for b in range(count):
            for j, column in zip(self._varying, columns, strict=True):
                self._matrix[:, j] = column[b]
            try:
                fit = self._fit(self._matrix, None if outcomes is None else outcomes[b])
            except (CollinearError, NoConvergenceError):
                continue
            coefficients[b], covariances[b], succeeded[b] = fit.coefficients, fit.covariance, True
            if totals:
                (scores, information), r = fit.scores(), fit.basis.r
                totals.scores += (scores @ r).T
                totals.information += r.T @ information @ r
        return Refits(coefficients[succeeded], covariances[succeeded], succeeded)
