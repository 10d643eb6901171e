"""Regression calibration (docs/methods/regression-calibration.md)."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.regression_calibration.berkson import fit_berkson
from mebridge.native.regression_calibration.by_law import CorrectedByLaw
from mebridge.native.regression_calibration.corrected_model import Corrected, correct
from mebridge.native.regression_calibration.delta import delta_covariance, delta_with_slope
from mebridge.native.regression_calibration.in_substudy import (
    Efficient,
    correct_substudy,
    substudy_step,
)
from mebridge.native.regression_calibration.predictors import Predictors
from mebridge.native.regression_calibration.ratio import influence_with_slope
from mebridge.native.shared.model import fit_naive, model_estimate, opening_steps
from mebridge.native.shared.ratio import bootstrap_ratio, ratio_steps
from mebridge.native.shared.sandwich import sandwich
from mebridge.results.output import Estimate, Output
from mebridge.spec.calibration_kinds import is_berkson
from mebridge.spec.law import uses_law
from mebridge.spec.prepared import Study

_ESTIMATORS: dict[str, Callable[..., Corrected | CorrectedByLaw | Efficient]] = {
    "standard": correct,
    "validation": correct,
    "substudy": correct_substudy,
    "efficient": Efficient,
    "by law": CorrectedByLaw,
}
_PILOT_ROWS = 10_000


def fit(study: Study, n_jobs: int) -> Output:
    if is_berkson(study.analysis):
        return fit_berkson(study, n_jobs)
    variant, variance = (study.analysis.options[name] for name in ("variant", "variance"))
    naive = fit_naive(study, study.sample, _pilot(study))
    predictors, estimator = (
        Predictors.of(study),
        _ESTIMATORS["by law" if uses_law(study) else variant],
    )
    start = naive.coefficients
    result = estimator(study, study.sample, predictors, start)
    main = result.standard if isinstance(result, Efficient) else result
    smallest = result.substudy if isinstance(result, Efficient) else result
    usual = cast(Corrected, main)  # For the options that are refused with the law.
    terms, coefficients = main.terms, result.coefficients
    steps = opening_steps(study, naive) + ([substudy_step(usual)] if variant == "substudy" else [])
    steps += result.steps()
    warnings = main.model.warnings

    is_fieller = study.analysis._interval == "fieller"
    if variance == "sandwich":
        covariance = sandwich(result.influence(), main.sample)
        if is_fieller:
            joint = sandwich(influence_with_slope(usual), main.sample)
            steps += ratio_steps(terms, usual.denominator, joint)
    elif variance == "bootstrap":
        covariance, bootstrap_steps, doubts = bootstrap_ratio(
            study, terms, result, lambda each: estimator(study, each, predictors, start), n_jobs
        )
        steps, warnings = steps + bootstrap_steps, warnings + doubts
    elif variance == "delta":
        covariance, doubts = delta_covariance(usual, naive)
        warnings += doubts
        if is_fieller:
            steps += ratio_steps(terms, usual.denominator, delta_with_slope(usual, naive))
    else:
        covariance = main.model.covariance
    df = np.inf if variance == "delta" else smallest.sample.degrees_of_freedom(len(terms))
    estimate = Estimate.of(terms, coefficients, covariance, df)
    return Output(estimate, model_estimate(naive, study.terms.names), steps, warnings)


def _pilot(study: Study) -> Floats | None:
    """For a large cohort, a fit of evenly spaced rows, which saves most passes over them all."""
    stride = len(study.sample) // _PILOT_ROWS
    if stride < 5 or study.analysis.family.is_linear or study.sample.sets is not None:
        return None
    sample = replace(study.sample, externals=()).take(np.arange(0, len(study.sample), stride), [])
    try:
        return fit_naive(study, sample).coefficients
    except MebridgeError:  # A rare level, or a rare outcome, may be missing from those rows.
        return None
