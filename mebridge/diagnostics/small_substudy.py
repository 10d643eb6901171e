"""An error size or a calibration that rests on too few rows for the interval shown."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from mebridge._typing import Floats
from mebridge.diagnostics.dependence import residuals
from mebridge.diagnostics.error_share import error_share, exact_columns
from mebridge.diagnostics.harm import MOST_SPREAD, terms_using, worst_term
from mebridge.results.fit import Fit
from mebridge.spec.classical import terms_are_linear
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.intervals import why_no_fieller
from mebridge.spec.remedies import robust_variances, serving
from mebridge.spec.substudy import calibrating_rows
from mebridge.spec.units import noun

# In standard errors: how far a limit may lie beyond Wald's before the misses pile up on that side.
_MOST_LIMIT_SHIFT = 0.8
# Of an error size that SIMEX's variance counts: with the rational curve, and with any other.
_LEAST_DF, _LEAST_DF_IF_SHORT = 19, 59
_COUNTING = ("sandwich", "stacked", "bootstrap", "delta")


class _Calibration(NamedTuple):
    """The slope of a reference on the measure: its rows, degrees of freedom and F statistic."""

    rows: int
    df: int
    f: float


def review(fit: Fit) -> list[str]:
    options = fit.analysis.options
    if options.get("variant", "standard") != "standard":
        return []
    found = []
    for error in (each for each in fit.analysis.errors if each._is_estimated):
        is_ratio = error._has_reference and fit.analysis._spec.calibrates
        calibration = _calibration(fit, error) if is_ratio else None
        is_counted = options["variance"] in _COUNTING or (
            options["variance"] == "asymptotic" and options["empirical"] and error._replicates
        )
        if not is_counted:
            found += _taken_as_known(fit, error, calibration)
        elif calibration and fit.analysis._interval != "fieller":
            found += _weak_ratio(fit, error, calibration)
        elif "extrapolation" in options and not (error._is_categorical or options["empirical"]):
            found += _skewed_size(fit, error)
    return found


def _calibration(fit: Fit, error: ErrorDescription) -> _Calibration | None:
    study = fit._study
    table = study.sample.table_of(error)
    reference = error._reference(table)
    rows = ~np.isnan(reference) & study.sample.counted(error)
    if error._external is None:
        rows &= calibrating_rows(fit.analysis, study.sample)
    exact = exact_columns(study, None if error._external is None else table)[rows]
    size = int(rows.sum())
    if (df := size - 2 - int(np.sum(np.ptp(exact, axis=0) > 0))) < 1:
        return None
    pair = np.column_stack([table.values[error._variable], reference])[rows]
    explained = np.asarray(np.corrcoef(residuals(pair, exact, np.ones(size)).T))[0, 1] ** 2
    return _Calibration(size, df, df * explained / (1 - explained))


def _information(fit: Fit, error: ErrorDescription) -> tuple[int, float]:
    """The rows that show the error, and the relative variance of its estimated size."""
    table, counted = fit._study.sample.table_of(error), fit._study.sample.counted(error)
    if error._replicates:
        counts = error._counts(table)[counted]
        return int(np.sum(counts > 1)), 2 / float(np.sum(counts - 1))
    rows = int(table.complete(error._external_columns)[counted].sum())
    if not error._is_categorical:
        return rows, 2 / (rows - 1)
    right = np.diag(fit.steps[f"misclassification matrix of {error._variable}"]).mean()
    return rows, right / (rows * (1 - right))


def _through_size(fit: Fit, error: ErrorDescription, relative: float) -> Floats:
    """A correction is roughly proportional to the error's size, and so shares its uncertainty."""
    terms, naive = fit.params.index.tolist(), fit.naive.params.to_dict()
    own = np.isin(terms, terms_using(fit, error._variables))
    change = fit.params.to_numpy() - [naive.get(term, np.nan) for term in terms]
    change = change * own if len(fit.analysis._error_prone) > 1 and own.any() else change
    return change * np.sqrt(relative) / (1 - (error_share(fit, error._variable) or 0))


def _skewed_size(fit: Fit, error: ErrorDescription) -> list[str]:
    """A size that came out small gives both a low estimate and a narrow interval.

    An extrapolant that falls even a little short then loses coverage.
    """
    if not (error._truth or error._replicates):
        return []
    (rows, relative), kind = _information(fit, error), fit.analysis.options["extrapolation"]
    is_too_few = 2 / relative < _LEAST_DF
    if not is_too_few and (kind == "rational" or 2 / relative >= _LEAST_DF_IF_SHORT):
        return []
    missing = _through_size(fit, error, relative)
    if (term := worst_term(fit, missing, np.sqrt(1 - 1 / MOST_SPREAD**2))) is None:
        return []
    remedy = "Use extrapolation='rational'."
    if is_too_few:
        remedy = f"No option of simex mends that: measure the error on more {noun(error)}."
    elif not terms_are_linear(fit.analysis) and serving(fit._study, "corrected_score"):
        remedy = "Use corrected_score."
    return [
        f"The error in {error._variable!r} is estimated from only {rows:,} {noun(error)}, so with "
        f"the {kind} extrapolant the interval of {term!r} too often stops short of the truth. "
        + remedy
    ]


def _taken_as_known(
    fit: Fit, error: ErrorDescription, calibration: _Calibration | None
) -> list[str]:
    name = error._variable
    if calibration:
        own = fit.params.index.isin(terms_using(fit, error._variables))
        rows, missing = calibration.rows, own * fit.params.to_numpy() / np.sqrt(calibration.f)
    elif error._markers:
        return []
    else:
        rows, relative = _information(fit, error)
        missing = _through_size(fit, error, relative)
    if (term := worst_term(fit, missing, np.sqrt(MOST_SPREAD**2 - 1))) is None:
        return []
    ratio = np.hypot(1, missing[fit.params.index.get_loc(term)] / fit.bse[term])
    return [
        f"The error in {name!r} is estimated from {rows:,} {noun(error)} but treated as known, so "
        f"the standard error of {term!r} should be about {ratio:.1f} times as large. "
        + _counting_it(fit, error)
    ]


def _counting_it(fit: Fit, error: ErrorDescription) -> str:
    if "sandwich" in robust_variances(fit.analysis):
        return "Use variance='sandwich'."
    if fit.analysis._estimator is not None or "extrapolation" not in fit.analysis.options:
        return "Use variance='bootstrap', though it too covers less than it should with few rows."
    if error._is_categorical or fit.analysis.options["extrapolation"] == "rational":
        return "Use variance='stacked'."
    if not terms_are_linear(fit.analysis) and serving(fit._study, "corrected_score"):
        return "Use corrected_score, which counts that."
    return "Use variance='stacked' with extrapolation='rational'."


def _weak_ratio(fit: Fit, error: ErrorDescription, calibration: _Calibration) -> list[str]:
    """Fieller's far limit lies beyond Wald's, and a sandwich from few rows is too small."""
    rows, df, f = calibration
    critical = stdtrit(df, 0.975) * rows / df
    for term in terms_using(fit, error._variables):
        # The part of the standard error that is due to the calibration.
        part = min(abs(fit.params[term] / fit.bse[term]) / np.sqrt(f), 1)
        shift = part * (critical - ndtri(0.975) + stdtrit(df, 0.975) ** 2 / np.sqrt(f))
        widening = np.sqrt(1 + part**2 * ((critical / ndtri(0.975)) ** 2 - 1))
        if shift > _MOST_LIMIT_SHIFT or widening > MOST_SPREAD:
            return [
                f"The calibration of {error._variable!r} rests on too few rows ({rows:,}, with "
                f"F = {f:.0f}), so the interval of {term!r} is too narrow, above all on the "
                f"side away from zero. {_for_a_weak_ratio(fit)}"
            ]
    return []


def _for_a_weak_ratio(fit: Fit) -> str:
    if not why_no_fieller(fit._study):
        return "Use interval='fieller'."
    others = serving(fit._study, "multiple_imputation")
    return f"Use {others[0]}." if others else "No option mends that: validate more rows."
