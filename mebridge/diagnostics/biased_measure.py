"""Validation data that contradict classical error."""

import numpy as np
from scipy.special import fdtrc

from mebridge._typing import Floats
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import serving
from mebridge.spec.sample import Sample

# Strict, so that a sound validation study rarely draws a warning.
BIAS_P_VALUE = 0.001


def doubts(study: Study) -> list[str]:
    method = study.analysis._spec.short_name or study.analysis.method
    return [
        f"In the validation data {error._variable!r} is a biased measure of {error._truth!r}, but "
        f"{method} assumes classical error. " + _remedy(study)
        for error in study.analysis.errors
        if error._truth and is_biased(*validated_pairs(study.sample, error))
    ]


def _remedy(study: Study) -> str:
    if serving(study, "regression_calibration"):
        return "regression_calibration allows for the bias."
    return "No other method serves this analysis: correct the measure's scale first."


def validated_pairs(sample: Sample, error: ErrorDescription) -> tuple[Floats, Floats]:
    """The truth and its measure, where the truth is seen."""
    table = sample.table_of(error)
    seen = table.complete([error._truth])
    return table.values[error._truth][seen], table.values[error._variable][seen]


def is_biased(truth: Floats, measured: Floats) -> bool:
    """The F test that W − X has neither an intercept nor a slope in X."""
    df, difference = len(truth) - 2, measured - truth
    if df < 1:
        return False
    centred = truth - truth.mean()
    slope = (centred @ difference) / (centred @ centred) if np.ptp(truth) else 0.0
    fitted = difference.mean() + slope * centred
    if not (unexplained := np.sum((difference - fitted) ** 2)):
        return bool(fitted.any())
    return bool(fdtrc(2, df, df * (fitted @ fitted) / (2 * unexplained)) < BIAS_P_VALUE)
