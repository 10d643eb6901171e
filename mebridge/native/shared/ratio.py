"""What Fieller's interval needs of an estimate that is a ratio (docs/intervals.md)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol, cast

import numpy as np

from mebridge._typing import Floats
from mebridge.native.shared.bootstrap import bootstrap
from mebridge.numerics.linalg import orthogonalise
from mebridge.numerics.rrandom import RRandom
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


class Solved(Protocol):
    """It also has a ``denominator``, if its analysis takes Fieller's interval."""

    @property
    def coefficients(self) -> Floats: ...


class Ratio(NamedTuple):
    coefficients: Floats
    denominator: float


def ratio_steps(terms: Sequence[str], denominator: float, covariance: Floats) -> list[Step]:
    """``covariance`` is of the estimates and, last, the denominator over its own estimate."""
    labels = [*terms, "(denominator)"]
    return [
        Step.of("ratio denominator", "closed", denominator, ["denominator"]),
        Step.of("ratio covariance", "estimate covariance", covariance, labels, labels),
    ]


def bootstrap_ratio(
    study: Study,
    terms: Sequence[str],
    solved: Solved,
    solve: Callable[[Sample], Solved],
    n_jobs: int,
) -> tuple[Floats, list[Step], list[str]]:
    """The bootstrap's covariance, steps and warnings. Denominators are found only if wanted."""
    is_fieller = study.analysis._interval == "fieller"
    resamples = bootstrap(study, partial(_resampled, solve, is_fieller), n_jobs)
    covariance, steps = resamples.summarise(terms, lambda each: each[: len(terms)])
    if is_fieller:
        table = np.array(list(resamples.results.values()))
        denominator = cast(Ratio, solved).denominator
        relative = table[:, -1:] / denominator
        linear = np.hstack([(table[:, :-1] - solved.coefficients) * relative, relative])
        steps += ratio_steps(terms, denominator, np.cov(linear, rowvar=False))
    return covariance, steps, resamples.warnings


def _resampled(
    solve: Callable[[Sample], Solved], is_fieller: bool, sample: Sample, _: RRandom
) -> Floats:
    solved = solve(sample)
    return np.append(solved.coefficients, cast(Ratio, solved).denominator if is_fieller else [])


def residuals_on(values: Floats, matrix: Floats, weights: Floats) -> Floats:
    """By weighted least squares."""
    _, _, r_inverse = orthogonalise(np.sqrt(weights)[:, None] * matrix)
    rotated = matrix @ r_inverse
    return values - rotated @ ((weights * values) @ rotated) / len(values)
