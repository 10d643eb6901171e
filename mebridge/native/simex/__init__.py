"""SIMEX's extrapolation step and its variances (docs/methods/simex.md)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.native.shared.bootstrap import Resamples, bootstrap
from mebridge.native.shared.model import (
    data_steps,
    fit_naive,
    model_estimate,
    opening_steps,
)
from mebridge.native.shared.selection import decide
from mebridge.native.simex.estimator import Estimator
from mebridge.native.simex.incomplete import where_measured
from mebridge.native.simex.perturbation import Perturbations, perturbations
from mebridge.native.simex.simulation import Curves, simulate
from mebridge.native.simex.simulation_noise import with_simulation_noise
from mebridge.numerics.extrapolation import fit_extrapolant
from mebridge.numerics.rrandom import RRandom
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study
from mebridge.spec.prepared_for_estimator import with_incomplete_rows
from mebridge.spec.remedies import robust_variances
from mebridge.spec.sample import Sample


@stored
@dataclass(frozen=True, eq=False)
class _Simulated:
    """What does not depend on the extrapolant. A resample keeps its means and failures."""

    naive: Estimate
    curves: Curves
    resamples: Resamples[tuple[Floats, int]] | None
    steps: list[Step]
    warnings: list[str]


def fit(study: Study, n_jobs: int) -> Output:
    simulation = _simulate_model if study.analysis._estimator is None else _simulate_estimator
    return _extrapolate(study, simulation(*decide(study), n_jobs))


def _simulate_model(study: Study, decisions: list[Step], n_jobs: int) -> _Simulated:
    analysis, sample, terms = study.analysis, study.sample, study.terms.names
    variance = analysis.options["variance"]
    assert analysis.seed is not None
    naive = fit_naive(study, sample)
    start = naive.coefficients
    errors = perturbations(study, sample)
    curves = simulate(
        study, sample, naive, errors, RRandom(analysis.seed), variance in ("asymptotic", "stacked")
    )

    def on_resample(resample: Sample, stream: RRandom) -> tuple[Floats, int]:
        refit = fit_naive(study, resample, start)
        again = simulate(study, resample, refit, perturbations(study, resample), stream)
        return again.means, int(again.failures.sum())

    resamples = bootstrap(study, on_resample, n_jobs) if variance == "bootstrap" else None
    steps = [
        *opening_steps(study, naive),
        *decisions,
        *errors.steps,
        *_curve_steps(study, curves, terms),
    ]
    warnings = naive.warnings + errors.warnings + _failure_warnings(study, curves, resamples)
    return _Simulated(model_estimate(naive, terms), curves, resamples, steps, warnings)


def _simulate_estimator(study: Study, decisions: list[Step], n_jobs: int) -> _Simulated:
    assert study.analysis.seed is not None
    perturb: Callable[[Study, Sample], Perturbations] = perturbations
    if study.analysis.options["missing"]:
        study, perturb = with_incomplete_rows(study), where_measured
    estimator, errors = Estimator(study, study.sample), perturb(study, study.sample)
    terms, values, covariance = estimator.naive
    resampled = study.analysis.options["variance"] == "bootstrap"
    if covariance is None and not resampled:
        raise MebridgeError(
            "The estimator gives no covariance, which the jackknife variance needs. Return the "
            "pair (estimates, covariance), or use variance='bootstrap'."
        )
    if len(terms) >= len(study.sample):
        raise MebridgeError(
            f"The estimator gives {len(terms):,} estimates from {len(study.sample):,} rows. "
            "Return only the coefficients of interest."
        )
    assert study.analysis.seed is not None
    curves = estimator.simulate(errors, RRandom(study.analysis.seed))

    def on_resample(resample: Sample, stream: RRandom) -> tuple[Floats, int]:
        again = Estimator(study, resample, terms).simulate(perturb(study, resample), stream)
        return again.means, int(again.failures.sum())

    resamples = bootstrap(study, on_resample, n_jobs) if resampled else None
    if covariance is None and resamples is not None:
        covariance = resamples.summarise(terms, lambda result: result[0][0])[0]
    steps = [
        *(step for step in data_steps(study) if step.kind == "exact"),
        Step.of("naive estimates", "estimates", values, terms),
        *decisions,
        *errors.steps,
        *_curve_steps(study, curves, terms),
    ]
    warnings = errors.warnings + _failure_warnings(study, curves, resamples)
    warnings += estimator.covariance_doubts()
    if (curves.means == values).all():
        warnings.append(
            f"Adding error to {quoted(study.analysis._error_prone)} changed no estimate, so "
            "nothing was corrected. Check that the estimator reads the table that it is given."
        )
    assert covariance is not None
    naive = Estimate.of(terms, values, covariance, np.inf)
    return _Simulated(naive, curves, resamples, steps, warnings)


def _curve_steps(study: Study, curves: Curves, terms: list[str]) -> list[Step]:
    numbers = range(len(curves.lambdas))
    steps = [
        Step.of("failed refits", "exact", curves.failures, numbers[1:]),
        Step.of("means by lambda", "estimates", curves.means, terms, numbers),
    ]
    if study.analysis.options["variance"] == "jackknife":
        variances = np.diagonal(curves.jackknife, axis1=1, axis2=2)
        steps.append(Step.of("variances by lambda", "variances", variances, terms, numbers))
    return steps


def revise(study: Study, earlier: Output) -> Output:
    return _extrapolate(study, earlier.state)


def _extrapolate(study: Study, simulated: _Simulated) -> Output:
    options, terms, curves = study.analysis.options, list(simulated.naive.terms), simulated.curves
    steps, warnings = list(simulated.steps), list(simulated.warnings)
    kind = options["extrapolation"]
    extrapolant = fit_extrapolant(kind, curves.lambdas, curves.means)
    if kind == "rational":
        steps.append(Step.of("rational failures", "exact", extrapolant.failed, terms))
    if extrapolant.failed.any():
        warnings.append(
            f"The rational extrapolant failed for {quoted(np.array(terms)[extrapolant.failed])}: "
            "the curve is flat or its best fit has a pole. Those coefficients are extrapolated "
            "quadratically; the others keep the rational curve."
        )

    df: Floats | float = study.sample.degrees_of_freedom(len(terms))
    if simulated.resamples is not None:
        covariance, bootstrap_steps = simulated.resamples.summarise(
            terms, lambda result: fit_extrapolant(kind, curves.lambdas, result[0]).at(-1)
        )
        steps += bootstrap_steps
    elif curves.joint is not None:
        weights = extrapolant.weights()
        covariance = np.einsum("lj,ljmk,mk->jk", weights, curves.joint, weights)
        if stacked := curves.stacked:
            known = np.diag(covariance)
            covariance = np.einsum("lj,ljmk,mk->jk", weights, stacked.joint, weights)
            df = stacked.degrees_of_freedom(weights, np.diag(covariance), df)
            both, rows = [known, np.diag(covariance)], ("error known", "error estimated")
            steps.append(Step.of("stacked variances", "variances", both, terms, rows))
    else:
        covariance = _jackknife(study, curves, terms, warnings)
        if curves.spreads is not None:
            covariance, df = with_simulation_noise(study.analysis, curves, covariance, df)
    estimate = Estimate.of(terms, extrapolant.at(-1), covariance, df)
    return Output(estimate, simulated.naive, steps, warnings, state=simulated)


def _jackknife(study: Study, curves: Curves, terms: list[str], warnings: list[str]) -> Floats:
    kind = study.analysis.options["variance_extrapolation"]
    rows, columns = np.triu_indices(len(terms))
    extrapolant = fit_extrapolant(kind, curves.lambdas, curves.jackknife[:, rows, columns])
    covariance = np.empty((len(terms), len(terms)))
    covariance[rows, columns] = covariance[columns, rows] = extrapolant.at(-1)
    if (negative := np.diag(covariance) <= 0).any():
        raise MebridgeError(
            f"The extrapolated jackknife variance of {quoted(np.array(terms)[negative])} is "
            "negative. Use more simulations, or variance="
            + " or ".join(map(repr, robust_variances(study.analysis)))
            + "."
        )
    if extrapolant.failed.any():
        warnings.append(
            f"The rational extrapolant failed for {extrapolant.failed.sum()} of {len(rows)} "
            "elements of the jackknife covariance, which are extrapolated quadratically."
        )
    return covariance


def _failure_warnings(
    study: Study, curves: Curves, resamples: Resamples[tuple[Floats, int]] | None
) -> list[str]:
    warnings = []
    if failed := curves.failures.sum():
        tried = study.analysis.options["simulations"] * len(curves.failures)
        how = "failed" if study.analysis._estimator else "failed to converge"
        warnings.append(f"{failed} of {tried} refits {how} and were left out of the means.")
    if resamples is not None:
        warnings += resamples.warnings
        if failed := sum(count for _, count in resamples.results.values()):
            warnings.append(f"{failed} refits within bootstrap resamples failed and were left out.")
    return warnings
