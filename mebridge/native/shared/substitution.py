"""Replace W by a straight-line function of it, from an external calibration, and fit the model."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.model import (
    as_glm,
    digest,
    fit_model,
    fit_naive,
    model_estimate,
    opening_steps,
)
from mebridge.native.shared.ratio import Ratio, bootstrap_ratio
from mebridge.native.shared.substitution_resampling import linear_resamples
from mebridge.numerics.fits import ModelFit
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.calibration_summary import CalibrationSummary
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


class Line(NamedTuple):
    """The least-squares line of a response on a predictor, through their means."""

    n: int
    predictor_mean: float
    response_mean: float
    predictor_squares: float
    slope: float
    residual_squares: float

    def step(self) -> Step:
        values = self.slope, self.residual_squares
        return Step.of("calibration line", "closed", values, ("slope", "residual sum of squares"))


def calibration_line(error: ErrorDescription, sample: Sample, inverse: bool = False) -> Line:
    """Of X on W, or if ``inverse`` of W on X."""
    if isinstance(error, CalibrationSummary):
        n, mean, sscp = error.n, np.array(error.mean), np.array(error.sscp)
    else:
        values = sample.table_of(error).values
        pairs = np.array([values[error._truth], values[error._variable]])
        if not np.ptp(pairs, axis=1).all():
            raise MebridgeError(
                "The truth or its measure does not vary in the calibration sample. "
                "Use a larger sample."
            )
        n, mean = pairs.shape[1], pairs.mean(axis=1)
        pairs -= mean[:, None]
        sscp = pairs @ pairs.T
    response, predictor = (1, 0) if inverse else (0, 1)
    slope = sscp[0, 1] / sscp[predictor, predictor]
    residual = sscp[response, response] - slope * sscp[0, 1]
    return Line(n, mean[predictor], mean[response], sscp[predictor, predictor], slope, residual)


def fit_substituted(study: Study, n_jobs: int, *, inverse: bool) -> Output:
    terms, sample = study.design.names, study.sample
    naive = fit_naive(study, sample)
    line, calibrated, model = _analyse(study, sample, inverse)
    steps = [
        *opening_steps(study, naive),
        line.step(),
        digest("calibrated values", calibrated[:, None], study.analysis._error_prone),
    ]
    covariance, warnings = model.covariance, model.warnings
    if study.analysis.options["variance"] == "bootstrap":
        is_fieller = study.analysis._interval == "fieller"
        if not is_fieller and (resamples := linear_resamples(study, as_glm(naive), inverse)):
            (covariance, bootstrap_steps), doubts = resamples.summarise(terms), resamples.warnings
        else:
            solved, solve = (
                Ratio(model.coefficients, line.slope),
                partial(_resampled, study, inverse),
            )
            covariance, bootstrap_steps, doubts = bootstrap_ratio(
                study, terms, solved, solve, n_jobs
            )
        steps, warnings = steps + bootstrap_steps, warnings + doubts
    df = sample.degrees_of_freedom(len(terms))
    estimate = Estimate.of(terms, model.coefficients, covariance, df)
    return Output(estimate, model_estimate(naive, terms), steps, warnings)


def _analyse(study: Study, sample: Sample, inverse: bool) -> tuple[Line, Floats, ModelFit]:
    (error,), (variable,) = study.analysis.errors, study.analysis._error_prone
    line, measured = calibration_line(error, sample, inverse), sample.values[variable]
    if not line.slope:
        raise MebridgeError("The calibration line is flat. Use a larger calibration sample.")
    if inverse:
        calibrated = line.predictor_mean + (measured - line.response_mean) / line.slope
    else:
        calibrated = line.response_mean + (measured - line.predictor_mean) * line.slope
    matrix = study.design.matrix(sample.table.with_columns({variable: calibrated}))
    return line, calibrated, fit_model(matrix, study.design.names, sample, study.analysis.family)


def _resampled(study: Study, inverse: bool, sample: Sample) -> Ratio:
    line, _, model = _analyse(study, sample, inverse)
    return Ratio(model.coefficients, line.slope)
