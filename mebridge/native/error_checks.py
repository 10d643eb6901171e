"""Estimates and tests of the error model (docs/error-checks.md)."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import brentq

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.level_checks import check_levels
from mebridge.numerics.error_residuals import Residuals, from_pairs, from_replicates
from mebridge.spec.error_checks import ErrorData

# Royston's approximation to the Shapiro–Wilk p-value holds up to here.
_MOST_FOR_NORMALITY = 5000

# By name: an estimate and its limits, or a test's statistic, two degrees of freedom and p-value.
_Rows = dict[str, tuple[float, ...]]


class _Line(NamedTuple):
    slope: float
    error: float
    variance: float
    df: int


def check(data: ErrorData) -> tuple[_Rows, _Rows]:
    if data.error._is_categorical:
        return check_levels(data)
    values, is_replicated = data.values, bool(data.error._replicates)
    shown = values[data.informative]
    residuals = from_replicates(shown) if is_replicated else from_pairs(*shown.T)
    line = _line(residuals.spread, residuals.level)
    tests = {
        "spread depends on level": _t_test(line.slope / line.error, line.df),
        "not normal": _normality_test(residuals.errors),
    }
    if is_replicated:
        estimates = _components(values, residuals, data)
        tests["occasions differ"] = _occasion_test(shown)
    else:
        estimates, of_pairs = _pair_checks(shown[:, 0], shown[:, 1], data.alpha)
        tests |= of_pairs
    if data.outcome:
        tests["spread differs by outcome"] = _outcome_test(residuals.spread, residuals.level, data)
        if not is_replicated:
            tests["mean differs by outcome"] = _outcome_test(residuals.errors, shown[:, 1], data)
    return estimates, tests


def _components(values: Floats, residuals: Residuals, data: ErrorData) -> _Rows:
    values = values[~np.isnan(values).all(axis=1)]
    counts, means = np.sum(~np.isnan(values), axis=1), np.nanmean(values, axis=1)
    within, df = float(np.mean(residuals.errors**2)), len(residuals.errors)

    def f_statistic(ratio: float) -> float:
        weights = counts / (1 + counts * ratio)
        squares = weights @ (means - np.average(means, weights=weights)) ** 2
        return float(squares / (len(means) - 1) / within)

    def limit(probability: float) -> float:
        quantile = special.fdtri(len(means) - 1, df, probability)
        if f_statistic(0) <= quantile:
            return 0.0
        # Each weight is below 1 / ratio, which bounds the root.
        upper = 2 * means.var(ddof=1) / within / quantile
        return float(brentq(lambda ratio: f_statistic(ratio) - quantile, 0, upper, xtol=1e-14))

    typical_count = (counts.sum() - counts @ counts / counts.sum()) / (len(means) - 1)
    ratio = (f_statistic(0) - 1) / typical_count
    if ratio <= 0:
        raise MebridgeError(
            f"The estimated variance of the true {data.error.variable!r} is {ratio * within:.4g}, "
            "not positive: the replicates differ as much within rows as between them. Check that "
            "the columns measure one quantity."
        )
    ratios = np.array([ratio, limit(1 - data.alpha / 2), limit(data.alpha / 2)])
    return {
        "error variance": _variance(within, df, data.alpha),
        "true variance": (ratio * within, np.nan, np.nan),
        "reliability": tuple(ratios / (ratios + 1)),
        "reliability of the mean": tuple(ratios / (ratios + np.mean(1 / counts))),
    }


def _occasion_test(values: Floats) -> tuple[float, ...]:
    """The normal equations of the columns' effects, with the rows' effects absorbed."""
    seen = (~np.isnan(values)).astype(float)
    counts = seen.sum(axis=1)
    deviations = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    information, totals = np.diag(seen.sum(axis=0)) - (seen.T / counts) @ seen, deviations.sum(0)
    effects, _, rank, _ = np.linalg.lstsq(information, totals, rcond=1e-10)
    fitted = seen * (effects - (seen @ effects / counts)[:, None])
    df = np.sum(counts - 1) - rank
    return _f_test(np.sum(fitted**2), int(rank), np.sum((deviations - fitted) ** 2), df)


def _pair_checks(w: Floats, x: Floats, alpha: float) -> tuple[_Rows, _Rows]:
    n, line, differences = len(x), _line(w, x), w - x
    bias, bias_error = differences.mean(), differences.std(ddof=1) / np.sqrt(n)
    intercept_error = np.sqrt(line.variance / n + (x.mean() * line.error) ** 2)
    correlation = abs(np.corrcoef(w, x)[0, 1])
    half_width = special.ndtri(1 - alpha / 2) / np.sqrt(n - 3)
    limits = np.tanh(np.maximum(np.arctanh(correlation) + half_width * np.array([-1, 1]), 0))

    def with_limits(value: float, error: float, df: int) -> tuple[float, ...]:
        margin = special.stdtrit(df, 1 - alpha / 2) * error
        return value, value - margin, value + margin

    estimates = {
        "error variance": _variance(differences.var(ddof=1), n - 1, alpha),
        "true variance": _variance(x.var(ddof=1), n - 1, alpha),
        "reliability": (correlation**2, *limits**2),
        "bias": with_limits(bias, bias_error, n - 1),
        "intercept": with_limits(w.mean() - line.slope * x.mean(), intercept_error, line.df),
        "slope": with_limits(line.slope, line.error, line.df),
        "residual variance": _variance(line.variance, line.df, alpha),
    }
    return estimates, {
        "mean is not zero": _t_test(bias / bias_error, n - 1),
        "slope is not one": _t_test((line.slope - 1) / line.error, line.df),
    }


def _outcome_test(y: Floats, level: Floats, data: ErrorData) -> tuple[float, ...]:
    assert data.outcome is not None
    outcome = data.table.values[data.outcome][data.informative]
    seen = ~np.isnan(outcome)
    y, level, outcome = (each[seen] - each[seen].mean() for each in (y, level, outcome))
    if data.outcome in data.table.levels:
        groups = np.unique(outcome, return_inverse=True)[1]
        df = int(groups.max())
        y_left, level_left = (
            each - (np.bincount(groups, each) / np.bincount(groups))[groups] for each in (y, level)
        )
    else:
        df, y_left, level_left = 1, _left(y, outcome), _left(level, outcome)
    if level_left @ level_left <= 1e-14 * (level @ level):
        raise MebridgeError(
            f"The outcome {data.outcome!r} follows exactly from the level, so the two cannot be "
            "told apart. Leave out outcome=."
        )
    full = _left(y_left, level_left)
    return _f_test(np.sum((_left(y, level) - full) ** 2), df, float(full @ full), len(y) - df - 2)


def _left(y: Floats, x: Floats) -> Floats:
    """What regression through the origin leaves."""
    return y - x * (x @ y) / (x @ x)


def _line(y: Floats, x: Floats) -> _Line:
    y, x, df = y - y.mean(), x - x.mean(), len(y) - 2
    variance = float(np.sum(_left(y, x) ** 2) / df)
    return _Line(x @ y / (x @ x), np.sqrt(variance / (x @ x)), variance, df)


def _variance(value: float, df: int, alpha: float) -> tuple[float, ...]:
    return value, *(value * df / special.chdtri(df, [alpha / 2, 1 - alpha / 2]))


def _t_test(statistic: float, df: int) -> tuple[float, ...]:
    return statistic, np.nan, df, 2 * special.stdtr(df, -abs(statistic))


def _f_test(explained: float, df: int, left: float, df_left: int) -> tuple[float, ...]:
    statistic = explained / df / (left / df_left)
    return statistic, df, df_left, special.fdtrc(df, df_left, statistic)


def _normality_test(errors: Floats) -> tuple[float, ...]:
    from scipy.stats import shapiro

    if len(errors) > _MOST_FOR_NORMALITY:
        errors = errors[np.arange(_MOST_FOR_NORMALITY) * len(errors) // _MOST_FOR_NORMALITY]
    statistic, p_value = shapiro(errors / errors.std())
    return statistic, np.nan, np.nan, p_value
