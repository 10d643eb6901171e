"""What every part of a rehearsal knows of the user's study, and what each law of error offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
from scipy.special import fdtrc

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats, Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.kinds import BERKSON
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.table import Table, read_columns

Columns = dict[str, Floats]
# A feature of the data is mimicked only at a p-value below this. Mimicking what is only chance
# would give a sound method a bias that it does not have.
PLAIN = 0.002
_MOST_STRATA = 50


def refuse(reason: str) -> NoReturn:
    raise MebridgeError(f"check_fit cannot simulate this study: {reason}.")


@dataclass(eq=False)
class Scene:
    """``trusted`` gathers what is assumed.

    Anything in ``untested`` rules out a verdict, and anything in ``strained`` rules out a pass.
    """

    study: Study
    trusted: list[str] = field(default_factory=list)
    untested: list[str] = field(default_factory=list)
    strained: list[str] = field(default_factory=list)

    @property
    def sample(self) -> Sample:
        return self.study.sample

    @property
    def hidden(self) -> list[str]:
        """The variables whose recorded value follows from the true one."""
        return [v for e in self.study.analysis.errors if e._kind != BERKSON for v in e._variables]

    def exact(self, table: Table | None = None, also_in: Table | None = None) -> Floats:
        """A constant and the exact columns, less any that the table ``also_in`` lacks."""
        table, design = self.sample.table if table is None else table, self.study.design
        columns = [c for c in design.columns if c.parts and not c.uses(self.hidden)]
        if also_in is not None:
            columns = [c for c in columns if set(c._raw_columns) <= also_in.values.keys()]
        return np.column_stack([np.ones(len(table)), *(c.evaluate(table.values) for c in columns)])

    def covariates(self) -> Floats:
        """All that a true value is kept in step with: the exact columns, offset and strata."""
        columns, follow_up = [self.exact(), self.sample.offset], self.sample.follow_up
        if follow_up and (count := follow_up.strata.max() + 1) <= _MOST_STRATA:
            columns.append(np.eye(count)[follow_up.strata])
        return np.column_stack(columns)

    def external(self, error: ErrorDescription) -> Table:
        """Its complete rows. A naive fit has not read them."""
        if self.sample.table_index(error) is not None:
            return self.sample.table_of(error)
        assert error._external is not None
        own = error._external_columns
        numeric, levelled = ((), own) if error._is_categorical else (own, ())
        table = read_columns(
            error._external, own, numeric=numeric, categorical=levelled, source="the external table"
        )
        return table.take(np.flatnonzero(table.complete(own)))


class Law(ABC):
    """How the variables of one kind of description come to be recorded."""

    def realise(self, rng: np.random.Generator) -> Columns:
        """Any true values that differ from one study to the next."""
        return {}

    @abstractmethod
    def measure(self, truth: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        """The main table's columns, with no blanks yet."""

    def redescribe(
        self, truth: Columns, population: Table, rows: Ints, rng: np.random.Generator
    ) -> dict[str, ErrorDescription]:
        """By variable, descriptions with a new external sample of these ``rows``."""
        return {}


class NoisyLaw(Law):
    """On the scale on which errors add, a recorded value is a signal plus noise.

    ``recorded`` is rows × variables, and ``covariance`` is the noise's, for each row or for all.
    """

    variables: list[str]
    recorded: Floats
    covariance: Floats
    # Those whose noise is plainly not normal, so that the recorded tails are not the truth's.
    misshapen: frozenset[str] = frozenset()

    @abstractmethod
    def truth(self, signal: Floats) -> Columns: ...


def regress(outcome: Floats, columns: Floats) -> tuple[Floats, Floats, int]:
    """Least squares: the coefficients, the residuals, and their degrees of freedom."""
    scale = np.sqrt(np.mean(columns**2, axis=0))
    scale[scale == 0] = 1
    scaled, _, rank, _ = np.linalg.lstsq(columns / scale, outcome, rcond=1e-10)
    coefficients = (scaled.T / scale).T
    return coefficients, outcome - columns @ coefficients, len(outcome) - int(rank)


def plainly_adds(outcome: Floats, base: Floats, extra: Floats) -> bool:
    """By an F test."""
    _, before, df_before = regress(outcome, base)
    _, after, df = regress(outcome, np.column_stack([base, extra]))
    gain, left = before @ before - after @ after, after @ after
    if df < 1 or df == df_before or gain <= 1e-12 * (outcome @ outcome):
        return False
    return bool(left == 0 or fdtrc(df_before - df, df, gain / (df_before - df) / left * df) < PLAIN)


def matrix_power(matrices: Floats, power: float) -> Floats:
    """Of covariance matrices, which may be singular if the power is positive."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def correlated(standard: Floats, covariance: Floats) -> Floats:
    """Rows × variables of independent noise, given a covariance for each row or one for all."""
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    if standard.shape[1] == 1:
        return standard * sd
    unit = np.where(sd > 0, sd, 1)
    root = matrix_power(covariance / unit[..., None] / unit[..., None, :], 0.5)
    return (root @ standard[..., None])[..., 0] * sd
