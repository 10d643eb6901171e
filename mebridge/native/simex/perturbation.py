"""How SIMEX makes each error-prone variable worse (docs/methods/simex.md).

A kind of error is a class with the method of ``Perturbation``, chosen in ``perturbations``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Protocol

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.native.shared.error_covariance import ErrorCovariance, error_covariance
from mebridge.native.shared.error_size import check_error_size
from mebridge.native.simex.misclassification import Law, Reclassification, law_of
from mebridge.numerics.linalg import semidefinite_cholesky
from mebridge.numerics.rrandom import RRandom
from mebridge.results.steps import Step
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.kinds import on_additive_scale
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

# Takes a number of simulations, and gives a (simulations × rows) array for each variable.
Draw = Callable[[int, RRandom], dict[str, Floats]]
_Rows = Ints | slice


class Perturbation(Protocol):
    def at(self, lambda_: float) -> Draw:
        """Draws whole simulations in turn, so that results do not depend on the block size."""


@dataclass(frozen=True, eq=False)
class Perturbations:
    """Those of one sample, in the order drawn, and the record of the errors behind them."""

    parts: list[Perturbation]
    steps: list[Step]
    warnings: list[str]
    sizes: ErrorCovariance | None
    laws: list[Law]

    def at(self, lambda_: float) -> Draw:
        draws = [part.at(lambda_) for part in self.parts]

        def in_turn(size: int, stream: RRandom) -> dict[str, Floats]:
            singles = [
                {name: row for draw in draws for name, row in draw(1, stream).items()}
                for _ in range(size)
            ]
            return {name: np.vstack([each[name] for each in singles]) for name in singles[0]}

        return draws[0] if len(draws) == 1 else in_turn


def perturbations(
    study: Study, sample: Sample, described: Sequence[ErrorDescription] = ()
) -> Perturbations:
    """For these of the analysis's errors; by default, for all."""
    analysis, described = study.analysis, described or study.analysis.errors
    parts: list[Perturbation] = []
    steps: list[Step] = []
    errors = None
    if continuous := [e for e in described if not e._is_categorical]:
        errors = error_covariance(continuous, sample)
        covariances, steps = errors.by_row(), errors.steps()
        check_error_size(study, sample, errors.variables, covariances, errors.logged)
        empirical = errors.replicated if analysis.options["empirical"] else []
        contrasted = [e for e in continuous if e._replicates and empirical]
        for group in _by_unit([e for e in continuous if e not in contrasted]):
            noise = partial(_normal_noise, group, errors.variables, covariances, sample)
            parts.append(_once_a_unit(group[0], sample, noise))
        for group in _by_unit(contrasted):
            parts.append(_once_a_unit(group[0], sample, partial(ContrastNoise, group, sample)))
        if errors.logged:
            parts = [FromLogScale(part, errors.logged) for part in parts]
    laws = [law_of(e, study, sample) for e in analysis._misclassified if e in described]
    for _, run in groupby(laws, lambda law: analysis._error_of(law.variable)._unit):
        alike = list(run)
        redraw = partial(_reclassification, alike, sample)
        parts.append(_once_a_unit(analysis._error_of(alike[0].variable), sample, redraw))
    warnings = [text for law in laws for text in law.warnings()]
    return Perturbations(parts, steps + [law.step() for law in laws], warnings, errors, laws)


def _by_unit(errors: Sequence[ErrorDescription]) -> list[list[ErrorDescription]]:
    units = dict.fromkeys(error._unit for error in errors)
    return [[error for error in errors if error._unit == unit] for unit in units]


def _once_a_unit(
    error: ErrorDescription, sample: Sample, of_rows: Callable[[_Rows], Perturbation]
) -> Perturbation:
    if not error._unit:
        return of_rows(slice(None))
    units = sample.units_of(error)
    return Shared(of_rows(units.first), units.codes)


def _normal_noise(
    errors: Sequence[ErrorDescription],
    variables: list[str],
    covariances: Floats,
    sample: Sample,
    rows: _Rows,
) -> Perturbation:
    values = sample.values
    measured = {v: on_additive_scale(e, values[v][rows]) for e in errors for v in e._variables}
    own = [variables.index(name) for name in measured]
    by_row = covariances if len(covariances) == 1 else covariances[rows]
    return NormalNoise(measured, by_row[:, own][:, :, own])


def _reclassification(laws: Sequence[Law], sample: Sample, rows: _Rows) -> Perturbation:
    if isinstance(rows, slice):
        return Reclassification(laws, sample)
    return Reclassification(laws, replace(sample, externals=()).take(rows, []))


class Shared:
    """Gives every row of a unit what was drawn for the unit."""

    def __init__(self, of_units: Perturbation, codes: Ints) -> None:
        self._of_units, self._codes = of_units, codes

    def at(self, lambda_: float) -> Draw:
        of_units = self._of_units.at(lambda_)

        def draw(size: int, stream: RRandom) -> dict[str, Floats]:
            drawn = of_units(size, stream)
            return {name: values.take(self._codes, axis=1) for name, values in drawn.items()}

        return draw


class FromLogScale:
    """Multiplicative error: the noise went on the logarithms of these variables."""

    def __init__(self, additive: Perturbation, logged: Sequence[str]) -> None:
        self._additive, self._logged = additive, logged

    def at(self, lambda_: float) -> Draw:
        additive = self._additive.at(lambda_)

        def draw(size: int, stream: RRandom) -> dict[str, Floats]:
            drawn = additive(size, stream)
            return drawn | {name: np.exp(drawn[name]) for name in self._logged if name in drawn}

        return draw


class NormalNoise:
    """Adds normal noise with λ times each row's error covariance."""

    def __init__(self, measured: dict[str, Floats], covariances: Floats) -> None:
        self._measured = measured
        self._factors = semidefinite_cholesky(covariances).transpose(1, 2, 0)

    def at(self, lambda_: float) -> Draw:
        factors, measured = np.sqrt(lambda_) * self._factors, self._measured
        shape = (len(measured), len(next(iter(measured.values()))))

        def draw(size: int, stream: RRandom) -> dict[str, Floats]:
            normals = stream._normals(size * shape[0] * shape[1]).reshape(size, *shape)
            drawn = {}
            for a, (name, values) in enumerate(measured.items()):
                noisy = normals[:, a] * factors[a, a]
                for b in range(a):
                    if factors[a, b].any():
                        noisy += normals[:, b] * factors[a, b]
                noisy += values
                drawn[name] = noisy
            return drawn

        return draw


class ContrastNoise:
    """Empirical SIMEX: adds a random contrast of each row's own replicates."""

    def __init__(self, errors: Sequence[ErrorDescription], sample: Sample, rows: _Rows) -> None:
        values = sample.values
        self._means = {e._variable: on_additive_scale(e, values[e._variable][rows]) for e in errors}
        raw = sample.table.values  # A replicate may share its name with the mean.
        measures = np.array(
            [[on_additive_scale(e, raw[name][rows]) for name in e._replicates] for e in errors]
        )
        self._seen = ~np.isnan(measures[0])
        self._counts = self._seen.sum(axis=0)
        centres = np.array(list(self._means.values()))[:, None]
        self._deviations = np.where(self._seen, measures - centres, 0)

    def at(self, lambda_: float) -> Draw:
        seen, counts = self._seen, self._counts

        def draw(size: int, stream: RRandom) -> dict[str, Floats]:
            contrasts = stream._normals(size * seen.size).reshape(size, *seen.shape) * seen
            contrasts -= (contrasts.sum(axis=1) / counts)[:, None]
            contrasts *= seen
            scale = np.sqrt(lambda_ / (counts * np.einsum("bji,bji->bi", contrasts, contrasts)))
            return {
                name: mean + scale * np.einsum("bji,ji->bi", contrasts, deviations)
                for (name, mean), deviations in zip(
                    self._means.items(), self._deviations, strict=True
                )
            }

        return draw
