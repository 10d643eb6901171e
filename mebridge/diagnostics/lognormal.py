"""The model behind calibration on the original scale, fitted a variable at a time to check it."""

from dataclasses import dataclass

import numpy as np

from mebridge._typing import Floats
from mebridge.spec.errors import Known
from mebridge.spec.errors.kinds import on_additive_scale
from mebridge.spec.prepared import Study
from mebridge.spec.substudy import calibrating_rows

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Lognormal:
    """log W = ``fitted`` + ``residuals``, whose variance is V + Eᵢ (docs/error-kinds.md).

    ``weights`` sum to one, and are zero on rows that do not calibrate. ``basis`` spans Z and a
    constant, and is orthonormal under them.
    """

    weights: Floats
    basis: Floats
    fitted: Floats
    residuals: Floats
    truth_variance: Floats | float
    error_variances: Floats

    @property
    def variances(self) -> Floats:
        return self.truth_variance + self.error_variances

    @property
    def reliabilities(self) -> Floats:
        return self.truth_variance / self.variances

    def given_measure(self) -> tuple[Floats, Floats]:
        """The mean and variance of log X given W and Z: mᵢ and Cᵢ."""
        kept = self.reliabilities
        return self.fitted + kept * self.residuals, kept * self.error_variances

    def calibrated(self) -> Floats:
        mean, variance = self.given_measure()
        return np.exp(mean + variance / 2)


def fit_lognormal(study: Study, column: int) -> Lognormal | None:
    """None if the error leaves the truth no variance, which the engines refuse."""
    (name,) = study.design.columns[column].uses(study.analysis._error_prone)
    (weights, basis), logs = calibrating_basis(study), np.log(study.sample.values[name])
    residuals = unexplained(logs, basis, weights)
    errors = error_variances(study, name, logs)
    free = 1 - basis.shape[1] / np.count_nonzero(weights)
    if free <= 0 or not (truth := weights @ (residuals**2 / free - errors)) > 0:
        return None
    return Lognormal(weights, basis, logs - residuals, residuals, truth, errors)


def calibrating_basis(study: Study, *further: Floats) -> tuple[Floats, Floats]:
    """The weights, and a basis of the exact columns, the strata and any ``further`` columns."""
    sample = study.sample
    weights = sample.weights * calibrating_rows(study.analysis, sample)
    weights = weights / weights.sum()
    exact = np.column_stack([sample.matrix[:, exact_columns(study)], *further])
    if sample.follow_up is not None:
        strata = sample.follow_up.strata
        exact = np.column_stack([exact, strata[:, None] == np.arange(1, strata.max() + 1)])
    return weights, orthonormal_basis(exact, weights)


def exact_columns(study: Study) -> list[int]:
    """Those of the design's columns that vary and have no error."""
    error_prone = study.design.using(study.analysis._error_prone)
    varying = np.flatnonzero(np.ptp(study.sample.matrix, axis=0) > 0)
    return [j for j in varying.tolist() if j not in error_prone]


def centred(columns: Floats, weights: Floats) -> Floats:
    """About their weighted means, and at most 1 in size so that their powers do not overflow."""
    columns = columns - weights @ columns
    size = np.abs(columns).max(axis=0)
    return columns / np.where(size > 0, size, 1)


def orthonormal_basis(columns: Floats, weights: Floats) -> Floats:
    """Of the columns and a constant. Collinear ones are left for the engines to name."""
    columns = np.column_stack([np.ones(len(weights)), centred(columns, weights)])
    values, vectors = np.linalg.eigh((columns.T * weights) @ columns)
    kept = values > _RANK_TOLERANCE * values[-1]
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def unexplained(values: Floats, basis: Floats, weights: Floats) -> Floats:
    return values - basis @ ((weights * values) @ basis)


def error_variances(study: Study, name: str, measured: Floats) -> Floats:
    """Of a variable with a known size or replicates, on the scale on which its error adds."""
    error, sample = study.analysis._error_of(name), study.sample
    if error._replicates:
        measures = np.array([sample.table.values[each] for each in error._replicates])
        counts = error._counts(sample.table)
        return (
            np.nansum((on_additive_scale(error, measures) - measured) ** 2)
            / np.sum(counts - 1)
            / counts
        )
    variances = error._given_variances(sample.table, name)
    if variances is None:
        assert isinstance(error, Known)
        reliability = float(error._sizes[error._variables.index(name)])
        variances = (1 - reliability) * np.cov(measured, aweights=sample.weights)
    return np.ones(len(measured)) * variances
