"""What fitting any outcome model takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.numerics.linalg import Basis


class Times(Protocol):
    @property
    def strata(self) -> Ints: ...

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


class NoConvergenceError(Exception):
    """There is no interior maximum. ``drift`` is the last step of each coefficient, if any."""

    def __init__(self, drift: Floats | None = None) -> None:
        super().__init__(drift)
        self.drift = drift


class NoEventsError(Exception):
    """The rows hold nothing to fit."""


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
