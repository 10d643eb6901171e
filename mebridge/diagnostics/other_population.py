"""An external sample whose calibration does not carry over, though its error may.

If W given X is alike in both tables, then X given W is alike only if W itself is: in its spread,
and in its mean, given whichever covariates the method's calibration has.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mebridge._typing import Floats, Ints
from mebridge.diagnostics.error_share import exact_columns
from mebridge.diagnostics.harm import MOST_BIAS, terms_using, worst_term
from mebridge.numerics.conditional.regression import Regression, group_sums
from mebridge.numerics.linalg import independent_columns
from mebridge.results.fit import Fit
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.base import RECORDED
from mebridge.spec.errors.calibration_summary import CalibrationSummary
from mebridge.spec.law import is_transported
from mebridge.spec.remedies import serving
from mebridge.spec.substudy import calibrating_rows

_SPREAD_P_VALUE, _MEAN_P_VALUE = 0.02, 0.005


class _Measure(NamedTuple):
    """W's regression in one table: its coefficients and their covariance, and its residual
    variance and the variance of that one's logarithm, whatever the distribution.
    """

    line: Floats
    line_noise: Floats
    variance: float
    noise: float

    @classmethod
    def of(cls, values: Floats, given: Floats, weights: Floats, units: Ints) -> "_Measure":
        fit = Regression(given, values[:, None], weights)
        squares, size = fit.residuals[:, 0] ** 2, len(np.unique(units))
        mean, free = np.average(squares, weights=weights), max(size - fit.rank, 1) / size
        identity = np.eye(given.shape[1])
        on_line = fit.influence(fit.on_targets((identity, identity[:, :, None])))
        on_variance = weights / weights.sum() * (squares / mean - 1)
        totals = group_sums(np.column_stack([on_line, on_variance]), units, units.max() + 1)
        noise = totals.T @ totals
        return cls(fit.coefficients[:, 0], noise[:-1, :-1] / free, mean / free, noise[-1, -1])


class _External(NamedTuple):
    """With the slope of W on its truth, and the variance about that line."""

    measure: _Measure
    slope: float
    error_variance: float


def review(fit: Fit) -> list[str]:
    """Rows that were chosen by their measure are meant to differ, and still calibrate well."""
    return [
        text
        for error in fit.analysis.errors
        if (isinstance(error, CalibrationSummary) or (error._truth and error._external is not None))
        and not is_transported(error, fit.analysis)
        and error._selection != RECORDED
        for text in _compare(fit, error)
    ]


def _compare(fit: Fit, error: ErrorDescription) -> list[str]:
    sample, name = fit._study.sample, error._variable
    rows, given = calibrating_rows(fit.analysis, sample), _given(fit, None)
    units = sample.units_of(error).codes[rows]
    here = _Measure.of(sample.values[name][rows], given[rows], sample.weights[rows], units)
    external = _external(fit, error)
    there, opening = external.measure, "Given the covariates, " * (given.shape[1] > 1)

    # The calibration's slope is in proportion to the reliability.
    reliability = max(1 - external.error_variance / here.variance, 0)
    bias = 1 - (1 - external.error_variance / there.variance) / np.float64(reliability)
    strength = (fit.params / fit.bse)[terms_using(fit, [name])].abs().max()
    spread = np.log(here.variance / there.variance) ** 2 / (here.noise + there.noise)
    if chdtrc(1, spread) < _SPREAD_P_VALUE and abs(bias) * strength > MOST_BIAS:
        return [
            f"{opening}{name!r} has variance {here.variance:.3g} in the data but "
            f"{there.variance:.3g} in the external table, so that table's calibration does not "
            f"carry over. {_remedy(fit, error)}"
        ]

    # It shrinks towards the other table's mean, which moves the terms that go with that mean.
    gap = here.line - there.line
    statistic = gap @ np.linalg.pinv(here.line_noise + there.line_noise, hermitian=True) @ gap
    if not chdtrc(len(gap), statistic) < _MEAN_P_VALUE:
        return []
    missed = (1 - reliability) * (given @ gap) / external.slope
    if (term := worst_term(fit, _bias_from(fit, name, missed), MOST_BIAS)) is None:
        return []
    return [
        f"{opening}{name!r} has another mean in the data than in the external table, so that "
        f"table's calibration does not carry over, and {term!r} is biased. {_remedy(fit, error)}"
    ]


def _given(fit: Fit, error: ErrorDescription | None) -> Floats:
    """A constant and the calibration's covariates, scaled alike in the study and in the table."""
    study = fit._study
    table = None if error is None else study.sample.table_of(error)
    ones = np.ones((len(study.sample if table is None else table), 1))
    if not fit.analysis._spec.needs_external_covariates:
        return ones
    own = exact_columns(study)
    kept = [j - 1 for j in independent_columns(np.column_stack([np.ones(len(own)), own]))[1:]]
    columns = (own if table is None else exact_columns(study, table))[:, kept]
    return np.hstack([ones, (columns - own[:, kept].mean(axis=0)) / own[:, kept].std(axis=0)])


def _external(fit: Fit, error: ErrorDescription) -> _External:
    if isinstance(error, CalibrationSummary):  # It shows no fourth moment, so take W to be normal.
        (truth, both), (_, squares) = error.sscp
        n = error.n
        variance = squares / (n - 1)
        line = np.array([error.mean[1]]), np.array([[variance / n]])
        left = (squares - both**2 / truth) / (n - 2)
        return _External(_Measure(*line, variance, 2 / (n - 1)), both / truth, left)
    sample, given = fit._study.sample, _given(fit, error)
    values, ones = sample.table_of(error).values, np.ones(len(given))
    measured, units = values[error._variable], sample.units_in(sample.external_of[error._variable])
    on_truth = _Measure.of(
        measured, np.column_stack([given, values[error._truth]]), ones, units.codes
    )
    measure = _Measure.of(measured, given, ones, units.codes)
    return _External(measure, on_truth.line[-1], on_truth.variance)


def _bias_from(fit: Fit, name: str, missed: Floats) -> Floats:
    """Of each estimate, when the calibrated values fall short of the truth by this much."""
    study, sample = fit._study, fit._study.sample
    moved = sample.table.with_columns(sample.derived | {name: sample.values[name] + missed})
    change = np.nan_to_num(study.design.matrix(moved) - sample.matrix)
    index, bias = study.terms.index, np.zeros(len(fit.params))
    columns = np.column_stack([sample.matrix, np.ones(len(sample))])
    in_predictors = change @ fit.params.to_numpy()[index].T
    bias[index] = Regression(columns, in_predictors, sample.weights).coefficients[:-1].T
    return bias


def _remedy(fit: Fit, error: ErrorDescription) -> str:
    opening, analysis = "If the error is alike in both, use", fit.analysis
    if isinstance(error, CalibrationSummary):
        return (
            f"{opening} regression_calibration with transport='error'. That needs the table "
            "itself, as Validation(..., data=table)."
        )
    kept = {k: v for k, v in analysis.options.items() if k in ("variance_term", "risk_sets")}
    if serving(fit._study, "regression_calibration", transport="error", **kept):
        method = "regression_calibration with " * (analysis.method != "regression_calibration")
        return f"{opening} {method}transport='error', which carries over only that."
    if others := serving(fit._study, "corrected_score") or serving(fit._study, "simex"):
        return f"If the error is classical and alike in both, use {others[0]}."
    return "No other method serves this analysis: validate some of the study's own rows."
