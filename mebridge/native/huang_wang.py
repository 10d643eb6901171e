"""Huang and Wang's nonparametric correction (docs/methods/huang-wang.md)."""

from typing import NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.bootstrap import bootstrap
from mebridge.native.shared.model import fit_naive, model_estimate, opening_steps
from mebridge.numerics.fits import ModelFit, NoConvergenceError
from mebridge.numerics.tilting import Tilting
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.classical import constant_slopes
from mebridge.spec.methods.huang_wang import measures_by_occasion
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use
from mebridge.spec.sample import Sample


class Solution(NamedTuple):
    naive: ModelFit
    first_slopes: Floats
    intercepts: Floats
    estimate: Floats


def fit(study: Study, n_jobs: int) -> Output:
    terms, solution = study.design.names, solve(study, study.sample)
    start = solution.naive.coefficients
    resamples = bootstrap(study, lambda resample, _: solve(study, resample, start).estimate, n_jobs)
    covariance, bootstrap_steps = resamples.summarise(terms)
    steps = [
        *opening_steps(study, solution.naive),
        Step.of("first-step slopes", "estimates", solution.first_slopes, terms[1:]),
        Step.of("working intercepts", "estimates", solution.intercepts, ("events", "non-events")),
        *bootstrap_steps,
    ]
    df = study.sample.degrees_of_freedom(len(terms))
    estimate = Estimate.of(terms, solution.estimate, covariance, df)
    return Output(estimate, model_estimate(solution.naive, terms), steps, resamples.warnings)


def solve(study: Study, sample: Sample, start: Floats | None = None) -> Solution:
    naive = fit_naive(study, sample, start)
    # The intercept comes first, so the basis's other columns are centred.
    to_terms = naive.basis.r_inverse[:, 1:]
    tilting = _tilting(study, sample, naive.basis.q[:, 1:], to_terms)
    try:
        first = tilting.improve(naive.rotated[1:])
        second = tilting.improve(first)
    except NoConvergenceError:
        raise MebridgeError(
            "Huang and Wang's equations have no solution at moderate slopes. This happens when "
            "the error is large or the events few. Try fewer terms."
            + or_use(study, "regression_calibration", "simex")
        ) from None
    estimate = to_terms @ second
    intercepts = estimate[0] + tilting.intercepts(second)
    estimate[0] = intercepts.mean()
    return Solution(naive, to_terms[1:] @ first, intercepts, estimate)


def _tilting(study: Study, sample: Sample, q: Floats, to_terms: Floats) -> Tilting:
    per_unit = constant_slopes(study) @ to_terms
    measures = measures_by_occasion(study.analysis, sample)
    row, occasion = np.nonzero(~np.isnan(measures[0]))
    counts = np.bincount(row)[row]
    own = measures[:, row, occasion]
    others = (np.nansum(measures, axis=2)[:, row] - own) / (counts - 1)
    means = np.column_stack([sample.values[name] for name in study.analysis._error_prone])[row]
    own, others = (q[row] + (each.T - means) @ per_unit for each in (own, others))
    y = sample.outcome[row]
    mass = np.array([y, 1 - y]) * sample.weights[row] / counts
    return Tilting(row, own, others, mass, sample.offset[row])
