"""The Bayesian structural model (docs/methods/bayes.md)."""

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._progress import progress
from mebridge._typing import Floats
from mebridge.native.shared.error_covariance import error_covariance
from mebridge.native.shared.error_size import check_error_size, exact_basis
from mebridge.native.shared.model import as_glm, fit_naive, model_estimate, opening_steps
from mebridge.numerics import mcmc
from mebridge.numerics.exposure_mixture import Measurement
from mebridge.numerics.glm.fit import GlmFit
from mebridge.numerics.structural_sampler import StructuralModel, sample
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.classical import design_slopes
from mebridge.spec.prepared import Study


def fit(study: Study, n_jobs: int) -> Output:
    analysis, terms = study.analysis, study.design.names
    options = analysis.options
    assert analysis.seed is not None
    naive = as_glm(fit_naive(study, study.sample))
    errors = error_covariance(analysis.errors, study.sample)
    covariances, varying = errors.by_row(), study.design.using(errors.variables)
    check_error_size(study, study.sample, errors.variables, covariances)
    model = _model(study, naive, np.diagonal(covariances, axis1=1, axis2=2), varying)
    warmup, kept = options["warmup"], options["draws"]
    try:
        with progress("Sampling", warmup + kept) as advance:
            draws = sample(model, options["chains"], warmup, kept, analysis.seed, advance)
    except np.linalg.LinAlgError:
        raise MebridgeError(
            "The sampler reached coefficients about which the data say nothing. Use a smaller "
            "eta, or fewer terms."
        ) from None
    pooled = draws.reshape(-1, len(terms))
    monte_carlo_errors = mcmc.monte_carlo_errors(draws)
    steps = [
        *opening_steps(study, naive),
        *errors.steps(),
        Step.of("prior", "estimates", [naive.coefficients, model.prior_sd], terms, ("mean", "sd")),
        Step.of("posterior summary", "estimates", mcmc.summarise(pooled), terms, mcmc.SUMMARIES),
        Step.of("monte carlo errors", "variances", monte_carlo_errors, terms, mcmc.SUMMARIES),
        Step.of("diagnostics", "variances", mcmc.diagnostics(draws), terms, ("r_hat", "ess")),
    ]
    estimate = Estimate.of(terms, pooled.mean(axis=0), np.cov(pooled, rowvar=False), np.inf)
    extras = {"draws": draws, "interval": mcmc.highest_density(pooled, 0.95)}
    return Output(estimate, model_estimate(naive, terms), steps, extras=extras)


def _model(study: Study, naive: GlmFit, variances: Floats, varying: list[int]) -> StructuralModel:
    rows, variables = study.sample, study.analysis._error_prone
    q = exact_basis(np.delete(rows.matrix, varying, axis=1))
    measured = np.array([rows.values[name] for name in variables])
    fitted = (measured @ q / len(q)) @ q.T
    scales = np.sqrt(np.sum((measured - fitted) ** 2, axis=1) / (len(q) - q.shape[1]))
    slopes = design_slopes(study, rows)
    return StructuralModel(
        naive,
        rows.matrix - np.einsum("ai,aij->ij", measured - fitted, slopes),
        scales[:, None, None] * slopes,
        np.sqrt(study.analysis.options["eta"] * np.diag(naive.covariance)),
        [
            _measurement(study, *each)
            for each in zip(variables, variances.T, fitted, scales, strict=True)
        ],
        q[:, 1:],
        study.analysis.options["components"],
    )


def _measurement(
    study: Study, name: str, variances: Floats, fitted: Floats, scale: float
) -> Measurement:
    error, values = study.analysis._error_of(name), study.sample.values
    measured = (values[name] - fitted) / scale
    ones, everywhere = np.ones(len(fitted)), np.ones(len(fitted), dtype=bool)
    if error._replicates:
        measures = np.array([study.sample.table.values[column] for column in error._replicates])
        counts = np.sum(~np.isnan(measures), axis=0, dtype=float)
        evidence = (np.sum(counts - 1), np.nansum((measures - values[name]) ** 2) / scale**2)
        return Measurement(measured, counts, evidence, everywhere, measured)
    if error._truth and error._external is None:
        truth = (values[error._truth] - fitted) / scale
        latent = np.isnan(truth)
        return Measurement(measured, ones, (0, 0), latent, np.where(latent, measured, truth))
    if error._truth:
        external = study.sample.table_of(error).values
        gaps = (external[name] - external[error._truth]) / scale
        return Measurement(measured, ones, (len(gaps), float(gaps @ gaps)), everywhere, measured)
    latent = everywhere & (variances > 0)
    return Measurement(measured, scale**2 / np.where(latent, variances, 1), None, latent, measured)
