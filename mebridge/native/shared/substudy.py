"""What the methods built on an internal calibration sub-study share (Freedman and others 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats, Ints
from mebridge.native.shared.model import collinearity
from mebridge.numerics.linalg import Basis, CollinearError, independent_columns, orthogonalise
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

# Less than this share of the references' variance is only rounding.
NOTHING_LEFT = 1e-12


@dataclass(frozen=True, eq=False)
class References:
    """The sub-study's ``rows``: each one's number of references, their mean, and their sum of
    squares about that mean.
    """

    rows: Ints
    counts: Floats
    means: Floats
    squares: Floats

    @classmethod
    def of(cls, error: ErrorDescription, sample: Sample) -> "References":
        rows = np.flatnonzero(error._in_substudy(sample.table))
        values = np.array([sample.table.values[name][rows] for name in error._partial_columns])
        counts = np.sum(~np.isnan(values), axis=0, dtype=float)
        means = np.nansum(values, axis=0) / counts
        return cls(rows, counts, means, np.nansum((values - means) ** 2, axis=0))

    def within(self, rows: Ints) -> "References":
        """Those among these sorted rows, numbered by their position there."""
        kept = np.isin(self.rows, rows, kind="table")
        positions = np.searchsorted(rows, self.rows[kept])
        return References(positions, self.counts[kept], self.means[kept], self.squares[kept])


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows that get a model of their own: the cases, the controls, or all."""

    name: str
    rows: Ints
    predictors: Floats
    names: list[str]

    @property
    def words(self) -> str:
        return "rows" if self.name == "all" else self.name

    def check_size(self, count: int, words: str) -> None:
        if count <= len(self.names):
            raise MebridgeError(
                f"The {words} number only {count}, and a regression on "
                f"{quoted(self.names)} needs at least {len(self.names) + 1}. Collect more, or use "
                "fewer covariates."
            )

    def basis(self, predictors: Floats, words: str) -> Basis:
        """Of the predictors on some of the rows, or a refusal that calls those rows ``words``."""
        self.check_size(len(predictors), words)
        try:
            return orthogonalise(predictors)
        except CollinearError as error:
            raise MebridgeError(
                f"Among the {words}, {collinearity(error, self.names)}. "
                "Every term must vary there: merge rare levels, or remove the term."
            ) from None


def conditioning_columns(study: Study, without: Sequence[int] = ()) -> list[int]:
    """The design's other columns, less those that an intercept makes redundant."""
    columns = [j for j in range(len(study.design.columns)) if j not in without]
    if study.analysis._parsed.has_intercept:
        return columns[1:]
    matrix = study.sample.matrix[:, columns]
    kept = independent_columns(np.column_stack([np.ones(len(matrix)), matrix]))
    return [columns[j - 1] for j in kept[1:]]


def outcome_strata(study: Study, sample: Sample, columns: list[int]) -> list[Stratum]:
    """Condition on a binary outcome by splitting the rows, and on any other by regression."""
    names = [INTERCEPT, *(study.design.names[j] for j in columns)]
    predictors = np.column_stack([np.ones(len(sample)), sample.matrix[:, columns]])
    if not study.analysis._model.is_binary:
        predictors = np.column_stack([predictors, sample.outcome])
        return [Stratum("all", np.arange(len(sample)), predictors, [*names, "(outcome)"])]
    groups = {"controls": sample.outcome == 0, "cases": sample.outcome == 1}
    return [Stratum(name, np.flatnonzero(g), predictors[g], names) for name, g in groups.items()]


def check_variance_left(
    variable: str, stratum: Stratum, references: References, observed: float, noise: float
) -> None:
    if not observed - noise > NOTHING_LEFT * references.means.var():
        raise negative_variance(variable, f"among the sub-study's {stratum.words}", observed, noise)


def negative_variance(variable: str, where: str, observed: float, noise: float) -> MebridgeError:
    return MebridgeError(
        f"The estimate of var(X) for {variable!r} is zero or negative {where}: given the other "
        f"variables its references have variance {observed:.4g}, and their noise alone accounts "
        f"for {noise:.4g}. Check that they measure the same thing on one scale, collect more, or "
        "use regression_calibration with variant='standard'."
    )
