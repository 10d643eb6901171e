"""Multiple imputation for external calibration (Guo, Little and McConnell 2012)."""

from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.native.mi_ec import imputation
from mebridge.native.shared.completed_fits import fit_completed
from mebridge.native.shared.model import (
    digest,
    fit_naive,
    model_estimate,
    opening_steps,
)
from mebridge.native.shared.substitution import Line, calibration_line
from mebridge.numerics import pooling
from mebridge.numerics.rrandom import RRandom
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study


@stored
@dataclass(frozen=True, eq=False)
class _Analyses:
    """Everything that comes before the choice of a pooling rule."""

    naive: Estimate
    imputed: Floats
    estimates: Floats
    covariances: Floats
    zeroed: int
    steps: list[Step]


def fit(study: Study, n_jobs: int) -> Output:
    terms, options = study.design.names, study.analysis.options
    (column,) = study.design.using(study.analysis._error_prone)
    naive = fit_naive(study, study.sample)
    line = calibration_line(study.analysis.errors[0], study.sample)
    imputed, variances = _impute(study, line, column)
    estimates, covariances = _fit_each(study, imputed, column)
    draws = range(1, options["draws"] + 1)
    labels = [f"{d}.{i + 1}" for d in draws for i in range(options["imputations"])]
    zeroed = int(np.sum(variances < 0))
    steps = [
        *opening_steps(study, naive),
        line.step(),
        Step.of("imputation variances", "closed", variances.clip(0), ["variance"], draws),
        Step.of("zeroed variances", "exact", zeroed, ["count"]),
        digest("imputed values", imputed.T, labels),
        Step.of("estimates by imputation", "estimates", estimates, terms, labels),
    ]
    naive_estimate = model_estimate(naive, terms)
    return _pool(study, _Analyses(naive_estimate, imputed, estimates, covariances, zeroed, steps))


def revise(study: Study, earlier: Output) -> Output:
    """The same imputations under another pooling rule."""
    return _pool(study, earlier.state)


def _impute(study: Study, line: Line, column: int) -> tuple[Floats, Floats]:
    """The imputations, (data sets × rows), and each draw's variance before any is set to zero."""
    sample, options = study.sample, study.analysis.options
    outcomes = [sample.values[name] for name in options["outcomes"]]
    covariates = np.delete(sample.matrix, column, axis=1)
    exact = np.column_stack([covariates, sample.offset, *outcomes, sample.outcome])
    main = imputation.regress_on_measure(exact, sample.values[study.analysis._error_prone[0]])
    assert study.analysis.seed is not None
    stream, m, n = RRandom(study.analysis.seed), options["draws"], options["imputations"]
    if options["proper"]:
        parameters = imputation.posterior_draws(line, main, m, stream)
    else:
        parameters = imputation.maximum_likelihood(line, main, m)
    means, variances = imputation.law_of_truth(parameters, line, main)
    imputed = stream._normals(m * n * len(sample)).reshape(m, n, -1)
    imputed *= np.sqrt(variances.clip(0))[:, None, None]
    imputed += means[:, None]
    return imputed.reshape(m * n, -1), variances


def _fit_each(study: Study, imputed: Floats, column: int) -> tuple[Floats, Floats]:
    fits = fit_completed(study, imputed, column)
    if failed := np.sum(~fits.succeeded):
        raise MebridgeError(
            f"The model could not be fitted to {failed} of {len(imputed)} completed data sets. "
            "The usual cause is separation, when the calibration is weak or events are few. "
            "Use a larger calibration sample, or fewer terms."
        )
    return fits.coefficients, fits.covariances


def _pool(study: Study, analyses: _Analyses) -> Output:
    terms, options = study.design.names, study.analysis.options
    steps, warnings = list(analyses.steps), []
    if analyses.zeroed:
        warnings.append(
            f"In {analyses.zeroed} of {options['draws']} draws the variance of the truth given the "
            "data was negative, and was set to zero. If that is most of them, the calibration may "
            "not apply to this study."
        )
    if options["pooling"] == "reiter":
        pooled = pooling.reiter(analyses.estimates, analyses.covariances, options["draws"])
        steps.append(Step.of("variance fallbacks", "exact", pooled.fell_back, terms))
    else:
        pooled = pooling.nested(
            analyses.estimates, analyses.covariances, options["draws"], analyses.naive.df
        )
    if pooled.fell_back.any():
        warnings.append(
            f"Reiter's variance of {quoted(np.array(terms)[pooled.fell_back])} was not positive, "
            "so the between-draw variance is used. Use more draws, or pooling='nested'."
        )
    estimate = Estimate.of(terms, pooled.estimate, pooled.covariance, pooled.df)
    extras = {"imputed": analyses.imputed.T}
    return Output(estimate, analyses.naive, steps, warnings, extras, analyses)
