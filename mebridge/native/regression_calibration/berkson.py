"""Berkson error: the naive fit is the calibrated one, up to the link (docs/error-kinds.md)."""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.shared.bootstrap import bootstrap
from mebridge.native.shared.error_covariance import error_covariance
from mebridge.native.shared.model import fit_naive, model_estimate, opening_steps
from mebridge.native.shared.sandwich import sandwich
from mebridge.results.output import Estimate, Output
from mebridge.spec.classical import constant_slopes
from mebridge.spec.prepared import Study

# k², where the inverse link is, or is close to, Φ(kη).
_SQUARED_SCALES = {"probit": 1.0, "logit": (16 * np.sqrt(3) / (15 * np.pi)) ** 2}


def fit_berkson(study: Study, n_jobs: int) -> Output:
    analysis, sample, terms = study.analysis, study.sample, study.design.names
    naive, errors = fit_naive(study, sample), error_covariance(analysis.errors, sample)
    start, error = naive.coefficients, errors.by_row()[0]
    coefficients, jacobian = _corrected(study, start, error)
    steps, warnings = opening_steps(study, naive) + errors.steps(), naive.warnings
    if analysis.options["variance"] == "sandwich":
        covariance = sandwich({None: naive.influence() @ jacobian.T}, sample)
    elif analysis.options["variance"] == "bootstrap":
        resamples = bootstrap(
            study,
            lambda rows, _: _corrected(study, fit_naive(study, rows, start).coefficients, error)[0],
            n_jobs,
        )
        covariance, bootstrap_steps = resamples.summarise(terms)
        steps, warnings = steps + bootstrap_steps, warnings + resamples.warnings
    else:
        covariance = jacobian @ naive.covariance @ jacobian.T
    estimate = Estimate.of(terms, coefficients, covariance, sample.degrees_of_freedom(len(terms)))
    return Output(estimate, model_estimate(naive, terms), steps, warnings)


def _corrected(study: Study, naive: Floats, error: Floats) -> tuple[Floats, Floats]:
    """The true model's coefficients, and their derivative in the naive ones."""
    link, variables = study.analysis.family.link, study.analysis._error_prone
    jacobian = np.eye(len(naive))
    if link == "identity":
        return naive, jacobian
    slopes = constant_slopes(study)
    half_gradient = slopes.T @ error @ slopes @ naive
    spread = naive @ half_gradient
    if link == "log":
        shifted = naive - jacobian[0] * spread / 2
        jacobian[0] -= half_gradient
        return shifted, jacobian
    squared_scale = _SQUARED_SCALES[link]
    if (share := squared_scale * spread) >= 1:
        raise MebridgeError(
            f"The Berkson error in {quoted(variables)} is larger than the data allow: no true "
            f"slope would leave so steep an observed one. Its variance must be below "
            f"{1 / share:.4g} times the size given. Check the size."
        )
    factor = (1 - share) ** -0.5
    jacobian += factor**2 * squared_scale * np.outer(naive, half_gradient)
    return factor * naive, factor * jacobian
