"""Validation data that contradict classical error."""

import numpy as np
from scipy.special import fdtrc, stdtr

from mebridge._typing import Floats
from mebridge.diagnostics.error_share import exact_columns
from mebridge.diagnostics.substudy_selection import is_chosen
from mebridge.numerics.selection.size import PredictedErrors
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.base import RECORDED
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import serving
from mebridge.spec.sample import Sample
from mebridge.spec.selection import is_own_frame

# Strict, so that a sound validation study rarely draws a warning.
BIAS_P_VALUE = 0.001


def doubts(study: Study) -> list[str]:
    method = study.analysis._spec.short_name or study.analysis.method
    return [
        f"In the validation data {error._variable!r} is a biased measure of {error._truth!r}"
        f"{doubt}, but {method} assumes classical error. " + _remedy(study)
        for error in study.analysis.errors
        if error._truth and (doubt := bias_shown(study, error)) is not None
    ]


def bias_shown(study: Study, error: ErrorDescription) -> str | None:
    """None if there is none, and otherwise words for any other reading of the evidence.

    Classical error looks biased in rows that their measure chose, so those get a test of their own.
    """
    if error._selection != RECORDED and not is_biased(*validated_pairs(study.sample, error)):
        return None
    if not is_chosen(study, error):
        return ""
    if _departs_from_prediction(study, error):
        return " (or the rows chosen lie in a tail that is far from normal)"
    return None


def _departs_from_prediction(study: Study, error: ErrorDescription) -> bool:
    """Classical error is predicted with no intercept, and its slope c leaves c(1 − c) var(W)."""
    sample, name = study.sample, error._variable
    rows, values = sample.counted(error), sample.table_of(error).values
    measured, errors = values[name][rows, None], (values[name] - values[error._truth])[rows, None]
    if (df := np.sum(~np.isnan(errors)) - 2) < 1:
        return False
    exact = measured[:, :0]
    if error._external is None:
        exact = np.column_stack([exact_columns(study), sample.outcome])[rows]
    frame = (
        None
        if is_own_frame(study, error)
        else sample.values[name][sample.units_of(error).first, None]
    )
    found = PredictedErrors(measured, errors, exact, frame)
    left, e = found.left[found.seen[0], 0], found.residuals[0, found.seen[0]]
    c, spread, variance = found.slopes[0, 0], found.spread[0, 0], e @ e / (df + 1)
    ones = 1 - left * left.sum() / (left @ left)
    shift = ones @ e / np.sqrt(variance * (ones @ ones))
    expected, size = c * (1 - c) * spread, len(measured if frame is None else frame)
    noise = 2 * max(variance, expected) ** 2 / df + 2 * expected**2 / size
    noise += ((1 - 2 * c) * spread) ** 2 * variance / (left @ left)
    statistics = np.abs([shift, (variance - expected) / np.sqrt(noise)])
    return bool((4 * stdtr(df, -statistics) < BIAS_P_VALUE).any())


def _remedy(study: Study) -> str:
    if serving(study, "regression_calibration"):
        return "regression_calibration allows for the bias."
    return "No other method serves this analysis: correct the measure's scale first."


def validated_pairs(sample: Sample, error: ErrorDescription) -> tuple[Floats, Floats]:
    """The truth and its measure, where the truth is seen."""
    table = sample.table_of(error)
    seen = table.complete([error._truth]) & sample.counted(error)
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
