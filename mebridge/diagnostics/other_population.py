"""An external sample whose calibration does not carry over, though its error may."""

import numpy as np
from scipy.special import ndtr

from mebridge._typing import Floats
from mebridge.diagnostics.dependence import residuals
from mebridge.diagnostics.error_share import exact_columns
from mebridge.diagnostics.harm import MOST_BIAS, terms_using
from mebridge.results.fit import Fit
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.remedies import serving
from mebridge.spec.substudy import calibrating_rows
from mebridge.spec.units import Units

_P_VALUE = 0.02


def review(fit: Fit) -> list[str]:
    external = [e for e in fit.analysis.errors if e._truth and e._external is not None]
    return [text for error in external for text in _compare(fit, error)]


def _compare(fit: Fit, error: ErrorDescription) -> list[str]:
    study, name = fit._study, error._variable
    table, rows = study.sample.table_of(error), calibrating_rows(fit.analysis, study.sample)
    if not set(fit.analysis._error_prone) <= table.values.keys():
        return []
    exact, theirs = exact_columns(study)[rows], exact_columns(study, table)
    values, ones = table.values, np.ones(len(table))
    sample = study.sample
    units = Units.of(sample.units_of(error).codes[rows])
    their_units = sample.units_in(sample.external_of[name])
    here, noise = _spread(sample.values[name][rows], exact, sample.weights[rows], units)
    there, their_noise = _spread(values[name], theirs, ones, their_units)
    if not 2 * ndtr(-abs(np.log(here / there)) / np.sqrt(noise + their_noise)) < _P_VALUE:
        return []
    # If W given X is alike in both, the calibration slope is in proportion to the reliability.
    with_truth = np.column_stack([theirs, values[error._truth]])
    error_variance = _spread(values[name], with_truth, ones, their_units)[0]
    reliability = max(1 - error_variance / here, 0)
    bias = 1 - (1 - error_variance / there) / np.float64(reliability)
    if not abs(bias) * fit.tvalues[terms_using(fit, [name])].abs().max() > MOST_BIAS:
        return []
    others = serving(study, "corrected_score") or serving(study, "simex")
    return [
        f"Given the covariates, {name!r} has variance {here:.3g} in the data but {there:.3g} in "
        "the external table, so that table's calibration does not carry over. "
        + (
            f"If the error is classical and alike in both, use {others[0]}, which needs only that."
            if others
            else "No other method serves this analysis: validate some of the study's own rows."
        )
    ]


def _spread(values: Floats, given: Floats, weights: Floats, units: Units) -> tuple[float, float]:
    """The residual variance, and the variance of its logarithm whatever the distribution."""
    squares = residuals(values[:, None], given, weights)[:, 0] ** 2
    mean, shares = np.average(squares, weights=weights), weights / weights.sum()
    df = max(len(units) - 1 - np.sum(np.ptp(given, axis=0) > 0), 1)
    influence = np.bincount(units.codes, shares * (squares / mean - 1))
    return float(mean * len(units) / df), float(influence @ influence)
