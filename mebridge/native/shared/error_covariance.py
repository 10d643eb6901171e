"""Each row's error covariance Eᵢ, from known sizes, replicates or validation (docs/errors.md).

For multiplicative error it is that of the logarithm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.shared.sandwich import Influence
from mebridge.native.shared.validated_size import validated_sizes
from mebridge.numerics.linalg import smallest_correlation_eigenvalue
from mebridge.results.steps import Step
from mebridge.spec.errors import ErrorDescription, Known
from mebridge.spec.errors.kinds import (
    MULTIPLICATIVE,
    additive_label,
    on_additive_scale,
    variables_of_kind,
)
from mebridge.spec.sample import Sample
from mebridge.spec.units import Units


class Entry(NamedTuple):
    """Eᵢ[a, b] = value × factor. ``influence`` is each main row's on an estimated ``value``.

    Validation data may lie in any table, so they give ``validated`` in its place.
    """

    a: str
    b: str
    value: Floats | float
    factor: Floats | float = 1.0
    influence: Floats | None = None
    validated: Influence | None = None

    @property
    def by_table(self) -> Influence:
        """Empty if ``value`` is not estimated."""
        return (self.validated or {}) if self.influence is None else {None: self.influence}


@dataclass(frozen=True, eq=False)
class ErrorCovariance:
    variables: list[str]
    entries: list[Entry]
    replicated: list[str]
    logged: Sequence[str] = ()

    def labels(self, variables: Sequence[str]) -> list[str]:
        return [additive_label(name, self.logged) for name in variables]

    def by_row(self) -> Floats:
        """Rows × q × q, with a single row if all are alike."""
        return self._matrices([(e, e.value * e.factor) for e in self.entries], self.variables)

    def estimated(self) -> Iterator[tuple[Floats, Floats]]:
        """For each estimated parameter: the rows' influence on it, and the slope of Eᵢ in it."""
        for entry in self.entries:
            if entry.influence is not None:
                yield entry.influence, self._matrices([(entry, entry.factor)], self.variables)

    def steps(self) -> list[Step]:
        names, replicated = self.labels(self.variables), self.replicated
        steps = [
            Step.of("error covariance", "covariance", self.by_row().mean(axis=0), names, names)
        ]
        if replicated:
            one = self._matrices(
                [(e, e.value) for e in self.entries if e.a in replicated], replicated
            )
            name, labels = "replicate error covariance", self.labels(replicated)
            steps.insert(0, Step.of(name, "covariance", one, labels, labels))
        return steps

    @staticmethod
    def _matrices(cells: Sequence[tuple[Entry, Floats | float]], variables: list[str]) -> Floats:
        rows = max(np.size(values) for _, values in cells)
        matrices = np.zeros((rows, len(variables), len(variables)))
        for entry, values in cells:
            a, b = variables.index(entry.a), variables.index(entry.b)
            matrices[:, a, b] = matrices[:, b, a] = values
        return matrices


def error_covariance(errors: Sequence[ErrorDescription], sample: Sample) -> ErrorCovariance:
    replicates = [error for error in errors if error._replicates]
    validations = [error for error in errors if error._truth]
    entries = [e for error in errors if isinstance(error, Known) for e in _known(error, sample)]
    entries += [_replicates(*pair, sample) for pair in combinations_with_replacement(replicates, 2)]
    sizes = validated_sizes(validations, sample)
    entries += [Entry(*pair, value, validated=rows) for pair, (value, rows) in sizes.items()]
    variables = [name for error in errors for name in error._variables]
    replicated, logged = (
        [e._variable for e in replicates],
        variables_of_kind(errors, MULTIPLICATIVE),
    )
    covariance = ErrorCovariance(variables, entries, replicated, logged)
    if len(variables) > 1:
        matrices = covariance.by_row()
        variances = np.diagonal(matrices, axis1=1, axis2=2)
        stray = (variances == 0) & matrices.any(axis=2)
        if stray.any() or smallest_correlation_eigenvalue(matrices, variances).min() < -1e-10:
            raise MebridgeError(
                f"The error covariance of {quoted(variables)} is not positive semi-definite: it "
                "implies a correlation beyond ±1. Correct cov=, or if the covariance is "
                "estimated, measure the variables on the same rows and occasions."
            )
    return covariance


def unbiased_weights(weights: Floats, units: Units | None = None) -> Floats:
    """aᵢ(1 − aᵢ / Σa). Their sum is the divisor of a weighted covariance: n − 1 without weights.

    For values that the rows of a unit share, the unit's total takes the place of the second aᵢ.
    """
    return weights * (1 - (weights if units is None else units.totals(weights)) / weights.sum())


def measurement_weights(error: ErrorDescription, sample: Sample) -> Floats:
    """The rows' weights in the variance behind a reliability, which counts each unit once."""
    return sample.units_of(error).once(sample.weights) if error._unit else sample.weights


def check_error_fits(names: Sequence[str], available: Floats, error: Floats) -> None:
    """Refuse an ``error`` covariance that leaves nothing of the ``available`` one."""
    if smallest_correlation_eigenvalue(available - error, np.diag(available)) > 1e-12:
        return
    for j, name in enumerate(names):
        if error[j, j] >= available[j, j] * (1 - 1e-12):
            bound = max(available[j, j], 0)
            raise MebridgeError(
                f"The error variance of {name!r}, {error[j, j]:.6g}, is larger than the data "
                f"allow: it must be below {bound:.6g} (sd {np.sqrt(bound):.6g}), the variance "
                f"that {name!r} has left given the exact covariates. Check the size, and that an "
                "sd was not given for a variance or the reverse. A reliability must exceed the "
                f"R-squared of {name!r} on those covariates."
            )
    try:
        limit = f"below {1 / eigh(error, available, eigvals_only=True)[-1]:.4g} times its size"
    except np.linalg.LinAlgError:
        limit = "smaller"
    raise MebridgeError(
        f"The error covariance of {quoted(names)} is larger than the data allow: some combination "
        f"of them would be all error. It must be {limit}. Check the sizes and the correlation."
    )


def _known(error: Known, sample: Sample) -> Iterator[Entry]:
    def read(size: float | str) -> Floats | float:
        return sample.table.values[size] if isinstance(size, str) else size

    names = error._variables
    if error.cov is not None:
        for a, b in combinations_with_replacement(range(len(names)), 2):
            yield Entry(names[a], names[b], read(error.cov[a][b]))
        return
    for name, size in zip(names, error._sizes, strict=True):
        if error.reliability is None:
            yield Entry(name, name, read(size) ** 2 if error.sd is not None else read(size))
        else:
            values = on_additive_scale(error, sample.values[name])
            weights = measurement_weights(error, sample)
            squares = weights * (values - np.average(values, weights=weights)) ** 2
            yield _ratio(name, name, squares, unbiased_weights(weights), 1 - float(size))


def _ratio(a: str, b: str, squares: Floats, df: Floats, factor: Floats | float) -> Entry:
    value = squares.sum() / df.sum()
    return Entry(a, b, value, factor, (squares - df * value) / df.sum())


def _replicates(a: ErrorDescription, b: ErrorDescription, sample: Sample) -> Entry:
    if a._unit != b._unit:
        return Entry(a._variable, b._variable, 0.0)
    first, second = (
        on_additive_scale(e, np.array([sample.table.values[name] for name in e._replicates]))
        for e in (a, b)
    )
    counts = np.sum(~np.isnan(first), axis=0) * np.sum(~np.isnan(second), axis=0)
    occasions = min(len(first), len(second))
    both = ~np.isnan(first[:occasions] + second[:occasions])
    shared = both.sum(axis=0)
    df = np.maximum(shared - 1.0, 0)
    if not df.any():
        if a is not b:
            return Entry(a._variable, b._variable, 0.0)
        raise MebridgeError(
            f"No row has two replicates of {a._variable!r}, so its error variance cannot be "
            "estimated. Check the columns, or give the size with Known."
        )

    def within_row(measures: Floats) -> Floats:
        seen = np.where(both, measures[:occasions], 0)
        return np.where(both, seen - seen.sum(axis=0) / np.maximum(shared, 1), 0)

    factor = shared / counts
    products = np.sum(within_row(first) * within_row(second), axis=0)
    if a._unit:
        products, df = products * (counted := sample.counted(a)), df * counted
    return _ratio(a._variable, b._variable, products, df, factor if np.ptp(factor) else factor[0])
