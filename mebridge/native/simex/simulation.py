"""SIMEX's simulation step: add error, rebuild the terms, refit (Carroll 2011)."""

from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge._progress import progress
from mebridge._typing import Floats, Ints
from mebridge.native.shared.bootstrap import MOST_FAILED_SHARE
from mebridge.native.shared.sandwich import by_cluster
from mebridge.native.simex.perturbation import Perturbations
from mebridge.native.simex.stacked import Stacked, Tracing, joint_covariance
from mebridge.numerics.fits import ModelFit
from mebridge.numerics.rrandom import RRandom
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


@stored
@dataclass(frozen=True, eq=False)
class Curves:
    """All that extrapolation needs. The first axis is λ, starting with the naive fit at 0.

    ``joint`` is the sampling covariance of all the means, indexed (λ, term, λ, term). It is
    computed only for the asymptotic and stacked variances, and takes the error as known.
    ``spreads`` has the refits' covariance at each λ above 0, where the variance counts their noise.
    """

    lambdas: Floats
    means: Floats
    jackknife: Floats
    failures: Ints
    joint: Floats | None
    stacked: Stacked | None = None
    spreads: Floats | None = None


def simulate(
    study: Study,
    sample: Sample,
    naive: ModelFit,
    errors: Perturbations,
    stream: RRandom,
    with_influence: bool = False,
) -> Curves:
    options = study.analysis.options
    simulations, varying = options["simulations"], study.design.using(study.analysis._error_prone)
    outcome = study.analysis._parsed.response.name
    refitter = study.analysis._model.refitter(sample.matrix, varying, naive)

    means, jackknife, failures = [naive.coefficients], [naive.covariance], []
    influence = [naive.influence()] if with_influence else []
    is_stacked, of_error = with_influence and options["variance"] == "stacked", []
    with progress("Simulating", simulations * len(options["lambdas"])) as advance:
        for lambda_ in options["lambdas"]:
            totals = refitter.new_totals() if with_influence else None
            moments, draw = Moments(means[-1]), errors.at(lambda_)
            tracing = (
                Tracing(study, errors, lambda_, refitter, influence[0]) if is_stacked else None
            )
            for done in range(0, simulations, refitter.block_size):
                size = min(refitter.block_size, simulations - done)
                drawn = draw(size, stream)
                columns = _rebuilt(study, varying, sample.values | drawn, lambda_)
                if totals and tracing and tracing.parts:
                    blocks = list(tracing.refits(columns, totals, drawn))
                else:
                    blocks = [refitter.fit(columns, totals, drawn.get(outcome))]
                for refits in blocks:
                    moments.add(refits.coefficients, refits.covariances)
                advance(size)
            failures.append(simulations - moments.count)
            _check_failures(failures[-1], simulations, lambda_)
            means.append(moments.mean())
            jackknife.append(moments.jackknife())
            if totals:
                influence.append(refitter.influence(totals))
            if tracing:
                of_error.append(tracing.influence())
    known = [by_cluster(each, sample) for each in influence]
    return Curves(
        np.array([0, *options["lambdas"]]),
        np.array(means),
        np.array(jackknife),
        np.array(failures),
        joint_covariance(known) if with_influence else None,
        Stacked.of(known, of_error, sample) if is_stacked else None,
    )


def _check_failures(failed: int, simulations: int, lambda_: float) -> None:
    if failed > MOST_FAILED_SHARE * simulations:
        raise MebridgeError(
            f"At lambda = {lambda_:g}, {failed} of {simulations} refits failed to "
            "converge, too many to trust the rest. The data may be close to separation, or "
            "the link unsuited. Use a simpler model, another link, or smaller lambdas."
        )


class Moments:
    """Running sums about a nearby point, so that memory does not grow with the simulations."""

    def __init__(self, origin: Floats) -> None:
        self.count, self._origin = 0, origin
        self._sum = np.zeros_like(origin)
        self._squares, self._covariances = np.zeros((2, len(origin), len(origin)))

    def add(self, coefficients: Floats, covariances: Floats) -> None:
        shifted = coefficients - self._origin
        self.count += len(shifted)
        self._sum += shifted.sum(axis=0)
        self._squares += shifted.T @ shifted
        self._covariances += covariances.sum(axis=0)

    def mean(self) -> Floats:
        return self._origin + self._sum / self.count

    def spread(self) -> Floats:
        return (self._squares - np.outer(self._sum, self._sum) / self.count) / (self.count - 1)

    def jackknife(self) -> Floats:
        return self._covariances / self.count - self.spread()


def _rebuilt(
    study: Study, varying: list[int], values: dict[str, Floats], lambda_: float
) -> list[Floats]:
    columns = [study.design.columns[j] for j in varying]
    rebuilt = [column.evaluate(values) for column in columns]
    for column, array in zip(columns, rebuilt, strict=True):
        can_be_undefined = not column.is_linear_in(study.analysis._error_prone)
        if can_be_undefined and not np.isfinite(array).all():
            raise MebridgeError(
                f"At lambda = {lambda_:g} the added noise takes {column.name!r} outside its "
                "domain, as when a value under a logarithm falls below zero. If the error is "
                "additive on the transformed scale, transform the column first and describe the "
                "error on that scale. Otherwise use smaller lambdas."
            )
    return rebuilt
