"""How SIMEX makes each error-prone variable worse (docs/methods/simex.md).

A kind of error is a class with the method of ``Perturbation``, chosen in ``perturbations``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mebridge._typing import Floats
from mebridge.native.shared.error_covariance import error_covariance
from mebridge.native.shared.error_size import check_error_size
from mebridge.native.simex.misclassification import Reclassification, law_of
from mebridge.numerics.linalg import semidefinite_cholesky
from mebridge.numerics.rrandom import RRandom
from mebridge.results.steps import Step
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.kinds import on_additive_scale
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

# Takes a number of simulations, and gives a (simulations × rows) array for each variable.
Draw = Callable[[int, RRandom], dict[str, Floats]]


class Perturbation(Protocol):
    def at(self, lambda_: float) -> Draw:
        """Draws whole simulations in turn, so that results do not depend on the block size."""


@dataclass(frozen=True, eq=False)
class Perturbations:
    """Those of one sample, in the order drawn, and the record of the errors behind them."""

    parts: list[Perturbation]
    steps: list[Step]
    warnings: list[str]

    def at(self, lambda_: float) -> Draw:
        draws = [part.at(lambda_) for part in self.parts]

        def in_turn(size: int, stream: RRandom) -> dict[str, Floats]:
            singles = [
                {name: row for draw in draws for name, row in draw(1, stream).items()}
                for _ in range(size)
            ]
            return {name: np.vstack([each[name] for each in singles]) for name in singles[0]}

        return draws[0] if len(draws) == 1 else in_turn


def perturbations(study: Study, sample: Sample) -> Perturbations:
    analysis = study.analysis
    parts: list[Perturbation] = []
    steps: list[Step] = []
    if continuous := [e for e in analysis.errors if not e._is_categorical]:
        errors = error_covariance(continuous, sample)
        covariances, steps = errors.by_row(), errors.steps()
        check_error_size(study, sample, errors.variables, covariances, errors.logged)
        empirical = errors.replicated if analysis.options["empirical"] else []
        if normal := [j for j, name in enumerate(errors.variables) if name not in empirical]:
            names = [errors.variables[j] for j in normal]
            measured = {
                v: on_additive_scale(analysis._error_of(v), sample.values[v]) for v in names
            }
            parts.append(NormalNoise(measured, covariances[:, normal][:, :, normal]))
        if empirical:
            parts.append(ContrastNoise([e for e in continuous if e._replicates], sample))
        if errors.logged:
            parts = [FromLogScale(part, errors.logged) for part in parts]
    laws = [law_of(e, study, sample) for e in analysis._misclassified]
    if laws:
        parts.append(Reclassification(laws, sample))
    warnings = [text for law in laws for text in law.warnings()]
    return Perturbations(parts, steps + [law.step() for law in laws], warnings)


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

    def __init__(self, errors: Sequence[ErrorDescription], sample: Sample) -> None:
        values = sample.values
        self._means = {e._variable: on_additive_scale(e, values[e._variable]) for e in errors}
        raw = sample.table.values  # A replicate may share its name with the mean.
        measures = np.array(
            [[on_additive_scale(e, raw[name]) for name in e._replicates] for e in errors]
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
